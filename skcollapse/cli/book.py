"""The book that ``fit`` reads: whole, or in batches if it is a large one in Parquet."""

import warnings
from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from skcollapse.autotariff import TariffRegressor
from skcollapse.cli.console import say, warning_once_a_kind
from skcollapse.cli.dated import choose_cover, read_during, reconcile_held, with_earned_exposure
from skcollapse.cli.names import find_keys, find_summed, find_with_value, split_names, surely_named
from skcollapse.cli.roles import ColumnRoles, read_factors, warn_of_exposure
from skcollapse.cli.steering import Decisions, read_given_tariffs
from skcollapse.io import RawTable, read_batches, read_column, read_like, read_table
from skcollapse.preprocessing import (
    SEVERITY_FAMILIES,
    CurrentPremium,
    Experience,
    Holdout,
    Omissions,
    match_claims,
    read_experience,
    read_exposure,
    read_offset_column,
    read_periods,
    read_premium,
    reconcile,
)
from skcollapse.utils import BoolArray, FloatArray

#: A larger Parquet book is fitted in batches, and screened and reported on about this many rows.
MAX_ROWS_IN_MEMORY = 500_000


@dataclass(frozen=True, eq=False)
class FilePolicies:
    """Rows that have weight: their factors and experience, which are held out, and their ids."""

    X: pd.DataFrame
    experience: Experience
    held: BoolArray
    policy: np.ndarray | None

    def __getitem__(self, rows: BoolArray) -> Self:
        policy = None if self.policy is None else self.policy[rows]
        return type(self)(self.X[rows], self.experience[rows], self.held[rows], policy)

    @property
    def arguments(self) -> dict[str, np.ndarray]:
        """Those of `TariffRegressor.fit` that the book has, but for X."""
        rows = self.experience
        named = {"y": rows.y, "sample_weight": rows.sample_weight, "offset": rows.offset}
        named |= {"severity": rows.severity, "groups": self.policy}
        return {name: values for name, values in named.items() if values is not None}


class FileBook:
    """A book, read as the options say.

    Attributes
    ----------
    policies : FilePolicies
        All rows that have weight; or a sample of them, if the book `is_streamed`.
    row_numbers : pandas.Index
        Theirs in the file.
    kept : ndarray of bool
        Which rows of the file they are.
    proxies : dict of str to pandas.Series
        Their values in the columns of ``--proxies``.
    decisions : Decisions
    roles : ColumnRoles
    holdout : Holdout
    left_out : dict of str to str
        Why each column that is not offered to the fit is not.
    current : CurrentPremium or None
    period : array or None
        The period of each of `policies`.
    """

    def __init__(self, options: Namespace, *, whole: bool = False) -> None:
        tariffs = read_given_tariffs(options)
        say(f"Reading {options.book}")
        table, options = with_earned_exposure(open_book(options, whole=whole), options)
        self._options = options
        self.is_streamed = table.positions is not None
        self.decisions = Decisions.from_options(table, options, tariffs)
        self.roles = ColumnRoles.from_options(table, options, self.decisions)
        self._names = table.names
        self._keys = find_keys(table, options.on)
        self._sums: dict[int, pd.Series] = {}
        self._omissions: dict[int, Omissions] = {}
        # The batches will count what is wrong in all rows, rather than in the sample.
        with warnings.catch_warnings(record=self.is_streamed):
            experience = self._read_experience(table, position=0)
        self.kept = kept = experience.sample_weight > 0
        has_cost = experience.cost is not None
        if not (experience.whole_cost if has_cost else experience.claims)[kept].any():
            needs = "exposure, a claim and a cost" if has_cost else "exposure and a claim"
            raise ValueError(f"No row of {table.source} has {needs}, so no rate can be estimated.")
        X, self.left_out = read_factors(table, self.roles, self.decisions, experience)
        if not (options.exposure or options.offset) and options.family not in SEVERITY_FAMILIES:
            warn_of_exposure(table)
        self.holdout = choose_holdout(table, experience.sample_weight, options)
        self.policies = self._read_policies(table, X, experience)[kept]
        self.row_numbers = table.cells.index[kept]
        proxies = self.roles.named["proxies"]
        self.proxies = {name: read_column(table, name)[kept] for name in proxies}
        self.current = _read_current(table, experience, self.roles)
        period = self.roles.one("holdout_period")
        self.period = None if period is None else read_periods(table, period)[kept]

    @property
    def totals(self) -> pd.Series:
        """The sums of `Experience.totals` over all rows with weight, once the book is fitted."""
        if self.is_streamed:
            return pd.DataFrame(self._sums).sum(axis=1)
        return self.policies.experience.totals()

    @property
    def omissions(self) -> Omissions:
        """What the fit leaves out of the whole book, once it is fitted; 0 for any other kind."""
        sums: Omissions = defaultdict(float)
        for omissions in self._omissions.values():
            for kind, amount in omissions.items():
                sums[kind] += amount
        return sums

    @property
    def lists(self) -> dict[str, list[str]]:
        """The options that take lists, with one name an item."""
        controls = self.decisions.controls.items()
        lists = {
            "controls": [name if level is None else f"{name}={level}" for name, level in controls],
            "on": [key if name == key else f"{key}={name}" for key, name in self._keys.items()],
        }
        if self._options.fixed_tables:
            lists["fixed_tables"] = self.decisions.fixed_tables
        return self.roles.lists | lists

    def batches(self) -> Iterator[tuple[pd.DataFrame, FloatArray]]:
        """The factors of all rows that have weight, and what multiplies their rates."""
        for policies in self._batches() if self.is_streamed else [self.policies]:
            rows = policies.experience
            yield policies.X, rows.sample_weight * np.exp(0 if rows.offset is None else rows.offset)

    def fit(self, model: TariffRegressor, *, without_holdout: bool = False) -> TariffRegressor:
        """Fit `model`, with the costs loaded for their excess over a cap."""
        if not self.is_streamed:
            policies = self.policies[~self.policies.held] if without_holdout else self.policies
            return model.fit(policies.X, **policies.arguments)
        frames = partial(self._frames, without_holdout)
        with warning_once_a_kind():
            return model.fit(frames, **{name: f"--{name}" for name in self.policies.arguments})

    @property
    def loading(self) -> float:
        """The whole cost over the capped cost."""
        return self.policies.experience.loading

    def _frames(self, without_holdout: bool) -> Iterator[pd.DataFrame]:
        """Each batch's factors, and the other arguments of the fit under names of their own."""
        for batch in self._batches():
            policies = batch[~batch.held] if without_holdout else batch
            if len(policies.X):
                yield policies.X.assign(**{f"--{k}": v for k, v in policies.arguments.items()})

    def _batches(self) -> Iterator[FilePolicies]:
        """Each batch's rows that have weight, read as the sample was."""
        batches = read_batches(self._options.book, [], decimal=self._options.decimal)
        for position, table in enumerate(batches):
            table.names[:] = self._names
            experience = self._read_experience(table, position)
            kept = experience.sample_weight > 0
            self._sums[position] = experience[kept].totals()
            if kept.any():
                X = pd.DataFrame({name: self._read_like(table, name) for name in self.policies.X})
                yield self._read_policies(table, X, experience)[kept]

    def _read_like(self, table: RawTable, name: str) -> pd.Series:
        if name in self.decisions.orders:
            return self.decisions.read_ordered(table, name)
        return read_like(self.policies.X[name], table, name)

    def _read_policies(
        self, table: RawTable, X: pd.DataFrame, experience: Experience
    ) -> FilePolicies:
        policy = None
        if name := self.roles.one("policy"):
            table.refuse_empty(name, "--policy")
            policy = table.values(name)
        return FilePolicies(X, experience, self.holdout.rows(table), policy)

    def _read_experience(self, table: RawTable, position: int) -> Experience:
        """What is left out is noted under the batch's `position`, so no pass counts it twice."""
        experience = read_file_experience(table, self._options)
        self._omissions[position] = experience.omissions
        return experience


def open_book(options: Namespace, *, whole: bool) -> RawTable:
    """The book, or a sample of it if it can be fitted in batches and need not be `whole`."""
    keys = [item.partition("=")[0] for item in split_names(options.on)]
    named = [
        *([options.claims] if options.claims else surely_named(options.cost)),
        options.exposure,
        *keys,
    ]
    # Claims are matched to the policies in memory, and a cap's loading precedes the fit.
    must_be_whole = whole or options.claims_file or options.cap
    return read_table(
        options.book,
        list(filter(None, named)),
        decimal=options.decimal,
        encoding=options.encoding,
        sheet=options.sheet,
        max_rows=None if must_be_whole else MAX_ROWS_IN_MEMORY,
    )


def read_file_experience(table: RawTable, options: Namespace) -> Experience:
    """The book's exposure, claims and cost. A row without the cover has no exposure."""
    if options.claims_file:
        return _read_claims_file(table, options)
    experience = read_experience(
        table,
        claims=options.claims,
        cost=find_summed(table, options.cost, "--cost") or None,
        exposure=options.exposure,
        offset=options.offset,
        cap=options.cap,
        family=options.family,
    )
    return reconcile_held(table, experience, options.held) if options.held else experience


def _read_claims_file(book: RawTable, options: Namespace) -> Experience:
    keys = find_keys(book, options.on)
    say(f"Reading {options.claims_file}")
    named = {name: getattr(options, name) for name in ("recoveries", "claim_id")}
    claims = read_table(
        options.claims_file,
        [*keys.values(), *surely_named(options.amount), *filter(None, named.values())],
        decimal=options.decimal,
        encoding=options.encoding,
        sheet=options.claims_sheet,
    )
    amount = find_summed(claims, options.amount, "--amount") or None
    count_nil = options.family not in SEVERITY_FAMILIES
    sums, omitted = match_claims(
        book,
        claims,
        on=keys,
        amount=amount,
        cap=options.cap,
        count_nil=count_nil,
        date=options.loss_date,
        during=read_during(options),
        cover=choose_cover(claims, options.cover),
        **named,
    )
    joined = Experience(
        exposure=read_exposure(book, options.exposure),
        claims=sums["claims"].astype(float),
        cost=sums.get("cost"),
        excess=sums.get("excess"),
        family=options.family,
        omissions=omitted,
        offset=read_offset_column(book, options.offset),
    )
    return reconcile_held(book, joined, options.held) if options.held else reconcile(book, joined)


def choose_holdout(table: RawTable, weight: FloatArray, options: Namespace) -> Holdout:
    """The rule that the flags give."""
    period = start = None
    if options.holdout_period:
        period, start = find_with_value(table, options.holdout_period, "--holdout-period")
    by_id = options.holdout_id or options.policy
    return Holdout.choose(table, weight, by_id, period, start)


def _read_current(
    table: RawTable, experience: Experience, roles: ColumnRoles
) -> CurrentPremium | None:
    """The premium of the rows that have weight, if a flag names one."""
    earned = roles.one("earned_premium")
    if (column := earned or roles.one("current_premium")) is None:
        return None
    premium = read_premium(table, experience, column, earned=earned is not None)
    return replace(premium, rate=premium.rate[experience.sample_weight > 0])
