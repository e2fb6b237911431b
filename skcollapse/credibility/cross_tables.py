"""Sums by many pairs of columns, which take most of a large fit's time.

Columns of few classes are first bundled into one, whose classes are their combinations. One sweep
of the rows then fills the table of two bundles, and the tables of their columns are its margins.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skcollapse.credibility.pass_kernels import sum_by_code, sum_by_pair, sum_rows_by_code
from skcollapse.engines import code_dtype
from skcollapse.utils import FloatArray, IntArray

#: The most classes of a bundle. The table of two then stays near the processor.
MAX_BUNDLE_SIZE = 96

#: A margin reads every cell of a table, so bundles pay only with this many rows to a cell.
MIN_ROWS_A_CELL = 16


class Codes(NamedTuple):
    """Each row's class, and the number of classes."""

    values: IntArray
    size: int


def combine(columns: Sequence[Codes]) -> Codes:
    """Each row's combination of classes, numbered in C order."""
    if len(columns) == 1:
        return columns[0]
    size = math.prod(column.size for column in columns)
    dtype = code_dtype(size)
    combined: IntArray = columns[0].values.astype(dtype)
    for column in columns[1:]:
        combined *= dtype(column.size)
        combined += column.values
    return Codes(combined, size)


def side_by_side(first: FloatArray, second: FloatArray) -> NDArray[np.complex128]:
    """Two arrays as the parts of a complex one, so that one sweep sums both."""
    both = np.empty(len(first), dtype=np.complex128)
    both.real = first
    both.imag = second
    return both


class CrossTables:
    """The sums of `values` by any two of `columns`."""

    def __init__(self, columns: Sequence[Codes], values: NDArray[Any]) -> None:
        self._columns = columns
        self._values = values
        self._bundles: list[Codes] = []
        self._bundle_of: dict[int, int] = {}
        self._classes: dict[int, Codes] = {}  # a column's class in each class of its bundle
        self._tables: dict[tuple[int, int], NDArray[Any]] = {}
        limit = min(MAX_BUNDLE_SIZE, math.isqrt(len(values) // MIN_ROWS_A_CELL))
        for members in _pack([column.size for column in columns], limit):
            shape = [columns[k].size for k in members]
            classes = np.indices(shape, dtype=code_dtype(math.prod(shape)))
            for k, own in zip(members, classes, strict=True):
                self._bundle_of[k] = len(self._bundles)
                self._classes[k] = Codes(own.ravel(), columns[k].size)
            self._bundles.append(combine([columns[k] for k in members]))

    def table(self, i: int, j: int) -> NDArray[Any]:
        """The sums with a row for each class of column `i`, and a column for each of `j`."""
        rows = self._classes[i]
        columns = self._classes[j]
        bundles = self._bundle_of[i], self._bundle_of[j]
        if bundles[0] > bundles[1]:
            return self.table(j, i).T
        if bundles not in self._tables:
            self._tables[bundles] = self._sweep(*bundles)
        table = self._tables[bundles]
        if table.shape == (rows.size, columns.size):
            return table
        if table.ndim == 2:
            rows = rows._replace(values=np.repeat(rows.values, table.shape[1]))
            columns = columns._replace(values=np.tile(columns.values, table.shape[0]))
        return sum_by_pair(*rows, *columns, table.ravel())

    def product(self, i: int, j: int, basis: FloatArray) -> FloatArray:
        """``table(i, j) @ basis``, but without the table if it would have more cells than rows."""
        first, second = self._columns[i], self._columns[j]
        if first.size * second.size <= len(self._values):
            return self.table(i, j) @ basis
        return sum_rows_by_code(*first, basis, second.values, self._values)

    def _sweep(self, first: int, second: int) -> NDArray[Any]:
        if first == second:
            return sum_by_code(*self._bundles[first], self._values)
        return sum_by_pair(*self._bundles[first], *self._bundles[second], self._values)


def _pack(sizes: Sequence[int], limit: int) -> list[list[int]]:
    """Positions in bundles whose sizes multiply to at most `limit`: first fit, largest first."""
    bundles: list[list[int]] = []
    for k in sorted(range(len(sizes)), key=lambda k: -sizes[k]):
        for bundle in bundles:
            if sizes[k] * math.prod(sizes[member] for member in bundle) <= limit:
                bundle.append(k)
                break
        else:
            bundles.append([k])
    return bundles
