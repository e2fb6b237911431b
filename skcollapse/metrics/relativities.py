"""A table's relativities, by group or by level, beside what the claims say."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy.special import logit

from skcollapse.core import Family, Grouping
from skcollapse.inputs import Bands, ByColumn, Factor, Levels, display, plain
from skcollapse.metrics.comparisons import Comparison
from skcollapse.metrics.experience import Experience, ratio_of
from skcollapse.tariff import Curve, RatingTable, Slope, Tariff, word_levels
from skcollapse.utils import ColumnKey, FloatArray, IntArray, preview, suggest

T = TypeVar("T")

#: A point of a numeric column has at least this share of the weight, unless its band has less.
MIN_SHARE = 0.005


def tabulate(
    table: RatingTable,
    book: Experience,
    *,
    min_share: float | None,
    model: Any = None,
    current: Tariff | None = None,
) -> pd.DataFrame:
    """A row for each point of a chart: a group, or given `min_share` a level or run of values.

    `model` is a `TariffRegressor`. Of `current`, only a table of the same columns is shown.
    """
    if min_share is None:
        rows = by_group(table)
        codes = book.encode(table)
    else:
        refined = refine(table, book, min_share)
        rows = by_level(refined)
        codes = book.encode(refined.levels)
    comparison = Comparison(table, book, codes, len(rows))
    if isinstance(table, Curve) and min_share is not None:
        rows.update(pd.DataFrame(comparison.of_curve()))
    rows = with_observed(rows, book, codes)
    if model is not None:
        indicated = comparison.indicated(model)
        if min_share is None:  # the group's own interval is the true one
            indicated = {name: indicated[name] for name in indicated.keys() & {"indicated"}}
        rows = rows.assign(**indicated)
    if current is not None and (in_force := comparison.of_tariff(current)) is not None:
        rows["current"] = in_force
    # A level without weight says nothing, but every group has a price to show.
    idle = rows.groupby("group")["weight"].transform("sum").eq(0) & ~rows["group"].duplicated()
    return rows[(rows["weight"] > 0) | idle].copy()


def by_group(table: RatingTable) -> pd.DataFrame:
    """A row a group: its ``label``, ``group``, ``weight``, ``relativity`` and interval.

    In a curve, ``slopes`` tells whether the price moves on to that of the next row.
    """
    rows = table.to_frame()[["group", "weight", "relativity", "lower", "upper"]]
    if isinstance(table, Curve):
        rows = rows.assign(slopes=table.to_frame()["knot"].notna())
    return rows.rename(columns={"group": "label"}).assign(group=range(table.n_groups))


def by_level(table: RatingTable) -> pd.DataFrame:
    """As `by_group`, but a row a level."""
    rows = by_group(table).iloc[table.assignment].reset_index(drop=True)
    weight = np.nan if table.level_weight is None else table.level_weight
    if isinstance(table, Curve):
        rows = _along_curve(rows, table)
    return rows.assign(label=level_labels(table.levels), weight=weight)


def _along_curve(rows: pd.DataFrame, curve: Curve) -> pd.DataFrame:
    """The `rows` of a curve's levels, each priced at its lowest value."""
    bands = curve.bands
    values = np.array([*(bands.points or bands.bounds[:-1]), np.nan], dtype=float)[: len(bands)]
    rise = curve.at(values) / rows["relativity"]
    prices = {name: rows[name] * rise for name in ("relativity", "lower", "upper")}
    return rows.assign(**prices, slopes=rows["slopes"] & ~np.isnan(values))


def one_way(grouping: Grouping, family: Family, mean: FloatArray) -> FloatArray:
    """Each `mean` of y as a multiple of the base group's, or under the logit link its odds."""
    base = grouping.observed[grouping.base]
    if family.link_name == "log":
        return ratio_of(mean, base)
    with np.errstate(invalid="ignore"):  # a base group without events has no multiples
        return np.exp(logit(mean) - logit(base))


def level_means(grouping: Grouping) -> FloatArray:
    """Each level's mean of y, without regard to other factors."""
    return ratio_of(grouping.level_amount, grouping.level_weight)


def with_observed(rows: pd.DataFrame, book: Experience, codes: IntArray) -> pd.DataFrame:
    """`rows` with the book's weights, and the ``observed`` relativity from ``low`` to ``high``."""
    seen = book.observe(codes, len(rows))
    names = {"observed": "ratio", "low": "low", "high": "high"}
    observed = {name: rows["relativity"] * seen[source] for name, source in names.items()}
    return rows.assign(weight=seen["weight"], **observed)


def without_overall_level(rows: pd.DataFrame, book: Experience) -> pd.DataFrame:
    """`rows` less the book's level: a loading or a trend moves every point alike."""
    together = np.zeros(len(book.sample.weight), dtype=np.intp)
    level = book.observe(together, 1)["ratio"][0]
    if not 0 < level < np.inf:  # no claims at all
        return rows
    return rows.assign(**{name: rows[name] / level for name in ("observed", "low", "high")})


def refine(table: RatingTable, book: Experience, min_share: float = MIN_SHARE) -> RatingTable:
    """The same prices, with each band of a numeric column cut into the values that it merged.

    Values are pooled within a band until they have `min_share` of the weight. The new bands'
    ``points`` are their lowest values.
    """
    old = table.levels
    if not isinstance(old, Bands):
        return table
    column = book.frame[old.name]
    first, last = column.extent(dates=old.holds == "dates")
    if not np.array_equal(first, last, equal_nan=True):  # intervals cannot be cut
        return table
    weight = book.sample.weight
    seen = pd.Series(weight).groupby(first[column.codes[book.sample.kept]]).sum()
    bands = np.split(np.arange(len(seen)), np.searchsorted(seen.index, table.edges))
    edges = []
    points = []
    for start, band in zip([-np.inf, *table.edges.tolist()], bands, strict=True):
        lowest = _pool(seen.iloc[band], min_share * weight.sum()) or [start]
        edges += [start, *lowest[1:]]
        points += lowest
    new = replace(old.with_edges(edges[1:]), points=tuple(map(plain, points)))
    codes = np.searchsorted(old.edges, edges, side="right")
    assignment = table.assignment[np.append(codes, old.n_present)[: len(new)]]
    prices = table.relativity, table.lower, table.upper
    return table.lend_shape(RatingTable(new, assignment, table.weight, *prices))


def level_labels(levels: Levels) -> list[str]:
    """A short name for each level: a band goes by its one value, if it has only one."""
    if isinstance(levels, Bands) and levels.points:
        return list(map(display, levels.members))
    if isinstance(levels, Bands):
        return [word_levels(levels, np.array([code])) for code in range(len(levels))]
    return [levels.describe(np.array([code])) for code in range(len(levels))]


def is_ordered(levels: Levels) -> bool:
    """Whether the levels have an order of their own."""
    return isinstance(levels, Factor) and levels.ordered


def _pool(weight: pd.Series, least: float) -> list[float]:
    """The first values of runs that each have the `least` weight. A thin end joins the last."""
    starts: list[float] = []
    before = np.append(0, weight.cumsum())  # the weight before each value, and then that of all
    start = 0
    while start < len(weight) and (not starts or before[-1] - before[start] >= least):
        starts.append(float(weight.index[start]))
        start = int(np.searchsorted(before, before[start] + least))
    return starts


def pick(results: Mapping[str, T], column: ColumnKey, what: str) -> T:
    """The result for `column`, or an error that lists those there are."""
    try:
        return ByColumn(results)[column]
    except KeyError:
        raise ValueError(
            f"The model has no {what} for {column!r}; it has one for "
            f"{preview(results) or 'no column'}.{suggest(str(column), results)}"
        ) from None


def table_of(tariff: Tariff, column: ColumnKey) -> RatingTable:
    """The table of `column` in `tariff`."""
    term = pick(tariff.terms, column, "table")
    if isinstance(term, Slope):
        raise ValueError(f"Column {column!r} enters the tariff linearly, so it has no groups.")
    return term
