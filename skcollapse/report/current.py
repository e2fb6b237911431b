"""The prices that a tariff would replace."""

from dataclasses import dataclass
from typing import Self

from numpy.typing import ArrayLike

from skcollapse.metrics import current_rates, implied_tariff
from skcollapse.report.books import PricedBook
from skcollapse.tariff import Tariff
from skcollapse.utils import ColumnKey, FloatArray


@dataclass(frozen=True, eq=False)
class Current:
    """The tariff or the premiums in force.

    Attributes
    ----------
    rates : list of ndarray
        For the rows with weight: of the training book, and then of the hold-out if it has them.
    tariff : Tariff
    is_implied : bool
        Whether only the premiums are known, so that `tariff` is their `implied_tariff`.
    column : str or None
        The column of X that holds the premiums, if one does.
    """

    rates: list[FloatArray]
    tariff: Tariff
    is_implied: bool = False
    column: str | None = None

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
        if isinstance(current, Tariff):
            return cls(rates, current)
        implied = implied_tariff(new, training.experience, rates[0])
        return cls(rates, implied, is_implied=True, column=name)
