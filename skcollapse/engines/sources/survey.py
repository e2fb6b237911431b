"""The two readings of a book in batches, as functions of one batch. They run where it is held."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from skcollapse.core import LEAK_SAMPLE_ROWS as MAX_SAMPLE_ROWS
from skcollapse.core import Family, find_leaks
from skcollapse.engines.coding import Coder, Scale, exposure_of
from skcollapse.engines.rows import Partition
from skcollapse.engines.sources.base import Census, Source, SourceSettings
from skcollapse.engines.sources.batches import Roles
from skcollapse.engines.sources.checks import (
    Faults,
    Flagged,
    ResponseSums,
    infinite_rows,
    refuse_infinite,
)
from skcollapse.engines.sources.places import (
    Coordinate,
    count_coordinates,
    is_table,
)
from skcollapse.engines.sources.tallies import TalliedFrame, Tally, label_columns
from skcollapse.inputs import Frame
from skcollapse.utils import warn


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
    faults: Faults
    sums: ResponseSums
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
        with np.errstate(invalid="ignore"):  # bad rows are reported once all have been counted
            sums = ResponseSums.of(batch, response)
            exposure = exposure_of(response)
        infinite = [infinite_rows(frame[name], name in labels) for name in frame.names]
        return Survey(
            header=Header(tuple(frame.names), frame.has_names),
            faults=Faults.of(batch, self.family),
            sums=sums,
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
        partitions = coder.code(batch.frame, response, batch.costs(response))
        rows = np.flatnonzero(response.kept)[::step]
        sample = nw.from_native(batch.table, eager_only=True)[rows, :]
        return CodedBatch(partitions, sample.to_pandas())

    def find_leaks(self, samples: Sequence[pd.DataFrame]) -> dict[str, str]:
        """The columns that give y away, each with the evidence in words."""
        batch = self.roles.read(pd.concat([sample for sample in samples if len(sample)]))
        response = batch.response(self.family)
        amounts = self.family.has_dispersion
        exposure = exposure_of(response)
        return find_leaks(batch.frame, response.y, response.weight, exposure, amounts=amounts)


class BatchedSource(Source):
    """A book that is never in one place. Subclasses say how its batches are reached."""

    def __init__(self, settings: SourceSettings, family: Family, roles: Roles) -> None:
        has_severity = roles.arguments["severity"] is not None
        if has_severity and family.power != 1:
            raise ValueError(
                "severity goes with claim frequency, so family must be 'poisson', not "
                f"{family.name!r}."
            )
        columns = None if is_table(settings.coordinates) else settings.coordinates
        self.reader = BatchReader(family, roles, replace(settings, coordinates=columns))
        survey = self._survey()
        if survey is None:
            raise ValueError("X is empty: it has 0 rows.")
        kept = survey.faults.kept
        sums = survey.sums
        survey.faults.check(family)
        sums.check(family, kept, roles.arguments["sample_weight"] is not None, has_severity)

        self.n_kept = kept.count
        self.sample_step = kept.count // MAX_SAMPLE_ROWS + 1
        self.census = _read_census(survey)
        self.has_offset = sums.n_offsets > 0
        self.scale = Scale()
        if family.link_name == "identity":
            self.scale = Scale.from_sums(
                sums.weight, sums.weighted_shifted, sums.weighted_shifted_squared
            )

    @abstractmethod
    def _survey(self) -> Survey | None:
        """The sum of ``reader.survey`` over the batches, in order."""

    def _check_row_count(self, n_coded: int) -> None:
        if n_coded != self.n_kept:
            raise ValueError(
                f"X had {self.n_kept} rows with weight when it was first read, and {n_coded} the "
                "second time. Save it, so that it gives the same rows each time."
            )


def warn_of_leaks(leaks: dict[str, str]) -> None:
    """Pass on what `BatchReader.find_leaks` has found."""
    for name, evidence in leaks.items():
        warn(
            f"Column {name!r} seems to give y away: {evidence}. If it is not known when a policy "
            "is priced, drop it from X."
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
        n_rows=survey.faults.kept.n_rows,
        coordinates=survey.coordinates,
    )
