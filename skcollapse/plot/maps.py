"""Maps of risk, zone and exceedance, and the check of the model behind them."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import Collection, PathCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from scipy import stats

from skcollapse.inputs import UNKNOWN, Factor
from skcollapse.metrics import pick
from skcollapse.plot import places, sources, style
from skcollapse.tariff import RatingTable
from skcollapse.utils import ColumnKey, FloatArray, FrameLike, check_number, check_option, preview

#: More zones than this get a colour bar in place of a line each in the key.
MAX_LISTED_ZONES = 14

#: A map is drawn as pixels if it has more vertices than this, and without borders if more areas.
MAX_DETAIL = 3000

#: The colour of areas that the model does not know. No scale of values passes through it.
NO_DATA = "#9aa0a6"

#: The column of ``SpatialZoner.areas_`` that each map shows.
COLUMNS = {"risk": "relative_risk", "exceedance": "exceedance"}


def choropleth(
    model: Any,
    show: str = "zone",
    *,
    area: ColumnKey | None = None,
    polygons: Any = None,
    coordinates: Any = None,
    X: FrameLike = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a map of the areas: as polygons, or as points where there are none.

    Parameters
    ----------
    model : Tariff or fitted estimator
        A `SpatialZoner`, or for zones anything that has groups or a table of the areas.
    show : {"zone", "risk", "exceedance"}, default="zone"
        The zones with their relativities; the smoothed relative risk; or the probability that
        the risk is above the book's.
    area : str or int, optional
        The column of areas. By default, the estimator's ``area``.
    polygons : GeoJSON dict or file, or GeoDataFrame, optional
        Labelled by the property named as `area`, or else by their ids or index.
    coordinates : dataframe or pair of str, optional
        Used without `polygons`: two columns by area, east then north, or their names in `X`. By
        default, the estimator's ``coordinates``.
    X : dataframe, optional
        The book, if `coordinates` names its columns.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    check_option("show", show, ("zone", "risk", "exceedance"))
    area = getattr(model, "area", None) if area is None else area
    if area is None:
        raise ValueError("A map needs area, the name of the column of areas.")
    coordinates = getattr(model, "coordinates", None) if coordinates is None else coordinates
    if polygons is None and coordinates is None:
        raise ValueError(f"A map of {area!r} needs polygons or coordinates.")
    if show == "zone":
        table = sources.find_table(model, area)
        levels = table.levels
        values = table.relativity[table.assignment]
    else:
        areas = sources.fitted(model, "areas_", "SpatialZoner")
        levels = pick(model.groupings_, area, "grouping").levels
        values = np.full(len(levels), np.nan)
        values[levels.factors[0].locate(areas.index)] = areas[COLUMNS[show]]
    if not isinstance(levels, Factor):
        raise ValueError(f"area must be one column, but {area!r} is an interaction.")

    ax = style.prepare(ax, levels.name, (6.8, 5.6))
    marks = _draw_areas(ax, levels, values, polygons, coordinates, X)
    if show == "zone" and table.n_groups <= MAX_LISTED_ZONES:
        _colour_zones(ax, marks, table, sources.relativity_name(model))
    elif show == "exceedance":
        marks.set(cmap=colormaps["PuOr_r"].with_extremes(bad=NO_DATA), clim=(0, 1))
        style.add_colour_bar(ax, marks, "Probability of a risk above the book's")
    else:
        marks.set_cmap(colormaps[style.DIVERGING].with_extremes(bad=NO_DATA))
        marks.set_norm(style.ratio_norm(values))
        key = "Relative risk" if show == "risk" else sources.relativity_name(model)
        style.add_colour_bar(ax, marks, key)
    return ax


def pit_histogram(zoner: Any, *, n_bins: int = 10, ax: Axes | None = None) -> Axes:
    """Draw the histogram of the areas' probability integral transforms.

    It is flat if the model predicts each area well from the others. A U means that the
    predictions are too sure. A hump means that they are too vague, or that areas have few claims.

    Parameters
    ----------
    zoner : fitted SpatialZoner
    n_bins : int, default=10
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    check_number("n_bins", n_bins, low=1, integer=True)
    pit = sources.fitted(zoner, "pit_", "SpatialZoner").dropna().to_numpy()
    ax = style.prepare(ax, "Calibration by area")
    ax.hist(pit, n_bins, range=(0, 1), color=style.SKY, edgecolor="white")
    low, high = stats.binom.interval(0.95, len(pit), 1 / n_bins)
    ax.axhline(len(pit) / n_bins, color=style.INK, linewidth=1.2, label="Uniform")
    ax.hlines([low, high], 0, 1, style.INK, "dashed", linewidth=0.8, label="95% range")
    ax.set(xlim=(0, 1), xlabel="Probability integral transform", ylabel="Areas")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    style.add_legend(ax)
    return ax


def _draw_areas(
    ax: Axes, levels: Factor, values: FloatArray, polygons: Any, coordinates: Any, X: FrameLike
) -> Collection:
    """Shapes or points that carry the `values` of their levels, with a note of any misfits."""
    marks: Collection
    if polygons is not None:
        labels, outlines = places.read_outlines(polygons, levels.name)
        points = np.concatenate([outline.vertices for outline in outlines])
        marks = ax.add_collection(PathCollection(outlines, edgecolor="white", linewidth=0.3))
    else:
        labels, points = places.read_points(coordinates, levels.name, X)
        size = np.clip(0.4 * style.size_in_points(ax).min() ** 2 / max(len(labels), 1), 1.5, 120)
        marks = ax.scatter(
            points[:, 0], points[:, 1], s=size, edgecolor=style.GREY, linewidth=0.3 * (size > 20)
        )
    codes = levels.locate(labels) if labels else np.empty(0, dtype=np.intp)
    n_found = np.count_nonzero(np.unique(codes) != UNKNOWN)
    if not n_found:
        raise ValueError(
            f"The map has none of the areas of column {levels.name!r}. The column has "
            f"{preview(levels.members)}; the map has {preview(labels)}."
        )
    shown = np.append(values, np.nan)[codes]
    marks.set_array(np.ma.masked_invalid(shown))
    marks.set_rasterized(len(points) > MAX_DETAIL)
    if len(labels) > MAX_DETAIL:  # borders would hide such small areas, and blending blur them
        marks.set(linewidth=0, antialiased=False)
    notes = {
        "Grey, not in the model": np.isnan(shown).sum(),
        "Areas not on the map": levels.n_present - n_found,
    }
    ax.set_xlabel(". ".join(f"{note}: {n:,}" for note, n in notes.items() if n > 0))
    ax.set(xticks=[], yticks=[], aspect=places.aspect(points))
    ax.set_anchor("N")
    ax.margins(0.03)
    ax.autoscale_view()
    ax.spines[:].set_visible(False)
    return marks


def _colour_zones(ax: Axes, marks: Collection, table: RatingTable, title: str) -> None:
    """Colour the zones in even steps by rank, so that close prices stay apart, and list them."""
    prices = np.unique(table.relativity)
    colours = colormaps["YlOrRd"](np.linspace(0.08, 0.95, len(prices)))
    values: np.ma.MaskedArray = np.ma.asarray(marks.get_array())
    marks.set_array(np.ma.array(np.searchsorted(prices, values.data), mask=values.mask))
    marks.set_cmap(ListedColormap(colours).with_extremes(bad=NO_DATA))
    marks.set_norm(Normalize(-0.5, len(prices) - 0.5))
    key = [Patch(color=c, label=f"{p:.2f}") for c, p in zip(colours, prices, strict=True)]
    ax.legend(
        handles=key[::-1],
        title=title,
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        frameon=False,
        fontsize=style.FONT_SIZE,
        title_fontsize=9,
        handlelength=1.2,
    )
