"""Writing a book again, cell for cell, with more columns."""

import codecs
import csv
import datetime
import gzip
import re
import shutil
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from skcollapse.inputs import plain
from skcollapse.io.table import RawTable
from skcollapse.utils import FloatArray, require, warn

#: Rows of the book, and the columns to add to them.
Batch = tuple[RawTable, Mapping[str, FloatArray]]
Writer = Callable[[Path, Iterable[Batch]], None]

#: What a sheet can hold.
MAX_SHEET_ROWS = 1_048_576
MAX_DIGITS = 15

#: Spreadsheets disagree on earlier moments, and round later ones beyond their last day.
FIRST_MOMENT = datetime.datetime(1900, 3, 1)
LAST_MOMENT = datetime.datetime(9999, 12, 31, 23, 59, 59)

# A spreadsheet may split a line at another delimiter than ours. ="01000" only keeps zeros.
_FORMULA = re.compile(
    r'(^|[,;\t\r\n])\s?([=\N{FULLWIDTH EQUALS SIGN}](?!"\w*"$).|[-+@].{0,40}[(|!])'
)
_WHOLE = re.compile(rf"0|-?[1-9]\d{{0,{MAX_DIGITS - 1}}}", re.ASCII)
_FRACTION = re.compile(r"-?(0|[1-9]\d*)\.\d+", re.ASCII)


def check_size(path: Path, n_rows: int) -> None:
    """Refuse more rows than the format of `path` holds."""
    if path.suffix.lower() == ".xlsx" and n_rows >= MAX_SHEET_ROWS:
        raise ValueError(f"A sheet cannot hold {n_rows:,} rows. Write .csv or .parquet.")


def choose_writer(path: Path) -> Writer:
    """The writer of the format that the suffix names."""
    name = path.name.lower()
    if text := re.search(r"\.(csv|tsv)(\.gz)?$", name):
        return partial(_write_text, tabs=text[1] == "tsv", compress=bool(text[2]))
    if name.endswith(".xlsx"):
        xlsxwriter = require("xlsxwriter", extra="excel", purpose="Writing a workbook")
        return partial(_write_workbook, xlsxwriter)
    if name.endswith(".parquet"):
        return _write_parquet
    raise ValueError(f"out= must end in .csv, .tsv, .csv.gz, .tsv.gz, .xlsx or .parquet: {path}")


def _write_text(path: Path, batches: Iterable[Batch], *, tabs: bool, compress: bool) -> None:
    draft = path.with_name(f"draft {path.name}")
    is_ascii = True
    with draft.open("w", encoding="utf-8", newline="") as file:
        for position, (table, added) in enumerate(batches):
            mark, delimiter = _punctuation(table, tabs)
            header = [*table.header, *added]
            columns = [list(map(_as_text, cells.tolist())) for cells in _columns(table)]
            _warn_of_formulas([header, *columns])
            is_ascii &= all("".join(cells).isascii() for cells in [header, *columns])
            for numbers in _added_columns(table, added):
                columns.append(["" if x is None else repr(x).replace(".", mark) for x in numbers])
            writer = csv.writer(file, delimiter=delimiter)
            if position == 0:
                writer.writerow(header)
            writer.writerows(zip(*columns, strict=True))
    opener: Any = gzip.open if compress else open
    with opener(path, "wb") as file, draft.open("rb") as text:
        # Excel needs the byte-order mark to read accents; without them it would only be in the way.
        file.write(b"" if is_ascii else codecs.BOM_UTF8)
        shutil.copyfileobj(text, file)


def _punctuation(table: RawTable, tabs: bool) -> tuple[str, str]:
    """Keep the book's decimal mark and delimiter, so that it opens where it was saved."""
    mark = table.decimal_mark if table.delimiter else None
    if mark is None:
        mark = "," if table.delimiter == ";" else "."
    if tabs:
        return mark, "\t"
    if table.delimiter and table.delimiter != "\t":
        return mark, table.delimiter
    return mark, "," if mark == "." else ";"


def _warn_of_formulas(columns: list[list[str]]) -> None:
    """Text files cannot mark a cell as text, and to change the cell would change the book."""
    distinct = (cell for cells in columns for cell in dict.fromkeys(cells))
    if formula := next(filter(_FORMULA.search, distinct), None):
        warn(
            f"The book has text such as {formula[:40]!r}, which a spreadsheet may run as a "
            "formula when it opens this file. For a spreadsheet, write .xlsx."
        )


def _write_workbook(xlsxwriter: Any, path: Path, batches: Iterable[Batch]) -> None:
    with xlsxwriter.Workbook(path, {"constant_memory": True, "tmpdir": path.parent}) as book:
        sheet = book.add_worksheet("Book")
        sheet.freeze_panes(1, 0)
        styles = {
            datetime.date: book.add_format({"num_format": "yyyy-mm-dd"}),
            datetime.datetime: book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"}),
            datetime.time: book.add_format({"num_format": "hh:mm:ss"}),
        }
        row = 0
        for table, added in batches:
            columns = [_typed(table, cells) for cells in _columns(table)]
            columns += _added_columns(table, added)
            check_size(path, max(row - 1, 0) + len(columns[0]))
            sheet.set_column(0, len(columns) - 1, 14)
            header = [] if row else [[*table.header, *added]]
            for cells in [*header, *zip(*columns, strict=True)]:
                for column, cell in enumerate(cells):
                    if _put(sheet, row, column, cell, styles):
                        raise ValueError(
                            f"Column {[*table.names, *added][column]!r} has a cell that a sheet "
                            "cannot hold. Write .csv or .parquet."
                        )
                row += 1


def _put(sheet: Any, row: int, column: int, cell: Any, styles: dict[Any, Any]) -> int:
    """Write a cell by its type, so that no text becomes a formula or a link. 0 is success."""
    if isinstance(cell, pd.Timestamp):
        cell = cell.to_pydatetime(warn=False)
    if type(cell) in styles and _fits_sheet(cell):
        return sheet.write_datetime(row, column, cell, styles[type(cell)])
    if isinstance(cell, bool):
        return sheet.write_boolean(row, column, cell)
    if isinstance(cell, int | float | Decimal) and abs(float(cell)) < 10**MAX_DIGITS:
        return sheet.write_number(row, column, float(cell))
    return sheet.write_string(row, column, text) if (text := _as_text(cell)) else 0


def _fits_sheet(moment: datetime.date | datetime.time) -> bool:
    """Whether a date or time is read back from a sheet as it was. Others are written as text."""
    if getattr(moment, "tzinfo", None) is not None:
        return False
    if isinstance(moment, datetime.datetime):
        return FIRST_MOMENT <= moment <= LAST_MOMENT
    return isinstance(moment, datetime.time) or moment >= FIRST_MOMENT.date()


def _write_parquet(path: Path, batches: Iterable[Batch]) -> None:
    with ExitStack() as stack:
        writer = None
        for table, added in batches:
            arrays = [_as_arrow(table, cells) for cells in _columns(table)]
            arrays += map(pa.array, _added_columns(table, added))
            rows = pa.Table.from_arrays(arrays, [*table.header, *added])
            writer = writer or stack.enter_context(pq.ParquetWriter(path, rows.schema))
            writer.write_table(rows)


def _as_arrow(table: RawTable, cells: pd.Series) -> Any:
    if isinstance(cells.dtype, pd.ArrowDtype):
        return pa.array(cells)
    values = [None if cell == "" else cell for cell in _typed(table, cells)]
    kinds = set(map(type, values)) - {type(None)}
    if kinds <= {int, float}:  # a sheet has whole numbers as floats
        return pa.array([plain(x) if x and abs(x) < 10**MAX_DIGITS else x for x in values])
    return pa.array(values if len(kinds) == 1 else [_as_text(x) or None for x in values])


def _columns(table: RawTable) -> list[pd.Series]:
    cells = table.cells if table.totals is None else pd.concat([table.cells, table.totals])
    return [cells[position] for position in cells]


def _added_columns(table: RawTable, added: Mapping[str, FloatArray]) -> list[list[float | None]]:
    beside_totals = [] if table.totals is None else [None]
    return [[*numbers.tolist(), *beside_totals] for numbers in added.values()]


def _typed(table: RawTable, cells: pd.Series) -> list[Any]:
    """A column of a text file becomes numbers only if each would be shown as it was written."""
    if table.delimiter is None:
        return cells.tolist()
    numbers: dict[str, float | None] = {"": None}
    for cell in set(cells) - {""}:
        if _WHOLE.fullmatch(cell):
            numbers[cell] = int(cell)
        elif _FRACTION.fullmatch(cell) and repr(float(cell)) == cell and table.decimal_mark == ".":
            numbers[cell] = float(cell)
        else:
            return cells.tolist()
    return [numbers[cell] for cell in cells]


def _as_text(cell: Any) -> str:
    if isinstance(cell, str | Decimal):
        return str(cell)
    return "" if (value := plain(cell)) is None else str(value)
