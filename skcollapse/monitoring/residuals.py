"""A book's actual less its expected claims, and the chance that noise alone gave any sum of them.

Tests are score tests under the fit's model of noise. Sums of few claims are skewed, so their tails
are those of the gamma distribution with the same three moments, and not the normal's.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy import special, stats

from skcollapse.core import estimate_noise
from skcollapse.metrics import Experience, ratio_of, sum_by_code
from skcollapse.tariff import Tariff, balancing_factor, rate_of
from skcollapse.utils import BoolArray, FloatArray, IntArray

#: The chance beyond each end of a 95% interval.
_TAIL = 0.025

#: A unit with less weighted information than this shows its own luck, and no change of price.
_SMALL_UNIT = 10

_N_SWEEPS = 5


@dataclass(frozen=True, eq=False)
class Residuals:
    """The rows with weight, against the tariff moved to the book's own level.

    Attributes
    ----------
    score, information : ndarray
        Weighted so that a sum of scores has the sum of the information as its variance.
    variance : ndarray
        Of each row's actual claims, without that weighting.
    skew : float
        The third cumulant of a sum of scores, over its variance. It is 1 for Poisson counts.
    step : float
        What one claim adds to a sum of scores; 0 if the response is no count.
    """

    book: Experience
    score: FloatArray
    information: FloatArray
    variance: FloatArray
    skew: float
    step: float

    @classmethod
    def of(cls, tariff: Tariff, book: Experience, unit: IntArray | None) -> Self:
        """Estimate the noise of `book`, whose rows belong to the policies `unit`."""
        family, sample = book.family, book.sample
        rate = _at_own_level(book)
        slope = family.mean_slope(family.link(rate))
        scale = sample.weight * slope / family.variance(rate)
        score = scale * (sample.actual - rate)
        information = scale * slope
        unit = np.arange(len(rate)) if unit is None else unit
        dispersion = np.ones(len(rate))
        weight = np.ones(len(rate))
        if unit.max() > 0 and np.ptp(sample.actual) > 0:
            unexplained, n_parameters = score, 1
            has_claims = np.average(sample.actual > 0, weights=information)
            if not family.has_dispersion and has_claims > 0.5:
                # These rows are cells of many policies, in which a change would pass for noise.
                unexplained = _without_groups(tariff, book, score, information)
                n_parameters = tariff.n_parameters
            noise, weight = estimate_noise(family, unexplained, information, unit, n_parameters)
            own = np.bincount(unit, information)
            dispersion = (noise.variance(own) / own)[unit]
        step = 0.0
        if not family.has_dispersion:
            # By chance alone, counts scatter no less than their family says.
            weight = weight * np.minimum(dispersion, 1)
            dispersion = np.maximum(dispersion, 1)
            step = float(np.average(1 / dispersion, weights=information))

        score, information = weight * score, weight * information
        own_skew = 1 - 2 * sample.mean(rate) if family.link_name == "logit" else family.power
        skew = _skew(np.bincount(unit, score), np.bincount(unit, information), own_skew)
        variance = dispersion * sample.weight * family.variance(rate)
        residuals = cls(book, score, information, variance, skew, step)
        return residuals.corrected(np.zeros(len(rate), dtype=bool))

    def corrected(self, rows: BoolArray) -> Self:
        """The residuals once these `rows`, and the others, each have their own level."""
        part = rows.astype(np.intp)
        shift = ratio_of(np.bincount(part, self.score), np.bincount(part, self.information))
        return replace(self, score=self.score - shift[part] * self.information)

    def experience(self, codes: IntArray, n_codes: int) -> pd.DataFrame:
        """By code: ``exposure``, ``actual``, ``expected``, and their ``ratio`` with its interval.

        That is the exact interval of a Poisson count, in the unit that gives the claims a count's
        variance.
        """
        sample = self.book.sample
        exposure, actual, expected, level = (
            sum_by_code(codes, sample.weight * rate, n_codes)
            for rate in (1, sample.actual, sample.expected, _at_own_level(self.book))
        )
        unit = ratio_of(sum_by_code(codes, self.variance, n_codes), level)
        count = actual / unit
        lower = np.where(count == 0, 0.0, stats.gamma.ppf(_TAIL, count))
        upper = stats.gamma.isf(_TAIL, count + 1)
        sums = {"exposure": exposure, "actual": actual, "expected": expected}
        ratios = {"ratio": actual, "lower": unit * lower, "upper": unit * upper}
        return pd.DataFrame(sums | {name: ratio_of(x, expected) for name, x in ratios.items()})

    def deviates(self, codes: IntArray, n_codes: int, inflation: float = 1.0) -> FloatArray:
        """By code, the normal deviate of its claims against those of the rest of the book.

        Given the total, a share p of the information I has the variance I p (1 - p), and the third
        cumulant skew I p (1 - p) (1 - 2 p). `inflation` multiplies the variance.
        """
        total = self.information.sum()
        share = sum_by_code(codes, self.information, n_codes) / total
        variance = total * share * (1 - share)
        variance[(share < 1e-12) | (share > 1 - 1e-9)] = np.nan
        score = sum_by_code(codes, self.score, n_codes)
        score = np.sign(score) * np.maximum(np.abs(score) - self.step / 2, 0)
        skewness = self.skew * (1 - 2 * share) / np.sqrt(variance * inflation**3)
        return as_normal(score / np.sqrt(variance * inflation), skewness)

    def trend(self, position: FloatArray) -> tuple[float, float]:
        """The change in the log level for each step of `position`, and its standard error."""
        known = ~np.isnan(position)
        information = self.information[known]
        centred = position[known] - np.average(position[known], weights=information)
        precision = information @ centred**2
        return float(self.score[known] @ centred / precision), float(precision**-0.5)


def as_normal(standardised: FloatArray, skewness: FloatArray) -> FloatArray:
    """The normal deviates that are as far into their tail as values of this `skewness`."""
    side = np.sign(standardised)
    tail = stats.pearson3.sf(np.abs(standardised), side * skewness)
    # Where the gamma distribution has ended, or the tail underflows, the value stands as it is.
    deviate = np.where(tail > 0, -special.ndtri(np.minimum(tail, 0.5)), np.abs(standardised))
    return np.where(np.isnan(standardised), np.nan, side * deviate)


def two_sided(deviate: FloatArray | float) -> FloatArray:
    """The chance of a normal deviate that is at least as large, of either sign."""
    return 2 * special.ndtr(-np.abs(deviate))


def _at_own_level(book: Experience) -> FloatArray:
    """The tariff's rates, moved to add up to the claims."""
    sample = book.sample
    link = book.family.link_name
    product = np.exp(book.family.link(sample.expected))
    factor = balancing_factor(product, sample.weight, float(sample.weight @ sample.actual), link)
    return rate_of(factor * product, link)


def _without_groups(
    tariff: Tariff, book: Experience, score: FloatArray, information: FloatArray
) -> FloatArray:
    """The scores that are left once every group has moved to its own claims, by backfitting."""
    slots = [t.locate_rows(book.frame)[book.sample.kept] for t in tariff.rating_tables.values()]
    for codes in slots * _N_SWEEPS:
        shift = ratio_of(np.bincount(codes, score), np.bincount(codes, information))
        score = score - shift[codes] * information
    return score


def _skew(score: FloatArray, information: FloatArray, own: float) -> float:
    """That of the small units, if it is more than the family's `own`, as with large losses."""
    small = information < _SMALL_UNIT
    seen = (np.sum(score[small] ** 3) + own * _SMALL_UNIT) / (
        information[small].sum() + _SMALL_UNIT
    )
    return float(max(seen, own))
