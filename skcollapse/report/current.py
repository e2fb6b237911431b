"""The prices that a tariff would replace."""

from dataclasses import dataclass
from typing import Self

from numpy.typing import ArrayLike

from skcollapse.metrics import current_rates, implied_tariff
from skcollapse.report.books import PricedBook
from skcollapse.tariff import Tariff
from skcollapse.utils import ColumnKey, FloatArray

#: Totals that differ by more than this factor are in different units.
MAX_LEVEL_RATIO = 5

#: Prices that exceed the cost of claims by more than this factor have a loading.
MIN_LOADING = 1.1


@dataclass(frozen=True, eq=False)
class Current:
    """The tariff or the premiums in force.

    Attributes
    ----------
    rates : list of ndarray
        For the rows with weight: of the training book, and then of the hold-out if it has them.
    tariff : Tariff
    level : float
        The new tariff's total over the current one.
    is_loaded : bool
        Whether these prices have a loading that the new ones, which are of claim cost, lack.
    is_implied : bool
        Whether only the premiums are known, so that `tariff` is their `implied_tariff`.
    column : str or None
        The column of X that holds the premiums, if one does.
    """

    rates: list[FloatArray]
    tariff: Tariff
    level: float
    is_loaded: bool
    is_implied: bool = False
    column: str | None = None

    @property
    def is_in_other_unit(self) -> bool:
        """Whether the new rates are of something else, as a frequency is beside a premium."""
        return self.tariff.link == "log" and not 1 / MAX_LEVEL_RATIO < self.level < MAX_LEVEL_RATIO

    @property
    def at_same_total(self) -> bool:
        """Whether the two totals are so unlike that only changes beyond them mean anything."""
        return self.is_in_other_unit or (self.is_implied and self.is_loaded)

    @property
    def scale(self) -> float:
        """What takes these prices to the new ones' terms."""
        return self.level if self.at_same_total else 1.0

    @classmethod
    def read(
        cls, current: Tariff | ColumnKey | ArrayLike, new: Tariff, books: list[PricedBook]
    ) -> Self:
        """From a tariff, a column's name, or premiums, which `new` would replace."""
        training = books[0]
        name = None
        if isinstance(current, str | int):
            current = name = training.frame.resolve(current, "current")
            books = [book for book in books if name in book.frame.names]
        elif not isinstance(current, Tariff):
            books = [training]
        rates = [current_rates(current, book.experience, book.offset) for book in books]
        sample = training.sample
        actual, expected = sample.mean(sample.actual), sample.mean(sample.expected)
        level = expected / sample.mean(rates[0])
        is_claim_cost = training.counted is None and expected < MIN_LOADING * actual
        is_loaded = is_claim_cost and level < 1 / MIN_LOADING
        if isinstance(current, Tariff):
            return cls(rates, current, level, is_loaded)
        implied = implied_tariff(new, training.experience, rates[0])
        return cls(rates, implied, level, is_loaded, is_implied=True, column=name)
