"""The cheapest line through a column's effects, of sloping and flat pieces.

A piece starts at a level. A sloping one ends at the value with which the next starts, and a flat
one leaves the next free. So the cost up to a level is a quadratic in the value there, one for each
way of getting there. Keeping them all is exact (Fearnhead, Maidstone and Letchford 2019). Here the
few with the least minimum are kept.
"""

from typing import NamedTuple

import numpy as np

from skcollapse.utils import BoolArray, FloatArray, IntArray

#: This many ways of reaching each level are kept.
N_PATHS = 6


class Line(NamedTuple):
    """The levels of an ordered column, and what limits the pieces through them.

    Attributes
    ----------
    information, values : ndarray
        Each level's, with a column of `values` for each response.
    positions, starts : ndarray
        On the curve's scale, each level's mean value, and the knot of a piece that starts there.
    costs : ndarray
        What a piece costs that starts at each level.
    last : ndarray
        For each level, the last at which a piece that ends with it may start.
    first_sloping : ndarray
        For each level, the first from which a piece may slope up to its knot.
    """

    information: FloatArray
    values: FloatArray
    positions: FloatArray
    starts: FloatArray
    costs: FloatArray
    last: IntArray
    first_sloping: IntArray


class _Paths(NamedTuple):
    """Ways to a knot. With the value v there, each costs ``least + curvature |v - best|²``."""

    least: FloatArray
    curvature: FloatArray
    best: FloatArray


def best_pieces(line: Line) -> tuple[IntArray, BoolArray] | None:
    """The first level of each piece, and whether it slopes. None if the limits allow no pieces."""
    n, n_responses = line.values.shape
    shape = n + 1, N_PATHS
    paths = _Paths(np.full(shape, np.inf), np.zeros(shape), np.zeros((*shape, n_responses)))
    paths.least[0, 0] = 0
    came_from = np.zeros((*shape, 3), dtype=np.intp)
    for end in range(1, n + 1):
        found = _extend(line, paths, end)
        # All ways that end in a flat piece leave the value free, so only the best can matter.
        flat, sloping = found.least.reshape(2, -1)
        kept = [flat.argmin(), *(len(flat) + sloping.argsort(kind="stable")[: N_PATHS - 1])]
        came_from[end] = np.column_stack(np.unravel_index(kept, found.least.shape))
        for own, new in zip(paths, found, strict=True):
            own[end] = new[tuple(came_from[end].T)]
    if np.isinf(paths.least[n, 0]):
        return None

    pieces = []
    end, path = n, 0
    while end:
        slopes, end, path = came_from[end, path]
        pieces.append((end, slopes))
    firsts, is_sloping = np.array(pieces[::-1]).T
    return firsts, is_sloping > 0


def _extend(line: Line, paths: _Paths, end: int) -> _Paths:
    """Each earlier path with one more piece, up to the level `end`: first flat, then sloping.

    A level's fit is ``s u + (1 - s) v``, where s falls from 1 at the piece's knot to 0 at the next,
    and u and v are the values there. u is then minimised out.
    """

    def from_each(terms: FloatArray) -> FloatArray:
        """The sums from each level up to `end`, with an axis for the paths."""
        return np.cumsum(terms[::-1], axis=0)[::-1, None]

    levels = np.arange(end)
    weight = line.information[:end]
    weighted = weight[:, None] * line.values[:end]
    may_start = levels <= line.last[end - 1]
    may_slope = np.zeros(end, dtype=bool)
    distance = np.zeros(end)
    length = np.ones((end, 1))
    if end < len(line.starts):
        # Over one level, a slope is a step by another name.
        may_slope[line.first_sloping[end] : end - 1] = True
        distance = line.starts[end] - line.positions[:end]
        length[may_slope, 0] = line.starts[end] - line.starts[:end][may_slope]

    total = from_each(weight)
    total_y = from_each(weighted)
    s = np.stack([total, from_each(weight * distance) / length])
    ss = np.stack([total, from_each(weight * distance**2) / length**2])
    sy = np.stack([total_y, from_each(weighted * distance[:, None]) / length[..., None]])
    least, curvature, best = (own[:end] for own in paths)
    least = least + curvature * (best**2).sum(axis=-1) + line.costs[:end, None]
    least += from_each((weighted * line.values[:end]).sum(axis=1))

    tiny = 1e-12 * total
    uu = curvature + ss + tiny
    uv = s - ss
    uy = curvature[..., None] * best + sy
    vv = np.maximum(total - 2 * s + ss - uv**2 / uu, 0)
    vy = total_y - sy - (uv / uu)[..., None] * uy
    new_best = vy / (vv + tiny)[..., None]
    least = least - (uy**2).sum(axis=-1) / uu - (vy * new_best).sum(axis=-1)
    is_allowed = np.stack([may_start, may_start & may_slope])[..., None]
    return _Paths(np.where(is_allowed, least, np.inf), vv, new_best)
