"""What a `TreeBinner` fits: a column's tree, and its smooth curve."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from skcollapse.inputs import Bands, date_text
from skcollapse.metrics import level_labels, pick
from skcollapse.plot import sources, style
from skcollapse.trees import SMALLEST_PRINTED, Node, Tree
from skcollapse.utils import ColumnKey, FloatArray


def tree(binner: Any, column: ColumnKey, *, ax: Axes | None = None) -> Axes:
    """Draw a column's tree from left to right, with a line of text for each group.

    A branch is as thick as its weight. A split shows its p-value, or outside CHAID the deviance
    that it saves. If the groups outnumber the lines that fit, only some are named.

    Parameters
    ----------
    binner : fitted TreeBinner
    column : str or int
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    fit: Tree = pick(sources.fitted(binner, "trees_", "TreeBinner"), column, "tree")
    leaves = fit.leaves
    end = max(fit.depth, 1)
    ax = style.prepare(ax, fit.column, (8.5, min(1.6 + 0.3 * len(leaves), 14)))
    row = _rows(fit)
    width, height = style.size_in_points(ax)
    roomy = height / len(leaves) >= style.LINE_HEIGHT and width / end > 50
    for position, node in enumerate(fit.nodes):
        if node.parent is not None:
            x = np.array([-1, -1, 0]) + node.depth
            y = row[[node.parent, position, position]]
            thickness = 0.6 + 5 * node.weight / fit.nodes[0].weight
            ax.plot(x, y, color=style.BLUE, lw=thickness, solid_capstyle="round")
        if node.group is None and (roomy or node.parent is None):
            _write_split(ax, node, row[position])
    ax.set(xlim=(-0.12 * end, 1.01 * end), ylim=(len(leaves) - 0.5, -0.5), xticks=[])
    style.label_rows(ax, [""] * len(leaves))
    named = [int(tick) for tick in ax.get_yticks()]
    ax.hlines(named, [leaves[i].depth for i in named], end, style.GREY, "dotted", linewidth=0.8)
    ax.set_yticks(named, [_describe_leaf(leaves[i], fit.nodes[0].weight) for i in named])
    ax.tick_params(left=False, labelleft=False, labelright=True)
    ax.yaxis.set_label_position("right")
    heading = f"{sources.relativity_name(binner)} (share of weight)  Levels"
    ax.set_ylabel(heading, rotation=0, ha="left", va="bottom")
    ax.yaxis.set_label_coords(1.015, 1 + 0.5 * style.LINE_HEIGHT / height)
    ax.yaxis.label.set_color(style.GREY)
    ax.spines[:].set_visible(False)
    return ax


def smooth(binner: Any, column: ColumnKey, *, ax: Axes | None = None) -> Axes:
    """Draw a column's smooth curve in its 95% band, and the edges of the bands cut from it.

    Parameters
    ----------
    binner : TreeBinner fitted with ``method="gam"``
    column : str or int
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    smooths = sources.fitted(binner, "smooths_", "TreeBinner")
    curve = pick(smooths, column, "smooth (only method='gam' fits one, to ordered columns)")
    grouping = binner.groupings_[column]
    ax = style.prepare(ax, curve.column)
    if isinstance(grouping.levels, Bands):
        x = curve.x.astype(float)
        edges = grouping.edges
        if grouping.levels.holds == "dates":  # which are counted in days
            ax.xaxis.set_major_locator(MaxNLocator(4, integer=True))
            ax.xaxis.set_major_formatter(lambda day, _: date_text(day))
    else:
        x = np.arange(len(curve.x), dtype=float)
        edges = np.flatnonzero(np.diff(grouping.assignment[: len(x)])) + 0.5
        style.label_columns(ax, level_labels(grouping.levels)[: len(x)])
    low = curve.fitted.min()
    high = curve.fitted.max()
    reach = max(high - low, abs(high) / 2)  # the band has no top where there are no claims
    low = max(curve.lower.min(), low - reach)
    high = min(curve.upper.max(), high + reach)
    lower = np.maximum(curve.lower, low)
    upper = np.minimum(curve.upper, high + reach)
    label = f"Smooth, {curve.degrees_of_freedom:.1f} degrees of freedom"
    ax.plot(x, curve.fitted, color=style.BLUE, linewidth=2, label=label)
    ax.fill_between(x, lower, upper, color=style.BLUE, alpha=0.18, lw=0, label="95% band")
    for number, edge in enumerate(edges):
        ax.axvline(edge, color=style.ORANGE, ls="--", lw=0.9, label="" if number else "Edge")
    gaps = np.diff(x, prepend=-np.inf, append=np.inf) if len(x) > 1 else np.ones(2)
    width = 0.8 * np.minimum(gaps[:-1], gaps[1:])
    style.add_weight_bars(ax, x, curve.weight, width)
    style.scale_above_bars(ax, low, high)
    ax.set(xlim=(x[0] - width[0], x[-1] + width[-1]), ylabel="Rate")
    style.add_legend(ax)
    return ax


def _rows(fit: Tree) -> FloatArray:
    """Each node's place down the page: a row a leaf, and a parent amid its children."""
    row = np.cumsum([node.group is not None for node in fit.nodes]) - 1.0
    children: dict[int | None, list[float]] = {}
    for position in reversed(range(len(fit.nodes))):
        if below := children.get(position):
            row[position] = (below[0] + below[-1]) / 2
        children.setdefault(fit.nodes[position].parent, []).append(row[position])
    return row


def _write_split(ax: Axes, node: Node, row: float) -> None:
    box = {"boxstyle": "round", "facecolor": "white", "edgecolor": style.GREY, "lw": 0.6}
    text = _describe_split(node)
    ax.annotate(text, (node.depth, row), ha="center", va="center", fontsize=7.5, bbox=box)


def _describe_split(node: Node) -> str:
    if node.p_value is None:
        return f"gain {style.as_number(node.gain or 0)}"
    return (
        f"p < {SMALLEST_PRINTED}" if node.p_value < SMALLEST_PRINTED else f"p = {node.p_value:.1g}"
    )


def _describe_leaf(node: Node, total_weight: float) -> str:
    share = node.weight / total_weight
    return f"{node.relativity:.2f} ({share:.1%})  {style.as_text(node.label, 44)}"
