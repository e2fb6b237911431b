"""The whole fit, from coded rows to a tariff: estimate, then band."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from skcollapse.autotariff import passes
from skcollapse.autotariff.balance import balance
from skcollapse.autotariff.banding import Banding, standard_price
from skcollapse.autotariff.change_limit import ChangeLimit
from skcollapse.autotariff.constraints import InfeasibleError
from skcollapse.autotariff.draft import Banded, Draft, band_within, coarsen_all, n_parameters
from skcollapse.autotariff.estimate import JointModel
from skcollapse.autotariff.exhibits import Exhibits
from skcollapse.autotariff.modelling import Modeller
from skcollapse.autotariff.nesting import find_nesting
from skcollapse.autotariff.passes import Predictor
from skcollapse.autotariff.plan import Plan
from skcollapse.autotariff.printing import Printer
from skcollapse.autotariff.projection import Projection
from skcollapse.autotariff.result import Result, mixes_of
from skcollapse.autotariff.rules import read_banding
from skcollapse.autotariff.tables import Table, purify
from skcollapse.autotariff.terms import Grid, Names, Term
from skcollapse.engines import Rows
from skcollapse.tariff import Slope, Tariff
from skcollapse.utils import progress

#: If all tables together explain less deviance than this, the book gets a flat rate. Among several
#: columns of noise one often passes its own test, but seldom by as much.
MIN_SIGNAL = 10.0


def fit_tariff(
    plan: Plan, responses: Sequence[Rows], settings: Any, template: Tariff
) -> tuple[Result, Exhibits]:
    """Fit a plan to the `responses` that `Coder` makes, with a `TariffRegressor`'s `settings`."""
    is_premium = len(responses) == 2 and plan.steering.prior is not None
    frequency_rows = responses[1 if is_premium else 0]
    # The fixed tables belong to the frequency, and so to the pure premium but not the severity.
    fixed = [plan.fixed, plan.fixed if is_premium else []]
    banding = read_banding(plan, settings, 1 if is_premium else len(responses))
    level_grids = [plan.level_grid(column) for column in plan.levels]
    by_level = frequency_rows.sum(passes.cell_sums, Predictor([]), level_grids)
    level_sums = dict(zip(plan.levels, by_level, strict=True))
    exposure = {column: sums.exposure for column, sums in level_sums.items()}
    nesting = find_nesting(plan, responses[0], exposure)

    # Estimate.
    modeller = Modeller(plan, nesting, exposure, banding, settings.smoothing, settings.max_order)
    models: list[JointModel] = []
    for k, rows in enumerate(progress(responses, "Responses", settings.verbose)):
        prior = plan.prior if k == 0 else []
        shared = _found_interactions(plan, models)
        models.append(modeller.fit(rows, fixed[k], prior, shared, is_priced=k < banding.n_priced))
    evidence = _tabulate(plan, models, claims_from=frequency_rows)

    # Band, and fit the banded tables together.
    rated = [table for names, table in evidence.items() if _is_rated(plan, names)]
    tables = _band(plan, banding, rated, settings)
    controls = [_control_terms(plan, model) for model in models]
    projections = [
        _project(model, tables, k, [*fixed[k], *controls[k]], is_flexible=k == 0 and bool(plan.old))
        for k, model in enumerate(models)
    ]
    draft = Draft(banding, tables, projections)
    banded = _finish(plan, draft, responses[0], settings)

    mixes = mixes_of(len(responses), is_premium)
    price_rows = responses[0 if is_premium else -1]
    observed = {"price": price_rows, "frequency": frequency_rows}
    intercepts = {
        part: balance(responses[0], plan, banded, mixes[part], controls, _total_of(observed[part]))
        for part in mixes
        if part in observed
    }
    if "severity" in mixes:
        intercepts["severity"] = intercepts["price"] - intercepts["frequency"]
    printer = Printer.from_plan(plan, nesting, evidence, level_sums)
    loss = _banding_loss(banding, rated, banded)
    result = Result(draft, banded, mixes, intercepts, printer, template, loss)
    return result, Exhibits.from_fit(plan, nesting, evidence, banded, printer, mixes["price"])


def _total_of(rows: Rows) -> float:
    return rows.sum(passes.totals, Predictor([])).raw_weighted_y


def _banding_loss(banding: Banding, tables: Sequence[Table], banded: Banded) -> float:
    grids = {table.grid.names: table.grid for table in banded.tables}
    return sum(banding.loss(t, grids.get(t.grid.names) or t.grid.flattened()) for t in tables)


def _found_interactions(plan: Plan, models: Sequence[JointModel]) -> list[Grid]:
    grids = {block.grid.names: block.grid for model in models for block in model.blocks}
    return [grid for names, grid in grids.items() if len(names) > 1 and names not in plan.given]


def _is_rated(plan: Plan, names: Names) -> bool:
    return len(names) > 1 or names[0] in plan.rated


def _tabulate(plan: Plan, models: Sequence[JointModel], claims_from: Rows) -> dict[Names, Table]:
    """The evidence on every table, with the main effects moved out of the interactions."""
    given = [grid for grid in plan.given.values() if len(grid.axes) > 1]
    found = _found_interactions(plan, models)
    grids = [*map(plan.level_grid, sorted([*plan.rated, *plan.controls])), *given, *found]
    sums = [model.rows.sum(passes.cell_sums, model.predictor, grids) for model in models]
    claims = sums[[model.rows for model in models].index(claims_from)]
    estimates = [model.estimates(without=plan.fixed) for model in models]
    link_name = models[0].rows.family.link_name
    tables = {}
    for k, grid in enumerate(grids):
        own = sums[0][k]._replace(raw_weighted_y=claims[k].raw_weighted_y)
        table = Table.from_estimates(grid, own, models[0].dispersion, estimates)
        tables[grid.names] = replace(
            table, residuals=np.column_stack([s[k].residual(link_name) for s in sums])
        )
    return purify(tables, [grid.names for grid in grids if _may_be_pure(plan, grid, found)])


def _may_be_pure(plan: Plan, grid: Grid, found: Sequence[Grid]) -> bool:
    """A given interaction can shed its main effects only if the one-way tables can take them."""
    if grid in found:
        return True
    if len(grid.axes) == 1 or grid.joined is not None:
        return False
    if any(term.grid.names == grid.names for term in plan.prior):
        return False
    mains = [plan.given.get((column,)) for column in grid.names]
    pairs = zip(mains, grid.axes, strict=True)
    return all(main and main.joined is None and main.axes[0].refines(axis) for main, axis in pairs)


def _band(plan: Plan, banding: Banding, tables: Sequence[Table], settings: Any) -> list[Table]:
    """The tables at the standard price, or at the lowest that `max_parameters` allows."""
    if not tables:
        return []
    n_fixed = sum(1 if isinstance(t, Slope) else t.n_groups - 1 for t in plan.steering.fixed)
    limit = (settings.max_parameters or math.inf) - n_fixed
    price = standard_price(tables[0].book_information)
    if sum(banding.loss(table, table.grid.flattened()) for table in tables) < MIN_SIGNAL:
        price = MIN_SIGNAL
    grids = band_within(banding, tables, price, lambda grids: n_parameters(grids) <= limit)
    if grids is None:
        others = [n for n in ("fixed", "structure", "prior", "max_change") if getattr(settings, n)]
        raise ValueError(
            f"max_parameters={settings.max_parameters} is less than the tables that "
            f"{' and '.join(others)} must keep."
        )
    return coarsen_all(tables, grids, banding)


def _control_terms(plan: Plan, model: JointModel) -> list[Term]:
    return [t for t in model.predictor.terms if plan.controls.keys() & t.grid.names]


def _project(
    model: JointModel,
    tables: Sequence[Table],
    response: int,
    held: Sequence[Term],
    is_flexible: bool,
) -> Projection:
    """A response moves only in the tables where it has an effect."""
    terms = [Term(table.grid, table.effects[:, response]) for table in tables]
    start = [term for term in terms if is_flexible or np.ptp(term.effect) > 1e-9]
    return Projection.around(model.rows, model.predictor, start, held)


def _finish(plan: Plan, draft: Draft, rows: Rows, settings: Any) -> Banded:
    """The full-size tables' effects, within `max_change` if that is set."""
    if settings.max_change is None:
        return draft.finish(draft.tables)
    limit = ChangeLimit(rows, plan.old, plan.fixed, settings.max_change)
    try:
        return draft.finish(draft.tables, [limit])
    except InfeasibleError:
        names = ("monotonic_cst", "fixed", "structure", "controls", "max_parameters", "min_weight")
        others = [name for name in names if getattr(settings, name)] or ["max_zones"]
        raise ValueError(
            f"No tariff keeps within max_change={settings.max_change} of prior and also obeys "
            f"{' and '.join(others)}. Loosen one of them."
        ) from None
