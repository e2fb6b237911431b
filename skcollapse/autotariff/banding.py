"""Banding the estimate: which levels share a rate, at one price for each printed rate.

Merging cells costs the information-weighted squared change of their effects. That is the deviance
which the merge is expected to add on new data, so one price serves all tables.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import optimize

from skcollapse.autotariff.grid_banding import MAX_CLASSES, GridBanding
from skcollapse.core import WEIGHT_SLACK, common_refinement, constants
from skcollapse.credibility import Axis, Grid, Names, Table, best_runs, mean_by
from skcollapse.utils import FloatArray, IntArray, PlainState

#: The most groups in a one-way table, unless its rule says otherwise.
MAX_GROUPS = 60

#: A nominal column with more levels than this is put into classes by its price alone.
MANY_LEVELS = 30

#: Nominal levels are first pooled into this many equal steps of their effect.
N_STEPS = 200


@dataclass(frozen=True, eq=False)
class Rule:
    """What limits the groups of one column.

    Attributes
    ----------
    direction : {1, 0, -1}
        Whether the price must rise or fall along the column.
    min_groups, max_groups : int
    edge_costs : ndarray
        For each level of an ordered column, what a band that starts there costs, in prices.
    kept : Axis or None
        Classes that no group may straddle.
    """

    direction: int
    min_groups: int
    max_groups: int
    edge_costs: FloatArray
    kept: Axis | None = None

    @property
    def n_ordered(self) -> int:
        """The number of levels that lie in order."""
        return len(self.edge_costs)


@dataclass(frozen=True, eq=False)
class Banding(PlainState):
    """The rules by which all tables are banded.

    Attributes
    ----------
    rules : dict of str to Rule
    given : dict of tuple of str to Grid
        The tables whose groups are given.
    min_weight : float
    n_priced : int
        How many of the responses add up to the price.
    many_levels, n_steps, max_classes
        The constants of these names, as they were at the time of the fit.
    """

    rules: Mapping[str, Rule]
    given: Mapping[Names, Grid]
    min_weight: float = 0.0
    n_priced: int = 1
    many_levels: int = MANY_LEVELS
    n_steps: int = N_STEPS
    max_classes: Mapping[int, int] = field(default_factory=MAX_CLASSES.copy)

    def band(self, tables: Sequence[Table], price: float) -> list[Grid]:
        """Each table's best grid at `price`. A grid of one cell drops the table."""
        grids = {}
        for table in tables:
            if table.grid.names in self.given:
                grids[table] = self.given[table.grid.names]
            elif len(table.grid.axes) > 1:
                grids[table] = self.band_interaction(table, price)
        breaks = [axis for grid in grids.values() if grid.size > 1 for axis in grid.axes]
        for table in tables:
            if table not in grids:
                own = [axis for axis in breaks if (axis.column,) == table.grid.names]
                grids[table] = Grid((self.band_column(table, price, own),))
        return [grids[table] for table in tables]

    def without_minimum(self) -> "Banding":
        """The same rules, but that a table may have fewer groups than the prior tariff's."""
        return replace(self, rules={c: replace(r, min_groups=1) for c, r in self.rules.items()})

    def values(self, table: Table) -> FloatArray:
        """The effects that make up the price, a column for each response."""
        return np.ascontiguousarray(table.effects[:, : self.n_priced])

    def loss(self, table: Table, grid: Grid) -> float:
        """The deviance expected from moving `table` onto a coarser `grid`."""
        holder = table.grid.within(grid)
        values = self.values(table)
        error = values - (mean_by(holder, table.sums.information) @ values)[holder]
        return float(table.sums.information @ (error**2).sum(axis=1))

    def band_column(self, table: Table, price: float, breaks: Sequence[Axis] = ()) -> Axis:
        """The best groups of a one-way table. They break wherever the axes `breaks` do."""
        (axis,) = table.grid.axes
        rule = self.rules[axis.column]
        kept = [] if rule.kept is None else [rule.kept]
        for required in ([*kept, *breaks], kept):
            blocks = common_refinement([0 * axis.within(axis), *map(axis.within, required)])
            band = self._band_ordered if axis.n_ordered else self._band_nominal
            if (groups := band(table, rule, blocks, price)) is not None:
                return axis.merge(groups)
        return axis.merge(blocks)

    def band_interaction(self, table: Table, price: float) -> Grid:
        """The best grid of an interaction, or the grid of one cell if none is worth its rates."""
        least = self.min_weight * (1 - WEIGHT_SLACK)
        max_classes = self.max_classes[len(table.grid.axes)]
        return GridBanding(table, self.values(table), price, least, max_classes).best_grid()

    def _band_ordered(
        self, table: Table, rule: Rule, blocks: IntArray, price: float
    ) -> IntArray | None:
        (axis,) = table.grid.axes
        n = axis.n_ordered
        values = self.values(table)
        information = table.sums.information[:n]
        if rule.direction:
            for column in values[:n].T:
                weights = information + 1e-12 * table.sums.information.sum()
                rising = rule.direction > 0
                column[:] = optimize.isotonic_regression(
                    column, weights=weights, increasing=rising
                ).x
        first_levels = np.unique(axis.classes, return_index=True)[1]
        cut_costs = price * rule.edge_costs[first_levels[:n]]
        items = information, values[:n], table.sums.raw_weight[:n], blocks[:n], cut_costs
        runs = self._runs(*items, rule, price)
        if runs is None or n == axis.size:
            return runs
        return np.append(runs, self._place_missing(table, values, runs, blocks, price))

    def _place_missing(
        self, table: Table, values: FloatArray, runs: IntArray, blocks: IntArray, price: float
    ) -> int:
        """The band that missing values join at least loss, or a group of their own."""
        information = np.bincount(runs, table.sums.information[:-1])
        means = mean_by(runs, table.sums.information[:-1]) @ values[:-1]
        own = table.sums.information[-1]
        distance = ((means - values[-1]) ** 2).sum(axis=1)
        loss = distance * own * information / np.maximum(own + information, 1e-300)
        # An interaction that sets missing values apart needs them apart here too.
        loss[np.unique(runs[blocks[:-1] != blocks[-1]])] = np.inf
        is_thin = table.sums.raw_weight[-1] < self.min_weight * (1 - WEIGHT_SLACK)
        n_rates_added = 2 if len(information) == 1 else 1
        if own > 0 and loss.min() > price * n_rates_added and not is_thin:
            return len(information)
        # Without evidence of their own, they are priced as the most exposed band.
        heaviest = int(np.bincount(runs, table.sums.exposure[:-1]).argmax())
        return heaviest if loss[heaviest] <= price else int(loss.argmin())

    def _band_nominal(
        self, table: Table, rule: Rule, blocks: IntArray, price: float
    ) -> IntArray | None:
        """The best groups are runs of the levels in the order of their effects."""
        values = self.values(table)
        effect = values.sum(axis=1)
        if len(effect) > self.many_levels:
            values = effect[:, None]
        n_steps = self.n_steps
        step = np.floor((effect - effect.min()) / (np.ptp(effect) + 1e-9) * n_steps + 0.123)
        keys, item = np.unique(blocks * (n_steps + 1) + step.astype(np.intp), return_inverse=True)
        information, raw_weight = (
            np.bincount(item, s) for s in (table.sums.information, table.sums.raw_weight)
        )
        pooled = mean_by(item, table.sums.information) @ values
        items = information, pooled, raw_weight, keys // (n_steps + 1), np.zeros(len(keys))
        runs = self._runs(*items, rule, price)
        return None if runs is None else runs[item]

    def _runs(
        self,
        information: FloatArray,
        values: FloatArray,
        raw_weight: FloatArray,
        blocks: IntArray,
        cut_costs: FloatArray,
        rule: Rule,
        price: float,
    ) -> IntArray | None:
        """Each item's run, or None if the limits allow no runs within the `blocks`."""
        n = len(information)
        starts_block = np.diff(blocks, prepend=blocks[0]) != 0
        first = np.maximum.accumulate(np.where(starts_block, np.arange(n), 0))
        running = np.concatenate([[0.0], np.cumsum(raw_weight)])
        least = self.min_weight * (1 - WEIGHT_SLACK)
        last = np.searchsorted(running, running[1:] - least, side="right") - 1
        # A level without weight still goes with the run whose effect is nearest to its own.
        information = information + 1e-7 * information.sum() / n
        max_runs = min(rule.max_groups, n)
        loss, start = best_runs(information, values, first, last, cut_costs, max_runs)
        n_runs = np.arange(max_runs + 1)
        cost = loss[:, n] + price * np.where(n_runs > 1, n_runs, 0)
        if not np.isfinite(cost).any():
            return None
        cost[: min(rule.min_groups, np.flatnonzero(np.isfinite(cost))[-1])] = np.inf
        runs = np.empty(n, dtype=np.intp)
        end = n
        for k in range(int(cost.argmin()), 0, -1):
            runs[start[k, end] : end] = k - 1
            end = start[k, end]
        return runs


def standard_price(information: float) -> float:
    """The deviance that a printed rate must save, in a book with this much `information`."""
    return constants.PRICE + constants.PRICE_GROWTH * float(np.sqrt(information))
