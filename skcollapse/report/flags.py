"""What a committee should look at first: reversals, extremes, and doubtful tables."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

from skcollapse.metrics import EXTREME, associations, turning_points
from skcollapse.report.markup import Html, note, shorten, tag
from skcollapse.report.review import Review
from skcollapse.tariff import RatingTable

#: Two tables are strongly related from this value of Cramér's V.
RELATED = 0.5

#: A table is inconsistent if chance would give such differences to any less often than this.
SIGNIFICANCE = 0.05

MAX_LISTED = 5
MAX_PAIRS = 10


def flags(review: Review, consistency: pd.DataFrame) -> Iterator[Html]:
    """A list for each kind of flag that is raised, and a sentence for those that are not."""
    kinds = {
        "Reversals": ("Prices that change direction along an ordered factor.", _reversals(review)),
        "Extreme relativities": (
            f"Over {EXTREME:g} times the base group's, or under {1 / EXTREME:g} times.",
            _extremes(review),
        ),
        "Prices without experience": (
            "The book has no exposure in these groups, so its claims cannot confirm their prices.",
            _unexposed(review),
        ),
        "Strongly related factors": (
            f"Cramér's V of their groups is at least {RELATED:g}, on a scale from 0 to 1. Read "
            "such tables together: either may carry the other's effect.",
            _related(review),
        ),
    }
    if any(table.lower is not None for table in _tables(review).values()):
        kinds["Weak tables"] = (
            "No group differs from the base group at the 95% level. Such a table may help on "
            "average, but it is hard to defend.",
            _weak(review),
        )
    if not review.periods.are_folds:
        kinds["Inconsistent tables"] = (
            "Their effect differs between periods by more than chance explains.",
            _inconsistent(review, consistency),
        )
    clear = []
    for heading, (meaning, found) in kinds.items():
        if items := list(found):
            yield from (tag("h4", heading), note(meaning), tag("ul", *items))
        else:
            clear.append(heading.lower())
    if clear:
        yield tag("p", f"Checked for, and not found: {', '.join(clear)}.")


def _tables(review: Review) -> dict[str, RatingTable]:
    tables = review.tariff.rating_tables
    return {name: tables[name] for name in review.tables.index if name in tables}


def _reversals(review: Review) -> Iterator[Html]:
    for name, table in _tables(review).items():
        n_reversals = review.tables.loc[name, "n_reversals"]
        if not n_reversals:
            continue
        if n_reversals >= MAX_LISTED:
            text = f" changes direction {n_reversals} times in {table.n_groups} groups."
            yield tag("li", review.link_to(name), text)
            continue
        labels = review.labels(name)
        price = table.relativity
        legs = [
            f"{'rises' if price[end] > price[start] else 'falls'} to {price[end]:.3f} "
            f"({labels[end]})"
            for start, end in pairwise(turning_points(table))
        ]
        yield tag("li", review.link_to(name), f" {', then '.join(legs)}.")


def _extremes(review: Review) -> Iterator[Html]:
    for name in _tables(review):
        extreme = review.groups[name].query("is_extreme")
        if len(extreme):
            furthest_first = extreme.sort_values("over_base", key=lambda x: -np.abs(np.log(x)))
            found = _list_prices(review, name, furthest_first.index)
            share = extreme["share"].sum()
            yield tag("li", review.link_to(name), f": {found}, on {share:.1%} of the exposure.")


def _unexposed(review: Review) -> Iterator[Html]:
    for name in _tables(review):
        empty = np.flatnonzero(review.groups[name]["weight"] == 0)
        if len(empty):
            yield tag("li", review.link_to(name), f": {_list_prices(review, name, empty)}.")


def _list_prices(review: Review, name: str, groups: Iterable[int]) -> str:
    relativity = review.tariff.rating_tables[name].relativity
    labels = review.labels(name)
    return shorten([f"{relativity[g]:.2f} ({labels[g]})" for g in groups], MAX_LISTED)


def _weak(review: Review) -> Iterator[Html]:
    for row in review.tables.itertuples():
        if row.is_weak:
            span = f"{row.lowest:.2f} to {row.highest:.2f}"
            text = f": {span}, with an importance of {row.importance:.1%}."
            yield tag("li", review.link_to(row.Index), text)


def _related(review: Review) -> Iterator[Html]:
    pairs = associations(_tables(review), review.training.experience)
    pairs = pairs[pairs["cramers_v"] >= RELATED]
    for a, b, strength in pairs.head(MAX_PAIRS).itertuples(index=False):
        yield tag("li", review.link_to(a), " and ", review.link_to(b), f": {strength:.2f}.")
    if len(pairs) > MAX_PAIRS:
        yield tag("li", f"Weaker pairs, not listed: {len(pairs) - MAX_PAIRS:,}.")


def _inconsistent(review: Review, consistency: pd.DataFrame) -> Iterator[Html]:
    by_table = consistency.groupby("table", sort=False)
    for name, found in by_table:
        if found["p_value"].iloc[0] < SIGNIFICANCE / by_table.ngroups:
            effect = found.set_index("period")["effect"]
            span = f"{effect.min():z.0%} ({effect.idxmin()}) to {effect.max():z.0%}"
            text = f": the claims bear out from {span} ({effect.idxmax()}) of its effect."
            yield tag("li", review.link_to(name), text)
