"""The errors and warnings of `read_response` and `check_training`, from sums over batches."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from skcollapse.core import (
    LARGE_LOSS_MULTIPLE,
    LARGE_LOSS_SHARE,
    MIN_MEAN_COUNT,
    Family,
    Response,
    check_some_cost,
)
from skcollapse.engines.coding import exposure_of
from skcollapse.engines.sources.batches import Batch
from skcollapse.inputs import Column
from skcollapse.utils import BoolArray, preview, warn

#: More positions than a message shows.
_N_POSITIONS = 12


@dataclass(frozen=True)
class Flagged:
    """How many of `n_rows` consecutive rows are flagged, and which come first."""

    n_rows: int
    count: int
    first: tuple[int, ...]

    @classmethod
    def of(cls, mask: BoolArray) -> Self:
        rows = np.flatnonzero(mask)
        return cls(len(mask), len(rows), tuple(rows[:_N_POSITIONS].tolist()))

    def __add__(self, later: Self) -> Self:
        first = (*self.first, *(self.n_rows + row for row in later.first))
        n_rows = self.n_rows + later.n_rows
        return type(self)(n_rows, self.count + later.count, first[:_N_POSITIONS])

    def __bool__(self) -> bool:
        return self.count > 0

    def __str__(self) -> str:
        if self.count == 1:
            return f"1 row (at position {self.first[0]})"
        return f"{self.count} rows (at positions {preview(self.first)})"


class Faults(NamedTuple):
    """The rows that a fit refuses or warns of, and those that it keeps."""

    kept: Flagged
    unreadable_weight: Flagged
    negative_weight: Flagged
    unexposed_claims: Flagged
    unreadable_y: Flagged
    impossible_y: Flagged
    unreadable_offset: Flagged
    unclaimed_cost: Flagged
    unreadable_cost: Flagged
    negative_cost: Flagged

    @classmethod
    def of(cls, batch: Batch, family: Family) -> Self:
        kept = batch.weight > 0
        claimed = kept & (batch.y > 0)
        offset = 0.0 if batch.offset is None else batch.offset
        cost = 0.0 if batch.severity is None else batch.severity
        return cls(
            kept=Flagged.of(kept),
            unreadable_weight=Flagged.of(~np.isfinite(batch.weight)),
            negative_weight=Flagged.of(batch.weight < 0),
            unexposed_claims=Flagged.of(~kept & np.isinf(batch.y)),
            unreadable_y=Flagged.of(kept & ~np.isfinite(batch.y)),
            impossible_y=Flagged.of(kept & ~family.in_domain(batch.y)),
            unreadable_offset=Flagged.of(kept & ~np.isfinite(offset)),
            unclaimed_cost=Flagged.of(~claimed & np.isinf(cost)),
            unreadable_cost=Flagged.of(claimed & ~np.isfinite(cost)),
            negative_cost=Flagged.of(claimed & (cost < 0)),
        )

    def check(self, family: Family) -> None:
        """Refuse the rows that cannot be fitted, and warn of claims that are left out."""
        _refuse(self.unreadable_weight, "sample_weight is NaN or infinite in {}.")
        _refuse(self.negative_weight, "sample_weight is negative in {}.")
        if not self.kept:
            raise ValueError("Every sample_weight is zero: at least one weight must be positive.")
        if self.unexposed_claims:
            warn(
                f"y is infinite at zero weight in {self.unexposed_claims}: these are claims "
                "without exposure, and the fit leaves them out. Give them an exposure to count "
                "them."
            )
        _refuse(self.unreadable_y, "y is NaN or infinite at positive weight in {}.")
        rule = f"y must be {family.domain} for family={family.name!r}"
        _refuse(self.impossible_y, rule + ", but is not in {}.")
        _refuse(self.unreadable_offset, "offset is NaN or infinite in {}.")
        if self.unclaimed_cost:
            warn(
                f"severity is infinite in {self.unclaimed_cost} without claims: these have a cost "
                "but no claim, and the fit leaves that cost out. Count a claim on each to include "
                "it."
            )
        _refuse(self.unreadable_cost, "severity is NaN or infinite in {} with claims.")
        _refuse(self.negative_cost, "severity must be zero or positive, but is not in {}.")


@dataclass(frozen=True)
class LargestLoss:
    """Of `n_rows` consecutive rows, the first with the most weight times y."""

    n_rows: int
    position: int
    weighted_y: float
    exposure: float

    def __add__(self, later: Self) -> Self:
        n_rows = self.n_rows + later.n_rows
        if self.weighted_y >= later.weighted_y:
            return type(self)(n_rows, self.position, self.weighted_y, self.exposure)
        return type(self)(n_rows, self.n_rows + later.position, later.weighted_y, later.exposure)


class ResponseSums(NamedTuple):
    """Sums that show whether a response can be fitted. `shifted` is y less its offset."""

    weight: float
    weighted_y: float
    weighted_shifted: float
    weighted_shifted_squared: float
    exposure: float
    cost: float
    n_claimed: int
    n_offsets: int
    n_fractional_y: int
    n_fractional_claims: int
    largest: LargestLoss

    @classmethod
    def of(cls, batch: Batch, response: Response) -> Self:
        weight = response.weight
        claims = weight * response.y
        exposure = exposure_of(response)
        shifted = response.y if response.offset is None else response.y - response.offset
        costs = batch.costs(response)
        row = int(claims.argmax())
        return cls(
            weight=weight.sum(),
            weighted_y=claims.sum(),
            weighted_shifted=(weight * shifted).sum(),
            weighted_shifted_squared=(weight * shifted**2).sum(),
            exposure=exposure.sum(),
            cost=0.0 if costs is None else costs.sum(),
            n_claimed=int(np.count_nonzero(claims)),
            n_offsets=0 if response.offset is None else int(np.count_nonzero(response.offset)),
            n_fractional_y=np.sum(~np.isclose(response.y, response.y.round(), rtol=0)),
            n_fractional_claims=np.sum(~np.isclose(claims, claims.round())),
            largest=LargestLoss(len(claims), row, claims[row], exposure[row]),
        )

    def check(self, family: Family, kept: Flagged, has_weight: bool, has_severity: bool) -> None:
        """Refuse a response without information, and warn of the usual mistakes."""
        if not family.is_estimable(np.array(self.weight), np.array(self.weighted_y)):
            found = "is 1" if self.n_claimed else "has no claims: it is 0"
            raise ValueError(f"y {found} in all {kept} with weight, so no rate can be estimated.")
        if not has_weight and family.power == 1 and self.n_fractional_y:
            warn(
                "y is fractional but no sample_weight arrived, so each row counts as one unit of "
                "exposure. Pass the exposure as sample_weight."
            )
        if has_severity:
            check_some_cost(self.cost)
        if not family.has_dispersion:
            self._check_weight_scale(family, kept.count)
        if family.link_name == "log":
            self._check_large_loss()

    def _check_weight_scale(self, family: Family, n_kept: int) -> None:
        is_shrunken = self.n_claimed < n_kept and self.weighted_y < MIN_MEAN_COUNT * self.n_claimed
        if is_shrunken or (np.isclose(self.weight, 1, rtol=1e-3) and self.n_fractional_claims):
            warn(
                f"sample_weight sums to {self.weight:.3g}, so the {self.n_claimed} rows with "
                f"claims count as {self.weighted_y:.3g} claims in all, and real differences may "
                f"be taken for noise. For family={family.name!r}, pass the exposure itself, not "
                "rescaled."
            )

    def _check_large_loss(self) -> None:
        share = self.largest.weighted_y / self.weighted_y
        usual_share = max(1 / self.n_claimed, self.largest.exposure / self.exposure)
        if share >= max(LARGE_LOSS_SHARE, LARGE_LOSS_MULTIPLE * usual_share):
            warn(
                f"The row at position {self.largest.position} has {share:.0%} of all claims "
                "(sample_weight times y), so it sways the whole fit. Check it, and cap large "
                "losses before fitting."
            )


def infinite_rows(column: Column, is_labels: bool) -> Flagged:
    """The rows in which a column of numbers is infinite. Its tally no longer knows them."""
    if is_labels or column.uniques.dtype.kind != "f" or not np.isinf(column.uniques).any():
        return Flagged(len(column.codes), 0, ())
    return Flagged.of(np.append(np.isinf(column.uniques), False)[column.codes])


def refuse_infinite(name: str, rows: Flagged) -> None:
    """Raise an error if a column has any `infinite_rows`."""
    if rows:
        raise ValueError(
            f"Column {name!r} is infinite in {rows}. Cap these values, or set them to NaN to "
            "treat them as missing."
        )


def _refuse(rows: Flagged, message: str) -> None:
    if rows:
        raise ValueError(message.format(rows))
