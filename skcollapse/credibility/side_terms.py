"""Terms for which the joint posterior has no room. They are fitted in turn with it, by backfitting
(Hastie and Tibshirani 1990), and their work grows only linearly with their number.
"""

from collections.abc import Callable, Collection, Sequence

import numpy as np
from scipy import special

from skcollapse.core import Family, get_family
from skcollapse.credibility.averaging import Evidence
from skcollapse.credibility.blocks import Block
from skcollapse.credibility.tables import Estimate
from skcollapse.credibility.terms import Grid, Term, mean_by
from skcollapse.spatial import AreaSums, LatentModel, SpatialPosterior, build_model, fit_posterior
from skcollapse.utils import FloatArray, IntArray

#: Areas share their errors within this many equal steps of their effect.
N_SLICES = 24


class SideTerms:
    """Blocks that take all others as an offset, and their coefficients as uncorrelated."""

    def __init__(self) -> None:
        self.blocks: list[Block] = []
        self._evidence: dict[Block, Evidence] = {}

    @property
    def grids(self) -> list[Grid]:
        """Each block's grid."""
        return [block.grid for block in self.blocks]

    @property
    def degrees_of_freedom(self) -> float:
        """The sum of the coefficients' credibilities."""
        return sum(map(self._degrees_of_freedom, self._evidence))

    def add(self, block: Block) -> None:
        """Take one more block."""
        self.blocks.append(block)

    def remove(self, blocks: Collection[Block]) -> None:
        """Give up any of `blocks` that it has."""
        self.blocks = [block for block in self.blocks if block not in blocks]
        self._evidence = {block: self._evidence[block] for block in self.blocks}

    def weigh_evidence(
        self, sums: Sequence[tuple[FloatArray, FloatArray]]
    ) -> dict[Block, Evidence]:
        """The evidence on each block to be learnt, from the score and information of its cells."""
        for block, cells in zip(self.blocks, sums, strict=True):
            score, information = block.prior.project(*cells)
            at_zero = score + information * block.coefficients
            self._evidence[block] = Evidence.of_uncorrelated(
                at_zero, information, block.prior.spectra
            )
        return {block: own for block, own in self._evidence.items() if block.is_learnt}

    def step(self, curvature: Callable[[Sequence[Term]], float]) -> float:
        """Move all blocks at once towards their posterior means. Returns the square of the move.

        Correlated blocks would each take the same effect, so the step is cut to the length that
        the `curvature` of the loss along it allows.
        """
        moves = {}
        apart = penalty = 0.0
        for block, evidence in self._evidence.items():
            # A level with one large claim would overshoot, so none moves by more than 1.
            move = (self._errors(block) * evidence.score - block.coefficients).clip(-1, 1)
            moves[block] = move
            apart += evidence.information @ move**2
            penalty += move**2 @ (1 / block.variances)
        together = curvature([Term(b.grid, b.prior.effect(move)) for b, move in moves.items()])
        length = min((apart + penalty) / (together + penalty + 1e-300), 1)
        for block, move in moves.items():
            block.coefficients = block.coefficients + length * move
        return length * apart

    def estimates(self) -> list[Estimate]:
        """Each block's posterior, given all other terms."""
        found = []
        for block in self.blocks:
            errors = self._errors(block) + block.doubt**2
            if block.prior.basis is None:
                parts = np.zeros((block.grid.size, 0)), errors
            else:
                parts = block.prior.basis * np.sqrt(errors), np.zeros(block.grid.size)
            found.append(
                Estimate(block.grid, block.effect, *parts, self._degrees_of_freedom(block))
            )
        return found

    def _errors(self, block: Block) -> FloatArray:
        return block.variances / (1 + block.variances * self._evidence[block].information)

    def _degrees_of_freedom(self, block: Block) -> float:
        return float(self._errors(block) @ self._evidence[block].information)


class MapTerm:
    """Areas, smoothed over their map by BYM2 (Riebler and others 2016) as in `SpatialZoner`.

    The smoothed effects are multiplied by the probability, from even odds, that the map matters.
    """

    def __init__(self, grid: Grid, edges: IntArray) -> None:
        self.grid = grid
        self.edges = edges
        self.effect = np.zeros(grid.size)
        self.degrees_of_freedom = 0.0
        self.probability = 0.0
        self._model: LatentModel | None = None
        self._posterior: SpatialPosterior | None = None

    def update(self, score: FloatArray, information: FloatArray, family: Family) -> float:
        """Fit the effects again, from the areas' sums. Returns the square of the move."""
        sums = self._without_own_effect(score, information, family)
        if self._model is None:
            self._model = build_model("bym2", sums, edges=self.edges)
        posterior = fit_posterior(self._model, sums, integrate=False, start=self._posterior)
        marginals = posterior.marginals
        self._posterior = posterior
        self._information = information
        self._variance = marginals.moments(marginals.grid.points)[1]
        effect = posterior.effect - np.average(posterior.effect, weights=information)
        # Twice the log Bayes factor is at most z'effect less the degrees of freedom.
        n_free = information @ self._variance
        z = score + information * self.effect
        self.probability = float(special.expit((z @ effect - n_free) / 2))
        self.degrees_of_freedom = self.probability * float(n_free)
        move = self.probability * effect - self.effect
        self.effect = self.effect + move
        return float(information @ move**2)

    def estimate(self) -> Estimate:
        """Neighbours' errors go together, so a zone's mean is less sure than its areas suggest.

        Zones are close to unions of slices of the areas by effect. With M the slices' means, C the
        posterior covariance and D its diagonal, the shared errors have the covariance M (C - D) M'.
        """
        assert self._posterior is not None
        step = (self.effect - self.effect.min()) / (np.ptp(self.effect) + 1e-9) * N_SLICES
        slices = np.unique(step.astype(np.intp), return_inverse=True)[1]
        means = mean_by(slices, self._information).toarray()
        excess = self._posterior.covariance_of(means) - np.diag(means**2 @ self._variance)
        variances, directions = np.linalg.eigh(excess)
        loadings = (directions * np.sqrt(variances.clip(0)))[slices]
        variance = np.maximum(self._variance - (loadings**2).sum(axis=1), 0)
        return Estimate(self.grid, self.effect, loadings, variance, self.degrees_of_freedom)

    def _without_own_effect(
        self, score: FloatArray, weight: FloatArray, family: Family
    ) -> AreaSums:
        """Under a log link, information and information plus score are expected and observed."""
        if family.link_name != "log":
            return AreaSums(get_family("normal"), weight, score + weight * self.effect, 1.0)
        observed = np.where(weight + score > 1e-9 * weight, weight + score, 0)
        return AreaSums(family, *family.absorb_offset(weight, observed, -self.effect), 1.0)
