"""What every method returns: a factor's levels, put into groups."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from skcollapse.inputs import UNKNOWN, Bands, Categories, Column, Frame, Levels
from skcollapse.utils import (
    FloatArray,
    IntArray,
    check_option,
    count_rows,
    html_table,
    preview,
    warn,
)


@dataclass(frozen=True, eq=False, repr=False)
class GroupedLevels:
    """Levels in groups: the part that a fitted `Grouping` and a tariff's table share.

    Attributes
    ----------
    levels : Levels
    assignment : ndarray
        Each level's group, numbered from 0.
    weight : ndarray
        Each group's weight in training.
    """

    levels: Levels
    assignment: IntArray
    weight: FloatArray

    @property
    def name(self) -> str:
        """The column's name; ``a:b`` for an interaction."""
        return self.levels.name

    @property
    def n_groups(self) -> int:
        """The number of groups. One group means that the factor is dropped."""
        return len(self.weight)

    @property
    def base(self) -> int:
        """The most exposed group, which also takes unknown levels."""
        return int(np.argmax(self.weight))

    @cached_property
    def level_codes(self) -> list[IntArray]:
        """Each group's levels, by their codes."""
        order = np.argsort(self.assignment, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.assignment))[:-1])

    @property
    def groups(self) -> list[list[Any]]:
        """Each group's levels. ``None`` is the missing level."""
        members = self.levels.members
        return [[members[code] for code in codes] for codes in self.level_codes]

    @cached_property
    def labels(self) -> list[str]:
        """A distinct, readable name for each group, such as ``1, 8`` or ``[25, 31)``."""
        return [self.levels.describe(codes) for codes in self.level_codes]

    @property
    def edges(self) -> FloatArray:
        """Where a numeric column's group changes. A value on an edge is in the upper group."""
        if not isinstance(self.levels, Bands):
            raise AttributeError(f"Column {self.name!r} is not numeric, so it has no edges.")
        changes = np.diff(self.assignment[: self.levels.n_present]) != 0
        return np.array(self.levels.edges)[changes]

    def encode(self, frame: Frame) -> IntArray:
        """Each row's group, or ``UNKNOWN``."""
        return np.append(self.assignment, UNKNOWN)[self.levels.encode(frame)]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r}, groups=[{preview(self.labels)}])"


@dataclass(frozen=True, eq=False, repr=False)
class Grouping(GroupedLevels):
    """The fitted groups of one factor or interaction.

    Attributes
    ----------
    n_groups : int
    groups : list of list
        Each group's levels. ``None`` is the missing level. A numeric column's levels are its
        training values, or intervals where those were too many.
    labels : list of str
        A distinct, readable name for each group.
    edges : ndarray
        For a numeric column, where the group changes.
    weight, observed : ndarray
        Each group's weight and weighted mean of y.
    effect : ndarray
        Each group's effect on the link scale, zero for the most exposed group.
    level_weight, level_amount : ndarray
        Each level's weight, and its sum of weight times y.
    """

    effect: FloatArray
    level_weight: FloatArray
    level_amount: FloatArray

    @classmethod
    def from_levels(
        cls,
        levels: Levels,
        assignment: IntArray,
        effect: FloatArray,
        level_weight: FloatArray,
        level_amount: FloatArray,
    ) -> Self:
        """Sum the levels by group, and measure `effect`, one a group, from the base group."""
        weight = np.bincount(assignment, level_weight)
        effect = effect - effect[np.argmax(weight)]
        return cls(levels, assignment, weight, effect, level_weight, level_amount)

    @property
    def observed(self) -> FloatArray:
        """Each group's weighted mean of y."""
        weighted_y = np.bincount(self.assignment, self.level_amount)
        return weighted_y / np.where(self.weight > 0, self.weight, np.nan)

    def _repr_html_(self) -> str:
        columns = {"group": self.labels, "weight": self.weight, "observed": self.observed}
        return html_table(self.name, pd.DataFrame(columns | {"effect": self.effect}))

    def adopt(self, column: Column) -> Self:
        """Add the levels that `column` has only in rows without weight.

        An ordered one joins its neighbour's group, and any other the base group.
        """
        used = column.sum_by_value(np.ones(len(column.codes))) > 0
        old = self.levels.factors[0]
        if not (used & (old.lookup(column) == UNKNOWN)).any():
            return self
        # `source` is each new level's code among the old ones, or UNKNOWN.
        new: Bands | Categories
        if isinstance(old, Bands):  # bands cover every number, so only missing can be new
            new = replace(old, has_missing=True)
            source = np.append(np.arange(len(old)), UNKNOWN)
        else:
            assert isinstance(old, Categories)
            if old.ordered:
                new = Categories.from_column(column, used | (old.lookup(column) != UNKNOWN))
            else:
                new = old.including(column.values[i] for i in np.flatnonzero(used))
            source = old.locate(new.members)

        group = pd.Series(self.assignment[source]).where(source != UNKNOWN)
        if old.ordered:
            group[: new.n_present] = group[: new.n_present].ffill().bfill()
        return replace(
            self,
            levels=new,
            assignment=group.fillna(self.base).to_numpy(dtype=np.intp),
            level_weight=np.append(self.level_weight, 0)[source],
            level_amount=np.append(self.level_amount, 0)[source],
        )


def renumber(assignment: np.ndarray) -> IntArray:
    """Number groups from 0 in the order of their first level.

    >>> renumber(np.array([7, 2, 7, 5]))
    array([0, 1, 0, 2])
    """
    return pd.factorize(assignment)[0]


def common_refinement(assignments: Iterable[IntArray]) -> IntArray:
    """The coarsest grouping that separates every two levels that any of `assignments` does."""
    distinct = np.array(list({groups.tobytes(): groups for groups in assignments}.values()))
    refined = np.zeros(distinct.shape[1], dtype=np.intp)
    for groups in distinct:
        refined = renumber(refined * len(groups) + renumber(groups))
    return refined


def assign_groups(
    groupings: Iterable[GroupedLevels],
    frame: Frame,
    handle_unknown: str,
    outcome: str = "They are put in the base group, the most exposed one.",
) -> list[IntArray]:
    """Each row's group in each of `groupings`, with one warning or error for unknown levels."""
    assigned = []
    with_unknown = []
    for grouping in groupings:
        groups = grouping.encode(frame)
        if (unknown := groups == UNKNOWN).any():
            with_unknown.append(grouping.levels)
            groups[unknown] = grouping.base
        assigned.append(groups)
    report_unknown(with_unknown, frame, handle_unknown, outcome)
    return assigned


def report_unknown(
    all_levels: Iterable[Levels], frame: Frame, handle_unknown: str, outcome: str
) -> None:
    """One warning of the `outcome`, or one error, for the values that `all_levels` do not know."""
    check_option("handle_unknown", handle_unknown, ("base", "error"))
    affected = np.zeros(frame.n_rows, dtype=bool)
    found = {}
    for levels in all_levels:
        affected |= levels.encode(frame) == UNKNOWN
        found.update(_unknown_values(levels, frame))
    if found:
        listed = "; ".join(f"column {name!r} has {values}" for name, values in found.items())
        problem = f"Unknown levels in {count_rows(affected)}: {listed}."
        if handle_unknown == "error":
            raise ValueError(f"{problem} Set handle_unknown='base' to use the base group.")
        warn(f"{problem} {outcome}")


def _unknown_values(levels: Levels, frame: Frame) -> dict[str, str]:
    found = {}
    for factor in levels.factors:
        column = frame[factor.name]
        if isinstance(factor, Categories):
            factor.check_overlap(column)
        codes = np.unique(column.codes[factor.encode(frame) == UNKNOWN])
        if len(codes):
            found[factor.name] = preview(column.values[i] if i >= 0 else None for i in codes)
    return found
