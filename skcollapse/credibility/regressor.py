"""The `CredibilityRegressor` estimator."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from sklearn.utils.validation import check_is_fitted

from skcollapse.core import check_offset, check_units
from skcollapse.credibility.base import BaseCredibilityRegressor
from skcollapse.credibility.estimation import Estimation
from skcollapse.credibility.exhibits import Selection
from skcollapse.credibility.technical import TechnicalPrice
from skcollapse.credibility.terms import INTERCEPT, Names, Term
from skcollapse.tariff import Tariff
from skcollapse.utils import ColumnKey, FloatArray, FrameLike, IntArray, check_number


class CredibilityRegressor(BaseCredibilityRegressor):
    """The technical price: every effect estimated by credibility, without bands.

    Numbers get smooth curves, with steps where the data show them. Levels are shrunk towards the
    collective, areas are smoothed over their map, and interactions are found in the residuals.
    Each term is shrunk by how likely it is to matter. There is nothing to tune, so it stands where
    a tuned GBM would in a cross-validation. `TariffRegressor` bands this estimate. See
    ``docs/credibility.md``.

    Parameters
    ----------
    family : str, default="poisson"
        Or ``"gamma"``, ``"tweedie(p)"``, ``"inverse.gaussian"``, ``"binomial"`` or ``"normal"``.
    nominal : list of str or int, optional
        Columns whose order means nothing, such as integer codes.
    monotonic_cst : dict of column to {1, -1}, optional
        Columns in which the price may only rise or only fall, whatever the other columns are.
    area : str or int, optional
        The column of postcodes or other areas to zone.
    graph, coordinates : optional
        The areas' neighbours or places, as for `SpatialZoner`. Without either, each area is
        shrunk to the mean.
    interactions : "auto", list of tuples of columns, or None, default="auto"
        ``"auto"`` searches for them. A list names the only ones to try.
    max_bins : int, default=128
        A numeric column with more distinct values is first cut into this many bands, up to 1,000.
    max_order : int, default=3
        The most columns in an interaction, up to 4.
    smoothing : float, default=1
        Multiplies the noise that the fit assumes. Above 1 it shrinks more and keeps less.
    controls : list of columns, or dict of column to level, optional
        Columns that are fitted but not rated. The price is at the level that a dict gives, and
        otherwise at the book's own mix.
    fixed : Tariff, optional
        Tables that enter the price unchanged. The rest is fitted around them.
    structure : dict or Tariff, optional
        By column, its edges, as in ``[21, 26]``, or its groups, as in ``[["A", "B"], ["C"]]``.
        A tariff gives the groups of all tables, and no other table is then made.
    prior : Tariff, optional
        The tariff to depart from only as far as the data warrant.
    handle_unknown : {"base", "error"}, default="base"
        Whether an unknown level is priced at the collective rate, with a warning, or refused.
    random_state : optional
        Has no effect, since the fit draws no random numbers. It lets this estimator stand in for
        seeded ones.
    n_jobs : int, optional
        The number of threads that read the rows; by default, one for each core.
    verbose : int, default=0
        Whether to show progress.

    Attributes
    ----------
    factors_, interactions_, areas_, experience_ : pandas.DataFrame
    controls_ : dict of str to pandas.DataFrame
    n_passes_ : int
        How often the fit read the rows.
    n_features_in_ : int
    feature_names_in_ : ndarray of str

    See Also
    --------
    TariffRegressor : This estimate, banded into a tariff to file.

    Examples
    --------
    >>> from skcollapse.datasets import make_motor_book
    >>> book = make_motor_book(30_000)
    >>> model = CredibilityRegressor().fit(book.X, book.frequency, sample_weight=book.exposure)
    >>> lower, upper = model.predict_interval(book.X).T
    >>> bool(((lower < book.true_frequency) & (book.true_frequency < upper)).mean() > 0.9)
    True
    """

    def __init__(
        self,
        *,
        family: str = "poisson",
        nominal: Sequence[ColumnKey] | None = None,
        monotonic_cst: Mapping[ColumnKey, int] | None = None,
        area: ColumnKey | None = None,
        graph: Any = None,
        coordinates: Any = None,
        interactions: str | Sequence[Sequence[ColumnKey]] | None = "auto",
        max_bins: int = 128,
        max_order: int = 3,
        smoothing: float = 1.0,
        controls: Sequence[ColumnKey] | Mapping[ColumnKey, Any] | None = None,
        fixed: Tariff | None = None,
        structure: Tariff | Mapping[ColumnKey, Sequence[Any]] | None = None,
        prior: Tariff | None = None,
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
        self.interactions = interactions
        self.max_bins = max_bins
        self.max_order = max_order
        self.smoothing = smoothing
        self.controls = controls
        self.fixed = fixed
        self.structure = structure
        self.prior = prior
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
        eta, _ = self._locate(X, offset)
        return self._family.mean(eta)

    def predict_interval(
        self, X: FrameLike, offset: ArrayLike | None = None, level: float = 0.95
    ) -> FloatArray:
        """The credible interval of each row's expected rate. It is not the range of its claims.

        Parameters
        ----------
        X, offset
            As in `predict`.
        level : float, default=0.95
            The probability that the interval holds the rate.

        Returns
        -------
        ndarray of shape (n_rows, 2)
            The lower and upper ends.
        """
        check_number("level", level, strict=True, high=1 - 1e-9)
        eta, cells = self._locate(X, offset)
        deviation = self._scale.unit * np.sqrt(self._technical.variance(cells))
        margin = special.ndtri((1 + level) / 2) * deviation
        return self._family.mean(np.column_stack([eta - margin, eta + margin]))

    def _locate(self, X: FrameLike, offset: ArrayLike | None) -> tuple[FloatArray, list[IntArray]]:
        """Each row's linear predictor, and its cell in each table."""
        check_is_fitted(self)
        frame = self._read_like_training(X, optional=self._controls)
        shift = self._read_offset(X, offset, frame.n_rows)
        check_units(frame, self._ranges)
        check_offset(shift, self._offset_range)
        cells = self._technical.locate(frame, self.handle_unknown)
        eta = self._technical.eta(cells) + np.log(self._fixed.predict(frame))
        return self._scale.centre + self._scale.unit * eta + shift, cells

    def _price(
        self, estimation: Estimation, has_offset: bool
    ) -> tuple[Mapping[Names, Selection], list[Term]]:
        self._technical = TechnicalPrice.of(estimation)
        ranges = estimation.plan.ranges.items()
        self._ranges = {name: ends for name, ends in ranges if name in self._technical.levels}
        self._offset_range = estimation.offset_range
        self._fixed = Tariff(
            1.0, estimation.plan.steering.fixed, handle_unknown=self.handle_unknown
        )
        terms = self._technical.terms
        selected = {t.grid.names: Selection(t.effect, np.arange(t.grid.size)) for t in terms}
        if len(estimation.models) == 1:
            return selected, [Term(INTERCEPT, np.array([self._technical.intercept])), *terms]
        counted = estimation.responses.counted
        tables = [estimation.intercept, *estimation.rated]
        return selected, [Term(table.grid, table.effects[:, counted]) for table in tables]
