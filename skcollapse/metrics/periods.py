"""The periods of the books' rows, or else their folds."""

import re
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcollapse.inputs import Bands, Column, Factor, Frame, display, learn_levels
from skcollapse.metrics.experience import Experience
from skcollapse.tariff import word_levels
from skcollapse.utils import ColumnKey, FloatArray, IntArray

#: More periods than this are pooled with their neighbours.
MAX_PERIODS = 8
N_FOLDS = 5

#: Numbers that are further apart than this are codes, such as 202312 and 202401.
_MAX_SPAN = 50


@dataclass(frozen=True, eq=False)
class Periods:
    """The periods in their order.

    Attributes
    ----------
    labels : list of str
    codes : list of ndarray
        The period of each row with weight: in the training book, and then in the hold-out if its
        periods are known.
    column : str or None
        The column of X that holds them, if one does.
    are_folds : bool
        Whether no periods were given, so that the rows were dealt into folds.
    is_out_of_time : bool
        Whether every held-out row is later than all the rows that its rates were fitted on.
    positions : ndarray
        Each period's place in time, in steps of the closest two; NaN where it has none.
    """

    labels: list[str]
    codes: list[IntArray]
    column: str | None = None
    are_folds: bool = False
    is_out_of_time: bool = False
    positions: FloatArray = field(default_factory=lambda: np.empty(0))

    @classmethod
    def read(
        cls,
        period: ColumnKey | ArrayLike | None,
        books: list[Experience],
        is_twin: bool = False,
        max_periods: int = MAX_PERIODS,
    ) -> Self:
        """From a column's name, or a label for each row of the first of `books`.

        With `is_twin`, the second was priced by a model that was fitted without its rows.
        """
        training = books[0]
        if period is None:
            folds = np.arange(len(training.sample.weight)) % N_FOLDS
            return cls([f"Fold {k + 1}" for k in range(N_FOLDS)], [folds], are_folds=True)
        name = None
        if isinstance(period, str | int):
            name = training.frame.resolve(period, "period")
            columns = [book.frame[name] for book in books if name in book.frame.names]
        elif np.shape(period) == (training.frame.n_rows,):
            columns = [Frame(pd.DataFrame({"period": period}))["period"]]
        else:
            raise ValueError(
                "period must name a column of X, or hold a value for each of its "
                f"{training.frame.n_rows} rows."
            )
        values = [_values(c)[book.sample.kept] for c, book in zip(columns, books, strict=False)]
        column = _join(columns, np.concatenate(values))
        labels, codes = _pool(column, max_periods)
        n_training = len(values[0])
        is_later = len(values) > 1 and _is_later(column, n_training, is_twin)
        by_book = np.split(codes, [n_training])[: len(values)]
        positions = _positions(column, codes, len(labels))
        return cls(labels, by_book, name, is_out_of_time=is_later, positions=positions)


def _values(column: Column) -> np.ndarray:
    return np.append(column.uniques.astype(object), np.array([None]))[column.codes]


def _join(columns: list[Column], values: np.ndarray) -> Column:
    """The `values` of all books as one column, in the declared order if `columns` have one."""
    if columns[0].kind != "ordinal":
        return Column.from_array("period", values)
    declared = pd.Index(np.concatenate([column.uniques for column in columns])).unique()
    return Column("period", "ordinal", declared.get_indexer(values), declared.to_numpy(object))


def _runs_in_time(column: Column) -> bool:
    """Whether the order of the levels is that of time. Text such as "May" does not sort so."""
    return column.kind != "nominal" or all(re.match(r"\d{4}", str(v)) for v in column.uniques)


def _positions(column: Column, codes: IntArray, n_periods: int) -> FloatArray:
    """Numbers keep their gaps, as where a year is absent. Other periods are a step apart."""
    positions = np.arange(n_periods, dtype=np.float64)
    if not _runs_in_time(column):
        return positions * np.nan
    is_missing = column.codes < 0
    if column.kind == "numeric" and not column.has_dates and len(column.uniques) > 1:
        values = np.sort(column.numbers[:-1])
        if len(values) == n_periods - is_missing.any() and np.ptp(values) < _MAX_SPAN:
            positions[: len(values)] = (values - values[0]) / np.diff(values).min()
    positions[codes[is_missing]] = np.nan
    return positions


def _pool(column: Column, max_periods: int) -> tuple[list[str], IntArray]:
    """The labels of at most `max_periods` runs of periods, and each row's run."""
    factor = learn_levels(column, np.ones(len(column.codes)), max_periods)
    n_runs = max(min(factor.n_present, max_periods), 1)
    runs = [run for run in np.array_split(np.arange(factor.n_present), n_runs) if len(run)]
    labels = [_label(factor, run, _runs_in_time(column)) for run in runs] + [
        display(None)
    ] * factor.has_missing
    run_of_level = np.append(np.repeat(np.arange(len(runs)), list(map(len, runs))), len(runs))
    return labels, run_of_level[factor.lookup(column)[column.codes]]


def _label(factor: Factor, run: IntArray, is_in_time: bool) -> str:
    if not is_in_time or (isinstance(factor, Bands) and not factor.points):
        return word_levels(factor, run)
    return " to ".join(dict.fromkeys(display(factor.members[code]) for code in run[[0, -1]]))


def _is_later(column: Column, n_training: int, is_twin: bool) -> bool:
    """Whether the rows after the first `n_training` are the latest.

    The training book of a twin's hold-out may have those very rows too, but no others as late.
    """
    if column.kind == "numeric":
        time = column.numbers[column.codes]
    else:
        factor = learn_levels(column, np.ones(len(column.codes)), MAX_PERIODS)
        time = np.where(column.codes < 0, np.nan, factor.lookup(column)[column.codes])
    if np.isnan(time).any() or not _runs_in_time(column):
        return False
    training, held_out = np.split(time, [n_training])
    n_as_late = np.count_nonzero(training >= held_out.min())
    return n_as_late == 0 or (is_twin and n_as_late == len(held_out) < n_training)
