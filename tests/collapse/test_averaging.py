import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import d2_tweedie_score
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from skcollapse import BMAEnsembleRegressor, FactorCollapser
from tests.collapse.problems import grouped_design, poisson_fit, random_problem
from tests.contract import FAMILIES, small_book


@parametrize_with_checks(
    [BMAEnsembleRegressor(FactorCollapser(max_bins=8, max_models=5), family="normal")],
    expected_failed_checks=lambda _: {
        "check_sample_weight_equivalence_on_dense_data": "BIC counts rows, not their weight",
    },
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.fixture(scope="module")
def fitted():
    X, y, weight = random_problem(4, sizes=(5, 4, 3), correlation=0.5)
    collapser = FactorCollapser(["a", "b"], nominal=["a"], multiplicity=0, search="exhaustive")
    return X, y, weight, BMAEnsembleRegressor(collapser, occam_window=200).fit(X, y, weight)


def test_average_and_deviation_equal_separate_fits(fitted):
    X, y, weight, model = fitted
    rates, variances = [], []
    for _, member in model.models_.iterrows():
        design = grouped_design(X, member)
        rate = poisson_fit(design, y, weight)
        dense = np.column_stack([np.ones(len(X)), design])
        covariance = np.linalg.inv(dense.T * (rate * weight) @ dense)
        rates.append(rate)
        variances.append(rate**2 * ((dense @ covariance) * dense).sum(axis=1))
    share = model.models_["weight"].to_numpy()
    mean = share @ rates
    rate, std = model.predict(X, return_std=True)
    assert len(share) > 5
    assert_allclose(rate, mean, rtol=1e-7)
    assert_allclose(std**2, share @ variances + share @ (rates - mean) ** 2, rtol=1e-6)
    assert_allclose(model.tariff_.predict(X), np.exp(share @ np.log(rates)), rtol=1e-7)


def test_inclusion_and_coclustering_sum_the_weights(fitted):
    model = fitted[-1]
    models, together = model.models_, model.coclustering("a")
    for name in ("a", "b"):
        included = models["weight"][models[name].map(len) > 1].sum()
        assert model.inclusion_probabilities_[name] == pytest.approx(included)
    for (first, second), probability in together.stack().items():
        same = [any({first, second} <= set(group) for group in p) for p in models["a"]]
        assert probability == pytest.approx(models["weight"][same].sum())


def test_occams_window_and_n_models(fitted):
    X, y, weight, model = fitted
    every = model.collapser_.models_["weight"]
    assert len(model.models_) == (every >= every[0] / 200).sum()
    three = BMAEnsembleRegressor(model.collapser, n_models=3, occam_window=None).fit(X, y, weight)
    assert_allclose(three.models_["weight"], every[:3] / every[:3].sum())


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_and_an_offset(family):
    X, y, weight = random_problem(0, family, n_rows=1000)
    plain = BMAEnsembleRegressor(family=family).fit(X, y, weight)
    shifted = BMAEnsembleRegressor(family=family).fit(X, y, weight, offset=np.full(len(X), 0.3))
    both = shifted.predict(X, return_std=True, offset=0.3), plain.predict(X, return_std=True)
    assert_allclose(*both, rtol=1e-4)
    assert plain.score(X, y, weight) == pytest.approx(shifted.score(X, y, weight, 0.3), rel=1e-4)
    assert hasattr(plain, "tariff_") == (family not in ("normal", "binomial"))


def test_containers_and_pickle_predict_alike():
    X, y, weight = small_book()
    model = BMAEnsembleRegressor().fit(X, y, weight)
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(X[X.columns[::-1]]), model.predict(X))
    for other in (pl.from_pandas(X), X.to_numpy()):
        assert_allclose(
            BMAEnsembleRegressor().fit(other, y, weight).predict(other), model.predict(X)
        )


def test_awkward_levels_get_finite_prices():
    X, y, weight = small_book()
    y[X["make"] == "1"], weight[X["make"] == "2"] = 0, 0
    model = BMAEnsembleRegressor(FactorCollapser(["age"])).fit(X, y, weight)
    assert model.predict(X).min() > 1e-3
    new = X.head(2).assign(make=["new", "3"])
    with pytest.warns(UserWarning, match=r"1 row.*'make'") as caught:
        assert np.isfinite(model.predict(new, return_std=True)).all()
    assert len(caught) == 1


def test_everything_collapsed_predicts_the_mean():
    X = pd.DataFrame({"a": list("xy") * 50})
    model = BMAEnsembleRegressor(n_models=1).fit(X, [1, 1, 3, 3] * 25)
    assert_allclose(model.predict(X), 2)
    assert model.tariff_.n_parameters == 1


@pytest.mark.usefixtures("routing")
def test_weights_reach_each_step_and_the_score():
    X, y, weight = small_book()
    pipeline = make_pipeline(FactorCollapser(["age"]), BMAEnsembleRegressor())
    grid = {"bmaensembleregressor__n_models": [1, 5]}
    search = GridSearchCV(pipeline, grid, cv=KFold(2), n_jobs=2).fit(X, y, sample_weight=weight)

    test, train = slice(450), slice(450, None)
    bands = FactorCollapser(["age"]).fit(X[train], y[train], weight[train])
    model = BMAEnsembleRegressor(n_models=1).fit(bands.transform(X[train]), y[train], weight[train])
    rate = model.predict(bands.transform(X[test]))
    expected = d2_tweedie_score(y[test], rate, sample_weight=weight[test], power=1)
    assert search.cv_results_["split0_test_score"][0] == pytest.approx(expected)


def test_an_offset_is_not_forgotten():
    X, y, weight = small_book()
    model = BMAEnsembleRegressor().fit(X, y, weight, offset=np.log(X["age"] / 40))
    with pytest.warns(UserWarning, match="fitted with an offset"):
        without = model.predict(X)
    assert_allclose(model.predict(X, offset=np.log(2)), 2 * without)
    assert model.tariff_.needs_offset
    assert not model.fit(X, y, weight).tariff_.needs_offset


def test_unknown_and_missing_values_get_the_most_exposed_groups_price():
    X, y, weight = small_book()
    heavy = ((X["make"] == "5") * 3 + 1) * ((X["age"] == 25) * 7 + 1) * weight
    model = BMAEnsembleRegressor().fit(X, y, heavy)
    new = pd.DataFrame({"make": ["5", "new", None, "5"], "age": [25, 25, 25, None], "fuel": "d"})
    for priced in (model, model.tariff_):
        with pytest.warns(UserWarning, match="3 rows"):
            usual, *others = priced.predict(new)
        assert_allclose(others, usual)


@pytest.mark.parametrize("columns", [["make"], ["age"]])
def test_one_short_policy_sets_no_price_whether_collapsed_or_adjusted_for(columns):
    X, y, weight = small_book()
    X.loc[0, "make"], weight[0], y[0] = "new", 0.01, 200
    model = BMAEnsembleRegressor(FactorCollapser(columns)).fit(X, y, weight)
    assert model.predict(X).max() < 2.2  # the highest true rate is 1.8
    assert model.tariff_.predict(X).max() < 2.2


def test_a_nested_parameter_reaches_the_default_collapser():
    model = BMAEnsembleRegressor().set_params(collapser__max_groups=2)
    assert model.fit(*small_book()).collapser_.groupings_["make"].n_groups == 2
