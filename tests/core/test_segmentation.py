"""The segmentation kernel against brute force."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import mean_tweedie_deviance

from skcollapse.core.families import get_family
from skcollapse.core.segmentation import segment
from tests.contract import FAMILIES, draw


def deviance(family, y, weight, runs):
    mean = (np.bincount(runs, weight * y) / np.bincount(runs, weight))[runs]
    if family.name != "binomial":
        return mean_tweedie_deviance(y, mean, sample_weight=weight, power=family.power) * sum(
            weight
        )
    both = np.concatenate([y, 1 - y]), np.concatenate([mean, 1 - mean])
    return mean_tweedie_deviance(*both, sample_weight=np.tile(weight, 2), power=1) * 2 * sum(weight)


def is_allowed(family, y, weight, runs, floor, earliest):
    sums, totals = np.bincount(runs, weight), np.bincount(runs, weight * y)
    apart = earliest is None or runs[2] != runs[5]
    return apart and sums.min() >= floor and family.is_estimable(sums, totals).all()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("name", FAMILIES)
def test_equals_brute_force(name, seed):
    rng, family, n = np.random.default_rng(seed), get_family(name), 7
    weight = rng.integers(1, 6, n).astype(float)
    y = draw(name, rng.lognormal(-0.5, 0.7, n), weight, rng)
    y = np.sort(y) if seed % 2 else y
    floor = [0, 5, 3][seed % 3]
    earliest = np.array([0, 0, 0, 0, 0, 3, 0]) if seed >= 4 else None
    found = segment(family, weight, weight * y, n, min_weight=floor, earliest=earliest)
    for k in range(1, n + 1):
        every = (
            np.searchsorted(c, np.arange(n), "right") for c in combinations(range(1, n), k - 1)
        )
        allowed = [runs for runs in every if is_allowed(family, y, weight, runs, floor, earliest)]
        best = min((deviance(family, y, weight, runs) for runs in allowed), default=np.inf)
        assert found.deviance[k - 1] == pytest.approx(best, abs=1e-9)
        if allowed:
            assert deviance(family, y, weight, found.assignment(k)) == pytest.approx(best, abs=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_bisection_equals_the_full_table(seed):
    rng, family = np.random.default_rng(seed), get_family("poisson")
    weight = rng.lognormal(1, 1, 150 + seed)
    total = rng.poisson(weight * rng.lognormal(-1, 1, len(weight))).astype(float)
    order = np.argsort(total / weight)
    arguments = family, weight[order], total[order], 12
    full = segment(*arguments, min_weight=8 * seed, earliest=np.zeros(len(weight), dtype=int))
    assert_allclose(segment(*arguments, min_weight=8 * seed).deviance, full.deviance)


def test_impossible_number_of_runs_is_refused():
    found = segment(get_family("poisson"), np.ones(3), np.ones(3), 3, min_weight=2)
    with pytest.raises(ValueError, match="no segmentation into 2 runs"):
        found.assignment(2)
