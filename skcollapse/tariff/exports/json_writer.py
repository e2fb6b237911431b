"""Writing a tariff as JSON. The format is described in docs/tariff-format.md."""

import json
import math
from typing import Any

from skcollapse.inputs import Bands, Categories, Factor, Span, plain
from skcollapse.tariff.base import BaseTariff
from skcollapse.tariff.curve import SCALES, Curve
from skcollapse.tariff.exports.regions import Member, Unknown, band_ends, default_group, group_boxes
from skcollapse.tariff.grid import check_total_cells, coarsen
from skcollapse.tariff.product import Term
from skcollapse.tariff.slope import Slope
from skcollapse.tariff.table import RatingTable
from skcollapse.utils import PathLike, atomic_path

FORMAT = "skcollapse-tariff"
#: The latest version. A tariff is written as the lowest that has all of its keys.
VERSION = 3

#: The numbers of a group and of a slope, in the order in which they are written.
GROUP_NUMBERS = ("relativity", "indicated", "lower", "upper", "std_error", "weight")
SLOPE_NUMBERS = ("coefficient", "origin", "indicated", "lower", "upper", "std_error")

_LINE_WIDTH = 80


def write_json(tariff: BaseTariff, path: PathLike) -> None:
    """Write `tariff` to `path`. Equal tariffs give equal bytes."""
    write_document(to_document(tariff), path)


def write_document(document: dict[str, Any], path: PathLike) -> None:
    """Write plain values as JSON that is easy to read and to compare."""
    text = _layout(document)
    with atomic_path(path) as scratch:
        scratch.write_bytes(f"{text}\n".encode())


def to_document(tariff: BaseTariff) -> dict[str, Any]:
    """`tariff` as plain values."""
    check_total_cells(coarsen(t.factors, t.grid)[0] for t in tariff.rating_tables.values())
    document: dict[str, Any] = {
        "format": FORMAT,
        "version": 3 if tariff.curves else 2 if _needs_version_2(tariff) else 1,
        "base_rate": tariff.base_rate,
        "handle_unknown": tariff.handle_unknown,
    }
    if tariff.link != "log":
        document["link"] = tariff.link
    if tariff.needs_offset:
        document["needs_offset"] = True
    document["tables"] = list(map(_term, tariff.terms.values()))
    document["metadata"] = tariff.metadata
    if tariff._edits:
        document["edits"] = [
            {key: value for key, value in edit._asdict().items() if value is not None}
            for edit in tariff._edits
        ]
    return document


def _needs_version_2(tariff: BaseTariff) -> bool:
    added = [(t.indicated, t.std_error, t.wald_test) for t in tariff.terms.values()]
    in_tables = any(value is not None for values in added for value in values)
    bands = [f for t in tariff.rating_tables.values() for f in t.factors if isinstance(f, Bands)]
    in_tables |= any(factor.holds != "numbers" or factor.right_closed for factor in bands)
    return in_tables or tariff.link != "log" or tariff.needs_offset or bool(tariff._edits)


def _term(term: Term) -> dict[str, Any]:
    entry = _slope(term) if isinstance(term, Slope) else _table(term)
    if isinstance(term, Curve):
        entry["curve"] = {"scale": SCALES[term.logarithmic], "knots": list(map(plain, term.knots))}
    if term.wald_test:
        entry["wald_test"] = term.wald_test._asdict()
    return entry


def _slope(slope: Slope) -> dict[str, Any]:
    numbers = {name: getattr(slope, name) for name in SLOPE_NUMBERS}
    return {"type": "linear", "column": slope.name, **_finite(numbers)}


def _table(table: RatingTable) -> dict[str, Any]:
    statistics = table.statistics()
    names = [name for name in GROUP_NUMBERS if name in statistics]
    default = default_group(table)
    groups = []
    for group, boxes in enumerate(group_boxes(table)):
        entry: dict[str, Any] = _finite({name: statistics[name][group] for name in names})
        if group == default:
            entry["default"] = True
        entry["where"] = [
            {name: list(map(_member, members)) for name, members in box.items()} for box in boxes
        ]
        groups.append(entry)
    return {"type": "groups", "factors": list(map(_factor, table.factors)), "groups": groups}


def _factor(factor: Factor) -> dict[str, Any]:
    if isinstance(factor, Bands):
        holds = {} if factor.holds == "numbers" else {"holds": factor.holds}
        return {"column": factor.name, "type": "numeric", **holds}
    assert isinstance(factor, Categories)
    if factor.ordered:
        return {"column": factor.name, "type": "ordinal", "order": list(map(plain, factor.values))}
    return {"column": factor.name, "type": "nominal"}


def _member(member: Member) -> Any:
    if isinstance(member, Span):
        return band_ends(member)
    return {"unknown": True} if member is Unknown.LEVEL else plain(member)


def _finite(numbers: dict[str, Any]) -> dict[str, float]:
    return {name: float(x) for name, x in numbers.items() if x is not None and math.isfinite(x)}


def _layout(value: Any, indent: str = "") -> str:
    """JSON with short values on one line and long ones an item a line, for small diffs."""
    line = json.dumps(value, ensure_ascii=False, allow_nan=False)
    if len(indent + line) <= _LINE_WIDTH or not isinstance(value, dict | list) or not value:
        return line
    inner = indent + "  "
    if isinstance(value, dict):
        items = [f"{_layout(str(key))}: {_layout(item, inner)}" for key, item in value.items()]
    else:
        items = [_layout(item, inner) for item in value]
    return f"{line[0]}\n{inner}" + f",\n{inner}".join(items) + f"\n{indent}{line[-1]}"
