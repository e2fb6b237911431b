"""The rules by which each column is banded, from the plan."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from sklearn.base import BaseEstimator

from skcollapse.autotariff.banding import MANY_LEVELS, MAX_GROUPS, Banding, Rule
from skcollapse.credibility import Plan, is_unround
from skcollapse.tariff import Slope, Tariff
from skcollapse.utils import check_number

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
    max_change: float | None
    in_use: tuple[str, ...]

    @classmethod
    def of(cls, estimator: BaseEstimator) -> Self:
        """An estimator's parameters, checked."""
        given = estimator.get_params(deep=False)
        check_number("max_parameters", given["max_parameters"], low=1, integer=True, also=[None])
        check_number("max_zones", given["max_zones"], low=1, integer=True)
        check_number("min_weight", given["min_weight"])
        check_number("max_change", given["max_change"], strict=True, high=0.99, also=[None])
        if given["max_change"] is not None:
            _check_limited_prior(given["prior"], given["fixed"])
        in_use = tuple(name for name in _STEERING if given[name])
        names = ("max_zones", "max_parameters", "min_weight", "max_change")
        return cls(*(given[name] for name in names), in_use)  # type: ignore[call-arg]

    def among(self, *names: str) -> str:
        """Those of the parameters `names` that are set, in words."""
        return " and ".join(name for name in names if name in self.in_use)


def _check_limited_prior(prior: Tariff | None, fixed: Tariff | None) -> None:
    if prior is None:
        raise ValueError("max_change needs prior, the tariff from which it limits the change.")
    if not _slopes(fixed) <= _slopes(prior):
        raise ValueError("max_change cannot allow for a slope in fixed that prior lacks.")


def _slopes(tariff: Tariff | None) -> set[tuple[str, float]]:
    terms = tariff.terms.values() if isinstance(tariff, Tariff) else []
    return {(term.name, term.coefficient) for term in terms if isinstance(term, Slope)}


def read_banding(plan: Plan, limits: Limits, n_priced: int) -> Banding:
    """The banding that a plan and its `limits` ask for."""
    rules = {column: _rule(plan, limits, column) for column in plan.levels}
    return Banding(rules, plan.given, float(limits.min_weight), n_priced)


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
    if (old := plan.prior_grid(column)) is not None:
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
