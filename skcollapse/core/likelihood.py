"""The log-likelihood of a fit, from its deviance.

In every family ``-2 log L = deviance / dispersion + c(dispersion)``, where ``c`` belongs to the
saturated model and so depends on the data alone. This module keeps what ``c`` needs.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import optimize, special

from skcollapse.core.families import Binomial, Family
from skcollapse.utils import FloatArray

#: Row sizes are kept exactly up to this many distinct values, and else on a logarithmic grid.
MAX_EXACT_SIZES = 512
GRID_STEP = 0.05

#: The maximum-likelihood dispersion is sought within this many e-folds of deviance / rows.
SEARCH_RADIUS = 12.0

#: Above this shape the exact densities lose digits, and their expansions have none to lose.
LARGE_SHAPE = 1e4


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The part of the likelihood that no model changes.

    Attributes
    ----------
    family : Family
    n_rows : int
        The number of rows with weight.
    constant : float
        The terms of ``c`` that are free of the dispersion.
    sizes, counts : ndarray
        For gamma and Tweedie, the distribution of ``weight * y ** (2 - power)`` over positive y.
    total_weight, weighted_log_y : float
        The sums of the weight and of weight times log y, for R's convention.
    """

    family: Family
    n_rows: int
    constant: float
    sizes: FloatArray
    counts: FloatArray
    total_weight: float
    weighted_log_y: float

    @classmethod
    def from_arrays(cls, family: Family, y: FloatArray, weight: FloatArray) -> Self:
        """Read the rows once. Every row must have weight."""
        power = family.power
        positive = y > 0
        log_y = np.log(y[positive])
        sizes = counts = np.empty(0)
        if power in (0, 3) or not family.has_dispersion:
            constant = -2 * saturated_log_density(family, weight, weight * y, 1.0).sum()
        else:
            constant = 2 * log_y.sum()
            sizes = weight[positive] * y[positive] ** (2 - power)
            sizes, counts = size_histogram(*np.unique(sizes, return_counts=True))
        weighted_log_y = float(weight[positive] @ log_y)
        return cls(family, len(y), constant, sizes, counts, weight.sum(), weighted_log_y)

    def neg2_log(self, deviance: float, dispersion: float = 1.0) -> float:
        """``-2 log L`` at a given dispersion; the quasi-likelihood for Poisson and binomial."""
        if not self.family.has_dispersion:
            return (deviance + self.constant) / dispersion
        if self.family.power in (0, 3):
            saturated = self.n_rows * math.log(dispersion)
        else:
            peaks = _log_peak(self.family.power, self.sizes / dispersion)
            saturated = -2 * float(self.counts @ peaks)
        return float(deviance / dispersion + saturated + self.constant)

    def dispersion(self, deviance: float) -> float:
        """The maximum-likelihood dispersion of a fit; 1 for Poisson and binomial."""
        if not self.family.has_dispersion:
            return 1.0
        guess = max(deviance / self.n_rows, 1e-100)
        if self.family.power in (0, 3):
            return guess
        best = optimize.minimize_scalar(
            lambda shift: self.neg2_log(deviance, guess * math.exp(shift)),
            bounds=(-SEARCH_RADIUS, SEARCH_RADIUS),
            options={"xatol": 1e-9},
        )
        return guess * math.exp(best.x)

    def neg2_log_as_r(self, deviance: float) -> float:
        """``-2 log L`` as R's ``logLik`` has it, which reads some weights as repeat counts."""
        power = self.family.power
        dispersion = deviance / self.total_weight
        if power == 2:
            peak = _log_peak(2, np.array([1 / dispersion]))[0]
            return float(self.total_weight * (1 - 2 * peak) + 2 * self.weighted_log_y)
        if power == 3:
            log_variance = math.log(2 * math.pi * dispersion)
            return self.total_weight * (1 + log_variance) + 3 * self.weighted_log_y
        if 1 < power < 2:
            raise ValueError("dispersion='r' needs R's likelihood, and R has none for Tweedie.")
        return self.neg2_log(deviance, self.dispersion(deviance))


def saturated_log_density(
    family: Family, weight: FloatArray, weighted_y: FloatArray, dispersion: float
) -> FloatArray:
    """Each cell's log density of its mean y where that is also its expected y.

    Poisson and binomial counts are measured in units of the dispersion.
    """
    size = weight / dispersion
    y = weighted_y / weight
    power = family.power
    if isinstance(family, Binomial):
        return stirling(size) - stirling(size * y) - stirling(np.maximum(size * (1 - y), 0))
    if power == 1:
        return -stirling(size * y)
    if power in (0, 3):
        return -np.log(2 * np.pi * y**power / size) / 2
    density = np.zeros(len(y))  # an expected y of zero gives zero for certain
    positive = y > 0
    y = y[positive]
    density[positive] = _log_peak(power, size[positive] * y ** (2 - power)) - np.log(y)
    return density


def stirling(count: FloatArray) -> FloatArray:
    """``log(count!) - count log(count) + count``."""
    return special.gammaln(count + 1) - special.xlogy(count, count) + count


def _log_peak(power: float, size: FloatArray) -> FloatArray:
    """The log density at 1 of a gamma or Tweedie variable with mean 1 and variance 1 / size."""
    exact = np.minimum(size, LARGE_SHAPE)
    if power == 2:
        peak = np.log(exact) - stirling(exact)
    else:
        # A Tweedie variable is the sum of a Poisson number of gamma claims.
        frequency = exact / (2 - power)
        shape = (2 - power) / (power - 1)
        rate = exact / (power - 1)
        peak = _log_wright(shape, np.log(frequency) + shape * np.log(rate)) - frequency - rate
    # The normal density with the first term of the saddlepoint correction.
    expansion = np.log(size / (2 * np.pi)) / 2 + power * (power - 3) / (24 * size)
    return np.where(size > LARGE_SHAPE, expansion, peak)


def _log_wright(shape: float, log_x: FloatArray) -> FloatArray:
    """The log of the compound Poisson-gamma series: ``x ** n / (n! Gamma(n shape))`` over n > 0.

    scipy's ``log_wright_bessel`` takes x itself, which overflows for powers near 1.
    """
    mode = np.exp((log_x - shape * math.log(shape)) / (1 + shape))[:, None]
    width = np.sqrt(mode / (1 + shape))
    # The terms form a bell, which a third of its width samples to full precision.
    stride = np.maximum(np.floor(width / 3), 1)
    n = np.maximum(np.round(mode) - 80 * stride, 1) + stride * np.arange(161)
    terms = n * log_x[:, None] - special.gammaln(n + 1) - special.gammaln(n * shape)
    return special.logsumexp(terms, axis=1) + np.log(stride[:, 0])


def size_histogram(values: FloatArray, counts: np.ndarray) -> tuple[FloatArray, FloatArray]:
    """Points and counts that sum any smooth function of log size as the sorted `values` would."""
    if len(values) <= MAX_EXACT_SIZES:
        return values, counts.astype(np.float64)
    # Each row is shared among six grid points with the weights of Lagrange interpolation.
    position = np.log(values / values[0]) / GRID_STEP
    left = position.astype(np.intp)
    nodes = np.arange(-2, 4)
    grid = np.zeros(left[-1] + len(nodes))
    for node in nodes:
        others = nodes[nodes != node, None]
        share = np.prod((position - left - others) / (node - others), axis=0)
        grid += np.bincount(left + node - nodes[0], counts * share, minlength=len(grid))
    used = np.flatnonzero(grid)
    return values[0] * np.exp(GRID_STEP * (used + nodes[0])), grid[used]
