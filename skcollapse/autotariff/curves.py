"""Curves in place of bands, wherever they cost less at the same price for each printed rate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import optimize

from skcollapse.autotariff.banding import Banding
from skcollapse.autotariff.knot_search import Line, best_pieces
from skcollapse.autotariff.knots import Knots, with_floor
from skcollapse.core import WEIGHT_SLACK
from skcollapse.credibility import Axis, Grid, Table
from skcollapse.utils import BoolArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class CurveRule:
    """Where the knots of one column may lie.

    Attributes
    ----------
    knots : ndarray
        For each level, the knot of a piece that starts there.
    positions : ndarray
        Each level's mean value, on the curve's scale.
    logarithmic : bool
    first_sloping : ndarray
        For each level, the first from which a piece may slope up to its knot.
    given : Knots or None
        The knots of the prior tariff, or of the given structure.
    is_firm : bool
        Whether a smaller tariff must keep them too.
    """

    knots: FloatArray
    positions: FloatArray
    logarithmic: bool
    first_sloping: IntArray
    given: Knots | None = None
    is_firm: bool = False

    @property
    def starts(self) -> FloatArray:
        """The `knots` on the curve's scale."""
        return on_scale(self.knots, self.logarithmic)

    def grid(self, axis: Axis, firsts: IntArray, is_sloping: BoolArray) -> Knots:
        """The curve whose pieces start at the levels `firsts`. Missing values are a last row."""
        n = axis.n_ordered
        piece = np.searchsorted(firsts, np.arange(n), side="right") - 1
        groups = np.append(piece, len(firsts))[: axis.size]
        basis = np.eye(groups.max() + 1)[groups]
        levels = np.flatnonzero(is_sloping[piece])
        start, end = (self.starts[firsts[piece[levels] + k]] for k in (0, 1))
        share = (self.positions[levels] - start) / (end - start)
        basis[levels, piece[levels]] = 1 - share
        basis[levels, piece[levels] + 1] = share
        return Knots(
            (axis,),
            groups=axis.merge(groups),
            basis=basis,
            knots=tuple(self.knots[firsts[is_sloping]].tolist()),
            logarithmic=self.logarithmic,
        )


@dataclass(frozen=True, eq=False)
class CurveBanding(Banding):
    """A banding in which the columns of `curves` may interpolate."""

    curves: Mapping[str, CurveRule] = field(default_factory=dict)

    def band(self, tables: Sequence[Table], price: float) -> list[Grid]:
        grids = super().band(tables, price)
        crossed = {c for grid in grids if len(grid.axes) > 1 and grid.size > 1 for c in grid.names}
        for k, table in enumerate(tables):
            column, *others = table.grid.names
            # A table that has been banded has lost the levels that a curve needs.
            if others or column not in self.curves or not self._has_levels(table):
                continue
            if (given := self.curves[column].given) is not None:
                grids[k] = given
            # Under a direction, only steps can make up for those of an interaction.
            elif not (self.rules[column].direction and column in crossed):
                grids[k] = self._cheaper(table, grids[k], price)
        return grids

    def without_minimum(self) -> Banding:
        curves = {c: r if r.is_firm else replace(r, given=None) for c, r in self.curves.items()}
        return replace(self, rules=super().without_minimum().rules, curves=curves)

    def loss(self, table: Table, grid: Grid) -> float:
        if not isinstance(grid, Knots):
            return super().loss(table, grid)
        values = self.values(table)
        error = values - grid.basis @ (grid.smoother(table.sums.information) @ values)
        return float(table.sums.information @ (error**2).sum(axis=1))

    def _has_levels(self, table: Table) -> bool:
        (axis,) = table.grid.axes
        return axis.size == len(axis.classes)

    def _cheaper(self, table: Table, bands: Grid, price: float) -> Grid:
        """The best curve, if it costs less than the `bands`."""
        (axis,) = table.grid.axes
        rule = self.rules[axis.column]
        if rule.direction:
            table = self._monotone(table, rule.direction)
        pieces = best_pieces(self._line(table, price))
        if pieces is None or not pieces[1].any() or len(pieces[0]) > rule.max_groups:
            return bands
        curve = self.curves[axis.column].grid(axis, *pieces)
        if axis.size > axis.n_ordered:
            curve = self._with_missing_placed(table, curve, price)

        def cost(grid: Grid, groups: Axis) -> float:
            firsts = np.flatnonzero(np.diff(groups.classes[: axis.n_ordered])) + 1
            n_rates = groups.size if groups.size > 1 else 0
            return self.loss(table, grid) + price * (n_rates + rule.edge_costs[firsts].sum())

        return curve if cost(curve, curve.groups) < cost(bands, bands.axes[0]) else bands

    def _monotone(self, table: Table, direction: int) -> Table:
        n = table.grid.axes[0].n_ordered
        effects = table.effects
        weights = with_floor(table.sums.information[:n])
        for effect in effects[:n].T:
            effect[:] = optimize.isotonic_regression(
                effect, weights=weights, increasing=direction > 0
            ).x
        return table.with_effects(effects)

    def _line(self, table: Table, price: float) -> Line:
        (axis,) = table.grid.axes
        n = axis.n_ordered
        rule = self.curves[axis.column]
        running = np.append(0.0, np.cumsum(table.sums.raw_weight[:n]))
        least = self.min_weight * (1 - WEIGHT_SLACK)
        return Line(
            with_floor(table.sums.information[:n]),
            self.values(table)[:n],
            rule.positions,
            rule.starts,
            costs=price * (1 + self.rules[axis.column].edge_costs),
            last=np.searchsorted(running, running[1:] - least, side="right") - 1,
            first_sloping=rule.first_sloping,
        )

    def _with_missing_placed(self, table: Table, curve: Knots, price: float) -> Knots:
        """Missing values keep their own row, or join another, by the rule for bands."""
        (axis,) = table.grid.axes
        values = self.values(table)
        runs = curve.groups.classes[:-1]
        at_knots = curve.smoother(table.sums.information) @ values
        charged = np.vstack([at_knots[runs], values[-1]])
        group = self._place_missing(table, charged, runs, np.zeros(axis.size, np.intp), price)
        return curve if group > runs[-1] else curve.with_missing_in(group)


def on_scale(values: FloatArray, logarithmic: bool) -> FloatArray:
    """`values` on a curve's scale. Those that have no logarithm are in no sloping piece."""
    return np.log(np.where(values > 0, values, 1)) if logarithmic else values
