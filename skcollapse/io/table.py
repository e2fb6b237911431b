"""A book as it was given: every cell as written, under its own row numbers."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import pyarrow as pa

from skcollapse.inputs import Column, Frame, trim
from skcollapse.io.dates import ORDERS, parse_dates, possible_orders
from skcollapse.io.numbers import MARKS, ambiguous_cell, evident_mark, parse_flags, parse_numbers
from skcollapse.io.sheets import Cell, describe_uncalculated
from skcollapse.io.units import PERCENT, Measured, strip_unit
from skcollapse.utils import (
    BoolArray,
    FloatArray,
    FrameLike,
    IntArray,
    Value,
    preview,
    suggest,
    warn,
)

#: pandas saves an index that has no name as a column whose name starts so.
SAVED_INDEX = "__index_level_"


def name_key(name: object) -> str:
    """A header's name without its letter case and stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", trim(str(name))).casefold().split())


@dataclass(eq=False)
class RawTable:
    """The header and the rows of a file or a frame.

    Attributes
    ----------
    source : str
        What messages call it: a file's path, or an argument's name.
    header : list
        As given, so names may be empty or repeat, and a frame's need not be text.
    cells : pandas.DataFrame
        Columns by position. The index is a frame's own, or else a spreadsheet's row numbers.
    totals : pandas.DataFrame or None
        A last row of totals, which is no policy.
    delimiter : str or None
        That of a text file. Other files have typed cells.
    decimal : {".", ","} or None
        The decimal mark, if the user gave it.
    merged, uncalculated : list of Cell
        A sheet's cells that repeat a merged value, and its formulas without a result.
    positions : ndarray or None
        Where each row stands in the whole book, if these are only a batch or a sample of it.
    """

    source: str
    header: list[Any]
    cells: pd.DataFrame
    totals: pd.DataFrame | None = None
    delimiter: str | None = None
    decimal: str | None = None
    merged: list[Cell] = field(default_factory=list)
    uncalculated: list[Cell] = field(default_factory=list)
    positions: IntArray | None = None
    _columns: dict[int, Column] = field(default_factory=dict, repr=False)
    _measured: dict[int, Measured] = field(default_factory=dict, repr=False)
    _days: dict[int, FloatArray | None] = field(default_factory=dict, repr=False)
    _numbers: dict[int, FloatArray] = field(default_factory=dict, repr=False)

    @cached_property
    def names(self) -> list[str]:
        """The header without stray spaces. A saved index has no name."""
        names = (" ".join(trim(str(name)).split()) for name in self.header)
        return ["" if name.startswith(SAVED_INDEX) else name for name in names]

    def named_columns(self) -> list[str]:
        """The names that are not empty, with a warning if any is."""
        if "" in self.names:
            warn("Columns without a name are left out.")
        return [name for name in self.names if name]

    def find(self, name: str, argument: str) -> str:
        """The book's name for the column `name`, in any letter case. `argument` asks for it."""
        found = [own for own in self.names if own == name]
        found = found or [own for own in self.names if name_key(own) == name_key(name)]
        if len(found) > 1:
            raise ValueError(f"{self.source} has {len(found)} columns named {name!r}. Rename one.")
        if not found:
            advice = suggest(name, self.names) or f" Its columns are {preview(self.names)}."
            raise ValueError(
                f"{self.source} has no column {name!r}, which {argument} names.{advice}"
            )
        return found[0]

    def key(self, name: str) -> Any:
        """A column's name as its header has it, stray spaces and all."""
        return self.header[self.names.index(name)]

    def rename(self, name: str, new_name: str) -> None:
        """Know a column by another name. The header stays as it was written."""
        position = self.names.index(name)
        self.names[position] = new_name
        self._columns.pop(position, None)

    def values(self, name: str) -> np.ndarray:
        """Each row's cell, as `column` has it."""
        column = self.column(name)
        return np.array(column.values, dtype=object)[column.codes]

    def column(self, name: str) -> Column:
        """A column's distinct cells, trimmed. An empty one is missing."""
        if cells := self.in_column(name, self.uncalculated):
            raise ValueError(f"Column {name!r} of {describe_uncalculated(self.source, cells)}")
        return self._column(self.names.index(name))

    def refuse_empty(self, name: str, argument: str) -> None:
        """Insist on a value in every row of the column that `argument` names."""
        if (empty := self.column(name).codes < 0).any():
            raise ValueError(
                f"Column {name!r} ({argument}) is empty in {self.rows(empty)}. Fill it in."
            )

    def in_column(self, name: str, cells: list[Cell]) -> list[Cell]:
        """Those of a sheet's `cells` that lie in a column."""
        position = self.names.index(name)
        return [cell for cell in cells if cell[1] == position]

    def numbers(self, name: str) -> FloatArray:
        """The number in each of the column's `values`; NaN where there is none.

        A unit that all share is left off, and words such as yes and no are 1 and 0.
        """
        position = self.names.index(name)
        if position not in self._numbers:
            self._numbers[position] = self._parse_numbers(name)
        return self._numbers[position]

    def unit(self, name: str) -> str | None:
        """The currency or unit that a column's numbers are written with."""
        return self._without_unit(self.names.index(name)).unit

    def days(self, name: str) -> FloatArray | None:
        """The date in each of the column's `values`, in days; NaN where there is none.

        It is None if the book leaves open whether the day or the month comes first.
        """
        position = self.names.index(name)
        if position not in self._days:
            self._days[position] = self._parse_dates(self.column(name).values)
        return self._days[position]

    @cached_property
    def decimal_mark(self) -> str | None:
        """The mark that the user gave, or else the only one that the columns show."""
        if self.decimal:
            return self.decimal
        marks = {evident_mark(self._without_unit(i).cells) for i in self.cells} - {None}
        return marks.pop() if len(marks) == 1 else None

    def where(self, name: str, flags: Iterable[bool]) -> BoolArray:
        """The rows whose cell is flagged, given a flag for each of the column's `values`."""
        return np.fromiter(flags, dtype=bool)[self.column(name).codes]

    def rows(self, mask: BoolArray) -> str:
        """The flagged rows by their numbers: ``row 4``, or ``2 rows (4, 9)``."""
        rows = self.cells.index[mask].tolist()
        return f"row {rows[0]!r}" if len(rows) == 1 else f"{len(rows):,} rows ({preview(rows)})"

    def renumber(self, message: object) -> str:
        """A message of the library, with these rows' numbers for its positions."""

        def rows(found: re.Match[str]) -> str:
            numbers = self.cells.index[list(map(int, found[2].split(", ")))].tolist()
            return f"(row{found[1]} {preview(numbers)}"

        return re.sub(r"\(at position(s?) (\d+(?:, \d+)*)", rows, str(message))

    def _parse_dates(self, values: list[Value]) -> FloatArray | None:
        day_first, month_first = (parse_dates(values, order) for order in ORDERS)
        if not np.array_equal(np.isnan(day_first), np.isnan(month_first)):
            return min(day_first, month_first, key=lambda days: np.isnan(days).sum())
        if np.array_equal(day_first, month_first, equal_nan=True):
            return day_first
        # One program wrote the whole file, so its other columns of dates may tell.
        shown = {tuple(possible_orders(self._column(i).values)) for i in self.cells} - {(), ORDERS}
        return parse_dates(values, *shown.pop()) if len(shown) == 1 else None

    def _parse_numbers(self, name: str) -> FloatArray:
        if (flags := parse_flags(self.column(name).values)) is not None:
            return flags
        measured = self._without_unit(self.names.index(name))
        numbers = parse_numbers(measured.cells, self._mark_of(name, measured))
        if measured.unit == PERCENT:  # as the spreadsheet held it; 1.1 / 100 is not quite 0.011
            return np.array([float(Decimal(repr(x)) / 100) for x in numbers.tolist()])
        if measured.unit and not measured.is_money:
            warn(f"Column {name!r} is read as numbers, without their unit {measured.unit!r}.")
        return numbers

    def _mark_of(self, name: str, measured: Measured) -> str:
        """The decimal mark of a column's numbers."""
        cells = measured.cells
        if self.decimal or (cell := ambiguous_cell(cells)) is None:
            return self.decimal or evident_mark(cells) or "."
        if mark := self.decimal_mark or measured.mark_of_money(cell):
            return mark
        written = self.column(name).values[list(cells).index(cell)]
        row = self.cells.index[self.where(name, [v == cell for v in cells])][0]
        point, comma = (parse_numbers([cell], mark)[0] for mark in MARKS)
        raise ValueError(
            f"Column {name!r} has {written!r} in row {row}, which is ambiguous: pass "
            f"decimal='point' if it means {point:g}, or decimal='comma' if it means {comma:g}."
        )

    def _without_unit(self, position: int) -> Measured:
        if position not in self._measured:
            self._measured[position] = strip_unit(self._column(position).values)
        return self._measured[position]

    def _column(self, position: int) -> Column:
        if position not in self._columns:
            name = self.names[position]
            cells = self.cells[position]
            if cells.dtype == object:
                column = Column.from_array(name, cells.to_numpy())
            elif isinstance(cells.dtype, pd.ArrowDtype):
                column = Frame(pa.table({name: cells}))[name]
            else:
                column = Frame(cells.to_frame(name))[name]
            if column.kind != "numeric":
                trimmed = Column.from_values(name, map(_trim, column.values))
                column = Column(name, column.kind, trimmed.codes[column.codes], trimmed.uniques)
            self._columns[position] = column
        return self._columns[position]


def as_table(book: FrameLike | RawTable, source: str) -> RawTable:
    """A frame's cells, so that one code serves frames and files. Messages call it `source`."""
    if isinstance(book, RawTable):
        return book
    frame = nw.from_native(book, pass_through=True)
    if not isinstance(frame, nw.DataFrame):
        raise TypeError(f"{source} must be a dataframe in memory, not {type(book).__name__}.")
    if not len(frame):
        raise ValueError(f"{source} has no rows.")
    if frame.implementation.is_pandas():
        cells = frame.to_native()
    else:
        cells = frame.to_arrow().to_pandas(types_mapper=pd.ArrowDtype)
    return RawTable(source, list(cells), cells.set_axis(range(cells.shape[1]), axis=1))


def _trim(value: Value) -> Value:
    return (trim(value) or None) if isinstance(value, str) else value
