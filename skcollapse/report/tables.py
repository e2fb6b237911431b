"""The report's section for each term of the tariff: its charts and its table."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from skcollapse import metrics, plot
from skcollapse.inputs import UNKNOWN, Bands, Factor
from skcollapse.metrics import Comparison
from skcollapse.plot import style
from skcollapse.report.books import part_tariffs
from skcollapse.report.grids import grid
from skcollapse.report.markup import IN_FULL, Html, amounts, chart, formatted, note, table, tag
from skcollapse.report.review import Review
from skcollapse.tariff import Curve, RatingTable, Slope, Tariff, word_interpolation
from skcollapse.utils import FloatArray

#: A table is cut off after this many rows.
MAX_ROWS = 500

#: The columns of numbers that fit across a printed page.
MAX_COLUMNS = 11

#: A chart shows the groups of a factor that has more labelled levels than this.
MAX_LEVELS = 40

#: A point of a numeric column has this share of the exposure, unless its band has less.
MIN_SHARE = 0.02


def rating_tables(review: Review) -> Iterator[Html]:
    """How a price is made and how to read the exhibits; then each term, the weightiest first."""
    yield tag("p", _formula(review.tariff))
    if review.tariff.terms:
        entries = (tag("li", tag("b", k), f" {v}") for k, v in _glossary(review).items())
        yield tag("ul", *entries, class_="whole")
    for name in review.tables.index:
        yield tag("div", *_term(review, name), class_="whole", id=review.anchor(name))


def _term(review: Review, name: str) -> Iterator[Html]:
    term = review.tariff.terms[name]
    yield tag("h3", name)
    if isinstance(term, Slope):
        yield note("This column enters linearly: the relativity compounds with each unit.")
        yield table({term.name: [term.label]}, _prices(review.tariff, term, "#.6g"))
    else:
        yield from _exhibits(review, name, term)
    yield note(plot.summarise_unknown(review.tariff, term))


def _formula(tariff: Tariff) -> str:
    product = f"{tariff.base_rate:,.6g}, times one relativity from each table"
    if tariff.needs_offset:
        product += ", times exp(offset)"
    if tariff.link == "logit":
        return (
            f"A policy's odds are the base odds, {product}. Each relativity is thus an odds "
            "multiplier, and the policy's rate is the probability, odds / (1 + odds)."
        )
    return f"A policy's rate is the base rate, {product}."


def _glossary(review: Review) -> dict[str, str]:
    outcomes = "events" if review.tariff.link == "logit" else "claims"
    words = {
        "Selected": "is the tariff's relativity.",
        "Observed": f"is the relativity that would balance the {outcomes} of one level or group, "
        "with the other tables as they are, once the tariff is scaled to the book's total. A "
        "hollow arrow is a point beyond the scale.",
    }
    if review.model is not None:
        words["Indicated"] = "is the model's estimate by credibility, before banding and edits."
    if review.current is not None and not review.current.is_implied:
        words["Current"] = "is the relativity in force, measured from the same base group."
    elif review.current is not None:
        words["Current"] = (
            "is the relativity that the current premiums imply, when they are regressed on the "
            "groups of all one-way tables together. It is measured from the same base group."
        )
    if part_tariffs(review.model):
        words["Frequency and severity"] = "multiply to the selected relativity, before edits."
    if review.current is not None:
        words[review.change_name] = "is that of the group's policies, from all tables together."
    words["A/E"] = "is actual over expected."
    if review.training.uncapped_cost is not None:
        words["A/E"] += " Like the observed relativities, it counts capped and loaded costs."
    words["Shading and whiskers"] = (
        "are 95% intervals. They leave out the uncertainty of choosing the groups."
    )
    return words


def _exhibits(review: Review, name: str, term: RatingTable) -> Iterator[Html]:
    parts = _part_relativities(review, term)
    caption = f"{name}: the relativities beside the experience ({review.training.basis})."
    yield chart(partial(_draw, review, name), caption, (9.5, 3.1))
    if review.training.parts:
        yield tag(
            "div",
            *(
                chart(
                    partial(_draw_part, review, name, part, parts[part]),
                    f"{name}: {part.lower()} ({review.training.basis}).",
                    (4.7, 2.9),
                    titled=True,
                )
                for part in review.training.parts
            ),
            class_="pair",
        )
    if len(term.factors) > 1:
        yield from grid(review, name)
    yield from _group_table(review, name, parts)


def _draw(review: Review, name: str, ax: Axes) -> Axes:
    term = review.tariff.rating_tables[name]
    levels = term.levels
    is_by_level = isinstance(levels, Bands) or (
        isinstance(levels, Factor) and len(levels) <= MAX_LEVELS
    )
    rows = metrics.tabulate(
        term,
        review.training.experience,
        min_share=MIN_SHARE if is_by_level else None,
        model=review.model,
        current=None if review.current is None else review.current.tariff,
    )
    rows = metrics.without_overall_level(rows, review.training.experience)
    if not is_by_level:
        rows["label"] = review.ticks(name)[rows["group"]]
    weight_name = review.training.weight_name
    plot.draw_rows(
        style.prepare(ax, ""), plot.in_order(term, rows), "Selected", weight_name=weight_name
    )
    plot.label_axis(ax, term, len(rows), review.training.frame if is_by_level else None)
    ax.set_ylabel(plot.relativity_name(review.tariff))
    return ax


def _draw_part(review: Review, name: str, part: str, relativity: FloatArray, ax: Axes) -> Axes:
    """The frequency or the severity of each group, in the order of the table."""
    term = review.tariff.rating_tables[name]
    book = review.training.parts[part]
    rows = metrics.by_group(term).assign(
        label=review.ticks(name), relativity=relativity, lower=np.nan, upper=np.nan
    )
    rows = metrics.with_observed(rows, book, book.encode(term)).iloc[review.order(name)]
    rows = (
        metrics.without_overall_level(rows, book).dropna(subset="relativity").reset_index(drop=True)
    )
    weight_name = "Claims" if part == "Severity" else "Exposure"
    plot.draw_rows(style.prepare(ax, part), rows, "Fitted", weight_name=weight_name)
    return ax


def _compare_groups(review: Review, term: RatingTable) -> Comparison:
    book = review.training.experience
    return Comparison(term, book, book.encode(term), term.n_groups)


def _part_relativities(review: Review, term: RatingTable) -> dict[str, FloatArray]:
    """Each group's relativity of frequency and of severity. A part without the table has 1."""
    comparison = _compare_groups(review, term)
    parts = {name: comparison.of_tariff(t) for name, t in part_tariffs(review.model).items()}
    return {name: np.ones(term.n_groups) if v is None else v for name, v in parts.items()}


def _group_table(review: Review, name: str, parts: dict[str, FloatArray]) -> Iterator[Html]:
    term = review.tariff.rating_tables[name]
    numbers = _sizes(review, name) | _prices(review.tariff, term, ".3f")
    numbers |= {part: formatted(values, ".3f") for part, values in parts.items()}
    numbers |= _changes(review, name)
    notes = [word_interpolation(term)] if isinstance(term, Curve) else []
    for book in review.books:
        seen = metrics.summarise_groups(term, book.experience)
        numbers[f"A/E, {book.basis}"] = formatted(seen["ratio"], ".2f")
        if n_unknown := np.count_nonzero(book.experience.encode(term) == UNKNOWN):
            notes.append(f"Rows of unknown level, left out here ({book.basis}): {n_unknown:,}.")
    if len(numbers) > MAX_COLUMNS:
        del numbers["Share"]
    if review.current is not None and not review.current.is_implied and "Current" not in numbers:
        notes.append("The current tariff has no such table.")
    shown = review.order(name)[:MAX_ROWS]
    if term.n_groups > MAX_ROWS:
        notes.append(f"Only the first {MAX_ROWS} rows are shown. {IN_FULL}")
    if any(column in review.wording.members for column in term.columns):
        notes.append("The appendix lists the members of each named group.")
    columns = {heading: [values[group] for group in shown] for heading, values in numbers.items()}
    labels = np.array(review.labels(name), dtype=object)[shown].tolist()
    if review.is_numbered(name):
        labels = [f"Row {row}: {label}" for row, label in enumerate(labels, 1)]
    yield table({" × ".join(term.columns): labels}, columns)
    if notes:
        yield note(" ".join(notes))


def _sizes(review: Review, name: str) -> dict[str, list[str]]:
    """Each group's exposure in the training book, and its claims if they are counted."""
    book = review.training
    groups = review.groups[name]
    sizes = {
        book.weight_name: amounts(groups["weight"]),
        "Share": formatted(groups["share"], ".1%"),
    }
    if book.claims is not None:
        codes = book.experience.encode(review.tariff.rating_tables[name])
        claims = metrics.sum_by_code(codes, book.claims[book.sample.kept], len(groups))
        sizes["Claims"] = formatted(claims, ",.0f")
    elif book.counted is not None:
        sizes[book.counted.capitalize()] = formatted(groups["actual_total"], ",.0f")
    return sizes


def _prices(tariff: Tariff, term: RatingTable | Slope, pattern: str) -> dict[str, list[str]]:
    frame = term.to_frame()
    prices = {plot.relativity_name(tariff): formatted(frame["relativity"], pattern)}
    if "indicated" in frame:
        prices["Before edits"] = formatted(frame["indicated"], pattern)
    if frame["lower"].notna().any():
        prices["95% interval"] = [_interval(row, pattern) for _, row in frame.iterrows()]
    return prices


def _interval(row: pd.Series, pattern: str) -> str:
    if row["lower"] == row["upper"]:
        return "base"
    return "" if np.isnan(row["lower"]) else f"{row['lower']:{pattern}} to {row['upper']:{pattern}}"


def _changes(review: Review, name: str) -> dict[str, list[str]]:
    """Each group's current relativity, and the change in its premium from all causes."""
    if review.current is None:
        return {}
    comparison = _compare_groups(review, review.tariff.rating_tables[name])
    relativity = comparison.of_tariff(review.current.tariff)
    columns = {} if relativity is None else {"Current": formatted(relativity, ".3f")}
    change = review.changes.loc[review.changes["table"] == name, "change"]
    return columns | {review.change_name: formatted(change, "+z.1%")}
