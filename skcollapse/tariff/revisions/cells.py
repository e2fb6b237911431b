"""The cells of an edited file, read as numbers, dates and levels, or refused by their address."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from skcollapse.inputs import UNKNOWN, Categories, as_days, as_number, plain, trim
from skcollapse.tariff.exports.sheets import column_letters
from skcollapse.utils import Value

NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"


class Cell(NamedTuple):
    """A cell's value, and its place. A CSV file has no `sheet`."""

    value: Any
    row: int
    column: int
    sheet: str | None = None

    @property
    def address(self) -> str:
        """The place as a spreadsheet writes it, such as ``'age'!B5``."""
        prefix = "" if self.sheet is None else f"'{self.sheet}'!"
        return f"{prefix}{column_letters(self.column)}{self.row + 1}"

    @property
    def raw_text(self) -> str:
        """The value as text."""
        return str(plain(self.value))

    @property
    def text(self) -> str:
        """The value as text, without stray spaces."""
        return trim(self.raw_text)

    def error(self, problem: str) -> ValueError:
        """The refusal of this cell."""
        return ValueError(f"cell {self.address}: {problem}")

    def number(self, decimal: str = ".") -> float:
        """The finite number that the cell holds, or spells with this `decimal` mark."""
        text = self.text if decimal == "." else self.text.translate(str.maketrans(",.", ".,"))
        if not re.fullmatch(NUMBER, text, re.ASCII) or not math.isfinite(float(text)):
            found = (
                f"{self.text!r:.60}"
                if text
                else "an empty cell, an error, or a formula that was not calculated"
            )
            raise self.error(f"expected a number such as 1{decimal}25, not {found}.")
        return float(text)

    @property
    def is_number(self) -> bool:
        """Whether the cell holds a number, or spells one with a point."""
        return bool(re.fullmatch(NUMBER, self.text, re.ASCII))

    def positive(self, decimal: str = ".") -> float:
        """As `number`, for a relativity or a rate."""
        if (number := self.number(decimal)) <= 0:
            raise self.error(f"expected a number above 0, not {number:g}.")
        return number

    def days(self) -> float:
        """The date that the cell holds."""
        if (days := as_days(self.text)) is None:
            raise self.error(f"expected a date such as 2024-01-31, not {self.text!r:.60}.")
        return days


def as_cells(rows: list[list[Any]], sheet: str | None = None) -> list[list[Cell]]:
    """`rows` from the cell A1 on, padded to one length."""
    width = max(map(len, rows), default=0)
    return [
        [Cell(value, i, j, sheet) for j, value in enumerate([*row, *[""] * (width - len(row))])]
        for i, row in enumerate(rows)
    ]


def check_once(headings: Sequence[Cell], name: str) -> None:
    """Refuse two columns called `name`, since either may be the one that was edited."""
    found = [cell for cell in headings if cell.text.lower() == name.lower()]
    if len(found) > 1:
        raise found[1].error(
            f"cell {found[0].address} has the heading {name!r} too. Give the column that is not "
            "to be read another heading."
        )


class Spellings:
    """Finds what a text stood for when it was exported, though a spreadsheet has tidied it."""

    def __init__(self, positions: dict[str, int]) -> None:
        self._exact = positions
        self._tidied: dict[str, int | None] = {}
        for text, position in positions.items():
            self._tidied[_tidy(text)] = None if _tidy(text) in self._tidied else position

    def find(self, text: str) -> int | None:
        """The position of `text`, if it is certain."""
        return self._exact.get(text, self._tidied.get(_tidy(text)))


@dataclass(frozen=True)
class NewLevel:
    """A level that the exported table did not have. None is the missing one."""

    value: Value


class LevelFinder:
    """The levels of `factor`, which were exported as `spell` writes their text."""

    def __init__(self, factor: Categories, spell: Callable[[str], str] = str) -> None:
        self.factor = factor
        self._spellings = Spellings({spell(str(x)): i for i, x in enumerate(factor.values)})
        self._folded = {str(level).casefold() for level in factor.values}
        self._by_number: dict[float, int] = {}
        for code, level in enumerate(factor.values):
            if (number := as_number(level)) is not None:
                self._by_number[number] = UNKNOWN if number in self._by_number else code

    def find(self, text: str, cell: Cell) -> int | NewLevel:
        """The code of a level. A spreadsheet may have turned "01000" into 1000, or True to TRUE."""
        code = self._spellings.find(text)
        if code is None and (number := as_number(trim(text))) is not None:
            code = self._by_number.get(number)
        if code is None:
            with suppress(ValueError):
                truth = {"true": True, "false": False}.get(trim(text).lower())
                code = int(self.factor.locate([trim(text) if truth is None else truth])[0])
                if code == UNKNOWN and (level := self._new_level(trim(text))) is not None:
                    return NewLevel(level)
        if code is None or code == UNKNOWN:
            raise cell.error(f"{text!r:.60} is not a level of column {self.factor.name!r}.")
        return code

    def _new_level(self, text: str) -> Value:
        """`text` as a level of the others' type; None if it is more likely a slip."""
        levels = self.factor.values
        if not levels or any(isinstance(level, str) for level in levels):
            return text if text and text.casefold() not in self._folded else None
        return None if isinstance(levels[0], bool) else plain(as_number(text))


def _tidy(text: str) -> str:
    return " ".join(trim(text).split())
