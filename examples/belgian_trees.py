"""CHAID against CART on the Belgian motor book, after Omerašević and Selimović.

Trees group the factors that have many levels, and a GLM prices the groups beside the other
factors. As in the paper, 80% of the policies train; the models are ranked by AIC there, and by
the Gini index on the rest. Run it with ``python examples/belgian_trees.py``.
"""

import numpy as np
import pandas as pd
from glum import GeneralizedLinearRegressor
from scipy import optimize, stats
from sklearn.model_selection import train_test_split

from skcollapse import TreeBinner
from skcollapse.datasets import fetch_belgian_motor
from skcollapse.metrics import gini

MANY_LEVELS = ["ageph", "bm", "power", "agec", "district"]
FEW_LEVELS = ["coverage", "sex", "fuel", "use", "fleet"]

# Each model's family, response and weight.
MODELS = {
    "frequency": ("poisson", "frequency", "expo"),
    "severity": ("gamma", "average", "nclaims"),
}


def load():
    table = fetch_belgian_motor()
    table["frequency"] = table["nclaims"] / table["expo"]
    table["district"] = table["postcode"] // 100
    return table.astype(dict.fromkeys([*FEW_LEVELS, "district"], "category"))


def aic(family, y, mean, weight, n_coefficients):
    """AIC by the likelihood of the claim counts, or of the averages of gamma claims."""
    if family == "poisson":
        counts = np.round(y * weight)
        return 2 * n_coefficients - 2 * stats.poisson.logpmf(counts, mean * weight).sum()

    def neg_log_likelihood(shape):
        return -stats.gamma.logpdf(y, shape * weight, scale=mean / (shape * weight)).sum()

    best = optimize.minimize_scalar(neg_log_likelihood, bounds=(0.01, 100))
    return 2 * (n_coefficients + 1) + 2 * best.fun


def study(method, train, test, family, response, weight):
    """Group, fit and score one model. Returns its binner and its row of results."""
    train, test = train[train[weight] > 0], test[test[weight] > 0]
    factors, y, w = MANY_LEVELS + FEW_LEVELS, train[response], train[weight]
    binner = TreeBinner(
        MANY_LEVELS, method=method, family=family, min_weight=0.01 * w.sum(), random_state=0
    )
    X = binner.fit_transform(train[factors], y, sample_weight=w)
    kept = [name for name in factors if X[name].nunique() > 1]
    glm = GeneralizedLinearRegressor(family=family, drop_first=True, gradient_tol=1e-6)
    glm.fit(X[kept], y, sample_weight=w)
    predicted = glm.predict(binner.transform(test[factors])[kept])
    return binner, {
        **{name: grouping.n_groups for name, grouping in binner.groupings_.items()},
        "AIC": round(aic(family, y, glm.predict(X[kept]), w, glm.coef_.size + 1), 1),
        "Gini": round(gini(test[response], predicted, sample_weight=test[weight]), 4),
    }


def main():
    train, test = train_test_split(load(), test_size=0.2, random_state=0)
    rows = {}
    for model, specification in MODELS.items():
        for method in ("chaid", "cart"):
            binner, rows[model, method] = study(method, train, test, *specification)
            print(f"{model} by {method}\n{binner.trees_['ageph']}\n")
    print("Groups of each factor, AIC in training, and Gini index on the test policies")
    print(pd.DataFrame.from_dict(rows, orient="index").to_string())


if __name__ == "__main__":
    main()
