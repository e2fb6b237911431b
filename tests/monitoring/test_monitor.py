"""`monitor` finds what changed, and is quiet when nothing did."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skcollapse import Tariff, monitor
from skcollapse.tariff import Slope

pytestmark = pytest.mark.filterwarnings("error")

N = 6000
RNG = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "age": RNG.integers(18, 78, N),
        "fuel": pd.Categorical(RNG.choice(["diesel", "petrol"], N, p=[0.3, 0.7])),
        "garage": RNG.random(N) < 0.3,
        "year": RNG.choice([2020, 2021, 2024], N),
    }
)
YEARS = RNG.uniform(0.5, 1, N)
TABLES = {"age": ([21, 30, 45, 60], [1.8, 1.4, 1, 0.9, 1.1]), "fuel": {"diesel": 1.2, "petrol": 1}}
TARIFF = Tariff.from_tables(TABLES, 0.62).reweight(X, YEARS)
RATE = TARIFF.predict(X)
YOUNG = (X.age < 21).to_numpy()


def year(factor=1, seed=0):
    return np.random.default_rng(seed).poisson(RATE * YEARS * factor) / YEARS


def flagged(frame, *columns):
    return frame.loc[frame["flagged"], list(columns)].to_numpy().tolist()


def test_the_sums_and_tests_are_those_of_poisson_counts():
    cells = pd.DataFrame({"age": [20, 25, 40], "fuel": "petrol"})
    exposure = np.array([20, 100, 400])
    claims = np.array([37, 80, 250])
    found = monitor(TARIFF, cells, claims / exposure, exposure)
    groups = found.groups[:3]
    expected = 0.62 * np.array([1.8, 1.4, 1]) * exposure
    assert_allclose(groups[["exposure", "actual", "expected"]].T, [exposure, claims, expected])
    assert_allclose(groups["ratio"], claims / expected)
    assert_allclose(groups["relative"], claims / expected * expected.sum() / claims.sum())
    exact = stats.chi2.ppf([[0.025], [0.975]], [2 * claims, 2 * claims + 2]) / 2 / expected
    assert_allclose(groups[["lower", "upper"]].T, exact, rtol=1e-3)
    assert found.groups["ratio"][3:5].isna().all()


def test_a_groups_p_value_is_near_the_exact_binomial_one():
    y = year(1 + 0.2 * YOUNG)
    claims = np.round(y * YEARS)
    share = (RATE * YEARS)[YOUNG].sum() / (RATE @ YEARS)
    exact = 2 * stats.binom.sf(claims[YOUNG].sum() - 1, claims.sum(), share)
    p_value = monitor(TARIFF, X, y, YEARS).groups["p_value"][0]
    assert stats.norm.isf(p_value / 2) == pytest.approx(stats.norm.isf(exact / 2), rel=0.03)


def test_few_quiet_years_are_flagged_and_most_rises_are():
    assert (RATE * YEARS)[YOUNG].sum() == pytest.approx(300, rel=0.1)
    alarms = [monitor(TARIFF, X, year(1, s), YEARS, period="year").flagged for s in range(30)]
    assert sum(alarms) <= 3
    rises = (year(1 + 0.3 * YOUNG, seed) for seed in range(20))
    assert (
        sum(monitor(TARIFF, X[TARIFF.columns], y, YEARS).groups["flagged"][0] for y in rises) >= 16
    )


def test_inflation_flags_the_level_alone():
    found = monitor(TARIFF, X, year(1.25), YEARS)
    assert found.overall["lower"] < 1.25 < found.overall["upper"]
    [action] = found.actions
    assert action.startswith(
        f"The overall level: claims are {found.overall['ratio'] - 1:.0%} above"
    )


@pytest.mark.parametrize(("fuel", "factor"), [("diesel", 0.6), ("petrol", 1.4)])
def test_of_two_groups_the_one_that_moved_is_flagged(fuel, factor):
    found = monitor(TARIFF, X, year(np.where(X.fuel == fuel, factor, 1)), YEARS)
    [[group, ratio]] = flagged(found.groups, "group", "ratio")
    assert found.overall["rest"] == pytest.approx(1, abs=0.06)
    assert (group, ratio) == (fuel, pytest.approx(factor, abs=0.06))
    words = f"{abs(ratio - 1):.0%} {'above' if factor > 1 else 'below'} the tariff"
    assert f"group {fuel}: claims are {words}" in found.actions[-1]


def test_groups_that_share_their_policies_make_one_action():
    tariff = TARIFF * Tariff.from_tables({"licence": ([5], [1.001, 1])})
    book = X.assign(licence=X.age - 18)
    found = monitor(tariff, book, year(1 + 0.6 * YOUNG), YEARS)
    assert flagged(found.groups.fillna({"follows": ""}), "table", "follows") == [
        ["age", ""],
        ["licence", "age: (-inf, 21)"],
    ]
    assert found.actions[-1].endswith("This also explains the flag of 1 other group.")


def test_a_fits_own_errors_are_no_change():
    """Each of 60 makes is off by as much as a fit on a book of this size would leave it."""
    rng = np.random.default_rng(0)
    book = pd.DataFrame({"make": np.arange(N) % 60})
    errors = dict(enumerate(rng.lognormal(0, 0.2, 60)))
    by_hand = Tariff.from_tables({"make": errors}, 0.5).reweight(book, 0.5)
    fitted = Tariff(0.5, by_hand.terms.values(), metadata={"estimator": "TariffRegressor"})
    claims = rng.poisson(0.5, N)
    assert monitor(by_hand, book, claims).groups["flagged"].sum() >= 2
    assert not monitor(fitted, book, claims).flagged


def test_a_column_outside_the_tariff_is_flagged_only_for_an_effect_of_its_own():
    book = X.assign(learner=YOUNG | (X.age == 21), policy=[f"P{k}" for k in range(N)])
    found = monitor(TARIFF, book, year((1 + YOUNG) * np.where(X.garage, 0.7, 1)), YEARS)
    assert flagged(found.columns, "column") == [["garage"]]
    assert set(found.columns["column"]) == {"garage", "year", "learner"}


def test_a_slope_that_no_longer_holds_is_flagged():
    sloped = Tariff(0.3, [Slope("age", 0.01)])
    assert flagged(monitor(sloped, X[["age"]], year(), YEARS).columns, "column") == [["age"]]


def test_the_trend_is_by_the_year_even_where_years_are_absent():
    found = monitor(TARIFF, X, RATE * 1.08 ** (X.year - 2022), YEARS, period="year")
    assert found.periods["period"].tolist() == ["2020", "2021", "2024"]
    assert_allclose(found.periods["exposure"], pd.Series(YEARS).groupby(X.year).sum())
    assert found.trend["flagged"]
    assert found.trend["change"] == pytest.approx(0.08, abs=0.005)
    assert 0.05 < found.trend["lower"] < 0.08 < found.trend["upper"] < 0.11
    unordered = monitor(TARIFF, X, year(), YEARS, period=np.where(YOUNG, "May", "April"))
    assert (len(unordered.periods), unordered.trend) == (2, None)


def test_drift_in_the_mix_is_measured_against_the_tariffs_weights():
    weight = YEARS * np.where(X.fuel == "diesel", 2, 1)
    found = monitor(TARIFF, X, RATE, weight)
    before, now = (np.average(X.fuel == "diesel", weights=w) for w in (YEARS, weight))
    assert flagged(found.mix, "table", "group") == [["fuel", "diesel"]]
    change = (1 + 0.2 * now) / (1 + 0.2 * before) - 1
    figures = found.mix.loc[0, ["moved", "rate_change", "filed_share", "share"]].astype(float)
    assert_allclose(figures, [now - before, change, before, now])
    assert monitor(Tariff.from_tables(TABLES, 0.62), X, RATE, weight).mix.empty
    assert not monitor(TARIFF, X[:12], RATE[:12], YEARS[:12]).flagged


@pytest.mark.parametrize(
    ("n_new", "treatment", "is_flagged"),
    [(20, "base", False), (200, "base", True), (1, "error", True)],
)
def test_unknown_levels_are_counted_apart(n_new, treatment, is_flagged):
    tariff = Tariff.from_tables(TABLES, 0.62, handle_unknown=treatment)
    book = X.assign(fuel=X.fuel.astype(object).mask(X.index < n_new, "gas"))
    found = monitor(tariff, book, RATE, YEARS)
    [row] = found.unknown.itertuples()
    assert (row.column, row.level, found.flagged) == ("fuel", "gas", is_flagged)
    assert row.actual == pytest.approx((RATE * YEARS)[:n_new].sum())
    fuels = found.groups.query("table == 'fuel'")
    assert fuels["exposure"].sum() + row.exposure == pytest.approx(YEARS.sum())


def test_a_policys_own_risk_counts_once():
    """With a risk of variance 1, a policy that expects m claims in all has the variance m + m²."""
    rng = np.random.default_rng(0)
    rows = X.index[:2000].repeat(6)
    claims = rng.poisson(RATE[rows] * rng.exponential(size=2000)[rows])
    expected = 6 * RATE[:2000]
    error = np.sqrt(np.sum(expected + expected**2)) / expected.sum()
    found = monitor(TARIFF, X.loc[rows], claims, groups=rows).overall
    assert found["upper"] - found["lower"] == pytest.approx(2 * 1.96 * error, rel=0.1)


def test_a_summary_table_shows_a_rise_as_its_policies_do():
    book = X.assign(age=X.age // 3 * 3, years=YEARS, claims=year(1 + 0.3 * YOUNG) * YEARS)
    cells = book.groupby(["age", "fuel"], as_index=False, observed=True)[["years", "claims"]].sum()
    summed, by_row = (
        monitor(TARIFF, rows[["age", "fuel"]], rows.claims / rows.years, rows.years).groups
        for rows in (cells, book)
    )
    assert flagged(summed, "group") == flagged(by_row, "group") == [["(-inf, 21)"]]


def test_one_large_loss_flags_no_group():
    tariff = Tariff.from_tables(TABLES, 620, metadata={"predicts": "pure premium"})
    cost = 1000 * year() * np.random.default_rng(1).gamma(2, 0.5, N)
    cost[np.argmax(YOUNG)] = 2e6
    found = monitor(tariff, X, cost, YEARS)
    assert found.family == "tweedie(1.5)"
    assert found.groups["ratio"][0] > 3
    assert not found.flagged


def test_probabilities_and_offsets():
    tariff = Tariff.from_tables(TABLES, 3, link="logit", needs_offset=True)
    offset = 0.5 * X.garage
    draws = np.random.default_rng(0).random(N)
    assert not monitor(tariff, X, draws < tariff.predict(X, offset), offset=offset).flagged
    fewer = draws < tariff.predict(X, offset - 1.0 * YOUNG)
    assert flagged(monitor(tariff, X, fewer, offset=offset).groups, "group")[0] == ["(-inf, 21)"]


def test_one_row_or_no_table():
    assert not monitor(TARIFF, X[:1], [1]).flagged
    assert monitor(Tariff(0.7, []), X, year(), YEARS).groups.empty


def test_mistakes_are_named():
    with pytest.warns(UserWarning, match="units seem to differ"):
        monitor(TARIFF, X, 1500 * year(), YEARS)
    for options, message in [
        ({"period": "Year"}, "no column 'Year', which period names"),
        ({"groups": [1, 2]}, "groups must name a column"),
        ({"groups": np.where(YOUNG, None, 1)}, "is missing in"),
        ({"alpha": 0}, "alpha must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            monitor(TARIFF, X, year(), YEARS, **options)
