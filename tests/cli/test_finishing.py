"""Rounding undoes none of the steering."""

import numpy as np
import pytest

from skcollapse import Tariff
from skcollapse.cli import book as books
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
