"""Numbers that are written with a currency or a unit, such as ``$1,200.50`` and ``55 kW``."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from skcollapse.io.numbers import is_missing, untypeset
from skcollapse.utils import Value

#: With more values than this, ``55 kW`` is a measurement. With fewer, ``2 doors`` is a level.
MAX_LEVELS_WITH_UNIT = 10

PERCENT = "%"

_CODES = (
    "AED|ARS|AUD|BGN|BRL|CAD|CHF|CLP|CNY|COP|CZK|DKK|EUR|GBP|HKD|HUF|IDR|ILS|INR|JPY|KRW|MXN|MYR|"
    "NOK|NZD|PLN|RON|RUB|SAR|SEK|SGD|THB|TRY|USD|ZAR"
)
_CURRENCY = rf"[A-Z]{{0,2}}\$|[£¥€₩₪₫₱₴₹₺₽฿円元]|{_CODES}|kr\.?|zł|Kč|Ft|lei|Fr\.|Rs\.?|R(?= )"
_IS_CURRENCY = re.compile(_CURRENCY)
_BARE = re.compile(r"[-\d.,]*")

# A sign or a bracket may stand on either side of the currency: -$50, $-50, ($50), $ (50).
_WITH_UNIT = re.compile(
    rf"(?P<opening>[-+(]?) *(?P<before>{_CURRENCY})? *"
    r"(?P<number>[-+(]?[.,]?\d(?:[\d.,' ]*\d)?(?:[eE][+-]\d+)?[-)]?|-) *"
    rf"(?P<after>{_CURRENCY}|%|[^\W\d]+(?:/[^\W\d]+| ?[23])?\.?)? *(?P<closing>[-)]?)"
)

#: Without its unit, 12k would be another amount than 12,000.
_MAGNITUDE = re.compile(r"k|m|mm|mn|mio|mln|b|bn|tsd|thousand|million|lakh|crore", re.IGNORECASE)


class Measured(NamedTuple):
    """A column's cells without the `unit` that they share, if they do."""

    cells: Sequence[Value]
    unit: str | None = None

    @property
    def is_money(self) -> bool:
        """Whether the unit is a currency."""
        return _IS_CURRENCY.fullmatch(self.unit or "") is not None

    def mark_of_money(self, ambiguous: str) -> str | None:
        """The decimal mark, if the currency shows that an `ambiguous` 1,200 has no decimals.

        A currency format gives all amounts as many decimals, so one such as $950 settles it.
        """
        if not self.is_money:
            return None
        if "," in ambiguous and self.unit in ("$", "£", "¥"):
            return "."
        if any(str(cell).isdecimal() and cell != "0" for cell in self.cells):
            return "." if "," in ambiguous else ","
        return None


def strip_unit(cells: Sequence[Value]) -> Measured:
    """Take one unit off a column's distinct `cells`. Any other column is returned as it is.

    Only a zero or an amount of money may lack the unit, since ``3a`` among numbers is a slip.

    >>> strip_unit(["$1,200.50", "($30)", "$ -", "75", None])
    Measured(cells=['1,200.50', '(30)', '0', '75', None], unit='$')
    >>> strip_unit(["1", "2", "3a"]).unit, strip_unit(["55 kW", "75 hp"]).unit
    (None, None)
    """
    if all(not isinstance(cell, str) or _BARE.fullmatch(cell) for cell in cells):
        return Measured(cells)  # most columns, which need no closer look
    bare = list(cells)
    units = set()
    for position, cell in enumerate(cells):
        if is_missing(cell) or cell in (0, "0"):
            continue
        if (parts := _split(cell)) is None:
            return Measured(cells)
        bare[position], unit = parts
        units.add(unit)
    named = {unit for unit in units if unit and f"{unit}s" not in units}  # 1 year, 2 years
    if len(named) != 1:
        return Measured(cells)
    measured = Measured(bare, *named)
    is_plain = "" not in units and not _MAGNITUDE.fullmatch(measured.unit or "")
    return measured if is_plain or measured.is_money else Measured(cells)


def unreadable_units(cells: Sequence[Value]) -> list[Value]:
    """A cell with each unit, if these are measurements that share none that can be left off."""
    found = {cell: parts[1] for cell in cells if (parts := _split(cell)) and parts[1]}
    n_commonest = max(Counter(found.values()).values(), default=0)
    if n_commonest <= max(MAX_LEVELS_WITH_UNIT, len(cells) / 2):
        return []
    return list({unit: cell for cell, unit in found.items()}.values())


def _split(cell: Value) -> tuple[Value, str] | None:
    """A cell's number and its unit, which may be empty; None if it is no number."""
    if not isinstance(cell, str):
        return None if cell is None else (cell, "")
    found = _WITH_UNIT.fullmatch(untypeset(cell))
    if found is None or (found["before"] and found["after"]):
        return None
    unit = found["before"] or found["after"] or ""
    if found["number"] == "-":  # the accountant's zero
        return ("0", unit) if _IS_CURRENCY.fullmatch(unit) else None
    return "".join(found.group("opening", "number", "closing")), unit
