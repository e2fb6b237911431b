"""`max_change`: no policy's price may move far from the prior tariff's, but for the level."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from skcollapse.autotariff.constraints import SPARE
from skcollapse.autotariff.rules import MaxChange
from skcollapse.credibility import Coverage, Estimation, Grid, Predictor, Term, slices_of
from skcollapse.engines import Partition, Rows
from skcollapse.utils import FloatArray, IntArray, sum_by, warn

#: A pass returns this many of the policies that break the limit, the worst of them.
N_WORST = 200

#: A new level is held back if its estimate lies this far beyond the limit, on the log scale. Every
#: review brings some rare levels, with under this share of the weight, so those must lie further.
MIN_HELD_BACK = 0.05
MIN_RARE_HELD_BACK = 0.3
RARE_SHARE = 0.01


class ChangeLimit:
    """A `Limit` on each policy's log change d, measured from its premium-weighted mean.

    The overall level is the ratio of the two tariffs' total premiums. Its log exceeds the mean of
    d by a little, and the lower bound allows for the most that this can be.
    """

    def __init__(
        self, rows: Rows, old: Sequence[Term], fixed: Sequence[Term], max_change: MaxChange
    ) -> None:
        self.rows = rows
        self.old = Predictor(old)
        self.unfitted = [*fixed, *(Term(term.grid, -term.effect) for term in old)]
        low = math.log1p(-max_change.down)
        self.high = math.log1p(max_change.up)
        # The mean of exp(d) is largest when every d lies on one of the bounds.
        largest = (self.high * math.exp(low) - low * math.exp(self.high)) / (self.high - low)
        self.low = low + math.log(largest)
        self.margin = 0.0  # kept free on both sides
        self._shares: dict[tuple[Grid, ...], tuple[FloatArray, float]] = {}

    def __call__(self, grids: Sequence[Grid], effects: FloatArray) -> tuple[FloatArray, FloatArray]:
        shares, mean_unfitted = self._premium_shares(tuple(grids))
        places = slices_of(grid.size for grid in grids)
        terms = [Term(grid, effects[place]) for grid, place in zip(grids, places, strict=True)]
        mean = shares @ effects + mean_unfitted
        change = Predictor([*terms, *self.unfitted])
        low, high = mean + self.low + self.margin, mean + self.high - self.margin
        worst = self.rows.sum(_breaches, change, grids, low, high)
        rows = np.tile(-shares, (len(worst.excess), 1))
        for cells, place in zip(worst.cells.T, places, strict=True):
            rows[np.arange(len(rows)), place.start + cells] += 1
        rows *= -np.sign(worst.excess)[:, None]
        return rows, rows @ effects + np.abs(worst.excess) + SPARE

    def _premium_shares(self, grids: tuple[Grid, ...]) -> tuple[FloatArray, float]:
        """Each cell's share of the old premium, and the mean of the unfitted part of d."""
        if grids not in self._shares:
            sums = self.rows.sum(_old_premiums, self.old, Predictor(self.unfitted), grids)
            shares = sums / sums[0]  # the first grid is the intercept's
            self._shares[grids] = shares[:-1], float(shares[-1])
        return self._shares[grids]


def check_new_levels(estimation: Estimation, max_change: MaxChange) -> None:
    """Warn of levels that the limit holds to a price which they had only as unknown values."""
    plan = estimation.plan
    terms = {term.grid.names: term for term in plan.prior}
    low = math.log1p(-max_change.down)
    high = math.log1p(max_change.up)
    for table in plan.steering.prior or []:
        if (old := terms.get((table.name,))) is None:
            continue
        levels = plan.levels[table.name]
        estimate = estimation.tables[(table.name,)]
        weight = estimate.sums.raw_weight
        new = Coverage(table.factors[0], levels, weight).lacking
        change = estimate.effects[:, 0] - old.effect[estimate.grid.within(old.grid)]
        change -= np.average(change, weights=estimate.sums.exposure)
        least = np.where(weight < RARE_SHARE * weight.sum(), MIN_RARE_HELD_BACK, MIN_HELD_BACK)
        held = new[(np.abs(change - change.clip(low, high)) > least)[new]]
        if len(held):
            furthest = change[held][np.abs(change[held]).argmax()]
            warn(
                f"max_change holds new levels of column {table.name!r} near the relativity that "
                f"prior has for unknown values: {levels.describe(held)}. Their experience calls "
                f"for a move of up to {math.expm1(furthest):+.0%}. Give them a relativity in "
                "prior first."
            )


@dataclass(frozen=True)
class Breaches:
    """Some policies: how far each lies beyond a bound, and its cell in every grid."""

    excess: FloatArray
    cells: IntArray

    def __add__(self, other: Self) -> Self:
        excess = np.concatenate([self.excess, other.excess])
        worst = _worst(excess)
        return type(self)(excess[worst], np.vstack([self.cells, other.cells])[worst])


def _worst(excess: FloatArray) -> IntArray:
    """One row for each of the largest distinct breaches."""
    beyond = np.flatnonzero(excess)
    return beyond[np.unique(np.abs(excess[beyond]), return_index=True)[1][-N_WORST:]]


def _breaches(
    partition: Partition, change: Predictor, grids: Sequence[Grid], low: float, high: float
) -> Breaches:
    moves = change.sum_of_terms(partition)
    excess = moves - moves.clip(low, high)
    worst = _worst(excess)
    codes = {name: column[worst] for name, column in partition.codes.items()}
    cells = np.column_stack([grid.cells(codes, len(worst)) for grid in grids])
    return Breaches(excess[worst], cells.astype(np.intp))


def _old_premiums(
    partition: Partition, old: Predictor, unfitted: Predictor, grids: Sequence[Grid]
) -> FloatArray:
    premium = partition.exposure * np.exp(old.eta(partition))
    by_cell = [sum_by(g.cells(partition.codes, len(partition)), premium, g.size) for g in grids]
    return np.append(np.concatenate(by_cell), premium @ unfitted.sum_of_terms(partition))
