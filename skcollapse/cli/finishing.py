"""From the fit to the filed tariff: the loading, and rounding that undoes no steering."""

import copy
import math
from argparse import Namespace
from collections.abc import Collection, Sequence

import numpy as np

from skcollapse.autotariff import TariffRegressor
from skcollapse.cli.book import FileBook
from skcollapse.cli.console import say
from skcollapse.cli.experience import SEVERITY_FAMILIES
from skcollapse.cli.impact import Moves, measure_moves
from skcollapse.inputs import Bands, Categories
from skcollapse.tariff import RatingTable, Tariff
from skcollapse.utils import FloatArray, IntArray

#: How many fits may try to leave room for rounding within ``--max-change``.
MAX_FITS = 6

#: Each tightens the limit by this multiple of the last breach, since it will round differently;
#: but by half at most.
TIGHTENING = 1.5

_TOLERANCE = 1e-9


def fit_and_finish(
    model: TariffRegressor, book: FileBook, options: Namespace
) -> tuple[Tariff, Moves | None]:
    """Fit `model`. Return its tariff, loaded and rounded, and its moves from the prior, if any.

    If rounding takes a price past ``--max-change``, `model` is fitted again with a tighter limit.
    """
    tariff = _finish(book.fit(model).tariff_, book, options)
    if model.prior is None:
        return tariff, None
    moves = measure_moves(model.prior, tariff, book)
    if not (options.round and options.max_change):
        return tariff, moves
    limit = options.max_change
    n_fits = 1
    while (move := moves.largest) > options.max_change:
        limit -= min(TIGHTENING * (move - options.max_change), limit / 2)
        limit = math.floor(1000 * limit) / 1000
        refusal = ValueError(
            f"With --round {options.round}, a price moves by {move:.2%}, which is more than "
            "--max-change. Round to more decimals, or allow a larger change."
        )
        if limit <= 0 or n_fits == MAX_FITS:
            raise refusal
        say(f"Fitting again within {limit:.1%}, since rounding moves a price by {move:.2%}")
        try:
            book.fit(model.set_params(max_change=limit))
        except ValueError as error:  # the other steering allows no tighter limit
            raise refusal from error
        tariff = _finish(model.tariff_, book, options)
        moves = measure_moves(model.prior, tariff, book)
        n_fits += 1
    return tariff, moves


def _finish(tariff: Tariff, book: FileBook, options: Namespace) -> Tariff:
    tariff = copy.copy(tariff)
    tariff.metadata = {"predicts": _predicted(book, options.family)} | tariff.metadata
    if options.cap:
        # The fit had the loaded costs. Without the loading only its base rate would differ.
        tariff.base_rate /= book.loading
        note = f"Loading for the cost above the cap of {options.cap:,.10g} a claim"
        tariff = tariff.scale(book.loading, note=note)
    if not options.round:
        return tariff
    fixed = book.decisions.fixed_tables
    rounded = round_except(tariff, options.round, fixed)
    for column, direction in book.roles.directions.items():
        rounded = restore_direction(rounded, tariff, str(column), direction, options.round, fixed)
    X = book.policies.X
    weight = book.policies.experience.weight(options.family)
    total = float(tariff.predict(X) @ weight)
    return rounded.rebalance(X, total, weight, note="Keeps the total as it was before rounding")


def _predicted(book: FileBook, family: str) -> str:
    if family == "binomial":
        return "probability of an event"
    if family in SEVERITY_FAMILIES:
        return "severity"
    return "pure premium" if book.totals["cost"] else "claim frequency"


def round_except(tariff: Tariff, decimals: int, fixed: Collection[str]) -> Tariff:
    """Round all tables but the `fixed` ones."""
    free = copy.copy(tariff)
    free.terms = {name: term for name, term in tariff.terms.items() if name not in fixed}
    note = f"All tables but the fixed ones: {', '.join(fixed)}" if fixed else None
    rounded = free.round(decimals, note=note)
    rounded.terms = tariff.terms | rounded.terms
    return rounded


def restore_direction(
    rounded: Tariff,
    exact: Tariff,
    column: str,
    direction: int,
    decimals: int,
    fixed: Collection[str],
) -> Tariff:
    """Move relativities of the column's own table, where rounding has reversed a step in price.

    Rounding keeps the order within a table. But a step in the column's own table may just offset
    one in an interaction, and the two round differently.
    """
    names = [name for name, table in exact.rating_tables.items() if column in table.columns]
    if len(names) < 2:
        return rounded
    slots = dict(
        zip(names, _common_slots([exact.rating_tables[n] for n in names], column), strict=True)
    )
    verb = "rising" if direction > 0 else "falling"
    # A slope on the column may make up for steps that the tables alone do not.
    least = np.minimum(_worst_steps(exact, slots, column, direction), 0)
    for edge in range(len(least)):
        shortfall = least[edge] - _worst_steps(rounded, slots, column, direction)[edge]
        if shortfall <= _TOLERANCE:
            continue
        table = None if column in fixed else rounded.rating_tables.get(column)
        if table is None or np.ptp(groups := table.grid[slots[column][edge : edge + 2]]) == 0:
            raise ValueError(
                f"With --round {decimals}, the interactions of column {column!r} no longer keep "
                f"the price {verb}. Round to more decimals, or pass --max-order 1."
            )
        needed = table.relativity[groups[1]] * math.exp(direction * shortfall)
        away = math.ceil if direction > 0 else math.floor
        relativity = away(needed * 10**decimals - direction * _TOLERANCE) / 10**decimals
        note = f"Keeps the price {verb} with {column} after rounding"
        rounded = rounded.override(column, table.labels[groups[1]], relativity, note=note)
    return rounded


def _common_slots(tables: Sequence[RatingTable], column: str) -> list[IntArray]:
    """For each table, its level of `column` in each of the classes that all of them make."""
    factors = [table.factors[table.columns.index(column)] for table in tables]
    if isinstance(factors[0], Categories):
        return [factor.locate(factors[0].values) for factor in factors]
    bands = [factor for factor in factors if isinstance(factor, Bands)]
    starts = sorted({start for factor in bands for start in factor.bounds[:-1]})
    return [np.searchsorted(factor.edges, starts, side="right") for factor in bands]


def _worst_steps(
    tariff: Tariff, slots: dict[str, IntArray], column: str, direction: int
) -> FloatArray:
    """At each edge, the tables' log steps in `direction`, each where it is least, added up."""
    steps = []
    for name, classes in slots.items():
        table = tariff.rating_tables[name]
        groups = table.assignment.reshape([len(factor) for factor in table.factors])
        lines = np.moveaxis(groups, table.columns.index(column), 0)[classes]
        effects = direction * np.log(table.relativity[lines.reshape(len(classes), -1)])
        steps.append(np.diff(effects, axis=0).min(axis=1))
    return np.sum(steps, axis=0)
