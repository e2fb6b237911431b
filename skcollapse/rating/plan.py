"""The rating plan as users meet it: its totals on a book, its accuracy, and its exports."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from skcollapse.core import check_row_order, read_vector, read_weight
from skcollapse.engines import PREMIUM_FAMILY
from skcollapse.inputs import Frame
from skcollapse.metrics import Sample, mean_deviance, summarise_performance
from skcollapse.rating import files, workbook
from skcollapse.rating.base import BasePlan
from skcollapse.rating.sql import select_premium
from skcollapse.tariff import CHANGE_EDGES, spread_of_changes
from skcollapse.utils import FloatArray, FrameLike, PathLike, check_number, count_rows, preview

#: The row of `RatingPlan.performance` for the sum of the covers.
ALL_COVERS = "pure_premium"

#: The off-balance factor is sought between this and its reciprocal.
_MAX_FACTOR = 1e6


class RatingPlan(BasePlan):
    """The premium that is charged: several covers, expenses, caps on renewals and a minimum.

    The technical premium is ``(pure premium + fixed_expense) / (1 - variable_expense - profit)``,
    where the pure premium is the sum of the covers that a policy holds. A renewal is then held
    within its caps, and the minimum premium applies last. See ``docs/rating-plan.md``.

    Parameters
    ----------
    covers : dict of str to Tariff
        Each cover's tariff of pure premium, in one currency and for one unit of exposure.
    held : dict of str to str, optional
        For a cover that not every policy has, the column that is true, or above zero, where it is
        held.
    fixed_expense : float, default=0
        An amount for each policy and unit of exposure.
    variable_expense, profit : float, default=0
        Shares of the technical premium, which add up to less than 1.
    minimum_premium : float, default=0
    expiring : str, optional
        The column of today's premium, which is missing for new business.
    max_increase, max_decrease : float, optional
        The largest relative moves from the expiring premium.
    off_balance : float, default=1
        Multiplies the technical premium before the caps. `rebalance` sets it.

    Examples
    --------
    >>> from skcollapse import Tariff
    >>> liability = Tariff.from_tables({"age": ([25], [2, 1])}, base_rate=200)
    >>> covers = {"liability": liability, "glass": Tariff(50, [])}
    >>> plan = RatingPlan(covers, held={"glass": "has_glass"}, fixed_expense=30, profit=0.2)
    >>> plan.predict([{"age": 22, "has_glass": True}, {"age": 40, "has_glass": False}])
    array([600. , 287.5])
    """

    def totals(self, X: FrameLike, sample_weight: ArrayLike | None = None) -> pd.DataFrame:
        """Each step of `explain` over a book, and so what the caps and the minimum cost.

        Returns
        -------
        pandas.DataFrame
            By step: its ``total`` and that as a ``share`` of the premium; and the ``rows`` that it
            applies to, with their ``weight``.
        """
        frame, weight = _read_book(X, sample_weight)
        steps = pd.DataFrame(self._steps(frame))
        total = steps.T @ weight
        applies = (steps != 0)[weight > 0].astype(int)
        figures = {"total": total, "share": total / total["premium"], "rows": applies.sum()}
        figures["weight"] = applies.T @ weight[weight > 0]
        return pd.DataFrame(figures).rename_axis("step")

    def rebalance(self, X: FrameLike, total: float, sample_weight: ArrayLike | None = None) -> Self:
        """The plan whose premiums, after the caps and the minimum, add up to `total` on `X`.

        Only `off_balance` differs, so the policies that are within their limits bear the change.

        Raises
        ------
        ValueError
            If the caps and the minimum rule that total out. The message gives those they allow.
        """
        check_number("total", total, strict=True)
        frame, weight = _read_book(X, sample_weight)
        technical = self._steps(frame)["technical_premium"]
        lowest, highest = self._caps(frame)

        def excess(log_factor: float) -> float:
            capped = np.clip(technical * np.exp(log_factor), lowest, highest)
            return float(weight @ np.maximum(capped, self.minimum_premium)) - total

        if excess(0) == 0:  # where every policy is at a limit, many factors would do
            return replace(self, off_balance=1.0)
        reach = np.log(_MAX_FACTOR)
        least, most = total + excess(-reach), total + excess(reach)
        if not least <= total <= most:
            bound = f"at least {least:,.2f}" if total < least else f"at most {most:,.2f}"
            raise ValueError(
                f"A total of {total:,.2f} is out of reach: within the caps and the minimum "
                f"premium, this book pays {bound}."
            )
        return replace(self, off_balance=float(np.exp(brentq(excess, -reach, reach, xtol=1e-14))))

    def moves(
        self,
        X: FrameLike,
        sample_weight: ArrayLike | None = None,
        *,
        edges: Sequence[float] = CHANGE_EDGES,
    ) -> pd.DataFrame:
        """How renewals move from their `expiring` premiums, in the bands of `Tariff.compare`."""
        frame, weight = _read_book(X, sample_weight)
        old = self._expiring(frame)
        if not (renewals := ~np.isnan(old) & (weight > 0)).any():
            raise ValueError("No row has an expiring premium. Name its column in expiring.")
        new = self.predict(frame)
        return spread_of_changes(old[renewals], new[renewals], weight[renewals], edges)

    def performance(
        self, X: FrameLike, y: Mapping[str, ArrayLike], sample_weight: ArrayLike | None = None
    ) -> pd.DataFrame:
        """The accuracy of each cover on the rows that hold it, and of their sum, ``pure_premium``.

        Parameters
        ----------
        X : dataframe
        y : dict or dataframe
            For each cover, each row's cost per unit of exposure. It is not read where the cover
            is not held.
        sample_weight : array of shape (n_rows,), optional

        Returns
        -------
        pandas.DataFrame
            With the columns of `metrics.Diagnostics.performance`, by the Tweedie deviance of power
            1.5. The sum's ``deviance_explained`` is against a flat rate for each cover that is
            held, so it gets no credit for knowing which those are.
        """
        samples = cover_samples(self, X, y, sample_weight)
        rows = {name: summarise_performance(s, PREMIUM_FAMILY) for name, s in samples.items()}
        whole = samples.pop(ALL_COVERS)
        means = [sample.kept * sample.mean(sample.actual) for sample in samples.values()]
        flat = np.sum(means, axis=0)[whole.kept]
        baseline = np.nan
        if flat.all():
            baseline = mean_deviance(
                whole.actual, flat, sample_weight=whole.weight, family=PREMIUM_FAMILY
            )
        rows[ALL_COVERS]["deviance_explained"] = 1 - rows[ALL_COVERS]["deviance"] / (
            baseline or np.nan
        )
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("cover")

    @classmethod
    def from_json(cls, path: PathLike) -> Self:
        """Read a file written by `to_json`. A damaged or newer one raises a ValueError."""
        return files.read_json(cls, path)

    def to_json(self, path: PathLike) -> None:
        """Write the versioned file that `from_json` reads back without loss."""
        files.write_json(self, path)

    def to_excel(self, path: PathLike) -> None:
        """Write a workbook: a calculator of the premium, the settings, and each cover's tables."""
        workbook.write_excel(self, path)

    def to_sql(
        self, table: str | Sequence[str], dialect: str = "duckdb", *, column: str = "premium"
    ) -> str:
        """A SELECT of every column of `table`, of each cover's pure premium, and last the premium.

        The covers' columns are named as ``pure_premium_glass`` is. The premium is NULL where
        `predict` raises. The arguments are those of `Tariff.to_sql`.
        """
        return select_premium(self, table, dialect, column)


def cover_samples(
    plan: BasePlan, X: FrameLike, y: Mapping[str, ArrayLike], sample_weight: ArrayLike | None
) -> dict[str, Sample]:
    """The costs, rates and weights behind each row of `RatingPlan.performance`."""
    frame, weight = _read_book(X, sample_weight)
    if not isinstance(y, Mapping | pd.DataFrame):
        raise TypeError(f"y must be a dict of costs by cover, not a {type(y).__name__}.")
    if absent := [name for name in plan.covers if name not in y]:
        raise ValueError(f"y must have the cost of every cover, but lacks {preview(absent)}.")
    holders = plan.holders(frame)
    rates = plan._costs(frame, holders)
    costs = {}
    for name, held in holders.items():
        check_row_order(X=X, y=y[name])
        cost = read_vector(y[name], frame.n_rows, f"y[{name!r}]")
        costs[name] = np.where(held & (weight > 0), cost, 0)
        if (bad := ~(np.isfinite(costs[name]) & (costs[name] >= 0))).any():
            raise ValueError(f"The cost of {name!r} is missing or negative in {count_rows(bad)}.")
    for by_cover in (costs, rates, holders):
        by_cover[ALL_COVERS] = np.sum(list(by_cover.values()), axis=0)
    weights = {name: weight * (held > 0) for name, held in holders.items()}
    if not weights[ALL_COVERS].any():
        raise ValueError("No row with weight holds any of the covers.")
    return {n: Sample.read(costs[n], rates[n], w) for n, w in weights.items() if w.any()}


def _read_book(X: FrameLike, sample_weight: ArrayLike | None) -> tuple[Frame, FloatArray]:
    check_row_order(X=X, sample_weight=sample_weight)
    frame = Frame(X)
    return frame, read_weight(sample_weight, frame.n_rows)
