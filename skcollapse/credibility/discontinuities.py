"""Steps, spikes and roughness: where a smooth curve, or one variance for all levels, does not fit.

Each is a further term on a column's grid. A step or spike has one coefficient, and is one of so
many candidates that it needs strong evidence, as in Mitchell and Beauchamp's (1988) spike and slab.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from skcollapse.credibility.averaging import Evidence, log_bayes_factors
from skcollapse.credibility.blocks import Block, Candidate
from skcollapse.credibility.model import JointModel
from skcollapse.credibility.priors import DISCONTINUITY, ROUGHNESS, Prior
from skcollapse.credibility.terms import Grid
from skcollapse.utils import FloatArray

#: The most steps and spikes that a column gains at a time.
MAX_NEW = 8

#: One is put forward if its score is this many standard deviations.
LEAST_DEVIATIONS = 2.5


def search_discontinuities(model: JointModel, grids: Sequence[Grid]) -> None:
    """One pass, to admit the steps, spikes and roughness that the residuals of `grids` suggest."""
    jumps: list[Candidate] = []
    rough: list[Candidate] = []
    rivals = []
    for grid, (score, cell_information) in zip(grids, model.scores(grids), strict=True):
        own = [block for block in model.blocks if block.grid is grid]
        information = _information_left(cell_information, own)
        proposed, others = _propose_jumps(grid, score, information)
        jumps += proposed
        rivals.append(others)
        if grid.axes[0].n_ordered and all(block.prior.kind != ROUGHNESS for block in own):
            evidence = Evidence.of_uncorrelated(
                score, information.diagonal(), np.ones((1, grid.size))
            )
            prior = Prior(ROUGHNESS, np.eye(grid.size), evidence.spectra)
            rough.append(Candidate(evidence, partial(Block.new, grid, prior)))
    model.admit(DISCONTINUITY, jumps, len(jumps), rivals)
    model.admit(ROUGHNESS, rough, len(rough))


def _information_left(information: FloatArray, blocks: Sequence[Block]) -> FloatArray:
    """The information on the cells once the intercept and the column's own `blocks` may adapt."""
    roots = [block.prior.basis * np.sqrt(block.variances) for block in blocks]
    root = np.column_stack([np.ones(len(information)), *roots])
    taken = root.T * information
    precision = np.eye(len(taken)) + taken @ root
    return np.diag(information) - taken.T @ np.linalg.solve(precision, taken)


def _propose_jumps(
    grid: Grid, score: FloatArray, information: FloatArray
) -> tuple[list[Candidate], FloatArray]:
    """The best steps and spikes, each given those before it; and the others' log Bayes factors."""
    (axis,) = grid.axes
    cell = np.arange(axis.size)[:, None]
    steps = (cell >= np.arange(2, axis.n_ordered - 1)) & (cell < axis.n_ordered)
    shapes = np.hstack([np.eye(axis.size), steps])
    q = score @ shapes
    with_cells = information @ shapes
    p = np.einsum("ij,ij->j", shapes, with_cells).clip(0)
    conditioned = np.empty((0, len(q)))
    proposed = []
    for _ in range(MAX_NEW):
        # A shape without information, as of a cell without claims, cannot stand out by its noise.
        deviations = q**2 / (p + 1)
        # Rounding makes the choice between two equal shapes the same on every machine.
        best = int(np.argmax(np.log(deviations + 1e-300).round(7)))
        if deviations[best] < LEAST_DEVIATIONS**2:
            break
        prior = Prior.single(DISCONTINUITY, shapes[:, best].copy())
        evidence = Evidence.of_uncorrelated(q[[best]], p[[best]], prior.spectra)
        proposed.append(Candidate(evidence, partial(Block.new, grid, prior)))
        with_best = shapes[:, best] @ with_cells - conditioned[:, best] @ conditioned
        with_best /= np.sqrt(p[best] + 1)
        q = q - with_best * q[best] / np.sqrt(p[best] + 1)
        p = (p - with_best**2).clip(0)
        conditioned = np.vstack([conditioned, with_best])
    return proposed, log_bayes_factors(q[:, None] ** 2, p[:, None])
