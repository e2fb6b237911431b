"""How far a new tariff moves the book's prices from the prior's, and from the current premiums."""

import copy
import warnings
from typing import NamedTuple

import pandas as pd

from skcollapse.cli.book import FileBook
from skcollapse.tariff import Tariff
from skcollapse.utils import FloatArray


class Moves(NamedTuple):
    """The relative change in the total, and the extremes of the rows' changes apart from it."""

    overall: float
    lowest: float
    highest: float

    @property
    def largest(self) -> float:
        """What ``--max-change`` limits."""
        return max(-self.lowest, self.highest)


def measure_moves(old: Tariff, new: Tariff, book: FileBook) -> Moves:
    """Over every row that has weight. A tariff of probabilities is measured in its odds."""
    old_total = 0.0
    new_total = 0.0
    extremes = []
    # The fit has warned of the rows, and a level that is new since `old` is no fault.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        for X, weight in book.batches():
            old_price = _price(old, X)
            new_price = _price(new, X)
            old_total += old_price @ weight
            new_total += new_price @ weight
            ratio = new_price / old_price
            extremes += [ratio.min(), ratio.max()]
    level = new_total / old_total
    return Moves(level - 1, min(extremes) / level - 1, max(extremes) / level - 1)


def share_of_current(tariff: Tariff, book: FileBook, family: str) -> float | None:
    """The new total over that of the current premiums, if the book has them."""
    if book.current is None:
        return None
    weight = book.policies.experience.weight(family)
    return float((tariff.predict(book.policies.X) @ weight) / (book.current.rate @ weight))


def _price(tariff: Tariff, X: pd.DataFrame) -> FloatArray:
    """The base rate times the relativities, with a price for unknown levels too."""
    product = copy.copy(tariff)
    product.link = "log"
    product.handle_unknown = "base"
    return product.predict(X)
