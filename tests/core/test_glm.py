"""The GLM on cells against glum on rows, and the likelihood against scipy's densities."""

import numpy as np
import pandas as pd
import pytest
from glum import GeneralizedLinearRegressor, TweedieDistribution
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.exceptions import ConvergenceWarning

from skcollapse.core import glm
from skcollapse.core.cells import profiles
from skcollapse.core.families import get_family
from skcollapse.core.response import read_response
from tests.contract import FAMILIES, draw

SIZES = {"a": 4, "b": 3, "c": 6}


def problem(family, with_offset=True, n_rows=1500, weight=None):
    rng = np.random.default_rng(0)
    codes = {name: rng.integers(0, size, n_rows) for name, size in SIZES.items()}
    offset = rng.normal(0, 0.3, n_rows) * with_offset
    eta = offset + sum(rng.normal(0, 0.4, SIZES[name])[codes[name]] for name in codes)
    weight = rng.integers(1, 6, n_rows).astype(float) if weight is None else weight
    y = draw(family, np.exp(eta), weight, rng)
    response = read_response(get_family(family), n_rows, y, weight, offset)
    return codes, response, response.cells(codes, SIZES).merge()


@pytest.mark.parametrize("with_offset", [False, True])
@pytest.mark.parametrize("family", FAMILIES)
def test_fit_equals_glum(family, with_offset):
    codes, response, cells = problem(family, with_offset)
    X, y, weight = pd.DataFrame(codes).astype("category"), response.y, response.weight
    link = response.family.link_name
    peer = GeneralizedLinearRegressor(family=family, link=link, drop_first=True, gradient_tol=1e-11)
    peer.fit(X, y, sample_weight=weight, offset=response.offset)
    mean = peer.predict(X, offset=response.offset)

    fit = glm.fit_glm(cells)
    eta = fit.design.predict(fit.design.index(codes, len(X)), fit.coef)
    assert_allclose(response.family.mean(eta + response.offset), mean, rtol=1e-6, atol=1e-8)
    deviance = peer.family_instance.deviance(y, mean, weight)
    if family == "binomial":  # glum leaves out the saturated model, which proportions need
        deviance -= 2 * weight @ (special.entr(y) + special.entr(1 - y))
    assert fit.deviance == pytest.approx(deviance, rel=1e-9)
    pearson = (weight * (y - mean) ** 2 / response.family.variance(mean)).sum()
    assert fit.pearson_dispersion() == pytest.approx(pearson / (len(y) - 11), rel=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
def test_reusing_the_hessian_reaches_the_same_optimum(family, monkeypatch):
    cells = problem(family)[2]
    expected = glm.fit_glm(cells).coef
    monkeypatch.setattr(glm, "MIN_FACTORS_TO_REUSE", 0)
    assert_allclose(glm.fit_glm(cells).coef, expected, atol=1e-7)


def test_ridge_and_covariance_equal_dense_algebra():
    _, _, cells = problem("poisson")
    fit = glm.fit_glm(cells, ridge={"a": 30.0, "b": 5.0})
    X = np.zeros((len(cells), fit.design.size))
    X[:, 0] = 1
    np.put_along_axis(X, fit.index.astype(int), 1, axis=1)
    X, ridge = X[:, fit.free], fit.ridge[fit.free]
    expected = cells.weight * np.exp(fit.eta)
    assert_allclose(X.T @ (cells.weighted_y - expected), ridge * fit.coef[fit.free], atol=1e-7)
    covariance = np.linalg.inv(X.T * expected @ X + np.diag(ridge))
    variance = ((X @ covariance) * X).sum(axis=1)
    assert_allclose(fit.covariance().quadratic_form(fit.index), variance, rtol=1e-6)


def test_extreme_rates_need_no_good_start():
    y = np.array([1e-6, 1.0, 1e7])
    for family in ("poisson", "gamma", "tweedie(1.5)"):
        response = read_response(get_family(family), 3, y, [1e4, 1, 1e-3])
        fit = glm.fit_glm(response.cells({"a": np.arange(3)}, {"a": 3}))
        assert_allclose(np.exp(fit.eta), y, rtol=1e-5)


@pytest.mark.parametrize("family", ["poisson", "binomial", "tweedie(1.5)"])
def test_a_cell_without_claims_that_two_factors_isolate_is_shrunk(family):
    response = read_response(get_family(family), 3, [0.2, 0.0, 0.3], [50, 10, 50])
    codes = {"a": np.array([0, 1, 1]), "b": np.array([0, 0, 1])}
    fit = glm.fit_glm(response.cells(codes, {"a": 2, "b": 2}))
    assert np.abs(fit.coef).max() < 3
    assert fit.eta[1] < fit.eta[0] < fit.eta[2]


def test_non_convergence_warns(monkeypatch):
    monkeypatch.setattr(glm, "MAX_ITER", 1)
    with pytest.warns(ConvergenceWarning, match="raise min_weight"):
        glm.fit_glm(problem("poisson")[2])


def test_too_many_coefficients_are_refused():
    response = read_response(get_family("poisson"), 2, [1, 2])
    cells = response.cells({"wide": np.arange(2)}, {"wide": 6000})
    with pytest.raises(ValueError, match=r"limit is 5000.*'wide'"):
        glm.fit_glm(cells)


def test_profiles_survive_keys_that_would_overflow():
    codes = np.random.default_rng(0).integers(0, 2, (500, 9)) * 999
    index, example = profiles([(column, 1000) for column in codes.T], 500)
    assert len(example) == len(np.unique(codes, axis=0))
    assert (codes[example][index] == codes).all()


def log_density(family, y, mean, weight, dispersion):
    shape = weight / dispersion
    if family == "poisson":
        return stats.poisson.logpmf(np.round(y * weight), mean * weight)
    if family == "binomial":
        return stats.binom.logpmf(np.round(y * weight), weight, mean)
    if family == "normal":
        return stats.norm.logpdf(y, mean, shape**-0.5)
    if family == "gamma":
        return stats.gamma.logpdf(y, shape, scale=mean / shape)
    if family == "inverse.gaussian":
        return stats.invgauss.logpdf(y, mean / shape, scale=shape)
    rate, n = 2 * shape * np.sqrt(mean), np.arange(1, 400)[:, None]
    terms = stats.poisson.pmf(n, rate) * stats.gamma.pdf(y, n, scale=mean / rate)
    return np.where(y > 0, np.log(terms.sum(axis=0)), -rate)


@pytest.mark.parametrize("family", FAMILIES)
def test_likelihood_equals_the_densities(family):
    weight = None if family == "binomial" else np.random.default_rng(1).uniform(0.2, 5, 1500)
    codes, response, cells = problem(family, weight=weight)
    fit, likelihood = glm.fit_glm(cells), response.likelihood()
    eta = fit.design.predict(fit.design.index(codes, 1500), fit.coef)
    mean = response.family.mean(eta + response.offset)

    def direct(dispersion):
        return -2 * log_density(family, response.y, mean, response.weight, dispersion).sum()

    best = likelihood.dispersion(fit.deviance)
    assert likelihood.neg2_log(fit.deviance, best) == pytest.approx(direct(best), abs=1e-6)
    assert direct(best) <= min(direct(best * 1.001), direct(best / 1.001))


@pytest.mark.parametrize("power", [1.05, 1.3, 1.9])
@pytest.mark.parametrize("dispersion", [0.01, 1.0, 40.0])
def test_tweedie_likelihood_equals_glum(power, dispersion):
    y, mean = np.array([0.0, 0.3, 2.0, 15.0]), np.array([0.5, 0.4, 2.2, 14.0])
    peer = TweedieDistribution(power)
    likelihood = read_response(get_family(f"tweedie({power})"), 4, y).likelihood()
    expected = -2 * peer.log_likelihood(y, mean, dispersion=dispersion)
    assert likelihood.neg2_log(peer.deviance(y, mean), dispersion) == pytest.approx(expected)


@pytest.mark.parametrize("family", FAMILIES)
def test_level_sums_keep_each_levels_score(family):
    _, _, cells = problem(family)
    eta = np.random.default_rng(2).normal(0, 0.5, len(cells))
    weight, weighted_y = cells.level_sums("c", eta)
    rest = np.average(cells.family.mean(eta + cells.offset), weights=cells.weight)
    at = np.full(6, cells.family.link(rest) if family == "binomial" else 0.0)
    score = cells.by_level("c", cells.derivatives(eta)[1])
    assert_allclose(cells.family.derivatives(weight, weighted_y, at)[1], score, rtol=1e-9)


def test_a_claim_on_one_day_leaves_the_credibility_of_levels_alone():
    rng = np.random.default_rng(0)
    level = rng.integers(0, 60, 6000)
    cost = rng.poisson(0.3 * np.exp(rng.normal(0, 0.4, 60))[level]).astype(float)
    cost[0] = 3

    def ridge(first_exposure):
        weight = np.r_[first_exposure, np.ones(len(level) - 1)]
        response = read_response(
            get_family("tweedie(1.5)"), len(level), cost / weight, weight, None
        )
        rows = response.cells({"level": level}, {"level": 60})
        return glm.credibility_ridge(rows, "level")

    assert ridge(1 / 365) == pytest.approx(ridge(1.0), rel=0.02)
