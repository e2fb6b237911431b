"""The values that name levels: their plain form, their text, their order, and how they match."""

import datetime
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from numbers import Integral, Real

import numpy as np
import pandas as pd

from skcollapse.inputs.aliases import (
    TRUTH_WORDS,
    single_precision_aliases,
    text_aliases,
    text_of_bytes,
)
from skcollapse.inputs.intervals import Span
from skcollapse.utils import IntArray, Value, preview

UNKNOWN = -1
MISSING_LABEL = "missing"

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)")
_NUMBER_IN_TEXT = re.compile(r"((?:^-)?(?:[1-9]\d{0,2}(?:,\d{3})+(?!\d)|\d+(?:\.\d+)?))", re.ASCII)
_ACCENTS = re.compile("[\u0300-\u036f]")
_NEEDS_QUOTES = re.compile(r'^$|^\s|\s$|[,;"×]|^\.\.\.')


def plain(value: object) -> Value:
    """`value` as a built-in scalar, the same for every dtype that can hold it.

    >>> plain(np.float32(3)), plain(pd.NaT), plain(pd.Timestamp("2024-01-31"))
    (3, None, '2024-01-31')
    """
    if isinstance(value, str):
        return str.__str__(value)  # an enum's own text is its name, which no database holds
    if isinstance(value, bytes | bytearray | memoryview):  # as pandas.read_sas gives text
        return text_of_bytes(bytes(value))
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if pd.isna(value) is True:
        return None
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Decimal) and math.isfinite(value) and value == value.to_integral_value():
        return int(value)  # an id may have more digits than a float
    if isinstance(value, Real | Decimal) and math.isfinite(value):
        return int(float(value)) if float(value).is_integer() else float(value)
    if isinstance(value, datetime.date | np.datetime64):
        moment = pd.Timestamp(value)
        moment = moment.tz_convert("UTC") if moment.tz else moment
        return moment.isoformat(sep=" ").removesuffix(" 00:00:00")
    if isinstance(value, datetime.timedelta):
        return str(pd.Timedelta(value))
    return str(value)


def as_number(value: Value) -> int | float | None:
    """The number that `value` is or spells in plain decimals, if any."""
    if not isinstance(value, str):
        return value
    if not _NUMBER.fullmatch(value):
        return None
    return float(value) if "." in value else int(value)


def display(value: Value) -> str:
    """`value` as it appears in a label, quoted where it could be misread as another label."""
    if value is None:
        return MISSING_LABEL
    text = str(value)
    if text == MISSING_LABEL or _NEEDS_QUOTES.search(text):
        return '"' + text.replace('"', '""') + '"'
    return text


def distinct(values: Iterable[Value]) -> list[Value]:
    """`values` without repeats or missing ones. Of ``1`` and ``"1"``, the number is kept."""
    by_text: dict[str, Value] = {}
    for value in values:
        if value is not None and (str(value) not in by_text or not isinstance(value, str)):
            by_text[str(value)] = value
    return list(by_text.values())


def natural_order(value: Value) -> tuple[bool, float, list[str | float], str]:
    """A sort key for levels as a reader lists them, whatever their dtype.

    Numbers come first. In text, numbers count by their size, and case and accents hardly do.

    >>> sorted(["A10", "b", "Äb", "A6", "10", 2, "C"], key=natural_order)
    [2, '10', 'A6', 'A10', 'Äb', 'b', 'C']
    """
    if (number := as_number(value)) is not None:
        return False, number, [], str(value)
    letters = _ACCENTS.sub("", unicodedata.normalize("NFKD", str(value))).casefold()
    # Words and numbers take turns. Without its sign, <25 comes before 25-34.
    parts = _NUMBER_IN_TEXT.split(letters.lstrip("<>=≤≥+([ "))
    key = [float(part.replace(",", "")) if k % 2 else part for k, part in enumerate(parts)]
    return True, 0, key, str(value)


def match(values: Sequence[Value], known: Sequence[Value], column: str) -> IntArray:
    """The position of each of `values` in `known`, or `UNKNOWN`.

    A value that is not there itself may have changed its type on the way. So a number matches
    text that spells it, leading zeros or not; a boolean matches a word such as "Yes"; a fraction
    matches itself in single precision; a date matches its ISO form; and an interval matches one
    with the same ends. Otherwise two different texts never match. A number or boolean that
    several known texts spell is an error.

    >>> match([1000, "2", "01", 7, False], ["01000", 2, "1", "No"], "postcode")
    array([ 0,  1, -1, -1,  3])
    """
    exact = {value: position for position, value in enumerate(known)}
    codes = np.array([exact.get(value, UNKNOWN) for value in values], dtype=np.intp)
    retyped = _RetypedLevels(known, exact)
    for i in np.flatnonzero(codes == UNKNOWN).tolist():
        found = retyped.find(values[i])
        if len(found) > 1:
            kind = "boolean" if isinstance(values[i], bool) else "number"
            raise ValueError(
                f"Column {column!r} holds the {kind} {values[i]}, which could be any of the "
                f"levels {preview(known[j] for j in found)}. Pass the column as text."
            )
        if found:
            codes[i] = found[0]
    return codes


def spelled_number(value: Value) -> int | float | None:
    """As `as_number`, but the words true and false count as 1 and 0."""
    return {"true": 1, "false": 0}.get(str(value).lower(), as_number(value))


def truth_words(levels: Sequence[Value], truth: bool) -> list[int]:
    """The positions of the levels that are a word for `truth`, as "Yes" is for True."""
    return [
        position
        for position, level in enumerate(levels)
        if isinstance(level, str) and TRUTH_WORDS.get(level.lower()) is truth
    ]


@dataclass
class _RetypedLevels:
    """Finds levels for values of another type. Each index is built when it is first needed."""

    levels: Sequence[Value]
    exact: dict[Value, int]

    def find(self, value: Value) -> list[int]:
        """The positions of the levels that `value` may stand for."""
        if value is None:
            return []
        if isinstance(value, str):
            position = self._find_text(value)
        elif value in self._texts_by_number:
            return self._texts_by_number[value]
        elif isinstance(value, bool):
            return truth_words(self.levels, value)
        else:
            position = self._fractions.get(value)
        return [] if position is None else [position]

    def _find_text(self, text: str) -> int | None:
        if (number := spelled_number(text)) is not None:
            return self.exact.get(number)
        if (truth := TRUTH_WORDS.get(text.lower())) is not None:
            position = self.exact.get(truth)  # which the number 1 or 0 would satisfy too
            return position if position is not None and self.levels[position] is truth else None
        if span := Span.read(text):
            return self._spans.get(span)
        return self._texts.get(text)

    @cached_property
    def _texts_by_number(self) -> dict[Value, list[int]]:
        positions: dict[Value, list[int]] = {}
        for position, level in enumerate(self.levels):
            if isinstance(level, str) and (number := spelled_number(level)) is not None:
                positions.setdefault(number, []).append(position)
        return positions

    @cached_property
    def _fractions(self) -> dict[float, int]:
        return single_precision_aliases([as_number(level) for level in self.levels])

    @cached_property
    def _spans(self) -> dict[Span | None, int]:
        return {Span.read(level): position for position, level in enumerate(self.levels)}

    @cached_property
    def _texts(self) -> dict[str, int]:
        return text_aliases(self.levels)
