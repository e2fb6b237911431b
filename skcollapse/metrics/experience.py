"""A priced book, and its actual over expected claims, with intervals, in any set of groups."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from scipy.special import expit, logit
from sklearn.utils.validation import check_is_fitted

from skcollapse.core import (
    Family,
    GroupedLevels,
    check_row_order,
    get_family,
    read_response,
    read_vector,
)
from skcollapse.engines import PREMIUM_FAMILY
from skcollapse.inputs import UNKNOWN, Frame, Levels
from skcollapse.metrics.sample import Sample
from skcollapse.tariff import RatingTable, Slope, Tariff, predicted
from skcollapse.utils import BoolArray, FloatArray, FrameLike, IntArray, count_rows

#: The chance beyond each end of a 95% interval.
_TAIL = 0.025

_MAX_STEPS = 200
_TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class Experience:
    """A book's columns, the outcomes and rates of its rows with weight, and their family."""

    frame: Frame
    sample: Sample
    family: Family

    @classmethod
    def read(
        cls,
        tariff: Tariff,
        family: Family,
        X: FrameLike,
        y: ArrayLike | None,
        sample_weight: ArrayLike | None,
        offset: ArrayLike | None,
    ) -> Self:
        """Check a book, and price it by `tariff`."""
        check_row_order(X=X, y=y, sample_weight=sample_weight, offset=offset)
        frame = Frame(X)
        response = read_response(family, frame.n_rows, y, sample_weight)
        rate = tariff.predict(frame, offset)
        return cls(frame, Sample.read(response.y, rate, response.weight), family)

    def encode(self, levels: Levels | GroupedLevels) -> IntArray:
        """The level or group of each row that has weight, or ``UNKNOWN``."""
        return levels.encode(self.frame)[self.sample.kept]

    def observe(self, codes: IntArray, n_codes: int) -> pd.DataFrame:
        """What `observe` gives, or under the logit link `observe_odds`."""
        if self.family.link_name == "logit":
            return observe_odds(self.sample, codes, n_codes)
        return observe(self.sample, codes, n_codes, self.family)


def observe(sample: Sample, codes: IntArray, n_codes: int, family: Family) -> pd.DataFrame:
    """By code: the ``weight``, and actual over expected as ``ratio``, from ``low`` to ``high``.

    The interval is the exact one for a Poisson count n, between the quantiles of the gamma
    distributions of shapes n and n + 1. Other amounts are counted in the unit that gives them a
    count's variance. Rows whose code is ``UNKNOWN`` are left out.
    """
    row_actual = sample.weight * sample.actual
    row_expected = sample.weight * sample.expected
    row_variance = sample.weight * family.variance(sample.expected)
    # A ratio of sums, since Pearson's mean of ratios is at the mercy of the shortest policies.
    dispersion = np.sum((row_actual - row_expected) ** 2) / row_variance.sum()
    if not family.has_dispersion:
        dispersion = max(dispersion, 1.0)

    expected = sum_by_code(codes, row_expected, n_codes)
    ratio = ratio_of(sum_by_code(codes, row_actual, n_codes), expected)
    unit = dispersion * ratio_of(sum_by_code(codes, row_variance, n_codes), expected**2)
    count = ratio_of(ratio, unit)
    low = np.where(count == 0, 0.0, unit * stats.gamma.ppf(_TAIL, count))
    high = unit * stats.gamma.isf(_TAIL, count + 1)
    weight = sum_by_code(codes, sample.weight, n_codes)
    return pd.DataFrame({"weight": weight, "ratio": ratio, "low": low, "high": high})


def observe_odds(sample: Sample, codes: IntArray, n_codes: int) -> pd.DataFrame:
    """As `observe`, but ``ratio`` is the multiplier of the odds that gives the actual events.

    The ends are the multipliers that give the ends of the exact binomial interval of the share of
    events. That is a little wide where the rows' probabilities differ.
    """
    trials = sum_by_code(codes, sample.weight, n_codes)
    events = sum_by_code(codes, sample.weight * sample.actual, n_codes)
    others = sum_by_code(codes, sample.weight * (1 - sample.actual), n_codes)
    shares = {
        "ratio": ratio_of(events, events + others),
        "low": np.where(events > 0, stats.beta.ppf(_TAIL, events, others + 1), 0.0),
        "high": np.where(others > 0, stats.beta.isf(_TAIL, events + 1, others), 1.0),
    }
    multipliers = {name: _odds_multiplier(sample, codes, trials, s) for name, s in shares.items()}
    return pd.DataFrame({"weight": trials, **multipliers})


def _odds_multiplier(
    sample: Sample, codes: IntArray, trials: FloatArray, share: FloatArray
) -> FloatArray:
    """By code, the multiplier of each row's odds that makes their mean probability `share`.

    The logit of a mean probability moves no faster than the rows' own logits, so a step of the
    remaining gap never overshoots.
    """
    target = np.where(trials > 0, logit(share), np.nan)
    solvable = np.isfinite(target)
    log_odds = logit(sample.expected)
    shift = np.zeros(len(share))
    for _ in range(_MAX_STEPS):
        expected = sample.weight * expit(log_odds + shift[codes])
        mean = sum_by_code(codes, expected, len(share))[solvable] / trials[solvable]
        gap = target[solvable] - logit(np.clip(mean, 1e-300, 1 - 1e-15))
        shift[solvable] += gap
        if np.abs(gap).max(initial=0) < _TOLERANCE:
            break
    return np.exp(np.where(solvable, shift, target))


def mean_by_code(
    codes: IntArray, values: FloatArray, weight: FloatArray, n_codes: int
) -> FloatArray:
    """The weighted mean of `values` for each code; NaN for one without weight."""
    weighted = sum_by_code(codes, weight * values, n_codes)
    return ratio_of(weighted, sum_by_code(codes, weight, n_codes))


def sum_by_code(codes: IntArray, values: FloatArray, n_codes: int) -> FloatArray:
    """The sum of `values` for each code. Rows whose code is ``UNKNOWN`` are left out."""
    known = codes != UNKNOWN
    return np.bincount(codes[known], values[known], n_codes).astype(float)


def ratio_of(top: FloatArray, bottom: FloatArray) -> FloatArray:
    """`top` over `bottom`, or NaN where that is not positive."""
    return top / np.where(bottom > 0, bottom, np.nan)


def log_relativities(term: RatingTable | Slope, book: Experience) -> FloatArray:
    """The logarithm of the term's relativity in each row that has weight."""
    found = term.evaluate(book.frame) if isinstance(term, Slope) else term.evaluate(book.frame)[0]
    return np.log(found[book.sample.kept])


def read_rate(rate: ArrayLike, kept: BoolArray, family: Family, name: str) -> FloatArray:
    """A rate for every row, which must be a possible one in the `kept` rows."""
    values = read_vector(rate, len(kept), name)
    if (bad := kept & ~(np.isfinite(values) & (values > 0))).any():
        raise ValueError(f"{name} must be positive and finite, but is not in {count_rows(bad)}.")
    if family.link_name == "logit" and (bad := kept & (values >= 1)).any():
        raise ValueError(f"{name} must be a probability below 1, but is not in {count_rows(bad)}.")
    return values


def read_family(tariff: Tariff, family: str | None) -> Family:
    """The family named, which must have the tariff's link. By default Poisson, or binomial."""
    found = get_family(family or ("binomial" if tariff.link == "logit" else "poisson"))
    if found.link_name != tariff.link:
        raise ValueError(
            f"The tariff has the {tariff.link} link, but family={family!r} has the "
            f"{found.link_name} link."
        )
    return found


def read_tariff_and_family(model: Any, family: str | None) -> tuple[Tariff, Family]:
    """A tariff, or that of a fitted estimator; and `family`, or else the one to judge it by."""
    if hasattr(model, "fit"):
        check_is_fitted(model)
    tariff = getattr(model, "tariff_", model)
    if not isinstance(tariff, Tariff):
        raise TypeError(
            f"model must be a Tariff or have a tariff_, but is a {type(model).__name__}. See "
            "Tariff.from_estimator."
        )
    fitted = find_family(model)
    is_premium = hasattr(model, "severity_tariff_") or predicted(tariff) == "pure premium"
    if is_premium and fitted in (None, "poisson"):
        fitted = PREMIUM_FAMILY
    return tariff, read_family(tariff, family or fitted)


def find_family(model: Any) -> str | None:
    """The family that an estimator or its tariff was fitted with, if it is known."""
    if isinstance(model, Tariff):
        settings = model.metadata.get("settings")
        family = settings.get("family") if isinstance(settings, dict) else None
    else:
        family = getattr(getattr(model, "collapser_", model), "family", None)
    return family if isinstance(family, str) else None
