"""A book that is in memory already."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from skcollapse.core import (
    Family,
    Groups,
    Response,
    Trend,
    check_some_cost,
    check_training,
    read_claim_costs,
    read_groups,
    read_training,
)
from skcollapse.engines.coding import Coder, Scale
from skcollapse.engines.rows import LocalRows, Rows
from skcollapse.engines.sources.base import Census, Source, SourceSettings
from skcollapse.engines.sources.places import count_coordinates
from skcollapse.engines.sources.tallies import (
    MAX_VALUES,
    TalliedFrame,
    Tally,
    infinite_rows,
    label_columns,
)
from skcollapse.inputs import refuse_infinite
from skcollapse.utils import FloatArray


class MemorySource(Source):
    """An eager frame or an array, or the cells of `aggregate`."""

    def __init__(
        self, settings: SourceSettings, family: Family, X: Any, arguments: Mapping[str, Any]
    ) -> None:
        self.frame, response = read_training(
            family, X, arguments["y"], arguments["sample_weight"], arguments["offset"]
        )
        self.response = response
        self.costs = _read_costs(response, arguments["severity"])
        self.groups = _read_groups(response, arguments["groups"])
        rated = settings.plain_columns(self.frame)
        check_training(self.frame, response, self.costs, rated, X=X, **arguments)
        self.census = self._take_census(settings)
        self.n_jobs = settings.n_jobs
        self.has_offset = response.offset is not None and bool(response.offset.any())
        self.offset_range = _offset_range(response) if self.has_offset else None
        self.scale = Scale.from_sums(Scale.sums_of(response))

    def code(self, coder: Coder) -> list[Rows]:
        partitions = coder.code(self.frame, self.response, self.costs, self.groups)
        return [LocalRows(partition.split(), self.n_jobs) for partition in partitions]

    def _take_census(self, settings: SourceSettings) -> Census:
        """Columns of very many values are tallied, to get the levels that batches would give."""
        frame = self.frame
        exposure = self.response.exposure
        labels = label_columns(frame, settings.nominal, settings.area)
        tallies = {}
        for name in frame.names:
            if len(frame[name].uniques) > MAX_VALUES:
                refuse_infinite(name, infinite_rows(frame[name], name in labels))
                tallies[name] = Tally.of(frame[name], exposure, name in labels)
        weight = self.response.weight
        coordinates = count_coordinates(frame, settings.area, settings.coordinates, weight)
        return Census(
            frame=TalliedFrame(frame, tallies),
            exposure=lambda name: tallies[name].exposure if name in tallies else exposure,
            n_rows=max(frame.n_rows, self.response.n_rows),
            coordinates=coordinates,
        )


def _offset_range(response: Response) -> list[float] | None:
    """As batches find it. Cells have lost it, since each holds only a mean."""
    if response.aggregated is not None or response.family.link_name == "identity":
        return None
    assert response.offset is not None
    offset = response.offset[response.kept]
    ones = np.ones(2)
    return Trend.of(np.array([offset.min(), offset.max()]), ones, ones).ends


def _read_groups(response: Response, groups: Any) -> Groups | None:
    if groups is None:
        return None
    if response.aggregated is not None:
        raise ValueError(
            "Aggregated cells take no groups, since each cell mixes the rows of many policies. "
            "Fit the rows themselves, which may be a lazy or Dask frame."
        )
    return read_groups(groups, len(response.y))


def _read_costs(response: Response, severity: Any) -> FloatArray | None:
    """Each row's average cost of a claim, if the book has one."""
    if severity is not None:
        costs = read_claim_costs(response, severity)
        check_some_cost(costs.sum())
        return costs
    if response.aggregated is None or response.aggregated.severity is None:
        return None
    cells = response.aggregated.severity.cells
    costs = np.zeros(len(response.y))
    costs[response.weight * response.y > 0] = cells.raw_weighted_y / cells.raw_weight
    return costs
