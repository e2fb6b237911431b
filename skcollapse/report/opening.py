"""The top of the report: its headline figures, and what they rest on."""

from collections.abc import Iterator, Mapping

from skcollapse.report.books import SEEN, TWIN, PricedBook, part_tariffs
from skcollapse.report.markup import Html, amounts, facts, headed_lines, rates, tag
from skcollapse.report.performance import EXPLAINED, GINI, Rival, measure
from skcollapse.report.review import Review
from skcollapse.report.verdicts import verdicts
from skcollapse.tariff import with_unit, word_rate


def opening(review: Review, rivals: dict[str, Rival], basis: Mapping[str, str]) -> Iterator[Html]:
    """The headline figures and their source. The user's `basis` follows the report's own."""
    yield _headline(review)
    yield from verdicts(review, rivals)
    lines = {"Rate": _describe_rate(review), "Book": _describe_book(review.training)}
    if len(review.books) > 1:
        lines["Held out"] = _describe_book(review.books[1])
        if review.training.uncapped_cost is not None:
            lines["Held out"] += " The amount is capped and loaded."
    yield headed_lines(lines | dict(basis))
    yield _sample_statement(review)
    if review.tariff.needs_offset:
        yield _offset_statement(review)


def _headline(review: Review) -> Html:
    tariff = review.tariff
    book = review.books[-1]
    figures = measure(book.sample, book.response.family.name, book.kept_offset)
    shown = {
        "Base odds" if tariff.link == "logit" else "Base rate": rates([tariff.base_rate])[0],
        "Tables": str(len(tariff.terms)),
        "Parameters": f"{tariff.n_parameters:,}",
    } | {f"{name} ({book.basis})": figures[name] for name in (EXPLAINED, GINI)}
    current = review.current
    if current is not None and not current.at_same_total:
        shown["Change in total premium"] = f"{current.level - 1:+z.1%}"
    elif current is not None and not current.is_in_other_unit:
        shown["Expected loss ratio at current premiums"] = f"{current.level:.1%}"
    return facts(shown)


def _describe_rate(review: Review) -> str:
    family = review.training.response.family
    if rate := word_rate(review.tariff):
        return f"The {rate}."
    if review.tariff.link == "logit":
        return "The probability of an event."
    if review.training.claims is not None or part_tariffs(review.model):
        return f"The {with_unit('pure premium')}."
    if review.training.counted == "claims":
        return f"The {with_unit('claim frequency')}."
    if family.power is not None and family.power >= 2:
        return "A mean amount, such as the cost of a claim, whose weight is the number of claims."
    return "Claims or their cost, per unit of exposure."


def _describe_book(book: PricedBook) -> str:
    sample = book.sample
    outcome = float(sample.weight @ sample.actual)
    weight = amounts([sample.weight.sum()])[0]
    size = f"{book.weight_name.lower()} {weight}"
    if book.weight_name == "Claims":
        size = f"{weight.removesuffix('.0')} claims"
    totals = [f"{len(sample.weight):,} rows", size]
    if book.claims is not None:
        totals.append(f"{book.claims[sample.kept].sum():,.0f} claims")
    if book.counted is None:
        totals.append(f"total amount {amounts([outcome])[0]}")
    else:
        totals.append(f"{outcome:,.0f} {book.counted}")
    return f"{', '.join(totals)}."


def _sample_statement(review: Review) -> Html:
    """Which figures are in-sample, and where the others come from."""
    lead, text = _describe_holdout(review) if review.books[1:] else _describe_only_book(review)
    return tag("p", tag("strong", lead), text, class_="basis")


def _describe_only_book(review: Review) -> tuple[str, str]:
    if review.is_fitted_book:
        return "Every figure here is in-sample. ", (
            "No hold-out was given, so the tariff is judged on the rows that it was fitted on. "
            "Expect it to do worse on new business."
        )
    if review.is_fitted_book is None:
        return "The figures here are taken to be in-sample. ", (
            "No hold-out was given, and the tariff does not record the rows that it comes from. If "
            "it was fitted on these, expect it to do worse on new business."
        )
    return "This is not the book that the tariff was fitted on. ", (
        "The figures here are a fair test only if the fit saw none of these rows."
    )


def _describe_holdout(review: Review) -> tuple[str, str]:
    basis = review.books[1].basis
    if basis == SEEN:
        return "The hold-out is no test: the tariff was fitted on its rows too. ", (
            "Every figure here flatters it. To test the method, fit a twin model without them."
        )
    others = {
        True: "All others are in-sample: they flatter the tariff, which was fitted on their rows.",
        None: "All others are taken to be in-sample.",
        False: "All others are from the given book, which the tariff was not fitted on.",
    }
    text = others[review.is_fitted_book]
    if review.periods.is_out_of_time:
        text += " The hold-out is out-of-time: it is later than all the rows fitted without it."
    if basis == TWIN:
        twin = "The twin was fitted without the held-out rows, so its figures test the method."
        return "Hold-out figures come from a twin model, not from this tariff. ", f"{twin} {text}"
    return "Hold-out figures are this tariff's own, on rows that it never saw. ", text


def _offset_statement(review: Review) -> Html:
    figures = "The figures here include it."
    if review.training.offset is None:
        figures = "None was given for this report, so its expected rates leave it out."
    lead = tag("strong", "This tariff needs an offset. ")
    return tag("p", lead, f"Its tables alone do not price a policy. {figures}", class_="basis")
