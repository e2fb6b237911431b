"""A table while it is being drawn: its cells, with their weights and each response's estimate."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from skcollapse.credibility.passes import CellSums
from skcollapse.credibility.terms import Grid, Names, mean_by
from skcollapse.utils import BoolArray, FloatArray


@dataclass(frozen=True, eq=False)
class Estimate:
    """One term's posterior, with its errors as in `TableEstimate`."""

    grid: Grid
    effect: FloatArray
    loadings: FloatArray
    variance: FloatArray
    degrees_of_freedom: float


class TableSums(NamedTuple):
    """Sums over each cell of a table."""

    information: FloatArray
    exposure: FloatArray
    raw_weight: FloatArray
    raw_weighted_y: FloatArray


@dataclass(frozen=True, eq=False)
class TableEstimate:
    """One response's effect in each cell of a table.

    A cell's error is ``loadings @ shared + sqrt(variance) * own``, in standard normals. Those
    called `shared` are the same in all tables of a response. A table has no loadings on those
    past its last column.
    """

    effect: FloatArray
    loadings: FloatArray
    variance: FloatArray
    degrees_of_freedom: float


@dataclass(frozen=True, eq=False)
class Table:
    """The evidence on one table.

    Attributes
    ----------
    grid : Grid
    sums : TableSums
        With the information over the dispersion: an error in a cell's effect then costs that
        times its square, in deviance. With severity, `raw_weighted_y` is the number of claims.
    estimates : tuple of TableEstimate
        One for each response.
    residuals : ndarray
        For each cell and response, the effect that would take the estimate to the observed mean.
    is_pure : bool
        Whether it is an interaction that must hold no main effect.
    """

    grid: Grid
    sums: TableSums
    estimates: tuple[TableEstimate, ...]
    residuals: FloatArray = field(default_factory=lambda: np.empty(0))
    is_pure: bool = False

    @classmethod
    def from_estimates(
        cls, grid: Grid, sums: CellSums, dispersion: float, responses: Sequence[Sequence[Estimate]]
    ) -> Self:
        """The table that adds up, for each response, all its estimates on the same columns."""
        estimates = tuple(_add_up(grid, estimates) for estimates in responses)
        information = sums.information / dispersion
        own = TableSums(information, sums.exposure, sums.raw_weight, sums.raw_weighted_y)
        return cls(grid, own, estimates)

    @property
    def effects(self) -> FloatArray:
        """The estimated effects, with a column for each response."""
        return np.column_stack([estimate.effect for estimate in self.estimates])

    @property
    def book_information(self) -> float:
        """The information of all cells, which is the same in every table of a fit."""
        return float(self.sums.information.sum())

    def coarsen(self, grid: Grid) -> Self:
        """The table on a coarser grid, with each estimate averaged by information."""
        holder = self.grid.within(grid)
        sums = TableSums(*(np.bincount(holder, values, grid.size) for values in self.sums))
        mean = mean_by(holder, self.sums.information)
        estimates = tuple(
            replace(
                estimate,
                effect=mean @ estimate.effect,
                loadings=mean @ estimate.loadings,
                variance=mean.power(2) @ estimate.variance,
            )
            for estimate in self.estimates
        )
        return type(self)(grid, sums, estimates, is_pure=self.is_pure)

    def explained(self, effect: FloatArray) -> float:
        """The deviance that an `effect` explains: its information-weighted squares."""
        information = self.sums.information
        return float(information @ (effect - np.average(effect, weights=information)) ** 2)

    def mean_of(self, cells: BoolArray) -> FloatArray:
        """The weights that average an effect over some `cells`, by information."""
        weight = (self.sums.information + 1e-300) * cells
        return weight / weight.sum()

    def contrast_variance(self, mix: FloatArray, base: BoolArray) -> FloatArray:
        """The variance of each cell's effect less the mean of the cells `base`.

        The effect is a sum of the responses with the multipliers `mix`. They are independent.
        """
        mean = self.mean_of(base)
        variance = np.zeros(self.grid.size)
        for estimate, multiplier in zip(self.estimates, mix, strict=True):
            shared = ((estimate.loadings - mean @ estimate.loadings) ** 2).sum(axis=1)
            own = (1 - 2 * mean) * estimate.variance + mean**2 @ estimate.variance
            variance += multiplier**2 * (shared + own)
        return np.maximum(variance, 0)

    def with_effects(self, effects: FloatArray) -> Self:
        """The table with other effects, a column for each response."""
        pairs = zip(self.estimates, effects.T, strict=True)
        return replace(self, estimates=tuple(replace(e, effect=effect) for e, effect in pairs))


def purify(tables: Mapping[Names, Table], interactions: Iterable[Names]) -> dict[Names, Table]:
    """Move the main effects of some `interactions` into the one-way tables. No price changes.

    The main effects are the least-squares fit of an effect for each class of each axis, weighted
    by exposure. What is left averages zero over the policies of any one class. A column that has
    no one-way table is one that must not have one, and its part is left out.
    """
    tables = dict(tables)
    for names in interactions:
        table = tables[names]
        to_mains = table.grid.main_effects(table.sums.exposure)
        mains = [(to_mains @ own.effect, to_mains @ own.loadings) for own in table.estimates]
        start = 0
        for axis in table.grid.axes:
            if (main := tables.get((axis.column,))) is not None:
                rows = start + main.grid.axes[0].within(axis)
                tables[(axis.column,)] = _add(
                    main, [(e[rows], shared[rows]) for e, shared in mains]
                )
            start += axis.size
        less = -table.grid.margins()
        pure = _add(table, [(less @ effect, less @ loadings) for effect, loadings in mains])
        tables[names] = replace(pure, is_pure=True)
    return tables


def add_loadings(first: FloatArray, second: FloatArray) -> FloatArray:
    """The loadings of the sum of two errors. Either may have fewer columns."""
    shorter, longer = sorted([first, second], key=lambda loadings: loadings.shape[1])
    total = longer.copy()
    total[:, : shorter.shape[1]] += shorter
    return total


def _add(table: Table, parts: Sequence[tuple[FloatArray, FloatArray]]) -> Table:
    """`table` plus an effect and its loadings for each response."""
    estimates = (
        replace(own, effect=own.effect + effect, loadings=add_loadings(own.loadings, loadings))
        for own, (effect, loadings) in zip(table.estimates, parts, strict=True)
    )
    return replace(table, estimates=tuple(estimates))


def _add_up(grid: Grid, estimates: Sequence[Estimate]) -> TableEstimate:
    """The sum on `grid` of the `estimates` that read its columns."""
    effect, variance = np.zeros((2, grid.size))
    loadings = np.zeros((grid.size, 0))
    degrees_of_freedom = 0.0
    for estimate in estimates:
        if estimate.grid.names == grid.names:
            cell = grid.within(estimate.grid)
            effect += estimate.effect[cell]
            loadings = add_loadings(loadings, estimate.loadings[cell])
            variance += estimate.variance[cell]
            degrees_of_freedom += estimate.degrees_of_freedom
    return TableEstimate(effect, loadings, variance, degrees_of_freedom)
