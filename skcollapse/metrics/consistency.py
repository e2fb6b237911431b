"""Whether each table holds in every period."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, logit

from skcollapse.inputs import UNKNOWN
from skcollapse.metrics.experience import Experience, log_relativities, mean_by_code
from skcollapse.metrics.periods import Periods
from skcollapse.tariff import RatingTable, Slope, Tariff
from skcollapse.utils import FloatArray, IntArray


def consistency_by_period(tariff: Tariff, book: Experience, periods: Periods) -> pd.DataFrame:
    """What `Diagnostics.consistency` returns."""
    rows = []
    for name, term in tariff.terms.items():
        effect, variance = effect_borne_out(term, book, periods.codes[0], len(periods.labels))
        told = np.isfinite(effect) & (variance > 0)
        if told.sum() < 2:
            continue
        precision = 1 / variance[told]
        chi_square = precision @ (effect[told] - np.average(effect[told], weights=precision)) ** 2
        spread = np.sqrt(chi_square / precision.sum())
        p_value = stats.chi2.sf(chi_square, told.sum() - 1)
        by_period = zip(periods.labels, effect, np.sqrt(variance), strict=True)
        rows += [(name, *found, spread, p_value) for found in by_period]
    columns = ["table", "period", "effect", "std_error", "spread", "p_value"]
    frame = pd.DataFrame(rows, columns=columns)
    return frame.sort_values("spread", ascending=False, kind="stable", ignore_index=True)


def effect_borne_out(
    term: RatingTable | Slope, book: Experience, periods: IntArray, n_periods: int
) -> tuple[FloatArray, FloatArray]:
    """By period, the share of a term's effect that the claims show, and its variance.

    Let m(c) be the mean of the term's log relativity, weighed by claims c. The share is
    (m(actual) - m(without)) / (m(expected) - m(without)), where "without" are the claims expected
    with the term flat. So it is 1 if the claims follow the term and 0 if they ignore it, whatever
    the period's overall level.
    """
    sample = book.sample
    effect = log_relativities(term, book)
    effect -= sample.mean(effect)
    if book.family.link_name == "logit":
        without = expit(logit(sample.expected) - effect)
    else:
        without = sample.expected / np.exp(effect)
    actual, expected, flat = (
        mean_by_code(periods, effect, sample.weight * rate, n_periods)
        for rate in (sample.actual, sample.expected, without)
    )
    gap = np.where(np.abs(expected - flat) > 1e-9, expected - flat, np.nan)

    # The variance of m(actual), with the rates moved to each period's own level.
    claims = np.bincount(periods, sample.weight * sample.actual, n_periods)
    level = mean_by_code(
        periods, sample.actual / sample.expected, sample.weight * sample.expected, n_periods
    )
    residual = sample.weight * (sample.actual - level[periods] * sample.expected)
    squares = np.bincount(periods, (residual * (effect - expected[periods])) ** 2, n_periods)
    return (actual - flat) / gap, squares / (np.where(claims > 0, claims, np.nan) * gap) ** 2


def observed_by_period(table: RatingTable, book: Experience, periods: Periods) -> pd.DataFrame:
    """Each group's observed relativity, a column for each period with claims, less its level."""
    codes = periods.codes[0]
    n_periods = len(periods.labels)
    groups = book.encode(table)
    cells = np.where(groups == UNKNOWN, UNKNOWN, codes * table.n_groups + groups)
    ratio = book.observe(cells, n_periods * table.n_groups)["ratio"].to_numpy()
    level = book.observe(codes, n_periods)["ratio"].to_numpy()
    return pd.DataFrame(
        {
            period: table.relativity * by_group / level[period]
            for period, by_group in enumerate(ratio.reshape(n_periods, -1))
            if 0 < level[period] < np.inf
        }
    )
