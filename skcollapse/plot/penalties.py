"""The fused lasso against its penalty: the path of the groups, and the curve that chose kappa."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from numpy.typing import ArrayLike
from sklearn.base import clone

from skcollapse.metrics import level_labels
from skcollapse.plot import sources, style
from skcollapse.utils import ColumnKey, FloatArray, FrameLike

#: The number of fits along a path, by default.
N_KAPPAS = 15


def fusion_path(
    grouper: Any,
    column: ColumnKey,
    X: FrameLike,
    y: ArrayLike,
    sample_weight: ArrayLike | None = None,
    *,
    kappas: ArrayLike | None = None,
    ax: Axes | None = None,
    **fit_params: Any,
) -> Axes:
    """Draw how the levels of a factor fuse as the penalty grows.

    A line is a level's penalised relativity against the factor's weighted geometric mean. Its
    colour is that of its group at the chosen kappa. A copy of `grouper` is fitted at each kappa.

    Parameters
    ----------
    grouper : fitted FusedLassoGrouper
    column : str or int
        For an interaction, the path is that of ``interaction_kappa``.
    X, y, sample_weight
        The training book.
    kappas : array, optional
        By default 15 across the range that was searched, or around a kappa that was given.
    ax : matplotlib.axes.Axes, optional
    **fit_params
        The ``offset`` or ``severity`` of the fit.

    Returns
    -------
    matplotlib.axes.Axes
    """
    settings = {"kappa": sources.fitted(grouper, "kappa_", "FusedLassoGrouper")}
    final = sources.find_grouping(grouper, column)
    assert final is not None
    if grouper.interaction_kappa_ is not None:
        settings["interaction_kappa"] = grouper.interaction_kappa_
    if grouper.kappa == grouper.penalty_weights == "auto":
        settings["penalty_weights"] = "balanced"  # under a fixed kappa, "auto" would mean "equal"
    prefix = "interaction_" if len(final.levels.factors) > 1 else ""
    chosen = settings[f"{prefix}kappa"]
    grid = _read_kappas(kappas, chosen, getattr(grouper, f"{prefix}cv_results_"))
    copy = clone(grouper).set_params(**settings, refit=False, min_weight=None, verbose=0)
    path = []
    for kappa in grid.tolist():
        copy.set_params(**{f"{prefix}kappa": kappa}).fit(X, y, sample_weight, **fit_params)
        step = copy.groupings_[column]
        if step.levels != final.levels:
            raise ValueError(f"Column {final.name!r} has other levels in X than in training.")
        centred = step.effect - np.average(step.effect, weights=step.weight)
        path.append(np.exp(centred)[step.assignment])

    ax = style.prepare(ax, final.name)
    few = len(final.levels) <= 40
    rank = final.effect.argsort().argsort()
    lines = ax.plot(grid, np.array(path), linewidth=1.4 if few else 0.6, alpha=1 if few else 0.5)
    for line, group in zip(lines, final.assignment, strict=True):
        line.set_color(style.PALETTE[rank[group] % len(style.PALETTE)])
    ax.set(ylabel=sources.relativity_name(grouper), yscale="log")
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7)))
    ax.yaxis.set_major_formatter(FuncFormatter(style.as_number))
    ax.yaxis.set_minor_formatter(NullFormatter())
    _finish(ax, chosen)
    _name_lines(ax, grid[0], path[0], level_labels(final.levels))
    return ax


def cv_curve(grouper: Any, *, interactions: bool = False, ax: Axes | None = None) -> Axes:
    """Draw the validation error against kappa, within one standard error; or else the BIC.

    Parameters
    ----------
    grouper : fitted FusedLassoGrouper
    interactions : bool, default=False
        Draw the curve that chose ``interaction_kappa``.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    prefix = "interaction_" if interactions else ""
    chosen = sources.fitted(grouper, f"{prefix}kappa_", "FusedLassoGrouper")
    if (results := getattr(grouper, f"{prefix}cv_results_")) is None:
        raise ValueError(
            f"The fit did not choose {prefix}kappa by 'cv' or 'bic', so it has no curve."
        )
    ax = style.prepare(ax, f"Choice of {prefix}kappa")
    kappa = results["kappa"]
    error = results["bic" if "bic" in results else "validation_error"]
    ax.plot(
        kappa, error, color=style.BLUE, linewidth=2, marker="o" if len(kappa) < 30 else "", ms=4
    )
    if "standard_error" in results:
        margin = results["standard_error"]
        label = "One standard error"
        ax.fill_between(
            kappa, error - margin, error + margin, color=style.BLUE, alpha=0.18, lw=0, label=label
        )
    ax.set_ylabel("BIC" if "bic" in results else "Validation error")
    ax.ticklabel_format(axis="y", useOffset=False, style="plain")
    _finish(ax, chosen)
    return ax


def _read_kappas(kappas: ArrayLike | None, chosen: float, results: Any) -> FloatArray:
    if kappas is None:
        ends = np.array([0.01, 100]) * (chosen or 1) if results is None else results["kappa"]
        kappas = np.append(np.geomspace(ends.min(), ends.max(), N_KAPPAS - 1), chosen or ends.min())
    grid = np.unique(np.asarray(kappas, dtype=float))
    if not (len(grid) and (np.isfinite(grid) & (grid > 0)).all()):
        raise ValueError(f"kappas must be positive numbers, not {kappas!r}.")
    return grid


def _finish(ax: Axes, chosen: float) -> None:
    ax.set(xscale="log", xlabel="Penalty, kappa")
    ax.xaxis.set_major_formatter(FuncFormatter(style.as_number))
    ax.grid(axis="y", color=style.GRID)
    if chosen > 0:
        ax.axvline(chosen, color=style.INK, ls="--", lw=1, label=f"Chosen: {chosen:.3g}")
        style.add_legend(ax)


def _name_lines(ax: Axes, x: float, values: FloatArray, labels: list[str]) -> None:
    """Name the lines at their left ends, wherever a name is clear of the last."""
    left, right = ax.get_xlim()
    bottom, top = np.log(ax.get_ylim())
    width, height = style.size_in_points(ax)
    texts = [style.as_text(label, 16) for label in labels]
    names_share = style.CHARACTER_WIDTH * max(map(len, texts)) / width
    ax.set_xlim(left=left / (right / left) ** names_share)  # room for the names, on a log axis
    last = -np.inf
    for level in np.argsort(values):
        position = height * np.log(values[level]) / (top - bottom)
        if position - last >= 0.7 * style.LINE_HEIGHT:
            ax.text(x, values[level], f"{texts[level]} ", ha="right", va="center", fontsize=8)
            last = position
