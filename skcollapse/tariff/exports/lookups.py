"""A tariff as flat lookup tables, and the query of plain joins that prices with them.

Each column has one table, with a row for each level or band. That gives the column's relativity,
and its class in each interaction. An interaction's table gives the relativity of the classes.
A curve has a further table, of how its relativity moves within each sloping band.
"""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from itertools import pairwise

import numpy as np
import pandas as pd

from skcollapse.inputs import Bands, Categories, Factor, as_datetime
from skcollapse.tariff.base import BaseTariff
from skcollapse.tariff.curve import Curve
from skcollapse.tariff.exports.dialects import BOOK
from skcollapse.tariff.grid import merge_slots
from skcollapse.tariff.links import ODDS_NOTE, OFFSET_NOTE
from skcollapse.tariff.overflow import slopes_of
from skcollapse.tariff.product import project, union
from skcollapse.utils import FloatArray, check_option

#: NaN, which databases put above every number, fails this test. Any type of number can take it.
_IS_NUMBER = "< 1e38"
_MAX_STEM = 30


class Lookups:
    """The `tables` of a tariff, by names that start with `prefix`, and their `query`."""

    def __init__(self, tariff: BaseTariff, prefix: str, quote: str = '"') -> None:
        if not re.fullmatch("[a-z][a-z0-9_]*", prefix):
            raise ValueError(
                f"prefix must be a name in lower case, such as 'motor', not {prefix!r}."
            )
        check_option("quote", quote, ('"', "`", ""))
        self.tables: dict[str, pd.DataFrame] = {}
        self._tariff = tariff
        self._prefix = prefix
        self._quote = quote
        base = self._add_table("base", pd.DataFrame({"base_rate": [tariff.base_rate]}))
        self._joins = [f"CROSS JOIN {base}"]
        self._factors = [f"{base}.base_rate"]
        self._add_rating_tables()
        for curve in tariff.curves.values():
            self._add_curve(curve)
        for slope in slopes_of(tariff):
            numbers = {"coefficient": [float(slope.coefficient)], "origin": [float(slope.origin)]}
            name = self._add_table(slope.name, pd.DataFrame(numbers))
            value = self._column(slope.name)
            self._joins.append(f"LEFT JOIN {name} ON {value} {_IS_NUMBER}")
            self._factors.append(f"EXP({name}.coefficient * ({value} - {name}.origin))")

    def query(self, table: str | Sequence[str], column: str) -> str:
        """The SELECT of every column of `table`, and of the rate as `column`."""
        parts = table.split(".") if isinstance(table, str) else list(table)
        if not (parts and all(parts) and column):
            raise ValueError(f"table and column must be names, not {table!r} and {column!r}.")
        if column.lower() in map(str.lower, self._tariff.columns):
            raise ValueError(f"The tariff reads a column {column!r}. Pass another name as column.")
        if parts[-1].lower() in self.tables:
            raise ValueError(f"A lookup table is called {parts[-1]!r} too. Pass another prefix.")
        lines = ["SELECT"]
        rate = "\n  * ".join(self._factors)
        if self._tariff.link == "logit":
            lines.append(f"  /* {ODDS_NOTE} */")
            rate = f"1 / (1 + 1 / ({rate}))"
        if self._tariff.needs_offset:
            lines.append(f"  /* {OFFSET_NOTE} This query leaves it out. */")
        lines += [f"  {BOOK}.*,", f"  {rate} AS {self._identifier(column)}"]
        lines.append(f"FROM {'.'.join(map(self._identifier, parts))} {BOOK}")
        return "\n".join(lines + self._joins)

    def _add_rating_tables(self) -> None:
        grids = {}
        readings = defaultdict(list)  # a column may be banded in one table and labelled in another
        for name, table in self._tariff.rating_tables.items():
            grids[name] = table.price_grid(self._tariff.handle_unknown)
            for factor in grids[name][0]:
                readings[_reading(factor)].append(factor)
        levels = {key: _all_levels(factors) for key, factors in readings.items()}

        # By column, what each of its rows gives: a relativity, and classes.
        results: dict[object, dict[str, FloatArray]] = defaultdict(dict)
        crossed: dict[str, tuple[str, list[Factor], FloatArray]] = {}
        for name, (factors, prices) in grids.items():
            if len(factors) == 1:
                own = results[key := _reading(factors[0])]
                own["relativity"] = own.get("relativity", 1) * project(
                    factors, prices, [levels[key]]
                )
                continue
            field = f"class_{len(crossed) + 1}"
            for axis, factor in enumerate(factors):
                classes, prices = merge_slots(prices, axis)
                key = _reading(factor)
                results[key][field] = project([factor], classes + 1, [levels[key]])
            crossed[name] = (field, factors, prices)

        names = {key: self._add_column(levels[key], results[key]) for key in levels}
        for name, (field, factors, prices) in crossed.items():
            self._add_interaction(name, field, [names[_reading(f)] for f in factors], prices)

    def _add_curve(self, curve: Curve) -> None:
        rate = "exponent" if curve.logarithmic else "coefficient"
        ramps = [(ramp.start, ramp.end, ramp.gradient) for ramp in curve.ramps]
        rows = pd.DataFrame(ramps, columns=["knot", "next_knot", rate])
        name = self._add_table(f"{curve.name} curve", rows)
        value = self._column(curve.name)
        is_inside = f"{value} >= {name}.knot AND {value} < {name}.next_knot"
        self._joins.append(f"LEFT JOIN {name} ON {is_inside}")
        rise = f"EXP({name}.coefficient * ({value} - {name}.knot))"
        if curve.logarithmic:
            rise = f"POWER({value} / {name}.knot, {name}.exponent)"
        self._factors.append(f"COALESCE({rise}, 1)")

    def _add_column(self, factor: Factor, results: dict[str, FloatArray]) -> str:
        """A column is joined twice: to its own row, and to the one that stands in if none fits."""
        value = self._column(factor.name)
        rows = _band_rows(factor) if isinstance(factor, Bands) else _level_rows(factor)
        name = self._add_table(factor.name, rows.assign(**results))
        if isinstance(factor, Bands):
            matches = _in_band(value, name, factor)
            # A value in no band, once a row is deleted, is not missing and has no price.
            kind = f"CASE WHEN {_is_present(value, factor)} THEN 'none' ELSE 'missing' END"
        else:
            matches = f"{value} = {name}.level_value"
            is_number = rows["level_value"].dtype.kind in "if"
            is_present = f"{value} {_IS_NUMBER if is_number else 'IS NOT NULL'}"
            kind = f"CASE WHEN {is_present} THEN 'other' ELSE 'missing' END"
        self._joins.append(f"LEFT JOIN {name} ON {matches}")
        self._joins.append(f"LEFT JOIN {name} {name}__else ON {name}__else.kind = {kind}")
        if "relativity" in results:
            self._factors.append(_found(name, "relativity"))
        return name

    def _add_interaction(
        self, title: str, field: str, sources: Sequence[str], prices: FloatArray
    ) -> None:
        """The table of `prices` by the class `field` of each of the tables `sources`."""
        keys = [f"{source}_class" for source in sources]
        classes = dict(zip(keys, np.indices(prices.shape).reshape(len(keys), -1) + 1, strict=True))
        name = self._add_table(title, pd.DataFrame(classes).assign(relativity=prices.ravel()))
        tests = (f"{name}.{key} = {_found(s, field)}" for key, s in zip(keys, sources, strict=True))
        self._joins.append(f"LEFT JOIN {name} ON " + "\n  AND ".join(tests))
        self._factors.append(f"{name}.relativity")

    def _add_table(self, title: str, rows: pd.DataFrame) -> str:
        """Keep `rows` under a name like `title` that needs no quotes in any database."""
        words = "_".join(re.findall("[a-z0-9]+", title.lower()))[:_MAX_STEM].rstrip("_")
        stem = f"{self._prefix}_{words or 'column'}"
        name = stem
        copy = 1
        while name in self.tables:
            name = f"{stem}_{(copy := copy + 1)}"
        self.tables[name] = rows.astype(dict.fromkeys(rows.select_dtypes("float"), "Float64"))
        return name

    def _column(self, name: str) -> str:
        return f"{BOOK}.{self._identifier(name)}"

    def _identifier(self, name: str) -> str:
        if "\0" in name or (self._quote == "`" and "${" in name):
            raise ValueError(f"A database would not read the name {name!r} as it is. Rename it.")
        if not self._quote:
            if not re.fullmatch("[A-Za-z_][A-Za-z0-9_]*", name):
                raise ValueError(f"The name {name!r} needs quotes. Rename it, or pass a quote.")
            return name
        return self._quote + name.replace(self._quote, self._quote * 2) + self._quote


def _reading(factor: Factor) -> tuple[str, bool]:
    return factor.name, isinstance(factor, Bands)


def _all_levels(factors: Sequence[Factor]) -> Factor:
    """The levels of all `factors`, and a missing one: so each of its slots is a row."""
    every = reduce(lambda left, right: union([left, right], []), factors)
    return replace(every, has_missing=True)  # type: ignore[type-var]


def _level_rows(factor: Factor) -> pd.DataFrame:
    assert isinstance(factor, Categories)
    types = set(map(type, factor.values))
    levels = [*factor.values, None, None]
    if not types or str in types or (bool in types and len(types) > 1):
        levels = [*map(str, factor.values), None, None]
    dtype = "boolean" if types == {bool} else "string"
    if types and types <= {int, float}:
        dtype = "Float64" if float in types else "Int64"
        if any(abs(level) >= 2**63 for level in factor.values if isinstance(level, int)):
            levels = [*map(str, factor.values), None, None]  # too long for a database's integers
            dtype = "string"
    kinds = ["level"] * factor.n_present + ["missing", "other"]
    return pd.DataFrame({"kind": kinds, "level_value": pd.array(levels, dtype)})


def _band_rows(bands: Bands) -> pd.DataFrame:
    spans = [bands.span(*bounds) for bounds in pairwise(bands.bounds)]
    ends = [span.right for span in spans[:-1]]
    edges: list = ends
    if bands.holds == "dates":
        is_daily = all(end.is_integer() for end in ends)
        edges = [moment.date() if is_daily else moment for moment in map(as_datetime, ends)]
    dtype = None if bands.holds == "dates" else "Float64"
    return pd.DataFrame(
        {
            "kind": ["band"] * len(spans) + ["missing"],
            "lower_edge": pd.Series([None, *edges, None], dtype=dtype),
            "upper_edge": pd.Series([*edges, None, None], dtype=dtype),
            "includes_lower": [int(math.isfinite(s.left) and not s.open_left) for s in spans] + [0],
            "includes_upper": [int(span.closed_right) for span in spans] + [0],
        }
    )


def _is_present(value: str, bands: Bands) -> str:
    return f"{value} {'IS NOT NULL' if bands.holds == 'dates' else _IS_NUMBER}"


def _in_band(value: str, name: str, bands: Bands) -> str:
    """The condition that `value` is in a row of the table `name`. An empty edge is no limit."""
    on_right = {edge in bands.right_closed for edge in bands.edges}
    if not on_right and bands.holds != "dates":  # edges may be added to the table later
        on_right = {False}
    tests = [_is_present(value, bands)]
    for side, sign, is_included in (("lower", ">", False), ("upper", "<", True)):
        edge = f"{name}.{side}_edge"
        test = f"{value} {sign}{'=' if on_right == {is_included} else ''} {edge}"
        if len(on_right) > 1:
            test += f" OR {value} = {edge} AND {name}.includes_{side} = 1"
        if on_right:
            tests.append(f"({edge} IS NULL OR {test})")
    return f"{name}.kind = 'band' AND " + "\n  AND ".join(tests)


def _found(name: str, field: str) -> str:
    """A `field` of the row that matched, even if it is empty; or else of the one that stands in."""
    return f"CASE WHEN {name}.kind IS NULL THEN {name}__else.{field} ELSE {name}.{field} END"
