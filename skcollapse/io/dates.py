"""Dates as spreadsheets and statistics packages write them, such as ``31/01/2024``.

A year must have four digits: 01/02/24 could be of two centuries, and in three orders.
"""

import re
from collections.abc import Sequence
from itertools import filterfalse

import numpy as np

from skcollapse.inputs import as_days
from skcollapse.io.numbers import is_missing
from skcollapse.utils import FloatArray, Value

ORDERS = ("day first", "month first")

_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    spelling: number
    for number, name in enumerate(_NAMES.split(), start=1)
    for spelling in (name, name[:3], name[:4])
}

_YEAR = r"(?P<year>\d{4})"
_TIME = (
    r"(?:(?:,? +|[T:])(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r" ?(?P<half>[ap]m)?)?"
)
_FORMS = [
    re.compile(form + _TIME, re.ASCII | re.IGNORECASE)
    for form in (
        rf"(?P<one>\d\d?)(?P<mark>[-/]|\. ?)(?P<other>\d\d?)(?P=mark){_YEAR}",
        rf"{_YEAR}(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
        rf"(?P<day>\d\d?)[-/. ]*(?P<month>[a-z]+)[-/., ]*{_YEAR}",
        rf"(?P<month>[a-z]+)\.? (?P<day>\d\d?),? {_YEAR}",
    )
]


def parse_dates(cells: Sequence[Value], order: str) -> FloatArray:
    """The days since 1970 of each cell, NaN where it is no date. `order` is one of `ORDERS`.

    >>> parse_dates(["02/01/1970", "3JAN1970", "1970/1/4 12:00", "31/02/1970"], "day first")
    array([1. , 2. , 3.5, nan])
    """
    return np.array([_parse(cell, order) for cell in cells], dtype=np.float64)


def possible_orders(cells: Sequence[Value]) -> list[str]:
    """Those of `ORDERS` in which every cell is a date, or missing."""
    orders: Sequence[str] = ORDERS
    n_dates = 0
    for cell in filterfalse(is_missing, cells):
        if as_days(cell) is None:
            orders = [order for order in orders if _parse(cell, order) is not None]
        if not orders:
            break
        n_dates += 1
    return list(orders) if n_dates else []


def _parse(cell: Value, order: str) -> float | None:
    if (days := as_days(cell)) is not None or not isinstance(cell, str):
        return days
    found = next(filter(None, (form.fullmatch(cell) for form in _FORMS)), None)
    if found is None:
        return None
    parts = found.groupdict()
    if "one" not in parts:
        day, month = found.group("day", "month")
    elif order == "day first":
        day, month = found.group("one", "other")
    else:
        month, day = found.group("one", "other")
    hour = int(parts["hour"] or 0)
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"].lower() == "pm")
    clock = f"{hour:02}:{parts['minute'] or '00'}:{parts['second'] or '00'}"
    return as_days(f"{parts['year']}-{_MONTHS.get(month.lower(), month):0>2}-{day:0>2} {clock}")
