"""The loops over rows and units of the model of noise."""

import math

import numpy as np

from skcollapse.utils import FloatArray, IntArray, kernel

#: Values are counted in octaves, half of which lie below 1. The outer two take all beyond them.
N_OCTAVES = 96


def octave_ends() -> FloatArray:
    """The upper end of each octave."""
    return 2.0 ** (np.arange(N_OCTAVES) - N_OCTAVES // 2)


@kernel
def _octave(value: float) -> int:
    exponent = math.frexp(value + 1e-300)[1]
    return min(max(exponent + N_OCTAVES // 2, 0), N_OCTAVES - 1)


@kernel
def sum_units(
    unit: IntArray, score: FloatArray, information: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """The fields of `Units`. A row's score s less its share of S has the variance i (1 - i / I)."""
    n_units = unit.max() + 1 if len(unit) else 0
    scores = np.zeros(n_units)
    informations = np.zeros(n_units)
    for row in range(len(unit)):
        scores[unit[row]] += score[row]
        informations[unit[row]] += information[row]
    within_squares = np.zeros(n_units)
    within_information = np.zeros(n_units)
    for row in range(len(unit)):
        own = unit[row]
        if information[row] < informations[own]:
            share = information[row] / informations[own]
            within_squares[own] += (score[row] - share * scores[own]) ** 2
            within_information[own] += information[row] * (1 - share)
    return scores, informations, within_squares, within_information


@kernel
def weigh_units(
    score: FloatArray,
    information: FloatArray,
    within_squares: FloatArray,
    within_information: FloatArray,
    dispersion: float,
    heterogeneity: float,
    cap: float,
    least_cap: float,
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """Each unit's weight, and then the fields of `Scatter`."""
    weights = np.empty(len(score))
    by_information = np.zeros((N_OCTAVES, 5))
    by_pull = np.zeros((N_OCTAVES, 3))
    within = np.zeros(2)
    for unit in range(len(score)):
        own = information[unit]
        weight = 1 / (dispersion + heterogeneity * own)
        pull = (weight * score[unit]) ** 2
        most = max(cap**2, least_cap**2 * weight * own)
        kept = 1.0 if pull <= most else math.sqrt(most / pull)  # Huber's weight
        weights[unit] = weight * kept

        octave = _octave(own / dispersion)
        by_information[octave, 0] += 1
        by_information[octave, 1] += own
        by_information[octave, 2] += own**2
        by_information[octave, 3] += kept * score[unit] ** 2
        by_information[octave, 4] += (kept * pull) ** 2
        octave = _octave(pull)
        by_pull[octave, 0] += 1
        by_pull[octave, 1] += pull
        by_pull[octave, 2] += score[unit] > 0
        within[0] += dispersion * weight * kept * within_squares[unit]
        within[1] += dispersion * weight * within_information[unit]
    return weights, by_information, by_pull, within
