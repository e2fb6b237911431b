"""Each table and group of a tariff on a book: its importance, its shape and its experience."""

from itertools import combinations

import numpy as np
import pandas as pd

from skcollapse.inputs import UNKNOWN
from skcollapse.metrics.comparisons import reference_group
from skcollapse.metrics.experience import Experience, log_relativities, ratio_of, sum_by_code
from skcollapse.metrics.relativities import is_ordered
from skcollapse.tariff import RatingTable, Tariff
from skcollapse.utils import FloatArray, IntArray

#: A relativity is extreme if it is more than this many times the base group's, or as far below.
EXTREME = 2.5

#: Tables with more groups than this would seem related by chance.
MAX_RELATED_GROUPS = 100


def summarise_tables(tariff: Tariff, book: Experience) -> pd.DataFrame:
    """What `Diagnostics.tables` returns."""
    rate = book.sample.expected
    slope = rate * (1 - rate) if tariff.link == "logit" else rate
    information = book.sample.weight * slope**2 / book.family.variance(rate)
    rows: list[tuple[object, ...]] = []
    for name, term in tariff.terms.items():
        spread = float(np.cov(log_relativities(term, book), aweights=information, ddof=0))
        if isinstance(term, RatingTable):
            size = term.n_groups, term.relativity.min(), term.relativity.max()
            rows.append((name, spread, *size, len(turning_points(term)[1:-1]), _is_weak(term)))
        else:
            rows.append((name, spread, np.nan, np.nan, np.nan, 0, False))
    columns = ["table", "importance", "n_groups", "lowest", "highest", "n_reversals", "is_weak"]
    frame = pd.DataFrame(rows, columns=columns).set_index("table")
    frame["importance"] /= frame["importance"].sum() or 1
    return frame.sort_values("importance", ascending=False, kind="stable")


def turning_points(table: RatingTable) -> IntArray:
    """The groups at which an ordered factor's price starts, changes direction, and ends."""
    if not is_ordered(table.levels):
        return np.empty(0, dtype=np.intp)
    groups = table.assignment[: table.factors[0].n_present]
    groups = groups[np.diff(table.relativity[groups], prepend=0) != 0]
    rises = np.diff(table.relativity[groups]) > 0
    turns = 1 + np.flatnonzero(rises[1:] != rises[:-1])
    return np.concatenate([groups[:1], groups[turns], groups[-1:]])


def _is_weak(table: RatingTable) -> bool:
    if table.lower is None or table.upper is None or table.n_groups == 1:
        return False
    base = table.lower[reference_group(table)]  # whose interval is a point
    return bool(np.all((table.lower <= base) & (base <= table.upper)))


def summarise_groups(table: RatingTable, book: Experience) -> pd.DataFrame:
    """What `Diagnostics.groups` returns."""
    sample = book.sample
    groups = book.encode(table)
    weight, actual, expected = (
        sum_by_code(groups, sample.weight * rate, table.n_groups)
        for rate in (1, sample.actual, sample.expected)
    )
    over_base = table.relativity / table.relativity[reference_group(table)]
    return pd.DataFrame(
        {
            "group": table.labels,
            "relativity": table.relativity,
            "over_base": over_base,
            "is_extreme": np.abs(np.log(over_base)) > np.log(EXTREME) + 1e-9,
            "weight": weight,
            "share": weight / sample.weight.sum(),
            "actual_total": actual,
            "expected_total": expected,
            "ratio": ratio_of(actual, expected),
        }
    )


def associations(tables: dict[str, RatingTable], book: Experience) -> pd.DataFrame:
    """What `Diagnostics.associations` returns."""
    groups = {
        name: book.encode(table).astype(np.int16)
        for name, table in tables.items()
        if len(table.factors) == 1 and table.n_groups <= MAX_RELATED_GROUPS
    }
    rows = [
        (a, b, cramers_v(groups[a], groups[b], book.sample.weight))
        for a, b in combinations(groups, 2)
    ]
    frame = pd.DataFrame(rows, columns=["table", "other", "cramers_v"])
    return frame.sort_values("cramers_v", ascending=False, kind="stable", ignore_index=True)


def cramers_v(first: IntArray, second: IntArray, weight: FloatArray) -> float:
    """The association of two codes: sqrt(phi² / (k - 1)), where the fewer of them number k.

    phi² is the sum over their table of shares p of p² / (row share × column share), less 1.
    """
    known = (first != UNKNOWN) & (second != UNKNOWN)
    shape = (max(int(first.max()), 0) + 1, max(int(second.max()), 0) + 1)
    cells = np.ravel_multi_index((first[known], second[known]), shape)
    sums = np.bincount(cells, weight[known], shape[0] * shape[1]).reshape(shape)
    sums = sums[sums.any(axis=1)][:, sums.any(axis=0)]
    if min(sums.shape) < 2:
        return 0.0
    phi_squared = np.sum(sums**2 / np.outer(sums.sum(axis=1), sums.sum(axis=0))) - 1
    return float(np.sqrt(max(phi_squared, 0) / (min(sums.shape) - 1)))
