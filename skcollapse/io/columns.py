"""From a column's cells to the numbers or levels that a tariff takes."""

import re
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any, Protocol

import numpy as np
import pandas as pd

from skcollapse.inputs import MILLISECONDS_A_DAY, Bands, Categories, as_number, plain
from skcollapse.io.dates import possible_orders
from skcollapse.io.numbers import is_accounting_negative, is_missing, parse_numbers
from skcollapse.io.sheets import cell_name
from skcollapse.io.table import RawTable, name_key
from skcollapse.io.units import MAX_LEVELS_WITH_UNIT, unreadable_units
from skcollapse.utils import BoolArray, FloatArray, Value, preview, warn

#: Shorter cells with a letter, such as ``1O5``, are taken for mistyped numbers.
MIN_CODE_LENGTH = 4

_LETTERED = re.compile(r"[A-Z]*\d[A-Z\d]*")
_ZERO_LED = re.compile(r"0\d+")
_EXACT_DIGITS = 15
_DATE = re.compile(
    r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/. ])(\d\d?|[^\W\d]{3,9})\3(\d\d|\d{4}))([ T]\d.*)?"
)


class Rated(Protocol):
    """What reading needs of a `Tariff`."""

    @property
    def columns(self) -> list[str]: ...

    @property
    def rating_tables(self) -> Mapping[str, Any]: ...


def read_column(
    table: RawTable, name: str, *, nominal: bool = False, numeric: bool = False
) -> pd.Series:
    """A column as codes if it is `nominal`, in its order if `numeric`, or else as its cells say."""
    if nominal:
        return read_levels(table, name)
    if numeric and table.column(name).kind != "ordinal" and not holds_dates(table, name):
        return pd.Series(read_numbers(table, name))
    return _infer_column(table, name)


def _infer_column(table: RawTable, name: str) -> pd.Series:
    """A column of which the user has said nothing: its cells decide."""
    advice = " If it holds codes, name it in nominal=."
    if (column := table.column(name)).kind == "ordinal":
        return pd.Series(pd.Categorical.from_codes(column.codes, column.uniques, ordered=True))
    if holds_dates(table, name) and table.days(name) is not None:
        return read_dates(table, name)
    if look_like_dates(column.values):
        warn(f"Column {name!r} is read as labels. To band its dates, write them as 2024-01-31.")
    elif not holds_numbers(table, name):
        if examples := unreadable_units(column.values):
            raise ValueError(
                f"Column {name!r} has numbers with a unit that is not the same throughout, or "
                f"that changes their size: {preview(examples)}. Write plain numbers.{advice}"
            )
    elif (code := telltale_code(column.values)) is None:
        return pd.Series(read_numbers(table, name, advice))
    elif code.isdecimal():
        warn(
            f"Column {name!r} has leading zeros, as in {code!r}, so it is read as codes. If it "
            "holds numbers, name it in numeric=."
        )
    else:
        warn(f"Column {name!r} has letters among its digits, as in {code!r}, and is read as codes.")
    return read_levels(table, name)


def telltale_code(values: Sequence[Value]) -> str | None:
    """A cell which shows that a column of digits holds codes, if there is one."""
    return _zero_led_code(values) or _lettered_code(values)


def has_long_digits(values: Sequence[Value]) -> bool:
    """Whether a whole number has more digits than a float is sure to hold."""
    texts = (str(value) for value in values if isinstance(value, str | int))
    return any(len(text) > _EXACT_DIGITS and text.isdecimal() for text in texts)


def holds_numbers(table: RawTable, name: str) -> bool:
    """Whether most of a column's rows, or most of its distinct cells, are numbers."""
    column = table.column(name)
    if table.unit(name) and len(column.uniques) > MAX_LEVELS_WITH_UNIT:
        return True
    present = np.array([not is_missing(value) for value in column.values])
    numeric = _could_be_number(column.values)
    if all(map(is_accounting_negative, compress(column.values, numeric))):
        return False  # without an ordinary number beside them, (1) and 60- are labels
    n_rows = column.sum_by_value(np.ones(len(column.codes)))
    return bool(numeric.sum() > present.sum() / 2 or n_rows @ numeric > n_rows @ present / 2)


def holds_dates(table: RawTable, name: str) -> bool:
    """Whether all of a column's cells are dates, or missing."""
    return bool(possible_orders(table.column(name).values))


def look_like_dates(values: Sequence[Value]) -> bool:
    """Whether most of a column's `values` are dates in any usual form, such as 31.01.2024."""
    texts = [value for value in values if isinstance(value, str)]
    n_dates = sum(_DATE.fullmatch(text) is not None for text in texts)
    return n_dates > (len(values) - 1) / 2 or bool(possible_orders(values))


def read_dates(table: RawTable, name: str) -> pd.Series:
    """Each row's date, NaT where it is missing."""
    column = table.column(name)
    if (days := table.days(name)) is None:
        raise ValueError(
            f"Column {name!r} has dates such as {preview(column.values[:-1])}, and no day above 12 "
            "shows whether the day or the month comes first. Write them as 2024-01-31."
        )
    is_stray = [np.isnan(x) and not is_missing(v) for v, x in zip(column.values, days, strict=True)]
    if stray := list(compress(column.values, is_stray)):
        raise ValueError(
            f"Column {name!r} must hold dates such as 2024-01-31, but has {preview(stray)} in "
            f"{table.rows(table.where(name, is_stray))}."
        )
    moments = np.round(days * MILLISECONDS_A_DAY).astype("datetime64[ms]")
    return pd.Series(moments[column.codes])


def read_numbers(table: RawTable, name: str, advice: str = "") -> FloatArray:
    """Each row's number, NaN where it is missing. A word is an error that ends in `advice`."""
    column = table.column(name)
    if column.uniques.dtype.kind in "iuf" and np.isfinite(column.uniques).all():
        return column.amounts[column.codes]  # typed cells need no parsing
    numbers = table.numbers(name)
    words = [v for v, x in zip(column.values, numbers, strict=True) if v and np.isnan(x)]
    if stray := dict.fromkeys(word for word in words if not is_missing(word)):
        rows = table.rows(table.where(name, (value in stray for value in column.values)))
        raise ValueError(
            f"Column {name!r} must hold numbers, but has {preview(stray)} in {rows}.{advice}"
        )
    if words:
        rows = table.rows(table.where(name, (value in words for value in column.values)))
        warn(f"Column {name!r} has {preview(words)} in {rows}, which is read as a missing number.")
    # To some, 3- means three or more.
    if trailing := next((v for v in column.values if _has_trailing_sign(v)), None):
        warn(f"Column {name!r} has {trailing!r}, which is read as a negative number.{advice}")
    return numbers[column.codes]


def read_amounts(
    table: RawTable, name: str, argument: str, *, may_be_empty: bool = False, signed: bool = False
) -> FloatArray:
    """The column of sums that `argument` names. An empty cell, where there may be one, is zero."""
    name = table.find(name, argument)
    amounts = read_numbers(table, name)
    if merged := table.in_column(name, table.merged):
        raise ValueError(
            f"Column {name!r} ({argument}) has merged cells at {preview(map(cell_name, merged))}, "
            "whose amount may be each row's or their sum. Give each row its own."
        )
    if not may_be_empty and (rows := np.isnan(amounts)).any():
        raise ValueError(
            f"Column {name!r} ({argument}) is empty in {table.rows(rows)}. Fill it in."
        )
    if not signed and (rows := amounts < 0).any():
        raise ValueError(
            f"Column {name!r} ({argument}) is negative in {table.rows(rows)}. Net each correction "
            "against the row that it corrects."
        )
    return np.nan_to_num(amounts)


def read_levels(table: RawTable, name: str) -> pd.Series:
    """Each row's level. Whole-number codes become numbers, to be the same in every format."""
    column = table.column(name)
    present = column.values[:-1]
    if _could_be_number(present).all() and not any(map(_loses_digits, present)):
        numbers = table.numbers(name)
        if (numbers[:-1] % 1 == 0).all() or len(set(numbers[:-1])) == len(present):
            return _by_row(table, name, list(map(plain, numbers)))
    labels = list(map(str, present))
    if alike := next((found for found in _by_spelling(labels).values() if len(found) > 1), None):
        warn(f"Column {name!r} has {preview(alike)}, which are taken for different levels.")
    return _by_row(table, name, [*labels, None])


def read_as_in(tariff: Rated, table: RawTable, column: str) -> pd.Series:
    """A column as the tariff reads it: as levels, as dates, or else as numbers."""
    name = table.find(column, "the tariff")
    known: list[Value] = []
    for rating_table in tariff.rating_tables.values():
        for factor in rating_table.factors:
            if factor.name == column and isinstance(factor, Categories):
                known += factor.values
            elif factor.name == column and isinstance(factor, Bands) and factor.holds == "dates":
                return read_dates(table, name)
    if known:
        return read_known_levels(table, name, known)
    return pd.Series(read_numbers(table, name))


def read_like(sample: pd.Series, table: RawTable, name: str) -> pd.Series:
    """A batch's column, of the kind that a `sample` of the book's rows was found to be."""
    if pd.api.types.is_datetime64_dtype(sample):
        return read_dates(table, name)
    if pd.api.types.is_float_dtype(sample):
        return pd.Series(read_numbers(table, name))
    if isinstance(sample.dtype, pd.CategoricalDtype):
        return _infer_column(table, name)
    if isinstance(next((level for level in sample if level is not None), None), str):
        column = table.column(name)
        labels = pd.Categorical([*map(str, column.values[:-1]), None])
        return pd.Series(labels[column.codes])
    return read_known_levels(table, name, [])


def read_known_levels(table: RawTable, name: str, known: Sequence[Value]) -> pd.Series:
    """Each row's level, in the form of the `known` levels of a tariff."""
    if any(isinstance(level, str) for level in known):
        return _read_text_levels(table, name, known)
    levels = []
    for cell, number in zip(table.column(name).values, table.numbers(name), strict=True):
        is_word = np.isnan(number) and not is_missing(cell)
        levels.append(cell if is_word or has_long_digits([cell]) else plain(number))
    return _by_row(table, name, levels)


def _read_text_levels(table: RawTable, name: str, known: Sequence[Value]) -> pd.Series:
    """A cell that is no level may be one in another letter case, or without its leading zeros."""
    values = table.column(name).values
    labels = set(known)
    spellings = _by_spelling(known)
    has_zeros = any(map(_loses_digits, values))
    read_as: dict[Value, Value] = {}
    for cell in (v for v in values if isinstance(v, str) and v not in labels):
        if len(alike := spellings.get(_spelling(cell), [])) == 1:
            read_as[cell] = alike[0]
        elif cell.isdecimal() and not has_zeros:  # as a number, 1000 finds "01000"
            read_as[cell] = int(cell)
    respelled = [v for v, level in read_as.items() if level in labels and level != as_number(v)]
    if respelled:
        levels = [read_as[cell] for cell in respelled]
        warn(f"In column {name!r}, {preview(respelled)} is read as the level {preview(levels)}.")
    return _by_row(table, name, [read_as.get(value, value) for value in values])


def _by_row(table: RawTable, name: str, levels: Sequence[Value]) -> pd.Series:
    return pd.Series(np.array(levels, dtype=object)[table.column(name).codes], dtype=object)


def _could_be_number(values: Sequence[Value]) -> BoolArray:
    """Whether each cell is a number under either decimal mark."""
    is_number = np.isfinite(parse_numbers(values, "."))
    others = list(compress(values, ~is_number))
    is_number[~is_number] = np.isfinite(parse_numbers(others, ","))
    return is_number & np.array([not isinstance(v, bool) for v in values], dtype=bool)


def _loses_digits(value: Value) -> bool:
    """Whether a code would be another one as a number: 01000, 1E5, (1), or a very long one."""
    if is_accounting_negative(value):
        return True
    return has_long_digits([value]) or re.fullmatch(r"0\d+|\d+[eE]\d+", str(value)) is not None


def _zero_led_code(values: Sequence[Value]) -> str | None:
    """A cell with leading zeros, unless shorter or fractional numbers show them to be padding."""
    code = next((v for v in values if isinstance(v, str) and _ZERO_LED.fullmatch(v)), None)
    if code is None:
        return None
    numbers = map(str, compress(values, _could_be_number(values)))
    return code if all(text.isdecimal() and len(text) > 1 for text in numbers) else None


def _lettered_code(values: Sequence[Value]) -> str | None:
    """A cell such as ``2A004`` among digits of the same length. A single one may be a slip."""
    cells = [str(value) for value in values if not is_missing(value)]
    lettered = [cell for cell in cells if not cell.isdecimal()]
    lengths = set(map(len, cells))
    if len(lettered) < 2 or len(lengths) > 1 or min(lengths) < MIN_CODE_LENGTH:
        return None
    return lettered[0] if all(map(_LETTERED.fullmatch, lettered)) else None


def _has_trailing_sign(value: Value) -> bool:
    return is_accounting_negative(value) and str(value).endswith("-")


def _by_spelling(levels: Sequence[Value]) -> dict[str, list[Value]]:
    spellings: dict[str, list[Value]] = {}
    for level in dict.fromkeys(levels):
        spellings.setdefault(_spelling(level), []).append(level)
    return spellings


def _spelling(level: Value) -> str:
    return name_key(level).rstrip(".")
