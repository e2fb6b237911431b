"""The `TariffGLM` estimator."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri
from sklearn.utils.validation import check_is_fitted

from skcollapse.core import (
    BaseRateRegressor,
    Grouping,
    assign_groups,
    check_training,
    get_family,
    read_policies,
    read_training,
)
from skcollapse.glm.columns import read_columns, read_directions
from skcollapse.glm.fitting import Estimate, Fitter
from skcollapse.glm.terms import Design, Term
from skcollapse.inputs import Frame
from skcollapse.tariff import RatingTable, Slope, Tariff, describe_estimator, describe_steering
from skcollapse.utils import (
    ColumnKey,
    FloatArray,
    FrameLike,
    check_number,
    check_option,
    count_rows,
    single_blas_thread,
)

_Z_95 = float(ndtri(0.975))


class TariffGLM(BaseRateRegressor):
    """The last step of a pipeline: a penalised GLM, fitted by glum, that needs no settings.

    A column of labels or a categorical gets a relativity for each level, and a column of numbers,
    such as a grouper's effects, gets a slope. Dates, and numbers of which some are missing, are cut
    into at most 32 bands. See ``docs/pipelines.md``.

    Parameters
    ----------
    family : str, default="poisson"
        Or ``"gamma"``, ``"tweedie(p)"``, ``"inverse.gaussian"``, ``"normal"``, ``"binomial"``.
    alpha : "auto" or float, default="auto"
        ``"auto"`` gives each column a penalty of its own, by how likely it is to matter and how
        much, and shrinks bands towards their neighbours. A number is glum's `alpha`, on a
        coefficient for each level and each unscaled number. 0 gives the plain GLM.
    l1_ratio : float, default=0
        The lasso's share of the penalty, as in glum.
    monotonic_cst : dict, optional
        ``{column: 1 or -1}``: numbers, bands or ordered categoricals whose effect may only rise, or
        only fall. The penalty is then on the steps between levels.
    nominal : list of str or int, optional
        Columns of numbers that are codes. In an array of numbers, a column that counts 0, 1, 2, ...
        is taken for a grouper's codes anyway.
    handle_unknown : {"base", "error"}, default="base"
        Whether an unknown level is priced as the most exposed one, with a warning, or is an error.

    Attributes
    ----------
    tariff_ : Tariff
        The fitted model, which gives the same prices. The normal family has none.
    intercept_ : float
        The linear predictor at each column's most exposed level, or median number.
    dispersion_ : float
        Under the model of noise. It sets the standard errors, and the default penalty.
    n_features_in_ : int
    feature_names_in_ : ndarray of str

    See Also
    --------
    TariffRegressor : Finds the bands and groups too, and the interactions.

    Examples
    --------
    >>> import sklearn
    >>> from sklearn.pipeline import make_pipeline
    >>> from skcollapse import TreeBinner
    >>> from skcollapse.datasets import make_motor_book
    >>> book = make_motor_book(20_000)
    >>> pipeline = make_pipeline(TreeBinner(), TariffGLM())
    >>> X = book.X[["age", "fuel"]]
    >>> with sklearn.config_context(enable_metadata_routing=True):
    ...     pipeline = pipeline.fit(X, book.frequency, sample_weight=book.exposure)
    >>> pipeline[-1].coef_table().loc["fuel", "coef"].idxmax()
    'diesel'
    """

    __metadata_request__fit = {"groups": True}  # noqa: RUF012

    def __init__(
        self,
        *,
        family: str = "poisson",
        alpha: float | str = "auto",
        l1_ratio: float = 0.0,
        monotonic_cst: Mapping[ColumnKey, int] | None = None,
        nominal: Sequence[ColumnKey] | None = None,
        handle_unknown: str = "base",
    ) -> None:
        self.family = family
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.monotonic_cst = monotonic_cst
        self.nominal = nominal
        self.handle_unknown = handle_unknown

    def fit(
        self,
        X: FrameLike,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Choose the penalty, and fit the GLM.

        Parameters
        ----------
        X : dataframe or array of shape (n_rows, n_columns)
            Or the cells of `aggregate`, without the other arguments.
        y : array of shape (n_rows,)
            The response per unit of weight: claims per year, or cost per claim.
        sample_weight : array of shape (n_rows,), optional
            The exposure, or the number of claims. Rows of zero weight have no effect.
        offset : array of shape (n_rows,), optional
            A known part of the linear predictor, on the link scale.
        groups : array of shape (n_rows,), optional
            Labels, such as policy numbers, of the rows that are one policy. Its luck then counts
            once in the penalty and the standard errors.

        Returns
        -------
        self
        """
        check_number("alpha", self.alpha, also=["auto"])
        check_number("l1_ratio", self.l1_ratio, high=1)
        check_option("handle_unknown", self.handle_unknown, ("base", "error"))
        frame, response = read_training(get_family(self.family), X, y, sample_weight, offset)
        policy = read_policies(groups, response)
        nominal = frame.resolve_all(self.nominal, "nominal")
        levels = read_columns(frame, response, nominal)
        slopes = [name for name, own in levels.items() if own is None]
        arguments = {"X": X, "y": y, "sample_weight": sample_weight, "offset": offset}
        check_training(frame, response, None, slopes, groups=groups, **arguments)
        directions = read_directions(frame, self.monotonic_cst, levels)
        alpha = None if isinstance(self.alpha, str) else float(self.alpha)
        with single_blas_thread():
            # In polars every column of groups is an Enum, whether or not they have an order.
            has_ranks = isinstance(X, pd.DataFrame)
            design = Design.of_book(frame, response, levels, directions, alpha, has_ranks=has_ranks)
            fitter = Fitter(design, policy, response.products, float(self.l1_ratio))
            estimate = fitter.with_learnt_penalty() if alpha is None else fitter.with_alpha(alpha)
        self._store(frame, design, estimate)
        self._family = response.family
        self._directions = directions
        self._remember_columns(frame)
        self._remember_offset(response)
        return self

    def predict(self, X: FrameLike, *, offset: ArrayLike | None = None) -> FloatArray:
        """Each row's expected y.

        Parameters
        ----------
        X : dataframe or array of shape (n_rows, n_columns)
            The training columns; in a dataframe, in any order.
        offset : array of shape (n_rows,), optional
            On the link scale. After a fit with an offset, leaving it out gives a warning.

        Returns
        -------
        ndarray of shape (n_rows,)
        """
        check_is_fitted(self, "intercept_")
        frame = self._read_like_training(X)
        eta = self.intercept_ + self._read_offset(X, offset, frame.n_rows)
        factors = [term for term in self._terms if isinstance(term, Grouping)]
        assigned = assign_groups(factors, frame, self.handle_unknown)
        for factor, groups in zip(factors, assigned, strict=True):
            eta += factor.effect[groups]
        for term in self._terms:
            if isinstance(term, Slope):
                eta += term.coefficient * term.distance(frame)
        with np.errstate(over="ignore"):
            rate = self._family.mean(eta)
        if not np.isfinite(rate).all():
            raise ValueError(
                f"The rate overflows in {count_rows(~np.isfinite(rate))}. Check the offset, which "
                "is on the log scale, and the columns that enter linearly."
            )
        return rate

    def coef_table(self) -> pd.DataFrame:
        """The coefficients on the link scale, with their standard errors and 95% intervals.

        Under a penalty these are those of the posterior. They take the levels as given, so after a
        grouper that drew them from the same claims they are too narrow.

        Returns
        -------
        pandas.DataFrame
            By ``column`` and ``level``, the intercept first: ``weight``, ``coef``, ``se``,
            ``ci_lower``, ``ci_upper`` and ``relativity``. A column's most exposed level is its
            base, with a coefficient of 0. A relativity is a ratio of means, an odds ratio if
            binomial, and a difference if normal.
        """
        check_is_fitted(self, "intercept_")
        rows = [("intercept", "", np.nan, self.intercept_)]
        for term in self._terms:
            if isinstance(term, Slope):
                rows.append((term.name, term.label, np.nan, term.coefficient))
            else:
                levels = zip(_level_names(term), term.weight, term.effect, strict=True)
                rows += [(term.name, *level) for level in levels]
        table = pd.DataFrame(rows, columns=["column", "level", "weight", "coef"])
        error = np.hstack([self._intercept_error, *self._errors])
        return table.set_index(["column", "level"]).assign(
            se=error,
            ci_lower=table["coef"].to_numpy() - _Z_95 * error,
            ci_upper=table["coef"].to_numpy() + _Z_95 * error,
            relativity=self._family.relativity(table["coef"].to_numpy()),
        )

    @property
    def tariff_(self) -> Tariff:
        """The fitted model as a tariff; if binomial, of the odds."""
        check_is_fitted(self, "intercept_")
        link = self._family.link_name
        if link == "identity":
            raise AttributeError(
                "family='normal' has the identity link, so its effects do not multiply into a "
                "tariff. Read them from coef_table()."
            )
        return Tariff(
            np.exp(self.intercept_),
            map(_with_interval, self._terms, self._errors),
            handle_unknown=self.handle_unknown,
            metadata=describe_estimator(self) | describe_steering(self._directions, None),
            link=link,
            needs_offset=self._fitted_with_offset,
        )

    def _store(self, frame: Frame, design: Design, estimate: Estimate) -> None:
        """Keep each column's effects over its base, in the order of `frame`."""
        at_base = np.zeros(design.size)
        at_base[0] = 1
        found = {}
        for term, own in zip(design.terms, design.slices, strict=True):
            stored, base, contrasts = _read_term(term, estimate.coef[own], design, frame)
            variance = (contrasts @ estimate.covariance[own, own] * contrasts).sum(axis=1)
            found[term.name] = stored, np.sqrt(np.maximum(variance, 0))
            at_base[own] = term.basis[[base]].toarray()
        self._terms = [found[name][0] for name in frame.names]
        self._errors = [found[name][1] for name in frame.names]
        self.intercept_ = float(at_base @ estimate.coef)
        self._intercept_error = float(np.sqrt(np.abs(at_base @ estimate.covariance @ at_base)))
        self.dispersion_ = estimate.dispersion


def _read_term(
    term: Term, coef: FloatArray, design: Design, frame: Frame
) -> tuple[Grouping | Slope, int, FloatArray]:
    """A fitted term, its base level, and what turns its coefficients into the effects shown."""
    if term.levels is None:
        return Slope(term.name, float(coef[0]), term.origin), term.base, np.ones((1, 1))
    cells = design.cells
    every = np.arange(len(term.levels))
    sums = (cells.by_level(term.name, own) for own in (cells.raw_weight, cells.raw_weighted_y))
    grouping = Grouping.from_levels(term.levels, every, term.basis @ coef, *sums)
    contrasts = replace(term, base=grouping.base).contrasts(every)
    return grouping.adopt(frame[term.name]), grouping.base, contrasts


def _level_names(grouping: Grouping) -> list[Any]:
    """A level goes by its own text, since a grouper's label needs no second pair of quotes."""
    return [
        levels[0] if len(levels) == 1 and isinstance(levels[0], str) else label
        for levels, label in zip(grouping.groups, grouping.labels, strict=True)
    ]


def _with_interval(term: Grouping | Slope, error: FloatArray) -> RatingTable | Slope:
    margin = _Z_95 * error
    if isinstance(term, Slope):
        half = float(margin[0])
        return replace(term, lower=term.coefficient - half, upper=term.coefficient + half)
    with np.errstate(over="ignore"):
        lower, upper = np.exp([term.effect - margin, term.effect + margin])
    return replace(RatingTable.from_grouping(term), lower=lower, upper=upper)
