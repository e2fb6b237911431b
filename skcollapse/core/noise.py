"""The model of noise: how far claims scatter about their expected value by chance.

The claims come in independent *units*: policies, or the rows of a summary table. A unit's score S
is its actual less its expected claims, scaled as the family says, and its information I is the
variance that the family gives S. For counts, I is the expected number of claims. The model is

    Var(S) = dispersion I + heterogeneity I².

This is the model of Bühlmann and Straub (1970), with the dispersion as the process variance and
the heterogeneity as the variance of a unit's own risk. The second part does not average out over a
policy's years or a cell's exposure. A unit's score is weighted by I / Var(S), which makes a sum of
scores as precise as it can be (Liang and Zeger 1986), and gives it a variance equal to its
weighted information.

Heavy tails are met by a cap on each weighted score, which rises with the size of the book so that
its bias vanishes (Sun, Zhou and Fan 2020, "Adaptive Huber regression").
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import optimize

from skcollapse.core import constants, noise_kernels
from skcollapse.core.families import Family
from skcollapse.utils import FloatArray, IntArray, sum_by

#: An estimate of the noise weighs its sums by the one before, so it is repeated this often.
N_UPDATES = 3

#: After a huge claim has inflated the first guess, it is repeated while it still halves.
MAX_UPDATES = 20

#: The candidates for a typical unit's ``heterogeneity I / dispersion``, beside zero.
_EXCESSES = np.geomspace(1e-3, 1e5, 81)


class Units(NamedTuple):
    """Each unit's score and information, and the scatter of its rows about their own mean.

    `within_squares` is expected to be the dispersion times `within_information`. A unit
    whose `n_policies` is above 1 is a *crowd*: each of its rows is taken for a policy of its own.
    """

    score: FloatArray
    information: FloatArray
    within_squares: FloatArray
    within_information: FloatArray
    n_policies: FloatArray

    @classmethod
    def of_rows(
        cls, score: FloatArray, information: FloatArray, unit: IntArray | None = None
    ) -> Self:
        """From each row's sums and `unit`, numbered from 0. By default a row is a unit."""
        if unit is None:
            nothing = np.zeros(len(score))
            return cls(score, information, nothing, nothing, np.ones(len(score)))
        sums = noise_kernels.sum_units(unit, score, information)
        return cls(*sums, np.ones(len(sums[0])))

    @classmethod
    def of_cells(
        cls, score: FloatArray, information: FloatArray, squares: FloatArray, unit: IntArray | None
    ) -> Self:
        """From cells of rows, with three columns of `squares`: the rows' sums of s², s i and i²."""
        if unit is not None:
            size = int(unit.max(initial=-1)) + 1
            score, information = (sum_by(unit, values, size) for values in (score, information))
            squares = np.column_stack([sum_by(unit, values, size) for values in squares.T])
        ss, si, ii = squares.T
        mean = score / information
        within_squares = np.maximum(ss - 2 * mean * si + mean**2 * ii, 0)
        within_information = np.maximum(information - ii / information, 0)
        return cls(score, information, within_squares, within_information, np.ones(len(score)))

    def as_profiles(self, n_rows: FloatArray) -> Self:
        """For units of `n_rows` that are only known to be alike. Many of those are a crowd."""
        return self._replace(n_policies=np.where(n_rows > constants.MAX_POLICY_ROWS, n_rows, 1.0))


class Scatter(NamedTuple):
    """Sums over units, from which the noise follows. Those of the parts of a book add up.

    Attributes
    ----------
    by_information : ndarray
        For each octave of information: the number of units, their sums of I, I² and capped S², and
        the sum of the fourth powers of their capped, weighted scores.
    by_pull : ndarray
        For each octave of the squared weighted score: the number of units, the sum of it, and
        about how many have claims.
    within : ndarray
        The sums of the capped `within_squares`, and of `within_information`.
    """

    by_information: FloatArray
    by_pull: FloatArray
    within: FloatArray


@dataclass(frozen=True)
class Noise:
    """The variance of a unit's score, and the cap on its weighted score.

    Claims that `are_counted`, in whole numbers and fewer than the rows, have a dispersion of at
    least 1. Less would only show that the fit has followed them, and would feed that. Units that
    `are_prices` have no risk of their own, and so count in full by their weight.
    """

    dispersion: float = 1.0
    heterogeneity: float = 0.0
    cap: float = math.inf
    are_counted: bool = False
    are_prices: bool = False

    @classmethod
    def of_scatter(cls, scatter: Scatter) -> Self:
        """A first guess, for `updated` to improve: the squared scores over the information."""
        _, total, _, squares, _ = scatter.by_information.sum(axis=0)
        return cls(max(squares / total, 1e-12 * total))

    def variance(self, information: FloatArray) -> FloatArray:
        """The variance of the score of units with this `information`."""
        return information * (self.dispersion + self.heterogeneity * information)

    def credibility(self, information: FloatArray) -> FloatArray:
        """The share of its own experience in a unit's expected claims: Z = I / (I + k)."""
        own = self.heterogeneity * information
        return own / (self.dispersion + own)

    def weigh(self, units: Units) -> tuple[FloatArray, Scatter]:
        """The weight of each unit's score and information, and their scatter under this noise."""
        weights, *sums = noise_kernels.weigh_units(
            *units, self.dispersion, self.heterogeneity, self.cap, constants.LEAST_CAP
        )
        return weights, Scatter(*sums)

    def information_of(self, scatter: Scatter) -> float:
        """The weighted information of all units."""
        _, total, size, _ = _octaves(scatter)
        return float(total @ (size / self.variance(size)))

    def updated(self, scatter: Scatter, family: Family, n_parameters: float) -> Self:
        """The estimate from a `scatter` under this noise, around a fit of `n_parameters`."""
        count, total, size, squares = _octaves(scatter)
        precision = size**2 / self.variance(size)
        left = 1 - _leverage(count, total / count * precision / size, n_parameters)
        n_spare = float(count @ left)
        n_units = float(count.sum())
        typical = float(total @ size / total.sum())

        # The units' rows give a measure of the dispersion alone, as if of units without size.
        within_squares, within_information = scatter.within
        ratio = np.append(squares / (total * left), within_squares / (within_information or 1))
        # A unit that expects few claims says little about a variance: Var(S²) is 2 (V + V²).
        evidence = total * left * precision / size / (1 + precision)
        evidence = np.append(evidence, within_information / self.dispersion / 2)
        # Heavier tails than those of counts make a variance less certain still.
        usual = (total * precision / size) @ (1 + 3 * precision)
        evidence *= usual / max(usual, scatter.by_information[:, 4].sum())
        least = 1.0 if self.are_counted else 1e-100
        relative_size = np.append(size / typical, 0) * (not self.are_prices)
        dispersion, excess = _fit_variances(ratio, evidence, relative_size, family, least)

        trust = n_spare / (n_spare + constants.PRIOR_UNITS)
        excess = 0.0 if self.are_prices else (1 + excess) ** trust - 1
        if not family.has_dispersion and not within_information:
            dispersion = dispersion**trust
        noise = replace(self, dispersion=dispersion, heterogeneity=dispersion * excess / typical)
        floor = max(constants.LEAST_VARIANCE * noise.information_of(scatter), 1)
        noise = replace(
            noise, dispersion=floor * dispersion, heterogeneity=floor * noise.heterogeneity
        )
        cap = _huber_cap(scatter.by_pull, n_parameters + math.log(n_units))
        rescaling = noise.information_of(scatter) / self.information_of(scatter)
        return replace(noise, cap=cap * rescaling)


def estimate_noise(
    family: Family,
    score: FloatArray,
    information: FloatArray,
    unit: IntArray | None,
    n_parameters: float,
    is_profile: bool = False,
) -> tuple[Noise, FloatArray]:
    """The noise around a finished fit of `n_parameters`, and each row's weight under it.

    `score` and `information` are the rows' at unit dispersion, and `unit` is as in `Units.of_rows`.
    With `is_profile`, the rows of a unit are alike in every column, but may be several policies.
    Times the weights, sums of scores have their information as their variance.
    """
    units = Units.of_rows(score, information, unit)
    if is_profile and unit is not None:
        units = units.as_profiles(np.bincount(unit))
    noise = noise_of_units(family, units, n_parameters)
    weights = noise.weigh(units)[0]
    return noise, weights if unit is None else weights[unit]


def noise_of_units(family: Family, units: Units, n_parameters: float) -> Noise:
    """The noise of `units` around a finished fit of `n_parameters`."""
    noise = Noise.of_scatter(Noise().weigh(units)[1])
    for n_done in range(1, MAX_UPDATES):
        before = noise.dispersion
        noise = noise.updated(noise.weigh(units)[1], family, n_parameters)
        if n_done >= N_UPDATES and noise.dispersion > before / 2:
            break
    return noise


def _octaves(scatter: Scatter) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """For each octave in use: its units' number, information, mean of it, and squared scores."""
    used = scatter.by_information[:, 1] > 0
    count, total, total_squares, squares = scatter.by_information[used, :4].T
    return count, total, total_squares / total, squares


def _leverage(count: FloatArray, precision: FloatArray, n_parameters: float) -> FloatArray:
    """How far the fit follows a unit of each octave: t p / (1 + t p), with t set by their sum."""
    n_taken = min(n_parameters, count.sum() * (1 - 1e-3))

    def leverage(log_t: float) -> FloatArray:
        return 1 - 1 / (1 + np.exp(log_t) * precision)

    return leverage(optimize.brentq(lambda t: count @ leverage(t) - n_taken, -200, 200, xtol=1e-13))


def _fit_variances(
    ratio: FloatArray, evidence: FloatArray, size: FloatArray, family: Family, least: float
) -> tuple[float, float]:
    """The dispersion and excess in ``ratio = dispersion (1 + excess size)``.

    Each ratio is taken as a chi-squared mean with `evidence` degrees of freedom. The excess is
    averaged over its posterior, with even odds that it is zero. Where the units are too alike to
    tell the two apart, counts keep a dispersion near 1.
    """
    excesses = np.append(0, _EXCESSES)
    shapes = 1 + np.outer(excesses, size)
    dispersions = np.maximum((ratio / shapes) @ evidence / evidence.sum(), least)
    variances = dispersions[:, None] * shapes
    deviance = (np.log(variances) + ratio / variances) @ evidence
    deviance[1:] += 2 * math.log(len(_EXCESSES))
    if not family.has_dispersion:
        deviance += np.log(dispersions) ** 2
    posterior = np.exp((deviance.min() - deviance) / 2)
    excess = float(1 / np.average(1 / (1 + excesses), weights=posterior) - 1)
    dispersion = np.average(ratio / (1 + excess * size), weights=evidence)
    return max(float(dispersion), least), excess


def _huber_cap(by_pull: FloatArray, n_free: float) -> float:
    """The c at which the sum of ``min(weighted score², c²)`` is ``n_free c²``."""
    count, squares, n_claiming = by_pull.T
    # Where claims are few, most of them must count as ordinary.
    n_free = min(n_free, n_claiming.sum() / 4)
    edges = noise_kernels.octave_ends()
    n_effective = np.cumsum(squares) / edges + count.sum() - np.cumsum(count)
    log_square = np.interp(-math.log(max(n_free, 1)), -np.log(n_effective + 1e-300), np.log(edges))
    return math.exp(log_square / 2)
