"""Steps and spikes: where a smooth curve, or one variance for all levels, does not fit."""

import math
from collections.abc import Sequence

import numpy as np

from skcollapse.autotariff.passes import Predictor
from skcollapse.autotariff.terms import Axis, Grid
from skcollapse.engines import Partition, Rows
from skcollapse.utils import FloatArray, sum_by

#: The largest variance of a step or spike. It keeps one freak claim from making either.
MAX_STRENGTH = 0.5

#: The evidence that one needs beyond making up for its rivals: odds of 20 to 1.
MARGIN = 6.0

#: A curve has already bent towards a true step, which hides most of the evidence for it. So a
#: step is tried at this share of the evidence that it needs to stay.
TRIAL_SHARE = 0.25

#: A spike must rest on about this many rows, however its score compares with its information.
MIN_SPIKE_ROWS = 4

#: A cell with fewer rows than this may be a sum that the user made, and is spared that test.
MIN_TESTED_ROWS = 10

#: The most steps and spikes that a term gains at a time.
MAX_NEW = 12


#: The evidence at which a curve gains an independent effect for each level.
ROUGHNESS_EVIDENCE = 12.0

#: The strengths at which independent coefficients are scored: effects from 0.5% to 64%.
TRIAL_STRENGTHS = np.geomspace(0.005, 0.64, 15) ** 2


def independent_evidence(q: FloatArray, p: FloatArray, spectrum: FloatArray) -> tuple[float, float]:
    """Twice the log Bayes factor for some uncorrelated coefficients, and its best strength.

    One with score q, information p and variance v adds ``q² v / (1 + p v) - log(1 + p v)``.
    """
    variances = np.outer(TRIAL_STRENGTHS, spectrum)
    signal = variances * np.maximum(p, 0)
    evidence = (q**2 * variances / (1 + signal) - np.log1p(signal)).sum(axis=1)
    return float(evidence.max()), float(TRIAL_STRENGTHS[evidence.argmax()])


def scatter_by_cell(rows: Rows, predictor: Predictor, grids: Sequence[Grid]) -> list[FloatArray]:
    """One pass, for the sum of the rows' squared scores in each cell of some `grids`."""
    sums = rows.sum(_squares_and_counts, predictor, grids)
    return [squares * (count >= MIN_TESTED_ROWS) for squares, count in sums]


def _squares_and_counts(
    partition: Partition, predictor: Predictor, grids: Sequence[Grid]
) -> list[FloatArray]:
    squares = predictor.scores(partition)[0] ** 2
    is_policy = np.full(len(partition), float(partition.count is None))
    found = []
    for grid in grids:
        cells = grid.cells(partition.codes, len(partition))
        found.append(np.array([sum_by(cells, v, grid.size) for v in (squares, is_policy)]))
    return found


def required_evidence(axis: Axis) -> float:
    """Twice the log odds against any one step or spike, among all that `axis` could have."""
    return 2 * math.log(axis.size + axis.n_ordered) + MARGIN


def propose_features(
    axis: Axis, score: FloatArray, information: FloatArray, scatter: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The steps and spikes worth trying, as columns of a basis, and a variance for each.

    A shape x with q = x'score, p = x'(information)x and variance v has the evidence
    ``q² v / (1 + p v) - log(1 + p v)``, which is greatest at ``v = (q² - p) / p²``.

    `scatter` is each cell's sum of its rows' squared scores. One row alone has ``q² = scatter``.
    """
    cell = np.arange(axis.size)[:, None]
    steps = (cell >= np.arange(2, axis.n_ordered - 1)) & (cell < axis.n_ordered)
    shapes = np.hstack([np.eye(axis.size), steps])
    share = np.where(np.arange(shapes.shape[1]) < axis.size, 1.0, TRIAL_SHARE)
    required = share * required_evidence(axis)
    q = score @ shapes
    covariance = shapes.T @ information @ shapes
    is_spike = np.arange(shapes.shape[1]) < axis.size
    required[is_spike & (q**2 < MIN_SPIKE_ROWS * scatter @ shapes)] = np.inf
    chosen = []
    strengths = []
    for _ in range(MAX_NEW):
        p = np.maximum(covariance.diagonal(), 1e-100)
        variance = np.clip((q**2 / p - 1) / p, 0, MAX_STRENGTH)
        posterior_variance = variance / (1 + p * variance)
        evidence = q**2 * posterior_variance - np.log1p(p * variance)
        evidence[evidence < required] = 0
        if not evidence.any():
            break
        # Rounding makes the choice between two equal shapes the same on every machine.
        best = int(np.argmax(np.round(evidence / evidence.max(), 7)))
        chosen.append(best)
        strengths.append(variance[best])
        # Condition the other shapes on this one.
        with_best = covariance[best].copy()
        q -= with_best * (posterior_variance[best] * q[best])
        covariance -= np.outer(with_best, with_best * posterior_variance[best])
    return shapes[:, chosen], np.array(strengths)
