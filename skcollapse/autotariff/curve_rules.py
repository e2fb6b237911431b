"""Which columns may be curves, and where their knots may lie, from the plan and the book."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skcollapse.autotariff.curves import CurveRule, on_scale
from skcollapse.autotariff.knots import Knots
from skcollapse.credibility import Axis, Plan, Spread, suited_scale
from skcollapse.engines import Census
from skcollapse.inputs import Bands, Frame, round_edge
from skcollapse.tariff import Curve
from skcollapse.utils import ColumnKey, FloatArray, IntArray

#: No piece slopes across a gap between values that is this many times as wide as those beside it.
CODE_GAP_RATIO = 5

#: Over a smaller ratio of values, as of years, a logarithm is nearly straight and only hinders.
MIN_LOG_RANGE = 10


def check_curves(curves: Any) -> None:
    """Refuse a value that `curves` cannot have."""
    if not isinstance(curves, bool | np.bool_ | list | tuple | np.ndarray | pd.Index | None):
        raise ValueError(f"curves must be True, False or a list of columns, not {curves!r}.")


def read_curves(
    curves: bool | Sequence[ColumnKey] | None, plan: Plan, census: Census, is_limited: bool
) -> dict[str, CurveRule]:
    """The rule of each column that may be a curve. `is_limited` tells of a ``max_change``."""
    if isinstance(curves, bool | np.bool_ | None):
        columns = [c for c in plan.levels if curves and not _obstacle(c, plan, census)]
    else:
        columns = census.frame.resolve_all(list(curves), "curves")
    for column in columns:
        if obstacle := _obstacle(column, plan, census):
            raise ValueError(f"curves names column {column!r}, which {obstacle}.")

    structure = {t.name: t for t in plan.steering.structure if isinstance(t, Curve)}
    prior = {t.name: t for t in plan.steering.prior or [] if isinstance(t, Curve)}
    given = prior | structure
    rules = {}
    for column in sorted({*columns, *given} & set(plan.rated)):
        # The limit can only be met for sure if the old bands are still possible.
        keeps_bands = is_limited and column not in given and plan.prior_grid(column) is not None
        if keeps_bands or (column,) in plan.given or plan.levels[column].n_present < 2:
            continue
        spread = Spread.of(plan.levels[column], census)
        rules[column] = _rule(spread, given.get(column), is_limited or column in structure)
    return rules


def _obstacle(column: str, plan: Plan, census: Census) -> str | None:
    """Why a column can be no curve."""
    levels = plan.levels.get(column)
    if not isinstance(levels, Bands):
        return "is not rated as a number"
    if levels.holds == "dates":
        return "holds dates. Give it as a number, such as years"
    if levels.right_closed or census.frame[column].spans:
        return "is cut into intervals, in X or in a given tariff"
    if census.frame[column].cuts is not None:
        return "aggregate has cut into bands. Fit on the rows"
    return None


def _rule(spread: Spread, given: Curve | None, is_firm: bool) -> CurveRule:
    levels = spread.levels
    n = levels.n_present
    means = spread.mean(spread.values)[:n]
    exposure = np.bincount(spread.codes, spread.exposure)[:n]
    logarithmic = _is_skewed(means, exposure)

    lowest = spread.values[0]
    is_one_value = spread.codes[1] > 0
    first_knot = lowest if is_one_value else round_edge(np.nextafter(lowest, -np.inf), means[0])
    knots = np.array([first_knot, *levels.edges])
    positions = spread.mean(on_scale(np.maximum(spread.values, first_knot), logarithmic))[:n]
    first_sloping = _first_sloping(means, positions, knots, logarithmic)
    grid = None if given is None else _given_knots(spread, given)
    return CurveRule(knots, positions, logarithmic, first_sloping, grid, is_firm)


def _is_skewed(means: FloatArray, exposure: FloatArray) -> bool:
    positive = means[means > 0]
    is_wide = len(positive) > 0 and positive[-1] > MIN_LOG_RANGE * positive[0]
    return bool(is_wide and suited_scale(means, exposure) is not means)


def _first_sloping(
    means: FloatArray, positions: FloatArray, knots: FloatArray, logarithmic: bool
) -> IntArray:
    """A code, such as -1 or 9999, is no point on the line, so a step parts it from the rest."""
    gaps = np.diff(positions)
    beside = np.maximum(np.append(gaps[1:], 0), np.append(0, gaps[:-1]))
    is_parted = np.append(False, gaps > CODE_GAP_RATIO * beside)
    is_parted[1] |= means[0] < 0 <= means[1]
    if logarithmic:
        is_parted[1:] |= knots[:-1] <= 0
    return np.maximum.accumulate(np.where(is_parted, np.arange(len(means)), 0))


def _given_knots(spread: Spread, given: Curve) -> Knots:
    """The knots of a given curve, on levels that have its edges."""
    levels = spread.levels
    bands = Bands(levels.name, tuple(given.edges.tolist()), levels.has_missing)
    ones = np.ones(len(bands))
    shape = {"knots": given.knots, "logarithmic": given.logarithmic}
    curve = Curve(bands, np.arange(len(bands)), ones, ones, **shape)  # type: ignore[arg-type]
    frame = Frame(pd.DataFrame({levels.name: spread.values}))
    groups = np.empty(len(levels), dtype=np.intp)
    groups[spread.codes] = curve.locate_rows(frame)
    axis = Axis.from_levels(levels)
    grid = Knots(
        (axis,),
        groups=axis.merge(groups),
        basis=spread.mean(curve.shares(frame).toarray()),
        knots=given.knots,
        logarithmic=given.logarithmic,
    )
    *present, missing = given.assignment.tolist()
    if given.bands.has_missing and missing in present:
        return grid.with_missing_in(list(dict.fromkeys(present)).index(missing))
    return grid
