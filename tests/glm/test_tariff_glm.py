"""TariffGLM alone: against glum, statsmodels and cvxpy, and on awkward columns."""

import cvxpy as cp
import numpy as np
import pandas as pd
import polars as pl
import pytest
import skops.io
import statsmodels.api as sm
from glum import GeneralizedLinearRegressor
from numpy.testing import assert_allclose
from sklearn.utils.estimator_checks import parametrize_with_checks

from skcollapse import TariffGLM, aggregate
from tests.contract import FAMILIES, RISK, draw, small_book

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")


@pytest.fixture
def book():
    return small_book()


def categorical(X):
    return X.astype({"make": "category", "fuel": "category"})


@parametrize_with_checks(
    [TariffGLM(family="normal")],
    expected_failed_checks=lambda _: {
        "check_sample_weight_equivalence_on_dense_data": "A repeated row shows no noise"
    },
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("family", FAMILIES)
def test_without_a_penalty_it_is_glums_glm(book, family):
    X, _, weight = book
    weight = np.ceil(weight)
    rng = np.random.default_rng(0)
    offset = rng.normal(0, 0.1, len(X))
    y = np.asarray(draw(family, X["make"].astype(int).map(RISK), weight, rng))
    model = TariffGLM(family=family, alpha=0).fit(X, y, weight, offset)
    link = {"normal": "identity", "binomial": "logit"}.get(family, "log")
    peer = GeneralizedLinearRegressor(family=family, link=link, drop_first=True, gradient_tol=1e-9)
    peer.fit(categorical(X), y, weight, offset=offset)
    expected = peer.predict(categorical(X), offset=offset)
    assert_allclose(model.predict(X, offset=offset), expected, rtol=1e-5)


@pytest.mark.parametrize("l1_ratio", [0, 0.3, 1])
def test_alpha_and_l1_ratio_are_glums(book, l1_ratio):
    X, y, weight = book
    settings = {"family": "poisson", "alpha": 0.01, "l1_ratio": l1_ratio}
    peer = GeneralizedLinearRegressor(gradient_tol=1e-9, **settings).fit(categorical(X), y, weight)
    prices = TariffGLM(**settings).fit(X, y, weight).predict(X)
    assert_allclose(prices, peer.predict(categorical(X)), rtol=1e-5)


def test_the_coefficients_and_their_errors_are_statsmodels(book):
    X, _, weight = book
    model = TariffGLM(alpha=0).fit(X[["fuel", "age"]], np.round(weight) // 4)
    table = model.coef_table()
    other = table.loc["fuel"].query("coef != 0").index[0]
    origin = model.tariff_.terms["age"].origin
    design = np.column_stack([np.ones(len(X)), X["fuel"] == other, X["age"] - origin])
    peer = sm.GLM(np.round(weight) // 4, design, sm.families.Poisson()).fit()
    estimated = table.query("se > 0")
    assert_allclose(estimated["coef"], peer.params, rtol=1e-5)
    assert_allclose(estimated["se"], peer.bse, rtol=1e-5)
    assert_allclose(estimated[["ci_lower", "ci_upper"]], peer.conf_int(), rtol=1e-4)


@pytest.mark.parametrize("direction", [1, -1])
def test_a_direction_gives_the_constrained_optimum_of_cvxpy(book, direction):
    X, y, weight = book
    X = X.assign(make=pd.Categorical(X["make"], list("132546"), ordered=True))
    directions = {"make": direction, "age": direction}
    model = TariffGLM(alpha=0, monotonic_cst=directions).fit(X[["make", "age"]], y, weight)
    effect, slope = cp.Variable(6), cp.Variable()
    eta = effect[X["make"].cat.codes.to_numpy()] + slope * (X["age"].to_numpy() - 40)
    loss = weight @ (cp.exp(eta) - cp.multiply(y, eta))
    constraints = [direction * cp.diff(effect) >= 0, direction * slope >= 0]
    cp.Problem(cp.Minimize(loss), constraints).solve()
    assert_allclose(model.predict(X[["make", "age"]]), np.exp(eta.value), rtol=1e-3)


@pytest.mark.parametrize("n_levels", [60, 300])
def test_the_default_penalty_gives_levels_their_credibility_and_drops_noise(n_levels):
    rng = np.random.default_rng(0)
    area, noise = rng.integers(0, n_levels, (2, 40 * n_levels))
    risk = np.exp(rng.normal(0, 0.3, n_levels))
    y = rng.poisson(0.3 * risk[area])
    X = pd.DataFrame({"area": area, "noise": noise % 30})
    model = TariffGLM(nominal=["area", "noise"]).fit(X, y)
    # Bühlmann's estimate, with the true variance.
    expected = np.bincount(area) * y.mean()
    credible = (np.bincount(area, y) + 1 / risk.var()) / (expected + 1 / risk.var())
    table = model.coef_table()
    errors = [np.std(each - np.log(risk)) for each in (table.loc["area", "coef"], np.log(credible))]
    assert errors[0] < 1.1 * errors[1]
    assert table.loc["noise", "coef"].std() < 0.02
    assert model.predict(X).sum() == pytest.approx(y.sum())


@pytest.mark.parametrize("family", ["tweedie(1.5)", "normal"])
def test_the_currency_and_a_numbers_unit_do_not_matter(book, family):
    X, y, weight = book
    cost = y * np.random.default_rng(0).gamma(3, 100, len(y))
    model = TariffGLM(family=family)
    prices = model.fit(X, cost, weight).predict(X)
    other = X.assign(age=1e6 + 1000 * X["age"])
    assert_allclose(model.fit(other, 1e4 * cost, weight).predict(other), 1e4 * prices, rtol=2e-3)


def test_a_policys_repeated_rows_count_once(book):
    X, y, weight = book
    once = TariffGLM().fit(X, y, weight).coef_table()
    rows = np.arange(len(X)).repeat(4)
    repeated = TariffGLM().fit(X.iloc[rows], y[rows], weight[rows] / 4, groups=rows).coef_table()
    assert_allclose(repeated[["coef", "se"]], once[["coef", "se"]], atol=1e-3)


@pytest.mark.parametrize("alpha", ["auto", 0, 1e-8])
def test_collapsed_duplicate_and_claim_free_groups(book, alpha):
    X, y, weight = book
    y[X["make"] == "1"] = 0
    model = TariffGLM(alpha=alpha)
    plain = model.fit(X, y, weight).predict(X)
    assert 1e-4 < plain.min() < 0.05
    padded = X.assign(twin=X["fuel"], one="all", zero=0.0, age_again=2 * X["age"])
    assert_allclose(model.fit(padded, y, weight).predict(padded), plain, rtol=0.02)
    flat = padded[["one", "zero"]]
    assert_allclose(model.fit(flat, y, weight).predict(flat), np.average(y, weights=weight))


def test_levels_with_one_and_the_same_rate_get_it():
    X = pd.DataFrame({"fuel": ["d", "p"] * 2})
    assert_allclose(TariffGLM().fit(X, [1, 2, 3, 2]).predict(X), 2)


def test_unknown_and_missing_levels(book):
    X, y, weight = book
    X = X.assign(age=X["age"].mask(X["age"] == 25), make=X["make"].mask(X["make"] == "6"))
    weight[X["make"] == "4"] = 0
    model = TariffGLM().fit(X, y, weight)
    base = model.coef_table().loc["make", "weight"].idxmax()[-1]
    new = pd.DataFrame({"make": [base, "new", "4", None, "1", "1"], "fuel": "d"})
    new["age"] = [50, 50, 50, 50, 50, np.nan]
    with pytest.warns(UserWarning, match=r"1 row.*'make' has 'new'"):
        prices = model.predict(new)
    assert prices[0] == prices[1] == prices[2]
    assert prices[3] / prices[4] == pytest.approx(9, rel=0.25)
    assert prices[5] / prices[4] == pytest.approx(2, rel=0.25)
    with pytest.raises(ValueError, match="'make' has 'new'"):
        model.set_params(handle_unknown="error").predict(new)


def test_a_slope_has_no_price_for_a_missing_or_huge_number(book):
    X, y, weight = book
    model = TariffGLM().fit(X, y, weight)
    with pytest.raises(ValueError, match="'age' is missing in 1 row"):
        model.predict(X.head(2).assign(age=[30, None]))
    with pytest.raises(ValueError, match="overflows in 1 row"):
        model.predict(X.head(2).assign(age=[30, -1e9]))


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_every_route_gives_the_same_prices(book, family):
    X, y, weight = book
    y = y.clip(max=1)
    model = TariffGLM(family=family).fit(X, y, weight)
    prices = model.predict(X)
    saved = skops.io.dumps(model)
    loaded = skops.io.loads(saved, trusted=skops.io.get_untrusted_types(data=saved))
    assert_allclose(loaded.predict(pl.from_pandas(X[X.columns[::-1]])), prices)
    assert_allclose(model.tariff_.predict(X), prices)
    assert_allclose(TariffGLM(family=family).fit(X.to_numpy(), y, weight).predict(X.values), prices)


def test_aggregated_cells_give_the_fit_of_their_rows(book):
    X, y, weight = book
    cells = aggregate(X.assign(y=y, w=weight), "y", sample_weight="w", exact=["age"])
    assert_allclose(TariffGLM().fit(cells).predict(X), TariffGLM().fit(*book).predict(X), rtol=1e-6)
    with pytest.raises(ValueError, match="no rows for groups"):
        TariffGLM().fit(cells, groups=np.arange(len(cells.X)))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"alpha": "cv"}, "alpha must be"),
        ({"l1_ratio": 2}, "l1_ratio must be"),
        ({"monotonic_cst": {"make": 1}}, "'make', whose levels have no order"),
        ({"monotonic_cst": {"age": 2}}, "'age' must be 1"),
        ({"monotonic_cst": {"Age": 1}}, "Did you mean 'age'"),
    ],
)
def test_bad_settings_are_named(book, settings, cause):
    with pytest.raises(ValueError, match=cause):
        TariffGLM(**settings).fit(*book)


def test_ordered_levels_are_shrunk_towards_their_trend():
    rng = np.random.default_rng(0)
    zone = rng.integers(0, 12, 3000)
    rate = 0.1 * np.exp(0.08 * zone)
    y = rng.poisson(rate)
    errors = []
    for ordered in (True, False):
        X = pd.DataFrame({"zone": pd.Categorical(zone, ordered=ordered)})
        errors.append(np.log(TariffGLM().fit(X, y).predict(X) / rate).std())
    assert errors[0] < 0.7 * errors[1]
