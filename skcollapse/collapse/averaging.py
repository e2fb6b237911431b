"""The `BMAEnsembleRegressor` estimator."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from skcollapse.collapse.collapser import FactorCollapser
from skcollapse.collapse.posterior import Posterior
from skcollapse.collapse.refit import fit_groups
from skcollapse.core import (
    BaseRateRegressor,
    Book,
    Cells,
    Design,
    Grouping,
    InverseHessian,
    assign_groups,
    check_multiplicative,
    common_refinement,
    fit_glm,
    pool_thin_levels,
    profiles,
)
from skcollapse.inputs import ByColumn
from skcollapse.tariff import RatingTable, Tariff
from skcollapse.utils import (
    ColumnKey,
    FloatArray,
    FrameLike,
    IntArray,
    check_number,
    run_tasks,
    single_blas_thread,
)

_SHARED_PARAMETERS = ("family", "nominal", "random_state", "n_jobs", "verbose")


@dataclass(frozen=True, eq=False)
class Member:
    """One fitted model. A *class* is a set of levels that no averaged model separates."""

    design: Design
    coef: FloatArray
    covariance: InverseHessian
    group_of_class: dict[str, IntArray]

    @classmethod
    def fit(
        cls,
        cells: Cells,
        ridge: Mapping[str, float],
        start: Mapping[str, FloatArray],
        groups: dict[str, IntArray],
    ) -> Self:
        """Fit one model to cells by class, from the effects `start` by class."""
        fit = fit_groups(cells, groups, ridge, start)
        return cls(fit.design, fit.coef, fit.covariance(), groups)

    def index(self, classes: Mapping[str, IntArray], n_rows: int) -> IntArray:
        """The design matrix of rows with these classes."""
        codes = {name: self.group_of_class[name][classes[name]] for name in self.design.slices}
        return self.design.index(codes, n_rows)

    def balanced(self, cells: Cells) -> Self:
        """The model at the level that suits `cells`. Weights that cap large claims lower it."""
        eta = self.design.predict(self.index(cells.codes, len(cells)), self.coef)
        coef = self.coef.copy()
        coef[0] += fit_glm(replace(cells.only([]), offset=cells.offset + eta)).intercept
        return replace(self, coef=coef)

    def effects(self, name: str) -> FloatArray:
        """One factor's effect by class."""
        groups = self.group_of_class[name]
        if name not in self.design.slices:  # this model drops the factor
            return np.zeros(len(groups))
        return self.coef[self.design.slices[name]][groups]


class BMAEnsembleRegressor(BaseRateRegressor):
    """Average the GLMs of a factor collapser's best models, by their posterior probability.

    One best grouping hides how many others fit almost as well. The average allows for them, in
    its predictions and in their standard deviation. See ``docs/factor-collapser.md``.

    Parameters
    ----------
    collapser : FactorCollapser, optional
        Finds the models, and sets the constraints and the prior. It is cloned. The columns that
        it only adjusts for enter every model uncollapsed, but for their thinnest levels.
    n_models : int, optional
        The most models to average.
    occam_window : float or None, default=20
        Leave out the models that are more than this many times less probable than the best.
    family, nominal, random_state, n_jobs, verbose : optional
        As in `FactorCollapser`. Each replaces the collapser's own, unless it is None.

    Attributes
    ----------
    collapser_ : FactorCollapser
        The fitted collapser.
    models_ : pandas.DataFrame
        The averaged rows of ``collapser_.models_``, with weights that sum to one.
    inclusion_probabilities_ : pandas.Series
        For each collapsed column, the probability that it has more than one group.
    tariff_ : Tariff
        The tariff of the averaged coefficients, for a family with a log link. It is the
        geometric mean of the models, and so slightly below `predict` where they disagree. Both
        price an unknown level as the most exposed group of its table.
    n_features_in_ : int
    feature_names_in_ : ndarray of str

    Examples
    --------
    >>> from skcollapse.datasets import make_motor_book
    >>> book = make_motor_book(20_000)
    >>> X = book.X[["age", "make", "colour"]]
    >>> model = BMAEnsembleRegressor().fit(X, book.frequency, sample_weight=book.exposure)
    >>> model.inclusion_probabilities_.round(1).to_dict()
    {'age': 1.0, 'make': 1.0, 'colour': 0.0}
    >>> rate, std = model.predict(X, return_std=True)
    """

    #: `tariff_` is not meant to reproduce `predict`, so `Tariff.from_estimator` does not check.
    tariff_is_exact = False

    __metadata_request__fit = {"groups": True}  # noqa: RUF012

    def __init__(
        self,
        collapser: FactorCollapser | None = None,
        *,
        n_models: int | None = None,
        occam_window: float | None = 20.0,
        family: str | None = None,
        nominal: Sequence[ColumnKey] | None = None,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int | None = None,
    ) -> None:
        self.collapser = collapser
        self.n_models = n_models
        self.occam_window = occam_window
        self.family = family
        self.nominal = nominal
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self,
        X: FrameLike,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Search the models, and fit those in Occam's window.

        Parameters
        ----------
        X, y, sample_weight, offset, groups
            As in `FactorCollapser.fit`.

        Returns
        -------
        self
        """
        check_number("n_models", self.n_models, low=1, integer=True, also=[None])
        check_number("occam_window", self.occam_window, low=1, also=[None])
        collapser = self._make_collapser()
        with single_blas_thread():
            book = collapser._read_book(X, y, sample_weight, offset, groups)
            collapser._store(book, collapser._group(book))
            weight = collapser._posterior.weight[: self.n_models]
            least = max(weight[0] / (self.occam_window or np.inf), np.finfo(float).tiny)
            posterior = collapser._posterior.head(int((weight >= least).sum()))
            self._fit_members(book, posterior, collapser)
        self.collapser_ = collapser
        self._family = book.family
        self.models_ = posterior.to_frame(book.grouped)
        self.inclusion_probabilities_ = pd.Series(
            {
                name: min(posterior.weight @ groups.any(axis=1), 1.0)
                for name, groups in posterior.assignments.items()
            }
        )
        self._remember_columns(book.frame)
        self._remember_offset(book.response)
        return self

    def predict(
        self, X: FrameLike, return_std: bool = False, *, offset: ArrayLike | None = None
    ) -> FloatArray | tuple[FloatArray, FloatArray]:
        """The weighted mean of the models' predictions.

        Parameters
        ----------
        X : dataframe or array of shape (n_rows, n_columns)
        return_std : bool, default=False
            Also return the standard deviation of each predicted rate: the models' own variances,
            by the delta method, plus the variance between models. It leaves out the randomness
            of the claims themselves.
        offset : array of shape (n_rows,), optional
            On the link scale. After a fit with an offset, leaving it out gives a warning.

        Returns
        -------
        rate : ndarray of shape (n_rows,)
        std : ndarray of shape (n_rows,)
            Only with `return_std`.
        """
        check_is_fitted(self, "models_")
        frame = self._read_like_training(X)
        family = self._family
        shift = self._read_offset(X, offset, frame.n_rows)
        assigned = assign_groups(self._classes.values(), frame, self.collapser_.handle_unknown)
        sizes = [grouping.n_groups for grouping in self._classes.values()]
        profile, example = profiles(zip(assigned, sizes, strict=True), frame.n_rows)
        classes = {name: c[example] for name, c in zip(self._classes, assigned, strict=True)}

        # variance = sum of weight * (own variance + (rate - mean) ** 2), summed in one pass
        mean = np.zeros(frame.n_rows)
        variance = np.zeros(frame.n_rows)
        seen = 0.0
        for weight, member in zip(self.models_["weight"], self._members, strict=True):
            index = member.index(classes, len(example))
            eta = member.design.predict(index, member.coef)[profile] + shift
            gap = family.mean(eta) - mean
            seen += weight
            mean += gap * (weight / seen)
            if return_std:
                own = self._dispersion * member.covariance.quadratic_form(index)[profile]
                between = gap**2 * (1 - weight / seen)
                variance += weight * (own * family.mean_slope(eta) ** 2 + between)
        return (mean, np.sqrt(variance)) if return_std else mean

    def coclustering(self, column: ColumnKey) -> pd.DataFrame:
        """The probability that each two levels of a collapsed column share a group.

        Parameters
        ----------
        column : str or int

        Returns
        -------
        pandas.DataFrame of shape (n_levels, n_levels)
            Indexed both ways by level.
        """
        check_is_fitted(self, "models_")
        name = self.collapser_.groupings_[column].name
        groups = np.array([member.group_of_class[name] for member in self._members])
        same = sum(
            weight * (row[:, None] == row)
            for weight, row in zip(self.models_["weight"], groups, strict=True)
        )
        classes = self._classes[name]
        levels = pd.Index(classes.levels.members, name=name, dtype=object)
        by_level = np.minimum(same, 1)[np.ix_(classes.assignment, classes.assignment)]
        return pd.DataFrame(by_level, index=levels, columns=levels)

    @property
    def tariff_(self) -> Tariff:
        """The tariff of the averaged coefficients."""
        check_is_fitted(self, "models_")
        check_multiplicative(self._family)
        tables = map(RatingTable.from_grouping, self._classes.values())
        return Tariff(
            np.exp(self._base_predictor),
            tables,
            handle_unknown=self.collapser_.handle_unknown,
            needs_offset=self._fitted_with_offset,
        )

    def set_params(self, **params: Any) -> Self:
        """Set parameters. Those named ``collapser__*`` reach the default collapser too.

        Returns
        -------
        self
        """
        is_nested = any(name.startswith("collapser__") for name in params)
        if is_nested and params.get("collapser", self.collapser) is None:
            params["collapser"] = FactorCollapser()
        return super().set_params(**params)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        if self.family is None and isinstance(self.collapser, FactorCollapser):
            tags.target_tags = self.collapser.__sklearn_tags__().target_tags
        return tags

    def _make_collapser(self) -> FactorCollapser:
        if not isinstance(self.collapser, FactorCollapser | None):
            raise ValueError(f"collapser must be a FactorCollapser, not {self.collapser!r}.")
        collapser = FactorCollapser() if self.collapser is None else clone(self.collapser)
        shared = {name: getattr(self, name) for name in _SHARED_PARAMETERS}
        return collapser.set_params(**{k: v for k, v in shared.items() if v is not None})

    def _fit_members(self, book: Book, posterior: Posterior, collapser: FactorCollapser) -> None:
        classes = {name: common_refinement(a) for name, a in posterior.assignments.items()}
        classes |= {name: _adjustment_classes(book, name, collapser) for name in book.adjusters}
        first_level = {name: np.unique(c, return_index=True)[1] for name, c in classes.items()}
        models = [
            {
                name: groups[first_level[name]]
                for name, groups in (classes | posterior.model(m)).items()
            }
            for m in range(len(posterior.weight))
        ]
        cells = book.cells.regroup(classes)
        flat = {name: np.zeros(size) for name, size in cells.sizes.items()}
        best = Member.fit(cells, book.ridge, flat, models[0])
        fit = partial(Member.fit, cells, book.ridge, {name: best.effects(name) for name in classes})
        others = run_tasks(
            fit,
            models[1:],
            n_jobs=collapser.n_jobs,
            verbose=collapser.verbose,
            description="Models",
        )
        self._members = [best, *others]
        if book.weighing is not None:
            plain = replace(book, weighing=None).cells.regroup(classes)
            self._members = [member.balanced(plain) for member in self._members]
        self._dispersion = collapser.dispersion_

        self._base_predictor = posterior.weight @ [member.coef[0] for member in self._members]
        self._classes: ByColumn[Grouping] = ByColumn()
        for name, levels in book.levels.items():
            effect = posterior.weight @ [member.effects(name) for member in self._members]
            grouping = book.grouping(levels, classes[name], effect)
            self._base_predictor += effect[grouping.base]
            self._classes[name] = grouping.adopt(book.frame[name])


def _adjustment_classes(book: Book, name: str, collapser: FactorCollapser) -> IntArray:
    """The levels of a column that is only adjusted for. Thin ones are pooled, unless shrunk."""
    pooled = name not in book.ridge and collapser.min_weight != 0 and not collapser._follows_paper
    floor = book.least_weight(collapser.dispersion_) if pooled else 0.0
    return pool_thin_levels(book.levels[name], book.cells.by_level(name, book.cells.weight), floor)
