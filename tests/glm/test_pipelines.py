"""The groupers before TariffGLM, and the tariff that is read out of both."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from category_encoders import TargetEncoder
from glum import GeneralizedLinearRegressor
from numpy.testing import assert_allclose
from sklearn.compose import ColumnTransformer, make_column_selector
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skcollapse import FactorCollapser, FusedLassoGrouper, Tariff, TariffGLM, TreeBinner
from tests.contract import small_book

pytestmark = [pytest.mark.usefixtures("routing"), pytest.mark.filterwarnings("error")]


@pytest.fixture
def book():
    return small_book()


def beside_the_rest(step, column):
    """Under routing, scikit-learn 1.8 fails on ``remainder="passthrough"``."""
    rest = make_column_selector(f"^(?!{column}$)")
    return ColumnTransformer([("b", step, [column]), ("rest", "passthrough", rest)])


def fit(book, *steps, X=None, **params):
    rows, y, weight = book
    return make_pipeline(*steps).fit(rows if X is None else X, y, sample_weight=weight, **params)


def test_the_container_makes_no_difference(book):
    X = book[0]
    X["age"] = X["age"].mask(X.index < 40)
    columns = ColumnTransformer([("groups", TreeBinner(), ["make", "age", "fuel"])])
    prices = fit(book, TreeBinner(), TariffGLM(), X=X).predict(X)
    for step, rows in ((TreeBinner(), pl.from_pandas(X)), (columns, X)):
        pipeline = fit(book, step, TariffGLM(), X=rows)
        assert_allclose(pipeline.predict(rows), prices, rtol=1e-6)
        assert_allclose(Tariff.from_estimator(pipeline, rows).predict(rows), prices, rtol=1e-6)


def test_the_codes_of_an_array_are_not_taken_for_a_number(book):
    X, y, weight = book
    array = X[["make", "age"]].to_numpy(dtype=float)
    array[:, 0] = X["make"].map(dict(zip("123456", [1, 2, 5, 6, 3, 4], strict=True)))
    pipeline = fit(book, TreeBinner(nominal=[0]), TariffGLM(), X=array)
    excess = pd.Series(weight * (pipeline.predict(array) - y)).groupby(array[:, 0] // 2.01).sum()
    assert np.abs(excess).max() < 5


@pytest.mark.parametrize(
    "steps",
    [
        lambda: [TreeBinner(["age"]), FactorCollapser(["make"], max_models=1)],
        lambda: [FusedLassoGrouper(kappa=5, output="effect", interactions=[("make", "fuel")])],
        lambda: [TreeBinner(["age", "fuel"]), TargetEncoder(cols=["make"])],
        lambda: [beside_the_rest(StandardScaler(), "age")],
    ],
)
def test_the_tariff_of_a_pipeline_prices_new_rows_as_it_does(book, steps):
    X = book[0]
    steps = steps()
    if isinstance(steps[0], ColumnTransformer):
        steps[0].transformers[0][1].set_fit_request(sample_weight=True)
    pipeline = fit(book, *steps, TariffGLM())
    new = X.assign(age=X["age"] + 2.5)
    assert_allclose(Tariff.from_estimator(pipeline, X).predict(new), pipeline.predict(new))


@pytest.mark.parametrize("encode", [False, True])
def test_a_grouper_before_other_steps_adjusts_for_their_columns(book, encode):
    X, y, weight = book
    # The engine follows the make, and has no effect of its own.
    X = X.assign(engine=X["make"].astype(int) + np.random.default_rng(0).integers(0, 3, len(X)))
    alone = beside_the_rest(TreeBinner(), "engine")
    assert alone.fit(X, y, sample_weight=weight)["b"].groupings_["engine"].n_groups > 1
    columns = ColumnTransformer([("kept", "passthrough", ["engine", "make", "age"])])
    after = TargetEncoder(cols=["make"]) if encode else columns
    pipeline = fit(book, TreeBinner(["engine"]), after, TariffGLM(), X=X)
    assert "engine" not in Tariff.from_estimator(pipeline, X).tables


def test_a_search_routes_weights_and_groups_unasked(book):
    X, y, weight = book
    grid = {"tariffglm__alpha": ["auto", 10.0], "tariffglm__l1_ratio": [0.5]}
    search = GridSearchCV(make_pipeline(TreeBinner(), TariffGLM()), grid, cv=GroupKFold(2))
    search.fit(X, y, sample_weight=weight, groups=np.arange(len(X)) // 3)
    assert search.best_params_["tariffglm__alpha"] == "auto"
    assert Tariff.from_estimator(search, X).predict(X) @ weight == pytest.approx(y @ weight)


def test_the_tariff_keeps_the_offset(book):
    X = book[0]
    offset = np.log(X["age"].to_numpy() / 40)
    glum = GeneralizedLinearRegressor(family="poisson", alpha=1e-6)
    for last in (TariffGLM(), glum):
        steps = [s.set_fit_request(sample_weight=True, offset=True) for s in (TreeBinner(), last)]
        tariff = Tariff.from_estimator(fit(book, *steps, offset=offset), X)
        assert tariff.needs_offset
        assert tariff.predict(X, offset) @ book[2] == pytest.approx(book[1] @ book[2], rel=1e-3)
    pipeline = fit(book, steps[0], glum.set_fit_request(offset=False), offset=offset)
    with pytest.warns(UserWarning, match="An earlier step got an offset"):
        assert not Tariff.from_estimator(pipeline, X).needs_offset


def test_a_broken_direction_is_reported_and_can_be_mended():
    # Alone, power raises the rate. Given the fuel, it lowers it.
    X = pd.DataFrame({"power": [50, 50, 90, 90], "fuel": ["p", "d", "p", "d"]})
    book = X, np.array([0.1, 0.4, 0.08, 0.32]), np.array([9e3, 1e3, 1e3, 9e3])
    binner = TreeBinner(["power"], adjust_for=None, dispersion=1, monotonic_cst={"power": 1})
    for step in (binner, beside_the_rest(binner, "power")):
        pipeline = fit(book, step, TariffGLM(alpha=0))
        with pytest.warns(UserWarning, match=r"rise with column 'power'.*falls by up to 20\.00%"):
            Tariff.from_estimator(pipeline, X)
        # The labels of bands keep their order in an array of text.
        pipeline = fit(book, step, TariffGLM(monotonic_cst={0: 1}))
        assert_allclose(Tariff.from_estimator(pipeline, X).tables["power"]["relativity"], 1)


@pytest.mark.parametrize("seed", range(6))
def test_cross_fitted_noise_cannot_reverse_a_direction(seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"power": rng.integers(4, 14, 3000), "fuel": rng.choice(["d", "p"], 3000)})
    y = rng.poisson(np.where(X["fuel"] == "d", 0.2, 0.1))
    grouper = FusedLassoGrouper(
        kappa=1, output="effect", cross_fit=3, random_state=0, monotonic_cst={"power": 1}
    )
    pipeline = fit((X, y, np.ones(len(X))), grouper, TariffGLM(alpha=0))
    prices = pipeline.predict(pd.DataFrame({"power": range(4, 14), "fuel": "p"}))
    assert np.diff(prices).min() >= 0
