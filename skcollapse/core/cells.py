"""Cells: the sums over rows that share a risk profile, which are all that a method reads."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from skcollapse._renamed import RenamedFields
from skcollapse.core.families import Binomial, Family
from skcollapse.utils import BoolArray, FloatArray, IntArray, add_effects, number_keys, sum_by

#: The fields of `Cells` that add up over rows.
CELL_SUMS = (
    "count",
    "raw_weight",
    "raw_weighted_y",
    "weight",
    "weighted_y",
    "weighted_y_squared",
    "saturated_loss",
)
_MAX_KEY = 2**62

# Up to here, a table with a slot for every possible key is quicker than hashing.
_MAX_KEYS_A_ROW = 8


@dataclass(frozen=True, eq=False)
class Cells(RenamedFields):
    """Sums by combination of levels. Rows are cells too, so one `merge` serves both.

    Attributes
    ----------
    family : Family
    codes : dict of str to ndarray
        Each cell's level of each factor.
    sizes : dict of str to int
        Each factor's number of levels. Some may have no cell.
    count : ndarray
        The number of rows.
    raw_weight, raw_weighted_y : ndarray
        The sums of the user's weight and of weight times y, for floors and summaries.
    weight, weighted_y : ndarray
        The same with the user's offset absorbed, for fitting.
    weighted_y_squared : ndarray
        The sum of weight times y squared, for Pearson's statistic.
    saturated_loss : ndarray
        The least loss of the rows, for their deviance.
    offset : ndarray
        What is left of the user's offset: zeros, but for the binomial family, where it cannot
        be absorbed and so keeps cells apart.
    """

    family: Family
    codes: dict[str, IntArray]
    sizes: dict[str, int]
    count: FloatArray
    raw_weight: FloatArray
    raw_weighted_y: FloatArray
    weight: FloatArray
    weighted_y: FloatArray
    weighted_y_squared: FloatArray
    saturated_loss: FloatArray
    offset: FloatArray

    @classmethod
    def from_arrays(
        cls,
        family: Family,
        y: FloatArray,
        raw_weight: FloatArray,
        row_offset: FloatArray | None,
        codes: dict[str, IntArray],
        sizes: Mapping[str, int],
    ) -> Self:
        """A cell for each row, in order. Every row must have weight."""
        raw_weighted_y = raw_weight * y
        weight = raw_weight
        weighted_y = raw_weighted_y
        offset = np.zeros(len(weight))
        if row_offset is not None and isinstance(family, Binomial):
            offset = row_offset
        elif row_offset is not None:
            weight, weighted_y = family.absorb_offset(weight, weighted_y, row_offset)
        return cls(
            family,
            codes,
            dict(sizes),
            count=np.ones(len(weight)),
            raw_weight=raw_weight,
            raw_weighted_y=raw_weighted_y,
            weight=weight,
            weighted_y=weighted_y,
            weighted_y_squared=weighted_y * (weighted_y / weight),
            saturated_loss=family.least_loss(weight, weighted_y),
            offset=offset,
        )

    def __len__(self) -> int:
        return len(self.weight)

    def take(self, index: IntArray | BoolArray) -> Self:
        """Some of the cells, with the factors' levels unchanged."""
        fields = {name: getattr(self, name)[index] for name in (*CELL_SUMS, "offset")}
        return replace(self, codes={k: v[index] for k, v in self.codes.items()}, **fields)

    def with_factor(self, name: str, codes: IntArray, size: int) -> Self:
        """The same cells with one more factor, such as an interaction or a fold."""
        return replace(
            self,
            codes={**self.codes, name: codes.astype(np.int32, copy=False)},
            sizes={**self.sizes, name: size},
        )

    def only(self, names: Iterable[str]) -> Self:
        """The same cells, unmerged, without the other factors."""
        codes = {name: self.codes[name] for name in names}
        return replace(self, codes=codes, sizes={name: self.sizes[name] for name in codes})

    def absorb_offset(self, eta: FloatArray) -> Self:
        """Cells that act without an offset as these do with `eta` added to theirs.

        They merge freely and keep the deviance, but `weighted_y_squared` is no longer of use.
        """
        weight, weighted_y = self.family.absorb_offset(
            self.weight, self.weighted_y, eta + self.offset
        )
        # Half the deviance of the rows around their own cell's mean, which no offset changes.
        within = self.family.least_loss(self.weight, self.weighted_y) - self.saturated_loss
        saturated_loss = self.family.least_loss(weight, weighted_y) - within
        return replace(
            self,
            weight=weight,
            weighted_y=weighted_y,
            saturated_loss=saturated_loss,
            offset=np.zeros_like(weight),
        )

    def regroup(self, assignments: Mapping[str, IntArray]) -> Self:
        """Merged cells in which some factors' levels are replaced by their groups."""
        return self.relabel(assignments).merge()

    def relabel(self, assignments: Mapping[str, IntArray]) -> Self:
        """The same cells, unmerged, with some factors' levels replaced by their groups."""
        cells = self
        for name, group in assignments.items():
            cells = cells.with_factor(
                name, group.astype(np.int32).take(self.codes[name]), int(group.max()) + 1
            )
        return cells

    def merge(self, names: Iterable[str] | None = None) -> Self:
        """One cell for each combination of the factors `names` (default: all) that occurs."""
        names = list(self.codes if names is None else names)
        keys = [(self.codes[name], self.sizes[name]) for name in names]
        if self.offset.any():
            offset_codes, offsets = pd.factorize(self.offset)
            keys.append((offset_codes, len(offsets)))
        index, example = profiles(keys, len(self))
        sums: dict[str, Any] = {
            name: sum_by(index, getattr(self, name), len(example)) for name in CELL_SUMS
        }
        return replace(
            self,
            codes={name: self.codes[name].take(example) for name in names},
            sizes={name: self.sizes[name] for name in names},
            offset=self.offset[example],
            **sums,
        )

    def by_level(self, name: str, values: FloatArray) -> FloatArray:
        """The sum of `values`, one a cell, over each level of a factor."""
        return sum_by(self.codes[name], np.asarray(values, dtype=np.float64), self.sizes[name])

    def predictor(self, intercept: float, effects: Mapping[str, FloatArray]) -> FloatArray:
        """Each cell's linear predictor, without the offset, from some factors' effects by level."""
        eta = np.full(len(self), intercept, dtype=np.float64)
        for name, effect in effects.items():
            add_effects(eta, np.ascontiguousarray(effect), self.codes[name])
        return eta

    def level_sums(self, name: str, eta: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each level's weight and weighted_y, given the linear predictor `eta` of all else.

        They turn one factor among many into a one-way problem without an offset.
        """
        weight, weighted_y = self.family.absorb_offset(
            self.weight, self.weighted_y, eta + self.offset
        )
        return self.by_level(name, weight), self.by_level(name, weighted_y)

    def derivatives(self, eta: FloatArray) -> FloatArray:
        """Three rows: each cell's loss, slope and curvature at the linear predictor `eta`."""
        return self.family.derivatives(self.weight, self.weighted_y, eta + self.offset)

    def deviance(self, eta: FloatArray) -> float:
        """The deviance of the rows behind the cells."""
        return max(2 * float((self.derivatives(eta)[0] - self.saturated_loss).sum()), 0.0)

    def pearson(self, eta: FloatArray) -> float:
        """Pearson's chi-squared statistic of the rows behind the cells."""
        return float(self.pearson_by_cell(eta).sum())

    def pearson_by_cell(self, eta: FloatArray) -> FloatArray:
        """The part of Pearson's statistic that each cell's rows make up."""
        mean = self.family.mean(eta + self.offset)
        # The sum of weight (y - mean) ** 2, expanded so that it needs only the cell's sums.
        squares = np.maximum(
            self.weighted_y_squared - mean * (2 * self.weighted_y - mean * self.weight), 0
        )
        variance = np.maximum(self.family.variance(mean), np.finfo(float).tiny)
        return squares / variance

    def flat_predictor(self) -> float:
        """The linear predictor of one rate for all; only a first guess under a logit offset."""
        rate = self.family.link(self.weighted_y.sum() / self.weight.sum())
        return float(rate - np.average(self.offset, weights=self.weight))


def profiles(keys: Iterable[tuple[IntArray, int]], n_rows: int) -> tuple[IntArray, IntArray]:
    """Number the distinct combinations of several ``(codes, number of levels)``.

    Returns each row's combination, and one row that has each combination.
    """
    # The key has a digit for each factor, in the base of its number of levels.
    key = np.zeros(n_rows, dtype=np.int64)
    n_keys = 1
    for codes, size in keys:
        if n_keys * size > _MAX_KEY:  # renumber the keys that occur, before they overflow
            key, seen = pd.factorize(key)
            n_keys = len(seen)
        if size > 1:
            key *= size
            key += codes
            n_keys *= int(size)
    if n_keys <= _MAX_KEYS_A_ROW * n_rows:
        index, n_seen = number_keys(key, n_keys)
    else:
        index, seen = pd.factorize(key)
        n_seen = len(seen)
    example = np.empty(n_seen, dtype=np.intp)
    example[index] = np.arange(n_rows)
    return index, example
