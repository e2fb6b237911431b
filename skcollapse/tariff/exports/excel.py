"""A tariff as a workbook: a summary, a quote calculator, and a sheet for each table."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from skcollapse.tariff.base import BaseTariff
from skcollapse.tariff.exports.calculator import Calculator
from skcollapse.tariff.exports.quote_inputs import QuoteInputs
from skcollapse.tariff.exports.record import pack
from skcollapse.tariff.exports.sheets import FONT, MAX_TEXT, Sheet, Workbook
from skcollapse.tariff.exports.table_sheets import (
    HEADER_ROW,
    SlopeCells,
    TableCells,
    write_appendix,
    write_slope,
    write_table,
)
from skcollapse.tariff.links import ODDS_NOTE, OFFSET_NOTE
from skcollapse.tariff.slope import Slope
from skcollapse.tariff.table import RatingTable
from skcollapse.tariff.wording.edits import word_edits
from skcollapse.tariff.wording.groups import Wording
from skcollapse.tariff.wording.settings import word_rate, word_settings
from skcollapse.utils import PathLike, atomic_path, require

BASE_RATE = "Base rate"
UNKNOWN_LEVELS = "Unknown levels"
TREATMENTS = {"base": "priced", "error": "refused"}
RECORD_TITLE = "The tariff as it was exported. Tariff.from_excel needs this sheet unchanged."

CALCULATOR_WIDTHS = (26, 20, 46)
_SUMMARY_WIDTHS = (30, 16, 13, 13, 16, 14, 6, 10)

#: So much of a cover's name leaves room for a table's in the name of a sheet.
_MAX_PREFIX = 12


def write_excel(tariff: BaseTariff, path: PathLike) -> None:
    """Write `tariff` to `path`. The calculator reads the very cells that the tables show."""
    with new_workbook(path) as workbook:
        summary = workbook.add_sheet("Summary", _SUMMARY_WIDTHS)
        inputs = QuoteInputs(tariff, workbook.add_sheet("Calculator", CALCULATOR_WIDTHS))
        _, layout = _write_sheets(workbook.add_sheet, tariff, summary, inputs, inputs.sheet)
        record = workbook.add_sheet("Original")
        record.put_block(0, 0, [[text] for text in [RECORD_TITLE, *pack(tariff, layout)]], "text")
        record.sheet.hide()


def write_cover(workbook: Workbook, name: str, tariff: BaseTariff, inputs: QuoteInputs) -> str:
    """Add a tariff's sheets under a cover's `name`, and return the reference of its rate."""

    def add_sheet(title: str, widths: Sequence[float] = ()) -> Sheet:
        return workbook.add_sheet(f"{name[:_MAX_PREFIX]} {title}", widths)

    quote = workbook.add_sheet(name, CALCULATOR_WIDTHS)
    quote.put_title(name, f"The quote that is typed on the sheet {inputs.sheet.sheet.name}.")
    return _write_sheets(add_sheet, tariff, add_sheet("Summary", _SUMMARY_WIDTHS), inputs, quote)[0]


@contextmanager
def new_workbook(path: PathLike) -> Iterator[Workbook]:
    """A workbook that replaces `path` once it is whole."""
    xlsxwriter = require("xlsxwriter", extra="excel", purpose="Writing a workbook")
    options = {"default_format_properties": FONT}
    with atomic_path(path) as scratch, xlsxwriter.Workbook(scratch, options) as book:
        yield Workbook(book)


def _write_sheets(
    add_sheet: Callable[..., Sheet],
    tariff: BaseTariff,
    summary: Sheet,
    inputs: QuoteInputs,
    quote: Sheet,
) -> tuple[str, dict[str, Any]]:
    """Fill `summary` and `quote`, and add the others. Return the rate's cell, and the layout."""
    wording = Wording(tariff)
    base_rate = _write_summary(summary, tariff)
    # What a reader needs to find each table: its sheet, and the order of its columns there.
    layout: dict[str, Any] = {"summary": summary.sheet.name, "tables": {}, "appendices": {}}
    cells: dict[str, SlopeCells | TableCells] = {}
    for name, term in tariff.terms.items():
        sheet = add_sheet(name)
        columns = term.columns
        if isinstance(term, Slope):
            cells[name] = write_slope(sheet, name, term)
        else:
            cells[name] = shown = write_table(
                sheet, name, term, wording.grids[name], tariff.handle_unknown
            )
            columns = [axis.factor.name for axis in shown.axes]
        layout["tables"][name] = [sheet.sheet.name, columns]
    if tariff._edits:
        _write_edits(add_sheet("Edits", [5, 57, 30]), word_edits(tariff, wording))
    if tariff.metadata:
        _write_settings(add_sheet("Fit", [28, 64]), word_settings(tariff))
    appendices = []
    for column, members in wording.members.items():
        sheet = add_sheet(f"Appendix {column}")
        appendices.append(write_appendix(sheet, members))
        layout["appendices"][column] = [sheet.sheet.name, list(members)]

    lookup = add_sheet("Lookup", [24, 16, 16, 10])
    lookup.sheet.hide()
    return Calculator(tariff, inputs, quote, lookup).write(base_rate, cells, appendices), layout


def _write_summary(sheet: Sheet, tariff: BaseTariff) -> str:
    """Write the summary, and return the reference of the base rate."""
    product_note = "The rate is the base rate times one relativity from each table."
    notes = [ODDS_NOTE if tariff.link == "logit" else product_note]
    if tariff.needs_offset:
        notes.append(OFFSET_NOTE)
    rate = word_rate(tariff)
    sheet.put_title(f"Tariff of the {rate}" if rate else "Tariff", *notes)
    sheet.put_row(3, 0, [BASE_RATE, tariff.base_rate], ["text", "rate"])
    sheet.put_row(4, 0, ["Parameters", tariff.n_parameters], ["text", "number"])
    sheet.put_row(5, 0, [UNKNOWN_LEVELS, TREATMENTS[tariff.handle_unknown]], ["text", "number"])
    has_tests = any(term.wald_test for term in tariff.terms.values())
    test_headings = ["Wald statistic", "df", "p-value"] if has_tests else []
    sheet.put_header(
        7, 0, ["Table"], ["Groups", "Lowest", "Highest", "Unknown value", *test_headings]
    )
    for row, (name, term) in enumerate(tariff.terms.items(), start=8):
        values: list[Any] = [name, "linear"]
        if isinstance(term, RatingTable):
            values = [name, term.n_groups, term.relativity.min(), term.relativity.max()]
            values.append(term.unknown_price if tariff.handle_unknown == "base" else None)
        sheet.put_row(row, 0, values, ["text", "number", *["relativity"] * 3])
        if test := term.wald_test:
            sheet.put_row(row, 5, [*test, test.p_value], ["weight", "number", "relativity"])
    note = "To change a price, edit the base rate or a table's own sheet. This list is not updated."
    sheet.put(9 + len(tariff.terms), 0, note, "note")
    return sheet.reference(3, 1)


def _write_edits(sheet: Sheet, lines: list[tuple[str, str]]) -> None:
    sheet.put_title("Edits", "What was done to the tariff after its fit, in order.")
    numbered = [(f"{number}.", *line) for number, line in enumerate(lines, start=1)]
    _write_text(sheet, ["No.", "Edit", "Note"], numbered)


def _write_settings(sheet: Sheet, lines: list[tuple[str, str]]) -> None:
    sheet.put_title("About the fit")
    _write_text(sheet, ["Setting", "Value"], lines)


def _write_text(sheet: Sheet, headings: list[str], rows: Sequence[Sequence[str]]) -> None:
    sheet.put_header(HEADER_ROW, 0, headings, [])
    sheet.repeat_header(HEADER_ROW)
    for row, texts in enumerate(rows, start=HEADER_ROW + 1):
        sheet.put_row(row, 0, [text[:MAX_TEXT] for text in texts], ["wrapped"] * len(texts))
        sheet.fit_row(row, texts)
