"""What a reader must know before trusting the headline figures."""

from collections.abc import Iterator
from dataclasses import replace

from skcollapse.report.books import TWIN
from skcollapse.report.markup import Html, tag
from skcollapse.report.performance import Rival
from skcollapse.report.review import Review


def verdicts(review: Review, rivals: dict[str, Rival]) -> Iterator[Html]:
    """A box for each way in which the tariff loses, or its change in premium is none."""
    for lead, text in [*_against_flat(review), *_against(rivals), *_change_of_level(review)]:
        yield tag("p", tag("strong", f"{lead} "), text, class_="basis caution")


def _against_flat(review: Review) -> Iterator[tuple[str, str]]:
    book = review.books[-1]
    explained = book.explained(book.sample)
    if not review.tariff.terms or not explained <= 0:
        return
    subject = "The twin model" if book.basis == TWIN else "The tariff"
    lead = f"{subject} does worse than one flat rate ({book.basis})."
    if review.tariff.link == "log":
        sample = book.sample
        ratio = sample.mean(sample.actual) / sample.mean(sample.expected)
        rescaled = book.explained(replace(sample, expected=ratio * sample.expected))
        if rescaled > 0:
            cause = (
                f"Its overall level is the cause: actual over expected is {ratio:.2f}, by a "
                f"loading, a trend or chance. At these rows' level it explains {rescaled:.2%}."
            )
            yield lead, cause
            return
    yield (
        lead,
        f"It explains {explained:.2%} of the deviance: these rows do not bear its tables out.",
    )


def _against(rivals: dict[str, Rival]) -> Iterator[tuple[str, str]]:
    for name, (book, rate) in rivals.items():
        own = book.explained(book.sample)
        other = book.explained(replace(book.sample, expected=rate))
        if round(other, 4) > round(own, 4):  # as they are printed
            subject = "The current prices do" if name == "Current" else "The reference model does"
            figures = f"The deviance explained is {other:.2%}, against {own:.2%} for the new rates."
            yield f"{subject} better ({book.basis}).", figures


def _change_of_level(review: Review) -> Iterator[tuple[str, str]]:
    if (current := review.current) is None:
        return
    total = f"Their total is {100 * current.level:,.3g}% of the current one."
    rescaled = "Changes in price are shown at the same total premium."
    if current.is_in_other_unit:
        yield "The new rates seem to be in another unit.", f"{total} {rescaled}"
    elif current.is_loaded:
        meaning = (
            "If that includes expenses and margin, this is the expected loss ratio, and no cut in "
            "premium."
        )
        text = [total, meaning, *[rescaled] * current.at_same_total]
        yield "The new rates are the cost of claims alone.", " ".join(text)
