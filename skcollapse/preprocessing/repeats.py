"""Rows that are in a file twice: claims of extracts that overlap, and policies after a join."""

import pandas as pd

from skcollapse.core import thin
from skcollapse.inputs import Column
from skcollapse.io import RawTable
from skcollapse.utils import BoolArray, FloatArray, warn

#: Two claims of a policy may have one amount, so amounts alone show repeats only in this share.
MIN_REPEATED_SHARE = 0.02

#: A join has repeated at least so many of the rows with claims, and this share of them. That share
#: is so many times the one among the rows without.
MIN_JOINED_ROWS = 5
MIN_JOINED_SHARE = 0.01
MIN_JOINED_RATIO = 20

_SAMPLE = 5000


def warn_of_repeated_claims(claims: RawTable, keys: list[str]) -> None:
    """Rows alike in every column are one claim twice, unless other policies have such claims too.

    Those show that rows can coincide, as fixed settlements do. A claim number or a date and an
    amount to the cent do not.
    """
    codes = _codes(_named_cells(claims))
    details = [k for k in codes if claims.names[k] not in keys]
    is_repeat = codes.duplicated()
    if not details or not is_repeat.any():
        return
    distinct = codes[~is_repeat]
    is_shared = distinct.duplicated(details, keep=False)
    kind = codes.groupby(details).ngroup()
    rows = (is_repeat & ~kind.isin(kind[distinct.index[is_shared]])).to_numpy()
    is_telling = len(details) > 1 and is_shared.mean() < MIN_REPEATED_SHARE
    if rows.any() and (is_telling or rows.mean() >= MIN_REPEATED_SHARE):
        warn(
            f"{claims.source}: Earlier rows are repeated, alike in every column, in "
            f"{claims.rows(rows)}. They are all counted. If extracts overlap, remove the repeats."
        )


def warn_of_joined_claims(book: RawTable, claims: FloatArray) -> None:
    """A join gives a policy a row for each claim, and so repeats only the policies that have some.

    The columns that came from the claims have one value in all rows without any, and are ignored.
    """
    claimed = claims > 0
    cells = _named_cells(book)
    varies = _codes(cells.iloc[thin((~claimed).nonzero()[0], _SAMPLE)]).nunique() > 1
    if not varies.any():
        return
    cells = cells.loc[:, varies]
    rows: BoolArray = claimed.copy()
    rows[claimed] = _codes(cells[claimed]).duplicated()
    if rows.sum() < max(MIN_JOINED_ROWS, MIN_JOINED_SHARE * claimed.sum()):
        return
    # The more rows there are of a kind, the more of them coincide, so this errs towards silence.
    by_chance = (_codes(cells[~claimed]).duplicated().sum() + 1) / (~claimed).sum()
    if rows.sum() / claimed.sum() > MIN_JOINED_RATIO * by_chance:
        warn(
            f"{book.source} repeats policies that have claims, in {book.rows(rows)}, as a join to "
            "the claims does. Their exposure counts each time, and so does any total of their "
            "claims. Give each policy one row, or give the claims one by one, to join_claims."
        )


def _named_cells(table: RawTable) -> pd.DataFrame:
    """A saved index has no name, and would tell any two rows apart."""
    return table.cells[[k for k, name in enumerate(table.names) if name]]


def _codes(cells: pd.DataFrame) -> pd.DataFrame:
    """A number for each distinct cell, of whatever type."""
    return pd.DataFrame({k: Column.from_array(str(k), x).codes for k, x in cells.items()})
