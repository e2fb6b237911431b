"""Which rows a fit does not see, so that they can test it."""

import re
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcollapse.core import read_weight
from skcollapse.inputs import as_number, plain
from skcollapse.io import RawTable, as_table, holds_dates, holds_numbers, read_dates, read_numbers
from skcollapse.utils import BoolArray, FloatArray, FrameLike, check_number, preview

#: The share of the book to hold out.
HOLDOUT_SHARE = 0.2

#: Labels such as 2024-03 and 2024Q1 sort as time runs, if all have one length.
_YEAR_FIRST = re.compile(r"\d{4}\D.*")


def hold_out(
    book: FrameLike,
    *,
    by_id: str | None = None,
    by_period: str | None = None,
    start: Any = None,
    sample_weight: ArrayLike | None = None,
    share: float = HOLDOUT_SHARE,
) -> BoolArray:
    """Choose the rows on which to test a fit: by default, a fifth of them at random.

    Rows and ids are drawn by their hash, so the same ones are held out in every run, and an id
    stays on its side as the book grows.

    Parameters
    ----------
    book : dataframe
    by_id : str, optional
        A column of policies or clients, each of which is held out with all its rows or none.
    by_period : str, optional
        A column of numbers, dates, or labels such as "2024Q1". The latest are held out.
    start : number, date or str, optional
        The first period to hold out. By default, the one that comes nearest to `share`.
    sample_weight : array of shape (n_rows,), optional
        The exposure, by which the periods' shares are measured.
    share : float, default=0.2

    Returns
    -------
    ndarray of bool of shape (n_rows,)

    Examples
    --------
    >>> hold_out(pd.DataFrame({"year": [2023, 2024, 2022]}), by_period="year").tolist()
    [False, True, False]
    """
    check_number("share", share, strict=True, high=0.99)
    if by_id is not None and by_period is not None:
        raise ValueError("Give by_id= or by_period=, but not both.")
    if start is not None and by_period is None:
        raise ValueError("start= needs by_period=, the column of the periods.")
    table = as_table(book, "The book")
    weight = read_weight(sample_weight, len(table.cells))
    return Holdout.choose(table, weight, by_id, by_period, start, share).rows(table)


@dataclass(frozen=True)
class Holdout:
    """A rule that looks at one row at a time, and so gives the same rows in any batches.

    Attributes
    ----------
    column : str or None
        That of the periods or ids. Without one, rows are drawn at random.
    start : object
        The first period to hold out, as `read_periods` gives it.
    share : float
        Of the rows or ids.
    """

    column: str | None = None
    start: Any = None
    share: float = HOLDOUT_SHARE

    @classmethod
    def choose(
        cls,
        table: RawTable,
        weight: FloatArray,
        by_id: str | None,
        by_period: str | None,
        start: Any,
        share: float = HOLDOUT_SHARE,
    ) -> Self:
        """The rule for the arguments of `hold_out`."""
        if by_period is None:
            return cls(by_id and table.find(by_id, "by_id="), share=share)
        name = table.find(by_period, "by_period=")
        weights = pd.Series(weight).groupby(read_periods(table, name)).sum()
        weights = weights[weights > 0]
        periods = weights.index
        if len(periods) < 2:
            raise ValueError(f"Column {name!r} (by_period=) has only one period.")
        if start is None:
            share_from = weights.iloc[:0:-1].cumsum() / weights.sum()
            return cls(name, (share_from - share).abs().idxmin())
        first = _as_period(str(plain(start)), periods)
        if first is None or not periods[0] < first <= periods[-1]:
            raise ValueError(
                f"The held-out periods of {name!r} must start after {plain(periods[0])} and by "
                f"{plain(periods[-1])}, not at {start!r}."
            )
        return cls(name, first)

    @property
    def label(self) -> str:
        """The rows that are held out, in words."""
        if self.column is None:
            return f"{self.share:.0%} of the rows"
        if self.start is None:
            return f"the rows of {self.share:.0%} of the values of {self.column}"
        return f"{self.column} from {plain(self.start)}"

    def rows(self, table: RawTable) -> BoolArray:
        """Whether each row is held out."""
        if self.column is None:
            positions = np.arange(len(table.cells)) if table.positions is None else table.positions
            return self._drawn(positions + 2)  # the rows' numbers in a sheet with a header
        if self.start is not None:
            return (pd.Series(read_periods(table, self.column)) >= self.start).to_numpy(copy=True)
        table.refuse_empty(self.column, "by_id=")
        # As text, an id is drawn alike in every format.
        ids = [str(value) for value in table.column(self.column).values]
        return table.where(self.column, self._drawn(np.array(ids, dtype=object)))

    def _drawn(self, keys: np.ndarray) -> BoolArray:
        return pd.util.hash_array(keys) < self.share * 2.0**64


def read_periods(table: RawTable, name: str) -> np.ndarray:
    """Each row's period: a number, a date, or text that sorts as time runs."""
    table.refuse_empty(name, "by_period=")
    if holds_dates(table, name):
        return read_dates(table, name).to_numpy()
    if holds_numbers(table, name):
        periods = read_numbers(table, name)
        if (missing := np.isnan(periods)).any():
            raise ValueError(f"Column {name!r} has no period in {table.rows(missing)}.")
        return periods
    labels = list(map(str, table.column(name).values[:-1]))
    if all(map(_YEAR_FIRST.fullmatch, labels)) and len(set(map(len, labels))) == 1:
        return table.values(name)
    raise ValueError(
        f"Column {name!r} (by_period=) has {preview(labels)}, whose order in time is not "
        "plain. Write periods as 2024, 2024-03, 2024Q1 or 2024-03-31."
    )


def _as_period(text: str, periods: pd.Index) -> Any:
    """A period that was typed, in the form of `periods`; None if it has no such form."""
    if isinstance(periods, pd.DatetimeIndex):
        moment = pd.to_datetime(text, format="ISO8601", errors="coerce")
        return None if pd.isna(moment) else moment.tz_localize(None)
    return as_number(text) if pd.api.types.is_numeric_dtype(periods) else text
