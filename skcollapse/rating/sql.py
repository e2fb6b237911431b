"""A plan as one query: a SELECT for each cover's column, and the premium from those.

GREATEST and LEAST skip a NULL in most databases, and would so charge a row without a price the
minimum premium. The limits are therefore CASE expressions.
"""

from collections.abc import Sequence

from skcollapse.inputs import TRUTH_WORDS
from skcollapse.rating.base import BasePlan
from skcollapse.tariff import (
    BOOK,
    Dialect,
    get_dialect,
    is_missing_number,
    product_of_terms,
    table_name,
)


def select_premium(plan: BasePlan, table: str | Sequence[str], dialect: str, column: str) -> str:
    """The query that adds each cover's pure premium, and then `column`, to the rows of `table`."""
    sql = get_dialect(dialect)
    source = table_name(sql, table)
    if not column:
        raise ValueError(f"column must be a name, not {column!r}.")
    added = {f"pure_{column}_{cover}": _cover(sql, plan, cover) for cover in plan.covers}
    added[column] = _premium(sql, plan, [sql.column(name) for name in added])
    rows = source
    for name, expression in added.items():
        if name.lower() in map(str.lower, plan.columns):
            raise ValueError(f"The plan reads a column {name!r}. Pass another name as column.")
        query = f"SELECT\n  {sql.select_list(source, expression, name)}\nFROM {rows} AS {BOOK}"
        rows = f"(\n{query}{sql.fence}\n)"
    return query


def _cover(sql: Dialect, plan: BasePlan, cover: str) -> str:
    rate = product_of_terms(sql, plan.covers[cover])
    if cover not in plan.held:
        return rate
    is_held = _is_held(sql, sql.column(plan.held[cover]))
    return f"CASE {is_held}\n  WHEN 0 THEN 0\n  WHEN 1 THEN {rate}\n  END"


def _is_held(sql: Dialect, column: str) -> str:
    """1 or 0, as `holds_cover` reads a column of any type; NULL where that refuses it."""
    text = f"LOWER({sql.as_text(column)})"
    yes, no = (
        ", ".join(sql.string(word) for word, truth in TRUTH_WORDS.items() if truth is wanted)
        for wanted in (True, False)
    )
    lines = [
        f"WHEN {column} IS NULL OR {text} IN ({no}, 'nan') THEN 0",
        f"WHEN {text} IN ({yes}) THEN 1",
        f"WHEN {sql.has_number_type(column)} OR {sql.spells_number(column)}",
        f"  THEN CASE WHEN {sql.any_as_double(column)} > 0 THEN 1 ELSE 0 END",
    ]
    return "(CASE\n" + "".join(f"    {line}\n" for line in lines) + "  END)"


def _premium(sql: Dialect, plan: BasePlan, covers: list[str]) -> str:
    loadings = f"1 - {sql.number(plan.variable_expense)} - ({sql.number(plan.profit)})"
    premium = f"({' + '.join(covers)} + {sql.number(plan.fixed_expense)}) / ({loadings})"
    if plan.off_balance != 1:
        premium += f" * {sql.number(plan.off_balance)}"
    if plan.has_caps:
        premium = _capped(sql, plan, premium)
    if plan.minimum_premium:
        least = sql.number(plan.minimum_premium)
        premium = f"CASE WHEN {premium} < {least} THEN {least}\n  ELSE {premium} END"
    return premium


def _capped(sql: Dialect, plan: BasePlan, premium: str) -> str:
    assert plan.expiring is not None
    column = sql.column(plan.expiring)
    expiring = sql.as_double(column)
    lines = [
        f"WHEN {is_missing_number(sql, column)} THEN {premium}",
        f"WHEN {sql.is_unusable(column)} OR {expiring} <= 0 THEN NULL",
    ]
    for beyond, sign, share in ((">", "+", plan.max_increase), ("<", "-", plan.max_decrease)):
        if share is not None:
            limit = f"{expiring} * (1 {sign} {sql.number(share)})"
            lines.append(f"WHEN {premium} {beyond} {limit} THEN {limit}")
    return "CASE\n" + "".join(f"    {line}\n" for line in lines) + f"    ELSE {premium}\n  END"
