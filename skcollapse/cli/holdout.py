"""Which rows the report's second fit does not see."""

import re
from argparse import Namespace
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from skcollapse.cli.factors import holds_dates, holds_numbers, read_dates, read_numbers
from skcollapse.cli.table import FileTable
from skcollapse.inputs import as_number, plain
from skcollapse.utils import BoolArray, FloatArray, preview

#: The share of the book to hold out.
HOLDOUT_SHARE = 0.2

#: Labels such as 2024-03 and 2024Q1 sort as time runs, if all have one length.
_YEAR_FIRST = re.compile(r"\d{4}\D.*")


@dataclass(frozen=True)
class Holdout:
    """A rule that looks at one row at a time, and so gives the same rows in any batches.

    Attributes
    ----------
    column : str or None
        That of the periods or ids. Without one, rows are drawn at random.
    start : object
        The first period to hold out, as `read_periods` gives it.
    label : str
        The rows that are held out, in words.
    """

    column: str | None = None
    start: Any = None
    label: str = f"{HOLDOUT_SHARE:.0%} of the rows"

    @classmethod
    def from_options(cls, table: FileTable, options: Namespace, weight: FloatArray) -> Self:
        """By default, the latest periods whose share of `weight` is nearest to a fifth."""
        if options.holdout_id:
            name = table.find(options.holdout_id, "--holdout-id")
            return cls(name, label=f"the rows of {HOLDOUT_SHARE:.0%} of the values of {name}")
        if not options.holdout_period:
            return cls()
        name, typed = table.find_with_value(options.holdout_period, "--holdout-period")
        by_period = pd.Series(weight).groupby(read_periods(table, name)).sum()
        by_period = by_period[by_period > 0]
        periods = by_period.index
        if len(periods) < 2:
            raise ValueError(f"Column {name!r} (--holdout-period) has only one period.")
        if typed is None:
            share_from = by_period.iloc[:0:-1].cumsum() / by_period.sum()
            start = (share_from - HOLDOUT_SHARE).abs().idxmin()
        else:
            start = _as_period(typed, periods)
            if start is None or not periods[0] < start <= periods[-1]:
                raise ValueError(
                    f"--holdout-period must start after {plain(periods[0])} and by "
                    f"{plain(periods[-1])}, not at {typed!r}."
                )
        return cls(name, start, f"{name} from {plain(start)}")

    @property
    def description(self) -> str:
        """How the rows are chosen, in a sentence."""
        if self.column is None:
            return f"{HOLDOUT_SHARE:.0%} of the rows, drawn at random."
        if self.start is None:
            ids = f"{HOLDOUT_SHARE:.0%} of the values of {self.column}"
            return f"{ids}, drawn at random, each with all its rows."
        return f"The latest periods: {self.label}."

    def rows(self, table: FileTable) -> BoolArray:
        """Whether each row is held out."""
        if self.column is None:
            return _drawn(table.cells.index.to_numpy())
        if self.start is not None:
            return (pd.Series(read_periods(table, self.column)) >= self.start).to_numpy()
        table.refuse_empty(self.column, "--holdout-id")
        # As text, an id is drawn alike in every format.
        ids = [str(value) for value in table.column(self.column).values]
        return table.where(self.column, _drawn(np.array(ids, dtype=object)))


def read_periods(table: FileTable, name: str) -> np.ndarray:
    """Each row's period: a number, a date, or text that sorts as time runs."""
    table.refuse_empty(name, "--holdout-period")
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
        f"Column {name!r} (--holdout-period) has {preview(labels)}, whose order in time is not "
        "plain. Write periods as 2024, 2024-03, 2024Q1 or 2024-03-31."
    )


def _as_period(text: str, periods: pd.Index) -> Any:
    """A period that was typed, in the form of `periods`; None if it has no such form."""
    if isinstance(periods, pd.DatetimeIndex):
        moment = pd.to_datetime(text, format="ISO8601", errors="coerce")
        return None if pd.isna(moment) else moment.tz_localize(None)
    return as_number(text) if pd.api.types.is_numeric_dtype(periods) else text


def _drawn(keys: np.ndarray) -> BoolArray:
    """Whether the hash of each key falls in the held-out share."""
    return pd.util.hash_array(keys) < HOLDOUT_SHARE * 2.0**64
