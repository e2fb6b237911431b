"""A fit whose rounded tariff keeps all of its steering, the limit on change included."""

import copy
import math
import warnings
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone

from skcollapse.autotariff.regressor import TariffRegressor
from skcollapse.autotariff.rules import MaxChange
from skcollapse.core import read_offset, read_weight
from skcollapse.inputs import Frame
from skcollapse.tariff import Tariff, round_tariff
from skcollapse.utils import FloatArray, FrameLike, check_number

#: How many fits may try to leave room for rounding within ``max_change``.
MAX_FITS = 6

#: Each tightens the limit by this multiple of the last breach, since it will round differently;
#: but by half at most.
TIGHTENING = 1.5

#: The factors and the weights of a book's rows, some at a time.
Batches: TypeAlias = Iterable[tuple[FrameLike, FloatArray]]


class Moves(NamedTuple):
    """The relative change in the total, and the extremes of the rows' changes apart from it."""

    overall: float
    lowest: float
    highest: float

    @property
    def largest(self) -> float:
        """The largest move either way."""
        return max(-self.lowest, self.highest)

    def breach(self, limit: MaxChange) -> float:
        """How far the worst move lies beyond `limit`; not positive if it is kept."""
        return max(-self.lowest - limit.down, self.highest - limit.up)


def fit_rounded(
    model: TariffRegressor,
    X: FrameLike,
    y: ArrayLike,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    severity: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    *,
    decimals: int = 2,
) -> Tariff:
    """Fit a tariff and round it, keeping its total, directions, fixed tables and limit on change.

    If a rounded price moves further than `max_change` allows, the fit is repeated with a tighter
    limit, up to five times.

    Parameters
    ----------
    model : TariffRegressor
        The settings. A clone is fitted.
    X, y, sample_weight, offset, severity, groups
        As in `TariffRegressor.fit`, but in memory, and as arrays rather than names of columns.
    decimals : int, default=2

    Returns
    -------
    Tariff

    Raises
    ------
    ValueError
        If no tariff with so few decimals is found that keeps the steering.
    """
    check_number("decimals", decimals, integer=True)
    frame = Frame(X)
    weight = read_weight(sample_weight, frame.n_rows)

    def fit(model: TariffRegressor) -> Tariff:
        model.fit(X, y, sample_weight, offset, severity, groups)
        return round_to_total(model.tariff_, decimals, frame, weight, offset)

    if model.max_change is None:
        return fit(clone(model))
    shift = read_offset(offset, frame.n_rows, weight > 0)
    volume = weight if shift is None else weight * np.exp(shift)
    return fit_within_limit(clone(model), fit, lambda: [(frame, volume)])[0]


def round_to_total(
    tariff: Tariff, decimals: int, X: FrameLike, weight: FloatArray, offset: ArrayLike | None = None
) -> Tariff:
    """Round, and move the base rate to keep the book's total. Steering that breaks is an error."""
    rounded, faults = round_tariff(tariff, decimals)
    if faults:
        raise ValueError(faults[0])
    # Only rows without weight can have levels that the fit has not seen.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        total = float(tariff.predict(X, offset) @ weight)
        note = "Keeps the total as it was before rounding"
        return rounded.rebalance(X, total, weight, offset, note=note)


def fit_within_limit(
    model: TariffRegressor, fit: Callable[[TariffRegressor], Tariff], book: Callable[[], Batches]
) -> tuple[Tariff, Moves]:
    """Tighten the model's `max_change` until the rounded tariff of `fit` keeps the first one."""
    tariff = fit(model)
    assert model.prior is not None
    assert model.max_change is not None
    allowed = limit = MaxChange.read(model.max_change)
    n_fits = 1
    while (moves := measure_moves(model.prior, tariff, book())).breach(allowed) > 0:
        room = TIGHTENING * moves.breach(allowed)
        limit = MaxChange(*(math.floor(1000 * max(x - room, x / 2)) / 1000 for x in limit))
        move = -moves.lowest if -moves.lowest > allowed.down else moves.highest
        refusal = ValueError(
            f"After rounding, a price moves by {move:.2%}, which is more than "
            "max_change. Round to more decimals, or allow a larger change."
        )
        if min(limit) <= 0 or n_fits == MAX_FITS:
            raise refusal
        try:
            # Its warnings would repeat the first fit's.
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                tariff = fit(model.set_params(max_change=limit.parameter))
        except ValueError as error:  # the other steering allows no tighter limit
            raise refusal from error
        n_fits += 1
    return tariff, moves


def measure_moves(old: Tariff, new: Tariff, book: Batches) -> Moves:
    """Over every row that has weight. A tariff of probabilities is measured in its odds."""
    old_total = 0.0
    new_total = 0.0
    extremes = []
    # The fit has warned of the rows, and a level that is new since `old` is no fault.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        for X, weight in book:
            old_price = _price(old, X)
            new_price = _price(new, X)
            old_total += old_price @ weight
            new_total += new_price @ weight
            ratio = (new_price / old_price)[weight > 0]
            extremes += [ratio.min(), ratio.max()]
    level = new_total / old_total
    return Moves(level - 1, min(extremes) / level - 1, max(extremes) / level - 1)


def _price(tariff: Tariff, X: FrameLike) -> FloatArray:
    """The base rate times the relativities, with a price for unknown levels too."""
    product = copy.copy(tariff)
    product.link = "log"
    product.handle_unknown = "base"
    return product.predict(X)
