"""Learning every term's strength from one quadratic approximation, without a pass over the rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skcollapse.autotariff import features
from skcollapse.autotariff.posterior import JointPosterior, Projected, Quadratic
from skcollapse.autotariff.priors import Prior
from skcollapse.autotariff.terms import Grid
from skcollapse.utils import FloatArray

#: The most steps towards the likeliest strengths at a time, and the gain at which they stop.
MAX_UPDATES = 6
ENOUGH_GAIN = 0.05

#: Evidence is twice the log of a Bayes factor. A term needs the second of these to stay, in a book
#: that has as many columns below the first as above the third.
NO_EVIDENCE = 0.2
EVEN_ODDS_EVIDENCE = 3.5
CLEAR_EVIDENCE = 6.0

#: A term with fewer degrees of freedom than this has all but vanished.
VANISHED = 0.03

#: From this strength a true effect grows back in a few steps.
MIN_STRENGTH = 1e-8


@dataclass(eq=False)
class Block:
    """One term while it is estimated.

    Attributes
    ----------
    grid : Grid
    prior : Prior
        Of a wide term, only the strength counts.
    effect : ndarray
        The present estimate.
    is_required : bool
        Whether the term stays however weak it is.
    is_learnt : bool
        Whether its strength is learnt, rather than given.
    may_break : bool
        Whether it may gain steps and spikes.
    min_evidence : float
        What it needs to stay.
    """

    grid: Grid
    prior: Prior
    effect: FloatArray
    is_required: bool = False
    is_learnt: bool = True
    may_break: bool = False
    min_evidence: float = EVEN_ODDS_EVIDENCE

    @classmethod
    def new(cls, grid: Grid, prior: Prior, **options: bool) -> Self:
        """A block that has no effect yet."""
        return cls(grid, prior, np.zeros(grid.size), **options)

    @property
    def is_dropped(self) -> bool:
        """Whether the data have not supported it."""
        return not self.prior.strengths.any()

    def drop(self) -> None:
        """Take away all its variance."""
        self.prior = replace(self.prior, strengths=0 * self.prior.strengths)


class StrengthSearch:
    """Changes the priors of some blocks, and keeps the `posterior` that goes with them."""

    def __init__(self, quadratic: Quadratic, blocks: Sequence[Block], wide: Block | None) -> None:
        self.quadratic = quadratic
        self.blocks = blocks
        self.wide = wide
        self._project()

    def learn(self) -> None:
        """Move the strengths towards those of the highest marginal likelihood."""
        for _ in range(MAX_UPDATES):
            before = self.posterior
            for block, prior in zip(self.blocks, before.supported_priors(), strict=True):
                _adopt(block, prior.strengths)
            if self.wide is not None:
                _adopt(self.wide, np.array([before.supported_wide_strength()]))
            self._solve()
            if abs(self.posterior.log_marginal - before.log_marginal) < ENOUGH_GAIN:
                break

    def try_features(self, scatter: Mapping[Block, FloatArray]) -> None:
        """Add the steps and spikes that the residuals suggest, and keep those that hold up.

        `scatter` has the blocks that may gain some, with their sums of squared scores by cell.
        """
        n_added = 0
        for term, block in enumerate(self.blocks):
            if block in scatter and not block.is_dropped:
                residual = *self.posterior.residual(term), scatter[block]
                shapes, strengths = features.propose_features(block.grid.axes[0], *residual)
                if len(strengths):
                    block.prior = block.prior.with_features(shapes, strengths)
                    n_added += len(strengths)
        if n_added:
            self._project()
            self.learn()
        self._drop_weak_features()

    def try_roughness(self) -> None:
        """Let each level of a curve depart from it, where the residuals scatter too much."""
        n_added = 0
        for term, block in enumerate(self.blocks):
            prior = block.prior
            is_curve = block.may_break and block.grid.axes[0].n_ordered > 0
            if is_curve and not (prior.is_rough or block.is_dropped):
                score, information = self.posterior.residual(term)
                ones = np.ones(len(score))
                evidence, strength = features.independent_evidence(
                    score, information.diagonal(), ones
                )
                if evidence >= features.ROUGHNESS_EVIDENCE:
                    block.prior = prior.with_roughness(strength)
                    n_added += 1
        if n_added:
            self._project()
            self.learn()

    def drop_vanished_terms(self) -> None:
        """Drop the terms that no longer have any effect, which makes later steps cheaper."""
        for term, block in enumerate(self.blocks):
            if not block.is_required and self.posterior.degrees_of_freedom(term) < VANISHED:
                block.drop()
        self._solve()

    def set_required_evidence(self, n_columns: int) -> None:
        """Ask more of each of `n_columns` terms, the more of them look like noise.

        The counts of those with no evidence and with clear evidence estimate the prior odds.
        """
        evidence = self._evidence()
        values = np.array(list(evidence.values()))
        n_clear = np.count_nonzero(values >= CLEAR_EVIDENCE)
        n_noise = n_columns - np.count_nonzero(values >= NO_EVIDENCE)
        required = max(EVEN_ODDS_EVIDENCE + 2 * np.log((n_noise + 1) / (n_clear + 1)), NO_EVIDENCE)
        for block in evidence:
            block.min_evidence = required

    def drop_weak_terms(self) -> None:
        """Drop one at a time, since of two correlated terms each looks weak beside the other."""
        while True:
            spare = {block: value - block.min_evidence for block, value in self._evidence().items()}
            if min(spare.values(), default=0) >= 0:
                return
            min(spare, key=lambda block: round(spare[block], 7)).drop()
            self._solve()

    def cautious_posterior(self) -> JointPosterior:
        """The posterior from which intervals come. No component of a kept term has vanished in it.

        The likeliest strength is often zero where the data could not tell it from one that gives
        about one degree of freedom. Taken at its word, it would make the intervals too narrow.
        """
        information = self._projected.gram.diagonal()
        priors = []
        for prior, own in zip(self.posterior.priors, self._projected.coefficients, strict=True):
            least = 1 / np.maximum(prior.spectra @ information[own], 1.0)
            strengths = np.maximum(prior.strengths, least) * (prior.strengths > 0)
            priors.append(replace(prior, strengths=strengths))
        return JointPosterior(self._projected, priors, self.posterior.wide_strength)

    def _evidence(self) -> dict[Block, float]:
        """Twice the log Bayes factor of each term that may be dropped."""
        evidence = {
            block: self.posterior.evidence(term)
            for term, block in enumerate(self.blocks)
            if not (block.is_required or block.is_dropped)
        }
        if self.wide is not None and not (self.wide.is_required or self.wide.is_dropped):
            without = JointPosterior(self._projected, self.posterior.priors, 0.0)
            evidence[self.wide] = self.posterior.log_marginal - without.log_marginal
        return evidence

    def _drop_weak_features(self) -> None:
        """Each term loses its weakest in turn, since two steps may stand in for each other."""
        while True:
            n_dropped = 0
            for term, block in enumerate(self.blocks):
                prior = block.prior
                if not prior.n_features:
                    continue
                evidence = self.posterior.feature_evidence(term)
                evidence[prior.strengths[-prior.n_features :] == 0] = np.inf
                if evidence.min() < features.required_evidence(block.grid.axes[0]):
                    strengths = prior.strengths.copy()
                    strengths[evidence.round(7).argmin() - prior.n_features] = 0
                    block.prior = replace(prior, strengths=strengths)
                    n_dropped += 1
            if not n_dropped:
                return
            self._solve()

    def _project(self) -> None:
        for block in self.blocks:
            block.prior = block.prior.without_dropped_features()
        self._projected = Projected(self.quadratic, [block.prior for block in self.blocks])
        self._solve()

    def _solve(self) -> None:
        wide_strength = 0.0 if self.wide is None else float(self.wide.prior.strengths[0])
        priors = [block.prior for block in self.blocks]
        self.posterior = JointPosterior(self._projected, priors, wide_strength)


def _adopt(block: Block, strengths: FloatArray) -> None:
    """Give a block new strengths, within their bounds. What was dropped stays so."""
    if not block.is_learnt:
        return
    prior = block.prior
    n_own = len(strengths) - prior.n_features
    most = np.where(np.arange(len(strengths)) < n_own, prior.max_strength, features.MAX_STRENGTH)
    block.prior = replace(
        prior, strengths=strengths.clip(MIN_STRENGTH, most) * (prior.strengths > 0)
    )
