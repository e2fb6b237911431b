"""The impact of a new tariff, worked by hand."""

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pytest
from numpy.testing import assert_allclose

from skcollapse.tariff import Tariff
from tests.tariff.samples import small_tariff

OLD = Tariff.from_tables({"age": ([25], [2, 1]), "fuel": {"d": 1.5, "p": 1}}, 100)
NEW = Tariff.from_tables({"age": ([21], [3, 1]), "zone": {1: 1, 2: 1.2}}, 110)
BOOK = pd.DataFrame(
    {"age": [19, 23, 40, 50], "fuel": list("ppdp"), "zone": [2, 1, 1, 1]}, index=list("abcd")
)
WEIGHT = [1, 2, 1, 6]
OLD_RATES = [200, 200, 150, 100]
NEW_RATES = [396, 110, 110, 110]


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas])
def test_current_premiums_are_the_old_prices(convert):
    book = convert(BOOK.assign(premium=OLD_RATES))
    expected = OLD.compare(NEW, book, WEIGHT)
    assert expected[["old_premium", "new_premium"]].sum().tolist() == [1350, 1386]
    for current in ("premium", book["premium"], OLD_RATES):
        pd.testing.assert_frame_equal(NEW.compare(current, book, WEIGHT), expected)


def test_a_premium_of_zero_needs_zero_weight():
    with pytest.raises(ValueError, match=r"not positive in 1 row \(at position 1\)"):
        NEW.compare([1, 0, 1, 1], BOOK)
    assert NEW.compare([1, 0, 1, 1], BOOK, [1, 0, 1, 1])["old_premium"].sum() == 3


def test_premiums_in_another_order_warn():
    with pytest.warns(UserWarning, match="same index in a different order"):
        NEW.compare(pd.Series(OLD_RATES, BOOK.index)[::-1], BOOK)


def test_segments():
    table = OLD.compare(NEW, BOOK, WEIGHT, by="fuel").set_index("fuel")
    assert_allclose(table.loc["p"], [3, 9, 0.9, 1200, 1276, 76 / 1200, -0.45, 0.98])
    both = OLD.compare(NEW, BOOK, WEIGHT, by=["zone", "fuel"])
    assert both[["zone", "fuel", "rows"]].to_numpy().tolist() == [
        [1, "d", 1],
        [1, "p", 2],
        [2, "p", 1],
    ]
    for labels in (["x", None, "x", None], pd.Series(["x", None, "x", None], index=BOOK.index)):
        table = OLD.compare(NEW, BOOK, by=labels)
        assert dict(zip(table["segment"], table["old_premium"], strict=True)) == {
            "x": 350,
            "missing": 300,
        }
    with pytest.raises(ValueError, match="no column 'Fuel', which by names"):
        OLD.compare(NEW, BOOK, by="Fuel")


def test_a_segment_of_many_numbers_is_banded():
    table = OLD.compare(OLD, pd.DataFrame({"age": np.arange(18, 90), "fuel": "p"}), by="age")
    assert 5 < len(table) <= 20
    assert table["age"][0].startswith("(-inf, ")
    assert table["rows"].sum() == 72


@pytest.mark.parametrize("new", [NEW, NEW.rebase({"age": 19, "zone": 2})])
def test_largest_moves_name_their_causes_whatever_the_base(new):
    moves = OLD.largest_moves(new, BOOK, WEIGHT, n=4)
    assert moves.index.tolist() == list("abcd")
    assert moves["cause"].tolist() == ["age", "age", "fuel", "overall"]
    factors = moves[["overall", "age", "fuel", "zone"]]
    assert_allclose(factors.loc["a"], [1.1, 1.5, 1, 1.2])
    assert_allclose(factors.prod(axis=1), np.divide(NEW_RATES, OLD_RATES))
    from_premiums = new.largest_moves(OLD_RATES, BOOK, [0, 1, 1, 1], n=1)
    assert from_premiums.to_dict("index") == {
        "b": pytest.approx({"old_rate": 200, "new_rate": 110, "change": -0.45})
    }


def test_tables_side_by_side():
    table = OLD.compare_tables(NEW).set_index(["table", "group"])
    assert table.loc["base_rate", "change"].item() == pytest.approx(0.1)
    assert table.loc["age"].index.tolist() == ["(-inf, 21)", "[21, 25)", "[25, inf)", "(unknown)"]
    assert_allclose(table.loc["age", "change"], [0.5, -0.5, 0, 0])
    assert table.loc[("fuel", "d"), ["status", "old", "new"]].tolist() == ["dropped", 1.5, 1]
    assert table.loc[("zone", "2"), ["status", "old", "new"]].tolist() == ["added", 1, 1.2]

    slopes = small_tariff().compare_tables(small_tariff().rebase({"years": 0}))
    assert_allclose(slopes["change"][slopes["table"] == "years"], [0, np.exp(-0.1) - 1])


@pytest.mark.parametrize("engine", ["pandas", "polars", "duckdb", "dataset"])
def test_a_book_is_read_by_its_columns_names_wherever_it_is_held(engine):
    X = pd.DataFrame({"make": ["Elm", "Oak", "Oak"], "w": [1, 0.5, 2], "a.b": ["x", "x", "y"]})
    X = X.assign(y=[1.0, 2, 0.5], shift=np.log([1, 2, 1]), today=[1.0, 3, 2])
    book = {
        "pandas": X,
        "polars": pl.from_pandas(X).lazy(),
        "duckdb": duckdb.from_df(X),
        "dataset": ds.dataset(pa.table(X)),
    }[engine]
    old = Tariff.from_tables({"make": {"Elm": 1, "Oak": 2}})
    new = old * Tariff.from_tables({"a.b": {"x": 1, "y": 3}})
    assert old.rebalance(book, 70, "w", "shift").base_rate == pytest.approx(10)
    assert old.select([]).rebalance(book, 6).base_rate == pytest.approx(2)
    assert old.reweight(book, "w").terms["make"].weight.tolist() == [1, 2.5]
    assert old.compare(new, book, "w", by="a.b")["new_premium"].tolist() == [2, 12]
    assert old.compare("today", book, "w")["old_premium"].sum() == 6.5
    assert old.largest_moves(new, book, n=1)["change"].tolist() == [2]
    assert old.refit(book, "y", "w").predict(X) == pytest.approx([1, 0.8, 0.8], rel=1e-4)
    if engine != "pandas":
        with pytest.raises(TypeError, match="sample_weight must be the name of one of its columns"):
            old.rebalance(book, 70, X["w"])
