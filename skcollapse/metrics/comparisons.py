"""Other relativities to set beside a table's own: the indicated ones, and another tariff's.

Each is found row by row and then averaged, so its groups need not be the table's. All are measured
from the table's reference group, since only ratios within a table have a meaning.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skcollapse.inputs import UNKNOWN, Categories, Cross
from skcollapse.metrics.experience import Experience, log_relativities, mean_by_code
from skcollapse.tariff import Curve, RatingTable, Tariff
from skcollapse.utils import BoolArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Comparison:
    """Relativities for the points of a `table`, given the point that each row of `book` is in."""

    table: RatingTable
    book: Experience
    codes: IntArray
    n_codes: int

    def of_tariff(self, other: Tariff) -> FloatArray | None:
        """Those of the terms of `other` that read the same columns; None if it has none."""
        alike = [t for t in other.terms.values() if set(t.columns) == set(self.table.columns)]
        if not alike:
            return None
        effect = np.sum([log_relativities(term, self.book) for term in alike], axis=0)
        return self._mean(effect + self._shift(effect))

    def of_curve(self) -> dict[str, FloatArray]:
        """The table's own relativities and intervals, which along a curve differ within a group."""
        shares = self.table.shares(self.book.frame)
        shares.eliminate_zeros()
        statistics = self.table.statistics()
        return {
            name: self._mean((shares @ np.log(statistics[name]))[self.book.sample.kept])
            for name in ("relativity", "lower", "upper")
        }

    def indicated(self, model: Any) -> dict[str, FloatArray]:
        """A `TariffRegressor`'s unbanded estimate and its interval, if it has one of the table."""
        fitted = model.tariff_.rating_tables.get(self.table.name)
        if fitted is None:
            return {}
        try:
            evidence = model.indicated(fitted.name)
        except (ValueError, AttributeError):  # a fixed table, or a model of the first release
            return {}
        effects = _evidence_by_row(fitted, evidence, self.book)
        effects += self._shift(log_relativities(fitted, self.book))
        names = {"indicated": "indicated", "lower": "indicated_low", "upper": "indicated_high"}
        return {names[name]: self._mean(effects[name].to_numpy()) for name in effects}

    @cached_property
    def _in_reference(self) -> BoolArray:
        """The rows of the reference group; or all of them, if the book has none of these."""
        inside = self.book.encode(self.table) == reference_group(self.table)
        return inside if inside.any() else ~inside

    @cached_property
    def _own(self) -> float:
        """The table's mean log relativity in the reference rows, before edits."""
        table = self.table
        unedited = np.where(np.isnan(table.unedited), table.relativity, table.unedited)
        prices = np.concatenate([unedited, table.prices[table.n_groups :]])
        effect = table.shares(self.book.frame) @ np.log(prices)
        return self._at_reference(effect[self.book.sample.kept])

    def _at_reference(self, effect: FloatArray) -> float:
        rows = self._in_reference
        if isinstance(self.table, Curve) and not rows.all():
            return float(self._at_knots(effect)[reference_group(self.table)])
        return float(np.average(effect[rows], weights=self.book.sample.weight[rows]))

    def _at_knots(self, effect: FloatArray) -> FloatArray:
        """A curve's rows hold values at knots, so a least-squares fit stands in for their means."""
        sample = self.book.sample
        shares = self.table.shares(self.book.frame)[np.flatnonzero(sample.kept)]
        weighted = shares.T * np.where(np.isnan(effect), 0, sample.weight)
        gram = (weighted @ shares).toarray()
        fitted = np.linalg.lstsq(gram, weighted @ np.nan_to_num(effect), rcond=1e-12)[0]
        return np.where(gram.diagonal() > 0, fitted, np.nan)[: self.table.n_groups]

    def _shift(self, effect: FloatArray) -> float:
        return self._own - self._at_reference(effect)

    def _mean(self, effect: FloatArray) -> FloatArray:
        is_curve = isinstance(self.table, Curve) and self.n_codes == self.table.n_groups
        if is_curve and np.array_equal(self.codes, self.book.encode(self.table)):
            return np.exp(self._at_knots(effect))
        codes = np.where(np.isnan(effect), UNKNOWN, self.codes)
        return np.exp(mean_by_code(codes, effect, self.book.sample.weight, self.n_codes))


def reference_group(table: RatingTable) -> int:
    """The most exposed of the groups whose relativity, before edits, is nearest to 1."""
    distance = np.nan_to_num(np.abs(np.log(table.unedited)), nan=np.inf)
    is_nearest = distance <= distance.min() + 1e-12
    return int(np.argmax(np.where(is_nearest, np.nan_to_num(table.weight), -1)))


def _evidence_by_row(fitted: RatingTable, evidence: pd.DataFrame, book: Experience) -> pd.DataFrame:
    """The logarithms of `TariffRegressor.indicated`, for each row; NaN where it has none."""
    levels = fitted.levels
    effects = np.log(evidence[["indicated", "lower", "upper"]])
    if isinstance(levels, Categories):  # which may list levels that had no weight in the fit
        effects.index = levels.locate(evidence["level"])
    elif isinstance(levels, Cross) or len(levels) != len(evidence):
        # Only the group of each cell is known, and a mean of intervals is no interval.
        groups = evidence["group"].to_numpy() - 1
        indicated = effects["indicated"].to_numpy()
        means = mean_by_code(groups, indicated, evidence["weight"].to_numpy(), fitted.n_groups)
        return pd.DataFrame({"indicated": means}).reindex(book.encode(fitted))
    return effects[effects.index != UNKNOWN].reindex(book.encode(levels))
