"""One column of any dtype, reduced to its distinct values and a code a row."""

import datetime
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any, Literal, Self

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from skcollapse.inputs.dates import as_days, is_date
from skcollapse.inputs.intervals import Span, are_disjoint
from skcollapse.inputs.values import as_number, plain
from skcollapse.utils import Flagged, FloatArray, IntArray, Value, count_rows, preview, sum_by

Kind = Literal["numeric", "ordinal", "nominal"]

#: Values that have an order, and are matched by label all the same.
_SORTED_TYPES = (bool | np.bool_, datetime.timedelta, datetime.time)


@dataclass(frozen=True, eq=False)
class Column:
    """A factorised column. Levels are learned and matched on its distinct values alone.

    Attributes
    ----------
    name : str
    kind : {"numeric", "ordinal", "nominal"}
        Dates and intervals are numeric: they are cut into bands.
    codes : ndarray
        Each row's position in `uniques`; -1, so the last of `values`, where it is missing.
    uniques : ndarray
        The distinct values, in their declared order if ordinal. Categories may be unused.
    cuts : ndarray or None
        The edges at which `aggregate` pre-binned it. Each value is then the low end of a band.
    """

    name: str
    kind: Kind
    codes: IntArray
    uniques: NDArray[Any]
    cuts: FloatArray | None = None

    @classmethod
    def from_series(cls, name: str, series: nw.Series[Any]) -> Self:
        """Read a column of a frame. A categorical declares its kind; otherwise values decide."""
        if series.dtype in (nw.Int128, nw.UInt128):  # which neither Arrow nor numpy has
            return cls.from_values(name, series.to_list())
        native = _to_pandas(series)
        if isinstance(native.dtype, pd.ArrowDtype) and series.dtype == nw.Categorical:
            arrow = nw.from_native(pa.table({name: pa.array(native)}), eager_only=True)
            return cls.from_series(name, arrow[name])  # pandas has no .cat for a dictionary
        ordinal = nw.is_ordered_categorical(series)
        if ordinal and not isinstance(native.dtype, pd.CategoricalDtype):  # an Arrow dictionary
            categories = series.cat.get_categories().to_list()
            native = native.astype(object).astype(pd.CategoricalDtype(categories))
        if isinstance(native.dtype, pd.CategoricalDtype):
            uniques = native.cat.categories.to_numpy(dtype=object)
            if _are_intervals(uniques):
                return cls(name, "numeric", native.array.codes, uniques)
            return cls(name, "ordinal" if ordinal else "nominal", native.array.codes, uniques)
        if pd.api.types.is_complex_dtype(native.dtype):
            raise ValueError(f"Complex data not supported: column {name!r} holds complex numbers.")
        if series.dtype.is_numeric():  # even if every value is missing
            return cls(name, "numeric", *_factorize(native))
        return cls.from_array(name, native)

    @classmethod
    def from_array(cls, name: str, array: NDArray[Any] | pd.Series) -> Self:
        """Read a column whose dtype may say nothing, as ``object`` does, so the values decide."""
        codes, uniques = _factorize(array)
        if any(_are_all(uniques, kind) for kind in _SORTED_TYPES):
            order = np.argsort(uniques)
            return cls(name, "ordinal", np.append(np.argsort(order), -1)[codes], uniques[order])
        is_numeric = _are_numbers(uniques) or _are_dates(uniques) or _are_intervals(uniques)
        return cls(name, "numeric" if is_numeric else "nominal", codes, uniques)

    @classmethod
    def from_values(cls, name: str, values: Iterable[object]) -> Self:
        """Read levels that the user lists, such as those of a constraint or a graph."""
        return cls.from_array(name, np.fromiter(values, dtype=object))

    def as_nominal(self) -> Self:
        """The same column with its order ignored."""
        return replace(self.exact(), kind="nominal")

    def exact(self) -> Self:
        """The column, unless pre-binning has lost its values."""
        if self.cuts is not None:
            raise ValueError(
                f"Column {self.name!r} was cut into bands, but its own values are needed. "
                f"Pass exact=[{self.name!r}] to aggregate."
            )
        return self

    @cached_property
    def values(self) -> list[Value]:
        """The distinct values as built-in scalars, then ``None`` for the missing code."""
        if self.uniques.dtype.kind in "biu":
            return [*self.uniques.tolist(), None]
        return [*map(plain, self.uniques), None]

    @cached_property
    def spans(self) -> list[Span]:
        """The distinct values of a column of disjoint intervals; none for any other column."""
        if not _are_intervals(self.uniques):
            return []
        return [span for span in map(Span.read, self.uniques) if span is not None]

    @cached_property
    def has_dates(self) -> bool:
        """Whether the values are dates, or intervals of dates. ISO text counts if it is numeric."""
        if self.spans:
            return self.spans[0].is_date
        if self.kind == "numeric" and _are_all(self.uniques, str):
            return not np.isnan(self._days[:-1]).any()
        return _are_dates(self.uniques)

    @cached_property
    def numbers(self) -> FloatArray:
        """Where each of `values` lies on a line: its amount, its day, or a point of its span."""
        if not (self.has_dates or self.spans):
            return self.amounts
        first, last = self.extent(dates=self.has_dates)
        return np.where(np.isinf(first), last, first)

    def extent(self, *, dates: bool) -> tuple[FloatArray, FloatArray]:
        """The lowest and the highest number, or day, of each of `values`.

        They differ only for an interval. Text must spell a value or an interval.
        """
        if dates:
            points = self._days
        elif self.uniques.dtype.kind in "biuf" or _are_numbers(self.uniques):
            return self.amounts, self.amounts
        else:
            points = np.array(list(map(as_number, self.values)), dtype=np.float64)
        first = points.copy()
        last = points.copy()
        for i in np.flatnonzero(np.isnan(points[:-1])):
            if (span := Span.read(self.uniques[i])) and span.is_date == dates:
                first[i] = span.start
                last[i] = math.nextafter(span.end, -math.inf)
        self._check_read(first, "dates, or text such as 2024-01-31" if dates else "finite numbers")
        return first, last

    @cached_property
    def _days(self) -> FloatArray:
        return np.array([*map(as_days, self.uniques), None], dtype=np.float64)

    @cached_property
    def amounts(self) -> FloatArray:
        """`values` as finite floats, NaN where missing. Text must spell a number."""
        if self.uniques.dtype.kind in "biuf":
            numbers = np.append(self.uniques.astype(np.float64), np.nan)
        else:
            numbers = np.array(list(map(as_number, self.values)), dtype=np.float64)
            self._check_read(numbers, "finite numbers")
        if np.isinf(numbers).any():
            refuse_infinite(self.name, Flagged.of(np.isinf(numbers)[self.codes]))
        return numbers

    def sum_by_value(self, weight: FloatArray) -> FloatArray:
        """The total of `weight` for each of `values`."""
        return sum_by(self.codes.astype(np.intp, copy=False), weight, len(self.uniques) + 1)

    def _check_read(self, numbers: FloatArray, expected: str) -> None:
        """Refuse the rows that have a value, and yet NaN among the `numbers` of `values`."""
        if not np.isnan(numbers[:-1]).any():
            return
        is_word = np.isnan(numbers) & np.array([value is not None for value in self.values])
        if is_word[self.codes].any():
            words = (self.values[i] for i in np.unique(self.codes) if is_word[i])
            raise ValueError(
                f"Column {self.name!r} must hold {expected}, but has {preview(words)} in "
                f"{count_rows(is_word[self.codes])}."
            )


def _to_pandas(series: nw.Series[Any]) -> pd.Series:
    """The same values. The direct route loses some that numpy has no type for."""
    if series.implementation.is_pandas_like():
        return series.to_pandas()
    if series.dtype.is_integer() and series.null_count():  # as floats, long ids would merge
        return pd.Series(pd.arrays.ArrowExtensionArray(series.to_arrow()))
    if not series.implementation.is_pyarrow():
        return series.to_pandas()
    array = series.to_native()
    if pa.types.is_dictionary(array.type):  # a null would become one of the categories
        array = array.cast(array.type.value_type)
    extension = getattr(array.type, "extension_name", None)
    if extension == "arrow.uuid":
        return pd.Series(array.to_pylist(), dtype=object)
    # Periods and intervals are extensions, and a timestamp may have a zone.
    return array.to_pandas() if extension or pa.types.is_timestamp(array.type) else pd.Series(array)


def _are_all(values: NDArray[Any], kind: Any) -> bool:
    return bool(len(values)) and all(isinstance(value, kind) for value in values)


def _are_dates(values: NDArray[Any]) -> bool:
    return bool(len(values)) and all(map(is_date, values))


def _are_intervals(values: NDArray[Any]) -> bool:
    if not _are_all(values, pd.Interval):
        return False
    spans = [span for span in map(Span.read, values) if span is not None]
    return len(spans) == len(values) and are_disjoint(spans)


def _are_numbers(values: NDArray[Any]) -> bool:
    if values.dtype != object:
        return values.dtype.kind in "iuf"
    # Database drivers hand over exact numbers as Decimal objects. To Python, a bool is a number.
    types = set(map(type, values))
    return bool(types) and bool not in types and all(issubclass(t, Real | Decimal) for t in types)


def _factorize(data: Any) -> tuple[IntArray, NDArray[Any]]:
    if isinstance(data.dtype, np.dtype) and data.dtype.kind == "i" and len(data):
        array = np.asarray(data)
        least = array.min()
        if int(array.max()) - int(least) <= len(array):  # counting beats hashing
            shifted = np.subtract(array, least, dtype=np.intp)
            seen = np.bincount(shifted) > 0
            return (np.cumsum(seen) - 1).take(shifted), np.flatnonzero(seen) + least
    try:
        codes, uniques = pd.factorize(data)
    except (TypeError, NotImplementedError):  # lists or dicts are levels by their text
        codes, uniques = pd.factorize(np.fromiter(map(plain, data), dtype=object))
    if pd.api.types.is_datetime64_any_dtype(uniques) or uniques.dtype.kind == "m":
        uniques = pd.Index(uniques).astype(object)
    return codes, np.asarray(uniques)


def refuse_infinite(name: str, rows: Flagged) -> None:
    """Raise an error if a column of numbers is infinite in any `rows`."""
    if rows:
        raise ValueError(
            f"Column {name!r} is infinite in {rows}. Cap these values, or set them to NaN to "
            "treat them as missing."
        )
