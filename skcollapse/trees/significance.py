"""CHAID's tests and Bonferroni multipliers, in logarithms: both leave the range of floats."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from skcollapse.core.typing import FloatArray, IntArray
from skcollapse.trees.sums import LevelSums

#: Below this a tail probability comes from its expansion, since scipy's is about to underflow.
FAR_TAIL = 1e-280


def log_multipliers(n_levels: int, *, ordered: bool, floating: bool) -> FloatArray:
    """At ``k``, the log of the number of ways to put levels into ``k`` groups (Kass, 1980).

    `n_levels` includes the floating level, if there is one.

    >>> np.exp(log_multipliers(5, ordered=False, floating=False)).round()
    array([ 0.,  1., 15., 25., 10.,  1.])
    """
    if not ordered:
        return _log_stirling(n_levels)
    k = np.arange(n_levels + 1)
    if not floating:
        return _log_choose(n_levels - 1, k - 1)
    alone = _log_choose(n_levels - 2, k - 2)
    joined = _log_choose(n_levels - 2, k - 1) + np.log(np.maximum(k, 1))
    return np.logaddexp(alone, joined)


def log_p_value(sums: LevelSums, gain: float, df: int) -> float:
    """The log p-value of a gain: by the F test if normal, and else by the likelihood ratio."""
    if _takes_f_test(sums):
        return log_f_tail(gain / sums.dispersion / df, df, sums.residual_df)
    return log_chi2_tail(gain / sums.dispersion, df)


def critical_gain(sums: LevelSums, alpha: float) -> float:
    """The gain above which two groups differ at the level `alpha`."""
    if _takes_f_test(sums):
        quantile = special.stdtrit(sums.residual_df, alpha / 2)
    else:
        quantile = special.ndtri(alpha / 2)
    return max(float(quantile) ** 2 * sums.dispersion, sums.tolerance)


def log_chi2_tail(statistic: float, df: float) -> float:
    """The log of the chi-squared survival function."""
    if (tail := special.chdtrc(df, statistic)) > FAR_TAIL:
        return math.log(tail)
    # Two terms of the continued fraction of the incomplete gamma function.
    a, x = df / 2, statistic / 2
    return a * math.log(x) - x - math.lgamma(a) - math.log(x + 1 - a - (1 - a) / (x + 3 - a))


def log_f_tail(statistic: float, df: float, residual_df: float) -> float:
    """The log of the F survival function."""
    if (tail := special.fdtrc(df, residual_df, statistic)) > FAR_TAIL:
        return math.log(tail)
    # This far out, the series of the incomplete beta function is all but geometric.
    a, b, x = residual_df / 2, df / 2, residual_df / (residual_df + df * statistic)
    first = a * math.log(x) + b * math.log1p(-x) - math.log(a) - float(special.betaln(a, b))
    return first - math.log1p(-x * (a + b) / (a + 1))


def _takes_f_test(sums: LevelSums) -> bool:
    return sums.family.power == 0 and math.isfinite(sums.residual_df)


def _log_choose(n: int, k: IntArray) -> FloatArray:
    """Minus infinity for `k` out of range, at the poles of the gamma function."""
    return special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)


@lru_cache(maxsize=64)
def _log_stirling(n: int) -> FloatArray:
    """The log Stirling numbers of the second kind: at ``k``, the partitions of `n` in ``k``."""
    row, log_k = np.full(n + 1, -np.inf), np.log(np.arange(1, n + 1))
    row[1] = 0.0
    for m in range(2, n + 1):
        row[1 : m + 1] = np.logaddexp(row[:m], log_k[:m] + row[1 : m + 1])
    return row
