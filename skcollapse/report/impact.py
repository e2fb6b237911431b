"""The report's section on how prices would move from the current ones."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from skcollapse.plot import style
from skcollapse.report.current import Current
from skcollapse.report.markup import Html, amounts, chart, formatted, note, rates, table, tag
from skcollapse.report.review import Review
from skcollapse.tariff import Tariff

N_LISTED = 10

#: A group with less of the exposure than this is not listed among those that move most.
MIN_SHARE = 0.01

#: If the total premium moves by less than this, the changes at the same total are not shown.
SAME_TOTAL = 0.005


def impact(review: Review, row_names: pd.Index | None) -> Iterator[Html]:
    """The overall change, its spread, and the groups and policies that move most.

    Policies are given by their `row_names`, or else by their positions.
    """
    current = review.current
    if current is None:
        return
    overall, up, down, least, most = review.impact
    total = f"On the whole book, the total premium changes by {overall:+z.1%}."
    if current.at_same_total:
        total = f"The new rates are multiplied by {1 / current.scale:,.4g} here, to keep the total."
    yield tag(
        "p",
        f"{total} Prices rise by more than 10% for {up:.1%} of the exposure, and fall by more than "
        f"10% for {down:.1%}. The changes run from {least:+z.0%} to {most:+z.0%}.",
    )
    if not current.is_implied:
        yield from _tables_changed(current.tariff, review.tariff)
    elif not current.at_same_total:
        yield note(
            "The current premiums are taken as they were given. Any expenses and margin in them "
            "show here as a fall in price, unless the tariff has been loaded for them too."
        )
    yield from _spread(review, current)
    yield from _groups(review)
    yield from _policies(review, current, row_names)


def _tables_changed(old: Tariff, new: Tariff) -> Iterator[Html]:
    for words, one, other in (("New tables", new, old), ("Tables dropped", old, new)):
        others = [set(term.columns) for term in other.terms.values()]
        if names := [name for name, term in one.terms.items() if set(term.columns) not in others]:
            yield tag("p", tag("b", f"{words}: "), f"{', '.join(names)}.")


def _all_rows(review: Review, rate: np.ndarray) -> np.ndarray:
    """The `rate` of the rows with weight, among ones for the others."""
    full = np.ones(review.training.frame.n_rows)
    full[review.training.sample.kept] = rate
    return full


def _spread(review: Review, current: Current) -> Iterator[Html]:
    book = review.training

    def compare(scale: float) -> pd.DataFrame:
        premium = _all_rows(review, scale * review.old_rates)
        return review.tariff.compare(
            premium, book.frame, book.response.weight, offset=book.full_offset
        )

    bands = compare(1)
    shares = {"Share of exposure": bands["share"]}
    if abs(review.impact["change"]) >= SAME_TOTAL:
        shares["Share at the same total premium"] = compare(1 + review.impact["change"])["share"]
    caption = f"The exposure by the change in its price ({book.basis})."
    yield chart(partial(draw_spread, bands["band"].tolist(), shares), caption, (9.5, 3))
    numbers = {
        "Rows": formatted(bands["rows"], ",.0f"),
        "Current premium": amounts(bands["old_premium"] / current.scale),
        "New premium": amounts(bands["new_premium"] / current.scale),
    }
    numbers |= {heading: formatted(share, ".1%") for heading, share in shares.items()}
    yield table({"Change": bands["band"].tolist()}, numbers)


def draw_spread(labels: list[str], shares: dict[str, pd.Series], ax: Axes) -> Axes:
    """Bars of the `shares` in each band of change."""
    style.prepare(ax, "")
    width = 0.8 / len(shares)
    for position, (name, share) in enumerate(shares.items()):
        x = np.arange(len(labels)) - 0.4 + (position + 0.5) * width
        ax.bar(x, share, width, color=(style.BLUE, style.AMBER)[position], label=name)
    ax.set_xticks(range(len(labels)), [label.replace(" ", "\n", 1) for label in labels])
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.grid(axis="y", color=style.GRID)
    ax.set_axisbelow(True)
    style.add_legend(ax)
    return ax


def _groups(review: Review) -> Iterator[Html]:
    """The sizeable groups, of any table, whose premium moves furthest from the overall change."""
    found = []
    for name, changes in review.changes.groupby("table", sort=False):
        for label, row in zip(review.labels(name), changes.itertuples(), strict=True):
            distance = abs(np.log1p(row.beyond_overall))
            if row.share >= MIN_SHARE and distance > SAME_TOTAL:
                found.append((distance, review.link_to(name), label, row.share, row.change))
    if not found:
        return
    _, links, labels, shares, changes = zip(*sorted(found, reverse=True)[:N_LISTED], strict=True)
    yield tag("h3", "The groups that move most")
    yield table(
        {"Table": links, "Group": labels},
        {"Share": formatted(shares, ".1%"), review.change_name: formatted(changes, "+z.1%")},
    )
    yield note(f"Of the groups with at least {MIN_SHARE:.0%} of the exposure, from all causes.")


def _policies(review: Review, current: Current, row_names: pd.Index | None) -> Iterator[Html]:
    book = review.training
    tariff = review.tariff
    rows = book.frame, book.response.weight
    # An offset applies to both tariffs in `largest_moves`, so both must take it.
    if not current.is_implied and (current.tariff.needs_offset or book.offset is None):
        old_tariff = current.tariff * current.scale
        moves = old_tariff.largest_moves(tariff, *rows, n=N_LISTED, offset=book.full_offset)
        causes = {"Main cause": moves.iloc[:, 3].replace("overall", "the overall level").tolist()}
    else:
        premium = _all_rows(review, review.old_rates)
        moves = tariff.largest_moves(premium, *rows, n=N_LISTED, offset=book.full_offset)
        causes = {}
    old, new = moves.iloc[:, :2].to_numpy().T / current.scale
    change = moves.iloc[:, 2]
    places = {"Row of the book": formatted(moves.index + 1, ",d")}
    if row_names is not None:
        places = {str(row_names.name): list(map(str, row_names[moves.index]))}
    yield tag("h3", "The policies that move most")
    yield table(
        places | causes,
        {"Current rate": rates(old), "New rate": rates(new), "Change": formatted(change, "+z.0%")},
    )
    if row_names is None:
        yield note("Rows are counted from 1.")
