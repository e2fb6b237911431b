"""How a tariff treats the levels of a column that it does not rate, and through which tables."""

import numpy as np
import pandas as pd

from skcollapse.inputs import Bands, display, learn_levels
from skcollapse.metrics.experience import Experience, log_relativities, mean_by_code
from skcollapse.tariff import Tariff, word_levels
from skcollapse.utils import ColumnKey, FloatArray, IntArray

#: A numeric column is cut into this many bands.
N_BANDS = 5

#: Of a column with more levels, the smallest are shown as one.
MAX_LEVELS = 12

ProxyLevels = tuple[pd.Index, IntArray]


def read_proxy(book: Experience, column: ColumnKey, rated: list[str]) -> ProxyLevels:
    """The labels of a column's levels, and each row's level. `rated` columns are refused."""
    name = book.frame.resolve(column, "proxies")
    if name in rated:
        raise ValueError(f"Column {name!r} is rated, so no other column need stand in for it.")
    weight = np.zeros(book.frame.n_rows)
    weight[book.sample.kept] = book.sample.weight
    levels = learn_levels(book.frame[name], weight, N_BANDS)
    codes = book.encode(levels)
    shown = np.arange(len(levels))
    if len(levels) > MAX_LEVELS:
        shown = np.sort(np.argsort(-np.bincount(codes, book.sample.weight))[: MAX_LEVELS - 1])
    if isinstance(levels, Bands) and levels.points:
        labels = [display(levels.members[code]) for code in shown]
    else:
        labels = [word_levels(levels, np.array([code])) for code in shown]
    if n_others := len(levels) - len(shown):
        labels.append(f"{n_others:,} other levels")
    position = np.full(len(levels), len(shown))
    position[shown] = np.arange(len(shown))
    return pd.Index(labels, name=name), position[codes]


def premium_by_level(book: Experience, levels: ProxyLevels, premium: FloatArray) -> pd.DataFrame:
    """What `Diagnostics.proxy` returns, given the `premium` of each row with weight."""
    labels, codes = levels
    sample = book.sample
    observed = book.observe(codes, len(labels)).set_axis(labels)
    mean = mean_by_code(codes, premium, sample.weight, len(labels))
    figures = {
        "weight": observed["weight"],
        "share": observed["weight"] / sample.weight.sum(),
        "premium": mean,
        "relative": mean / sample.mean(premium),
    }
    return pd.DataFrame(figures).join(observed[["ratio", "low", "high"]])


def tables_by_level(tariff: Tariff, book: Experience, levels: ProxyLevels) -> pd.DataFrame:
    """What `Diagnostics.proxy_tables` returns."""
    labels, codes = levels
    weight = book.sample.weight
    effects = np.zeros((len(tariff.terms), len(labels)))
    for row, term in enumerate(tariff.terms.values()):
        effect = log_relativities(term, book)
        effects[row] = mean_by_code(codes, effect, weight, len(labels)) - book.sample.mean(effect)
    frame = pd.DataFrame(np.exp(effects), pd.Index(list(tariff.terms), name="table"), labels)
    spread = np.nan_to_num(effects**2) @ np.bincount(codes, weight, len(labels))
    return frame.iloc[np.argsort(-spread, kind="stable")]
