"""How closely a tariff follows another model's prices."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, is_classifier

from skcollapse.core import check_row_order, read_vector, read_weight
from skcollapse.inputs import Frame, learn_levels
from skcollapse.metrics.experience import sum_by_code
from skcollapse.metrics.relativities import level_labels
from skcollapse.tariff import Tariff
from skcollapse.utils import BoolArray, ColumnKey, FloatArray, FrameLike, check_number, count_rows

#: The gaps within which `Fidelity.summary` counts the weight.
MARGINS = (0.01, 0.05, 0.1)


class Fidelity:
    """How far a tariff is from some prices, and for which policies.

    A row's *gap* is its rate under the tariff over its price, less 1. A *mean gap* is the weighted
    mean of the gaps' sizes, so that rates above and below the prices do not cancel.

    Parameters
    ----------
    tariff : Tariff
    prices : array of shape (n_rows,), or a fitted model
        As in `distill`.
    X : dataframe or array of shape (n_rows, n_columns)
        Any policies, such as some that were held out. It may have columns that are not rated.
    sample_weight : array of shape (n_rows,), optional

    Attributes
    ----------
    gaps : ndarray of shape (n_rows,)
        NaN in the rows without weight.
    mean_gap : float

    Examples
    --------
    >>> Fidelity(Tariff(100, []), [80, 100, 125], [[1], [2], [3]]).gaps.round(2).tolist()
    [0.25, 0.0, -0.2]
    """

    def __init__(
        self, tariff: Tariff, prices: Any, X: FrameLike, sample_weight: ArrayLike | None = None
    ) -> None:
        check_row_order(X=X, prices=prices, sample_weight=sample_weight)
        self._frame = Frame(X)
        self._weight = read_weight(sample_weight, self._frame.n_rows)
        self._kept = self._weight > 0
        self._prices = read_prices(prices, X, self._kept)
        self._rates = tariff.predict(self._frame)
        self.gaps = self._rates / self._prices - 1
        self.mean_gap = self._mean(np.abs(self.gaps))

    def summary(self) -> pd.Series:
        """The figures of the whole book.

        They are the ``mean_gap``; the ``lowest_gap`` and ``highest_gap``; the shares of the weight
        ``within_1%``, ``within_5%`` and ``within_10%``; and the ``total_gap`` of the premiums.
        """
        return pd.Series(
            {
                "mean_gap": self.mean_gap,
                "lowest_gap": np.nanmin(self.gaps),
                "highest_gap": np.nanmax(self.gaps),
                **{f"within_{m:.0%}": self._mean(np.abs(self.gaps) <= m) for m in MARGINS},
                "total_gap": self._mean(self._rates) / self._mean(self._prices) - 1,
            }
        )

    def by(self, column: ColumnKey, max_bins: int = 20) -> pd.DataFrame:
        """A row for each level of a column, or for each of up to `max_bins` bands of a number.

        It has the ``level``, its ``share`` of the weight, its mean ``price`` and ``rate``, the
        ``total_gap`` between those, and its ``mean_gap``.
        """
        check_number("max_bins", max_bins, low=2, integer=True)
        values = self._frame[self._frame.resolve(column, "column")]
        levels = learn_levels(values, self._weight, max_bins)
        codes = levels.lookup(values)[values.codes[self._kept]]
        weight, price, rate, gap = (
            pd.Series(sum_by_code(codes, (self._weight * each)[self._kept], len(levels)))
            for each in (1, self._prices, self._rates, np.abs(self.gaps))
        )
        figures = {
            "level": level_labels(levels),
            "share": weight / weight.sum(),
            "price": price / weight,
            "rate": rate / weight,
            "total_gap": rate / price - 1,
            "mean_gap": gap / weight,
        }
        return pd.DataFrame(figures)[weight > 0].reset_index(drop=True)

    def segments(self, min_share: float = 0.01) -> pd.DataFrame:
        """The rows of `by` for every ``column`` of X, with the largest mean gap first.

        Levels with less than `min_share` of the weight are left out.
        """
        check_number("min_share", min_share, high=1)
        tables = {name: self.by(name) for name in self._frame.names}
        levels = pd.concat(tables, names=["column"]).reset_index("column")
        levels = levels[levels["share"] >= min_share]
        return levels.sort_values("mean_gap", ascending=False, kind="stable", ignore_index=True)

    def furthest(self, n_rows: int = 10) -> pd.DataFrame:
        """The ``price``, ``rate`` and ``gap`` of the rows that lie furthest, by position in X.

        Half the price counts as far as twice the price.
        """
        check_number("n_rows", n_rows, low=1, integer=True)
        rows = pd.DataFrame({"price": self._prices, "rate": self._rates, "gap": self.gaps})
        distance = np.log1p(rows["gap"][self._kept]).abs()
        return rows.loc[distance.nlargest(n_rows).index].rename_axis("position")

    def __repr__(self) -> str:
        return f"Fidelity(mean_gap={self.mean_gap:.2%})"

    def _mean(self, values: FloatArray | BoolArray) -> float:
        return float(np.average(values[self._kept], weights=self._weight[self._kept]))


def read_prices(prices: Any, X: FrameLike, kept: BoolArray) -> FloatArray:
    """Given prices, or a model's for `X`: positive in the `kept` rows, and NaN in the others."""
    if is_classifying(prices):
        probabilities = np.asarray(prices.predict_proba(X))
        if probabilities.shape[1] != 2:
            raise ValueError(
                f"prices is a classifier of {probabilities.shape[1]} classes, but a tariff gives "
                "one probability. Pass that of one class."
            )
        prices = probabilities[:, 1]
    elif hasattr(prices, "predict") and not isinstance(prices, pd.Series | pd.DataFrame):
        prices = prices.predict(X)
    values = read_vector(prices, len(kept), "prices")
    if (bad := kept & ~np.isfinite(values)).any():
        raise ValueError(f"prices is NaN or infinite at positive weight in {count_rows(bad)}.")
    if (bad := kept & (values <= 0)).any():
        raise ValueError(
            f"prices must be above zero, since a tariff multiplies, but is not in "
            f"{count_rows(bad)}. Give these rows a least price, or no weight."
        )
    return np.where(kept, values, np.nan)


def is_classifying(model: Any) -> bool:
    """Whether a model's ``predict`` gives labels, so that its prices are its probabilities."""
    if isinstance(model, BaseEstimator) and is_classifier(model):
        return True
    return hasattr(model, "predict_proba")
