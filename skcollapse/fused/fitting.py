"""One fit from start to end: choose the kappas, solve, and solve again on the final groups."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from skcollapse.core import Book, Cells, Likelihood, Split, weigh_rows
from skcollapse.fused.descent import DescentSolver, automatic_solver
from skcollapse.fused.model import Specification
from skcollapse.fused.path import fusing_kappa, kappa_grid
from skcollapse.fused.problem import Problem, Solution
from skcollapse.fused.selection import KappaPath, Policies, Results, compare_bic, cross_validate
from skcollapse.fused.solver import Solver
from skcollapse.utils import FloatArray, IntArray

#: Under kappa="auto", a path is thinned until a fold's work is at most this. The work of a solve is
#: counted as the cells times the factors, and `WORK_OF_A_LEVEL` for each level of each response.
MAX_PATH_WORK = 1e7
WORK_OF_A_LEVEL = 300

#: But neighbouring kappas stay within this ratio, since the error is flat no further than that.
MAX_KAPPA_RATIO = 1.45


@dataclass(eq=False)
class Fitter:
    """The data and settings that the stages of a fit share.

    Attributes
    ----------
    policies : Policies
    likelihoods : list of Likelihood
    solver : type or None
        None takes the native solver that suits each problem.
    make_splits : callable
        Called once at most, so that both kappas are chosen on the same folds.
    n_kappas, kappa_min_ratio, n_jobs, verbose
        As in `FusedLassoGrouper`.
    converged : bool
        Whether every solve so far has converged.
    """

    policies: Policies
    likelihoods: Sequence[Likelihood]
    solver: type[Solver] | None
    make_splits: Callable[[], list[Split]]
    n_kappas: int
    kappa_min_ratio: float
    n_jobs: int | None
    verbose: int
    converged: bool = field(default=True, init=False)

    @cached_property
    def cells(self) -> list[Cells]:
        """Each response's cells."""
        return self.policies.merge()

    @cached_property
    def splits(self) -> list[Split]:
        """The folds."""
        return self.make_splits()

    def check(self, model: Specification) -> None:
        """Refuse at once, and not after the selection, what the user's solver cannot take."""
        if self.solver is not None:
            self.solver.check(model.problem(self.cells))

    def compare(self, rule: str, model: Specification, fixed: Mapping[str, float]) -> Results:
        """The merit by `rule` of each kappa on the path of the terms that are not `fixed`."""
        problem = self._problem(model, fixed)
        kappas = kappa_grid(fusing_kappa(problem, fixed), self.n_kappas, self.kappa_min_ratio)
        solver = self.solver or automatic_solver(problem, on_path=True)
        path = KappaPath(model, kappas, fixed, solver)
        if rule == "auto" and (excess := len(kappas) * _work(problem) / MAX_PATH_WORK) > 1:
            stride = min(math.ceil(excess), self._longest_stride())
            path = KappaPath(model, kappas[::stride], fixed, solver, stops_early=True)
        if rule == "bic":
            results, converged = compare_bic(path, problem, self.likelihoods, verbose=self.verbose)
        else:
            results, converged = cross_validate(
                path, self.policies, self.splits, n_jobs=self.n_jobs, verbose=self.verbose
            )
        self.converged &= converged
        return results

    def solve(self, model: Specification, kappa: Mapping[str, float]) -> Solution:
        """The penalised optimum on all rows."""
        return self._solve(self._problem(model, kappa), kappa)

    def dispersions(self, book: Book, model: Specification, optimum: Solution) -> FloatArray:
        """Each response's dispersion under the model of noise, which sets an effect's variance.

        The likelihood's own is too low for heavy tails, and 1 for counts however they are spread.
        """
        if self.policies.severity is None:
            return np.array([model.noise])
        claims = model.encode(self.policies.severity)
        cells = book.response.aggregated
        products = cells.severity.known_products if cells and cells.severity else None
        eta = optimum.eta(claims, 1)
        severity = weigh_rows(claims, eta, optimum.n_parameters / 2, products=products)
        return np.array([model.noise, severity.dispersion])

    def solve_on_groups(
        self,
        optimum: Solution,
        groups: dict[str, IntArray],
        kappa: Mapping[str, float],
        *,
        refit: bool,
    ) -> tuple[Solution, dict[str, IntArray]]:
        """The fit on `groups`, and each level's position in that fit.

        Merged groups are solved for again rather than averaged, which keeps the constraints. On
        groups the problem is small, so ADMM can also add the digits that descent left out.
        """
        found = optimum.groups
        is_merged = any(groups[name].max() < found[name].max() for name in groups)
        if not (refit or is_merged or self._solver_of(optimum.problem) is DescentSolver):
            return optimum, {name: np.arange(len(levels)) for name, levels in groups.items()}
        problem = optimum.problem.regroup(groups).without_penalty(list(groups) if refit else [])
        return self._solve(problem, kappa), groups

    def _longest_stride(self) -> int:
        log_ratio = -math.log(self.kappa_min_ratio) / (self.n_kappas - 1)
        return max(int(math.log(MAX_KAPPA_RATIO) / max(log_ratio, 1e-9)), 1)

    def _solver_of(self, problem: Problem) -> type[Solver]:
        return self.solver or automatic_solver(problem)

    def _problem(self, model: Specification, kappa: Mapping[str, float]) -> Problem:
        return model.problem(self.cells).without_penalty([n for n, k in kappa.items() if k == 0])

    def _solve(self, problem: Problem, kappa: Mapping[str, float]) -> Solution:
        solver = self._solver_of(problem)
        solution = solver(problem, tol=solver.final_tolerance).solve(kappa)
        self.converged &= solution.converged
        return solution


def _work(problem: Problem) -> float:
    per_level = WORK_OF_A_LEVEL * problem.design.size
    return sum(len(cells) * len(cells.sizes) + per_level for cells in problem.responses)
