"""What a fit rests on, in sentences for the report's first page."""

from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from skcollapse.autotariff import MaxChange, Moves, TariffRegressor
from skcollapse.cli.book import FileBook
from skcollapse.cli.jobs import input_paths
from skcollapse.preprocessing import SEVERITY_FAMILIES, Holdout, Omissions
from skcollapse.utils import counted

#: How many digits of a checksum are shown.
N_DIGITS = 12

_FILES = {
    "tariff": "the tariff",
    "book": "the policies",
    "claims_file": "the claims",
    "graph": "the map",
    "fixed": "the fixed tables",
    "structure": "the given groups",
    "prior": "the prior tariff",
}


def describe_basis(
    model: TariffRegressor,
    moves: Moves | None,
    book: FileBook,
    options: Namespace,
    checksums: Mapping[str, str | None],
) -> dict[str, str]:
    """A heading and its sentences, for each matter that applies to this run."""
    basis = {
        "Files": describe_files(options, checksums),
        "Exposure": _earning(options) if options.start else _exposure(book, options.family),
        "Cover": _cover(options),
        "Offset": options.offset and f"The column {book.roles.one('offset')}.",
        "Policies": options.policy and f"Rows with one {book.roles.one('policy')} are one policy.",
        "Large losses": _large_losses(book, options.cap),
        "Not counted": describe_omissions(book.omissions, bool(book.totals["cost"])),
        "Hold-out": describe_holdout(book.holdout),
        "Current premium": _current_premium(book),
        "Limit on change": _limit(model, moves, options.max_change),
        "Sample": _sample(book),
    }
    return {heading: text for heading, text in basis.items() if text}


def describe_files(options: Namespace, checksums: Mapping[str, str | None]) -> str:
    """The inputs, without their folders, so that a report is the same wherever it is made."""
    files = []
    for name, path in input_paths(options).items():
        digest = checksums[name]
        proof = "" if digest is None else f", SHA-256 {digest[:N_DIGITS]}…"
        files.append(f"{path.absolute().name} ({_FILES[name]}{proof})")
    return f"{'; '.join(files)}."


def _exposure(book: FileBook, family: str) -> str:
    if family in SEVERITY_FAMILIES:
        return "The number of claims, since the rate is the cost of a claim."
    if column := book.roles.one("exposure"):
        return f"The column {column}."
    return f"Each row counts as {'one trial' if family == 'binomial' else 'a full year'}."


def _earning(options: Namespace) -> str:
    return f"The years earned from {options.start} to {options.end}, up to {options.valuation}."


def _cover(options: Namespace) -> str:
    claims = options.cover and f"The claims with {options.cover}."
    rows = options.held and f"Only the rows in which {options.held} is true or above zero."
    return " ".join(filter(None, [claims, rows]))


def _large_losses(book: FileBook, cap: float | None) -> str:
    if cap is None:
        return "No claim is capped." if book.totals["cost"] else ""
    if not (excess := book.totals["excess"]):
        return f"No claim exceeds the cap of {cap:,.10g}."
    return (
        f"Each claim is capped at {cap:,.10g}. The {excess:,.0f} above the cap comes back as a "
        f"loading of {book.loading - 1:.1%} on every rate, and on the observed costs shown here."
    )


def describe_omissions(omissions: Omissions, has_cost: bool) -> str:
    """A sentence for each kind of claim or row that is left out."""
    return " ".join(_omissions(defaultdict(float, omissions), has_cost))


def _omissions(sums: Omissions, has_cost: bool) -> Iterator[str]:
    if n := sums["unmatched_rows"]:
        amount = f", with an amount of {sums['unmatched_cost']:,.0f}" if has_cost else ""
        yield f"{counted(n, 'row')} of the claims file without a policy{amount}."
    if n := sums["uncovered_rows"]:
        amount = f", with an amount of {sums['uncovered_cost']:,.0f}" if has_cost else ""
        yield f"{counted(n, 'row')} of the claims file dated outside the policy's cover{amount}."
    if n := sums["nil_claims"]:
        yield f"{counted(n, 'claim')} whose cost is zero or less."
    if credit := round(sums["net_recoveries"]):
        yield f"Recoveries of {credit:,} beyond the cost of their claims."
    if n := sums["unexposed_rows"]:
        claims = counted(sums["unexposed_claims"], "claim")
        cost = f" costing {sums['unexposed_cost']:,.0f}" if sums["unexposed_cost"] else ""
        yield f"{counted(n, 'row')} without exposure, with {claims}{cost}."
    if cost_alone := sums["cost_without_claims"]:
        yield f"A cost of {cost_alone:,.0f} in rows without a claim."


def describe_holdout(holdout: Holdout) -> str:
    """The rows that are held out, and how they were chosen."""
    if holdout.column is None:
        return f"{holdout.label}, drawn at random."
    if holdout.start is None:
        ids = f"{holdout.share:.0%} of the values of {holdout.column}"
        return f"{ids}, drawn at random, each with all its rows."
    return f"The latest periods: {holdout.label}."


def _current_premium(book: FileBook) -> str:
    current = book.current
    if current is None:
        return ""
    reading = "divided by the exposure" if current.is_earned else "read as a rate"
    other = "a rate already" if current.is_earned else "each row's amount"
    doubt = f" It looks like {other}, so the impact may be wrong." if current.is_doubtful else ""
    return f"The column {current.column}, {reading}.{doubt}"


def _limit(model: TariffRegressor, moves: Moves | None, limit: Any) -> str:
    if moves is None or limit is None:
        return ""
    price = "odds" if model.family == "binomial" else "price"
    text = (
        f"Apart from the overall level, no policy's {price} may move by over "
        f"{MaxChange.read(limit).describe()} from the prior tariff. The largest move is "
        f"{moves.largest:.1%}."
    )
    if model.max_change != limit:
        tighter = MaxChange.read(model.max_change).describe()
        text += f" The fit was held to {tighter}, to leave room for rounding."
    return text


def _sample(book: FileBook) -> str:
    if not book.is_streamed:
        return ""
    return (
        f"The tariff is fitted on all {book.totals['rows']:,.0f} rows. The book's totals above, "
        f"and the charts and measures below, come from a random {len(book.policies.X):,} of them."
    )
