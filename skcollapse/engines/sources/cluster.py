"""A Dask frame, whose partitions are coded once and stay on their workers.

Dask schedules the tasks, holds the codes, and makes them again if a worker is lost.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import dask
import numpy as np
import pandas as pd
from dask.delayed import Delayed

from skcollapse.core import Family
from skcollapse.engines.coding import Coder
from skcollapse.engines.rows import PARTITION_ROWS, Partition, Rows, Sums, add_sums
from skcollapse.engines.sources.base import SourceSettings
from skcollapse.engines.sources.batches import Roles
from skcollapse.engines.sources.survey import (
    BatchedSource,
    BatchReader,
    CodedBatch,
    Survey,
)
from skcollapse.utils import warn

#: One task adds this many results, which its worker must hold at once.
FAN_IN = 8


class DaskSource(BatchedSource):
    """A Dask frame, with the other arguments as its series or as the names of its columns."""

    def __init__(
        self, settings: SourceSettings, family: Family, X: Any, arguments: Mapping[str, Any]
    ) -> None:
        # Dask's optimiser may part a frame and its series differently, unless they are one frame.
        named = dict(arguments)
        for role, value in arguments.items():
            if dask.is_dask_collection(value) and getattr(value, "ndim", None) == 1:
                named[role] = _unused_name(role, X.columns)
                X = X.assign(**{named[role]: value})
        self.tables = X.to_delayed()
        super().__init__(settings, family, Roles.by_name(named))

    def _survey(self) -> Survey | None:
        return _add_up(_map(partial(_survey_table, self.reader), self.tables)).compute()

    def code(self, coder: Coder) -> list[Rows]:
        code = partial(_code_table, self.reader, coder, self.sample_step)
        coded = dask.persist(*_map(code, self.tables))
        leaks = dask.delayed(partial(_find_leaks, self.reader))(*_map(_samples, coded))
        sizes, leaks = dask.compute(_add_up(_map(_sizes, coded)), leaks)
        self._check_row_count(sizes[0] if sizes else 0)
        for message in leaks:
            warn(message)
        families = coder.families(self.reader.family, has_severity=len(sizes) > 1)
        return [DaskRows(coded, k, family) for k, family in enumerate(families)]


class DaskRows(Rows):
    """The response at one `position` in the lists of `CodedBatch` that Dask holds."""

    def __init__(self, coded: Sequence[Delayed], position: int, family: Family) -> None:
        self.coded = coded
        self.position = position
        self.family = family

    def _sum(self, function: Callable[..., Sums], args: tuple[Any, ...]) -> Sums:
        task = partial(_sum_batches, self.position, function, args)
        return _add_up(_map(task, self.coded)).compute(optimize_graph=False)


def _map(function: Callable[[Any], Any], inputs: Sequence[Delayed]) -> list[Delayed]:
    """`function` is a node of the graph, so that its arguments travel once to each worker."""
    shared = dask.delayed([function], traverse=False, pure=False)
    return [dask.delayed(_call, pure=False)(shared, each) for each in inputs]


def _call(shared: list[Callable[[Any], Any]], value: Any) -> Any:
    return shared[0](value)


def _add_up(results: list[Delayed]) -> Delayed:
    """A tree of additions, whose order does not depend on which task ends first."""
    while len(results) > 1:
        starts = range(0, len(results), FAN_IN)
        results = [dask.delayed(_add, pure=False)(*results[i : i + FAN_IN]) for i in starts]
    return results[0]


def _add(*results: Any) -> Any:
    return reduce(add_sums, results, None)


def _slices(table: pd.DataFrame) -> list[pd.DataFrame]:
    """A large partition is read in batches, which bounds the working memory."""
    n_batches = math.ceil(len(table) / PARTITION_ROWS)
    cuts = np.linspace(0, len(table), n_batches + 1, dtype=int)
    return [table.iloc[start:stop] for start, stop in pairwise(cuts)]


def _survey_table(reader: BatchReader, table: pd.DataFrame) -> Survey | None:
    return reduce(add_sums, map(reader.survey, _slices(table)), None)


def _code_table(
    reader: BatchReader, coder: Coder, step: int, table: pd.DataFrame
) -> list[CodedBatch]:
    return list(filter(None, (reader.code(coder, step, batch) for batch in _slices(table))))


def _sizes(batches: list[CodedBatch]) -> list[int] | None:
    return _add(*(list(map(len, batch.partitions)) for batch in batches))


def _samples(batches: list[CodedBatch]) -> list[pd.DataFrame]:
    return [batch.sample for batch in batches]


def _find_leaks(reader: BatchReader, *samples: list[pd.DataFrame]) -> list[str]:
    return reader.find_leaks([sample for listed in samples for sample in listed])


def _sum_batches(
    position: int, function: Callable[..., Sums], args: tuple[Any, ...], batches: list[CodedBatch]
) -> Sums | None:
    partitions: list[Partition] = [batch.partitions[position] for batch in batches]
    return reduce(add_sums, (function(each, *args) for each in partitions if len(each)), None)


def _unused_name(name: str, taken: pd.Index) -> str:
    while name in taken:
        name = f"_{name}"
    return name
