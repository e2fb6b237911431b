"""The report's figures as frames, against sums by pandas and cases worked by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats.contingency import association
from sklearn.exceptions import NotFittedError
from sklearn.metrics import d2_tweedie_score, mean_tweedie_deviance

from skcollapse import Tariff, TariffRegressor
from skcollapse.metrics import Diagnostics

TARIFF = Tariff.from_tables({"age": ([3, 6], [3, 1, 1.4]), "fuel": {"gas": 1.5, "oil": 1}}, 0.4)
OLD = Tariff.from_tables({"age": ([3, 6], [2, 1, 1.25]), "fuel": {"gas": 1.2, "oil": 1}}, 0.6)


def make_book(n_rows=2000):
    rng = np.random.default_rng(0)
    age = rng.integers(0, 10, n_rows)
    fuel = np.where(rng.random(n_rows) < age / 15, "gas", "oil")
    book = pd.DataFrame({"age": age, "fuel": fuel, "year": rng.integers(2020, 2023, n_rows)})
    book["years"] = rng.uniform(0.1, 1, n_rows) * (1 + age)
    book["new"] = TARIFF.predict(book) * book["years"]
    book["old"] = OLD.predict(book) * book["years"]
    return book.assign(claims=rng.poisson(book["new"]), premium=OLD.predict(book))


BOOK = make_book()
Y = BOOK["claims"] / BOOK["years"]
FOUND = Diagnostics(TARIFF, BOOK, Y, BOOK["years"])


def test_performance_is_scikit_learns():
    by_year = FOUND.performance("year")
    assert list(by_year.index) == ["2020", "2021", "2022"]
    for found, rows in [(FOUND.performance(), BOOK), (by_year[1:], BOOK[BOOK["year"] == 2021])]:
        row = found.iloc[0]
        rates = rows["claims"] / rows["years"], TARIFF.predict(rows)
        settings = {"sample_weight": rows["years"], "power": 1}
        assert row["rows"] == len(rows)
        assert_allclose(row["ratio"], rows["claims"].sum() / rows["new"].sum())
        assert_allclose(row["deviance"], mean_tweedie_deviance(*rates, **settings))
        assert_allclose(row["deviance_explained"], d2_tweedie_score(*rates, **settings))


def test_tables_go_by_importance():
    tables = FOUND.tables()
    effects = np.log(TARIFF.explain(BOOK)[["age", "fuel"]])
    spread = np.cov(effects.T, aweights=BOOK["new"]).diagonal()
    assert_allclose(tables["importance"], spread / spread.sum())
    assert tables.loc["age", "n_groups":"n_reversals"].tolist() == [3, 1, 3, 1]
    assert tables.loc["fuel", "n_reversals"] == 0


def test_groups_have_the_books_sums():
    sums = BOOK.groupby("fuel")[["years", "claims", "new"]].sum()
    groups = FOUND.groups("fuel")
    assert_allclose(groups[["weight", "actual_total", "expected_total"]], sums)
    assert_allclose(groups["ratio"], sums["claims"] / sums["new"])
    assert FOUND.groups("age")["is_extreme"].tolist() == [True, False, False]


def test_observed_relativities_balance_each_level():
    sums = BOOK.groupby("age")[["claims", "new"]].sum()
    points = FOUND.relativities("age", current=OLD)
    assert_allclose(points["observed"], points["relativity"] * sums["claims"] / sums["new"])
    assert_allclose(points["current"], np.repeat([2, 1, 1.25], [3, 3, 4]))
    assert len(FOUND.relativities("age", by="group")) == 3


def test_associations_are_scipys():
    (row,) = Diagnostics(TARIFF, BOOK, BOOK["claims"]).associations().itertuples()
    counts = pd.crosstab(np.digitize(BOOK["age"], [3, 6]), BOOK["fuel"])
    assert (row.table, row.other) == ("age", "fuel")
    assert_allclose(row.cramers_v, association(counts))


def test_a_table_that_fades_is_the_least_consistent():
    faded = np.where((BOOK["year"] == 2022) & (BOOK["fuel"] == "gas"), 1.5, 1)
    noise = np.resize([0.999, 1.001], len(BOOK))  # without any, no period has a precision
    found = Diagnostics(TARIFF, BOOK, TARIFF.predict(BOOK) / faded * noise, BOOK["years"])
    first = found.consistency("year").head(3)
    assert set(first["table"]) == {"fuel"}
    assert_allclose(first["effect"], [1, 1, 0], atol=1e-3)


@pytest.mark.parametrize("current", [OLD, "premium", BOOK["premium"]], ids=type)
def test_changes_run_from_the_current_prices_to_the_new(current):
    overall = BOOK["new"].sum() / BOOK["old"].sum()
    # The dearest move is the young on gas, 0.4 × 3 × 1.5 over 0.6 × 2 × 1.2, and the cheapest 2/3.
    up = (BOOK["age"] < 3) & (BOOK["fuel"] == "gas")
    down = (BOOK["age"] >= 3) & ~((BOOK["age"] >= 6) & (BOOK["fuel"] == "gas"))
    shares = [np.average(rows, weights=BOOK["years"]) for rows in (up, down)]
    assert_allclose(FOUND.impact(current), [[overall - 1, *shares, -1 / 3, 0.25]])

    sums = BOOK.groupby("fuel")[["old", "new"]].sum()
    changes = FOUND.premium_changes(current).query("table == 'fuel'")
    assert_allclose(changes[["old_premium", "new_premium"]], sums)
    assert_allclose(changes["change"], sums["new"] / sums["old"] - 1)
    assert_allclose(changes["beyond_overall"], sums["new"] / sums["old"] / overall - 1)

    implied = FOUND.implied_tariff(current).tables["age"]["relativity"]
    assert_allclose(implied / implied[1], [2, 1, 1.25], rtol=1e-6)


def test_a_model_adds_what_it_indicates():
    X = BOOK[["age", "fuel"]]
    model = TariffRegressor().fit(X, Y, BOOK["years"])
    points = Diagnostics(model, X, Y, BOOK["years"]).relativities("age")
    assert_allclose(points["indicated"], model.indicated("age")["indicated"])


def test_a_flat_tariff_gives_empty_frames():
    flat = Diagnostics(Tariff(1, []), BOOK, Y, BOOK["years"])
    for frame in (
        flat.tables(),
        flat.associations(),
        flat.consistency(),
        flat.premium_changes(OLD),
    ):
        assert frame.empty
        assert "table" in frame.reset_index()


def test_mistakes_are_named():
    with pytest.raises(NotFittedError):
        Diagnostics(TariffRegressor(), BOOK, Y)
    with pytest.raises(TypeError, match="must be a Tariff"):
        Diagnostics(Y, BOOK, Y)
    with pytest.raises(ValueError, match="no table for 'feul'"):
        FOUND.groups("feul")
    with pytest.raises(ValueError, match="Column 'claims' must be positive"):
        FOUND.impact("claims")
