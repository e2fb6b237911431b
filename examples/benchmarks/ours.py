"""Our two estimators with their defaults, as models in the form of `peers`."""

import numpy as np

from examples.benchmarks import public_books
from examples.benchmarks.peers import Fitted
from skcollapse import CredibilityRegressor, TariffRegressor


def fit(estimator, book, train):
    """The class is told the family, the nominal columns, the map and the policies, and no more."""
    geography = {"area": book.area, "graph": public_books.belgian_graph()} if book.area else {}
    model = estimator(family=book.family, nominal=book.nominal, **geography)
    groups = None if book.policy is None else book.policy[train]
    return model.fit(
        book.X[train], book.y[train], sample_weight=book.exposure[train], groups=groups
    )


def credibility(book, train):
    return Fitted(book.X, fit(CredibilityRegressor, book, train).predict, np.nan)


def tariff(book, train):
    fitted = fit(TariffRegressor, book, train).tariff_
    return Fitted(book.X, fitted.predict, fitted.n_rates)


MODELS = {"`CredibilityRegressor`": credibility, "`TariffRegressor`": tariff}
