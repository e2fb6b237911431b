"""The book that ``fit`` reads: whole, or in batches if it is a large one in Parquet."""

import warnings
from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Self

import pandas as pd

from skcollapse.autotariff import TariffRegressor
from skcollapse.cli.claims_file import read_claims_file
from skcollapse.cli.console import say, warning_once_a_kind
from skcollapse.cli.experience import (
    SEVERITY_FAMILIES,
    ClaimRecord,
    Omissions,
    cap_single_claims,
    read_experience,
    reconcile,
)
from skcollapse.cli.factors import read_like
from skcollapse.cli.holdout import Holdout, read_periods
from skcollapse.cli.parquet import ParquetBook, is_parquet
from skcollapse.cli.premiums import CurrentPremium
from skcollapse.cli.readers import DECIMAL_MARKS, read_batches, read_table
from skcollapse.cli.roles import ColumnRoles, read_factors, warn_of_exposure
from skcollapse.cli.steering import Decisions, read_given_tariffs
from skcollapse.cli.table import FileTable, split_names
from skcollapse.utils import BoolArray, FloatArray

#: A larger Parquet book is fitted in batches, and screened and reported on about this many rows.
MAX_ROWS_IN_MEMORY = 500_000


@dataclass(frozen=True, eq=False)
class FilePolicies:
    """Rows that have weight, with their factors, their experience, and which are held out."""

    X: pd.DataFrame
    experience: ClaimRecord
    held: BoolArray

    def __getitem__(self, rows: BoolArray) -> Self:
        return type(self)(self.X[rows], self.experience[rows], self.held[rows])


class FileBook:
    """A book, read as the options say.

    Attributes
    ----------
    policies : FilePolicies
        All rows that have weight; or a sample of them, if the book `is_streamed`.
    decisions : Decisions
    roles : ColumnRoles
    holdout : Holdout
    left_out : dict of str to str
        Why each column that is not offered to the fit is not.
    current : CurrentPremium or None
    period : array or None
        The period of each of `policies`.
    """

    def __init__(self, options: Namespace) -> None:
        self._options = options
        tariffs = read_given_tariffs(options)
        say(f"Reading {options.book}")
        table, self.is_streamed = _open(options)
        self.decisions = Decisions.from_options(table, options, tariffs)
        self.roles = ColumnRoles.from_options(table, options, self.decisions)
        self._names = table.names
        self._sums: dict[int, pd.Series] = {}
        self._omissions: dict[int, list[Omissions]] = {}
        # The batches will count what is wrong in all rows, rather than in the sample.
        with warnings.catch_warnings(record=self.is_streamed):
            recorded, experience = self._read_experience(table, position=0)
        weight = experience.weight(options.family)
        kept = weight > 0
        if not experience.claims[kept].any():
            has_cost = experience.cost is not None
            needs = "exposure, a claim and a cost" if has_cost else "exposure and a claim"
            raise ValueError(f"No row of {table.path} has {needs}, so no rate can be estimated.")
        X, self.left_out = read_factors(table, self.roles, self.decisions, recorded)
        if options.exposure is None and options.family not in SEVERITY_FAMILIES:
            warn_of_exposure(table)
        self.holdout = Holdout.from_options(table, options, weight)
        self.policies = FilePolicies(X, experience, self.holdout.rows(table))[kept]
        self.current = CurrentPremium.read(table, self.roles, experience.exposure, weight)
        period = self.roles.one("holdout_period")
        self.period = None if period is None else read_periods(table, period)[kept]

    @property
    def totals(self) -> pd.Series:
        """The sums of `ClaimRecord.totals` over all rows with weight, once the book is fitted."""
        if self.is_streamed:
            return pd.DataFrame(self._sums).sum(axis=1)
        return self.policies.experience.totals()

    @property
    def omissions(self) -> Omissions:
        """What the fit leaves out of the whole book, once it is fitted; 0 for any other kind."""
        sums: Omissions = defaultdict(float)
        for omissions in chain.from_iterable(self._omissions.values()):
            for kind, amount in omissions.items():
                sums[kind] += amount
        return sums

    @property
    def lists(self) -> dict[str, list[str]]:
        """The options that take lists, with one name an item."""
        controls = self.decisions.controls.items()
        lists = {
            "controls": [name if level is None else f"{name}={level}" for name, level in controls]
        }
        if self._options.fixed_tables:
            lists["fixed_tables"] = self.decisions.fixed_tables
        return self.roles.lists | lists

    def batches(self) -> Iterator[tuple[pd.DataFrame, FloatArray]]:
        """The factors and the weights of all rows that have weight."""
        if self.is_streamed:
            yield from ((frame, frame["--weight"].to_numpy()) for frame in self._frames(False))
        else:
            yield self.policies.X, self.policies.experience.weight(self._options.family)

    def fit(self, model: TariffRegressor, *, without_holdout: bool = False) -> TariffRegressor:
        """Fit `model`, with the costs loaded for their excess over a cap."""
        family = self._options.family
        if not self.is_streamed:
            policies = self.policies[~self.policies.held] if without_holdout else self.policies
            target = policies.experience.target(family, self.loading)
            return model.fit(policies.X, target.y, target.weight, severity=target.severity)
        has_severity = self.policies.experience.target(family).severity is not None
        frames = partial(self._frames, without_holdout)
        with warning_once_a_kind():
            return model.fit(
                frames, "--y", "--weight", severity="--severity" if has_severity else None
            )

    @property
    def loading(self) -> float:
        """The whole cost over the capped cost."""
        experience = self.policies.experience
        if experience.cost is None or experience.excess is None:
            return 1.0
        return float(1 + experience.excess.sum() / experience.cost.sum())

    def _frames(self, without_holdout: bool) -> Iterator[pd.DataFrame]:
        """Each batch's factors and response, read as the sample was."""
        sample = self.policies.X
        family = self._options.family
        for position, table in enumerate(read_batches(self._options.book, [], self._options)):
            table.names[:] = self._names
            _, experience = self._read_experience(table, position)
            kept = experience.weight(family) > 0
            self._sums[position] = experience[kept].totals()
            if without_holdout:
                kept &= ~self.holdout.rows(table)
            if not kept.any():
                continue
            X = pd.DataFrame({name: read_like(sample[name], table, name) for name in sample})[kept]
            target = experience[kept].target(family)
            response = {"--y": target.y, "--weight": target.weight, "--severity": target.severity}
            yield X.assign(**{name: x for name, x in response.items() if x is not None})

    def _read_experience(self, table: FileTable, position: int) -> tuple[ClaimRecord, ClaimRecord]:
        """The experience as it is recorded, and the part of it that can be fitted.

        What is left out is noted under the batch's `position`, so that no pass counts it twice.
        """
        options = self._options
        unmatched: Omissions = {}
        if options.claims_file:
            recorded, unmatched = read_claims_file(table, options)
        else:
            recorded = read_experience(table, *map(self.roles.one, ("exposure", "claims", "cost")))
            if options.cap:
                recorded = cap_single_claims(table, recorded, options.cap)
        too_many = (recorded.claims > recorded.exposure) & (recorded.exposure > 0)
        if options.family == "binomial" and too_many.any():
            raise ValueError(
                f"The claims exceed the exposure in {table.rows(too_many)}. Under --family "
                "binomial they count events, and the exposure counts trials, by default one a row."
            )
        experience, contradictory = reconcile(table, recorded)
        self._omissions[position] = [unmatched, contradictory]
        return recorded, experience


def _open(options: Namespace) -> tuple[FileTable, bool]:
    """The book or a sample of it, and whether it is a sample."""
    # Claims are matched to the policies in memory, and a cap's loading precedes the fit.
    if is_parquet(options.book) and not (options.claims_file or options.cap or options.sheet):
        parquet = ParquetBook(options.book)
        if parquet.n_rows > MAX_ROWS_IN_MEMORY:
            sample = parquet.read(MAX_ROWS_IN_MEMORY)
            return replace(sample, decimal=DECIMAL_MARKS[options.decimal]), True
    named = [options.claims or options.cost, options.exposure, *split_names(options.on)]
    table = read_table(
        options.book,
        list(filter(None, named)),
        decimal=options.decimal,
        encoding=options.encoding,
        sheet=options.sheet,
    )
    return table, False
