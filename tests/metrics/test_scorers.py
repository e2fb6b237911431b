"""Scorers get their weights, or say that they did not."""

import pickle
import warnings

import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import PoissonRegressor
from sklearn.model_selection import GridSearchCV, cross_validate

from skcollapse.metrics import get_scorer, get_scorer_names, mean_deviance
from skcollapse.metrics.scorers import named_metrics
from tests.contract import small_book

TEST, TRAIN = slice(450), slice(450, None)


@pytest.fixture
def book():
    X, y, weight = small_book()
    return X[["age"]].to_numpy() / 10, y, weight


def first_fold(X, y, weight):
    return PoissonRegressor().fit(X[TRAIN], y[TRAIN], weight[TRAIN]).predict(X[TEST])


@pytest.mark.usefixtures("routing")
def test_every_scorer_is_weighted_under_routing(book):
    X, y, weight = book
    scoring = pickle.loads(pickle.dumps({name: get_scorer(name) for name in get_scorer_names()}))
    model = PoissonRegressor().set_fit_request(sample_weight=True)
    scores = cross_validate(model, X, y, cv=2, scoring=scoring, params={"sample_weight": weight})
    for name, metric in zip(scoring, named_metrics("poisson").values(), strict=True):
        value = metric(y[TEST], first_fold(*book), sample_weight=weight[TEST])
        assert_allclose(scores[f"test_{name}"][0], -value if name.startswith("neg_") else value)


def test_a_search_is_weighted_without_routing(book):
    X, y, weight = book
    scorer = get_scorer("neg_deviance", family="tweedie")
    with warnings.catch_warnings(action="error"):
        search = GridSearchCV(PoissonRegressor(), {}, scoring=scorer, cv=2)
        search.fit(X, y, sample_weight=weight)
    loss = mean_deviance(y[TEST], first_fold(*book), sample_weight=weight[TEST], family="tweedie")
    assert_allclose(search.cv_results_["split0_test_score"], -loss)


def test_weights_that_do_not_arrive_are_reported(book):
    X, y, weight = book
    params = {"sample_weight": weight}
    with pytest.warns(UserWarning, match="No sample_weight reached the gini scorer"):
        cross_validate(PoissonRegressor(), X, y, cv=2, scoring=get_scorer("gini"), params=params)


def test_unknown_names_are_refused_at_once():
    with pytest.raises(ValueError, match="Did you mean 'neg_deviance'"):
        get_scorer("deviance")
    with pytest.raises(ValueError, match="family must be"):
        get_scorer("gini", family="poison")
