"""The two readings of a book in batches, as functions of one batch. They run where it is held."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from skcollapse.core import LEAK_SAMPLE_ROWS as MAX_SAMPLE_ROWS
from skcollapse.core import (
    Family,
    Finding,
    ResponseSums,
    check_some_cost,
    describe_columns,
    report_findings,
    sum_response,
)
from skcollapse.engines.coding import Coder, Scale
from skcollapse.engines.rows import Partition
from skcollapse.engines.sources.base import Census, Source, SourceSettings
from skcollapse.engines.sources.batches import Roles
from skcollapse.engines.sources.places import Coordinate, count_coordinates, is_table
from skcollapse.engines.sources.tallies import TalliedFrame, Tally, infinite_rows, label_columns
from skcollapse.inputs import Frame, refuse_infinite
from skcollapse.utils import Flagged, FloatArray


@dataclass(frozen=True)
class Header:
    """The names of the rating factors, which all batches must share."""

    names: tuple[str, ...]
    are_text: bool

    def __add__(self, other: Self) -> Self:
        if self.names != other.names:
            raise ValueError(
                f"The batches of X differ in their columns: one has {list(self.names)}, and "
                f"another {list(other.names)}."
            )
        return self

    def frame(self) -> Frame:
        """A frame with these names, and no values to speak of."""
        keys = self.names if self.are_text else range(len(self.names))
        frame = Frame(pd.DataFrame(0, index=[0], columns=keys))
        frame.rename(self.names)
        return frame


class Survey(NamedTuple):
    """What the first reading finds. It adds up over batches, and its size is bounded."""

    header: Header
    n_rows: int
    findings: list[Finding]
    sums: ResponseSums
    scale_sums: FloatArray | None
    cost: float | None
    n_offsets: int
    tallies: list[Tally]
    infinite: list[Flagged]
    coordinates: list[Coordinate]


class CodedBatch(NamedTuple):
    """A partition for each response, and some of the rows as they were."""

    partitions: list[Partition]
    sample: pd.DataFrame


@dataclass(frozen=True, eq=False)
class BatchReader:
    """Reads any eager frame of a book. It holds only the parameters that a worker needs."""

    family: Family
    roles: Roles
    settings: SourceSettings

    def survey(self, table: Any) -> Survey | None:
        """The first reading; None of a frame without rows."""
        if not len(table):
            return None
        batch = self.roles.read(table)
        frame = batch.frame
        response = batch.response(self.family)
        labels = label_columns(frame, self.settings.nominal, self.settings.area)
        with np.errstate(invalid="ignore", over="ignore"):  # bad rows are reported at the end
            exposure = response.exposure
            scale_sums = Scale.sums_of(response)
            costs = batch.costs(response)
            cost = None if costs is None else costs.sum()
        infinite = [infinite_rows(frame[name], name in labels) for name in frame.names]
        return Survey(
            header=Header(tuple(frame.names), frame.has_names),
            n_rows=frame.n_rows,
            findings=[rule.count() for rule in batch.rules(self.family)],
            sums=sum_response(response, costs),
            scale_sums=scale_sums,
            cost=cost,
            n_offsets=0 if response.offset is None else int(np.count_nonzero(response.offset)),
            tallies=[Tally.of(frame[name], exposure, name in labels) for name in frame.names],
            infinite=infinite,
            coordinates=count_coordinates(
                frame, self.settings.area, self.settings.coordinates, batch.weight
            ),
        )

    def code(self, coder: Coder, step: int, table: Any) -> CodedBatch | None:
        """The second reading, which also keeps one row in `step`; None of a frame without rows."""
        if not len(table):
            return None
        batch = self.roles.read(table)
        response = batch.response(self.family)
        partitions = coder.code(batch.frame, response, batch.costs(response), batch.groups)
        rows = np.flatnonzero(response.kept)[::step]
        sample = nw.from_native(batch.table, eager_only=True)[rows, :]
        return CodedBatch(partitions, sample.to_pandas())

    def find_leaks(self, samples: Sequence[pd.DataFrame]) -> list[str]:
        """A warning for each column that gives y away, or is no rating factor."""
        batch = self.roles.read(pd.concat([sample for sample in samples if len(sample)]))
        rated = self.settings.plain_columns(batch.frame)
        return describe_columns(batch.frame, batch.response(self.family), rated)


class BatchedSource(Source):
    """A book that is never in one place. Subclasses say how its batches are reached."""

    def __init__(self, settings: SourceSettings, family: Family, roles: Roles) -> None:
        columns = None if is_table(settings.coordinates) else settings.coordinates
        self.reader = BatchReader(family, roles, replace(settings, coordinates=columns))
        survey = self._survey()
        if survey is None:
            raise ValueError("X is empty: it has 0 rows.")
        report_findings(survey.findings)
        if survey.cost is not None:
            check_some_cost(survey.cost)
        self.census = _read_census(survey)
        survey.sums.check(family)

        self.has_severity = survey.cost is not None
        self.n_kept = survey.sums.n_kept
        self.sample_step = self.n_kept // MAX_SAMPLE_ROWS + 1
        self.has_offset = survey.n_offsets > 0
        by_offset = survey.sums.trends and survey.sums.trends.offset
        self.offset_range = by_offset.ends if by_offset and self.has_offset else None
        self.scale = Scale.from_sums(survey.scale_sums)

    @abstractmethod
    def _survey(self) -> Survey | None:
        """The sum of ``reader.survey`` over the batches, in order."""

    def _check_row_count(self, n_coded: int) -> None:
        if n_coded != self.n_kept:
            raise ValueError(
                f"X had {self.n_kept} rows with weight when it was first read, and {n_coded} the "
                "second time. Save it, so that it gives the same rows each time."
            )


def _read_census(survey: Survey) -> Census:
    names = survey.header.names
    for name, rows in zip(names, survey.infinite, strict=True):
        refuse_infinite(name, rows)
    tallies = dict(zip(names, survey.tallies, strict=True))
    frame = TalliedFrame(survey.header.frame(), tallies)
    return Census(
        frame=frame,
        exposure=lambda name: tallies[name].exposure,
        n_rows=survey.n_rows,
        coordinates=survey.coordinates,
    )
