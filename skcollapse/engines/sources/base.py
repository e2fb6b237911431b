"""What the fit needs of any source."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pandas as pd

from skcollapse.engines.coding import Coder, Scale
from skcollapse.engines.rows import Rows
from skcollapse.engines.sources.places import Coordinate
from skcollapse.engines.sources.tallies import label_columns
from skcollapse.inputs import Categories, Frame
from skcollapse.utils import ColumnKey, FloatArray, FrameLike


@dataclass(frozen=True, eq=False)
class SourceSettings:
    """The parameters of an estimator that say how its book is read, as in `TariffRegressor`."""

    nominal: Sequence[ColumnKey] | None = None
    area: ColumnKey | None = None
    coordinates: Sequence[ColumnKey] | FrameLike | None = None
    n_jobs: int | None = None

    def plain_columns(self, frame: Frame) -> list[str]:
        """Those that are not said to hold labels, and flags, which read alike either way."""
        labels = label_columns(frame, self.nominal, self.area)
        return [name for name in frame.names if name not in labels or len(frame[name].uniques) == 2]


@dataclass(frozen=True, eq=False)
class Census:
    """What must be known of X before its rows can be coded.

    Attributes
    ----------
    frame : Frame
        Its columns have all of X's values, though not always all of its rows.
    exposure : callable
        From a column's name to the exposure of each of its rows in `frame`.
    n_rows : int
    coordinates : list of Coordinate
        Those that are columns of X.
    """

    frame: Frame
    exposure: Callable[[str], FloatArray]
    n_rows: int
    coordinates: list[Coordinate]

    def locate_areas(self, levels: Categories) -> pd.DataFrame:
        """The median of each of the `coordinates`, indexed by area."""
        table = pd.DataFrame({each.name: each.medians(levels) for each in self.coordinates})
        table.index = pd.Index([levels.values[code] for code in table.index], dtype=object)
        return table


class Source(ABC):
    """The arguments of ``fit``, checked."""

    census: Census
    scale: Scale
    has_offset: bool
    offset_range: list[float] | None

    @abstractmethod
    def code(self, coder: Coder) -> list[Rows]:
        """The coded rows of each response."""
