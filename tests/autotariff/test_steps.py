"""Each step of the banding against something independent."""

import itertools

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcollapse.autotariff.banding import Banding, Rule
from skcollapse.autotariff.constraints import InfeasibleError, monotone_limit, solve_within_limits
from skcollapse.credibility import INTERCEPT, Axis, Grid, Table, TableEstimate, TableSums
from tests.autotariff.samples import grid_of


def table_of(grid, effect, information, weight):
    errors = np.zeros((grid.size, 1)), np.zeros(grid.size)
    sums = TableSums(information, weight, weight, weight)
    return Table(grid, sums, (TableEstimate(effect, *errors, 1.0),))


def partitions(n_items):
    """Every way to put the items into groups."""
    found = [[0]]
    for _ in range(n_items - 1):
        found = [[*labels, k] for labels in found for k in range(max(labels) + 2)]
    return np.array(found)


@pytest.mark.parametrize("ordered", [True, False])
@pytest.mark.parametrize("seed", range(12))
def test_banding_is_that_of_brute_force(ordered, seed):
    rng = np.random.default_rng(seed)
    effect, information = rng.permutation(30)[:7] / 50, rng.uniform(5, 100, 7)
    weight, price = rng.uniform(1, 4, 7), rng.choice([0.1, 0.5, 2])
    min_weight = rng.choice([0, 4]) if ordered else 0
    max_groups = rng.choice([3, 7])
    edge_costs = np.append(0, rng.choice([0, 0.5], 6)) if ordered else np.empty(0)

    def cost(labels):
        means = np.bincount(labels, information * effect) / np.bincount(labels, information)
        n_rates = len(means) if len(means) > 1 else 0
        if len(means) > max_groups or np.bincount(labels, weight).min() < min_weight:
            return np.inf
        if ordered and (np.diff(labels) < 0).any():
            return np.inf
        edges = edge_costs[1:] @ np.diff(labels) if ordered else 0
        return information @ (effect - means[labels]) ** 2 + price * (n_rates + edges)

    banding = Banding({"x": Rule(0, 1, max_groups, edge_costs)}, {}, min_weight)
    found = banding.band_column(
        table_of(grid_of("x", 7, ordered), effect, information, weight), price
    )
    assert cost(found.classes) == pytest.approx(min(map(cost, partitions(7))))


def test_an_interaction_is_banded_into_its_true_blocks():
    age, make = np.array([0, 0, 0, 1, 1, 2]), np.array([0, 1, 0, 1, 1])
    effect = np.array([[0.3, -0.3], [0, 0], [-0.2, 0.2]])[np.ix_(age, make)].ravel()
    grid = Grid((*grid_of("age", 6, ordered=True).axes, *grid_of("make", 5).axes))
    table = table_of(grid, effect, np.full(30, 100.0), np.ones(30))
    ages, makes = Banding({}, {}).band_interaction(table, price=1).axes
    assert (ages.classes.tolist(), makes.classes.tolist()) == (age.tolist(), make.tolist())
    assert Banding({}, {}).band_interaction(table, price=100).size == 1
    floored = Banding({}, {}, min_weight=3).band_interaction(table, price=1)
    assert np.bincount(grid.within(floored)).min() >= 3


@pytest.mark.parametrize("seed", range(5))
def test_the_monotone_fit_is_that_of_cvxpy(seed):
    rng = np.random.default_rng(seed)
    age = Axis("age", np.arange(4), 4)
    pair = Grid((age.merge(np.array([0, 0, 1, 2])), Axis("make", np.arange(2))))
    grids = [INTERCEPT, Grid((age,)), pair]
    root = rng.normal(size=(20, 11))
    hessian, gradient = root.T @ root, rng.normal(size=11)
    limit = monotone_limit({"age": -1}, {"age": 4})
    found = solve_within_limits(hessian, gradient, np.eye(11), grids, [limit])

    x = cp.Variable(11)
    cells = pd.DataFrame(itertools.product(range(4), range(2)), columns=["age", "make"])
    price = x[1 + cells["age"].to_numpy()] + x[5 + pair.cells(cells, 8).astype(int)]
    objective = cp.sum_squares(root @ x) / 2 - gradient @ x
    cp.Problem(cp.Minimize(objective), [price[2:] <= price[:-2]]).solve(solver="CLARABEL")
    assert_allclose(found, x.value, atol=1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_groups_that_recur_along_a_monotone_column_share_one_price(seed):
    """Their limits depend on each other: no step can be strict, and only a flat table obeys."""
    rng = np.random.default_rng(seed)
    classes = np.concatenate([np.arange(6), rng.integers(6, size=8), [0]])
    grids = [Grid((Axis("age", classes),))]
    root = rng.normal(size=(20, 6))
    hessian = root.T @ root
    gradient = rng.normal(size=6)
    problem = hessian, gradient, np.eye(6), grids

    strict = monotone_limit({"age": 1}, {"age": len(classes)})
    with pytest.raises(InfeasibleError):
        solve_within_limits(*problem, [strict])

    weak = monotone_limit({"age": 1}, {"age": len(classes)}, spare=0.0)
    best_flat = gradient.sum() / hessian.sum()
    assert_allclose(solve_within_limits(*problem, [weak]), best_flat, atol=1e-10)
