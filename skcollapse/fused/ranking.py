"""An order for the levels of nominal factors, so that they can be fused along a chain."""

import numpy as np

from skcollapse.core import Cells, backfit
from skcollapse.utils import FloatArray, IntArray

#: An order needs no more precision than this many sweeps give.
N_SWEEPS = 3


def rank_levels(cells: Cells, dispersion: float) -> dict[str, IntArray]:
    """Each factor's levels, from the lowest credibility estimate to the highest.

    The estimates are adjusted for all other factors. Shrinking puts the levels with little data in
    the middle, where they do no harm.
    """
    effects = backfit(cells, dispersion, N_SWEEPS).effects
    return {name: np.argsort(_rounded(effect), kind="stable") for name, effect in effects.items()}


def _rounded(effect: FloatArray) -> FloatArray:
    """So that the order of summation cannot break a tie."""
    return np.round((effect - effect.mean()) / (np.ptp(effect) or 1.0), 7)
