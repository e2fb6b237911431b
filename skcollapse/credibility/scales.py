"""Where the levels of an ordered column lie on the axis along which it is smoothed."""

import numpy as np

from skcollapse.core import constants
from skcollapse.inputs import Bands, Factor, period_starts
from skcollapse.utils import FloatArray

#: No gap between two levels counts for more than this many times their mean gap. A code such as
#: 9999 would else squeeze all other levels into a point.
WIDEST_GAP = 4.0


def positions(levels: Factor, exposure: FloatArray) -> FloatArray:
    """Each ordered level's place from 0 to 1: partly by its value, partly by the exposure below it.

    By its value, a curve continues a power law or a trend into a sparse tail. By exposure, it may
    bend faster where the data are dense.
    """
    n_ordered = levels.n_present
    by_exposure = np.cumsum(exposure[:n_ordered]) - exposure[:n_ordered] / 2
    by_value = np.arange(n_ordered, dtype=np.float64)
    if isinstance(levels, Bands) and n_ordered > 2:
        gaps = np.diff(suited_scale(_values(levels), exposure[:n_ordered]))
        typical = np.minimum(gaps, np.quantile(gaps, 0.9)).mean()
        by_value[1:] = np.cumsum(np.minimum(gaps, WIDEST_GAP * typical))
    mix = constants.BY_VALUE
    return mix * _stretch(by_value) + (1 - mix) * _stretch(by_exposure)


def suited_scale(values: FloatArray, weight: FloatArray) -> FloatArray:
    """The sorted `values`, or their logarithm if it is less skewed (Box and Cox 1964).

    The logarithm is shifted by the least positive value if some are zero or negative.
    """
    positive = values[values > 0]
    if len(positive) < max(len(values) - 2, 2):
        return values
    shift = 0.0 if len(positive) == len(values) else positive[0]
    logs = np.log(np.maximum(values, 0) + shift) + np.sign(np.minimum(values, 0))
    return min(values, logs, key=lambda scale: abs(_skewness(scale, weight)))


def is_unround(levels: Factor) -> FloatArray:
    """For each ordered level, 1 if a band that starts there has a less round edge than those near.

    Round edges read better, and a refit finds them again where the curve leaves a free choice. An
    edge is round if it starts a quarter, or is a multiple of 5 or 10 times the spacing near it.
    """
    flags = np.zeros(levels.n_present if levels.ordered else 0)
    if not isinstance(levels, Bands):
        return flags
    edges = np.array(levels.edges)
    if levels.holds == "dates":
        flags[1:] = edges != period_starts(edges, n_months=3)
    elif len(edges) >= 10:
        spacing = np.gradient(edges)
        decade = 10.0 ** np.floor(np.log10(3 * spacing))
        step = np.where(3 * spacing <= 5 * decade, 5 * decade, 10 * decade)
        flags[1:] = np.abs(edges / step - np.round(edges / step)) > 1e-6
    return flags


def _values(levels: Bands) -> FloatArray:
    """A value within each band. The outer ones lie as far beyond their edge as the next within."""
    if levels.points is not None:
        return np.array(levels.points, dtype=np.float64)
    edges = np.array(levels.edges)
    middles = (edges[:-1] + edges[1:]) / 2
    lowest = edges[0] ** 2 / edges[1] if edges[0] > 0 else 2 * edges[0] - edges[1]
    return np.array([lowest, *middles, 2 * edges[-1] - edges[-2]])


def _skewness(values: FloatArray, weight: FloatArray) -> float:
    weight = weight + 1e-300
    centred = _stretch(values) - np.average(_stretch(values), weights=weight)
    variance = np.average(centred**2, weights=weight)
    return float(np.average(centred**3, weights=weight) / (variance**1.5 + 1e-300))


def _stretch(values: FloatArray) -> FloatArray:
    """Rising `values` from 0 to 1."""
    return (values - values[0]) / max(values[-1] - values[0], 1e-300)
