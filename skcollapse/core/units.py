"""Telling when a column of amounts has come in other units than those of the fit.

Its outer bands would take any number in silence. Distinct values are compared, since every route
knows those, and since a value that most rows share then counts only once.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from skcollapse.core.leaks import thin
from skcollapse.inputs import Column, Frame
from skcollapse.utils import FloatArray, warn

#: A usual range leaves out this share of the values at each end, which may be errors.
TAIL_SHARE = 0.01

#: A middle value this many times beyond the range is in other units. A later year is not.
MIN_RATIO = 2

#: The same for an offset, which is a log.
OFFSET_MARGIN = 0.25

#: A few quotes may all be unusual, so a book needs this many rows and values to be judged.
MIN_BOOK_ROWS = 20
MIN_VALUES = 3
MAX_VALUES = 10_000


def usual_ranges(frame: Frame, names: Iterable[str]) -> dict[str, list[float]]:
    """The usual sizes of the amounts other than zero in each column that has any, to two digits."""
    ranges = {}
    for name in names:
        if len(sizes := _sizes(frame[name])):
            ends = np.quantile(sizes, [TAIL_SHARE, 1 - TAIL_SHARE], method="nearest")
            ranges[name] = [float(f"{end:.2g}") for end in ends]
    return ranges


def size_beyond(column: Column, usual: Sequence[float]) -> float | None:
    """The size of a column's middle value, if that lies far outside the `usual` range."""
    sizes = thin(_sizes(column), MAX_VALUES)
    if len(sizes) < MIN_VALUES:
        return None
    middle = float(np.median(sizes))
    return None if usual[0] / MIN_RATIO <= middle <= usual[1] * MIN_RATIO else middle


def check_units(frame: Frame, ranges: Mapping[str, Sequence[float]]) -> None:
    """Warn of each column of a book to price that lies far outside its range in the fit."""
    for name, (low, high) in ranges.items() if frame.n_rows >= MIN_BOOK_ROWS else ():
        if name in frame.names and (size := size_beyond(frame[name], (low, high))):
            warn(
                f"Column {name!r} seems to be in other units than in the fit: its values lie "
                f"around {size:,.6g}, and lay from {low:,.10g} to {high:,.10g}. They are priced "
                "as the outermost ones."
            )


def check_offset(offset: FloatArray, usual: Sequence[float] | None) -> None:
    """Warn if most offsets of a book to price lie outside the `usual` range, that of the fit."""
    some = thin(offset, MAX_VALUES)
    if not usual or len(offset) < MIN_BOOK_ROWS or len(np.unique(some)) < MIN_VALUES:
        return
    middle = np.median(some)
    if not usual[0] - OFFSET_MARGIN <= middle <= usual[1] + OFFSET_MARGIN:
        warn(
            f"The offset seems to be on another scale than in the fit: it lies around "
            f"{middle:.3g}, and lay from {usual[0]:.3g} to {usual[1]:.3g}. It must be the log of "
            "an amount in the same unit."
        )


def _sizes(column: Column) -> FloatArray:
    if column.kind != "numeric" or column.has_dates or column.spans:
        return np.empty(0)
    return np.abs(column.numbers[np.nan_to_num(column.numbers) != 0])
