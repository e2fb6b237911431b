"""The report's section on each factor's role and importance, and on what was left out."""

from collections.abc import Iterator, Mapping

import pandas as pd

from skcollapse.inputs import display, plain
from skcollapse.report.markup import Html, amounts, formatted, note, shorten, table, tag
from skcollapse.report.review import Review

#: A control with more levels than this has no table in the report.
MAX_CONTROL_LEVELS = 24
MAX_LISTED = 20

DIRECTIONS = {1: "may only rise", -1: "may only fall"}
DROPPED = "dropped after the fit"
UNSEEN = "not offered to the fit"


def factors(review: Review, left_out: Mapping[str, str]) -> Iterator[Html]:
    """The tariff's terms by importance, and then the columns that it does not rate.

    `left_out` has the reason for each column that the fit was not offered.
    """
    roles = getattr(review.model, "factors_", None)
    if review.tariff.terms:
        yield _rated(review, roles)
        yield note(
            "Importance is a table's share of the spread of prices over the book, each table taken "
            "alone. Related tables that offset each other both look more important than they are."
        )
    others = _other_columns(review)
    if roles is not None:
        yield from _left_out(others | _unrated(review, roles) | dict(left_out))
        yield from _rejected_interactions(review)
        yield from _controls(review)
        return
    if left_out:
        yield from _left_out(left_out)
    if unused := [name for name, why in others.items() if why == UNSEEN and name not in left_out]:
        yield tag("p", f"Columns of the book that do not affect the rate: {', '.join(unused)}.")


def _rated(review: Review, roles: pd.DataFrame | None) -> Html:
    found = review.tables
    names = found.index
    terms = [review.tariff.terms[name] for name in names]
    return table(
        {
            "Table": [review.link_to(name) for name in names],
            "Role": [_role(review, term.columns, roles) for term in terms],
        },
        {
            "Importance": formatted(found["importance"], ".1%"),
            "Groups": formatted(found["n_groups"], ",.0f"),
            "Lowest": formatted(found["lowest"], ".2f"),
            "Highest": formatted(found["highest"], ".2f"),
        },
    )


def _role(review: Review, columns: list[str], roles: pd.DataFrame | None) -> str:
    if len(columns) > 1:
        return "interaction"
    if roles is None or columns[0] not in roles.index:
        return "rated"
    role, reason = roles.loc[columns[0], ["role", "reason"]]
    if role not in ("rated", "fixed"):
        return "added after the fit"
    directions = review.model.monotonic_cst or {}
    # A key is a column's name, or else its position.
    direction = directions.get(columns[0], directions.get(roles.index.get_loc(columns[0]), 0))
    return ", ".join(filter(None, [role, reason, DIRECTIONS.get(direction)]))


def _other_columns(review: Review) -> dict[str, str]:
    """The book's columns that the tariff does not rate, as far as the book explains them."""
    uses = {review.periods.column: "the period"}
    if review.current is not None:
        uses[review.current.column] = "the current premium"
    names = review.training.frame.names
    return {name: uses.get(name, UNSEEN) for name in names if name not in review.tariff.columns}


def _unrated(review: Review, roles: pd.DataFrame) -> dict[str, str]:
    """Why the tariff lacks a column of the fit, or an interaction that the fit kept."""
    reasons = {}
    for column, row in roles.iterrows():
        if column in review.tariff.columns:
            continue
        if row["role"] == "control":
            reasons[column] = "a control: fitted so that it distorts no table, but not charged"
        else:
            reasons[column] = DROPPED if row["kept"] else row["reason"]
    tried = review.model.interactions_
    dropped = tried.index[tried["kept"].astype(bool)].difference(list(review.tariff.terms))
    return reasons | dict.fromkeys(dropped, DROPPED)


def _left_out(reasons: Mapping[str, str]) -> Iterator[Html]:
    yield tag("h3", "Left out")
    if reasons:
        yield table({"Column": list(reasons), "Why": list(reasons.values())}, {})
    else:
        yield tag("p", "Every column of the fit is rated.")


def _rejected_interactions(review: Review) -> Iterator[Html]:
    tried = review.model.interactions_
    if rejected := tried.index[~tried["kept"].astype(bool)].tolist():
        yield tag("p", f"Interactions estimated and not kept: {shorten(rejected, MAX_LISTED)}.")


def _controls(review: Review) -> Iterator[Html]:
    for name, levels in review.model.controls_.items():
        if len(levels) > MAX_CONTROL_LEVELS:
            continue
        ends = zip(levels["lower"], levels["upper"], strict=True)
        yield tag("h3", f"The control {name}")
        yield table(
            {name: [_level(level) for level in levels["level"]]},
            {
                review.training.weight_name: amounts(levels["weight"]),
                "Indicated": formatted(levels["indicated"], ".3f"),
                "95% interval": ["base" if a == b else f"{a:.3f} to {b:.3f}" for a, b in ends],
            },
        )


def _level(level: object) -> str:
    return level if isinstance(level, str) else display(plain(level))
