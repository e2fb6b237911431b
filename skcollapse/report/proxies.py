"""The section on columns that are not rated, but that other columns may stand in for."""

from collections.abc import Iterator, Sequence

import pandas as pd

from skcollapse.metrics import Experience, premium_by_level, read_proxy, tables_by_level
from skcollapse.report.markup import Html, formatted, note, rates, table, tag
from skcollapse.tariff import Tariff
from skcollapse.utils import ColumnKey

#: A table is listed if it moves some level by this much.
LEAST_EFFECT = 0.005

NO_LEGAL_CLAIM = "These figures describe the prices. They do not say whether any law allows them."


def listed(proxies: ColumnKey | Sequence[ColumnKey] | None) -> list[ColumnKey]:
    """The argument `proxies`, which may be a single column."""
    return [proxies] if isinstance(proxies, str | int) else [] if proxies is None else [*proxies]


def proxies_section(
    tariff: Tariff, book: Experience, columns: Sequence[ColumnKey], basis: str
) -> Iterator[Html]:
    """For each of `columns`, its levels' premiums and claims, and the tables behind them."""
    for column in columns:
        levels = read_proxy(book, column, tariff.columns)
        yield from describe_levels(premium_by_level(book, levels, book.sample.expected), basis)
        yield from describe_tables(tables_by_level(tariff, book, levels))
    if columns:
        yield note(NO_LEGAL_CLAIM)


def describe_levels(levels: pd.DataFrame, basis: str) -> Iterator[Html]:
    """A heading, a sentence and a table, from what `Diagnostics.proxy` gives."""
    relative = levels["relative"]
    yield tag("h3", levels.index.name)
    if len(levels) > 1:
        yield tag(
            "p",
            f"This column is not rated. Through the others, {relative.idxmax()} pays on average "
            f"{relative.max() / relative.min() - 1:.1%} more than {relative.idxmin()}.",
        )
    intervals = zip(*(formatted(levels[end], ".2f") for end in ("low", "high")), strict=True)
    numbers = {
        "Share": formatted(levels["share"], ".1%"),
        "Mean premium": rates(levels["premium"]),
        "Against the book": formatted(relative - 1, "+z.1%"),
        "Actual / expected": formatted(levels["ratio"], ".3f"),
        "95% interval": [" to ".join(ends) for ends in intervals],
    }
    yield table({"Level": list(levels.index)}, numbers)
    yield note(
        f"Actual over expected ({basis}) is near 1 where a level's claims bear its premium out. "
        "Below 1, the level pays for more claims than it has."
    )


def describe_tables(factors: pd.DataFrame, heading: str = "Table") -> Iterator[Html]:
    """The tables that carry the difference, from what `Diagnostics.proxy_tables` gives."""
    shown = factors[((factors - 1).abs() >= LEAST_EFFECT).any(axis=1)]
    if shown.empty:
        yield tag("p", f"No table moves any level by as much as {LEAST_EFFECT:.1%}.")
        return
    numbers = {f"At {level}": formatted(column - 1, "+z.1%") for level, column in shown.items()}
    yield table({heading: list(shown.index)}, numbers)
    yield note(
        "How each table moves a level's price against the book's, as a geometric mean. Tables "
        f"that move no level by {LEAST_EFFECT:.1%} are left out."
    )
