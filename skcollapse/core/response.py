"""Reading and checking y, its weights and its offset."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.exceptions import DataConversionWarning

from skcollapse.core.aggregated import AggregatedBook
from skcollapse.core.cells import Cells
from skcollapse.core.families import Family
from skcollapse.core.leaks import find_leaks
from skcollapse.core.likelihood import Likelihood
from skcollapse.inputs import Frame
from skcollapse.utils import BoolArray, FloatArray, IntArray, count_rows, warn

#: A row with claims has at least one. Below this mean, the weights must have been scaled down.
MIN_MEAN_COUNT = 0.05

#: One row is a large loss if it has this share of the book's claims, and this many times those of
#: an average row with claims and those that its own exposure would bring.
LARGE_LOSS_SHARE = 0.05
LARGE_LOSS_MULTIPLE = 50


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
    def n_rows(self) -> int:
        """The number of the book's own rows that have weight, however they were summed."""
        if self.aggregated is None:
            return int(self.kept.sum())
        return self.aggregated.response.likelihood.n_rows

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
    *,
    name: str = "y",
) -> Response:
    """Check a response against its family. Messages call it `name`."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    values = read_vector(y, n_rows, name)
    weight = read_weight(sample_weight, n_rows)
    kept = weight > 0

    if (unexposed := ~kept & np.isinf(values)).any():
        warn(
            f"{name} is infinite at zero weight in {count_rows(unexposed)}: these are claims "
            "without exposure, and the fit leaves them out. Give them an exposure to count them."
        )
    if (bad := kept & ~np.isfinite(values)).any():
        raise ValueError(f"{name} is NaN or infinite at positive weight in {count_rows(bad)}.")
    if (bad := kept & ~family.in_domain(values)).any():
        raise ValueError(
            f"{name} must be {family.domain} for family={family.name!r}, but is not in "
            f"{count_rows(bad)}."
        )
    values = np.where(kept, values, 0.0)
    if not family.is_estimable(weight.sum(), weight @ values):
        found = "is 1" if values.any() else "has no claims: it is 0"
        raise ValueError(
            f"{name} {found} in all {count_rows(kept)} with weight, so no rate can be estimated."
        )
    if sample_weight is None and family.power == 1 and not np.allclose(values, values.round(), 0):
        warn(
            f"{name} is fractional but no sample_weight arrived, so each row counts as one unit "
            "of exposure. Pass sample_weight=exposure; in a Pipeline or a search, first call "
            "sklearn.set_config(enable_metadata_routing=True)."
        )
    return Response(family, values, weight, read_offset(offset, n_rows, kept))


def check_training(frame: Frame, response: Response, **arguments: Any) -> None:
    """Warn of the mistakes in the arguments of ``fit`` that would otherwise pass in silence.

    `frame` and `response` are what was read from the `arguments`, which go by their own names:
    ``check_training(frame, response, X=X, y=y, sample_weight=sample_weight, offset=offset)``.
    """
    check_row_order(**arguments)
    _check_weight_scale(response)
    _check_large_loss(response)
    _check_leaks(frame, response)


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


def _check_weight_scale(response: Response) -> None:
    """Poisson and binomial weights say how much evidence there is, so their scale matters."""
    if response.family.has_dispersion:
        return
    counts = (response.weight * response.y)[response.y > 0]
    total_weight = response.weight.sum()
    normalised = np.isclose(total_weight, 1, rtol=1e-3)
    # A y without zeros may be another model's predictions, whose counts are rightly small.
    shrunken = len(counts) < response.kept.sum() and counts.mean() < MIN_MEAN_COUNT
    if shrunken or (normalised and not np.allclose(counts, counts.round())):
        warn(
            f"sample_weight sums to {total_weight:.3g}, so the {len(counts)} rows with claims "
            f"count as {counts.sum():.3g} claims in all, and real differences may be taken for "
            f"noise. For family={response.family.name!r}, pass the exposure itself, not rescaled."
        )


def _check_large_loss(response: Response) -> None:
    """Such a row raises the rates of its own levels, and hides the differences between others."""
    if response.family.link_name != "log":
        return
    claims = response.weight * response.y
    row = int(claims.argmax())
    share = claims[row] / claims.sum()
    exposure = _exposure(response)
    usual_share = max(1 / np.count_nonzero(claims), exposure[row] / exposure.sum())
    if share >= max(LARGE_LOSS_SHARE, LARGE_LOSS_MULTIPLE * usual_share):
        warn(
            f"The row at position {row} has {share:.0%} of all claims (sample_weight times y), so "
            "it sways the whole fit. Check it, and cap large losses before fitting."
        )


def _check_leaks(frame: Frame, response: Response) -> None:
    amounts = response.family.has_dispersion
    leaks = find_leaks(frame, response.y, response.weight, _exposure(response), amounts=amounts)
    for name, evidence in leaks.items():
        warn(
            f"Column {name!r} seems to give y away: {evidence}. If it is not known when a policy "
            "is priced, drop it from X."
        )


def _exposure(response: Response) -> FloatArray:
    """What each row's claims are proportional to, before any rating factor."""
    if response.offset is None or response.family.link_name == "identity":
        return response.weight
    return response.weight * np.exp(response.offset - response.offset.max())


def read_weight(sample_weight: ArrayLike | None, n_rows: int) -> FloatArray:
    """Weights that are finite, not negative and not all zero; ones by default."""
    if sample_weight is None:
        return np.ones(n_rows)
    weight = read_vector(sample_weight, n_rows, "sample_weight", scalar=True)
    if (bad := ~np.isfinite(weight)).any():
        raise ValueError(f"sample_weight is NaN or infinite in {count_rows(bad)}.")
    if (bad := weight < 0).any():
        raise ValueError(f"sample_weight is negative in {count_rows(bad)}.")
    if not weight.any():
        raise ValueError("Every sample_weight is zero: at least one weight must be positive.")
    return weight


def read_offset(
    offset: ArrayLike | None, n_rows: int, kept: BoolArray | bool = True
) -> FloatArray | None:
    """An offset that is finite in the `kept` rows, and zero in the others."""
    if offset is None:
        return None
    values = np.where(kept, read_vector(offset, n_rows, "offset", scalar=True), 0.0)
    if (bad := ~np.isfinite(values)).any():
        raise ValueError(f"offset is NaN or infinite in {count_rows(bad)}.")
    return values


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
