"""The native solver against cvxpy and glum, and the path that it follows."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.isotonic import isotonic_regression

from skcollapse.core.families import get_family
from skcollapse.core.response import Response
from skcollapse.fused import graphs
from skcollapse.fused import problem as problem_module
from skcollapse.fused.admm import AdmmSolver
from skcollapse.fused.descent import DescentSolver
from skcollapse.fused.dispersion import DispersionCurve
from skcollapse.fused.external import CvxpySolver, GlumSolver
from skcollapse.fused.linear import Curvature
from skcollapse.fused.path import fusing_kappa, kappa_grid
from skcollapse.fused.problem import Problem
from skcollapse.fused.quadratic import QuadraticSolver
from tests.contract import FAMILIES, draw
from tests.fused.problems import objective, random_problem

BOTH = ("poisson", "gamma")
CONVEX = [BOTH, *((name,) for name in FAMILIES if name != "inverse.gaussian")]


def n_groups(solution):
    return [int(groups.max()) + 1 for groups in solution.groups.values()]


@pytest.mark.parametrize("families", CONVEX, ids="+".join)
@pytest.mark.parametrize("seed", range(14))
def test_native_objective_is_no_worse_than_cvxpy(seed, families):
    problem = random_problem(seed, families)
    kappa = fusing_kappa(problem) * 10 ** np.random.default_rng(seed).uniform(-3, 0)
    native, oracle = (solver(problem).solve(kappa) for solver in (AdmmSolver, CvxpySolver))
    assert native.converged
    assert oracle.converged
    assert native.objective == pytest.approx(objective(native, kappa), rel=1e-7)
    assert objective(native, kappa) <= objective(oracle, kappa) * (1 + 1e-6)
    assert oracle.objective == pytest.approx(native.objective, rel=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", range(6))
def test_descent_by_cuts_agrees_with_admm(seed, family):
    problem = random_problem(seed, (family,), kinds=("chain", "missing", "ranked"))
    if seed % 2:
        problem = replace(problem, ridges=[{"adjuster": 20.0}])
    kappa = fusing_kappa(problem) * 10 ** np.random.default_rng(seed).uniform(-2, 0)
    admm, descent = (solver(problem).solve(kappa) for solver in (AdmmSolver, DescentSolver))
    assert descent.converged
    assert descent.objective == pytest.approx(admm.objective, rel=1e-7)


@pytest.mark.parametrize("seed", range(7))
def test_descent_agrees_with_admm_on_any_graph_and_two_responses(seed):
    problem = random_problem(seed, BOTH)
    kappa = fusing_kappa(problem) / 5
    descent = DescentSolver(problem, tol=1e-5).solve(kappa)
    assert descent.converged
    assert descent.objective == pytest.approx(AdmmSolver(problem).solve(kappa).objective, rel=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", range(3))
def test_glum_agrees_on_chains(seed, family):
    problem = random_problem(seed, (family,), kinds=("chain",))
    native, glum = (solver(problem).solve(0.7) for solver in (AdmmSolver, GlumSolver))
    assert objective(glum, 0.7) == pytest.approx(objective(native, 0.7), rel=1e-6)


@pytest.mark.parametrize("families", [BOTH, ("poisson",)], ids="+".join)
@pytest.mark.parametrize("seed", range(7))
def test_sparse_and_dense_factorisations_agree(seed, families, monkeypatch):
    dense = AdmmSolver(random_problem(seed, families)).solve(0.5)
    monkeypatch.setattr(problem_module, "MIN_SPARSE_LEVELS", 0)
    problem = random_problem(seed, families)
    assert problem.design.n_dense < problem.design.size
    assert AdmmSolver(problem).solve(0.5).objective == pytest.approx(dense.objective, rel=1e-9)


@pytest.mark.parametrize("families", [BOTH, ("normal",)], ids="+".join)
@pytest.mark.parametrize("seed", range(14))
def test_fusing_kappa_is_the_smallest_that_fuses_everything(seed, families):
    problem = random_problem(seed, families)
    kappa = fusing_kappa(problem)
    assert n_groups(AdmmSolver(problem).solve(kappa)) == [1, 1]
    assert max(n_groups(AdmmSolver(problem).solve(kappa * 0.999))) > 1


@pytest.mark.parametrize("seed", range(2, 6))
def test_fusing_kappa_beside_a_fixed_one(seed):
    problem = random_problem(seed, BOTH)
    kappa = fusing_kappa(problem, {"b": 0.2})
    at, below = (AdmmSolver(problem).solve({"a": k, "b": 0.2}) for k in (kappa, 0.999 * kappa))
    assert n_groups(at)[0] == 1 < n_groups(below)[0]


@pytest.mark.parametrize("seed", range(7))
def test_warm_starts_reach_the_cold_optimum_with_few_hessians(seed, monkeypatch):
    problem = random_problem(seed, BOTH)
    kappas, hessian, calls = kappa_grid(fusing_kappa(problem), 40, 0.03), Problem.hessian, []
    monkeypatch.setattr(Problem, "hessian", lambda *args: calls.append(1) or hessian(*args))
    path = list(map(AdmmSolver(problem).solve, kappas))
    assert all(solution.converged for solution in path)
    assert len(calls) < sum(solution.n_iter for solution in path) / 2
    for k in (5, 39):
        assert path[k].objective == pytest.approx(AdmmSolver(problem).solve(kappas[k]).objective)


@pytest.mark.parametrize("seed", range(7))
def test_regrouping_by_the_optimum_keeps_it(seed):
    problem = random_problem(seed, BOTH)
    optimum = AdmmSolver(problem).solve(1.0)
    again = AdmmSolver(problem.regroup(optimum.groups)).solve(1.0)
    assert again.objective == pytest.approx(optimum.objective, rel=1e-8)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_scaling_the_loss_and_kappa_alike_changes_nothing(scale):
    problem = random_problem(5, BOTH)
    scaled = replace(problem, dispersions=[value / scale for value in problem.dispersions])
    plain, other = AdmmSolver(problem).solve(0.5), AdmmSolver(scaled).solve(0.5 * scale)
    assert other.objective == pytest.approx(plain.objective * scale, rel=1e-9)


def test_quadratic_problem_without_a_penalty_is_isotonic_regression():
    rng = np.random.default_rng(0)
    y, weight = np.linspace(0, 1, 30) + rng.normal(0, 0.3, 30), rng.uniform(1, 5, 30)
    solver = QuadraticSolver(Curvature.from_diagonal(weight[:, None], 30), graphs.chain(30, 1))
    minimum = solver.solve(np.zeros((30, 1)), y[:, None], np.zeros(29))
    expected = isotonic_regression(y, sample_weight=weight)
    assert_allclose(minimum.coef[:, 0], expected, atol=1e-7)
    assert_array_equal(np.diff(minimum.coef[:, 0]) == 0, np.diff(expected) == 0)


@pytest.mark.parametrize("name", ["gamma", "tweedie(1.5)", "normal"])
def test_dispersion_curve_follows_the_exact_search(name):
    rng = np.random.default_rng(0)
    weight = rng.integers(1, 4, 50).astype(float)
    response = Response(get_family(name), draw(name, np.ones(50), weight, rng), weight)
    likelihood = response.likelihood()
    for deviance in (3.0, 41.0, 170.0):
        expected = likelihood.dispersion(deviance)
        assert DispersionCurve(likelihood)(deviance / 50) == pytest.approx(expected, rel=1e-6)
