"""The committee's words for bands, flags, classes and interactions."""

import numpy as np
import pandas as pd
import pytest

from skcollapse.inputs import Categories, Column, learn_levels
from skcollapse.tariff import RatingTable, Tariff, Wording
from skcollapse.tariff.grid import combine
from tests.tariff.samples import dated_tariff, one_table, small_tariff


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([0, 1], ["0", "1"]),
        ([0, 1, np.nan], ["0", "1", "missing"]),
        ([0, 1, 2], ["under 1", "1", "2 and over"]),
        ([24, 25, 30], ["under 25", "25 to 29", "30 and over"]),
        ([18.5, 27.5, 33.5], ["under 20", "20 to under 30", "30 and over"]),
        (pd.cut([1, 25, 31], [0, 24, 30, 99]), ["up to 24", "25 to 30", "over 30"]),
        (pd.cut([0.1, 1, 3], [0, 0.5, 2, 9]), ["up to 0.5", "over 0.5 up to 2", "over 2"]),
        (["any other", "Zone 1", "a, b"], ['"a, b"', '"any other"', '"Zone 1"']),
    ],
)
def test_labels_before_and_after_a_file(values, expected, tmp_path):
    tariff = one_table(learn_levels(Column.from_values("x", values), np.ones(len(values)), 20))
    tariff.to_json(tmp_path / "t.json")
    assert Wording(tariff).labels("x") == expected
    assert Wording(Tariff.from_json(tmp_path / "t.json")).labels("x") == expected


def test_dates():
    assert Wording(dated_tariff()).labels("start") == [
        "before 2024-01-01",
        "2024-01-01 to 2024-06-30",
        "2024-07-01 and after",
        "missing",
    ]


def test_an_interaction_is_a_grid():
    wording = Wording(small_tariff())
    grid = wording.to_frame("age:size")
    assert grid.index.tolist() == ["under 30", "30 and over", "missing"]
    assert grid.columns.tolist() == ["S, M", "L", "any other"]
    assert grid.to_numpy().tolist() == [[1, 1.5, 1], [1, 1, 1], [1, 1, 1]]
    assert wording.labels("age:size")[1] == "under 30 × L"
    assert wording.labels("age")[0] == "under 25, missing"


def test_zones_are_named_by_rank_and_listed_once():
    areas = Categories("postcode", tuple(range(30)))
    crossed = combine([areas, Categories("fuel", ("diesel", "petrol"))])
    zone = np.arange(30) % 3
    tables = [
        RatingTable(crossed, np.outer(zone != 1, [1, 0]).ravel(), [2, 1], [1, 3]),
        RatingTable(areas, zone, [1, 2, 3], [1.5, 0.5, 1]),
        RatingTable(areas, np.arange(30) // 15, [1, 2], [1, 2]),
    ]
    tariff = Tariff(1, tables, metadata={"settings": {"area": "postcode"}})
    wording = Wording(tariff.override("postcode", 1, 9))
    assert wording.labels("postcode") == ["Zone 3", "Zone 1", "Zone 2"]
    assert wording.to_frame("postcode:fuel")["diesel"].to_dict() == {
        "Zone 1": 1,
        "Zone 2, Zone 3": 3,
        "any other": 1,
    }
    assert wording.members["postcode"].loc["16"].to_dict() == {
        "postcode": "Zone 1",
        "postcode (2)": "Zone B2",
    }
    assert Wording(Tariff(1, tables)).labels("postcode")[0] == "Class 3"
