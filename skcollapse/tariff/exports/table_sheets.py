"""The workbook's sheet for each table, and its appendix. `revisions.workbook` reads them back."""

import math
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skcollapse.inputs import Bands
from skcollapse.tariff.curve import Curve
from skcollapse.tariff.exports.charts import CHART_LINES, add_chart
from skcollapse.tariff.exports.sheets import PAGE_LINES, PAGE_WIDTH, Sheet, SheetBlock
from skcollapse.tariff.slope import Slope
from skcollapse.tariff.table import RatingTable
from skcollapse.tariff.wording.groups import (
    HEADINGS,
    OTHER,
    WordedAxis,
    WordedGrid,
    counts_in_units,
    word_interpolation,
)

GROUP_HEADING = "Group"
LEVEL_HEADING = "Level"
SLOPE_HEADINGS = ("Coefficient", "Origin")

HEADER_ROW = 3
_LABEL_WIDTH = 32
_NUMBER_WIDTH = 12
#: The widest column of a grid. A longer label takes several lines.
_MAX_GRID_WIDTH = 24
#: A grid's sheet may shrink to this share of full size, to stay upright or to save a page.
_MIN_SCALE = 0.75
_TURNED_PAGE_LINES = 36
#: Room for new groups between a list and its chart.
_SPARE_ROWS = 3


class SlopeCells(NamedTuple):
    """The references of a slope's numbers."""

    coefficient: str
    origin: str


class TableCells(NamedTuple):
    """Where a table's relativities are shown.

    Attributes
    ----------
    axes : list of WordedAxis
        Those that run down the sheet; and then, in an interaction, the one that runs across.
    relativities : str
        The reference of the grid.
    headings : list of SheetBlock
        The labels of its rows; and then, in an interaction, those of its columns.
    """

    axes: list[WordedAxis]
    relativities: str
    headings: list[SheetBlock]


def write_slope(sheet: Sheet, name: str, slope: Slope) -> SlopeCells:
    """Write the coefficient and origin of `slope`."""
    sheet.set_widths([20, *[_NUMBER_WIDTH] * 6])
    sheet.put_title(name, "The relativity is EXP(coefficient × (value - origin)).")
    numbers: dict[str, Any] = dict(
        zip(SLOPE_HEADINGS, (slope.coefficient, slope.origin), strict=True)
    )
    for key in ("lower", "upper", "indicated", "std_error"):
        if getattr(slope, key) is not None:
            numbers[HEADINGS[key]] = getattr(slope, key)
    sheet.put_header(HEADER_ROW, 0, [GROUP_HEADING], list(numbers))
    row = HEADER_ROW + 1
    sheet.put_row(row, 0, ["linear", *numbers.values()], ["text", *["number"] * len(numbers)])
    return SlopeCells(sheet.reference(row, 1), sheet.reference(row, 2))


def write_table(
    sheet: Sheet, name: str, table: RatingTable, grid: WordedGrid, handle_unknown: str
) -> TableCells:
    """Write a table of one column as a list, and an interaction as grids."""
    if isinstance(table, Curve):
        refusal = "Other values have no price." if handle_unknown == "error" else ""
        sheet.put_title(name, word_interpolation(table), refusal)
    else:
        sheet.put_title(name, _note(grid, handle_unknown))
    shown = _known_part(grid) if handle_unknown == "error" else grid
    statistics = table.statistics()
    columns = {key: statistics[key] for key in HEADINGS if key in statistics}
    columns = {key: values for key, values in columns.items() if not np.isnan(values).all()}
    if len(grid.axes) == 1:
        return _write_list(sheet, shown, columns)
    return _write_grids(sheet, shown, columns)


def write_appendix(sheet: Sheet, members: pd.DataFrame) -> SheetBlock:
    """List each level of a column with the name of its group, under each table that gives one."""
    sheet.set_widths([_LABEL_WIDTH, *[24] * len(members.columns)])
    sheet.put_title(
        f"Appendix: {members.index.name}", "To move a level, change the name beside it."
    )
    sheet.put_header(HEADER_ROW, 0, [LEVEL_HEADING, *members.columns], [])
    sheet.repeat_header(HEADER_ROW)
    rows = [[level, *names] for level, *names in members.fillna("").itertuples()]
    rows.sort(key=lambda row: (len(row[1]), row[1]))
    return _write_labels(sheet, HEADER_ROW + 1, rows)


def _write_list(sheet: Sheet, grid: WordedGrid, columns: dict[str, np.ndarray]) -> TableCells:
    [axis] = grid.axes
    first = HEADER_ROW + 1
    sheet.set_widths([_LABEL_WIDTH, *[_NUMBER_WIDTH] * len(columns)])
    sheet.put_header(HEADER_ROW, 0, [GROUP_HEADING], [HEADINGS[key] for key in columns])
    sheet.repeat_header(HEADER_ROW)
    labels = _write_labels(sheet, first, [[label] for label in axis.labels])
    for column, (key, values) in enumerate(columns.items(), start=1):
        # Unknown values borrow a group's relativity, but none of its experience.
        groups = grid.groups if key == "relativity" else grid.groups[: axis.n_known]
        sheet.put_block(first, column, values[groups, None].tolist(), _style(key))
        if key == "weight":
            bars = {"type": "data_bar", "bar_color": "#A9C6E0", "bar_solid": True}
            last = first + len(groups) - 1
            sheet.sheet.conditional_format(first, column, last, column, bars | {"min_type": "num"})
    chart_row = first + len(axis.labels) + _SPARE_ROWS
    if "weight" in columns and chart_row + sheet.n_extra_lines + CHART_LINES <= PAGE_LINES:
        known = range(first, first + axis.n_known)
        add_chart(sheet, chart_row, known, 1 + list(columns).index("weight"))
    return TableCells([axis], sheet.reference(first, 1, len(axis.labels)), [labels])


def _write_grids(sheet: Sheet, grid: WordedGrid, columns: dict[str, np.ndarray]) -> TableCells:
    """Write the grid of relativities, and under it one for each other statistic."""
    # The side that needs the least width runs across the page.
    across = min(reversed(range(len(grid.axes))), key=lambda i: sum(_widths_across(grid.axes[i])))
    order = [*(i for i in range(len(grid.axes)) if i != across), across]
    grid = WordedGrid([grid.axes[i] for i in order], grid.groups.transpose(order))
    longest = [max(map(len, [axis.factor.name, *axis.labels])) for axis in grid.axes[:-1]]
    widths = [min(max(length + 2, 16), _LABEL_WIDTH) for length in longest]
    widths += _widths_across(grid.axes[-1])
    sheet.set_widths(widths)

    row = HEADER_ROW
    written = {}
    for key, values in columns.items():
        shown = grid if key == "relativity" else _known_part(grid)
        written[key] = _write_grid(sheet, row, shown, key, values)
        row += len(written[key].headings[0].values) + 3
    page_lines = PAGE_LINES
    if sum(widths) * _MIN_SCALE > PAGE_WIDTH:
        sheet.sheet.set_landscape()
        page_lines = _TURNED_PAGE_LINES
    sheet.sheet.fit_to_pages(1, math.ceil(_MIN_SCALE * (row + sheet.n_extra_lines) / page_lines))
    return written["relativity"]


def _widths_across(axis: WordedAxis) -> list[int]:
    """The widths at which most labels take two lines at the most."""
    return [min(max(len(label) // 2 + 4, _NUMBER_WIDTH), _MAX_GRID_WIDTH) for label in axis.labels]


def _write_grid(
    sheet: Sheet, row: int, grid: WordedGrid, key: str, values: np.ndarray
) -> TableCells:
    """Write the statistic `key` from `row` on: its name, the columns' labels, and the rows."""
    *down, across = grid.axes
    heading = HEADINGS[key]
    if key == "weight" and len(np.unique(grid.groups)) < grid.groups.size:
        sheet.put(row, 0, f"{heading}, of the whole group that a cell is in", "subtitle")
    else:
        sheet.put(row, 0, heading, "subtitle")
        sheet.put(row, len(down), across.factor.name, "note")
    sheet.put_header(row + 1, 0, [axis.factor.name for axis in down], [])
    top = sheet.put_block(row + 1, len(down), [across.labels], "label_header")
    sheet.fit_row(row + 1, [*[""] * len(down), *across.labels])
    rows = list(map(list, product(*(axis.labels for axis in down))))
    side = _write_labels(sheet, row + 2, rows)
    numbers = values[grid.groups].reshape(len(rows), -1).tolist()
    body = sheet.put_block(row + 2, len(down), numbers, _style(key))
    if key == "relativity":
        scale = {"type": "3_color_scale", "mid_type": "num", "mid_value": 1}
        scale |= {"min_color": "#CFE0F0", "mid_color": "#FFFFFF", "max_color": "#F6D5BA"}
        corner = (row + 1 + len(rows), len(down) + len(across.labels) - 1)
        sheet.sheet.conditional_format(row + 2, len(down), *corner, scale)
    return TableCells(grid.axes, body.reference, [side, top])


def _known_part(grid: WordedGrid) -> WordedGrid:
    """`grid` without the lines of unknown values."""
    axes = [axis._replace(labels=axis.labels[: axis.n_known]) for axis in grid.axes]
    return WordedGrid(axes, grid.groups[tuple(slice(axis.n_known) for axis in axes)])


def _note(grid: WordedGrid, handle_unknown: str) -> str:
    notes = []
    if handle_unknown == "error":
        notes.append("Other values have no price.")
    elif any(axis.labels[-1] == OTHER and not axis.factor.has_missing for axis in grid.axes):
        notes.append(f'A missing value counts as "{OTHER}".')
    for factor in (axis.factor for axis in grid.axes):
        if isinstance(factor, Bands) and len(factor.edges) > 1 and counts_in_units(factor):
            is_right_closed = factor.span(-math.inf, factor.edges[0]).closed_right
            unit = "day" if factor.holds == "dates" else "unit"
            notes.append(f"Parts of a {unit} are rounded {'up' if is_right_closed else 'down'}.")
    return " ".join(dict.fromkeys(notes))


def _style(key: str) -> str:
    return "weight" if key == "weight" else "relativity"


def _write_labels(sheet: Sheet, first: int, rows: list[list[str]]) -> SheetBlock:
    for row, labels in enumerate(rows, start=first):
        sheet.fit_row(row, labels)
    return sheet.put_block(first, 0, rows, "label")
