"""Jumps and roughness: where a smooth curve, or one variance for all levels, does not fit.

A jump is a step between two levels, or a spike at one. It is a further term on the column's grid,
with one coefficient. Its Bayes factor is averaged over the places where it might have been, as in
the single-effect regression of Wang, Sarkar, Carbonetto and Stephens (2020). So it needs strong
evidence, and a step whose place is in doubt is spread over that doubt.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from skcollapse.core import constants
from skcollapse.credibility.averaging import Evidence, log_bayes_factors
from skcollapse.credibility.blocks import Block, Candidate
from skcollapse.credibility.model import JointModel
from skcollapse.credibility.priors import CORNER, JUMP, ROUGHNESS, Prior
from skcollapse.credibility.terms import Axis, Grid
from skcollapse.utils import BoolArray, FloatArray

#: A column has room for this many jumps, each of which is there with the same probability.
N_SLOTS = 8

#: A jump is put forward if the data add this much to its odds, in a column that expects one.
LEAST_ODDS = 0.1

#: Jumps are sought in interactions that save this much deviance, and have at most so many cells.
LEAST_CORNER_WORTH = 30.0
MAX_CORNER_CELLS = 300

#: While jumps are sought, the column's own term may have any of these sizes.
_OWN_SIZES = np.geomspace(0.01, 1.0, 9)


def search_discontinuities(model: JointModel, priors: Mapping[Grid, Prior]) -> None:
    """One pass, to admit the jumps and roughness that the residuals of some columns suggest."""
    rough: list[Candidate] = []
    rivals = []
    for grid, (score, information) in zip(priors, _scores_at_zero(model, priors), strict=True):
        own = [block for block in model.blocks if block.grid is grid]
        if grid.axes[0].n_ordered and all(block.prior.kind != ROUGHNESS for block in own):
            rough.append(_roughness(grid, score, information, own))
        rivals += _add_jumps(model, grid, priors[grid], score, information)
    model.admit(JUMP, [], 0, rivals)
    model.admit(ROUGHNESS, rough, len(rough))


def search_corners(model: JointModel) -> bool:
    """The same for jumps in the strong interactions. Returns whether any was admitted.

    Such a jump is a product of one step or spike on each axis, as of young drivers in fast cars.
    """
    priors = {
        block.grid: block.prior
        for block in model.blocks
        if len(block.grid.axes) > 1 and not block.is_required and block.grid.joined is None
        if block.worth > LEAST_CORNER_WORTH and block.grid.size <= MAX_CORNER_CELLS
    }
    n_blocks = len(model.blocks)
    rivals = []
    for grid, (score, information) in zip(priors, _scores_at_zero(model, priors), strict=True):
        rivals += _add_jumps(model, grid, priors[grid], score, information)
    model.admit(CORNER, [], 0, rivals)
    return len(model.blocks) > n_blocks


def _scores_at_zero(
    model: JointModel, grids: Collection[Grid]
) -> Iterator[tuple[FloatArray, FloatArray]]:
    """The score and information of each grid's cells, were its own terms zero."""
    for grid, (score, information) in zip(grids, model.scores(list(grids)), strict=True):
        effect = sum(block.effect for block in model.blocks if block.grid is grid)
        yield score + information * effect, information


def _add_jumps(
    model: JointModel, grid: Grid, own: Prior, score: FloatArray, information: FloatArray
) -> list[FloatArray]:
    """Add a grid's likely jumps. Returns the log Bayes factors of each slot that is left."""
    others = [block for block in model.blocks if block.grid is grid and block.prior is not own]
    n_free = N_SLOTS - sum(block.prior.kind == JUMP for block in others)
    search = _JumpSearch(grid, own, score, information, others)
    while n_free and (prior := search.next_jump()):
        model.add(Block.new(grid, prior, _usual_jump()))
        n_free -= 1
    return n_free * [search.of_any_other()] if n_free else []


class _JumpSearch:
    """Proposes a column's jumps in turn, each given those before it.

    A curve that has been fitted without a step has bent to follow it, and leaves little of it in
    the residuals. So the `own` term is taken out, and averaged over afresh with each candidate.
    """

    def __init__(
        self,
        grid: Grid,
        own: Prior,
        score: FloatArray,
        information: FloatArray,
        others: Sequence[Block],
    ) -> None:
        self._kind = JUMP if len(grid.axes) == 1 else CORNER
        self._patterns, self._is_step = _patterns(grid, information)
        self._roots = own.basis * np.sqrt(own.spectra)[:, None, :]
        self._score, self._information = _adapted(score, np.diag(information), _root(grid, others))

    def next_jump(self) -> Prior | None:
        """The prior of the likeliest further jump, if that is worth a trial."""
        log_weights, q, p = self._by_hypothesis()
        likeliest = log_weights.argmax()
        self._last = q[likeliest], p[likeliest]
        variance = _usual_jump() ** 2
        logs = (q**2 * variance / (1 + p * variance) - np.log1p(p * variance)) / 2
        logs = special.logsumexp(log_weights[:, None] + logs, axis=0)
        # Rounding makes the choice between two equal places the same on every machine.
        best = int(logs.round(7).argmax())
        doubt = self._doubt(logs, best)
        log_share = math.log(doubt.sum() / len(logs))
        if logs[best] < math.log1p(LEAST_ODDS / math.exp(log_share)):
            return None
        pattern = self._patterns @ doubt / doubt.sum()
        root = _usual_jump() * pattern[:, None]
        self._score, self._information = _adapted(self._score, self._information, root)
        return replace(
            Prior.single(self._kind, pattern), handicap=min(log_share + math.log(N_SLOTS), 0)
        )

    def of_any_other(self) -> FloatArray:
        """By size, the log Bayes factor of a jump beyond those proposed, wherever it may be."""
        q, p = self._last
        logs = log_bayes_factors(q[:, None] ** 2, p[:, None])
        return special.logsumexp(logs, axis=0) - math.log(len(logs))

    def _by_hypothesis(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """For each shape and size of the own term: its log posterior, and with that term free to
        adapt, each candidate's score and information."""
        with_cells = self._information @ self._patterns
        transposed = self._roots.transpose(0, 2, 1)
        values, vectors = np.linalg.eigh(transposed @ self._information @ self._roots)
        rotated = vectors.transpose(0, 2, 1) @ transposed
        own_score = (rotated @ self._score)[:, None, :]
        coupling = rotated @ with_cells
        spread = 1 + _OWN_SIZES[:, None] ** 2 * np.maximum(values, 0)[:, None, :]
        errors = _OWN_SIZES[:, None] ** 2 / spread
        log_weights = (errors * own_score**2 - np.log(spread)).sum(axis=2).ravel() / 2
        q = self._score @ self._patterns - (errors * own_score) @ coupling
        p = (self._patterns * with_cells).sum(axis=0) - errors @ coupling**2
        shape = len(log_weights), -1
        return special.log_softmax(log_weights), q.reshape(shape), p.reshape(shape).clip(0)

    def _doubt(self, logs: FloatArray, best: int) -> FloatArray:
        """The odds of the steps beside the `best` place against it, up to an unlikely one."""
        odds = np.exp(logs - logs[best])
        is_near = (odds > 0.02) & self._is_step
        run = np.cumsum(~is_near)
        return odds * (
            (is_near & is_near[best] & (run == run[best])) | (np.arange(len(odds)) == best)
        )


def _patterns(grid: Grid, information: FloatArray) -> tuple[FloatArray, BoolArray]:
    """A column for each candidate jump, and whether it is a step that may slide to the next."""
    if len(grid.axes) == 1:
        (axis,) = grid.axes
        patterns = np.hstack([np.eye(axis.size), _steps(axis)[:, 1:-1]])
        return patterns, np.arange(patterns.shape[1]) >= axis.size
    patterns = np.ones((1, 1))
    table = information.reshape(grid.shape)
    for k, axis in enumerate(grid.axes):
        own = _steps(axis) if axis.n_ordered > 1 else np.eye(axis.size)
        share = np.moveaxis(table, k, 0).reshape(axis.size, -1).sum(axis=1) / table.sum()
        patterns = np.kron(patterns, own - share @ own)
    patterns -= grid.margins() @ (grid.main_effects(information) @ patterns)
    return patterns, np.zeros(patterns.shape[1], dtype=bool)


def _steps(axis: Axis) -> FloatArray:
    """A column for each edge between two ordered classes, which flags those above it."""
    cell = np.arange(axis.size)[:, None]
    return 1.0 * ((cell >= np.arange(1, axis.n_ordered)) & (cell < axis.n_ordered))


def _usual_jump() -> float:
    """The middle of the range of a jump's median size."""
    return math.sqrt(math.prod(constants.MEDIAN_SIZES[JUMP.name]))


def _roughness(
    grid: Grid, score: FloatArray, information: FloatArray, own: Sequence[Block]
) -> Candidate:
    """An independent effect for each level, beside the column's `own` blocks."""
    score, left = _adapted(score, np.diag(information), _root(grid, own))
    prior = Prior(ROUGHNESS, np.eye(grid.size), np.ones((1, grid.size)))
    evidence = Evidence.of_uncorrelated(score, left.diagonal(), prior.spectra)
    return Candidate(evidence, partial(Block.of_variances, grid, prior))


def _root(grid: Grid, blocks: Sequence[Block]) -> FloatArray:
    """A root of the prior covariance of the intercept and some `blocks`."""
    roots = [block.prior.basis * np.sqrt(block.variances) for block in blocks]
    return np.column_stack([np.ones(grid.size), *roots])


def _adapted(
    score: FloatArray, information: FloatArray, root: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The cells' score and information once effects of the covariance ``root root'`` may adapt."""
    taken = root.T @ information
    gain = np.linalg.solve(np.eye(len(taken)) + taken @ root, taken).T
    return score - gain @ (score @ root), information - gain @ taken
