"""With its defaults, TreeBinner finds what is there and nothing else."""

import numpy as np
import pandas as pd
import pytest

from skcollapse.trees import TreeBinner
from tests.contract import draw
from tests.trees.tables import METHODS, fit_table

pytestmark = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


@pytest.mark.parametrize("nominal", [None, ["x"]], ids=["ordered", "nominal"])
@pytest.mark.parametrize("n_levels", [10, 60, 500])
def test_noise_is_one_group(method, n_levels, nominal):
    rng, dropped = np.random.default_rng(n_levels), []
    for seed in range(20):
        exposure = rng.uniform(0.2, 1.8, n_levels) * 20_000 / n_levels
        table = range(n_levels), rng.poisson(0.1 * exposure), exposure
        binner = fit_table(*table, nominal=nominal, random_state=seed, **method)
        dropped.append(binner.groupings_["x"].n_groups == 1)
    assert np.mean(dropped) >= 0.9


@pytest.mark.parametrize("family", ["gamma", "normal"])
def test_noise_is_one_group_with_an_estimated_dispersion(method, family):
    rng = np.random.default_rng(0)
    X, weight = pd.DataFrame(rng.integers(0, 30, (2000, 30))), np.ones(2000)
    y = draw(family, weight, weight, rng, dispersion=1.5)
    binner = TreeBinner(family=family, nominal=range(15), adjust_for=None, random_state=0, **method)
    assert np.mean([g.n_groups == 1 for g in binner.fit(X, y).groupings_.values()]) >= 0.9


def test_the_true_tariff_is_found(method, motor_book):
    binner = TreeBinner(random_state=0, **method)
    found = binner.fit(motor_book.X, motor_book.frequency, motor_book.exposure).groupings_
    for name, edges in motor_book.true_edges.items():
        assert found[name].edges.tolist() == edges
    for name, groups in motor_book.true_groups.items():
        assert sorted(found[name].groups) == sorted(groups)


def test_a_proxy_is_one_group_only_when_adjusted(method, motor_book):
    X = motor_book.X[["licence_years", "age", "bonus", "power"]]
    adjusted, raw = (
        TreeBinner(["licence_years"], adjust_for=others, random_state=0, **method)
        .fit(X, motor_book.frequency, motor_book.exposure)
        .groupings_["licence_years"]
        for others in ("all", None)
    )
    assert adjusted.n_groups == 1
    assert raw.n_groups > 3


def test_a_true_factor_keeps_its_steps_beside_its_proxy(method, motor_book):
    X = motor_book.X[["licence_years", "age", "bonus", "power"]]
    binner = TreeBinner(["age"], random_state=0, **method)
    edges = binner.fit(X, motor_book.frequency, motor_book.exposure).groupings_["age"].edges
    assert len(edges) <= 5
    assert all(np.abs(edges - edge).min() <= 1 for edge in motor_book.true_edges["age"])


def test_a_sum_of_true_factors_is_dropped_though_it_goes_first(method):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.integers(0, 2, (20_000, 3)), columns=list("abc"))
    y = rng.poisson(0.2 * 1.8 ** X.sum(axis=1))
    X["score"] = X.sum(axis=1) + (rng.random(len(X)) < 0.1)
    found = TreeBinner(random_state=0, **method).fit(X, y).groupings_
    assert [grouping.n_groups for grouping in found.values()] == [2, 2, 2, 1]
