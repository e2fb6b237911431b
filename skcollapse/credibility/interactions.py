"""Finding interactions: pairs and larger sets of columns are judged on the residuals.

An interaction's prior is the product of its axes' priors, as in a smoothing spline analysis of
variance (Wahba and others 1995): each coefficient multiplies a pattern of every axis. A tree
grown on the residuals would miss most, since the main effects leave its first split no signal.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial, reduce
from itertools import combinations

import numpy as np
from scipy import linalg

from skcollapse.core import constants
from skcollapse.credibility import passes
from skcollapse.credibility.averaging import Evidence
from skcollapse.credibility.blocks import Block, Candidate
from skcollapse.credibility.model import JointModel
from skcollapse.credibility.priors import Kind, Prior
from skcollapse.credibility.search_axes import MainEffect, SearchAxis
from skcollapse.credibility.terms import Grid, Names
from skcollapse.utils import FloatArray

#: An interaction keeps its most credible coefficients: at least and at most so many.
MIN_COEFFICIENTS = 8
MAX_COEFFICIENTS = 128

#: Within those, it drops as many as are expected to save this much deviance together.
DROPPED_GAIN = 0.25

#: The most combinations of levels in an interaction. A tariff's file holds 40 times as many.
MAX_SIZE = 500_000

#: By the number of columns in a set: from how many of the leading columns the sets are formed.
MAX_LEADING = {2: 24, 3: 8, 4: 6}

#: The most sets of one size that are admitted at a time.
MAX_NEW = 16


class InteractionSearch:
    """Adds interactions of the columns `mains` to a model, but none on the sets `taken`."""

    def __init__(
        self, model: JointModel, mains: Mapping[str, MainEffect], taken: Iterable[Names]
    ) -> None:
        self.model = model
        self.mains = mains
        self._taken = set(taken)
        self._axes: dict[tuple[str, int], SearchAxis] = {}
        # The columns lead by the deviance that their terms explain.
        self._worth = {name: _spread(main.effect, main.information) for name, main in mains.items()}
        self._promise = dict.fromkeys(mains, 0.0)

    def search(self, order: int) -> None:
        """One pass, to admit the most promising sets of `order` of the leading columns."""
        worth = self._worth if order == 2 else self._promise
        leading = sorted(worth, key=lambda name: -round(math.log(worth[name] + 1e-6), 6))
        sets = combinations(sorted(leading[: MAX_LEADING[order]]), order)
        self._try(Kind("interaction", order), list(sets), MAX_NEW)

    def try_listed(self, listed: Sequence[Names]) -> None:
        """Admit the user's interactions, which have only each other as rivals."""
        for order in sorted({len(names) for names in listed}):
            sets = [names for names in listed if len(names) == order]
            self._try(Kind("interaction", order), sorted(sets), len(sets))

    def _try(self, kind: Kind, sets: Sequence[Names], most: int) -> None:
        present = {block.grid.names for block in self.model.blocks}
        sets = [names for names in sets if names not in present and self._is_usable(names)]
        if not sets:
            return
        columns = sorted({name for names in sets for name in names})
        axes = {name: self._axis(name, len(sets[0])) for name in columns}
        positions = [np.array([columns.index(name) for name in names]) for names in sets]
        classes = [axis.axis for axis in axes.values()]
        model = self.model
        tables = model.rows.sum(passes.residual_tables, model.predictor, classes, positions)
        candidates = [
            _candidate(kind, [axes[name] for name in names], table / model.smoothing)
            for names, table in zip(sets, tables, strict=True)
        ]
        for names, average in zip(sets, model.admit(kind, candidates, most), strict=True):
            for name in names:
                self._promise[name] += average.gain

    def _axis(self, column: str, order: int) -> SearchAxis:
        if (column, order) not in self._axes:
            self._axes[column, order] = SearchAxis.of(self.mains[column], order)
        return self._axes[column, order]

    def _is_usable(self, names: Names) -> bool:
        """A printed table holds every label of a nominal column, but only the bands of a number."""
        if names in self._taken or not set(names) <= self.mains.keys():
            return False
        axes = [self._axis(name, len(names)) for name in names]
        sizes = (a.axis.size if a.axis.n_ordered else len(a.axis.classes) for a in axes)
        return all(len(axis.spectrum) for axis in axes) and math.prod(sizes) <= MAX_SIZE


def _spread(effect: FloatArray, information: FloatArray) -> float:
    return float(information @ (effect - np.average(effect, weights=information)) ** 2)


def _candidate(kind: Kind, axes: Sequence[SearchAxis], table: FloatArray) -> Candidate:
    """From a `table` of information and score, taking the coefficients as uncorrelated."""
    information, score = table.T
    shape = [axis.axis.size for axis in axes]
    damping = _damping(axes)
    q = damping * _without_margins(score.reshape(shape), information.reshape(shape))
    p = damping**2 * information.reshape(shape)
    for axis in axes:
        p = p.reshape(len(axis.patterns), -1).T @ axis.patterns**2
        q = q.reshape(len(axis.patterns), -1).T @ axis.patterns
    spectrum = reduce(np.multiply.outer, (axis.spectrum for axis in axes)).ravel()
    evidence = Evidence.of_uncorrelated(q.ravel(), p.ravel(), spectrum[None])
    return Candidate(evidence, partial(_block, kind, axes, information, evidence))


def _block(
    kind: Kind,
    axes: Sequence[SearchAxis],
    information: FloatArray,
    evidence: Evidence,
    variances: FloatArray,
) -> Block:
    """The term of the products of patterns that the data can tell, without their main effects."""
    odds = variances * evidence.information
    dropped = np.sort(odds**2 / (1 + odds)).cumsum()
    n_kept = np.clip((dropped > DROPPED_GAIN).sum(), MIN_COEFFICIENTS, MAX_COEFFICIENTS)
    kept = np.flatnonzero(odds >= np.sort(odds)[-n_kept:][0] * (1 - 1e-6))
    spectra = evidence.spectra[:, kept]
    grid = Grid(tuple(axis.axis for axis in axes))
    basis = np.ones((1, len(kept)))
    positions = np.unravel_index(kept, [len(axis.spectrum) for axis in axes])
    for axis, position in zip(axes, positions, strict=True):
        basis = linalg.khatri_rao(basis, axis.patterns[:, position])
    basis *= _damping(axes).reshape(-1, 1)
    basis -= grid.margins() @ (grid.main_effects(information) @ basis)
    return Block.of_variances(grid, Prior(kind, basis, spectra), variances[kept])


def _damping(axes: Sequence[SearchAxis]) -> FloatArray:
    """The factor on each cell's effect that holds it to `MAX_CELL_VARIANCE`.

    Where two rare classes meet, the product of their patterns is huge, and the cell would be free
    to follow a single claim.
    """
    variance = reduce(np.multiply.outer, (axis.patterns**2 @ axis.spectrum for axis in axes))
    return 1 / np.sqrt(np.maximum(variance / constants.MAX_CELL_VARIANCE, 1))


def _without_margins(score: FloatArray, information: FloatArray) -> FloatArray:
    """The score that is left once each axis has had a main effect fitted, by a few sweeps.

    A shrunk main effect leaves some of itself in the residuals. Where columns are correlated, an
    interaction would find it again.
    """
    shares = [information / (_margin(information, k) + 1e-300) for k in range(score.ndim)]
    for k in 3 * list(range(score.ndim)):
        score = score - shares[k] * _margin(score, k)
    return score


def _margin(table: FloatArray, k: int) -> FloatArray:
    return table.sum(axis=tuple(j for j in range(table.ndim) if j != k), keepdims=True)
