"""The banded tables with their final effects, at full size or at any smaller one."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from skcollapse.autotariff.banding import Banding
from skcollapse.autotariff.constraints import SPARE, InfeasibleError, Limit, monotone_limit
from skcollapse.autotariff.knots import Knots, n_rows
from skcollapse.autotariff.projection import Projection
from skcollapse.core import renumber
from skcollapse.credibility import Axis, Grid, Table, Term
from skcollapse.utils import FloatArray

#: Neighbouring groups whose effects differ by less than this, 1% of a price, are merged.
MIN_STEP = 0.01

#: The search for a price stops when it is known to this factor.
PRICE_PRECISION = 1.01


@dataclass(frozen=True, eq=False)
class Banded:
    """Tables with their final effects.

    Attributes
    ----------
    tables : list of Table
    effects : list of ndarray
        For each table, a row for each cell and a column for each response.
    intercepts, losses : ndarray
        For each response. A loss is half the mean squared error against the full-size tariff.
    """

    tables: list[Table]
    effects: list[FloatArray]
    intercepts: FloatArray
    losses: FloatArray

    def terms(self, mix: FloatArray) -> list[Term]:
        """The terms of a sum of the responses, with the multipliers `mix`."""
        pairs = zip(self.tables, self.effects, strict=True)
        return [Term(table.grid, effects @ mix) for table, effects in pairs]


@dataclass(frozen=True, eq=False)
class Draft:
    """The full-size tables, and all that is needed to fit them or smaller ones without the rows."""

    banding: Banding
    tables: list[Table]
    projections: Sequence[Projection]
    min_step: float = MIN_STEP

    def finish(self, tables: list[Table], price_limits: Sequence[Limit] = ()) -> Banded:
        """Fit `tables` together, merging the steps that come out tiny until none is left."""
        while True:
            try:
                banded = self._fit(tables, price_limits, SPARE)
            except InfeasibleError:  # given groups can tie two prices, so neither may be higher
                banded = self._fit(tables, price_limits, 0.0)
            fitted = [t.with_effects(e) for t, e in zip(tables, banded.effects, strict=True)]
            grids = [self._tidy(table, fitted) for table in fitted]
            if [grid.size for grid in grids] == [table.grid.size for table in tables]:
                return banded
            tables = coarsen_all(tables, grids, self.banding)

    def _fit(self, tables: list[Table], price_limits: Sequence[Limit], spare: float) -> Banded:
        directions = {c: rule.direction for c, rule in self.banding.rules.items() if rule.direction}
        n_ordered = {column: self.banding.rules[column].n_ordered for column in directions}
        monotone = [monotone_limit(directions, n_ordered, spare)] if directions else []
        effects = {t.grid.names: np.zeros((t.grid.size, len(self.projections))) for t in tables}
        intercepts, losses = np.zeros((2, len(self.projections)))
        for response, projection in enumerate(self.projections):
            limits = [*monotone, *price_limits] if response == 0 else monotone
            (intercept, *terms), losses[response] = projection.fit(tables, limits)
            intercepts[response] = intercept.effect[0]
            for term in terms:
                effects[term.grid.names][:, response] = term.effect
        return Banded(tables, list(effects.values()), intercepts, losses)

    def _tidy(self, table: Table, tables: Sequence[Table]) -> Grid:
        """The table's grid without its smallest tiny step."""
        banding = self.banding
        grid = table.grid
        if grid.names in banding.given or isinstance(grid, Knots):
            return grid
        values = banding.values(table)
        if len(grid.axes) > 1:
            is_flat = np.ptp(values, axis=0).max() < self.min_step
            return grid.flattened() if is_flat else banding.band_interaction(table, 1e-6)
        (axis,) = grid.axes
        rule = banding.rules[axis.column]
        kept = [] if rule.kept is None else [rule.kept]
        if rule.direction:  # here the one-way step must make up for the interactions' steps
            others = (t.grid for t in tables if len(t.grid.axes) > 1)
            kept += [own for other in others for own in other.axes if own.column == axis.column]
        effect = values.sum(axis=1)
        return Grid((_merge_tiny_steps(axis, effect, kept, rule.min_groups, self.min_step),))


def _merge_tiny_steps(
    axis: Axis, effect: FloatArray, kept: Sequence[Axis], min_groups: int, min_step: float
) -> Axis:
    """Merge pairs of neighbours, the closest first, each class at most once."""
    order = np.arange(axis.n_ordered) if axis.n_ordered else effect.argsort()
    steps = np.abs(np.diff(effect[order]))
    blocks = np.array([axis.within(other) for other in kept]).reshape(len(kept), axis.size)
    pairs = list(pairwise(order))
    label = np.arange(axis.size)
    used: set[int] = set()
    for k in steps.round(7).argsort(kind="stable"):
        a, b = pairs[k]
        # The prior tariff's own steps stay however small, unless they have vanished.
        least = min_step if len(order) - len(used) // 2 > min_groups else 1e-6
        if steps[k] < least and not used & {a, b} and (blocks[:, a] == blocks[:, b]).all():
            label[b] = a
            used |= {a, b}
    return axis.merge(renumber(label))


def coarsen_all(tables: Sequence[Table], grids: Sequence[Grid], banding: Banding) -> list[Table]:
    """Each table on its new grid, without those that are left with one cell."""
    return [
        table if grid is table.grid else table.coarsen(grid)
        for table, grid in zip(tables, grids, strict=True)
        if grid.size > 1 or grid.names in banding.given
    ]


def n_parameters(grids: Sequence[Grid]) -> int:
    """The base rate, and every relativity but one a table."""
    return 1 + sum(n_rows(grid) - 1 for grid in grids)


def band_within(
    banding: Banding, tables: Sequence[Table], price: float, fits: Callable[[list[Grid]], bool]
) -> list[Grid] | None:
    """The grids at the lowest price, from `price` up, whose size `fits`. None if none does."""
    if fits(grids := banding.band(tables, price)):
        return grids
    banding = banding.without_minimum()
    low = price
    high = highest_price(banding, tables)
    if not fits(best := banding.band(tables, high)):
        return None
    while high > PRICE_PRECISION * low:
        middle = math.sqrt(low * high)
        if fits(grids := banding.band(tables, middle)):
            best = grids
            high = middle
        else:
            low = middle
    return best


def highest_price(banding: Banding, tables: Sequence[Table]) -> float:
    """A price at which no table is worth having."""
    return 1 + max((banding.loss(table, table.grid.flattened()) for table in tables), default=0)
