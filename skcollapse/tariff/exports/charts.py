"""The chart under a table in the workbook. It reads the table's cells, and so follows edits."""

from typing import Any

from skcollapse.tariff.exports.sheets import FONT, Sheet

#: The lines of a page that a chart takes.
CHART_LINES = 20

_PIXELS = {"width": 580, "height": 360}
_INK = {"color": "#1F3B57"}
_FONT = {"name": FONT["font_name"], "size": 9, "bold": False}
_AXIS: dict[str, Any] = {
    "name_font": _FONT,
    "num_font": _FONT,
    "major_gridlines": {"visible": False},
}
#: From 0, or a step of 2% would look as large as one of 50%.
_VALUE_AXIS = _AXIS | {"min": 0}


def add_chart(sheet: Sheet, row: int, groups: range, exposure_column: int) -> None:
    """Draw in `row` the exposures and relativities of a list whose `groups` are in these rows."""
    labels, relativities, exposures = (
        [sheet.sheet.name, groups[0], column, groups[-1], column]
        for column in (0, 1, exposure_column)
    )
    bars = sheet.book.add_chart({"type": "column"})
    bars.add_series(
        {"categories": labels, "values": exposures, "fill": {"color": "#CFE0F0"}, "gap": 40}
    )
    points = sheet.book.add_chart({"type": "line"})
    points.add_series(
        {
            "categories": labels,
            "values": relativities,
            "y2_axis": True,
            "marker": {"type": "circle", "size": 6, "fill": _INK, "border": _INK},
            "line": {"none": True},
        }
    )
    points.set_y2_axis(_VALUE_AXIS | {"name": "Relativity (points)", "num_format": "0.00"})
    bars.combine(points)
    bars.set_x_axis(_AXIS)
    bars.set_y_axis(_VALUE_AXIS | {"name": "Exposure (bars)", "num_format": "#,##0"})
    bars.set_legend({"none": True})
    bars.set_chartarea({"border": {"none": True}})
    bars.set_size(_PIXELS)
    sheet.sheet.insert_chart(row, 0, bars)
