"""The models to beat. Each takes a book and a training mask, and returns a `Fitted`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from glum import GeneralizedLinearRegressor


class Fitted(NamedTuple):
    X: pd.DataFrame  # the whole book, as the model reads it
    predict: Callable
    n_parameters: int


def decile_glm(book, train):
    """The everyday tariff: a GLM on decile bands and all nominal levels, without geography."""
    columns = {name: book.X[name].astype(str).astype("category") for name in book.nominal}
    for name in book.ordered:
        seen = book.X[name].to_numpy()[train]
        deciles = np.quantile(seen, np.arange(1, 10) / 10, method="lower")
        edges = np.setdiff1d(deciles, seen.max())
        columns[name] = pd.Categorical(np.digitize(book.X[name], edges, right=True))
    X = pd.DataFrame(columns)[book.factors]
    glm = GeneralizedLinearRegressor(
        family="poisson", alpha=1e-8, drop_first=True, gradient_tol=1e-7
    ).fit(X[train], book.frequency[train], sample_weight=book.exposure[train])
    return Fitted(X, glm.predict, glm.coef_.size + 1)


def boosted_trees(book, train):
    """LightGBM, stopped early on a seventh of the profiles and then refitted on all."""
    import lightgbm

    X = book.X.drop(columns="postcode", errors="ignore")
    X = X.astype(dict.fromkeys(book.nominal, str)).astype(dict.fromkeys(book.nominal, "category"))
    n_leaves = 31 if len(X) > 300_000 else 6
    settings = {
        "objective": "poisson",
        "learning_rate": 0.1,
        "num_leaves": n_leaves,
        "min_data_in_leaf": 200,
        "feature_fraction": 0.7,
        "num_threads": 2,
        "verbosity": -1,
    }

    def dataset(rows):
        return lightgbm.Dataset(X[rows], book.frequency[rows], weight=book.exposure[rows])

    held_out = train & (book.profile // 5 % 7 == 0)
    n_trees = lightgbm.train(
        settings,
        dataset(train & ~held_out),
        3000,
        valid_sets=[dataset(held_out)],
        callbacks=[lightgbm.early_stopping(50, verbose=False)],
    ).best_iteration
    booster = lightgbm.train(settings, dataset(train), n_trees)
    return Fitted(X, booster.predict, n_trees * n_leaves)


def cross_validate(book, model):
    """The percentage of deviance explained out of fold, and the mean number of parameters."""
    rate, sizes = np.empty(len(book.X)), []
    for train, test in book.splits():
        fitted = model(book, train)
        rate[test] = fitted.predict(fitted.X[test])
        sizes.append(fitted.n_parameters)
    return book.explained(rate), np.mean(sizes)
