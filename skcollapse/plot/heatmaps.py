"""Heatmaps: which levels belong together, and the relativities of an interaction."""

import itertools
import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from skcollapse.core import GroupedLevels
from skcollapse.inputs import Factor, display, plain
from skcollapse.metrics import is_ordered, pick
from skcollapse.plot import notes, sources, style
from skcollapse.tariff import slot_classes, word_levels
from skcollapse.utils import ColumnKey, FloatArray


def coclustering(ensemble: Any, column: ColumnKey, *, ax: Axes | None = None) -> Axes:
    """Draw the probability that each two levels share a group.

    Nominal levels are sorted so that likely groups form blocks. Ordered ones keep their order.

    Parameters
    ----------
    ensemble : fitted BMAEnsembleRegressor
    column : str or int
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    collapser = sources.fitted(ensemble, "collapser_", "BMAEnsembleRegressor")
    levels = pick(collapser.groupings_, column, "grouping").levels
    matrix = ensemble.coclustering(column)
    together = matrix.to_numpy()
    order = np.arange(len(matrix))
    if len(matrix) > 2 and not is_ordered(levels):
        distances = squareform(1 - together, checks=False)
        order = hierarchy.leaves_list(hierarchy.linkage(distances, "average"))
    labels = [display(plain(level)) for level in matrix.index[order]]
    ax = style.prepare(ax, levels.name, (6.4, 5.4))
    image = ax.imshow(together[np.ix_(order, order)], "Blues", vmin=0, vmax=1, aspect="auto")
    _finish(ax, image, labels, labels, "Probability of sharing a group")
    return ax


def lattice(model: Any, interaction: str, *, ax: Axes | None = None) -> Axes:
    """Draw the relativities of an interaction, a cell for each combination of its factors.

    Levels that the table prices alike share a row or a column. With three or more factors, the
    first are nested down the side and the others along the bottom.

    Parameters
    ----------
    model : Tariff or fitted estimator
        A transformer, or an estimator with a ``tariff_``.
    interaction : str
        The table's name, such as ``"age:power"``.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    table = sources.find_table(model, interaction)
    if len(table.factors) < 2:
        raise ValueError(f"{interaction!r} is one factor, not an interaction. Use relativities.")
    cells = table.relativity[table.assignment].reshape(list(map(len, table.factors)))
    sides = []
    for axis, factor in enumerate(table.factors):
        merged = _merge_alike(factor, cells, axis)
        cells = cells.take([codes[0] for codes in merged.level_codes], axis)
        sides.append([word_levels(factor, codes) for codes in merged.level_codes])
    half = _choose_rows(cells.shape)
    rows = _nest(sides[:half])
    columns = _nest(sides[half:])
    ax = style.prepare(ax, table.name, (7.5, float(np.clip(2.4 + 0.25 * len(rows), 3.6, 8))))
    matrix = cells.reshape(len(rows), len(columns))
    image = ax.imshow(matrix, style.DIVERGING, style.ratio_norm(matrix), aspect="auto")
    names = [style.as_text(name) for name in table.columns]
    ax.set(ylabel=" × ".join(names[:half]), xlabel=" × ".join(names[half:]))
    for position in _block_borders(sides[:half]):
        ax.axhline(position, color=style.INK, linewidth=0.8, zorder=3)
    for position in _block_borders(sides[half:]):
        ax.axvline(position, color=style.INK, linewidth=0.8, zorder=3)
    _finish(ax, image, rows, columns, sources.relativity_name(model))
    style.add_note(ax, notes.chart_note(model, interaction))
    return ax


def _merge_alike(factor: Factor, cells: FloatArray, axis: int) -> GroupedLevels:
    """The levels along an `axis`, grouped where their cells are equal; if ordered, in runs."""
    classes = slot_classes(cells, axis)
    if factor.ordered:
        classes = np.cumsum(np.diff(classes, prepend=0) != 0)
    return GroupedLevels(factor, classes, np.bincount(classes).astype(float))


def _choose_rows(shape: tuple[int, ...]) -> int:
    """How many factors go down the side: half, and an odd one where it crowds the least."""
    halves = math.ceil(len(shape) / 2), len(shape) // 2
    return min(halves, key=lambda n: max(math.prod(shape[:n]), 1.2 * math.prod(shape[n:])))


def _block_borders(sides: list[list[str]]) -> list[float]:
    """Where the outermost of several nested factors changes, unless that is too often to draw."""
    if len(sides) < 2 or len(sides[0]) > 20:
        return []
    block_size = math.prod(map(len, sides[1:]))
    return [block * block_size - 0.5 for block in range(1, len(sides[0]))]


def _nest(sides: list[list[str]]) -> list[str]:
    """A label for each combination, in which every factor gets a share of the room."""
    limit = 40 // len(sides)
    short = [[s if len(s) <= limit else f"{s[: limit - 1]}…" for s in side] for side in sides]
    return [" × ".join(parts) for parts in itertools.product(*short)]


def _finish(ax: Axes, image: AxesImage, rows: list[str], columns: list[str], key: str) -> None:
    """Label a heatmap, and write the values in its cells if they fit."""
    image.set_interpolation("nearest")
    style.add_colour_bar(ax, image, key)
    style.label_columns(ax, columns, limit=40)
    style.label_rows(ax, rows)
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    ax.grid(False)
    width, height = style.size_in_points(ax) / [len(columns), len(rows)]
    if width < 20 or height < 11:
        return
    ax.hlines(np.arange(1, len(rows)) - 0.5, -0.5, len(columns) - 0.5, "white", linewidth=1)
    ax.vlines(np.arange(1, len(columns)) - 0.5, -0.5, len(rows) - 0.5, "white", linewidth=1)
    values = np.asarray(image.get_array())
    brightness = image.to_rgba(values)[..., :3] @ [0.3, 0.6, 0.1]
    for (row, column), value in np.ndenumerate(values):
        colour = "white" if brightness[row, column] < 0.5 else style.INK
        size = min(9, width / 3.6)
        ax.text(column, row, f"{value:.2f}", ha="center", va="center", color=colour, size=size)
