"""Each step of the estimate against something independent."""

import numpy as np
import pytest
from glum import GeneralizedLinearRegressor
from numpy.testing import assert_allclose
from scipy import special, stats

from skcollapse.core import Noise, get_family
from skcollapse.credibility import passes
from skcollapse.credibility.averaging import SIZES, Evidence, SizePrior
from skcollapse.credibility.blocks import Block
from skcollapse.credibility.model import JointModel
from skcollapse.credibility.posterior import Hessian, Posterior
from skcollapse.credibility.priors import COLUMN, Prior
from skcollapse.credibility.scales import suited_scale
from skcollapse.engines.rows import LocalRows, Partition
from tests.autotariff.samples import grid_of
from tests.contract import draw


def partition_of(family, codes, y, weight):
    codes = {name: column.astype(np.uint16) for name, column in codes.items()}
    sums = weight, weight * y
    return Partition(get_family(family), codes, *sums, None, weight, *sums)


@pytest.mark.parametrize("family", ["poisson", "gamma", "tweedie(1.5)", "binomial"])
@pytest.mark.parametrize("is_joint", [True, False])
def test_at_given_variances_the_fit_is_that_of_glum(family, is_joint, monkeypatch):
    monkeypatch.setattr(Noise, "updated", lambda *_: Noise(2.0))
    monkeypatch.setattr("skcollapse.credibility.posterior.LEAST_CREDIBILITY", 0)
    rng = np.random.default_rng(0)
    age, make = rng.integers(0, 12, 3000), rng.integers(0, 60, 3000)
    weight = rng.integers(1, 4, 3000).astype(float)
    y = draw(family, np.exp(-0.1 * age + rng.normal(0, 0.3, 60)[make]), weight, rng)
    rows = partition_of(family, {"age": age, "make": make}, y, weight)
    model = JointModel(LocalRows([rows]), [], smoothing=1.0)
    prior = Prior.curve(np.linspace(0, 1, 12), np.bincount(age, weight))
    curve = Block.new(grid_of("age", 12, ordered=True), prior, is_learnt=False)
    wide = Block.new(grid_of("make", 60), Prior.wide(60), is_learnt=False)
    model.add(curve)
    (model.joint if is_joint else model.side).add(wide)
    model.settle(1e-5)

    design = np.hstack([prior.basis[age], np.eye(60)[make]])
    penalty = 1 / np.concatenate([curve.variances, wide.variances])
    glm = GeneralizedLinearRegressor(
        family=family, alpha=2 / weight.sum(), P2=penalty, gradient_tol=1e-10
    ).fit(design, y, sample_weight=weight)
    assert_allclose(model.predictor.eta(rows), glm.linear_predictor(design), atol=2e-5)


def test_the_hessian_is_that_of_the_design_matrix():
    """The grids are large enough that some of their tables are never formed."""
    rng = np.random.default_rng(1)
    sizes = {"a": 5, "b": 40, "c": 30, "wide": 25}
    codes = {name: rng.integers(0, size, 500) for name, size in sizes.items()}
    weight = rng.uniform(1, 2, 500)
    bases = [rng.normal(size=(sizes[name], k)) for name, k in {"a": 4, "b": 3, "c": 6}.items()]
    rows = partition_of("normal", codes, np.zeros(500), weight)
    grids = [grid_of(*item) for item in sizes.items()]
    narrow, coupling = passes.hessian_sums(rows, passes.Predictor([]), grids, bases)
    design = np.hstack([basis[codes[name]] for name, basis in zip("abc", bases, strict=True)])
    assert_allclose(narrow, design.T * weight @ design)
    assert_allclose(coupling, design.T * weight @ np.eye(25)[codes["wide"]])


def test_the_posterior_and_its_cavities_are_those_of_dense_algebra():
    rng = np.random.default_rng(2)
    design = np.hstack([rng.normal(size=(200, 7)), np.eye(10)[rng.integers(0, 10, 200)]])
    H = design.T @ design
    z = design.T @ rng.normal(size=200)
    variances = rng.uniform(0.05, 0.5, 17)
    posterior = Posterior(Hessian(H[:7, :7], H[:7, 7:], H.diagonal()[7:]), z, variances)

    covariance = np.linalg.inv(H + np.diag(1 / variances))
    assert_allclose(posterior.mean, covariance @ z)
    assert_allclose(posterior.degrees_of_freedom, (covariance @ H).diagonal())
    shared, own = posterior.wide_errors()
    loadings = np.vstack([posterior.loadings(slice(0, 7)), shared])
    assert_allclose(loadings @ loadings.T + np.diag([*7 * [0], *own]), covariance, atol=1e-12)

    def cavity(term):
        precision = np.linalg.inv(covariance[term, term])
        return precision @ posterior.mean[term], precision - np.diag(1 / variances[term])

    (found,) = posterior.cavities([slice(2, 5)])
    for ours, theirs in zip(found, cavity(slice(2, 5)), strict=True):
        assert_allclose(ours, theirs)
    for ours, theirs in zip(posterior.wide_cavities(), cavity(slice(9, 10)), strict=True):
        assert ours[2] == pytest.approx(theirs.item())


def test_a_bayes_factor_is_the_ratio_of_two_normal_densities():
    rng = np.random.default_rng(3)
    design, y = rng.normal(size=(30, 4)), rng.normal(size=30)
    spectra = np.array([[0.4, 0.3, 0.2, 0.1]])
    evidence = Evidence.of(design.T @ y, design.T @ design, spectra)
    signal = design * spectra @ design.T
    densities = [stats.multivariate_normal(cov=np.eye(30) + s**2 * signal).logpdf(y) for s in SIZES]
    assert_allclose(evidence.by_size, densities - stats.norm.logpdf(y).sum(), atol=1e-9)


def test_the_equivalent_variance_gives_the_mean_of_the_averaged_models():
    score, information = np.array([25.0, -4.0, 9.0]), np.array([100.0, 30.0, 200.0])
    evidence = Evidence.of_uncorrelated(score, information, np.ones((1, 3)))
    posterior = special.softmax(np.append(0, evidence.by_size))
    means = [score / (information + 1 / size**2) for size in SIZES]
    variances = evidence.average(posterior).variances
    assert_allclose(score / (information + 1 / variances), posterior[1:] @ means)


def test_a_weak_term_is_believed_more_among_real_ones_than_among_noise():
    def of(z):
        return Evidence.of_uncorrelated(np.array([30.0 * z]), np.array([900.0]), np.ones((1, 1)))

    probabilities = [
        1 - SizePrior(COLUMN, np.array(15 * [of(z).by_size])).posteriors(of(2).by_size[None])[0, 0]
        for z in (0, 4)
    ]
    assert probabilities[0] < 0.4
    assert probabilities[1] > 0.85


def test_only_a_skewed_positive_column_is_smoothed_on_its_logarithm():
    z = np.sort(np.random.default_rng(4).normal(size=200))
    weight = np.ones(200)
    assert_allclose(suited_scale(np.exp(z), weight), z)
    assert_allclose(suited_scale(z, weight), z)
