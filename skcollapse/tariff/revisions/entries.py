"""What an edited file says of a table, and the levels that it adds."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from skcollapse.inputs import UNKNOWN, Categories, Factor, Span, natural_order
from skcollapse.tariff.revisions.cells import Cell, NewLevel
from skcollapse.utils import Value


class Side(NamedTuple):
    """A band, the code of a level or a new level, and the cell that names it.

    The code ``UNKNOWN`` stands for unknown levels; among bands, for missing values. A band
    whose upper end has a cell of its own has that as `upper_cell`.
    """

    member: Span | int | NewLevel
    cell: Cell
    upper_cell: Cell | None = None


class Entry(NamedTuple):
    """A relativity in a file, and what it applies to in each of its table's columns.

    Without `sides`, it applies to the unknown levels that no other entry prices.
    A band of a curve may have a `knot`, from which it interpolates.
    """

    price: float
    cell: Cell
    sides: list[list[Side]]
    knot: float | None = None


def new_levels(entries: Sequence[Entry]) -> Iterator[tuple[int, Value, Cell]]:
    """The axis, the value and the cell of each level that the exported table did not have."""
    for entry in entries:
        for axis, sides in enumerate(entry.sides):
            for side in sides:
                if isinstance(side.member, NewLevel):
                    yield axis, side.member.value, side.cell


def with_new_levels(factor: Categories, sides: Sequence[Side]) -> Categories:
    """`factor` with the new levels of `sides`. If it has an order, each goes where it was typed."""
    new = [side.member.value for side in sides if isinstance(side.member, NewLevel)]
    if not new:
        return factor
    values = list(factor.values)
    position = 0
    for member in (side.member for side in sides):
        if isinstance(member, int) and UNKNOWN < member < factor.n_present:
            position = values.index(factor.values[member]) + 1
        elif isinstance(member, NewLevel) and member.value not in (None, *values):
            values.insert(position, member.value)
            position += 1
    if not factor.ordered:
        values.sort(key=natural_order)
    return replace(factor, values=tuple(values), has_missing=factor.has_missing or None in new)


def recoded(entries: Sequence[Entry], old: Sequence[Factor], new: Sequence[Factor]) -> list[Entry]:
    """`entries`, whose codes are those of the `old` factors, with the codes of the `new` ones."""
    members = [factor.members for factor in old]
    codes = [{level: code for code, level in enumerate(factor.members)} for factor in new]

    def recode(side: Side, axis: int) -> Side:
        if isinstance(side.member, NewLevel):
            return side._replace(member=codes[axis][side.member.value])
        if isinstance(side.member, int) and side.member != UNKNOWN:
            return side._replace(member=codes[axis][members[axis][side.member]])
        return side

    return [
        entry._replace(
            sides=[[recode(s, axis) for s in own] for axis, own in enumerate(entry.sides)]
        )
        for entry in entries
    ]
