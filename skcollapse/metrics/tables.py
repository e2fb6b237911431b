"""Actual against expected: by prediction, by the ratio of two predictions, or by a factor."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcollapse.core import check_row_order
from skcollapse.inputs import Bands, Column, display, learn_levels
from skcollapse.metrics.accuracy import deviance_explained, mean_deviance
from skcollapse.metrics.ranking import gini, mid_ranks
from skcollapse.metrics.sample import Sample, read_kept
from skcollapse.utils import FloatArray, IntArray, check_number

#: Ratios whose logarithms agree to this many decimals are tied: they differ by rounding alone.
RATIO_DECIMALS = 10


def lift_table(
    y_true: ArrayLike,
    y_pred: ArrayLike,
    *,
    sample_weight: ArrayLike | None = None,
    n_bins: int = 10,
) -> pd.DataFrame:
    """Actual and expected rates in bins of equal weight, from the lowest prediction up.

    Parameters
    ----------
    y_true, y_pred : array of shape (n_rows,)
        Observed and predicted values per unit of weight.
    sample_weight : array of shape (n_rows,), optional
    n_bins : int, default=10
        Equal predictions share a bin, so a small tariff may give fewer, less even bins.

    Returns
    -------
    pandas.DataFrame
        A row a bin, numbered from 1: its ``lowest`` and ``highest`` prediction, its ``weight``,
        the weighted means ``actual`` and ``expected``, their ``ratio``, and ``lift``, the
        actual rate over that of all rows.

    Examples
    --------
    >>> lift_table([0, 1, 3, 4], [1, 1, 2, 5], n_bins=2)
         lowest  highest  weight  actual  expected  ratio  lift
    bin
    1       1.0      1.0     2.0     0.5       1.0    0.5  0.25
    2       2.0      5.0     2.0     3.5       3.5    1.0  1.75
    """
    sample = Sample.read(y_true, y_pred, sample_weight)
    bins, ranges = _equal_weight_bins(sample.expected, sample.weight, n_bins)
    table = ranges.assign(**_experience(sample, bins))
    return table.assign(lift=table["actual"] / sample.mean(sample.actual))


def double_lift_table(
    y_true: ArrayLike,
    y_pred: ArrayLike,
    y_reference: ArrayLike,
    *,
    sample_weight: ArrayLike | None = None,
    n_bins: int = 10,
) -> pd.DataFrame:
    """Two models against the outcomes, in bins of equal weight by ``y_pred / y_reference``.

    The outer bins hold the rows on which the models disagree most. The better model is the one
    whose ratio stays nearer to 1 there.

    Parameters
    ----------
    y_true, y_pred, y_reference : array of shape (n_rows,)
        The outcomes and two models' positive predictions, per unit of weight.
    sample_weight : array of shape (n_rows,), optional
    n_bins : int, default=10
        Equal ratios share a bin, so there may be fewer.

    Returns
    -------
    pandas.DataFrame
        A row a bin, numbered from 1: its ``lowest`` and ``highest`` ratio of the predictions,
        its ``weight``, the weighted means ``actual``, ``expected`` (of `y_pred`) and
        ``reference``, and actual over each of those, ``ratio`` and ``reference_ratio``.

    Examples
    --------
    >>> table = double_lift_table([1, 1, 3, 3], [1, 1, 3, 3], [2, 2, 2, 2])
    >>> table[["actual", "ratio", "reference_ratio"]]
         actual  ratio  reference_ratio
    bin
    1       1.0    1.0              0.5
    2       3.0    1.0              1.5
    """
    sample = Sample.read(y_true, y_pred, sample_weight)
    check_row_order(y_true=y_true, y_reference=y_reference)
    reference = read_kept(y_reference, sample.kept, "y_reference")
    for name, values in (("y_pred", sample.expected), ("y_reference", reference)):
        sample.require(values > 0, f"{name} must be positive for a double lift")
    ratio = np.exp(np.log(sample.expected / reference).round(RATIO_DECIMALS))
    bins, ranges = _equal_weight_bins(ratio, sample.weight, n_bins)
    table = ranges.assign(**_experience(sample, bins))
    table["reference"] = np.bincount(bins, sample.weight * reference) / table["weight"]
    return table.assign(reference_ratio=table["actual"] / table["reference"])


def actual_vs_expected(
    y_true: ArrayLike,
    y_pred: ArrayLike,
    by: ArrayLike,
    *,
    sample_weight: ArrayLike | None = None,
    max_bins: int = 20,
) -> pd.DataFrame:
    """Actual and expected rates by the levels of a factor, in or out of the model.

    Parameters
    ----------
    y_true, y_pred : array of shape (n_rows,)
        Observed and predicted values per unit of weight.
    by : series or array of shape (n_rows,)
        The factor. Missing values are a level of their own, which comes last.
    sample_weight : array of shape (n_rows,), optional
    max_bins : int, default=20
        A numeric factor with more values than this is cut into bands of about equal weight.
        Pass integer codes as categories to keep them apart.

    Returns
    -------
    pandas.DataFrame
        A row for each level with weight, by its label: its ``weight``, the weighted means
        ``actual`` and ``expected``, and their ``ratio``.

    Examples
    --------
    >>> actual_vs_expected([0, 1, 3], [1, 1, 2], ["van", "van", None])
             weight  actual  expected  ratio
    level
    van         2.0     0.5       1.0    0.5
    missing     1.0     3.0       2.0    1.5
    """
    check_number("max_bins", max_bins, low=2, integer=True)
    sample = Sample.read(y_true, y_pred, sample_weight)
    check_row_order(y_true=y_true, by=by)
    column = _read_factor(by, len(sample.kept))
    weight = np.zeros(len(sample.kept))
    weight[sample.kept] = sample.weight
    levels = learn_levels(column, weight, max_bins)
    if isinstance(levels, Bands) and levels.points:
        labels = list(map(display, levels.members))
    else:
        labels = [levels.describe(np.array([code])) for code in range(len(levels))]
    codes = levels.lookup(column)[column.codes[sample.kept]]
    return pd.DataFrame(_experience(sample, codes), index=pd.Index(labels, name=column.name))


def summarise_performance(
    sample: Sample, family: str, offset: FloatArray | None = None
) -> dict[str, float]:
    """A row of `Diagnostics.performance`. The flat rate gets the sample's `offset` too."""
    y, rate, weight = sample.actual, sample.expected, sample.weight
    figures = {
        "rows": len(y),
        "weight": weight.sum(),
        "actual": sample.mean(y),
        "expected": sample.mean(rate),
        "ratio": sample.mean(y) / sample.mean(rate),
        "deviance": mean_deviance(y, rate, sample_weight=weight, family=family),
    }
    if np.ptp(y) == 0:  # as in a short period without claims
        return figures | {"deviance_explained": np.nan, "gini": np.nan}
    explained = deviance_explained(y, rate, sample_weight=weight, family=family, offset=offset)
    return figures | {"deviance_explained": explained, "gini": gini(y, rate, sample_weight=weight)}


def _read_factor(by: Any, n_rows: int) -> Column:
    if np.shape(by) != (n_rows,):
        raise ValueError(f"y_true has {n_rows} rows, but the shape of by is {np.shape(by)}.")
    series = nw.from_native(by, series_only=True, pass_through=True)
    if not isinstance(series, nw.Series):
        series = nw.from_native(pd.Series(by).infer_objects(), series_only=True)
    return Column.from_series(str(series.name or "level"), series)


def _equal_weight_bins(
    score: FloatArray, weight: FloatArray, n_bins: int
) -> tuple[IntArray, pd.DataFrame]:
    """Each row's bin, and each bin's range. Tied rows go to the bin that holds their middle."""
    check_number("n_bins", n_bins, low=1, integer=True)
    position = np.minimum(np.floor(mid_ranks(score, weight) * n_bins), n_bins - 1)
    bins = np.unique(position, return_inverse=True)[1]
    ranges = pd.Series(score).groupby(bins + 1).agg(lowest="min", highest="max")
    return bins, ranges.rename_axis("bin")


def _experience(sample: Sample, bins: IntArray) -> dict[str, FloatArray]:
    weight = np.bincount(bins, sample.weight)
    actual = np.bincount(bins, sample.weight * sample.actual) / weight
    expected = np.bincount(bins, sample.weight * sample.expected) / weight
    ratio = actual / np.where(expected != 0, expected, np.nan)
    return {"weight": weight, "actual": actual, "expected": expected, "ratio": ratio}
