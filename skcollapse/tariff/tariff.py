"""The tariff as users meet it: where one comes from, its impact, and its exports."""

from collections.abc import Mapping, Sequence
from typing import Any, NoReturn, Self, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import InputTags, RegressorTags, Tags, TargetTags

from skcollapse.core import Rates, check_row_order, read_response, read_weight, sum_response
from skcollapse.inputs import Frame
from skcollapse.tariff import comparison
from skcollapse.tariff.base import Edit
from skcollapse.tariff.books import by_name, in_memory
from skcollapse.tariff.by_hand import read_table
from skcollapse.tariff.edits import EditableTariff
from skcollapse.tariff.exports.csv import write_csv
from skcollapse.tariff.exports.excel import write_excel
from skcollapse.tariff.exports.json_reader import read_json
from skcollapse.tariff.exports.json_writer import write_json
from skcollapse.tariff.exports.lookups import Lookups
from skcollapse.tariff.exports.pmml import write_pmml
from skcollapse.tariff.exports.sql import count_unknown, select_rate
from skcollapse.tariff.extraction.estimators import extract_tariff
from skcollapse.tariff.lazy import add_rate
from skcollapse.tariff.refit import read_clusters, read_family, refit_terms
from skcollapse.tariff.revisions.long_form import read_csv
from skcollapse.tariff.revisions.workbook import read_excel
from skcollapse.tariff.rounding import round_tariff, warn_of_limit
from skcollapse.tariff.table import RatingTable
from skcollapse.utils import FrameLike, PathLike, check_number, warn


class Tariff(EditableTariff):
    """A base rate times tables of relativities. It prices without data or estimator.

    Every edit returns a new tariff, and adds a line to its log, `edits`.
    ``frequency * severity`` is the pure-premium tariff, on the common refinement of their
    groups, and ``tariff * 1.1`` raises every price by 10%. In scikit-learn's ``FrozenEstimator``
    it is a regressor, which can be scored on the same folds as its challengers.

    Parameters
    ----------
    base_rate : float
    tables : iterable of RatingTable, Curve or Slope
    handle_unknown : {"base", "error"}, default="base"
        Whether an unknown level is priced, with a warning, or refused.
    metadata : dict, optional
        Notes that JSON can hold, such as the fit's settings. They do not affect prices.
    link : {"log", "logit"}, default="log"
        Under "logit", the base rate is the base odds, the relativities multiply the odds, and
        the rate is the probability.
    needs_offset : bool, default=False
        Whether the fit had an offset, so that a price is incomplete without one.

    Attributes
    ----------
    base_rate : float
    tables : dict of str to pandas.DataFrame
    terms : dict of str to RatingTable or Slope
        What `tables` shows. A second term of the same name is called ``name (2)``.
    n_parameters, n_rates : int
    link : str
    needs_offset : bool

    Examples
    --------
    >>> from glum import GeneralizedLinearRegressor
    >>> X = pd.DataFrame({"fuel": pd.Categorical(["diesel", "petrol", "petrol"])})
    >>> glm = GeneralizedLinearRegressor(family="poisson", drop_first=True).fit(X, [3, 1, 3])
    >>> tariff = Tariff.from_estimator(glm, X).round(2)
    >>> tariff.tables["fuel"][["group", "relativity"]]
        group  relativity
    0  diesel         1.5
    1  petrol         1.0
    >>> tariff.override("fuel", "diesel", 1.25).predict(X).round(2)
    array([2.5, 2. , 2. ])
    """

    @classmethod
    def from_estimator(
        cls, fitted: Any, X: FrameLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """The tariff that prices as a fitted estimator does, which is checked on `X`.

        Parameters
        ----------
        fitted : estimator
            One with a ``tariff_``; a log-link GLM of glum or scikit-learn, alone or after
            groupers and encoders in a pipeline; or a search over any of these.
        X : dataframe or array
            Rows that the estimator can predict, usually those it was fitted on.
        sample_weight : array of shape (n_rows,), optional
            Weighs the levels of columns that no grouper handles. By default, rows are counted.

        Raises
        ------
        ValueError
            If the estimator is not multiplicative. The message says why.
        """
        return extract_tariff(cls, fitted, X, sample_weight)

    @classmethod
    def from_json(cls, path: PathLike) -> Self:
        """Read a file written by `to_json`. A damaged or newer one raises a ValueError."""
        return read_json(cls, path)

    @classmethod
    def from_excel(cls, path: PathLike) -> Self:
        """Read a workbook of `to_excel`, in which a person may have changed the tariff.

        The base rate, the relativities, the bands' edges and the groups' levels are read as the
        sheets show them. Each change is added to `edits`, with its cell.

        Raises
        ------
        ValueError
            For a gap, an overlap or a stray word. The message names the cell.
        """
        return cast(Self, read_excel(cls, path))

    @classmethod
    def from_csv(cls, path: PathLike, *, encoding: str | None = None) -> Self:
        """Read a file of `to_csv`, which a person may have changed, as `from_excel` does.

        The delimiter, the decimal mark and any form of Unicode are recognised. A file in a code
        page needs its `encoding`, such as "cp1252".
        """
        return cast(Self, read_csv(cls, path, encoding))

    @classmethod
    def from_tables(
        cls, tables: Mapping[Any, Any], base_rate: float = 1.0, **settings: Any
    ) -> Self:
        """A tariff typed by hand.

        Parameters
        ----------
        tables : dict
            By column, or by tuple of columns for an interaction, one of:

            - ``{level: relativity}``. A key is a level, a tuple of levels that share a group,
              None for missing values, or an interval such as ``"[25, 65)"``. The lowest and the
              highest interval are open-ended. An interaction's key has one of these a column.
            - ``(edges, relativities)`` for bands, with one more relativity than edges.
            - A frame with those columns, ``relativity`` and optionally ``weight``; or a frame
              of `tables`.
            - A `Curve`, such as ``Curve.from_knots("age", {18: 2, 30: 1})``.

            Unknown levels get the relativity 1, or with weights that of the most exposed group.
        base_rate : float, default=1.0
        **settings
            `handle_unknown`, `metadata`, `link` and `needs_offset`, as for `Tariff`.

        Examples
        --------
        >>> tariff = Tariff.from_tables({"bonus": {0: 1, 1: 0.8}, "age": ([25], [2, 1])}, 100)
        >>> tariff.predict(pd.DataFrame({"bonus": [0, 1], "age": [24, 25]}))
        array([200.,  80.])
        """
        if not isinstance(tables, Mapping):
            raise ValueError(f"tables must be a dict keyed by column, not {tables!r:.60}.")
        return cls(base_rate, [read_table(*item) for item in tables.items()], **settings)

    def round(self, decimals: int = 2, *, note: str | None = None) -> Self:
        """Round the relativities of the tables. The base rate and slopes stay as they are.

        A fit's `fixed` tables are not rounded. Where rounding would reverse a direction of its
        `monotonic_cst`, a relativity is moved, or else a warning says so. A warning also says
        that `max_change` may be exceeded, which `fit_rounded` prevents.
        """
        rounded, faults = round_tariff(self, decimals, note)
        for fault in faults:
            warn(fault)
        warn_of_limit(self, rounded)
        return rounded

    def refit(
        self,
        X: FrameLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        *,
        family: Any = None,
        alpha: float = 0.0,
        robust: bool = False,
        clusters: str | ArrayLike | None = None,
        note: str | None = None,
    ) -> Self:
        """Estimate the relativities of these groups as a GLM, by glum.

        The result's `tables` have intervals, standard errors and p-values, and its `wald_tests`
        test each table. These take the groups as given, so they flatter groups that were drawn
        on the same claims.

        Parameters
        ----------
        X : dataframe or array
        y : array of shape (n_rows,)
            The response per unit of weight, such as claims per year of exposure.
        sample_weight, offset : array of shape (n_rows,), optional
        family : str or glum distribution, optional
            Any of glum's, such as "gamma", "tweedie(1.5)" or "negative.binomial(0.8)". By
            default "poisson", or "binomial" for a tariff of odds.
        alpha : float, default=0.0
            The strength of glum's ridge penalty on the log relativities.
        robust : bool, default=False
            Whether the standard errors are sandwich estimates, which need no variance function.
        clusters : str or array of shape (n_rows,), optional
            A column or a label a row, such as the policy's id. The errors are then robust, and
            allow the rows of a cluster to be correlated.
        note : str, optional
        """
        check_number("alpha", alpha)
        if family is None:
            family = "binomial" if self.link == "logit" else "poisson"
        distribution, domain = read_family(family)
        numbers = {"y": y, "sample_weight": sample_weight, "offset": offset}
        X = in_memory(self, X, **numbers, clusters=clusters)
        check_row_order(X=X, **numbers, clusters=clusters)
        frame = Frame(X)
        y, sample_weight, offset = (by_name(frame, numbers[role], role) for role in numbers)
        response = read_response(domain, frame.n_rows, y, sample_weight, offset)
        sum_response(response, None).check_form(domain)
        if self.needs_offset and offset is None:
            warn("This tariff was fitted with an offset, and the refit has none. Pass offset=.")
        self._report_unknown(self.rating_tables.values(), frame)
        codes = np.arange(response.kept.sum()) if robust else None
        if clusters is not None:
            codes = read_clusters(clusters, frame, response.kept)
        terms = list(self.terms.values())
        base_rate, terms = refit_terms(terms, frame, response, distribution, alpha, codes)

        errors = "clustered" if clusters is not None else "robust" if robust else "model-based"
        theta = f"({distribution.theta:g})" if hasattr(distribution, "theta") else ""
        detail = f"{domain.name}{theta}, alpha={alpha:g}, {errors} errors"
        edit = Edit("refit", None, detail, self.base_rate, base_rate)
        refitted = self._edited(base_rate, terms, [edit], note)
        refitted.link = "logit" if domain.name == "binomial" else "log"
        refitted.needs_offset = offset is not None
        return refitted

    def fit(self, *_: Any, **__: Any) -> NoReturn:
        """Refuse, since a tariff is finished. ``FrozenEstimator`` asks that this method exists."""
        raise TypeError(
            "A Tariff is already fitted. To score it as it is, wrap it in "
            "sklearn.frozen.FrozenEstimator. To estimate its relativities anew, call refit."
        )

    def __sklearn_is_fitted__(self) -> bool:
        return True

    def __sklearn_tags__(self) -> Tags:
        return Tags(
            estimator_type="regressor",
            target_tags=TargetTags(required=False),
            regressor_tags=RegressorTags(),
            input_tags=InputTags(categorical=True, string=True, allow_nan=True),
        )

    def with_rate(self, frame: Any, column: str = "rate") -> Any:
        """`frame` with one more column: the rate that `predict` gives, computed in its engine.

        A lazy Polars, DuckDB, Dask or PySpark frame stays lazy. Only the distinct values of its
        labelled columns are read now, and counts of the values that have no price.
        """
        return add_rate(self, frame, column)

    def compare(
        self,
        other: "Tariff | str | ArrayLike",
        X: FrameLike,
        sample_weight: ArrayLike | None = None,
        *,
        edges: Sequence[float] = comparison.CHANGE_EDGES,
        by: str | Sequence[str] | ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """How prices move on the book `X`.

        Parameters
        ----------
        other : Tariff, str or array of shape (n_rows,)
            A tariff that replaces this one. Or the current premiums per unit of weight, as a
            column of `X` or an array, which this tariff replaces.
        X : dataframe or array
            Of a lazy frame, the columns that are needed are collected. The other arguments may
            name columns in place of arrays, and for a lazy frame they must.
        sample_weight : array of shape (n_rows,), optional
        edges : sequence of float, optional
            The relative changes that part the bands.
        by : str, list of str or array of shape (n_rows,), optional
            Columns of `X`, or a label a row. The rows of the result are then these segments.
        offset : array of shape (n_rows,), optional

        Returns
        -------
        pandas.DataFrame
            A row for each ``band`` of relative change or each segment, with its ``rows``,
            ``weight``, ``share`` of the weight, ``old_premium``, ``new_premium`` and ``change``.
            A segment also has the ``min_change`` and ``max_change`` of its rows.
        """
        arguments = {"other": other, "sample_weight": sample_weight, "by": by, "offset": offset}
        X = in_memory(self, X, **arguments)
        check_row_order(X=X, **arguments)
        frame = Frame(X)
        weight = read_weight(by_name(frame, sample_weight, "sample_weight"), frame.n_rows)
        offset = by_name(frame, offset, "offset")
        old, new = comparison.old_and_new_rates(self, other, frame, weight, offset)
        if by is None:
            return comparison.spread_of_changes(old, new, weight, edges)
        return comparison.changes_by_segment(old, new, weight, frame, by)

    def largest_moves(
        self,
        other: "Tariff | str | ArrayLike",
        X: FrameLike,
        sample_weight: ArrayLike | None = None,
        *,
        n: int = 10,
        offset: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """The `n` rows of `X` whose price moves by the largest factor. Arguments as in `compare`.

        Returns
        -------
        pandas.DataFrame
            ``old_rate``, ``new_rate`` and ``change``, under the index of `X`. Between two
            tariffs, also the factors whose product is the move: ``overall``, and one a table,
            which is 1 for the table's median policy. ``cause`` names the one that does most.
        """
        check_number("n", n, low=1, integer=True)
        X = in_memory(self, X, other=other, sample_weight=sample_weight, offset=offset)
        check_row_order(X=X, other=other, sample_weight=sample_weight, offset=offset)
        frame = Frame(X)
        weight = read_weight(by_name(frame, sample_weight, "sample_weight"), frame.n_rows)
        offset = by_name(frame, offset, "offset")
        old, new = comparison.old_and_new_rates(self, other, frame, weight, offset)
        moves = comparison.largest_moves(old, new, weight, n)
        rows = moves.index.to_numpy()
        if isinstance(other, Tariff):
            causes = comparison.causes_of_moves(self, other, frame, weight, rows)
            moves = pd.concat([moves, causes], axis=1)
        return moves.set_axis(X.index[rows]) if isinstance(X, pd.DataFrame) else moves

    def compare_tables(self, other: "Tariff") -> pd.DataFrame:
        """How the base rate and each relativity change when `other` replaces this tariff.

        Returns
        -------
        pandas.DataFrame
            A row for each ``group`` that lies within one group of both tariffs: its ``table``,
            whether that is kept, added or dropped (``status``), its ``weight`` here, and its
            ``old`` and ``new`` relativity and their ``change``. An absent table counts as 1.
        """
        if not isinstance(other, Tariff):
            raise TypeError(f"other must be a Tariff, not {type(other).__name__}.")
        return comparison.table_differences(self, other)

    def to_json(self, path: PathLike) -> None:
        """Write the versioned file that `from_json` reads back without loss."""
        write_json(self, path)

    def to_csv(self, path: PathLike, *, escape_formulas: bool = True) -> None:
        """Write the tariff in long form, a row for each level or band.

        With `escape_formulas`, text that a spreadsheet would run gets a leading apostrophe.
        """
        write_csv(self, path, escape_formulas)

    def to_excel(self, path: PathLike) -> None:
        """Write a workbook: a summary, a quote calculator with live formulas, a sheet a table."""
        write_excel(self, path)

    def to_pmml(self, path: PathLike, *, column: str = "rate") -> None:
        """Write a PMML 4.4 model whose target, `column`, is missing where there is no price."""
        write_pmml(self, path, column)

    def to_lookup_tables(self, prefix: str = "tariff") -> dict[str, pd.DataFrame]:
        """Flat tables for a rating engine, by name: the base rate, each column and interaction."""
        return Lookups(self, prefix).tables

    def to_lookup_sql(
        self,
        table: str | Sequence[str],
        prefix: str = "tariff",
        *,
        column: str = "rate",
        quote: str = '"',
    ) -> str:
        """As `to_sql`, but in plain joins with the tables of `to_lookup_tables`, for any database.

        `quote` is put around the names of `table` and its columns. Spark needs a backtick.
        Pass "" if all tables were made without quotes in a database that folds names to capitals.
        """
        return Lookups(self, prefix, quote).query(table, column)

    def to_sql(
        self, table: str | Sequence[str], dialect: str = "duckdb", *, column: str = "rate"
    ) -> str:
        """A SELECT of every column of `table`, and the rate. It is NULL where `predict` raises.

        Parameters
        ----------
        table : str or sequence of str
            ``"policies"`` or ``"schema.policies"``; or the parts, if one holds a dot.
        dialect : {"duckdb", "postgresql", "sqlite", "spark"}, default="duckdb"
        column : str, default="rate"
            The name of the new column.
        """
        return select_rate(self, table, dialect, column)

    def to_unknown_sql(self, table: str | Sequence[str], dialect: str = "duckdb") -> str:
        """A query that counts, by column, the rows of `table` that are unknown or have no price.

        `to_sql` prices unknown levels without a warning, so run this first. Arguments as there.
        """
        return count_unknown(self, table, dialect)


def tariff_of_rates(rates: Rates, handle_unknown: str) -> Tariff:
    """The tariff that `rates` are under a log link."""
    tables = map(RatingTable.from_grouping, rates.groupings.values())
    return Tariff(np.exp(rates.intercept), tables, handle_unknown=handle_unknown)
