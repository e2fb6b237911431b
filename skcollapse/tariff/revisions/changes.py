"""From what an edited file says to the tariff that it describes, and the log of its changes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from skcollapse.inputs import UNKNOWN, Bands, Categories, Factor, Span
from skcollapse.tariff.base import Edit
from skcollapse.tariff.curve import Curve
from skcollapse.tariff.edits import EditableTariff
from skcollapse.tariff.grid import coarsen, combine, grid_shape, known_cells, unknown_cells
from skcollapse.tariff.product import Term, project
from skcollapse.tariff.revisions.cells import Cell, NewLevel
from skcollapse.tariff.revisions.curves import revise_curve, revise_missing
from skcollapse.tariff.revisions.entries import Entry, Side, new_levels, recoded, with_new_levels
from skcollapse.tariff.slope import Slope
from skcollapse.tariff.table import GROUP_FIELDS, RatingTable
from skcollapse.tariff.unknown import describe_side
from skcollapse.utils import BoolArray, FloatArray, IntArray

#: Excel writes numbers to CSV with about ten digits. One that is this close has not changed.
RELATIVE_TOLERANCE = 1e-9
ABSOLUTE_TOLERANCE = 5e-10

_NO_ENTRY = -1


class Revision:
    """Collects the terms of an edited file, each compared with that of the `original` tariff."""

    def __init__(self, original: EditableTariff, source: str) -> None:
        self._original = original
        self._source = source
        self._base_rate = original.base_rate
        self._terms: dict[str, Term] = dict(original.terms)
        self._log: list[Edit] = []

    def set_base_rate(self, base_rate: float, cell: Cell) -> None:
        """Take the base rate from `cell`."""
        if not is_close(base_rate, self._base_rate):
            detail = f"factor={base_rate / self._base_rate:.10g}"
            self._add(Edit("scale", None, detail, self._base_rate, base_rate), cell)
            self._base_rate = base_rate

    def set_slope(self, name: str, coefficient: float, origin: float, cell: Cell) -> None:
        """Take a slope's numbers from `cell` and its row."""
        slope = self._terms[name]
        assert isinstance(slope, Slope)
        if not math.isclose(coefficient, slope.coefficient):
            with np.errstate(over="ignore"):
                old, new = np.exp([slope.coefficient, coefficient]).tolist()
            if math.isinf(new):
                raise cell.error(f"the coefficient {coefficient:g} overflows.")
            self._add(Edit("override", name, slope.label, old, new), cell)
            slope = slope.override(coefficient)
        if not is_close(origin, slope.origin):
            self._add(Edit("move", name, f"origin from {slope.origin:g} to {origin:g}"), cell)
            slope = replace(slope, origin=origin)
        self._terms[name] = slope

    def set_table(self, name: str, entries: Sequence[Entry]) -> None:
        """Take a table from `entries`, which must price every combination of levels once."""
        old = self._terms[name]
        assert isinstance(old, RatingTable)
        entries = [_with_exact_edges(entry, old.factors) for entry in entries]
        factors = [_refined(factor, entries, axis) for axis, factor in enumerate(old.factors)]
        if added := list(new_levels(entries)):
            entries = recoded(entries, old.factors, factors)
        old_groups = project(old.factors, old.grid, factors)
        source = _entry_of_cells(factors, entries)
        is_needed = np.ones_like(source, dtype=bool)
        if self._original.handle_unknown == "error":
            is_needed = ~unknown_cells(factors)
        is_new = ~unknown_cells(factors) & _were_unknown(old.factors, factors)
        if added and len(lost := np.argwhere(is_needed & ~is_new & (source == _NO_ENTRY))):
            axis, level, cell = added[0]  # most likely a misspelling of what is lost
            raise cell.error(
                f"{level!r:.60} is not a level of column {factors[axis].name!r}, and "
                f"{_describe(factors, lost[0])} has no relativity."
            )
        _check_gaps(factors, entries, source, is_needed, old_groups)

        typed = np.array([_nearest(entry.price, old.prices) for entry in entries])[source]
        if added:
            old = self._terms[name] = _extended(old, factors, old_groups, is_new, typed, source)
            old_groups = project(old.factors, old.grid, factors)
            for price in np.unique(typed[is_new]).tolist():
                cells = is_new & (typed == price)
                detail = combine(factors).describe(np.flatnonzero(known_cells(factors, cells)))
                self._add(Edit("add", name, detail, new=price), entries[source[cells][0]].cell)
        old_prices = old.prices[old_groups]
        is_changed = is_needed & ~is_close(typed, old_prices)
        if not is_changed.any():
            return
        prices = np.where(is_changed, typed, old_prices)
        self._terms[name] = _regrouped(old, factors, old_groups, prices)
        for edit, cells in _edits(old, factors, old_groups, prices):
            self._add(edit._replace(table=name), entries[source[cells][0]].cell)

    def set_curve(self, name: str, entries: Sequence[Entry], logarithmic: bool) -> None:
        """As `set_table`, for bands that interpolate. Each stays a group, whatever its price."""
        old = self._terms[name]
        assert isinstance(old, RatingTable)
        entries = [_as_exported(_with_exact_edges(entry, old.factors), old) for entry in entries]
        bands = _refined(old.factors[0], entries, 0)
        assert isinstance(bands, Bands)
        source = _entry_of_cells([bands], entries)
        is_needed = ~unknown_cells([bands]) | (self._original.handle_unknown == "base")
        _check_gaps([bands], entries, source, is_needed, project(old.factors, old.grid, [bands]))
        [bands], source = coarsen([bands], source)
        assert isinstance(bands, Bands)
        *present, missing = (entries[k] for k in source)
        curve, changes = revise_curve(old, bands, present, logarithmic)
        if is_needed[-1]:
            curve, further = revise_missing(curve, missing)
            changes += further
        self._terms[name] = curve
        for edit, cell in changes:
            self._add(edit._replace(table=name), cell)

    def result(self) -> EditableTariff:
        """The tariff that the file describes, with its changes at the end of its log."""
        revised = self._original._edited(self._base_rate, self._terms.values(), [], None)
        revised._edits += tuple(self._log)
        return revised

    def _add(self, edit: Edit, cell: Cell) -> None:
        self._log.append(edit._replace(note=f"{self._source}, cell {cell.address}"))


def is_close(new: FloatArray | float, old: FloatArray | float) -> BoolArray:
    """Whether `new` is `old` as a spreadsheet may have rounded it."""
    return np.isclose(new, old, RELATIVE_TOLERANCE, ABSOLUTE_TOLERANCE)


def _nearest(number: float, exported: FloatArray) -> float:
    """The one of the `exported` numbers that a spreadsheet has rounded to `number`; or that."""
    if not len(exported) or math.isinf(number):
        return number
    nearest = float(exported[np.argmin(np.abs(exported - number))])
    return nearest if is_close(number, nearest) else number


def _as_exported(entry: Entry, old: RatingTable) -> Entry:
    """The entry of a curve, without a spreadsheet's rounding of its numbers."""
    knots = np.append(old.edges, old.knots if isinstance(old, Curve) else [])
    knot = None if entry.knot is None else _nearest(entry.knot, knots)
    spans = [s.member for sides in entry.sides for s in sides if isinstance(s.member, Span)]
    if len(spans) > 1:
        raise entry.sides[0][0].cell.error("a row of a curve takes one band.")
    if knot is not None and (knot >= spans[0].end or spans[0].start not in (-math.inf, knot)):
        raise entry.sides[0][0].cell.error(
            f"the knot {knot:g} must be where its band starts, or else within the lowest band."
        )
    return entry._replace(price=_nearest(entry.price, old.prices), knot=knot)


def _with_exact_edges(entry: Entry, factors: Sequence[Factor]) -> Entry:
    def exact(side: Side, factor: Factor) -> Side:
        span = side.member
        if not (isinstance(span, Span) and isinstance(factor, Bands)):
            return side
        if not span.is_date:
            ends = np.array([factor.span(-math.inf, edge).right for edge in factor.edges])
            span = span._replace(left=_nearest(span.left, ends), right=_nearest(span.right, ends))
        if span.start >= span.end:
            raise side.cell.error("the band is empty.")
        return side._replace(member=span)

    pairs = zip(entry.sides, factors, strict=False)
    return entry._replace(sides=[[exact(side, f) for side in sides] for sides, f in pairs])


def _refined(factor: Factor, entries: Sequence[Entry], axis: int) -> Factor:
    """`factor` with the edges or the levels of `entries` too."""
    sides = [side for entry in entries if entry.sides for side in entry.sides[axis]]
    if isinstance(factor, Categories):
        return with_new_levels(factor, sides)
    assert isinstance(factor, Bands)
    typed = Bands.from_ends(factor.name, [s.member for s in sides if isinstance(s.member, Span)])
    return factor.refined_by(replace(typed, holds=factor.holds))


def _were_unknown(old: Sequence[Factor], factors: Sequence[Factor]) -> BoolArray:
    """Which cells of the grid of `factors` have a level that the `old` ones lack."""
    return project(old, unknown_cells(old), factors)


def _extended(
    old: RatingTable,
    factors: Sequence[Factor],
    old_groups: IntArray,
    is_new: BoolArray,
    typed: FloatArray,
    source: IntArray,
) -> RatingTable:
    """`old` with its new cells: in the group that they are listed with, or else in a new one."""
    groups = old_groups.copy()
    prices = list(old.prices)
    is_old = ~is_new & ~unknown_cells(factors)
    for entry in np.unique(source[is_new]):
        cells = is_new & (source == entry)
        if len(beside := old_groups[is_old & (source == entry)]):
            groups[cells] = beside[0]
            continue
        if (price := typed[cells][0]) not in prices[len(old.prices) :]:
            prices.append(price)
        groups[cells] = prices.index(price, len(old.prices))
    n_added = len(prices) - len(old.prices)
    columns = {
        name: np.append(values, np.full(n_added, np.nan))
        for name, values in old.statistics().items()
        if name in GROUP_FIELDS and getattr(old, name) is not None
    }
    columns["relativity"] = np.array(prices)
    coarse_factors, coarse_groups = coarsen(factors, groups)
    return RatingTable.from_grid(coarse_factors, coarse_groups, **columns)


def _slots(factor: Factor, member: Span | int | NewLevel) -> Sequence[int]:
    if isinstance(member, Span) and isinstance(factor, Bands):
        return range(*np.searchsorted(factor.bounds, [member.start, member.end]))
    assert isinstance(member, int)
    if isinstance(factor, Bands):
        return [factor.n_present]
    return [len(factor) if member == UNKNOWN else member]


def _entry_of_cells(factors: Sequence[Factor], entries: Sequence[Entry]) -> IntArray:
    """The entry that prices each cell of the grid. Two for one cell are refused."""
    source = np.full(grid_shape(factors), _NO_ENTRY)
    for number, entry in sorted(enumerate(entries), key=lambda pair: not pair[1].sides):
        if not entry.sides:
            source[unknown_cells(factors) & (source == _NO_ENTRY)] = number
            continue
        slots = [
            np.array([slot for side in sides for slot in _slots(factor, side.member)], dtype=int)
            for factor, sides in zip(factors, entry.sides, strict=True)
        ]
        if len(taken := np.argwhere(source[np.ix_(*slots)] != _NO_ENTRY)):
            cell = tuple(own[i] for own, i in zip(slots, taken[0], strict=True))
            other = entries[source[cell]]
            raise _overlap(factors, cell, entry, other)
        source[np.ix_(*slots)] = number
    return source


def _overlap(factors: Sequence[Factor], cell: tuple[int, ...], *entries: Entry) -> ValueError:
    """Names the labels that hold `cell`, on a side in which the two `entries` differ."""
    later, earlier = (
        [_side_with(factors[axis], entry.sides[axis], slot) for axis, slot in enumerate(cell)]
        for entry in entries
    )
    own, other = max(
        zip(later, earlier, strict=True),
        key=lambda pair: (pair[0].cell != pair[1].cell, pair[0].member != pair[1].member),
    )
    return own.cell.error(
        f"an overlap with cell {(other.upper_cell or other.cell).address}: "
        f"{_describe(factors, cell)} has two relativities."
    )


def _side_with(factor: Factor, sides: list[Side], slot: int) -> Side:
    return next(side for side in sides if slot in _slots(factor, side.member))


def _check_gaps(
    factors: Sequence[Factor],
    entries: Sequence[Entry],
    source: IntArray,
    is_needed: BoolArray,
    old_groups: IntArray,
) -> None:
    """Refuse a cell without a price. Name the bands beside it, or else its former group."""
    gaps = np.argwhere(is_needed & (source == _NO_ENTRY))
    if not len(gaps):
        return
    gap = tuple(gaps[0])
    beside = [
        cell
        for axis, factor in enumerate(factors)
        if isinstance(factor, Bands) and gap[axis] < factor.n_present
        for cell in _bands_beside(factor, entries, source, gap, axis)
    ]
    former = source[(old_groups == old_groups[gap]) & (source != _NO_ENTRY)]
    entry = entries[former[0] if len(former) else 0]
    named = [side.cell for sides in entry.sides for side in sides]
    first, *others = beside or named[:1] or [entry.cell]
    between = f" up to cell {others[0].address}" if others else ""
    raise first.error(f"a gap{between}: {_describe(factors, gap)} has no relativity.")


def _bands_beside(
    bands: Bands, entries: Sequence[Entry], source: IntArray, gap: tuple[int, ...], axis: int
) -> Iterator[Cell]:
    """The cells that name the nearest priced band below and above `gap`."""
    line = np.moveaxis(source, axis, -1)[gap[:axis] + gap[axis + 1 :]][: bands.n_present]
    priced = np.flatnonzero(line != _NO_ENTRY)
    for slot in [*priced[priced < gap[axis]][-1:], *priced[priced > gap[axis]][:1]]:
        if sides := entries[line[slot]].sides:
            side = _side_with(bands, sides[axis], slot)
            yield (side.upper_cell or side.cell) if slot < gap[axis] else side.cell


def _describe(factors: Sequence[Factor], cell: Sequence[int]) -> str:
    sides = zip(factors, cell, strict=True)
    return " × ".join(f"{f.name} {describe_side(f, np.array([slot]))}" for f, slot in sides)


def _regrouped(
    old: RatingTable, factors: Sequence[Factor], old_groups: IntArray, prices: FloatArray
) -> RatingTable:
    """The table of these `prices` of the cells, in the `old` groups as far as they still fit.

    A group whose levels have all the same new price stays. Other levels join a group that has
    their price, or else start one. A group that gains or loses levels has no known weight.
    """
    is_known = ~unknown_cells(factors)
    new_prices = old.prices.copy()
    for group in range(len(old.prices)):
        own = prices[(old_groups == group) & (is_known | (group >= old.n_groups))]
        if len(own) and (own == own[0]).all():
            new_prices[group] = own[0]
    groups = old_groups.copy()
    origin = list(range(len(old.prices)))  # the old group whose indication each new one has
    is_misplaced = prices != new_prices[old_groups]
    for price in np.unique(prices[is_misplaced]):
        cells = is_misplaced & (prices == price)
        if price not in new_prices:
            new_prices = np.append(new_prices, price)
            origin.append(int(old_groups[cells][0]))
        groups[cells] = np.argmax(new_prices == price)

    columns = {name: values[origin] for name, values in old.statistics().items()}
    columns = {name: columns[name] for name in GROUP_FIELDS if getattr(old, name) is not None}
    is_mixed = np.isin(
        np.arange(len(origin)),
        [groups[is_misplaced & is_known], old_groups[is_misplaced & is_known]],
    )
    for name in columns.keys() & {"weight", "std_error"}:
        columns[name][is_mixed] = np.nan
    for name in columns.keys() & {"lower", "upper"}:
        columns[name][is_mixed | (new_prices != old.prices[origin])] = np.nan
    columns["relativity"] = new_prices
    columns["indicated"] = np.append(old.unedited, old.prices[old.n_groups :])[origin]
    coarse_factors, coarse_groups = coarsen(factors, groups)
    table = RatingTable.from_grid(coarse_factors, coarse_groups, **columns)
    return table if is_mixed.any() else replace(table, wald_test=old.wald_test)


def _edits(
    old: RatingTable, factors: Sequence[Factor], old_groups: IntArray, prices: FloatArray
) -> Iterator[tuple[Edit, BoolArray]]:
    """An edit, and its cells, for each new price in each of the `old` groups."""
    is_known = ~unknown_cells(factors)
    is_changed = prices != old.prices[old_groups]
    changes = zip(old_groups[is_changed].tolist(), prices[is_changed].tolist(), strict=True)
    for group, price in dict.fromkeys(changes):
        own = old_groups == group
        cells = own & (prices == price)
        edit = Edit("override", old=float(old.prices[group]), new=price)
        if (known := cells & is_known).any():
            codes = np.flatnonzero(known_cells(factors, known))
            action = "override" if (known == (own & is_known)).all() else "move"
            yield edit._replace(action=action, detail=combine(factors).describe(codes)), known
        if (unknown := cells & ~is_known).any():
            yield edit._replace(action="override_unknown"), unknown
