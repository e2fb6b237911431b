"""What the fit asks of each partition. No result grows with the number of rows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple, Self

import numpy as np

from skcollapse.autotariff.cross_tables import Codes, CrossTables, combine, side_by_side
from skcollapse.autotariff.pass_kernels import sum_by_code
from skcollapse.autotariff.terms import Axis, Grid, Term, slices_of
from skcollapse.engines import Partition
from skcollapse.utils import FloatArray, IntArray, add_effects

#: A linear predictor on a log or logit scale is held within this, so that no step overflows.
MAX_ETA = {"log": 200.0, "logit": 30.0, "identity": math.inf}

#: No row's score counts for more than `CAP_RATIO` times that of the `CAP_RANK`th largest.
CAP_RANK = 5
CAP_RATIO = 3.0


@dataclass(frozen=True, eq=False)
class Predictor:
    """Terms that add up to a linear predictor, and the most that one row's score may be."""

    terms: Sequence[Term]
    cap: float = math.inf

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

    def scores(self, partition: Partition) -> tuple[FloatArray, FloatArray]:
        """Each row's score and information, at unit dispersion."""
        if partition.count is not None:
            return _capped_scores(partition, self)[:2]
        score, information, _, _ = _score_rows(partition, self, partition.weighted_y)
        _apply_cap(self.cap, np.abs(score), [score, information], [])
        return score, information


@dataclass(frozen=True)
class Largest:
    """The `CAP_RANK` largest of some values, in ascending order."""

    values: FloatArray

    @classmethod
    def of(cls, values: FloatArray) -> Self:
        if len(values) > CAP_RANK:
            values = np.partition(values, -CAP_RANK)[-CAP_RANK:]
        return cls(np.sort(values))

    def __add__(self, other: Self) -> Self:
        return self.of(np.concatenate([self.values, other.values]))


class Noise(NamedTuple):
    """Sums over policies from which the dispersion and the cap on scores follow."""

    n_rows: float
    information: float
    information_squares: float
    score_squares: float
    largest_scores: Largest


class NewtonSums(NamedTuple):
    """The score of every cell of some grids laid end to end, and their Hessian.

    `crossed` holds the Hessian's blocks above the diagonal, and has no rows for the last grid.
    The blocks on the diagonal are diagonal themselves, and hold `information`.
    """

    score: FloatArray
    information: FloatArray
    crossed: FloatArray


class NewtonPass(NamedTuple):
    """All that one Newton step needs."""

    sums: NewtonSums
    noise: Noise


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


def totals(partition: Partition, predictor: Predictor) -> Totals:
    """The sums that give one flat rate."""
    return Totals(
        weight=partition.weight.sum(),
        weighted_y=partition.weighted_y.sum(),
        raw_weighted_y=partition.raw_weighted_y.sum(),
        weighted_eta=float(partition.weight @ predictor.eta(partition)),
    )


def premium(partition: Partition, predictor: Predictor) -> Premium:
    """What the book would be charged."""
    family = partition.family
    eta = predictor.eta(partition)
    prices = family.mean(eta), family.mean_slope(eta)
    return Premium(*(float(partition.exposure @ values) for values in prices))


def noise(partition: Partition, predictor: Predictor) -> Noise:
    """How far the rows scatter about `predictor`."""
    return _capped_scores(partition, predictor)[2]


def cell_sums(partition: Partition, predictor: Predictor, grids: Sequence[Grid]) -> list[CellSums]:
    """The sums over the cells of each of `grids`."""
    scores = side_by_side(*predictor.scores(partition))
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


def newton_sums(partition: Partition, predictor: Predictor, grids: Sequence[Grid]) -> NewtonPass:
    """The sums for a Newton step on the cells of `grids`, and the rows' scatter."""
    score, information, scatter = _capped_scores(partition, predictor)
    return NewtonPass(_cross(partition, grids, score, information), scatter)


def projection_sums(
    partition: Partition, target: Predictor, predictor: Predictor, grids: Sequence[Grid]
) -> NewtonSums:
    """The sums for a Newton step of `predictor` towards the means of `target`, in place of y."""
    expected = partition.weight * partition.family.mean(target.eta(partition))
    rows = _score_rows(partition, predictor, expected)
    return _cross(partition, grids, rows.score, rows.information)


def residual_tables(
    partition: Partition, predictor: Predictor, axes: Sequence[Axis], sets: Sequence[IntArray]
) -> list[FloatArray]:
    """For each set of positions in `axes`, the information and score of each cell of its grid."""
    score, information = predictor.scores(partition)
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


def _capped_scores(
    partition: Partition, predictor: Predictor
) -> tuple[FloatArray, FloatArray, Noise]:
    """Each row's score and information under Huber's weights, min(1, cap / |score|)."""
    score, information, mean, gain = _score_rows(partition, predictor, partition.weighted_y)
    if partition.count is None or partition.products is None:
        n_rows = float(len(partition))
        score_squares = score**2
        information_squares = information**2
        size = np.abs(score)
    else:
        n_rows = float(partition.count.sum())
        ww, wy, yy = partition.products.T
        score_squares = np.maximum(yy - 2 * mean * wy + mean**2 * ww, 0) * gain**2
        information_squares = ww * (information / partition.weight) ** 2
        size = np.sqrt(score_squares / partition.count)
    _apply_cap(predictor.cap, size, [score, information], [score_squares, information_squares])
    sums = information.sum(), information_squares.sum(), score_squares.sum()
    return score, information, Noise(n_rows, *sums, Largest.of(size))


def _apply_cap(
    cap: float, size: FloatArray, values: list[FloatArray], squares: list[FloatArray]
) -> None:
    """Multiply `values` by Huber's weights, and `squares` by their squares, in place."""
    odd = np.flatnonzero(size > cap)
    huber = cap / size[odd]
    for array in values:
        array[odd] *= huber
    for array in squares:
        array[odd] *= huber**2


def _cells(grid: Grid, partition: Partition) -> Codes:
    return Codes(grid.cells(partition.codes, len(partition)), grid.size)


def _cross(
    partition: Partition, grids: Sequence[Grid], score: FloatArray, information: FloatArray
) -> NewtonSums:
    columns = [_cells(grid, partition) for grid in grids]
    places = slices_of(grid.size for grid in grids)
    tables = CrossTables(columns, information)
    crossed = np.zeros((places[-1].start, places[-1].stop))
    for i, j in combinations(range(len(grids)), 2):
        crossed[places[i], places[j]] = tables.table(i, j)
    values = side_by_side(score, information)
    by_cell = np.concatenate([sum_by_code(*column, values) for column in columns])
    return NewtonSums(by_cell.real.copy(), by_cell.imag.copy(), crossed)
