"""Fitting the banded tables, together, to the estimate's prices and never to the claims.

A refit on the claims would undo the shrinkage. The deviance from the estimate's means is nearly
quadratic in the banded effects, so one Hessian serves every coarser tariff without the rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg

from skcollapse.autotariff.constraints import Limit, solve_within_limits
from skcollapse.autotariff.knots import Knots
from skcollapse.credibility import INTERCEPT, Grid, Predictor, Table, Term, passes, slices_of
from skcollapse.engines import Rows
from skcollapse.utils import FloatArray

#: Each group is held to its own estimate with this share of its information. Otherwise a table
#: would zig-zag to make up for the banding of a correlated one.
OWN_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Projection:
    """One response's loss ``d'(hessian)d / 2 - score'd``, where d is the effects less `start`.

    It is divided by the total information, and so is half a mean squared error. The first grid is
    the intercept's. A table in which the response has no effect is not there.
    """

    grids: Sequence[Grid]
    start: FloatArray
    hessian: FloatArray
    score: FloatArray
    own_share: float = OWN_SHARE

    @classmethod
    def around(
        cls, rows: Rows, target: Predictor, start: Sequence[Term], held: Sequence[Term]
    ) -> Self:
        """Approximate at `start` the deviance from the means of `target`, with `held` in both."""
        aim, got = (rows.sum(passes.totals, p) for p in (target, Predictor([*start, *held])))
        level = np.array([(aim.weighted_eta - got.weighted_eta) / aim.weight])
        terms = [Term(INTERCEPT, level), *start]
        grids = [term.grid for term in terms]
        sums = rows.sum(passes.projection_sums, target, Predictor([*terms, *held]), grids)
        effects = np.concatenate([term.effect for term in terms])
        total = sums.hessian[0, 0]
        return cls(grids, effects, sums.hessian / total, sums.score / total)

    def fit(self, tables: Sequence[Table], limits: Sequence[Limit]) -> tuple[list[Term], float]:
        """The best effects on the grids of `tables`, which may be fewer and coarser than its own.

        Returns the terms, the intercept first, and the loss.
        """
        own = {grid.names: k for k, grid in enumerate(self.grids)}
        tables = [table for table in tables if table.grid.names in own]
        grids = [INTERCEPT, *(table.grid for table in tables)]
        fine, coarse = (slices_of(grid.size for grid in g) for g in (self.grids, grids))
        expand = np.zeros((fine[-1].stop, coarse[-1].stop))
        expand[0, 0] = 1
        for grid, place in zip(grids[1:], coarse[1:], strict=True):
            k = own[grid.names]
            expand[fine[k], place] = np.eye(grid.size)[self.grids[k].within(grid)]
        ridge = self.own_share * self.hessian.diagonal() + 1e-7
        ridge[0] = 0
        held = self.hessian + np.diag(ridge)
        hessian = expand.T @ held @ expand
        gradient = (self.score + held @ self.start) @ expand
        free = linalg.block_diag(1.0, *map(_free_directions, tables))
        effects = solve_within_limits(hessian, gradient, free, grids, limits)
        terms = [Term(grid, effects[place]) for grid, place in zip(grids, coarse, strict=True)]
        move = expand @ effects - self.start
        return terms, float(move @ self.hessian @ move / 2 - self.score @ move)


def _free_directions(table: Table) -> FloatArray:
    """A basis of the effects that the table may have. A pure one averages zero in every class."""
    if isinstance(table.grid, Knots):
        return table.grid.basis
    if not table.is_pure:
        return np.eye(table.grid.size)
    weighted = table.grid.margins().T * table.sums.exposure
    weighted /= weighted.sum(axis=1, keepdims=True) + 1e-300
    return linalg.null_space(weighted, rcond=1e-9)
