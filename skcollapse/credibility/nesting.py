"""Which columns settle others: a model its make, a postcode its longitude, a copy its original."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from skcollapse.credibility import passes
from skcollapse.credibility.plan import Plan
from skcollapse.engines import Rows
from skcollapse.utils import FloatArray

#: A column settles another if it leaves at most this share of the variance of the other's codes.
#: A few model names are shared between makes.
MAX_SHARE_LEFT = 0.1


@dataclass(frozen=True)
class Nesting:
    """What the columns say of each other.

    Attributes
    ----------
    parents : dict of str to str
        For a nominal column, the finest coarser one that it settles.
    copies : dict of str to str
        For a column that only relabels another, that other.
    of_area : set of str
        The columns that the area settles.
    """

    parents: dict[str, str]
    copies: dict[str, str]
    of_area: set[str]


def find_nesting(plan: Plan, rows: Rows, exposure: Mapping[str, FloatArray]) -> Nesting:
    """One pass, given the `exposure` of each column's levels."""
    sizes = {name: int(np.count_nonzero(exposure[name])) for name in plan.rated}
    names = [name for name in plan.rated if sizes[name] > 1]
    nominal = [name for name in names if not plan.levels[name].ordered]
    nested = [
        (fine, coarse) for fine in nominal for coarse in nominal if sizes[fine] > sizes[coarse]
    ]
    by_area = [(plan.area, name) for name in names if plan.area in names and name != plan.area]
    alike = [(a, b) for a, b in combinations(names, 2) if _same_sums(exposure[a], exposure[b])]
    pairs = list(dict.fromkeys([*nested, *by_area, *alike]))
    n_levels = {name: len(plan.levels[name]) for name in names}
    left = dict(
        zip(pairs, map(_share_left, rows.sum(passes.code_moments, pairs, n_levels)), strict=True)
    )

    nested = sorted((p for p in nested if left[p] <= MAX_SHARE_LEFT), key=lambda p: sizes[p[1]])
    steered = {plan.area, *plan.directions, *(c for names in plan.listed for c in names)}
    steered |= {name for name in names if plan.steering.factors(name)}
    copies = {}
    for first, second in (pair for pair in alike if left[pair] < 1e-9):
        # The one that stays is the one that the user speaks of, or else the one that has an order.
        kept, copy = sorted((first, second), key=lambda c: (c not in steered, c in nominal))
        if copy not in steered and kept not in copies:
            copies[copy] = kept
    of_area = {pair[1] for pair in by_area if left[pair] <= MAX_SHARE_LEFT}
    return Nesting(dict(nested), copies, of_area)


def _same_sums(first: FloatArray, second: FloatArray) -> bool:
    return len(first) == len(second) and np.allclose(np.sort(first), np.sort(second), atol=0)


def _share_left(moments: FloatArray) -> float:
    """The variance of a code within levels, over its variance in the book."""
    count, total, squares = moments[:, moments[0] > 0]
    n_spare = count.sum() - len(count)
    if n_spare < len(count) / 10:  # levels of one row settle everything
        return 1.0
    within = (squares - total**2 / count).sum() / n_spare
    overall = (squares.sum() - total.sum() ** 2 / count.sum()) / (count.sum() - 1)
    return float(within / overall) if overall > 0 else 1.0
