"""The axes of interactions: a few classes of each column, and patterns over them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skcollapse.core import renumber
from skcollapse.credibility.priors import untied
from skcollapse.credibility.run_kernels import best_runs
from skcollapse.credibility.terms import Axis, mean_by
from skcollapse.utils import FloatArray

#: By the number of columns in an interaction: the most bands of an ordered axis.
MAX_BANDS = {2: 12, 3: 6, 4: 3}

#: The same for prices that are nearly a tariff, whose every step may be an edge of an interaction.
MAX_EXACT_BANDS = {2: 28, 3: 10, 4: 3}

#: The most classes of a nominal axis: the most exposed levels, and one for the rest.
MAX_LABELS = {2: 24, 3: 11, 4: 5}

#: A main effect shapes an interaction only so far as it explains more deviance than this, which
#: noise alone might.
CHANCE_DEVIANCE = 20.0


@dataclass(frozen=True, eq=False)
class MainEffect:
    """What the model knows of a column, by level.

    Attributes
    ----------
    levels : Axis
        With a class for each level, or for each group if the user gives them.
    effect, information : ndarray
    position, is_unround : ndarray
        Of the ordered ones, as in ``scales.py``.
    is_exact : bool
        As in `Settings`.
    """

    levels: Axis
    effect: FloatArray
    information: FloatArray
    position: FloatArray
    is_unround: FloatArray
    is_exact: bool = False


@dataclass(frozen=True, eq=False)
class SearchAxis:
    """The classes of a column in an interaction, and how an effect may vary over them.

    Attributes
    ----------
    axis : Axis
    patterns : ndarray of shape (n_classes, n_patterns)
        Uncorrelated over the book, each with mean 0 and variance 1.
    spectrum : ndarray of shape (n_patterns,)
        Their prior variances, which add up to 1.
    """

    axis: Axis
    patterns: FloatArray
    spectrum: FloatArray

    @classmethod
    def of(cls, main: MainEffect, order: int) -> Self:
        """For interactions of `order` columns.

        An interaction often makes a main effect stronger for some policies than for others, as in
        Tukey's (1949) one degree of freedom. So half of the variance lies along the main effect.
        The other half is that of a random walk, or of independent classes.
        """
        classes = _bands(main, order) if main.levels.n_ordered else _labels(main, order)
        axis = main.levels.merge(classes)
        mean = mean_by(classes, main.information)
        share = untied(np.bincount(classes, main.information))
        centring = np.eye(axis.size) - share
        covariance = np.eye(axis.size)
        if n := axis.n_ordered:
            position = mean[:n, : len(main.position)] @ main.position
            covariance[:n, :n] = 3 * np.minimum.outer(position, position)
        covariance = centring @ covariance @ centring.T
        covariance /= max(float(share @ covariance.diagonal()), 1e-300)
        effect = centring @ (mean @ main.effect)
        spread = share @ effect**2 + CHANCE_DEVIANCE / main.information.sum()
        covariance += np.outer(effect, effect) / spread
        root = np.sqrt(share)
        spectrum, vectors = np.linalg.eigh(covariance * np.outer(root, root))
        kept = spectrum > 1e-6
        patterns = covariance * root @ vectors[:, kept] / spectrum[kept]
        return cls(axis, patterns, spectrum[kept] / spectrum[kept].sum())


def _labels(main: MainEffect, order: int) -> FloatArray:
    share = main.information / main.information.sum()
    rank = np.argsort(-share.round(12), kind="stable").argsort()
    return renumber(np.minimum(rank, MAX_LABELS[order] - 1))


def _bands(main: MainEffect, order: int) -> FloatArray:
    """Bands within which neither the position nor the main effect varies much (Fisher 1958).

    Each adds its variance within bands, over its variance in the book. An edge that is not round
    costs as much as a usual band loses.
    """
    n = main.levels.n_ordered
    n_bands = (MAX_EXACT_BANDS if main.is_exact else MAX_BANDS)[order]
    if n <= n_bands:
        return np.arange(main.levels.size)
    share = main.information[:n] / main.information[:n].sum() + 1e-7
    values = np.column_stack([main.position, main.effect[:n]])
    variances = share @ (values - share @ values) ** 2
    variances[1] += CHANCE_DEVIANCE / main.information.sum()
    items = np.arange(n)
    costs = main.is_unround / n_bands**3
    if main.is_exact:  # the steps of the effect decide, and the rest only breaks ties
        variances[0] *= 100
        costs /= 100
    _, starts = best_runs(share, values / np.sqrt(variances), 0 * items, items, costs, n_bands)
    bands = np.full(main.levels.size, n_bands)
    end = n
    for k in range(n_bands, 0, -1):
        bands[starts[k, end] : end] = k - 1
        end = starts[k, end]
    return bands
