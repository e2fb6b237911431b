"""What a committee should look at first: reversals, extremes, and doubtful tables."""

from collections.abc import Iterable, Iterator
from itertools import combinations

import numpy as np
import pandas as pd

from skcollapse.inputs import UNKNOWN, Factor
from skcollapse.plot import reference_group
from skcollapse.report.consistency import Consistency
from skcollapse.report.markup import Html, note, shorten, tag
from skcollapse.report.review import Review
from skcollapse.tariff import RatingTable
from skcollapse.utils import FloatArray, IntArray

#: A relativity is extreme if it is more than this many times the base group's, or as far below.
EXTREME = 2.5

#: Two tables are strongly related from this value of Cramér's V.
RELATED = 0.5

#: Tables with more groups than this would seem related by chance.
MAX_RELATED_GROUPS = 100

#: A table is inconsistent if chance would give such differences to any less often than this.
SIGNIFICANCE = 0.05

MAX_LISTED = 5
MAX_PAIRS = 10


def flags(review: Review, consistency: list[Consistency]) -> Iterator[Html]:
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
    return {name: tables[name] for name in review.importance if name in tables}


def _reversals(review: Review) -> Iterator[Html]:
    for name, table in _tables(review).items():
        levels = table.levels
        if not (isinstance(levels, Factor) and levels.ordered):
            continue
        groups = table.assignment[: levels.n_present]
        groups = groups[np.diff(table.relativity[groups], prepend=0) != 0]
        rises = np.diff(table.relativity[groups]) > 0
        turns = 1 + np.flatnonzero(rises[1:] != rises[:-1])
        if not len(turns):
            continue
        if len(turns) >= MAX_LISTED:
            text = f" changes direction {len(turns)} times in {table.n_groups} groups."
            yield tag("li", review.link_to(name), text)
            continue
        labels = review.labels(name)
        legs = [
            f"{'rises' if rises[end - 1] else 'falls'} to {table.relativity[groups[end]]:.3f} "
            f"({labels[groups[end]]})"
            for end in [*turns, len(groups) - 1]
        ]
        yield tag("li", review.link_to(name), f" {', then '.join(legs)}.")


def _extremes(review: Review) -> Iterator[Html]:
    book = review.training.experience
    for name, table in _tables(review).items():
        distance = np.abs(np.log(table.relativity / table.relativity[reference_group(table)]))
        extreme = [g for g in np.argsort(-distance) if distance[g] > np.log(EXTREME) + 1e-9]
        if not extreme:
            continue
        share = book.sample.weight[np.isin(book.encode(table), extreme)].sum()
        share /= book.sample.weight.sum()
        found = _list_prices(review, name, extreme)
        yield tag("li", review.link_to(name), f": {found}, on {share:.1%} of the exposure.")


def _unexposed(review: Review) -> Iterator[Html]:
    for name, table in _tables(review).items():
        empty = np.setdiff1d(np.arange(table.n_groups), review.training.experience.encode(table))
        if len(empty):
            yield tag("li", review.link_to(name), f": {_list_prices(review, name, empty)}.")


def _list_prices(review: Review, name: str, groups: Iterable[int]) -> str:
    relativity = review.tariff.rating_tables[name].relativity
    labels = review.labels(name)
    return shorten([f"{relativity[g]:.2f} ({labels[g]})" for g in groups], MAX_LISTED)


def _weak(review: Review) -> Iterator[Html]:
    for name, table in _tables(review).items():
        if table.lower is None or table.upper is None:
            continue
        base = table.lower[reference_group(table)]  # whose interval is a point
        if table.n_groups > 1 and np.all((table.lower <= base) & (base <= table.upper)):
            span = f"{table.relativity.min():.2f} to {table.relativity.max():.2f}"
            share = f"{review.importance[name]:.1%}"
            yield tag("li", review.link_to(name), f": {span}, with an importance of {share}.")


def _related(review: Review) -> Iterator[Html]:
    book = review.training.experience
    groups = {
        name: book.encode(table).astype(np.int16)
        for name, table in _tables(review).items()
        if len(table.factors) == 1 and table.n_groups <= MAX_RELATED_GROUPS
    }
    strengths = {
        (a, b): cramers_v(groups[a], groups[b], book.sample.weight)
        for a, b in combinations(groups, 2)
    }
    pairs = sorted((p for p in strengths if strengths[p] >= RELATED), key=lambda p: -strengths[p])
    for a, b in pairs[:MAX_PAIRS]:
        yield tag("li", review.link_to(a), " and ", review.link_to(b), f": {strengths[a, b]:.2f}.")
    if len(pairs) > MAX_PAIRS:
        yield tag("li", f"Weaker pairs, not listed: {len(pairs) - MAX_PAIRS:,}.")


def cramers_v(first: IntArray, second: IntArray, weight: FloatArray) -> float:
    """The association of two codes: sqrt(phi² / (k - 1)), where the fewer of them number k.

    phi² is the sum over their table of shares p of p² / (row share × column share), less 1.
    """
    known = (first != UNKNOWN) & (second != UNKNOWN)
    shape = (max(int(first.max()), 0) + 1, max(int(second.max()), 0) + 1)
    cells = np.ravel_multi_index((first[known], second[known]), shape)
    sums = np.bincount(cells, weight[known], shape[0] * shape[1]).reshape(shape)
    sums = sums[sums.any(axis=1)][:, sums.any(axis=0)]
    if min(sums.shape) < 2:
        return 0.0
    phi_squared = np.sum(sums**2 / np.outer(sums.sum(axis=1), sums.sum(axis=0))) - 1
    return float(np.sqrt(max(phi_squared, 0) / (min(sums.shape) - 1)))


def _inconsistent(review: Review, consistency: list[Consistency]) -> Iterator[Html]:
    for found in consistency:
        if found.p_value < SIGNIFICANCE / len(consistency):
            effect = pd.Series(found.effect, review.periods.labels)
            span = f"{effect.min():z.0%} ({effect.idxmin()}) to {effect.max():z.0%}"
            text = f": the claims bear out from {span} ({effect.idxmax()}) of its effect."
            yield tag("li", review.link_to(found.name), text)
