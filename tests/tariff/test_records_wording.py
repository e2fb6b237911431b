"""The sentences for a tariff's edits and settings."""

import pandas as pd
import pytest

from skcollapse import TariffRegressor
from skcollapse.tariff import (
    Tariff,
    Wording,
    describe_estimator,
    word_edits,
    word_rate,
    word_settings,
)
from skcollapse.tariff.base import Edit
from tests.tariff.samples import SMALL_BOOK, dated_tariff, postcode_map, small_tariff


def sentences(tariff, *log):
    tariff._edits += log
    return [sentence for sentence, _ in word_edits(tariff, Wording(tariff))]


def test_each_edit_is_a_sentence():
    tariff = (
        small_tariff()
        .scale(1.044852778)
        .round(2)
        .override("age:size", (20, "L"), 1.4)
        .override_unknown("make", 1.25)
        .override_missing("age", 3)
        .rebase({"age": 70})
        .reweight(SMALL_BOOK.dropna(), note="2025")
        .drop("years")
    )
    assert sentences(tariff) == [
        "The base rate was multiplied by 1.04485, from 0.1 to 0.104485.",
        "The relativities were rounded to 2 decimals.",
        "In age:size, the relativity of “under 30 × L” was changed from 1.5 to 1.4.",
        "In make, the relativity of unknown values was changed from 1 to 1.25.",
        "In age, the relativity of missing values was changed from 2 to 3.",
        "The table age was rebased on “65 and over”, which took the base rate from 0.104485 to "
        "0.0835882. No price changed.",
        "The exposures were counted again. No price changed.",
        "The table years was removed.",
    ]


def test_a_number_is_missing_and_never_unknown():
    tariff = Tariff.from_tables({"age": ([25], [2, 1])}).override_unknown("age", 3)
    assert sentences(tariff) == [
        "In age, the relativity of missing values was changed from 1 to 3."
    ]


def test_a_rebalance_and_a_refit():
    X = pd.DataFrame({"a": ["x", "y"] * 2})
    tariff = Tariff.from_tables({"a": {"x": 1, "y": 3}}).rebalance(X, 12_370_118)
    assert sentences(tariff.refit(X, [1, 2, 3, 4], robust=True)) == [
        "The base rate was changed from 1 to 1,546,265, so that the book's total is 12,370,118.",
        "The relativities were estimated again by a GLM of the poisson family, with robust "
        "standard errors. The base rate went from 1,546,265 to 2.",
    ]


@pytest.mark.parametrize(
    ("tariff", "table", "detail", "words"),
    [
        (small_tariff, "age", "[25, 27)", "25 to 26"),
        (small_tariff, "age", "[25, 27.5), missing", "25 to under 27.5, missing"),
        (small_tariff, "age:size", '[30, 35) × "[1, 2)"', '30 to 34 × "[1, 2)"'),
        (dated_tariff, "start", "[2024-01-01, 2024-02-01)", "2024-01-01 to 2024-01-31"),
        (dated_tariff, "age", "(24, 26]", "25 to 26"),
        (small_tariff, "gone", "[25, 27)", "[25, 27)"),
    ],
)
def test_part_of_a_group_has_words_too(tariff, table, detail, words):
    assert sentences(tariff(), Edit("move", table, detail, 1, 2)) == [
        f"In {table}, “{words}” was moved from the relativity 1 to 2."
    ]


def test_a_class_is_called_by_its_name():
    tariff = postcode_map(200)[0].override("postcode", "00007", 3)
    name = Wording(tariff).members["postcode"].loc["00007", "postcode"]
    assert f"“{name}”" in sentences(tariff)[0]


def test_a_log_that_was_typed_by_hand_loses_nothing():
    log = [Edit("approved", "{age}", "by {0}"), Edit("scale", None, "factor=2", new=3)]
    assert sentences(small_tariff(), *log) == [
        "approved, table {age}, detail by {0}",
        "scale, detail factor=2, new 3",
    ]


def test_settings_are_sentences():
    model = TariffRegressor(
        monotonic_cst={"bonus": 1, "years": -1, "speed": 1},
        interactions=None,
        controls={"year": 2024},
        structure={"age": [21, 26]},
        prior=small_tariff(),
        max_change=0.1,
        verbose=1,
    )
    lines = dict(word_settings(Tariff(1, [], metadata=describe_estimator(model))))
    assert lines["Directions"] == (
        "The price may only rise with bonus and speed. The price may only fall with years."
    )
    assert lines["Interactions"] == "None was tried."
    assert lines["Controls"].endswith("prices year at 2024.")
    assert lines["Given groups"] == "The bands or groups of age were given."
    assert "more than 10%" in lines["Largest change"]
    assert not {"verbose", "Zoned column", "Zones"} & set(lines)


def test_every_setting_of_the_regressor_has_words_whatever_its_value():
    for value in ["{text}", 2, [["a", "b"], None], {"a": {"b": [1]}}]:
        settings = dict.fromkeys(TariffRegressor().get_params(), value)
        metadata = {"estimator": "TariffRegressor", "settings": settings}
        headings = [heading for heading, _ in word_settings(Tariff(1, [], metadata=metadata))]
        assert not set(headings) & set(settings)


def test_other_settings_keep_their_names():
    steps = [{"estimator": "Encoder", "settings": {"smoothing": 2.5, "drop": True, "x": None}}]
    metadata = {"steps": steps, "approved by": ["A", "B", "C"]}
    assert word_settings(Tariff(1, [], metadata=metadata))[:-1] == [
        ("Step 1: Method", "Encoder"),
        ("Step 1: smoothing", "2.5"),
        ("Step 1: drop", "yes"),
        ("approved by", "A, B and C"),
    ]


def test_what_the_rate_is_of():
    frequency = Tariff(1, [], metadata={"predicts": "claim frequency"})
    severity = Tariff(1, [], metadata={"predicts": "severity"})
    assert word_rate(frequency) == "claim frequency, in claims per unit of exposure"
    assert word_rate(severity * frequency).startswith("pure premium")
    assert word_rate(frequency * frequency) is None
    assert word_rate(Tariff(1, [], metadata={"settings": {"family": "poisson"}})) is None
