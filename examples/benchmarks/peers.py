"""The models to compare with. Each takes a book and a training mask, and returns a `Fitted`."""

import time
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from glum import GeneralizedLinearRegressor
from numba.core.event import install_timer

from examples.benchmarks import public_books

N_INNER_FOLDS = 4

#: The shapes of tree that LightGBM's search tries. Above `LARGE_BOOK` rows there is no search.
TREE_SHAPES = [
    {"num_leaves": 2},
    {"num_leaves": 5},
    {"num_leaves": 5, "extra_trees": True},
    {"num_leaves": 20},
    {"num_leaves": 20, "extra_trees": True},
]
LARGE_BOOK = 300_000
LARGE_BOOK_SHAPE = {"num_leaves": 48}

LIGHTGBM_SETTINGS = {
    "min_data_in_leaf": 50,
    "feature_fraction": 0.6,
    "cat_smooth": 50,
    "cat_l2": 50,
    "max_cat_threshold": 16,
    "poisson_max_delta_step": 0.2,
    "verbosity": -1,
}


class Fitted(NamedTuple):
    X: Any  # the whole book, as the model reads it
    predict: Callable
    size: float  # parameters, printed rates or leaves

    def rates(self, rows):
        """The predictions for a mask of the book's rows."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Unknown levels")  # rare ones, absent from training
            return self.predict(self.X[rows])


def cross_validate(book, model):
    """The percentage of deviance explained out of fold, and the mean size of the model."""
    rate = np.empty(len(book.X))
    sizes = []
    for train, test in book.splits():
        fitted = model(book, train)
        rate[test] = fitted.rates(test)
        sizes.append(fitted.size)
    return book.explained(rate), np.mean(sizes)


def timed_fit(model, book, train):
    """A fit, and its seconds less numba's time compiling."""
    compiling = []
    start = time.perf_counter()
    with install_timer("numba:compile", compiling.append):
        fitted = model(book, train)
    return fitted, time.perf_counter() - start - sum(compiling)


def fit_seconds(book, model):
    """The time of one fit to the first fold's training rows."""
    train, _ = book.splits()[0]
    return timed_fit(model, book, train)[1]


@cache
def lightgbm_seconds(name):
    """`fit_seconds` of `tuned_lightgbm`, measured once for all the benchmarks of a run."""
    import lightgbm  # noqa: F401  (so that the import is not timed)

    return fit_seconds(public_books.load(name), tuned_lightgbm)


def decile_glm(book, train):
    """The everyday tariff: a GLM on decile bands and all nominal levels, without geography."""
    X = _without_area(book)[book.factors]
    for name in book.ordered:
        seen = X[name][train].dropna()
        deciles = np.quantile(seen, np.arange(1, 10) / 10, method="lower")
        edges = np.setdiff1d(deciles, seen.max())
        X[name] = pd.Categorical(np.digitize(X[name], edges, right=True))
    glm = GeneralizedLinearRegressor(
        family=book.family, alpha=1e-8, drop_first=True, gradient_tol=1e-7
    ).fit(X[train], book.y[train], sample_weight=book.exposure[train])
    return Fitted(X, glm.predict, glm.coef_.size + 1)


def tuned_lightgbm(book, train):
    """Choose a shape of tree on one inner fold, then average a model stopped early on each."""
    import lightgbm

    X = _without_area(book)
    inner_fold = book.unit[train] // public_books.N_FOLDS % N_INNER_FOLDS
    objective = "cross_entropy" if book.family == "binomial" else book.family
    training = lightgbm.Dataset(
        X[train],
        book.y[train],
        weight=book.exposure[train],
        params={"verbosity": -1, "feature_pre_filter": False},
    )

    def boost(shape, held_out_fold, learning_rate):
        held_out = inner_fold == held_out_fold
        return lightgbm.train(
            LIGHTGBM_SETTINGS | shape | {"objective": objective, "learning_rate": learning_rate},
            training.subset(np.flatnonzero(~held_out).tolist()),
            num_boost_round=2500,
            valid_sets=[training.subset(np.flatnonzero(held_out).tolist())],
            callbacks=[lightgbm.early_stopping(40, verbose=False)],
        )

    def trial_loss(shape):
        (loss,) = boost(shape, 0, learning_rate=0.15).best_score["valid_0"].values()
        return loss

    shape = LARGE_BOOK_SHAPE if len(X) > LARGE_BOOK else min(TREE_SHAPES, key=trial_loss)
    boosters = [boost(shape, fold, learning_rate=0.06) for fold in range(N_INNER_FOLDS)]
    n_leaves = shape["num_leaves"] * sum(booster.best_iteration for booster in boosters)
    return Fitted(X, lambda new: np.mean([b.predict(new) for b in boosters], axis=0), n_leaves)


def boosted_trees(book, train):
    """Untuned LightGBM, stopped early on a seventh of the policies and then refitted on all."""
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
        return lightgbm.Dataset(X[rows], book.y[rows], weight=book.exposure[rows])

    held_out = train & (book.unit // 5 % 7 == 0)
    n_trees = lightgbm.train(
        settings,
        dataset(train & ~held_out),
        3000,
        valid_sets=[dataset(held_out)],
        callbacks=[lightgbm.early_stopping(50, verbose=False)],
    ).best_iteration
    booster = lightgbm.train(settings, dataset(train), n_trees)
    return Fitted(X, booster.predict, n_trees * n_leaves)


def t_boost(book, train):
    """t-boost with its defaults: bagged boosting that is a set of tables. It has no size here."""
    import polars as pl
    from t_boost import TBoostClassifier, TBoostRegressor

    X = _without_area(book).astype(dict.fromkeys(book.nominal, object))
    rows = pl.from_pandas(X[train])
    policies = book.unit[train]
    if book.family == "binomial":
        model = TBoostClassifier(categorical_features=book.nominal)
        model.fit(rows, book.claims[train].astype(int), groups=policies)
        return Fitted(X, lambda new: model.predict_proba(pl.from_pandas(new))[:, 1], np.nan)
    model = TBoostRegressor(objective=book.family, categorical_features=book.nominal)
    if book.family == "poisson":
        model.fit(rows, book.claims[train], exposure=book.exposure[train], groups=policies)
    else:
        model.fit(rows, book.y[train], sample_weight=book.exposure[train], groups=policies)
    return Fitted(X, lambda new: model.predict(pl.from_pandas(new)), np.nan)


def _without_area(book):
    """Nominal columns as categoricals, and geography as coordinates alone."""
    X = book.X.drop(columns=book.area or [])
    return X.assign(**{name: X[name].astype(str).astype("category") for name in book.nominal})
