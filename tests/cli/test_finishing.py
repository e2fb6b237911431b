"""Rounding undoes none of the steering."""

import itertools

import numpy as np
import pandas as pd
import pytest

from skcollapse import Tariff
from skcollapse.cli import book as books
from skcollapse.cli.finishing import restore_direction
from skcollapse.inputs import Bands, Categories, Cross
from skcollapse.tariff import RatingTable
from tests.cli.outputs import fitted

pytestmark = pytest.mark.usefixtures("without_extras")

FIT = "fit book.csv --claims claims --exposure years --factors age --out out"


@pytest.fixture
def old():
    """Saved as old.json."""
    tables = {"age": ([25], [1.215, 1]), "fuel": {"diesel": 1.375, ("hybrid", "petrol"): 1}}
    tariff = Tariff.from_tables(tables, 0.1)
    tariff.to_json("old.json")
    return tariff


def test_a_fixed_table_is_not_rounded(run, book, old):
    run(f"{FIT} --fixed old.json --fixed-tables fuel --round 1")
    assert sorted(fitted().tables["fuel"]["relativity"]) == pytest.approx([1, 1.375])
    relativity = fitted().tables["age"]["relativity"]
    assert relativity.tolist() == relativity.round(1).tolist()
    assert fitted().predict(book) @ book.years == pytest.approx(book.claims.sum())
    assert "the fixed ones: fuel" in fitted().edits["note"][0]


@pytest.mark.parametrize("max_rows", [10_000, 1000])
def test_rounded_prices_keep_within_the_limit(run, book, old, monkeypatch, max_rows):
    book.to_parquet("book.csv")
    monkeypatch.setattr(books, "MAX_ROWS_IN_MEMORY", max_rows)
    result = run(f"{FIT} --prior old.json --max-change 8% --round 1")
    assert "Fitting again within" in result.err
    new_rate = fitted().predict(book)
    old_rate = old.predict(book)
    level = (new_rate @ book.years) / (old_rate @ book.years)
    move = new_rate / old_rate / level - 1
    assert 0.03 < np.abs(move).max() <= 0.08
    assert f"{level - 1:+.1%} overall" in result.out
    assert f"{move.min():+.1%} to {move.max():+.1%}" in result.out


def test_a_limit_that_no_rounded_tariff_keeps_is_refused(run, book, old):
    result = run(f"{FIT} --prior old.json --max-change 0.5% --round 1")
    assert result.status == 1
    assert "Round to more decimals" in result.last


def offsetting(direction):
    """At 30, the price of diesels is level: the two tables' steps cancel."""
    own = np.array([1.0, 1.14, 1.149])
    joint = np.array([1.0, 1.06, 1.0, 1.06 / 1.14])
    if direction < 0:
        own = np.array([1.0, 0.86, 0.851])
        joint = np.array([1.0, 0.94, 1.0, 0.94 / 0.86])
    levels = Cross((Bands("age", (30.0,)), Categories("fuel", ("petrol", "diesel"))))
    tables = [
        RatingTable(Bands("age", (30.0, 50.0)), range(3), weight=[3, 2, 1], relativity=own),
        RatingTable(levels, range(4), weight=[4, 3, 2, 1], relativity=joint),
    ]
    return Tariff(1, tables)


def least_step(tariff, direction):
    rows = itertools.product(["petrol", "diesel"], [20, 40, 60])
    prices = tariff.predict(pd.DataFrame(rows, columns=["fuel", "age"])).reshape(2, 3)
    return (direction * np.diff(prices)).min()


@pytest.mark.parametrize(("direction", "expected"), [(1, [1, 1.3, 1.3]), (-1, [1, 0.8, 0.8])])
def test_a_step_that_rounding_reverses_is_restored(direction, expected):
    exact = offsetting(direction)
    rounded = exact.round(1)
    assert least_step(exact, direction) > -1e-12
    assert least_step(rounded, direction) < -0.01
    restored = restore_direction(rounded, exact, "age", direction, 1, [])
    assert least_step(restored, direction) >= 0
    assert restored.tables["age"]["relativity"].tolist() == expected
    with pytest.raises(ValueError, match="interactions of column 'age' no longer keep"):
        restore_direction(rounded, exact, "age", direction, 1, ["age"])
