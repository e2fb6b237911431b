"""Tables that the user gives, as tariffs or as lists, put onto the levels of the fit."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from skcollapse.core import renumber
from skcollapse.credibility.terms import Axis, Grid, Term
from skcollapse.inputs import UNKNOWN, Bands, Categories, Column, Factor, plain
from skcollapse.tariff import RatingTable, slot_classes
from skcollapse.utils import IntArray, preview


def table_of_structure(column: Column, groups: Any) -> RatingTable:
    """A table without effects, from a list of a column's edges or of its groups of levels."""
    name = column.name
    listed: list[Any] = list(groups) if _is_list(groups) else [None]
    if not any(edge is None or _is_list(edge) for edge in listed):
        return _table_of_edges(column, listed)
    if not all(map(_is_list, listed)):
        raise ValueError(
            f"structure for column {name!r} must be a list of edges, as in [21, 26], or of groups, "
            f"as in [['A', 'B'], ['C']], not {groups!r}."
        )
    return _table_of_groups(column, [list(map(plain, group)) for group in listed])


def _table_of_edges(column: Column, edges: list[Any]) -> RatingTable:
    name = column.name
    if column.kind != "numeric" and any(isinstance(edge, str) for edge in edges):
        raise ValueError(
            f"structure for column {name!r} must be a list of groups, as in [['A', 'B'], ['C']], "
            f"not {edges!r}."
        )
    try:
        bands = Bands.from_edges(name, edges, bool((column.codes < 0).any()))
    except ValueError:
        problem = f"structure's edges for column {name!r} must rise, but are {edges}."
        raise ValueError(problem) from None
    return _flat_table(bands, np.arange(len(bands)))


def _table_of_groups(column: Column, groups: list[list[Any]]) -> RatingTable:
    """Missing values are a group of their own unless one lists None."""
    name = column.name
    members = [member for group in groups for member in group]
    levels = every_label(column.exact())
    if UNKNOWN in levels.locate(members):
        levels = replace(levels, ordered=False).including(members)
    codes = levels.locate(members)
    if (repeated := np.bincount(codes)[codes] > 1).any():
        twice = dict.fromkeys(members[i] for i in np.flatnonzero(repeated))
        raise ValueError(f"structure lists {preview(twice)} twice for column {name!r}.")
    assignment = np.full(len(levels), len(groups))
    assignment[codes] = np.repeat(np.arange(len(groups)), list(map(len, groups)))
    if (unlisted := assignment[: levels.n_present] == len(groups)).any():
        raise ValueError(
            f"structure puts {preview(levels.values[i] for i in np.flatnonzero(unlisted))} of "
            f"column {name!r} in no group. List every level."
        )
    return _flat_table(levels, renumber(assignment))


def every_label(column: Column) -> Categories:
    """The levels of all rows, with weight or not."""
    return Categories.from_column(column, column.sum_by_value(np.ones(len(column.codes))) > 0)


def refine(levels: Factor, given: Sequence[Factor]) -> Factor:
    """`levels` with every edge or label of the `given` ones, so that they can hold their tables."""
    for other in given:
        has_missing = levels.has_missing or other.has_missing
        if isinstance(levels, Bands) and isinstance(other, Bands):
            levels = replace(levels.refined_by(other), has_missing=has_missing)
        elif isinstance(levels, Categories) and isinstance(other, Categories):
            if other.ordered and UNKNOWN not in other.locate(levels.values):
                levels = replace(other, has_missing=has_missing)
            elif UNKNOWN in levels.locate(other.values):
                levels = replace(levels, ordered=False).including(other.members)
            else:
                levels = replace(levels, has_missing=has_missing)
        else:
            raise ValueError(
                f"Column {levels.name!r} has bands in one of nominal, area, structure, fixed and "
                "prior, and labels in another. Treat it alike in all of them."
            )
    return levels


def term_of_table(table: RatingTable, levels: Mapping[str, Factor]) -> Term:
    """A tariff's table as a term on `levels`, which must have been refined by its factors."""
    order = np.argsort(table.columns)
    groups = table.grid.transpose(order)
    axes = []
    for k, factor in enumerate(table.factors[i] for i in order):
        own = levels[factor.name]
        slots = slots_of(factor, own)
        axis = axis_of_labels(own, slot_classes(groups, k)[slots])
        example = np.unique(axis.classes, return_index=True)[1]
        groups = groups.take(slots[example], axis=k)
        axes.append(axis)
    cells = renumber(groups.ravel())
    effect = np.empty(cells.max() + 1)
    effect[cells] = np.log(table.prices[groups.ravel()])
    return Term(Grid(tuple(axes), None if len(effect) == len(cells) else cells), effect)


def axis_of_labels(levels: Factor, labels: IntArray) -> Axis:
    """The axis with a class for each label; or, of ordered levels, for each run of one label."""
    if not levels.ordered or not levels.n_present:
        return Axis(levels.name, renumber(labels))
    present = labels[: levels.n_present]
    runs = np.cumsum(np.diff(present, prepend=present[0]) != 0)
    n_runs = int(runs[-1]) + 1
    if levels.has_missing:
        alike = runs[present == labels[-1]]
        runs = np.append(runs, alike[0] if len(alike) else n_runs)
    return Axis(levels.name, runs, n_runs)


def slots_of(factor: Factor, finer: Factor) -> IntArray:
    """The slot of a table's `factor` that holds each level of `finer`."""
    if isinstance(factor, Bands) and isinstance(finer, Bands):
        bands = np.searchsorted(factor.edges, finer.bounds[:-1], side="right")
        return np.append(bands, factor.n_present)[: len(finer)]
    return factor.locate(finer.members)


def _flat_table(levels: Factor, assignment: IntArray) -> RatingTable:
    ones = np.ones(assignment.max() + 1)
    return RatingTable(levels, assignment, ones, ones)


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | Mapping)
