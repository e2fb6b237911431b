"""Pieces of error messages, and warnings that point at the user's line."""

import difflib
import inspect
import warnings
from collections.abc import Iterable
from itertools import islice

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


def count_rows(mask: BoolArray) -> str:
    """How many rows are flagged and which come first, as in ``2 rows (at positions 4, 9)``."""
    rows = np.flatnonzero(mask)
    if len(rows) == 1:
        return f"1 row (at position {rows[0]})"
    return f"{len(rows)} rows (at positions {preview(map(int, rows))})"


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
