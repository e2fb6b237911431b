"""Reading and checking y, its weights and its offset."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.exceptions import DataConversionWarning

from skcollapse.core.aggregated import AggregatedBook
from skcollapse.core.cells import Cells
from skcollapse.core.checks import ResponseSums, enforce, offset_rules, weight_rules, y_rules
from skcollapse.core.families import Family
from skcollapse.core.leaks import find_leaks
from skcollapse.core.likelihood import Likelihood
from skcollapse.core.strays import describe_strays
from skcollapse.core.trends import Trend, Trends
from skcollapse.inputs import Frame
from skcollapse.utils import BoolArray, FloatArray, IntArray, warn


@dataclass(frozen=True, eq=False)
class Response:
    """A checked response, a value for every row of X. Rows without weight hold zeros."""

    family: Family
    y: FloatArray
    weight: FloatArray
    offset: FloatArray | None = None
    aggregated: AggregatedBook | None = None  # if the rows are an engine's cells

    @property
    def kept(self) -> BoolArray:
        """The rows that have any effect on a fit."""
        return self.weight > 0

    @property
    def exposure(self) -> FloatArray:
        """Each row's weight, times its offset if that is a multiplier."""
        if self.offset is None or self.family.link_name != "log":
            return self.weight
        return self.weight * np.exp(self.offset)

    @property
    def n_rows(self) -> int:
        """The number of the book's own rows that have weight, however they were summed."""
        if self.aggregated is None:
            return int(self.kept.sum())
        return self.aggregated.response.likelihood.n_rows

    @property
    def products(self) -> FloatArray | None:
        """What an engine's cells keep of their rows' scatter, as in `Summed`; None for rows."""
        return None if self.aggregated is None else self.aggregated.response.known_products

    @property
    def has_offset(self) -> bool:
        """Whether any row has an offset, which prices then need too."""
        return self.offset is not None and bool(self.offset.any())

    def cells(self, codes: Mapping[str, IntArray], sizes: Mapping[str, int]) -> Cells:
        """A cell for each row with weight, in order. `codes` has a value for every row."""
        kept = slice(None) if self.kept.all() else self.kept
        codes = {name: column[kept].astype(np.int32) for name, column in codes.items()}
        if self.aggregated is not None:
            return replace(self.aggregated.response.cells, codes=codes, sizes=dict(sizes))
        offset = None if self.offset is None else self.offset[kept]
        return Cells.from_arrays(self.family, self.y[kept], self.weight[kept], offset, codes, sizes)

    def likelihood(self) -> Likelihood:
        """The part of the likelihood that no model changes."""
        if self.aggregated is not None:
            return replace(self.aggregated.response.likelihood)
        return Likelihood.from_arrays(self.family, self.y[self.kept], self.weight[self.kept])


def read_response(
    family: Family,
    n_rows: int,
    y: ArrayLike | None,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
) -> Response:
    """Check a response against its family."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    values = read_vector(y, n_rows, "y")
    weight = read_weight(sample_weight, n_rows)
    kept = weight > 0
    enforce(y_rules(family, values, kept, has_weight=sample_weight is not None))
    return Response(family, np.where(kept, values, 0.0), weight, read_offset(offset, n_rows, kept))


def check_training(
    frame: Frame,
    response: Response,
    costs: FloatArray | None = None,
    rated: Sequence[str] = (),
    **arguments: Any,
) -> None:
    """Warn of the mistakes in the arguments of ``fit`` that would otherwise pass in silence.

    `frame`, `response` and any `costs` per claim were read from the `arguments`, which go by name:
    ``check_training(frame, response, X=X, y=y, sample_weight=sample_weight, offset=offset)``.
    The `rated` columns may get tables, and are not said to hold labels.
    """
    check_row_order(**arguments)
    if response.aggregated is None:  # or else `aggregate` has checked the rows
        sum_response(response, costs).check(response.family)
    for message in describe_columns(frame, response, rated):
        warn(message)


def sum_response(response: Response, costs: FloatArray | None) -> ResponseSums:
    """The sums by which a response is checked. It may be one batch, with rows yet to be refused."""
    with np.errstate(over="ignore", invalid="ignore"):
        trends = None if response.family.link_name == "identity" else _trends(response, costs)
        return ResponseSums.of(response.y, response.weight, response.exposure, trends)


def _trends(response: Response, costs: FloatArray | None) -> Trends:
    kept = response.kept
    weight = response.weight[kept]
    claims = weight * response.y[kept]
    offset = response.offset
    return Trends(
        weight=Trend.of(np.log(weight), response.exposure[kept], claims),
        offset=None if offset is None else Trend.of(offset[kept], weight, claims),
        severity=None if costs is None else severity_trend(response, costs),
    )


def severity_trend(response: Response, costs: FloatArray) -> Trend:
    """The trend of the `costs` per claim in the log of the number of claims."""
    claims = response.weight * response.y
    counts = claims[claims > 0]
    return Trend.of(np.log(counts), counts, counts * costs[claims > 0])


def check_row_order(**arguments: Any) -> None:
    """Warn if pandas objects have the same index labels in different orders.

    They are not aligned: the other steps of a pipeline match rows by position, and so must we.
    """
    indexes = {
        name: value.index
        for name, value in arguments.items()
        if isinstance(value, pd.Series | pd.DataFrame)
    }
    for (first, index), (second, other) in itertools.combinations(indexes.items(), 2):
        if _is_reordering(index, other):
            warn(
                f"{first} and {second} have the same index in a different order, but rows are "
                f"matched by position. If the index is right, pass {second}.loc[{first}.index]; "
                f"if the order is right, pass {second}.to_numpy()."
            )
            return


def _is_reordering(index: pd.Index, other: pd.Index) -> bool:
    if len(index) != len(other) or index.nlevels != other.nlevels or index.equals(other):
        return False
    return bool(index.isin(other).all() and other.isin(index).all())


def describe_columns(frame: Frame, response: Response, rated: Sequence[str]) -> list[str]:
    """A warning for each column that gives y away, or that is `rated` but no rating factor."""
    exposure = response.weight
    if response.offset is not None and response.family.link_name != "identity":
        exposure = exposure * np.exp(response.offset - response.offset.max())
    link_name = response.family.link_name
    amounts = response.family.has_dispersion
    leaks = find_leaks(frame, response.y, response.weight, exposure, amounts=amounts)
    claims = response.weight * response.y if link_name == "log" else None
    others = [name for name in rated if name not in leaks]
    return [
        f"Column {name!r} seems to give y away: {evidence}. If it is not known when a policy is "
        "priced, drop it from X."
        for name, evidence in leaks.items()
    ] + describe_strays(frame, others, exposure, claims)


def read_weight(sample_weight: ArrayLike | None, n_rows: int) -> FloatArray:
    """Weights that are finite, not negative and not all zero; ones by default."""
    if sample_weight is None:
        return np.ones(n_rows)
    weight = read_vector(sample_weight, n_rows, "sample_weight", scalar=True)
    enforce(weight_rules(weight))
    return weight


def read_offset(
    offset: ArrayLike | None, n_rows: int, kept: BoolArray | bool = True
) -> FloatArray | None:
    """An offset that is finite in the `kept` rows, and zero in the others."""
    if offset is None:
        return None
    values = read_vector(offset, n_rows, "offset", scalar=True)
    enforce(offset_rules(values, kept))
    return np.where(kept, values, 0.0)


def read_vector(data: Any, n_rows: int, name: str, *, scalar: bool = False) -> FloatArray:
    """`data` as one float a row, NaN where missing. With `scalar`, one number serves all rows."""
    array = np.asarray(data)
    if array.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {name} holds complex numbers.")
    if array.dtype == object:
        array = np.where(pd.isna(array), np.nan, array)
    try:
        array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers: {error}.") from error
    if scalar and array.ndim == 0:
        return np.full(n_rows, array)
    if array.shape == (n_rows, 1):
        warn(
            f"A column-vector {name} was passed when a 1d array was expected.",
            DataConversionWarning,
        )
        return array.ravel()
    if array.shape != (n_rows,):
        raise ValueError(
            f"{name} must have one value for each of the {n_rows} rows of X, but its shape is "
            f"{array.shape}."
        )
    return array
