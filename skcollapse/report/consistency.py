"""The report's section on whether each table holds in every period or fold."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from skcollapse.metrics import effect_borne_out, observed_by_period
from skcollapse.plot import style
from skcollapse.report.books import SEEN, TWIN
from skcollapse.report.markup import Html, chart, formatted, note, table, tag
from skcollapse.report.review import Review

#: The least stable tables are drawn, if they have no more groups than this.
N_CHARTS = 6
MAX_CHART_GROUPS = 30


def consistency_section(review: Review, consistency: pd.DataFrame) -> Iterator[Html]:
    """The table of all terms, and charts of the least stable."""
    if consistency.empty:
        return
    periods = review.periods
    unit = "fold" if periods.are_folds else "period"
    yield tag(
        "p",
        f"How much of each table's effect the claims of each {unit} bear out "
        f"({review.training.basis}), with the least stable table first. At 100% the claims follow "
        "the table, at 0% they show no trace of it, and below 0% they run against it. Credibility "
        "leaves a weak table above 100%.",
    )
    spread = consistency.groupby("table", sort=False)["spread"].first()
    effects = consistency["effect"].to_numpy().reshape(len(spread), -1)
    columns = {
        label: formatted(effect, "z.0%")
        for label, effect in zip(periods.labels, effects.T, strict=True)
        if np.isfinite(effect).any()
    }
    columns["Spread"] = formatted(spread, ".0%")
    notes = [f"The spread is the standard deviation between {unit}s."]
    if len(review.books) > 1 and review.books[1].basis not in (TWIN, SEEN):
        columns["Hold-out"] = formatted((_on_holdout(review, n) for n in spread.index), "z.0%")
    if periods.are_folds:
        notes.append("No period was given, so the rows were dealt in turn into folds.")
    yield table({"Table": list(map(review.link_to, spread.index))}, columns)
    yield note(" ".join(notes))

    tables = review.tariff.rating_tables
    names = [name for name in spread.index if name in tables]
    names = [name for name in names if tables[name].n_groups <= MAX_CHART_GROUPS][:N_CHARTS]
    charts = [
        chart(
            partial(_draw, review, name),
            f"{name}: observed relativities by {unit} ({review.training.basis})."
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
    periods = review.periods
    observed = observed_by_period(term, review.training.experience, periods)
    order = review.order(name)
    selected = term.relativity[order]

    style.prepare(ax, name)
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(periods.labels)))
    for period in observed:
        look = {"color": colours[period], "lw": 0.9, "ms": 2.5, "label": periods.labels[period]}
        ax.plot(observed[period].to_numpy()[order], "o-", **look)
    ax.plot(selected, color=style.ORANGE, lw=2.4, label="Selected")
    ax.set_xlim(-0.4, term.n_groups - 0.6)
    ax.set_ylim(top=min(ax.get_ylim()[1], 3 * selected.max()))
    ax.grid(axis="y", color=style.GRID)
    style.label_columns(ax, review.ticks(name)[order].tolist())
    style.add_side_legend(ax)
    return ax
