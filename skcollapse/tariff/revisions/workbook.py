"""Reading back a workbook of `Tariff.to_excel`. Cells are found by their headings."""

import io
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from skcollapse.inputs import Bands, Categories
from skcollapse.tariff.curve import Curve
from skcollapse.tariff.edits import EditableTariff
from skcollapse.tariff.exports.excel import BASE_RATE, RECORD_TITLE, TREATMENTS, UNKNOWN_LEVELS
from skcollapse.tariff.exports.record import unpack
from skcollapse.tariff.exports.table_sheets import (
    GROUP_HEADING,
    HEADER_ROW,
    LEVEL_HEADING,
    SLOPE_HEADINGS,
)
from skcollapse.tariff.revisions.cells import Cell, NewLevel, as_cells, check_once
from skcollapse.tariff.revisions.changes import Revision
from skcollapse.tariff.revisions.entries import Entry, Side
from skcollapse.tariff.revisions.labels import LevelReader, read_bands, read_ramp
from skcollapse.tariff.slope import Slope
from skcollapse.tariff.table import RatingTable
from skcollapse.tariff.wording.groups import CLASS_NAME, HEADINGS
from skcollapse.utils import PathLike, require

LabelReader = Callable[[Cell], list[Side]]


class _Sheet(NamedTuple):
    name: str
    rows: list[list[Cell]]

    def find(self, heading: str, row: int | None = None) -> Cell:
        """The first cell that says `heading`, in that `row` or anywhere."""
        # The title comes last, since a table may have a heading's name.
        for cells in [*self.rows[1:], *self.rows[:1]] if row is None else [self.rows[row]]:
            for cell in cells:
                if cell.text.lower() == heading.lower():
                    return cell
        raise ValueError(f"sheet {self.name!r} has lost its heading {heading!r}.")

    def column(self, heading: str, row: int) -> Cell:
        """The only cell of `row` that says `heading`."""
        check_once(self.rows[row], heading)
        return self.find(heading, row)

    def under(self, *headings: Cell) -> list[list[Cell]]:
        """The cells under `headings`, in the rows that have any."""
        rows = ([row[cell.column] for cell in headings] for row in self.rows[headings[0].row + 1 :])
        filled = [row for row in rows if any(cell.text for cell in row)]
        if not filled:
            raise headings[0].error("no rows follow this heading.")
        return filled


class _Appendix(NamedTuple):
    """A column's classes: the cells of each one's levels, and by table a cell with each name."""

    members: dict[str, list[Cell]]
    names: dict[str, dict[str, Cell]]


def read_excel(cls: type[EditableTariff], path: PathLike) -> EditableTariff:
    """The tariff that the workbook `path` shows now."""
    calamine = require("python_calamine", extra="excel", purpose="Reading a workbook")
    data = Path(path).expanduser().read_bytes()
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        return _read_book(cls, book, Path(path).name)
    except (ValueError, calamine.CalamineError) as error:
        raise ValueError(f"Cannot read the tariff {path}: {error}") from None


def _read_book(cls: type[EditableTariff], book: Any, source: str) -> EditableTariff:
    original, layout = unpack(cls, _record(book))
    revision = Revision(original, source)
    summary = _open(book, layout["summary"])
    label = summary.find(BASE_RATE)
    base_rate = [*summary.rows[label.row], label][label.column + 1]
    revision.set_base_rate(base_rate.positive(), base_rate)
    _check_treatment(summary, TREATMENTS[original.handle_unknown])

    appendices = {
        column: _read_appendix(_open(book, sheet), tables)
        for column, (sheet, tables) in layout["appendices"].items()
    }
    for name, term in original.terms.items():
        sheet_name, columns = layout["tables"][name]
        sheet = _open(book, sheet_name)
        if isinstance(term, Slope):
            row = sheet.find(GROUP_HEADING).row
            (coefficient, origin), *others = sheet.under(
                *(sheet.column(h, row) for h in SLOPE_HEADINGS)
            )
            if others:
                raise others[0][0].error("a slope has one row.")
            revision.set_slope(name, coefficient.number(), origin.number(), coefficient)
        elif isinstance(term, Curve):
            revision.set_curve(name, _read_curve(sheet, term), term.logarithmic)
        else:
            revision.set_table(name, _read_table(sheet, name, term, columns, appendices))
    _check_other_sheets(book, [sheet for sheet, _ in layout["tables"].values()])
    return revision.result()


def _check_treatment(summary: _Sheet, exported: str) -> None:
    """Refuse another treatment of unknown levels, since the tables' rows were laid out for this."""
    pairs = (pair for row in summary.rows for pair in pairwise(row))
    treatment = next((cell for label, cell in pairs if label.text == UNKNOWN_LEVELS), None)
    if treatment is not None and treatment.text.lower() != exported:
        raise treatment.error(
            f"unknown levels were {exported} when the tariff was exported, and a workbook cannot "
            "change that. Set handle_unknown in the tariff, and export it again."
        )


def _check_other_sheets(book: Any, exported: Collection[str]) -> None:
    """Refuse a copy of a table's sheet, since its prices would go unread."""
    for name in book.sheet_names:
        if name in exported:
            continue
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False, nrows=HEADER_ROW + 1)
        if len(rows) > HEADER_ROW and _starts_a_table(rows[HEADER_ROW]):
            raise Cell(None, HEADER_ROW, 0, name).error(
                "this sheet is none of the tariff's tables, so its relativities would not be "
                "read. Delete it, or change this heading. To add a table, multiply the tariff by "
                "one from Tariff.from_tables."
            )


def _starts_a_table(headings: list[Any]) -> bool:
    """Whether a grid, a list or a slope has this first row."""
    return headings[:1] == [HEADINGS["relativity"]] or headings[:2] in (
        [GROUP_HEADING, HEADINGS["relativity"]],
        [GROUP_HEADING, SLOPE_HEADINGS[0]],
    )


def _open(book: Any, name: str) -> _Sheet:
    if name not in book.sheet_names:
        raise ValueError(
            f"it has no sheet {name!r}. Give the sheet its name again; or to remove a table, "
            "load the workbook whole and use Tariff.drop."
        )
    rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    return _Sheet(name, as_cells(rows, name))


def _record(book: Any) -> list[str]:
    for name in reversed(book.sheet_names):
        rows = book.get_sheet_by_name(name).to_python()
        if rows and rows[0][0] == RECORD_TITLE:
            return [row[0] for row in rows[1:]]
    raise ValueError(
        "it lacks the hidden sheet 'Original', so it is not from this release's to_excel. "
        "Export the tariff again from its JSON file, and make the changes there."
    )


def _read_appendix(sheet: _Sheet, tables: Sequence[str]) -> _Appendix:
    heading = sheet.find(LEVEL_HEADING)
    headings = sheet.rows[heading.row][heading.column : heading.column + 1 + len(tables)]
    appendix = _Appendix(defaultdict(list), {table: {} for table in tables})
    seen: dict[str, Cell] = {}
    for level, *names in sheet.under(*headings):
        if (earlier := seen.setdefault(level.text, level)) != level:
            raise level.error(f"an overlap: {level.text!r} is in cell {earlier.address} too.")
        if not any(cell.text for cell in names):
            raise level.error(f"a gap: {level.text!r} has no group beside it.")
        for table, cell in zip(tables, names, strict=False):
            if name := " ".join(cell.text.lower().split()):
                if not CLASS_NAME.fullmatch(name):
                    raise cell.error(f"{cell.text!r:.60} is not a name such as 'Class 3'.")
                appendix.members[name].append(level)
                appendix.names[table].setdefault(name, cell)
    return appendix


def _read_table(
    sheet: _Sheet,
    name: str,
    table: RatingTable,
    columns: Sequence[str],
    appendices: dict[str, _Appendix],
) -> list[Entry]:
    """The entries of a table, whose `columns` the sheet has in this order."""
    readers: dict[str, LabelReader] = {}
    labelled = {}
    for factor in table.factors:
        if isinstance(factor, Bands):
            readers[factor.name] = partial(read_bands, bands=factor)
        else:
            assert isinstance(factor, Categories)
            members = appendices[factor.name].members if factor.name in appendices else {}
            labelled[factor.name] = LevelReader(factor, members)
            readers[factor.name] = labelled[factor.name].read
    if len(columns) == 1:
        heading = sheet.find(GROUP_HEADING)
        rows = sheet.under(heading, sheet.column(HEADINGS["relativity"], heading.row))
        labels = [readers[columns[0]](label) for label, _ in rows]
        entries = [Entry(p.positive(), p, [s]) for s, (_, p) in zip(labels, rows, strict=True)]
    else:
        order = [columns.index(column) for column in table.columns]
        entries = [
            entry._replace(sides=[entry.sides[i] for i in order])
            for entry in _read_grid(sheet, [readers[column] for column in columns])
        ]
    for column in labelled.keys() & appendices.keys():
        for class_name, cell in appendices[column].names.get(name, {}).items():
            if class_name not in labelled[column].names_read:
                raise cell.error(f"a gap: sheet {sheet.name!r} has no group {cell.text!r}.")
    return entries


def _read_curve(sheet: _Sheet, curve: Curve) -> list[Entry]:
    heading = sheet.find(GROUP_HEADING)
    bands = curve.bands.with_edges(curve.edges)  # as they were worded
    entries = []
    for label, price in sheet.under(heading, sheet.column(HEADINGS["relativity"], heading.row)):
        sides, knot = read_ramp(label, bands)
        entries.append(Entry(price.positive(), price, [sides], knot))
    return entries


def _read_grid(sheet: _Sheet, readers: list[LabelReader]) -> list[Entry]:
    """The first grid of a sheet, which an empty row ends. The last reader's column runs across."""
    corner = sheet.find(HEADINGS["relativity"])
    if len(sheet.rows) < corner.row + 3:
        raise corner.error("no grid follows this heading.")
    header, *below = sheet.rows[corner.row + 1 :]
    first_price = corner.column + len(readers) - 1
    across = _read_top(header[first_price:], below[0], readers[-1])
    entries = []
    for row in below:
        labels = row[corner.column : first_price]
        prices = [row[column] for column in across]
        if not any(cell.text for cell in [*labels, *prices]):
            break
        down = [read(cell) for read, cell in zip(readers[:-1], labels, strict=True)]
        for price, sides in zip(prices, across.values(), strict=True):
            entries.append(Entry(price.positive(), price, [*down, sides]))
    if not entries:
        raise corner.error("no grid follows this heading.")
    return entries


def _read_top(
    headings: list[Cell], first_row: list[Cell], read: LabelReader
) -> dict[int, list[Side]]:
    """The labels across a grid, by column. Other words are notes, unless they head a number."""
    across = {}
    for heading in (cell for cell in headings if cell.text):
        heads_a_number = first_row[heading.column].is_number
        try:
            sides = read(heading)
        except ValueError:
            if heads_a_number:
                raise
            continue
        if heads_a_number or not any(isinstance(side.member, NewLevel) for side in sides):
            across[heading.column] = sides
    return across
