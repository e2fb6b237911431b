"""Numbers as people write them, with either decimal mark and any thousands separator."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from skcollapse.utils import FloatArray, Value

MARKS = (".", ",")

#: The words for true and for false, in lower case. Spreadsheets write them in their own language.
_FLAGS = [
    *[("true", "false"), ("t", "f"), ("yes", "no"), ("y", "n"), ("on", "off")],
    *[("wahr", "falsch"), ("vrai", "faux"), ("waar", "onwaar"), ("verdadero", "falso")],
    *[("vero", "falso"), ("ja", "nein"), ("ja", "nee"), ("j", "n"), ("oui", "non"), ("sí", "no")],
]

# SAS and Stata have . and .a to .z, SPSS has #NULL!, and MySQL and Hive have \N.
_MISSING = re.compile(
    r"\.[a-z_]?|[-\N{EN DASH}\N{EM DASH}]{1,3}|\?|\\N|n[./]? ?a\.?|nan|nat|none|missing|\(?null\)?"
    r"|<na>|#(n/a|nv|null!|value!|div/0!|ref!|num!|name\?)|",
    re.IGNORECASE,
)


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<mark>[{thousands} '])\d{{3}}(?:(?P=mark)\d{{3}})*"
    in_lakhs = rf"[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"  # 12,34,567 in India
    whole = rf"\d+|{grouped}|{in_lakhs}" if decimal == "." else rf"\d+|{grouped}"
    number = rf"(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[+-]?(?:{number})(?:[eE](?:[+-]0?)?\d{{1,2}})?", re.ASCII)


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


def parse_flags(values: Sequence[Value]) -> FloatArray | None:
    """1 and 0 for a column of one pair of words such as yes and no; None for any other column.

    >>> parse_flags(["TRUE", "False", None]), parse_flags(["yes", "false"])
    (array([ 1.,  0., nan]), None)
    """
    words = set()
    for value in values:
        if not is_missing(value):
            words.add(str(value).lower())
        if len(words) > 2:
            return None
    for true, false in _FLAGS:
        if words and words <= {true, false}:
            return np.array(
                [{true: 1, false: 0}.get(str(v).lower(), np.nan) for v in values], float
            )
    return None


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
    return isinstance(value, str) and _ACCOUNTING.fullmatch(untypeset(value)) is not None


def is_missing(value: Value) -> bool:
    """Whether a cell among numbers is empty, or says that it is."""
    return value is None or (isinstance(value, str) and _MISSING.fullmatch(value) is not None)


def untypeset(text: str) -> str:
    """Without full-width digits, no-break spaces and typeset signs."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)


def _parse(value: Value, mark: str) -> float | None:
    if not isinstance(value, str):
        return value
    if _BARE[mark].fullmatch(value):  # most cells, which need no cleaning
        return float(value.replace(",", "."))
    text = _plain(value)
    return float(text.translate(_TO_PYTHON[mark])) if _NUMBER[mark].fullmatch(text) else None


def _plain(text: str) -> str:
    """A number's text in ASCII, with its sign in front."""
    text = untypeset(text)
    negative = _ACCOUNTING.fullmatch(text)
    return f"-{''.join(negative.groups(''))}" if negative else text
