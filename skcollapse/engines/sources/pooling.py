"""Pooling numbers by their leading binary digits, so that a summary of them has a bounded size.

Numbers that agree but for their last k bits share a pool, and k is the least that leaves few
enough pools. The pools of one k nest in those of the next, and a book needs at least the k of any
of its parts. So pooling the pooled parts gives the pools of the whole, however it was parted.
"""

import numpy as np

from skcollapse.utils import FloatArray, IntArray

_SIGN_BIT = 63


def find_pools(
    numbers: FloatArray, max_pools: int, n_bits: int, groups: IntArray | None = None
) -> tuple[IntArray, int]:
    """Where each pool of the sorted `numbers` starts, and the bits dropped: `n_bits` or more.

    With `groups`, the numbers are sorted within each group, and no pool spans two.

    >>> find_pools(np.array([8.0, 9.0, 10.0, 12.0, 15.0]), max_pools=2, n_bits=0)[0]
    array([0, 3])
    """
    bits = (numbers + 0.0).view(np.uint64)  # adding zero gives -0.0 the bits of 0.0
    differences = bits[1:] ^ bits[:-1]
    if groups is not None:
        differences[groups[1:] != groups[:-1]] = 1 << _SIGN_BIT
    if len(numbers) > max_pools:
        largest_ignored = int(np.partition(differences, -max_pools)[-max_pools])
        n_bits = min(max(n_bits, largest_ignored.bit_length()), _SIGN_BIT)
    is_start = np.append(True, differences >= np.uint64(1 << n_bits))
    return np.flatnonzero(is_start[: len(numbers)]), n_bits
