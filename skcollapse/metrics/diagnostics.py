"""The figures behind a tariff's report and charts, as frames."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcollapse.core import check_row_order, read_offset
from skcollapse.metrics import factors, impact, proxies
from skcollapse.metrics.consistency import consistency_by_period
from skcollapse.metrics.experience import Experience, read_tariff_and_family
from skcollapse.metrics.periods import Periods
from skcollapse.metrics.relativities import MIN_SHARE, table_of, tabulate
from skcollapse.metrics.tables import summarise_performance
from skcollapse.tariff import Tariff
from skcollapse.utils import ColumnKey, FloatArray, FrameLike, check_option


class Diagnostics:
    """A tariff on a book: the figures that `write_report` and `plot.relativities` show.

    Parameters
    ----------
    model : Tariff or fitted estimator with a ``tariff_``
    X : dataframe or array
    y : array of shape (n_rows,)
        The outcome per unit of weight. For a tariff of pure premium, that is the cost.
    sample_weight, offset : array of shape (n_rows,), optional
    family : str, optional
        By default the model's, or else Poisson; or binomial under the logit link. A model that was
        fitted with severity is judged by the Tweedie family of power 1.5.

    Examples
    --------
    >>> tariff = Tariff.from_tables({"fuel": {"diesel": 2, "petrol": 1}})
    >>> X = pd.DataFrame({"fuel": ["diesel", "petrol", "petrol"]})
    >>> Diagnostics(tariff, X, [3, 1, 0]).groups("fuel")[["group", "weight", "ratio"]]
        group  weight  ratio
    0  diesel     1.0    1.5
    1  petrol     2.0    0.5
    """

    def __init__(
        self,
        model: Any,
        X: FrameLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        family: str | None = None,
    ) -> None:
        tariff, book_family = read_tariff_and_family(model, family)
        self._tariff = tariff
        self._model = model if hasattr(model, "indicated") else None
        self._X = X
        self._offset = offset
        self._book = Experience.read(tariff, book_family, X, y, sample_weight, offset)

    def performance(self, period: ColumnKey | ArrayLike | None = None) -> pd.DataFrame:
        """A row for the book, or for each `period`, as in `consistency`.

        It has the ``rows`` and their ``weight``, the mean ``actual`` and ``expected`` rate and
        their ``ratio``, the mean ``deviance``, ``deviance_explained`` and ``gini``.
        """
        sample = self._book.sample
        parts = [("all", np.ones(len(sample.weight), dtype=bool))]
        if period is not None:
            periods = self._periods(period)
            codes = periods.codes[0]
            parts = [(periods.labels[k], codes == k) for k in np.unique(codes)]
        offset = read_offset(self._offset, len(sample.kept), sample.kept)
        rows = []
        for _, part in parts:
            own = None if offset is None else offset[sample.kept][part]
            rows.append(summarise_performance(sample.part(part), self._book.family.name, own))
        return pd.DataFrame(rows, index=pd.Index([label for label, _ in parts], name="period"))

    def tables(self) -> pd.DataFrame:
        """A row for each term, by ``importance``: its share of the spread of prices.

        A term's spread is the variance of its log relativity, with each row weighed by its Fisher
        information: under the Poisson family, by its expected claims. A table also has its
        ``n_groups``, its ``lowest`` and ``highest`` relativity, its ``n_reversals`` along an
        ordered factor, and ``is_weak``: whether every group's interval holds the base group.
        """
        return factors.summarise_tables(self._tariff, self._book)

    def groups(self, table: ColumnKey) -> pd.DataFrame:
        """A row for each ``group`` of a table. Rows of unknown level are left out.

        It has its ``relativity``; that ``over_base``, the base group's; ``is_extreme``, if this is
        beyond a factor of 2.5; its ``weight`` and ``share`` of the book; and its
        ``actual_total``, its ``expected_total`` and their ``ratio``.
        """
        return factors.summarise_groups(table_of(self._tariff, table), self._book)

    def relativities(
        self, table: ColumnKey, *, by: str = "level", current: Tariff | None = None
    ) -> pd.DataFrame:
        """The points of `plot.relativities`, `by` "level" or "group". Thin values are pooled.

        Each has its ``label``, its ``group``, a row of the table counted from 0, and its
        ``weight``; the tariff's ``relativity``, from ``lower`` to ``upper``; and the ``observed``
        one that would balance its claims, from ``low`` to ``high``. A `TariffRegressor` adds
        ``indicated``, and a `current` tariff with a table of the same columns adds ``current``.
        """
        check_option("by", by, ("level", "group"))
        if current is not None and not isinstance(current, Tariff):
            raise TypeError(f"current must be a Tariff, not a {type(current).__name__}.")
        rows = tabulate(
            table_of(self._tariff, table),
            self._book,
            min_share=MIN_SHARE if by == "level" else None,
            model=self._model,
            current=current,
        )
        return rows.reset_index(drop=True)

    def associations(self) -> pd.DataFrame:
        """``cramers_v`` of each one-way ``table`` with each ``other``, if of at most 100 groups."""
        return factors.associations(self._tariff.rating_tables, self._book)

    def consistency(self, period: ColumnKey | ArrayLike | None = None) -> pd.DataFrame:
        """A row for each ``table`` and ``period``, the least stable table first.

        `period` is a column, or a value for each row. More than eight are pooled, and without any
        the rows are dealt into five folds. ``effect``, with its ``std_error``, is 1 if the claims
        follow the table and 0 if they ignore it. ``spread`` is its standard deviation between
        periods, and ``p_value`` that of the chi-square test that all have the same effect.
        """
        return consistency_by_period(self._tariff, self._book, self._periods(period))

    def impact(self, current: Tariff | ColumnKey | ArrayLike) -> pd.DataFrame:
        """One row on the move from `current`: a tariff, or premiums per unit of weight.

        It has the ``change`` in total premium; ``share_up`` and ``share_down``, the shares of the
        weight whose price moves by over 10%; and any row's ``min_change`` and ``max_change``.
        """
        return impact.summarise_changes(self._book.sample, self._rates(current))

    def premium_changes(self, current: Tariff | ColumnKey | ArrayLike) -> pd.DataFrame:
        """A row for each ``table`` and ``group``, on its move from `current`, from all causes.

        It has its ``share`` of the weight, its ``old_premium`` and ``new_premium``, their
        ``change``, and ``beyond_overall``, the change that would remain at the same total premium.
        """
        return impact.changes_by_group(self._tariff, self._book, self._rates(current))

    def implied_tariff(self, current: Tariff | ColumnKey | ArrayLike) -> Tariff:
        """The one-way tables, with the relativities that the `current` premiums imply.

        They come from a regression of the log premium on all of them. Only the ratios within a
        table have a meaning.
        """
        return impact.implied_tariff(self._tariff, self._book, self._rates(current))

    def proxy(self, column: ColumnKey) -> pd.DataFrame:
        """A row for each level of a column that is not rated, but that others may stand in for.

        It has its ``weight`` and ``share``, its mean ``premium``, that ``relative`` to the book's,
        and its actual over expected as ``ratio``, from ``low`` to ``high``. A number is cut into
        five bands, and of more than twelve levels the smallest are pooled.
        """
        levels = proxies.read_proxy(self._book, column, self._tariff.columns)
        return proxies.premium_by_level(self._book, levels, self._book.sample.expected)

    def proxy_tables(self, column: ColumnKey) -> pd.DataFrame:
        """The factor by which each table, a row, moves the price of each level of `proxy`.

        That is the geometric mean of its relativity in the level, over the same in the book. The
        table that carries most of the difference comes first.
        """
        levels = proxies.read_proxy(self._book, column, self._tariff.columns)
        return proxies.tables_by_level(self._tariff, self._book, levels)

    def _periods(self, period: ColumnKey | ArrayLike | None) -> Periods:
        check_row_order(X=self._X, period=period)
        return Periods.read(period, [self._book])

    def _rates(self, current: Tariff | ColumnKey | ArrayLike) -> FloatArray:
        check_row_order(X=self._X, current=current)
        return impact.current_rates(current, self._book, self._offset)
