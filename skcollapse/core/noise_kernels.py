"""The loops over rows and units of the model of noise."""

import math

import numpy as np

from skcollapse.utils import FloatArray, IntArray, kernel

#: Values are counted in octaves, half of which lie below 1. The outer two take all beyond them.
N_OCTAVES = 96

#: However large a claim, it adds at most this many times the square of the cap to a variance.
MAX_COUNTED = 4.0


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
    """The sums of `Units`. A row's score s less its share of S has the variance i (1 - i / I)."""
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
    n_policies: FloatArray,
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
        total = information[unit]
        is_crowd = n_policies[unit] > 1 and within_information[unit] > 0
        count = n_policies[unit] if is_crowd else 1.0
        size = total - within_information[unit] if is_crowd else total
        weight = 1 / (dispersion + heterogeneity * size)
        variance = weight * total
        if is_crowd:
            # Only the rows' squares are known. What is far beyond their variance may be one row's.
            squares = weight**2 * within_squares[unit] * total / within_information[unit]
            spread = min(squares, 2 * variance)
        else:
            squares = (weight * score[unit]) ** 2
            spread = 0.0
        pull = squares - spread

        most = max(cap**2, least_cap**2 * variance / count)
        counted = pull
        weights[unit] = weight
        if pull > most:
            weights[unit] *= math.sqrt((spread + most) / squares)  # Huber's weight
            # The capped score times the score: a cap also makes a sum of scores less sensitive.
            counted = min(math.sqrt(most * pull), MAX_COUNTED * most)

        octave = _octave(size / dispersion)
        by_information[octave, 0] += count
        by_information[octave, 1] += total
        by_information[octave, 2] += total * size
        by_information[octave, 3] += (spread + counted) / weight**2
        by_information[octave, 4] += counted**2
        has_claims = score[unit] > -total * (1 - 1e-9)
        octave = _octave(pull)
        by_pull[octave, 0] += 1
        by_pull[octave, 1] += pull
        by_pull[octave, 2] += has_claims * max(min(count / 2, variance), 1.0)
        if is_crowd:
            octave = _octave(spread / count)
            by_pull[octave, 0] += count - 1
            by_pull[octave, 1] += spread
        elif within_information[unit] > 0:
            # A large policy's years differ by more than chance too, so it counts by 1 - Z.
            scatter = min(within_squares[unit], MAX_COUNTED * most / weight**2)
            within[0] += dispersion * weights[unit] * scatter
            within[1] += dispersion * weight * within_information[unit]
    return weights, by_information, by_pull, within
