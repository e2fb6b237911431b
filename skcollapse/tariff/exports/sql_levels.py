"""The SQL conditions that find a row's level as `Factor.lookup` does, in a column of any type."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from skcollapse.inputs import (
    TRUTH_WORDS,
    Bands,
    Categories,
    Factor,
    as_datetime,
    as_number,
    single_precision_aliases,
    text_aliases,
    time_aliases,
    truth_words,
)
from skcollapse.tariff.exports.dialects import Dialect
from skcollapse.tariff.exports.spellings import MAX_EXACT, numbers_by_level
from skcollapse.utils import IntArray

_ITEMS_A_LINE = 10

# Zoned or fractional timestamps, and durations: each database spells them in its own way.
_TIME = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d[.+][\d.+:]+|-?\d+ days \+?\d\d:\d\d:[\d.]+")


class Branch(NamedTuple):
    """A condition, and the slot of the grid that follows if it holds; None for no price."""

    condition: str
    slot: int | None


def find_level(sql: Dialect, factor: Factor, classes: IntArray) -> list[Branch]:
    """The branches of a CASE on the column of `factor`. Slots of one class share a branch."""
    if isinstance(factor, Bands):
        return _find_band(sql, factor, classes)
    assert isinstance(factor, Categories)
    for level in factor.values:
        if _TIME.fullmatch(str(level)):
            raise ValueError(
                f"Column {factor.name!r} has the level {level!r}, which SQL would not match. "
                "Fit on a plain date, or on a number such as days, in its place."
            )
    return list(_LabelMatcher(sql, factor, classes).branches())


def is_missing_number(sql: Dialect, column: str) -> str:
    """Whether a column that should hold numbers is NULL or NaN."""
    return " OR ".join(filter(None, [f"{column} IS NULL", sql.is_nan(column)]))


def _find_band(sql: Dialect, factor: Bands, classes: IntArray) -> list[Branch]:
    column = sql.column(factor.name)
    if factor.holds == "dates":
        value = sql.as_moment(column)
        branches = [
            Branch(f"{column} IS NULL", factor.n_present),
            Branch(sql.is_no_date(column), None),
        ]
    else:
        value = sql.as_double(column)
        branches = [
            Branch(is_missing_number(sql, column), factor.n_present),
            Branch(sql.is_unusable(column), None),
        ]
    for band, edge in enumerate(factor.edges):
        if classes[band] != classes[band + 1]:
            span = factor.span(-math.inf, edge)
            end = (
                sql.moment(str(as_datetime(span.right))) if span.is_date else sql.exact(span.right)
            )
            branches.append(Branch(f"{value} {'<=' if span.closed_right else '<'} {end}", band))
    return [*branches, Branch(f"{value} IS NOT NULL", len(factor.edges))]


class _LabelMatcher:
    """The rules of `inputs.match` as branches. A rule that no level needs adds none."""

    def __init__(self, sql: Dialect, factor: Categories, classes: IntArray) -> None:
        self.sql = sql
        self.factor = factor
        self.classes = classes
        self.column = sql.column(factor.name)
        self.is_number = sql.has_number_type(self.column)
        self.numbers, self.ambiguous_numbers = numbers_by_level(factor)
        self.texts = {level: i for i, level in enumerate(factor.values) if isinstance(level, str)}
        has_times = bool(time_aliases(factor.values))
        self.text = sql.as_iso_text(self.column) if has_times else sql.as_text(self.column)

    def branches(self) -> Iterator[Branch]:
        """The first branch that holds wins, so a level itself comes before any other form."""
        yield from self._missing()
        yield from self._text_levels()
        yield from self._number_levels()
        yield from self._booleans()
        yield from self._aliases()

    def _missing(self) -> Iterator[Branch]:
        if self.factor.has_missing or {"NaN", "nan", "-nan"} & set(self.texts):
            is_nan = f"{self.is_number} AND LOWER({self.text}) IN ('nan', '-nan')"
            # Without a missing level, slot n_present is that of unknown levels.
            yield Branch(f"{self.column} IS NULL OR {is_nan}", self.factor.n_present)

    def _text_levels(self) -> Iterator[Branch]:
        """Levels that are text, found by the same text or by the number that they spell."""
        if padded := self.sql.as_padded_text(self.column):
            ends_in_space = [(text, code) for text, code in self.texts.items() if text[-1:] == " "]
            yield from self._by_text(padded, ends_in_space)
        yield from self._by_stored_number((number, None) for number in self.ambiguous_numbers)
        # The number 1 must not find the level "1" if it could as well be "01".
        unless_number = f"CASE WHEN NOT ({self.is_number}) THEN {self.text} END"
        yield from self._by_text(unless_number if self.numbers else self.text, self.texts.items())
        yield from self._by_stored_number(
            (self.numbers[code], code) for code in self.texts.values() if code in self.numbers
        )

    def _number_levels(self) -> Iterator[Branch]:
        """Levels that are numbers or booleans, found by those or by text that spells them."""
        levels = self.factor.values
        own = [(n, code) for code, n in self.numbers.items() if not isinstance(levels[code], str)]
        words = ""
        if any(number in (0, 1) for number, _ in own):
            lower = f"LOWER({self.text})"
            words = f" WHEN {lower} = 'true' THEN 1 WHEN {lower} = 'false' THEN 0"
        value = (
            f"CASE WHEN {self.is_number} OR {self.sql.spells_number(self.column)} "
            f"THEN {self.sql.any_as_double(self.column)}{words} END"
        )
        yield from self._by_number(value, self.text, own)

    def _booleans(self) -> Iterator[Branch]:
        """Levels such as "Yes" in a boolean column, and boolean levels in a column of words."""
        levels = self.factor.values
        is_boolean = self.sql.has_boolean_type(self.column)
        for truth in (False, True):
            if is_boolean and (codes := truth_words(levels, truth)):
                condition = f"{is_boolean} AND {self.text} = '{str(truth).lower()}'"
                yield Branch(condition, codes[0] if len(codes) == 1 else None)
        booleans = {level: code for code, level in enumerate(levels) if isinstance(level, bool)}
        words = [(word, booleans[t]) for word, t in TRUTH_WORDS.items() if t in booleans]
        yield from self._by_text(f"LOWER({self.text})", words)

    def _aliases(self) -> Iterator[Branch]:
        fractions = single_precision_aliases([as_number(level) for level in self.factor.values])
        yield from self._by_stored_number(fractions.items())
        aliases = text_aliases(self.factor.values).items()
        others = [(text, code) for text, code in aliases if text not in self.texts]
        yield from self._by_text(self.text, others)

    def _by_text(self, text: str, wanted: Iterable[tuple[str, int | None]]) -> Iterator[Branch]:
        return self._among(text, ((self.sql.string(label), code) for label, code in wanted))

    def _by_stored_number(self, wanted: Iterable[tuple[float, int | None]]) -> Iterator[Branch]:
        """As `_by_number`, but text that spells a number does not count."""
        value = f"CASE WHEN {self.is_number} THEN {self.sql.any_as_double(self.column)} END"
        return self._by_number(value, f"CASE WHEN {self.is_number} THEN {self.text} END", wanted)

    def _by_number(
        self, value: str, digits: str, wanted: Iterable[tuple[float, int | None]]
    ) -> Iterator[Branch]:
        """Compare with the double `value`, or with its `digits` where a double is too coarse."""
        pairs = list(wanted)
        small = [(self.sql.exact(n), code) for n, code in pairs if abs(n) < MAX_EXACT]
        large = [(str(n), code) for n, code in pairs if abs(n) >= MAX_EXACT]
        yield from self._among(value, small)
        yield from self._by_text(digits, large)

    def _among(self, value: str, literals: Iterable[tuple[str, int | None]]) -> Iterator[Branch]:
        """An IN list for each class of the levels that `literals` stand for."""
        lists = defaultdict(list)
        slots: dict[int | None, int | None] = {}
        for literal, code in literals:
            group = None if code is None else int(self.classes[code])
            lists[group].append(literal)
            slots.setdefault(group, code)
        for group, items in lists.items():
            starts = range(0, len(items), _ITEMS_A_LINE)
            lines = (", ".join(items[start : start + _ITEMS_A_LINE]) for start in starts)
            yield Branch(f"{value} IN (" + ",\n      ".join(lines) + ")", slots[group])
