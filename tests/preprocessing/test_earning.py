"""Exposure and claims by date, against a walk through the calendar a day at a time."""

import calendar
import datetime
import re
from collections import Counter

import numpy as np
import pandas as pd
import polars as pl
import pytest

from skcollapse.preprocessing import earn_exposure, join_claims

pytestmark = pytest.mark.filterwarnings("error")

DAY = datetime.timedelta(1)
FIRST = datetime.date(2023, 1, 1)
VALUATION = datetime.date(2024, 11, 15)
DATES = {"start": "start", "end": "end", "valuation": VALUATION}
LABELS = {
    "year": lambda day: day.year,
    "quarter": lambda day: f"{day.year}Q{(day.month + 2) // 3}",
    "month": lambda day: f"{day:%Y-%m}",
}


def random_terms(rng):
    """Terms of any length, some open, cancelled or changed mid-term, in no order."""
    rows = []
    for policy in range(15):
        start = FIRST + DAY * int(rng.integers(750))
        length = int(rng.integers(2, 500))
        end = None if policy % 7 == 0 else start + DAY * length
        cancelled = start + DAY * int(rng.integers(-30, 500)) if policy % 3 == 0 else None
        rows.append((policy, start, end, cancelled))
        if policy % 2:
            rows.append((policy, start + DAY * int(rng.integers(1, length)), end, cancelled))
    terms = pd.DataFrame(rows, columns=["policy", "start", "end", "cancelled"], dtype=object)
    return terms.sample(frac=1, random_state=rng).assign(row=range(len(rows)))


def rows_by_day(terms, end_is_covered):
    in_force = {}
    for term in terms.sort_values("start").itertuples():
        ends = [day - DAY * (not end_is_covered) for day in (term.end, term.cancelled) if day]
        for n in range((min([*ends, VALUATION]) - term.start).days + 1):
            in_force[term.policy, term.start + DAY * n] = term.row
    return in_force


@pytest.mark.parametrize("end_is_covered", [False, True])
@pytest.mark.parametrize("period", LABELS)
def test_each_day_and_claim_is_on_the_row_in_force(period, end_is_covered):
    rng = np.random.default_rng([len(period), end_is_covered])
    terms = random_terms(rng)
    in_force = rows_by_day(terms, end_is_covered)
    exposure = Counter()
    for (_, day), row in in_force.items():
        exposure[row, LABELS[period](day)] += 1 / (365 + calendar.isleap(day.year))
    options = {"period": period, "cancelled": "cancelled", "end_is_covered": end_is_covered}
    earned = earn_exposure(terms, on="policy", **DATES, **options)
    assert earned.set_index(["row", "period"])["exposure"].to_dict() == pytest.approx(exposure)

    edges = terms.melt("policy", ["start", "end", "cancelled"]).dropna()
    days = [(p, day + DAY * n) for p, _, day in edges.to_numpy() for n in (-1, 0, 1, 40)]
    claims = pd.DataFrame(days, columns=["policy", "date"]).assign(paid=range(1, len(days) + 1))
    cost = Counter()
    for policy, day, paid in claims.to_numpy():
        cost[in_force.get((policy, day)), LABELS[period](day)] += paid
    n_outside = sum(key not in in_force for key in days)
    outside = sum(paid for (row, _), paid in cost.items() if row is None)
    with pytest.warns(UserWarning, match="left out") as said:
        book = join_claims(earned, claims, on="policy", date="date", amount="paid")
    texts = (str(warning.message).replace(",", "") for warning in said)
    reported = [re.search(r"in (\d+) rows .* amount of (\d+)", text).groups() for text in texts]
    assert np.array(reported, dtype=int).sum(axis=0).tolist() == [n_outside, outside]
    found = book.set_index(["row", "period"])["cost"].to_dict()
    assert found == {key: cost[key] for key in exposure}


def terms_of(*rows):
    return pd.DataFrame(rows, columns=["policy", "start", "end"], index=range(10, 10 + len(rows)))


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame])
def test_a_leap_year_earns_one_year(library):
    terms = library({"start": ["31/12/2023"], "end": ["31/12/9999"], "zone": ["01"]})
    earned = earn_exposure(terms, start="start", end="end", valuation="2024-12-31")
    assert type(earned) is library
    assert list(earned["exposure"]) == [1 / 365, 1]
    assert list(earned["zone"]) == ["01", "01"]


@pytest.mark.parametrize("as_text", [False, True])
def test_a_day_is_the_local_one(as_text):
    moments = pd.to_datetime(["2023-01-01", "2024-01-01"]).tz_localize("Europe/Paris")
    terms = pd.DataFrame({"start": moments[:1], "end": moments[1:]})
    earned = earn_exposure(terms.astype(str) if as_text else terms, **DATES)
    assert earned[["period", "exposure"]].to_numpy().tolist() == [[2023, 1]]


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ([(1, "2023-01-01", "2023-12-31")], {}, "pass end_is_covered=True"),
        ([(1, "2023-01-01", "2024-01-01")], {"end_is_covered": True}, "end_is_covered=False"),
        ([(1, "2023-01-01", "2024-01-01")] * 2, {"on": "policy"}, "row 10 earn"),
        ([(1, "2023-01-01", None), (1, "2023-03-01", "2023-04-01")], {"on": "policy"}, "row 10"),
    ],
)
def test_doubtful_terms_are_pointed_out(rows, options, message):
    with pytest.warns(UserWarning, match=message):
        earn_exposure(terms_of(*rows), **DATES | options)


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        ((1, "2023-05-01", "2023-04-30"), {}, "'end', is before the start, 'start', in row 10"),
        ((1, None, "2023-04-30"), {}, r"'start' \(start=\) is empty in row 10"),
        ((1, "soon", "2023-04-30"), {}, "'start' must hold dates"),
        ((1, "2025-01-01", None), {}, "No row of policies has any cover by the valuation"),
        ((1, "2023-01-01", None), {"valuation": 2024}, "valuation= must be a date"),
        ((1, "2023-01-01", None), {"period": "week"}, "period must be one of"),
    ],
)
def test_impossible_terms_are_refused(row, options, message):
    with pytest.raises(ValueError, match=message):
        earn_exposure(terms_of(row), **DATES | options)


YEARLY = pd.DataFrame({"policy": ["007", "007", "008"], "year": [2023, 2024, 2024]})
CLAIMS = pd.DataFrame(
    [
        (7, "2023-12-31 23:59", "glass", 100),
        (7, "2024-01-01", "theft", 900),
        (8, "2024-12-31", "glass", 200),
        (9, "2024-05-01", "glass", 40),
        (8, "2023-05-01", "theft", 5),
    ],
    columns=["policy", "date", "cover", "paid"],
)
BY_YEAR = {"on": "policy", "date": "date", "during": "year"}


def test_claims_are_split_by_cover_and_what_is_left_out_is_named():
    with pytest.warns(UserWarning, match="cover (glass|theft): ") as said:
        book = join_claims(YEARLY, CLAIMS, amount="paid", cap=500, cover="cover", **BY_YEAR)
    assert book.iloc[:, 2:].to_dict("list") == {
        "claims_glass": [1, 0, 1],
        "cost_glass": [100, 0, 200],
        "excess_glass": [0, 0, 0],
        "claims_theft": [0, 1, 0],
        "cost_theft": [0, 500, 0],
        "excess_theft": [0, 400, 0],
    }
    stray, outside = (str(warning.message) for warning in said)
    assert "glass: The claims have no policy in 1 row (row 3), with a net amount of 40.00" in stray
    assert "theft: The date of loss is outside the policy's cover in row 4" in outside


def test_a_claim_that_two_rows_cover_counts_once():
    with pytest.warns(UserWarning, match="cover the date of 1 claim"):
        book = join_claims(YEARLY.iloc[[0, 1, 1, 2]], CLAIMS[:3], **BY_YEAR)
    assert book["claims"].tolist() == [1, 0, 1, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"during": None}, "Call earn_exposure first"),
        ({"date": None}, "during= needs date="),
        ({"during": "policy"}, "must hold years"),
        ({"on": {"policy": "paid"}}, "No claim has a policy that was in force"),
    ],
)
def test_dates_that_cannot_be_matched_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        join_claims(YEARLY, CLAIMS, **BY_YEAR | options)
