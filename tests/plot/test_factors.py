"""Relativities and lattices, against the tariffs and books that they are drawn from."""

import io
import subprocess
import sys
from itertools import pairwise, product

import matplotlib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from skcollapse import Tariff, TariffRegressor, TreeBinner, plot
from skcollapse.core.families import get_family
from skcollapse.inputs.levels import Bands, Categories
from skcollapse.metrics.experience import observe, observe_odds
from skcollapse.metrics.sample import Sample
from skcollapse.tariff.slope import Slope
from skcollapse.tariff.table import Fallback, RatingTable
from tests.plot.samples import book_for, crossed_table, makes, nominal_table


def drawn(ax, label):
    return next(a for a in ax.get_children() if str(a.get_label()).startswith(label))


def names(ticks):
    return [tick.get_text() for tick in ticks]


def bars(ax):
    return [path.vertices[:, 1].max() for path in ax.figure.axes[1].collections[0].get_paths()]


def test_a_tariff_alone_shows_its_groups_intervals_and_weights(ax):
    tariff = makes(7)
    table = tariff.tables["make"].sort_values("relativity")
    assert plot.relativities(tariff, "make", ax=ax) is ax
    assert_allclose([s[0, 1] for s in drawn(ax, "Selected").get_segments()], table["relativity"])
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose(np.unique(band), np.sort([*table["lower"], *table["upper"]]))
    assert_allclose(bars(ax), table["weight"])
    assert [text[:6] for text in names(ax.get_xticklabels())] == [g[:6] for g in table["group"]]


def test_points_balance_each_level_with_the_other_tables_held(ax):
    tariff = Tariff(0.3, [*makes(6).terms.values(), crossed_table(2)])
    X, y, weight = book_for(tariff)
    plot.relativities(tariff, "make", X, y, weight, ax=ax)
    others = tariff.predict(X) / tariff.explain(X)["make"]
    sums = pd.DataFrame({"claims": y * weight, "others": others * weight, "weight": weight})
    sums = sums.groupby(X["make"]).sum().loc[names(ax.get_xticklabels())]
    assert len(sums) == 6
    assert_allclose(drawn(ax, "Observed").get_ydata(), sums["claims"] / sums["others"])
    assert_allclose(bars(ax), sums["weight"])


def test_poisson_intervals_are_exact_also_without_claims():
    sample = Sample.read([0, 0.5], [0.1, 0.4], [10, 20])
    seen = observe(sample, np.array([0, 1]), 3, get_family("poisson"))
    assert_allclose(seen["low"], [0, stats.chi2.ppf(0.025, 20) / 2 / 8, np.nan])
    assert_allclose(seen["high"], [-np.log(0.025), stats.chi2.ppf(0.975, 22) / 2 / 8, np.nan])


@pytest.mark.parametrize("family", ["gamma", "tweedie(1.5)"])
def test_intervals_of_amounts_cover_the_truth(family):
    rng, codes = np.random.default_rng(0), np.arange(400_000) % 1000
    claims = np.ones(len(codes)) if family == "gamma" else rng.poisson(0.5, len(codes))
    cost = rng.gamma(claims, 2000)
    sample = Sample.read(cost, np.full(len(codes), 2000 * claims.mean()), None)
    seen = observe(sample, codes, 1000, get_family(family))
    assert 0.93 < np.mean((seen["low"] < 1) & (seen["high"] > 1)) < 0.975


def test_points_of_a_binomial_tariff_are_the_odds_that_balance_each_level(ax):
    tariff = Tariff(0.8, [*makes(6).terms.values(), crossed_table(2)], link="logit")
    X, _, weight = book_for(tariff)
    rng = np.random.default_rng(1)
    offset = rng.normal(0, 1.5, len(X))
    y = rng.random(len(X)) < tariff.predict(X, offset)
    plot.relativities(tariff, "make", X, y, weight, offset=offset, ax=ax)
    others = special.logit(tariff.predict(X, offset)) - np.log(tariff.explain(X)["make"])

    def balancing_odds(level):
        def excess(shift):
            return (weight * (X["make"] == level)) @ (special.expit(others + shift) - y)

        return np.exp(optimize.brentq(excess, -5, 5))

    expected = [balancing_odds(level) for level in names(ax.get_xticklabels())]
    assert_allclose(drawn(ax, "Observed").get_ydata(), expected, rtol=1e-6)
    assert ax.get_ylabel() == "Odds multiplier"


def test_binomial_intervals_are_exact_also_with_no_events_or_all():
    sample = Sample.read([0, 0.3, 1], [0.2, 0.2, 0.2], [10, 20, 5])
    seen = observe_odds(sample, np.array([0, 1, 2]), 4)
    ends = np.array([stats.binomtest(*k).proportion_ci() for k in [(0, 10), (6, 20), (5, 5)]])
    assert_allclose(seen[["low", "high"]][:3], np.exp(special.logit(ends)) / 0.25, rtol=1e-6)
    assert_allclose(seen["ratio"], [0, 6 / 14 / 0.25, np.inf, np.nan])


def test_a_binomial_transformer_shows_odds(ax):
    binner = TreeBinner(family="binomial")
    binner.fit(pd.DataFrame({"age": [20, 30]}), [0.8, 0.2], sample_weight=[400, 600])
    plot.relativities(binner, "age", ax=ax)
    assert_allclose(drawn(ax, "Observed, one-way").get_ydata(), [16, 1])
    assert ax.get_ylabel() == "Odds multiplier"


@pytest.mark.parametrize(
    ("settings", "note"),
    [
        ({}, "If the value is unknown: 5.000."),
        ({"handle_unknown": "error"}, "If the value is unknown: refused."),
        ({"needs_offset": True}, "An offset applies on top."),
    ],
)
def test_a_note_gives_the_prices_of_missing_and_unknown_values(ax, settings, note):
    levels = Categories("make", ("a", "b"), has_missing=True)
    fallback = Fallback(np.array([3]), np.array([5.0]))
    table = RatingTable(levels, [0, 1, 2], [9, 2, 1], [1, 2, 3], fallback=fallback)
    plot.relativities(Tariff(1, [table], **settings), "make", ax=ax)
    text = ax.texts[-1].get_text().replace("\n", " ")
    assert "If the value is missing: 3.000." in text
    assert note in text


def test_bands_are_cut_into_the_values_that_they_merged(ax):
    table = RatingTable(Bands("age", (24.5,), has_missing=True), [0, 1, 0], [1, 2], [2, 1])
    X, y = pd.DataFrame({"age": [20, 24, 25, 30, np.nan]}), [2, 3, 1, 1, 2]
    plot.relativities(Tariff(1, [table]), "age", X, y, ax=ax)
    assert names(ax.get_xticklabels()) == ["20", "24", "25", "30", "missing"]
    assert_allclose(drawn(ax, "Observed").get_ydata(), y)
    steps = [[*s[:, 0], s[0, 1]] for s in drawn(ax, "Selected").get_segments()]
    assert steps == [[-0.5, 1.5, 2], [1.5, 3.5, 1], [3.5, 4.5, 2]]


@pytest.mark.parametrize("edges", [(4.0,), (2.0, 3.0, 4.0, 5.0)])
def test_thin_values_are_pooled_but_never_across_groups(ax, edges):
    table = RatingTable(Bands("age", edges), np.array([0, *edges]) >= 4, [1, 2], [2, 1])
    X, y = pd.DataFrame({"age": [1, 2, 3, 4, 5]}), [2, 2, 3, 1, 2]
    plot.relativities(Tariff(1, [table]), "age", X, y, [500, 499, 1, 1, 1], ax=ax)
    assert names(ax.get_xticklabels()) == ["1", "2", "4"]
    assert_allclose(bars(ax), [500, 500, 2])
    assert_allclose(drawn(ax, "Observed").get_ydata(), [2, 1001 / 500, 1.5])


@pytest.mark.parametrize(("by", "observed"), [("auto", [3, 1.1, 0.9]), ("group", [3, 1])])
def test_a_transformer_shows_its_one_way_means(ax, by, observed):
    X = pd.DataFrame({"age": [20, 30, 40]})
    binner = TreeBinner().fit(X, [0.3, 0.11, 0.09], sample_weight=[500] * 3)
    plot.relativities(binner, "age", by=by, ax=ax)
    assert_allclose(drawn(ax, "Observed, one-way").get_ydata(), observed)


@pytest.mark.parametrize("n_levels", [3, 40, 500])
def test_labels_never_collide(ax, n_levels):
    tariff = makes(n_levels)
    plot.relativities(tariff, "make", *book_for(tariff, 30_000), ax=ax)
    ax.figure.draw_without_rendering()
    assert len(bars(ax)) == n_levels
    ticks = ax.get_xticklabels()
    assert len(ticks) >= min(n_levels, 15)
    if ticks[0].get_rotation():
        gaps = np.diff(ax.transData.transform([tick.get_position() for tick in ticks])[:, 0])
        assert gaps.min() * np.sin(np.pi / 4) * 72 / ax.figure.dpi > ticks[0].get_fontsize()
    else:
        assert not any(
            a.get_window_extent().overlaps(b.get_window_extent()) for a, b in pairwise(ticks)
        )


@pytest.mark.parametrize("column", ["age", "make"])
def test_indicated_points_are_the_models_own(ax, column):
    truth = Tariff.from_tables({"age": ([3, 6], [2, 1.4, 1])}) * makes(6)
    X, y, weight = book_for(truth)
    weight[X["make"] == "make 1"] = 0  # a level that is printed, and has no evidence
    model = TariffRegressor(interactions=None).fit(X, y, weight)
    plot.relativities(model, column, X, y, weight, ax=ax)
    evidence = model.indicated(column)
    expected = evidence.set_index(evidence["level"].astype(str)).loc[names(ax.get_xticklabels())]
    assert_allclose(drawn(ax, "Indicated").get_ydata(), expected["indicated"])


def test_current_relativities_start_from_the_same_base_group(ax):
    new = Tariff.from_tables({"age": ([2], [2, 1])})
    current = Tariff.from_tables({"age": ([1, 3], [12, 8, 2])})
    X = pd.DataFrame({"age": [0, 1, 2, 3]})
    plot.relativities(new, "age", X, [2, 2, 1, 1], current=current, ax=ax)
    assert_allclose(drawn(ax, "Current").get_ydata()[::2], np.array([12, 8, 8, 2]) / 4)


def test_dates_and_intervals_keep_their_own_labels(ax):
    days = pd.to_datetime(["2020-01-15", "2020-06-01", "2021-03-01"])
    X = pd.DataFrame({"start": days, "age": pd.cut([20, 25, 40], [17, 24, 30, 99])})
    tables = {"start": {"(-inf, 2021-01-01)": 1, "[2021-01-01, inf)": 2}}
    tables["age"] = {"(17, 24]": 2, "(24, 30]": 1.5, "(30, 99]": 1}
    for column, labels in {
        "start": ["2020-01-15", "2020-06-01", "2021-03-01"],
        "age": ["up to 24", "25 to 30", "over 30"],
    }.items():
        ax.clear()
        plot.relativities(Tariff.from_tables({column: tables[column]}), column, X, [3, 1, 2], ax=ax)
        assert names(ax.get_xticklabels()) == labels
        assert_allclose(drawn(ax, "Observed").get_ydata(), [3, 1, 2])


@pytest.mark.parametrize("n_days", [12, 900])
def test_a_smooth_of_dates_has_dates_on_its_axis(ax, n_days):
    day = np.arange(1800) % n_days
    X = pd.DataFrame({"start": pd.Timestamp("2020-01-01") + pd.to_timedelta(day, "D")})
    plot.smooth(TreeBinner(method="gam").fit(X, 1 + 3 * day // n_days), "start", ax=ax)
    assert set(pd.to_datetime(names(ax.get_xticklabels())).year) <= {2019, 2020, 2021, 2022, 2023}


def test_dollars_stay_text(ax):
    tariff = Tariff(1, [nominal_table("$\\no$", ["$a_$", "\\$b^$"], 2)])
    plot.relativities(tariff, "$\\no$", ax=ax)
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg := io.StringIO(), format="svg")
    assert all(f">{text}</text>" in svg.getvalue() for text in ("$\\no$", "$a_$", "\\$b^$"))


@pytest.mark.parametrize("n_factors", [2, 3, 4])
def test_each_cell_of_a_lattice_is_its_price(ax, n_factors):
    table = crossed_table(n_factors)
    tariff = Tariff(1, [table])
    plot.lattice(tariff, table.name, ax=ax)
    value = {"under 3": 0, "3 to 5": 4, "6 and over": 9}
    cells = product(names(ax.get_yticklabels()), names(ax.get_xticklabels()))
    X = pd.DataFrame(
        [map(value.get, " × ".join(c).split(" × ")) for c in cells], columns=table.columns
    )
    assert len(X) == 3**n_factors
    assert_allclose(ax.images[0].get_array().ravel(), tariff.predict(X))
    assert names(ax.texts)[:-1] == [f"{rate:.2f}" for rate in tariff.predict(X)]


def test_errors_name_the_cause(ax):
    tariff = Tariff(1, [*makes(3).terms.values(), Slope("power", 0.1)])
    with pytest.raises(ValueError, match=r"no table for 'mak'.*Did you mean 'make'"):
        plot.relativities(tariff, "mak", ax=ax)
    with pytest.raises(ValueError, match="'power' enters the tariff linearly"):
        plot.relativities(tariff, "power", ax=ax)
    with pytest.raises(ValueError, match="both X and y"):
        plot.relativities(tariff, "make", y=[1], ax=ax)
    with pytest.raises(ValueError, match="not an interaction"):
        plot.lattice(tariff, "make", ax=ax)
    with pytest.raises(ValueError, match="identity link"):
        plot.relativities(TreeBinner(family="normal").fit([[0], [1]], [1, 2]), 0, ax=ax)


def test_matplotlib_loads_late_and_keeps_its_settings(tmp_path, pytestconfig):
    script = """
import sys
import skcollapse
from tests.plot.samples import book_for, makes
assert "matplotlib" not in sys.modules
import matplotlib
settings = lambda: {k: matplotlib.rcParams[k] for k in matplotlib.rcParams if "backend" not in k}
before = settings()
skcollapse.report.write_report(sys.argv[1], makes(3), *book_for(makes(3)))
assert "matplotlib.pyplot" not in sys.modules
matplotlib.use("agg")
assert skcollapse.plot.relativities(makes(3), "make").get_title("left") == "make"
assert settings() == before
"""
    command = [sys.executable, "-c", script, tmp_path / "report.html"]
    result = subprocess.run(command, cwd=pytestconfig.rootpath, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
