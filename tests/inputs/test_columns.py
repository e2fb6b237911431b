"""The kind of a column, whichever dtype holds it."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from skcollapse import TreeBinner
from skcollapse.inputs import Bands, Categories, Frame, learn_levels

NUMBERS = [10, 2, None, 7]
FLAGS = [True, None, False, True]


def levels_and_codes(values):
    library = pl if isinstance(values, pl.Series) else pd
    frame = Frame(library.DataFrame({"a": values}))
    levels = learn_levels(frame["a"], np.ones(frame.n_rows), max_bins=10)
    return levels, levels.encode(frame).tolist()


@pytest.mark.parametrize(
    "values",
    [
        pd.Series([10, 2, pd.NA, 7], dtype=object),
        pd.Series([Decimal(10), np.float32(2), np.nan, Fraction(7)], dtype=object),
        pd.Series(NUMBERS, dtype="float16"),
        pd.Series(NUMBERS, dtype=np.longdouble),
        pd.Series(NUMBERS, dtype="UInt8"),
        pd.Series(NUMBERS, dtype=float).astype("Sparse[float]"),
        pd.Series(NUMBERS, dtype=pd.ArrowDtype(pa.decimal128(5, 2))),
        pd.Series(pa.array(NUMBERS, pa.float32()).cast(pa.float16()), dtype="halffloat[pyarrow]"),
        pl.Series(NUMBERS, dtype=pl.Int128),
        pl.Series(NUMBERS, dtype=pl.Decimal(5, 2)),
        pl.Series(NUMBERS, dtype=pl.Object),
    ],
    ids=lambda values: str(values.dtype),
)
def test_numbers_are_banded_in_any_dtype(values):
    expected = Bands("a", (5.0, 10.0), has_missing=True, points=(2, 7, 10))
    assert levels_and_codes(values) == (expected, [2, 0, 3, 1])


@pytest.mark.parametrize(
    "values",
    [
        pd.Series(FLAGS, dtype=object),
        pd.Series(FLAGS, dtype="boolean"),
        pd.Series(FLAGS, dtype="bool[pyarrow]"),
        pl.Series(FLAGS),
    ],
    ids=lambda values: str(values.dtype),
)
def test_false_comes_before_true(values):
    expected = Categories("a", (False, True), ordered=True, has_missing=True)
    assert levels_and_codes(values) == (expected, [1, 2, 0, 1])


@pytest.mark.parametrize(
    "values", [pd.Series([3, "x"]), pd.Series([True, 5]), pd.Categorical([3, 5]), ["3", "5"]]
)
def test_codes_and_mixed_values_have_no_order(values):
    assert not levels_and_codes(values)[0].ordered


@pytest.mark.parametrize(("direction", "n_groups"), [(1, 2), (-1, 1)])
def test_a_flag_takes_a_direction(direction, n_groups):
    X = pd.DataFrame({"flag": [True, False] * 500})
    y = np.random.default_rng(0).poisson(np.where(X["flag"], 2, 1))
    binner = TreeBinner(monotonic_cst={"flag": direction}).fit(X, y)
    assert binner.groupings_["flag"].n_groups == n_groups


@pytest.mark.parametrize("values", [pd.period_range("2024-01", periods=2), pd.interval_range(0, 2)])
def test_arrow_holds_periods_and_intervals_as_pandas_does(values):
    X = pd.DataFrame({"x": values})
    assert Frame(pa.table(X))["x"].values == Frame(X)["x"].values
