"""The `TariffRegressor` estimator."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skcollapse.autotariff._migration import migrate
from skcollapse.autotariff.evidence import EvidenceMixin
from skcollapse.autotariff.fitting import fit_tariff
from skcollapse.autotariff.interactions import MAX_ORDER
from skcollapse.autotariff.plan import read_plan
from skcollapse.core import (
    BaseRateRegressor,
    check_multiplicative,
    check_row_order,
    deviance_explained,
    get_family,
    read_claim_costs,
    read_response,
)
from skcollapse.engines import PREMIUM_FAMILY, Coder, SourceSettings, open_source
from skcollapse.tariff import Slope, Tariff, describe_estimator, describe_steering
from skcollapse.utils import (
    ColumnKey,
    FloatArray,
    FrameLike,
    check_number,
    check_option,
    single_blas_thread,
)


class TariffRegressor(EvidenceMixin, BaseRateRegressor):
    """Raw columns in, a tariff to file out, with no tuning.

    Every column is first estimated by credibility, with a strength of its own that is learnt from
    the data, and interactions are found in the residuals. The estimate is then banded, at one
    price for each printed rate, and balanced to the observed total. See
    ``docs/tariff-regressor.md`` and ``docs/annual-review.md``.

    Parameters
    ----------
    family : str, default="poisson"
        Or ``"gamma"``, ``"tweedie(p)"``, ``"inverse.gaussian"`` or ``"binomial"``, whose tariff
        multiplies odds. ``"normal"`` fits and predicts, but its effects add, so it has no
        `tariff_`.
    nominal : list of str or int, optional
        Columns whose order means nothing, such as integer codes.
    monotonic_cst : dict of column to {1, -1}, optional
        Columns in which the price may only rise or only fall, whatever the other columns are.
    area : str or int, optional
        The column of postcodes or other areas to zone.
    graph, coordinates : optional
        The areas' neighbours or places, as for `SpatialZoner`. Without either, each area is
        shrunk to the mean.
    max_zones : int, default=12
    interactions : "auto", list of tuples of columns, or None, default="auto"
        ``"auto"`` searches for them. A list names the only ones to try.
    max_parameters : int, optional
        The most that ``tariff_.n_parameters`` may be.
    max_bins : int, default=128
        A numeric column with more distinct values is first cut into this many quantile bands.
    max_order : int, default=3
        The most columns in an interaction, up to 4.
    smoothing : float, default=1
        Multiplies the noise that the fit assumes. Above 1 it shrinks more and keeps less.
    min_weight : float, default=0
        The least weight of a group, in the tables whose groups are not given.
    controls : list of columns, or dict of column to level, optional
        Columns that are fitted but not rated. The tariff prices at the level that a dict gives,
        and otherwise at the book's own mix.
    fixed : Tariff, optional
        Tables that enter the result unchanged. The rest is fitted around them.
    structure : dict or Tariff, optional
        By column, its edges, as in ``[21, 26]``, or its groups, as in ``[["A", "B"], ["C"]]``.
        A tariff gives the groups of all tables, and no other table is then made.
    prior : Tariff, optional
        The tariff to depart from only as far as the data warrant.
    max_change : float, optional
        With `prior`, the largest relative move of any policy's price, apart from the overall level.
    handle_unknown : {"base", "error"}, default="base"
        Whether an unknown level is priced as the most exposed group, with a warning, or refused.
    random_state : optional
        Has no effect, since the fit draws no random numbers. It lets this estimator stand in for
        seeded ones.
    n_jobs : int, optional
        The number of threads that read the rows; by default, one for each core.
    verbose : int, default=0
        Whether to show progress.

    Attributes
    ----------
    tariff_ : Tariff
        What `predict` computes. Columns without an effect have no table.
    frequency_tariff_, severity_tariff_ : Tariff
        Only after a fit with `severity`. They share their groups, and `tariff_` is their product.
    factors_, interactions_, areas_, frontier_ : pandas.DataFrame
    controls_ : dict of str to pandas.DataFrame
    n_passes_ : int
        How often the fit read the rows.
    n_features_in_ : int
    feature_names_in_ : ndarray of str

    Examples
    --------
    >>> from skcollapse.datasets import make_motor_book
    >>> book = make_motor_book(30_000)
    >>> model = TariffRegressor(area="postcode", graph=book.graph, max_parameters=20)
    >>> model = model.fit(book.X, book.frequency, sample_weight=book.exposure)
    >>> model.tariff_.n_parameters, model.tariff_.tables["fuel"]["group"].tolist()
    (20, ['diesel', 'hybrid, petrol'])
    """

    __metadata_request__fit = {"severity": True, "groups": True}  # noqa: RUF012
    __metadata_request__score = {"severity": True}  # noqa: RUF012

    _controls: tuple[str, ...] = ()

    def __init__(
        self,
        *,
        family: str = "poisson",
        nominal: Sequence[ColumnKey] | None = None,
        monotonic_cst: Mapping[ColumnKey, int] | None = None,
        area: ColumnKey | None = None,
        graph: Any = None,
        coordinates: Any = None,
        max_zones: int = 12,
        interactions: str | Sequence[Sequence[ColumnKey]] | None = "auto",
        max_parameters: int | None = None,
        max_bins: int = 128,
        max_order: int = 3,
        smoothing: float = 1.0,
        min_weight: float = 0.0,
        controls: Sequence[ColumnKey] | Mapping[ColumnKey, Any] | None = None,
        fixed: Tariff | None = None,
        structure: Tariff | Mapping[ColumnKey, Sequence[Any]] | None = None,
        prior: Tariff | None = None,
        max_change: float | None = None,
        handle_unknown: str = "base",
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.family = family
        self.nominal = nominal
        self.monotonic_cst = monotonic_cst
        self.area = area
        self.graph = graph
        self.coordinates = coordinates
        self.max_zones = max_zones
        self.interactions = interactions
        self.max_parameters = max_parameters
        self.max_bins = max_bins
        self.max_order = max_order
        self.smoothing = smoothing
        self.min_weight = min_weight
        self.controls = controls
        self.fixed = fixed
        self.structure = structure
        self.prior = prior
        self.max_change = max_change
        self.handle_unknown = handle_unknown
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self,
        X: FrameLike,
        y: ArrayLike | str | None = None,
        sample_weight: ArrayLike | str | None = None,
        offset: ArrayLike | str | None = None,
        severity: ArrayLike | str | None = None,
        groups: ArrayLike | str | None = None,
    ) -> Self:
        """Fit the tariff.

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
            A label for each row, which is the same for all rows of one policy.

        Returns
        -------
        self
        """
        self._check_parameters()
        family = get_family(self.family)
        with single_blas_thread():
            settings = SourceSettings(self.nominal, self.area, self.coordinates, self.n_jobs)
            source = open_source(settings, family, X, y, sample_weight, offset, severity, groups)
            plan = read_plan(self, source.census, family)
            slopes = [term.evaluate for term in plan.steering.fixed if isinstance(term, Slope)]
            responses = source.code(
                Coder(plan.levels, slopes, source.scale, self.prior is not None)
            )
            directions = source.census.frame.resolve_keys(self.monotonic_cst, "monotonic_cst")
            template = Tariff(
                1.0,
                [],
                handle_unknown=self.handle_unknown,
                metadata=describe_estimator(self) | describe_steering(directions, self.fixed),
                link="logit" if family.link_name == "logit" else "log",
                needs_offset=source.has_offset and family.link_name != "identity",
            )
            result, self._exhibits = fit_tariff(plan, responses, self, template)
        self._family = family
        self._scale = source.scale
        self._result = result
        self._tariff = result.tariff()
        self._parts = None
        if len(responses) > 1:
            self._parts = result.tariff("frequency"), result.tariff("severity")
        self._controls = tuple(plan.controls)
        self._fitted_with_offset = source.has_offset
        self.n_passes_ = sum(rows.n_passes for rows in responses)
        self._remember_columns(source.census.frame)
        return self

    def predict(self, X: FrameLike, offset: ArrayLike | None = None) -> FloatArray:
        """Each row's rate per unit of weight; its pure premium after a fit with `severity`.

        Parameters
        ----------
        X : dataframe or array of shape (n_rows, n_columns)
        offset : array of shape (n_rows,), optional
            On the link scale.

        Returns
        -------
        ndarray of shape (n_rows,)
        """
        check_is_fitted(self)
        frame = self._read_like_training(X, optional=self._controls)
        shift = self._read_offset(X, offset, frame.n_rows)
        if self._family.link_name != "identity":
            return self._tariff.predict(frame, shift)
        # Effects that add are held as a tariff too: of their exponentials, in standard units.
        return self._scale.centre + self._scale.unit * np.log(self._tariff.predict(frame)) + shift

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
        if (severity is None) != (self._parts is None):
            fitted = "without" if self._parts is None else "with"
            raise ValueError(f"The model was fitted {fitted} severity, so score it {fitted} it.")
        check_row_order(X=X, y=y, sample_weight=sample_weight, severity=severity)
        rate = self.predict(X, offset=offset)
        response = read_response(self._family, len(rate), y, sample_weight, offset)
        if severity is not None:
            cost = read_claim_costs(response, severity)
            response = replace(response, family=get_family(PREMIUM_FAMILY), y=response.y * cost)
        return deviance_explained(response, rate)

    @property
    def tariff_(self) -> Tariff:
        """The fitted tariff."""
        check_is_fitted(self)
        if self._family.link_name == "identity":
            check_multiplicative(self._family)
        return self._tariff

    @property
    def frequency_tariff_(self) -> Tariff:
        """The tariff of claims per unit of exposure, after a fit with `severity`."""
        return self._part(0)

    @property
    def severity_tariff_(self) -> Tariff:
        """The tariff of cost per claim, after a fit with `severity`."""
        return self._part(1)

    def _part(self, position: int) -> Tariff:
        check_is_fitted(self)
        if self._parts is None:
            raise AttributeError("Only a fit with severity has frequency and severity tariffs.")
        return self._parts[position]

    def _check_parameters(self) -> None:
        check_option("handle_unknown", self.handle_unknown, ("base", "error"))
        check_number("max_parameters", self.max_parameters, low=1, integer=True, also=[None])
        check_number("max_zones", self.max_zones, low=1, integer=True)
        check_number("max_bins", self.max_bins, low=2, integer=True)
        if self.area is None and not (self.graph is None and self.coordinates is None):
            raise ValueError("graph and coordinates need area, the column that they describe.")
        check_number("max_order", self.max_order, low=1, high=MAX_ORDER, integer=True)
        check_number("smoothing", self.smoothing, strict=True)
        check_number("min_weight", self.min_weight)
        check_number("max_change", self.max_change, strict=True, high=0.99, also=[None])
        if self.max_change is not None and self.prior is None:
            raise ValueError("max_change needs prior, the tariff from which it limits the change.")

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(migrate(state))
