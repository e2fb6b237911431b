"""The other forms that a level takes once a CSV reader or a database has given it a type.

An alias finds its level only if it is no level itself, and no other level shares it.
"""

import ast
import datetime
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import TypeVar

import numpy as np

from skcollapse.utils import Value

T = TypeVar("T")

#: The words, in lower case, that DuckDB's CSV reader or PostgreSQL turns into booleans.
TRUTH_WORDS = {
    **dict.fromkeys(["true", "t", "yes", "y", "on"], True),
    **dict.fromkeys(["false", "f", "no", "n", "off"], False),
}

_CLOCK = r"(?P<clock>\d\d?:\d\d(:\d\d)?)"
_TIME_OF_DAY = re.compile(_CLOCK, re.ASCII)
_DATE = re.compile(rf"(?P<date>(\d{{4}}|\d\d?)[-/.]\d\d?[-/.]\d+)([ T]{_CLOCK})?", re.ASCII)
_BYTES = re.compile(r"""b(['"])(?:(?!\1)[ -\[\]-~]|\\x[0-9a-f]{2}|\\[\\'tnr])*\1""")
_DATE_FORMATS = ("%Y-%m-%d", "%d-%m-%Y", "%m-%d-%Y")


def single_precision_aliases(numbers: Sequence[float | None]) -> dict[float, int]:
    """The position of each fraction, under the value that it has in the other precision.

    >>> single_precision_aliases([2, 1.4, 0.10000000149011612])
    {1.399999976158142: 1, 0.1: 2}
    """
    pairs = []
    for position, number in enumerate(numbers):
        if number is None or not number % 1 > 0:
            continue
        single = np.float32(number)
        alias = float(str(single)) if float(single) == number else float(single)
        if alias != number and not alias.is_integer():
            pairs.append((alias, position))
    return _unshared(pairs)


def text_of_bytes(data: bytes) -> str:
    """Bytes as UTF-8, or else as Latin-1, in which any bytes are text."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")


def text_aliases(levels: Sequence[Value]) -> dict[str, int]:
    """The position of each level, under the other texts that find it.

    Tariffs of the first releases spell bytes as Python prints them.

    >>> text_aliases(["b'Ford'", "8:30"])
    {'08:30:00': 1, 'Ford': 0}
    """
    printed = [(str(level), position) for position, level in enumerate(levels)]
    return time_aliases(levels) | _unshared(
        (text_of_bytes(ast.literal_eval(text)), position)
        for text, position in printed
        if _BYTES.fullmatch(text)
    )


def time_aliases(levels: Sequence[Value]) -> dict[str, int]:
    """The position of each date or time, under the ISO 8601 texts that engines write for it.

    >>> aliases = time_aliases(["8:30", "31/01/2024", "01/02/2024"])
    >>> aliases["08:30:00"], aliases["2024-02-01"], aliases["2024-02-01T00:00:00"]
    (0, 2, 2)
    """
    pairs = []
    dated = {}
    for position, level in enumerate(map(str, levels)):
        if _TIME_OF_DAY.fullmatch(level):
            pairs.append((_full_clock(level), position))
        elif parts := _DATE.fullmatch(level):
            dated[position] = parts
    dates = _iso_dates({parts["date"] for parts in dated.values()})
    for position, parts in dated.items():
        if date := dates.get(parts["date"]):
            clock = _full_clock(parts["clock"] or "0:00")
            texts = [f"{date} {clock}", f"{date}T{clock}", f"{date} {clock}.000000"]
            if clock == "00:00:00":
                texts.append(date)
            pairs += [(text, position) for text in texts]
    return _unshared(pairs)


def _full_clock(clock: str) -> str:
    hours, minutes, seconds = [*clock.split(":"), "00"][:3]
    return f"{hours:0>2}:{minutes}:{seconds}"


def _iso_dates(texts: Iterable[str]) -> dict[str, str]:
    """The dates that `texts` stand for. Whether day or month comes first, they must settle."""
    readings = {text: _readings(text) for text in texts}
    choices = [set(found) for found in readings.values() if found and _DATE_FORMATS[0] not in found]
    formats = {_DATE_FORMATS[0], *(set.intersection(*choices) if choices else ())}
    dates = {}
    for text, found in readings.items():
        candidates = {date for form, date in found.items() if form in formats}
        if len(candidates) == 1:
            dates[text] = candidates.pop()
    return dates


def _readings(text: str) -> dict[str, str]:
    """The date that `text` is in each format that it fits."""
    dashed = re.sub("[/.]", "-", text)
    found = {}
    for form in _DATE_FORMATS:
        try:
            found[form] = datetime.datetime.strptime(dashed, form).date().isoformat()
        except ValueError:
            continue
    return found


def _unshared(pairs: Iterable[tuple[T, int]]) -> dict[T, int]:
    positions = defaultdict(set)
    for alias, position in pairs:
        positions[alias].add(position)
    return {alias: found.pop() for alias, found in positions.items() if len(found) == 1}
