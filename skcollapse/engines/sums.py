"""What `Cells`, `Likelihood` and the checks take from rows, as queries of an engine."""

import math
from itertools import combinations_with_replacement
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from skcollapse.core import (
    CELL_SUMS,
    MAX_OFFSET,
    TREND_STEP,
    Binomial,
    Cells,
    Family,
    Finding,
    LargestLoss,
    Likelihood,
    ResponseSums,
    Rule,
    Summed,
    Trend,
    Trends,
    is_fractional,
    size_histogram,
    stirling,
    trend_terms,
)
from skcollapse.inputs import collect, double, totals
from skcollapse.utils import Flagged, FloatArray

#: Row sizes within this relative distance count as their mean, which errs by its square.
SIZE_STEP = 1e-4

_PRODUCTS = ("weight_weight", "weight_weighted_y", "weighted_y_weighted_y")


def row_terms(
    family: Family, y: nw.Expr, weight: nw.Expr, offset: nw.Expr | None, prefix: str
) -> dict[str, nw.Expr]:
    """Each row's part of each sum of `Summed`; nothing where it has no weight."""
    # As in `Cells`, an offset is absorbed into the weight and y.
    absorbed = weight
    rate = y
    if offset is not None and family.link_name == "identity":
        rate = y - offset
    elif offset is not None and family.link_name == "log":
        absorbed = weight * (offset * (2 - family.power)).exp()
        rate = y / offset.exp()
    terms = {
        "count": double(1),
        "raw_weight": weight,
        "raw_weighted_y": weight * y,
        "weight": absorbed,
        "weighted_y": absorbed * rate,
        "weighted_y_squared": absorbed * rate * rate,
        "saturated_loss": absorbed * _saturated_loss(family, rate),
    }
    factors = combinations_with_replacement([absorbed, absorbed * rate], 2)
    terms |= {name: a * b for name, (a, b) in zip(_PRODUCTS, factors, strict=True)}
    return {
        prefix + name: nw.when(weight > 0).then(term).otherwise(double(0))
        for name, term in terms.items()
    }


def read_sums(
    table: pd.DataFrame, prefix: str, likelihood: Likelihood, offset: FloatArray | None = None
) -> Summed:
    """The engine's sums of `row_terms`, for the cells that have weight."""
    sums = {name: table[prefix + name].to_numpy(dtype=float) for name in CELL_SUMS}
    offset = np.zeros(len(table)) if offset is None else offset
    cells = Cells(likelihood.family, {}, {}, offset=offset, **sums)
    products = table[[prefix + name for name in _PRODUCTS]].to_numpy(dtype=float)
    kept = cells.raw_weight > 0
    return Summed(cells.take(kept), likelihood, products[kept])


def count_findings(data: nw.LazyFrame[Any], rules: list[Rule]) -> list[Finding]:
    """The counterpart of `Rule.count`, for all `rules` in one query."""
    tests = {f"rows{k}": rule.rows for k, rule in enumerate(rules)}
    tests |= {f"unless{k}": rule.unless for k, rule in enumerate(rules) if rule.unless is not None}
    found = totals(data, **{key: test.fill_null(False) for key, test in tests.items()})
    n = found.astype(int).to_dict()
    return [
        Finding(rule.message, rule.is_error, Flagged(n[f"rows{k}"]), n.get(f"unless{k}"))
        for k, rule in enumerate(rules)
    ]


def read_response_sums(
    data: nw.LazyFrame[Any],
    family: Family,
    y: nw.Expr,
    weight: nw.Expr,
    offset: nw.Expr | None,
    severity: nw.Expr | None,
) -> ResponseSums:
    """The counterpart of `sum_response`."""
    kept = data.filter(weight > 0)
    exposure = weight
    if offset is not None and family.link_name == "log":
        # An engine may refuse to overflow, and `Trends.check` has a clearer error for that.
        exposure = weight * offset.clip(-2 * MAX_OFFSET, 2 * MAX_OFFSET).exp()
    count = weight * y
    trends = Trends(_read_trend(kept, weight.log(), exposure, count), None, None)
    if offset is not None:
        trends = trends._replace(offset=_read_trend(kept, offset, weight, count))
    if severity is not None:
        by_count = _read_trend(kept.filter(y > 0), count.log(), count, count * severity)
        trends = trends._replace(severity=by_count)

    n_rates = is_fractional(y).cast(nw.Float64)
    rows = kept.select(weight=weight, claims=count, exposure=exposure, n_rates=n_rates)
    claims = nw.col("claims")
    rows = rows.with_columns(
        n_claimed=(claims > 0).cast(nw.Float64), n_fractional=is_fractional(claims).cast(nw.Float64)
    )
    found = collect(rows.select(nw.all().sum(), n_kept=nw.len(), most=claims.max()))
    sums = {name: found[name].item() for name in found.columns}
    sums |= {name: int(sums[name]) for name in ("n_claimed", "n_fractional", "n_rates")}
    most = sums.pop("most")
    its_exposure = collect(rows.filter(claims == double(most)).select(nw.col("exposure").min()))
    largest = LargestLoss(Flagged(1), most, its_exposure.item())
    return ResponseSums(**sums, largest=largest, trends=trends)


def _read_trend(rows: nw.LazyFrame[Any], x: nw.Expr, base: nw.Expr, claims: nw.Expr) -> Trend:
    """The counterpart of `Trend.of`."""
    terms = {"n_rows": double(1), "n_claimed": (claims > 0).cast(nw.Float64)}
    terms |= trend_terms(x, base, claims)
    step = (x.clip(-2 * MAX_OFFSET, 2 * MAX_OFFSET) / TREND_STEP).round()
    sums = rows.with_columns(step=step, **terms).group_by("step").agg(nw.col(*terms).sum())
    return Trend(collect(sums).to_pandas().set_index("step"))


def read_likelihood(
    data: nw.LazyFrame[Any], family: Family, y: nw.Expr, weight: nw.Expr
) -> Likelihood:
    """The counterpart of `Likelihood.from_arrays`."""
    data = data.with_columns(y=y, w=weight).select("y", "w").filter(nw.col("w") > 0)
    y = nw.col("y")
    w = nw.col("w")
    power = family.power
    sums = totals(
        data,
        n=w > 0,
        weight=w,
        log_weight=w.log(),
        log_y=_log(y),
        weighted_log_y=w * _log(y),
    )

    def stirling_sum(count: nw.Expr) -> float:
        values, n_rows = _sizes(data, count)
        return float(n_rows @ stirling(values))

    sizes = counts = np.empty(0)
    if isinstance(family, Binomial):
        constant = 2 * (stirling_sum(w * y) + stirling_sum(w - w * y) - stirling_sum(w))
    elif power == 1:
        constant = 2 * stirling_sum(w * y)
    elif power in (0, 3):
        constant = sums.n * math.log(2 * math.pi) + power * sums.log_y - sums.log_weight
    else:
        constant = 2 * sums.log_y
        sizes, counts = size_histogram(*_sizes(data.filter(y > 0), w * y ** (2 - power)))
    return Likelihood(
        family, int(sums.n), constant, sizes, counts, sums.weight, sums.weighted_log_y
    )


def _sizes(data: nw.LazyFrame[Any], size: nw.Expr) -> tuple[FloatArray, FloatArray]:
    """The positive values of `size` in order, close ones pooled, and their numbers of rows."""
    rows = data.with_columns(size=size).filter(nw.col("size") > 0)
    rows = rows.with_columns(key=(nw.col("size").log() / SIZE_STEP).round())
    table = collect(rows.group_by("key").agg(nw.col("size").mean(), n=nw.len())).sort("size")
    return table["size"].to_numpy(), table["n"].to_numpy().astype(float)


def _log(value: nw.Expr) -> nw.Expr:
    """The logarithm of positive values, and zero for others."""
    return nw.when(value > 0).then(value).otherwise(double(1)).log()


def _saturated_loss(family: Family, y: nw.Expr) -> nw.Expr:
    """The family's loss where the mean equals `y`."""
    power = family.power
    if isinstance(family, Binomial):
        return (y - 1) * _log(1 - y) - y * _log(y)
    if power == 1:
        return y - y * _log(y)
    if power == 2:
        return _log(y) + 1
    return y ** (2 - power) * double(1 / (2 - power) - 1 / (1 - power))
