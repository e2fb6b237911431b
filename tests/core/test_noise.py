"""The model of noise, on scores whose variance is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skcollapse.core import Units, estimate_noise, get_family

POISSON = get_family("poisson")


def noise_of(claims, expected, unit=None, family=POISSON, **options):
    return estimate_noise(family, claims - expected, expected, unit, 1, **options)


def test_claims_that_come_in_threes_have_a_dispersion_of_three():
    rng = np.random.default_rng(0)
    expected = rng.uniform(0.1, 2, 20_000)
    noise, _ = noise_of(3.0 * rng.poisson(expected / 3), expected)
    assert_allclose(noise.variance(expected) / expected, 3, rtol=0.05)


def test_a_policys_own_risk_is_told_from_chance():
    rng = np.random.default_rng(1)
    policy = np.arange(5000).repeat(4)
    expected = rng.uniform(0.1, 1, len(policy))
    claims = rng.poisson(expected * rng.gamma(2, 0.5, 5000)[policy])
    noise, _ = noise_of(claims, expected, policy)
    assert noise.dispersion == pytest.approx(1, rel=0.05)
    assert noise.heterogeneity == pytest.approx(0.5, rel=0.12)


def test_a_crowd_of_alike_rows_is_not_one_policy():
    """Five cells miss their expected claims by far. That is for the fit to explain."""
    rng = np.random.default_rng(2)
    cell = np.arange(5).repeat(2000)
    expected = np.full(len(cell), 0.5)
    claims = rng.poisson(np.array([0.3, 0.4, 0.5, 0.6, 0.7])[cell])
    assert_allclose(noise_of(claims, expected, cell, is_profile=True)[1], 1, rtol=0.05)
    assert noise_of(claims, expected, cell)[1].max() < 0.5


def test_one_huge_claim_is_capped_and_leaves_the_others_their_weight():
    cost = np.random.default_rng(3).gamma(2, 0.5, 5000)
    cost[0] = 1e5
    _, weights = noise_of(cost, np.ones(5000), family=get_family("gamma"))
    assert 1 < np.median(weights) < 2  # 2 without the claim, and next to 0 without the cap
    assert weights[0] * cost[0] < 100


def test_an_engines_cells_give_the_units_of_their_rows():
    rng = np.random.default_rng(4)
    cell = np.arange(50).repeat(4)
    score, information = rng.normal(size=200), rng.uniform(1, 2, 200)
    products = score**2, score * information, information**2
    squares = np.column_stack([np.bincount(cell, values) for values in products])
    summed = Units.of_cells(np.bincount(cell, score), np.bincount(cell, information), squares, None)
    assert_allclose(summed, Units.of_rows(score, information, cell))
