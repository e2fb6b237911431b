"""The report's section on whether each table holds in every period or fold."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from scipy import stats
from scipy.special import expit, logit

from skcollapse.inputs import UNKNOWN
from skcollapse.plot import Experience, log_relativities, mean_by_code, style
from skcollapse.report.books import TWIN
from skcollapse.report.markup import Html, chart, formatted, note, table, tag
from skcollapse.report.review import Review
from skcollapse.tariff import RatingTable, Slope
from skcollapse.utils import FloatArray, IntArray

#: The least stable tables are drawn, if they have no more groups than this.
N_CHARTS = 6
MAX_CHART_GROUPS = 30


@dataclass(frozen=True, eq=False)
class Consistency:
    """How much of a term's effect the claims of each period bear out, as `effect_borne_out` says.

    Attributes
    ----------
    effect : ndarray
        By period of the training book; NaN where it cannot be told.
    spread : float
        Its standard deviation between periods, each weighed by its precision.
    p_value : float
        That of the chi-square test that all periods have the same effect.
    """

    name: str
    effect: FloatArray
    spread: float
    p_value: float


def measure_consistency(review: Review) -> list[Consistency]:
    """That of each term that varies within at least two periods, the least stable first."""
    periods = review.periods
    found = []
    for name, term in review.tariff.terms.items():
        effect, variance = effect_borne_out(
            term, review.training.experience, periods.codes[0], len(periods.labels)
        )
        told = np.isfinite(effect) & (variance > 0)
        if told.sum() < 2:
            continue
        precision = 1 / variance[told]
        chi_square = precision @ (effect[told] - np.average(effect[told], weights=precision)) ** 2
        p_value = stats.chi2.sf(chi_square, told.sum() - 1)
        found.append(Consistency(name, effect, np.sqrt(chi_square / precision.sum()), p_value))
    return sorted(found, key=lambda consistency: -consistency.spread)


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


def consistency_section(review: Review, consistency: list[Consistency]) -> Iterator[Html]:
    """The table of all terms, and charts of the least stable."""
    if not consistency:
        return
    periods = review.periods
    unit = "fold" if periods.are_folds else "period"
    yield tag(
        "p",
        f"How much of each table's effect the claims of each {unit} bear out (in-sample), with the "
        "least stable table first. At 100% the claims follow the table, at 0% they show no trace "
        "of it, and below 0% they run against it. Credibility leaves a weak table above 100%.",
    )
    effects = np.array([found.effect for found in consistency])
    columns = {
        label: formatted(effect, "z.0%")
        for label, effect in zip(periods.labels, effects.T, strict=True)
        if np.isfinite(effect).any()
    }
    columns["Spread"] = formatted((found.spread for found in consistency), ".0%")
    notes = [f"The spread is the standard deviation between {unit}s."]
    if len(review.books) > 1 and review.books[1].basis != TWIN:
        columns["Hold-out"] = formatted((_on_holdout(review, c.name) for c in consistency), "z.0%")
    if periods.are_folds:
        notes.append("No period was given, so the rows were dealt in turn into folds.")
    yield table({"Table": [review.link_to(found.name) for found in consistency]}, columns)
    yield note(" ".join(notes))

    tables = review.tariff.rating_tables
    names = [c.name for c in consistency if c.name in tables]
    names = [name for name in names if tables[name].n_groups <= MAX_CHART_GROUPS][:N_CHARTS]
    charts = [
        chart(
            partial(_draw, review, name),
            f"{name}: observed relativities by {unit} (in-sample)."
            + (" Rows are those of its rating table." if review.is_numbered(name) else ""),
            (4.7, 2.9),
            titled=True,
        )
        for name in names
    ]
    for start in range(0, len(charts), 2):
        yield tag("div", *charts[start : start + 2], class_="pair")


def _on_holdout(review: Review, name: str) -> float:
    book = review.books[1].experience
    together = np.zeros(len(book.sample.weight), dtype=np.intp)
    return effect_borne_out(review.tariff.terms[name], book, together, 1)[0][0]


def _draw(review: Review, name: str, ax: Axes) -> Axes:
    """Each period's observed relativities, with its overall level taken out."""
    term = review.tariff.rating_tables[name]
    book = review.training.experience
    periods = review.periods
    n_periods = len(periods.labels)
    groups = book.encode(term)
    cells = np.where(groups == UNKNOWN, UNKNOWN, periods.codes[0] * term.n_groups + groups)
    ratio = book.observe(cells, n_periods * term.n_groups)["ratio"].to_numpy()
    level = book.observe(periods.codes[0], n_periods)["ratio"].to_numpy()
    order = review.order(name)
    selected = term.relativity[order]

    style.prepare(ax, name)
    colours = colormaps["viridis"](np.linspace(0, 0.9, n_periods))
    for period, by_group in enumerate(ratio.reshape(n_periods, -1)):
        if 0 < level[period] < np.inf:
            observed = selected * by_group[order] / level[period]
            label = periods.labels[period]
            ax.plot(observed, "o-", color=colours[period], lw=0.9, ms=2.5, label=label)
    ax.plot(selected, color=style.ORANGE, lw=2.4, label="Selected")
    ax.set_xlim(-0.4, term.n_groups - 0.6)
    ax.set_ylim(top=min(ax.get_ylim()[1], 3 * selected.max()))
    ax.grid(axis="y", color=style.GRID)
    style.label_columns(ax, review.ticks(name)[order].tolist())
    style.add_side_legend(ax)
    return ax
