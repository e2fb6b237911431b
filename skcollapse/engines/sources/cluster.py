"""A Dask frame, whose partitions are coded once and stay on their workers.

Dask schedules the tasks, holds the codes, and makes them again if a worker is lost.
"""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import pairwise
from typing import Any, Self

import dask
import numpy as np
import pandas as pd
from dask.delayed import Delayed

from skcollapse.core import Family
from skcollapse.engines.coding import Coder
from skcollapse.engines.rows import PARTITION_ROWS, Partition, Rows, Sums, add_sums, rows_by_part
from skcollapse.engines.sources.base import SourceSettings
from skcollapse.engines.sources.batches import Roles
from skcollapse.engines.sources.cluster_tasks import add_all, add_up, map_tasks, shuffle
from skcollapse.engines.sources.dask_frames import pair_rows, warn_of_converted_text
from skcollapse.engines.sources.survey import BatchedSource, BatchReader, CodedBatch, Survey
from skcollapse.engines.sources.tallies import label_columns
from skcollapse.utils import warn


class DaskSource(BatchedSource):
    """A Dask frame, with the other arguments as its series or as the names of its columns."""

    def __init__(
        self, settings: SourceSettings, family: Family, X: Any, arguments: Mapping[str, Any]
    ) -> None:
        series = {
            role: (_unused_name(role, X.columns), value)
            for role, value in arguments.items()
            if dask.is_dask_collection(value) and getattr(value, "ndim", None) == 1
        }
        named = {**arguments, **{role: name for role, (name, _) in series.items()}}
        self.tables = pair_rows(X, series)
        super().__init__(settings, family, Roles.by_name(named))
        frame = self.census.frame
        labels = label_columns(frame, settings.nominal, settings.area)
        undeclared = {name: frame[name].uniques for name in frame.names if name not in labels}
        warn_of_converted_text(X, undeclared)

    def _survey(self) -> Survey | None:
        return add_up(map_tasks(partial(_survey_table, self.reader), self.tables)).compute()

    def code(self, coder: Coder) -> list[Rows]:
        code = partial(_code_table, self.reader, coder, self.sample_step)
        coded = map_tasks(code, self.tables)
        families = coder.families(self.reader.family, self.has_severity)
        responses = [map_tasks(partial(_partitions, k), coded) for k in range(len(families))]
        # In one call, so that each table is read once for all of them.
        responses, samples = dask.persist(responses, map_tasks(_samples, coded))
        rows: list[Rows] = list(map(DaskRows, responses, families))

        leaks = dask.delayed(partial(_find_leaks, self.reader))(*samples)
        n_coded, leaks = dask.compute(add_up(map_tasks(_count_rows, responses[0])), leaks)
        self._check_row_count(n_coded)
        if self.reader.roles.arguments["groups"] is not None:
            _check_whole_policies(responses[0])
        for message in leaks:
            warn(message)
        return rows


class DaskRows(Rows):
    """Partitions that Dask holds, as a list for each partition of the frame."""

    def __init__(self, held: Sequence[Delayed], family: Family) -> None:
        self.held = held
        self.family = family

    def by_profile(self, ignored: Collection[str] = ()) -> Rows:
        if self._sum(_count_known_policies, ()):
            return self
        shuffled = shuffle(partial(_cut_by_profile, ignored), self.held)
        regrouped = DaskRows(
            dask.persist(*map_tasks(partial(_join_profiles, ignored), shuffled)), self.family
        )
        return regrouped if regrouped._sum(_count_repeats, ()) else self

    def _sum(self, function: Callable[..., Sums], args: tuple[Any, ...]) -> Sums:
        task = partial(_sum_partitions, function, args)
        return add_up(map_tasks(task, self.held)).compute(optimize_graph=False)


def _check_whole_policies(held: Sequence[Delayed]) -> None:
    """Only the labels travel, each to the worker that its hash names."""
    parted = add_up(map_tasks(_find_parted, shuffle(_cut_labels, held))).compute()
    if parted is not None:
        raise ValueError(
            "groups needs all rows of a policy in one partition of a Dask frame, but policy "
            f"{parted.example!r} lies in several ({parted.count:,} such in all). Bring them "
            "together with frame = frame.shuffle(on='policy'), for your column of policies, and "
            "take X and the other arguments from that frame."
        )


@dataclass(frozen=True)
class _Parted:
    """The policies that lie in several partitions."""

    count: int
    example: Any

    def __add__(self, other: Self) -> Self:
        return replace(self, count=self.count + other.count)


def _cut_labels(partitions: list[Partition], n_parts: int) -> Iterator[tuple[int, pd.Index]]:
    for labels in (each.policy_labels for each in partitions if each.policy_labels is not None):
        # Equal labels must meet, though one partition has them as integers and another as floats.
        values = labels.astype(np.float64 if labels.dtype.kind in "iuf" else str).to_numpy()
        for part, rows in rows_by_part(pd.util.hash_array(values) % n_parts).items():
            yield part, labels[rows]


def _find_parted(pieces: list[pd.Index]) -> _Parted | None:
    if not pieces:
        return None
    labels = pieces[0].append(pieces[1:])
    parted = labels[labels.duplicated()].unique()
    return _Parted(len(parted), parted[:1].tolist()[0]) if len(parted) else None


def _cut_by_profile(
    ignored: Collection[str], partitions: list[Partition], n_parts: int
) -> Iterator[tuple[int, Partition]]:
    for partition in partitions:
        for part, rows in rows_by_part(partition.hash_profiles(ignored) % n_parts).items():
            yield part, partition.take(rows)


def _join_profiles(ignored: Collection[str], pieces: list[Partition]) -> list[Partition]:
    if not pieces:
        return []
    whole = Partition.concatenate(pieces)
    return whole.with_policies(whole.hash_profiles(ignored)).split()


def _count_known_policies(partition: Partition) -> int:
    return 0 if partition.policy is None else partition.n_policies


def _count_repeats(partition: Partition) -> int:
    return len(partition) - partition.n_policies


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


def _partitions(response: int, batches: list[CodedBatch]) -> list[Partition]:
    """One response of a table, whose slices may have cut through its policies."""
    partitions = [each for batch in batches if len(each := batch.partitions[response])]
    if len(partitions) > 1 and partitions[0].policy is not None:
        return Partition.concatenate(partitions).split()
    return partitions


def _count_rows(partitions: list[Partition]) -> int:
    return sum(map(len, partitions))


def _samples(batches: list[CodedBatch]) -> list[pd.DataFrame]:
    return [batch.sample for batch in batches]


def _find_leaks(reader: BatchReader, *samples: list[pd.DataFrame]) -> list[str]:
    return reader.find_leaks([sample for listed in samples for sample in listed])


def _sum_partitions(
    function: Callable[..., Sums], args: tuple[Any, ...], partitions: list[Partition]
) -> Sums | None:
    return add_all(*(function(each, *args) for each in partitions))


def _unused_name(name: str, taken: pd.Index) -> str:
    while name in taken:
        name = f"_{name}"
    return name
