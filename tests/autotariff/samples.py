"""Small books with a known truth."""

import numpy as np
import pandas as pd

from skcollapse.credibility import Axis, Grid

MAKES = {"A": 1.0, "B": 1.0, "C": 1.6, "D": 1.6, "E": 0.6}


def factors(n_rows, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "age": rng.integers(18, 80, n_rows),
            "make": rng.choice(list(MAKES), n_rows, p=[0.35, 0.2, 0.15, 0.15, 0.15]),
            "bonus": rng.integers(0, 6, n_rows),
        }
    )


def true_rate(X):
    by_age = 1 + 1.5 * np.exp(-(X["age"] - 18) / 10)
    return (0.2 * by_age * X["make"].map(MAKES) * 0.9 ** X["bonus"]).to_numpy()


def experience(rate, seed=0):
    """Claim frequency and exposure."""
    rng = np.random.default_rng([seed, 1])
    exposure = rng.uniform(0.2, 1, len(rate))
    return rng.poisson(rate * exposure) / exposure, exposure


def book(n_rows=20_000, seed=0):
    X = factors(n_rows, seed)
    return X, *experience(true_rate(X), seed)


def severity_of(mean, frequency, exposure, seed=0):
    """The average cost of each row's claims; NaN without any."""
    claims = np.round(frequency * exposure)
    shape = 2 * np.maximum(claims, 1)
    return np.where(claims > 0, np.random.default_rng([seed, 2]).gamma(shape, mean / shape), np.nan)


def log_error(rate, truth):
    """The standard deviation of the log ratio, which ignores the overall level."""
    return float(np.log(rate / truth).std())


def grid_of(name, size, ordered=False):
    return Grid((Axis(name, np.arange(size), size if ordered else 0),))
