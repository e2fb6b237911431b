"""The top of the report: its headline figures, and what they rest on."""

from collections.abc import Iterator, Mapping

from skcollapse.report.books import TWIN, PricedBook, part_tariffs
from skcollapse.report.markup import Html, amounts, rates, rows_as_table, tag
from skcollapse.report.performance import EXPLAINED, GINI, measure
from skcollapse.report.review import Review
from skcollapse.tariff import with_unit, word_rate


def opening(review: Review, basis: Mapping[str, str]) -> Iterator[Html]:
    """The headline figures and their source. The user's `basis` follows the report's own."""
    yield _headline(review)
    lines = {"Rate": _describe_rate(review), "Book": _describe_book(review.training)}
    if len(review.books) > 1:
        lines["Held out"] = _describe_book(review.books[1])
    rows = [
        tag("tr", tag("th", heading, scope="row"), tag("td", text))
        for heading, text in (lines | dict(basis)).items()
    ]
    yield rows_as_table([], rows)
    yield _sample_statement(review)
    if review.tariff.needs_offset:
        yield _offset_statement(review)


def _headline(review: Review) -> Html:
    tariff = review.tariff
    book = review.books[-1]
    figures = measure(book.sample, book.response.family.name)
    facts = {
        "Base odds" if tariff.link == "logit" else "Base rate": rates([tariff.base_rate])[0],
        "Tables": str(len(tariff.terms)),
        "Parameters": f"{tariff.n_parameters:,}",
    } | {f"{name} ({book.basis})": figures[name] for name in (EXPLAINED, GINI)}
    if review.current is not None:
        facts["Change in total premium"] = f"{review.impact['change']:+z.1%}"
    return tag("dl", *(tag("div", tag("dd", v), tag("dt", k)) for k, v in facts.items()))


def _describe_rate(review: Review) -> str:
    family = review.training.response.family
    if rate := word_rate(review.tariff):
        return f"The {rate}."
    if review.tariff.link == "logit":
        return "The probability of an event."
    if review.training.claims is not None or part_tariffs(review.model):
        return f"The {with_unit('pure premium')}."
    if family.power == 1:
        return f"The {with_unit('claim frequency')}."
    if family.power is not None and family.power >= 2:
        return "A mean amount, such as the cost of a claim, whose exposure is the number of claims."
    return "Claims or their cost, per unit of exposure."


def _describe_book(book: PricedBook) -> str:
    sample = book.sample
    outcome = float(sample.weight @ sample.actual)
    totals = [f"{len(sample.weight):,} rows", f"exposure {amounts([sample.weight.sum()])[0]}"]
    if book.claims is not None:
        totals.append(f"{book.claims[sample.kept].sum():,.0f} claims")
    if book.counted is None:
        totals.append(f"total amount {amounts([outcome])[0]}")
    else:
        totals.append(f"{outcome:,.0f} {book.counted}")
    return f"{', '.join(totals)}."


def _sample_statement(review: Review) -> Html:
    """Which figures are in-sample, and where the others come from."""
    if len(review.books) == 1:
        lead = "Every figure here is in-sample. "
        text = (
            "No hold-out was given, so the tariff is judged on the rows that it was fitted on. "
            "Expect it to do worse on new business."
        )
    elif review.books[1].basis == TWIN:
        lead = "Hold-out figures come from a twin model, not from this tariff. "
        text = (
            "The twin was fitted without the held-out rows, so its figures test the method. All "
            "others are in-sample: this tariff on the rows that it was fitted on."
        )
    else:
        lead = "Hold-out figures are this tariff's own, on rows that it never saw. "
        text = "All others are in-sample, from the rows that it was fitted on, and flatter it."
    if review.periods.is_out_of_time:
        text += " The hold-out is out-of-time: it is later than all the rows fitted without it."
    return tag("p", tag("strong", lead), text, class_="basis")


def _offset_statement(review: Review) -> Html:
    figures = "The figures here include it."
    if review.training.offset is None:
        figures = "None was given for this report, so its expected rates leave it out."
    lead = tag("strong", "This tariff needs an offset. ")
    return tag("p", lead, f"Its tables alone do not price a policy. {figures}", class_="basis")
