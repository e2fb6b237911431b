"""The committee's exhibits, against books whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats.contingency import association

from skcollapse import Tariff, TariffRegressor, plot
from skcollapse.core import get_family
from skcollapse.inputs import Frame
from skcollapse.metrics import Experience, Sample
from skcollapse.metrics.consistency import effect_borne_out
from skcollapse.metrics.factors import cramers_v
from skcollapse.report import write_report

TABLES = {"age": ([3, 6], [3, 1, 1.4]), "fuel": {"diesel": 1.5, "petrol": 1}}
TARIFF = Tariff.from_tables(TABLES, 0.4)


def make_book(n_rows=12_000):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "age": rng.integers(0, 10, n_rows),
            "fuel": rng.choice(["diesel", "petrol"], n_rows, p=[0.3, 0.7]),
            "year": rng.integers(2020, 2023, n_rows),
        }
    )
    weight = rng.uniform(0.5, 1, n_rows)
    return X, rng.poisson(TARIFF.predict(X) * weight) / weight, weight


X, Y, WEIGHT = make_book()


def number(text):
    return float(text.replace(",", "").rstrip("%"))


def by(rows, key):
    return {row[key]: row for row in rows}


def test_reversals_extremes_and_related_factors_are_flagged(report):
    tariff = TARIFF * Tariff.from_tables({"licence": ([2], [1.1, 1])})
    page = report(tariff, X.assign(licence=X["age"] - 1), Y, WEIGHT)
    young = WEIGHT[X["age"] < 3].sum() / WEIGHT.sum()
    assert page.flags() == [
        "age falls to 1.000 (3 to 5), then rises to 1.400 (6 and over).",
        f"age: 3.00 (under 3), on {young:.1%} of the exposure.",
        "age and licence: 1.00.",
    ]


def test_a_table_is_weak_if_every_interval_holds_the_base(report):
    flat = Tariff.from_tables({"year": ([2021], [1, 1])})
    tariff = (TARIFF * flat).refit(X, TARIFF.predict(X) + (Y - Y[::-1]).clip(0), WEIGHT)
    year = tariff.tables["year"]
    assert (year["lower"] <= 1).all()
    assert (year["upper"] >= 1).all()
    weak = [flag for flag in report(tariff, X, Y, WEIGHT).flags() if "importance" in flag]
    assert [flag.partition(":")[0] for flag in weak] == ["year"]


def test_the_first_page_says_what_the_book_is(report):
    holdout = X[:500], Y[:500], WEIGHT[:500]
    basis = {"Rate": "Thefts a year.", "Source": "<claims>.csv"}
    page = report(TARIFF, X, Y, WEIGHT, holdout=holdout, basis=basis, left_out={"sex": "unlawful"})
    exposure = WEIGHT[:500].sum()
    assert dict(page.tables()[0]) == basis | {
        "Book": f"12,000 rows, exposure {WEIGHT.sum():,.0f}, {Y @ WEIGHT:,.0f} claims.",
        "Held out": f"500 rows, exposure {exposure:.1f}, {Y[:500] @ WEIGHT[:500]:.0f} claims.",
    }
    assert page.rows("Column") == [{"Column": "sex", "Why": "unlawful"}]


def test_a_group_without_exposure_is_flagged(report):
    tariff = Tariff.from_tables({"age": ([8, 50], [1, 1.1, 1.25])}, 0.7)
    assert report(tariff, X, Y, WEIGHT).flags() == ["age: 1.25 (50 and over)."]


def test_many_reversals_are_counted(report):
    zigzag = Tariff.from_tables({"age": (list(range(1, 8)), [1, 1.1] * 4)}, 0.7)
    assert report(zigzag, X, Y, WEIGHT).flags() == ["age changes direction 6 times in 8 groups."]


def test_a_loading_does_not_move_the_observed_relativities(report, monkeypatch):
    drawn = []
    monkeypatch.setattr(plot, "draw_rows", lambda ax, rows, *_, **__: drawn.append(rows))
    page = report(TARIFF * 1.4, X, TARIFF.predict(X), WEIGHT)
    assert "does not add up to the book's own total" in page.text
    assert len(drawn) == 2
    for rows in drawn:
        np.testing.assert_allclose(rows["observed"], rows["relativity"])


def test_cramers_v_is_scipys():
    first = np.random.default_rng(0).integers(0, 4, 500)
    second = np.minimum(first, np.arange(500) % 3)
    expected = association(pd.crosstab(first, second))
    assert cramers_v(first, second, np.full(500, 0.5)) == pytest.approx(expected)


def test_a_table_that_fades_is_the_least_stable_whatever_the_trend(report):
    rate = TARIFF.predict(X) * 1.3 ** (X["year"] - 2020)
    rate /= np.where((X["year"] == 2022) & (X["fuel"] == "diesel"), 1.5, 1)
    page = report(TARIFF, X, rate, WEIGHT, period="year")
    fuel, age = page.rows("Table", "consistency")
    assert (fuel["Table"], age["Table"]) == ("fuel", "age")
    assert [fuel[year] for year in ("2020", "2021", "2022")] == ["100%", "100%", "0%"]
    assert number(age["2022"]) == pytest.approx(100, abs=2)


def test_the_variance_of_an_effect_is_that_between_simulated_books():
    rng = np.random.default_rng(0)
    rate = TARIFF.predict(X)
    frame = Frame(X)
    years = X["year"].to_numpy() - 2020
    draws = []
    for _ in range(200):
        sample = Sample.read(3 * rng.poisson(rate * WEIGHT) / WEIGHT, rate, WEIGHT)
        book = Experience(frame, sample, get_family("poisson"))
        draws.append(effect_borne_out(TARIFF.terms["age"], book, years, 3))
    effect, variance = np.swapaxes(draws, 0, 1)
    assert effect.mean() == pytest.approx(1, abs=0.01)
    assert effect.std() == pytest.approx(np.sqrt(variance.mean()), rel=0.1)


def test_only_a_true_change_is_flagged_as_inconsistent(report):
    surge = np.where((X["year"] == 2022) & (X["fuel"] == "diesel"), 2, 1)
    y = np.random.default_rng(1).poisson(TARIFF.predict(X) * surge * WEIGHT) / WEIGHT
    flags = report(TARIFF, X, y, WEIGHT, period=X["year"].astype(str)).flags()
    assert [flag.split(":")[0] for flag in flags if "bear out" in flag] == ["fuel"]


@pytest.mark.parametrize(("year", "is_later"), [(2022, True), (2021, False)])
@pytest.mark.parametrize("has_twin", [False, True])
def test_only_a_later_holdout_is_out_of_time(report, year, is_later, has_twin):
    out = (X["year"] == year).to_numpy()
    fitted = np.ones(len(X), dtype=bool) if has_twin else ~out
    flat = Tariff(0.7, [])
    page = report(
        flat,
        X[fitted],
        Y[fitted],
        WEIGHT[fitted],
        holdout=(X[out], Y[out], WEIGHT[out]),
        holdout_rate=flat.predict(X[out]) if has_twin else None,
        period="year",
    )
    assert ("out-of-time" in page.text) == is_later
    last = page.rows("Period")[-1]
    assert last["Period"] == str(year)
    assert last["Actual / expected"] == f"{np.average(Y[out], weights=WEIGHT[out]) / 0.7:.3f}"


@pytest.mark.parametrize("is_declared", [False, True])
def test_names_of_months_are_in_time_only_if_their_order_is_declared(report, is_declared):
    months = ["Sep", "Oct", "Nov"]
    month = pd.Categorical.from_codes(X["year"] - 2020, months, ordered=is_declared)
    book = X.assign(month=month)
    for held_out in ("Sep", "Nov"):  # the last in the alphabet, and the last in time
        out = np.asarray(month == held_out)
        holdout = book[out], Y[out], WEIGHT[out]
        page = report(
            Tariff(0.7, []), book[~out], Y[~out], WEIGHT[~out], holdout=holdout, period="month"
        )
        assert ("out-of-time" in page.text) == (is_declared and held_out == "Nov")


def test_a_tariff_of_another_unit_than_y_is_noticed(report):
    with pytest.warns(UserWarning, match="mean rate is 700.*or pass severity"):
        report(Tariff(700, []), X, Y, WEIGHT)
    model = TariffRegressor().fit(X[["fuel"]], Y, WEIGHT)
    with pytest.raises(ValueError, match="model was fitted without severity"):
        report(model.tariff_, X, Y, WEIGHT, model=model, severity=np.ones(len(X)))


def test_dates_are_pooled_into_a_few_periods(report):
    start = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(len(X)) % 1096, "D")
    rows = report(Tariff(0.7, []), X, Y, WEIGHT, period=start).rows("Period")
    assert 3 <= len(rows) <= 8
    assert rows[0]["Period"].startswith("before 202")
    assert sum(number(row["Exposure"]) for row in rows) == pytest.approx(WEIGHT.sum(), abs=4)


@pytest.mark.parametrize("given", ["tariff", "column", "array"])
def test_the_impact_is_that_of_the_current_prices(report, given):
    old = Tariff.from_tables({"age": ([3, 6], [4, 2, 2]), "fuel": {"diesel": 1, "petrol": 1}}, 0.3)
    premium = old.predict(X)
    current = {"tariff": old, "column": "premium", "array": premium}[given]
    page = report(TARIFF, X.assign(premium=premium), Y, WEIGHT, current=current)
    rate = TARIFF.predict(X)
    assert f"total premium changes by {WEIGHT @ rate / (WEIGHT @ premium) - 1:+.1%}" in page.text
    assert [row["Current"] for row in page.rows("age")] == ["2.000", "1.000", "1.000"]
    diesel = WEIGHT * (X["fuel"] == "diesel")
    change = by(page.rows("fuel"), "fuel")["diesel"]["Premium change"]
    assert change == f"{diesel @ rate / (diesel @ premium) - 1:+.1%}"
    band = by(page.rows("Change"), "Change")["+25% to +50%"]
    assert number(band["Rows"]) == ((X["age"] >= 6) & (X["fuel"] == "diesel")).sum()
    largest = page.rows("Row of the book")[0]
    row = int(number(largest["Row of the book"])) - 1
    assert largest["Change"] == f"{rate[row] / premium[row] - 1:+.0%}" == "+50%"


def test_sample_risks_and_edits_add_up_to_the_price(report):
    tariff = TARIFF.override("age", 0, 2, note="Capped")
    page = report(tariff, X, Y, WEIGHT, offset=np.log(2))
    risks = page.tables("sample-risks")
    assert len(risks) == 3
    for _, _, *steps in risks:
        values = {step[0]: [step[1]] for step in steps}
        (rate,) = tariff.predict(pd.DataFrame(values).astype({"age": int}))
        assert number(steps[-1][-1]) == pytest.approx(2 * rate, rel=1e-3)
    sentence = "1. In age, the relativity of “under 3” was changed from 3 to 2."
    assert page.tables("edits")[0][1] == [sentence, "Capped"]
    assert page.rows("age")[0]["Before edits"] == "3.000"


def test_a_model_adds_roles_and_frequency_and_severity(report):
    rng = np.random.default_rng(1)
    severity = np.where(Y > 0, rng.gamma(4, np.where(X["fuel"] == "diesel", 500, 250)), np.nan)
    book = X.assign(colour="red", van=np.arange(len(X)) % 2)
    severity /= 1 + book["van"].to_numpy()
    model = TariffRegressor(controls=["year"], interactions=None, monotonic_cst={"van": -1})
    model.fit(book, Y, WEIGHT, severity=severity)
    book = book.assign(agent=7)
    tariff = model.tariff_.drop("age").rebase({"fuel": "diesel"})
    holdout = {"holdout": (book[:900], Y[:900], WEIGHT[:900]), "holdout_severity": severity[:900]}
    page = report(tariff, book, Y, WEIGHT, severity=severity, model=model, twin=model, **holdout)
    why = {row["Column"]: row["Why"] for row in page.rows("Column")}
    assert why["age"] == "dropped after the fit"
    assert why["agent"] == "not offered to the fit"
    assert by(page.rows("Table", "factors"), "Table")["van"]["Role"] == "rated, may only fall"
    assert why["year"].startswith("a control")
    assert why["colour"] == model.factors_.loc["colour", "reason"]
    petrol = by(page.rows("fuel"), "fuel")["petrol"]
    assert number(petrol["Frequency"]) == pytest.approx(1 / 1.5, rel=0.1)
    assert number(petrol["Severity"]) == pytest.approx(0.5, rel=0.1)
    assert number(petrol["Claims"]) == round((Y * WEIGHT)[X["fuel"] == "petrol"].sum())
    cost = np.nan_to_num(severity) * Y * WEIGHT
    premium = by(page.rows("Measure"), "Measure")["Actual rate"]["In-sample"]
    assert number(premium) == pytest.approx(cost.sum() / WEIGHT.sum(), rel=1e-4)
    mean_cost = by(page.rows("Figure"), "Figure")["Actual rate"]["Severity, hold-out, twin model"]
    assert number(mean_cost) == pytest.approx(
        cost[:900].sum() / (Y @ np.where(X.index < 900, WEIGHT, 0)), rel=1e-4
    )


def test_importance_is_the_share_of_the_variance_of_log_prices(report):
    grid = pd.DataFrame({"a": [0, 0, 1, 1], "b": [0, 1, 0, 1]})
    tariff = Tariff.from_tables({"a": ([1], [1, 2]), "b": ([1], [1, 4])})
    rows = report(tariff, grid, [1, 5, 2, 7], family="gamma").rows("Table", "factors")
    assert [(row["Table"], row["Importance"]) for row in rows] == [("b", "80.0%"), ("a", "20.0%")]


def test_y_in_another_order_is_warned_of(report):
    with pytest.warns(UserWarning, match="X and y have the same index in a different order"):
        report(Tariff(0.7, []), X, pd.Series(Y)[::-1], WEIGHT)


def test_a_model_must_be_a_fitted_tariff_regressor(tmp_path):
    with pytest.raises(TypeError, match="model must be a TariffRegressor, not a Tariff"):
        write_report(tmp_path / "report.html", TARIFF, X, Y, WEIGHT, model=TARIFF)
    with pytest.raises(ValueError, match="not fitted"):
        write_report(tmp_path / "report.html", TARIFF, X, Y, WEIGHT, model=TariffRegressor())
