"""Linear limits on a tariff's effects, and the least-squares fit that obeys them.

The effects of all tables are laid end to end, the intercept first. A limit has too many
inequalities to list, so it is asked for those that a trial fit breaks, until there are none.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
from scipy import linalg, optimize

from skcollapse.autotariff.knots import Knots
from skcollapse.credibility import Grid, slices_of
from skcollapse.utils import FloatArray

#: Takes the grids and their effects x. Returns the ``A`` and ``c`` of some ``A x >= c`` that fail.
Limit: TypeAlias = Callable[[Sequence[Grid], FloatArray], tuple[FloatArray, FloatArray]]

#: Inequalities are met with this much to spare, so that rounding cannot break them.
SPARE = 1e-8

MAX_ROUNDS = 200


class InfeasibleError(ValueError):
    """No effects obey all the limits."""


def solve_within_limits(
    hessian: FloatArray,
    gradient: FloatArray,
    free: FloatArray,
    grids: Sequence[Grid],
    limits: Sequence[Limit],
) -> FloatArray:
    """Minimise ``x'(hessian)x / 2 - gradient'x`` over the span of the columns of `free`."""
    factor = linalg.cholesky(free.T @ hessian @ free, lower=True)
    # With x = best + to_effects @ u, the objective is |u|² / 2 plus a constant.
    to_effects = linalg.solve_triangular(factor, free.T, lower=True).T
    best = effects = to_effects @ (gradient @ to_effects)
    rows = np.empty((0, len(best)))
    bounds = np.empty(0)
    for _ in range(MAX_ROUNDS):
        broken = [limit(grids, effects) for limit in limits]
        if not any(len(new_bounds) for _, new_bounds in broken):
            return effects
        rows = np.vstack([rows, *(new_rows for new_rows, _ in broken)])
        bounds = np.concatenate([bounds, *(new_bounds for _, new_bounds in broken)])
        effects = best + to_effects @ _least_distance(rows @ to_effects, bounds - rows @ best)
    raise InfeasibleError


def _least_distance(rows: FloatArray, bounds: FloatArray) -> FloatArray:
    """The shortest u with ``rows @ u >= bounds``, from the dual's non-negative least squares."""
    norms = np.linalg.norm(rows, axis=1) + 1e-300
    distances = bounds / norms
    unit = distances.max()
    dual = np.vstack([rows.T / norms, distances / unit])
    target = np.append(np.zeros(rows.shape[1]), 1.0)
    multipliers, misfit = optimize.nnls(dual, target, maxiter=30 * len(bounds) + 100)
    if misfit < 1e-6:
        raise InfeasibleError
    residual = dual @ multipliers - target
    return -unit * residual[:-1] / residual[-1]


def monotone_limit(
    directions: Mapping[str, int], n_ordered: Mapping[str, int], spare: float = SPARE
) -> Limit:
    """The price must move one way along each column, whatever the other columns are.

    At each edge, the steps of all tables are added up, each on the line where it is worst.
    A curve moves between edges, where it can make up for no step, so it is held apart.
    """

    def broken(grids: Sequence[Grid], effects: FloatArray) -> tuple[FloatArray, FloatArray]:
        places = slices_of(grid.size for grid in grids)
        found = []
        for column, direction in directions.items():
            rows = np.zeros((max(n_ordered[column] - 1, 0), len(effects)))
            for grid, place in zip(grids, places, strict=True):
                if isinstance(grid, Knots) and column in grid.names:
                    rises = direction * _rises(grid, place, len(effects))
                    found.append(rises[rises @ effects < spare - SPARE / 2])
                elif column in grid.names:
                    _add_worst_steps(rows, grid, place.start, column, direction * effects)
            rows = direction * rows[rows.any(axis=1)]
            found.append(rows[rows @ effects < spare - SPARE / 2])
        rows = np.vstack(found)
        return rows, np.full(len(rows), spare)

    return broken


def _rises(grid: Knots, place: slice, n_effects: int) -> FloatArray:
    """A row for the difference of each two neighbouring relativities of a curve."""
    rows = np.zeros((grid.groups.n_ordered, n_effects))
    rows[:, place] = grid.at_knots(np.eye(grid.size))[: len(rows)]
    return np.diff(rows, axis=0)


def _add_worst_steps(
    rows: FloatArray, grid: Grid, start: int, column: str, effects: FloatArray
) -> None:
    """Add to each edge's row the difference of the two cells between which `effects` rise least."""
    k = grid.names.index(column)
    lines = start + np.moveaxis(grid.cell_array, k, 0).reshape(grid.shape[k], -1)
    cells = lines[grid.axes[k].classes[: len(rows) + 1]]
    edge = np.arange(len(rows))
    worst = np.diff(effects[cells], axis=0).argmin(axis=1)
    rows[edge, cells[edge + 1, worst]] += 1
    rows[edge, cells[edge, worst]] -= 1
