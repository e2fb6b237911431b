"""The premiums in force, which a book may hold as a rate or as each row's amount."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from skcollapse.io import as_table, read_amounts
from skcollapse.preprocessing.experience import SEVERITY_FAMILIES, Experience
from skcollapse.utils import FloatArray, FrameLike, warn

#: Against the exposure, on log scales, a rate has a slope near 0 and an amount one near 1.
DIVIDING_SLOPE = 0.5

#: A slope must be this many standard errors on the wrong side to raise a doubt.
MIN_ERRORS = 3
MIN_ROWS = 10


@dataclass(frozen=True, eq=False)
class CurrentPremium:
    """The premium in force, as `read_premium` returns it.

    Attributes
    ----------
    column : str
    is_earned : bool
        Whether the column holds the amount for the row's exposure, rather than a rate.
    rate : ndarray
        Per unit of exposure; NaN in the rows without weight.
    is_doubtful : bool
        Whether the column's values look like the other of the two.
    """

    column: str
    is_earned: bool
    rate: FloatArray
    is_doubtful: bool


def read_premium(
    book: FrameLike, experience: Experience, column: str, *, earned: bool = False
) -> CurrentPremium:
    """Today's premium as a rate, with a warning if a rate looks like an amount, or the reverse.

    Parameters
    ----------
    book : dataframe
    experience : Experience
        That of the same rows, from `read_experience`.
    column : str
        Above zero in every row that has weight.
    earned : bool, default=False
        Whether the column holds the amount for the row's own exposure, rather than a rate.

    Returns
    -------
    CurrentPremium
    """
    if earned and experience.family in SEVERITY_FAMILIES:
        raise ValueError(
            f"family={experience.family!r} predicts a claim's cost, which an earned premium is "
            "not. Give today's estimate of that cost, and pass earned=False."
        )
    table = as_table(book, "The book")
    experience.check_rows(table)
    name = table.find(column, "column=")
    premium = read_amounts(table, name, "the premium", may_be_empty=True)
    kept = experience.sample_weight > 0
    if (rows := kept & (premium == 0)).any():
        raise ValueError(f"Column {name!r} (the premium) is empty or zero in {table.rows(rows)}.")
    is_doubtful = _grows_with_exposure(premium[kept], experience.exposure[kept]) == (not earned)
    if is_doubtful and earned:
        warn(
            f"The premium {name!r} is divided by the exposure, but does not grow with it. If it "
            "is already a rate, such as an annual premium, pass earned=False."
        )
    elif is_doubtful:
        warn(
            f"The premium {name!r} is read as a rate per unit of exposure, but grows with the "
            "exposure. If it is the amount for the row, pass earned=True."
        )
    rate = premium / np.where(kept, experience.exposure if earned else 1.0, np.nan)
    return CurrentPremium(name, earned, rate, is_doubtful)


def _grows_with_exposure(premium: FloatArray, exposure: FloatArray) -> bool | None:
    """Whether the premium is about proportional to the exposure; None if the book cannot tell."""
    if len(exposure) < MIN_ROWS or np.ptp(exposure) == 0:
        return None
    if np.ptp(premium) == 0:
        return False
    line = stats.linregress(np.log(exposure), np.log(premium))
    if abs(line.slope - DIVIDING_SLOPE) < MIN_ERRORS * line.stderr:
        return None
    return bool(line.slope > DIVIDING_SLOPE)
