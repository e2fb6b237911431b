"""The evidence behind a price, as frames: by level, by column and by interaction."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from skcollapse.credibility.estimation import Estimation
from skcollapse.credibility.plan import Plan
from skcollapse.credibility.tables import Table
from skcollapse.credibility.terms import Axis, Names
from skcollapse.inputs import Bands, Factor
from skcollapse.utils import FloatArray, IntArray, PlainState

#: Intervals reach this many standard deviations each way, to hold 95%.
Z = float(special.ndtri(0.975))


class Selection(NamedTuple):
    """What is charged in each cell of a table of the estimate, and the row that prints it.

    Along a curve the effect moves within a row, and `base` is that at the base row's knot.
    """

    effect: FloatArray
    row: IntArray
    base: float | None = None


@dataclass(frozen=True, eq=False)
class Exhibits(PlainState):
    """Frames of the fit's evidence, with effects on the link scale.

    Attributes
    ----------
    by_level : dict of str to pandas.DataFrame
        For each column that was fitted, and each interaction.
    experience : pandas.DataFrame or None
        By policy, if the fit was told the policies.
    """

    by_level: dict[str, pd.DataFrame]
    factors: pd.DataFrame
    interactions: pd.DataFrame
    area: str | None
    experience: pd.DataFrame | None = None

    @classmethod
    def of(
        cls,
        estimation: Estimation,
        selected: Mapping[Names, Selection],
        experience: pd.DataFrame | None,
    ) -> Self:
        """Given what is `selected` in those of the tables that set the price."""
        plan = estimation.plan
        tables = estimation.tables
        mix = estimation.responses.mixes["price"]
        describe = cache(partial(_describe, plan))
        by_level = {
            ":".join(plan.printed_order(names)): pd.DataFrame(
                _labels(plan, table, describe) | _by_cell(estimation, table, selected.get(names))
            )
            for names, table in tables.items()
        }
        worth = {names: tables[names].explained(own.effect) for names, own in selected.items()}
        importance = {names: value / (sum(worth.values()) or 1) for names, value in worth.items()}
        degrees = {
            names: sum(e.degrees_of_freedom for e, k in zip(t.estimates, mix, strict=True) if k)
            for names, t in tables.items()
        }
        probability = estimation.probabilities
        rows = [
            (
                ":".join(plan.printed_order(names)),
                importance.get(names, 0.0),
                degrees[names],
                table.explained(table.effects @ mix),
                int(selected[names].row.max()) + 1 if names in selected else 0,
                names in selected,
                probability.get(names, 0.0),
            )
            for names, table in tables.items()
            if len(names) > 1
        ]
        columns = ["importance", "degrees_of_freedom", "deviance", "n_cells", "kept", "probability"]
        interactions = pd.DataFrame(rows, columns=["interaction", *columns]).set_index(
            "interaction"
        )
        factors = _factors(estimation, importance, degrees)
        return cls(by_level, factors, interactions, plan.area, experience)


def heaviest(weight: FloatArray) -> int:
    """The position of the largest weight; the first, if several differ only by rounding."""
    return int(np.argmax(weight >= weight.max() * (1 - 1e-10)))


def _labels(plan: Plan, table: Table, describe: Callable[[Axis], Any]) -> dict[str, Any]:
    """A one-way table's levels, or the classes of each cell of an interaction."""
    grid = table.grid
    if len(grid.axes) == 1:
        return {"level": _level_names(plan.levels[grid.names[0]])}
    first = np.unique(grid.cell_array, return_index=True)[1]
    labels = {
        axis.column: describe(axis)[position]
        for axis, position in zip(grid.axes, np.unravel_index(first, grid.shape), strict=True)
    }
    return {f"{column} class": labels[column] for column in plan.printed_order(grid.names)}


def _describe(plan: Plan, axis: Axis) -> NDArray[np.object_]:
    """Each class in words."""
    members = (np.flatnonzero(axis.classes == k) for k in range(axis.size))
    return np.array(list(map(plan.levels[axis.column].describe, members)), dtype=object)


def _level_names(levels: Factor) -> pd.Series:
    if isinstance(levels, Bands) and levels.points is None:
        return pd.Series([levels.describe(np.array([k])) for k in range(len(levels))], dtype=object)
    return pd.Series(levels.members, dtype=object)


def _by_cell(estimation: Estimation, table: Table, selected: Selection | None) -> dict[str, Any]:
    """All effects are measured from the base group; for a control, from its most exposed level."""
    controls = estimation.plan.controls
    mix = estimation.responses.mixes["price"]
    weight = table.sums.raw_weight
    charged, row, base = selected or Selection(0 * weight, np.zeros(len(weight), dtype=np.intp))
    group = pd.factorize(row)[0]
    in_base = group == heaviest(np.bincount(group, weight))
    if table.grid.names[0] in controls:
        code = controls[table.grid.names[0]]
        in_base = np.arange(len(weight)) == (heaviest(weight) if code is None else code)
    effect = table.effects @ mix
    indicated = effect - table.mean_of(in_base) @ effect
    if base is not None:
        indicated += table.mean_of(in_base) @ charged - base
    margin = Z * np.sqrt(table.contrast_variance(mix, in_base))
    # A level's credibility is its leverage: how far its estimate follows its own experience.
    everywhere = np.ones(len(weight), dtype=bool)
    variance = table.contrast_variance(np.eye(len(mix))[0], everywhere)
    rest = 1 - table.mean_of(everywhere)
    credibility = table.sums.information * variance / np.maximum(rest, 1e-12)
    residuals = table.residuals[:, mix != 0]
    # A level without claims has no severity, but its cost is known to be nil.
    residual = np.where(np.isneginf(residuals[:, 0]), -np.inf, residuals @ mix[mix != 0])
    return {
        "weight": weight,
        "observed": indicated + residual,
        "indicated": indicated,
        "lower": indicated - margin,
        "upper": indicated + margin,
        "credibility": credibility.clip(0, 1),
        "relativity": charged - (charged[in_base][0] if base is None else base),
        "group": 1 + row,
    }


def _factors(
    estimation: Estimation, importance: Mapping[Names, float], degrees: Mapping[Names, float]
) -> pd.DataFrame:
    plan = estimation.plan
    rows = []
    for column in plan.columns:
        tables = [names for names in importance if column in names]
        is_kept = bool(tables) or column in plan.steering.fixed_columns
        probability = estimation.probabilities.get((column,), 0.0)
        role, reason = _role(estimation, column, is_kept, probability)
        share = float(sum(importance[names] / len(names) for names in tables))
        rows.append(
            (column, share, degrees.get((column,), 0.0), is_kept, role, reason, probability)
        )
    columns = ["importance", "degrees_of_freedom", "kept", "role", "reason", "probability"]
    return pd.DataFrame(rows, columns=["column", *columns]).set_index("column")


def _role(
    estimation: Estimation, column: str, is_kept: bool, probability: float
) -> tuple[str, str]:
    plan = estimation.plan
    nesting = estimation.nesting
    if column in plan.controls:
        return "control", ""
    if column in plan.steering.fixed_columns:
        return "fixed", ""
    if is_kept:
        return "rated", f"nested in {nesting.parents[column]}" if column in nesting.parents else ""
    if column not in plan.levels:
        return "left out", "places the areas"
    if column not in plan.rated:
        return "left out", "not in structure"
    if column in nesting.copies:
        return "left out", f"a copy of {nesting.copies[column]}"
    if probability > 0.5:
        return "left out", "too small an effect"
    return "left out", "adds nothing to the other columns"
