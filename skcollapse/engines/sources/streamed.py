"""A book that one machine reads in batches, and holds only as codes."""

from collections import defaultdict
from functools import partial, reduce

from skcollapse.core import Family
from skcollapse.engines.coding import Coder
from skcollapse.engines.rows import (
    PARTITION_ROWS,
    LocalRows,
    Partition,
    Rows,
    add_sums,
    count_threads,
    map_in_order,
)
from skcollapse.engines.sources.base import SourceSettings
from skcollapse.engines.sources.batches import Roles
from skcollapse.engines.sources.readers import Reader
from skcollapse.engines.sources.survey import BatchedSource, Survey
from skcollapse.utils import warn


class StreamedSource(BatchedSource):
    """The batches that `read` gives, of which a few are in memory at a time."""

    def __init__(
        self, settings: SourceSettings, family: Family, read: Reader, roles: Roles
    ) -> None:
        self.read = read
        self.n_threads = count_threads(settings.n_jobs)
        super().__init__(settings, family, roles)

    def _survey(self) -> Survey | None:
        return reduce(add_sums, map_in_order(self.reader.survey, self.read(), self.n_threads), None)

    def code(self, coder: Coder) -> list[Rows]:
        code = partial(self.reader.code, coder, self.sample_step)
        responses: defaultdict[int, _Collector] = defaultdict(_Collector)
        samples = []
        for coded in filter(None, map_in_order(code, self.read(), self.n_threads)):
            samples.append(coded.sample)
            for k, partition in enumerate(coded.partitions):
                responses[k].add(partition)
        self._check_row_count(responses[0].n_rows)
        for message in self.reader.find_leaks(samples):
            warn(message)
        return [LocalRows(each.finish(), self.n_threads) for each in responses.values()]


class _Collector:
    """Joins small partitions as they arrive, since each costs every pass a table of sums."""

    def __init__(self) -> None:
        self.n_rows = 0
        self._done: list[Partition] = []
        self._waiting: list[Partition] = []
        self._n_waiting = 0

    def add(self, partition: Partition) -> None:
        # Any later batch may have more rows of a policy, so policies wait for the last.
        if partition.policy is None and self._n_waiting + len(partition) > PARTITION_ROWS:
            self._join()
        self._waiting.append(partition)
        self._n_waiting += len(partition)
        self.n_rows += len(partition)

    def finish(self) -> list[Partition]:
        self._join()
        return self._done[0].split() if len(self._done) == 1 else self._done

    def _join(self) -> None:
        if self._n_waiting:
            joined = Partition.concatenate(self._waiting)
            self._done += joined.split() if len(joined) > PARTITION_ROWS else [joined]
        self._waiting = []
        self._n_waiting = 0
