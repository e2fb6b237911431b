"""The report's section on accuracy."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from skcollapse import metrics, plot
from skcollapse.metrics import Sample
from skcollapse.report.books import TWIN, PricedBook
from skcollapse.report.markup import Html, amounts, chart, formatted, note, significant, table, tag
from skcollapse.report.review import Review
from skcollapse.utils import BoolArray, FloatArray

EXPLAINED = "Deviance explained"
GINI = "Gini index"
UNCAPPED = "Rate before the cap"

#: A tariff whose total is within this share of the book's is taken to balance.
BALANCED = 0.005

#: A model to compare with: the book that it prices, and its rates for the rows with weight.
Rival = tuple[PricedBook, FloatArray]


def measure(sample: Sample, family: str, offset: FloatArray | None = None) -> dict[str, str]:
    """A book's figures, formatted, by name."""
    found = metrics.summarise_performance(sample, family, offset)
    return {
        "Rows": f"{found['rows']:,}",
        "Exposure": amounts([found["weight"]])[0],
        "Actual rate": significant(found["actual"]),
        "Expected rate": significant(found["expected"]),
        "Actual / expected": f"{found['ratio']:.3f}",
        "Mean deviance": significant(found["deviance"]),
        EXPLAINED: formatted([found["deviance_explained"]], "z.2%")[0],
        GINI: formatted([found["gini"]], "z.3f")[0],
    }


def performance(review: Review, rivals: dict[str, Rival]) -> Iterator[Html]:
    """Figures for every book and rival, and charts for the last book."""
    books = review.books
    family = books[0].response.family
    figures = {b.basis.capitalize(): measure(b.sample, family.name, b.kept_offset) for b in books}
    for name, (book, rate) in rivals.items():
        heading = f"{name}, {book.basis.partition(',')[0]}"
        figures[heading] = measure(
            replace(book.sample, expected=rate), family.name, book.kept_offset
        )
    weight_name = books[0].weight_name
    yield _figures("Measure", figures, weight_name)
    unit = "claim" if weight_name == "Claims" else f"unit of {weight_name.lower()}"
    notes = [
        f"Deviance explained is the share of one flat rate's deviance, of the family {family.name},"
        " that the model removes. The Gini index is 0 for a flat rate, and higher the better risks "
        f"are ranked. Rates are per {unit}."
    ]
    if books[0].offset is not None:
        notes.append("The flat rate has the offset too, but the Gini index gains by it.")
    if books[0].uncapped_cost is not None:
        notes.append("Actual rates count each claim up to the cap, with a loading for the rest.")
    sample = review.training.sample
    if abs(sample.mean(sample.actual) / sample.mean(sample.expected) - 1) > BALANCED:
        notes.append(
            "The tariff does not add up to the book's own total. A loading, an edit, or a control "
            "that is priced at one level has that effect."
        )
    if "Current" in rivals and family.link_name == "log":
        notes.append("The current prices are scaled to the tariff's total, to compare their shape.")
    yield note(" ".join(notes))
    yield from _charts(books[-1], rivals)
    yield from _parts(books)
    yield from _by_period(review)


def find_rivals(review: Review, reference: FloatArray | None) -> dict[str, Rival]:
    """The current prices, and the `reference` rates of the last book, as far as they are given."""
    rivals = {}
    if reference is not None:
        rivals["Reference"] = review.books[-1], reference
    if review.current is not None:
        book = review.books[len(review.current.rates) - 1]
        rate = review.current.rates[-1]
        if review.tariff.link == "log":
            rate = rate * book.sample.mean(book.sample.expected) / book.sample.mean(rate)
        rivals["Current"] = book, rate
    return rivals


def _figures(
    corner: str, figures: dict[str, dict[str, str]], weight_name: str = "Exposure"
) -> Html:
    """A table with a column for each set of figures."""
    names = [weight_name if name == "Exposure" else name for name in next(iter(figures.values()))]
    return table({corner: names}, {k: list(values.values()) for k, values in figures.items()})


def _own_name(book: PricedBook) -> str:
    return "Twin model" if book.basis == TWIN else "Tariff"


def _charts(book: PricedBook, rivals: dict[str, Rival]) -> Iterator[Html]:
    y = book.sample.actual
    weight = book.sample.weight
    rates = {_own_name(book): book.sample.expected}
    rates |= {name: rate for name, (priced, rate) in rivals.items() if priced is book}

    def lorenz(ax: Axes) -> Axes:
        plot.lorenz(y, rates, sample_weight=weight, ax=ax)
        ax.set_ylabel(f"Share of {book.counted or 'the total amount'}")
        return _name_weight(book, ax)

    def lift(ax: Axes) -> Axes:
        return _name_weight(book, plot.lift(y, book.sample.expected, sample_weight=weight, ax=ax))

    lorenz_caption = (
        f"Lorenz curve ({book.basis}). The deeper the curve, the better risks are told apart."
    )
    lift_caption = f"Lift ({book.basis}). Actual rates should follow the expected ones."
    yield tag(
        "div",
        chart(lorenz, lorenz_caption, (4.7, 3.6), titled=True),
        chart(lift, lift_caption, (4.7, 3.6), titled=True),
        class_="pair",
    )
    for name, rival in rivals.items():
        yield _double_lift(name, *rival)


def _name_weight(book: PricedBook, ax: Axes) -> Axes:
    """Charts call any weight exposure."""
    for label in (ax.xaxis.label, ax.figure.axes[-1].yaxis.label):
        text = label.get_text().replace("Exposure", book.weight_name)
        label.set_text(text.replace("exposure", book.weight_name.lower()))
    return ax


def _double_lift(name: str, book: PricedBook, rate: FloatArray) -> Html:
    sample = book.sample
    draw = partial(
        plot.double_lift,
        sample.actual,
        sample.expected,
        rate,
        sample_weight=sample.weight,
        names=(_own_name(book), name),
    )
    caption = (
        f"Double lift ({book.basis}). The better model follows the actual rates in the outer bins."
    )
    return chart(lambda ax: _name_weight(book, draw(ax=ax)), caption, (9.5, 3.3), titled=True)


def _parts(books: list[PricedBook]) -> Iterator[Html]:
    """The frequency and the severity, each judged by itself."""
    if not books[0].parts:
        return
    figures = {}
    families = set()
    for part in books[0].parts:
        for book in filter(lambda book: book.parts, books):
            experience = book.parts[part]
            families.add(f"{part.lower()} by {experience.family.name}")
            offset = book.kept_offset if part == "Frequency" else None
            found = measure(experience.sample, experience.family.name, offset)
            figures[f"{part}, {book.basis}"] = found
    yield tag("h3", "Frequency and severity")
    yield _figures("Figure", figures)
    yield note(
        "Frequency is claims per unit of exposure, and severity is cost per claim, so its exposure "
        f"is the number of claims. Both are as fitted, without the tariff's edits. "
        f"The deviance judges {', '.join(sorted(families))}."
    )
    last = next(book for book in reversed(books) if book.parts)
    charts = (
        chart(
            partial(_draw_part_lift, part, experience.sample),
            f"Lift of the {part.lower()} ({last.basis}).",
            (4.7, 3),
            titled=True,
        )
        for part, experience in last.parts.items()
    )
    yield tag("div", *charts, class_="pair")


def _draw_part_lift(part: str, sample: Sample, ax: Axes) -> Axes:
    plot.lift(sample.actual, sample.expected, sample_weight=sample.weight, ax=ax)
    ax.set_title(part, **plot.style.TITLE)
    if part == "Severity":
        ax.set(xlabel="Bins of equally many claims, lowest cost first", ylabel="Cost per claim")
        ax.figure.axes[-1].yaxis.label.set_text("Claims")
    return ax


def _by_period(review: Review) -> Iterator[Html]:
    periods = review.periods
    if periods.are_folds:
        return
    labels = []
    bases = []
    figures = []
    for book, codes in zip(review.books, periods.codes, strict=False):
        for period in np.unique(codes):
            labels.append(periods.labels[period])
            bases.append(book.basis)
            figures.append(_measure_rows(book, codes == period))
    shown = ["Exposure", "Actual rate", "Expected rate", "Actual / expected", EXPLAINED, GINI]
    notes = ["A drift in actual over expected is a trend that the base rate does not follow."]
    if review.training.uncapped_cost is not None:
        shown.insert(1, UNCAPPED)
        notes.append(
            "The actual rate spreads the cost above the cap over all periods. What each period "
            "itself cost is its rate before the cap."
        )
    headings = {name: name for name in shown} | {"Exposure": review.training.weight_name}
    columns = {heading: [f.get(k, "") for f in figures] for k, heading in headings.items()}
    title = "By period, and out-of-time" if periods.is_out_of_time else "By period"
    yield tag("h3", title)
    yield table({"Period": labels, "Basis": bases}, columns)
    yield note(" ".join(notes))


def _measure_rows(book: PricedBook, rows: BoolArray) -> dict[str, str]:
    sample = book.sample.part(rows)
    offset = book.kept_offset
    figures = measure(sample, book.response.family.name, None if offset is None else offset[rows])
    if book.uncapped_cost is not None:
        figures[UNCAPPED] = significant(book.uncapped_cost[rows].sum() / sample.weight.sum())
    return figures
