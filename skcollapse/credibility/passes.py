"""What the fit asks of each partition. No result grows with the number of rows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from skcollapse.core import Family, Noise, Units, is_fractional
from skcollapse.credibility.cross_tables import Codes, CrossTables, combine, side_by_side
from skcollapse.credibility.pass_kernels import sum_by_code
from skcollapse.credibility.terms import Axis, Grid, Term, slices_of
from skcollapse.engines import Partition
from skcollapse.utils import FloatArray, IntArray, add_effects

#: A linear predictor on a log or logit scale is held within this, so that no step overflows.
MAX_ETA = {"log": 200.0, "logit": 30.0, "identity": math.inf}


@dataclass(frozen=True, eq=False)
class Predictor:
    """Terms that add up to a linear predictor, and the noise by which its scores are weighted.

    A row whose mean is below `least_mean` is weighted down in proportion.
    """

    terms: Sequence[Term]
    noise: Noise | None = None
    least_mean: float = 0.0

    def eta(self, partition: Partition) -> FloatArray:
        """Each row's linear predictor."""
        eta = self.sum_of_terms(partition)
        if partition.offset is not None:
            eta += partition.offset
        limit = MAX_ETA[partition.family.link_name]
        return eta.clip(-limit, limit, out=eta)

    def sum_of_terms(self, partition: Partition) -> FloatArray:
        """Each row's linear predictor without its offset."""
        n_rows = len(partition)
        eta = np.zeros(n_rows)
        for term in self.terms:
            if len(term.grid.axes) == 1:
                (axis,) = term.grid.axes
                by_level = term.effect[term.grid.cell_array][axis.classes]
                add_effects(eta, by_level, partition.codes[axis.column])
            else:
                cells = term.grid.cells(partition.codes, n_rows)
                add_effects(eta, np.ascontiguousarray(term.effect), cells)
        return eta

    def scores(self, partition: Partition) -> "Scores":
        """Each row's score and expected information, at unit dispersion.

        With a noise they are weighted by it, and the information is the observed one. The expected
        would make one large claim look like overwhelming evidence, and Newton's steps overshoot.
        """
        rows = _score_rows(partition, self, partition.weighted_y)
        if self.noise is None:
            return Scores(rows.score, rows.information, None)
        weights, scatter = self.noise.weigh(_units(partition, rows))
        if partition.policy is not None:
            weights = weights.take(partition.policy)
        if self.least_mean:
            weights = weights * np.minimum(rows.mean / self.least_mean, 1)
        observed = rows.information
        if extra := curving(partition.family):
            observed = observed + extra * rows.score
        return Scores(weights * rows.score, weights * observed, scatter)


class Scores(NamedTuple):
    """The score and information of some rows or cells, and the scatter of their policies."""

    score: FloatArray
    information: FloatArray
    scatter: Any


class NewtonSums(NamedTuple):
    """The score of every cell of some grids laid end to end, and their Hessian."""

    score: FloatArray
    hessian: FloatArray


class CellSums(NamedTuple):
    """Sums over each cell of one grid."""

    score: FloatArray
    information: FloatArray
    exposure: FloatArray
    raw_weight: FloatArray
    raw_weighted_y: FloatArray

    def residual(self, link_name: str) -> FloatArray:
        """The effect that would take each cell's fit to its observed mean; NaN without data."""
        with np.errstate(divide="ignore", invalid="ignore"):
            step = self.score / self.information
            return np.log1p(np.maximum(step, -1)) if link_name == "log" else step


class Premium(NamedTuple):
    """The sum of weight times price, and its slope in the intercept."""

    total: float
    slope: float


class Totals(NamedTuple):
    """Sums over the whole book."""

    weight: float
    weighted_y: float
    raw_weighted_y: float
    weighted_eta: float
    n_rows: float
    n_fractional: int


def curving(family: Family) -> float:
    """The multiple of the score by which the observed information exceeds the expected.

    It is the family's power less 1, but at most 3/4, so that a claim of no cost has some too.
    """
    return min(family.power - 1, 0.75) if family.link_name == "log" else 0.0


def totals(partition: Partition, predictor: Predictor) -> Totals:
    """The sums that give one flat rate."""
    return Totals(
        weight=partition.weight.sum(),
        weighted_y=partition.weighted_y.sum(),
        raw_weighted_y=partition.raw_weighted_y.sum(),
        weighted_eta=float(partition.weight @ predictor.eta(partition)),
        n_rows=len(partition) if partition.count is None else partition.count.sum(),
        n_fractional=int(is_fractional(partition.raw_weighted_y).sum()),
    )


def premium(partition: Partition, predictor: Predictor) -> Premium:
    """What the book would be charged."""
    family = partition.family
    eta = predictor.eta(partition)
    prices = family.mean(eta), family.mean_slope(eta)
    return Premium(*(float(partition.exposure @ values) for values in prices))


def score_sums(partition: Partition, predictor: Predictor, grids: Sequence[Grid]) -> Scores:
    """The scores of the cells of `grids`, laid end to end."""
    score, information, scatter = predictor.scores(partition)
    values = side_by_side(score, information)
    by_cell = np.concatenate([sum_by_code(*_cells(grid, partition), values) for grid in grids])
    return Scores(by_cell.real.copy(), by_cell.imag.copy(), scatter)


def hessian_sums(
    partition: Partition,
    predictor: Predictor,
    grids: Sequence[Grid],
    bases: Sequence[FloatArray],
) -> list[FloatArray]:
    """The Hessian of the coefficients of `bases`, and their coupling to the cells of a wide grid.

    That is the last of `grids`, if there are more of those than of `bases`.
    """
    information = predictor.scores(partition).information
    columns = [_cells(grid, partition) for grid in grids]
    tables = CrossTables(columns, information)
    places = slices_of(basis.shape[1] for basis in bases)
    narrow = np.empty((places[-1].stop, places[-1].stop))
    coupling = np.empty((len(narrow), sum(grid.size for grid in grids[len(bases) :])))
    for i, (own, basis) in enumerate(zip(places, bases, strict=True)):
        narrow[own, own] = basis.T * sum_by_code(*columns[i], information) @ basis
        for j in range(i):
            few, many = sorted([j, i], key=lambda k: bases[k].shape[1])
            block = bases[many].T @ tables.product(many, few, bases[few])
            narrow[places[many], places[few]] = block
            narrow[places[few], places[many]] = block.T
        if len(grids) > len(bases):
            coupling[own] = tables.product(len(bases), i, basis).T
    return [narrow, coupling]


def curvature(partition: Partition, predictor: Predictor, move: Predictor) -> float:
    """The second derivative of the loss along a `move` of the terms."""
    return float(predictor.scores(partition).information @ move.sum_of_terms(partition) ** 2)


def cell_sums(partition: Partition, predictor: Predictor, grids: Sequence[Grid]) -> list[CellSums]:
    """The sums over the cells of each of `grids`."""
    scores = side_by_side(*predictor.scores(partition)[:2])
    raw = side_by_side(partition.raw_weight, partition.raw_weighted_y)
    found = []
    for grid in grids:
        cells = _cells(grid, partition)
        score_sums = sum_by_code(*cells, scores)
        raw_sums = sum_by_code(*cells, raw)
        is_plain = partition.exposure is partition.raw_weight
        exposure = raw_sums.real if is_plain else sum_by_code(*cells, partition.exposure)
        sums = score_sums.real, score_sums.imag, exposure, raw_sums.real, raw_sums.imag
        found.append(CellSums(*(values.copy() for values in sums)))
    return found


def projection_sums(
    partition: Partition, target: Predictor, predictor: Predictor, grids: Sequence[Grid]
) -> NewtonSums:
    """The sums for a Newton step of `predictor` towards the means of `target`, in place of y."""
    expected = partition.weight * partition.family.mean(target.eta(partition))
    rows = _score_rows(partition, predictor, expected)
    columns = [_cells(grid, partition) for grid in grids]
    places = slices_of(grid.size for grid in grids)
    tables = CrossTables(columns, rows.information)
    upper = np.zeros((places[-1].stop, places[-1].stop))
    for i, j in combinations(range(len(grids)), 2):
        upper[places[i], places[j]] = tables.table(i, j)
    values = side_by_side(rows.score, rows.information)
    by_cell = np.concatenate([sum_by_code(*column, values) for column in columns])
    return NewtonSums(by_cell.real.copy(), upper + upper.T + np.diag(by_cell.imag))


def residual_tables(
    partition: Partition, predictor: Predictor, axes: Sequence[Axis], sets: Sequence[IntArray]
) -> list[FloatArray]:
    """For each set of positions in `axes`, the information and score of each cell of its grid."""
    score, information, _ = predictor.scores(partition)
    values = side_by_side(information, score)
    used = np.unique(np.concatenate(sets))
    columns = [_cells(Grid((axes[j],)), partition) for j in used]
    pairs = CrossTables(columns, values)
    found = []
    for members in (np.searchsorted(used, positions).tolist() for positions in sets):
        if len(members) == 2:
            table = pairs.table(*members)
        else:
            table = sum_by_code(*combine([columns[k] for k in members]), values)
        found.append(table.flatten().view(np.float64).reshape(-1, 2))
    return found


def code_moments(
    partition: Partition, pairs: Sequence[tuple[str, str]], n_levels: dict[str, int]
) -> list[FloatArray]:
    """For each pair of columns, by level of the first: the sums of 1, x and x² of the second."""
    count = np.ones(len(partition)) if partition.count is None else partition.count
    columns = {name: Codes(partition.codes[name], n_levels[name]) for name, _ in pairs}
    counts = {name: sum_by_code(*column, count) for name, column in columns.items()}
    found = {}
    for outer in dict.fromkeys(outer for _, outer in pairs):
        x = partition.codes[outer].astype(np.float64)
        powers = side_by_side(count * x, count * x * x)
        for inner in (first for first, second in pairs if second == outer):
            sums = sum_by_code(*columns[inner], powers)
            found[inner, outer] = np.array([counts[inner], sums.real, sums.imag])
    return [found[pair] for pair in pairs]


class _RowScores(NamedTuple):
    score: FloatArray
    information: FloatArray
    mean: FloatArray
    gain: FloatArray | float


def _score_rows(partition: Partition, predictor: Predictor, weighted_y: FloatArray) -> _RowScores:
    """score = w (y - mean) gain, and information = w mean' gain, where gain = mean' / V(mean)."""
    family = partition.family
    eta = predictor.eta(partition)
    mean = family.mean(eta)
    slope = mean if family.link_name == "log" else family.mean_slope(eta)
    residual = weighted_y - partition.weight * mean
    if family.power == 1 or family.link_name != "log":  # the canonical link
        return _RowScores(residual, partition.weight * slope, mean, 1.0)
    gain = mean ** (1 - family.power)
    return _RowScores(residual * gain, partition.weight * slope * gain, mean, gain)


def _units(partition: Partition, rows: _RowScores) -> Units:
    """The partition's policies, or its profiles if the user gave no groups."""
    units = _sum_units(partition, rows)
    if partition.policy_labels is not None or partition.rows_of_policies is None:
        return units
    return units.as_profiles(partition.rows_of_policies)


def _sum_units(partition: Partition, rows: _RowScores) -> Units:
    """An engine's cell stands for its rows, by their sums of products."""
    if partition.products is None:
        return Units.of_rows(rows.score, rows.information, partition.policy)
    ww, wy, yy = partition.products.T
    mean = rows.mean
    per_weight = rows.information / partition.weight
    squares = (
        (yy - 2 * mean * wy + mean**2 * ww) * rows.gain**2,
        (wy - mean * ww) * rows.gain * per_weight,
        ww * per_weight**2,
    )
    return Units.of_cells(rows.score, rows.information, np.column_stack(squares), partition.policy)


def _cells(grid: Grid, partition: Partition) -> Codes:
    return Codes(grid.cells(partition.codes, len(partition)), grid.size)
