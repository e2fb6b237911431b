"""The same GLMs in statsmodels, and the Swedish book."""

import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf

FACTORS = ["Kilometres", "Zone", "Bonus", "Make"]


def statsmodels_glm(formula, X, y, weight, family="poisson", **settings):
    distribution = {
        "poisson": sm.families.Poisson(),
        "gamma": sm.families.Gamma(sm.families.links.Log()),
    }[family]
    model = smf.glm(f"y ~ {formula}", X.assign(y=y), family=distribution, var_weights=weight)
    return model.fit(tol=1e-12, use_t=family == "gamma", **settings)


def swedish(data_file, family):
    """X, y and weight of frequency or of severity."""
    table = pd.read_csv(data_file("motorins.csv.gz"))
    X = table[FACTORS].astype("category")
    if family == "gamma":
        return X, table["perd"], table["Claims"]
    return X, table["Claims"] / table["Insured"], table["Insured"]
