"""A worksheet on which text stays text, and the workbook's styles."""

import math
import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

#: Excel's limits.
MAX_ROWS = 1_048_576
MAX_TEXT = 32_767
MAX_NAME = 31

#: What Excel or XML does not allow in a sheet's name.
_FORBIDDEN = re.compile(r"[\[\]*?/\\'\x00-\x1f\x7f-\x9f\ufffe\uffff]")

#: Every system has Arial or a font of the same widths, so pages break alike everywhere.
FONT = {"font_name": "Arial", "font_size": 10}

#: What an A4 page holds at full size: characters across, and lines down. A sheet that is wider
#: is printed in smaller type.
PAGE_WIDTH = 92
PAGE_LINES = 54

#: A spreadsheet's number for the first day of 1970, and for the first of March 1900.
_EPOCH_SERIAL = 25_569
_MARCH_1900 = 61

_A4 = 9
_MARGIN_INCHES = 0.55
_LINE_POINTS = 13.5
_MAX_LINES = 30

_INPUT = {"bg_color": "#FFF8DC", "border": 1, "border_color": "#BBBBBB", "align": "right"}
_HEADER = {"bold": True, "bg_color": "#1F3B57", "font_color": "#FFFFFF"}
_STYLES: dict[str, dict[str, Any]] = {
    "title": {"bold": True, "font_size": 15, "font_color": "#1F3B57"},
    "subtitle": {"bold": True, "font_color": "#1F3B57"},
    "note": {"italic": True, "font_size": 9, "font_color": "#666666"},
    "header": _HEADER,
    "number_header": _HEADER | {"align": "right"},
    "text": {"align": "left", "valign": "top"},
    "wrapped": {"align": "left", "valign": "top", "text_wrap": True},
    # As text, a label that is retyped as 01000 or 1-5 does not become a number or a date.
    "label": {"align": "left", "valign": "top", "text_wrap": True, "num_format": "@"},
    "label_header": _HEADER | {"align": "right", "text_wrap": True, "num_format": "@"},
    "number": {"valign": "top", "align": "right"},
    "relativity": {"num_format": "0.0000", "valign": "top"},
    "weight": {"num_format": "#,##0.0", "valign": "top"},
    "rate": {"num_format": "#,##0.000000", "align": "right"},
    "total": {"num_format": "#,##0.000000", "bold": True, "top": 1, "valign": "vcenter"},
    "amount": {"num_format": "#,##0.00", "align": "right"},
    "total_amount": {"num_format": "#,##0.00", "bold": True, "top": 1},
    "number_input": _INPUT,
    "date_input": _INPUT | {"num_format": "yyyy-mm-dd"},
    "text_input": _INPUT | {"num_format": "@"},  # so that typed leading zeros stay
}


class Day(NamedTuple):
    """A date for a cell, in days since 1970."""

    days: float


class SheetBlock(NamedTuple):
    """A rectangle of cells, and the rows that were written to it."""

    reference: str
    values: list[list[Any]]


class Workbook:
    """An XlsxWriter workbook that gives every sheet a valid name of its own."""

    def __init__(self, book: Any) -> None:
        self.book = book
        self.styles = {name: book.add_format(style) for name, style in _STYLES.items()}
        self._taken = {"history"}  # Excel keeps this name for itself

    def add_sheet(self, wanted: str, widths: Sequence[float] = ()) -> "Sheet":
        """A sheet with a name close to `wanted`, and these column widths."""
        stem = _FORBIDDEN.sub("_", wanted.replace(":", " × ")).strip() or "_"
        # XlsxWriter rewrites UNIQUE( and its like in a formula, even within a sheet's name.
        stem = re.sub(r"(?<=\S)\(", " (", stem)
        stem = stem.encode("utf-16-le")[: 2 * (MAX_NAME - 5)].decode("utf-16-le", "ignore")
        name = stem
        copy = 1
        while name.lower() in self._taken:
            name = f"{stem} {(copy := copy + 1)}"
        self._taken.add(name.lower())
        sheet = self.book.add_worksheet(name)
        sheet.hide_gridlines(2)
        sheet.set_paper(_A4)
        sheet.set_margins(_MARGIN_INCHES, _MARGIN_INCHES, _MARGIN_INCHES)
        sheet.set_default_row(_LINE_POINTS)
        sheet.fit_to_pages(1, 0)
        sheet.set_footer("&L&A&R&P")
        added = Sheet(sheet, self)
        added.set_widths(widths)
        return added


class Sheet:
    """A worksheet. Rows and columns count from 0."""

    def __init__(self, sheet: Any, workbook: Workbook) -> None:
        self.sheet = sheet
        self.book = workbook.book
        self.styles = workbook.styles
        self.n_extra_lines = 0  # those of wrapped text, beyond one a row
        self._widths: Sequence[float] = ()

    def set_widths(self, widths: Sequence[float]) -> None:
        """Set the widths of the first columns."""
        self._widths = widths
        for column, width in enumerate(widths):
            self.sheet.set_column(column, column, width)

    def put_title(self, title: str, *notes: str) -> None:
        """Write the first rows: a title, and up to two lines of `notes`."""
        self.put(0, 0, title, "title")
        self.sheet.set_row(0, 1.6 * _LINE_POINTS)
        for row, note in enumerate(filter(None, notes), start=1):
            self.put(row, 0, note, "note")

    def fit_row(self, row: int, texts: Sequence[str]) -> None:
        """Make a row high enough for its wrapped `texts`, which Excel does not do on opening."""
        n_lines = 1
        for text, width in zip(texts, self._widths, strict=False):
            # A width counts digits, which are wider than most letters and narrower than capitals.
            n_characters = int(width * (0.75 if text.isupper() else 1))
            lines = (textwrap.wrap(line, n_characters) or [""] for line in text.split("\n"))
            n_lines = min(max(n_lines, sum(map(len, lines))), _MAX_LINES)
        self.sheet.set_row(row, _LINE_POINTS * n_lines)
        self.n_extra_lines += n_lines - 1

    def repeat_header(self, row: int) -> None:
        """Keep `row` in view on the screen, and print it on every page."""
        self.sheet.freeze_panes(row + 1, 0)
        self.sheet.repeat_rows(row)

    def put(self, row: int, column: int, value: Any, style: str = "text") -> None:
        """Write a number, or text that is never read as a formula, link or number."""
        if row >= MAX_ROWS or (isinstance(value, str) and len(value) > MAX_TEXT):
            raise ValueError(
                f"Sheet {self.sheet.name!r} exceeds Excel's limits of {MAX_ROWS:,} rows and "
                f"{MAX_TEXT:,} characters a cell. Export to SQL or JSON instead."
            )
        cell = (row, column)
        if isinstance(value, Day):
            self._put_day(row, column, value.days + _EPOCH_SERIAL, style)
        elif isinstance(value, str) and value.startswith("<r>") and value.endswith("</r>"):
            # XlsxWriter would take this for its own rich-text markup.
            self.sheet.write_rich_string(*cell, "<", "r", value[2:], self.styles[style])
        elif isinstance(value, str | bool):
            self.sheet.write_string(*cell, str(value), self.styles[style])
        elif value is not None and math.isfinite(value):
            self.sheet.write_number(*cell, value, self.styles[style])
        else:
            self.sheet.write_blank(*cell, None, self.styles[style])

    def _put_day(self, row: int, column: int, serial: float, style: str) -> None:
        """Excel counts a 29 February 1900 and others do not, so each works out an earlier day."""
        if serial >= _MARCH_1900:
            self.put(row, column, serial, style)
        else:
            self.put_formula(row, column, f"DATE(1900,1,1)+({serial - 2!r})", style)

    def put_row(self, row: int, column: int, values: Iterable[Any], styles: Iterable[str]) -> None:
        """Write `values` side by side."""
        for offset, (value, style) in enumerate(zip(values, styles, strict=False)):
            self.put(row, column + offset, value, style)

    def put_block(self, row: int, column: int, rows: list[list[Any]], style: str) -> SheetBlock:
        """Write `rows`, which have one length, under each other."""
        for offset, values in enumerate(rows):
            self.put_row(row + offset, column, values, [style] * len(values))
        return SheetBlock(self.reference(row, column, len(rows), len(rows[0])), rows)

    def put_header(self, row: int, column: int, texts: list[str], numbers: list[str]) -> None:
        """Write the headings of some columns of text, and then of some of numbers."""
        styles = ["header"] * len(texts) + ["number_header"] * len(numbers)
        self.put_row(row, column, texts + numbers, styles)

    def put_formula(self, row: int, column: int, formula: str, style: str, value: Any = "") -> None:
        """Write a formula, with the `value` that a viewer shows which does not calculate."""
        self.sheet.write_formula(row, column, f"={formula}", self.styles[style], value)

    def reference(self, row: int, column: int, n_rows: int = 1, n_columns: int = 1) -> str:
        """The absolute reference to the cells from this one on, valid on any sheet."""
        first = f"${column_letters(column)}${row + 1}"
        last = f"${column_letters(column + n_columns - 1)}${row + n_rows}"
        return f"'{self.sheet.name}'!{first}" + ("" if last == first else f":{last}")


def column_letters(column: int) -> str:
    """A column's name in a spreadsheet.

    >>> column_letters(0), column_letters(26)
    ('A', 'AA')
    """
    rest, letter = divmod(column, 26)
    return (column_letters(rest - 1) if rest else "") + chr(ord("A") + letter)
