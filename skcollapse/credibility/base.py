"""What `CredibilityRegressor` and `TariffRegressor` share: the estimate, and its evidence."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skcollapse.core import (
    BaseRateRegressor,
    check_row_order,
    deviance_explained,
    get_family,
    read_claim_costs,
    read_response,
)
from skcollapse.credibility.estimation import Estimation
from skcollapse.credibility.exhibits import Exhibits, Selection
from skcollapse.credibility.settings import Settings
from skcollapse.credibility.terms import Names, Term
from skcollapse.engines import PREMIUM_FAMILY, open_source
from skcollapse.inputs import ByColumn
from skcollapse.utils import ColumnKey, FrameLike, check_option, single_blas_thread

_EFFECTS = ["observed", "indicated", "lower", "upper", "relativity"]


class BaseCredibilityRegressor(BaseRateRegressor):
    """Estimates every effect by credibility. A subclass makes its price of that estimate."""

    __metadata_request__fit = {"severity": True, "groups": True}  # noqa: RUF012
    __metadata_request__score = {"severity": True}  # noqa: RUF012

    handle_unknown: str
    _controls: tuple[str, ...] = ()

    def fit(
        self,
        X: FrameLike,
        y: ArrayLike | str | None = None,
        sample_weight: ArrayLike | str | None = None,
        offset: ArrayLike | str | None = None,
        severity: ArrayLike | str | None = None,
        groups: ArrayLike | str | None = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : dataframe or array of shape (n_rows, n_columns)
            Or the cells of `aggregate`, without the other arguments. Or a book that is not in
            memory: a Dask frame, a lazy Polars or DuckDB frame, or a pyarrow dataset. Each other
            argument may be the name of a column of X, and with a Dask frame a Dask series. See
            ``docs/large-books.md``.
        y : array of shape (n_rows,)
            The response per unit of weight: claims per year, or cost per claim.
        sample_weight : array of shape (n_rows,), optional
            The exposure, or the number of claims. Rows of zero weight have no effect.
        offset : array of shape (n_rows,), optional
            A known part of y's linear predictor, on the link scale.
        severity : array of shape (n_rows,), optional
            The average cost of a claim, NaN without claims. With it y must be the claim
            frequency, and the model predicts pure premium.
        groups : array of shape (n_rows,), optional
            A label for each row, which is the same for all rows of one policy. A policy's own luck
            then counts once, and it gets a row in `experience_`. By default, rows that are alike
            in every column are taken for one policy.

        Returns
        -------
        self
        """
        self._check_parameters()
        settings = Settings.of(self)
        family = get_family(self.family)
        with single_blas_thread():
            arguments = y, sample_weight, offset, severity, groups
            source = open_source(settings.of_source, family, X, *arguments)
            estimation = Estimation.run(settings, source)
            selected, counted = self._price(estimation, source.has_offset)
            experience = None if groups is None else estimation.rate_experience(counted)
            self._exhibits = Exhibits.of(estimation, selected, experience)
        self._family = family
        self._scale = source.scale
        self._has_severity = len(estimation.models) > 1
        self._controls = tuple(estimation.plan.controls)
        self._fitted_with_offset = source.has_offset
        self.n_passes_ = sum(rows.n_passes for rows in estimation.responses.rows)
        self._remember_columns(source.census.frame)
        return self

    def score(
        self,
        X: FrameLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        severity: ArrayLike | None = None,
    ) -> float:
        """The share of one flat rate's deviance that the model removes (D²).

        A pure premium is scored against y times `severity`, by the Tweedie deviance of power 1.5.

        Parameters
        ----------
        X, y, sample_weight, offset, severity
            As in `fit`.

        Returns
        -------
        float
        """
        check_is_fitted(self)
        if (severity is not None) != self._has_severity:
            fitted = "with" if self._has_severity else "without"
            raise ValueError(f"The model was fitted {fitted} severity, so score it {fitted} it.")
        check_row_order(X=X, y=y, sample_weight=sample_weight, severity=severity)
        rate = self.predict(X, offset=offset)
        response = read_response(self._family, len(rate), y, sample_weight, offset)
        if severity is not None:
            cost = read_claim_costs(response, severity)
            response = replace(response, family=get_family(PREMIUM_FAMILY), y=response.y * cost)
        return deviance_explained(response, rate)

    def indicated(self, column: ColumnKey) -> pd.DataFrame:
        """The evidence on each level of a column, or on each cell of an interaction ``"a:b"``.

        Returns
        -------
        pandas.DataFrame
            With the ``level`` and its ``weight``; the ``observed`` relativity, at which its
            premiums would equal its claims; the unbanded ``indicated`` one, with its 95% interval
            from ``lower`` to ``upper``; its ``credibility``, the share of its own experience in
            that; and the ``relativity`` that is charged, with its ``group``, a row of the table
            counted from 1. Under the normal family, relativities are differences.
        """
        try:
            frame = ByColumn(self._fitted("_exhibits").by_level)[column].copy()
        except KeyError as error:
            raise ValueError(f"Only fitted columns have evidence. {error.args[0]}") from None
        frame[_EFFECTS] = self._family.relativity(self._scale.unit * frame[_EFFECTS])
        return frame

    @property
    def factors_(self) -> pd.DataFrame:
        """A row for each column of X.

        It has the column's ``importance``, its share of the deviance that the tables explain; the
        ``degrees_of_freedom`` of its estimate; whether it was ``kept``; its ``role`` and the
        ``reason`` for that; and the ``probability`` that it has an effect of its own.
        """
        return self._fitted("_exhibits").factors

    @property
    def interactions_(self) -> pd.DataFrame:
        """A row for each interaction that was estimated, with the ``deviance`` that it explains."""
        return self._fitted("_exhibits").interactions

    @property
    def areas_(self) -> pd.DataFrame:
        """What `indicated` gives for the `area`, indexed by area, with each one's ``zone``."""
        exhibits = self._fitted("_exhibits")
        if exhibits.area not in exhibits.by_level:
            raise AttributeError("Only a fit that zones an area has areas_.")
        frame = self.indicated(exhibits.area)
        return frame.rename(columns={"level": "area", "group": "zone"}).set_index("area")

    @property
    def controls_(self) -> dict[str, pd.DataFrame]:
        """What `indicated` gives for each control, against the level priced at or most exposed."""
        names = self.factors_.index[self.factors_["role"] == "control"]
        return ByColumn({n: self.indicated(n).drop(columns=["relativity", "group"]) for n in names})

    @property
    def experience_(self) -> pd.DataFrame:
        """A row for each policy with weight, after a fit with `groups`. `predict` does not use it.

        It has the policy's ``weight``, its ``actual`` and ``expected`` claims, the ``credibility``
        of its own experience, and the ``modifier`` by which that would multiply its price. With
        `severity`, these are of the frequency. A binomial modifier multiplies the odds, and a
        normal one is added.
        """
        frame = self._fitted("_exhibits").experience
        if frame is None:
            raise AttributeError("Only a fit with groups has experience_.")
        if self._family.link_name != "identity":
            return frame
        level = self._scale.centre * frame["weight"]
        amounts = {name: level + self._scale.unit * frame[name] for name in ("actual", "expected")}
        return frame.assign(**amounts, modifier=self._scale.unit * frame["modifier"])

    @abstractmethod
    def _price(
        self, estimation: Estimation, has_offset: bool
    ) -> tuple[Mapping[Names, Selection], list[Term]]:
        """Store what `predict` needs.

        Returns what is charged in each table that sets the price, and the terms, with the
        intercept, of what is expected of y.
        """

    def _check_parameters(self) -> None:
        check_option("handle_unknown", self.handle_unknown, ("base", "error"))

    def _fitted(self, name: str) -> Any:
        check_is_fitted(self)
        if name not in vars(self):
            raise AttributeError("This model was fitted by a release that kept no such evidence.")
        return vars(self)[name]
