"""Reading and checking what every metric takes: outcomes, predictions and weights."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import UndefinedMetricWarning

from skcollapse.core import check_row_order, read_vector, read_weight
from skcollapse.utils import BoolArray, FloatArray, count_rows, warn


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows with weight. `kept` flags them among all rows, so that errors can point at them."""

    actual: FloatArray
    expected: FloatArray
    weight: FloatArray
    kept: BoolArray

    @classmethod
    def read(cls, y_true: ArrayLike, y_pred: ArrayLike, sample_weight: ArrayLike | None) -> Self:
        """Check the arguments of a metric."""
        shape = np.shape(y_true)
        if not shape or not shape[0]:
            raise ValueError(f"y_true must have at least one row, but its shape is {shape}.")
        check_row_order(y_true=y_true, y_pred=y_pred, sample_weight=sample_weight)
        weight = read_weight(sample_weight, shape[0])
        kept = weight > 0
        actual = read_kept(y_true, kept, "y_true")
        expected = read_kept(y_pred, kept, "y_pred")
        return cls(actual, expected, weight[kept], kept)

    def mean(self, values: FloatArray) -> float:
        """The weighted mean of one value a row."""
        return float(np.average(values, weights=self.weight))

    def part(self, rows: BoolArray) -> Self:
        """Those of its rows that `rows` flags."""
        return self.read(self.actual[rows], self.expected[rows], self.weight[rows])

    def require(self, holds: BoolArray, rule: str) -> None:
        """Raise unless the `rule`, such as ``y_pred must be positive``, `holds` in every row."""
        if not holds.all():
            broken = self.kept.copy()
            broken[self.kept] = ~holds
            raise ValueError(f"{rule}, but is not in {count_rows(broken)}.")


def read_kept(data: ArrayLike, kept: BoolArray, name: str) -> FloatArray:
    """The `kept` rows of `data`, which must be finite."""
    shape = np.shape(data)
    if shape[:1] != kept.shape:
        raise ValueError(f"y_true has {len(kept)} rows, but the shape of {name} is {shape}.")
    values = read_vector(data, len(kept), name)
    if (bad := kept & ~np.isfinite(values)).any():
        raise ValueError(f"{name} is NaN or infinite at positive weight in {count_rows(bad)}.")
    return values[kept]


def undefined(metric: str, cause: str) -> float:
    """NaN with a warning, so that one degenerate fold does not stop a search."""
    warn(f"{metric} is undefined, and so NaN, when {cause}.", UndefinedMetricWarning)
    return math.nan
