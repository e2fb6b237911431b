"""From a column's cells to the numbers or levels that a tariff takes."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from skcollapse.cli.numbers import MARKS, is_missing, parse_numbers
from skcollapse.cli.table import Table
from skcollapse.core.messages import preview, warn
from skcollapse.core.typing import BoolArray, FloatArray, Value
from skcollapse.core.values import plain

#: With more values than this, ``55 kW`` is a measurement. With fewer, ``2 doors`` is a level.
MAX_LEVELS_WITH_UNIT = 10

_ZERO_LED = re.compile(r"0\d+")
_WITH_UNIT = re.compile(r"([$€£¥]|[A-Z]{3} )? ?-?\d[\d.,' ]*?\s?([^\W\d]+|[%$€£¥])?")
_EXACT_DIGITS = 15


def read_factor(table: Table, name: str) -> pd.Series:
    """A column of which the user has said nothing: its cells decide."""
    advice = " If it holds codes, name it in --nominal."
    if table.column(name).kind == "ordinal":
        return table.cells[table.names.index(name)].reset_index(drop=True)
    if not holds_numbers(table, name):
        _refuse_units(table, name, advice)
    elif (code := _zero_led_code(table.column(name).values)) is None:
        return pd.Series(read_numbers(table, name, advice))
    else:
        warn(
            f"Column {name!r} has leading zeros, as in {code!r}, so it is read as codes. If it "
            "holds numbers, name it in --numeric."
        )
    return read_levels(table, name)


def holds_numbers(table: Table, name: str) -> bool:
    """Whether most of a column's rows, or most of its distinct cells, are numbers."""
    column = table.column(name)
    present = np.array([not is_missing(value) for value in column.values])
    numeric = _could_be_number(column.values)
    n_rows = column.sum_by_value(np.ones(len(column.codes)))
    return bool(numeric.sum() > present.sum() / 2 or n_rows @ numeric > n_rows @ present / 2)


def read_numbers(table: Table, name: str, advice: str = "") -> FloatArray:
    """Each row's number, NaN where it is missing. A word is an error that ends in `advice`."""
    column, numbers = table.column(name), table.numbers(name)
    words = [v for v, x in zip(column.values, numbers, strict=True) if v and np.isnan(x)]
    if stray := dict.fromkeys(word for word in words if not is_missing(word)):
        rows = table.rows(table.where(name, (value in stray for value in column.values)))
        raise ValueError(
            f"Column {name!r} must hold numbers, but has {preview(stray)} in {rows}.{advice}"
        )
    if words:
        rows = table.rows(table.where(name, (value in words for value in column.values)))
        warn(f"Column {name!r} has {preview(words)} in {rows}, which is read as a missing number.")
    return numbers[column.codes]


def read_levels(table: Table, name: str) -> pd.Series:
    """Each row's level. Whole-number codes become numbers, to be the same in every format."""
    column = table.column(name)
    present = column.values[:-1]
    if _could_be_number(present).all() and not any(map(_loses_digits, present)):
        numbers = table.numbers(name)
        if (numbers[:-1] % 1 == 0).all() or len(set(numbers[:-1])) == len(present):
            return _by_row(table, name, list(map(plain, numbers)))
    _warn_of_spellings(name, present)
    return _by_row(table, name, [*map(str, present), None])


def read_known_levels(table: Table, name: str, known: Sequence[Value]) -> pd.Series:
    """Each row's level, in the form of the `known` levels of a tariff."""
    values, labels = table.column(name).values, set(known)
    if not any(isinstance(level, str) for level in known):
        pairs = zip(values, table.numbers(name), strict=True)
        levels = [v if np.isnan(x) and not is_missing(v) else plain(x) for v, x in pairs]
    elif any(map(_loses_digits, values)):
        levels = values
    else:  # a spreadsheet may have dropped the zeros, and as a number 1000 finds "01000"
        levels = [int(v) if _is_digits(v) and v not in labels else v for v in values]  # type: ignore[arg-type]
    return _by_row(table, name, levels)


def _by_row(table: Table, name: str, levels: Sequence[Value]) -> pd.Series:
    return pd.Series(np.array(levels, dtype=object)[table.column(name).codes], dtype=object)


def _could_be_number(values: Sequence[Value]) -> BoolArray:
    numbers = np.fmax(*(parse_numbers(values, mark) for mark in MARKS))
    return np.isfinite(numbers) & np.array([not isinstance(v, bool) for v in values], dtype=bool)


def _is_digits(value: Value) -> bool:
    return isinstance(value, str) and value.isdecimal()


def _loses_digits(value: Value) -> bool:
    """Whether a code would be another one as a number: 01000, 1E5, or a very long one."""
    text = str(value)
    is_long = text.isdecimal() and len(text) > _EXACT_DIGITS
    return is_long or re.fullmatch(r"0\d+|\d+[eE]\d+", text) is not None


def _zero_led_code(values: Sequence[Value]) -> str | None:
    """A cell with leading zeros, unless shorter or fractional numbers show them to be padding."""
    code = next((v for v in values if isinstance(v, str) and _ZERO_LED.fullmatch(v)), None)
    numbers = [str(v) for v, ok in zip(values, _could_be_number(values), strict=True) if ok]
    if code is None or any(not text.isdecimal() or len(text) == 1 for text in numbers):
        return None
    return code


def _refuse_units(table: Table, name: str, advice: str) -> None:
    values = table.column(name).values
    found = [match for value in values if (match := _WITH_UNIT.fullmatch(str(value)))]
    units = Counter(match.groups() for match in found)
    if max(units.values(), default=0) > max(MAX_LEVELS_WITH_UNIT, len(values) / 2):
        raise ValueError(
            f"Column {name!r} has numbers with a unit, such as {found[0][0]!r}. Remove the "
            f"unit.{advice}"
        )


def _warn_of_spellings(name: str, levels: Sequence[Value]) -> None:
    spellings: dict[str, list[Value]] = {}
    for level in levels:
        key = unicodedata.normalize("NFKC", str(level)).casefold().rstrip(".")
        spellings.setdefault(" ".join(key.split()), []).append(str(level))
    if alike := next((found for found in spellings.values() if len(set(found)) > 1), None):
        warn(f"Column {name!r} has {preview(alike)}, which are taken for different levels.")
