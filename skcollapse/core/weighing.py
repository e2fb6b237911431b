"""The model of noise as the single methods use it: a weight for each row, and one dispersion.

With these, a difference in deviance over the dispersion is chi-squared again where rows are years
of one policy, cells of a summary table, costs with a heavy tail, or money given as counts.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skcollapse.core.cells import Cells
from skcollapse.core.noise import Units, noise_of_units
from skcollapse.utils import FloatArray, IntArray

#: A book keeps its family's own likelihood, and so the textbook's tests and criteria, unless that
#: has the variance of a typical unit wrong by more than this factor.
MARGIN = 1.25

#: With fewer units than this for each parameter, how they differ cannot be told from the effects
#: that a search is to find. The scatter of the rows within them is then the better measure.
MIN_UNITS_A_PARAMETER = 10

#: Pearson's statistic is at most this much a row if y holds counts, however few the rows are.
MAX_SCATTER_OF_COUNTS = 10.0

#: Residuals whose squares are less than this share of y's are rounding error.
ROUNDING = 1e-14


class Weighing(NamedTuple):
    """What the model of noise makes of a book.

    Attributes
    ----------
    dispersion : float
    weights : ndarray or None
        A factor for each row's weight, which is 1 on average. None if the family's own likelihood
        will do. The dispersion is then the textbook's.
    """

    dispersion: float
    weights: FloatArray | None = None

    def apply(self, rows: Cells) -> Cells:
        """`rows` under the weights. The user's own sums stay, for floors and summaries."""
        if self.weights is None:
            return rows
        sums = ("weight", "weighted_y", "weighted_y_squared", "saturated_loss")
        return replace(rows, **{name: getattr(rows, name) * self.weights for name in sums})


def weigh_rows(
    rows: Cells,
    eta: FloatArray,
    n_parameters: float,
    *,
    policy: IntArray | None = None,
    profile: IntArray | None = None,
    products: FloatArray | None = None,
    textbook: float | None = None,
) -> Weighing:
    """The weighing of `rows` around the linear predictor `eta` of a fit of `n_parameters`.

    Parameters
    ----------
    rows, eta, n_parameters
    policy, profile : ndarray, optional
        The independent units, numbered from 0: each row's policy or else its risk profile. By
        default each row is one.
    products : ndarray, optional
        Those of `Summed`, where an engine has summed the rows.
    textbook : float, optional
        The dispersion that the method would use by itself, if not 1 for counts and else Pearson's.
    """
    family = rows.family
    n_rows = rows.count.sum()
    mean = rows.weighted_y.sum() / rows.weight.sum()
    pearson = rows.pearson(eta)
    if textbook is None:
        textbook = max(pearson / max(n_rows - n_parameters, 1), 1e-100)
        textbook = textbook if family.has_dispersion else 1.0
    if pearson <= ROUNDING * rows.weighted_y_squared.sum() / family.variance(mean):
        return Weighing(textbook)
    unit = profile if policy is None else policy
    units, scale = _standard_units(rows, eta, unit, products)
    n_units = len(units.score)

    has_repeats = policy is not None and n_units < n_rows
    is_table = n_units < MIN_UNITS_A_PARAMETER * n_parameters and not has_repeats
    are_counts = not family.has_dispersion and pearson < MAX_SCATTER_OF_COUNTS * n_rows
    # The scatter within units also serves where they should be rows, but an engine summed those.
    if (is_table or unit is None) and n_rows > 2 * n_units:
        within = units.within_squares.sum() / units.within_information.sum()
        precision = np.full(n_units, 1 / max(within, 1e-10))
    elif is_table and are_counts:
        return Weighing(textbook)
    else:
        # A fit that took money for counts has as many parameters as rows, and must not be believed.
        size = min(n_parameters, n_units / 2)
        precision = noise_of_units(family, units, size).weigh(units)[0]
    dispersion = scale * float(units.information.sum() / (precision @ units.information))
    weights = precision * dispersion / scale

    # A unit matters by the variance that it was expected to add, and by what it did add.
    variance = units.information + units.score**2
    error = math.sqrt(np.average(np.log(precision * textbook / scale) ** 2, weights=variance))
    # Counts that vary less than by chance are not taken to be more certain for it.
    if error < math.log(MARGIN) or (dispersion < 1 and not family.has_dispersion):
        return Weighing(textbook)
    return Weighing(dispersion, weights if unit is None else weights[unit])


def _standard_units(
    rows: Cells, eta: FloatArray, unit: IntArray | None, products: FloatArray | None
) -> tuple[Units, float]:
    """The units, scaled so that y's currency plays no part, and the dispersion that became 1."""
    family = rows.family
    score = -rows.derivatives(eta)[1]
    information = np.maximum(family.information(rows.weight, eta + rows.offset), 1e-300)
    if products is None:
        units = Units.of_rows(score, information, unit)
        total_square = score @ score
    else:
        squares = _squares(rows, eta, products)
        units = Units.of_cells(score, information, squares, unit)
        total_square = squares[:, 0].sum()
    if not family.has_dispersion:
        return units, 1.0
    square = total_square / rows.count.sum()
    size = information.sum() / rows.count.sum()
    scales = (math.sqrt(square), size, square, size, 1)
    standard = Units(*(sums / scale for sums, scale in zip(units, scales, strict=True)))
    return standard, float(square / size)


def _squares(cells: Cells, eta: FloatArray, products: FloatArray) -> FloatArray:
    """Each cell's sums of s², s i and i² over its rows' scores s and information i."""
    family = cells.family
    mean = family.mean(eta + cells.offset)
    slope = family.mean_slope(eta + cells.offset)
    gain = slope / np.maximum(family.variance(mean), 1e-300)
    ww, wy, yy = products.T
    squares = (yy - 2 * mean * wy + mean**2 * ww, (wy - mean * ww) * slope, ww * slope**2)
    return np.column_stack(squares) * gain[:, None] ** 2
