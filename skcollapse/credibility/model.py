"""The unbanded model of one response: Newton steps, between which the variances are learnt."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skcollapse.core import Noise, Scatter, constants
from skcollapse.credibility import passes
from skcollapse.credibility.averaging import Average, Evidence, SizePrior
from skcollapse.credibility.balance import level_for_total
from skcollapse.credibility.blocks import Block, Candidate, judge
from skcollapse.credibility.joint import JointTerms
from skcollapse.credibility.passes import Predictor
from skcollapse.credibility.priors import CHANGE, COLUMN, Kind, Prior
from skcollapse.credibility.side_terms import MapTerm, SideTerms
from skcollapse.credibility.tables import Estimate
from skcollapse.credibility.terms import INTERCEPT, Grid, Names, Term
from skcollapse.engines import Rows
from skcollapse.utils import FloatArray, warn

MAX_STEPS = 40

#: The most updates of the variances within one step.
MAX_UPDATES = 4

#: The fit has settled once a step moves it by less than this share of its own error.
SETTLED = 0.2

#: A further term with more coefficients than this must gain more, in proportion.
USUAL_COEFFICIENTS = 16

#: The size of an effect that is hardly shrunk at all.
FLAT = 5.0


class JointModel:
    """The terms of one response, and its noise.

    Parameters
    ----------
    rows : Rows
    known : sequence of Term
        Terms that are not estimated: the prior tariff, from which the others then depart.
    smoothing : float
        Multiplies the noise.
    are_prices : bool
        As in `Noise`.
    """

    def __init__(
        self, rows: Rows, known: Sequence[Term], smoothing: float, are_prices: bool = False
    ) -> None:
        self.rows = rows
        totals = rows.sum(passes.totals, Predictor(known))
        self.known = [Term(INTERCEPT, np.array([_flat_level(rows, known, totals)])), *known]
        self.smoothing = smoothing
        intercept = Prior.single(COLUMN, np.ones(1))
        self.joint = JointTerms(Block.new(INTERCEPT, intercept, FLAT, is_learnt=False))
        self.side = SideTerms()
        self.map: MapTerm | None = None
        self.left_out: dict[Names, Average] = {}  # the posterior of a column when last tried
        self.size_priors: dict[Kind, SizePrior] = {}
        self.noise = Noise(are_prices=are_prices)
        # From the gamma's power on, nil claims would else pull a price towards zero without end.
        has_no_zero = rows.family.link_name == "log" and rows.family.power >= 2
        self._least_mean = has_no_zero * constants.LEAST_MEAN * totals.weighted_y / totals.weight
        are_rare_counts = not totals.n_fractional and totals.raw_weighted_y < totals.n_rows
        self._start_noise(are_counted=are_rare_counts and not rows.family.has_dispersion)

    @property
    def blocks(self) -> list[Block]:
        """All terms but the map."""
        return [*self.joint.blocks, *self.side.blocks]

    @property
    def predictor(self) -> Predictor:
        """The present fit."""
        effects: dict[Grid, FloatArray] = {}
        for term in self._terms(self.blocks):
            effects[term.grid] = effects.get(term.grid, 0) + term.effect
        terms = [*self.known, *map(Term, effects, effects.values())]
        return Predictor(terms, self.noise, self._least_mean)

    @property
    def degrees_of_freedom(self) -> float:
        """The effective number of parameters."""
        of_map = self.map.degrees_of_freedom if self.map else 0.0
        return self.joint.degrees_of_freedom + self.side.degrees_of_freedom + of_map

    def least_gain(self, block: Block) -> float:
        """The deviance that a term must be expected to save, for it to be worth estimating."""
        n_dense = 0 if block.prior.basis is None else block.prior.n_coefficients
        work = 1 if block.prior.kind in (COLUMN, CHANGE) else max(n_dense / USUAL_COEFFICIENTS, 1)
        return constants.LEAST_GAIN * self.degrees_of_freedom * work

    @property
    def side_names(self) -> set[Names]:
        """The columns of the terms outside the joint posterior."""
        return {term.grid.names for term in self._terms(self.side.blocks)}

    @property
    def probabilities(self) -> dict[Names, float]:
        """For each column, and each set in the model, the probability that a term of it matters."""
        none = {self.map.grid.names: 1 - self.map.probability} if self.map else {}
        for block in self.blocks:
            own = 1.0 if block.average is None else block.average.probability
            none[block.grid.names] = none.get(block.grid.names, 1.0) * (1 - own)
        found = {names: average.probability for names, average in self.left_out.items()}
        return found | {names: 1 - probability for names, probability in none.items()}

    @property
    def variance_left_out(self) -> float:
        """What the columns outside the model are expected to add to a row's squared error."""
        absent = self.left_out.keys() - {block.grid.names for block in self.blocks}
        return sum(self.left_out[names].loss for names in sorted(absent)) / self.information

    def scores(
        self, grids: Sequence[Grid], is_observed: bool = True
    ) -> list[tuple[FloatArray, FloatArray]]:
        """One pass, for the score and information of the cells of each of `grids`."""
        if not grids:
            return []
        score, information, _ = self.rows.sum(passes.score_sums, self.predictor, grids)
        if not is_observed:
            information = information - passes.curving(self.rows.family) * score
        ends = np.cumsum([grid.size for grid in grids[:-1]], dtype=int)
        parts = (np.split(values / self.smoothing, ends) for values in (score, information))
        return list(zip(*parts, strict=True))

    def add(self, block: Block) -> None:
        """Take a term into the joint posterior if that has room, and else beside it."""
        (self.joint if self.joint.has_room(block) else self.side).add(block)

    def admit(
        self,
        kind: Kind,
        candidates: Sequence[Candidate],
        most: int,
        rivals: Sequence[FloatArray] = (),
    ) -> list[Average]:
        """Add the `most` promising candidates of a `kind`. Returns the posterior of each.

        The others, and the `rivals` that are known only by their log Bayes factors, still tell
        how often such terms matter.
        """
        self.size_priors[kind] = SizePrior(kind, rivals)
        if not candidates:
            return []
        members = [b.evidence.by_size for b in self.blocks if b.evidence and b.prior.kind == kind]
        by_size = np.array([candidate.evidence.by_size for candidate in candidates])
        posteriors = SizePrior(kind, [*members, *rivals]).posteriors(by_size)
        averages = [c.evidence.average(p) for c, p in zip(candidates, posteriors, strict=True)]
        gains = np.array([average.gain for average in averages])
        # Rounding makes the choice between two equal candidates the same on every machine.
        best = np.argsort(-np.log(gains + 1e-300).round(6), kind="stable")[:most]
        admitted = []
        for k in best[gains[best] > constants.LEAST_GAIN * self.degrees_of_freedom]:
            block = candidates[k].make(averages[k].variances)
            block.evidence = candidates[k].evidence
            if gains[k] > self.least_gain(block):
                self.add(block)
                admitted.append(k)
        self.size_priors[kind] = SizePrior(kind, [*np.delete(by_size, admitted, 0), *rivals])
        return averages

    def retire(self) -> None:
        """Take out the terms that have been shrunk to next to nothing, to speed up later steps."""
        weak = [block for block in self.blocks if block.worth < self.least_gain(block) / 2]
        self.joint.remove(weak)
        self.side.remove(weak)

    def settle(self, tolerance: float = SETTLED) -> None:
        """Step until the fit and its noise hardly move."""
        for _ in range(MAX_STEPS):
            before = self.information
            move = self._step_joint() + self._step_side()
            is_steady = abs(math.log(self.information / before)) < tolerance / 2
            if move < tolerance**2 * self.degrees_of_freedom and is_steady:
                return
        warn(
            "The tariff's estimate did not settle. Check y and the offset for extreme values, or "
            "raise smoothing.",
            ConvergenceWarning,
        )

    def estimates(self, without: Sequence[Term] = ()) -> list[Estimate]:
        """The posterior of every term. The known ones have no error."""
        found = [*self.joint.estimates(), *self.side.estimates()]
        if self.map is not None:
            found.append(self.map.estimate())
        for known in (term for term in self.known if term not in without):
            errors = np.zeros((known.grid.size, 0)), np.zeros(known.grid.size)
            found.append(Estimate(known.grid, known.effect, *errors, 0.0))
        return found

    def _terms(self, blocks: Sequence[Block]) -> list[Term]:
        """The present effects of some `blocks`, and of the map."""
        terms = [Term(block.grid, block.effect) for block in blocks]
        return [*terms, Term(self.map.grid, self.map.effect)] if self.map else terms

    def _step_joint(self) -> float:
        """One Newton step of the joint terms. Returns its square, in units of deviance."""
        joint = self.joint
        predictor = self.predictor
        score, information, scatter = self.rows.sum(passes.score_sums, predictor, joint.grids)
        factor = self._update_noise(scatter) / self.smoothing
        joint.approximate(self.rows, predictor, score, information, factor)
        for _ in range(MAX_UPDATES):
            self._learn(joint.weigh_evidence())
            if joint.solve() < SETTLED**2 * joint.degrees_of_freedom:
                break
        return joint.step(is_exact=self.rows.family.link_name == "identity")

    def _step_side(self) -> float:
        """The same for the map and the side terms, each given all others."""
        move = 0.0
        if self.map is not None:
            move += self.map.update(
                *self.scores([self.map.grid], is_observed=False)[0], self.rows.family
            )
        if self.side.blocks:
            self._learn(self.side.weigh_evidence(self.scores(self.side.grids)))
            move += self.side.step(self._curvature)
        return move

    def _curvature(self, move: Sequence[Term]) -> float:
        return self.rows.sum(passes.curvature, self.predictor, Predictor(move)) / self.smoothing

    def _learn(self, evidence: dict[Block, Evidence]) -> None:
        """Average the blocks that have new `evidence` over their sizes."""
        for block, own in evidence.items():
            block.evidence = own
        posteriors = judge(self.blocks, self.size_priors)
        for block, own in evidence.items():
            block.adopt(own.average(posteriors[block]))

    def _update_noise(self, scatter: Scatter) -> float:
        """Estimate the noise again. Returns the factor by which that changes the information."""
        before = self.noise.information_of(scatter)
        self.noise = self.noise.updated(scatter, self.rows.family, self.degrees_of_freedom)
        after = self.noise.information_of(scatter)
        self.information = after / self.smoothing
        return after / before

    def _start_noise(self, are_counted: bool) -> None:
        """The noise around a flat rate, but without what the terms may yet explain."""
        for step in range(3):
            scatter = self.rows.sum(passes.score_sums, self.predictor, [INTERCEPT]).scatter
            if step:
                self._update_noise(scatter)
            else:
                first = Noise.of_scatter(scatter).dispersion
                self.noise = replace(self.noise, dispersion=first, are_counted=are_counted)


def _flat_level(rows: Rows, known: Sequence[Term], totals: passes.Totals) -> float:
    """The intercept that balances the `known` terms."""
    level = rows.family.link(totals.weighted_y / totals.weight)
    start = float(level - totals.weighted_eta / totals.weight)
    return level_for_total(rows, known, start, totals.raw_weighted_y)
