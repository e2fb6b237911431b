"""A book as its file has it: every cell as written, under the file's own row numbers."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa

from skcollapse.cli.numbers import MARKS, ambiguous_cell, evident_mark, parse_numbers
from skcollapse.cli.sheets import Cell, describe_uncalculated
from skcollapse.inputs import Column, Frame, trim
from skcollapse.utils import BoolArray, FloatArray, Value, preview, suggest


def name_key(name: object) -> str:
    """A header's name without its letter case and stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", trim(str(name))).casefold().split())


def split_names(lists: Iterable[str]) -> list[str]:
    """The names in comma-separated `lists`."""
    return [name.strip() for text in lists for name in text.split(",") if name.strip()]


@dataclass(eq=False)
class FileTable:
    """The header and the rows of a file.

    Attributes
    ----------
    path : str
    header : list of str
        As written, so names may be empty or repeat.
    cells : pandas.DataFrame
        Columns by position; the index has the row numbers that a spreadsheet would show.
    totals : pandas.DataFrame or None
        A last row of totals, which is no policy.
    delimiter : str or None
        That of a text file. Other files have typed cells.
    decimal : {".", ","} or None
        The decimal mark, if the user gave it.
    merged, uncalculated : list of Cell
        A sheet's cells that repeat a merged value, and its formulas without a result.
    """

    path: str
    header: list[str]
    cells: pd.DataFrame
    totals: pd.DataFrame | None = None
    delimiter: str | None = None
    decimal: str | None = None
    merged: list[Cell] = field(default_factory=list)
    uncalculated: list[Cell] = field(default_factory=list)
    _columns: dict[int, Column] = field(default_factory=dict, repr=False)
    _numbers: dict[int, FloatArray] = field(default_factory=dict, repr=False)

    @cached_property
    def names(self) -> list[str]:
        """The header without stray spaces."""
        return [" ".join(trim(name).split()) for name in self.header]

    def find(self, name: str, source: str) -> str:
        """The file's name for the column `name`, in any letter case. `source` asks for it."""
        found = [own for own in self.names if own == name]
        found = found or [own for own in self.names if name_key(own) == name_key(name)]
        if len(found) > 1:
            raise ValueError(f"{self.path} has {len(found)} columns named {name!r}. Rename one.")
        if not found:
            advice = suggest(name, self.names) or f" Its columns are {preview(self.names)}."
            raise ValueError(f"{self.path} has no column {name!r}, which {source} names.{advice}")
        return found[0]

    def find_all(self, lists: Iterable[str], source: str) -> list[str]:
        """The columns in comma-separated `lists`. A whole name may hold commas too."""
        keys = set(map(name_key, self.names))
        names = []
        for text in lists:
            names += [text] if text.strip() and name_key(text) in keys else split_names([text])
        return list(dict.fromkeys(self.find(name.strip(), source) for name in names))

    def find_with_value(self, text: str, source: str) -> tuple[str, str | None]:
        """The column and the value in ``COL=VALUE``, or in a bare ``COL``."""
        if "=" not in text or name_key(text) in map(name_key, self.names):
            return self.find(text.strip(), source), None
        name, _, value = text.partition("=")
        return self.find(name.strip(), source), value.strip()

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
            raise ValueError(f"Column {name!r} of {describe_uncalculated(self.path, cells)}")
        return self._column(self.names.index(name))

    def refuse_empty(self, name: str, flag: str) -> None:
        """Insist on a value in every row of the column that `flag` names."""
        if (empty := self.column(name).codes < 0).any():
            raise ValueError(
                f"Column {name!r} ({flag}) is empty in {self.rows(empty)}. Fill it in."
            )

    def in_column(self, name: str, cells: list[Cell]) -> list[Cell]:
        """Those of a sheet's `cells` that lie in a column."""
        position = self.names.index(name)
        return [cell for cell in cells if cell[1] == position]

    def numbers(self, name: str) -> FloatArray:
        """The number in each of the column's `values`; NaN where there is none."""
        position = self.names.index(name)
        if position not in self._numbers:
            self._numbers[position] = self._parse_numbers(name)
        return self._numbers[position]

    @cached_property
    def decimal_mark(self) -> str | None:
        """The mark that the user gave, or else the only one that the columns show."""
        if self.decimal:
            return self.decimal
        marks = {evident_mark(self._column(i).values) for i in self.cells} - {None}
        return marks.pop() if len(marks) == 1 else None

    def where(self, name: str, flags: Iterable[bool]) -> BoolArray:
        """The rows whose cell is flagged, given a flag for each of the column's `values`."""
        return np.fromiter(flags, dtype=bool)[self.column(name).codes]

    def rows(self, mask: BoolArray) -> str:
        """The flagged rows as the file numbers them: ``row 4``, or ``2 rows (4, 9)``."""
        rows = self.cells.index[mask].tolist()
        return f"row {rows[0]}" if len(rows) == 1 else f"{len(rows):,} rows ({preview(rows)})"

    def renumber(self, message: object) -> str:
        """A message of the library, with the file's row numbers for its positions."""

        def rows(found: re.Match[str]) -> str:
            numbers = self.cells.index[list(map(int, found[2].split(", ")))].tolist()
            return f"(row{found[1]} {preview(numbers)}"

        return re.sub(r"\(at position(s?) (\d+(?:, \d+)*)", rows, str(message))

    def _parse_numbers(self, name: str) -> FloatArray:
        values = self.column(name).values
        if self.decimal or (cell := ambiguous_cell(values)) is None:
            return parse_numbers(values, self.decimal or evident_mark(values) or ".")
        if self.decimal_mark is None:
            row = self.cells.index[self.where(name, [v == cell for v in values])][0]
            point, comma = (parse_numbers([cell], mark)[0] for mark in MARKS)
            raise ValueError(
                f"Column {name!r} has {cell!r} in row {row}, which is ambiguous: pass --decimal "
                f"point if it means {point:g}, or --decimal comma if it means {comma:g}."
            )
        return parse_numbers(values, self.decimal_mark)

    def _column(self, position: int) -> Column:
        if position not in self._columns:
            name = self.names[position]
            cells = self.cells[position]
            if cells.dtype == object:
                column = Column.from_array(name, cells.to_numpy())
            else:
                column = Frame(pa.table({name: cells}))[name]
            if column.kind != "numeric":
                trimmed = Column.from_values(name, map(_trim, column.values))
                column = Column(name, column.kind, trimmed.codes[column.codes], trimmed.uniques)
            self._columns[position] = column
        return self._columns[position]


def _trim(value: Value) -> Value:
    return (trim(value) or None) if isinstance(value, str) else value
