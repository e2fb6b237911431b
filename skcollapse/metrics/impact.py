"""How prices move from the current ones, and the relativities that current premiums imply."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import lsqr
from scipy.special import logit

from skcollapse.metrics.experience import (
    Experience,
    log_relativities,
    ratio_of,
    read_rate,
    sum_by_code,
)
from skcollapse.metrics.sample import Sample
from skcollapse.tariff import Slope, Tariff
from skcollapse.utils import ColumnKey, FloatArray

#: A price moves much if it moves by more than this. The margin keeps exactly 10% out.
LARGE_CHANGE = 0.1 + 1e-12


def current_rates(
    current: Tariff | ColumnKey | ArrayLike, book: Experience, offset: ArrayLike | None
) -> FloatArray:
    """The rates in force in the rows with weight, from a tariff, a column's name, or an array."""
    kept = book.sample.kept
    if isinstance(current, Tariff):
        if current.link != (link := book.family.link_name):
            raise ValueError(
                f"The tariff has the {link} link, but current has the {current.link} link."
            )
        try:
            return current.predict(book.frame, offset if current.needs_offset else None)[kept]
        except ValueError as error:
            raise ValueError(f"In current: {error}") from error
    if isinstance(current, str | int):
        column = book.frame[book.frame.resolve(current, "current")]
        premiums = column.amounts[column.codes]
        return read_rate(premiums, kept, book.family, f"Column {column.name!r}")[kept]
    return read_rate(current, kept, book.family, "current")[kept]


def summarise_changes(sample: Sample, old: FloatArray) -> pd.DataFrame:
    """What `Diagnostics.impact` returns, given the `old` rates."""
    change = sample.expected / old - 1
    figures = {
        "change": sample.mean(sample.expected) / sample.mean(old) - 1,
        "share_up": sample.mean(change > LARGE_CHANGE),
        "share_down": sample.mean(change < -LARGE_CHANGE),
        "min_change": change.min(),
        "max_change": change.max(),
    }
    return pd.DataFrame([figures])


def changes_by_group(tariff: Tariff, book: Experience, old: FloatArray) -> pd.DataFrame:
    """What `Diagnostics.premium_changes` returns, given the `old` rates."""
    sample = book.sample
    overall = sample.mean(sample.expected) / sample.mean(old)
    rows = []
    for name, table in tariff.rating_tables.items():
        groups = book.encode(table)
        weight, before, after = (
            sum_by_code(groups, sample.weight * rate, table.n_groups)
            for rate in (1, old, sample.expected)
        )
        factor = ratio_of(after, before)
        figures = weight / sample.weight.sum(), before, after, factor - 1, factor / overall - 1
        rows += [(name, *row) for row in zip(table.labels, *figures, strict=True)]
    columns = ["table", "group", "share", "old_premium", "new_premium", "change", "beyond_overall"]
    return pd.DataFrame(rows, columns=columns)


def implied_tariff(tariff: Tariff, book: Experience, premium: FloatArray) -> Tariff:
    """The one-way tables of `tariff`, with the relativities that come closest to `premium`.

    They minimise the weighted squares of log premium (or its logit) less the sum of the log
    relativities. The level of each table is arbitrary. Slopes are fitted, but not returned.
    """
    tables = [table for table in tariff.rating_tables.values() if len(table.factors) == 1]
    if not tables:
        return Tariff(1, [], link=tariff.link)
    root = np.sqrt(book.sample.weight / book.sample.weight.sum())
    rows = np.flatnonzero(book.sample.kept)
    blocks = [table.shares(book.frame)[rows] * root[:, None] for table in tables]
    for term in tariff.terms.values():
        if isinstance(term, Slope):
            effect = root * log_relativities(term, book)
            blocks.append(sparse.csc_array(effect[:, None]))
    design = sparse.hstack(blocks, format="csc")
    # Columns of unit length let thin groups converge as fast as the others.
    length = np.sqrt(design.power(2).sum(axis=0))
    scale = 1 / np.where(length > 0, length, 1)
    target = logit(premium) if tariff.link == "logit" else np.log(premium)
    target -= book.sample.mean(target)
    solution = scale * lsqr(design * scale, root * target, atol=1e-9, btol=1e-9)[0]
    effects = np.split(solution, np.cumsum([len(table.prices) for table in tables]))
    implied = [t.with_prices(np.exp(effect)) for t, effect in zip(tables, effects, strict=False)]
    return Tariff(1, implied, link=tariff.link)
