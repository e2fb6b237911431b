"""Reading a tariff from JSON. Nothing in a file is run, and nothing is guessed."""

import json
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar, get_args

import numpy as np

from skcollapse.inputs import (
    Bands,
    Categories,
    Content,
    Factor,
    Span,
    as_days,
    as_number,
    natural_order,
    plain,
)
from skcollapse.tariff.base import BaseTariff, Edit
from skcollapse.tariff.curve import SCALES, Curve
from skcollapse.tariff.exports.json_writer import FORMAT, GROUP_NUMBERS, SLOPE_NUMBERS, VERSION
from skcollapse.tariff.exports.regions import BAND_ENDS, span_of_ends
from skcollapse.tariff.grid import MAX_CELLS, check_total_cells, grid_shape, n_slots, unknown_cells
from skcollapse.tariff.inference import WaldTest
from skcollapse.tariff.product import Term
from skcollapse.tariff.slope import Slope
from skcollapse.tariff.table import RatingTable
from skcollapse.utils import IntArray, PathLike, check_number, check_option, preview, suggest

T = TypeVar("T", bound=BaseTariff)

_UNKNOWN_MEMBER = {"unknown": True}
_NO_GROUP = -1
#: Every axis of a grid has at least two slots, so no more than these fit in `MAX_CELLS`.
_MAX_FACTORS = int(math.log2(MAX_CELLS))
_DEFAULTS: dict[str, Any] = {"metadata": {}, "link": "log", "needs_offset": False, "edits": []}
_KINDS = {dict: "an object", list: "a list", str: "text", bool: "true or false"}


def read_json(cls: type[T], path: PathLike) -> T:
    """The tariff in the file `path`, as an instance of `cls`."""
    data = Path(path).expanduser().read_bytes()
    with inside(f"Cannot read the tariff {path}"):
        return read_document(cls, parse_json(data))


def read_document(cls: type[T], document: Any) -> T:
    """The tariff that the parsed JSON `document` describes."""
    _check_version(document)
    required = ["format", "version", "base_rate", "handle_unknown", "tables"]
    check_keys(document, required, list(_DEFAULTS))
    document = _DEFAULTS | document
    tariff = cls(
        _number(document, "base_rate"),
        _terms(_get(document, "tables", list)),
        handle_unknown=document["handle_unknown"],
        metadata=_get(document, "metadata", dict),
        link=document["link"],
        needs_offset=_get(document, "needs_offset", bool),
    )
    tariff._edits = tuple(_read_each(_edit, "edits", _get(document, "edits", list)))
    return tariff


def _read_each(read: Callable[[Any], Any], key: str, entries: Iterable[Any]) -> list[Any]:
    """`read` applied to the `entries` of the list `key`. An error says which one failed."""
    results = []
    for position, entry in enumerate(entries):
        with inside(f"{key}[{position}]"):
            results.append(read(entry))
    return results


@contextmanager
def inside(place: str) -> Iterator[None]:
    """Say where an error happened."""
    try:
        yield
    except (ValueError, OverflowError, RecursionError) as error:
        raise ValueError(f"{place}: {error}") from None


def parse_json(data: bytes) -> Any:
    """The values of a file, in which no key may repeat."""
    try:
        return json.loads(data, object_pairs_hook=_object)  # detects UTF-8, -16 and -32
    except UnicodeDecodeError as error:
        raise ValueError(f"byte {error.start} is not UTF-8. Save the file as UTF-8.") from None
    except json.JSONDecodeError as error:
        raise ValueError(f"it is not valid JSON, or is cut short ({error}).") from None


def _check_version(document: Any) -> None:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f'it is not a tariff file, since it lacks "format": "{FORMAT}".')
    # Some tools save every number with a decimal point.
    check_number("version", plain(document.get("version")), low=1, integer=True)
    if document["version"] > VERSION:
        raise ValueError(
            f"it has version {document['version']} of the format, which is newer than version "
            f"{VERSION}, the last that this release reads. Upgrade skcollapse."
        )


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(entry := dict(pairs)) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise ValueError(f"the key {key!r} appears twice in one object.")
    return entry


def check_keys(entry: Any, required: Sequence[str], optional: Sequence[str] = ()) -> None:
    """Insist on an object that has the `required` keys, and no others but the `optional` ones."""
    if not isinstance(entry, dict):
        raise ValueError(f"expected an object, not {entry!r:.60}.")
    for key in entry:
        if key not in required and key not in optional:
            raise ValueError(f"unexpected key {key!r}.{suggest(key, [*required, *optional])}")
    if missing := [key for key in required if key not in entry]:
        raise ValueError(f"the key {missing[0]!r} is missing.")


def _get(entry: dict[str, Any], key: str, kind: type) -> Any:
    if not isinstance(entry[key], kind):
        raise ValueError(f"{key!r} must be {_KINDS[kind]}, not {entry[key]!r:.60}.")
    return entry[key]


def _number(entry: dict[str, Any], key: str, default: Any = None, low: float = -math.inf) -> Any:
    if key not in entry:
        return default
    check_number(repr(key), entry[key], low=low)
    return float(entry[key])


def _edit(entry: Any) -> Edit:
    check_keys(entry, ["action"], Edit._fields)
    numbers = ("old", "new")
    return Edit(
        **{key: _number(entry, key) if key in numbers else _get(entry, key, str) for key in entry}
    )


def _terms(entries: list[Any]) -> list[Term]:
    # A short file can describe huge grids, so they are all measured before any is built.
    factors = _read_each(_factors, "tables", entries)
    check_total_cells(filter(None, factors))
    return _read_each(lambda pair: _term(*pair), "tables", zip(entries, factors, strict=True))


def _factors(entry: Any) -> list[Factor]:
    """Check the layout of a term, and return its factors. A slope has none."""
    check_keys(entry, ["type"], list(entry) if isinstance(entry, dict) else [])
    check_option("'type'", entry["type"], ("groups", "linear"))
    if entry["type"] == "linear":
        check_keys(
            entry, ["type", "column", "coefficient", "origin"], [*SLOPE_NUMBERS, "wald_test"]
        )
        return []
    check_keys(entry, ["type", "factors", "groups"], ["wald_test", "curve"])
    declared = _get(entry, "factors", list)
    groups = _get(entry, "groups", list)
    for factor in declared:
        check_keys(factor, ["column", "type"], ["order", "holds"])
    names = [_get(factor, "column", str) for factor in declared]
    if not names or len(set(names)) < len(names):
        raise ValueError(f"'factors' must name one or more different columns, not {names}.")
    if len(names) > _MAX_FACTORS:
        raise ValueError(f"'factors' names {len(names)} columns, and the limit is {_MAX_FACTORS}.")
    _read_each(lambda group: _check_group(group, names), "groups", groups)
    factors = []
    for name, factor in zip(names, declared, strict=True):
        sides = [box[name] for group in groups for box in group["where"]]
        with inside(f"column {name!r}"):
            factors.append(_factor(factor, [[m for m in s if m != _UNKNOWN_MEMBER] for s in sides]))
    return factors


def _term(entry: dict[str, Any], factors: list[Factor]) -> Term:
    wald_test = _wald_test(entry["wald_test"]) if "wald_test" in entry else None
    if not factors:
        numbers = {key: _number(entry, key) for key in SLOPE_NUMBERS}
        return Slope(_get(entry, "column", str), wald_test=wald_test, **numbers)
    groups = entry["groups"]
    present = {"weight"}.union(*groups)
    if present & {"lower", "upper"}:
        present |= {"lower", "upper"}
    columns = {
        key: np.array([group.get(key, np.nan) for group in groups], dtype=float)
        for key in GROUP_NUMBERS
        if key in present
    }
    table = RatingTable.from_grid(factors, _grid(factors, groups), **columns)
    if "curve" in entry:
        with inside("curve"):
            table = _curve(table, entry["curve"])
    return replace(table, wald_test=wald_test) if wald_test else table


def _curve(table: RatingTable, entry: Any) -> Curve:
    check_keys(entry, ["scale", "knots"])
    check_option("'scale'", entry["scale"], SCALES)
    for knot in _get(entry, "knots", list):
        check_number("a knot", knot, low=-math.inf)
    return Curve.of(table, entry["knots"], entry["scale"] == SCALES[1])


def _wald_test(entry: Any) -> WaldTest:
    check_keys(entry, WaldTest._fields)
    check_number("'df'", plain(entry["df"]), low=1, high=MAX_CELLS, integer=True)
    return WaldTest(_number(entry, "statistic", low=0), int(entry["df"]))


def _check_group(group: Any, names: list[str]) -> None:
    check_keys(group, ["relativity", "where"], [*GROUP_NUMBERS, "default"])
    is_default = _get({"default": False} | group, "default", bool)
    if not _get(group, "where", list) and not is_default:
        raise ValueError("'where' is empty.")
    for box in group["where"]:
        check_keys(box, names)
        for name in names:
            if not _get(box, name, list):
                raise ValueError(f"'where' lists nothing for column {name!r}.")
    check_number("'relativity'", group["relativity"], strict=True)
    for key in GROUP_NUMBERS:
        _number(group, key, low=0)


def _factor(entry: dict[str, Any], sides: list[list[Any]]) -> Factor:
    """The levels of a column, which are those that the boxes list on their `sides`."""
    members = [member for side in sides for member in side]
    check_option("'type'", entry["type"], ("numeric", "nominal", "ordinal"))
    required = ["column", "type", "order"] if entry["type"] == "ordinal" else ["column", "type"]
    check_keys(entry, required, ["holds"] if entry["type"] == "numeric" else [])
    if not members:
        raise ValueError("no group lists a level of it.")
    present = [m for m in members if m is not None]
    has_missing = None in members
    if entry["type"] == "numeric":
        holds = entry.get("holds", "numbers")
        check_option("'holds'", holds, get_args(Content))
        spans = [_band(member, holds == "dates") for member in present]
        return replace(Bands.from_ends(entry["column"], spans, has_missing), holds=holds)
    values = _in_order([[_level(m) for m in side if m is not None] for side in sides])
    if len(set(map(str, values))) < len(values):
        [(text, _)] = Counter(map(str, values)).most_common(1)
        raise ValueError(f"the level {text} is listed both as text and as a number.")
    if entry["type"] == "ordinal":
        order = list(map(_level, _get(entry, "order", list)))
        if Counter(order) != Counter(values):
            odd = set(order) ^ set(values) or order
            raise ValueError(f"'order' must list each of the groups' levels once: {preview(odd)}.")
        values = order
    return Categories(entry["column"], tuple(values), entry["type"] == "ordinal", has_missing)


def _in_order(sides: list[list[Any]]) -> list[Any]:
    """The levels, sorted. Files of the first releases, with A10 before A6, keep their labels."""
    levels = {level for side in sides for level in side}
    natural = sorted(levels, key=natural_order)
    as_text = sorted(natural, key=lambda level: str(level) * (as_number(level) is None))
    for order in (natural, as_text):
        position = {level: k for k, level in enumerate(order)}
        if all(side == sorted(side, key=position.__getitem__) for side in sides):
            return order
    return natural


def _level(member: Any) -> Any:
    is_finite = isinstance(member, float) and math.isfinite(member)
    if not (is_finite or isinstance(member, str | int)):
        raise ValueError(f"a level must be text, a number, true or false, not {member!r:.60}.")
    return plain(member)


def _band(member: Any, is_date: bool) -> Span:
    check_keys(member, [], BAND_ENDS)
    read = _date if is_date else _number
    span = span_of_ends({key: read(member, key) for key in member}, is_date)
    if span.start >= span.end:
        raise ValueError(f"the band {member} is empty.")
    return span


def _date(entry: dict[str, Any], key: str) -> float:
    if (days := as_days(entry[key])) is None:
        raise ValueError(f"{key!r} must be a date such as 2024-01-31, not {entry[key]!r:.60}.")
    return days


def _grid(factors: list[Factor], groups: list[dict[str, Any]]) -> IntArray:
    """Each cell's group, once it is certain that each has exactly one."""
    grid = np.full(grid_shape(factors), _NO_GROUP)
    codes = [
        {m: i for i, m in enumerate(f.bounds if isinstance(f, Bands) else f.members)}
        for f in factors
    ]
    for position, group in enumerate(groups):
        for box in group["where"]:
            sides = [_slots(f, code, box[f.name]) for f, code in zip(factors, codes, strict=True)]
            if len(taken := np.argwhere(grid[np.ix_(*sides)] != _NO_GROUP)):
                cell = tuple(side[i] for side, i in zip(sides, taken[0], strict=True))
                raise ValueError(
                    f"{_describe(factors, cell)} is in both groups[{grid[cell]}] and "
                    f"groups[{position}]."
                )
            grid[np.ix_(*sides)] = position
    defaults = [position for position, group in enumerate(groups) if group.get("default")]
    if len(defaults) != 1:
        raise ValueError(f'exactly one group must have "default": true, not {len(defaults)}.')
    grid[unknown_cells(factors) & (grid == _NO_GROUP)] = defaults[0]
    if len(gaps := np.argwhere(grid == _NO_GROUP)):
        raise ValueError(f"{_describe(factors, gaps[0].tolist())} is in no group.")
    return grid


def _slots(factor: Factor, codes: dict[Any, int], members: list[Any]) -> list[int]:
    """The slots of `members`, each once, given the `codes` of the levels or of the bands' ends."""
    runs = []
    for member in members:
        if member == _UNKNOWN_MEMBER:
            runs.append((len(factor), n_slots(factor)))
        elif member is None:
            runs.append((factor.n_present, factor.n_present + 1))
        elif isinstance(factor, Bands):
            span = _band(member, factor.holds == "dates")
            runs.append((codes[span.start], codes[span.end]))
        else:
            runs.append((codes[plain(member)], codes[plain(member)] + 1))
    slots: list[int] = []
    for first, stop in sorted(runs):
        slots += range(max(first, slots[-1] + 1) if slots else first, stop)
    return slots


def _describe(factors: list[Factor], cell: Sequence[int]) -> str:
    return " with ".join(
        f"{f.name!r} {f.describe(np.array([slot])) if slot < len(f) else 'unknown'}"
        for f, slot in zip(factors, cell, strict=True)
    )
