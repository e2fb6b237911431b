"""The prior tariff's loadings for values that the book lacks, which no claims can estimate."""

from collections.abc import Iterable, Iterator
from typing import TypeAlias

import numpy as np

from skcollapse.credibility import slots_of
from skcollapse.inputs import Categories
from skcollapse.tariff import RatingTable, Tariff
from skcollapse.utils import IntArray, preview, warn

#: A group without experience may follow its neighbours this far, on the log scale.
MAX_ABSENT_MOVE = 0.25

_NOTE = "Kept from the prior tariff"

#: A table's name; whether its missing values are meant, or else its unknown ones; and what
#: multiplies their relativity.
Loading: TypeAlias = tuple[str, bool, float]


def find_loadings(
    prior: Tariff, new: Tariff, skipped: set[str], max_parameters: int | None
) -> list[Loading]:
    """What keeps each loading of `prior`, against the mean of its table, in the `new` tariff.

    Tables of the `skipped` columns are fixed or no longer rated.
    """
    loadings: list[Loading] = []
    for name, old in prior.rating_tables.items():
        prices = dict(_loaded_prices(old, prior.handle_unknown))
        if name in prior.curves and not _is_overridden(prior, name):
            prices.pop(False, None)  # a fit gives a curve such a price of its own accord
        if skipped & set(old.columns):
            continue
        table = new.rating_tables.get(name)
        if table is not None and table.level_weight is not None:
            loadings += _multipliers(old, table, prices, new.handle_unknown)
            _check_absent_groups(old, table)
        elif prices:
            warn(
                f"prior has a loading for unknown or missing values in table {name!r}, which the "
                "new tariff does not keep. Set it again."
            )
    if max_parameters and with_loadings(new, loadings).n_parameters > max_parameters:
        names = preview(name for name, is_missing, _ in loadings if is_missing)
        warn(f"max_parameters leaves no room for the prior's loading of missing values in {names}.")
        return [(name, False, factor) for name, is_missing, factor in loadings if not is_missing]
    return loadings


def with_loadings(tariff: Tariff, loadings: Iterable[Loading]) -> Tariff:
    """The tariff with each loading as an edit. No price of the book changes."""
    unloaded = tariff.rating_tables
    for name, is_missing, multiplier in loadings:
        if (table := unloaded.get(name)) is None:
            continue
        override = tariff.override_missing if is_missing else tariff.override_unknown
        tariff = override(name, multiplier * _price(table, is_missing), note=_NOTE)
    return tariff


def _is_overridden(tariff: Tariff, table: str) -> bool:
    actions = tariff.edits["action"][tariff.edits["table"] == table]
    return bool(actions.isin(["override_unknown", "override_missing"]).any())


def _loaded_prices(table: RatingTable, handle_unknown: str) -> Iterator[tuple[bool, float]]:
    """The prices of unknown values, and then of missing ones, that are groups of their own."""
    # A table that was typed in has 1 for what it does not list, which is no decision.
    is_loaded = len(table.prices) > table.n_groups and table.unknown_price != 1
    if is_loaded and handle_unknown == "base":
        yield False, table.unknown_price
    if len(table.factors) == 1 and table.factors[0].has_missing:
        *others, group = table.assignment
        if group not in others:
            yield True, _price(table, is_missing=True)


def _multipliers(
    old: RatingTable, new: RatingTable, prices: dict[bool, float], handle_unknown: str
) -> Iterator[Loading]:
    (levels,) = new.factors
    weight = new.level_weight
    assert weight is not None
    scale = _scale(old, new)
    for is_missing, price in prices.items():
        if is_missing:
            is_open = not weight[-1]  # or else the book has estimated it
        else:
            has_unknown = isinstance(levels, Categories) or not levels.has_missing
            is_open = has_unknown and handle_unknown == "base"
        if is_open:
            yield new.name, is_missing, float(price * scale / _price(new, is_missing))


def _check_absent_groups(old: RatingTable, new: RatingTable) -> None:
    """A limit on size merges the groups that the book lacks, however far apart their prices."""
    assert new.level_weight is not None
    present = slice(new.factors[0].n_present)
    groups = _old_groups(old, new)
    is_absent = np.bincount(groups, new.level_weight)[groups] == 0
    move = new.relativity[new.assignment] / (_scale(old, new) * old.prices[groups])
    is_lost = is_absent & (groups < old.n_groups) & (np.abs(np.log(move)) > MAX_ABSENT_MOVE)
    if (lost := np.unique(groups[present][is_lost[present]])).size:
        warn(
            f"prior has groups in table {old.name!r} that the book lacks, and whose relativities "
            f"the new tariff does not keep: {preview(old.labels[k] for k in lost)}. To keep them, "
            "loosen min_weight or max_parameters, or put the table in fixed."
        )


def _old_groups(old: RatingTable, new: RatingTable) -> IntArray:
    """The old group of each level of the new table."""
    return old.grid[slots_of(old.factors[0], new.factors[0])]


def _scale(old: RatingTable, new: RatingTable) -> float:
    """The ratio of the tables' means over the book."""
    after = np.average(new.relativity[new.assignment], weights=new.level_weight)
    return float(after / np.average(old.prices[_old_groups(old, new)], weights=new.level_weight))


def _price(table: RatingTable, is_missing: bool) -> float:
    slot = table.factors[0].n_present if is_missing else -1
    return float(table.prices[np.take(table.grid, slot)])
