"""Each figure says what it is, in which unit and on which rows, and a loss is stated first."""

import numpy as np
import pandas as pd
import pytest

from skcollapse import Tariff
from skcollapse.metrics import Diagnostics
from skcollapse.report import consistency, performance, tables
from skcollapse.report import impact as impact_section

# Vans cost twice what cars do, in every year.
X = pd.DataFrame({"kind": ["car", "van"] * 4, "year": np.repeat([2021, 2022], 4)})
COST = np.array([90.5, 210, 110, 190, 100, 200.5, 99.5, 199.5])
YEARS = np.array([1, 2, 1, 1, 3, 1, 1, 1.0])
TYPED = Tariff.from_tables({"kind": {"car": 1, "van": 2}}, 100)
FITTED = Tariff(100, TYPED.reweight(X, YEARS).terms.values(), metadata={"estimator": "GLM"})


@pytest.fixture(autouse=True)
def _without_charts(monkeypatch):
    for section in (consistency, impact_section, performance, tables):
        monkeypatch.setattr(section, "chart", lambda *_, **__: "")


def first_page(page):
    parts = (part for part in page.body if part.tag != "section")
    return " ".join(" ".join(" ".join(part.itertext()) for part in parts).split())


def rows(part):
    return X.iloc[part], COST[part], YEARS[part]


@pytest.mark.parametrize(
    ("tariff", "part", "settings", "statement", "basis"),
    [
        (FITTED, slice(8), {}, "Every figure here is in-sample", "in-sample"),
        (FITTED, slice(6), {}, "not the book that the tariff was fitted on", "given book"),
        (FITTED, slice(6), {"in_sample": True}, "Every figure here is in-sample", "in-sample"),
        (TYPED, slice(6), {}, "does not record the rows", "in-sample"),
        (
            FITTED,
            slice(6),
            {"holdout": rows(slice(6, 8))},
            "is no test",
            "hold-out, seen in the fit",
        ),
        (
            FITTED,
            slice(8),
            {"holdout": rows(slice(6, 8))},
            "is no test",
            "hold-out, seen in the fit",
        ),
        (FITTED, slice(8), {"holdout": (X[:2], [95, 205])}, "it never saw", "hold-out"),
    ],
)
def test_the_page_says_which_rows_the_fit_saw(report, tariff, part, settings, statement, basis):
    page = report(tariff, *rows(part), **settings)
    assert statement in first_page(page)
    assert f"Deviance explained ({basis})" in first_page(page)
    assert ("in-sample" in page.text.lower()) == (basis != "given book")
    assert "does worse" not in page.text


@pytest.mark.parametrize(
    ("tariff", "cause"),
    [
        (TYPED.override("kind", "van", 0.5), "do not bear its tables out"),
        (TYPED * 2, "Its overall level is the cause: actual over expected is 0.50"),
    ],
)
def test_a_loss_to_a_flat_rate_is_stated_with_its_cause(report, tariff, cause):
    text = first_page(report(tariff, X, COST, YEARS))
    assert "The tariff does worse than one flat rate" in text
    assert cause in text


def test_a_loss_to_the_current_prices_is_stated(report):
    timid = Tariff.from_tables({"kind": {"car": 1, "van": 1.5}}, 120)
    assert "The current prices do better" in first_page(
        report(timid, X, COST, YEARS, current=TYPED)
    )
    assert "do better" not in report(TYPED, X, COST, YEARS, current=timid).text


def test_claim_cost_against_gross_premiums_is_a_loss_ratio(report):
    premium = 1600 / 11 / 0.64  # flat, on an exposure of 11 that is expected to cost 1,600
    named = X.set_axis(pd.Index(list("abcdefgh"), name="policy"))
    page = report(TYPED, named, COST, YEARS, current=np.full(8, premium))
    assert "64.0% Expected loss ratio at current premiums" in first_page(page)
    assert "Change in total premium" not in page.text
    changes = [row["Change at the same total"] for row in page.rows("kind")]
    assert [float(change[:-1]) for change in changes] == pytest.approx([-31.25, 37.5], abs=0.06)
    largest = page.rows("policy")[0]
    assert list(largest.values())[:3] == ["a", f"{premium:.2f}", f"{100 / 0.64:.2f}"]
    for total in ("Current premium", "New premium"):
        assert sum(
            float(row[total].replace(",", "")) for row in page.rows("Change")
        ) == pytest.approx(2500, abs=1)

    loaded = report(TYPED * (1 / 0.8), X, COST, YEARS, current=np.full(8, premium))
    assert "-20.0% Change in total premium" in first_page(loaded)


def test_a_frequency_is_not_a_cut_in_premium(report):
    page = report(TYPED * 0.001, X, COST / 1000, YEARS, current=TYPED)
    assert "seem to be in another unit" in first_page(page)
    assert {row["Change at the same total"] for row in page.rows("kind")} == {"+0.0%"}


@pytest.mark.parametrize(
    ("predicts", "family", "size", "weight"),
    [
        ("claim frequency", "tweedie(1.5)", "exposure 11.0, 1,610 claims", "Exposure"),
        ("pure premium", "poisson", "exposure 11.0, total amount 1,610", "Exposure"),
        (None, "poisson", "exposure 11.0, total amount 1,610", "Exposure"),
        (None, "gamma", "weight 11.0, total amount 1,610", "Weight"),
        ("severity", "gamma", "11 claims, total amount 1,610", "Claims"),
    ],
)
def test_totals_are_in_the_tariffs_units(report, predicts, family, size, weight):
    tariff = Tariff(100, TYPED.terms.values(), metadata={"predicts": predicts})
    page = report(tariff, X, COST, YEARS, family=family)
    assert f"8 rows, {size}." in first_page(page)
    assert page.rows("kind")[0][weight] == "6"


def test_each_period_shows_its_cost_before_the_cap(report):
    whole = COST * YEARS + [0, 0, 0, 0, 6000, 0, 0, 0]
    page = report(TYPED, X, COST, YEARS, period="year", uncapped_cost=whole)
    assert [row["Rate before the cap"] for row in page.rows("Period")] == ["162.1", "1,133.2"]


def test_a_tariff_takes_no_credit_for_its_offset(report):
    flat = Tariff(np.average(COST / TYPED.predict(X), weights=YEARS * TYPED.predict(X)), [])
    offset = np.log(TYPED.predict(X))
    assert "0.00% Deviance explained" in first_page(report(flat, X, COST, YEARS, offset=offset))
    found = Diagnostics(flat, X, COST, YEARS, offset=offset).performance()
    assert found["deviance_explained"].item() == pytest.approx(0, abs=1e-6)
