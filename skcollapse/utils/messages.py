"""Pieces of error messages, and warnings that point at the user's line."""

import difflib
import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Self

import numpy as np

from skcollapse.utils.typing import BoolArray

N_SHOWN = 5
_LIBRARIES = ("skcollapse", "sklearn", "joblib", "functools", "contextlib")


def preview(items: Iterable[object]) -> str:
    """The first few items, as in ``'a', 'b', ...``."""
    first = list(islice(items, N_SHOWN + 1))
    return ", ".join(map(repr, first[:N_SHOWN])) + (", ..." if len(first) > N_SHOWN else "")


def counted(number: float, noun: str) -> str:
    """A count with its noun, as in ``1 claim`` and ``1,200 claims``."""
    return f"{number:,.0f} {noun}{'' if number == 1 else 's'}"


@dataclass(frozen=True)
class Flagged:
    """How many of `n_rows` consecutive rows are flagged. It adds up over batches.

    `first` has the positions of the first few, unless the rows are an engine's and have no order.
    """

    count: int
    first: tuple[int, ...] = ()
    n_rows: int = 0

    @classmethod
    def of(cls, mask: BoolArray) -> Self:
        rows = np.flatnonzero(mask)
        return cls(len(rows), tuple(rows[: N_SHOWN + 1].tolist()), len(mask))

    def __add__(self, later: Self) -> Self:
        first = (*self.first, *(self.n_rows + row for row in later.first))
        n_rows = self.n_rows + later.n_rows
        return type(self)(self.count + later.count, first[: N_SHOWN + 1], n_rows)

    def __bool__(self) -> bool:
        return self.count > 0

    def __str__(self) -> str:
        plural = "" if self.count == 1 else "s"
        where = f" (at position{plural} {preview(self.first)})" if self.first else ""
        return f"{self.count} row{plural}{where}"


def count_rows(mask: BoolArray) -> str:
    """How many rows are flagged and which come first, as in ``2 rows (at positions 4, 9)``."""
    return str(Flagged.of(mask))


def suggest(word: str, choices: Iterable[str]) -> str:
    """`` Did you mean ...?`` if one of `choices` is close to `word`, else nothing."""
    by_lower = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower().strip(), by_lower, n=1)
    return f" Did you mean {by_lower[close[0]]!r}?" if close else ""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the first caller outside this package and scikit-learn."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def rewording(reword: Callable[[object], str]) -> Iterator[None]:
    """Pass the block's warnings, and its ValueError, through `reword`."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)  # the user's filters apply to the new words
        try:
            yield
        except ValueError as error:
            raise ValueError(reword(error)) from error
    for warning in caught:
        warn(reword(warning.message), warning.category)
