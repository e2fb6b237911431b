"""Banded tables as the tables of a `Tariff`, with their intervals and prices for unknown values."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from skcollapse.autotariff.draft import Banded
from skcollapse.autotariff.knots import Knots
from skcollapse.autotariff.rules import has_classes
from skcollapse.credibility import (
    Axis,
    Estimation,
    Names,
    Table,
    Z,
    heaviest,
)
from skcollapse.inputs import UNKNOWN, Bands, Categories, Factor
from skcollapse.tariff import Curve, Fallback, RatingTable, Slope
from skcollapse.utils import BoolArray, FloatArray, IntArray, PlainState


@dataclass(frozen=True, eq=False)
class PrintedColumn:
    """A column's levels as a tariff has them.

    Attributes
    ----------
    levels : Factor
        The fit's levels, and the labels that had no weight.
    source : ndarray
        The level of the fit whose price each of them takes.
    is_fitted : ndarray
        Which of them are the fit's own.
    weight, claims : ndarray
        By level of the fit.
    neutral : int or None
        A level without an effect of its own, if unknown values are to be priced as that.
    has_classes : bool
    """

    levels: Factor
    source: IntArray
    is_fitted: BoolArray
    weight: FloatArray
    claims: FloatArray
    neutral: int | None
    has_classes: bool

    @property
    def median_level(self) -> int:
        """The level of an ordered column that holds the middle of its weight."""
        running = np.cumsum(self.weight[: self.levels.n_present])
        return int(np.searchsorted(running, running[-1] / 2 * (1 - 1e-10)))

    def default_level(self, one_way: Axis | None) -> int:
        """The level of the fit whose price an unknown value takes, in every table."""
        if self.neutral is not None:
            return self.neutral
        classes = np.zeros(len(self.weight), dtype=np.intp) if one_way is None else one_way.classes
        in_base = classes == heaviest(np.bincount(classes, self.weight))
        return heaviest(self.weight * in_base)


@dataclass(frozen=True, eq=False)
class Printer(PlainState):
    """Makes a tariff's tables from banded ones."""

    columns: Mapping[str, PrintedColumn]
    orders: Mapping[Names, Names]
    given: frozenset[Names]
    fixed: list[RatingTable | Slope]

    @classmethod
    def of(cls, estimation: Estimation) -> Self:
        """The printer of the tables of an estimate."""
        plan = estimation.plan
        level_sums = estimation.level_sums
        columns = {}
        for name, own in plan.levels.items():
            weight = level_sums[name].raw_weight
            claims = level_sums[name].raw_weighted_y
            neutral = _neutral_level(estimation, name)
            levels = own
            source = np.arange(len(own))
            if isinstance(own, Categories) and plan.weightless.get(name):
                levels = own.including(plan.weightless[name])
                source = own.locate(levels.members)
            is_fitted = source != UNKNOWN
            source[~is_fitted] = heaviest(weight) if neutral is None else neutral
            numbered = has_classes(plan, name)
            columns[name] = PrintedColumn(
                levels, source, is_fitted, weight, claims, neutral, numbered
            )
        orders = {names: plan.printed_order(names) for names in estimation.tables}
        in_order = {name: columns[name] for name in plan.columns if name in columns}
        return cls(in_order, orders, frozenset(plan.given), plan.steering.fixed)

    def tables(
        self, banded: Banded, mix: FloatArray, price_mix: FloatArray, *, by_claims: bool = False
    ) -> tuple[list[RatingTable], float]:
        """The tables of a `mix` of the responses, and the sum of their base groups' effects.

        Every mix has the same groups, in the order that the `price_mix` gives them, and the same
        base groups. With `by_claims`, the tables' weights are claims rather than exposure.
        """
        curves = {t.grid.names: t.grid for t in banded.tables if isinstance(t.grid, Knots)}
        banded = _at_knots(banded)
        one_way = {t.grid.names[0]: t.grid.axes[0] for t in banded.tables if len(t.grid.axes) == 1}
        defaults = {name: c.default_level(one_way.get(name)) for name, c in self.columns.items()}
        defaults |= {name: self.columns[name].median_level for (name,) in curves}
        position = {name: k for k, name in enumerate(self.columns)}
        pairs = sorted(
            zip(banded.tables, banded.effects, strict=True),
            key=lambda pair: (
                len(pair[0].grid.axes),
                *map(position.get, self.orders[pair[0].grid.names]),
            ),
        )
        printed = []
        base_effect = 0.0
        for table, effects in pairs:
            effect = effects @ mix
            base = heaviest(table.sums.raw_weight)
            base_effect += effect[base]
            if np.ptp(effect) > 1e-12 or table.grid.names in self.given:
                rank = self.rows_of(table, effects @ price_mix)
                printed.append(self._table(table, effect, mix, rank, defaults, by_claims))
                if (grid := curves.get(table.grid.names)) is not None:
                    printed[-1] = _curve(printed[-1], grid, defaults[grid.names[0]])
        return printed, base_effect

    def rows_of(self, table: Table, effect: FloatArray) -> IntArray:
        """Each cell's row in the printed table: classes by `effect`, and others by first level."""
        grid = table.grid
        if isinstance(grid, Knots):
            return grid.groups.classes
        if len(grid.axes) == 1 and self.columns[grid.names[0]].has_classes:
            return effect.argsort(kind="stable").argsort()
        order = [grid.names.index(name) for name in self.orders[grid.names]]
        classes = [pd.unique(a.classes[self.columns[a.column].source]) for a in grid.axes]
        return pd.unique(grid.cell_array[np.ix_(*classes)].transpose(order).ravel()).argsort()

    def _table(
        self,
        table: Table,
        effect: FloatArray,
        mix: FloatArray,
        rank: IntArray,
        defaults: Mapping[str, int],
        by_claims: bool,
    ) -> RatingTable:
        grid = table.grid
        order = [grid.names.index(name) for name in self.orders[grid.names]]
        is_one_way = len(order) == 1
        factors, slots = zip(
            *(self._axis(grid.axes[k], defaults, is_one_way) for k in order), strict=True
        )
        cells = grid.cell_array.transpose(order)[np.ix_(*slots)]
        column = self.columns[grid.names[0]]
        by_rank = rank.argsort()

        base = heaviest(table.sums.raw_weight)
        relative = effect - effect[base]
        # Fitting the tables together moves each a little from its own estimate, which adds error.
        own = table.effects @ mix
        variance = table.contrast_variance(mix, np.arange(grid.size) == base)
        margin = Z * np.sqrt(variance + (relative - own + own[base]) ** 2)
        weight = table.sums.raw_weighted_y if by_claims else table.sums.raw_weight
        prices = (np.exp(relative + shift)[by_rank] for shift in (0, -margin, margin))
        printed = RatingTable.from_grid(factors, rank[cells], weight[by_rank], *prices)
        if not is_one_way:
            return printed
        level_weight = column.claims if by_claims else column.weight
        return replace(printed, level_weight=level_weight[column.source] * column.is_fitted)

    def _axis(
        self, axis: Axis, defaults: Mapping[str, int], is_one_way: bool
    ) -> tuple[Factor, IntArray]:
        """The levels to print, and the class of each of them and then of unknown values."""
        column = self.columns[axis.column]
        levels = column.levels
        classes = axis.classes[column.source]
        if isinstance(levels, Bands) and not is_one_way:
            changes = np.diff(classes[: levels.n_present]) != 0
            classes = classes[np.concatenate([[True], changes, [True] * levels.has_missing]) > 0]
            levels = levels.with_edges(np.array(levels.edges)[changes])
        if isinstance(levels, Bands) and levels.has_missing:  # then no value is unknown
            return levels, classes
        return levels, np.append(classes, axis.classes[defaults[axis.column]])


def _at_knots(banded: Banded) -> Banded:
    """The same tables, but that a curve has a cell for each of its rows."""
    tables = list(banded.tables)
    effects = list(banded.effects)
    for k, table in enumerate(banded.tables):
        if isinstance(table.grid, Knots):
            tables[k] = table.grid.coarsen(table)
            effects[k] = table.grid.at_knots(effects[k])
    return replace(banded, tables=tables, effects=effects)


def _curve(table: RatingTable, grid: Knots, default: int) -> RatingTable:
    """A knot may be an extreme, so an unforeseen missing value is priced at the `default` level."""
    curve = Curve.of(table, grid.knots, grid.logarithmic)
    if curve.bands.has_missing:
        return curve
    price = np.exp(grid.basis[[default]] @ np.log(curve.relativity))
    return replace(curve, fallback=Fallback(np.array([curve.n_groups]), price))


def _neutral_level(estimation: Estimation, column: str) -> int | None:
    """A new model is priced as its make, and a new one of many classes at the collective rate."""
    plan = estimation.plan
    if column == plan.area or column not in plan.rated or plan.steering.factors(column):
        return None
    if column not in estimation.nesting.parents and not has_classes(plan, column):
        return None
    effect = estimation.tables[(column,)].effects @ estimation.responses.mixes["price"]
    return int(np.abs(effect - effect.mean()).round(9).argmin())
