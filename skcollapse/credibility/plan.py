"""The plan of a fit: each column's levels and role, read from the parameters and from X."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skcollapse.core import (
    Family,
    check_directions,
    check_level_count,
    read_interactions,
    usual_ranges,
)
from skcollapse.credibility.given_tables import every_label, refine, term_of_table
from skcollapse.credibility.settings import Settings
from skcollapse.credibility.spread import Spread
from skcollapse.credibility.steering import Steering, check_apart
from skcollapse.credibility.terms import Axis, Grid, Names, Term
from skcollapse.engines import Census
from skcollapse.inputs import (
    UNKNOWN,
    Bands,
    Categories,
    Column,
    Factor,
    Frame,
    as_number,
    learn_levels,
)
from skcollapse.spatial import AreaMap, read_map
from skcollapse.tariff import Curve, RatingTable, Slope
from skcollapse.utils import IntArray, preview

MAX_COLUMNS = 1000

#: The most levels of a labelled column that is not the `area`.
MAX_LEVELS = 50_000
MAX_ORDERED_LEVELS = 1000


@dataclass(frozen=True, eq=False)
class Plan:
    """What to fit. Columns are taken in alphabetical order, so that their order in X is no matter.

    Attributes
    ----------
    columns : list of str
        All those of X, in its order.
    levels : dict of str to Factor
        Of every column that the fit reads.
    ranges : dict of str to list
        The usual sizes of the values of each banded column, which tell its units.
    weightless : dict of str to list
        The labels that a nominal column has only in rows without weight.
    rated : list of str
        The columns that may get a one-way table.
    controls : dict of str to int or None
        The level to price each control at.
    fixed, old : list of Term
        The fixed tables, and all tables of the prior tariff.
    prior : list of Term
        Those of `old` that the new tariff starts from.
    given : dict of tuple of str to Grid
        The tables whose groups are given.
    listed : list of tuple of str
        The interactions that the user lists, each in the user's order.
    searches : bool
        Whether to search for interactions.
    map_edges : ndarray or None
        The pairs of neighbours among the levels of `area`.
    """

    columns: list[str]
    levels: dict[str, Factor]
    ranges: dict[str, list[float]]
    weightless: dict[str, list[Any]]
    rated: list[str]
    controls: dict[str, int | None]
    steering: Steering
    fixed: list[Term]
    old: list[Term]
    prior: list[Term]
    given: dict[Names, Grid]
    directions: dict[str, int]
    listed: list[Names]
    searches: bool
    area: str | None
    map_edges: IntArray | None

    @property
    def unused(self) -> list[str]:
        """The coded columns that no table may read."""
        grids = [*self.given.values(), *(term.grid for term in self.fixed)]
        used = {*self.rated, *self.controls, *(name for grid in grids for name in grid.names)}
        return [column for column in self.levels if column not in used]

    def level_grid(self, column: str) -> Grid:
        """The grid with a cell for each level of a column."""
        return Grid((Axis.from_levels(self.levels[column]),))

    def prior_grid(self, column: str) -> Grid | None:
        """The groups of the prior tariff's one-way table of a column."""
        return next((term.grid for term in self.prior if term.grid.names == (column,)), None)

    def printed_order(self, names: Names) -> Names:
        """An interaction's columns as the user lists them, or else as X has them."""
        tables = [*self.steering.structure, *(self.steering.prior or [])]
        known = [*self.listed, *(tuple(table.columns) for table in tables)]
        in_order = tuple(column for column in self.columns if column in names)
        return next((listed for listed in known if set(listed) == set(names)), in_order)


def read_plan(settings: Settings, census: Census, family: Family) -> Plan:
    """The plan that the parameters of a `TariffRegressor` make for a book."""
    frame = census.frame
    if len(frame.names) > MAX_COLUMNS:
        raise ValueError(
            f"X has {len(frame.names):,} columns, and the limit is {MAX_COLUMNS:,}. Drop those "
            "that are no rating factors, and pass a factor as one column rather than as dummies."
        )
    steering = Steering.read(settings, frame, family)
    area = None if settings.area is None else frame.resolve(settings.area, "area")
    area_map = None if area is None else _read_map(settings, census, area)
    levels = _read_levels(settings, census, steering, area_map)

    is_auto = isinstance(settings.interactions, str) and settings.interactions == "auto"
    listed = [] if is_auto else list(map(tuple, read_interactions(frame, settings.interactions)))
    interacting = {column for names in listed for column in names}
    if stray := (interacting - levels.keys()) | (interacting & {area}):
        raise ValueError(f"interactions names {min(stray)!r}, which belongs to the map.")
    if any(len(names) > settings.max_order for names in listed):
        raise ValueError(f"interactions lists more columns than max_order={settings.max_order}.")
    directions = check_directions(
        frame.resolve_keys(settings.monotonic_cst, "monotonic_cst"), levels
    )
    directions = {column: direction for column, direction in directions.items() if direction}
    check_apart("controls", steering.controls, "interactions", interacting)
    check_apart("controls", steering.controls, "monotonic_cst", directions)

    old = [_old_term(table, steering, levels, census) for table in steering.prior or []]
    fixed = [term_of_table(table, levels) for table in steering.fixed_tables]
    _check_fixed_directions(fixed, steering, directions)
    structure = [term_of_table(table, levels).grid for table in steering.structure]
    rated = [c for c in levels if c not in steering.controls and c not in steering.fixed_columns]
    # A fixed table replaces the prior's of the same columns, and a control is no longer rated.
    held = {term.grid.names for term in fixed}
    prior = [
        term
        for term in old
        if term.grid.names not in held and not steering.controls.keys() & term.grid.names
    ]
    asked_for = {
        grid.names[0] for grid in [*structure, *(t.grid for t in prior)] if len(grid.axes) == 1
    }
    rated = sorted(asked_for if steering.is_whole_structure else {*rated, *asked_for})
    return Plan(
        columns=frame.names,
        levels=levels,
        ranges=usual_ranges(frame, [c for c, own in levels.items() if isinstance(own, Bands)]),
        weightless=_weightless_labels(frame, levels),
        rated=rated,
        controls={c: _control_level(levels[c], at) for c, at in sorted(steering.controls.items())},
        steering=steering,
        fixed=fixed,
        old=old,
        prior=prior,
        given=_given_grids(_without_curves(structure, steering), prior),
        directions=directions,
        listed=listed,
        searches=is_auto and settings.max_order > 1 and not steering.is_whole_structure,
        area=area,
        map_edges=_map_edges(area_map, levels),
    )


def _old_term(
    table: RatingTable, steering: Steering, levels: Mapping[str, Factor], census: Census
) -> Term:
    if isinstance(table, Curve) and table in steering.moving_curves:
        return Spread.of(levels[table.name], census).term(table)
    return term_of_table(table, levels)


def _without_curves(structure: list[Grid], steering: Steering) -> list[Grid]:
    """A given curve is estimated by level, and then drawn through its knots."""
    pairs = zip(structure, steering.structure, strict=True)
    return [grid for grid, table in pairs if not isinstance(table, Curve)]


def _read_map(settings: Settings, census: Census, area: str) -> AreaMap:
    levels = every_label(census.frame[area].as_nominal())
    table = census.locate_areas(levels) if census.coordinates else settings.coordinates
    no_rows = np.empty(0, dtype=bool)
    area_map = read_map(census.frame, levels, no_rows, graph=settings.graph, coordinates=table)
    return replace(area_map, columns=[each.name for each in census.coordinates])


def _read_levels(
    settings: Settings, census: Census, steering: Steering, area_map: AreaMap | None
) -> dict[str, Factor]:
    frame = census.frame
    nominal = frame.resolve_all(settings.nominal, "nominal")
    directions = frame.resolve_keys(settings.monotonic_cst, "monotonic_cst")
    structured = {table.name for table in steering.structure if not isinstance(table, Curve)}
    levels: dict[str, Factor] = {}
    for name in sorted(frame.names):
        given = steering.factors(name)
        if area_map is not None and name == area_map.levels.name:
            levels[name] = refine(area_map.levels, given)
        elif area_map is None or name not in area_map.columns or given or name in steering.controls:
            column = _as_given(frame[name], given, name in nominal)
            own = _own_levels(column, census, settings.max_bins)
            if name in structured and isinstance(own, Bands):
                own = own.with_edges([])
            levels[name] = refine(own, given)
            if directions.get(name) and frame[name].kind == "numeric" and name not in nominal:
                levels[name] = _in_order(levels[name])
            _check_cuts(column, given)
    return levels


def _as_given(column: Column, given: list[Factor], is_nominal: bool) -> Column:
    """The column, read as labels or as numbers as the given tables read it."""
    if is_nominal or (column.kind == "numeric" and given and isinstance(given[0], Categories)):
        return column.as_nominal()
    if given and isinstance(given[0], Bands):
        return replace(column, kind="numeric")
    return column


def _in_order(levels: Factor) -> Factor:
    """Numbers that a given table lists one by one, as a bonus scale does, have their order."""
    if not isinstance(levels, Categories):
        return levels
    numbers = np.array(list(map(as_number, levels.values)), dtype=np.float64)
    if np.isnan(numbers).any():
        return levels
    return replace(levels, values=tuple(levels.values[k] for k in numbers.argsort()), ordered=True)


def _own_levels(column: Column, census: Census, max_bins: int) -> Factor:
    """An ordered column keeps its levels without weight, which its curve then prices."""
    levels = learn_levels(column, census.exposure(column.name), max_bins)
    if isinstance(levels, Bands):
        return replace(levels, has_missing=bool(np.isnan(column.numbers)[column.codes].any()))
    check_level_count(levels, census.n_rows, grouped=False)
    if len(levels) > MAX_LEVELS:
        raise ValueError(
            f"Column {column.name!r} has {len(levels):,} levels, and the limit is {MAX_LEVELS:,}. "
            "If it is an id, drop it from X; if it holds areas, name it as area."
        )
    if levels.ordered and len(levels) > MAX_ORDERED_LEVELS:
        raise ValueError(
            f"Column {column.name!r} has {len(levels):,} ordered levels, and the limit is "
            f"{MAX_ORDERED_LEVELS:,}. Make it numeric, or list it in nominal."
        )
    return every_label(column) if levels.ordered else levels


def _check_cuts(column: Column, given: list[Factor]) -> None:
    """An edge that `aggregate` did not make would cut through its cells."""
    if column.cuts is None:
        return
    if any(isinstance(bands, Bands) and set(bands.edges) - set(column.cuts) for bands in given):
        column.exact()


def _weightless_labels(frame: Frame, levels: Mapping[str, Factor]) -> dict[str, list[Any]]:
    found = {}
    for name, own in levels.items():
        if isinstance(own, Categories) and not own.ordered:
            members = every_label(frame[name]).members
            found[name] = [members[i] for i in np.flatnonzero(own.locate(members) == UNKNOWN)]
    return found


def _control_level(levels: Factor, value: Any) -> int | None:
    if value is None:
        return None
    code = int(levels.locate([value])[0])
    is_between = isinstance(levels, Bands) and levels.points and not _is_member(levels, code, value)
    if code == UNKNOWN or is_between:
        raise ValueError(
            f"controls prices column {levels.name!r} at {value!r}, which is not in the book. Its "
            f"levels are {preview(levels.members)}."
        )
    return code


def _is_member(levels: Bands, code: int, value: Any) -> bool:
    return Categories(levels.name, (levels.members[code],)).locate([value])[0] == 0


def _check_fixed_directions(
    fixed: list[Term], steering: Steering, directions: Mapping[str, int]
) -> None:
    for slope in steering.fixed:
        if isinstance(slope, Slope) and directions.get(slope.name, 0) * slope.coefficient < 0:
            raise ValueError(
                f"monotonic_cst contradicts the slope on column {slope.name!r} in fixed or prior, "
                "which enters the tariff unchanged."
            )
    for term in fixed:
        effects = term.effect[term.grid.cell_array]
        for k, axis in enumerate(term.grid.axes):
            steps = np.diff(effects.take(range(axis.n_ordered), axis=k), axis=k)
            if (directions.get(axis.column, 0) * steps < 0).any():
                raise ValueError(
                    f"monotonic_cst and fixed contradict each other: the fixed table does not "
                    f"move that way along column {axis.column!r}."
                )


def _given_grids(structure: list[Grid], prior: list[Term]) -> dict[Names, Grid]:
    """The user's structure, and the prior tariff's interactions."""
    given = {grid.names: grid for grid in structure}
    if len(given) < len(structure):
        raise ValueError("structure has two tables of the same columns. Drop one of them.")
    for old in (term.grid for term in prior if len(term.grid.axes) > 1):
        grid = given.setdefault(old.names, old)
        if not all(map(Axis.refines, grid.axes, old.axes)):
            raise ValueError(
                f"structure and prior group the interaction {':'.join(old.names)!r} differently. "
                "Drop it from one of them."
            )
    return given


def _map_edges(area_map: AreaMap | None, levels: Mapping[str, Factor]) -> IntArray | None:
    if area_map is None or not len(area_map.edges):
        return None
    return levels[area_map.levels.name].locate(area_map.levels.members)[area_map.edges]
