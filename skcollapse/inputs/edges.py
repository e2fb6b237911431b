"""Where numeric columns are cut: at numbers as round as the data allow."""

import math
from collections.abc import Callable
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal

import numpy as np

from skcollapse.inputs.dates import period_starts
from skcollapse.utils import BoolArray, FloatArray, IntArray

#: How far, as a share of one band's weight, a quantile may move to reach a rounder number.
QUANTILE_SLACK = 0.25

#: Up to this many bands have equal weights. Any further ones go mostly to the tails.
MAX_EQUAL_BANDS = 64

#: Codes such as -1 or 9999 for "not known" are sought among this many values at each end.
MAX_CODES = 5

#: A code has this many times the weight of the values further in, ...
CODE_WEIGHT_RATIO = 20

#: ... or lies beyond a gap this many times as wide as theirs, and has this share of all weight.
CODE_GAP_RATIO = 5
MIN_CODE_SHARE = 1e-3

#: Dates that fall in this many months are cut at the starts of months only.
MIN_MONTHS = 12

#: Picks an edge that is above its first argument, and at most its second.
Rounder = Callable[[float, float], float]

_N_NEIGHBOURS = 20
_MIN_REPEATS = 3
_FLOAT32_MAX = float(np.finfo(np.float32).max)


def round_edge(below: float, above: float) -> float:
    """The roundest number in ``(below, above]``.

    Where it can, the edge also separates the two as float32, which holds 0.7 as 0.69999999:
    a value then stays in its band whichever precision a later book stores it in.

    >>> round_edge(24, 25), round_edge(1180, 1730), round_edge(0.6, 0.7)
    (25.0, 1500.0, 0.65)
    """
    below = float(below)
    above = float(above)
    if max(abs(below), abs(above)) < _FLOAT32_MAX:
        low = np.float32(below)
        high = np.float32(above)
        clear_below = max(below, (float(low) + float(np.nextafter(low, high))) / 2)
        clear_above = min(above, float(high))
        if low < high and clear_below < clear_above:
            return _roundest(clear_below, clear_above)
    return _roundest(below, above)


def _roundest(below: float, above: float) -> float:
    if below < 0 <= above:
        return 0.0
    low = Decimal(repr(below))
    high = Decimal(repr(above))
    coarsest = math.floor(math.log10(max(abs(below), abs(above))))
    for exponent in range(coarsest, coarsest - 17, -1):
        for digit in (5, 1) if exponent == coarsest else (10, 5, 1):
            step = Decimal(digit).scaleb(exponent)
            first = (low / step).to_integral_value(ROUND_FLOOR) + 1
            last = (high / step).to_integral_value(ROUND_FLOOR)
            if first <= last:
                edge = float(((first + last) / 2).to_integral_value(ROUND_CEILING) * step)
                if below < edge <= above:
                    return edge
    return above


def round_date(below: float, above: float) -> float:
    """The start of a year in the days ``(below, above]``; or else of a shorter period."""
    for n_months in (120, 60, 12, 6, 3, 1):
        if below < (start := period_starts(np.array(above), n_months)):
            return float(start)
    return float(math.ceil((below + above) / 2))


def date_edges(days: FloatArray, weight: FloatArray, max_bins: int) -> FloatArray:
    """As `band_edges`, for dates. No edge parts a day, nor a month if there are many."""
    starts = np.floor(days)
    months = period_starts(days)
    if len(np.unique(starts)) > max_bins and len(np.unique(months)) >= min(MIN_MONTHS, max_bins):
        starts = months
    values, index = np.unique(starts, return_inverse=True)
    return band_edges(values, np.bincount(index, weight), max_bins, round_date)


def band_edges(
    values: FloatArray, weight: FloatArray, max_bins: int, rounder: Rounder = round_edge
) -> FloatArray:
    """Edges that give each of the sorted `values` a band, or else at most `max_bins` bands.

    These are quantile bands, but a rare code at either end keeps a band of its own.

    >>> values = np.array([-1, *range(18, 90), 999])
    >>> band_edges(values, np.ones(len(values)), 6)
    array([  0.,  40.,  50.,  70., 500.])
    """
    if len(values) <= max_bins:
        return _edges_below(values, np.arange(1, len(values)), rounder)

    low_codes = _leading_codes(values, weight)
    high_codes = len(values) - 1 - _leading_codes(-values[::-1], weight[::-1])
    if values[0] < 0 <= values[1] and _is_common(weight)[0]:
        low_codes = np.union1d(low_codes, [0])  # -1 beside counts that start at 0
    codes = np.union1d(low_codes, high_codes)
    starts = np.setdiff1d([codes, codes + 1], [0, len(values)])
    if len(starts) > max_bins / 2:  # too few bands would be left for the ordinary values
        return _quantile_edges(values, weight, max_bins, rounder)

    ordinary = slice(low_codes.max(initial=-1) + 1, high_codes.min(initial=len(values)))
    n_bands = max_bins - len(starts)
    quantiles = _quantile_edges(values[ordinary], weight[ordinary], n_bands, rounder)
    return np.union1d(_edges_below(values, starts, rounder), quantiles)


def _edges_below(values: FloatArray, starts: IntArray, rounder: Rounder) -> FloatArray:
    """The edges that start a band at each of ``values[starts]``."""
    return np.array([rounder(values[i - 1], values[i]) for i in starts], dtype=np.float64)


def _leading_codes(values: FloatArray, weight: FloatArray) -> IntArray:
    """The positions of the first few `values` that stand out from those that follow."""
    n_candidates = min(MAX_CODES, len(values) // 4)
    if not n_candidates:
        return np.empty(0, dtype=np.intp)
    candidates = slice(n_candidates)
    neighbours = slice(n_candidates, n_candidates + _N_NEIGHBOURS)
    gaps = np.diff(values[: neighbours.stop + 1])
    usual_gap = np.median(gaps[neighbours])
    weight_ratio = _settled(weight[candidates] / np.median(weight[neighbours]))

    # Codes may lie close to each other, as 9998 and 9999 do, so any wide gap further in counts.
    is_wide = _settled(gaps[candidates] / usual_gap) > CODE_GAP_RATIO
    is_apart = np.logical_or.accumulate(is_wide[::-1])[::-1]
    # A long tail has wide gaps too, but uneven ones, and its values are single rows.
    evenly_spaced = _settled(usual_gap / gaps[neighbours].min()) == 1
    is_outlier = (weight_ratio < _MIN_REPEATS) & ~evenly_spaced
    is_code = is_apart & ~is_outlier & _is_common(weight)[candidates]
    return np.flatnonzero(is_code | (weight_ratio >= CODE_WEIGHT_RATIO))


def _is_common(weight: FloatArray) -> BoolArray:
    return _settled(weight / weight.sum() / MIN_CODE_SHARE) >= 1


def _quantile_edges(
    values: FloatArray, weight: FloatArray, n_bands: int, rounder: Rounder
) -> FloatArray:
    """Round edges of at most `n_bands` quantile bands."""
    if len(values) <= n_bands:
        return _edges_below(values, np.arange(1, len(values)), rounder)
    weight = _favour_tails(weight, n_bands)
    # A value heavier than a band counts as one band, so that ties do not use up the others.
    band_weight = _band_weight(weight, n_bands)
    position = np.cumsum(np.minimum(weight, band_weight)) / band_weight
    midpoints = _settled((position[:-1] + position[1:]) / 2)
    position = _settled(position)

    # Each edge may lie anywhere between the values `first` and `last + 1`.
    targets = np.arange(1, n_bands)
    nearest = np.searchsorted(midpoints, targets)
    first = np.minimum(np.searchsorted(position, targets - QUANTILE_SLACK), nearest)
    last = np.maximum(np.searchsorted(position, targets + QUANTILE_SLACK) - 1, nearest)
    last = np.minimum(last, len(values) - 2)
    edges = np.unique(list(map(rounder, values[np.minimum(first, last)], values[last + 1])))
    # Two edges in one gap of the data would leave a band empty.
    return edges[np.unique(np.searchsorted(values, edges), return_index=True)[1]]


def _favour_tails(weight: FloatArray, n_bands: int) -> FloatArray:
    """The weights by which bands are equal, with the arcsine scale of a t-digest mixed in.

    The last hundredth of a skewed column may span a factor of ten, which one rate cannot price.
    """
    if n_bands <= MAX_EQUAL_BANDS:
        return weight
    below = np.append(0, np.cumsum(weight))
    arcsine = np.diff(np.arccos(1 - 2 * below / below[-1])) / np.pi
    return MAX_EQUAL_BANDS * weight / below[-1] + (n_bands - MAX_EQUAL_BANDS) * arcsine


def _band_weight(weight: FloatArray, n_bands: int) -> float:
    """The cap at which the capped weights add up to `n_bands` times the cap."""
    ascending = np.sort(weight)
    heaviest = ascending[::-1][:n_bands]
    rest = np.cumsum(ascending)[::-1][:n_bands]
    caps = rest / np.arange(n_bands, 0, -1)
    return float(caps[np.argmax(heaviest <= caps)])


def _settled(ratio: FloatArray) -> FloatArray:
    """`ratio` without its last bits, which vary with the order of the rows and would break ties."""
    return np.round(ratio, 6)
