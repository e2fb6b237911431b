"""Setting the base rate so that the premiums add up."""

from collections.abc import Sequence

import numpy as np

from skcollapse.credibility import passes
from skcollapse.credibility.passes import Predictor
from skcollapse.credibility.plan import Plan
from skcollapse.credibility.terms import INTERCEPT, Term
from skcollapse.engines import Rows

MAX_STEPS = 50


def balance(
    rows: Rows,
    plan: Plan,
    terms: Sequence[Term],
    level: float,
    controls: Sequence[Term],
    observed: float,
) -> float:
    """The intercept, near `level`, at which the rated `terms` add up to the `observed` total.

    If a control has a level to price at, the total is what the book would have had at that level.
    `controls` has their terms.
    """
    terms = [*terms, *plan.fixed]
    if any(code is not None for code in plan.controls.values()):
        level = level_for_total(rows, [*terms, *controls], level, observed)
        chosen = [_at_level(term, plan.controls[term.grid.names[0]]) for term in controls]
        observed = rows.sum(passes.premium, _with_level([*terms, *chosen], level)).total
    return level_for_total(rows, terms, level, observed)


def _at_level(control: Term, code: int | None) -> Term:
    if code is None:
        return control
    return Term(INTERCEPT, control.effect[[control.grid.axes[0].classes[code]]])


def _with_level(terms: Sequence[Term], level: float) -> Predictor:
    return Predictor([Term(INTERCEPT, np.array([level])), *terms])


def level_for_total(rows: Rows, terms: Sequence[Term], level: float, total: float) -> float:
    """By Newton's method from `level`. Under a log link one step is exact."""
    for _ in range(MAX_STEPS):
        premium = rows.sum(passes.premium, _with_level(terms, level))
        if rows.family.link_name == "log":
            return level + float(np.log(total / premium.total))
        step = float(np.clip((total - premium.total) / premium.slope, -2, 2))
        level += step
        if abs(step) < 1e-7:
            break
    return level
