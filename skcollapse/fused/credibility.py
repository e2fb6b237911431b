"""How much of a factor's fitted effects is likely to be real.

One kappa serves all factors, so where some have strong effects it is too low to keep noise out of
the others. Each factor is therefore also judged alone, by a prior that no search has seen: its
effects are independent or, if its levels are ordered, a random walk; and at even odds they are 0.
"""

import numpy as np
from scipy import special

from skcollapse.utils import FloatArray

#: The standard deviations that a factor's effects may have, if it has any, all equally likely. They
#: are relative to the error of an effect that is estimated on the whole book.
SIZES = np.geomspace(1, 1000, 31)

#: An ordered factor with more levels is summed into this many bands first.
MAX_LEVELS = 200


def credible_effects(
    effects: FloatArray, score: FloatArray, information: FloatArray, n_ordered: int
) -> FloatArray:
    """What to believe of the penalised `effects` of levels, the first `n_ordered` in order.

    `score` and `information` are the levels' where the factor has no effect, over the dispersion.
    Nominal levels get their posterior mean. That would smear the steps between ordered ones, so
    these keep their shape, and the share of it that the posterior mean bears out.
    """
    share = information / information.sum()
    level = share @ effects
    score = score - share * score.sum()
    if not n_ordered:
        return level + _posterior_mean(score, information * (1 - share), information.sum())
    shape = effects - level
    if not np.ptp(shape):
        return effects
    basis = _random_walk(share, n_ordered)
    values, vectors = np.linalg.eigh(basis.T * information @ basis)
    basis = basis @ vectors
    expected = basis @ _posterior_mean(score @ basis, np.maximum(values, 0), information.sum())
    borne_out = (share * shape) @ expected / (share @ shape**2)
    return level + np.clip(borne_out, 0, 1) * shape


def _posterior_mean(score: FloatArray, information: FloatArray, total: float) -> FloatArray:
    """Of uncorrelated coefficients with the scores q and information p, averaged over `SIZES`.

    At the variance v, each adds ``(q² v / (1 + p v) - log(1 + p v)) / 2`` to the log Bayes factor.
    """
    variance = SIZES[:, None] ** 2 / total
    spread = 1 + information * variance
    log_factors = (score**2 * variance / spread - np.log(spread)).sum(axis=1) / 2
    probability = special.softmax(np.append(0, log_factors - np.log(len(SIZES))))
    return probability[1:] @ (variance / spread) * score


def _random_walk(share: FloatArray, n_ordered: int) -> FloatArray:
    """Centred patterns whose sum, each times a standard normal, has effects of variance 1."""
    level = np.arange(len(share))[:, None]
    edges = np.unique(np.linspace(0, n_ordered, min(n_ordered, MAX_LEVELS) + 1).astype(int))[1:-1]
    steps = (level >= edges) & (level < n_ordered)
    above = share @ steps
    steps = (steps - above) / np.sqrt(above @ (1 - above) or 1.0)
    others = level == np.arange(n_ordered, len(share))
    return np.hstack([steps, others - share @ others])
