"""A workbook's sheet, with what its values alone do not show.

calamine reads the values. It gives an error cell as empty, a formula that was never calculated as
empty or 0, and a date up to day 0 as a time of day. Each would pass for data, so the sheet's XML
is searched for them.
"""

import datetime
import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, TypeAlias
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from skcollapse.utils import preview

#: A row and a column, counted from 0.
Cell: TypeAlias = tuple[int, int]

_ODS_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_ODS_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"

# Most sheets have nothing to find, and a search of the bytes is far quicker than parsing them.
_XLSX_SUSPECT = re.compile(rb"[<:]f[ />]| t=[\"']e[\"']")
_ODS_SUSPECT = re.compile(rb"-spanned=|:formula=")

#: The built-in number formats that show a date, and what a custom format shows as it stands.
_BUILT_IN_DATES = (14, 15, 16, 17, 22)
_LITERAL = re.compile(r'"[^"]*"|\[[^]]*]|\\.')


@dataclass(eq=False)
class SheetCells:
    """The values of a sheet from its cell A1 on, in rows of one length.

    Attributes
    ----------
    name : str
    rows : list of list
    merged : list of (Cell, Cell)
        The first and last cell of each merged range.
    errors, uncalculated : list of Cell
        Cells with an error such as ``#N/A``, and formulas without a result. They are empty.
    """

    name: str
    rows: list[list[Any]]
    merged: list[tuple[Cell, Cell]]
    errors: list[Cell] = field(default_factory=list)
    uncalculated: list[Cell] = field(default_factory=list)

    def inspect(self, workbook: bytes) -> None:
        """Find what calamine misses, if the `workbook` is XML: .xlsx, .xlsm or .ods."""
        if not workbook.startswith(b"PK"):
            return
        with zipfile.ZipFile(io.BytesIO(workbook)) as archive:
            if "xl/workbook.xml" in archive.namelist():
                self._inspect_xlsx(archive)
            elif "content.xml" in archive.namelist():
                self._inspect_ods(archive.read("content.xml"))
        for cell in filter(self._holds, self.uncalculated):
            self.rows[cell[0]][cell[1]] = ""

    def unmerge(self, first_full_row: int) -> list[Cell]:
        """Repeat each merged value in the cells that it covers, and return those cells.

        Above `first_full_row` it is repeated only downwards, so that a title stays one cell. A row
        with no value of its own is part of the row above, and stays empty.
        """
        covered = []
        for (top, left), (bottom, right) in self.merged:
            if not self._holds((top, left)):
                continue
            for row in range(top, min(bottom + 1, len(self.rows))):
                cells = self.rows[row]
                if all(cell == "" for cell in cells):
                    continue
                last = right if row >= first_full_row else left
                for column in range(left, min(last + 1, len(cells))):
                    if (row, column) != (top, left):
                        cells[column] = self.rows[top][left]
                        covered.append((row, column))
        return covered

    def _holds(self, cell: Cell) -> bool:
        return cell[0] < len(self.rows) and cell[1] < len(self.rows[0])

    def _is_time(self, cell: Cell) -> bool:
        return self._holds(cell) and isinstance(self.rows[cell[0]][cell[1]], datetime.time)

    def _inspect_xlsx(self, archive: zipfile.ZipFile) -> None:
        workbook = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        xml = archive.read(_xlsx_part(archive, workbook, self.name))
        has_times = any(datetime.time in map(type, row) for row in self.rows)
        if not has_times and not _XLSX_SUSPECT.search(xml):
            return
        # A program that cannot calculate writes 0 for each result, and asks the reader to do it.
        asks_to_calculate = _has_setting(workbook, "fullCalcOnLoad", "1", "true")
        is_stale = asks_to_calculate or _has_setting(workbook, "calcOnSave", "0", "false")
        day_zero = datetime.datetime(1899, 12, 30)
        if _has_setting(workbook, "date1904", "1", "true"):
            day_zero = datetime.datetime(1904, 1, 1)
        date_styles = _date_styles(archive) if has_times else set()

        for (row, column), element in _xlsx_cells(xml):
            value = element.findtext("{*}v") or element.findtext("{*}is/{*}t") or ""
            if element.get("t") == "e":
                self.errors.append((row, column))
            elif element.find("{*}f") is not None and _is_placeholder(element, value, is_stale):
                self.uncalculated.append((row, column))
            elif _is_day(element, value, date_styles) and self._is_time((row, column)):
                self.rows[row][column] = day_zero + datetime.timedelta(days=float(value))

    def _inspect_ods(self, xml: bytes) -> None:
        if not _ODS_SUSPECT.search(xml):
            return
        for (row, column), element in _ods_cells(xml, self.name):
            height = _ods_count(element, "number-rows-spanned")
            width = _ods_count(element, "number-columns-spanned")
            if height * width > 1:
                self.merged.append(((row, column), (row + height - 1, column + width - 1)))
            has_result = len(element) > 0 or f"{_ODS_OFFICE}value-type" in element.attrib
            if f"{_ODS_TABLE}formula" in element.attrib and not has_result:
                self.uncalculated.append((row, column))


def cell_name(cell: Cell) -> str:
    """A cell as a spreadsheet names it.

    >>> cell_name((0, 0)), cell_name((9, 27))
    ('A1', 'AB10')
    """
    row, column = cell
    letters = ""
    while column >= 0:
        letters = chr(ord("A") + column % 26) + letters
        column = column // 26 - 1
    return f"{letters}{row + 1}"


def describe_uncalculated(path: str, cells: list[Cell]) -> str:
    """The message about formulas without a result."""
    return (
        f"{path} has formulas that were never calculated, in the cells "
        f"{preview(map(cell_name, cells))}. Recalculate it in a spreadsheet program, and save it."
    )


def _has_setting(workbook: Element, name: str, *values: str) -> bool:
    return any(element.get(name) in values for element in workbook)


def _date_styles(archive: zipfile.ZipFile) -> set[int]:
    """The numbers of the styles that show a date, and not a time alone."""
    if "xl/styles.xml" not in archive.namelist():
        return set()
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    shows_date = dict.fromkeys(_BUILT_IN_DATES, True)
    for form in styles.iterfind("{*}numFmts/{*}numFmt"):
        letters = _LITERAL.sub("", form.get("formatCode", "")).lower()
        shows_date[int(form.get("numFmtId", 0))] = "d" in letters or "y" in letters
    formats = (int(style.get("numFmtId", 0)) for style in styles.iterfind("{*}cellXfs/{*}xf"))
    return {number for number, form in enumerate(formats) if shows_date.get(form)}


def _is_day(cell: Element, value: str, date_styles: set[int]) -> bool:
    """Whether a cell's number cannot stand for a time of day alone."""
    is_number = value != "" and cell.get("t", "n") == "n"
    return is_number and (value.startswith("-") or int(cell.get("s", 0)) in date_styles)


def _is_placeholder(cell: Element, value: str, is_stale: bool) -> bool:
    """Whether a formula's `value` is no result. Empty text is one, as of ``IF(A1, "", 1)``."""
    if is_stale:
        return value in ("", "0")
    return value == "" and cell.get("t") not in ("str", "inlineStr")


def _xlsx_part(archive: zipfile.ZipFile, workbook: Element, name: str) -> str:
    """The archive's member that holds the sheet `name`."""
    sheet = next(s for s in workbook.iterfind("{*}sheets/{*}sheet") if s.get("name") == name)
    link_id = next(value for key, value in sheet.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == link_id)
    part = posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")
    return next((own for own in archive.namelist() if own.lower() == part.lower()), part)


def _xlsx_cells(xml: bytes) -> Iterator[tuple[Cell, Element]]:
    """Each cell and its place. A row or cell that does not give its place follows the last."""
    row = -1
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if not element.tag.endswith("}row"):
            continue
        row = int(element.get("r", row + 2)) - 1
        column = -1
        for cell in element.iterfind("{*}c"):
            column = _column_of(cell.attrib["r"]) if "r" in cell.attrib else column + 1
            yield (row, column), cell
        element.clear()


def _column_of(name: str) -> int:
    number = 0
    for letter in name.rstrip("0123456789").upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


def _ods_cells(xml: bytes, name: str) -> Iterator[tuple[Cell, Element]]:
    """Each cell of the sheet `name` and its place; of a run of equal cells, the first."""
    tables = ElementTree.fromstring(xml).iter(f"{_ODS_TABLE}table")
    table = next(table for table in tables if table.get(f"{_ODS_TABLE}name") == name)
    row = 0
    for element in table.iter(f"{_ODS_TABLE}table-row"):
        column = 0
        for cell in element:
            yield (row, column), cell
            column += _ods_count(cell, "number-columns-repeated")
        row += _ods_count(element, "number-rows-repeated")


def _ods_count(element: Element, attribute: str) -> int:
    return int(element.get(f"{_ODS_TABLE}{attribute}", 1))
