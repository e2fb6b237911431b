"""A solution as users read it: for each response, a base rate and the effects of groups."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import numpy as np

from skcollapse.core.book import Book
from skcollapse.core.grouping import Grouping
from skcollapse.core.levels import Cross
from skcollapse.core.typing import IntArray
from skcollapse.fused.model import Model
from skcollapse.fused.problem import Solution
from skcollapse.tariff import RatingTable, Tariff


@dataclass(frozen=True, eq=False)
class Rates:
    """The linear predictor of one response.

    Attributes
    ----------
    intercept : float
        Its value where every factor is in its base group.
    groupings : dict of str to Grouping
        The fused terms, then the columns that are only adjusted for, with a group a level. The
        weights are exposures in both responses, so that they share their base groups.
    """

    intercept: float
    groupings: dict[str, Grouping]

    @classmethod
    def from_solution(
        cls, book: Book, model: Model, solution: Solution, positions: Mapping[str, IntArray]
    ) -> list[Self]:
        """Each response's rates. `positions` maps a term's levels to those of `solution`."""
        intercept, groups = solution.coef[0].copy(), solution.groups
        tables: list[dict[str, Grouping]] = [{} for _ in intercept]
        for name, levels in {**model.terms, **model.adjusters}.items():
            position = positions.get(name, np.arange(len(levels)))
            assignment = groups[name][position] if name in groups else position
            effects = np.empty((assignment.max() + 1, len(intercept)))
            effects[assignment] = solution.effects[name][position]
            grouping = book.grouping(levels, assignment, effects[:, 0])
            if not book.response.kept.all():
                grouping = _adopt(book, grouping)
            intercept += effects[grouping.base]
            for table, effect in zip(tables, (effects - effects[grouping.base]).T, strict=True):
                table[name] = replace(grouping, effect=effect)
        return [cls(float(value), table) for value, table in zip(intercept, tables, strict=True)]

    def __add__(self, other: Self) -> Self:
        """The sum of two predictors on the same groups, which is the product of their rates."""
        groupings = {
            name: replace(grouping, effect=grouping.effect + other.groupings[name].effect)
            for name, grouping in self.groupings.items()
        }
        return replace(self, intercept=self.intercept + other.intercept, groupings=groupings)

    def tariff(self, handle_unknown: str) -> Tariff:
        """The tariff that these rates are under a log link."""
        tables = map(RatingTable.from_grouping, self.groupings.values())
        return Tariff(np.exp(self.intercept), tables, handle_unknown=handle_unknown)


def _adopt(book: Book, grouping: Grouping) -> Grouping:
    """Add the levels met only in rows without weight; in a lattice, as copies of their hosts."""
    cross = grouping.levels
    if not isinstance(cross, Cross):
        return grouping.adopt(book.frame[cross.name])
    axes = [
        _adopt(book, book.grouping(part, np.arange(len(part)), np.zeros(len(part))))
        for part in cross.parts
    ]
    source = np.ravel_multi_index(np.ix_(*(axis.assignment for axis in axes)), cross.shape).ravel()
    weighted = reduce(np.outer, (axis.level_weight > 0 for axis in axes)).ravel()
    return replace(
        grouping,
        levels=Cross(tuple(axis.levels.factors[0] for axis in axes)),
        assignment=grouping.assignment[source],
        level_weight=grouping.level_weight[source] * weighted,
        level_amount=grouping.level_amount[source] * weighted,
    )
