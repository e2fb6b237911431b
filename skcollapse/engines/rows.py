"""A book in coded partitions. The fit sees it only through sums that add up over them."""

import os
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import pairwise
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd
from joblib import cpu_count, effective_n_jobs
from numpy.typing import NDArray

from skcollapse.core import Family
from skcollapse.utils import FloatArray, IntArray

Item = TypeVar("Item")
Sums = TypeVar("Sums")

#: Rows in memory are cut into partitions of at most this many. The cuts do not depend on the
#: number of threads, and so neither does the order of summation.
PARTITION_ROWS = 250_000

#: With fewer rows than this, a second thread costs more than it saves.
MIN_SHARED_ROWS = 30_000

#: 2⁶⁴ over the golden ratio, the multiplier of Fibonacci hashing.
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True, eq=False)
class Partition:
    """Some rows of one response, all with weight. Arrays that are equal share their memory.

    Attributes
    ----------
    family : Family
    codes : dict of str to ndarray
        Each row's level in each column.
    weight, weighted_y : ndarray
        The weight, and the weight times y, with the user's offset absorbed as in `Cells`.
    offset : ndarray or None
        What is not absorbed: a logit offset, and the tables that are held fixed.
    exposure : ndarray
        The weight times the user's offset as a multiplier. It weighs levels, so that counts with
        a log-exposure offset are fitted as rates with weights are.
    raw_weight, raw_weighted_y : ndarray
        The weight, and the weight times y, as the user gave them.
    count, products : ndarray or None
        If the rows are an engine's cells: their numbers of policies, and their policies' sums of
        ``weight²``, ``weight * weighted_y`` and ``weighted_y²``, in three columns.
    policy : ndarray or None
        Each row's policy, numbered from 0 without gaps. A policy's rows need not be adjacent, but
        no other partition of its `Rows` has any. None if each row is a policy of its own.
    policy_labels : pandas.Index or None
        The label in ``groups`` of each of those numbers.
    """

    family: Family
    codes: dict[str, IntArray]
    weight: FloatArray
    weighted_y: FloatArray
    offset: FloatArray | None
    exposure: FloatArray
    raw_weight: FloatArray
    raw_weighted_y: FloatArray
    count: FloatArray | None = None
    products: FloatArray | None = None
    policy: IntArray | None = None
    policy_labels: pd.Index | None = None

    def __len__(self) -> int:
        return len(self.weight)

    @property
    def n_policies(self) -> int:
        """The number of policies."""
        return len(self) if self.policy is None else int(self.policy.max(initial=-1)) + 1

    @cached_property
    def rows_of_policies(self) -> FloatArray | None:
        """How many of the user's rows each policy has. None if each has one."""
        return self.count if self.policy is None else np.bincount(self.policy, self.count)

    @property
    def nbytes(self) -> int:
        """The memory that it takes, by which Dask plans."""
        arrays = [*self.codes.values(), *self._arrays().values()]
        arrays += [each for each in (self.policy, self.policy_labels) if each is not None]
        return sum({id(array): array.nbytes for array in arrays}.values())

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """The rows of all `parts`, which one `Coder` has made. One label is one policy."""
        first = parts[0]
        if len(parts) == 1:
            return first
        codes = {name: np.concatenate([p.codes[name] for p in parts]) for name in first.codes}
        joined: dict[int, FloatArray] = {}
        arrays: dict[str, Any] = {}
        for name, array in first._arrays().items():
            if id(array) not in joined:
                joined[id(array)] = np.concatenate([getattr(part, name) for part in parts])
            arrays[name] = joined[id(array)]
        whole = replace(first, codes=codes, **arrays)
        if first.policy is None:
            return whole
        starts = np.cumsum([0, *(part.n_policies for part in parts[:-1])])
        policy = np.concatenate([p.policy + start for p, start in zip(parts, starts, strict=True)])
        if first.policy_labels is None:
            return replace(whole, policy=policy)
        listed = first.policy_labels.append([part.policy_labels for part in parts[1:]])
        number, labels = listed.factorize()
        return replace(whole, policy=number[policy], policy_labels=labels)

    def take(self, rows: slice | IntArray) -> Self:
        """Some of the rows; a view, if they are a slice."""
        views = {id(array): array[rows] for array in self._arrays().values()}
        taken: dict[str, Any] = {name: views[id(a)] for name, a in self._arrays().items()}
        codes = {name: column[rows] for name, column in self.codes.items()}
        part = replace(self, codes=codes, **taken)
        if self.policy is None:
            return part
        return part.with_policies(self.policy[rows], self.policy_labels)

    def with_policies(self, keys: NDArray[Any], labels: pd.Index | None = None) -> Self:
        """With the rows of each key as one policy. Any `labels` are indexed by key."""
        policy, used = pd.factorize(keys)
        return replace(self, policy=policy, policy_labels=None if labels is None else labels[used])

    def hash_profiles(self, ignored: Collection[str] = ()) -> NDArray[np.uint64]:
        """A hash of each row's codes but the `ignored`. Two collide by a chance of 2⁻⁶⁴."""
        hashes = np.zeros(len(self), dtype=np.uint64)
        for name in sorted(self.codes.keys() - set(ignored)):
            np.add(hashes, self.codes[name], out=hashes, dtype=np.uint64, casting="unsafe")
            hashes *= _MULTIPLIER
        return hashes ^ (hashes >> np.uint64(32))  # a product mixes its high bits best

    def split(self) -> list[Self]:
        """Equal partitions, an even number of them unless the rows are few. Policies stay whole."""
        if len(self) < MIN_SHARED_ROWS:
            return [self]
        n_parts = 2 * -(-len(self) // (2 * PARTITION_ROWS))
        n_rows = -(-len(self) // n_parts)
        if self.policy is None:
            starts = range(0, len(self), n_rows)
            return [self.take(slice(start, start + n_rows)) for start in starts]
        sizes = np.bincount(self.policy)
        part_of_policy = (sizes.cumsum() - sizes) // n_rows
        return [self.take(rows) for rows in rows_by_part(part_of_policy[self.policy]).values()]

    def _arrays(self) -> dict[str, FloatArray]:
        """The amounts of each row."""
        fields = vars(self).items()
        return {name: a for name, a in fields if isinstance(a, np.ndarray) and name != "policy"}


class Rows(ABC):
    """The partitions of one response, wherever they are held."""

    family: Family
    n_passes: int = 0

    def sum(self, function: Callable[..., Sums], *args: Any) -> Sums:
        """One pass: the sum over the partitions of ``function(partition, *args)``, in order."""
        self.n_passes += 1
        return self._sum(function, args)

    @abstractmethod
    def by_profile(self, ignored: Collection[str] = ()) -> "Rows":
        """The same rows, regrouped so that those alike but for the `ignored` are one policy.

        Such policies have no labels. If no two rows are alike, or the rows have policies
        already, the result is this very object.
        """

    @abstractmethod
    def _sum(self, function: Callable[..., Sums], args: tuple[Any, ...]) -> Sums: ...


class LocalRows(Rows):
    """Partitions in this process, which threads share out."""

    def __init__(self, partitions: Sequence[Partition], n_jobs: int | None = 1) -> None:
        self.partitions = partitions
        self.family = partitions[0].family
        self.n_jobs = n_jobs
        self.n_threads = min(count_threads(n_jobs), len(partitions))

    def by_profile(self, ignored: Collection[str] = ()) -> Rows:
        if self.partitions[0].policy is not None:
            return self
        whole = Partition.concatenate(self.partitions)
        whole = whole.with_policies(whole.hash_profiles(ignored))
        return self if whole.n_policies == len(whole) else LocalRows(whole.split(), self.n_jobs)

    def _sum(self, function: Callable[..., Sums], args: tuple[Any, ...]) -> Sums:
        results = map_in_order(lambda part: function(part, *args), self.partitions, self.n_threads)
        return reduce(add_sums, results)


def rows_by_part(part: NDArray[np.integer[Any]]) -> dict[int, IntArray]:
    """The rows of each part that has any, in order, given each row's `part`."""
    sizes = np.bincount(part.astype(np.intp, copy=False))
    # NumPy sorts small integers by radix, in linear time.
    order = np.argsort(part.astype(np.min_scalar_type(len(sizes))), kind="stable")
    spans = enumerate(pairwise([0, *sizes.cumsum()]))
    return {number: order[start:stop] for number, (start, stop) in spans if stop > start}


def map_in_order(
    task: Callable[[Item], Sums], items: Iterable[Item], n_threads: int
) -> Iterator[Sums]:
    """``map`` in threads that run only just ahead, so that neither items nor results pile up."""
    if n_threads == 1:
        yield from map(task, items)
        return
    # A fit makes dozens of short passes, and joblib takes longer to start than many of them.
    with ThreadPoolExecutor(n_threads) as threads:
        running: deque[Future[Sums]] = deque()
        for item in items:
            running.append(threads.submit(task, item))
            if len(running) > n_threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


def add_sums(left: Any, right: Any) -> Any:
    """Add two results of a pass: numbers or arrays, or lists or named tuples of those.

    None is the result of no rows.
    """
    if left is None or right is None:
        return right if left is None else left
    if isinstance(left, list):
        return list(map(add_sums, left, right))
    if isinstance(left, tuple):
        return type(left)(*map(add_sums, left, right))
    return left + right


def count_threads(n_jobs: int | None) -> int:
    """Every core by default, within the limit that joblib gives each worker of a search."""
    if n_jobs is not None:
        return int(effective_n_jobs(n_jobs))
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(cpu_count(), int(limit)), 1) if limit.isdigit() else int(cpu_count())
