"""Finding interactions: pairs and larger sets of columns are scored on the residuals.

An interaction's prior is the product of its axes' priors: each coefficient multiplies a pattern of
every axis. A tree grown on the residuals would miss most interactions, since the main effects
leave its first split no signal.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations

import numpy as np

from skcollapse.autotariff import passes
from skcollapse.autotariff.estimate import JointModel
from skcollapse.autotariff.features import independent_evidence
from skcollapse.autotariff.passes import Predictor
from skcollapse.autotariff.priors import Prior
from skcollapse.autotariff.search_axes import MAX_BANDS, SearchAxis
from skcollapse.autotariff.strengths import Block
from skcollapse.autotariff.terms import Grid, Names
from skcollapse.engines import Partition
from skcollapse.utils import FloatArray

MAX_ORDER = max(MAX_BANDS)

#: An interaction keeps this many coefficients, those of the largest prior variance.
MAX_COEFFICIENTS = 60

#: No cell's prior variance exceeds this, so that one odd row cannot set a thin cell's price.
MAX_CELL_VARIANCE = 1.0

#: The most combinations of levels in an interaction. A tariff's file holds 40 times as many.
MAX_SIZE = 500_000

#: Larger sets are formed from this many columns: those that interact, and the nearest to doing so.
MAX_LEADING_COLUMNS = 8

#: The evidence needed beyond making up for the number of candidates: odds of over 30 to 1.
MARGIN = 7.0

#: It must also be worth this many times the price of its smallest grid, or be estimated in vain.
GRID_WORTH = 2.25

#: The score on the residuals is rough, so a candidate is estimated at this share of that evidence.
TRIAL_SHARE = 0.5

#: After this many new terms, all are estimated again and all candidates scored afresh.
PER_ROUND = 8
MAX_ROUNDS = 2


@dataclass(frozen=True, eq=False)
class Candidate:
    """A set of columns, with twice the log Bayes factor for their interaction, and its strength."""

    axes: Sequence[SearchAxis]
    information: FloatArray
    evidence: float
    strength: float

    @classmethod
    def from_residuals(cls, axes: Sequence[SearchAxis], table: FloatArray) -> "Candidate":
        """Score a `table` of information and score, taking the coefficients as uncorrelated."""
        information, score = table.T
        p = information.reshape([axis.axis.size for axis in axes])
        q = _without_margins(score.reshape(p.shape), p)
        for axis in axes:
            p = np.tensordot(p, axis.patterns**2, (0, 0))
            q = np.tensordot(q, axis.patterns, (0, 0))
        spectrum = reduce(np.kron, (axis.spectrum for axis in axes))
        return cls(axes, information, *independent_evidence(q.ravel(), p.ravel(), spectrum))

    def block(self, required_evidence: float) -> Block:
        """The term, which stays in the model only with the `required_evidence`."""
        spectrum = reduce(np.kron, (axis.spectrum for axis in self.axes))
        kept = np.flatnonzero(spectrum >= np.sort(spectrum)[-MAX_COEFFICIENTS:][0] * (1 - 1e-6))
        basis = reduce(np.kron, (axis.patterns for axis in self.axes))[:, kept]
        grid = Grid(tuple(axis.axis for axis in self.axes))
        basis -= grid.margins() @ (grid.main_effects(self.information) @ basis)
        most = MAX_CELL_VARIANCE / (basis**2 @ spectrum[kept]).max()
        prior = Prior(
            basis, spectrum[None, kept], np.array([min(self.strength, most)]), max_strength=most
        )
        return Block(grid, prior, np.zeros(grid.size), min_evidence=required_evidence)


def _without_margins(score: FloatArray, information: FloatArray) -> FloatArray:
    """The score that is left once each axis has had a main effect fitted, by a few sweeps.

    A shrunk main effect leaves some of itself in the residuals. Where columns are correlated, an
    interaction would find it again.
    """
    for k in 3 * list(range(score.ndim)):
        score = score - information * (_margin(score, k) / (_margin(information, k) + 1e-300))
    return score


def _margin(table: FloatArray, k: int) -> FloatArray:
    return table.sum(axis=tuple(j for j in range(table.ndim) if j != k), keepdims=True)


def variance_growth(model: JointModel) -> float:
    """How much noisier the large rows are than the dispersion says; at least 1.

    A large mine or fleet is not many independent small ones, and an interaction can single it out.
    """
    h, hh, ss, ssh = model.rows.sum(_scatter_by_size, model.predictor)
    return max(float(ssh / hh / max(ss / h, 1e-300)), 1.0)


def _scatter_by_size(partition: Partition, predictor: Predictor) -> FloatArray:
    score, information = predictor.scores(partition)
    squares = score**2
    sums = information.sum(), information @ information, squares.sum(), squares @ information
    return np.array(sums)


class InteractionSearch:
    """Adds interactions to a model. None is added on the sets of columns `taken`.

    `axes` has each column's axis, by the number of columns in the interaction.
    """

    def __init__(
        self,
        model: JointModel,
        axes: Mapping[int, Mapping[str, SearchAxis]],
        taken: Iterable[Names],
    ) -> None:
        self.model = model
        self.axes = axes
        self.columns = sorted(c for c in axes[2] if all(len(a[c].spectrum) for a in axes.values()))
        self._taken = set(taken)

    def search(self, price: float) -> None:
        """Add the interactions that have enough evidence, pairs first, given a rate's `price`."""
        if len(self.columns) < 2:
            return
        caution = variance_growth(self.model)
        ranked = self._search_among(list(combinations(self.columns, 2)), caution, price)
        nearest = [column for names in ranked for column in names]
        for order in range(3, min(max(self.axes), len(self.columns)) + 1):
            leading = list(dict.fromkeys([*self._interacting(), *nearest]))[:MAX_LEADING_COLUMNS]
            self._search_among(list(combinations(sorted(leading), order)), caution, price)

    def _search_among(self, sets: list[Names], caution: float, price: float) -> list[Names]:
        """Try the best of some `sets` of one size. Returns those last scored, the best first."""
        ranked: list[Names] = []
        for _ in range(MAX_ROUNDS if sets else 0):
            n_rivals = math.comb(len(self.columns), len(sets[0]))
            required = caution * (2 * math.log(n_rivals) + MARGIN)
            required = max(required, GRID_WORTH * price * 2 ** len(sets[0]))
            found = self._score(sets)
            ranked = sorted(found, key=lambda names: -round(found[names].evidence, 6))
            usable = [names for names in ranked if found[names].evidence > TRIAL_SHARE * required]
            self._add([found[names].block(required) for names in usable[:PER_ROUND]])
            if len(usable) <= PER_ROUND:
                break
        return ranked

    def try_listed(self, listed: Iterable[Names]) -> None:
        """Add those of the user's interactions that the data bear out."""
        usable = sorted(names for names in listed if set(names) <= set(self.columns))
        by_order = (self._score(n for n in usable if len(n) == order) for order in self.axes)
        self._add([candidate.block(MARGIN) for found in by_order for candidate in found.values()])

    def _add(self, blocks: list[Block]) -> None:
        if blocks:
            self._taken.update(block.grid.names for block in blocks)
            self.model.blocks += blocks
            self.model.fit(explore=False)

    def _n_combinations(self, names: Names) -> int:
        """A printed table holds every label of a nominal column, but only the bands of a number."""
        axes = (self.axes[len(names)][name].axis for name in names)
        return math.prod(axis.size if axis.n_ordered else len(axis.classes) for axis in axes)

    def _interacting(self) -> list[str]:
        grids = (block.grid for block in self.model.blocks if len(block.grid.axes) > 1)
        return [name for grid in grids for name in grid.names if name in self.columns]

    def _score(self, sets: Iterable[Names]) -> dict[Names, Candidate]:
        """One pass, for the residuals of some `sets` of one size."""
        sets = [n for n in sets if n not in self._taken and self._n_combinations(n) <= MAX_SIZE]
        if not sets:
            return {}
        model = self.model
        axes = self.axes[len(sets[0])]
        classes = [axes[column].axis for column in self.columns]
        positions = [np.array([self.columns.index(name) for name in names]) for names in sets]
        tables = model.rows.sum(passes.residual_tables, model.predictor, classes, positions)
        return {
            names: Candidate.from_residuals([axes[c] for c in names], table / model.dispersion)
            for names, table in zip(sets, tables, strict=True)
        }
