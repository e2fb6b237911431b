import numpy as np
import pandas as pd
import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

from skcollapse import FactorCollapser
from tests.contract import GrouperContract, small_book


class TestContract(GrouperContract):
    def make(self, columns=("make",), **params):
        return FactorCollapser(list(columns), **params)


@parametrize_with_checks([FactorCollapser(max_bins=8, max_models=5)])
def test_estimator_checks(estimator, check):
    check(estimator)


def test_true_groups_are_recovered(motor_book):
    book = motor_book
    collapser = FactorCollapser([*book.true_edges, *book.true_groups])
    found = collapser.fit(book.X, book.frequency, book.exposure).groupings_
    for name, groups in book.true_groups.items():
        assert sorted(found[name].groups) == sorted(groups)
    for name, edges in book.true_edges.items():
        assert list(found[name].edges) == pytest.approx(edges, abs=1)


@pytest.mark.parametrize("n_levels", [10, 35, 100, 500])
def test_pure_noise_is_one_group(n_levels):
    dropped = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        X = pd.DataFrame({"noise": rng.integers(0, n_levels, 20_000)})
        model = FactorCollapser(nominal=["noise"], max_models=1).fit(X, rng.poisson(0.1, len(X)))
        dropped += model.groupings_["noise"].n_groups == 1
    assert dropped >= 18


@pytest.mark.parametrize("family", ["poisson", "gamma", "normal"])
@pytest.mark.parametrize("seed", range(6))
def test_a_factor_that_its_adjustment_explains_is_one_group(family, seed):
    X, y, weight = small_book(seed=seed)
    X["model"] = X["make"] + X["fuel"]
    model = FactorCollapser(["make"], family=family).fit(X, y + (family == "gamma"), weight)
    assert model.groupings_["make"].n_groups == 1


def test_the_flat_prior_finds_groups_in_noise():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"noise": rng.integers(0, 100, 20_000)})
    model = FactorCollapser(nominal=["noise"], multiplicity=0).fit(X, rng.poisson(0.1, len(X)))
    assert model.groupings_["noise"].n_groups > 1


def test_of_identical_and_nested_factors_one_carries_the_effect():
    X, y, weight = small_book()
    X = X.assign(twin=X["make"], parent=X["make"] > "4")
    found = FactorCollapser().fit(X, y, weight).groupings_
    assert sum(found[name].n_groups - 1 for name in ("make", "twin", "parent")) == 2


def test_a_factor_named_weight_keeps_its_partitions():
    X, y, weight = small_book()
    models = FactorCollapser().fit(X.rename(columns={"age": "weight"}), y, weight).models_
    assert list(models) == ["bic", "weight", "make", "weight_groups", "fuel"]
    assert models["weight"].sum() == pytest.approx(1)


def test_verbose_shows_progress(capsys):
    FactorCollapser(search="annealing", verbose=1, max_evaluations=10).fit(*small_book())
    assert "Annealing" in capsys.readouterr().err
