"""Finding columns that were filled in after the claims, and so give them away.

A real rating factor moves a rate by a modest multiple. A column such as the driver's share of
fault, or the claim's date, has values under which nearly no row has a claim, or nearly every row
has. Where y is never zero, as with severity, a leak shows as y itself in another form, or
as columns that add up to it.
"""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, stats

from skcollapse.inputs import Column, Frame
from skcollapse.utils import BoolArray, FloatArray, IntArray, preview

#: About this many rows are examined, evenly spaced. Leaks are gross, so a sample shows them.
LEAK_SAMPLE_ROWS = 50_000
MAX_RANKED_ROWS = 1000

#: Rows lack an outcome if they have at most one in this many of those expected to have it. At
#: least as many must be expected, which leaves chance under one in a billion.
SHORTFALL = 25

#: Rows without claims are suspect only if they should have this share of the book's claims.
MIN_CLAIM_SHARE = 1 / 3

#: Rows that all have claims are suspect only if this share of them should have none.
MIN_FREE_SHARE = 2 / 3

#: Two quantities with this rank correlation, over this many distinct values, are one.
SAME_RANKS = 0.995
MIN_VALUES = 30

#: The parts of an amount give it to this share of its spread, which allows for their rounding.
#: A column that adds less than that is no part.
MAX_REMAINDER = 0.01


def find_leaks(
    frame: Frame, y: FloatArray, weight: FloatArray, exposure: FloatArray, *, amounts: bool
) -> dict[str, str]:
    """The columns that give y away, each with the evidence in words.

    `exposure` is what a row's chance of a claim grows with, and zero in rows without weight.
    `amounts` says whether y is a measurement, which a column could restate, and not a count.
    """
    rows = thin(np.flatnonzero(exposure > 0), LEAK_SAMPLE_ROWS)
    has_claim = y[rows] != 0
    chance = _chance_of_claim(has_claim, exposure[rows])
    ranked = thin(rows[has_claim], MAX_RANKED_ROWS)
    leaks = {}
    for name in frame.names:
        with suppress(ValueError):  # an unreadable column is reported by whatever uses it
            column = frame[name]
            if chance is not None and (evidence := _separates(column, rows, has_claim, chance)):
                leaks[name] = evidence
            elif amounts and _restates(column, ranked, y[ranked], weight[ranked]):
                leaks[name] = "it ranks the rows just as their amounts do"
    if amounts:
        for target in (weight * y, y):
            parts = find_parts(frame, ranked, target[ranked])
            evidence = f"the amounts are a sum of the columns {preview(parts)}"
            leaks = dict.fromkeys(parts, evidence) | leaks
    return leaks


def find_parts(frame: Frame, rows: IntArray, amounts: FloatArray) -> list[str]:
    """Two or more columns of which the `amounts` in `rows` are a sum, with any fee and tax."""
    if len(np.unique(amounts)) < MIN_VALUES or amounts.min() <= 0:
        return []
    numbers = {}
    for name in frame.names:
        with suppress(ValueError):
            if frame[name].kind == "numeric":
                numbers[name] = np.nan_to_num(frame[name].numbers[frame[name].codes[rows]])
    if not 1 < len(numbers) < len(rows) / 5:
        return []
    # Each row is divided by its amount, or one large loss would be all that is fitted.
    design = np.column_stack([np.ones(len(rows)), *numbers.values()]) / amounts[:, None]
    design /= np.linalg.norm(design, axis=0) + 1e-300
    terms = design * np.linalg.lstsq(design, np.ones(len(rows)), rcond=1e-10)[0]
    tolerance = MAX_REMAINDER * min(np.log(amounts).std(), 1)
    if np.std(1 - terms.sum(axis=1)) > tolerance:
        return []
    spreads = (terms[:, 1:] * amounts[:, None]).std(axis=0) / amounts.mean()
    parts = [name for name, spread in zip(numbers, spreads, strict=True) if spread > tolerance]
    return parts if len(parts) > 1 else []


def thin(rows: NDArray[Any], limit: int) -> NDArray[Any]:
    """At most `limit` of the rows, evenly spaced."""
    return rows[:: len(rows) // limit + 1]


def _chance_of_claim(has_claim: BoolArray, exposure: FloatArray) -> FloatArray | None:
    """``1 - exp(-rate * exposure)``, at the rate that gives as many rows with claims as are seen.

    None if too few rows have claims, or too few have none, to show anything.
    """
    n_claims = has_claim.sum()
    if min(n_claims, len(has_claim) - n_claims) < SHORTFALL:
        return None
    log_exposure = np.log(exposure)

    def chance(log_rate: float) -> FloatArray:
        return -np.expm1(-np.exp(np.minimum(log_rate + log_exposure, 10)))

    log_rate = optimize.brentq(
        lambda log_rate: chance(log_rate).sum() - n_claims,
        -log_exposure.max() - 20,
        -log_exposure.min() + 10,
        xtol=0.01,
    )
    return chance(log_rate)


def _separates(
    column: Column, rows: IntArray, has_claim: BoolArray, chance: FloatArray
) -> str | None:
    """How some of the column's values tell the rows with claims from the others, if any do."""
    n_rows, observed, expected = _sums_by_part(
        column, rows, [np.ones(len(rows)), has_claim.astype(np.float64), chance]
    )
    enough = expected >= max(SHORTFALL, MIN_CLAIM_SHARE * chance.sum())
    if (suspect := enough & (observed * SHORTFALL <= expected)).any():
        part = np.argmax(suspect * expected)
    else:
        expected_free = n_rows - expected
        enough = expected_free >= np.maximum(SHORTFALL, MIN_FREE_SHARE * n_rows)
        suspect = enough & ((n_rows - observed) * SHORTFALL <= expected_free)
        if not suspect.any():
            return None
        part = np.argmax(suspect * expected_free)
    return (
        f"its values pick out {n_rows[part]:.0f} rows of which {observed[part]:.0f} have claims, "
        f"where {expected[part]:.0f} are expected"
    )


def _sums_by_part(column: Column, rows: IntArray, values: list[FloatArray]) -> FloatArray:
    """The sums of `values` over each level, over the numbers up to each, and over all the rest."""
    levels, level = _sampled_levels(column, rows)
    by_level = np.array([np.bincount(level, each, minlength=len(levels)) for each in values])
    parts = by_level
    if column.kind == "numeric":
        order = np.argsort(column.numbers[levels])
        parts = np.hstack([by_level, by_level[:, order].cumsum(axis=1)])
    return np.hstack([parts, by_level.sum(axis=1, keepdims=True) - parts])


def _sampled_levels(column: Column, rows: IntArray) -> tuple[IntArray, IntArray]:
    """Codes of the column that cover `rows`, and each row's position among them."""
    codes = column.codes[rows].astype(np.intp)
    if len(column.uniques) > len(rows):
        return np.unique(codes, return_inverse=True)
    return np.arange(-1, len(column.uniques)), codes + 1


def _restates(column: Column, rows: IntArray, y: FloatArray, weight: FloatArray) -> bool:
    """Whether the column is y, or weight times y, in other units or on another scale."""
    if column.kind != "numeric":
        return False
    numbers = column.numbers[column.codes[rows]]
    if _same_ranks(numbers, y):
        return True
    # Where weights vary far more than y does, any measure of size ranks like weight times y.
    return _same_ranks(numbers, weight * y) and not _same_ranks(weight, weight * y, least=0.9)


def _same_ranks(first: FloatArray, second: FloatArray, least: float = SAME_RANKS) -> bool:
    known = ~np.isnan(first)
    if min(len(np.unique(first[known])), len(np.unique(second[known]))) < MIN_VALUES:
        return False
    return bool(np.corrcoef(stats.rankdata([first[known], second[known]], axis=1))[0, 1] > least)
