"""What the pilot fit decides: the floor, the dispersion, the criterion and the pooled units."""

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import mean_poisson_deviance

from skcollapse import FactorCollapser
from skcollapse.collapse import pooling
from tests.collapse.problems import poisson_bic, random_problem
from tests.contract import FAMILIES, RISK, draw, small_book


def wide_problem():
    """470 levels in all, with a step at 130, three true groups of makes, and a noise column."""
    rng = np.random.default_rng(0)
    power, make, noise = (rng.integers(0, size, 20_000) for size in (200, 120, 150))
    rate = np.where(power < 130, 1.0, 1.5) * np.array([0.5, 1, 2])[make % 3]
    X = pd.DataFrame({"power": power, "make": make.astype(str), "noise": noise.astype(float)})
    X.loc[:500, "noise"] = np.nan
    return X, rng.poisson(rate), np.ones(len(X))


@pytest.mark.parametrize("search", ["auto", "exhaustive", "annealing"])
def test_one_short_policy_stands_alone_only_without_the_floor(search):
    X, y, weight = small_book()
    X.loc[0, "make"], weight[0], y[0] = "new", 0.01, 400
    collapser = FactorCollapser(["make"], search=search, random_state=0)
    assert collapser.fit(X, y, weight).groupings_["make"].labels == ["1, 2", "3, 4", "5, 6, new"]
    for params in ({"min_weight": 0}, {"min_weight": None, "multiplicity": 0}):
        assert ["new"] in collapser.set_params(**params).fit(X, y, weight).groupings_["make"].groups


def test_the_floor_counts_exposure_that_comes_as_an_offset():
    X, y, weight = small_book()
    X.loc[:30, "make"], weight[:31], y[:31] = "new", 0.001, 0
    y[0] = 5000
    as_counts = FactorCollapser(["make"]).fit(X, y * weight, offset=np.log(weight))
    assert as_counts.groupings_["make"].labels == ["1, 2", "3, 4", "5, 6, new"]


def test_levels_kept_apart_may_be_lighter_than_the_default_floor():
    X = pd.DataFrame({"a": list("xyz")})
    model = FactorCollapser(apart={"a": [list("xyz")]}).fit(X, [0.1, 0.2, 1], [1000, 1000, 1])
    assert model.groupings_["a"].n_groups == 3


def test_overdispersion_is_found_and_not_taken_for_signal():
    X, y, weight = small_book()
    plain, lumpy = (FactorCollapser().fit(X, size * y, weight) for size in (1, 40))
    assert plain.dispersion_ == 1
    assert lumpy.dispersion_ == pytest.approx(40, rel=0.15)
    assert lumpy.summary()["group"].equals(plain.summary()["group"])


def test_a_claim_on_a_tiny_exposure_changes_no_group():
    X, _, weight = small_book()
    mean = X["make"].astype(int).map(RISK).to_numpy()
    y = draw("tweedie(1.5)", mean, weight, np.random.default_rng(0))
    y[0], weight[0] = 0.005 * (y @ weight) / 1e-3, 1e-3
    model = FactorCollapser(family="tweedie(1.5)").fit(X, y, weight)
    assert model.groupings_["make"].labels == ["1, 2", "3, 4", "5, 6"]


def test_one_large_loss_at_most_doubles_a_groups_rate():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"power": rng.integers(0, 100, 4000)})
    y = rng.exponential(size=len(X))
    y[0] = 150
    collapser = FactorCollapser(family="gamma", dispersion="exact", max_models=1)
    assert collapser.fit(X, y).summary()["relativity"].max() < 2.2
    assert collapser.set_params(min_weight=0).fit(X, y).summary()["relativity"].max() > 4


@pytest.mark.parametrize("family", FAMILIES)
def test_true_steps_keep_bic(family):
    X, _, weight = small_book()
    mean = X["make"].astype(int).map(RISK).to_numpy() * np.where(X["age"] < 40, 2, 1)
    if family == "normal":
        mean = np.log(mean)
    weight = np.ceil(weight)
    y = draw(family, mean, weight, np.random.default_rng(3))
    model = FactorCollapser(family=family, max_models=1).fit(X, y, weight)
    assert model.criterion_ == "bic"
    assert [grouping.n_groups for grouping in model.groupings_.values()] == [3, 2, 1]


@pytest.mark.parametrize("family", ["poisson", "gamma", "binomial"])
def test_true_steps_keep_bic_beside_a_correlated_adjuster(family):
    rng = np.random.default_rng(0)
    age = rng.integers(18, 70, 5000)
    X = pd.DataFrame({"age": age, "licence_years": age - 18 - rng.integers(0, 6, len(age))})
    weight = np.full(len(age), 20.0)
    y = draw(family, np.select([age < 25, age < 40], [2.4, 1.5], 1.0), weight, rng)
    model = FactorCollapser(["age"], family=family, max_models=1).fit(X, y, weight)
    assert model.criterion_ == "bic"
    assert list(model.groupings_["age"].edges) == [25, 40]


def test_gradual_effects_get_aic_and_better_prices():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.integers(0, 60, (20_000, 8)), columns=list("abcdefgh"))
    rate = 0.02 * np.exp(X.sum(axis=1) / 100)
    y = rng.poisson(rate)
    errors = {}
    for criterion in ("auto", "bic"):
        model = FactorCollapser(criterion=criterion, output="effect", max_models=1).fit(X, y)
        price = np.exp(model.transform(X).sum(axis=1))
        errors[model.criterion_] = mean_poisson_deviance(rate, price * y.mean() / price.mean())
    assert errors["aic"] < 0.8 * errors["bic"]


def test_pooling_finds_the_model_of_the_whole_search(monkeypatch):
    X, y, weight = wide_problem()
    pooled = FactorCollapser(max_models=1).fit(X, y, weight)
    best = pooled.models_.iloc[0]
    assert list(pooled.groupings_["power"].edges) == pytest.approx([130], abs=1)
    assert sorted({int(make) % 3 for make in group}.pop() for group in best["make"]) == [0, 1, 2]
    assert list(map(len, best["make"])) == [40, 40, 40]
    assert len(best["noise"]) == 1
    assert best["bic"] == pytest.approx(poisson_bic(X[["power", "make"]], y, weight, best))
    monkeypatch.setattr(pooling, "MAX_UNITS", 1000)
    assert FactorCollapser(max_models=1).fit(X, y, weight).models_["bic"][0] == pytest.approx(
        best["bic"], abs=1e-4
    )


def test_constraints_hold_on_pooled_units():
    collapser = FactorCollapser(
        together={"make": [[0, 2]]},
        apart={"make": [[3, 6]], "power": [[20, 24]], "noise": [[7, None]]},
        min_weight=300,
        max_models=10,
    )
    for _, model in collapser.fit(*wide_problem()).models_.iterrows():
        assert any({"0", "2"} <= set(group) for group in model["make"])
        for name, pair in (("make", {"3", "6"}), ("power", {20, 24}), ("noise", {7, None})):
            assert not any(pair <= set(group) for group in model[name])
        assert sum(model["power"], ()) == tuple(range(200))
    assert collapser.summary()["weight"].min() >= 300


def test_a_search_that_is_cut_short_says_so(recwarn):
    problem = random_problem(3, sizes=(9, 8, 7), correlation=0.9)
    collapser = FactorCollapser(multiplicity=0, max_models=1).fit(*problem)
    assert not recwarn.list
    too_few = collapser.n_iter_ - 1
    with pytest.warns(ConvergenceWarning, match=f"max_iter={too_few} "):
        collapser.set_params(max_iter=too_few).fit(*problem)
    assert collapser.n_iter_ == too_few


@pytest.mark.parametrize(("claims", "criterion"), [(1000, "bic"), (1165, "aic"), (1500, "bic")])
def test_a_step_that_bic_only_just_keeps_brings_in_aic(claims, criterion):
    X = pd.DataFrame({"fuel": ["d", "p"] * 2000})
    y = np.zeros((2000, 2))
    y[:1000, 0], y[:claims, 1] = 1, 1
    assert FactorCollapser().fit(X, y.ravel()).criterion_ == criterion
