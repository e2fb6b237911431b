"""The tests on claims: of the level, the filed groups, the other columns and the trend."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special, stats

from skcollapse.inputs import UNKNOWN, Bands, Factor, display, learn_levels
from skcollapse.metrics import Experience, Periods, sum_by_code
from skcollapse.monitoring.residuals import Residuals, as_normal, two_sided
from skcollapse.tariff import Tariff, word_levels
from skcollapse.utils import BoolArray, FloatArray, IntArray

#: A numeric column outside the tariff is tested in this many bands.
N_BANDS = 5

#: The levels of such a column that expect fewer claims than this are tested as one.
MIN_CLAIMS = 10

#: A group's deviate counts for at most this in the scatter of all, so a real change adds little.
_WINSOR = 2.0

#: A fitted group is off by its own book's noise, and by up to as much again from being shrunk and
#: banded.
_MOST_ERROR = 2


def growth_since_fit(tariff: Tariff, exposure: float) -> float:
    """This book's exposure over that of the fit; 0 for a tariff that does not record a fit's.

    The noise of the fit's book is this multiple of that of this book, in variance.
    """
    totals = [table.weight.sum() for table in tariff.rating_tables.values()]
    is_fitted = "estimator" in tariff.metadata or "product_of" in tariff.metadata
    if not (is_fitted and np.nansum(totals) > 0):
        return 0.0
    return exposure / np.nanmax(totals)


def judge_level(residuals: Residuals, flagged: BoolArray, growth: float, alpha: float) -> pd.Series:
    """What `Monitoring.overall` holds, given the rows of `flagged` groups. No loss is capped."""
    row = residuals.experience(np.zeros(len(residuals.score), dtype=np.intp), 1).iloc[0]
    sample = residuals.book.sample
    variance = residuals.variance.sum()
    if residuals.book.family.has_dispersion:  # the noise is of capped claims
        gaps = sample.weight * (sample.actual - row["ratio"] * sample.expected)
        variance = max(variance, float(gaps @ gaps))
    # From the book's own level to the tariff's.
    variance /= row["ratio"] ** (2 if residuals.book.family.has_dispersion else 1)
    deviation = np.sqrt(variance * (1 + growth))
    skewness = residuals.skew / np.sqrt(residuals.information.sum() * (1 + growth) ** 3)
    deviate = as_normal(np.array((row["actual"] - row["expected"]) / deviation), skewness)
    p_value = float(two_sided(deviate))
    rest = residuals.experience(flagged.astype(np.intp), 2)["ratio"][0]
    verdict = {"p_value": p_value, "flagged": p_value < alpha, "rest": rest}
    return pd.Series({**row, **verdict}, dtype=object)


class FiledGroups:
    """The groups of all tables, one after the other, on the rows of a book."""

    def __init__(self, tariff: Tariff, book: Experience) -> None:
        self.tables = [(book.encode(t), t.n_groups) for t in tariff.rating_tables.values()]
        self.names = [(n, label) for n, t in tariff.rating_tables.items() for label in t.labels]
        self._places = [(codes, k) for codes, size in self.tables for k in range(size)]

    @property
    def n_tests(self) -> int:
        """The two groups of a table make one test, and a single group none."""
        return sum(size if size > 2 else size - 1 for _, size in self.tables)

    def rows(self, position: int) -> BoolArray:
        """Which rows are in a group."""
        codes, number = self._places[position]
        return codes == number

    def deviates(self, residuals: Residuals, inflation: float) -> FloatArray:
        """Each group's, against the rest of the book."""
        found = (residuals.deviates(*table, inflation) for table in self.tables)
        return np.concatenate([np.empty(0), *found])

    def experience(self, residuals: Residuals) -> pd.DataFrame:
        """Each group's names and claims."""
        tables = self.tables or [(np.full(len(residuals.score), UNKNOWN), 0)]
        sums = pd.concat([residuals.experience(*table) for table in tables], ignore_index=True)
        return pd.DataFrame(self.names, columns=["table", "group"]).join(sums)


def inflation_by_fit(filed: FiledGroups, residuals: Residuals, growth: float) -> float:
    """How much more than noise the groups scatter, as far as the fit's errors can explain that.

    This is an empirical null distribution. The most striking group is corrected first.
    """
    deviates = filed.deviates(residuals, 1)
    if not growth or np.isnan(deviates).all():
        return 1.0
    rest = residuals.corrected(filed.rows(int(np.nanargmax(np.abs(deviates)))))
    return float(np.clip(_scatter(filed.deviates(rest, 1)), 1, 1 + _MOST_ERROR * growth))


def judge_groups(
    filed: FiledGroups, residuals: Residuals, inflation: float, alpha: float
) -> tuple[pd.DataFrame, Residuals]:
    """What `Monitoring.groups` holds, and the residuals once its findings are corrected."""
    frame = filed.experience(residuals)
    sample = residuals.book.sample
    frame["relative"] = frame["ratio"] * sample.mean(sample.expected) / sample.mean(sample.actual)
    deviate = filed.deviates(residuals, inflation)
    threshold = -special.ndtri(alpha / max(filed.n_tests, 1) / 2)  # Bonferroni's, two-sided
    flagged = np.abs(deviate) > threshold
    distance = np.abs(np.log(frame["ratio"].clip(lower=1e-9).to_numpy()))

    # Groups overlap, so one change flags several. The strongest leads, and is corrected.
    follows = np.full(len(frame), None, dtype=object)
    waiting, left = flagged.copy(), deviate
    while waiting.any():
        strength = np.where(waiting, np.abs(left).round(6), -1)
        leader = int(np.lexsort([distance, strength])[-1])  # two groups of one table tie
        residuals = residuals.corrected(filed.rows(leader))
        left = filed.deviates(residuals, inflation)
        waiting[leader] = False
        explained = waiting & ~(np.abs(left) > threshold)
        waiting &= ~explained
        # These looked wrong only against an overall level that the leader had moved.
        cleared = explained & (deviate * deviate[leader] < 0) & (distance < distance[leader])
        flagged &= ~cleared
        follows[explained & ~cleared] = ": ".join(filed.names[leader])
    return frame.assign(p_value=two_sided(deviate), flagged=flagged, follows=follows), residuals


def _scatter(deviates: FloatArray) -> float:
    """The variance of normal `deviates`, from their squares up to a cap (Huber's proposal 2)."""
    squares = deviates[~np.isnan(deviates)] ** 2
    cap = _WINSOR**2
    mean_if_normal = stats.chi2.cdf(cap, 3) + cap * stats.chi2.sf(cap, 1)
    variance = 1.0
    for _ in range(20 if len(squares) else 0):
        variance = np.minimum(squares, cap * variance).mean() / mean_if_normal
    return float(variance)


def judge_columns(
    names: Sequence[str], residuals: Residuals, inflation: float, alpha: float
) -> pd.DataFrame:
    """What `Monitoring.columns` holds. A column with one sizeable level, as an id, has no row."""
    book = residuals.book
    weight = np.zeros(book.frame.n_rows)
    weight[book.sample.kept] = book.sample.weight
    rows = []
    for name in names:
        levels = learn_levels(book.frame[name], weight, N_BANDS)
        codes = book.encode(levels)
        sizeable = np.flatnonzero(np.bincount(codes, residuals.information) >= MIN_CLAIMS)
        pooled = np.full(len(levels), len(sizeable))
        pooled[sizeable] = np.arange(len(sizeable))
        codes, n_codes = pooled[codes], len(sizeable) + 1
        deviate = residuals.deviates(codes, n_codes, inflation)
        n_free = np.count_nonzero(~np.isnan(deviate)) - 1
        if n_free < 1:
            continue
        share = sum_by_code(codes, residuals.information, n_codes) / residuals.information.sum()
        p_value = stats.chi2.sf(np.nansum(deviate**2 * (1 - share)), n_free)
        k = int(np.nanargmax(np.abs(deviate)))
        label = _label(levels, sizeable[k : k + 1]) if k < len(sizeable) else "the rare levels"
        sums = residuals.experience(codes, n_codes)
        relative = sums["ratio"][k] / (sums["actual"].sum() / sums["expected"].sum())
        rows.append((name, p_value, label, sums["exposure"][k] / weight.sum(), relative))
    frame = pd.DataFrame(rows, columns=["column", "p_value", "level", "share", "relative"])
    frame["flagged"] = (frame["p_value"] < alpha / max(len(frame), 1)).astype(bool)
    return frame.sort_values("p_value", kind="stable", ignore_index=True)


def _label(levels: Factor, code: IntArray) -> str:
    if isinstance(levels, Bands) and levels.points:
        return display(levels.members[code[0]])
    return word_levels(levels, code)


def judge_trend(residuals: Residuals, periods: Periods, alpha: float) -> pd.Series | None:
    """What `Monitoring.trend` holds."""
    position = periods.positions[periods.codes[0]]
    if len(np.unique(position[~np.isnan(position)])) < 2:
        return None
    slope, error = residuals.trend(position)
    change, lower, upper = np.expm1(slope + special.ndtri([0.5, 0.025, 0.975]) * error)
    p_value = float(two_sided(slope / error))
    figures = {"change": change, "lower": lower, "upper": upper, "p_value": p_value}
    return pd.Series(figures | {"flagged": p_value < alpha}, dtype=object)
