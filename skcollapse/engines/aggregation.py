"""Summing a book into cells inside the engine that holds it."""

from collections.abc import Callable, Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from skcollapse.core import (
    NIL_CLAIM_SHARE,
    AggregatedBook,
    Binomial,
    Family,
    book_rules,
    check_some_cost,
    get_family,
    report_findings,
)
from skcollapse.engines.sources.dask_frames import warn_of_converted_text
from skcollapse.engines.sources.readers import is_dask_frame
from skcollapse.engines.sums import (
    count_findings,
    read_likelihood,
    read_response_sums,
    read_sums,
    row_terms,
)
from skcollapse.inputs import (
    as_datetime,
    band_edges,
    collect,
    date_edges,
    double,
    number,
    read_lazy,
    refuse_infinite,
    step,
    totals,
    with_days,
)
from skcollapse.utils import Flagged, FloatArray, check_number

#: Quantiles are exact up to this many distinct values, and beyond it to about four digits.
MAX_EXACT_VALUES = 200_000

_PRIME = 2**31 - 1
_MULTIPLIER = 950_706_376
_Y, _WEIGHT, _OFFSET, _COST = map(nw.col, ("_y", "_weight", "_offset", "_severity"))


def aggregate(
    frame: Any,
    y: str,
    sample_weight: str | None = None,
    *,
    columns: Sequence[str] | None = None,
    family: str = "poisson",
    offset: str | None = None,
    severity: str | None = None,
    exact: Sequence[str] = (),
    max_bins: int = 100,
    fold_by: str | None = None,
    n_folds: int = 5,
    max_cells: int = 5_000_000,
) -> AggregatedBook:
    """Sum a book by risk profile in its own engine, into cells that any estimator fits.

    Parameters
    ----------
    frame : Polars, DuckDB, Dask or PySpark frame, or an eager dataframe
    y, sample_weight, offset, severity : str
        The columns that hold the arguments of ``fit``. y is per unit of weight.
    columns : list of str, optional
        The rating factors. By default, every column without another role.
    family : str, default="poisson"
        That of the estimators to be fitted.
    exact : list of str, optional
        Columns of numbers or dates never to pre-bin: codes, coordinates and area covariates.
    max_bins : int, default=100
        Any other with more distinct values is cut into this many quantile bands.
    fold_by : str, optional
        An integer column, such as the policy number, whose hash gives each row's fold.
    n_folds : int, default=5
    max_cells : int, default=5_000_000
        More cells than this raise an error that says what to coarsen.

    Returns
    -------
    AggregatedBook

    Examples
    --------
    >>> rows = pd.DataFrame({"fuel": ["diesel", "petrol", "petrol"], "claims": [3, 1, 0]})
    >>> aggregate(rows, "claims")
    <AggregatedBook: 3 rows with weight in 2 poisson cells>
    """
    for name, value in (("max_bins", max_bins), ("n_folds", n_folds), ("max_cells", max_cells)):
        check_number(name, value, low=2, integer=True)
    given = {"_y": y, "_weight": sample_weight, "_offset": offset, "_severity": severity}
    roles = {key: name for key, name in given.items() if name}
    distribution = get_family(family)
    used = [*roles.values(), *([fold_by] if fold_by else [])]
    data, sources = read_lazy(frame, [*used, *(columns or ()), *exact])
    schema = nw.from_native(frame).collect_schema()
    names = list(columns or (name for name in schema if name not in used))
    keys = {f"_x{position}": name for position, name in enumerate(names)}

    read = {"_weight": double(1)} | {key: number(sources[name]) for key, name in roles.items()}
    for key, name in keys.items():
        read[key] = number(sources[name]) if schema[name].is_float() else nw.col(sources[name])
    if fold_by:
        read["_fold"] = _fold(data, sources[fold_by], fold_by, n_folds)
    data = data.with_columns(**read).select(*read)
    _check_rows(data, distribution, roles)
    if severity:
        data = _spread_to_nil_claims(data)

    edges: dict[str, FloatArray] = {}
    narrow = _short_ranges(data, max_bins)
    for key, name in keys.items():
        if schema[name].is_numeric() and name not in exact and key not in narrow:
            data, cuts = _pre_bin(data, key, name, max_bins)
        elif schema[name] in (nw.Date, nw.Datetime) and name not in exact:
            data, cuts = _pre_bin_dates(data, key, name, max_bins)
        else:
            continue
        if len(cuts):
            edges[name] = cuts
    table = _sum_cells(data, distribution, keys, max_cells)
    if is_dask_frame(frame):
        undeclared = {name: table[key].unique() for key, name in keys.items() if name not in exact}
        warn_of_converted_text(frame, undeclared)
    for key, name in keys.items():
        if isinstance(dtype := schema[name], nw.Enum):  # not every engine hands its order over
            table[key] = pd.Categorical(table[key].astype(object), dtype.categories, ordered=True)
        elif name in edges and dtype.is_temporal():
            table[key] = table[key].map(as_datetime, na_action="ignore")
    return _read_cells(data, table, distribution, keys, roles, edges)


def _fold(data: nw.LazyFrame[Any], key: str, name: str, n_folds: int) -> nw.Expr:
    """A hash in 64-bit integer arithmetic, which engines share as they do no hash function.

    With p = 2**31 - 1 and h = (a |id| + 1) mod p, the fold is (h**2 mod p) mod `n_folds`. The
    square keeps evenly spaced ids from falling into a pattern.
    """
    dtype = data.collect_schema()[key]
    identifier = nw.col(key)
    if not dtype.is_integer() or totals(data, n=identifier.is_null()).n:
        raise ValueError(f"fold_by names column {name!r}, which must hold an integer in every row.")
    # The engines' own hashes may not fit a signed 64-bit integer until they are reduced.
    if dtype not in (nw.UInt64, nw.Int128, nw.UInt128):
        identifier = identifier.cast(nw.Int64)
    reduced = (identifier.abs() % _PRIME).cast(nw.Int64)
    mixed = (reduced * _MULTIPLIER + 1) % _PRIME
    return mixed * mixed % _PRIME % n_folds


def _check_rows(data: nw.LazyFrame[Any], family: Family, roles: dict[str, str]) -> None:
    offset = _OFFSET if "_offset" in roles else None
    severity = _COST if "_severity" in roles else None
    rules = book_rules(family, _Y, _WEIGHT, offset, severity, has_weight="_weight" in roles)
    report_findings(count_findings(data, rules))
    if family.link_name != "identity":
        read_response_sums(data, family, _Y, _WEIGHT, offset, severity).check(family)


def _spread_to_nil_claims(data: nw.LazyFrame[Any]) -> nw.LazyFrame[Any]:
    """A gamma variable is never zero, so nil claims get a token cost, taken from the paid ones."""
    claimed = data.filter((_WEIGHT > 0) & (_Y > 0))
    claims = _WEIGHT * _Y
    sums = totals(
        claimed, n=claims, cost=claims * _COST, nil=claims * (_COST == 0).cast(nw.Float64)
    )
    check_some_cost(sums.cost)
    if not sums.nil:
        return data
    token = double(NIL_CLAIM_SHARE * sums.cost / sums.n)
    paid = _COST * double(1 - NIL_CLAIM_SHARE * sums.nil / sums.n)
    return data.with_columns(_severity=nw.when(_COST == 0).then(token).otherwise(paid))


def _short_ranges(data: nw.LazyFrame[Any], max_bins: int) -> set[str]:
    """The integer columns too narrow to need bands. One pass spares each several of its own."""
    keys = [key for key, dtype in data.collect_schema().items() if dtype.is_integer()]
    if not keys:
        return set()
    values = {key: nw.col(key).cast(nw.Float64) for key in keys}
    spans = collect(data.select(**{key: x.max() - x.min() for key, x in values.items()}))
    return {key for key in keys if (spans[key].item() or 0) < max_bins}


def _pre_bin_dates(
    data: nw.LazyFrame[Any], key: str, name: str, max_bins: int
) -> tuple[nw.LazyFrame[Any], FloatArray]:
    """As `_pre_bin`. If it cuts the column, the lower ends and the edges are in days."""
    days = with_days(data, key, "_days").drop(key).rename({"_days": key})
    binned, edges = _pre_bin(days, key, name, max_bins, date_edges)
    return binned if len(edges) else data, edges


def _pre_bin(
    data: nw.LazyFrame[Any],
    key: str,
    name: str,
    max_bins: int,
    find_edges: Callable[[FloatArray, FloatArray, int], FloatArray] = band_edges,
) -> tuple[nw.LazyFrame[Any], FloatArray]:
    """Replace a column of many values by the lower end of its band, and give the edges."""
    value = nw.col(key).cast(nw.Float64)
    rows = data.filter(~value.is_null() & (_WEIGHT > 0)).with_columns(value=value)
    # Values that agree to about four digits are pooled, which bounds the size of the result.
    size = nw.col("value").abs()
    rough = rows.with_columns(sign=nw.col("value") > 0, size=((size + 1e-300).log() * 1e4).round())
    low = nw.col("value").min()
    table = collect(rough.group_by("sign", "size").agg(low, _WEIGHT.sum()))
    if not np.isfinite(table["value"].to_numpy()).all():
        refuse_infinite(name, Flagged(_count(data.filter(value.abs() == double(np.inf)))))
    exact = rows.group_by("value").agg(_WEIGHT.sum())
    if len(table) <= MAX_EXACT_VALUES / 10 and _count(exact) <= MAX_EXACT_VALUES:
        table = collect(exact)
    if len(table) <= max_bins:
        return data, np.empty(0)
    table = table.sort("value")
    values = table["value"].to_numpy()
    edges = find_edges(values, table["_weight"].to_numpy(), max_bins)
    band = step(value, edges.tolist(), [values[0], *edges])
    return data.with_columns(nw.when(~value.is_null()).then(band).alias(key)), edges


def _count(query: nw.LazyFrame[Any]) -> int:
    return int(collect(query.select(nw.len())).item())


def _sum_cells(
    data: nw.LazyFrame[Any], family: Family, keys: dict[str, str], max_cells: int
) -> pd.DataFrame:
    present = data.collect_schema().names()
    by = [*keys, *({"_fold"} & {*present})]
    terms = row_terms(family, _Y, _WEIGHT, _OFFSET if "_offset" in present else None, "y_")
    if "_offset" in present and isinstance(family, Binomial):
        by.append("_offset")  # no sum absorbs a logit offset
    elif "_offset" in present and family.link_name == "log":
        terms["premium"] = nw.when(_WEIGHT > 0).then(_WEIGHT * _OFFSET.exp()).otherwise(double(0))
    if "_severity" in present:
        terms |= row_terms(get_family("gamma"), _COST, nw.col("_claims"), None, "cost_")
        data = data.with_columns(_claims=terms["y_raw_weighted_y"])
    if (n_cells := _count(data.select(*by).unique())) > max_cells:
        sizes = pd.Series({name: _count(data.select(key).unique()) for key, name in keys.items()})
        raise ValueError(
            f"The book has {n_cells} cells, and max_cells is {max_cells}. Lower max_bins or "
            f"n_folds, or coarsen the columns with most levels: {sizes.nlargest(3).to_dict()}. "
            "If most policies are cells of their own, skip aggregate: TariffRegressor fits a "
            "Polars, DuckDB or Dask frame directly, as in fit(frame, 'frequency', 'exposure')."
        )
    table = collect(data.with_columns(**terms).group_by(by).agg(nw.col(*terms).sum()))
    # Engines return groups in any order, and a seed must give one result.
    return table.to_pandas().sort_values(by, key=_sort_key, ignore_index=True)


def _sort_key(column: pd.Series) -> pd.Series:
    return column.astype(object) if isinstance(column.dtype, pd.CategoricalDtype) else column


def _read_cells(
    data: nw.LazyFrame[Any],
    table: pd.DataFrame,
    family: Family,
    keys: dict[str, str],
    roles: dict[str, str],
    edges: dict[str, FloatArray],
) -> AggregatedBook:
    weight = table["y_raw_weight"].to_numpy(dtype=float)
    divisor = np.where(weight > 0, weight, 1)
    y = table["y_raw_weighted_y"].to_numpy(dtype=float) / divisor
    offset = None
    if "premium" in table:
        offset = np.log(np.where(weight > 0, table["premium"] / divisor, 1))
    logit_offset = table["_offset"].to_numpy(dtype=float) if "_offset" in table else None
    likelihood = read_likelihood(data, family, _Y, _WEIGHT)
    response = read_sums(table, "y_", likelihood, logit_offset)

    severity = None
    if "_severity" in roles:
        rows = data.filter(_WEIGHT > 0)
        costs = read_likelihood(rows, get_family("gamma"), _COST, _WEIGHT * _Y)
        severity = read_sums(table, "cost_", costs)
    folds = table["_fold"].to_numpy(dtype=np.intp) if "_fold" in table else None
    X = table[list(keys)].rename(columns=keys)
    return AggregatedBook(X, edges, weight, y, offset, folds, response, severity)
