"""Products of tables, on the common refinement of their groups."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from skcollapse.core import renumber
from skcollapse.inputs import UNKNOWN, Bands, Categories, Factor, distinct, natural_order
from skcollapse.tariff.curve import Curve
from skcollapse.tariff.grid import coarsen, known_cells, n_slots, unknown_cells
from skcollapse.tariff.slope import Slope
from skcollapse.tariff.table import RatingTable
from skcollapse.utils import FloatArray, IntArray

Term: TypeAlias = RatingTable | Slope


class Refinement(NamedTuple):
    """The coarsest groups that each lie within one group of a left and of a right table.

    Attributes
    ----------
    factors : list of Factor
    grid : ndarray
        Each cell's refined group. Those that hold known levels are numbered first.
    left_group, right_group : ndarray
        For each refined group, the position in each table's `prices`.
    weight : ndarray
        Each refined group's weight in the left table; NaN where that cannot tell it.
    """

    factors: list[Factor]
    grid: IntArray
    left_group: IntArray
    right_group: IntArray
    weight: FloatArray


def multiply_terms(terms: Iterable[Term], strict: Sequence[Term] = ()) -> tuple[list[Term], float]:
    """Merge the terms that read the same columns alike. Also returns a factor for the base rate.

    The `strict` tables refuse unknown levels, so a product knows no level that they do not.
    """
    merged: dict[object, Term] = {}
    scale = 1.0
    for term in terms:
        key = signature(term)
        if isinstance(term, Curve):  # only a product with the same knots is again a curve
            key = key, term.knots, tuple(term.edges), term.logarithmic
        other = merged.get(key)
        if isinstance(other, Slope) and isinstance(term, Slope):
            moved, factor = term.rebase(other.origin)
            merged[key] = _multiply_slopes(other, moved)
            scale *= factor
        elif isinstance(other, RatingTable) and isinstance(term, RatingTable):
            refusing = [table for table in (other, term) if table in strict]
            merged[key], factor = _multiply_tables(other, term, refusing)
            scale *= factor
        else:
            merged[key] = term
    return list(merged.values()), scale


def signature(term: Term) -> object:
    """What two terms have in common if they read the same columns alike."""
    if isinstance(term, Slope):
        return term.name
    return frozenset((factor.name, isinstance(factor, Bands)) for factor in term.factors)


def refine(left: RatingTable, right: RatingTable, strict: Sequence[RatingTable] = ()) -> Refinement:
    """The common refinement of two tables of one `signature`."""
    coarse = [coarsen(table.factors, table.grid) for table in (left, right)]
    factors = [
        union(
            [f for own, _ in coarse for f in own if f.name == name],
            [f for table in strict for f in table.factors if f.name == name],
        )
        for name in left.columns
    ]
    unknown = unknown_cells(factors)
    in_left, in_right = (project(own, grid, factors) for own, grid in coarse)
    pairs = (in_left * len(right.prices) + in_right).ravel()
    # Known cells come first, so that groups are numbered in the order of their levels.
    order = np.argsort(unknown.ravel(), kind="stable")
    groups = np.empty(pairs.size, dtype=np.intp)
    groups[order] = renumber(pairs[order])
    grid = groups.reshape(unknown.shape)
    first_cells = np.unique(groups, return_index=True)[1]
    left_group, right_group = np.divmod(pairs[first_cells], len(right.prices))
    weight = _refined_weight(left, factors, grid, left_group)
    return Refinement(factors, grid, left_group, right_group, weight)


def _multiply_slopes(left: Slope, right: Slope) -> Slope:
    coefficient = left.coefficient + right.coefficient
    slope = Slope(left.name, coefficient, left.origin)
    if left.indicated is not None or right.indicated is not None:
        slope = replace(slope, indicated=left.unedited + right.unedited)
    if left.lower is None or left.upper is None or right.lower is None or right.upper is None:
        return slope
    margin = math.hypot(left.upper - left.lower, right.upper - right.lower) / 2
    return replace(slope, lower=coefficient - margin, upper=coefficient + margin)


def _multiply_tables(
    left: RatingTable, right: RatingTable, strict: list[RatingTable]
) -> tuple[RatingTable, float]:
    """The product of two tables, and a factor that was taken out of it."""
    refined = refine(left, right, strict)
    i = refined.left_group
    j = refined.right_group
    relativity = left.prices[i] * right.prices[j]
    columns = {}
    if left.indicated is not None or right.indicated is not None:
        columns["indicated"] = _unedited_prices(left)[i] * _unedited_prices(right)[j]
    if left.lower is not None and right.lower is not None:
        # The two fits are taken as independent, as those of frequency and severity are.
        margin = np.exp(np.hypot(_log_margin(left)[i], _log_margin(right)[j]))
        columns["lower"] = relativity / margin
        columns["upper"] = relativity * margin

    # Each table's most exposed group may hold other levels, and then the product of their
    # prices is no level's price. The product has a most exposed group of its own.
    base = _most_exposed(refined, left, right)
    grid = refined.grid
    if base is not None and _prices_unknown_as_base(left) and _prices_unknown_as_base(right):
        grid = np.where(unknown_cells(refined.factors), base, grid)
    table = RatingTable.from_grid(refined.factors, grid, refined.weight, relativity, **columns)
    table = left.lend_shape(table)
    if base is not None and left.relativity[left.base] == right.relativity[right.base] == 1:
        return table.rebase(base)
    return table, 1.0


def _most_exposed(refined: Refinement, left: RatingTable, right: RatingTable) -> int | None:
    """The refined group of most weight, if the tables have weights."""
    if np.isnan(left.weight).all() or np.isnan(right.weight).all():
        return None
    known = np.unique(known_cells(refined.factors, refined.grid))
    if not np.isnan(refined.weight[known]).any():
        return int(np.argmax(refined.weight[known]))
    # The weights of split groups are lost: take the part of the left base that the right favours.
    parts = known[refined.left_group[known] == left.base]
    right_weight = np.nan_to_num(right.statistics()["weight"][refined.right_group[parts]])
    return int(parts[np.argmax(right_weight)]) if len(parts) else None


def _prices_unknown_as_base(table: RatingTable) -> bool:
    return table.fallback is None or bool((table.fallback.groups == table.base).all())


def _unedited_prices(table: RatingTable) -> FloatArray:
    return np.concatenate([table.unedited, table.prices[table.n_groups :]])


def _log_margin(table: RatingTable) -> FloatArray:
    statistics = table.statistics()
    with np.errstate(divide="ignore", over="ignore"):
        return np.log(statistics["upper"] / statistics["lower"]) / 2


def union(pair: list[Factor], strict: list[Factor]) -> Factor:
    """The levels that either of `pair` knows, and all of `strict` do."""
    left, right = pair
    has_missing = any(f.has_missing for f in pair) and all(f.has_missing for f in strict)
    if isinstance(left, Bands) and isinstance(right, Bands):
        return replace(left.refined_by(right), has_missing=has_missing, points=None)
    assert isinstance(left, Categories)
    assert isinstance(right, Categories)
    # Of 1000 and "01000" the text is kept, since the number still matches it.
    offered = [*left.values, *right.values]
    texts = Categories(left.name, tuple(distinct(v for v in offered if isinstance(v, str))))
    values = list(texts.including(offered).values)
    for factor in strict:
        values = [values[i] for i in np.flatnonzero(factor.locate(values) != UNKNOWN)]
    for factor in pair:
        if factor.ordered and UNKNOWN not in (position := factor.locate(values)):
            in_order = tuple(values[i] for i in np.argsort(position))
            return Categories(left.name, in_order, True, has_missing)
    return Categories(left.name, tuple(sorted(values, key=natural_order)), False, has_missing)


def _slots(factor: Factor, finer: Factor) -> IntArray:
    """The slot of `factor` that holds each slot of `finer`."""
    if isinstance(factor, Bands) and isinstance(finer, Bands):
        bands = np.searchsorted(factor.edges, finer.bounds[:-1], side="right")
        return np.append(bands, factor.n_present)
    return np.append(factor.locate(finer.members), UNKNOWN)[: n_slots(finer)]


def project(own: Sequence[Factor], grid: NDArray, finer: Sequence[Factor]) -> NDArray:
    """`grid` on the axes `finer`, which may come in another order."""
    axes = [[factor.name for factor in own].index(factor.name) for factor in finer]
    slots = [_slots(own[axis], factor) for axis, factor in zip(axes, finer, strict=True)]
    return grid.transpose(axes)[np.ix_(*slots)]


def _refined_weight(
    table: RatingTable, factors: Sequence[Factor], grid: IntArray, parent: IntArray
) -> FloatArray:
    """The weight in `table` of each group of `grid`; NaN where the table cannot tell it."""
    slots = list(map(_finer_slots, table.factors, factors))
    if table.level_weight is not None and all(s is not None for s in slots):
        groups = grid[np.ix_(*(s for s in slots if s is not None))].ravel()
        return np.bincount(groups, table.level_weight, minlength=len(parent))
    # Levels that the table does not know have none of its weight, and so split no group.
    is_own = project(table.factors, ~unknown_cells(table.factors), factors)
    own = np.unique(grid[is_own & ~unknown_cells(factors)])
    n_parts = np.bincount(parent[own], minlength=len(table.prices))
    weight = np.full(len(parent), np.nan if np.isnan(table.weight).all() else 0.0)
    weight[own] = np.where(n_parts == 1, table.statistics()["weight"], np.nan)[parent[own]]
    return weight


def _finer_slots(factor: Factor, refined: Factor) -> IntArray | None:
    """The slot of `refined` that holds each level of `factor`, unless it splits some."""
    if not (isinstance(factor, Bands) and isinstance(refined, Bands)) or factor.points:
        return refined.locate(factor.members)
    if not set(refined.edges) <= set(factor.edges):
        return None
    return _slots(refined, factor)[: len(factor)]
