"""The `TariffRegressor` estimator."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skcollapse.autotariff._migration import migrate
from skcollapse.autotariff.fitting import band_estimate, selections
from skcollapse.autotariff.loadings import Loading, find_loadings, with_loadings
from skcollapse.autotariff.rules import Limits
from skcollapse.core import check_multiplicative
from skcollapse.credibility import (
    INTERCEPT,
    BaseCredibilityRegressor,
    Estimation,
    Names,
    Selection,
    Term,
)
from skcollapse.tariff import Tariff, describe_estimator, describe_steering
from skcollapse.utils import ColumnKey, FloatArray, FrameLike, check_number


class TariffRegressor(BaseCredibilityRegressor):
    """Raw columns in, a tariff to file out, with no tuning.

    This is the estimate of `CredibilityRegressor`, then banding: levels share a rate wherever a
    further printed rate would not be worth its place. The tariff is balanced to the observed total.
    See ``docs/tariff-regressor.md`` and ``docs/annual-review.md``.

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
        A numeric column with more distinct values is first cut into this many bands, up to 1,000.
    curves : bool or list of columns, default=False
        Whether numeric columns, or those listed, get a `Curve` wherever that is a cheaper
        description than bands. See ``docs/curves.md``.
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
    max_change : float or (float, float), optional
        With `prior`, the largest relative move of any policy's price, apart from the overall level.
        A pair, such as ``(0.05, 0.1)``, is the largest fall and the largest rise.
    handle_unknown : {"base", "error"}, default="base"
        Whether an unknown level is priced, with a warning, or refused. It is priced as the most
        exposed group; but at the collective rate if its column has over 30 levels, and as its
        parent if its column is nested in another.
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
    factors_, interactions_, areas_, experience_, frontier_ : pandas.DataFrame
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

    # The values of models that were pickled before these attributes existed.
    curves: bool | Sequence[ColumnKey] = False
    _loadings: Sequence[Loading] = ()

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
        curves: bool | Sequence[ColumnKey] = False,
        max_order: int = 3,
        smoothing: float = 1.0,
        min_weight: float = 0.0,
        controls: Sequence[ColumnKey] | Mapping[ColumnKey, Any] | None = None,
        fixed: Tariff | None = None,
        structure: Tariff | Mapping[ColumnKey, Sequence[Any]] | None = None,
        prior: Tariff | None = None,
        max_change: float | tuple[float, float] | None = None,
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
        self.curves = curves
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

    @property
    def frontier_(self) -> pd.DataFrame:
        """The fitted tariff and ever smaller ones, which `smaller_tariff` gives.

        Each has its ``n_rates`` and ``n_parameters``, and the ``loss`` in deviance, over the
        dispersion, that is expected of it against the unbanded estimate on a book of this size.
        ``share_lost`` is that as a share of the smallest tariff's.
        """
        return self._fitted("_result").frontier_frame()

    def smaller_tariff(self, max_rates: int) -> Tariff:
        """The best tariff on `frontier_` with at most `max_rates` printed rates, without a refit.

        Its groups are unions of those of `tariff_`. Without the rows its total premium is only
        close to the observed one: `Tariff.rebalance` makes it exact.
        """
        check_number("max_rates", max_rates, low=1, integer=True)
        frontier = self._fitted("_result").frontier
        if self.max_change is not None:
            raise ValueError(
                "Without the rows, a smaller tariff cannot be held to max_change. Fit again with "
                "max_parameters."
            )
        if self._family.link_name == "identity":
            raise ValueError("family='normal' has effects that add, and so has no tariff.")
        for tariff, _ in frontier:
            if tariff.n_rates <= max_rates:
                return with_loadings(tariff, self._loadings)
        raise ValueError(
            f"max_rates={max_rates} is less than the {tariff.n_rates} rates that fixed, structure "
            "or prior keep."
        )

    def _price(
        self, estimation: Estimation, has_offset: bool
    ) -> tuple[Mapping[Names, Selection], list[Term]]:
        link_name = estimation.models[0].rows.family.link_name
        steering = describe_steering(estimation.plan.directions, self.fixed)
        ranges = {"ranges": estimation.plan.ranges, "offset_range": estimation.offset_range}
        template = Tariff(
            1.0,
            [],
            handle_unknown=self.handle_unknown,
            metadata=describe_estimator(self) | steering | {k: v for k, v in ranges.items() if v},
            link="logit" if link_name == "logit" else "log",
            needs_offset=has_offset and link_name != "identity",
        )
        self._result = result = band_estimate(estimation, Limits.of(self), template)
        tariff = result.tariff()
        self._loadings = []
        if self.prior is not None:
            unrated = {*estimation.plan.controls, *estimation.plan.steering.fixed_columns}
            self._loadings = find_loadings(self.prior, tariff, unrated, self.max_parameters)
        self._tariff = with_loadings(tariff, self._loadings)
        self._parts = None
        if "severity" in result.mixes:
            frequency = with_loadings(result.tariff("frequency"), self._loadings)
            left = [loading for loading in self._loadings if loading[0] not in frequency.terms]
            self._parts = frequency, with_loadings(result.tariff("severity"), left)
        counted = "price" if self._parts is None else "frequency"
        level = Term(INTERCEPT, np.array([result.intercepts[counted]]))
        return selections(estimation, result), [level, *result.banded.terms(result.mixes[counted])]

    def _part(self, position: int) -> Tariff:
        check_is_fitted(self)
        if self._parts is None:
            raise AttributeError("Only a fit with severity has frequency and severity tariffs.")
        return self._parts[position]

    def _check_parameters(self) -> None:
        super()._check_parameters()
        Limits.of(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(migrate(state))
