"""The technical price on the kinds of book that mislead a fit."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.utils.estimator_checks import parametrize_with_checks

from skcollapse import CredibilityRegressor, Tariff, TariffRegressor
from tests.autotariff.samples import book, experience, factors, log_error, severity_of, true_rate


@parametrize_with_checks(
    [CredibilityRegressor(max_bins=8, interactions=None)],
    expected_failed_checks=lambda _: {
        "check_sample_weight_equivalence_on_dense_data": "the dispersion is estimated by row",
    },
    xfail_strict=False,  # on the check's few rows, both fits may be flat
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.fixture(scope="module")
def model():
    return CredibilityRegressor().fit(*book())


def test_the_price_is_balanced_and_is_the_estimate_that_a_tariff_bands(model):
    X, y, exposure = book()
    assert model.predict(X) @ exposure == pytest.approx(y @ exposure)
    assert log_error(model.predict(X), true_rate(X)) < 0.07
    banded = TariffRegressor().fit(X, y, exposure)
    for column in X:
        assert log_error(*(m.indicated(column)["indicated"] for m in (model, banded))) < 1e-9
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))


def test_the_interval_of_a_price_holds_the_truth_about_as_often_as_it_says():
    covered = []
    for seed in range(10):
        X, y, exposure = book(5000, seed)
        lower, upper = CredibilityRegressor().fit(X, y, exposure).predict_interval(X, level=0.9).T
        covered.append(np.mean((lower < true_rate(X)) & (true_rate(X) < upper)))
    assert 0.85 <= np.mean(covered) <= 0.97


def test_a_new_level_gets_the_collective_rate_and_a_wide_interval(model):
    quotes = pd.DataFrame({"age": 50, "bonus": 0, "make": [*"ABCDE", "new"]})
    with pytest.warns(UserWarning, match="collective rate"):
        *known, new = np.log(model.predict(quotes))
    assert new == pytest.approx(np.mean(known), abs=0.02)
    with pytest.warns(UserWarning, match="collective rate"):
        widths = np.diff(np.log(model.predict_interval(quotes))).ravel()
    assert widths[-1] > 3 * widths[:-1].max()


def test_a_small_summary_table_is_not_taken_for_noise():
    X = pd.DataFrame({"sex": list("ffmm"), "town": list("nyny")})
    rate = np.array([0.10, 0.15, 0.12, 0.18])
    exposure = np.full(4, 20_000.0)
    for seed in range(5):
        y = np.random.default_rng(seed).poisson(rate * exposure) / exposure
        assert_allclose(CredibilityRegressor().fit(X, y, exposure).predict(X), rate, rtol=0.06)


def panel(n_policies, seed=0):
    """Five years of policies with a risk of their own, whose variance is 1."""
    rng = np.random.default_rng(seed)
    X = factors(n_policies, seed).assign(noise=rng.integers(0, 100, n_policies))
    policy = np.arange(n_policies).repeat(5)
    X = X.iloc[policy].reset_index(drop=True)
    own = rng.gamma(1, 1, n_policies)[policy]
    return X, *experience(3 * true_rate(X) * own, seed), policy


@pytest.mark.parametrize("has_ids", [True, False])
def test_a_policys_luck_does_not_become_tables(has_ids):
    X, y, exposure, policy = panel(2500)
    model = TariffRegressor().fit(X, y, exposure, groups=policy if has_ids else None)
    assert model.tariff_.n_rates < 25
    assert not model.interactions_["kept"].any()
    assert log_error(model.predict(X), true_rate(X)) < 0.13


def test_experience_is_that_of_buhlmann_and_straub():
    rng = np.random.default_rng(0)
    weight = rng.uniform(1, 6, (800, 5))
    y = rng.normal(10, 1, (800, 1)) + rng.normal(0, 4 / np.sqrt(weight))
    names = np.array([f"P{k:03}" for k in range(800)])
    model = CredibilityRegressor(family="normal")
    model.fit(np.zeros((4000, 1)), y.ravel(), weight.ravel(), groups=names.repeat(5))

    total = weight.sum(axis=1)
    mean = np.average(y, axis=1, weights=weight)
    overall = np.average(mean, weights=total)
    within = (weight * (y - mean[:, None]) ** 2).sum() / (800 * 4)
    between = total @ (mean - overall) ** 2 - 799 * within
    between /= total.sum() - total @ total / total.sum()
    credibility = total / (total + within / between)
    found = model.experience_.loc[names]
    assert_allclose(found["credibility"], credibility, atol=0.02)
    assert_allclose(found["modifier"], found["credibility"] * (mean - overall), atol=1e-8)
    assert_allclose(found["actual"], mean * total)


def test_experience_of_counts_is_around_the_tariff():
    X, y, exposure, policy = panel(2500)
    model = TariffRegressor().fit(X, y, exposure, groups=policy)
    found = model.experience_
    expected = np.bincount(policy, exposure * model.predict(X))
    assert_allclose(found["expected"], expected)
    assert_allclose(found["credibility"], expected / (expected + 1), atol=0.05)
    ratio = np.bincount(policy, exposure * y) / expected
    assert_allclose(found["modifier"], 1 + found["credibility"] * (ratio - 1))
    assert not hasattr(TariffRegressor().fit(X[:500], y[:500], exposure[:500]), "experience_")


def test_groups_reach_both_the_folds_and_the_fit():
    X, y, exposure, policy = panel(300)
    search = GridSearchCV(CredibilityRegressor(), {"smoothing": [1, 2]}, cv=GroupKFold(2))
    with config_context(enable_metadata_routing=True):
        search.fit(X, y, sample_weight=exposure, groups=policy)
    assert len(search.best_estimator_.experience_) == 300


@pytest.mark.filterwarnings("ignore:.*sways")
def test_two_large_claims_buy_no_interaction():
    X = factors(3000)
    cost = np.random.default_rng(0).lognormal(7, 1, len(X))
    cost[np.flatnonzero((X["age"] < 25) & (X["make"] == "E"))[:2]] = 300_000
    price = CredibilityRegressor(family="gamma").fit(X, cost).predict(X)
    assert price.max() < 1.5 * price.min()


def test_a_cell_of_nil_claims_does_not_sink_its_price():
    X, y, exposure = book(3000)
    severity = severity_of(1000, y, exposure)
    X["rare"] = False
    nil = np.flatnonzero(y > 0)[::7]
    X.loc[nil[:2], "rare"] = True
    severity[nil] = 0
    price = CredibilityRegressor().fit(X, y, exposure, severity=severity).predict(X)
    assert np.abs(np.log(price / true_rate(X) / 1000)).max() < 2


def test_many_weak_effects_are_shrunk_and_not_dropped():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.integers(0, 2, (10_000, 25)).astype(str)).add_prefix("c")
    rate = 0.15 * np.exp((X == "1") @ rng.normal(0, 0.07, 25)).to_numpy()
    price = CredibilityRegressor(interactions=None).fit(X, rng.poisson(rate)).predict(X)
    assert log_error(price, rate) < 0.75 * log_error(1, rate)


def test_a_power_law_runs_on_into_the_sparse_tail():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"sum_insured": rng.lognormal(12, 1.5, 20_000).round()})
    rate = 0.2 * (X["sum_insured"].to_numpy() / np.exp(12)) ** 0.7
    model = CredibilityRegressor().fit(X, rng.poisson(rate))
    top = X["sum_insured"].rank(pct=True).between(0.99, 0.9995).to_numpy()
    assert (
        np.abs(np.log(model.predict(X) / rate))[top].mean() < 0.15
    )  # its rates span a factor of 3


def test_a_wide_book_finds_its_few_real_columns():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.integers(0, 5, (4000, 120))).add_prefix("x")
    rate = 0.3 * np.exp(0.2 * (X["x7"] - X["x50"] + X["x110"])).to_numpy()
    model = CredibilityRegressor().fit(X, rng.poisson(rate))
    assert set(model.factors_.query("probability > 0.9").index) == {"x7", "x50", "x110"}
    assert log_error(model.predict(X), rate) < 0.25 * log_error(1, rate)


def test_steering_holds_for_the_technical_price():
    X, y, exposure = book(5000)
    scale = Tariff.from_tables({"make": {"A": 1, "B": 1, "C": 2, "D": 2, "E": 0.5}}, base_rate=1)
    model = CredibilityRegressor(monotonic_cst={"age": -1, "bonus": 1}, fixed=scale)
    model.fit(X, y, exposure)
    assert (model.predict(X.assign(age=X["age"] + 1)) <= model.predict(X)).all()
    assert (model.predict(X.assign(bonus=X["bonus"] + 1)) >= model.predict(X)).all()
    assert_allclose(model.predict(X.assign(make="C")) / model.predict(X.assign(make="E")), 4)


def test_limits_refuse_at_once():
    with pytest.raises(ValueError, match="1,001 columns, and the limit is 1,000"):
        CredibilityRegressor().fit(np.eye(5, 1001), np.arange(5))
    with pytest.raises(ValueError, match="max_bins"):
        CredibilityRegressor(max_bins=1001).fit(*book(100))
