"""A book in coded partitions. The fit sees it only through sums that add up over them."""

import os
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Self, TypeVar

import numpy as np
from joblib import cpu_count, effective_n_jobs

from skcollapse.core import Family
from skcollapse.utils import FloatArray, IntArray

Item = TypeVar("Item")
Sums = TypeVar("Sums")

#: Rows in memory are cut into partitions of at most this many. The cuts do not depend on the
#: number of threads, and so neither does the order of summation.
PARTITION_ROWS = 250_000

#: With fewer rows than this, a second thread costs more than it saves.
MIN_SHARED_ROWS = 30_000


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

    def __len__(self) -> int:
        return len(self.weight)

    @property
    def nbytes(self) -> int:
        """The memory that it takes, by which Dask plans."""
        arrays = [*self.codes.values(), *self._arrays().values()]
        return sum({id(array): array.nbytes for array in arrays}.values())

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """The rows of all `parts`, which one `Coder` has made."""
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
        return replace(first, codes=codes, **arrays)

    def take(self, rows: slice) -> Self:
        """A view of some of the rows."""
        views = {id(array): array[rows] for array in self._arrays().values()}
        taken: dict[str, Any] = {name: views[id(a)] for name, a in self._arrays().items()}
        codes = {name: column[rows] for name, column in self.codes.items()}
        return replace(self, codes=codes, **taken)

    def split(self) -> list[Self]:
        """Equal partitions, an even number of them unless the rows are few."""
        if len(self) < MIN_SHARED_ROWS:
            return [self]
        n_parts = 2 * -(-len(self) // (2 * PARTITION_ROWS))
        n_rows = -(-len(self) // n_parts)
        return [self.take(slice(start, start + n_rows)) for start in range(0, len(self), n_rows)]

    def _arrays(self) -> dict[str, FloatArray]:
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}


class Rows(ABC):
    """The partitions of one response, wherever they are held."""

    family: Family
    n_passes: int = 0

    def sum(self, function: Callable[..., Sums], *args: Any) -> Sums:
        """One pass: the sum over the partitions of ``function(partition, *args)``, in order."""
        self.n_passes += 1
        return self._sum(function, args)

    @abstractmethod
    def _sum(self, function: Callable[..., Sums], args: tuple[Any, ...]) -> Sums: ...


class LocalRows(Rows):
    """Partitions in this process, which threads share out."""

    def __init__(self, partitions: Sequence[Partition], n_jobs: int | None = 1) -> None:
        self.partitions = partitions
        self.family = partitions[0].family
        self.n_threads = min(count_threads(n_jobs), len(partitions))

    def _sum(self, function: Callable[..., Sums], args: tuple[Any, ...]) -> Sums:
        results = map_in_order(lambda part: function(part, *args), self.partitions, self.n_threads)
        return reduce(add_sums, results)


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
