"""The loops over rows. The values may be real or complex, and no code may be out of bounds."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from skcollapse.utils import FloatArray, IntArray, kernel


@kernel
def sum_by_code(codes: IntArray, size: int, values: NDArray[Any]) -> NDArray[Any]:
    """The sum of `values` for each code."""
    sums = np.zeros(size, dtype=values.dtype)
    for i in range(len(values)):
        sums[codes[i]] += values[i]
    return sums


@kernel
def sum_by_pair(
    first: IntArray, n_first: int, second: IntArray, n_second: int, values: NDArray[Any]
) -> NDArray[Any]:
    """The table of the sums of `values` by two codes."""
    sums = np.zeros(n_first * n_second, dtype=values.dtype)
    width = np.uint64(n_second)  # unsigned positions spare numba its test for negative ones
    for i in range(len(values)):
        sums[width * np.uint64(first[i]) + np.uint64(second[i])] += values[i]
    return sums.reshape(n_first, n_second)


@kernel
def sum_rows_by_code(
    codes: IntArray, size: int, matrix: FloatArray, rows: IntArray, values: FloatArray
) -> FloatArray:
    """For each code, the sum of `values` times their `rows` of a `matrix`."""
    sums = np.zeros((size, matrix.shape[1]))
    for i in range(len(values)):
        code = codes[i]
        row = rows[i]
        for k in range(matrix.shape[1]):
            sums[code, k] += values[i] * matrix[row, k]
    return sums
