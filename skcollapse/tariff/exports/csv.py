"""A tariff in long form, as CSV."""

import csv
import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from skcollapse.inputs import Span, as_number, plain
from skcollapse.tariff.base import BaseTariff
from skcollapse.tariff.curve import Curve
from skcollapse.tariff.exports.record import pack
from skcollapse.tariff.exports.regions import (
    BAND_ENDS,
    Member,
    Unknown,
    band_ends,
    default_group,
    group_boxes,
    group_labels,
)
from skcollapse.tariff.links import ODDS_NOTE, OFFSET_NOTE
from skcollapse.tariff.slope import Slope
from skcollapse.tariff.table import RatingTable
from skcollapse.utils import PathLike, atomic_path

FIELDS = (
    *("table", "group", "box", "column", "kind", "level", "from", "below"),
    *("relativity", "lower", "upper", "weight"),
)

#: Columns that follow `FIELDS` if some table has them.
OPTIONAL_FIELDS = ("above", "up_to", "indicated", "std_error", "p_value", "knot")

#: The kind of a band that interpolates, by whether it does so in the logarithm.
CURVE_KINDS = ("curve", "log_curve")

#: The last columns, which hold the `pack`ed tariff in the row of the base rate.
RECORD_FIELD = "original"

# The apostrophe is escaped too, so that dropping one always restores the text. The escapes are
# the full-width forms of the first four signs.
_SIGN = r"[=+\-@\uff1d\uff0b\uff0d\uff20']"
_SPACE = r"[^\S\t\r\n]"
_FIRST_CELL = rf"^(?={_SPACE}*(?:{_SIGN}|[\t\r\n]))"
# A spreadsheet that splits at semicolons or tabs does not see a field's opening quote as one.
# For it, a cell also starts after each of these within the text, and after a line break.
_INNER_CELL = rf'(?<=[;\t\r\n])(?="*{_SIGN}|(?:{_SPACE}|")*[=\uff1d])'
_FORMULA_START = re.compile(f"{_FIRST_CELL}|{_INNER_CELL}")


class _PlainNumber(float):
    """Is written without an exponent, since a spreadsheet saves 8.7654e-05 again as 8.77E-05."""

    def __str__(self) -> str:
        return np.format_float_positional(float(self), trim="-")


def write_csv(tariff: BaseTariff, path: PathLike, escape_formulas: bool) -> None:
    """Write `tariff` to `path`, with the byte-order mark that Excel needs to read accents."""
    rows = list(_rows(tariff))
    fields = [*FIELDS, *(name for name in OPTIONAL_FIELDS if any(name in row for row in rows))]
    for position, piece in enumerate(pack(tariff, {"escape_formulas": escape_formulas})):
        fields.append(f"{RECORD_FIELD}_{position + 1}" if position else RECORD_FIELD)
        rows[0][fields[-1]] = piece
    with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file).writerow(fields)
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        for row in rows:
            writer.writerow(_cell(field, row.get(field), escape_formulas) for field in fields)


def escape(text: str) -> str:
    """`text` with an apostrophe wherever a spreadsheet would start a formula."""
    return text if as_number(text) is not None else _FORMULA_START.sub("'", text)


def unescape(text: str) -> str:
    """The text that `escape` was given."""
    return re.sub(r"(?:^|(?<=[;\t\r\n]))'", "", text)


def _member_rows(table: RatingTable) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each level or band of each box of `table`, with the position of its group."""
    sloping = {}
    if isinstance(table, Curve):
        kind = CURVE_KINDS[table.logarithmic]
        sloping = {ramp.group: {"kind": kind, "knot": ramp.start} for ramp in table.ramps}
    for group, boxes in enumerate(group_boxes(table)):
        for number, box in enumerate(boxes, start=1):
            for column, members in box.items():
                for member in members:
                    row = {"box": number, "column": column, **_member(member)}
                    yield group, row | sloping.get(group, {}) if row["kind"] == "band" else row


def _rows(tariff: BaseTariff) -> Iterator[dict[str, Any]]:
    yield {"table": "base_rate", "kind": "base_rate", "relativity": tariff.base_rate}
    if tariff.link == "logit":
        yield {"table": "link", "kind": "logit", "group": ODDS_NOTE}
    if tariff.needs_offset:
        yield {"table": "offset", "kind": "offset", "group": OFFSET_NOTE}
    for name, term in tariff.terms.items():
        if isinstance(term, Slope):
            row = {"table": name, "column": term.name, "kind": "linear", "from": term.origin}
            yield row | term.to_frame().iloc[0].to_dict()
            continue
        statistics = term.statistics()
        groups = [
            {"table": name, "group": label} | {key: x[i] for key, x in statistics.items()}
            for i, label in enumerate(group_labels(term))
        ]
        for group, row in _member_rows(term):
            yield groups[group] | row
        if tariff.handle_unknown == "base":
            yield groups[default_group(term)] | {"kind": "default", "weight": None}


def _member(member: Member) -> dict[str, Any]:
    if isinstance(member, Span):
        return {"kind": "band", **band_ends(member)}
    if member is None or member is Unknown.LEVEL:
        return {"kind": "missing" if member is None else "unknown"}
    return {"kind": "level", "level": member}


def _cell(field: str, value: Any, escape_formulas: bool) -> Any:
    if isinstance(value, str):
        return escape(value) if escape_formulas else value
    if isinstance(value, float) and math.isinf(value):
        return None
    value = plain(value)
    sets_prices = field in ("relativity", "knot") or field in BAND_ENDS
    return _PlainNumber(value) if sets_prices and isinstance(value, float) else value
