"""The words for the groups of a tariff's tables.

Bands read "under 25" and "25 to 29". Groups of many levels get names such as "Zone 3", and their
members are listed apart. An interaction is a grid. `Tariff.tables` keeps the exact labels.
"""

import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skcollapse.inputs import Bands, Categories, Factor, Span, display, plain
from skcollapse.tariff.base import BaseTariff
from skcollapse.tariff.curve import Curve
from skcollapse.tariff.grid import coarsen, slot_classes
from skcollapse.tariff.table import RatingTable
from skcollapse.utils import IntArray, Value

#: What a committee calls each of a table's statistics.
HEADINGS = {
    "relativity": "Relativity",
    "lower": "Lower 95%",
    "upper": "Upper 95%",
    "weight": "Exposure",
    "indicated": "Indicated",
    "std_error": "Standard error",
    "p_value": "p-value",
}

MISSING = display(None)
OTHER = "any other"
EVERY_VALUE = "any value"

#: Stands between the ends of a band over which a curve moves to the next relativity.
ARROW = " → "

#: If a group has more levels or a longer label than this, its table's groups get names.
MAX_MEMBERS = 8
MAX_LABEL_LENGTH = 120

CLASS_NAME = re.compile(r"(Zone|Class) [A-Z]*\d+", re.IGNORECASE)


class WordedAxis(NamedTuple):
    """A side of a table's grid.

    Attributes
    ----------
    factor : Factor
        The column's levels, without the edges at which nothing changes.
    labels : list of str
        The heading of each line, that is, row or column. Unknown values have the last to
        themselves, unless no value can be unknown.
    lines : ndarray
        The line of each level, and then of unknown values.
    """

    factor: Factor
    labels: list[str]
    lines: IntArray

    @property
    def n_known(self) -> int:
        """The number of lines that hold levels."""
        return int(self.lines[: len(self.factor)].max()) + 1


class WordedGrid(NamedTuple):
    """A table as it is printed. `groups` has an axis a column, and points into its ``prices``."""

    axes: list[WordedAxis]
    groups: IntArray


class Wording:
    """The words for the tables of `tariff`, which are asked for by their names in it.

    Attributes
    ----------
    grids : dict of str to Grid
        Every table as it is printed. One of a single column has a line a group.
    members : dict of str to pandas.DataFrame
        The appendix. By column that has named groups: a row for each level, and a column of
        names for each table that gives some.

    Examples
    --------
    >>> from skcollapse.tariff import Tariff
    >>> Wording(Tariff.from_tables({"age": ([25, 30], [2, 1.5, 1])})).labels("age")
    ['under 25', '25 to 29', '30 and over']
    """

    def __init__(self, tariff: BaseTariff) -> None:
        self._tables = tariff.rating_tables
        self._areas = set(_area_columns(tariff.metadata))
        self.members: dict[str, pd.DataFrame] = {}
        # Interactions come last, so that they can use the names that a column's own table gives.
        in_order = sorted(self._tables, key=lambda name: len(self._tables[name].factors))
        grids = {name: self._lay_out(name) for name in in_order}
        self.grids = {name: grids[name] for name in self._tables}

    def labels(self, name: str) -> list[str]:
        """A label for each group of a table, in the order of its rows in `Tariff.tables`."""
        axes, groups = self.grids[name]
        known = groups[tuple(slice(axis.n_known) for axis in axes)]
        cells: list[list[str]] = [[] for _ in range(self._tables[name].n_groups)]
        for cell, group in np.ndenumerate(known):
            cells[group].append(" × ".join(a.labels[i] for a, i in zip(axes, cell, strict=True)))
        return ["; ".join(labels) for labels in cells]

    def to_frame(self, name: str, statistic: str = "relativity") -> pd.DataFrame:
        """A table's grid of one of `HEADINGS`. An interaction's last column runs across."""
        axes, groups = self.grids[name]
        values = self._tables[name].statistics()[statistic][groups]
        sides = [pd.Index(axis.labels, name=axis.factor.name) for axis in axes]
        if len(sides) == 1:
            return pd.DataFrame({HEADINGS[statistic]: values}, sides[0])
        rows = sides[0] if len(sides) == 2 else pd.MultiIndex.from_product(sides[:-1])
        return pd.DataFrame(values.reshape(len(rows), -1), rows, sides[-1])

    def _lay_out(self, name: str) -> WordedGrid:
        table = self._tables[name]
        factors, groups = coarsen(table.factors, table.grid)
        axes = []
        for position, factor in enumerate(factors):
            classes = _classes(factor, slot_classes(groups, position), len(factors) > 1)
            axis = self._axis(name, factor, classes, _mean_risk(table, groups, position))
            groups = groups.take(np.unique(axis.lines, return_index=True)[1], axis=position)
            if isinstance(table, Curve):
                axis = axis._replace(labels=_word_ramps(table, axis, groups))
            axes.append(axis)
        return WordedGrid(axes, groups)

    def _axis(self, name: str, factor: Factor, classes: IntArray, risk: np.ndarray) -> WordedAxis:
        """A line for each of the levels' `classes`, and then one for unknown values."""
        members = _split(classes)
        labels = [word_levels(factor, codes) for codes in members]
        is_long = max(map(len, members)) > MAX_MEMBERS or max(map(len, labels)) > MAX_LABEL_LENGTH
        if isinstance(factor, Categories) and is_long:
            order = np.argsort([risk[codes[0]] for codes in members], kind="stable")
            ranks = np.argsort(order)[classes]
            names = self._name_classes(name, factor, ranks)
            labels = sorted(names, key=lambda label: _name_order(label.split(", ")[0]))
            classes = np.array(list(map(labels.index, names)))[ranks]
        if isinstance(factor, Bands) and factor.has_missing:
            return WordedAxis(factor, labels, classes)
        last = MISSING if isinstance(factor, Bands) else OTHER
        return WordedAxis(factor, [*labels, last], np.append(classes, len(labels)))

    def _name_classes(self, name: str, factor: Categories, classes: IntArray) -> list[str]:
        """The names that the column's groups have already, if they fit `classes`; or new ones."""
        levels = pd.Index([word_level(level) for level in factor.members], name=factor.name)
        listed = self.members.get(factor.name, pd.DataFrame(index=levels))
        for _, names in listed.items():
            if set(names.dropna().index) != set(levels):
                continue
            by_name = pd.Series(classes, levels).groupby(names.reindex(levels))
            if by_name.nunique().max() == 1:
                line = by_name.first()
                in_order = sorted(line.index, key=_name_order)
                return [", ".join(n for n in in_order if line[n] == k) for k in np.unique(classes)]
        noun = "Zone" if factor.name in self._areas else "Class"
        series = _letters(len(listed.columns))
        labels = [f"{noun} {series}{number + 1}" for number in range(classes.max() + 1)]
        new = pd.Series(np.array(labels, dtype=object)[classes], levels, name=name)
        self.members[factor.name] = pd.concat([listed, new], axis=1)
        return labels


def word_levels(factor: Factor, codes: IntArray) -> str:
    """The sorted levels `codes` of a column, all of them, in a committee's words."""
    if isinstance(factor, Categories):
        levels = (factor.values[i] if i < factor.n_present else None for i in codes)
        return ", ".join(map(word_level, levels))
    assert isinstance(factor, Bands)
    words = [word_band(factor, factor.span(*band)) for band in factor.intervals(codes)]
    return ", ".join([*words, MISSING] if codes[-1] == factor.n_present else words)


def word_level(level: Value) -> str:
    """A level's text, in quotes if it could be misread as several, or as one of our words."""
    text = display(level)
    is_ours = text.lower() in (OTHER, EVERY_VALUE) or CLASS_NAME.fullmatch(text)
    return f'"{text}"' if is_ours else text


def counts_in_units(bands: Bands) -> bool:
    """Whether `bands` are of whole numbers or whole days, so that 30 follows "25 to 29"."""
    ends = [bands.span(-math.inf, edge) for edge in bands.edges]
    one_side = len({end.closed_right for end in ends}) <= 1
    points = bands.points or ()
    whole = all(float(x).is_integer() for x in [*(end.right for end in ends), *points])  # type: ignore[arg-type]
    return whole and one_side and bands.holds != "fractions"


def is_flag(bands: Bands) -> bool:
    """Whether `bands` part the 0 and the 1 of a column that holds nothing else."""
    return bands.edges == (1,) and (bands.holds == "flag" or bands.points == (0, 1))


def word_band(bands: Bands, span: Span) -> str:
    """A `span` between edges of `bands`, such as "25 to 29"."""
    left = bands.written(span.left)
    right = bands.written(span.right)
    under, over = ("before", "after") if span.is_date else ("under", "over")
    if span.left == -math.inf and span.right == math.inf:
        return EVERY_VALUE
    if is_flag(bands):
        return "0" if span.left == -math.inf else "1"
    if span.left == -math.inf:
        return f"up to {right}" if span.closed_right else f"{under} {right}"
    if span.right == math.inf:
        return f"{over} {left}" if span.open_left else f"{left} and {over}"
    if counts_in_units(bands):
        first = bands.written(span.left + span.open_left)
        last = bands.written(span.right - (not span.closed_right))
        return str(first) if first == last else f"{first} to {last}"
    start = f"{over} {left}" if span.open_left else left
    return f"{start} up to {right}" if span.closed_right else f"{start} to {under} {right}"


def word_interpolation(curve: Curve) -> str:
    """How to read a curve's table."""
    step = "doubling" if curve.logarithmic else "unit"
    return (
        f"Over “a{ARROW}b” the relativity moves from this row's to the next row's, by the same "
        f"percentage for each {step}."
    )


def _word_ramps(curve: Curve, axis: WordedAxis, groups: IntArray) -> list[str]:
    """The labels of `axis`, whose lines have these `groups`, with "25 → 30" where it slopes."""
    labels = list(axis.labels)
    for ramp in curve.ramps:
        line = groups.tolist().index(ramp.group)
        start = "up to " if line == 0 else ""
        end = f", {MISSING}" if axis.lines[-1] == line else ""
        labels[line] = f"{start}{plain(ramp.start)}{ARROW}{plain(ramp.end)}{end}"
    return labels


def _classes(factor: Factor, slots: IntArray, is_crossed: bool) -> IntArray:
    """Each level's line, given the classes of the `slots`. A grid's bands each have their own."""
    if is_crossed and isinstance(factor, Bands):
        return np.arange(len(factor))
    return pd.factorize(slots[: len(factor)])[0]


def _mean_risk(table: RatingTable, groups: IntArray, axis: int) -> np.ndarray:
    """By slot of `axis`, the mean log relativity before edits, which so rename no class."""
    unedited = np.concatenate([table.unedited, table.prices[table.n_groups :]])
    risk = np.log(np.where(np.isnan(unedited), table.prices, unedited))[groups]
    return np.moveaxis(risk, axis, 0).reshape(groups.shape[axis], -1).mean(axis=1)


def _split(classes: IntArray) -> list[IntArray]:
    """The levels of each class."""
    return np.split(np.argsort(classes, kind="stable"), np.cumsum(np.bincount(classes))[:-1])


def _name_order(name: str) -> tuple[int, str]:
    """A sort key that puts "Zone 9" before "Zone 10"."""
    return len(name), name


def _letters(n_earlier: int) -> str:
    """What tells a column's later sets of classes from its first: B, C, ..., Z, BB, ..."""
    if not n_earlier:
        return ""
    n_rounds, letter = divmod(n_earlier - 1, 25)
    return chr(ord("B") + letter) * (n_rounds + 1)


def _area_columns(notes: Any) -> Iterator[str]:
    """The columns that some estimator in a tariff's metadata has as its ``area``."""
    if isinstance(notes, dict):
        if isinstance(notes.get("area"), str):
            yield notes["area"]
        notes = list(notes.values())
    for item in notes if isinstance(notes, list) else []:
        yield from _area_columns(item)
