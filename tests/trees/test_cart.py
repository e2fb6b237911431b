"""CART against scikit-learn's tree, rpart and enumeration."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import mean_tweedie_deviance
from sklearn.tree import DecisionTreeRegressor

from skcollapse.core.grouping import renumber
from skcollapse.datasets import fetch_belgian_motor
from skcollapse.trees import TreeBinner
from tests.contract import draw
from tests.trees.tables import fit_table, partitions, random_table


def wavy_book(seed, family, missing=False):
    rng = np.random.default_rng(seed)
    x, weight = rng.integers(0, 40, 800).astype(float), rng.uniform(5, 20, 800)
    y = draw(family, 1.5 + np.sin(x / 5), weight, rng, dispersion=8)
    return np.where(missing & (x % 9 == 4), np.nan, x)[:, None], y, weight


def assert_same_leaves(binner, tree, X):
    assert_array_equal(renumber(binner.transform(X)[:, 0]), renumber(tree.apply(X)))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("missing", [False, True])
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"max_depth": 3}, {"max_depth": 3}),
        ({"max_groups": 7}, {"max_leaf_nodes": 7}),
        ({"ccp_alpha": 0.004}, {"ccp_alpha": 0.004}),
        ({"min_weight": 900}, {"min_weight_fraction_leaf": 0.09}),
    ],
)
def test_normal_family_is_scikit_learns_tree(seed, missing, ours, theirs):
    X, y, weight = wavy_book(seed, "normal", missing)
    weight *= 10_000 / weight.sum()
    binner = TreeBinner(method="cart", family="normal", **{"ccp_alpha": 0} | ours)
    assert_same_leaves(
        binner.fit(X, y, weight), DecisionTreeRegressor(**theirs).fit(X, y, weight), X
    )


@pytest.mark.parametrize(("family", "criterion"), [("normal", "squared_error"), ("poisson",) * 2])
def test_every_pruned_subtree_is_scikit_learns(family, criterion):
    X, y, weight = wavy_book(0, family)
    steps = DecisionTreeRegressor(criterion=criterion).cost_complexity_pruning_path(X, y, weight)
    scale = 2 if family == "poisson" else 1  # its Poisson impurity is half the deviance
    for price in (steps.ccp_alphas[1:] + steps.ccp_alphas[:-1]) / 2:
        binner = TreeBinner(method="cart", family=family, ccp_alpha=scale * price).fit(X, y, weight)
        tree = DecisionTreeRegressor(criterion=criterion, ccp_alpha=price).fit(X, y, weight)
        assert_same_leaves(binner, tree, X)


@pytest.mark.parametrize(
    ("family", "power"),
    [("normal", 0), ("poisson", 1), ("tweedie(1.5)", 1.5), ("gamma", 2), ("inverse.gaussian", 3)],
)
def test_nominal_split_is_the_best_of_all_subsets(family, power):
    rng = np.random.default_rng(0)
    x, weight = rng.integers(0, 7, 300), rng.uniform(1, 9, 300)
    y, offset = draw(family, rng.uniform(1, 2, 7)[x], weight, rng), rng.normal(0, 0.2, 300)

    def deviance(groups):
        if power == 0:
            sums = weight * (y - offset), weight
        else:
            sums = weight * y * np.exp((1 - power) * offset), weight * np.exp((2 - power) * offset)
        level = (np.bincount(groups[x], sums[0]) / np.bincount(groups[x], sums[1]))[groups[x]]
        mean = level + offset if power == 0 else level * np.exp(offset)
        return weight.sum() * mean_tweedie_deviance(y, mean, sample_weight=weight, power=power)

    best = min((groups for groups in partitions(7) if groups.max() == 1), key=deviance)
    binner = TreeBinner(method="cart", family=family, nominal=[0], max_depth=1, ccp_alpha=0)
    binner.fit(x[:, None], y, weight, offset)
    assert_array_equal(binner.groupings_[0].assignment, best)
    assert_allclose(binner.trees_[0].nodes[0].gain, deviance(0 * best) - deviance(best))


def test_the_validated_price_gives_the_same_tree_again():
    table = random_table(40, np.random.default_rng(0), spread=0.2)
    chosen = fit_table(*table, method="cart").trees_["x"]
    assert 1 < len(chosen.leaves) < 20
    assert fit_table(*table, method="cart", ccp_alpha=chosen.ccp_alpha).trees_["x"] == chosen


def test_validation_does_not_favour_a_leaf_for_every_level():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        exposure = rng.lognormal(5, 1, 300)
        claims = rng.poisson(0.15 * exposure * rng.lognormal(0, 0.3, 300))
        binner = fit_table(range(300), claims, exposure, method="cart", nominal=["x"])
        assert 1 < binner.groupings_["x"].n_groups < 30


def test_more_folds_than_rows():
    binner = TreeBinner(method="cart", family="gamma", random_state=0)
    assert binner.fit(pd.DataFrame({"x": [1, 2, 3]}), [1.0, 9.0, 2.0]).groupings_["x"].n_groups == 1


def test_rparts_splits_of_the_belgian_book(data_file):
    # rpart(cbind(expo, nclaims) ~ x, method = "poisson", maxdepth = 2, minbucket = 1000, cp = 0)
    expected = {"ageph": [26.5, 31.5, 57.5], "bm": [1.5, 6.5, 10.5], "power": [31.5, 36.5, 75.5]}
    table = fetch_belgian_motor(data_home=data_file("bemtpl97.csv.gz").parent)
    floor = 1000 * table["expo"].mean()
    binner = TreeBinner(method="cart", adjust_for=None, max_depth=2, min_weight=floor, ccp_alpha=0)
    binner.fit(table[list(expected)], table["nclaims"] / table["expo"], table["expo"])
    for name, thresholds in expected.items():
        assert_array_equal(binner.groupings_[name].edges, np.ceil(thresholds))
