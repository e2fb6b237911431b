"""Each step of the fit against something independent."""

import itertools

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from glum import GeneralizedLinearRegressor
from numpy.testing import assert_allclose
from scipy import linalg, optimize

from skcollapse.autotariff import strengths
from skcollapse.autotariff.banding import Banding, Rule
from skcollapse.autotariff.constraints import InfeasibleError, monotone_limit, solve_within_limits
from skcollapse.autotariff.estimate import Estimate, JointModel
from skcollapse.autotariff.passes import CellSums
from skcollapse.autotariff.priors import FLAT, Prior
from skcollapse.autotariff.side_terms import CredibilityTerm
from skcollapse.autotariff.strengths import Block
from skcollapse.autotariff.tables import Table
from skcollapse.autotariff.terms import INTERCEPT, Axis, Grid
from skcollapse.core import get_family
from skcollapse.engines.rows import LocalRows, Partition
from tests.contract import draw


def grid_of(name, size, ordered=False):
    return Grid((Axis(name, np.arange(size), size if ordered else 0),))


def model_of(family, codes, y, weight):
    codes = {name: column.astype(np.uint16) for name, column in codes.items()}
    sums = weight, weight * y
    rows = Partition(get_family(family), codes, *sums, None, weight, *sums)
    return JointModel(LocalRows([rows]), [], smoothing=1.0, n_labels=0)


def settle(model, n_fits=12):
    for _ in range(n_fits):
        model.fit(explore=False, drop=False)


@pytest.mark.parametrize("family", ["poisson", "gamma", "tweedie(1.5)", "binomial"])
def test_the_penalised_fit_is_that_of_glum(family):
    rng = np.random.default_rng(0)
    age, make = rng.integers(0, 12, 3000), rng.integers(0, 60, 3000)
    weight = rng.integers(1, 4, 3000).astype(float)
    y = draw(family, np.exp(-0.1 * age + rng.normal(0, 0.3, 60)[make]), weight, rng)
    model = model_of(family, {"age": age, "make": make}, y, weight)
    ages = grid_of("age", 12, ordered=True)
    curve = Block.new(ages, Prior.curve(ages.axes[0], np.bincount(age, weight)), is_learnt=False)
    wide = Block.new(grid_of("make", 60), Prior.wide(), is_learnt=False)
    model.blocks += [curve, wide]
    settle(model)

    design = np.hstack([curve.prior.basis[age], np.eye(60)[make]])
    variances = np.concatenate([curve.prior.variances, np.full(60, wide.prior.strengths[0])])
    glm = GeneralizedLinearRegressor(
        family=family, alpha=model.dispersion / weight.sum(), P2=1 / variances, gradient_tol=1e-10
    ).fit(design, y, sample_weight=weight)
    ours = model.predictor.eta(model.rows.partitions[0])
    assert_allclose(ours, glm.linear_predictor(design), atol=2e-5)


@pytest.mark.parametrize("prior", [Prior.wide(), Prior.independent(40)], ids=["wide", "narrow"])
def test_credibility_is_buhlmanns(prior):
    """With equal weights, the likeliest variances are those of the analysis of variance."""
    rng = np.random.default_rng(1)
    level = np.repeat(np.arange(40), 25)
    y = rng.normal(0, 0.25, 40)[level] + rng.normal(0, 1, 1000)
    model = model_of("normal", {"level": level}, y, np.ones(1000))
    model.blocks.append(block := Block.new(grid_of("level", 40), prior))
    settle(model, 30)

    means = y.reshape(40, 25).mean(axis=1)
    within = y.reshape(40, 25).var(axis=1, ddof=1).mean()
    between = means.var(ddof=1) - within / 25
    credibility = 25 / (25 + within / between)
    assert model.dispersion == pytest.approx(within, rel=1e-4)
    assert block.prior.strengths[0] == pytest.approx(between, rel=1e-3)
    assert_allclose(block.effect, credibility * (means - means.mean()), atol=2e-4)


def test_the_posterior_and_its_evidence_are_those_of_dense_algebra():
    rng = np.random.default_rng(2)
    age, make = rng.integers(0, 9, 400), rng.integers(0, 30, 400)
    y = np.sin(age / 2) + rng.normal(0, 0.5, 30)[make] + rng.normal(0, 1, 400)
    y -= y.mean()
    model = model_of("normal", {"age": age, "make": make}, y, np.ones(400))
    ages = grid_of("age", 9, ordered=True)
    curve = Block.new(ages, Prior.curve(ages.axes[0], np.bincount(age).astype(float)))
    wide = Block.new(grid_of("make", 30), Prior.wide())
    model.blocks += [curve, wide]
    settle(model, 40)

    by_age = curve.prior.basis * curve.prior.variances @ curve.prior.basis.T
    same_make = make[:, None] == make
    rest = FLAT + model.dispersion * np.eye(400)

    def log_marginal(age_scale, make_strength):
        covariance = rest + age_scale * by_age[np.ix_(age, age)] + make_strength * same_make
        return -y @ np.linalg.solve(covariance, y) - np.linalg.slogdet(covariance)[1]

    strength = wide.prior.strengths[0]
    best = optimize.minimize(lambda t: -log_marginal(*np.exp(t)), [0.5, -1], method="Nelder-Mead")
    assert_allclose(np.exp(best.x), [1, strength], rtol=0.01)
    evidence = log_marginal(1, strength) - log_marginal(0, strength)
    assert model._search.posterior.evidence(1) == pytest.approx(evidence, rel=1e-5)

    prior = linalg.block_diag(by_age, strength * np.eye(30))
    design = np.hstack([np.eye(9)[age], np.eye(30)[make]])
    gain = prior @ design.T @ np.linalg.inv(design @ prior @ design.T + rest)
    _, of_age, of_make = model.estimates()
    posterior = model._search.posterior
    errors = np.vstack([posterior.loadings(1), posterior.wide_loadings])[:, :-1]
    covariance = errors @ errors.T + np.diag(np.append(of_age.variance, of_make.variance))
    assert_allclose(covariance, prior - gain @ design @ prior, atol=1e-7)
    assert_allclose(np.append(of_age.effect, of_make.effect), gain @ y, atol=1e-5)


def test_a_side_term_has_the_likeliest_variance():
    rng = np.random.default_rng(3)
    means = rng.normal(0, 0.2, 500) + rng.normal(0, 0.1, 500)
    term, information = CredibilityTerm(grid_of("level", 500)), np.full(500, 200.0)
    sums = CellSums(information * means, information, *np.ones((3, 500)))
    term.update(sums, get_family("normal"), dispersion=2.0)
    assert_allclose(term.effect, (1 - 0.01 / np.mean(means**2)) * means, rtol=1e-8)


def test_overdispersed_counts_get_their_own_dispersion():
    rng = np.random.default_rng(4)
    weight = rng.uniform(0.5, 1, 20_000)
    y = 3 * rng.poisson(0.3 * weight) / weight
    model = model_of("poisson", {}, y, weight)
    settle(model, 1)
    assert model.dispersion == pytest.approx(3, rel=0.04)


def test_noise_needs_more_evidence_in_a_book_of_noise():
    rng = np.random.default_rng(5)
    codes = {f"c{k}": rng.integers(0, 4, 4000) for k in range(6)}
    required = {}
    for spread in (0, 0.3):
        y = sum(spread * column for column in codes.values()) + rng.normal(0, 1, 4000)
        model = model_of("normal", codes, y, np.ones(4000))
        model.blocks += (blocks := [Block.new(grid_of(c, 4), Prior.independent(4)) for c in codes])
        model.fit(explore=True)
        required[spread] = max(block.min_evidence for block in blocks)
    assert required[0.3] < strengths.EVEN_ODDS_EVIDENCE < required[0]


def table_of(grid, effect, information, weight):
    errors = np.zeros((grid.size, 1)), np.zeros(grid.size)
    sums = CellSums(0 * weight, information, weight, weight, weight)
    return Table(grid, sums, (Estimate(grid, effect, *errors, 1.0),))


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
