"""Small random problems, and their BIC from a fit on the rows."""

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.linear_model import PoissonRegressor

from tests.contract import draw


def random_problem(seed, family="poisson", sizes=(5, 4), correlation=None, n_rows=250):
    """Nominal and ordered factors with near ties, uneven exposure and often high correlation."""
    rng = np.random.default_rng(seed)
    correlation = rng.choice([0, 0.8, 0.97]) if correlation is None else correlation
    shared = rng.normal(size=n_rows)
    X, eta = pd.DataFrame(index=range(n_rows)), rng.normal(-1.5, 0.7)
    for name, size in zip("abcd", sizes, strict=False):
        latent = correlation * shared + np.sqrt(1 - correlation**2) * rng.normal(size=n_rows)
        level = (stats.norm.cdf(latent) ** rng.choice([1, 2]) * size).astype(int)
        eta = eta + (rng.integers(0, 3, size) * 0.3 + rng.normal(0, 0.1, size))[level]
        X[name] = level if rng.random() < 0.3 else rng.permutation(size).astype(str)[level]
    weight = rng.integers(1, rng.choice([3, 12]), n_rows).astype(float)
    return X, draw(family, np.exp(eta), weight, rng), weight


def grouped_design(X, model):
    """The dummies of one row of ``models_``, with other columns at all their levels."""
    columns = {
        name: X[name].map({v: g for g, group in enumerate(model[name]) for v in group})
        if name in model
        else X[name]
        for name in X
    }
    return pd.get_dummies(pd.DataFrame(columns).astype(str), drop_first=True, dtype=float)


def poisson_fit(design, y, weight):
    """Each row's fitted rate."""
    if design.shape[1] == 0:
        return np.full(len(y), np.average(y, weights=weight))
    glm = PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-12)
    return glm.fit(design, y, sample_weight=weight).predict(design)


def poisson_bic(X, y, weight, model):
    design = grouped_design(X, model)
    expected = poisson_fit(design, y, weight) * weight
    log_likelihood = stats.poisson.logpmf(np.round(y * weight), expected).sum()
    return -2 * log_likelihood + (design.shape[1] + 1) * np.log(len(y))
