"""Reading the words of `tariff.wording.groups` back into bands and levels."""

import math
import re
from collections.abc import Iterator

from skcollapse.inputs import UNKNOWN, Bands, Categories, Span, as_days
from skcollapse.tariff.revisions.cells import NUMBER, Cell, LevelFinder, NewLevel
from skcollapse.tariff.revisions.entries import Side
from skcollapse.tariff.wording.groups import (
    ARROW,
    CLASS_NAME,
    EVERY_VALUE,
    MISSING,
    OTHER,
    counts_in_units,
    is_flag,
)

_WORD = re.compile(r'\s*("(?:[^"]|"")*"|[^,"]+?)\s*(?:,|\Z)')
_DATE = r"\d{4}-\d\d-\d\d(?: \d\d:[\d:.]+)?"
#: Each phrase for a band, and whether it excludes its left end and includes its right one.
_PHRASES = {
    "(?:under|before) {right}": (False, False),
    "up to {right}": (False, True),
    "(?:over|after) {left}": (True, False),
    r"{left}(?: and over| and after| ?\+)": (False, False),
    "{left} to (?:under|before) {right}": (False, False),
    "(?:over|after) {left} to (?:under|before) {right}": (True, False),
    "(?:over|after) {left} up to {right}": (True, True),
    "{left}(?: to | up to | ?[-\N{EN DASH}] ?){right}": (False, True),
    EVERY_VALUE: (False, False),
}


def read_bands(cell: Cell, bands: Bands) -> list[Side]:
    """The bands that `cell` lists. The exported `bands` tell what follows "25 to 29"."""
    sides = []
    for phrase in " ".join(cell.text.lower().split()).split(", "):
        member = UNKNOWN if phrase == MISSING else _read_band(phrase, bands)
        if member is None:
            example = "2024-01-01 to 2024-06-30" if bands.holds == "dates" else "25 to 29"
            raise cell.error(
                f"{phrase!r:.60} is not a band of column {bands.name!r}, such as {example!r}."
            )
        sides.append(Side(member, cell))
    return sides


def read_ramp(cell: Cell, bands: Bands) -> tuple[list[Side], float | None]:
    """As `read_bands`, for a curve, whose label may be "25 → 30". Also returns its knot."""
    arrow = f" ?(?:{ARROW.strip()}|->) ?"
    pattern = f"(up to )?({NUMBER}){arrow}({NUMBER})(, {MISSING})?"
    found = re.fullmatch(pattern, " ".join(cell.text.lower().split()), re.ASCII)
    if not found:
        return read_bands(cell, bands), None
    knot = float(found[2])
    sides = [Side(Span(-math.inf if found[1] else knot, float(found[3])), cell)]
    return [*sides, Side(UNKNOWN, cell)] if found[4] else sides, knot


def _read_band(phrase: str, bands: Bands) -> Span | None:
    if is_flag(bands) and phrase in ("0", "1"):
        return Span(right=1) if phrase == "0" else Span(left=1)
    is_date = bands.holds == "dates"
    end = _DATE if is_date else NUMBER
    if re.fullmatch(end, phrase, re.ASCII):
        phrase = f"{phrase} to {phrase}"
    for pattern, sides in _PHRASES.items():
        filled = pattern.format(left=f"(?P<left>{end})", right=f"(?P<right>{end})")
        if found := re.fullmatch(filled, phrase, re.ASCII):
            ends = {k: as_days(v) if is_date else float(v) for k, v in found.groupdict().items()}
            left = ends.get("left", -math.inf)
            right = ends.get("right", math.inf)
            if left is None or right is None:
                return None
            span = Span(left, right, *sides, is_date)
            return _in_units(span, bands) if counts_in_units(bands) else span
    return None


def _in_units(span: Span, bands: Bands) -> Span:
    """The band of the same whole numbers as `span` that is closed on the same side as `bands`."""
    on_right = bool(bands.right_closed & set(bands.edges))
    shift = -1 if on_right else 1
    if span.open_left != on_right and span.left.is_integer():
        span = span._replace(left=span.left + shift, open_left=on_right)
    if span.closed_right != on_right and span.right.is_integer():
        span = span._replace(right=span.right + shift, closed_right=on_right)
    return span


class LevelReader:
    """Reads the labels of a labelled column in one table.

    `members` has the appendix's cells for each name of a class, in lower case.
    """

    def __init__(self, factor: Categories, members: dict[str, list[Cell]]) -> None:
        self._factor = factor
        self._finder = LevelFinder(factor)
        self._members = members
        self.names_read: set[str] = set()

    def read(self, cell: Cell) -> list[Side]:
        """The levels that `cell` lists, or that the appendix lists under the names in it."""
        sides = []
        for word in _words(cell):
            if CLASS_NAME.fullmatch(word) and self._members:
                self.names_read.add(word.lower())
                listed = self._members.get(word.lower(), [])
                sides += [Side(self._code(_only_word(level), level), cell) for level in listed]
            else:
                sides.append(Side(self._code(word, cell), cell))
        return sides

    def _code(self, word: str, cell: Cell) -> int | NewLevel:
        if word.startswith('"'):
            return self._finder.find(word[1:-1].replace('""', '"'), cell)
        if word.lower() == OTHER:
            return UNKNOWN
        if word == MISSING:
            return self._factor.n_present if self._factor.has_missing else NewLevel(None)
        return self._finder.find(word, cell)


def _words(cell: Cell) -> Iterator[str]:
    text = cell.raw_text.strip()
    if not text:
        raise cell.error("the label is empty.")
    position = 0
    while position < len(text):
        if not (found := _WORD.match(text, position)):
            raise cell.error(f"{text!r:.60} is not a list of levels with commas between them.")
        yield found[1]
        position = found.end()


def _only_word(cell: Cell) -> str:
    first, *others = _words(cell)
    if others:
        raise cell.error("the appendix takes one level a row.")
    return first
