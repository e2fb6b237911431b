"""What a table's groups do not show: the prices of values that it lacks, and an offset."""

import math
from typing import Any

from skcollapse.metrics import table_of
from skcollapse.plot import sources
from skcollapse.tariff import RatingTable, Slope, Tariff
from skcollapse.utils import ColumnKey


def chart_note(model: Any, column: ColumnKey) -> str:
    """The small print under a chart of a tariff's table. A transformer has none."""
    if sources.is_grouper(model):
        return ""
    tariff = sources.find_tariff(model)
    offset = " An offset applies on top." if tariff.needs_offset else ""
    return summarise_unknown(tariff, table_of(tariff, column)) + offset


def _list_unknown(tariff: Tariff, term: RatingTable | Slope) -> list[tuple[str, str]]:
    """Each case of missing or unknown values in a term of `tariff`, and its relativity as text."""
    cases = Tariff(1, [term], handle_unknown=tariff.handle_unknown).unknown_prices
    return [
        (values, "refused" if math.isnan(relativity) else f"{relativity:.3f}")
        for values, relativity in zip(cases["values"], cases["relativity"], strict=True)
    ]


def summarise_unknown(tariff: Tariff, term: RatingTable | Slope) -> str:
    """The relativities of missing and unknown values in a term, in a sentence or two."""
    cases = _list_unknown(tariff, term)
    if len(term.columns) == 1:
        sentences = (f"If the value is {values}: {price}." for values, price in cases)
        return " ".join(sentences).replace(", ", " or ")
    prices = {price for _, price in cases}
    numbers = sorted(prices - {"refused"}, key=float)
    span = " to ".join(dict.fromkeys(numbers[:1] + numbers[-1:]))
    outcomes = filter(None, [span, "refused" if "refused" in prices else ""])
    return f"If a value is missing or unknown: {', or '.join(outcomes)}."
