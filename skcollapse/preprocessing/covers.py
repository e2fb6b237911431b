"""Which policies have a cover."""

import numpy as np
import pandas as pd

from skcollapse.inputs import TRUTH_WORDS, Column, as_number
from skcollapse.io import RawTable, holds_numbers, read_numbers
from skcollapse.utils import BoolArray, Value, count_rows, preview, warn


def holds_cover(column: Column) -> BoolArray:
    """Whether each row's value is true, a word such as "yes", or a number above zero."""
    readings = np.array(list(map(_reading, column.values)), dtype=np.float64)[column.codes]
    if (stray := np.isnan(readings)).any():
        words = (column.values[code] for code in np.unique(column.codes[stray]))
        raise ValueError(
            f"Column {column.name!r} must say whether a cover is held, by true or false, yes or "
            f"no, or a number, but has {preview(words)} in {count_rows(stray)}."
        )
    if (missing := column.codes < 0).any():
        warn(
            f"Column {column.name!r} is missing in {count_rows(missing)}, which is read as not "
            "holding the cover."
        )
    return readings > 0


def read_held(table: RawTable, name: str) -> pd.Series:
    """A file's column for `holds_cover`, with its numbers read as the file spells them."""
    return pd.Series(
        read_numbers(table, name) if holds_numbers(table, name) else table.values(name)
    )


def _reading(value: Value) -> float | None:
    if isinstance(value, str):
        return TRUTH_WORDS.get(value.lower(), as_number(value))
    return value or 0
