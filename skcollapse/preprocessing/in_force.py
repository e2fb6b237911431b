"""The row of its policy that was in force on the date of each claim."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from skcollapse.inputs import UNKNOWN, Categories, distinct
from skcollapse.io import RawTable, read_amounts
from skcollapse.preprocessing.earning import DAYS_COVERED, read_days
from skcollapse.utils import BoolArray, FloatArray, IntArray, counted, preview, warn

_YEARS = range(1900, 2200)


def read_days_covered(
    policies: RawTable, during: str | Sequence[str] | None
) -> tuple[FloatArray, FloatArray]:
    """Each row's first and last day, from two columns of dates or from one of years."""
    if isinstance(during, str):
        years = read_amounts(policies, during, "during=")
        if (rows := ~np.isin(years, _YEARS)).any():
            raise ValueError(
                f"Column {during!r} (during=) must hold years such as 2024, but does not in "
                f"{policies.rows(rows)}."
            )
        starts = (years[:, None] + [0, 1] - 1970).astype("datetime64[Y]").astype("datetime64[D]")
        return starts[:, 0].astype(np.float64), starts[:, 1].astype(np.float64) - 1
    if during is None and not set(DAYS_COVERED) <= set(policies.names):
        raise ValueError(
            "date= needs the days that each row covers. Call earn_exposure first, or name a column "
            "of years, or those of the first and the last day, in during=."
        )
    names = DAYS_COVERED if during is None else during
    if len(names) != 2:
        raise ValueError(f"during= must name a column of years or two of dates, not {during!r}.")
    first, last = (read_days(policies, name, "during=") for name in names)
    if (rows := last < first).any():
        raise ValueError(
            f"The end, {names[1]!r}, is before the start, {names[0]!r}, in {policies.rows(rows)}."
        )
    return first, last


def find_rows_in_force(
    ids: pd.DataFrame,
    days: tuple[FloatArray, FloatArray],
    claim_ids: pd.DataFrame,
    day: FloatArray,
) -> tuple[IntArray, BoolArray]:
    """Each claim's row, or ``UNKNOWN``; and whether its policy has any row at all.

    `ids` are the keys of the rows, which cover `days`, and `claim_ids` those of the claims.
    """
    levels = [Categories(key, tuple(distinct(ids[key].unique()))) for key in ids]
    rows, claims = (
        pd.DataFrame({k: own.locate(frame[own.name]) for k, own in enumerate(levels)})
        for frame in (ids, claim_ids)
    )
    pairs = claims.reset_index(names="claim").merge(rows.reset_index(names="row"))
    claim, row = pairs["claim"].to_numpy(), pairs["row"].to_numpy()
    first, last = days
    covering = pairs[(first[row] <= day[claim]) & (day[claim] <= last[row])]
    covering = covering.assign(first=first[covering["row"]]).sort_values(["first", "row"])
    if n := covering["claim"][covering["claim"].duplicated()].nunique():
        warn(
            f"Several rows of the same {preview(ids)} cover the date of {counted(n, 'claim')}. "
            "Each is put on the latest of them. If these are different risks, add the column that "
            "tells them apart to on=."
        )
    chosen = covering.drop_duplicates("claim", keep="last")
    found = np.full(len(claims), UNKNOWN)
    found[chosen["claim"]] = chosen["row"]
    return found, np.isin(np.arange(len(claims)), claim)
