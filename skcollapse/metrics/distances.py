"""Distances between the distribution of the outcomes and that of the predictions."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from skcollapse.metrics.sample import Sample, undefined


def wasserstein_distance(
    y_true: ArrayLike, y_pred: ArrayLike, *, sample_weight: ArrayLike | None = None
) -> float:
    """The area between the weighted distribution functions of outcomes and predictions.

    It ignores which row has which prediction, and favours predictions as spread out as the
    outcomes, noise included. So it suits aggregated cells better than single policies.

    Parameters
    ----------
    y_true, y_pred : array of shape (n_rows,)
    sample_weight : array of shape (n_rows,), optional

    Returns
    -------
    float
        In the units of y. Lower is closer.

    Examples
    --------
    >>> wasserstein_distance([0, 4], [1, 1], sample_weight=[3, 1])
    1.5
    """
    sample = Sample.read(y_true, y_pred, sample_weight)
    weight = sample.weight
    return float(stats.wasserstein_distance(sample.actual, sample.expected, weight, weight))


def kolmogorov_smirnov(
    y_true: ArrayLike, y_pred: ArrayLike, *, sample_weight: ArrayLike | None = None
) -> float:
    """The largest gap between the weighted distribution functions of outcomes and predictions.

    Like `wasserstein_distance`, it ignores which row has which prediction. It comes without a
    p-value, since the two samples are neither independent nor unweighted.

    Parameters
    ----------
    y_true, y_pred : array of shape (n_rows,)
    sample_weight : array of shape (n_rows,), optional

    Returns
    -------
    float
        From 0 to 1. Lower is closer.

    Examples
    --------
    >>> kolmogorov_smirnov([0, 4], [1, 1], sample_weight=[3, 1])
    0.75
    """
    sample = Sample.read(y_true, y_pred, sample_weight)
    rank = np.unique(np.append(sample.actual, sample.expected), return_inverse=True)[1]
    gap = np.bincount(rank, np.append(sample.weight, -sample.weight)).cumsum()
    return float(np.abs(gap).max() / sample.weight.sum())


def kl_divergence(
    y_true: ArrayLike, y_pred: ArrayLike, *, sample_weight: ArrayLike | None = None
) -> float:
    """The Kullback-Leibler divergence of the rows' predicted shares of claims from the actual.

    It is ``sum(p log(p / q))``, where p and q are weight times `y_true` and weight times
    `y_pred`, each scaled to sum to 1. So it is blind to the level of the predictions.

    Parameters
    ----------
    y_true, y_pred : array of shape (n_rows,)
        Observed and predicted values per unit of weight. Neither may be negative.
    sample_weight : array of shape (n_rows,), optional

    Returns
    -------
    float
        In nats; lower is closer. Infinite if a row with claims is predicted to have none, and
        NaN, with a warning, if either input is all zero.

    Examples
    --------
    >>> round(kl_divergence([0, 2], [1, 1]), 4)
    0.6931
    """
    sample = Sample.read(y_true, y_pred, sample_weight)
    for name, values in (("y_true", sample.actual), ("y_pred", sample.expected)):
        sample.require(values >= 0, f"{name} must be zero or positive for the KL divergence")
        if not values.any():
            return undefined("The KL divergence", f"{name} is all zero")
    return float(stats.entropy(sample.weight * sample.actual, sample.weight * sample.expected))
