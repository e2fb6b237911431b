"""An ordinary risk, on which a calculator or a worked example can open."""

import math

import numpy as np

from skcollapse.inputs import Bands, round_edge
from skcollapse.tariff.base import BaseTariff
from skcollapse.tariff.slope import Slope
from skcollapse.tariff.table import RatingTable
from skcollapse.tariff.wording.groups import counts_in_units
from skcollapse.utils import Value


def typical_risk(tariff: BaseTariff) -> dict[str, Value]:
    """A value of each column: from the most exposed group of its own table, if it has one."""
    risk: dict[str, Value] = {}
    for term in sorted(tariff.terms.values(), key=lambda term: len(term.columns)):
        values = {term.name: term.origin} if isinstance(term, Slope) else _typical_values(term)
        risk = values | risk
    return {name: risk[name] for name in tariff.columns}


def _typical_values(table: RatingTable) -> dict[str, Value]:
    """The heaviest level of the most exposed group that is not only of missing values."""
    shape = tuple(map(len, table.factors))
    is_present = np.zeros(shape, dtype=bool)
    is_present[tuple(slice(factor.n_present) for factor in table.factors)] = True
    level_weight = np.zeros(len(table.levels)) if table.level_weight is None else table.level_weight
    # Without weights, the group nearest to 1 is most likely the base.
    nearness = -np.abs(np.log(table.relativity))[table.assignment]
    group_weight = np.nan_to_num(table.weight)[table.assignment]
    best = np.lexsort((-level_weight, -nearness, -group_weight, ~is_present.ravel()))[0]
    values = {}
    for factor, code in zip(table.factors, np.unravel_index(best, shape), strict=True):
        is_band = isinstance(factor, Bands) and code < factor.n_present and not factor.points
        values[factor.name] = _inside(factor, code) if is_band else factor.members[code]  # type: ignore[arg-type]
    return values


def _inside(bands: Bands, code: int) -> Value:
    """A round value of a band. An open-ended one is known to have values only near its edge."""
    lower, upper = bands.bounds[code : code + 2]
    span = bands.span(lower, upper)
    if span.closed_right:
        return bands.written(span.right)
    if math.isfinite(lower) and not span.open_left:
        return bands.written(lower)
    if not bands.edges:
        return bands.written(0)
    edge = span.left if span.open_left else upper
    step = 1 if counts_in_units(bands) or span.is_date else abs(edge) / 10 or 1
    if span.open_left:
        return bands.written(round_edge(edge, min(edge + step, math.nextafter(upper, edge))))
    return bands.written(-round_edge(-edge, step - edge))
