"""Which column does what in a fit: from the flags, and else from the data."""

from argparse import Namespace
from dataclasses import dataclass
from itertools import combinations
from typing import Self

import pandas as pd

from skcollapse.cli.console import flag_of
from skcollapse.cli.dated import dating_columns
from skcollapse.cli.names import find_all, find_keys, find_summed, find_with_value
from skcollapse.cli.steering import Decisions
from skcollapse.io import RawTable, read_as_in, read_column
from skcollapse.preprocessing import (
    IS_CONSTANT,
    IS_EMPTY,
    RESTATES_CLAIMS,
    Experience,
    looks_like_calendar_year,
    looks_like_exposure,
    screen,
)
from skcollapse.utils import ColumnKey, warn

_AMOUNTS = ("claims", "exposure", "cost", "offset", "current_premium", "earned_premium")
_SINGLE = (*_AMOUNTS, "area", "holdout_id", "policy")
_LISTS = ("factors", "exclude", "nominal", "numeric", "increasing", "decreasing", "proxies")
_KINDS = ("nominal", "numeric", "order", "increasing", "decreasing")
_STEERING = ("controls", "fixed", "structure", "prior")

# These columns are no factors, unless another flag asks for them.
_LABELS = ("on", "policy", "holdout_id", "holdout_period", "dating")

# The only other flags that may name the same column. The library judges the steering flags.
_COMPATIBLE = [
    *({"factors", flag} for flag in ("area", "exclude", *_KINDS)),
    *({"exclude", flag} for flag in _AMOUNTS),
    *(
        {steering, flag}
        for steering in _STEERING
        for flag in ("factors", "area", *_KINDS, *_STEERING)
    ),
    {"area", "nominal"},
    {"exclude", "proxies"},
    *({kind, way} for kind in ("numeric", "order") for way in ("increasing", "decreasing")),
]

_ADVICE = {
    ("exclude", "prior"): " To take it out of the new tariff, name it in --controls instead.",
    ("exclude", "fixed"): " Name the other tables in --fixed-tables.",
}

# Why a column that a flag names is not rated. Of two reasons, the later is given.
_UNRATED = {
    "dating": "it says when a row is in force, or whether it has the cover",
    "holdout_id": "the id by which rows are held out",
    "policy": "the id of the policy",
    "on": "a key that matches the claims to the policies",
    "exclude": "excluded by the user",
    "proxies": "it may not be rated",
}


@dataclass(frozen=True)
class ColumnRoles:
    """The columns that each flag names, as the file spells them."""

    named: dict[str, list[str]]

    @classmethod
    def from_options(cls, table: RawTable, options: Namespace, decisions: Decisions) -> Self:
        """Find the columns, and refuse flags that contradict each other."""
        given = vars(options)
        named = {flag: find_all(table, given[flag], flag_of(flag)) for flag in _LISTS}
        named["on"] = list(find_keys(table, options.on))
        named["dating"] = dating_columns(table, options)
        for flag in _SINGLE:
            if flag == "cost":
                named[flag] = find_summed(table, options.cost, "--cost")
            else:
                named[flag] = (
                    [] if given[flag] is None else [table.find(given[flag], flag_of(flag))]
                )
        named |= {flag: decisions.columns.get(flag, []) for flag in (*_STEERING, "order")}
        for flag in ("factors", "area", *_AMOUNTS, *_KINDS, *_STEERING):
            if both := set(named["policy"]) & set(named[flag]):
                raise ValueError(f"Column {min(both)!r} cannot be in --policy and {flag_of(flag)}.")
        for first, second in combinations([flag for flag in named if flag not in _LABELS], 2):
            both = set(named[first]) & set(named[second])
            if both and {first, second} not in _COMPATIBLE:
                raise ValueError(
                    f"Column {min(both)!r} cannot be in {flag_of(first)} and {flag_of(second)}."
                    f"{_ADVICE.get((first, second), '')}"
                )
        used = {name for flag in ("factors", "area", *_STEERING) for name in named[flag]}
        for flag in _KINDS if named["factors"] else ():
            if stray := set(named[flag]) - used:
                raise ValueError(f"--{flag} names {min(stray)!r}, which is not among --factors.")
        named["holdout_period"] = []
        if period := options.holdout_period:
            named["holdout_period"] = [find_with_value(table, period, "--holdout-period")[0]]
        return cls(named)

    def one(self, flag: str) -> str | None:
        """The column that `flag` names, if it was given."""
        return next(iter(self.named[flag]), None)

    def under(self, *flags: str) -> list[str]:
        """The columns that any of `flags` name."""
        return [name for flag in flags for name in self.named[flag]]

    @property
    def lists(self) -> dict[str, list[str]]:
        """The columns of the flags that take a list of them."""
        return {flag: self.named[flag] for flag in _LISTS}

    @property
    def directions(self) -> dict[ColumnKey, int]:
        """The library's ``monotonic_cst``."""
        rising: dict[ColumnKey, int] = dict.fromkeys(self.named["increasing"], 1)
        return rising | dict.fromkeys(self.named["decreasing"], -1)


def read_factors(
    table: RawTable, roles: ColumnRoles, decisions: Decisions, book: Experience
) -> tuple[pd.DataFrame, dict[str, str]]:
    """The rating factors, and why each other column is none, unless it holds the experience.

    Columns that a flag asks for are kept, whatever they look like.
    """
    asked = roles.under("factors", "area", *_KINDS, *_STEERING)
    taken = {
        *roles.under(*_AMOUNTS, "exclude", "proxies"),
        *(set(roles.under(*_LABELS)) - set(asked)),
    }
    offered = asked if roles.named["factors"] else table.named_columns()
    usable = set(offered) - taken
    names = [table.find(name, "its header") for name in table.names if name in usable]
    reasons = _screen_aloud(table, names, asked, book)
    names = [name for name in names if name not in reasons]
    if not names:
        raise ValueError(f"{table.source} has no rating factors left. Name them in --factors.")
    X = pd.DataFrame({name: _read(table, name, roles, decisions) for name in names})

    reasons |= {name: why for flag, why in _UNRATED.items() for name in roles.named[flag]}
    used = {"", *names, *roles.under(*_AMOUNTS, "holdout_period")}
    unlisted = "not among the factors that the user chose"
    return X, {name: reasons.get(name, unlisted) for name in table.names if name not in used}


def _screen_aloud(
    table: RawTable, names: list[str], asked: list[str], book: Experience
) -> dict[str, str]:
    """Warn of the doubtful ones among `names`. Return those to leave out, with the reason."""
    objections = screen(table, names, book)
    left_out = {}
    for name, reason in objections.items():
        if name not in asked:
            advice = " To use it, list it in --factors with all the others."
            is_useless = reason in (IS_CONSTANT, IS_EMPTY)
            warn(f"Left out column {name!r}, which {reason}.{'' if is_useless else advice}")
            left_out[name] = f"it {reason}"
        elif reason == RESTATES_CLAIMS:
            warn(f"Column {name!r} {reason}, so a tariff that uses it cannot price new policies.")
    for name in names:
        if name not in [*asked, *objections] and looks_like_calendar_year(table, name):
            warn(
                f"Column {name!r} looks like the calendar year, and may get a table. To take the "
                "trend out without rating it, name it in --controls."
            )
    return left_out


def _read(table: RawTable, name: str, roles: ColumnRoles, decisions: Decisions) -> pd.Series:
    if name in decisions.orders:
        return decisions.read_ordered(table, name)
    is_ordinal = table.column(name).kind == "ordinal"
    for tariff in decisions.tariffs.values():
        if name in tariff.columns and not is_ordinal:
            return read_as_in(tariff, table, name)
    nominal = name in roles.under("nominal", "area")
    numeric = name in roles.under("numeric", "increasing", "decreasing")
    return read_column(table, name, nominal=nominal, numeric=numeric)


def warn_of_exposure(table: RawTable) -> None:
    """A forgotten ``--exposure`` would give rates that are too low, and no other sign."""
    for name in table.names:
        if table.names.count(name) > 1 or table.in_column(name, table.uncalculated):
            continue
        if looks_like_exposure(table, name):
            warn(
                f"Every row counts as a full year, but column {name!r} looks like the time "
                "insured. If it is, name it in --exposure."
            )
