"""A table of a numeric column that interpolates between its relativities."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from skcollapse.inputs import Bands, Frame, plain
from skcollapse.tariff.table import RatingTable
from skcollapse.utils import FloatArray, IntArray, check_number, preview

#: What files call a curve's scale, by whether it is logarithmic.
SCALES = ("linear", "log")


class Ramp(NamedTuple):
    """The values ``[start, end)``, over which the price goes from `group`'s to `following`'s.

    Its `gradient` is the change in log relativity for each unit of the curve's scale.
    """

    start: float
    end: float
    group: int
    following: int
    gradient: float


@dataclass(frozen=True, eq=False, repr=False)
class Curve(RatingTable):
    """A table of bands, in some of which the relativity moves to that of the next band.

    From a knot ``a`` to the end ``b`` of its band, the relativity is
    ``r * (r_next / r) ** ((x - a) / (b - a))``: each unit changes the price by the same
    percentage. A band without a knot is flat, so it ends in a step.

    Attributes
    ----------
    knots : tuple of float
        Where each sloping band starts. The lowest band is flat up to its knot.
    logarithmic : bool
        Whether the logarithms of ``x``, ``a`` and ``b`` take their places, as in a power law.

    Examples
    --------
    >>> Curve.from_knots("age", {20: 4, 30: 1}).at([18, 25, 30, 99]).round(6)
    array([4., 2., 1., 1.])
    """

    knots: tuple[float, ...] = field(default=(), kw_only=True)
    logarithmic: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        for knot in self.knots:
            check_number(f"A knot of {self.name!r}", knot, low=-np.inf)
        object.__setattr__(self, "knots", tuple(sorted(map(float, self.knots))))
        if problem := self._problem():
            raise ValueError(f"The curve of {self.name!r} {problem}.")

    @classmethod
    def from_knots(
        cls, name: str, relativities: Mapping[float, float], *, logarithmic: bool = False
    ) -> Self:
        """The curve through ``{value: relativity}``, flat beyond its outer knots."""
        if len(relativities) < 2:
            raise ValueError(f"The curve of {name!r} needs at least two knots.")
        for knot in relativities:
            check_number(f"A knot of {name!r}", knot, low=-np.inf)
        knots = sorted(relativities)
        return cls(
            Bands.from_edges(name, knots[1:]),
            np.arange(len(knots)),
            np.full(len(knots), np.nan),
            np.array([relativities[knot] for knot in knots]),
            knots=tuple(knots[:-1]),
            logarithmic=logarithmic,
        )

    @classmethod
    def of(cls, table: RatingTable, knots: ArrayLike, logarithmic: bool) -> Self:
        """`table`, interpolating from these `knots`."""
        own = {each.name: getattr(table, each.name) for each in fields(RatingTable)}
        return cls(**own, knots=tuple(np.asarray(knots).tolist()), logarithmic=logarithmic)

    def lend_shape(self, table: RatingTable) -> RatingTable:
        return self.of(table, self.knots, self.logarithmic)

    @property
    def bands(self) -> Bands:
        """The levels."""
        assert isinstance(self.levels, Bands)
        return self.levels

    @property
    def ramps(self) -> list[Ramp]:
        """The sloping stretches, in order."""
        ends = self.edges[np.searchsorted(self.edges, self.knots, side="right")]
        ramps = []
        for start, end in zip(self.knots, ends.tolist(), strict=True):
            group, following = self._groups(np.array([start, end])).tolist()
            rise = np.log(self.relativity[following] / self.relativity[group])
            gradient = rise / (self._scaled(end) - self._scaled(start))
            ramps.append(Ramp(start, end, group, following, float(gradient)))
        return ramps

    def to_frame(self) -> pd.DataFrame:
        """As for any table, with each group's ``knot`` and its ``interpolation`` from there."""
        knot = np.full(self.n_groups, np.nan)
        knot[[ramp.group for ramp in self.ramps]] = self.knots
        interpolation = np.where(np.isnan(knot), "flat", SCALES[self.logarithmic])
        return super().to_frame().assign(knot=knot, interpolation=interpolation)

    def at(self, values: ArrayLike) -> FloatArray:
        """The relativity of each number. NaN is a missing value."""
        numbers = np.atleast_1d(np.asarray(values, dtype=np.float64))
        return self.prices[self._groups(numbers)] * self._rise(numbers)

    def evaluate(self, frame: Frame) -> tuple[FloatArray, bool]:
        relativity, all_known = super().evaluate(frame)
        return relativity * self.rise(frame), all_known

    def rise(self, frame: Frame) -> FloatArray:
        """Each row's relativity over that of its group."""
        return self._rise(self._numbers(frame))[frame[self.name].codes]

    def shares(self, frame: Frame) -> sparse.csc_array:
        group = self.locate_rows(frame)
        share = self._share(self._numbers(frame))[frame[self.name].codes]
        rows = np.tile(np.arange(frame.n_rows, dtype=np.int32), 2)
        columns = np.append(group, self._following[group]).astype(np.int32)
        shape = frame.n_rows, len(self.prices)
        return sparse.csc_array((np.append(1 - share, share), (rows, columns)), shape=shape)

    def _numbers(self, frame: Frame) -> FloatArray:
        """The column's distinct values."""
        column = frame[self.name].exact()
        first, last = column.extent(dates=False)
        if last is not first and (self._share(first) != self._share(last))[column.codes].any():
            raise ValueError(
                f"Column {self.name!r} has intervals, and its curve needs the values uncut."
            )
        return first

    def _scaled(self, values: ArrayLike) -> FloatArray:
        return np.log(values) if self.logarithmic else np.asarray(values)

    def _groups(self, numbers: FloatArray) -> IntArray:
        slots = np.searchsorted(self.bands.edges, numbers, side="right")
        return self.grid[np.where(np.isnan(numbers), self.bands.n_present, slots)]

    @property
    def _following(self) -> IntArray:
        """For each of `prices`, the one that it moves to."""
        following = np.arange(len(self.prices))
        for ramp in self.ramps:
            following[ramp.group] = ramp.following
        return following

    def _share(self, numbers: FloatArray) -> FloatArray:
        """How far along its ramp each number is, from 0 to 1."""
        share = np.zeros(len(numbers))
        for ramp in self.ramps:
            inside = (numbers >= ramp.start) & (numbers < ramp.end)
            start, end = self._scaled([ramp.start, ramp.end])
            share[inside] = (self._scaled(numbers[inside]) - start) / (end - start)
        return share

    def _rise(self, numbers: FloatArray) -> FloatArray:
        ratio = self.prices[self._following] / self.prices
        return ratio[self._groups(numbers)] ** self._share(numbers)

    def _problem(self) -> str | None:
        levels = self.levels
        if not isinstance(levels, Bands) or levels.holds == "dates" or levels.right_closed:
            return "needs one column of numbers, in bands that include their lower edge"
        edges = self.edges
        if len(edges) + 1 != len(np.unique(self.assignment[: levels.n_present])):
            return "needs a group of its own for each band"
        if not self.knots or not len(edges):
            return "needs a knot, and a band that follows it"
        if self.logarithmic and self.knots[0] <= 0:
            return f"is logarithmic, so its knots must be above 0, unlike {plain(self.knots[0])}"
        inner = self.knots[1:] if self.knots[0] < edges[0] else self.knots
        stray = [knot for knot in inner if knot not in edges[:-1]]
        if stray := stray or [a for a, b in pairwise(self.knots) if a == b]:
            return (
                f"has knots that do not each start a band below the last: "
                f"{preview(map(plain, stray))}"
            )
        return None
