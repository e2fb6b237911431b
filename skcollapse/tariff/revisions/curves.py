"""From what an edited file says of a curve to that curve, and the log of its changes."""

from collections.abc import Sequence

import numpy as np

from skcollapse.inputs import Bands, plain
from skcollapse.tariff.base import Edit
from skcollapse.tariff.curve import Curve
from skcollapse.tariff.revisions.cells import Cell
from skcollapse.tariff.revisions.entries import Entry
from skcollapse.tariff.table import RatingTable
from skcollapse.tariff.unknown import with_missing_price, with_unknown_price

#: Edits, each with the cell that made it.
Changes = list[tuple[Edit, Cell]]


def revise_curve(
    old: RatingTable, bands: Bands, entries: Sequence[Entry], logarithmic: bool
) -> tuple[RatingTable, Changes]:
    """The curve of `entries`, one for each of `bands` in order. Missing values are left to do."""
    knots = tuple(entry.knot for entry in entries if entry.knot is not None)
    prices = np.array([entry.price for entry in entries])
    shape = knots, logarithmic, bands.edges
    if isinstance(old, Curve) and shape == (old.knots, old.logarithmic, tuple(old.edges)):
        return _overridden(old, entries)

    groups = np.arange(len(bands))
    if bands.has_missing:
        prices = np.append(prices, old.unknown_price)
    table = RatingTable(bands, groups, np.full(len(bands), np.nan), prices)
    if knots:
        try:
            table = Curve.of(table, knots, logarithmic)
        except ValueError as error:
            raise entries[0].cell.error(str(error)) from None
    if not bands.has_missing:
        table = with_unknown_price(table, old.unknown_price)
    points = sorted({*knots, *bands.edges})
    detail = ", ".join(str(plain(point)) for point in points)
    return table, [(Edit("reshape", None, detail), entries[0].cell)]


def revise_missing(table: RatingTable, entry: Entry) -> tuple[RatingTable, Changes]:
    """The curve in which missing values have the price of `entry`."""
    if entry.price == table.unknown_price:
        return table, []
    edit = Edit("override_missing", old=table.unknown_price, new=entry.price)
    reprice = with_missing_price if table.factors[0].has_missing else with_unknown_price
    return reprice(table, entry.price), [(edit, entry.cell)]


def _overridden(curve: Curve, entries: Sequence[Entry]) -> tuple[Curve, Changes]:
    groups = dict.fromkeys(curve.assignment[: curve.bands.n_present].tolist())
    changes = []
    for group, entry in zip(groups, entries, strict=True):
        if entry.price != (old := float(curve.relativity[group])):
            edit = Edit("override", None, curve.labels[group], old, entry.price)
            changes.append((edit, entry.cell))
            curve = curve.override(group, entry.price)
    return curve, changes
