"""The rules by which each column is banded, from the plan."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import BaseEstimator

from skcollapse.autotariff.banding import MANY_LEVELS, MAX_GROUPS, Banding, Rule
from skcollapse.autotariff.curve_rules import check_curves, read_curves
from skcollapse.autotariff.curves import CurveBanding
from skcollapse.autotariff.knots import Knots
from skcollapse.core import WEIGHT_SLACK
from skcollapse.credibility import Estimation, Plan, Table, is_unround
from skcollapse.tariff import Curve, Slope, Tariff
from skcollapse.utils import ColumnKey, check_number, warn

#: The most classes of a nominal column with many levels.
MAX_CLASSES = 12

#: An edge costs up to this many prices more if it is less round than those near it.
UNROUND_COST = 0.25

#: An edge that the prior tariff does not have costs this many prices more.
NEW_EDGE_COST = 3.0

_STEERING = (
    "monotonic_cst",
    "fixed",
    "structure",
    "controls",
    "prior",
    "max_change",
    "max_parameters",
    "min_weight",
)


class MaxChange(NamedTuple):
    """The largest relative fall and rise of a price, both positive."""

    down: float
    up: float

    @classmethod
    def read(cls, given: Any) -> Self:
        """From one share or a pair of them. The fall may be written with its sign."""
        if isinstance(given, tuple | list) and len(given) == 2:
            down, up = given
            down = abs(down) if isinstance(down, Real) else down
        elif isinstance(given, tuple | list):
            raise ValueError(f"max_change must be a number, or a pair (down, up), not {given!r}.")
        else:
            down = up = given
        for share in (down, up):
            check_number("max_change", share, strict=True, high=0.99)
        return cls(float(down), float(up))

    @property
    def parameter(self) -> float | tuple[float, float]:
        """As the user would give it."""
        return self.up if self.down == self.up else (self.down, self.up)

    def describe(self) -> str:
        """As in ``10%``, or ``5% down and 10% up``."""
        down, up = (f"{100 * share:.4g}%" for share in self)
        return up if down == up else f"{down} down and {up} up"


@dataclass(frozen=True)
class Limits:
    """The parameters of a `TariffRegressor` that only the banding obeys.

    Attributes
    ----------
    in_use : tuple of str
        The names of the steering parameters that are set, for an error to list.
    """

    max_zones: int
    max_parameters: int | None
    min_weight: float
    max_change: MaxChange | None
    in_use: tuple[str, ...]
    curves: bool | Sequence[ColumnKey] | None = False

    @classmethod
    def of(cls, estimator: BaseEstimator) -> Self:
        """An estimator's parameters, checked."""
        given = estimator.get_params(deep=False)
        check_number("max_parameters", given["max_parameters"], low=1, integer=True, also=[None])
        check_number("max_zones", given["max_zones"], low=1, integer=True)
        check_number("min_weight", given["min_weight"])
        max_change = None
        if given["max_change"] is not None:
            max_change = MaxChange.read(given["max_change"])
            _check_limited_prior(given["prior"], given["fixed"])
        in_use = tuple(name for name in _STEERING if given[name])
        sizes = given["max_zones"], given["max_parameters"], given["min_weight"]
        check_curves(given.get("curves"))
        return cls(*sizes, max_change, in_use, given.get("curves"))

    def among(self, *names: str) -> str:
        """Those of the parameters `names` that are set, in words."""
        return " and ".join(name for name in names if name in self.in_use)


def _check_limited_prior(prior: Tariff | None, fixed: Tariff | None) -> None:
    if prior is None:
        raise ValueError("max_change needs prior, the tariff from which it limits the change.")
    if not _slopes(fixed) <= _slopes(prior):
        raise ValueError("max_change cannot allow for a slope in fixed that prior lacks.")
    if not _ramps(fixed) <= _ramps(prior):
        raise ValueError("max_change cannot allow for a curve in fixed that prior lacks.")


def _ramps(tariff: Tariff | None) -> set[tuple[object, ...]]:
    curves = tariff.curves.values() if isinstance(tariff, Tariff) else []
    return {
        (c.name, c.logarithmic, *((r.start, r.end, f"{r.gradient:.9e}") for r in c.ramps))
        for c in curves
    }


def _slopes(tariff: Tariff | None) -> set[tuple[str, float]]:
    terms = tariff.terms.values() if isinstance(tariff, Tariff) else []
    return {(term.name, term.coefficient) for term in terms if isinstance(term, Slope)}


def read_banding(estimation: Estimation, limits: Limits) -> Banding:
    """The banding that an estimate's plan and the `limits` ask for."""
    plan = estimation.plan
    rules = {column: _rule(plan, limits, column) for column in plan.levels}
    shared = rules, plan.given, float(limits.min_weight), estimation.responses.n_priced
    is_limited = limits.max_change is not None
    curves = read_curves(limits.curves, plan, estimation.source.census, is_limited)
    return CurveBanding(*shared, curves=curves) if curves else Banding(*shared)


def check_sizes(plan: Plan, limits: Limits, tables: Sequence[Table]) -> None:
    """Warn where the groups that had to stay break `min_weight` or `max_zones`."""
    cause = "since max_change keeps every boundary of prior. Merge them in prior, or drop one limit"
    for table in tables:
        names = table.grid.names
        if limits.max_change is None or len(names) > 1 or names in plan.given:
            continue
        weight = table.sums.raw_weight
        if isinstance(table.grid, Knots):
            weight = np.bincount(table.grid.groups.classes, weight)
        least = weight.min()
        if least < limits.min_weight * (1 - WEIGHT_SLACK):
            warn(
                f"Table {names[0]!r} has groups below min_weight, down to a weight of "
                f"{least:,.6g}, {cause}."
            )
        if names == (plan.area,) and table.grid.size > limits.max_zones:
            warn(f"Table {names[0]!r} has {table.grid.size} zones, more than max_zones, {cause}.")


def has_classes(plan: Plan, column: str) -> bool:
    """Whether a column's groups are numbered classes, from the lowest risk to the highest."""
    levels = plan.levels[column]
    return column == plan.area or (not levels.ordered and len(levels) > MANY_LEVELS)


def _rule(plan: Plan, limits: Limits, column: str) -> Rule:
    levels = plan.levels[column]
    edge_costs = UNROUND_COST * is_unround(levels)
    max_groups = MAX_CLASSES if has_classes(plan, column) else MAX_GROUPS
    min_groups = 1
    kept = None
    was_curve = any(isinstance(t, Curve) and t.name == column for t in plan.steering.prior or [])
    if (old := plan.prior_grid(column)) is not None and not was_curve:
        (axis,) = old.axes
        min_groups = axis.n_ordered or axis.size
        max_groups = max(max_groups, min_groups)
        is_old_edge = np.diff(axis.classes[: len(edge_costs)]) != 0
        edge_costs[1:] = np.where(is_old_edge, 0, edge_costs[1:] + NEW_EDGE_COST)
        # The limit can only be met for sure if the old prices are still possible.
        kept = None if limits.max_change is None else axis
    if column == plan.area:
        max_groups = limits.max_zones
    return Rule(plan.directions.get(column, 0), min_groups, max_groups, edge_costs, kept)
