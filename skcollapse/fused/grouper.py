"""FusedLassoGrouper: the estimator."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skcollapse.core import (
    AggregatedBook,
    BaseGrouper,
    Book,
    Grouping,
    Rates,
    Response,
    check_row_order,
    make_splits,
    read_directions,
    read_interactions,
    warn_of_claimless_groups,
)
from skcollapse.fused import inputs
from skcollapse.fused.admm import AdmmSolver
from skcollapse.fused.cross_fitting import held_out_effects
from skcollapse.fused.dispersion import DispersionCurve
from skcollapse.fused.external import CvxpySolver, GlumSolver
from skcollapse.fused.fitting import Fitter
from skcollapse.fused.merging import final_groups
from skcollapse.fused.model import Specification
from skcollapse.fused.rates import rates_of_solution
from skcollapse.fused.selection import Policies, best_kappa, neg2_log
from skcollapse.fused.solver import Solver
from skcollapse.inputs import Categories, Column, Factor, Frame, Levels
from skcollapse.maps import read_neighbours
from skcollapse.tariff import Tariff, tariff_of_rates
from skcollapse.utils import (
    ColumnKey,
    FrameLike,
    IntArray,
    check_number,
    check_option,
    single_blas_thread,
    warn,
)

SOLVERS: dict[str, type[Solver] | None] = {
    "auto": None,
    "admm": AdmmSolver,
    "glum": GlumSolver,
    "cvxpy": CvxpySolver,
}
PENALTY_WEIGHTS = ("auto", "equal", "balanced", "standardised", "adaptive")

#: With fewer rows than this in a fold, kappa="auto" chooses by BIC.
MIN_ROWS_A_FOLD = 5


class FusedLassoGrouper(BaseGrouper):
    """Group levels by a penalty on the steps between them, for frequency and severity at once.

    It minimises the negative log-likelihood of a GLM plus `kappa` times the summed lengths of the
    steps between neighbouring levels. Levels that are left without a step form a group. The
    method is that of Takahashi and Nomura (2022); see ``docs/fused-lasso.md``.

    Parameters
    ----------
    columns : list of str or int, optional
        The columns to group. By default, all.
    family : str, default="poisson"
        Or "gamma", "tweedie(p)", "inverse.gaussian", "normal" or "binomial".
    kappa : {"auto", "cv", "bic"} or float, default="auto"
        The strength of the penalty against the summed log-likelihood, or how to choose it. "cv"
        is the paper's cross-validation. "auto" also cross-validates, on a shorter path if the
        book is large, or takes BIC for a table of a few rows. It then merges the groups whose
        step is not worth a parameter.
    monotonic_cst : dict, optional
        1 for an ordered column whose effect may only rise, and -1 for one that may only fall.
    graphs : dict, optional
        For a column of areas, their neighbours in any form that `read_neighbours` takes.
    interactions : list of tuple, optional
        Pairs or triples of columns, each of which adds a column ``a:b``. They keep their main
        effects only where `columns` names them.
    interaction_kappa : {"auto", "cv", "bic"} or float, default="auto"
        The strength of the penalty on interactions. "auto" takes the setting of `kappa`.
    penalty_weights : {"auto", "equal", "balanced", "standardised", "adaptive"}, default="auto"
        Edges weigh alike; less in a nominal factor, which has many; by their exposure; or
        inversely to their step in a first fit. "auto" is "balanced" under ``kappa="auto"``, and
        otherwise "equal". So to repeat a default fit at its `kappa_`, pass "balanced" too.
    refit : bool, default=False
        Estimate the groups' effects again without the penalty, but under the constraints.
    solver : {"auto", "admm", "glum", "cvxpy"}, default="auto"
        "auto" is ADMM, or coordinate descent where the levels are many.
    cv : int, splitter or list of splits, default=5
        A number gives that many shuffled folds.
    one_standard_error : bool, default=False
        Take the largest kappa whose validation error is within one standard error of the least.
    n_kappas : int, default=100
        The length of the path, which starts at the smallest kappa that fuses everything.
    kappa_min_ratio : float, default=1e-3
        The path's last kappa over its first.
    nominal : list of str or int, optional
        Numeric columns whose values are codes without an order.
    adjust_for : "all", list or None, default="all"
        Other columns that enter the model, ungrouped.
    min_weight : float, optional
        The least weight of a group. Unless it is 0, a group also needs claims, and must be large
        enough to expect three.
    max_bins : int, default=100
        A numeric column with more values is first cut into this many bands.
    output : {"category", "code", "effect"}, default="category"
        With severity, "effect" is the effect on frequency.
    cross_fit : int, optional
        With ``output="effect"``, `fit_transform` gives each row the effects of a fit on the
        others of this many folds. A GLM that follows then shrinks each column as it deserves.
    handle_unknown : {"base", "error"}, default="base"
    random_state : int, RandomState or Generator, optional
        Shuffles the folds.
    n_jobs : int, optional
        The number of folds to fit at once.
    verbose : int, default=0
        Show progress bars.

    Attributes
    ----------
    groupings_ : dict of str to Grouping
    kappa_ : float
    interaction_kappa_ : float or None
    cv_results_, interaction_cv_results_ : dict of str to ndarray, or None
        For each ``kappa`` of the path: ``validation_error``, its ``standard_error`` and its part
        in each split, or else ``bic`` and ``n_parameters``. None where no kappa was chosen.
    dispersion_ : float
        The maximum-likelihood dispersion; with severity, that of severity.
    objective_ : float
        The least negative log-likelihood plus penalty, before any merging or `refit`.
    tariff_ : Tariff
        The whole fitted model, with a table for each column that is only adjusted for too. With
        severity, it gives the pure premium. It needs a log link.
    frequency_tariff_, severity_tariff_ : Tariff
        With severity, the two factors of `tariff_`.

    Notes
    -----
    A ColumnTransformer returns an array of text, which `TariffGLM` takes. For glum's own GLM, call
    ``set_output(transform="pandas")`` on the ColumnTransformer.

    Examples
    --------
    >>> from skcollapse.datasets import make_motor_book
    >>> book = make_motor_book(30_000)
    >>> grouper = FusedLassoGrouper(kappa=100, monotonic_cst={"power": 1})
    >>> X = book.X[["age", "power", "colour"]]
    >>> grouper = grouper.fit(X, book.frequency, book.exposure, severity=book.severity)
    >>> grouper.groupings_["colour"].n_groups
    1
    >>> grouper.tariff_.predict(X).shape
    (30000,)
    """

    __metadata_request__fit = {"severity": True}  # noqa: RUF012

    def __init__(
        self,
        columns: Sequence[ColumnKey] | ColumnKey | None = None,
        *,
        family: str = "poisson",
        kappa: str | float = "auto",
        monotonic_cst: Mapping[ColumnKey, int] | None = None,
        graphs: Mapping[ColumnKey, Any] | None = None,
        interactions: Sequence[Sequence[ColumnKey]] | None = None,
        interaction_kappa: str | float = "auto",
        penalty_weights: str = "auto",
        refit: bool = False,
        solver: str = "auto",
        cv: Any = 5,
        one_standard_error: bool = False,
        n_kappas: int = 100,
        kappa_min_ratio: float = 1e-3,
        nominal: Sequence[ColumnKey] | None = None,
        adjust_for: Sequence[ColumnKey] | str | None = "all",
        min_weight: float | None = None,
        max_bins: int = 100,
        output: str = "category",
        cross_fit: int | None = None,
        handle_unknown: str = "base",
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.columns = columns
        self.family = family
        self.kappa = kappa
        self.monotonic_cst = monotonic_cst
        self.graphs = graphs
        self.interactions = interactions
        self.interaction_kappa = interaction_kappa
        self.penalty_weights = penalty_weights
        self.refit = refit
        self.solver = solver
        self.cv = cv
        self.one_standard_error = one_standard_error
        self.n_kappas = n_kappas
        self.kappa_min_ratio = kappa_min_ratio
        self.nominal = nominal
        self.adjust_for = adjust_for
        self.min_weight = min_weight
        self.max_bins = max_bins
        self.output = output
        self.cross_fit = cross_fit
        self.handle_unknown = handle_unknown
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(  # type: ignore[override]  # severity came before groups in the first release
        self,
        X: FrameLike,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        severity: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Find the groups.

        Parameters
        ----------
        X, y, sample_weight, offset
            As for the other transformers. The offset applies to y alone.
        severity : array of shape (n_rows,), optional
            The average cost of a claim, NaN without claims. y is then the claim frequency.
        groups : array of shape (n_rows,), optional
            Labels, such as policy numbers, of the rows that are one policy. Its luck then counts
            once, and its rows stay in one fold. A splitter in `cv` gets them if it reads groups.

        Returns
        -------
        self
        """
        check_row_order(X=X, severity=severity)
        with single_blas_thread():
            book = self._read_book(X, y, sample_weight, offset, groups)
            splits = partial(make_splits, self.cv, self.random_state, X, book.response, book.policy)
            self._store(book, self._group(book, severity, splits))
        return self

    def fit_transform(
        self, X: FrameLike, y: ArrayLike | None = None, **fit_params: Any
    ) -> FrameLike:
        """Fit, and transform the training rows.

        With `cross_fit`, this is not ``fit(X, y).transform(X)``. Each row gets the effects of a fit
        without its fold. A column in `monotonic_cst` whose effects do not hold there gets zeros.

        Parameters
        ----------
        X, y, **fit_params
            As for `fit`.

        Returns
        -------
        dataframe or array
            As from `transform`.
        """
        if self.cross_fit is None:
            return super().fit_transform(X, y, **fit_params)
        if isinstance(X, AggregatedBook):
            raise ValueError("cross_fit needs rows, not aggregated cells. Leave it at None.")
        self.fit(X, y, **fit_params)
        frame = self._read_like_training(X)
        return self._assemble(frame, held_out_effects(self, frame, X, y, fit_params))

    def summary(self) -> pd.DataFrame:
        """The fitted groups as a table.

        Returns
        -------
        pandas.DataFrame
            A row a group: ``column``, ``group``, ``weight``, ``observed`` and ``relativity``,
            and with severity also ``severity_relativity``.
        """
        table = super().summary()
        if len(self._rates) == 1:
            return table
        effects = [self._rates[1].groupings[name].effect for name in self.groupings_]
        return table.assign(severity_relativity=np.exp(np.concatenate(effects)))

    @property
    def tariff_(self) -> Tariff:
        """The fitted model as a tariff; with severity, of the pure premium."""
        check_is_fitted(self, "groupings_")
        if self._family.link_name != "log":
            raise AttributeError(
                f"A tariff multiplies, so it needs a log link, and family={self._family.name!r} "
                f"has the {self._family.link_name} link. Read the effects from summary()."
            )
        rates = sum(self._rates[1:], self._rates[0])
        return self._tariff(rates, needs_offset=self._fitted_with_offset)

    @property
    def frequency_tariff_(self) -> Tariff:
        """With severity, the tariff of claim frequency."""
        return self._part_tariff(0)

    @property
    def severity_tariff_(self) -> Tariff:
        """With severity, the tariff of the cost of a claim."""
        return self._part_tariff(1)

    def _part_tariff(self, response: int) -> Tariff:
        check_is_fitted(self, "groupings_")
        if len(self._rates) == 1:
            raise AttributeError("This fit had no severity, so it has only one tariff: tariff_.")
        needs_offset = self._fitted_with_offset and response == 0  # severity has no offset
        return self._tariff(self._rates[response], needs_offset=needs_offset)

    def _tariff(self, rates: Rates, *, needs_offset: bool) -> Tariff:
        tariff = tariff_of_rates(rates, self.handle_unknown)
        tariff.needs_offset = needs_offset
        return tariff

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number("kappa", self.kappa, also=["auto", "cv", "bic"])
        check_number("interaction_kappa", self.interaction_kappa, also=["auto", "cv", "bic"])
        check_option("penalty_weights", self.penalty_weights, PENALTY_WEIGHTS)
        check_option("solver", self.solver, list(SOLVERS))
        check_number("n_kappas", self.n_kappas, low=2, integer=True)
        check_number("kappa_min_ratio", self.kappa_min_ratio, high=1, strict=True)
        if isinstance(self.cv, Integral):
            check_number("cv", self.cv, low=2, integer=True)
        check_number("cross_fit", self.cross_fit, low=2, integer=True, also=[None])
        if self.cross_fit is not None and self.output != "effect":
            raise ValueError(
                "cross_fit needs output='effect', since each fold has groups of its own."
            )
        for name in ("refit", "one_standard_error"):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise ValueError(f"{name} must be True or False, not {getattr(self, name)!r}.")

    def _read_book(
        self,
        X: FrameLike,
        y: ArrayLike | None,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Book:
        self._neighbours: dict[str, IntArray] = {}  # filled as the levels are learned
        return super()._read_book(X, y, sample_weight, offset, groups)

    def _main_columns(self, frame: Frame) -> list[str]:
        return frame.names if self.columns is None else frame.resolve_all(self.columns, "columns")

    def _grouped_columns(self, frame: Frame) -> list[str]:
        crossed = [n for names in read_interactions(frame, self.interactions) for n in names]
        names = self._main_columns(frame) + crossed if crossed else super()._grouped_columns(frame)
        for name in frame.resolve_keys(self.graphs, "graphs"):
            inputs.check_grouped(name, names, "graphs")
        return list(dict.fromkeys(names))

    def _learn_levels(self, frame: Frame, column: Column, response: Response) -> Factor:
        graphs = frame.resolve_keys(self.graphs, "graphs")
        if column.name not in graphs:
            return super()._learn_levels(frame, column, response)
        seen = Categories.from_column(column.as_nominal(), column.sum_by_value(response.weight) > 0)
        levels, self._neighbours[column.name] = read_neighbours(graphs[column.name]).align(seen)
        return levels

    def _group(self, book: Book, severity: Any = None, splits: Any = None) -> list[Grouping]:
        fitter = self._fitter(book, severity, splits)
        model = self._model(book, fitter)
        kappa = self._choose_kappas(model, fitter, self._is_small_table(book))
        optimum = fitter.solve(model, kappa)
        dispersion = fitter.dispersions(book, model, optimum)
        parsimonious = self.kappa == "auto"
        groups = final_groups(
            optimum, dispersion, self.min_weight, model.n_ordered, parsimonious=parsimonious
        )
        solution, positions = fitter.solve_on_groups(optimum, groups, kappa, refit=self.refit)
        if not fitter.converged:
            warn(
                "The fused lasso did not converge at every kappa. Raise kappa or kappa_min_ratio, "
                "lower max_bins, or check y and the offset for extreme values.",
                ConvergenceWarning,
            )
        self.objective_ = neg2_log(optimum, fitter.likelihoods) / 2 + optimum.penalty
        self.dispersion_ = float(solution.dispersion[-1])
        self._rates = rates_of_solution(book, model, solution, positions)
        found = [self._rates[0].groupings[name] for name in model.terms]
        if self.min_weight != 0:
            warn_of_claimless_groups(book.family, found)
        return found

    def _fitter(self, book: Book, severity: ArrayLike | None, splits: Any) -> Fitter:
        policies = Policies(book.rows)
        likelihoods = [book.likelihood]
        if (claims := inputs.read_severity(book, severity)) is not None:
            rows, likelihood = claims
            policies = replace(policies, severity=rows)
            likelihoods.append(likelihood)
        return Fitter(
            policies,
            likelihoods,
            SOLVERS[self.solver],
            make_splits=splits,
            n_kappas=self.n_kappas,
            kappa_min_ratio=self.kappa_min_ratio,
            n_jobs=self.n_jobs,
            verbose=self.verbose,
        )

    def _model(self, book: Book, fitter: Fitter) -> Specification:
        terms: dict[str, Levels] = {n: book.grouped[n] for n in self._main_columns(book.frame)}
        for names in read_interactions(book.frame, self.interactions):
            terms[":".join(names)] = inputs.read_lattice(book, names)
        weights = self.penalty_weights
        if weights == "auto":
            weights = "balanced" if self.kappa == "auto" else "equal"
        return Specification(
            terms,
            book.adjusters,
            shrunk=list(book.ridge),
            directions=read_directions(book, self.monotonic_cst),
            neighbours=self._neighbours,
            penalty_weights=weights,
            dispersions=list(map(DispersionCurve, fitter.likelihoods)),
            noise=book.measure_noise().dispersion,
        )

    def _is_small_table(self, book: Book) -> bool:
        """Whether there are too few rows for shuffled folds, which would leave out whole levels."""
        n_rows = book.response.n_rows if book.policy is None else book.policy.max() + 1
        return isinstance(self.cv, Integral) and n_rows < MIN_ROWS_A_FOLD * int(self.cv)

    def _choose_kappas(
        self, model: Specification, fitter: Fitter, is_table: bool
    ) -> dict[str, float]:
        """As in the paper: `kappa` on main effects alone, and then the interactions' beside it."""

        def choose(rule: Any, model: Specification, fixed: dict[str, float]) -> tuple[float, Any]:
            if not isinstance(rule, str):
                return float(rule), None
            results = fitter.compare("bic" if rule == "auto" and is_table else rule, model, fixed)
            return best_kappa(results, one_standard_error=self.one_standard_error), results

        fitter.check(model)
        self.kappa_, self.cv_results_ = choose(self.kappa, model.main_effects(), {})
        kappa = {name: self.kappa_ for name in model.terms if name not in model.lattices}
        self.interaction_kappa_ = self.interaction_cv_results_ = None
        if model.lattices:
            rule = self.kappa if self.interaction_kappa == "auto" else self.interaction_kappa
            self.interaction_kappa_, self.interaction_cv_results_ = choose(rule, model, kappa)
            kappa |= dict.fromkeys(model.lattices, self.interaction_kappa_)
        return kappa
