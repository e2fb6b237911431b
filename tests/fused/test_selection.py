"""The choice of kappa, against scores that are worked out from public results alone."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn.base import clone
from sklearn.metrics import mean_poisson_deviance
from sklearn.model_selection import GroupKFold, KFold, ShuffleSplit, StratifiedKFold
from sklearn.pipeline import make_pipeline

from skcollapse.datasets import make_motor_book
from skcollapse.fused import FusedLassoGrouper, fitting, selection
from skcollapse.fused.credibility import credible_effects
from skcollapse.fused.selection_kernels import cost_log_density
from tests.contract import poisson_glm, small_book


def log_density(cost, claims, severity, dispersion, n_terms=60):
    n = np.arange(1, n_terms)[:, None]
    terms = stats.poisson.logpmf(n, claims)
    terms = terms + stats.gamma.logpdf(cost, n / dispersion, scale=severity * dispersion)
    return special.logsumexp(terms, axis=0)


@pytest.mark.parametrize("dispersion", [0.01, 1.6, 20])
@pytest.mark.parametrize("claims", [1e-9, 0.1, 4, 2000])
def test_compound_density(claims, dispersion):
    cost = 500 * max(claims, 1) * np.array([0.01, 0.9, 1.55, 3])
    expected = log_density(cost, claims, 500, dispersion, 20_000) + claims
    found = cost_log_density(cost, np.full(4, claims, float), np.full(4, 500.0), float(dispersion))
    assert found == pytest.approx(expected.sum(), rel=1e-9)


@pytest.mark.parametrize("weights", ["equal", "balanced", "standardised", "adaptive"])
def test_fold_error_is_the_deviance_of_a_fit_that_never_saw_the_fold(weights):
    X, y, weight = small_book()
    weight[::9] = 0
    model = FusedLassoGrouper(cv=KFold(3), n_kappas=4, penalty_weights=weights)
    results = model.fit(X, y, weight).cv_results_
    assert model.kappa_ == results["kappa"][np.argmin(results["validation_error"])]
    assert results["kappa"][-1] == pytest.approx(results["kappa"][0] / 1000)
    fold = clone(model).set_params(kappa=results["kappa"][2]).fit(X[300:], y[300:], weight[300:])
    rate = fold.tariff_.predict(X[:300])
    deviance = mean_poisson_deviance(y[:300], rate, sample_weight=weight[:300]) * weight[:300].sum()
    assert results["split0_validation_error"][2] == pytest.approx(deviance, rel=1e-4)


def test_fold_error_with_severity_is_the_likelihood_of_total_cost():
    book = make_motor_book(8000)
    X, test, train = book.X[["bonus", "make"]], slice(4000), slice(4000, None)
    model = FusedLassoGrouper(kappa="cv", cv=KFold(2), n_kappas=4)
    results = model.fit(X, book.frequency, book.exposure, severity=book.severity).cv_results_
    model.set_params(kappa=results["kappa"][1])
    model.fit(X[train], book.frequency[train], book.exposure[train], severity=book.severity[train])
    claims = model.frequency_tariff_.predict(X[test]) * book.exposure[test]
    severity, cost = model.severity_tariff_.predict(X[test]), book.cost[test]
    paid = cost > 0
    density = log_density(cost[paid], claims[paid], severity[paid], model.dispersion_)
    expected = claims[~paid].sum() - density.sum()
    assert results["split0_validation_error"][1] == pytest.approx(expected, rel=1e-4)


def test_bic_is_that_of_the_counts():
    X, y, weight = small_book()
    model = FusedLassoGrouper(kappa="bic", n_kappas=20).fit(X, y, weight)
    expected = model.tariff_.predict(X) * weight
    bic = -2 * stats.poisson.logpmf(np.round(y * weight), expected).sum()
    bic += model.tariff_.n_parameters * np.log(len(X))
    assert model.cv_results_["bic"].min() == pytest.approx(bic, rel=1e-5)


def test_one_standard_error_rule_takes_the_largest_kappa_within_reach():
    data = small_book()
    least = FusedLassoGrouper(n_kappas=25, random_state=0).fit(*data)
    sparse = FusedLassoGrouper(n_kappas=25, random_state=0, one_standard_error=True).fit(*data)
    results = pd.DataFrame(least.cv_results_)
    excess = results["validation_error"] - results["validation_error"].min()
    assert sparse.kappa_ == results["kappa"][excess <= results["standard_error"]].max()
    assert least.kappa_ < sparse.kappa_ < results["kappa"][0]


@pytest.mark.parametrize(
    "cv",
    [
        StratifiedKFold(3),
        ShuffleSplit(1, random_state=0),
        [(np.arange(900) % 3 > 0, np.arange(900) % 3 == 0)],
    ],
)
def test_any_splitter(cv):
    model = FusedLassoGrouper(cv=cv, n_kappas=8).fit(*small_book())
    assert 40 in np.ceil(model.groupings_["age"].edges / 5) * 5


def test_level_missing_from_a_fold_is_a_normal_case():
    X, y, weight = small_book()
    for groups in (X["make"], X["age"], X["fuel"]):
        model = FusedLassoGrouper(["make", "age"], cv=GroupKFold(2), n_kappas=8)
        results = model.fit(X, y, weight, groups=groups).cv_results_
        assert np.isfinite(results["validation_error"]).all()


def test_fold_without_claims_to_train_on_is_left_out():
    X, y = pd.DataFrame({"a": [1, 2] * 6}), np.array([0, 3] + [0] * 10)
    model = FusedLassoGrouper(cv=KFold(3), n_kappas=3).fit(X, y)
    assert sum(key.startswith("split") for key in model.cv_results_) == 2
    with pytest.raises(ValueError, match="No split of cv has both claims"):
        model.set_params(cv=[(np.arange(4, 12), np.arange(4))]).fit(X, y)


def test_result_is_the_same_for_any_n_jobs():
    one, two = (
        FusedLassoGrouper(n_kappas=6, n_jobs=n, random_state=0).fit(*small_book()) for n in (1, 2)
    )
    assert_array_equal(one.cv_results_["validation_error"], two.cv_results_["validation_error"])


def test_interaction_kappa_is_chosen_after_that_of_the_main_effects():
    X, y, weight = small_book()
    main = FusedLassoGrouper(kappa="cv", n_kappas=6, cv=2, random_state=0).fit(X, y, weight)
    both = clone(main).set_params(columns=["fuel"], interactions=[("make", "age")])
    both.fit(X, y, weight)
    assert_allclose(both.kappa_, main.kappa_)
    top = both.interaction_cv_results_["kappa"][0]
    assert both.interaction_kappa_ < top
    for share, fused in [(1, True), (0.99, False)]:
        both.set_params(kappa=main.kappa_, interaction_kappa=share * top).fit(X, y, weight)
        assert (both.groupings_["make:age"].n_groups == 1) == fused


def test_a_large_book_tries_fewer_kappas_and_chooses_as_the_whole_path_does(monkeypatch):
    book = make_motor_book(8000)
    data = book.X[["bonus", "make", "colour"]], book.frequency, book.exposure
    model = FusedLassoGrouper(n_kappas=60, cv=2, random_state=0)
    whole = pd.Series(*map(model.fit(*data).cv_results_.get, ["validation_error", "kappa"]))
    monkeypatch.setattr(fitting, "MAX_PATH_WORK", 1)
    short = model.fit(*data).cv_results_
    assert len(short["kappa"]) < len(whole[::3]) == 20
    assert_allclose(short["validation_error"], whole[short["kappa"]], rtol=1e-5)
    assert model.kappa_ == whole[::3].idxmin()

    monkeypatch.setattr(selection, "OVERSHOOT", 0)  # the first fold now stops far too early
    assert model.fit(*data).kappa_ == whole[::3].idxmin()
    assert len(model.set_params(kappa="cv").fit(*data).cv_results_["kappa"]) == 60


def test_cross_fitted_effects_never_saw_their_own_claims():
    X, y, weight = small_book()
    groups = np.arange(900) % 2
    model = FusedLassoGrouper(["make"], kappa=3, output="effect", cross_fit=2)
    crossed = model.fit_transform(X, y, sample_weight=weight, groups=groups)
    pd.testing.assert_frame_equal(crossed.drop(columns="make"), X.drop(columns="make"))
    whole = model.transform(X)["make"]
    for held in (groups == 0, groups == 1):
        effect = clone(model).fit(X[~held], y[~held], weight[~held]).transform(X)["make"]
        effect += np.average(whole - effect, weights=weight)
        assert_allclose(crossed["make"][held], effect[held], atol=1e-6)
    assert not np.allclose(crossed["make"], whole, atol=0.01)
    with pytest.raises(ValueError, match="cross_fit needs output='effect'"):
        model.set_params(output="code").fit(X, y, weight)


@pytest.mark.usefixtures("routing")
def test_a_glm_after_cross_fitting_discounts_fitted_noise():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"real": rng.integers(0, 3, 3000), "noise": rng.integers(0, 100, 3000)})
    y = rng.poisson(1 + X["real"]) / 2
    slopes = []
    for cross_fit in (None, 3):
        grouper = FusedLassoGrouper(kappa=0.5, output="effect", cross_fit=cross_fit, random_state=0)
        pipeline = make_pipeline(grouper, poisson_glm().set_fit_request(sample_weight=True))
        slopes.append(pipeline.fit(X, y, sample_weight=np.full(3000, 2))[-1].coef_)
    assert slopes[0][1] > 1
    assert_allclose(slopes[1], [1, 0], atol=0.3)


def test_a_table_of_four_rows_keeps_its_factors():
    X = pd.DataFrame({"age": [20, 20, 50, 50], "use": ["private", "business"] * 2})
    model = FusedLassoGrouper().fit(X, [0.2, 0.3, 0.1, 0.15], [2500, 1500, 7000, 2500])
    assert [grouping.n_groups for grouping in model.groupings_.values()] == [2, 2]
    assert "bic" in model.cv_results_


@pytest.mark.parametrize("n_ordered", [0, 30])
def test_noise_is_discounted_and_a_strong_effect_is_believed(n_ordered):
    rng = np.random.default_rng(0)
    information = np.full(30, 100.0)
    noise = rng.normal(0, 0.1, 30)
    strong = np.linspace(-1, 1, 30) + noise
    for effects, share in ((noise, 0), (strong, 1)):
        believed = credible_effects(effects, information * effects, information, n_ordered)
        assert believed.std() / effects.std() == pytest.approx(share, abs=0.05)
