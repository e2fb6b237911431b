"""A book's exposure, claims and cost, and the rows in which they contradict each other."""

from dataclasses import dataclass
from typing import NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd

from skcollapse.cli.factors import read_numbers
from skcollapse.cli.sheets import cell_name
from skcollapse.cli.table import FileTable
from skcollapse.utils import BoolArray, FloatArray, preview, warn

#: In fewer rows, the last can equal the sum of the others by chance.
MIN_ROWS_FOR_TOTALS = 10

#: The families that predict the cost of a claim.
SEVERITY_FAMILIES = ("gamma", "inverse.gaussian")

#: Counts and amounts of what a fit leaves out, by kind.
Omissions: TypeAlias = dict[str, float]


class Target(NamedTuple):
    """The arguments of `TariffRegressor.fit`."""

    y: FloatArray
    weight: FloatArray
    severity: FloatArray | None


@dataclass(frozen=True, eq=False)
class ClaimRecord:
    """Each row's exposure and claims and, if known, their cost up to a cap and their excess."""

    exposure: FloatArray
    claims: FloatArray
    cost: FloatArray | None = None
    excess: FloatArray | None = None

    def __getitem__(self, rows: BoolArray) -> Self:
        cost = None if self.cost is None else self.cost[rows]
        excess = None if self.excess is None else self.excess[rows]
        return type(self)(self.exposure[rows], self.claims[rows], cost, excess)

    def weight(self, family: str) -> FloatArray:
        """What a rate of `family` is per unit of. Rows without exposure have none."""
        return self.claims * (self.exposure > 0) if family in SEVERITY_FAMILIES else self.exposure

    def target(self, family: str, loading: float = 1.0) -> Target:
        """What `family` fits, with the cost times `loading`. Every row must have weight."""
        weight = self.weight(family)
        if self.cost is None:
            return Target(self.claims / weight, weight, None)
        cost = self.cost * loading
        if family != "poisson":
            return Target(cost / weight, weight, None)
        severity = cost / np.where(self.claims > 0, self.claims, np.nan)
        return Target(self.claims / weight, weight, severity)

    @property
    def whole_cost(self) -> FloatArray:
        """The cost with its excess; 0 where it is not known."""
        cost = np.zeros(len(self.claims)) if self.cost is None else self.cost
        return cost if self.excess is None else cost + self.excess

    def totals(self) -> pd.Series:
        """The number of ``rows``, and the sum of each field; 0 for one that is not known."""
        sums = {name: 0.0 if x is None else x.sum() for name, x in vars(self).items()}
        return pd.Series({"rows": len(self.claims), **sums})


def read_experience(
    table: FileTable, exposure: str | None, claims: str | None, cost: str | None
) -> ClaimRecord:
    """The named columns as they stand. Without `claims`, a row with a cost has one claim."""
    years = read_exposure(table, exposure)
    costs = None if cost is None else read_amounts(table, cost, "--cost", may_be_empty=True)
    if claims is None:
        assert costs is not None
        counts = (costs > 0).astype(np.float64)
        recorded = [costs]
    else:
        counts = read_amounts(table, claims, "--claims")
        recorded = [counts]
    if _ends_in_totals(recorded if exposure is None else [years, *recorded]):
        raise ValueError(f"Row {table.cells.index[-1]} is the total of the others. Remove it.")
    if (fractional := counts % 1 != 0).any():
        warn(
            f"Column {claims!r} is fractional in {table.rows(fractional)}. --claims takes the "
            "number of claims, not their frequency or cost."
        )
    return ClaimRecord(years, counts, costs)


def read_exposure(table: FileTable, name: str | None) -> FloatArray:
    """Each row's time insured. Without a column, that is a full year."""
    return np.ones(len(table.cells)) if name is None else read_amounts(table, name, "--exposure")


def cap_single_claims(table: FileTable, book: ClaimRecord, cap: float) -> ClaimRecord:
    """Cap the cost of each row. A row above the cap must have one claim, whose cost that is."""
    cost = book.whole_cost
    if (rows := (book.claims > 1) & (cost > cap)).any():
        raise ValueError(
            f"--cap applies to each claim, but several claims share a larger cost in "
            f"{table.rows(rows)}. Give them one by one, with --claims-file and --amount."
        )
    capped = np.minimum(cost, cap)
    return ClaimRecord(book.exposure, book.claims, capped, cost - capped)


def reconcile(table: FileTable, book: ClaimRecord) -> tuple[ClaimRecord, Omissions]:
    """Report what contradicts itself, and keep only the claims and cost that can be fitted."""
    exposed = book.exposure > 0
    claims = book.claims
    cost = book.whole_cost
    omissions = {"unexposed_rows": float(np.count_nonzero(~exposed))}
    if (rows := ~exposed & (claims > 0)).any():
        omissions["unexposed_claims"] = claims[rows].sum()
        omissions["unexposed_cost"] = cost[rows].sum()
        amount = "" if book.cost is None else f", costing {cost[rows].sum():,.2f},"
        warn(
            f"Claims without exposure: {claims[rows].sum():,.0f}{amount} in {table.rows(rows)}. "
            "The fit leaves them out; give them an exposure to count them."
        )
    if book.cost is None:
        return book, omissions
    if (rows := (claims == 0) & (cost > 0)).any():
        omissions["cost_without_claims"] = cost[rows].sum()
        warn(
            f"Cost without claims: {cost[rows].sum():,.2f} in {table.rows(rows)}. The fit "
            "leaves it out; give these rows a claim to count it."
        )
    if (rows := exposed & (claims > 0) & (cost == 0)).any():
        omissions["nil_claims"] = claims[rows].sum()
        warn(
            f"Claims without cost: {claims[rows].sum():,.0f} in {table.rows(rows)}. They are "
            "taken as closed without payment, and not counted; give open ones an estimate."
        )
    is_paid = (claims > 0) & (cost > 0)
    excess = None if book.excess is None else book.excess * is_paid
    return ClaimRecord(book.exposure, claims * is_paid, book.cost * is_paid, excess), omissions


def read_amounts(
    table: FileTable, name: str, flag: str, *, may_be_empty: bool = False, signed: bool = False
) -> FloatArray:
    """The column of sums that `flag` names. An empty cell, where there may be one, is zero."""
    name = table.find(name, flag)
    amounts = read_numbers(table, name)
    if merged := table.in_column(name, table.merged):
        raise ValueError(
            f"Column {name!r} ({flag}) has merged cells at {preview(map(cell_name, merged))}, "
            "whose amount may be each row's or their sum. Give each row its own."
        )
    if not may_be_empty and (rows := np.isnan(amounts)).any():
        raise ValueError(f"Column {name!r} ({flag}) is empty in {table.rows(rows)}. Fill it in.")
    if not signed and (rows := amounts < 0).any():
        raise ValueError(
            f"Column {name!r} ({flag}) is negative in {table.rows(rows)}. Net each correction "
            "against the row that it corrects."
        )
    return np.nan_to_num(amounts)


def _ends_in_totals(columns: list[FloatArray]) -> bool:
    has_many = max(map(np.count_nonzero, columns)) >= MIN_ROWS_FOR_TOTALS
    return bool(has_many) and all(np.isclose(x[-1], x[:-1].sum(), rtol=1e-3) for x in columns)
