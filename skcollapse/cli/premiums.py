"""The premiums in force, which a book may hold as a rate or as each row's amount."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import stats

from skcollapse.cli.experience import read_amounts
from skcollapse.cli.roles import ColumnRoles
from skcollapse.cli.table import FileTable
from skcollapse.utils import FloatArray, warn

#: Against the exposure, on log scales, a rate has a slope near 0 and an amount one near 1.
DIVIDING_SLOPE = 0.5

#: A slope must be this many standard errors on the wrong side to raise a doubt.
MIN_ERRORS = 3
MIN_ROWS = 10


@dataclass(frozen=True, eq=False)
class CurrentPremium:
    """The premium in force for each row that has weight.

    Attributes
    ----------
    column : str
    is_earned : bool
        Whether the column holds the amount for the row's exposure, rather than a rate.
    rate : ndarray
        Per unit of exposure.
    is_doubtful : bool
        Whether the column's values look like the other of the two.
    """

    column: str
    is_earned: bool
    rate: FloatArray
    is_doubtful: bool

    @classmethod
    def read(
        cls, table: FileTable, roles: ColumnRoles, exposure: FloatArray, weight: FloatArray
    ) -> Self | None:
        """From ``--current-premium`` or ``--earned-premium``, if either is given."""
        name = roles.one("current_premium") or roles.one("earned_premium")
        if name is None:
            return None
        is_earned = roles.one("earned_premium") is not None
        flag = "--earned-premium" if is_earned else "--current-premium"
        premium = read_amounts(table, name, flag, may_be_empty=True)
        kept = weight > 0
        if (rows := kept & (premium == 0)).any():
            raise ValueError(f"Column {name!r} ({flag}) is empty or zero in {table.rows(rows)}.")
        premium = premium[kept]
        exposure = exposure[kept]
        is_doubtful = _grows_with_exposure(premium, exposure) == (not is_earned)
        if is_doubtful and is_earned:
            warn(
                f"Column {name!r} ({flag}) is divided by the exposure, but does not grow with it. "
                "If it is already a rate, such as an annual premium, name it in --current-premium."
            )
        elif is_doubtful:
            warn(
                f"Column {name!r} ({flag}) is read as a rate per unit of exposure, but grows with "
                "the exposure. If it is the amount for the row, name it in --earned-premium."
            )
        return cls(name, is_earned, premium / exposure if is_earned else premium, is_doubtful)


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
