"""Finding the table in a text file, a workbook or a Parquet file, whatever the file's name."""

import csv
import io
import re
import sys
import zipfile
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from typing import Any

import pandas as pd

from skcollapse.inputs import DECLARED_DELIMITER, DELIMITERS, find_delimiter, plain, read_bytes
from skcollapse.io.code_pages import decode_book
from skcollapse.io.parquet import ParquetBook, is_parquet, unpack_parquet
from skcollapse.io.sheets import SheetCells, cell_name, describe_uncalculated
from skcollapse.io.table import RawTable, name_key
from skcollapse.utils import check_option, preview, require, suggest, warn

#: The header must be among this many first rows.
MAX_TITLE_ROWS = 50

DECIMAL_MARKS = {"point": ".", "comma": ",", None: None}

Rows = Sequence[Sequence[Any]]

_SAMPLE = 50_000
_TOTAL = re.compile(r"(grand |sub)?(totals?|totaal|totale|totalt|sum|summa|summe|gesamt):?")


def read_table(
    path: str,
    wanted: Collection[str],
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    max_rows: int | None = None,
) -> RawTable:
    """Read a book. The `wanted` columns show which sheet, delimiter and row hold its header.

    Of a Parquet book with more than `max_rows`, a sample of about that many is read.
    """
    check_option("decimal", decimal, tuple(DECIMAL_MARKS))
    if sheet is None and is_parquet(path):
        table = ParquetBook(path).read(max_rows)
    else:
        table = _read_file(path, set(map(name_key, wanted)), encoding, sheet)
    table.decimal = DECIMAL_MARKS[decimal]
    return table


def read_batches(
    path: str,
    wanted: Collection[str],
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Iterator[RawTable]:
    """A Parquet book in batches, or any other whole."""
    if sheet is None and is_parquet(path):
        for table in ParquetBook(path).batches():
            table.decimal = DECIMAL_MARKS[decimal]
            yield table
    else:
        yield read_table(path, wanted, decimal=decimal, encoding=encoding, sheet=sheet)


def _read_file(path: str, keys: set[str], encoding: str | None, sheet: str | None) -> RawTable:
    data = _unzip(read_bytes(path), path)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        table = _read_workbook(data, path, sheet, keys)
    elif sheet is not None:
        raise ValueError(f"{path} is not a workbook, so sheet= does not apply.")
    elif data.startswith(b"PAR1"):
        table = unpack_parquet(data, path)
    else:
        table = _read_text(decode_book(data, path, encoding), path, keys)
    if table.cells.empty:
        raise ValueError(f"{path} has a header, but no rows.")
    return table


def _unzip(data: bytes, path: str) -> bytes:
    """The one file in a zip archive. A workbook is an archive too, and stays as it is."""
    if not data.startswith(b"PK\x03\x04"):
        return data
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = [name for name in archive.namelist() if not re.search("^__MACOSX|/$", name)]
            if {"[Content_Types].xml", "mimetype"} & set(names):
                return data
            if len(names) != 1:
                raise ValueError(f"{path} holds {preview(names)}. Unpack the one with the book.")
            return archive.read(names[0])
    except (zipfile.BadZipFile, RuntimeError) as error:
        raise ValueError(f"{path} is a damaged or locked workbook or archive: {error}.") from error


def _read_workbook(data: bytes, path: str, name: str | None, keys: set[str]) -> RawTable:
    sheet = _choose_sheet(_read_sheets(data, path, name), path, keys)
    sheet.inspect(data)
    if sheet.errors:
        cells = preview(map(cell_name, sheet.errors))
        warn(f"{path} has errors such as #N/A in the cells {cells}. They count as empty.")
    sheet.unmerge(len(sheet.rows))  # a name that is merged downwards completes the header's row
    first_row = _header_position(sheet.rows, keys) + 1
    covered = sheet.unmerge(first_row)
    uncalculated = [cell for cell in sheet.uncalculated if cell[0] >= first_row]
    if uncalculated and not any(map(_filled, sheet.rows[first_row:])):
        raise ValueError(describe_uncalculated(path, uncalculated))

    table = _from_rows(path, sheet.rows, keys)
    totals_row = None if table.totals is None else table.totals.index[0] - 1
    table.merged = [cell for cell in covered if cell[0] >= first_row and cell[0] != totals_row]
    table.uncalculated = [cell for cell in uncalculated if cell[0] != totals_row]
    return table


def _read_sheets(data: bytes, path: str, wanted: str | None) -> list[SheetCells]:
    """The sheet named `wanted`, or else all."""
    calamine = require("python_calamine", extra="excel", purpose="Reading a workbook")
    sheets = []
    try:
        book = calamine.load_workbook(io.BytesIO(data))
        for name in book.sheet_names:
            if wanted is None or name_key(name) == name_key(wanted):
                sheet = book.get_sheet_by_name(name)
                rows = sheet.to_python(skip_empty_area=False)
                sheets.append(SheetCells(name, rows, sheet.merged_cell_ranges or []))
    except calamine.CalamineError as error:
        raise ValueError(f"{path} is a damaged or locked workbook: {error}.") from error
    if wanted is not None and not sheets:
        advice = suggest(wanted, book.sheet_names) or f" It has {preview(book.sheet_names)}."
        raise ValueError(f"{path} has no sheet {wanted!r}.{advice}")
    return sheets


def _choose_sheet(sheets: list[SheetCells], path: str, keys: set[str]) -> SheetCells:
    """The only sheet with any values, or else the only one with the wanted columns."""
    filled = [sheet for sheet in sheets if sheet.rows]
    if not filled:
        raise ValueError(f"{path} is empty.")
    if len(filled) == 1:
        return filled[0]
    fitting = [sheet for sheet in filled if _most_names(sheet.rows, keys) == len(keys)]
    if len(fitting) != 1:
        names = preview(sheet.name for sheet in filled)
        raise ValueError(f"{path} has the sheets {names}. Choose one with sheet=.")
    warn(f"Of the sheets of {path}, only {fitting[0].name!r} has the columns, so that one is read.")
    return fitting[0]


def _read_text(text: str, path: str, keys: set[str]) -> RawTable:
    if declared := DECLARED_DELIMITER.match(text):
        delimiter = declared[1]
        text = text[declared.end() :]
    else:
        sample = text[:_SAMPLE]
        marks = [find_delimiter(sample) or ",", *DELIMITERS]
        delimiter = max(marks, key=lambda mark: _most_names(_first_rows(sample, mark), keys))
    # A space belongs to the delimiter if the header has it throughout, or a quote follows it.
    first = _first_rows(text[:_SAMPLE], delimiter)
    names = first[_header_position(first, keys)][1:] if first else []
    spaced = all(name.startswith(" ") for name in names) or f'{delimiter} "' in text[:_SAMPLE]
    table = _from_rows(path, list(_split(text, path, delimiter, spaced)), keys)
    table.delimiter = delimiter
    return table


def _first_rows(sample: str, delimiter: str) -> Rows:
    reader = csv.reader(io.StringIO(sample, newline=""), delimiter=delimiter)
    return list(islice(reader, MAX_TITLE_ROWS))


def _split(text: str, path: str, delimiter: str, spaced: bool) -> Iterator[Sequence[str]]:
    # Spaces after a closing quote are harmless, but a quote left open would swallow rows.
    padded = re.search(rf'" +(?:{re.escape(delimiter)}|\r|\n|$)', text) is not None
    lines = io.StringIO(text, newline="")
    n_lines_read = 0
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=spaced, strict=not padded)
    try:
        for row in reader:
            n_lines_read = reader.line_num
            yield tuple(map(sys.intern, row))  # most cells repeat, and can share their memory
    except csv.Error as error:
        line = n_lines_read + 1
        raise ValueError(f"{path} has a stray quote on line {line}: {error}.") from error


def _most_names(rows: Rows, keys: set[str]) -> int:
    return max((len(keys & set(map(name_key, row))) for row in rows[:MAX_TITLE_ROWS]), default=0)


def _header_position(rows: Rows, keys: set[str]) -> int:
    """The row with the most wanted names, or else the first that is too wide for a title."""
    widths = [len(_filled(row)) for row in rows[:MAX_TITLE_ROWS]]
    merits = [(_most_names([rows[i]], keys), n > max(widths) / 2) for i, n in enumerate(widths)]
    return merits.index(max(merits))


def _from_rows(path: str, rows: Rows, keys: set[str]) -> RawTable:
    """The rows under the header, less empty ones and the repeated headers of joined files."""
    if not any(map(_filled, rows)):
        raise ValueError(f"{path} is empty.")
    position = _header_position(rows, keys)
    header = rows[position]
    width = len(header)
    body = {
        number: row
        for number, row in enumerate(rows[position + 1 :], position + 2)  # as a spreadsheet counts
        if row != header and any(str(cell).strip() for cell in row)
    }
    _check_widths(path, body, width)
    padded = [row if len(row) == width else [*row, *[""] * width][:width] for row in body.values()]
    cells = pd.DataFrame(padded, index=list(body), columns=range(width), dtype=object)
    names = [str(plain(name)) for name in header]
    while not names[-1].strip() and not _filled(cells[len(names) - 1]):  # a delimiter ends each row
        names.pop()
    cells = cells.iloc[:, : len(names)]
    if _ends_in_totals(cells):
        warn(f"Row {cells.index[-1]} holds totals, and is not taken for a policy.")
        return RawTable(path, names, cells.iloc[:-1], totals=cells.iloc[-1:])
    return RawTable(path, names, cells)


def _ends_in_totals(cells: pd.DataFrame) -> bool:
    """Whether the last row starts with a word such as "Total", which is no level of its column."""
    if len(cells) < 2:
        return False
    last_row = cells.iloc[-1].tolist()
    label = _filled(last_row)[0]
    column = cells[last_row.index(label)]
    return bool(_TOTAL.fullmatch(name_key(label))) and (column == label).sum() == 1


def _check_widths(path: str, body: dict[int, Sequence[Any]], width: int) -> None:
    uneven = {number: row for number, row in body.items() if len(row) != width}
    for number, row in uneven.items():
        if _filled(row[width:]):
            raise ValueError(
                f"Row {number} of {path} has {len(row)} cells, but the header has {width}. "
                "Put quotes around any cell that holds the delimiter."
            )
    short = [n for n, row in uneven.items() if len(row) < width]
    if short and len(short) < len(body):
        warn(f"Rows of {path} that end early are filled with empty cells: {preview(short)}.")


def _filled(row: Sequence[Any]) -> list[Any]:
    return [cell for cell in row if str(cell).strip()]
