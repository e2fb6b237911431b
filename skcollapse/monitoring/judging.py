"""The `monitor` function."""

import copy
import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcollapse.core import check_row_order
from skcollapse.inputs import Frame
from skcollapse.metrics import Experience, Periods, read_tariff_and_family
from skcollapse.monitoring import findings
from skcollapse.monitoring.mix import drift_of_mix, unknown_levels
from skcollapse.monitoring.residuals import Residuals
from skcollapse.monitoring.result import Monitoring
from skcollapse.utils import ColumnKey, FrameLike, IntArray, check_number, count_rows, warn

#: How the chance of a false alarm is shared out. The groups have the most tests to pay for.
SHARES = {"groups": 0.6, "level": 0.15, "columns": 0.15, "trend": 0.1}

#: More periods than this are pooled with their neighbours.
MAX_PERIODS = 60

#: Claims that are further than this factor from the tariff's are likely in another unit.
MAX_IMBALANCE = 20


def monitor(
    tariff: Any,
    X: FrameLike,
    y: ArrayLike,
    sample_weight: ArrayLike | None = None,
    *,
    period: ColumnKey | ArrayLike | None = None,
    groups: ColumnKey | ArrayLike | None = None,
    offset: ArrayLike | None = None,
    family: str | None = None,
    alpha: float = 0.05,
) -> Monitoring:
    """Judge a filed tariff on new experience, without a refit. See ``docs/monitoring.md``.

    Parameters
    ----------
    tariff : Tariff, or fitted estimator with a ``tariff_``
    X : dataframe or array
        Its columns that the tariff does not use are tested for an effect, so leave out those that
        hold the claims or the exposure.
    y : array of shape (n_rows,)
        The outcome per unit of weight. For a tariff of pure premium, that is the cost.
    sample_weight : array of shape (n_rows,), optional
    period : str or array of shape (n_rows,), optional
        A column of `X`, or each row's year, quarter, month or date. It adds the trend.
    groups : str or array of shape (n_rows,), optional
        A column of `X`, or a label a row, that is the same for all rows of one policy. A policy's
        own luck then counts once.
    offset : array of shape (n_rows,), optional
    family : str, optional
        By default that of the tariff's fit, or else Poisson; for a pure premium, Tweedie.
    alpha : float, default=0.05
        The chance of any flag on the claims, over all tests together, if the tariff holds.

    Returns
    -------
    Monitoring

    Examples
    --------
    >>> from skcollapse import Tariff
    >>> tariff = Tariff.from_tables({"use": {"private": 1, "taxi": 2, "trade": 1.5}}, 0.1)
    >>> X = pd.DataFrame({"use": ["private", "taxi", "trade"]})
    >>> found = monitor(tariff, X, [0.1, 0.29, 0.15], sample_weight=[20_000, 1500, 6000])
    >>> found.groups[["group", "actual", "expected", "flagged"]]
         group  actual  expected  flagged
    0  private  2000.0    2000.0    False
    1     taxi   435.0     300.0     True
    2    trade   900.0     900.0    False
    """
    check_number("alpha", alpha, strict=True, high=0.5)
    check_row_order(X=X, period=period, groups=groups)
    tariff, book_family = read_tariff_and_family(tariff, family)
    lenient = copy.copy(tariff)
    lenient.handle_unknown = "base"
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Unknown levels")  # they are among the findings
        book = Experience.read(lenient, book_family, X, y, sample_weight, offset)
    _warn_of_unit(book)
    unit = _read_units(groups, book)
    residuals = Residuals.of(tariff, book, unit)
    growth = findings.growth_since_fit(tariff, book.sample.weight.sum())
    filed = findings.FiledGroups(tariff, book)
    inflation = findings.inflation_by_fit(filed, residuals, growth)
    by_group, rest = findings.judge_groups(filed, residuals, inflation, alpha * SHARES["groups"])
    in_flagged = np.zeros(len(book.sample.weight), dtype=bool)
    for position in np.flatnonzero(by_group["flagged"]).tolist():
        in_flagged |= filed.rows(position)

    by_period = trend = None
    if period is not None:
        periods = Periods.read(period, [book], max_periods=MAX_PERIODS)
        by_period = residuals.experience(periods.codes[0], len(periods.labels))
        by_period.insert(0, "period", periods.labels)
        trend = findings.judge_trend(residuals, periods, alpha * SHARES["trend"])
    named = [book.frame.resolve(key) for key in (period, groups) if isinstance(key, str | int)]
    tabled = [name for table in tariff.rating_tables.values() for name in table.columns]
    others = [name for name in book.frame.names if name not in [*named, *tabled]]
    return Monitoring(
        tariff=tariff,
        family=book_family.name,
        alpha=alpha,
        overall=findings.judge_level(residuals, in_flagged, growth, alpha * SHARES["level"]),
        groups=by_group,
        mix=drift_of_mix(tariff, book, unit),
        unknown=unknown_levels(tariff, book),
        columns=findings.judge_columns(others, rest, inflation, alpha * SHARES["columns"]),
        periods=by_period,
        trend=trend,
    )


def _read_units(groups: ColumnKey | ArrayLike | None, book: Experience) -> IntArray | None:
    """The policy of each row that has weight, numbered from 0."""
    if groups is None:
        return None
    if isinstance(groups, str | int):
        column = book.frame[book.frame.resolve(groups, "groups")]
    elif np.shape(groups) == (book.frame.n_rows,):
        column = Frame(pd.DataFrame({"groups": np.asarray(groups)}))["groups"]
    else:
        raise ValueError(
            "groups must name a column of X, or hold a label for each of its "
            f"{book.frame.n_rows} rows."
        )
    if (missing := (column.codes < 0) & book.sample.kept).any():
        raise ValueError(f"The policy, {column.name!r}, is missing in {count_rows(missing)}.")
    return pd.factorize(column.codes[book.sample.kept])[0]


def _warn_of_unit(book: Experience) -> None:
    actual = book.sample.mean(book.sample.actual)
    expected = book.sample.mean(book.sample.expected)
    if max(actual / expected, expected / actual) > MAX_IMBALANCE:
        warn(
            f"The book's mean is {actual:,.4g}, but the tariff's mean rate is {expected:,.4g}, so "
            "their units seem to differ. A tariff of pure premium is judged on the cost, and one "
            "of frequency on the number of claims."
        )
