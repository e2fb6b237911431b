"""One factor's relativities over its weights, before and after grouping."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from numpy.typing import ArrayLike

from skcollapse import metrics
from skcollapse.core import get_family
from skcollapse.inputs import Bands, Factor, Frame
from skcollapse.metrics import Experience, table_of
from skcollapse.plot import notes, sources, style
from skcollapse.tariff import RatingTable, Tariff
from skcollapse.utils import ColumnKey, FloatArray, FrameLike, IntArray, check_option

#: With ``by="auto"``, a factor with more levels than this is shown by group.
MAX_LEVELS = 600

#: More nominal levels than this are sorted by weight within their groups, and not by name.
CROWDED = 40

#: With more points than this, bars touch.
DENSE = 120

#: With more points than this, the scale makes no room for their intervals.
FEW = 12


def relativities(
    model: Any,
    column: ColumnKey,
    X: FrameLike = None,
    y: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    *,
    by: str = "auto",
    family: str | None = None,
    offset: ArrayLike | None = None,
    current: Tariff | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a factor's relativities over bars of weight, before and after grouping.

    Lines are the groups' relativities, shaded with their 95% intervals where the fit gives any.
    Points are what was observed. Given a book, a point is the relativity that would balance the
    level's claims, all other tables as they are, with its 95% interval. Without one, a
    transformer shows the one-way means that it saw, which are not adjusted for other factors.
    A `TariffRegressor` with a book also shows its indicated relativities, from before banding.
    Under the logit link, all of them multiply the odds.

    Parameters
    ----------
    model : Tariff or fitted estimator
        A transformer, or an estimator with a ``tariff_``. A book needs a tariff.
    column : str or int
        The name of a factor, or ``"a:b"`` for an interaction.
    X, y, sample_weight : optional
        A book, with y per unit of weight: the training rows, or others to test the groups on.
    by : {"auto", "level", "group"}, default="auto"
        What a point and a bar stand for. ``"auto"`` shows levels where there is something
        observed of each, up to 600 of them, and otherwise groups.
    family : str, optional
        The variance behind the points' intervals. By default the model's, or else Poisson; or
        binomial under the logit link.
    offset : array, optional
        The book's offset, if the tariff needs one.
    current : Tariff, optional
        With a book, the tariff in force. Its relativities are drawn too, from the same base group.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    check_option("by", by, ("auto", "level", "group"))
    has_book = any(part is not None for part in (X, y, sample_weight, offset, current))
    if has_book and (X is None or y is None):
        raise ValueError("A book needs both X and y.")
    if current is not None and not isinstance(current, Tariff):
        raise TypeError(f"current must be a Tariff, not a {type(current).__name__}.")
    if has_book:
        tariff = sources.find_tariff(model)
        book_family = metrics.read_family(tariff, family or metrics.find_family(model))
        book = Experience.read(tariff, book_family, X, y, sample_weight, offset)
        table = table_of(tariff, column)
        is_by_level = _shows_levels(table, by)
        rows = metrics.tabulate(
            table,
            book,
            min_share=metrics.MIN_SHARE if is_by_level else None,
            model=model if hasattr(model, "indicated") else None,
            current=current,
        )
    else:
        table, rows, is_by_level = _from_fit(model, column, by)
    if not is_by_level:
        rows["label"] = np.array(sources.group_labels(model, table), dtype=object)[rows["group"]]

    ax = style.prepare(ax, table.name)
    name = "Grouped" if sources.is_grouper(model) else "Selected"
    draw_rows(ax, in_order(table, rows), name, write_values=True)
    ax.set_ylabel(sources.relativity_name(model))
    label_axis(ax, table, len(rows), book.frame if has_book and is_by_level else None)
    style.add_note(ax, notes.chart_note(model, column))
    return ax


def in_order(table: RatingTable, rows: pd.DataFrame) -> pd.DataFrame:
    """Levels without an order of their own go by price."""
    if not metrics.is_ordered(table.levels):
        within = -rows["weight"] if len(rows) > CROWDED else rows.index
        rows = rows.iloc[np.lexsort((within, rows["group"], rows["relativity"]))]
    return rows.reset_index(drop=True)


def draw_rows(
    ax: Axes,
    rows: pd.DataFrame,
    name: str,
    *,
    weight_name: str = "Exposure",
    write_values: bool = False,
) -> None:
    """Draw whichever columns of `tabulate` the `rows` have. The key calls the groups `name`."""
    starts = np.flatnonzero(np.diff(rows["group"], prepend=-1))
    is_curve = "slopes" in rows
    handles = [_draw_curve(ax, rows, name) if is_curve else _draw_groups(ax, rows, starts, name)]
    low, high = _limits(rows)
    if write_values and not is_curve:
        _write_values(ax, rows, starts, high - low)
    if "observed" in rows:
        handles.append(_draw_observed(ax, rows, low, high))
    if "indicated" in rows:
        handles.append(_draw_indicated(ax, rows))
    if "current" in rows:
        x, y = _steps(rows["current"])
        handles += ax.plot(x, y, "--", color=style.INK, lw=1.1, label="Current", zorder=3)
    if rows["weight"].notna().any():
        width = 0.8 if len(rows) <= DENSE else 1.0
        style.add_weight_bars(ax, rows.index, rows["weight"].to_numpy(), width, weight_name)
    style.scale_above_bars(ax, low, high)
    ax.axhline(1, color=style.GREY, linewidth=0.7, zorder=1)
    ax.set_xlim(-0.6, len(rows) - 0.4)
    style.label_columns(ax, rows["label"].tolist(), first=starts, limit=26)
    style.add_legend(ax, handles)


def label_axis(ax: Axes, table: RatingTable, n_points: int, frame: Frame | None) -> None:
    """Say if points lack their names, or pool the values of `frame`, from which they were cut."""
    if len(ax.get_xticks()) < n_points and not metrics.is_ordered(table.levels):
        ax.set_xlabel(f"{len(ax.get_xticks())} of {n_points:,} are named")
    elif frame is not None and isinstance(table.levels, Bands):
        column = frame[table.name]
        if len(column.uniques) > n_points and not column.spans:
            ax.set_xlabel("Neighbouring values are pooled, and named by the lowest")


def _shows_levels(table: RatingTable, by: str) -> bool:
    few = isinstance(table.levels, Factor) and len(table.levels) <= MAX_LEVELS
    return by == "level" or (by == "auto" and few)


def _from_fit(model: Any, column: ColumnKey, by: str) -> tuple[RatingTable, pd.DataFrame, bool]:
    """The table, the rows to draw without a book, and whether these are levels."""
    table = sources.find_table(model, column)
    grouping = sources.find_grouping(model, column)
    is_by_level = by == "level" if grouping is None else _shows_levels(table, by)
    rows = metrics.by_level(table) if is_by_level else metrics.by_group(table)
    if grouping is not None:
        mean = metrics.level_means(grouping) if is_by_level else grouping.observed
        rows["observed"] = metrics.one_way(grouping, get_family(model.family), mean)
    return table, rows, is_by_level


def _steps(values: pd.Series) -> tuple[FloatArray, FloatArray]:
    """The corners of a line that is level across each point."""
    return np.add.outer(values.index.to_numpy(), [-0.5, 0.5]).ravel(), values.to_numpy().repeat(2)


def _draw_indicated(ax: Axes, rows: pd.DataFrame) -> Artist:
    """A diamond a point, a little to the right of what was observed."""
    x = rows.index.to_numpy() + 0.22
    size = _marker_size(ax, len(rows))
    look: dict[str, Any] = {"color": style.GREEN, "rasterized": len(x) > style.MAX_VECTOR_SHAPES}
    if "indicated_low" in rows:
        ax.vlines(x, rows["indicated_low"], rows["indicated_high"], lw=size / 5, alpha=0.6, **look)
    return ax.plot(
        x, rows["indicated"], "D", ms=0.8 * size, mew=0, label="Indicated", zorder=4, **look
    )[0]


def _marker_size(ax: Axes, n_points: int) -> float:
    return float(np.clip(0.7 * style.size_in_points(ax)[0] / n_points, 2.2, 5))


def _draw_groups(ax: Axes, rows: pd.DataFrame, starts: IntArray, name: str) -> Artist:
    """A line across each run of levels in one group, in its interval."""
    runs = rows.iloc[starts]
    left = starts - 0.5
    right = np.append(left[1:], len(rows) - 0.5)
    if runs["lower"].notna().any():
        x, lower = _steps(rows["lower"])
        upper = _steps(rows["upper"])[1]
        ax.fill_between(x, lower, upper, color=style.BLUE, alpha=0.18, linewidth=0)
    lines = ax.hlines(runs["relativity"], left, right, style.BLUE, lw=2.4, label=name, zorder=3)
    lines.set_rasterized(len(runs) > style.MAX_VECTOR_SHAPES)
    return lines


def _draw_curve(ax: Axes, rows: pd.DataFrame, name: str) -> Artist:
    """A line through the points, which is level across flat groups and broken at their steps."""
    corners = []
    is_joined = False
    for x, row in enumerate(rows[["slopes", "relativity", "lower", "upper"]].to_numpy(float)):
        slopes, *heights = row
        if not is_joined and not slopes:
            corners.append([x - 0.5, *heights])
        corners.append([x, *heights])
        if not slopes:
            corners += [[x + 0.5, *heights], [np.nan] * 4]
        is_joined = slopes
    at, relativity, lower, upper = np.transpose(corners)
    ax.fill_between(at, lower, upper, color=style.BLUE, alpha=0.18, linewidth=0)
    look: dict[str, Any] = {"color": style.BLUE, "lw": 2.4, "solid_capstyle": "butt", "zorder": 3}
    return ax.plot(at, relativity, label=name, **look)[0]


def _write_values(ax: Axes, rows: pd.DataFrame, starts: IntArray, span: float) -> None:
    """Each run's relativity at its left end, if it fits, lifted clear of the nearest points."""
    n_covered = 4 * style.CHARACTER_WIDTH * len(rows) / style.size_in_points(ax)[0]
    tops = rows.filter(["relativity", "observed", "high"]).max(axis=1).to_numpy()
    for start in starts[np.diff(starts, append=len(rows)) > n_covered]:
        value = rows["relativity"][start]
        top = tops[start : start + math.ceil(n_covered)].max()
        ax.annotate(
            f"{value:.2f}",
            (start - 0.5, top if top - value < 0.1 * span else value),
            xytext=(1, 4),
            textcoords="offset points",
            color=style.BLUE,
            fontsize=style.FONT_SIZE,
            fontweight="bold",
            path_effects=[withStroke(linewidth=2, foreground="white")],
            zorder=5,
        )


def _draw_observed(ax: Axes, rows: pd.DataFrame, low: float, high: float) -> Artist:
    """Points with their intervals. A point beyond the scale becomes an arrow at its end."""
    x = rows.index.to_numpy()
    observed = rows["observed"].to_numpy()
    size = _marker_size(ax, len(rows))
    look: dict[str, Any] = {"color": style.ORANGE, "rasterized": len(x) > style.MAX_VECTOR_SHAPES}
    if "low" in rows:
        top = rows["high"].replace(np.inf, 2 * high)  # as where every trial is an event
        ax.vlines(x, rows["low"], top, lw=size / 4, alpha=0.15 + size / 14, **look)
    for beyond, end, marker in ((observed > high, high, "^"), (observed < low, low, "v")):
        if beyond.any():
            ax.plot(x[beyond], np.full(beyond.sum(), end), marker, ms=size + 1, mfc="w", **look)
    inside = np.where((observed >= low) & (observed <= high), observed, np.nan)
    label = "Observed" if "low" in rows else "Observed, one-way"
    return ax.plot(
        x, inside, "o", ms=size, mew=0, label=label, zorder=4 if size > 4 else 2, **look
    )[0]


def _limits(rows: pd.DataFrame) -> tuple[float, float]:
    """A range with every relativity, and with the points and intervals of all but thin levels."""
    heavy = rows
    if (total_weight := rows["weight"].sum()) > 0:
        thin_share = 0.03 if len(rows) > 10 else 0.002
        by_weight = rows.sort_values("weight")
        heavy = by_weight[by_weight["weight"].cumsum() > thin_share * total_weight]
    ends = ["observed", "lower", "upper"] + (["low", "high"] if len(rows) <= FEW else [])
    prices = rows.filter(["relativity", "indicated", "current"]).to_numpy().ravel()
    values = np.concatenate([[1], prices, heavy.filter(ends).to_numpy().ravel()])
    values = values[np.isfinite(values)]
    ceiling = 4 * max(np.nanmax(prices), 1)
    return float(values.min()), float(min(values.max(), ceiling))
