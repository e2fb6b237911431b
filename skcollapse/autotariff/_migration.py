"""Bringing the stored state of a `TariffRegressor` from an earlier release up to date.

An old object is only read, by the names that its fields had then, so its class may be gone: see
`skcollapse._renamed.CLASSES`. The numbers here are those of the releases, and never change.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from skcollapse.autotariff.banding import Banding
from skcollapse.autotariff.draft import Banded, Draft
from skcollapse.autotariff.projection import Projection
from skcollapse.autotariff.result import Result
from skcollapse.core import Rates
from skcollapse.credibility import Exhibits, Table, TableEstimate, TableSums
from skcollapse.engines import Scale
from skcollapse.tariff import tariff_of_rates

State = dict[str, Any]


def migrate(state: State) -> State:
    """`state` as a fit of today would have left it."""
    if "_parts" in state:
        state = {"_has_severity": state["_parts"] is not None} | state
    if "_rates" in state:
        return _from_first_release(state)
    if "_result" in state and "price" not in vars(state["_result"]):
        return _from_second_release(state)
    return state


def _from_first_release(state: State) -> State:
    """10f74f7 held a normal or binomial fit as `Rates`, rather than as a tariff."""
    state = dict(state)
    rates = state.pop("_rates")
    link = state["_family"].link_name
    if rates is None or link == "log":
        return state
    if link == "identity":
        effects = (np.abs(grouping.effect).max() for grouping in rates.groupings.values())
        unit = max(effects, default=0) or 1.0
        state["_scale"] = Scale(rates.intercept, unit)
        groupings = {n: replace(g, effect=g.effect / unit) for n, g in rates.groupings.items()}
        rates = Rates(0.0, groupings)
    state["_tariff"] = tariff_of_rates(rates, state["handle_unknown"])
    if link == "logit":
        state["_tariff"].link = "logit"
    return state


def _from_second_release(state: State) -> State:
    """1864a1a stored the estimate's own classes, and took the banding's constants from its code."""
    old = state["_exhibits"]
    exhibits = Exhibits(old.by_level, old.factors, old.interactions, old.area)
    return state | {"_exhibits": exhibits, "_result": _result(state["_result"])}


def _result(old: Any) -> Result:
    tables = list(map(_table, old.banded.tables))
    information = tables[0].book_information if tables else 0.0
    return Result(
        _draft(old.draft),
        Banded(tables, old.banded.effects, old.banded.intercepts, old.banded.losses),
        old.mixes,
        old.intercepts,
        old.printer,
        old.template,
        old.banding_loss,
        price=0.2 + 0.006 * math.sqrt(information),
        price_step=1.25,
    )


def _draft(old: Any) -> Draft:
    banding = Banding(
        old.banding.rules,
        old.banding.given,
        old.banding.min_weight,
        old.banding.n_priced,
        many_levels=30,
        n_steps=200,
        max_classes={2: 10, 3: 6, 4: 4},
    )
    projections = [
        Projection(p.grids, p.start, p.hessian, p.score, own_share=0.05) for p in old.projections
    ]
    return Draft(banding, list(map(_table, old.tables)), projections, min_step=0.01)


def _table(old: Any) -> Table:
    _score, information, exposure, raw_weight, raw_weighted_y = old.sums
    sums = TableSums(information, exposure, raw_weight, raw_weighted_y)
    estimates = tuple(
        TableEstimate(e.effect, e.loadings, e.variance, e.degrees_of_freedom) for e in old.estimates
    )
    return Table(old.grid, sums, estimates, old.residuals, old.is_pure)
