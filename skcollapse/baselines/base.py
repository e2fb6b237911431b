"""What the classical methods share: pool the thin levels, merge by a rule, and refit."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from skcollapse.baselines.wald import FullRankFit
from skcollapse.core import (
    BaseGrouper,
    Book,
    Cells,
    Grouping,
    count_ordered,
    join,
    joinable,
    null_dispersion,
    pool_thin_levels,
    renumber,
)
from skcollapse.inputs import Factor
from skcollapse.utils import FloatArray, IntArray, check_number


@dataclass(frozen=True, eq=False)
class Classes:
    """A factor's levels with the thin ones pooled: the units that a rule tests and merges.

    Attributes
    ----------
    levels : Factor
    assignment : ndarray
        Each level's class, numbered in the order of the levels.
    weight : ndarray
        Each class's weight.
    """

    levels: Factor
    assignment: IntArray
    weight: FloatArray

    def __len__(self) -> int:
        return len(self.weight)

    @property
    def n_ordered(self) -> int:
        """How many classes, from the first, lie in order: none if nominal, nor the missing one."""
        return count_ordered(self.levels, self.assignment)

    @property
    def labels(self) -> np.ndarray:
        """A readable name for each class."""
        members = (np.flatnonzero(self.assignment == code) for code in range(len(self)))
        return np.array(list(map(self.levels.describe, members)), dtype=object)


class BaseClassicalGrouper(BaseGrouper):
    """A transformer that merges levels by significance tests or information criteria."""

    alpha: float
    dispersion: str | float

    @abstractmethod
    def _merge(self, book: Book, classes: Mapping[str, Classes]) -> dict[str, IntArray]:
        """The group of each class of each factor, under any numbering."""

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number("alpha", self.alpha, high=1, strict=True)
        check_number("dispersion", self.dispersion, strict=True, also=["auto", "pearson", "r"])

    def _weigh(self, book: Book) -> Book:
        """The classical tests take counts at their word, unless ``groups`` is given."""
        is_classical = not book.family.has_dispersion and book.policy is None
        return book if is_classical else super()._weigh(book)

    def _group(self, book: Book) -> Iterable[Grouping]:
        classes = self._pool(book)
        groups = {}
        for name, merged in self._merge(book, classes).items():
            groups[name] = renumber(merged[classes[name].assignment])
            if self.min_weight != 0:
                groups[name] = _join_claimless(book.grouped[name], groups[name], book.cells)
        effects = book.fit(groups).effects
        return [book.grouping(book.grouped[name], groups[name], effects[name]) for name in groups]

    def _pool(self, book: Book) -> dict[str, Classes]:
        """Pool thin levels. No level's own y plays a part, so the tests keep their level."""
        cells = book.cells
        if self.min_weight is None:
            weight = cells.weight
            floor = book.least_weight(float(book.dispersion(null_dispersion(cells))))
        else:
            weight = cells.raw_weight
            floor = self.min_weight
        classes = {}
        for name, levels in book.grouped.items():
            pool = pool_thin_levels(levels, cells.by_level(name, weight), floor)
            exposure = np.bincount(pool, cells.by_level(name, cells.raw_weight))
            classes[name] = Classes(levels, pool, exposure)
        return classes


def _join_claimless(levels: Factor, assignment: IntArray, cells: Cells) -> IntArray:
    """Join each group without claims to the one nearest in mean that it may join.

    A GLM that is fitted to the groups would price it at nothing.
    """
    level_weight = cells.by_level(levels.name, cells.weight)
    level_weighted_y = cells.by_level(levels.name, cells.weighted_y)
    while True:
        weight = np.bincount(assignment, level_weight)
        weighted_y = np.bincount(assignment, level_weighted_y)
        estimable = cells.family.is_estimable(weight, weighted_y)
        if estimable.all() or len(weight) == 1:
            return assignment
        group = int(estimable.argmin())
        partners = joinable(group, len(weight), count_ordered(levels, assignment))
        mean = weighted_y / weight
        nearest = partners[np.abs(mean[partners] - mean[group]).argmin()]
        assignment = join(group, nearest, len(weight))[assignment]


def fit_classes(book: Book, classes: Mapping[str, Classes]) -> FullRankFit:
    """The GLM with an effect for every class."""
    assignments = {name: factor.assignment for name, factor in classes.items()}
    return FullRankFit.from_fit(book.fit(assignments))
