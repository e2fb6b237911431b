"""Shrinking each term by how likely it is to matter, and how much: Bayesian model averaging.

A term's size is zero, or else log-normal. The terms of one kind share the probability of the
first and the median of the second, and both are averaged over in turn. So a book of many weak
effects keeps them all, one of a few strong effects shuts out the rest, and the more candidates
there are, the more evidence each needs (Scott and Berger 2010).

Given the other terms, a coefficient with the score q and the information p has the posterior mean
``Z q / p``, with the credibility ``Z = p v / (1 + p v)`` at the prior variance v. Averaged over the
hypotheses on v, the mean is that of one normal prior whose credibility is the average Z. Giving
each coefficient that *equivalent variance* keeps the joint posterior normal.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
from scipy import special

from skcollapse.core import constants
from skcollapse.credibility.priors import Kind
from skcollapse.utils import FloatArray

#: The sizes that a term may have beside zero: the standard deviation of its effects on the link
#: scale. They are close enough for a sum over them to stand for the integral.
SIZES = np.geomspace(0.003, 3.0, 43)

#: The log odds, from rare to usual, that a term of some kind matters.
_LOG_ODDS = np.arange(-11.0, 4.5, 0.75)
_N_MEDIANS = 8


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the data say of one term, given the others.

    Attributes
    ----------
    score, information : ndarray
        Of each coefficient, at zero.
    spectra : ndarray of shape (n_shapes, n_coefficients)
    log_bayes_factors : ndarray of shape (n_shapes, n_sizes)
        Against a size of zero.
    """

    score: FloatArray
    information: FloatArray
    spectra: FloatArray
    log_bayes_factors: FloatArray

    @classmethod
    def of_uncorrelated(
        cls, score: FloatArray, information: FloatArray, spectra: FloatArray
    ) -> Self:
        """From the information on each coefficient alone."""
        information = np.maximum(information, 0)
        found = log_bayes_factors(score**2 * spectra, information * spectra)
        return cls(score, information, spectra, found)

    @classmethod
    def of(cls, score: FloatArray, information: FloatArray, spectra: FloatArray) -> Self:
        """From the whole matrix of information, in the eigenvectors of each shape."""
        roots = np.sqrt(spectra)
        values, vectors = np.linalg.eigh(information * roots[:, :, None] * roots[:, None, :])
        scores = np.einsum("sij,si->sj", vectors, roots * score)
        found = log_bayes_factors(scores**2, np.maximum(values, 0))
        return cls(score, np.maximum(information.diagonal(), 0), spectra, found)

    @property
    def by_size(self) -> FloatArray:
        """The log Bayes factor of each size. The shapes are equally likely."""
        most = self.log_bayes_factors.max(axis=0)
        return most + np.log(np.exp(self.log_bayes_factors - most).mean(axis=0))

    def average(self, posterior: FloatArray) -> "Average":
        """Over the shapes, and over the `posterior` of a size of zero and of each other size."""
        weights = np.exp(self.log_bayes_factors - self.by_size) / len(self.spectra) * posterior[1:]
        shape, size = np.nonzero(weights > 1e-12)
        weights = weights[shape, size]
        variances = self.spectra[shape] * SIZES[size, None] ** 2
        complements = 1 / (1 + self.information * variances)  # 1 - Z, with all its digits
        errors = variances * complements
        error = weights @ errors
        doubt = np.sqrt(np.maximum(weights @ errors**2 - error**2, 0)) * self.score
        mean = error * self.score
        return Average(
            probability=float(posterior[1:].sum()),
            variances=error / (posterior[0] + weights @ complements),
            gain=float(self.information @ mean**2),
            doubt=doubt,
            loss=float(self.information @ (error + mean**2 + doubt**2)),
        )


@dataclass(frozen=True, eq=False)
class Average:
    """A term's posterior, averaged over its hypotheses.

    Attributes
    ----------
    probability : float
        That the term matters.
    variances : ndarray
        The equivalent prior variance of each coefficient.
    gain : float
        The deviance that it is expected to save on new data.
    doubt : ndarray
        How far each coefficient's mean varies between the hypotheses, as a signed deviation.
    loss : float
        The deviance that is expected to be lost against the truth, if it is left out.
    """

    probability: float
    variances: FloatArray
    gain: float
    doubt: FloatArray
    loss: float


def log_bayes_factors(squares: FloatArray, information: FloatArray) -> FloatArray:
    """For each of `SIZES`, from the squared scores q² and information p along the last axis.

    Uncorrelated coefficients of variance v each add ``(q² v / (1 + p v) - log(1 + p v)) / 2``.
    """
    variance = SIZES[:, None] ** 2
    spread = 1 + information[..., None, :] * variance
    return (squares[..., None, :] * variance / spread - np.log(spread)).sum(axis=-1) / 2


class SizePrior:
    """The prior on sizes that the terms of one `kind` share.

    `rivals` has the log Bayes factors of the candidates that are not in the model, a row for each.
    """

    def __init__(self, kind: Kind, rivals: Sequence[FloatArray] = ()) -> None:
        self._priors = _size_priors(constants.MEDIAN_SIZES[kind.name], constants.SIZE_SPREAD)
        self._rarity = constants.RARITY[kind.name]
        self._n_rivals = len(rivals)
        self._log_weights = np.zeros(len(self._priors))
        if len(rivals):
            marginals = _likelihoods(np.array(rivals)) @ self._priors.T
            self._log_weights = self._log_weights + np.log(marginals).sum(axis=0)

    def posteriors(self, by_size: FloatArray) -> FloatArray:
        """For each row of log Bayes factors, the probabilities of zero and of each size."""
        likelihoods = _likelihoods(by_size)
        marginals = likelihoods @ self._priors.T
        # The probability of mattering is Beta(1, rarity), here as a density of its log odds.
        n_terms = self._n_rivals + len(by_size)
        rarity = max(self._rarity, n_terms / constants.EXPECTED_TERMS)
        never = self._priors[:, 0]
        log_prior = np.log1p(-never) + rarity * np.log(never)
        weights = special.softmax(log_prior + self._log_weights + np.log(marginals).sum(axis=0))
        return likelihoods * ((weights / marginals) @ self._priors)


def _likelihoods(by_size: FloatArray) -> FloatArray:
    logs = np.column_stack([np.zeros(len(by_size)), by_size])
    return np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -300))


@cache
def _size_priors(median_range: tuple[float, float], spread: float) -> FloatArray:
    """A row for each prior on sizes that a kind may have, with the probability of zero first."""
    medians = np.geomspace(*median_range, _N_MEDIANS)
    given_any = special.softmax(-((np.log(SIZES / medians[:, None]) / spread) ** 2) / 2, axis=1)
    matters = special.expit(_LOG_ODDS).repeat(_N_MEDIANS)
    given_any = np.tile(given_any, (len(_LOG_ODDS), 1))
    return np.column_stack([1 - matters, matters[:, None] * given_any])
