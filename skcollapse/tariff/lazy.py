"""A tariff as an expression of a dataframe engine."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from skcollapse.inputs import (
    UNKNOWN,
    Bands,
    Categories,
    Column,
    Factor,
    collect,
    double,
    is_spark,
    number,
    read_lazy,
    rename_all,
    step,
    totals,
    with_days,
)
from skcollapse.tariff.base import BaseTariff
from skcollapse.tariff.curve import Curve
from skcollapse.tariff.grid import coarsen, merge_slots
from skcollapse.tariff.links import OFFSET_NOTE
from skcollapse.tariff.overflow import exponent_range, slopes_of
from skcollapse.tariff.table import RatingTable
from skcollapse.utils import FloatArray, IntArray, preview, warn


def add_rate(tariff: BaseTariff, frame: Any, column: str) -> Any:
    """`frame`, of the same kind, with the rate in a new `column`."""
    source = nw.from_native(frame)
    names = source.collect_schema().names()
    if column.lower() in (str(name).lower() for name in names):
        raise ValueError(f"The frame has a column {column!r}. Pass another name as column.")
    if tariff.needs_offset:
        warn(f"{OFFSET_NOTE} with_rate leaves it out.")
    if isinstance(source, nw.DataFrame):
        zeros = np.zeros(len(source))
        rates = tariff.predict(frame, offset=zeros) if len(source) else zeros
        added = nw.new_series(column, rates, nw.Float64, backend=source.implementation)
        return source.with_columns(added).to_native()

    data, keys = read_lazy(frame, tariff.columns)
    book = _LazyBook(data, keys, tariff.handle_unknown)
    own_columns = data.collect_schema().names()[: len(names)]
    # As a column, a cell is worked out once and not in every comparison of the bisection.
    cells = {}
    product = double(tariff.base_rate)
    for position, table in enumerate(tariff.rating_tables.values()):
        key = f"_cell{position}"
        cells[key], prices = book.locate(table)
        product *= _look_up(nw.col(key), prices)
    for curve in tariff.curves.values():
        product *= book.rise(curve)
    if slopes_of(tariff):
        product *= book.exponent(tariff).exp()
    rate = nw.col("_product")
    if tariff.link == "logit":
        rate = rate / (rate + 1)
    priced = _evaluate(book.data, [cells, {"_product": product}, {"_rate": rate}])
    return rename_all(priced.select(*own_columns, "_rate"), [*names, column]).to_native()


def _evaluate(data: nw.LazyFrame[Any], stages: list[dict[str, nw.Expr]]) -> nw.LazyFrame[Any]:
    """`data` with the column ``_rate``, which each of `stages` adds columns towards."""

    def run(frame: Any) -> Any:
        for columns in filter(None, stages):
            frame = frame.with_columns(**columns)
        return frame

    native = data.to_native()
    if not hasattr(native, "map_partitions"):
        return run(data)
    # Dask would make a task of each comparison, and take far longer to plan them than to price.
    rate = native.map_partitions(
        lambda rows: run(nw.from_native(rows))["_rate"].to_native(), meta=("_rate", "float64")
    )
    return nw.from_native(native.assign(_rate=rate))


class _LazyBook:
    """The rows to be priced. Each method first reports the values that `predict` would."""

    def __init__(self, data: nw.LazyFrame[Any], keys: dict[str, str], handle_unknown: str) -> None:
        self.data = data
        self.keys = keys
        self.handle_unknown = handle_unknown

    def locate(self, table: RatingTable) -> tuple[nw.Expr, FloatArray]:
        """Each row's position in a flat array of the table's prices, and that array."""
        factors, prices = coarsen(table.factors, table.prices[table.grid])
        cell = double(0)
        for axis, factor in enumerate(factors):
            classes, prices = merge_slots(prices, axis)
            cell = cell * prices.shape[axis] + self._classify(factor, classes)
        return cell, prices.ravel()

    def rise(self, curve: Curve) -> nw.Expr:
        """Each row's relativity over that of its group."""
        value = self._numbers(curve.name)
        exponent = double(0)
        for ramp in curve.ramps:
            start, end = double(ramp.start), double(ramp.end)
            is_inside = ((value >= start) & (value < end)).fill_null(False)
            inside = nw.when(is_inside).then(value).otherwise(start)
            distance = (inside / start).log() if curve.logarithmic else inside - start
            exponent += distance * double(ramp.gradient)
        return exponent.exp()

    def exponent(self, tariff: BaseTariff) -> nw.Expr:
        """The logarithm of the relativity of all slopes together."""
        slopes = slopes_of(tariff)
        exponent = double(0)
        for slope in slopes:
            if n_missing := self._count_missing(slope.name, self._numbers(slope.name)):
                raise ValueError(f"Column {slope.name!r} is missing in {n_missing} rows.")
            distance = self._numbers(slope.name) - double(slope.origin)
            exponent += distance * double(slope.coefficient)
        _, highest = exponent_range(tariff)
        if n_rows := totals(self.data, n=exponent > highest).n:
            raise ValueError(
                f"The rate overflows in {n_rows:.0f} rows. Check the columns that enter linearly: "
                f"{preview(slope.name for slope in slopes)}."
            )
        return exponent

    def _classify(self, factor: Factor, classes: IntArray) -> nw.Expr:
        """Each row's class, given that of each slot of `factor`."""
        if isinstance(factor, Categories):
            return self._classify_labels(factor, classes)
        assert isinstance(factor, Bands)
        value = self._days(factor.name) if factor.holds == "dates" else self._numbers(factor.name)
        n_missing = self._count_missing(factor.name, value)
        if n_missing and not factor.has_missing:
            self._report_unknown(factor.name, [None], n_missing)
        band = step(value, factor.edges, classes[: factor.n_present].tolist())
        return nw.when(value.is_null()).then(double(classes[-1])).otherwise(band)

    def _classify_labels(self, factor: Categories, classes: IntArray) -> nw.Expr:
        """The frame's distinct values go through the matching of `predict`, so the two agree.

        A label that enters the source later gets no class.
        """
        value = self._label(factor)
        seen = collect(self.data.select(value=value).group_by("value").agg(n=nw.len()))
        labels = seen["value"].to_list()
        n_rows = seen["n"].to_numpy().astype(float)
        column = Column.from_values(factor.name, labels)
        slots = factor.lookup(column)[column.codes]
        if len(unknown := np.flatnonzero(slots == UNKNOWN)):
            factor.check_overlap(column, n_rows)
            self._report_unknown(factor.name, [labels[i] for i in unknown], n_rows[unknown].sum())

        cases = [nw.when(value.is_null()).then(double(classes[factor.locate([None])[0]]))]
        present = np.flatnonzero(column.codes >= 0)
        for group, members in pd.Index(present).groupby(classes[slots[present]]).items():
            is_member = value.is_in([labels[i] for i in members]).fill_null(False)
            cases.append(nw.when(is_member).then(double(group)))
        return nw.coalesce(*cases)

    def _label(self, factor: Categories) -> nw.Expr:
        """A labelled column, in a type whose values the engine takes back as literals."""
        key = self.keys[factor.name]
        dtype = self.data.collect_schema()[key]
        if dtype == nw.Datetime and is_spark(self.data):
            # Spark hands over instants in UTC, but shows and reads them in the session's zone.
            is_zoned = any(str(level).endswith("+00:00") for level in factor.values)
            return nw.col(key) if is_zoned else nw.col(key).cast(nw.String)
        if isinstance(dtype, nw.Datetime) and self.data.implementation.is_polars():
            return nw.col(key).cast(nw.Datetime("us", dtype.time_zone))  # the unit of a literal
        if dtype == nw.UInt128 and self.data.implementation.is_duckdb():
            return nw.col(key).cast(nw.Int128)  # DuckDB 1.3 hands the unsigned type over as bytes
        if dtype == nw.Unknown and self.data.implementation.is_duckdb():
            return nw.col(key).cast(nw.String)  # such as a UUID
        return number(key) if dtype.is_float() else nw.col(key)

    def _numbers(self, name: str) -> nw.Expr:
        if self.data.collect_schema()[self.keys[name]].is_temporal():
            raise ValueError(f"Column {name!r} must hold numbers, but has dates or times.")
        return number(self.keys[name])

    def _days(self, name: str) -> nw.Expr:
        """A column of dates in days. They are added to `data`."""
        key = self.keys[name]
        schema = self.data.collect_schema()
        if schema[key].is_numeric():
            raise ValueError(f"Column {name!r} must hold dates, but has numbers.")
        if f"{key}_days" not in schema:
            self.data = with_days(self.data, key, f"{key}_days")
        days = number(f"{key}_days")
        if n_rows := totals(self.data, n=days.is_null() & ~nw.col(key).is_null()).n:
            raise ValueError(f"Column {name!r} must hold dates, but does not in {n_rows:.0f} rows.")
        return days

    def _count_missing(self, name: str, value: nw.Expr) -> int:
        infinite = (value.abs() == double(np.inf)).fill_null(False)
        found = totals(self.data, missing=value.is_null(), infinite=infinite)
        if found.infinite:
            raise ValueError(f"Column {name!r} is infinite in {found.infinite:.0f} rows.")
        return int(found.missing)

    def _report_unknown(self, name: str, values: list[Any], n_rows: float) -> None:
        problem = f"Unknown levels in {n_rows:.0f} rows: column {name!r} has {preview(values)}."
        if self.handle_unknown == "error":
            raise ValueError(f"{problem} Set handle_unknown='base' to price them.")
        warn(f"{problem} They get the table's price for unknown levels.")


def _look_up(position: nw.Expr, prices: FloatArray) -> nw.Expr:
    """``prices[position]``, or null where the position is."""
    starts = np.flatnonzero(np.diff(prices)) + 1
    price = step(position, starts.tolist(), prices[[0, *starts]].tolist())
    return nw.when(~position.is_null()).then(price)
