"""A quick fit of every level of every factor, each shrunk by its Bühlmann-Straub credibility.

The factors take turns, so a sweep costs one pass over the cells for each, however many levels
there are. Nothing is selected, so its residuals show the noise and its effects rank the levels.
"""

from typing import NamedTuple

import numpy as np

from skcollapse.core.cells import Cells
from skcollapse.utils import FloatArray

MAX_SWEEPS = 30

#: The sweeps stop once one gains less than this share of the deviance that chance gives the cells.
TOLERANCE = 1e-3

#: The share of its own estimate that an average level keeps when its factor looks like noise.
MIN_CREDIBILITY = 0.01


class Backfit(NamedTuple):
    """An intercept, each factor's effects by level, and the parameters that they count for."""

    intercept: float
    effects: dict[str, FloatArray]
    n_parameters: float


def backfit(
    cells: Cells, dispersion: float, max_sweeps: int = MAX_SWEEPS, *, caution: float = 0.0
) -> Backfit:
    """The credibility estimates of all factors of `cells`, each adjusted for the others.

    The variance between levels is taken `caution` standard errors below its estimate.
    """
    effects = {name: np.zeros(size) for name, size in cells.sizes.items()}
    intercept = cells.flat_predictor()
    largest_step = np.inf if cells.family.link_name == "identity" else 1.0
    for _ in range(max_sweeps):
        eta = cells.predictor(intercept, effects)
        slope = cells.derivatives(eta)[1]
        information = cells.family.information(cells.weight, eta + cells.offset)
        gain = 0.0
        n_parameters = 1.0
        for name, effect in effects.items():
            level_information = cells.by_level(name, information)
            score = level_information * effect - cells.by_level(name, slope)
            estimate, size = _credibility_estimate(score, level_information, dispersion, caution)
            change = np.clip(estimate - effect, -largest_step, largest_step)
            slope += information * change.take(cells.codes[name])
            effect += change
            gain += float(level_information @ change**2)
            n_parameters += size
        if gain < TOLERANCE * dispersion * len(cells):
            break
    return Backfit(intercept, effects, n_parameters)


def _credibility_estimate(
    score: FloatArray, information: FloatArray, dispersion: float, caution: float
) -> tuple[FloatArray, float]:
    """``score / information`` shrunk to its mean, and the parameters that this counts for."""
    mean = score.sum() / information.sum()
    centred = score - mean * information
    seen = information > 0
    chi_squared = (centred[seen] ** 2 / information[seen]).sum() / dispersion
    df = seen.sum() - 1
    excess = max(chi_squared - df - caution * np.sqrt(2 * df), MIN_CREDIBILITY * seen.sum())
    precision = information + information.sum() / excess
    size = (information / precision).sum() * (1 - 1 / seen.sum())
    return mean + centred / precision, float(size)
