"""Claims reach their policies, become a response and weights, and are split for a test."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pytest

from skcollapse.preprocessing import hold_out, join_claims, read_experience, read_premium

POLICIES = pd.DataFrame({"policy": ["007", "008", "009"], "year": 2024}, index=[30, 10, 20])
CLAIMS = pd.DataFrame(
    {
        "number": [7, 7, 7, 9],
        "year": 2024,
        "claim": ["A", "A", "B", "C"],
        "paid": [600.0, 900.0, 200.0, 0.0],
        "back": [np.nan, 100, np.nan, np.nan],
    }
)
KEYS = {"policy": "number", "year": "year"}


@pytest.mark.filterwarnings("ignore:claims. Left out 1 claim")
@pytest.mark.parametrize(
    ("options", "added"),
    [
        ({}, {"claims": [3, 0, 1]}),
        ({"amount": "paid"}, {"claims": [3, 0, 1], "cost": [1700, 0, 0]}),
        ({"amount": "paid", "count_nil": False}, {"claims": [3, 0, 0], "cost": [1700, 0, 0]}),
        (
            {"amount": "paid", "recoveries": "back", "claim_id": "claim", "cap": 1000},
            {"claims": [2, 0, 1], "cost": [1200, 0, 0], "excess": [400, 0, 0]},
        ),
    ],
)
def test_claims_are_added_to_the_policies(options, added):
    joined = join_claims(POLICIES, CLAIMS, on=KEYS, **options)
    pd.testing.assert_frame_equal(joined, POLICIES.assign(**added), check_dtype=False)
    in_polars = join_claims(pl.from_pandas(POLICIES), pl.from_pandas(CLAIMS), on=KEYS, **options)
    assert in_polars.select(list(added)).to_dict(as_series=False) == added


def test_claims_without_a_policy_are_named_by_their_index():
    claims = CLAIMS.assign(number=[7, 5, 7, 9]).set_axis(list("abcd"))
    with pytest.warns(UserWarning, match=r"no policy in 1 row \(row 'b'\).* 900\.00"):
        assert join_claims(POLICIES, claims, on=KEYS, amount="paid")["cost"].sum() == 800


@pytest.mark.parametrize(
    ("policies", "options", "message"),
    [
        (POLICIES, {"on": "policy"}, "claims has no column 'policy', which on= names"),
        (POLICIES, {"on": "year"}, "repeat 'year' in 3 rows (rows 30, 10, 20)"),
        (POLICIES, {"on": KEYS, "cap": 5}, "need amount="),
        (POLICIES, {"on": KEYS, "amount": "back"}, "(amount=) is empty in 3 rows (0, 2, 3)"),
        (POLICIES.assign(claims=0), {"on": KEYS}, "already have 'claims'"),
    ],
)
def test_a_faulty_join_is_refused(policies, options, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        join_claims(policies, CLAIMS, **options)


@pytest.mark.parametrize(
    ("family", "y", "weight", "severity"),
    [
        ("poisson", [4, 1, 0, 0], [0.5, 1, 1, 0], [150, 0, np.nan, 75]),
        ("tweedie(1.5)", [600, 0, 0, 0], [0.5, 1, 1, 0], None),
        ("gamma", [150, 0, 0, 0], [2, 0, 0, 0], None),
    ],
)
def test_each_family_gets_its_response(family, y, weight, severity, recwarn):
    book = pd.DataFrame(
        {"t": [0.5, 1, 1, 0], "n": [2, 1, 0, 1], "paid": [200, 0, 70, 50], "above": [100, 0, 0, 9]}
    )
    read = read_experience(
        book, exposure="t", claims="n", cost="paid", excess="above", family=family
    )
    assert (read.y.tolist(), read.sample_weight.tolist(), read.loading) == (y, weight, 1.5)
    np.testing.assert_equal(read.severity, severity)
    assert read[book.n == 1].loading == 1.5
    assert [str(said.message).partition(":")[0] for said in recwarn] == [
        "Claims without exposure",
        "Cost without claims",
        "Claims without cost",
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cost": "paid"}, "Give claims="),
        ({"claims": "n", "family": "gamma"}, "need cost="),
        ({"claims": "n", "family": "binomial"}, "exceed the exposure in row 0"),
        ({"claims": "n", "cost": "paid", "cap": 5}, "several claims share a larger cost in row 0"),
        ({"claims": "m"}, "no column 'm', which claims= names"),
    ],
)
def test_an_impossible_experience_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        read_experience(pd.DataFrame({"n": [2, 0], "paid": [80, 0]}), **options)


def test_an_earned_premium_becomes_a_rate():
    book = pd.DataFrame({"t": [0.5, 0, 1], "n": [1, 0, 0], "earned": [100, 0, 300]})
    experience = read_experience(book, claims="n", exposure="t")
    rate = read_premium(book, experience, "earned", earned=True).rate
    np.testing.assert_equal(rate, [200, np.nan, 300])
    costs = read_experience(book[:1], claims="n", cost="earned", exposure="t", family="gamma")
    with pytest.raises(ValueError, match="a claim's cost, which an earned premium is not"):
        read_premium(book[:1], costs, "earned", earned=True)


def test_an_id_keeps_its_side_in_any_book():
    book = pd.DataFrame({"client": np.arange(3000) % 1000})
    held = hold_out(book, by_id="client", share=0.3)
    assert held.mean() == pytest.approx(0.3, abs=0.04)
    assert (held.reshape(3, -1) == held[:1000]).all()
    reversed_text = book.astype(str)[:500][::-1]
    assert (hold_out(reversed_text, by_id="client", share=0.3) == held[:500][::-1]).all()


def test_the_latest_periods_are_held_out_by_their_weight():
    book = pd.DataFrame({"start": pd.to_datetime(["2022-01-01", "2023-01-01", "2024-01-01"])})
    assert hold_out(book, by_period="start").tolist() == [False, False, True]
    assert hold_out(book, by_period="start", sample_weight=[80, 19, 1]).sum() == 2
    assert hold_out(book, by_period="start", start=pd.Timestamp("2022-06-30")).sum() == 2
    with pytest.raises(ValueError, match="must start after 2022-01-01"):
        hold_out(book, by_period="start", start=2022)
