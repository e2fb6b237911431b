"""Reading back a CSV file of `Tariff.to_csv`, as any spreadsheet may have saved it."""

import csv
import io
import math
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from skcollapse.inputs import (
    DELIMITERS,
    INTERVAL,
    UNKNOWN,
    Bands,
    Categories,
    Factor,
    Span,
    as_days,
    decode,
    read_bytes,
    trim,
)
from skcollapse.tariff.curve import Curve
from skcollapse.tariff.edits import EditableTariff
from skcollapse.tariff.exports.csv import CURVE_KINDS, RECORD_FIELD, escape, unescape
from skcollapse.tariff.exports.record import unpack
from skcollapse.tariff.exports.regions import BAND_ENDS, group_labels, span_of_ends
from skcollapse.tariff.grid import combine, grid_shape
from skcollapse.tariff.product import Term
from skcollapse.tariff.revisions.cells import (
    Cell,
    LevelFinder,
    NewLevel,
    Spellings,
    as_cells,
    check_once,
)
from skcollapse.tariff.revisions.changes import Revision, is_close
from skcollapse.tariff.revisions.entries import Entry, Side
from skcollapse.tariff.slope import Slope
from skcollapse.tariff.table import RatingTable
from skcollapse.utils import PathLike, preview, warn

#: A row's cells, by their headings.
Row = dict[str, Cell]

_HEADINGS = ("table", "group", "box", "column", "kind", "level", "from", "below", "relativity")
_MEMBER_KINDS = ("level", "band", "missing", "unknown", *CURVE_KINDS)
_TERM_KINDS = (*_MEMBER_KINDS, "default", "linear")
_KINDS = (*_TERM_KINDS, "base_rate", "logit", "offset")
_MAX_TITLE_ROWS = 50

#: What leaves each end of a band open.
_OPEN_ENDS = dict.fromkeys(["from", "above"], ("", "-inf")) | dict.fromkeys(
    ["below", "up_to"], ("", "inf")
)


def read_csv(cls: type[EditableTariff], path: PathLike, encoding: str | None) -> EditableTariff:
    """The tariff that the file `path` lists now."""
    text = decode(read_bytes(path), path, encoding)
    try:
        return _read_text(cls, text, Path(path).name)
    except (ValueError, csv.Error) as error:
        raise ValueError(f"Cannot read the tariff {path}: {error}") from None


def _read_text(cls: type[EditableTariff], text: str, source: str) -> EditableTariff:
    rows = _split(text)
    for row in rows:
        if not _kind(row):
            first = next(cell for cell in row.values() if cell.text)
            raise first.error(
                f"{first.text!r:.60} is in a row that has no kind in cell {row['kind'].address}."
            )
        if _kind(row) not in _KINDS:
            raise row["kind"].error(f"{row['kind'].text!r:.60} is none of {', '.join(_KINDS)}.")
    base_rows = [row for row in rows if _kind(row) == "base_rate"]
    if len(base_rows) != 1:
        raise ValueError(f"it must have one row of the kind base_rate, not {len(base_rows)}.")
    [base_row] = base_rows
    record = [cell.text for name, cell in base_row.items() if name.startswith(RECORD_FIELD)]
    if any(record):
        original, layout = unpack(cls, record)
    else:
        original = _outline(cls, rows)
        layout = {"escape_formulas": True}
    spell = escape if layout["escape_formulas"] else str

    reader = _TermReader(Revision(original, source), spell, _decimal_mark(rows))
    base_rate = base_row["relativity"]
    reader.revision.set_base_rate(base_rate.positive(reader.decimal), base_rate)
    term_rows = [row for row in rows if _kind(row) in _TERM_KINDS]
    by_term = _sort_rows(term_rows, "table", list(original.terms), spell)
    for (name, term), own_rows in zip(original.terms.items(), by_term, strict=True):
        if not own_rows:
            raise ValueError(f"table {name!r} has no rows. To remove a table, use Tariff.drop.")
        reader.read(name, term, own_rows)
    revised = reader.revision.result()
    return revised if any(record) else _without_history(revised, source)


def _split(text: str) -> list[Row]:
    """The rows under the header, with the delimiter by which there is one."""
    for delimiter in DELIMITERS:
        reader = csv.reader(
            io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True
        )
        above = []
        for line in islice(reader, _MAX_TITLE_ROWS):
            above.append(line)
            headings = [trim(cell).lower() for cell in line]
            if set(_HEADINGS) <= set(headings):
                header, *lines = as_cells([*above, *reader])[len(above) - 1 :]
                for name in (*_HEADINGS, *BAND_ENDS, "knot"):
                    check_once(header, name)
                # A cell without a heading is a note.
                rows = (
                    {name: cell for name, cell in zip(headings, line, strict=False) if name}
                    for line in lines
                )
                return [row for row in rows if any(cell.text for cell in row.values())]
    raise ValueError(f"it has no header with the columns {', '.join(_HEADINGS)}.")


def _kind(row: Row) -> str:
    return row["kind"].text.lower()


def _decimal_mark(rows: Sequence[Row]) -> str:
    """The mark that most numbers have. One with the other is refused, since 1.250 is ambiguous."""
    fields = ("relativity", "lower", "upper", "weight", *BAND_ENDS)
    numbers = " ".join(row[field].text for row in rows for field in fields if field in row)
    return "," if len(re.findall(r",\d", numbers)) > len(re.findall(r"\.\d", numbers)) else "."


def _sort_rows(
    rows: Sequence[Row], field: str, names: Sequence[str], spell: Callable[[str], str]
) -> list[list[Row]]:
    """The rows that have each of `names` in `field`."""
    spellings = Spellings({spell(name): position for position, name in enumerate(names)})
    found: list[list[Row]] = [[] for _ in names]
    for row in rows:
        cell = row[field]
        if (position := spellings.find(cell.raw_text)) is None:
            raise cell.error(f"{cell.text!r:.60} is none of the {field}s {preview(names)}.")
        found[position].append(row)
    return found


class _TermReader:
    """Hands the rows of each term to `revision`."""

    def __init__(self, revision: Revision, spell: Callable[[str], str], decimal: str) -> None:
        self.revision = revision
        self.spell = spell
        self.decimal = decimal

    def read(self, name: str, term: Term, rows: list[Row]) -> None:
        """Read the `rows` of what was `term`."""
        for position, row in enumerate(rows):
            if (_kind(row) == "linear") != isinstance(term, Slope) or (
                position and isinstance(term, Slope)
            ):
                raise row["kind"].error(f"table {name!r} takes no such row.")
        sloping = [row["kind"] for row in rows if _kind(row) in CURVE_KINDS]
        if isinstance(term, RatingTable) and (sloping or isinstance(term, Curve)):
            logarithmic = _is_logarithmic(term, sloping)
            self.revision.set_curve(name, self._entries(term, rows), logarithmic)
            return
        if isinstance(term, RatingTable):
            self.revision.set_table(name, self._entries(term, rows))
            return
        cell = rows[0]["relativity"]
        relativity = cell.positive(self.decimal)
        is_same = is_close(relativity, math.exp(term.coefficient))
        coefficient = term.coefficient if is_same else math.log(relativity)
        self.revision.set_slope(name, coefficient, rows[0]["from"].number(self.decimal), cell)

    def _entries(self, table: RatingTable, rows: list[Row]) -> list[Entry]:
        """An entry for each row; or in an interaction, for each box."""
        defaults = [row for row in rows if _kind(row) == "default"]
        if len(defaults) > 1:
            raise defaults[1]["kind"].error("an overlap: a table has one default row.")
        members = [row for row in rows if _kind(row) != "default"]
        by_column = _sort_rows(members, "column", table.columns, self.spell)
        boxes: dict[object, Entry] = {}
        for axis, (factor, own_rows) in enumerate(zip(table.factors, by_column, strict=True)):
            finder = LevelFinder(factor, self.spell) if isinstance(factor, Categories) else None
            for row in own_rows:
                new = self._entry(row, len(table.factors))
                key = (row["group"].raw_text, row["box"].text) if len(by_column) > 1 else len(boxes)
                entry = boxes.setdefault(key, new)
                if new.price != entry.price:
                    raise new.cell.error(
                        f"the rows of a box need one relativity, and cell {entry.cell.address} "
                        f"has {entry.price:g}."
                    )
                entry.sides[axis].append(self._side(row, factor, finder))
        entries = list(boxes.values())
        for entry in entries:
            if [] in entry.sides:
                column = table.columns[entry.sides.index([])]
                raise entry.cell.error(f"a gap: this box has no row for column {column!r}.")
        if isinstance(table.levels, Categories):
            self._check_moves(table, members, entries)
        elif isinstance(table.levels, Bands):
            _check_labels(table, members, entries)
        return entries + [self._entry(row, 0) for row in defaults]

    def _entry(self, row: Row, n_columns: int) -> Entry:
        cell = row["relativity"]
        knot = None
        if _kind(row) in CURVE_KINDS:
            if "knot" not in row:
                raise row["kind"].error("a curve needs the column knot.")
            knot = row["knot"].number(self.decimal)
        return Entry(cell.positive(self.decimal), cell, [[] for _ in range(n_columns)], knot)

    def _side(self, row: Row, factor: Factor, finder: LevelFinder | None) -> Side:
        kind = _kind(row)
        if kind == "level" and finder:
            return Side(finder.find(row["level"].raw_text, row["level"]), row["level"])
        if kind in ("band", *CURVE_KINDS) and isinstance(factor, Bands):
            return self._band(row, factor.holds == "dates")
        if kind == "missing" and factor.has_missing:
            return Side(factor.n_present, row["kind"])
        if kind == "missing" and finder:
            return Side(NewLevel(None), row["kind"])
        if kind == "unknown" or (kind == "missing" and isinstance(factor, Bands)):
            return Side(UNKNOWN, row["kind"])
        raise row["kind"].error(f"column {factor.name!r} takes no row of the kind {kind!r}.")

    def _band(self, row: Row, is_date: bool) -> Side:
        typed = {word: row[word] for word in BAND_ENDS if word in row}
        cells = {w: c for w, c in typed.items() if c.text.lower() not in _OPEN_ENDS[w]}
        ends = {w: c.days() if is_date else c.number(self.decimal) for w, c in cells.items()}
        first, *others = cells.values() or [row["from"]]
        try:
            return Side(span_of_ends(ends, is_date), first, *others[:1])
        except ValueError as error:
            raise first.error(str(error)) from None

    def _check_moves(self, table: RatingTable, rows: list[Row], entries: list[Entry]) -> None:
        """Refuse a level that has been given another group's label, but not its relativity."""
        labels = list(map(self.spell, group_labels(table)))
        prices = defaultdict(set)
        moved = []
        for row, entry in zip(rows, entries, strict=True):
            label = row["group"].raw_text
            code = entry.sides[0][0].member
            if not isinstance(code, int):  # a new level, whose row may be a copy of another
                continue
            if label == labels[table.grid[code]]:
                prices[label].add(entry.price)
            else:
                moved.append((label, entry))
        for label, entry in moved:
            if label in prices and not is_close(entry.price, np.array([*prices[label]])).any():
                raise entry.cell.error(
                    f"this level has moved to the group {label!r}, so it needs that group's "
                    f"relativity, {min(prices[label]):.10g}."
                )


def _is_logarithmic(table: RatingTable, kinds: list[Cell]) -> bool:
    """The scale of a curve, from the `kinds` of its sloping rows."""
    for cell in kinds:
        if not isinstance(table.levels, Bands):
            raise cell.error("only a table of one numeric column can be a curve.")
        if cell.text.lower() != kinds[0].text.lower():
            raise cell.error(f"a curve has one scale, and cell {kinds[0].address} has the other.")
    return any(cell.text.lower() == CURVE_KINDS[1] for cell in kinds)


def _check_labels(table: RatingTable, rows: list[Row], entries: list[Entry]) -> None:
    """Refuse a band that was retyped in its label alone, since labels are not read."""
    exported = set(group_labels(table))
    for row, entry in zip(rows, entries, strict=True):
        label = row["group"]
        band = entry.sides[0][0].member
        if isinstance(band, Span) and label.text not in exported:
            spans = filter(None, (Span.read(found[0]) for found in INTERVAL.finditer(label.text)))
            bounds = [(span.start, span.end) for span in spans]
            if bounds and not any(low <= band.start and band.end <= high for low, high in bounds):
                raise label.error("the label and the ends of its band differ. Change both.")


def _outline(cls: type[EditableTariff], rows: Sequence[Row]) -> EditableTariff:
    """For a file without a record, a tariff of its columns and levels whose prices are all 1."""
    tables: dict[str, dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        if _kind(row) in (*_MEMBER_KINDS, "linear"):
            tables[row["table"].raw_text][unescape(row["column"].raw_text)].append(row)
    terms: list[Term] = []
    for columns in tables.values():
        name, first_rows = next(iter(columns.items()))
        if _kind(first_rows[0]) == "linear":
            terms.append(Slope(name, 0))
            continue
        factors = [_outline_factor(*column) for column in columns.items()]
        grid_shape(factors)  # refuses a table that is too large to build
        levels = combine(factors)
        terms.append(
            RatingTable(levels, np.zeros(len(levels), int), np.full(1, np.nan), np.ones(1))
        )
    kinds = set(map(_kind, rows))
    return cls(
        1,
        terms,
        handle_unknown="base" if "default" in kinds or not kinds & {*_MEMBER_KINDS} else "error",
        link="logit" if "logit" in kinds else "log",
        needs_offset="offset" in kinds,
    )


def _outline_factor(name: str, rows: Sequence[Row]) -> Factor:
    kinds = set(map(_kind, rows))
    if not kinds & {"band", *CURVE_KINDS}:
        levels = (unescape(row["level"].raw_text) for row in rows if _kind(row) == "level")
        return Categories(name, (), has_missing="missing" in kinds).including(levels)
    ends = (row[word].text for row in rows for word in BAND_ENDS if word in row)
    is_date = any(as_days(end) is not None for end in ends)
    return Bands.from_ends(name, [Span(is_date=is_date)], "missing" in kinds)


def _without_history(tariff: EditableTariff, source: str) -> EditableTariff:
    """Changes from an outline are no edits, and its prices no indications."""
    warn(
        f"{source} has no record of the tariff as it was exported, in a column {RECORD_FIELD!r}. "
        "Its prices are read, but not its weights or intervals, and no change is logged."
    )
    tariff.terms = {name: replace(term, indicated=None) for name, term in tariff.terms.items()}
    tariff._edits = ()
    return tariff
