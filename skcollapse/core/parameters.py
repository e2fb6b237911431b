"""Checks of constructor parameters, made at fit time as scikit-learn asks."""

import math
from collections.abc import Collection, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from skcollapse.core.frames import Frame
from skcollapse.core.messages import suggest


def check_option(name: str, value: object, options: Sequence[str | None]) -> None:
    """Raise unless `value` is one of `options`."""
    if not isinstance(value, str | None) or value not in options:
        hint = suggest(str(value), filter(None, options))
        raise ValueError(f"{name} must be one of {list(options)}, not {value!r}.{hint}")


def check_number(
    name: str,
    value: Any,
    *,
    low: float = 0,
    high: float = math.inf,
    strict: bool = False,
    integer: bool = False,
    also: Sequence[str | None] = (),
) -> None:
    """Raise unless `value` is a finite number from `low` to `high`, or one of `also`.

    With `strict`, `low` itself is refused.
    """
    if isinstance(value, str | None) and value in also:
        return
    is_number = isinstance(value, Integral if integer else Real) and not isinstance(value, bool)
    if (
        is_number
        and math.isfinite(value)
        and low <= value <= high
        and not (strict and value == low)
    ):
        return
    wanted = (
        f"{'an integer' if integer else 'a number'} {'above' if strict else 'of at least'} {low}"
    )
    if low == -math.inf:
        wanted = "an integer" if integer else "a finite number"
    if high < math.inf:
        wanted += f" and at most {high}"
    wanted += "".join(f", or {option!r}" for option in also)
    raise ValueError(f"{name} must be {wanted}, not {value!r}.")


def read_max_groups(
    max_groups: Any, frame: Frame, grouped: Collection[str]
) -> dict[str, int | None]:
    """The most groups of each grouped column, from one number or a dict by column."""
    if not isinstance(max_groups, Mapping):
        check_number("max_groups", max_groups, low=1, integer=True, also=[None])
        return dict.fromkeys(grouped, max_groups)
    limits = frame.resolve_keys(max_groups, "max_groups")
    for name, limit in limits.items():
        if name not in grouped:
            raise ValueError(f"max_groups names {name!r}, which is not in columns.")
        check_number(f"max_groups[{name!r}]", limit, low=1, integer=True, also=[None])
    return {name: limits.get(name) for name in grouped}


def read_seed(random_state: Any) -> np.random.Generator:
    """A generator from anything that scikit-learn or numpy takes as a random state."""
    if isinstance(random_state, np.random.Generator):
        return random_state
    return np.random.default_rng(check_random_state(random_state).randint(2**31 - 1))
