"""compare against loops written out by hand, and its challengers."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
from category_encoders import TargetEncoder
from lightgbm import LGBMRegressor
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone
from sklearn.compose import (
    TransformedTargetRegressor,
    make_column_selector,
    make_column_transformer,
)
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import AdaBoostRegressor, StackingRegressor, VotingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LarsCV, LinearRegression, PoissonRegressor, RidgeCV
from sklearn.metrics import log_loss, make_scorer, mean_poisson_deviance
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, ShuffleSplit
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from skcollapse import Tariff, compare
from skcollapse.baselines import TukeyGrouper
from skcollapse.comparison.challengers import (
    BoostedTrees,
    OneHotGLM,
    TargetEncodedGLM,
    target_encoding,
)
from skcollapse.core.families import get_family
from skcollapse.core.glm import credibility_ridge
from skcollapse.core.response import read_response
from skcollapse.metrics import deviance_explained, gini
from tests.contract import FAMILIES, RISK, draw, poisson_glm, small_book

CHALLENGERS = ["one-hot GLM", "target-encoded GLM", "gradient boosting"]
ONE_SPLIT = [(np.arange(600), np.arange(600, 900))]


@pytest.fixture
def book():
    return small_book()


@pytest.fixture
def numbers(book):
    X, y, weight = book
    return X[["make", "age"]].astype(float).to_numpy() / [1, 10], y, weight


def alone(model, X, y, weight, cv=ONE_SPLIT, **params):
    return compare({"m": model}, X, y, weight, cv, challengers=False, **params).loc["m"]


def lightgbm():
    return LGBMRegressor(objective="poisson", n_estimators=20, num_leaves=3, n_jobs=1, verbose=-1)


def by_hand(model, X, y, weight, cv):
    """Each fold's deviance and Gini."""
    for train, test in cv.split(X):
        rate = clone(model).fit(X[train], y[train], weight[train]).predict(X[test])
        yield [f(y[test], rate, sample_weight=weight[test]) for f in (mean_poisson_deviance, gini)]


def test_figures_are_those_of_a_loop_and_a_paired_t_test(numbers):
    models, cv = {"glm": PoissonRegressor(), "flat": DummyRegressor()}, KFold(4)
    table = compare(models, *numbers, cv, challengers=False, reference="flat")
    glm, flat = (np.array(list(by_hand(model, *numbers, cv))) for model in models.values())
    assert list(table.index) == ["glm", "flat"]
    assert_allclose(table[["deviance", "gini"]], [glm.mean(axis=0), flat.mean(axis=0)], atol=1e-12)
    differences = table.loc["glm", ["deviance_diff", "gini_diff"]].to_numpy()
    errors = table.loc["glm", ["deviance_diff_se", "gini_diff_se"]].to_numpy()
    assert_allclose(differences / errors, stats.ttest_rel(glm, flat).statistic)
    assert (table.loc["flat"].filter(like="_diff") == 0).all()
    assert_allclose(table["n_parameters"], [3, np.nan])
    assert (table["fit_time"] > 0).all()


def test_overlapping_test_folds_widen_the_error(numbers):
    models = {"flat": DummyRegressor(), "glm": PoissonRegressor()}
    cv = ShuffleSplit(6, test_size=0.2, random_state=0)
    flat, glm = (np.array(list(by_hand(model, *numbers, cv)))[:, 0] for model in models.values())
    error = compare(models, *numbers, cv, challengers=False).loc["glm", "deviance_diff_se"]
    assert_allclose(error, np.std(glm - flat, ddof=1) * np.sqrt(1 / 6 + 1 / 4))


def test_lightgbm_joins_the_challengers_on_an_awkward_frame(book):
    X, y, weight = book
    X = X.drop(columns="fuel").assign(age=X["age"].mask(X.index % 9 == 0))
    X.loc[:40, "make"], X.loc[899, "make"] = None, "only in the test rows"
    table = compare({"lightgbm": lightgbm()}, X, y, weight, ONE_SPLIT, metrics="all")
    assert list(table.index) == ["lightgbm", *CHALLENGERS]
    assert table.iloc[:, :11].notna().all(axis=None)
    assert (table["deviance_explained"] > 0.4).all()
    assert table["n_parameters"].iloc[:3].tolist() == [20 * 3, 1 + 6 + 8, 1 + 6 + 8]


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        pa.Table.from_pandas,
        lambda X: X.to_numpy(),
        lambda X: X.to_numpy().tolist(),
        lambda X: X.astype({"make": object}).set_axis(X.index[::-1]),
        lambda X: X.assign(make=pd.Categorical(X["make"], list("9654321"))),
    ],
)
def test_the_container_makes_no_difference(book, convert):
    X, y, weight = book
    X.loc[:40, "make"], X["age"] = None, X["age"].mask(X.index % 9 == 0)
    models = {"lightgbm": lightgbm(), "glm": OneHotGLM(), "trees": BoostedTrees()}
    plain, other = (
        compare(models, x, y, weight, ONE_SPLIT, challengers=False).drop(columns="fit_time")
        for x in (X, convert(X))
    )
    pd.testing.assert_frame_equal(plain, other)


def test_glum_gets_text_and_codes_as_categories(book):
    X, y, weight = book
    glum, ours = (alone(m, X, y, weight, nominal=["age"]) for m in (poisson_glm(), OneHotGLM()))
    assert_allclose(glum[:5], ours[:5], rtol=1e-6)


def test_a_column_transformer_sees_the_dtypes_that_were_passed(book):
    text = make_column_selector(dtype_exclude=["number", "category"])
    model = make_pipeline(make_column_transformer((OneHotEncoder(), text)), PoissonRegressor())
    assert alone(model, *book)["n_parameters"] == 1 + 6 + 2


def flat_pipeline():
    return Pipeline([("scale", StandardScaler()), ("model", DummyRegressor())])


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(
    "model",
    [
        DummyRegressor(),
        flat_pipeline(),
        make_pipeline("passthrough", flat_pipeline()),
        GridSearchCV(flat_pipeline(), {"model": [DummyRegressor()]}, cv=2),
        TransformedTargetRegressor(flat_pipeline()),
        VotingRegressor([("a", flat_pipeline()), ("b", DummyRegressor())]),
        StackingRegressor([("a", flat_pipeline())], DummyRegressor(), cv=2),
        RidgeCV([1e14], scoring="r2"),
    ],
    ids=lambda model: type(model).__name__,
)
def test_weights_reach_the_regressor(numbers, model, routing):
    X, y, _ = numbers
    weight = 1 + 10 * y
    mean_rate = {"rate": lambda y_true, y_pred, sample_weight: y_pred.mean()}
    with sklearn.config_context(enable_metadata_routing=routing):
        rate = alone(model, X, y, weight, metrics=mean_rate)["rate"]
        assert sklearn.get_config()["enable_metadata_routing"] is routing
    assert_allclose(rate, np.average(y[:600], weights=weight[:600]))


def test_weights_reach_a_grouper_and_leave_the_original_alone(book):
    X, y, weight = book
    model = make_pipeline(TukeyGrouper(["make", "age"]), poisson_glm())
    X = X.drop(columns="fuel")
    found = alone(model, pl.from_pandas(X), y, weight)
    assert model[-1].get_metadata_routing().fit.requests["sample_weight"] is None
    model.fit(
        X[:600],
        y[:600],
        **{f"{step}__sample_weight": weight[:600] for step in model.named_steps},
    )
    expected = mean_poisson_deviance(y[600:], model.predict(X[600:]), sample_weight=weight[600:])
    assert_allclose(found[["deviance", "n_parameters"]], [expected, 1 + 2 + 1])


@pytest.mark.parametrize(
    ("scoring", "refit"),
    [
        (None, True),
        ("neg_mean_squared_error", True),
        (["r2", "neg_mean_poisson_deviance"], "r2"),
        (make_scorer(mean_poisson_deviance, greater_is_better=False), True),
    ],
)
def test_weights_reach_the_scorer_of_a_search(scoring, refit):
    # Most rows are 1, but most of the weight is on 5.
    y, weight = np.tile([1, 1, 5], 300), np.tile([1, 1, 50], 300)
    model = make_pipeline(DummyRegressor(strategy="constant"))
    search = GridSearchCV(model, {"dummyregressor__constant": [1, 5]}, scoring=scoring, refit=refit)
    assert_allclose(alone(search, np.ones((900, 1)), y, weight)["rmse"], np.sqrt(2 * 16 / 52))


def test_a_stack_with_its_default_final_step_is_weighted(numbers):
    X, y, weight = numbers
    stack = StackingRegressor([("glm", PoissonRegressor())], cv=2)
    found = alone(stack, *numbers, metrics="rmse")
    rate = stack.fit(X[:600], y[:600], sample_weight=weight[:600]).predict(X[600:])
    assert_allclose(found["rmse"] ** 2, np.average((y[600:] - rate) ** 2, weights=weight[600:]))


def test_models_outside_routing(numbers):
    X, y, weight = numbers
    boosted = AdaBoostRegressor(n_estimators=2, random_state=0).fit(X[:600], y[:600], weight[:600])
    with sklearn.config_context(enable_metadata_routing=True):
        refitted, frozen = (alone(model, *numbers) for model in (boosted, FrozenEstimator(boosted)))
    assert_allclose(refitted[:5], frozen[:5])


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (KNeighborsRegressor(), "'m', KNeighborsRegressor takes no sample_weight"),
        (make_pipeline(StandardScaler(), KNeighborsRegressor()), "KNeighborsRegressor takes no"),
        (make_pipeline(StandardScaler(), LarsCV()), "LarsCV takes no"),
        (GridSearchCV(DummyRegressor(), {}, scoring=lambda *_: 0), "plain function"),
        (TukeyGrouper(), "'m' must have fit and predict"),
    ],
)
def test_a_model_that_would_be_unweighted_is_refused(numbers, model, message):
    with pytest.raises(TypeError, match=message):
        alone(model, *numbers)


def test_without_weights_any_regressor_joins(numbers):
    X, y, _ = numbers
    assert alone(KNeighborsRegressor(), X, y - 1, None, family="normal")["normalized_gini"] > 0.5


def test_an_unweighted_supervised_step_is_reported(book):
    with pytest.warns(UserWarning, match="'m', TargetEncoder learns from y but takes no"):
        alone(make_pipeline(TargetEncoder(), PoissonRegressor()), *book)


def test_counts_with_an_offset_compare_as_rates_with_weights(book):
    X, y, weight = book
    models = {
        "takes it": poisson_glm(),
        "pipeline": make_pipeline(TukeyGrouper(["make"]), poisson_glm()),
        "cannot take it": lightgbm(),
        "fixed": Tariff.from_tables({"age": ([40], [2, 1])}),
        "frozen": FrozenEstimator(OneHotGLM().fit(X, y, weight)),
    }
    rates = compare(models, X, y, weight, ONE_SPLIT)
    counts = compare(models, X, y * weight, cv=ONE_SPLIT, offset=np.log(weight))
    assert_allclose(counts["deviance_explained"], rates["deviance_explained"], rtol=1e-4)


def test_a_binomial_tariff_is_judged_by_its_probabilities():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"channel": rng.choice(["web", "agent"], 900)})
    offset = rng.normal(size=900)
    odds = 0.25 * np.where(X["channel"] == "web", 3, 1) * np.exp(offset)
    chance = odds / (1 + odds)
    y = rng.random(900) < chance
    tariff = Tariff.from_tables({"channel": {"agent": 1, "web": 3}}, 0.25, link="logit")
    found = alone(tariff, X, y, None, family="binomial", offset=offset)
    assert_allclose(found[["deviance", "n_parameters"]], [2 * log_loss(y[600:], chance[600:]), 2])
    with pytest.warns(UserWarning, match="'m' gives probabilities.*family='binomial'"):
        alone(tariff, X, y, None)
    with pytest.raises(TypeError, match="'m' takes no offset in fit"):
        alone(lightgbm(), X, y, None, family="binomial", offset=offset)


def test_an_index_in_another_order_is_reported(book):
    X, y, weight = book
    with pytest.warns(UserWarning, match="X and y have the same index in a different order"):
        alone(DummyRegressor(), X.sort_values("age"), pd.Series(y), weight)


def test_groups_stay_whole_also_inside_a_search():
    groups = np.repeat(np.arange(30), 3)
    y = np.random.default_rng(0).gamma(2, size=30)[groups]
    search = GridSearchCV(KNeighborsRegressor(), {"n_neighbors": [1]}, cv=GroupKFold(2))
    assert alone(search, groups[:, None], y, None, 3, family="gamma", groups=groups)["gini"] < 0.1
    assert alone(search.estimator, groups[:, None], y, None, 3, family="gamma")["gini"] > 0.2


def test_rows_without_weight_are_left_out(numbers):
    X, y, weight = numbers
    y[::3], weight[::3] = np.nan, 0
    train, kept = np.arange(900) < 600, weight > 0
    padded = alone(PoissonRegressor(), X, y, weight, [(train, ~train)])
    cut = alone(PoissonRegressor(), X[kept], y[kept], weight[kept], [(train[kept], ~train[kept])])
    assert_allclose(padded[:5], cut[:5])


def test_the_seed_fixes_the_result_for_any_n_jobs(book):
    models = {"trees": BoostedTrees(), "lightgbm": lightgbm()}
    one, two = (compare(models, *book, 2, challengers=False, n_jobs=n) for n in (1, 2))
    pd.testing.assert_frame_equal(one.drop(columns="fit_time"), two.drop(columns="fit_time"))


def test_a_negative_rate_has_no_deviance_but_keeps_its_other_figures(numbers):
    with pytest.warns(UserWarning, match="of model 'm' is NaN.*y_pred must be positive"):
        found = alone(LinearRegression(), *numbers, cv=2)
    assert found[["deviance", "gini"]].isna().tolist() == [True, False]


def test_a_failure_names_the_model(book):
    with pytest.raises(ValueError, match="in compare, to the model 'm'"):
        alone(PoissonRegressor(), *book)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"reference": "one-hot glm"}, "Did you mean 'one-hot GLM'"),
        ({"metrics": ["Gini"]}, "Did you mean 'gini'"),
        ({"challengers": False}, "nothing to compare"),
        ({"cv": [([0, 1], [1, 2])]}, "rows that it also trains on"),
        ({"cv": [([0, 1], [])]}, "no weight in its training or test rows"),
        ({"cv": iter([])}, "no splits"),
        ({"family": "gamma"}, "y must be positive"),
        ({"nominal": ["agee"]}, "'agee', which nominal names"),
        ({"groups": [1, 2]}, "inconsistent numbers of samples"),
    ],
)
def test_bad_arguments(book, params, message):
    with pytest.raises(ValueError, match=message):
        compare(None, *book, **params)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("challenger", [OneHotGLM, TargetEncodedGLM, BoostedTrees])
def test_challengers_come_near_the_truth(book, challenger, family):
    X, _, weight = book
    mean = X["make"].astype(int).map(RISK).to_numpy()
    y = draw(family, mean, weight, np.random.default_rng(0))
    rate = challenger(family=family).fit(X[["make"]], y, weight).predict(X[["make"]])
    truth = mean / (1 + mean) if family == "binomial" else mean
    assert deviance_explained(truth, rate, family=family) > 0.98


@pytest.mark.parametrize("challenger", [OneHotGLM, TargetEncodedGLM, BoostedTrees])
def test_challengers_do_not_memorise_a_wide_factor_of_noise(challenger):
    rng = np.random.default_rng(0)
    X, y = rng.integers(0, 400, (2000, 1)).astype(str), rng.poisson(0.3, 2000)
    assert deviance_explained(y, challenger().fit(X, y).predict(X)) < 0.03


def test_an_offset_moves_a_challengers_rate(book):
    model, X = OneHotGLM().fit(*book), book[0]
    assert_allclose(model.predict(X, offset=np.log(2)), 2 * model.predict(X))


def test_target_encoding_is_the_weighted_credibility_mean(book):
    X, y, weight = book
    make = X["make"].to_numpy(dtype=int) - 1
    response = read_response(get_family("poisson"), 900, y, weight)
    rows, flat = response.cells({"a": make}, {"a": 7}), np.average(y, weights=weight)
    prior = credibility_ridge(rows, "a")
    actual, expected = (np.bincount(make, sums, 7) for sums in (weight * y, weight * flat))
    assert_allclose(np.exp(target_encoding(rows, "a")), (actual + prior) / (expected + prior))


@pytest.mark.filterwarnings("ignore:y is fractional")
@parametrize_with_checks([OneHotGLM()])
def test_estimator_checks(estimator, check):
    check(estimator)
