"""From policies with a start and an end to the exposure that they earn in each calendar period."""

from collections.abc import Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from skcollapse.inputs import Frame, as_days
from skcollapse.io import RawTable, as_table, name_key, read_dates
from skcollapse.utils import FloatArray, FrameLike, IntArray, check_option, preview, warn

#: The months in each kind of period.
PERIODS = {"year": 12, "quarter": 3, "month": 1}

#: The columns of the first and the last day that a row covers.
DAYS_COVERED = ("first_day", "last_day")


def earn_exposure(
    policies: FrameLike,
    *,
    start: str,
    end: str,
    valuation: Any,
    period: str = "year",
    cancelled: str | None = None,
    on: str | Sequence[str] | None = None,
    end_is_covered: bool = False,
) -> FrameLike:
    """Split each policy into calendar periods, with the exposure that it has earned in each.

    A day is 1/365 of a year, or 1/366 in a leap year. Times of day and time zones are ignored.

    Parameters
    ----------
    policies : dataframe
    start, end : str
        The columns of the first day of cover, and of the day on which it expires. An empty end
        means that the policy is still in force.
    valuation : date or str
        The last day that is earned, such as "2024-12-31".
    period : {"year", "quarter", "month"}, default="year"
    cancelled : str, optional
        A column of dates that replace a later `end`. It is empty for other policies.
    on : str or list of str, optional
        The columns that identify an insured risk. Each of its rows then ends where the next one
        starts, as after a mid-term change. Of two with the same start, the later row counts.
    end_is_covered : bool, default=False
        Whether `end` and `cancelled` are the last day with cover, as in 1 January to 31 December,
        rather than the first day without.

    Returns
    -------
    dataframe
        In the library of `policies`, a row for each of theirs and each period in which that earns
        anything. It adds the ``period``, such as 2024, "2024Q1" or "2024-03"; the ``first_day``
        and ``last_day`` covered, by which `join_claims` places claims; and the ``exposure`` in
        years. Other columns are repeated, so join the claims afterwards.

    Examples
    --------
    >>> policies = pd.DataFrame({"from": ["2023-07-01"], "until": ["2024-07-01"]})
    >>> earn_exposure(policies, start="from", end="until", valuation="2024-03-31").iloc[:, 2:]
       period  first_day   last_day  exposure
    0    2023 2023-07-01 2023-12-31  0.504110
    1    2024 2024-01-01 2024-03-31  0.248634
    """
    rows, added = earn(
        as_table(policies, "policies"),
        start=start,
        end=end,
        valuation=valuation,
        period=period,
        cancelled=cancelled,
        on=[on] if isinstance(on, str) else on or [],
        end_is_covered=end_is_covered,
    )
    frame = Frame(nw.maybe_reset_index(nw.from_native(policies)[rows]).to_native())
    return frame.assemble([*frame.names, *added], added)


def earn(
    table: RawTable,
    *,
    start: str,
    end: str,
    valuation: Any,
    period: str,
    cancelled: str | None,
    on: Sequence[str],
    end_is_covered: bool,
) -> tuple[IntArray, dict[str, np.ndarray]]:
    """The row of `table` behind each row of `earn_exposure`, and the columns that it adds."""
    check_option("period", period, list(PERIODS))
    if (last_earned := as_days(valuation) if pd.notna(valuation) else None) is None:
        raise ValueError(f"valuation= must be a date such as 2024-12-31, not {valuation!r}.")
    first = read_days(table, start, "start=")
    expiry = read_days(table, end, "end=", may_be_empty=True)
    if (rows := expiry < first).any():
        raise ValueError(
            f"The end, {end!r}, is before the start, {start!r}, in {table.rows(rows)}."
        )
    _warn_of_convention(first, expiry, end, end_is_covered)
    if cancelled is not None:
        expiry = np.fmin(expiry, read_days(table, cancelled, "cancelled=", may_be_empty=True))
    stop = np.fmin(
        expiry + end_is_covered, np.floor(last_earned) + 1
    )  # the first day without cover
    if on:
        stop = _until_next_change(table, on, first, stop)
    if not (stop > first).any():
        raise ValueError(f"No row of {table.source} has any cover by the valuation, {valuation}.")
    rows, added = _split(first, stop, PERIODS[period])
    if taken := [name for name in table.names if name_key(name) in added]:
        raise ValueError(f"The policies already have {preview(taken)}. Rename or drop that first.")
    return rows, added


def read_days(table: RawTable, name: str, argument: str, may_be_empty: bool = False) -> FloatArray:
    """Each row's date in whole days since 1970, NaN where it is empty."""
    name = table.find(name, argument)
    dates = read_dates(table, name).to_numpy()
    empty = np.isnat(dates)
    if empty.any() and not may_be_empty:
        raise ValueError(
            f"Column {name!r} ({argument}) is empty in {table.rows(empty)}. Fill it in."
        )
    days = np.where(empty, np.nan, dates.astype("datetime64[D]").astype(np.float64))
    # A moment with a time zone was read in UTC, but cover runs by the local date.
    column = table.column(name)
    written = [as_days(str(value)[: len("2024-12-31")]) for value in column.uniques]
    local = np.array([*written, None], dtype=np.float64)[column.codes]
    return np.where(np.isnan(local), days, local)


def _warn_of_convention(first: FloatArray, expiry: FloatArray, end: str, is_covered: bool) -> None:
    """Most terms are whole months, which shows whether an end is a day with cover."""
    known = ~np.isnan(expiry)
    if not known.any():
        return
    other_stop = expiry[known] + (not is_covered)
    if np.mean(_day_of_month(other_stop) == _day_of_month(first[known])) > 0.5:
        reading, setting = ("first day without", False) if is_covered else ("last day with", True)
        warn(
            f"Column {end!r} looks like the {reading} cover, so each term is a day out. If it is, "
            f"pass end_is_covered={setting}."
        )


def _day_of_month(days: FloatArray) -> np.ndarray:
    dates = days.astype("datetime64[D]")
    return dates - dates.astype("datetime64[M]")


def _until_next_change(
    table: RawTable, on: Sequence[str], first: FloatArray, stop: FloatArray
) -> FloatArray:
    """`stop`, or the start of the risk's next row if that is earlier."""
    keys = [table.find(key, "on=") for key in on]
    for key in keys:
        table.refuse_empty(key, "on=")
    risk = np.array([table.column(key).codes for key in keys])
    order = np.lexsort([first, *risk])
    order = order[(stop > first)[order]]  # a row that never took effect replaces none
    is_followed = (np.diff(risk[:, order]) == 0).all(axis=0)
    earlier, later = order[:-1][is_followed], order[1:][is_followed]

    # A change runs to the end of the term. Any other overlap may be a second risk.
    is_doubtful = np.zeros(len(first), dtype=bool)
    is_doubtful[earlier] = (first[later] == first[earlier]) | (stop[later] < stop[earlier])
    if is_doubtful.any():
        warn(
            f"{table.source}: {table.rows(is_doubtful)} earn nothing from the start of another row "
            f"of the same {preview(keys)}, which starts on the same day or ends sooner. If these "
            "are different risks, add the column that tells them apart to on=."
        )
    stop = stop.copy()
    stop[earlier] = np.minimum(stop[earlier], first[later])
    return stop


def _split(
    first: FloatArray, stop: FloatArray, n_months: int
) -> tuple[IntArray, dict[str, np.ndarray]]:
    """Cut the days from `first` up to `stop` at the start of each period."""
    earning = np.flatnonzero(stop > first)
    opening = _months(first[earning]) // n_months
    n_periods = _months(stop[earning] - 1) // n_months - opening + 1
    rows = np.repeat(earning, n_periods)
    n_before = np.cumsum(n_periods) - n_periods
    month = n_months * (np.arange(len(rows)) + np.repeat(opening - n_before, n_periods))

    since = np.maximum(first[rows], _first_day(month))
    until = np.minimum(stop[rows], _first_day(month + n_months))
    january = month - month % 12
    days_in_year = _first_day(january + 12) - _first_day(january)
    first_day, last_day = DAYS_COVERED
    return rows, {
        "period": _labels(month, n_months),
        first_day: since.astype("datetime64[D]").astype("datetime64[ms]"),
        last_day: (until - 1).astype("datetime64[D]").astype("datetime64[ms]"),
        "exposure": (until - since) / days_in_year,
    }


def _months(days: FloatArray) -> IntArray:
    """The month of each day, counted from January 1970."""
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def _first_day(months: IntArray) -> FloatArray:
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.float64)


def _labels(month: IntArray, n_months: int) -> np.ndarray:
    if n_months == PERIODS["year"]:
        return 1970 + month // 12
    months, codes = np.unique(month, return_inverse=True)
    form = "{}-{:02}" if n_months == PERIODS["month"] else "{}Q{}"
    return np.array([form.format(1970 + m // 12, m % 12 // n_months + 1) for m in months])[codes]
