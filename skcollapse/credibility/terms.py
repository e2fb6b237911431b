"""The terms of a linear predictor: a grid of classes, and an effect for each of its cells."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np
from scipy import sparse

from skcollapse.engines import code_dtype
from skcollapse.inputs import Factor
from skcollapse.utils import FloatArray, IntArray

#: The columns of a table, in alphabetical order. The intercept has none.
Names: TypeAlias = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Axis:
    """One column, with its levels put into classes.

    Attributes
    ----------
    column : str
    classes : ndarray
        Each level's class, numbered from 0.
    n_ordered : int
        How many of the classes lie in order: none of a nominal column, and of an ordered one all
        but a last class that holds only missing values.
    """

    column: str
    classes: IntArray
    n_ordered: int = 0

    @classmethod
    def from_levels(cls, levels: Factor) -> Self:
        """A class for each level."""
        return cls(levels.name, np.arange(len(levels)), levels.n_present if levels.ordered else 0)

    @cached_property
    def size(self) -> int:
        """The number of classes."""
        return int(self.classes.max()) + 1

    def merge(self, merged: IntArray) -> Self:
        """The axis on which each class has become class `merged`. Ordered ones merge in runs."""
        n_ordered = int(merged[: self.n_ordered].max(initial=-1)) + 1
        return replace(self, classes=merged[self.classes], n_ordered=n_ordered)

    def within(self, coarser: "Axis") -> IntArray:
        """The class of `coarser` that holds each of these classes."""
        holder = np.empty(self.size, dtype=np.intp)
        holder[self.classes] = coarser.classes
        return holder

    def refines(self, other: "Axis") -> bool:
        """Whether each class lies within one class of `other`."""
        return bool((self.within(other)[self.classes] == other.classes).all())


@dataclass(frozen=True, eq=False)
class Grid:
    """Every combination of the classes of some axes. The combinations are its cells, in C order.

    Attributes
    ----------
    axes : tuple of Axis
    joined : ndarray, optional
        The cell of each combination, where a table that the user gave joins several into one.
    """

    axes: tuple[Axis, ...]
    joined: IntArray | None = None

    @property
    def names(self) -> Names:
        """The columns."""
        return tuple(axis.column for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of classes on each axis."""
        return tuple(axis.size for axis in self.axes)

    @cached_property
    def size(self) -> int:
        """The number of cells."""
        return math.prod(self.shape) if self.joined is None else int(self.joined.max()) + 1

    @property
    def cell_array(self) -> IntArray:
        """The cell of each combination, with an array axis for each axis."""
        cells = np.arange(self.size) if self.joined is None else self.joined
        return cells.reshape(self.shape)

    def flattened(self) -> Self:
        """The grid of one cell on the same columns."""
        return type(self)(tuple(axis.merge(np.zeros(axis.size, np.intp)) for axis in self.axes))

    def cells(self, codes: Mapping[str, IntArray], n_rows: int) -> IntArray:
        """Each row's cell, from its level in each column."""
        dtype = code_dtype(math.prod(self.shape))
        if not self.axes:
            return np.zeros(n_rows, dtype=dtype)
        first, *others = self.axes
        if not others and self._is_identity:
            return codes[first.column]
        cell: IntArray = first.classes.astype(dtype).take(codes[first.column])
        for axis in others:
            cell *= dtype(axis.size)
            cell += axis.classes.astype(dtype).take(codes[axis.column])
        return cell if self.joined is None else self.joined.astype(dtype).take(cell)

    def within(self, coarser: "Grid") -> IntArray:
        """The cell of `coarser`, a grid of some of the same columns, that holds each cell."""
        if not coarser.axes:
            return np.zeros(self.size, dtype=np.intp)
        outer = {axis.column: axis for axis in coarser.axes}
        classes = [
            axis.within(outer[axis.column]).take(position)
            for axis, position in zip(self.axes, np.indices(self.shape), strict=True)
            if axis.column in outer
        ]
        holder = np.empty(self.size, dtype=np.intp)
        holder[self.cell_array] = coarser.cell_array[tuple(classes)]
        return holder

    def margins(self) -> FloatArray:
        """A column for each class of each axis, which flags the cells in that class."""
        positions = np.indices(self.shape).reshape(len(self.axes), -1)
        return np.hstack([np.eye(n)[at] for n, at in zip(self.shape, positions, strict=True)])

    def main_effects(self, weight: FloatArray) -> FloatArray:
        """The matrix that fits `margins` to the cells' effects, by weighted least squares."""
        root = np.sqrt(weight / weight.sum())
        return np.linalg.pinv(self.margins() * root[:, None], rcond=1e-9) * root

    @cached_property
    def _is_identity(self) -> bool:
        classes = self.axes[0].classes
        return self.joined is None and bool((classes == np.arange(len(classes))).all())


@dataclass(frozen=True, eq=False)
class Term:
    """An effect for each cell of a grid, on the link scale."""

    grid: Grid
    effect: FloatArray


INTERCEPT = Grid(())


def slices_of(sizes: Iterable[int]) -> list[slice]:
    """Where each of several arrays lies once they are laid end to end."""
    slices = []
    start = 0
    for size in sizes:
        slices.append(slice(start, start + size))
        start += size
    return slices


def mean_by(groups: IntArray, weight: FloatArray) -> sparse.csr_array:
    """The matrix that takes the weighted mean of each group; the plain one if it has no weight."""
    weight = weight + 1e-12 * weight.sum() + 1e-300
    share = weight / np.bincount(groups, weight)[groups]
    return sparse.csr_array((share, (groups, np.arange(len(groups)))))
