"""The values within each level of a numeric column, over which a curve's price still moves."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skcollapse.credibility.terms import Axis, Grid, Term, mean_by
from skcollapse.engines import Census
from skcollapse.inputs import Bands, Factor
from skcollapse.tariff import Curve
from skcollapse.utils import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Spread:
    """A column's distinct `values` in order, each with its level's code and its `exposure`.

    A level without exposure has one value that stands for it. That of missing values is NaN.
    """

    levels: Bands
    values: FloatArray
    codes: IntArray
    exposure: FloatArray

    @classmethod
    def of(cls, levels: Factor, census: Census) -> Self:
        """From the book whose `levels` these are."""
        assert isinstance(levels, Bands)
        column = census.frame[levels.name]
        exposure = column.sum_by_value(census.exposure(levels.name))
        seen = np.flatnonzero(exposure > 0)
        codes = levels.lookup(column)[seen]
        empty = np.setdiff1d(np.arange(len(levels)), codes)
        lowest = np.nextafter(levels.bounds[1], -np.inf)
        stand_ins = np.array([lowest, *levels.edges, np.nan])[empty]
        values = np.append(column.exact().amounts[seen], stand_ins)
        order = np.argsort(values)
        exposure = np.append(exposure[seen], np.zeros(len(empty)))
        return cls(levels, values[order], np.append(codes, empty)[order], exposure[order])

    @property
    def is_exact(self) -> bool:
        """Whether each level holds one value."""
        return len(self.values) == len(self.levels)

    def mean(self, by_value: FloatArray) -> FloatArray:
        """Each level's mean of a quantity, by exposure."""
        return mean_by(self.codes, self.exposure) @ by_value

    def term(self, curve: Curve) -> Term:
        """A curve as each level's mean effect."""
        grid = Grid((Axis.from_levels(self.levels),))
        return Term(grid, self.mean(np.log(curve.at(self.values))))
