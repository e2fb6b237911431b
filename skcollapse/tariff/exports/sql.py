"""A tariff as one SELECT, and the query that counts the rows whose levels it does not know.

Each table is a CASE expression, so the query needs no join and no table of its own, and returns
exactly one row for each row of the book.
"""

from collections.abc import Sequence

import numpy as np

from skcollapse.inputs import Categories, Factor
from skcollapse.tariff.base import BaseTariff
from skcollapse.tariff.curve import Curve
from skcollapse.tariff.exports.dialects import BOOK, Dialect, get_dialect
from skcollapse.tariff.exports.sql_levels import find_level, is_missing_number
from skcollapse.tariff.grid import coarsen, slot_classes, unknown_cells
from skcollapse.tariff.links import ODDS_NOTE, OFFSET_NOTE
from skcollapse.tariff.overflow import exponent_range, slopes_of
from skcollapse.tariff.slope import Slope
from skcollapse.tariff.table import RatingTable
from skcollapse.utils import FloatArray


def select_rate(tariff: BaseTariff, table: str | Sequence[str], dialect: str, column: str) -> str:
    """The query that adds `column`, the rate, to the rows of `table`."""
    sql = get_dialect(dialect)
    source = table_name(sql, table)
    if not column:
        raise ValueError(f"table and column must be names, not {table!r} and {column!r}.")
    if column.lower() in map(str.lower, tariff.columns):
        raise ValueError(f"The tariff reads a column {column!r}. Pass another name as column.")

    rate = product_of_terms(sql, tariff)
    lines = ["SELECT"]
    if tariff.link == "logit":
        lines.append(f"/* {ODDS_NOTE} */")
        rate = f"1 / (1 + 1 / ({rate}))"  # this form of it names the odds only once
    if tariff.needs_offset:
        lines.append(f"/* {OFFSET_NOTE} This query leaves it out. */")
    lines.append(sql.select_list(source, rate, column))
    return "\n  ".join(lines) + f"\nFROM {source} AS {BOOK}"


def product_of_terms(sql: Dialect, tariff: BaseTariff) -> str:
    """The expression for the base rate times the relativities."""
    terms = [sql.as_double(sql.number(tariff.base_rate))]
    terms += [_relativity(sql, t, tariff.handle_unknown) for t in tariff.rating_tables.values()]
    terms += [_rise(sql, curve) for curve in tariff.curves.values()]
    if slopes_of(tariff):
        terms.append(_slopes(sql, tariff))
    return "\n  * ".join(terms)


def count_unknown(tariff: BaseTariff, table: str | Sequence[str], dialect: str = "duckdb") -> str:
    """The query whose one row counts, for each column of the tariff, the rows that it cannot place.

    They are priced as unknown by some table, or have no price at all.
    """
    sql = get_dialect(dialect)
    # For each column, expressions that are NULL if a term does not know the value.
    tests: dict[str, list[str]] = {name: [] for name in tariff.columns}
    for rating_table in tariff.rating_tables.values():
        for factor in rating_table.factors:
            known = np.where(unknown_cells([factor]), np.nan, 1.0)
            tests[factor.name].append(_case(sql, *coarsen([factor], known), "  "))
    for slope in slopes_of(tariff):
        tests[slope.name].append(f"CASE WHEN {_has_no_price(sql, slope)} THEN NULL ELSE 1 END")
    counts = [
        f"COUNT(*) - COUNT({' * '.join(dict.fromkeys(known))}) AS {sql.identifier(name)}"
        for name, known in tests.items()
    ]
    columns = ",\n  ".join(counts or ["COUNT(NULL) AS no_columns"])
    return f"SELECT\n  {columns}\nFROM {table_name(sql, table)} AS {BOOK}"


def table_name(sql: Dialect, table: str | Sequence[str]) -> str:
    """A table's name, with its schema, quoted."""
    parts = table.split(".") if isinstance(table, str) else list(table)
    if not parts or not all(parts):
        raise ValueError(f"A table and its schema must be names, not {table!r}.")
    return ".".join(map(sql.identifier, parts))


def _has_no_price(sql: Dialect, slope: Slope) -> str:
    column = sql.column(slope.name)
    return f"{is_missing_number(sql, column)} OR {sql.is_unusable(column)}"


def _slopes(sql: Dialect, tariff: BaseTariff) -> str:
    """The relativity of all slopes together, so that one range check covers their product."""
    slopes = slopes_of(tariff)
    exponent = " + ".join(
        f"{sql.number(slope.coefficient)} * "
        f"({sql.as_double(sql.column(slope.name))} - ({sql.number(slope.origin)}))"
        for slope in slopes
    )
    lowest, highest = exponent_range(tariff)
    lines = [f"WHEN {_has_no_price(sql, slope)} THEN NULL" for slope in slopes]
    lines += [
        f"WHEN {exponent} > {highest} THEN NULL",
        f"WHEN {exponent} < {lowest} THEN EXP({sql.as_double(str(lowest))})",
        f"ELSE EXP({exponent})",
    ]
    return _lay_out(lines, "  ")


def _rise(sql: Dialect, curve: Curve) -> str:
    """A curve's relativity over that of its band, whose own CASE refuses what has no price."""
    value = sql.as_double(sql.column(curve.name))
    lines = []
    for ramp in curve.ramps:
        start = f"({sql.exact(ramp.start)})"
        distance = f"LN({value} / {start})" if curve.logarithmic else f"({value} - {start})"
        lines.append(
            f"WHEN {value} >= {start} AND {value} < {sql.exact(ramp.end)} "
            f"THEN EXP({sql.number(ramp.gradient)} * {distance})"
        )
    return _lay_out([*lines, "ELSE 1"], "  ")


def _relativity(sql: Dialect, table: RatingTable, handle_unknown: str) -> str:
    factors, prices = table.price_grid(handle_unknown)
    # Inner cases repeat, so the column with the longest lists goes outside.
    order = sorted(range(len(factors)), key=lambda axis: -len(factors[axis]))
    return _case(sql, [factors[axis] for axis in order], prices.transpose(order), "  ")


def _case(sql: Dialect, factors: Sequence[Factor], prices: FloatArray, indent: str) -> str:
    """The expression for a grid of `prices`, in which NaN means no price."""
    if np.isnan(prices).all():
        return "NULL"
    if not factors:
        return sql.number(float(prices))
    factor, *others = factors

    def price(slot: int | None) -> str:
        return "NULL" if slot is None else _case(sql, others, prices[slot], indent + "  ")

    branches = find_level(sql, factor, slot_classes(prices, 0))
    if any("\0" in branch.condition for branch in branches):
        raise ValueError(f"Column {factor.name!r} has a NUL character, which SQL cannot hold.")
    lines = [f"WHEN {condition} THEN {price(slot)}" for condition, slot in branches]
    if isinstance(factor, Categories):
        lines.append(f"ELSE {price(len(factor))}")
    return _lay_out(lines, indent)


def _lay_out(lines: Sequence[str], indent: str) -> str:
    return "CASE\n" + "".join(f"{indent}  {line}\n" for line in lines) + f"{indent}END"
