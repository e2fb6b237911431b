"""The levels of a factor, and the integer code that each row gets from them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from skcollapse.inputs.columns import Column
from skcollapse.inputs.dates import as_days, date_text
from skcollapse.inputs.edges import band_edges, date_edges
from skcollapse.inputs.frames import Frame
from skcollapse.inputs.intervals import Span
from skcollapse.inputs.values import UNKNOWN, display, distinct, match, natural_order, plain
from skcollapse.utils import BoolArray, FloatArray, IntArray, Value, check_number, preview

#: A label lists this many levels, or boxes of an interaction, and counts the rest.
MAX_LISTED = 12
MAX_LISTED_BOXES = 3

#: A few new levels are normal. This many, and most of the column, means other ids were passed.
MIN_MISMATCHED_IDS = 5

#: What a banded column is known to hold. "numbers" are taken for whole if the edges are.
Content = Literal["numbers", "fractions", "flag", "dates"]


class Levels(ABC):
    """The levels of one factor or interaction, numbered from 0."""

    name: str

    @abstractmethod
    def __len__(self) -> int: ...

    @property
    @abstractmethod
    def factors(self) -> tuple["Factor", ...]:
        """The columns that decide a row's level: one, or several for an interaction."""

    @property
    @abstractmethod
    def members(self) -> list[Any]:
        """What each level stands for."""

    @abstractmethod
    def encode(self, frame: Frame) -> IntArray:
        """Each row's level, or ``UNKNOWN``."""

    @abstractmethod
    def describe(self, codes: IntArray) -> str:
        """A label for the sorted levels `codes`, shared with no set that is disjoint from it."""


class Factor(Levels):
    """The levels of one column. The missing level, if there is one, comes last."""

    ordered: bool
    has_missing: bool

    @property
    def factors(self) -> tuple["Factor", ...]:
        return (self,)

    @property
    def n_present(self) -> int:
        """The number of levels other than the missing one; so also that level's code."""
        return len(self) - self.has_missing

    @abstractmethod
    def lookup(self, column: Column) -> IntArray:
        """The level of each of ``column.values``, or ``UNKNOWN``."""

    def locate(self, values: Iterable[object]) -> IntArray:
        """The level of each value that the user lists, or ``UNKNOWN``."""
        column = Column.from_values(self.name, values)
        return self.lookup(column)[column.codes]

    def encode(self, frame: Frame) -> IntArray:
        column = frame[self.name]
        return self.lookup(column)[column.codes]


@dataclass(frozen=True)
class Categories(Factor):
    """Levels that are matched by label."""

    name: str
    values: tuple[Value, ...]
    ordered: bool = False
    has_missing: bool = False

    @classmethod
    def from_column(cls, column: Column, seen: BoolArray) -> Self:
        """The levels among ``column.values`` that `seen` flags."""
        values = [column.values[i] for i in np.flatnonzero(seen)]
        present = distinct(values)
        ordered = column.kind == "ordinal"
        if not ordered:
            present.sort(key=natural_order)
        return cls(column.name, tuple(present), ordered, None in values)

    def including(self, values: Iterable[object]) -> Self:
        """These nominal levels and any of `values` that match none of them."""
        offered = list(map(plain, values))
        new = [offered[i] for i in np.flatnonzero(self.locate(offered) == UNKNOWN)]
        present = sorted(distinct([*self.values, *new]), key=natural_order)
        return replace(self, values=tuple(present), has_missing=self.has_missing or None in new)

    def __len__(self) -> int:
        return len(self.values) + self.has_missing

    @property
    def members(self) -> list[Value]:
        return [*self.values, None][: len(self)]

    def lookup(self, column: Column) -> IntArray:
        return match(column.values, self.members, self.name)

    def describe(self, codes: IntArray) -> str:
        shown = [
            display(self.values[i] if i < self.n_present else None) for i in codes[:MAX_LISTED]
        ]
        return _join(shown, len(codes), ", ")

    def check_overlap(self, column: Column, count: FloatArray | None = None) -> None:
        """Refuse a column whose ids are mostly of another kind than these levels.

        `count` is the number of the book's rows that each of the column's stands for.
        """
        n_rows = column.sum_by_value(np.ones(len(column.codes)) if count is None else count)[:-1]
        unknown = (self.lookup(column)[:-1] == UNKNOWN) & (n_rows > 0)
        most = (
            unknown.sum() > np.count_nonzero(n_rows) / 2
            and n_rows[unknown].sum() > n_rows.sum() / 2
        )
        if most and unknown.sum() >= MIN_MISMATCHED_IDS:
            raise ValueError(
                f"Most values of column {self.name!r} match no known level. The column has "
                f"{preview(column.values[i] for i in np.flatnonzero(unknown))}; the known levels "
                f"are {preview(self.values)}. Check that both use the same codes and spelling."
            )


@dataclass(frozen=True)
class Bands(Factor):
    """Intervals ``[edge, next edge)`` that cover the whole line.

    Attributes
    ----------
    points : tuple or None
        The one value that each band had in training, unless some had several.
    holds : {"numbers", "fractions", "flag", "dates"}
        The edges and points of dates are in days since 1970. The others differ in wording only.
    right_closed : frozenset of float
        The edges that are the float after a closed right end, and are written as that end.
    """

    name: str
    edges: tuple[float, ...]
    has_missing: bool = False
    points: tuple[Value, ...] | None = None
    holds: Content = "numbers"
    right_closed: frozenset[float] = frozenset()
    ordered = True

    @classmethod
    def from_column(cls, column: Column, weight: FloatArray, max_bins: int) -> Self:
        """At most `max_bins` bands, given the `weight` of each of ``column.values``.

        A column of intervals gets a band for each.
        """
        missing = np.isnan(column.numbers)
        used = (weight > 0) & ~missing
        has_missing = bool(weight[missing].any())
        if column.spans:
            spans = [column.spans[i] for i in np.flatnonzero(used)]
            return cls.from_spans(column.name, spans, has_missing)
        values, index = np.unique(column.numbers[used], return_inverse=True)
        find_edges = date_edges if column.has_dates else band_edges
        edges = find_edges(values, np.bincount(index, weight[used]), max_bins)
        points = tuple(map(plain, values)) if len(values) == len(edges) + 1 else None
        if column.cuts is not None:  # any other edge would cut through cells
            edges = values[np.searchsorted(values, edges)]
            points = None
        holds = "dates" if column.has_dates else _content(values)
        return cls(column.name, tuple(edges.tolist()), has_missing, points, holds)

    @classmethod
    def from_spans(cls, name: str, spans: Sequence[Span], has_missing: bool = False) -> Self:
        """A band from the start of each of `spans`, but the lowest, which has no start.

        >>> bands = Bands.from_spans("age", [Span.read("(17, 24]"), Span.read("(24, 99]")])
        >>> bands.locate([24, 24.5]), bands.describe(np.array([0]))
        (array([0, 1]), '(-inf, 24]')
        """
        starts = sorted({span.start for span in spans})
        return cls.from_ends(name, spans, has_missing).with_edges(starts[1:])

    @classmethod
    def from_ends(cls, name: str, spans: Sequence[Span], has_missing: bool = False) -> Self:
        """Bands with an edge at each finite end of `spans`, so that a gap is a band too."""
        ends = {end for span in spans for end in (span.start, span.end) if math.isfinite(end)}
        shifted = {span.start for span in spans if span.open_left}
        shifted |= {span.end for span in spans if span.closed_right}
        holds: Content = "dates" if any(span.is_date for span in spans) else "numbers"
        return cls(name, tuple(sorted(ends)), has_missing, None, holds, frozenset(shifted & ends))

    @classmethod
    def from_edges(cls, name: str, edges: Sequence[Any], has_missing: bool = False) -> Self:
        """Bands at the `edges` that a user lists: numbers, or dates or their ISO 8601 text.

        The outer bands are open in any case, so infinite ends, as ``pd.cut`` needs, add nothing.
        """
        edges = list(edges)
        if edges and _is_infinite(edges[0], -math.inf):
            del edges[0]
        if edges and _is_infinite(edges[-1], math.inf):
            del edges[-1]
        days = [day for day in map(as_days, edges) if day is not None]
        is_date = len(days) == len(edges) > 0
        for edge in () if is_date else edges:
            check_number("an edge", edge, low=-math.inf)
        numbers = tuple(map(float, days if is_date else edges))
        if (np.diff(numbers) <= 0).any():
            raise ValueError(f"the edges must increase, unlike {preview(map(plain, edges))}.")
        return cls(name, numbers, has_missing, holds="dates" if is_date else "numbers")

    def with_edges(self, edges: Iterable[float]) -> Self:
        """Bands of the same column at other `edges`."""
        new = tuple(map(float, edges))
        if new == self.edges:
            return self
        return replace(self, edges=new, points=None, right_closed=self.right_closed & set(new))

    def refined_by(self, other: "Bands") -> Self:
        """These bands, cut at the edges of `other` too."""
        if (self.holds == "dates") != (other.holds == "dates"):
            raise ValueError(
                f"Column {self.name!r} is cut at dates in one table and at numbers in another."
            )
        refined = self.with_edges(sorted({*self.edges, *other.edges}))
        holds = other.holds if other.holds == "fractions" else self.holds
        return replace(refined, holds=holds, right_closed=self.right_closed | other.right_closed)

    def __len__(self) -> int:
        return len(self.edges) + 1 + self.has_missing

    @cached_property
    def bounds(self) -> tuple[float, ...]:
        """The edges with both infinite ends: band ``i`` is ``[bounds[i], bounds[i + 1])``."""
        return (-math.inf, *self.edges, math.inf)

    @property
    def members(self) -> list[Any]:
        bands: Iterable[Any]
        if self.points:
            bands = map(self.written, self.points)
        elif self.holds == "dates":  # a pandas interval of dates cannot be infinite
            bands = map(self._label, self.bounds, self.bounds[1:])
        else:
            bands = map(self._interval, self.bounds, self.bounds[1:])
        return [*bands, None][: len(self)]

    def lookup(self, column: Column) -> IntArray:
        first, last = column.extent(dates=self.holds == "dates")
        codes = np.searchsorted(self.edges, first, side="right")
        if last is not first:
            is_parted = codes != np.searchsorted(self.edges, last, side="right")
            if is_parted.any() and is_parted[column.codes].any():
                parted = np.intersect1d(np.flatnonzero(is_parted), column.codes)
                raise ValueError(
                    f"Column {self.name!r} has intervals that lie in several bands: "
                    f"{preview(column.values[i] for i in parted)}. Pass the values uncut."
                )
        codes[np.isnan(first)] = self.n_present if self.has_missing else UNKNOWN
        return codes

    def span(self, lower: float, upper: float) -> Span:
        """The band between two of `bounds`, with its ends as they are written."""
        open_left = lower in self.right_closed
        closed_right = upper in self.right_closed
        left = math.nextafter(lower, -math.inf) if open_left else lower
        right = math.nextafter(upper, -math.inf) if closed_right else upper
        return Span(left, right, open_left, closed_right, self.holds == "dates")

    def written(self, number: Any) -> Value:
        """A point, or an end of a `span`, as a plain number or as the text of its date."""
        is_date = self.holds == "dates" and math.isfinite(number)
        return date_text(number) if is_date else plain(number)

    def intervals(self, codes: IntArray) -> list[tuple[float, float]]:
        """The sorted bands `codes`, less the missing level, as the fewest ``(lower, upper)``."""
        present = codes[codes < self.n_present]
        runs = np.split(present, np.flatnonzero(np.diff(present) > 1) + 1)
        return [(self.bounds[run[0]], self.bounds[run[-1] + 1]) for run in runs if len(run)]

    def describe(self, codes: IntArray) -> str:
        shown = [self._label(lower, upper) for lower, upper in self.intervals(codes)]
        if codes[-1] == self.n_present:
            shown.append(display(None))
        return _join(shown[:MAX_LISTED], len(shown), ", ")

    def _label(self, lower: float, upper: float) -> str:
        span = self.span(lower, upper)
        opening = "(" if span.open_left or lower == -math.inf else "["
        closing = "]" if span.closed_right else ")"
        return f"{opening}{self.written(span.left)}, {self.written(span.right)}{closing}"

    def _interval(self, lower: float, upper: float) -> pd.Interval:
        span = self.span(lower, upper)
        if span.closed_right:
            closed = "right" if span.open_left or lower == -math.inf else "both"
        elif span.open_left:
            closed = "right" if upper == math.inf else "neither"
        else:
            closed = "left"
        return pd.Interval(span.left, span.right, closed)


@dataclass(frozen=True)
class Cross(Levels):
    """Every combination of the levels of several factors, numbered in C order."""

    parts: tuple[Factor, ...]

    @property
    def name(self) -> str:  # type: ignore[override]
        return ":".join(part.name for part in self.parts)

    @property
    def factors(self) -> tuple[Factor, ...]:
        return self.parts

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of levels along each axis."""
        return tuple(map(len, self.parts))

    def __len__(self) -> int:
        return math.prod(self.shape)

    @property
    def members(self) -> list[tuple[Any, ...]]:
        axes = [part.members for part in self.parts]
        return [tuple(map(list.__getitem__, axes, index)) for index in np.ndindex(self.shape)]

    def combine(self, codes: Iterable[IntArray]) -> IntArray:
        """Each row's combination from its level of each part; unknown if any of those is."""
        stacked = np.array(list(codes))
        combined = np.ravel_multi_index(tuple(stacked), self.shape, mode="clip")
        return np.where((stacked == UNKNOWN).any(axis=0), UNKNOWN, combined)

    def encode(self, frame: Frame) -> IntArray:
        return self.combine(part.encode(frame) for part in self.parts)

    def boxes(self, codes: IntArray) -> list[tuple[IntArray, ...]]:
        """The combinations `codes` as disjoint boxes, each a set of levels of every part."""
        inside = np.zeros(len(self), dtype=bool)
        inside[codes] = True
        return list(_boxes(inside.reshape(self.shape)))

    def describe(self, codes: IntArray) -> str:
        boxes = self.boxes(codes)
        shown = [
            " × ".join(part.describe(side) for part, side in zip(self.parts, box, strict=True))
            for box in boxes[:MAX_LISTED_BOXES]
        ]
        return _join(shown, len(boxes), "; ")


def learn_levels(column: Column, weight: FloatArray, max_bins: int) -> Factor:
    """The levels of `column` that carry some of the rows' `weight`."""
    by_value = column.sum_by_value(weight)
    if column.kind == "numeric" and by_value[~np.isnan(column.numbers)].any():
        return Bands.from_column(column, by_value, max_bins)
    return Categories.from_column(column, by_value > 0)


def _is_infinite(edge: object, end: float) -> bool:
    return isinstance(edge, Real) and edge == end


def _content(values: FloatArray) -> Content:
    if values.tolist() == [0, 1]:
        return "flag"
    return "fractions" if (values % 1).any() else "numbers"


def _boxes(inside: BoolArray) -> Iterator[tuple[IntArray, ...]]:
    if inside.ndim == 1:
        yield (np.flatnonzero(inside),)
        return
    alike: dict[bytes, list[int]] = {}
    for level in np.flatnonzero(inside.reshape(len(inside), -1).any(axis=1)):
        alike.setdefault(inside[level].tobytes(), []).append(int(level))
    for side in alike.values():
        for rest in _boxes(inside[side[0]]):
            yield (np.array(side), *rest)


def _join(shown: list[str], n_all: int, separator: str) -> str:
    rest = [f"... ({n_all - len(shown)} more)"] if n_all > len(shown) else []
    return separator.join(shown + rest)
