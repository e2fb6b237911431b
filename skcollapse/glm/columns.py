"""How `TariffGLM` reads a column: as levels, in an order or without one, or as a number."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from skcollapse.core import ADJUSTMENT_BINS, Response, check_level_count
from skcollapse.inputs import (
    INTERVAL,
    Bands,
    Categories,
    Column,
    Factor,
    Frame,
    Span,
    display,
    learn_levels,
)

#: The most groups that a column of an array may number.
MAX_CODES = 100


def read_columns(frame: Frame, response: Response, nominal: list[str]) -> dict[str, Factor | None]:
    """Each column's levels, or None for one that gets a slope.

    A grouper that is given an array returns the numbers of its groups. So in an array without
    labels, a column that counts 0, 1, 2, ... is read as levels.
    """
    has_codes = not frame.has_names and all(frame[name].kind == "numeric" for name in frame.names)
    found: dict[str, Factor | None] = {}
    for name in frame.names:
        column = frame[name].as_nominal() if name in nominal else frame[name]
        if has_codes and _are_codes(column):
            levels = learn_levels(column, response.weight, MAX_CODES)
        elif _takes_slope(column, response):
            found[name] = None
            continue
        else:
            levels = learn_levels(column, response.weight, ADJUSTMENT_BINS)
        check_level_count(levels, response.n_rows, grouped=False)
        found[name] = _in_order_of_bands(levels) if column.kind == "nominal" else levels
    return found


def read_directions(
    frame: Frame, monotonic_cst: Mapping[Any, Any] | None, levels: Mapping[str, Factor | None]
) -> dict[str, int]:
    """The direction of each constrained column, which must be a number or have an order."""
    directions = frame.resolve_keys(monotonic_cst, "monotonic_cst")
    for name, direction in directions.items():
        if not np.isscalar(direction) or direction not in (-1, 0, 1):
            raise ValueError(
                f"monotonic_cst for column {name!r} must be 1 (rising), -1 (falling) or 0, not "
                f"{direction!r}."
            )
        own = levels[name]
        if direction and own is not None and own.n_present > 1 and not own.ordered:
            raise ValueError(
                f"monotonic_cst names column {name!r}, whose levels have no order. Make it numeric "
                "or an ordered categorical, and leave it out of nominal. After a "
                "ColumnTransformer, keep categoricals with set_output(transform='pandas')."
            )
    return {name: int(direction) for name, direction in directions.items()}


def count_in_order(levels: Factor) -> int:
    """How many of the first `levels` lie along their order. Missing values do not.

    Nor does a grouper's group of missing values, which is a last category with that name.
    """
    is_labelled = isinstance(levels, Categories) and levels.values[-1:] == (display(None),)
    return levels.n_present - is_labelled


def are_bands(levels: Factor) -> bool:
    """Whether `levels` are intervals of a line, or the labels that a grouper gives to those."""
    if isinstance(levels, Bands):
        return True
    assert isinstance(levels, Categories)
    labels = levels.values[: count_in_order(levels)]
    return levels.ordered and all(_start(label) is not None for label in labels)


def _takes_slope(column: Column, response: Response) -> bool:
    """Whether a column has several plain numbers. A slope has no price for a missing one."""
    if column.kind != "numeric" or column.has_dates or column.spans or column.cuts is not None:
        return False
    numbers = column.amounts[column.sum_by_value(response.weight) > 0]
    has_gaps = np.isnan(column.amounts[column.codes]).any()
    return not has_gaps and np.ptp(numbers) > 0


def _are_codes(column: Column) -> bool:
    if column.kind != "numeric" or not 2 < len(column.uniques) <= MAX_CODES:
        return False
    return np.array_equal(np.sort(column.uniques), np.arange(len(column.uniques)))


def _in_order_of_bands(levels: Factor) -> Factor:
    """`levels` in order, if they are a grouper's bands that have been turned into plain text."""
    assert isinstance(levels, Categories)
    bands = [label for label in levels.values if label != display(None)]
    starts = {label: start for label in bands if (start := _start(label)) is not None}
    if not bands or len(starts) < len(bands):
        return levels
    values = sorted(levels.values, key=lambda label: starts.get(label, np.inf))
    return replace(levels, values=tuple(values), ordered=True)


def _start(label: object) -> float | None:
    """Where the interval starts with which `label` opens, if it opens with one."""
    found = INTERVAL.match(label) if isinstance(label, str) else None
    span = Span.read(found[0]) if found else None
    return None if span is None else span.start
