"""The technical price as plain tables, from which any row's price and its error follow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import optimize

from skcollapse.core import report_unknown
from skcollapse.credibility.estimation import Estimation
from skcollapse.credibility.tables import Table, TableEstimate
from skcollapse.credibility.terms import Grid, Names, Term
from skcollapse.inputs import UNKNOWN, Categories, Factor, Frame
from skcollapse.utils import FloatArray, IntArray

#: The errors of this many rows are added up at a time.
BATCH_ROWS = 2000


@dataclass(frozen=True, eq=False)
class PricedTable:
    """Each cell's effect, and last that of unknown values; and each response's errors."""

    grid: Grid
    effect: FloatArray
    errors: list[TableEstimate]

    @classmethod
    def of(cls, table: Table, effect: FloatArray, n_priced: int, is_joint: bool) -> Self:
        """An unknown value gets the collective rate, and the spread of the levels as its error.

        That is the mean over the levels of a nominal column, and otherwise over the book. The
        errors of a table that `is_joint` go with those of the other such tables.
        """
        exposure = table.sums.exposure
        is_nominal = len(table.grid.axes) == 1 and not table.grid.axes[0].n_ordered
        share = 1.0 * (exposure > 0) if is_nominal else exposure
        share = share / share.sum()
        errors = []
        for own in table.estimates[:n_priced]:
            everywhere = (own.loadings**2).sum(axis=1) + own.variance
            loadings, variance = own.loadings, own.variance
            if not is_joint:
                loadings, variance = own.loadings[:, :0], everywhere
            spread = share @ ((own.effect - share @ own.effect) ** 2 + everywhere)
            loadings = np.vstack([loadings, share @ loadings])
            errors.append(replace(own, loadings=loadings, variance=np.append(variance, spread)))
        return cls(table.grid, np.append(effect, share @ effect), errors)

    def cells(self, codes: Mapping[str, IntArray], n_rows: int) -> IntArray:
        """Each row's cell; the last if any of its levels is unknown."""
        is_unknown = np.any([codes[name] == UNKNOWN for name in self.grid.names], axis=0)
        return np.where(is_unknown, self.grid.size, self.grid.cells(codes, n_rows))


@dataclass(frozen=True, eq=False)
class TechnicalPrice:
    """The estimate on the link scale, but for the fixed tables.

    Attributes
    ----------
    levels : dict of str to Factor
        Of the columns that the tables read.
    variance_left_out : float
        That of the columns which were too weak to estimate, and so have no table.
    accepted : dict of str to Factor
        The same with the labels that had no weight, of which nobody need be warned.
    """

    intercept: float
    tables: list[PricedTable]
    levels: dict[str, Factor]
    variance_left_out: float
    accepted: dict[str, Factor]

    @classmethod
    def of(cls, estimation: Estimation) -> Self:
        """The tables that have any effect, balanced to the observed total."""
        plan = estimation.plan
        mix = estimation.responses.mixes["price"]
        n_priced = estimation.responses.n_priced
        effects = {table.grid.names: table.effects @ mix for table in estimation.rated}
        for column, direction in plan.directions.items():
            _make_monotone(effects, estimation, column, direction)
        rated = [t for t in estimation.rated if effects[t.grid.names].any()]
        apart = {name for model in estimation.models for name in model.side_names}
        tables = [PricedTable.of(estimation.intercept, np.zeros(1), n_priced, is_joint=True)]
        for table in rated:
            names = table.grid.names
            tables.append(PricedTable.of(table, effects[names], n_priced, names not in apart))
        terms = [Term(table.grid, effects[table.grid.names]) for table in rated]
        level = float(estimation.intercept.effects[0] @ mix)
        levels = {name: plan.levels[name] for table in rated for name in table.grid.names}
        accepted = {
            name: own.including(plan.weightless[name])
            if isinstance(own, Categories) and plan.weightless.get(name)
            else own
            for name, own in levels.items()
        }
        variance = sum(model.variance_left_out for model in estimation.models[:n_priced])
        return cls(estimation.balance("price", terms, level), tables, levels, variance, accepted)

    @property
    def terms(self) -> list[Term]:
        """Those of the tables of known values."""
        return [Term(table.grid, table.effect[:-1]) for table in self.tables if table.grid.axes]

    def locate(self, frame: Frame, handle_unknown: str) -> list[IntArray]:
        """Each row's cell in each table, with one warning or error for unknown values."""
        codes = {name: levels.encode(frame) for name, levels in self.levels.items()}
        unknown = [self.accepted[name] for name, own in codes.items() if (own == UNKNOWN).any()]
        report_unknown(unknown, frame, handle_unknown, "They are priced at the collective rate.")
        return [table.cells(codes, frame.n_rows) for table in self.tables]

    def eta(self, cells: Sequence[IntArray]) -> FloatArray:
        """The linear predictor of the rows that `locate` found."""
        effects = (table.effect[own] for table, own in zip(self.tables, cells, strict=True))
        return sum(effects, np.full(len(cells[0]), self.intercept))

    def variance(self, cells: Sequence[IntArray]) -> FloatArray:
        """Its posterior variance. The responses are independent."""
        variance = np.full(len(cells[0]), self.variance_left_out)
        for errors in zip(*(table.errors for table in self.tables), strict=True):
            width = max(own.loadings.shape[1] for own in errors)
            for start in range(0, len(variance), BATCH_ROWS):
                rows = slice(start, start + BATCH_ROWS)
                loadings = np.zeros((len(variance[rows]), width))
                for own, cell in zip(errors, cells, strict=True):
                    loadings[:, : own.loadings.shape[1]] += own.loadings[cell[rows]]
                    variance[rows] += own.variance[cell[rows]]
                variance[rows] += (loadings**2).sum(axis=1)
        return variance


def _make_monotone(
    effects: dict[Names, FloatArray], estimation: Estimation, column: str, direction: int
) -> None:
    """Replace a column's one-way `effects` by the nearest with which the price moves one way.

    Each step must make up for the steps of the other tables where those are worst. Adding them
    up turns that into an isotonic regression (Barlow and others 1972).
    """
    if (column,) not in effects:
        return
    n = estimation.plan.levels[column].n_present
    others = [Term(estimation.tables[names].grid, own) for names, own in effects.items()]
    others = [term for term in others if len(term.grid.axes) > 1] + estimation.plan.fixed
    worst = np.zeros(n)
    for term in (term for term in others if column in term.grid.names):
        k = term.grid.names.index(column)
        lines = np.moveaxis(direction * term.effect[term.grid.cell_array], k, 0)
        lines = lines.reshape(len(lines), -1)[term.grid.axes[k].classes[:n]]
        worst[1:] += np.diff(lines, axis=0).min(axis=1).cumsum()
    information = estimation.tables[(column,)].sums.information
    weights = information[:n] + 1e-12 * information.sum()
    own = effects[(column,)]
    rising = optimize.isotonic_regression(direction * own[:n] + worst, weights=weights).x
    # The hair of a slope keeps rounding from reversing a flat step.
    own[:n] = direction * (rising - worst + 1e-12 * np.arange(n))
