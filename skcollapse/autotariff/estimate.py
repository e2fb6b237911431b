"""Estimating every term with a strength of its own: Newton steps, one pass over the rows each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skcollapse.autotariff import passes
from skcollapse.autotariff.features import scatter_by_cell
from skcollapse.autotariff.passes import Noise, Predictor
from skcollapse.autotariff.posterior import Quadratic
from skcollapse.autotariff.priors import FLAT, Prior
from skcollapse.autotariff.side_terms import SideTerm
from skcollapse.autotariff.strengths import Block, StrengthSearch
from skcollapse.autotariff.terms import INTERCEPT, Grid, Term
from skcollapse.engines import Rows
from skcollapse.utils import FloatArray, warn

MAX_STEPS = 40

#: No cell's effect moves further in one step, since the quadratic holds only nearby.
MAX_MOVE = 2.0

#: The fit has settled once a step moves the linear predictor by less than this, as a root mean
#: square. Newton's next step would be about its square.
SETTLED = 0.02

#: With fewer rows than this, none is called odd.
MIN_CAPPED_ROWS = 100

#: Even a perfect fit leaves the overall level this variance, which keeps the solves accurate.
LEAST_VARIANCE = 1e-10


@dataclass(frozen=True, eq=False)
class Estimate:
    """One term's posterior. A cell's error is ``loadings @ shared + sqrt(variance) * own``.

    The standard normals `shared` are the same in all terms of a response, so that the variance of
    any sum of effects follows. A term has no loadings on those past its last column.
    """

    grid: Grid
    effect: FloatArray
    loadings: FloatArray
    variance: FloatArray
    degrees_of_freedom: float


class JointModel:
    """The unbanded model of one response.

    Parameters
    ----------
    rows : Rows
    known : sequence of Term
        Terms that are not estimated: the prior tariff, from which the others then depart.
    smoothing : float
        Multiplies the dispersion.
    n_labels : int
        The most levels of any nominal column.
    """

    def __init__(self, rows: Rows, known: Sequence[Term], smoothing: float, n_labels: int) -> None:
        self.rows = rows
        self.known = list(known)
        self.smoothing = smoothing
        self.n_labels = n_labels
        self.side_terms: list[SideTerm] = []
        intercept = Block(INTERCEPT, Prior.independent(1, FLAT), np.zeros(1), True, False)
        self.blocks = [intercept]
        self._level = _flat_level(rows, self.known)
        self._cap = math.inf
        self._degrees_of_freedom = 1.0
        self._side_degrees: dict[SideTerm, float] = {}
        self._read_noise(rows.sum(passes.noise, self.predictor))

    @property
    def predictor(self) -> Predictor:
        """The present fit."""
        fitted: list[Block | SideTerm] = [*self.blocks, *self.side_terms]
        terms = [Term(term.grid, term.effect) for term in fitted]
        return Predictor([Term(INTERCEPT, np.array([self._level])), *self.known, *terms], self._cap)

    @property
    def information(self) -> float:
        """The whole book's information on its level, over the dispersion."""
        return float(self._search.quadratic.hessian[0, 0])

    def fit(self, *, explore: bool, drop: bool = True) -> None:
        """Step until the fit settles. With `explore`, curves may gain steps and spikes."""
        n_explorations = 2 if explore else 0
        n_optional = sum(not block.is_required for block in self.blocks)
        for step in range(MAX_STEPS):
            dispersion = self.dispersion
            search = self._approximate()
            search.learn()
            # The first approximation is too rough to judge shapes by.
            if n_explorations and step > 0:
                search.try_features(self._scatter())
                search.try_roughness()
                n_explorations -= 1
                if not n_explorations:
                    search.set_required_evidence(n_optional)
            if drop and not n_explorations:
                search.drop_weak_terms()
            elif drop and step > 0:
                search.drop_vanished_terms()
            move = self._step(search)
            move = math.hypot(move, self._update_side_terms())
            steady = abs(math.log(self.dispersion / dispersion)) < 0.1
            if move < SETTLED and steady and not n_explorations:
                return
        warn(
            "The tariff's estimate did not settle. Check y and the offset for extreme values, or "
            "raise smoothing.",
            ConvergenceWarning,
        )

    def estimates(self, without: Sequence[Term] = ()) -> list[Estimate]:
        """The posterior of every term, the intercept first. The known ones have no error."""
        search = self._search
        posterior = search.posterior
        cautious = search.cautious_posterior()
        found = []
        for term, block in enumerate(search.blocks):
            if not block.is_dropped:
                errors = cautious.loadings(term), np.zeros(block.grid.size)
                size = posterior.degrees_of_freedom(term)
                found.append(Estimate(block.grid, block.effect, *errors, size))
        if (wide := search.wide) is not None and not wide.is_dropped:
            errors = cautious.wide_loadings, cautious.wide_variance
            found.append(
                Estimate(wide.grid, wide.effect, *errors, posterior.wide_degrees_of_freedom)
            )
        for side in self.side_terms:
            loadings, variance = side.errors()
            n_taken = max(estimate.loadings.shape[1] for estimate in found)
            loadings = np.pad(loadings, [(0, 0), (n_taken, 0)])
            found.append(
                Estimate(side.grid, side.effect, loadings, variance, self._side_degrees[side])
            )
        for known in (term for term in self.known if term not in without):
            errors = np.zeros((known.grid.size, 0)), np.zeros(known.grid.size)
            found.append(Estimate(known.grid, known.effect, *errors, 0.0))
        return found

    def _update_side_terms(self) -> float:
        """Fit each side term to what all other terms leave, and return the size of the move."""
        squares = 0.0
        for term in self.side_terms:
            (sums,) = self.rows.sum(passes.cell_sums, self.predictor, [term.grid])
            before = term.effect
            term.update(sums, self.rows.family, self.dispersion)
            squares += np.average((term.effect - before) ** 2, weights=sums.information)
            self._side_degrees[term] = float(sums.information @ term.variance / self.dispersion)
        return math.sqrt(squares)

    def _scatter(self) -> dict[Block, FloatArray]:
        blocks = [block for block in self.blocks if block.may_break]
        sums = scatter_by_cell(self.rows, self.predictor, [block.grid for block in blocks])
        return {b: own / self.dispersion**2 for b, own in zip(blocks, sums, strict=True)}

    def _approximate(self) -> StrengthSearch:
        """One pass, for the quadratic around the present fit."""
        wide = next((block for block in self.blocks if block.prior.is_wide), None)
        narrow = [block for block in self.blocks if block is not wide]
        blocks = narrow if wide is None else [*narrow, wide]
        grids = [block.grid for block in blocks]
        sums, noise = self.rows.sum(passes.newton_sums, self.predictor, grids)
        self._read_noise(noise)
        effects = np.concatenate([block.effect for block in blocks])
        n_wide = 0 if wide is None else wide.grid.size
        quadratic = Quadratic.from_sums(sums, effects, n_wide, self.dispersion)
        return StrengthSearch(quadratic, narrow, wide)

    def _step(self, search: StrengthSearch) -> float:
        """Move to the posterior mean, and return the size of the move."""
        posterior = search.posterior
        quadratic = search.quadratic
        moves = {b: posterior.effect(term) - b.effect for term, b in enumerate(search.blocks)}
        narrow = np.concatenate(list(moves.values()))
        squares = narrow @ quadratic.hessian @ narrow
        self._degrees_of_freedom = sum(map(posterior.degrees_of_freedom, range(len(moves))))
        if search.wide is not None:
            moves[search.wide] = wide = posterior.wide_effect - search.wide.effect
            squares += wide @ (2 * quadratic.coupling @ narrow + quadratic.wide_information * wide)
            self._degrees_of_freedom += posterior.wide_degrees_of_freedom
        largest = max(np.abs(move).max() for move in moves.values())
        is_exact = self.rows.family.link_name == "identity"
        length = 1.0 if is_exact or largest <= MAX_MOVE else MAX_MOVE / largest
        for block, move in moves.items():
            block.effect = block.effect + length * move
        self.blocks = [block for block in self.blocks if not block.is_dropped]
        self._search = search
        return math.inf if length < 1 else math.sqrt(max(squares, 0) / self.information)

    def _read_noise(self, noise: Noise) -> None:
        """Set the cap on scores, and the dispersion: a sum's variance over its information.

        That is Pearson's estimate with each row weighted by its information. A claim on a tiny
        exposure then counts for little, and the scatter of large rows, which decide the fit, for
        much: where variance grows faster than exposure, the fit is more cautious.
        """
        n_effective = noise.information**2 / noise.information_squares
        n_fitted = self._degrees_of_freedom + sum(self._side_degrees.values())
        residual_share = max(1 - n_fitted / n_effective, 0.25)
        estimate = noise.score_squares / noise.information / residual_share
        # With about one row a level the noise cannot be estimated, but that of counts is known.
        if not self.rows.family.has_dispersion and noise.n_rows < 2 * self.n_labels:
            estimate = min(estimate, 1.0)
        dispersion = max(estimate, LEAST_VARIANCE * noise.information)
        self.dispersion = self.smoothing * dispersion
        if noise.n_rows >= MIN_CAPPED_ROWS and len(noise.largest_scores.values) == passes.CAP_RANK:
            least = math.sqrt(LEAST_VARIANCE) * noise.information
            self._cap = passes.CAP_RATIO * max(noise.largest_scores.values[0], least)


def _flat_level(rows: Rows, known: Sequence[Term]) -> float:
    """About the intercept that balances the `known` terms."""
    totals = rows.sum(passes.totals, Predictor(known))
    level = rows.family.link(totals.weighted_y / totals.weight)
    return float(level - totals.weighted_eta / totals.weight)
