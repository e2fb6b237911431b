"""Tables that a user types, or edits as frames."""

import math
import re
from collections.abc import Mapping, Sequence
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skcollapse.inputs import (
    INTERVAL,
    Bands,
    Categories,
    Factor,
    Span,
    distinct,
    natural_order,
    plain,
)
from skcollapse.tariff.curve import SCALES, Curve
from skcollapse.tariff.grid import grid_shape, unknown_cells
from skcollapse.tariff.product import Term
from skcollapse.tariff.slope import Slope
from skcollapse.tariff.table import RatingTable
from skcollapse.utils import IntArray, check_number, preview

_NO_GROUP = -1
_NUMBER = r"[+-]?(?:inf|[\d.]+(?:e[+-]?\d+)?)"
#: A member of a group's label, and what follows it.
_LABEL_PART = re.compile(
    rf'(?P<member>{INTERVAL.pattern}|"(?:[^"]|"")*"|[^,;"×]+?)(?P<separator>, | × |; |\Z)'
)


class _Group(NamedTuple):
    """A typed row. Each of its boxes has a list of levels or intervals for each column."""

    boxes: list[list[list[Any]]]
    relativity: float
    weight: float = math.nan


def read_table(key: str | tuple[str, ...], given: Any) -> Term:
    """The table of the columns `key` that `given` spells out, in a form of `Tariff.from_tables`."""
    names = list(map(str, key)) if isinstance(key, tuple) else [str(key)]
    try:
        if isinstance(given, Curve):
            if given.columns != names:
                raise ValueError(f"the curve reads another column, {given.name!r}.")
            return given
        if isinstance(given, pd.DataFrame):
            return _from_frame(names, given)
        if isinstance(given, Mapping | pd.Series):
            groups = [_Group([_box(cell, len(names))], price) for cell, price in given.items()]
            return _table(names, groups)
        if isinstance(given, list | tuple) and len(given) == 2 and len(names) == 1:
            return _table(names, _bands(*given))
        raise ValueError(
            f"expected {{level: relativity}}, (edges, relativities) or a frame, not {given!r:.60}."
        )
    except ValueError as error:
        raise ValueError(f"Table {':'.join(names)!r}: {error}") from None


def _bands(edges: Any, relativities: Any) -> list[_Group]:
    problem = "(edges, relativities) must be two lists, with one more relativity than edges"
    if np.ndim(edges) != 1 or np.ndim(relativities) != 1:
        raise ValueError(f"{problem}.")
    levels = Bands.from_edges("", edges)
    if len(relativities) != len(levels):
        raise ValueError(f"{problem}. Infinite ends do not count.")
    bands = [levels.span(lower, upper) for lower, upper in pairwise(levels.bounds)]
    return [_Group([[[band]]], price) for band, price in zip(bands, relativities, strict=True)]


def _box(cell: Any, n_columns: int) -> list[list[Any]]:
    """The members of each column, from a key that has one member or a tuple of them for each."""
    sides = [cell] if n_columns == 1 else cell
    if not isinstance(sides, list | tuple) or len(sides) != n_columns:
        raise ValueError(f"each key must be a tuple of {n_columns} levels, not {cell!r}.")
    return [
        list(map(_member, side if isinstance(side, list | tuple) else [side])) for side in sides
    ]


def _member(value: Any) -> Any:
    """An interval, also if it is written as text; or else a level."""
    return Span.read(value) or plain(value)


def _from_frame(names: list[str], frame: pd.DataFrame) -> Term:
    if not set(names) <= set(frame) and len(names) == 1 and ":" in names[0]:
        parts = names[0].split(":")
        if set(parts) <= set(frame) or ("group" in frame and " × " in str(frame["group"].iloc[0])):
            names = parts
    has_levels = set(names) <= set(frame)
    if frame.empty or "relativity" not in frame or not (has_levels or "group" in frame):
        raise ValueError(
            f"the frame needs rows, a column 'relativity', and either {preview(names)} or 'group'."
        )
    is_printed = "group" in frame and (not has_levels or "unknown" in frame)
    if not is_printed:
        boxes = [
            [_box(row if len(names) > 1 else row[0], len(names))]
            for row in frame[names].to_numpy(dtype=object).tolist()
        ]
    elif origin := re.fullmatch(rf"per unit above ({_NUMBER})", str(frame["group"].iloc[0])):
        check_number("a relativity", frame["relativity"].item(), strict=True)
        return Slope(names[0], math.log(frame["relativity"].item()), float(origin[1]))
    else:
        boxes = [_parse_label(str(label), len(names)) for label in frame["group"]]
    weight = frame["weight"].astype(float) if "weight" in frame else np.full(len(frame), np.nan)
    groups = list(map(_Group, boxes, frame["relativity"], weight))
    unknown = frame["unknown"].iloc[0] if is_printed and "unknown" in frame else math.nan
    return _with_knots(_table(names, groups, unknown), frame)


def _with_knots(table: RatingTable, frame: pd.DataFrame) -> RatingTable:
    """The curve of a frame that has knots, as those of `Tariff.tables` do."""
    has_knots = "knot" in frame and "knot" not in table.columns
    if not has_knots or not (is_sloping := frame["knot"].notna()).any():
        return table
    scales = set(frame["interpolation"][is_sloping]) if "interpolation" in frame else {SCALES[0]}
    if len(scales) > 1 or not scales <= set(SCALES):
        raise ValueError(
            f"the rows that have a knot need one interpolation, 'linear' or 'log', not "
            f"{preview(scales)}."
        )
    return Curve.of(table, frame["knot"][is_sloping], SCALES[1] in scales)


def _parse_label(label: str, n_columns: int) -> list[list[list[Any]]]:
    """The boxes that `Levels.describe` gave this label."""
    boxes: list[list[list[Any]]] = [[[]]]
    position = 0
    while position < len(label):
        part = _LABEL_PART.match(label, position)
        if not part or part["member"].startswith("..."):
            raise ValueError(f"the label {label!r} does not list the group's levels in full.")
        text = part["member"]
        if text.startswith('"'):
            boxes[-1][-1].append(text[1:-1].replace('""', '"'))
        else:
            boxes[-1][-1].append(None if text == "missing" else _member(text))
        if part["separator"] == " × ":
            boxes[-1].append([])
        elif part["separator"] == "; ":
            boxes.append([[]])
        position = part.end()
    if any(len(box) != n_columns or not all(box) for box in boxes):
        raise ValueError(f"the label {label!r} does not give levels of {n_columns} columns.")
    return boxes


def _table(names: list[str], groups: list[_Group], unknown: float = math.nan) -> RatingTable:
    """The table of `groups`. Unknown levels cost `unknown`; or else as the most exposed, or 1."""
    if not groups:
        raise ValueError("it has no levels.")
    for group in groups:
        check_number("a relativity", group.relativity, strict=True)
    boxes = [box for group in groups for box in group.boxes]
    axes = [_axis(name, [m for box in boxes for m in box[i]]) for i, name in enumerate(names)]
    factors = [factor for factor, _ in axes]

    grid = np.full(grid_shape(factors), _NO_GROUP)
    for number, group in enumerate(groups):
        for box in group.boxes:
            sides = [
                [i for m in side for i in slots[m]]
                for (_, slots), side in zip(axes, box, strict=True)
            ]
            for cell in product(*sides):
                if grid[cell] not in (_NO_GROUP, number):
                    raise ValueError(f"{_describe(factors, cell)} has two relativities.")
                grid[cell] = number
    if len(gaps := np.argwhere((grid == _NO_GROUP) & ~unknown_cells(factors))):
        raise ValueError(f"{_describe(factors, gaps[0])} has no relativity.")

    weight = np.array([*(group.weight for group in groups), np.nan])
    if (weight < 0).any() or np.isinf(weight).any():
        raise ValueError("a weight is negative or infinite.")
    relativity = np.array([*(group.relativity for group in groups), np.nan_to_num(unknown, nan=1)])
    unknown_group = len(groups)  # one of their own, unless the most exposed group has their price
    if not np.isnan(weight).all():
        most_exposed = int(np.nanargmax(weight))
        if math.isnan(unknown) or unknown == relativity[most_exposed]:
            unknown_group = most_exposed
    grid[grid == _NO_GROUP] = unknown_group
    return RatingTable.from_grid(factors, grid, weight, relativity)


def _axis(name: str, members: list[Any]) -> tuple[Factor, Mapping[Any, Sequence[int]]]:
    """The levels of a column, and the slots that each of `members` stands for."""
    present = [member for member in members if member is not None]
    has_missing = len(present) < len(members)
    is_interval = [isinstance(member, Span) for member in present]
    if not any(is_interval):
        values = tuple(sorted(distinct(present), key=natural_order))
        categories = Categories(name, values, has_missing=has_missing)
        codes = categories.locate(members)
        return categories, {member: [code] for member, code in zip(members, codes, strict=True)}
    if not all(is_interval):
        raise ValueError(
            f"column {name!r} mixes intervals with the level {present[is_interval.index(False)]!r}."
        )
    for span in present:
        if span.start >= span.end:
            raise ValueError(f"the interval from {span.left:g} to {span.right:g} is empty.")
    bounds = sorted({end for span in present for end in (span.start, span.end)})
    position = {bound: i for i, bound in enumerate(bounds)}
    # The lowest and highest bounds are no edges, so the outer bands are open.
    bands = Bands.from_ends(name, present, has_missing).with_edges(bounds[1:-1])
    slots = {span: range(position[span.start], position[span.end]) for span in present}
    return bands, {**slots, None: [bands.n_present]}


def _describe(factors: Sequence[Factor], cell: Sequence[int] | IntArray) -> str:
    return " × ".join(f.describe(np.array([slot])) for f, slot in zip(factors, cell, strict=True))
