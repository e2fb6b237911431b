"""Which levels the search tells apart, as judged from the pilot fit.

The search's cost grows with the square of the number of units or faster. So on a wide book each
factor is pooled into a few dozen units, which keep the pilot's groups and offer other cuts too.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from skcollapse.collapse.constraints import Constraints
from skcollapse.collapse.pilot import MAX_GROUPS, Pilot, PilotFactor
from skcollapse.core import Book, common_refinement, log_counts, renumber
from skcollapse.utils import FloatArray, IntArray

#: Up to this many units in all, nothing is pooled to save time.
MAX_UNITS = 400

#: Past that, the factors share them. A pooled factor has this many bands of equal weight, and
#: also the units that the pilot's groups need.
MIN_BANDS = 8
MAX_BANDS = 16

#: The lack-of-fit test looks at this many bands of each factor, at no part lighter than this
#: share of the book, and has this level.
N_TEST_BANDS = 10
MIN_TEST_SHARE = 0.01
TEST_LEVEL = 0.02

#: A step is clear if it saves this many times what BIC charges for a parameter.
CLEAR_STEP = 2.0


def lacks_fit(pilot: Pilot) -> bool:
    """Whether the rate still varies within the pilot's groups, as it does if effects are gradual.

    Each factor's groups are cut further by bands that y has no say in: along the order, or else
    from the heaviest level to the lightest. The deviance that this gains, over the dispersion and
    summed over the factors, is about chi-squared if the groups are the true ones.
    """
    gain = 0.0
    df = 0
    for factor in pilot.factors:
        constraints = factor.constraints
        n_groups = int(factor.partition.max()) + 1
        if n_groups == constraints.max_groups:  # no criterion could give it more
            continue
        finer = _test_partition(factor)
        before, after = factor.sums.deviances(np.array([factor.partition, finer]))
        gain += before - after
        df += int(finer.max()) + 1 - n_groups
    return df > 0 and bool(special.chdtrc(df, max(gain, 0) / pilot.dispersion) < TEST_LEVEL)


def has_marginal_step(book: Book, pilot: Pilot, per_parameter: float) -> bool:
    """Whether BIC only just keeps two of the pilot's groups apart, by Wald's statistic.

    A book with steps just above that limit has others just below it, which BIC leaves out. In
    a thin book, such a step is as likely to be noise.
    """
    if book.is_thin:
        return False
    fit = book.fit({factor.constraints.name: factor.group_of_level for factor in pilot.factors})
    covariance = pilot.dispersion * fit.covariance().dense
    for factor in pilot.factors:
        block = fit.design.slices[factor.constraints.name]
        order = np.arange(block.start, block.stop)
        if not factor.constraints.n_chained:
            order = order[np.argsort(fit.coef[block])]
        low, high = order[:-1], order[1:]
        variance = covariance[low, low] + covariance[high, high] - 2 * covariance[low, high]
        square = np.diff(fit.coef[order]) ** 2
        limit = per_parameter * variance
        if ((limit < square) & (square < CLEAR_STEP * limit)).any():
            return True
    return False


def _test_partition(factor: PilotFactor) -> IntArray:
    """The pilot's groups, cut by bands of equal weight."""
    weight = factor.constraints.amounts[0]
    order = np.arange(len(weight)) if factor.constraints.n_chained else np.argsort(-weight)
    part = common_refinement([factor.partition, _bands(weight, order, N_TEST_BANDS)])
    # One odd policy must not decide the test, so a thin part joins its group's heaviest.
    part_weight = np.bincount(part, weight)[part]
    heaviest = pd.Series(part_weight).groupby(factor.partition).idxmax().to_numpy()
    thin = part_weight < MIN_TEST_SHARE * weight.sum()
    return renumber(np.where(thin, part[heaviest][factor.partition], part))


def pool_units(pilot: Pilot, *, gradual: bool, whole: bool) -> tuple[list[Constraints], IntArray]:
    """Each factor's constraints on its pooled units, and the pilot's model on those.

    With `whole`, every unit stays as it is.
    """
    wide = sum(factor.constraints.n_units for factor in pilot.factors) > MAX_UNITS
    n_bands = int(np.clip(MAX_UNITS // (2 * len(pilot.factors)), MIN_BANDS, MAX_BANDS))
    pooled = []
    start = []
    for factor in pilot.factors:
        constraints = factor.constraints
        pool = np.arange(constraints.n_units)
        counts = constraints.log_n_partitions
        if gradual and constraints.n_chained and not whole:
            pool = _pool_gradual(factor, pilot.dispersion)
            # These cuts were not picked from all the others, so the prior counts them alone.
            counts = log_counts(int(pool.max()) + 1, int(pool[constraints.n_chained - 1]) + 1)
        elif wide and constraints.n_units > 2 * n_bands and not whole:
            pool = _pool_around_cuts(factor, n_bands)
        if gradual:
            counts = _gradual_counts(counts)
        pooled.append(replace(constraints.pooled(pool), log_n_partitions=counts))
        start.append(factor.partition[np.unique(pool, return_index=True)[1]])
    return pooled, np.concatenate(start)


def _gradual_counts(counts: FloatArray) -> FloatArray:
    """The log numbers of partitions, as the prior charges them where effects are gradual.

    The first split pays in full, which keeps noise out. Later ones pay half, since the levels of
    a factor that matters all differ. And the charge never falls: few partitions have nearly as
    many groups as units, and AIC alone would not keep the prior from favouring those.
    """
    counts = np.maximum.accumulate(counts)
    first_split = counts[:3].max()
    return np.minimum(counts, (counts + first_split) / 2)


def _pool_gradual(factor: PilotFactor, dispersion: float) -> IntArray:
    """An ordered factor in as many bands as its effect can fill.

    A gradual effect has no true cuts, and picking them among many fits only noise. If a trend
    gains the chi-squared ``G``, then ``k`` steps miss ``G / k ** 2`` of it and their estimates
    cost ``k``. So about ``(2 G) ** (1 / 3)`` steps are best, and a few more are offered.
    """
    constraints = factor.constraints
    n_bands = int(np.clip(2 * np.cbrt(factor.gain / dispersion), MIN_BANDS, MAX_GROUPS))
    order = np.arange(constraints.n_units)
    if constraints.n_units <= 2 * n_bands:
        return order
    return _keeping_groups(factor, _bands(constraints.amounts[0], order, n_bands))


def _pool_around_cuts(factor: PilotFactor, n_bands: int) -> IntArray:
    """A factor in bands, along its order or by mean. The units next to a cut may change sides."""
    constraints = factor.constraints
    order = factor.sums.order(ordered=constraints.n_chained > 0)
    cuts = np.flatnonzero(np.diff(factor.partition[order]))[:n_bands]
    beside_cut = np.isin(np.arange(len(order)), order[np.concatenate([cuts, cuts + 1])])
    bands = _bands(constraints.amounts[0], order, n_bands)
    return _keeping_groups(factor, _with_own_pools(bands, np.flatnonzero(beside_cut)))


def _keeping_groups(factor: PilotFactor, pool: IntArray) -> IntArray:
    """`pool`, cut wherever the pilot's groups, a missing level or levels kept apart need it."""
    constraints = factor.constraints
    units = np.arange(constraints.n_units)
    missing = units[constraints.n_chained :] if constraints.n_chained else units[:0]
    pool = _with_own_pools(pool, np.concatenate([constraints.apart.ravel(), missing]))
    pool = common_refinement([factor.partition, pool])
    if constraints.n_chained:  # a unit that was taken out of a band cuts it in two
        pool = np.cumsum(np.diff(pool, prepend=0) != 0)
    return pool


def _with_own_pools(pool: IntArray, units: IntArray) -> IntArray:
    pool = pool.copy()
    pool[units] = -1 - units
    return renumber(pool)


def _bands(weight: FloatArray, order: IntArray, n_bands: int) -> IntArray:
    """Each unit's band, when the units in `order` are cut into bands of about equal weight."""
    midpoint = np.cumsum(weight[order]) - weight[order] / 2
    band = np.empty(len(weight), dtype=np.intp)
    band[order] = (n_bands * midpoint / weight.sum()).astype(np.intp)
    return band
