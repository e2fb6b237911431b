"""Telling ids, dates, premiums and restated claims from rating factors."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from skcollapse.core import (
    ID_SHARE,
    IS_ID,
    IS_PREMIUM,
    MAX_ID_LEVELS,
    find_leaks,
    find_parts,
    find_strays,
    thin,
)
from skcollapse.inputs import Column, Frame
from skcollapse.io import (
    RawTable,
    as_table,
    evident_mark,
    holds_numbers,
    look_like_dates,
    name_key,
    parse_numbers,
    telltale_code,
)
from skcollapse.preprocessing.experience import Experience
from skcollapse.utils import BoolArray, FloatArray, FrameLike, IntArray

RESTATES_CLAIMS = "restates the claims or their cost"
IS_CONSTANT = "has one value"
IS_EMPTY = "is empty"

#: With fewer distinct values, a factor can be unique or follow the claims by chance.
MIN_VALUES = 30

#: The most levels that TariffRegressor takes in a nominal column.
MAX_CODES = 50_000

#: Thousands of codes with fewer rows each than this are taken for policies, not for places.
MANY_CODES = 2000
MIN_ROWS_PER_CODE = 4

#: Rows give their claims away if at least this many should be free of claims, and this share is.
MIN_EXPECTED_FREE = 5
MAX_SHARE_FREE = 0.2

#: The rank correlation of one quantity in two forms.
SAME_RANKS = 0.995

#: The rank correlation of the claims and the cost, where each row sums many policies.
GROWS_WITH = 0.9

#: Exposure has at least so many values, of which none is above a leap year's.
MIN_EXPOSURE_VALUES = 10
LEAP_YEAR = 1.01

#: A book spans a few of these years. A year of birth or of manufacture spans more.
CALENDAR_YEARS = range(1970, 2100)
MAX_CALENDAR_YEARS = 10

_SAMPLE = 20_000
_FEW = 500
_EXPOSURE_NAME = re.compile(r"(earned[ _]?)?(expo|exposure|exposition)")


def screen_columns(
    book: FrameLike, experience: Experience, *, columns: Sequence[str] | None = None
) -> dict[str, str]:
    """Find the columns that are no rating factors: ids, dates, premiums and leaks of the claims.

    Columns are judged by their values. A name counts only where those could be an id's or a
    premium's. A column that follows the claims only loosely looks like a good factor, and is not
    found.

    Parameters
    ----------
    book : dataframe
    experience : Experience
        That of the same rows, from `read_experience`.
    columns : list of str, optional
        The columns to judge; by default, all.

    Returns
    -------
    dict of str to str
        The columns to leave out, each with its reason, such as "looks like an id". Those that
        `experience` was read from are among them.
    """
    table = as_table(book, "The book")
    experience.check_rows(table)
    names = [table.find(name, "columns=") for name in (table.names if columns is None else columns)]
    found = {name: f"holds the {role}" for role, name in experience.columns.items()}
    found |= screen(table, [name for name in names if name not in found], experience)
    return {table.key(name): found[name] for name in names if name in found}


def screen(table: RawTable, names: Sequence[str], book: Experience) -> dict[str, str]:
    """Why each of `names` that is no rating factor is not."""
    numbers = {
        name: table.numbers(name)[table.column(name).codes]
        for name in names
        if holds_numbers(table, name)
    }
    found = {name: _objection(table.column(name), numbers.get(name), book) for name in names}
    amounts = [x for name, x in numbers.items() if found[name] == RESTATES_CLAIMS]
    amounts += [book.claims] if book.cost is None else [book.claims, book.cost]
    with np.errstate(divide="ignore", invalid="ignore"):
        forms = [x / per for x in amounts for per in (1, book.claims, book.exposure)]
    for name, x in numbers.items():
        if not found[name] and any(_correlation(x, form) > SAME_RANKS for form in forms):
            found[name] = RESTATES_CLAIMS
        elif not found[name] and _correlation(x, book.exposure) > SAME_RANKS:
            found[name] = "restates the exposure"
        elif not found[name] and book.offset is not None and _restates_offset(x, book.offset):
            found[name] = "restates the offset"
    undecided = [name for name in names if not found[name]]
    found |= _judge_together(table, undecided, numbers, book)
    return {name: reason for name, reason in found.items() if reason}


def looks_like_exposure(table: RawTable, name: str) -> bool:
    """Whether a column is named as exposure is, or holds many parts of a year, or its days."""
    if _EXPOSURE_NAME.fullmatch(name_key(name)):
        return True
    column = table.column(name)
    if len(column.uniques) < MIN_EXPOSURE_VALUES:
        return False
    cells = column.values[:-1][:: len(column.uniques) // _FEW + 1]
    numbers = parse_numbers(cells, evident_mark(cells) or ".")
    if numbers.max() in (365, 366):
        numbers /= 365
    return bool(((numbers >= 0) & (numbers <= LEAP_YEAR)).all() and (numbers > 0.9).any())


def looks_like_calendar_year(table: RawTable, name: str) -> bool:
    """Whether a column holds a few consecutive years, and nothing else."""
    column = table.column(name)
    if not 1 < len(column.uniques) <= MAX_CALENDAR_YEARS or (column.codes < 0).any():
        return False
    years = np.sort(parse_numbers(column.values[:-1], "."))
    return bool(np.isin(years, CALENDAR_YEARS).all() and (np.diff(years) == 1).all())


def _restates_offset(numbers: FloatArray, offset: FloatArray) -> bool:
    return abs(_correlation(numbers, offset)) > SAME_RANKS


def _judge_together(
    table: RawTable, names: list[str], numbers: dict[str, FloatArray], book: Experience
) -> dict[str, str]:
    """What a fit would warn of: leaks such as a share of fault, parts, ids and premiums."""
    if not names:
        return {}
    columns = {
        name: numbers[name] if name in numbers else pd.Categorical(table.column(name).codes)
        for name in names
    }
    frame = Frame(pd.DataFrame(columns))
    weight = book.sample_weight
    multiplier = 1.0
    if book.offset is not None and book.family != "binomial":
        multiplier = np.exp(book.offset - book.offset.max())
    claims = None if book.family == "binomial" else weight * book.y
    strays = find_strays(frame, names, weight * multiplier, claims)
    # A column that only behaves as a premium may be a real factor, so the fit warns of it.
    found = {name: reason for name, reason in strays.items() if reason in (IS_ID, IS_PREMIUM)}
    costly = thin(np.flatnonzero(book.whole_cost > 0), _FEW)
    found |= dict.fromkeys(find_parts(frame, costly, book.whole_cost[costly]), RESTATES_CLAIMS)
    leaks = find_leaks(frame, book.claims, book.exposure, book.exposure * multiplier, amounts=False)
    return found | {name: f"seems to give the claims away: {why}" for name, why in leaks.items()}


def _objection(column: Column, numbers: FloatArray | None, book: Experience) -> str | None:
    n_values = len(column.uniques)
    n_rows = np.count_nonzero(column.codes >= 0)
    if n_values + (n_rows < len(column.codes)) < 2:
        return IS_CONSTANT if n_values else IS_EMPTY
    if _reveals_claims(column.codes, numbers, book):
        return RESTATES_CLAIMS
    if numbers is not None:
        if _is_numeric_id(numbers[np.isfinite(numbers)], book[np.isfinite(numbers)]):
            return IS_ID
        if telltale_code(column.values) is None:
            return RESTATES_CLAIMS if _correlation(numbers, book.claims) > GROWS_WITH else None
    if look_like_dates(column.values):
        return "holds dates"
    if n_values >= MIN_VALUES and n_values > ID_SHARE * n_rows:
        return IS_ID
    if n_values > MANY_CODES and _repeats_like_id(np.bincount(column.codes[column.codes >= 0])):
        return f"{IS_ID}, with {n_values:,} levels"
    if n_values > MAX_CODES:
        return f"has {n_values:,} levels, where a factor can have {MAX_CODES:,}"
    return None


def _repeats_like_id(counts: IntArray) -> bool:
    """Whether codes have few rows each, or more evenly many than chance allows, as one a year."""
    return bool(counts.mean() < MIN_ROWS_PER_CODE or counts.var() < counts.mean() / 2)


def _reveals_claims(codes: IntArray, numbers: FloatArray | None, book: Experience) -> bool:
    """Whether only rows with claims depart from the value that rows without them have.

    A real factor raises a rate, but leaves as many rows free of claims as that rate predicts. A
    column that is filled in after a claim leaves none.
    """
    free = (book.claims == 0) & (book.exposure > 0)
    if not free.any():
        return False
    usual_code = np.bincount(codes[free].astype(np.intp) + 1).argmax() - 1  # missing is -1
    departs = codes != usual_code
    # "No claim" may be written as zero in some rows and as nothing in others.
    filled = codes >= 0 if numbers is None else np.nan_to_num(numbers) != 0
    return any(_lacks_free_rows(book, rows, free) for rows in (departs, departs & filled))


def _lacks_free_rows(book: Experience, rows: BoolArray, free: BoolArray) -> bool:
    part = book[rows & (book.exposure > 0)]
    if not part.claims.any() or (rows & free).sum() > MAX_SHARE_FREE * free.sum():
        return False
    # Under a Poisson law, a row has no claim with probability exp(-frequency * exposure).
    frequency = part.claims.sum() / part.exposure.sum()
    expected = np.exp(-frequency * part.exposure).sum()
    return bool(expected >= MIN_EXPECTED_FREE and (rows & free).sum() <= MAX_SHARE_FREE * expected)


def _is_numeric_id(numbers: FloatArray, book: Experience) -> bool:
    """Whether whole numbers were handed out, unlike sums insured, which now and then coincide."""
    values, counts = np.unique(numbers, return_counts=True)
    if len(values) < MIN_VALUES or (values % 1 != 0).any():
        return False
    n_adjacent = np.count_nonzero(np.diff(values) == 1)
    n_repeats = len(numbers) - len(values)
    # Measurements are equal about half as often as they are one apart.
    if n_adjacent >= MIN_VALUES - 1 and n_repeats < n_adjacent / 8:
        return True
    # A policy may have a row a year: then ids repeat, but more evenly than chance allows.
    if n_adjacent > max(MAX_ID_LEVELS, len(values) / 2) and counts.var() < counts.mean() / 2:
        return True
    # Long numbers that never repeat are ids, unless they say something about the risk.
    is_long = values[0] >= 1e5 and len(f"{values[0]:.0f}") == len(f"{values[-1]:.0f}")
    is_serial = is_long or (np.diff(numbers) > 0).all()
    return bool(n_repeats == 0 and is_serial and not _affects_frequency(numbers, book))


def _affects_frequency(numbers: FloatArray, book: Experience) -> bool:
    """Whether a chi-square test finds other claim frequencies in the numbers' quintiles."""
    band = pd.qcut(numbers, 5, labels=False)
    observed = np.bincount(band, book.claims)
    exposure = np.bincount(band, book.exposure)
    if not (observed.any() and exposure.all()):
        return False
    expected = exposure / exposure.sum() * observed.sum()
    return bool(stats.chisquare(observed, expected).pvalue < 0.01)


def _correlation(x: FloatArray, y: FloatArray) -> float:
    """The rank correlation where both are finite and not zero, if both have many values there."""
    rows = np.flatnonzero(np.isfinite(x) & np.isfinite(y) & (x != 0) & (y != 0))
    rows = rows[:: len(rows) // _SAMPLE + 1]
    if min(len(np.unique(x[rows])), len(np.unique(y[rows]))) < MIN_VALUES:
        return 0.0
    return float(stats.spearmanr(x[rows], y[rows])[0])
