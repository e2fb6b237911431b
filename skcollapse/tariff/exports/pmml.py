"""A tariff as a PMML 4.4 regression: exp(ln(base rate) + the sum of ln(relativity) + slopes).

Each relativity is a derived field. A table of one column maps its value to it directly. An
interaction first maps each value to a class, and then the classes to the relativity. Each
sloping band of a curve adds a term of its own.
"""

import math
import re
import sys
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from skcollapse.inputs import Bands, Categories, Factor, as_datetime
from skcollapse.tariff.base import BaseTariff
from skcollapse.tariff.curve import Curve, Ramp
from skcollapse.tariff.exports.spellings import MAX_EXACT, numbers_by_level
from skcollapse.tariff.grid import merge_slots
from skcollapse.tariff.links import ODDS_NOTE, OFFSET_NOTE
from skcollapse.tariff.overflow import slopes_of
from skcollapse.tariff.table import RatingTable
from skcollapse.utils import PathLike, atomic_path

NAMESPACE = "http://www.dmg.org/PMML-4_4"

_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")

# pypmml does not read PMML's types for dates. So a date is ISO 8601 text, which gets a time of day
# in case it has none, and is then compared as the number YYYYMMDDhhmmss.
_MIDNIGHT = "T00:00:00"
_MOMENT = rf"^(\d{{4}})-(\d\d)-(\d\d)[ T](\d\d):(\d\d):(\d\d(\.\d+)?)({_MIDNIGHT})?$"


def write_pmml(tariff: BaseTariff, path: PathLike, column: str) -> None:
    """Write `tariff` to `path`, with its rate as the field `column`."""
    if not column or column in tariff.columns:
        raise ValueError(f"column must be a name that the tariff does not read, not {column!r}.")
    types = {name: _data_type(tariff, name) for name in tariff.columns}
    root = Element("PMML", xmlns=NAMESPACE, version="4.4")
    notes = [ODDS_NOTE] * (tariff.link == "logit") + [OFFSET_NOTE] * tariff.needs_offset
    header = _add(root, "Header", description=" ".join(notes) or None)
    _add(header, "Application", name="skcollapse")

    dictionary = _add(root, "DataDictionary", numberOfFields=len(types) + 1)
    for name, (optype, data_type) in (types | {column: ("continuous", "double")}).items():
        _add(dictionary, "DataField", name=name, optype=optype, dataType=data_type)
    link = "logit" if tariff.link == "logit" else "exp"
    model = _add(root, "RegressionModel", functionName="regression", normalizationMethod=link)
    schema = _add(model, "MiningSchema")
    for name in types:
        _add(schema, "MiningField", name=name)
    _add(schema, "MiningField", name=column, usageType="target")

    fields = _DerivedFields(_add(model, "LocalTransformations"), types, column)
    regression = _add(model, "RegressionTable", intercept=math.log(tariff.base_rate))
    for name, table in tariff.rating_tables.items():
        field = fields.log_relativity(name, table, tariff.handle_unknown)
        _add(regression, "NumericPredictor", name=field, coefficient=1)
    for curve in tariff.curves.values():
        for ramp in curve.ramps:
            field = fields.distance_along(curve, ramp)
            _add(regression, "NumericPredictor", name=field, coefficient=ramp.gradient)
    for slope in slopes_of(tariff):
        field = fields.distance(slope.name, slope.origin)
        _add(regression, "NumericPredictor", name=field, coefficient=slope.coefficient)

    ElementTree.indent(root)
    text = ElementTree.tostring(root, encoding="unicode").replace("\r", "&#13;")
    with atomic_path(path) as scratch:
        scratch.write_bytes(f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'.encode())


def _data_type(tariff: BaseTariff, name: str) -> tuple[str, str]:
    """The ``optype`` and ``dataType`` of a column, which has one of each in all tables."""
    tables = tariff.rating_tables.values()
    factors = [factor for table in tables for factor in table.factors if factor.name == name]
    bands = [factor for factor in factors if isinstance(factor, Bands)]
    if any(factor.holds == "dates" for factor in bands):
        if not all(isinstance(factor, Bands) and factor.holds == "dates" for factor in factors):
            raise ValueError(f"Column {name!r} is read as dates in one table, but not in another.")
        return "categorical", "string"
    if bands or name in (slope.name for slope in slopes_of(tariff)):
        return "continuous", "double"
    levels = [level for factor in factors for level in factor.members if level is not None]
    if levels and all(isinstance(level, bool) for level in levels):
        return "categorical", "boolean"
    is_number = all(not isinstance(level, str) and abs(level) < MAX_EXACT for level in levels)
    return "categorical", "double" if levels and is_number else "string"


class _DerivedFields:
    """Adds fields to `parent`, under names that no other field has. Each method returns one."""

    def __init__(self, parent: Element, types: dict[str, tuple[str, str]], target: str) -> None:
        self._parent = parent
        self._data_types = {name: data_type for name, (_, data_type) in types.items()}
        self._taken = {*types, target}

    def log_relativity(self, name: str, table: RatingTable, handle_unknown: str) -> str:
        """The logarithm of a table's relativity, which is missing where there is no price."""
        factors, prices = table.price_grid(handle_unknown)
        if len(factors) == 1:
            relativity = self._look_up(f"relativity of {name}", factors[0], prices.tolist())
            return self._logarithm(relativity)
        inputs = []
        for axis, factor in enumerate(factors):
            classes, prices = merge_slots(prices, axis)
            inputs.append(self._look_up(f"{factor.name} in {name}", factor, classes.tolist()))
        field = self._new(f"relativity of {name}")
        rows = [(*cell, price) for cell, price in np.ndenumerate(prices) if not math.isnan(price)]
        _map_values(field, inputs, rows)
        return self._logarithm(field.attrib["name"])

    def distance(self, column: str, origin: float) -> str:
        """A column less the `origin` of its slope."""
        field = self._new(f"{column} less its origin")
        difference = _add(field, "Apply", function="-")
        _add(difference, "FieldRef", field=column)
        _add_constant(difference, float(origin))
        return field.attrib["name"]

    def distance_along(self, curve: Curve, ramp: Ramp) -> str:
        """How far a value is from the start of `ramp` on the curve's scale; 0 outside it."""
        # Values outside are moved to the start first, so that every logarithm has an argument.
        held = self._new(f"{curve.name} from {ramp.start:g}")
        choice = _add(_if_missing(held, curve.name, ramp.start), "Apply", function="if")
        is_inside = _add(choice, "Apply", function="and")
        for function, end in (("greaterOrEqual", ramp.start), ("lessThan", ramp.end)):
            test = _add(is_inside, "Apply", function=function)
            _add(test, "FieldRef", field=curve.name)
            _add_constant(test, end)
        _add(choice, "FieldRef", field=curve.name)
        _add_constant(choice, ramp.start)
        if curve.logarithmic:
            return self.distance(self._logarithm(held.attrib["name"]), math.log(ramp.start))
        return self.distance(held.attrib["name"], ramp.start)

    def _logarithm(self, source: str) -> str:
        field = self._new(f"ln {source}")
        _add(_add(_if_present(field, source), "Apply", function="ln"), "FieldRef", field=source)
        return field.attrib["name"]

    def _look_up(self, name: str, factor: Factor, results: list[Any]) -> str:
        """The one of `results`, a relativity or a class for each slot, that a value has."""
        is_class = isinstance(results[0], int)
        if isinstance(factor, Bands):
            return self._band(name, factor, results, is_class)
        assert isinstance(factor, Categories)
        levels: dict[int, Any] = dict(enumerate(factor.values))
        if self._data_types[factor.name] == "double":
            levels = dict(numbers_by_level(factor)[0])
        elif self._data_types[factor.name] == "string":
            levels = {code: str(level) for code, level in levels.items()}
        rows = [(level, results[code]) for code, level in levels.items()]
        missing = results[factor.n_present]
        field = self._new(name, is_class)
        if rows:
            _map_values(field, [factor.name], rows, mapMissingTo=missing, defaultValue=results[-1])
        else:  # an inline table needs a row
            choice = _if_missing(field, factor.name, missing)
            if not math.isnan(results[-1]):
                _add_constant(choice, results[-1])
        return field.attrib["name"]

    def _band(self, name: str, bands: Bands, results: list[Any], is_class: bool) -> str:
        source = self._date_digits(bands.name) if bands.holds == "dates" else bands.name
        missing = results[bands.n_present]
        parent = field = self._new(name, is_class)
        data_type = field.attrib["dataType"]
        # Unlike mapMissingTo, this does not take text that is no date for a missing value.
        if not math.isnan(missing):
            parent = _if_missing(field, bands.name, missing)
        _discretize(_add(parent, "Discretize", field=source, dataType=data_type), bands, results)
        return field.attrib["name"]

    def _date_digits(self, column: str) -> str:
        field = self._new(f"{column} as digits")
        # Text that is no date is then missing, where a cast of it would be an error.
        choice = _add(field, "Apply", function="if")
        _add_moment_arguments(_add(choice, "Apply", function="matches"), column)
        digits = _add(choice, "Apply", function="replace")
        _add_moment_arguments(digits, column)
        _add_constant(digits, "$1$2$3$4$5$6")
        return field.attrib["name"]

    def _new(self, name: str, is_class: bool = False) -> Element:
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        optype, data_type = ("categorical", "integer") if is_class else ("continuous", "double")
        return _add(self._parent, "DerivedField", name=name, optype=optype, dataType=data_type)


def _if_missing(parent: Element, source: str, result: float) -> Element:
    """A choice that gives `result` if the field `source` is missing, and else its next child."""
    choice = _add(parent, "Apply", function="if")
    _add(_add(choice, "Apply", function="isMissing"), "FieldRef", field=source)
    _add_constant(choice, result)
    return choice


def _if_present(parent: Element, source: str) -> Element:
    """A choice whose next child is its result, unless the field `source` is missing.

    Some evaluators raise an error for a function of a missing value.
    """
    choice = _add(parent, "Apply", function="if")
    _add(_add(choice, "Apply", function="isNotMissing"), "FieldRef", field=source)
    return choice


def _add_moment_arguments(call: Element, column: str) -> None:
    """Give a function the text of `column` with a time of day, and the pattern of a moment."""
    with_time = _add(call, "Apply", function="concat")
    _add(with_time, "FieldRef", field=column)
    _add_constant(with_time, _MIDNIGHT)
    _add_constant(call, _MOMENT)


def _discretize(parent: Element, bands: Bands, results: Sequence[float]) -> None:
    for result, (lower, upper) in zip(results, pairwise(bands.bounds), strict=False):
        span = bands.span(lower, upper)
        left, right = (_digits(end) if span.is_date else end for end in (span.left, span.right))
        if math.isinf(left) and math.isinf(right):  # an interval needs a margin
            left = -sys.float_info.max
        closure = "open" if span.open_left or math.isinf(left) else "closed"
        closure += "Closed" if span.closed_right else "Open"
        band = _add(parent, "DiscretizeBin", binValue=result)
        _add(band, "Interval", closure=closure, leftMargin=left, rightMargin=right)


def _digits(days: float) -> float:
    return days if math.isinf(days) else float(as_datetime(days).strftime("%Y%m%d%H%M%S.%f"))


def _map_values(
    field: Element, inputs: Sequence[str], rows: Iterable[Sequence[Any]], **defaults: float
) -> None:
    """Define `field` by `rows`, each with a value of every one of `inputs` and then the result."""
    data_type = field.attrib["dataType"]
    mapping = _add(field, "MapValues", outputColumn="result", dataType=data_type, **defaults)
    columns = [f"input{position + 1}" for position in range(len(inputs))]
    for name, column in zip(inputs, columns, strict=True):
        _add(mapping, "FieldColumnPair", field=name, column=column)
    table = _add(mapping, "InlineTable")
    for values in rows:
        row = _add(table, "row")
        for column, value in zip([*columns, "result"], values, strict=True):
            _add(row, column).text = _text(value)


def _add(parent: Element, tag: str, **attributes: Any) -> Element:
    """A new child of `parent`. Attributes that are None, NaN or infinite are left out."""
    present = {
        key: _text(value)
        for key, value in attributes.items()
        if value is not None and (isinstance(value, str) or math.isfinite(value))
    }
    return ElementTree.SubElement(parent, tag, present)


def _add_constant(parent: Element, value: str | float) -> None:
    data_type = {str: "string", int: "integer", float: "double"}[type(value)]
    _add(parent, "Constant", dataType=data_type).text = _text(value)


def _text(value: Any) -> str:
    if isinstance(value, str) and _NOT_XML.search(value):
        raise ValueError(f"{value!r:.60} has a control character, which PMML cannot hold.")
    return str(value).lower() if isinstance(value, bool) else str(value)
