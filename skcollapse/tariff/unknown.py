"""The prices of missing and unknown values: listing them, and setting them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from skcollapse.inputs import Categories, Factor
from skcollapse.tariff.grid import coarsen, grid_boxes, n_slots, unknown_cells
from skcollapse.tariff.product import Term
from skcollapse.tariff.slope import Slope
from skcollapse.tariff.table import RatingTable
from skcollapse.utils import BoolArray, IntArray


def describe_unknown(term: Term, handle_unknown: str) -> Iterator[tuple[str, float]]:
    """Each case of missing or unknown values in `term`, with its relativity; NaN if refused."""
    if isinstance(term, Slope):
        yield "missing", np.nan
        return
    factors, groups = coarsen(term.factors, term.grid)
    prices = np.append(term.prices, np.nan)
    if handle_unknown == "error":
        groups = np.where(unknown_cells(factors), len(prices) - 1, groups)
    listed = unknown_cells(factors) | _missing_cells(factors)
    for group, sides in grid_boxes(np.where(listed, groups, -1)):
        yield " × ".join(map(describe_side, factors, sides)), float(prices[group])


def with_unknown_price(table: RatingTable, relativity: float) -> RatingTable:
    """The table in which every combination that has an unknown level costs `relativity`."""
    cells = unknown_cells(table.factors)
    if not cells.any():
        raise ValueError(
            f"Table {table.name!r} has a price for every number and for missing values, so no "
            "value is unknown. Use override_missing."
        )
    return _with_new_group(table, table.factors, table.grid, cells, relativity)


def with_missing_price(table: RatingTable, relativity: float) -> RatingTable:
    """The table in which the combinations that have a missing value are a group of their own."""
    factors: list[Factor] = []
    grid = table.grid
    for axis, factor in enumerate(table.factors):
        if isinstance(factor, Categories) and not factor.has_missing:
            # The slot of unknown levels, which took missing values too, becomes two.
            grid = grid.take([*range(n_slots(factor)), -1], axis=axis)
        factors.append(replace(factor, has_missing=True))  # type: ignore[type-var]
    return _with_new_group(table, factors, grid, _missing_cells(factors), relativity)


def _with_new_group(
    table: RatingTable,
    factors: Sequence[Factor],
    grid: IntArray,
    cells: BoolArray,
    relativity: float,
) -> RatingTable:
    """`table` on `grid`, with `cells` moved to a new group whose price is `relativity`."""
    statistics = table.statistics()
    statistics.pop("p_value", None)
    columns = {
        name: np.append(values, np.nan)
        for name, values in statistics.items()
        if getattr(table, name) is not None
    }
    columns["relativity"][-1] = relativity
    is_known = ~unknown_cells(factors)
    if (cells & is_known).any():
        sources = np.unique(grid[cells & is_known])
        indicated = statistics.get("indicated", table.prices)
        own_indicated = indicated[sources[0]] if len(sources) == 1 else np.nan
        columns["indicated"] = np.append(indicated, own_indicated)
        if not np.isin(sources, grid[~cells & is_known]).any():  # whole groups move
            columns["weight"][-1] = columns["weight"][sources].sum()
    edited = RatingTable.from_grid(factors, np.where(cells, len(table.prices), grid), **columns)
    if len(edited.levels) == len(table.levels) and table.level_weight is not None:
        edited = edited.with_level_weight(table.level_weight)
    return table.lend_shape(replace(edited, wald_test=table.wald_test))


def _missing_cells(factors: Sequence[Factor]) -> BoolArray:
    """Which cells of the grid of `factors` have the missing level of some factor."""
    mask = np.zeros_like(unknown_cells(factors))
    for axis, factor in enumerate(factors):
        if factor.has_missing:
            np.moveaxis(mask, axis, 0)[factor.n_present] = True
    return mask


def describe_side(factor: Factor, slots: IntArray) -> str:
    """A label for some `slots` of the axis of `factor`."""
    if len(slots) == n_slots(factor):
        return "any"
    known = slots[slots < len(factor)]
    parts = [factor.describe(known)] if len(known) else []
    if len(factor) in slots:
        if not factor.has_missing:
            parts.append("missing")
        if isinstance(factor, Categories):
            parts.append("unknown")
    return ", ".join(parts)
