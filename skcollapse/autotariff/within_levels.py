"""What a curve does within the levels of the fit, whose sums see only each level's mean effect."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from skcollapse.autotariff.draft import Banded
from skcollapse.autotariff.knots import Knots
from skcollapse.credibility import Estimation, Spread, Term
from skcollapse.inputs import Frame
from skcollapse.tariff import Curve
from skcollapse.utils import FloatArray


def balance(estimation: Estimation, part: str, terms: Sequence[Term], level: float) -> float:
    """As `Estimation.balance`, with each row priced at its own value on the curves."""
    curves = []
    by_level = []
    for term in terms:
        if isinstance(term.grid, Knots):
            spread = _spread(estimation, term.grid.names[0])
            if not spread.is_exact:
                curves.append(partial(_relativities, term.grid.curve(spread.levels, term.effect)))
                continue
        by_level.append(term)
    if curves:
        estimation = estimation.with_multipliers(curves)
    return estimation.balance(part, by_level, level)


def unseen_change(estimation: Estimation, banded: Banded) -> float:
    """The most by which a policy's log change from the prior can differ from its levels' change.

    A policy may lie at one end of the range within its level, and the book's total at the other.
    """
    plan = estimation.plan
    curves = [(curve, -1) for curve in plan.steering.moving_curves]
    for table, effects in zip(banded.tables, banded.effects, strict=True):
        if isinstance(table.grid, Knots):
            levels = _spread(estimation, table.grid.names[0]).levels
            curves.append((table.grid.curve(levels, effects[:, 0]), 1))
    total = 0.0
    for column in sorted({curve.name for curve, _ in curves}):
        spread = _spread(estimation, column)
        own = [sign * np.log(c.at(spread.values)) for c, sign in curves if c.name == column]
        change = np.sum(own, axis=0)
        total += float(np.ptp(change - spread.mean(change)[spread.codes]))
    return total


def _spread(estimation: Estimation, column: str) -> Spread:
    return Spread.of(estimation.plan.levels[column], estimation.source.census)


def _relativities(curve: Curve, frame: Frame) -> FloatArray:
    return curve.evaluate(frame)[0]
