"""Whether the claims keep step with the weight and the offset, as a response per unit does.

In the right form, the rate hardly depends on either. In a wrong form, it has a power of 1 or -1:
a total in place of a rate grows with the weight, and an average that is divided again falls with
it. A `Trend` estimates that power by a Poisson regression with a sandwich error, from sums that
add up over batches and engines.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import optimize, special

from skcollapse.core.families import Family
from skcollapse.utils import FloatArray, warn

#: Rows are summed in steps of this width along x.
TREND_STEP = 0.125

#: No factor of a price is e to the power of this.
MAX_OFFSET = 100.0

#: A slope needs so many policies, or cells of a table, with claims. It is known to so many errors.
MIN_CLAIMED = 30
MIN_CELLS = 12
N_ERRORS = 3
_MAX_SLOPE = 50.0

#: Real rates have powers down to -0.6 in the time insured, since claims end policies and small
#: risks cost more per unit. They hardly ever rise with it. A wrong form lies within this of 1 or
#: -1; and this is the least that right claims grow with their exposure.
MARGIN = 0.25

#: An offset that claims ignore does harm if its standard deviation is above the first. That of
#: the log of a time insured is below the second.
MIN_OFFSET_SPREAD = 0.4
MAX_TIME_SPREAD = 2.0


def trend_terms(x: Any, base: Any, claims: Any) -> dict[str, Any]:
    """Each row's part of the sums of a `Trend`, from arrays or from an engine's columns."""
    return {
        "base": base,
        "base_x": base * x,
        "claims": claims,
        "base_base": base * base,
        "base_claims": base * claims,
        "claims_claims": claims * claims,
    }


class Slope(NamedTuple):
    """An estimate, and the range in which it surely lies."""

    value: float = 0.0
    low: float = -np.inf
    high: float = np.inf

    def is_near(self, power: float) -> bool:
        """Whether it may be `power`, and surely lies closer to that than to zero."""
        is_apart = self.low > power / 2 if power > 0 else self.high < power / 2
        may_be = self.low < power + MARGIN and self.high > power - MARGIN
        return is_apart and may_be and abs(self.value - power) < 2 * MARGIN


@dataclass(frozen=True, eq=False)
class Trend:
    """The sums that fit ``claims = base * exp(a + slope * x)``.

    Attributes
    ----------
    sums : pandas.DataFrame
        For each step of x: `trend_terms`, ``n_rows`` and ``n_claimed``.
    """

    sums: pd.DataFrame

    @classmethod
    def of(cls, x: FloatArray, base: FloatArray, claims: FloatArray) -> Self:
        """From rows with weight. Those of a batch may be unusable, which a `Rule` reports."""
        steps = np.nan_to_num(x).clip(-2 * MAX_OFFSET, 2 * MAX_OFFSET) / TREND_STEP
        step, keys = pd.factorize(steps.round().astype(np.intp))
        terms = {"n_rows": None, "n_claimed": claims > 0} | trend_terms(x, base, claims)
        return cls(pd.DataFrame({name: np.bincount(step, v) for name, v in terms.items()}, keys))

    def __add__(self, other: Self) -> Self:
        return type(self)(self.sums.add(other.sums, fill_value=0))

    @property
    def x(self) -> FloatArray:
        """The mean of each step."""
        return (self.sums["base_x"] / self.sums["base"]).to_numpy()

    @property
    def spread(self) -> float:
        """The standard deviation of x."""
        return float(np.sqrt(np.cov(self.x, aweights=self.sums["base"], ddof=0)))

    @property
    def is_dense(self) -> bool:
        """Whether most rows have claims, as the cells of a table do, and unlike policies."""
        return bool(self.sums["n_claimed"].sum() > self.sums["n_rows"].sum() / 2)

    @property
    def ends(self) -> list[float]:
        """The lowest and the highest step."""
        return [float(TREND_STEP * step) for step in (self.sums.index.min(), self.sums.index.max())]

    def slope(self, x: FloatArray | None = None) -> Slope:
        """The slope on x, or on another function of it. Unbounded if the book cannot tell."""
        sums = self.sums
        x = self.x if x is None else x
        least = MIN_CELLS if self.is_dense else MIN_CLAIMED
        if len(sums) < 2 or sums["n_claimed"].sum() < least or not np.isfinite(x).all():
            return Slope()
        base = sums["base"].to_numpy()
        claims = sums["claims"].to_numpy()
        centred = x - np.average(x, weights=claims)

        def expected(slope: float) -> FloatArray:
            return claims.sum() * special.softmax(np.log(base) + slope * centred)

        def score(slope: float) -> float:
            return float(expected(slope) @ centred)

        if not score(-_MAX_SLOPE) < 0 < score(_MAX_SLOPE):
            return Slope()
        slope = optimize.brentq(score, -_MAX_SLOPE, _MAX_SLOPE, xtol=1e-6)
        rate = expected(slope) / base
        scatter = sums["claims_claims"] - rate * (
            2 * sums["base_claims"] - rate * sums["base_base"]
        )
        # A step of a few rows can show too little scatter, so the book's own is the least.
        pooled = scatter.sum() * expected(slope) / claims.sum()
        variance = max(scatter @ centred**2, pooled @ centred**2, 0)
        error = np.sqrt(variance) / (expected(slope) @ centred**2)
        return Slope(slope, slope - N_ERRORS * error, slope + N_ERRORS * error)


class Trends(NamedTuple):
    """Those of y in the log weight and in the offset, and of severity in the log claims."""

    weight: Trend
    offset: Trend | None
    severity: Trend | None

    def check(self, family: Family, is_whole: bool) -> None:
        """Warn of a wrong form. `is_whole` says whether every y is a whole number."""
        if self.offset is not None and _is_off_scale(self.offset, family):
            slope = self.offset.slope().value
            scale = "log-odds" if family.link_name == "logit" else "log"
            warn(
                f"y does not follow the offset: its slope on it is {slope:.2f}, where the fit "
                f"takes 1. The offset must be on the {scale} scale, and must not repeat an "
                "exposure that is the weight."
            )
        elif self._holds_totals(family, is_whole):
            warn(
                "y grows with sample_weight, so it seems to be each row's total, and the rates "
                "will be wrong. Pass y per unit of weight, as in claims / exposure."
            )
        elif self.weight.is_dense and self.weight.slope().is_near(-1):
            warn(
                "y falls in inverse proportion to sample_weight, so it seems to be an average "
                "that was divided by the weight again. Divide only a total by it."
            )
        if self.severity is not None:
            check_severity_trend(self.severity)

    def _holds_totals(self, family: Family, is_whole: bool) -> bool:
        """Among policies any clear rise shows it. A table's large cells may just be worse risks."""
        if family.link_name == "logit" or not (family.has_dispersion or is_whole):
            return False
        slope = self.weight.slope()
        if self.weight.is_dense:
            return slope.is_near(1)
        # Far above 1, the weights favour the rows with claims, as those of a sample may.
        return (0 if is_whole and slope.value > MARGIN else MARGIN) < slope.low < 1 + MARGIN


def check_severity_trend(trend: Trend) -> None:
    """Warn if the cost per claim has a power of 1 or -1 in the number of claims."""
    slope = trend.slope()
    if slope.is_near(1):
        warn(
            "severity grows with the number of claims, so it seems to be each row's total, and "
            "the premiums will be too high. Pass the average cost of a claim."
        )
    elif slope.is_near(-1):
        warn(
            "severity falls in inverse proportion to the number of claims, so it seems to be an "
            "average that was divided by them again. Divide only a total by them."
        )


def _is_off_scale(trend: Trend, family: Family) -> bool:
    """An offset may be a tariff that claims follow only loosely, so just gross misfits count."""
    x = trend.x
    if family.link_name == "log" and np.abs(x).max() > MAX_OFFSET:
        raise ValueError(
            f"The offset lies beyond ±{MAX_OFFSET:g}, but must be on the log scale. Pass the log "
            "of an exposure or a premium, not the amount itself."
        )
    slope = trend.slope()
    if slope.low > 1 + 2 * MARGIN and x.min() > 0:  # parts of a year, or probabilities
        return trend.slope(np.log(x)).low < 1 + MARGIN
    if family.link_name != "log" or trend.spread < MIN_OFFSET_SPREAD:
        return False
    is_unweighted = np.allclose(trend.sums["base"], trend.sums["n_rows"])
    if is_unweighted and trend.spread < MAX_TIME_SPREAD:
        # It may be the log of the time observed, which events cut short. In years that is below 0.
        return slope.high < 0 and x.max() > TREND_STEP
    return slope.high < MARGIN
