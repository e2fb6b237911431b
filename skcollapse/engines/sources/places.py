"""Where each area lies, if columns of X give the coordinates: at the median of its rows."""

from dataclasses import dataclass, replace
from typing import Any, Self

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from skcollapse.engines.sources.pooling import find_pools
from skcollapse.inputs import Categories, Frame
from skcollapse.utils import FloatArray

#: The most pairs of an area and a value that are kept of a coordinate. Beyond it they are pooled.
MAX_PAIRS = 1_000_000

_KEYS = ["area", "kept", "number"]


@dataclass(frozen=True, eq=False)
class Coordinate:
    """One coordinate's values in each area.

    Attributes
    ----------
    counts : DataFrame
        The `n_rows` of each `area`, `kept` (whether they have weight) and `number`. The areas are
        positions in `areas`.
    """

    name: str
    areas: list[Any]
    counts: pd.DataFrame
    n_bits: int = 0

    @classmethod
    def of(cls, frame: Frame, area: str, name: str, weight: FloatArray) -> Self:
        column = frame[name].exact()
        rows = pd.DataFrame(
            {"area": frame[area].codes, "kept": weight > 0, "number": column.numbers[column.codes]}
        )
        rows = rows[rows["area"] >= 0].assign(n_rows=1)
        return cls(name, frame[area].values[:-1], rows)._summed()

    def __add__(self, other: Self) -> Self:
        position, areas = pd.factorize(np.array([*self.areas, *other.areas], dtype=object))
        shifted = other.counts.assign(area=other.counts["area"].astype(int) + len(self.areas))
        counts = pd.concat([self.counts, shifted])
        counts["area"] = position[counts["area"]]
        return type(self)(self.name, list(areas), counts, max(self.n_bits, other.n_bits))._summed()

    def medians(self, levels: Categories) -> pd.Series:
        """By the code of each area. Rows without weight count only where no row has any."""
        counts = self.counts.assign(area=levels.locate(self.areas)[self.counts["area"]])
        counts = counts[counts["kept"] == counts.groupby("area")["kept"].transform("any")]
        counts = counts.dropna().sort_values(["area", "number"])
        n_rows = counts.groupby("area")["n_rows"]
        surplus = 2 * n_rows.cumsum() - n_rows.transform("sum")
        lower = counts[surplus >= 0].groupby("area")["number"].first()
        upper = counts[surplus > 0].groupby("area")["number"].first()
        return (lower + upper) / 2

    def _summed(self) -> Self:
        counts = self.counts.groupby(_KEYS, dropna=False, as_index=False)["n_rows"].sum()
        groups = 2 * counts["area"].to_numpy(np.intp) + counts["kept"].to_numpy()
        starts, n_bits = find_pools(counts["number"].to_numpy(), MAX_PAIRS, self.n_bits, groups)
        n_rows = np.add.reduceat(counts["n_rows"].to_numpy(), starts)
        return replace(self, counts=counts.iloc[starts].assign(n_rows=n_rows), n_bits=n_bits)


def count_coordinates(
    frame: Frame, area: Any, coordinates: Any, weight: FloatArray
) -> list[Coordinate]:
    """Those of the `coordinates` that are columns of X."""
    if coordinates is None or is_table(coordinates):
        return []
    area = frame.resolve(area, "area")
    names = frame.resolve_all(coordinates, "coordinates")
    return [Coordinate.of(frame, area, name, weight) for name in names]


def is_table(coordinates: Any) -> bool:
    """Whether `coordinates` is a table of areas, and not the names of columns."""
    return isinstance(nw.from_native(coordinates, pass_through=True), nw.DataFrame)
