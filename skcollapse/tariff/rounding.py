"""Rounding that undoes no steering: fixed tables stay, and directions hold.

A fit records both in its tariff's metadata, so they still hold after a trip through a file.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from skcollapse.inputs import Bands, Categories
from skcollapse.tariff.base import BaseTariff, Edit
from skcollapse.tariff.edits import EditableTariff
from skcollapse.tariff.table import RatingTable
from skcollapse.utils import FloatArray, IntArray, check_number, warn

AnyTariff = TypeVar("AnyTariff", bound=EditableTariff)

_TOLERANCE = 1e-9


def describe_steering(directions: Mapping[str, int], fixed: BaseTariff | None) -> dict[str, Any]:
    """The metadata that `round_tariff` reads. A fit without steering has none."""
    steering = {
        "directions": {name: int(sign) for name, sign in directions.items() if sign},
        "fixed": [] if fixed is None else list(fixed.terms),
    }
    return {"steering": steering} if any(steering.values()) else {}


def round_tariff(
    tariff: AnyTariff, decimals: int, note: str | None = None
) -> tuple[AnyTariff, list[str]]:
    """The rounded tariff, and a sentence for each part of the steering that it may break."""
    check_number("decimals", decimals, integer=True)
    settings = _entry(tariff.metadata, "settings")
    steering = _entry(tariff.metadata, "steering")
    faults = []
    if settings.get("fixed") and not steering:
        faults.append("This tariff does not record which tables were fixed, so all are rounded.")
    fixed = [name for name in steering.get("fixed", []) if name in tariff.terms]
    rounded = _round_except(tariff, decimals, fixed, note)
    directions = _entry(steering, "directions") or _entry(settings, "monotonic_cst")
    for column, direction in directions.items():
        if restored := _restore_direction(rounded, tariff, column, direction, decimals, fixed):
            rounded = restored
        else:
            faults.append(
                f"With decimals={decimals}, the interactions of column {column!r} no longer keep "
                f"the price {_verb(direction)}, as monotonic_cst asks. Round to more decimals, or "
                "fit with max_order=1."
            )
    return rounded, faults


def warn_of_limit(exact: BaseTariff, rounded: BaseTariff) -> None:
    """A tariff holds neither its prior nor its book, so it cannot check ``max_change`` itself."""
    limit = _entry(exact.metadata, "settings").get("max_change")
    log_moves = [
        np.ptp(np.log(rounded.rating_tables[name].prices / table.prices))
        for name, table in exact.rating_tables.items()
    ]
    if limit and sum(log_moves) > _TOLERANCE:
        warn(
            f"The tariff was fitted with max_change={limit}, and rounding can add up to "
            f"{math.expm1(sum(log_moves)):.2%} to a price's move. skcollapse.fit_rounded keeps "
            "the rounded prices within the limit."
        )


def worst_step(tariff: BaseTariff, column: str, direction: int) -> float:
    """The largest log step that the tables take against `direction` along `column`, or 0."""
    tables = {name: t for name, t in tariff.rating_tables.items() if column in t.columns}
    if not tables:
        return 0.0
    slots = dict(zip(tables, _common_slots(list(tables.values()), column), strict=True))
    return -float(_worst_steps(tariff, slots, column, direction).min(initial=0))


def _entry(notes: Mapping[str, Any], key: str) -> dict[str, Any]:
    """Metadata may be a user's own, and of any shape."""
    return notes[key] if isinstance(notes.get(key), dict) else {}


def _verb(direction: int) -> str:
    return "rising" if direction > 0 else "falling"


def _round_except(
    tariff: AnyTariff, decimals: int, fixed: Collection[str], note: str | None
) -> AnyTariff:
    terms = dict(tariff.terms)
    for name, table in tariff.rating_tables.items():
        if name in fixed:
            continue
        prices = np.array([round(price, decimals) for price in table.prices.tolist()])
        if not prices.all():
            raise ValueError(
                f"Table {name!r} has the relativity {table.prices.min():.3g}, which rounds "
                f"to 0. Use more than {decimals} decimals."
            )
        terms[name] = table.with_selected(prices)
    if fixed and note is None:
        note = f"All tables but the fixed ones: {', '.join(fixed)}"
    edit = Edit("round", detail=f"decimals={decimals}")
    return tariff._edited(tariff.base_rate, terms.values(), [edit], note)


def _restore_direction(
    rounded: AnyTariff,
    exact: AnyTariff,
    column: str,
    direction: int,
    decimals: int,
    fixed: Collection[str],
) -> AnyTariff | None:
    """Move relativities of the column's own table, where rounding has reversed a step in price.

    Rounding keeps the order within a table. But a step in the column's own table may just offset
    one in an interaction, and the two round differently. None if that table has no such step.
    """
    names = [name for name, table in exact.rating_tables.items() if column in table.columns]
    if len(names) < 2 or not direction:
        return rounded
    slots = dict(
        zip(names, _common_slots([exact.rating_tables[n] for n in names], column), strict=True)
    )
    # A slope on the column may make up for steps that the tables alone do not.
    least = np.minimum(_worst_steps(exact, slots, column, direction), 0)
    for edge in range(len(least)):
        shortfall = least[edge] - _worst_steps(rounded, slots, column, direction)[edge]
        if shortfall <= _TOLERANCE:
            continue
        table = None if column in fixed else rounded.rating_tables.get(column)
        if table is None or np.ptp(groups := table.grid[slots[column][edge : edge + 2]]) == 0:
            return None
        needed = table.relativity[groups[1]] * math.exp(direction * shortfall)
        away = math.ceil if direction > 0 else math.floor
        relativity = away(needed * 10**decimals - direction * _TOLERANCE) / 10**decimals
        note = f"Keeps the price {_verb(direction)} with {column} after rounding"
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
    tariff: BaseTariff, slots: dict[str, IntArray], column: str, direction: int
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
