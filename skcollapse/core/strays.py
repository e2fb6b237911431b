"""Columns that would get tables but are no rating factors: ids, today's premium, and dummies.

Each of them does predict claims, so the fit cannot tell. Their values do, and at times their names.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from skcollapse.core.leaks import LEAK_SAMPLE_ROWS, MIN_VALUES, SHORTFALL, thin
from skcollapse.core.trends import Trend
from skcollapse.inputs import Column, Frame
from skcollapse.utils import FloatArray, IntArray, preview

IS_ID = "looks like an id"
IS_PREMIUM = "looks like a premium"
IS_SCORE = "looks like a premium or a score, since claims are proportional to it"

#: A table of cells runs through the values of its factors too, but through fewer than these.
MIN_SERIAL_VALUES = 200

#: Serial numbers rise in this share of the steps between rows. Joined extracts start again.
MIN_RISING_SHARE = 0.9
MIN_LONG_ID = 100_000

#: The other columns explain this share of the variance of a log premium, in so many rows, and
#: each in so many bands or labels.
MIN_EXPLAINED = 0.9
N_EXPLAINED_ROWS = 2000
N_CLASSES = 16
MAX_LABELS = 64

#: Two flags that exclude each other are as likely to be two factors.
MIN_DUMMIES = 3

#: How a flag is written when it is not set, and when it is.
_FLAGS = [("0", "1"), ("0.0", "1.0"), ("false", "true"), ("no", "yes"), ("n", "y")]

_OWNER = "(pol|policy|police|contract|client|customer|cust|case|claim|quote|account|row|record)"
_NUMBER = "(id|no|nr|num|number|key|ref)"
_ID_NAME = re.compile(
    rf"{_OWNER}{_NUMBER}|(id|num){_OWNER}|id|policy|index|(indexlevel|level|unnamed)\d+"
)
_PREMIUM_NAME = re.compile("prem(?!is)|pr(ä|ae)mie|(?<![a-z])(prime|prima|gwp)(?![a-z])")


class Sample(NamedTuple):
    """Some rows of a book, in order, with their exposure and their weight times y."""

    rows: IntArray
    exposure: FloatArray
    claims: FloatArray

    def of(self, column: Column) -> FloatArray:
        """A numeric column's values in these rows."""
        return column.numbers[column.codes[self.rows]]


def find_strays(
    frame: Frame, names: Iterable[str], exposure: FloatArray, claims: FloatArray | None
) -> dict[str, str]:
    """Those of the columns `names` that are ids or premiums, each with its reason.

    `claims` is weight times y; or None if y is a probability, which a premium may well explain.
    """
    rows = thin(np.flatnonzero(exposure > 0), LEAK_SAMPLE_ROWS)
    sample = Sample(rows, exposure[rows], np.empty(0) if claims is None else claims[rows])
    found = {}
    for name in names:
        column = frame[name]
        if not _holds_amounts(column):
            continue
        if _is_id(name, sample.of(column), is_alone=len(frame.names) == 1):
            found[name] = IS_ID
        elif claims is not None and (reason := _as_premium(frame, name, sample)):
            found[name] = reason
    return found


def find_dummies(frame: Frame, names: Iterable[str]) -> list[list[str]]:
    """The sets of flags of which no row has two, where many rows would by chance."""
    rows = thin(np.arange(frame.n_rows), LEAK_SAMPLE_ROWS)
    sets: list[list[str]] = []
    taken: list[np.ndarray] = []
    shares = {}
    for name in names:
        column = frame[name]
        if len(column.uniques) != 2:
            continue
        words = [str(value).casefold() for value in column.values[:-1]]
        if tuple(sorted(words)) not in _FLAGS:
            continue
        is_set = column.codes[rows] == words.index(max(words))
        shares[name] = is_set.mean()
        # A factor's dummies are usually adjacent, so the latest set comes first.
        for k in reversed(range(len(sets))):
            if not (taken[k] & is_set).any():
                sets[k].append(name)
                taken[k] |= is_set
                break
        else:
            sets.append([name])
            taken.append(is_set)

    def n_expected(flags: list[str]) -> float:
        own = np.array([shares[name] for name in flags])
        return float(len(rows) * (own.sum() ** 2 - own @ own) / 2)

    return [flags for flags in sets if len(flags) >= MIN_DUMMIES and n_expected(flags) > SHORTFALL]


def describe_strays(
    frame: Frame, names: list[str], exposure: FloatArray, claims: FloatArray | None
) -> list[str]:
    """A warning for each stray column among `names`, and for each set of dummies."""
    harms = {
        IS_ID: "A table of it would not apply to new policies",
        IS_PREMIUM: "It would displace the factors that it was computed from",
        IS_SCORE: "It would displace the factors that it was computed from",
    }
    return [
        f"Column {name!r} {reason}. {harms[reason]}. If it is no rating factor, drop it from X."
        for name, reason in find_strays(frame, names, exposure, claims).items()
    ] + [
        f"The {len(flags)} columns {preview(flags)} look like the dummies of one factor, since no "
        "row has two of them. Each would be fitted alone, and no levels grouped. Give the factor "
        "as one column."
        for flags in find_dummies(frame, names)
    ]


def _holds_amounts(column: Column) -> bool:
    if column.kind != "numeric" or len(column.uniques) < MIN_VALUES // 3:
        return False
    if column.uniques.dtype.kind == "f":  # an infinite one is refused by whatever uses it
        return bool(np.isfinite(column.uniques).all())
    return not (column.has_dates or column.spans)


def _is_id(name: str, numbers: FloatArray, is_alone: bool) -> bool:
    """Whole numbers that are named as ids are, or that count the rows or the policies."""
    numbers = numbers[~np.isnan(numbers)]
    n_values = len(pd.unique(numbers))
    if n_values < MIN_VALUES or (numbers % 1).any():
        return False
    if _ID_NAME.fullmatch(re.sub(r"[\W_]", "", name.casefold())):
        return True
    if is_alone:  # a one-way table has a row for each value, in order
        return False
    steps = np.diff(numbers)
    # A book may be sorted by a factor, whose values then repeat. So do ids with a row a year, but
    # those are long, and not round.
    if numbers.min() >= MIN_LONG_ID and (numbers % 10 != 0).mean() > 0.5:
        steps = steps[steps != 0]
    return bool(n_values >= MIN_SERIAL_VALUES and (steps > 0).mean() > MIN_RISING_SHARE)


def _as_premium(frame: Frame, name: str, sample: Sample) -> str | None:
    """Claims are proportional to a premium. It is named as one, or follows from other columns."""
    numbers = sample.of(frame[name])
    is_priced = numbers > 0
    if is_priced.mean() < MIN_EXPLAINED:
        return None
    priced = Sample(*(values[is_priced] for values in sample))
    is_named = _PREMIUM_NAME.search(name.casefold())
    log_amount = np.log(numbers[is_priced])
    # A premium is a rate, or the amount for the row's exposure.
    for log_rate in (log_amount, log_amount - np.log(priced.exposure)):
        slope = Trend.of(log_rate, priced.exposure, priced.claims).slope()
        if is_named and slope.low > 0:
            return IS_PREMIUM
        if slope.is_near(1) and len(frame[name].uniques) >= MIN_VALUES:
            others = [frame[other] for other in frame.names if other != name]
            if _tells_most(log_rate, others, priced) and _is_computed(log_rate, others, priced):
                return IS_SCORE
    return None


def _tells_most(log_rate: FloatArray, others: list[Column], sample: Sample) -> bool:
    """A premium sums up the factors, and so no one of them tells the risks apart better."""
    rate = sample.claims.sum() / sample.exposure.sum()

    def chi_square(classes: IntArray) -> float:
        expected = rate * np.bincount(classes, sample.exposure)
        return float(((np.bincount(classes, sample.claims) - expected) ** 2 / expected).sum())

    own = chi_square(_bands(log_rate))
    return all(chi_square(_classes(other, sample.rows, N_CLASSES)) < own for other in others)


def _is_computed(log_rate: FloatArray, others: list[Column], sample: Sample) -> bool:
    """Whether tables of the other columns give the rate, and no one of them does alone."""
    some = thin(np.arange(len(log_rate)), N_EXPLAINED_ROWS)
    target = log_rate[some] - log_rate[some].mean()
    classes = [_classes(other, sample.rows[some], MAX_LABELS) for other in others]
    designs = [np.eye(each.max() + 1)[each] for each in classes]
    if not designs or sum(design.shape[1] for design in designs) > len(some) / 2:
        return False

    def is_explained(design: FloatArray) -> bool:
        effects, _, rank, _ = np.linalg.lstsq(design.T @ design, target @ design, rcond=1e-10)
        left = np.square(target - design @ effects).sum() / (len(target) - rank)
        return bool(left < (1 - MIN_EXPLAINED) * target.var())

    return is_explained(np.hstack(designs)) and not any(map(is_explained, designs))


def _classes(column: Column, rows: IntArray, n_labels: int) -> IntArray:
    """Each row's band; or its label, with all but the commonest as one."""
    codes = pd.Series(column.codes[rows])
    if _holds_amounts(column):
        return _bands(column.numbers[codes])
    return pd.factorize(codes.where(codes.isin(codes.value_counts().index[:n_labels]), -2))[0]


def _bands(numbers: FloatArray) -> IntArray:
    ranks = pd.Series(numbers).rank(method="min", pct=True)
    return pd.factorize(np.ceil(ranks * N_CLASSES).fillna(0))[0]
