"""Numbers as people write them, with either decimal mark and any thousands separator."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from skcollapse.inputs import MISSING_WORDS
from skcollapse.utils import FloatArray, Value

MARKS = (".", ",")


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<mark>[{thousands} '])\d{{3}}(?:(?P=mark)\d{{3}})*"
    whole = rf"\d+|{grouped}"
    number = rf"(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[+-]?(?:{number})(?:[eE][+-]?\d{{1,2}})?", re.ASCII)


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_BARE = {mark: re.compile(rf"-?\d+(?:[{mark}]\d+)?", re.ASCII) for mark in MARKS}
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}
_TYPOGRAPHY = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{RIGHT SINGLE QUOTATION MARK}", "--'")
# Accountants write a negative in brackets, with the sign behind it, or in Japan after a triangle.
_DIGITS = r" ?([\d.,](?:[\d.,' ]*\d)?) ?"
_ACCOUNTING = re.compile(rf"\({_DIGITS}\)|{_DIGITS}-|[▲△]{_DIGITS}", re.ASCII)
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def parse_numbers(values: Sequence[Value], mark: str) -> FloatArray:
    """The number in each cell if `mark` is the decimal mark; NaN where there is none.

    >>> parse_numbers(["1.234,5", "1 234", 0.5, "0.5"], ",").tolist()
    [1234.5, 1234.0, 0.5, nan]
    """
    return np.array([_parse(value, mark) for value in values], dtype=np.float64)


def evident_mark(values: Sequence[Value]) -> str | None:
    """The decimal mark under which more cells are numbers, if these are mostly numbers.

    >>> evident_mark(["1.234", "0.5"]), evident_mark(["1.234", "12"])
    ('.', None)
    """
    marked = [v for v in values if isinstance(v, str) and ("." in v or "," in v)]
    point, comma = (np.isfinite(parse_numbers(marked, mark)).sum() for mark in MARKS)
    if point == comma or max(point, comma) < len(marked) / 2:
        return None
    return "." if point > comma else ","


def ambiguous_cell(values: Iterable[Value]) -> str | None:
    """The first cell, such as ``1.234``, that is another number under each decimal mark."""
    return next((v for v in values if isinstance(v, str) and _AMBIGUOUS.fullmatch(_plain(v))), None)


def is_accounting_negative(value: Value) -> bool:
    """Whether a cell is a negative number as accountants write it, such as ``(50)`` or ``50-``."""
    return isinstance(value, str) and _ACCOUNTING.fullmatch(_untypeset(value)) is not None


def is_missing(value: Value) -> bool:
    """Whether a cell among numbers is empty, or says that it is."""
    return value is None or value in MISSING_WORDS


def _parse(value: Value, mark: str) -> float | None:
    if not isinstance(value, str):
        return value
    if _BARE[mark].fullmatch(value):  # most cells, which need no cleaning
        return float(value.replace(",", "."))
    text = _plain(value)
    return float(text.translate(_TO_PYTHON[mark])) if _NUMBER[mark].fullmatch(text) else None


def _plain(text: str) -> str:
    """A number's text in ASCII, with its sign in front."""
    text = _untypeset(text)
    negative = _ACCOUNTING.fullmatch(text)
    return f"-{''.join(negative.groups(''))}" if negative else text


def _untypeset(text: str) -> str:
    """Without full-width digits, no-break spaces and typeset signs."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)
