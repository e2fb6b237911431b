"""From the estimate to a tariff: band its tables, fit them together, and balance."""

import math
from collections.abc import Sequence

import numpy as np

from skcollapse.autotariff.banding import Banding, standard_price
from skcollapse.autotariff.change_limit import ChangeLimit, check_new_levels
from skcollapse.autotariff.constraints import SPARE, InfeasibleError
from skcollapse.autotariff.draft import Banded, Draft, band_within, coarsen_all, n_parameters
from skcollapse.autotariff.knots import Knots
from skcollapse.autotariff.printing import Printer
from skcollapse.autotariff.projection import Projection
from skcollapse.autotariff.result import Result
from skcollapse.autotariff.rules import Limits, check_sizes, read_banding
from skcollapse.autotariff.within_levels import balance, unseen_change
from skcollapse.credibility import Estimation, Names, Plan, Selection, Table, Term, heaviest
from skcollapse.tariff import Slope, Tariff

#: The room that `max_change` leaves for curves within their levels, over what they last needed.
MARGIN_GROWTH = 1.1


def band_estimate(estimation: Estimation, limits: Limits, template: Tariff) -> Result:
    """The tariff of an estimate, with the settings of `template`."""
    plan = estimation.plan
    banding = read_banding(estimation, limits)
    tables = _band(plan, banding, estimation.rated, limits)
    projections = [_project(estimation, tables, k) for k in range(len(estimation.models))]
    draft = Draft(banding, tables, projections)
    banded = _finish(estimation, draft, limits)
    check_sizes(plan, limits, banded.tables)

    mixes = estimation.responses.mixes
    intercepts = {
        part: balance(estimation, part, banded.terms(mix), float(banded.intercepts @ mix))
        for part, mix in mixes.items()
        if part != "severity"
    }
    if "severity" in mixes:
        intercepts["severity"] = intercepts["price"] - intercepts["frequency"]
    loss = _banding_loss(banding, estimation.rated, banded)
    return Result(draft, banded, mixes, intercepts, Printer.of(estimation), template, loss)


def selections(estimation: Estimation, result: Result) -> dict[Names, Selection]:
    """What the tariff charges in each cell of the estimate's tables."""
    found = {}
    for table, effects in zip(result.banded.tables, result.banded.effects, strict=True):
        effect = effects @ result.mixes["price"]
        group = estimation.tables[table.grid.names].grid.within(table.grid)
        base = None
        if isinstance(table.grid, Knots):
            weight = np.bincount(table.grid.groups.classes, table.sums.raw_weight)
            base = float(table.grid.at_knots(effect)[heaviest(weight)])
        rows = result.printer.rows_of(table, effect)
        found[table.grid.names] = Selection(effect[group], rows[group], base)
    return found


def _banding_loss(banding: Banding, tables: Sequence[Table], banded: Banded) -> float:
    grids = {table.grid.names: table.grid for table in banded.tables}
    return sum(banding.loss(t, grids.get(t.grid.names) or t.grid.flattened()) for t in tables)


def _band(plan: Plan, banding: Banding, tables: Sequence[Table], limits: Limits) -> list[Table]:
    """The tables at the standard price, or at the lowest that `max_parameters` allows."""
    if not tables:
        return []
    n_fixed = sum(1 if isinstance(t, Slope) else t.n_groups - 1 for t in plan.steering.fixed)
    limit = (limits.max_parameters or math.inf) - n_fixed
    price = standard_price(tables[0].book_information)
    grids = band_within(banding, tables, price, lambda grids: n_parameters(grids) <= limit)
    if grids is None:
        raise ValueError(
            f"max_parameters={limits.max_parameters} is less than the tables that "
            f"{limits.among('fixed', 'structure', 'prior', 'max_change')} must keep."
        )
    return coarsen_all(tables, grids, banding)


def _project(estimation: Estimation, tables: Sequence[Table], response: int) -> Projection:
    """A response moves only in the tables where it has an effect, unless a prior is to be met."""
    model = estimation.models[response]
    is_flexible = response == 0 and bool(estimation.plan.old)
    terms = [Term(table.grid, table.effects[:, response]) for table in tables]
    start = [term for term in terms if is_flexible or np.ptp(term.effect) > 1e-9]
    return Projection.around(model.rows, model.predictor, start, estimation.held(response))


def _finish(estimation: Estimation, draft: Draft, limits: Limits) -> Banded:
    """The full-size tables' effects, within `max_change` if that is set."""
    if limits.max_change is None:
        return draft.finish(draft.tables)
    plan = estimation.plan
    check_new_levels(estimation, limits.max_change)
    limit = ChangeLimit(estimation.responses.rows[0], plan.old, plan.fixed, limits.max_change)
    try:
        while True:
            banded = draft.finish(draft.tables, [limit])
            if (unseen := unseen_change(estimation, banded)) <= limit.margin + SPARE / 2:
                return banded
            limit.margin = MARGIN_GROWTH * unseen
    except InfeasibleError:
        names = ("monotonic_cst", "fixed", "structure", "controls", "max_parameters", "min_weight")
        raise ValueError(
            f"No tariff keeps within max_change={limits.max_change.parameter} of prior and also "
            f"obeys {limits.among(*names) or 'max_zones'}. Loosen one of them."
        ) from None
