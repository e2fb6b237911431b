"""The rules by which each column is banded, from the plan."""

from typing import Any

import numpy as np

from skcollapse.autotariff.banding import MANY_LEVELS, MAX_GROUPS, Banding, Rule
from skcollapse.autotariff.plan import Plan
from skcollapse.inputs import Bands, period_starts
from skcollapse.utils import FloatArray

#: The most classes of a nominal column with many levels.
MAX_CLASSES = 12

#: An edge costs up to this many prices more if it is less round than those near it.
UNROUND_COST = 0.25

#: An edge that the prior tariff does not have costs this many prices more.
NEW_EDGE_COST = 3.0


def read_banding(plan: Plan, settings: Any, n_priced: int) -> Banding:
    """The banding that the parameters of a `TariffRegressor` ask for."""
    rules = {column: _rule(plan, settings, column) for column in plan.levels}
    return Banding(rules, plan.given, float(settings.min_weight), n_priced)


def has_classes(plan: Plan, column: str) -> bool:
    """Whether a column's groups are numbered classes, from the lowest risk to the highest."""
    levels = plan.levels[column]
    return column == plan.area or (not levels.ordered and len(levels) > MANY_LEVELS)


def _rule(plan: Plan, settings: Any, column: str) -> Rule:
    levels = plan.levels[column]
    n_ordered = levels.n_present if levels.ordered else 0
    edge_costs = np.zeros(n_ordered)
    if isinstance(levels, Bands) and levels.holds == "dates":
        edges = np.array(levels.edges)
        edge_costs[1:] = UNROUND_COST * (edges != period_starts(edges, n_months=3))
    elif isinstance(levels, Bands):
        edge_costs[1:] = UNROUND_COST * _unroundness(np.array(levels.edges))
    max_groups = MAX_CLASSES if has_classes(plan, column) else MAX_GROUPS
    min_groups = 1
    kept = None
    if (old := plan.prior_grid(column)) is not None:
        (axis,) = old.axes
        min_groups = axis.n_ordered or axis.size
        max_groups = max(max_groups, min_groups)
        is_old_edge = np.diff(axis.classes[:n_ordered]) != 0
        edge_costs[1:] = np.where(is_old_edge, 0, edge_costs[1:] + NEW_EDGE_COST)
        # The limit can only be met for sure if the old prices are still possible.
        kept = None if settings.max_change is None else axis
    if column == plan.area:
        max_groups = settings.max_zones
    return Rule(plan.directions.get(column, 0), min_groups, max_groups, edge_costs, kept)


def _unroundness(edges: FloatArray) -> FloatArray:
    """0 for an edge that is a multiple of 5 or 10 times the spacing near it, and else 1.

    Round edges read better, and a refit finds them again where the curve leaves a free choice.
    """
    if len(edges) < 10:
        return np.zeros(len(edges))
    spacing = np.gradient(edges)
    decade = 10.0 ** np.floor(np.log10(3 * spacing))
    step = np.where(3 * spacing <= 5 * decade, 5 * decade, 10 * decade)
    return (np.abs(edges / step - np.round(edges / step)) > 1e-6).astype(np.float64)
