"""The model of noise in the single methods: policies, lumpy counts, heavy tails and summaries."""

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GroupKFold, KFold

from skcollapse import (
    BMAEnsembleRegressor,
    FactorCollapser,
    FusedLassoGrouper,
    SpatialZoner,
    TreeBinner,
    aggregate,
)
from skcollapse.core import Response, get_family, make_splits
from tests.contract import RISK, draw, small_book


def noise(X, y=None, weight=None, groups=None, family="poisson"):
    reader = TreeBinner(family=family, dispersion=1.0)
    return reader._read_book(X, y, weight, None, groups).measure_noise()


@pytest.mark.parametrize("family", ["poisson", "normal", "gamma", "tweedie(1.5)"])
def test_a_book_that_follows_its_family_keeps_its_weights(family):
    X, _, weight = small_book(5000)
    mean = X["make"].astype(int).map(RISK).to_numpy()
    y = draw(family, mean, weight, np.random.default_rng(0), dispersion=0.7)
    found = noise(X, y, weight, family=family)
    assert found.weights is None
    assert found.dispersion == pytest.approx(1 if family == "poisson" else 0.7, rel=0.05)


@pytest.mark.parametrize("n_profiles", [3, 10_000])
def test_costs_given_as_counts_get_their_dispersion_from_rows_or_cells(n_profiles):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.integers(0, round(n_profiles**0.5), (20_000, 2)), columns=["a", "b"])
    cost = rng.gamma(4 * rng.poisson(0.3, len(X)), 500)
    found = noise(X, cost).dispersion
    assert found == pytest.approx(2500, rel=0.1)  # a claim's mean square over its mean
    assert noise(aggregate(X.assign(cost=cost), "cost")).dispersion == pytest.approx(found)


@pytest.mark.parametrize("n_rows", [600, 2000])
def test_costs_are_no_counts_in_a_book_with_as_many_levels_as_rows(n_rows):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.integers(0, 50, (n_rows, 8)))
    cost = rng.gamma(4 * rng.poisson(0.3, n_rows), 500)
    assert noise(X, cost).dispersion == pytest.approx(2500, rel=0.35)


def test_a_table_with_a_row_a_level_has_no_noise_but_its_familys():
    X = pd.DataFrame({"x": range(40)})
    assert noise(X, np.random.default_rng(0).poisson(np.geomspace(10, 1e4, 40))) == (1, None)


@pytest.fixture(scope="module")
def panel():
    """Eight years of policies with risks of their own, on which no column has an effect."""
    rng = np.random.default_rng(0)
    policy = np.arange(800).repeat(8)
    X = pd.DataFrame({"make": rng.integers(0, 20, 800)[policy].astype(str)})
    return X, rng.poisson(rng.gamma(0.7, 1, 800)[policy]), policy


@pytest.mark.usefixtures("routing")
@pytest.mark.parametrize(
    "model",
    [
        TreeBinner(),
        TreeBinner(method="cart", random_state=0),
        FactorCollapser(max_models=1),
        FusedLassoGrouper(n_kappas=10, random_state=0),
        BMAEnsembleRegressor(FactorCollapser(max_models=3)),
        SpatialZoner("make", model="iid", output="effect"),
    ],
    ids=str,
)
def test_a_policys_luck_counts_once(model, panel):
    X, y, policy = panel
    assert model.get_metadata_routing().consumes("fit", ["groups"])
    spreads = []
    for groups in (None, policy):
        fitted = getattr(model.fit(X, y, groups=groups), "collapser_", model)
        spreads.append(np.ptp(fitted.groupings_["make"].effect))
    assert spreads[1] < spreads[0] / 3 or spreads == [0, 0]


def test_the_averages_prices_add_up_to_the_claims_under_the_weights():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.integers(0, 40, (1500, 3)), columns=list("abc"))
    y = rng.lognormal(np.where(X["a"] < 20, 0, 1), 0.7)
    y[:3] = 100
    model = BMAEnsembleRegressor(FactorCollapser(max_models=3), family="gamma").fit(X, y)
    assert noise(X, y, family="gamma").weights.min() < 0.7
    assert np.mean(y / model.predict(X)) == pytest.approx(1, abs=0.002)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("cv", [3, 50, GroupKFold(3), KFold(3)], ids=str)
def test_folds_keep_a_policy_together(cv):
    weight = np.tile([0.0, 1, 1], 12)
    response = Response(get_family("poisson"), np.ones(36), weight)
    policy = np.arange(12).repeat(2)
    splits = make_splits(cv, 0, np.zeros((36, 1)), response, policy)
    assert sorted(np.concatenate([test for _, test in splits])) == list(range(24))
    assert not any(set(policy[train]) & set(policy[test]) for train, test in splits)
