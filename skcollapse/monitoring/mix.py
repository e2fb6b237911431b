"""The mix of business against that of the fit, and the levels that the tariff does not know."""

import numpy as np
import pandas as pd
from scipy import stats

from skcollapse.inputs import UNKNOWN, display
from skcollapse.metrics import Experience, sum_by_code
from skcollapse.tariff import RatingTable, Tariff

#: The mix has drifted if this share of the exposure has moved to other groups of a table.
MATERIAL_DRIFT = 0.1

#: Unknown levels need a price of their own once they have this share of the exposure.
MATERIAL_UNKNOWN = 0.01

#: Drift is judged by its size. This only keeps out what a small book does by chance.
_DRIFT_ALPHA = 1e-4


def drift_of_mix(tariff: Tariff, book: Experience, unit: np.ndarray | None) -> pd.DataFrame:
    """What `Monitoring.mix` holds."""
    weight = book.sample.weight
    by_unit = weight if unit is None else np.bincount(unit, weight)
    n_effective = by_unit.sum() ** 2 / np.sum(by_unit**2)
    rows = []
    for name, table in tariff.rating_tables.items():
        now = sum_by_code(book.encode(table), weight, table.n_groups)
        if table.n_groups == 1 or not now.any() or not table.weight.sum() > 0:
            continue
        filed, now = table.weight / table.weight.sum(), now / now.sum()
        moved = np.abs(now - filed).sum() / 2
        pooled = np.where(filed > 0, filed, now)
        chi_square = n_effective * np.sum((now - filed)[pooled > 0] ** 2 / pooled[pooled > 0])
        is_real = stats.chi2.sf(chi_square, table.n_groups - 1) < _DRIFT_ALPHA
        change = (now @ table.relativity) / (filed @ table.relativity) - 1
        k = int(np.argmax(now - filed))
        growth = table.labels[k], filed[k], now[k]
        rows.append((name, moved, change, *growth, bool(is_real and moved >= MATERIAL_DRIFT)))
    columns = ["table", "moved", "rate_change", "group", "filed_share", "share", "flagged"]
    frame = pd.DataFrame(rows, columns=columns).astype({"flagged": bool})
    return frame.sort_values("moved", ascending=False, kind="stable", ignore_index=True)


def unknown_levels(tariff: Tariff, book: Experience) -> pd.DataFrame:
    """What `Monitoring.unknown` holds."""
    sample = book.sample
    rows = []
    for name in tariff.columns:
        column = book.frame[name]
        is_unknown = np.zeros(len(column.values), dtype=bool)
        for table in _tables_of(tariff, name):
            is_unknown |= table.factors[table.columns.index(name)].lookup(column) == UNKNOWN
        codes = column.codes[sample.kept].astype(np.intp) % len(is_unknown)
        exposure, actual, expected = (
            np.bincount(codes, sample.weight * rate, len(is_unknown))
            for rate in (1, sample.actual, sample.expected)
        )
        share = exposure / exposure.sum()
        flagged = tariff.handle_unknown == "error" or share[is_unknown].sum() >= MATERIAL_UNKNOWN
        for k in np.flatnonzero(is_unknown & (exposure > 0)):
            figures = exposure[k], share[k], actual[k], expected[k]
            rows.append((name, display(column.values[k]), *figures, flagged))
    columns = ["column", "level", "exposure", "share", "actual", "expected", "flagged"]
    frame = pd.DataFrame(rows, columns=columns).astype({"flagged": bool})
    return frame.sort_values("exposure", ascending=False, kind="stable", ignore_index=True)


def _tables_of(tariff: Tariff, column: str) -> list[RatingTable]:
    return [table for table in tariff.rating_tables.values() if column in table.columns]
