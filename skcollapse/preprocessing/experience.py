"""From a book's exposure, claims and cost to the response and weights of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self, TypeAlias

import numpy as np
import pandas as pd

from skcollapse.core import PART_YEAR_ADVICE, get_family
from skcollapse.io import RawTable, as_table, read_amounts, read_numbers
from skcollapse.preprocessing.repeats import warn_of_joined_claims
from skcollapse.utils import BoolArray, FloatArray, FrameLike, check_number, preview, warn

#: In fewer rows, the last can equal the sum of the others by chance.
MIN_ROWS_FOR_TOTALS = 10

#: The families that predict the cost of a claim.
SEVERITY_FAMILIES = ("gamma", "inverse.gaussian")

#: Counts and amounts of what a fit leaves out, by kind.
Omissions: TypeAlias = dict[str, float]

#: One column, or several that add up to an amount.
Summed: TypeAlias = str | Sequence[str]

_AMOUNTS = ("exposure", "claims", "cost", "excess")


@dataclass(frozen=True, eq=False, repr=False)
class Experience:
    """Each row's exposure, claims and cost, and the arguments of ``fit`` that follow from them.

    `read_experience` makes one. ``experience[rows]`` is that of the rows of a boolean mask.

    Attributes
    ----------
    y, sample_weight, severity : ndarray of shape (n_rows,)
        As `TariffRegressor.fit` takes them. Costs include the `loading`.
    exposure, claims : ndarray of shape (n_rows,)
    cost, excess : ndarray of shape (n_rows,) or None
        The cost up to a cap, and above it.
    family : str
    loading : float
        The whole book's cost over its capped cost.
    omissions : dict of str to float
        Counts and amounts of what the fit leaves out of the whole book.
    columns : dict of str to str
        The column that each amount was read from.
    offset : ndarray of shape (n_rows,) or None
    """

    exposure: FloatArray
    claims: FloatArray
    cost: FloatArray | None = None
    excess: FloatArray | None = None
    family: str = "poisson"
    loading: float = 1.0
    omissions: Omissions = field(default_factory=dict)
    columns: dict[str, str] = field(default_factory=dict)
    offset: FloatArray | None = None

    def __getitem__(self, rows: BoolArray) -> Self:
        known = [name for name in (*_AMOUNTS, "offset") if getattr(self, name) is not None]
        return replace(self, **{name: getattr(self, name)[rows] for name in known})

    def __repr__(self) -> str:
        totals = (f"{name}={total:.10g}" for name, total in self.totals().items() if total)
        return f"Experience({', '.join(totals)})"

    @property
    def sample_weight(self) -> FloatArray:
        """The exposure; for a cost per claim, the number of claims in the rows with a cost."""
        if self.family in SEVERITY_FAMILIES:
            return self.claims * ((self.exposure > 0) & (self.whole_cost > 0))
        return self.exposure

    @property
    def y(self) -> FloatArray:
        """The claims or the cost per unit of weight; 0 in the rows without weight."""
        is_count = self.cost is None or self.family == "poisson"
        amount = self.claims if is_count else self._loaded_cost
        weight = self.sample_weight
        return np.divide(amount, weight, out=np.zeros(len(weight)), where=weight > 0)

    @property
    def severity(self) -> FloatArray | None:
        """The cost per claim, if it goes with a Poisson frequency. Nil claims count, at no cost."""
        if self.cost is None or self.family != "poisson":
            return None
        return self._loaded_cost / np.where(self.claims > 0, self.claims, np.nan)

    @property
    def whole_cost(self) -> FloatArray:
        """The cost with its excess; 0 where it is not known."""
        cost = np.zeros(len(self.claims)) if self.cost is None else self.cost
        return cost if self.excess is None else cost + self.excess

    @property
    def _loaded_cost(self) -> FloatArray:
        assert self.cost is not None
        return self.cost * self.loading

    def totals(self) -> pd.Series:
        """The number of ``rows``, and the sum of each amount; 0 for one that is not known."""
        amounts = {name: getattr(self, name) for name in _AMOUNTS}
        sums = {name: 0.0 if x is None else x.sum() for name, x in amounts.items()}
        return pd.Series({"rows": len(self.claims), **sums})

    def check_rows(self, table: RawTable) -> None:
        """Refuse a book that cannot be the one whose experience this is."""
        if len(table.cells) != len(self.claims):
            raise ValueError(
                f"{table.source} has {len(table.cells):,} rows, but the experience has "
                f"{len(self.claims):,}. Take the same rows of both."
            )


def read_experience(
    book: FrameLike,
    *,
    claims: str | None = None,
    cost: Summed | None = None,
    exposure: str | None = None,
    offset: str | None = None,
    excess: str | None = None,
    cap: float | None = None,
    family: str = "poisson",
) -> Experience:
    """Turn a book's claims, cost and exposure into the response and weights of a fit.

    Claims without exposure and cost without claims are left out, with a warning. A claim without
    cost was closed without payment: it counts in the frequency, and lowers the severity.

    Parameters
    ----------
    book : dataframe
    claims : str, optional
        The column of the number of claims. Without it, a row with a cost has one claim.
    cost : str or list of str, optional
        The column of the claims' total cost, or several that add up to it, such as paid and
        reserve. An empty cell is no cost.
    exposure : str, optional
        The column of the time insured. By default each row is a full year.
    offset : str, optional
        The column of a known part of the rate, on the scale of the log or the log-odds.
    excess : str, optional
        The column of the cost above a cap, from `join_claims`. It loads every cost alike.
    cap : float, optional
        Caps each row's cost instead. A row above the cap must have a single claim.
    family : str, default="poisson"
        That of the fit. Given a cost, "poisson" fits frequency and severity, "tweedie(p)" the
        pure premium, and "gamma" and "inverse.gaussian" the cost per claim of rows with a cost.

    Returns
    -------
    Experience

    Examples
    --------
    >>> book = pd.DataFrame({"years": [0.5, 1.0], "n": [2, 0], "paid": [900, 0]})
    >>> experience = read_experience(book, claims="n", cost="paid", exposure="years")
    >>> experience.y.tolist(), experience.sample_weight.tolist(), experience.severity.tolist()
    ([4.0, 0.0], [0.5, 1.0], [450.0, nan])
    """
    get_family(family)
    check_number("cap", cap, strict=True, also=[None])
    if claims is None and (cost is None or family == "poisson"):
        raise ValueError("Give claims=, or cost= with a family such as 'tweedie(1.5)' or 'gamma'.")
    if cost is None and (family in SEVERITY_FAMILIES or cap or excess):
        raise ValueError("A cost per claim, cap= and excess= need cost=.")
    if cost is not None and family == "binomial":
        raise ValueError("family='binomial' predicts a probability, so it takes no cost.")
    if cap and (excess or (claims is None and family not in SEVERITY_FAMILIES)):
        raise ValueError("cap= applies to each claim, so it needs claims= and no excess=.")

    table = as_table(book, "The book")
    given = {"exposure": exposure, "claims": claims, "excess": excess, "offset": offset}
    columns = {role: table.find(name, f"{role}=") for role, name in given.items() if name}
    for k, name in enumerate([] if cost is None else _find_summed(table, cost, "cost=")):
        columns[f"cost, part {k + 1}" if k else "cost"] = name
    years = read_exposure(table, exposure)
    costs = None if cost is None else read_sum(table, cost, "cost=", may_be_empty=True)
    above = None if excess is None else read_amounts(table, excess, "excess=", may_be_empty=True)
    recorded = costs if claims is None else read_amounts(table, claims, "claims=")
    assert recorded is not None
    if _ends_in_totals([recorded] if exposure is None else [years, recorded]):
        raise ValueError(f"Row {table.cells.index[-1]} is the total of the others. Remove it.")
    counts = (recorded > 0).astype(np.float64) if claims is None else recorded
    if (fractional := counts % 1 != 0).any():
        warn(
            f"Column {claims!r} is fractional in {table.rows(fractional)}. claims= takes the "
            "number of claims, not their frequency or cost."
        )
    warn_of_joined_claims(table, counts)
    shift = read_offset_column(table, offset)
    experience = Experience(years, counts, costs, above, family, columns=columns, offset=shift)
    return reconcile(table, _cap_single_claims(table, experience, cap) if cap else experience)


def read_exposure(table: RawTable, name: str | None) -> FloatArray:
    """Each row's time insured. Without a column, that is a full year."""
    return np.ones(len(table.cells)) if name is None else read_amounts(table, name, "exposure=")


def read_offset_column(table: RawTable, name: str | None) -> FloatArray | None:
    """Each row's offset, if a column holds one."""
    return None if name is None else read_amounts(table, name, "offset=", signed=True)


def read_sum(
    table: RawTable,
    names: Summed,
    argument: str,
    *,
    may_be_empty: bool = False,
    signed: bool = False,
) -> FloatArray:
    """As `read_amounts`, of the sum of columns. A part may be empty or negative on its own."""
    first, *others = found = _find_summed(table, names, argument)
    if not others:
        return read_amounts(table, first, argument, may_be_empty=may_be_empty, signed=signed)
    parts = [read_amounts(table, name, argument, may_be_empty=True, signed=True) for name in found]
    total = np.sum(parts, axis=0)
    total[np.abs(total) < 1e-12 * np.abs(parts).sum(axis=0)] = 0  # a reserve that was released
    label = f"The sum of {preview(found)} ({argument})"
    is_empty = np.logical_and.reduce([np.isnan(read_numbers(table, name)) for name in found])
    if not may_be_empty and is_empty.any():
        raise ValueError(f"{label} is empty in {table.rows(is_empty)}. Fill it in.")
    if not signed and (total < 0).any():
        raise ValueError(f"{label} is negative in {table.rows(total < 0)}. Set it to zero there.")
    return total


def _find_summed(table: RawTable, names: Summed, argument: str) -> list[str]:
    found = [table.find(name, argument) for name in ([names] if isinstance(names, str) else names)]
    if not found or len(set(found)) < len(found):
        raise ValueError(f"{argument} must name one column or several, each once, not {found}.")
    return found


def reconcile(table: RawTable, book: Experience) -> Experience:
    """Report the rows that contradict themselves, and keep the cost that can be fitted."""
    exposed = book.exposure > 0
    claims = book.claims
    cost = book.whole_cost
    if book.family == "binomial" and (rows := exposed & (claims > book.exposure)).any():
        raise ValueError(
            f"The claims exceed the exposure in {table.rows(rows)}. Under family='binomial' they "
            "count events, and the exposure counts trials, by default one a row. "
            + PART_YEAR_ADVICE
        )
    omissions = book.omissions | {"unexposed_rows": float(np.count_nonzero(~exposed))}
    if (rows := ~exposed & (claims > 0)).any():
        omissions["unexposed_claims"] = claims[rows].sum()
        omissions["unexposed_cost"] = cost[rows].sum()
        amount = "" if book.cost is None else f", costing {cost[rows].sum():,.2f},"
        warn(
            f"Claims without exposure: {claims[rows].sum():,.0f}{amount} in {table.rows(rows)}. "
            "The fit leaves them out; give them an exposure to count them."
        )
    if book.cost is None:
        return replace(book, omissions=omissions)

    if (rows := (claims == 0) & (cost > 0)).any():
        omissions["cost_without_claims"] = cost[rows].sum()
        warn(
            f"Cost without claims: {cost[rows].sum():,.2f} in {table.rows(rows)}. The fit "
            "leaves it out; give these rows a claim to count it."
        )
    if (rows := exposed & (claims > 0) & (cost == 0)).any():
        treatment = "count at no cost"
        if book.family in SEVERITY_FAMILIES:  # whose costs cannot be zero
            treatment = "are left out"
            omissions["nil_claims"] = claims[rows].sum()
        warn(
            f"Claims without cost: {claims[rows].sum():,.0f} in {table.rows(rows)}. They are "
            f"taken as closed without payment, and {treatment}; give open ones an estimate."
        )
    capped = book.cost * (claims > 0)
    excess = None if book.excess is None else book.excess * (claims > 0)
    loading = 1.0
    if excess is not None and capped[exposed].any():
        loading += float(excess[exposed].sum() / capped[exposed].sum())
    return replace(book, cost=capped, excess=excess, loading=loading, omissions=omissions)


def _cap_single_claims(table: RawTable, book: Experience, cap: float) -> Experience:
    cost = book.whole_cost
    if (rows := (book.claims > 1) & (cost > cap)).any():
        raise ValueError(
            f"cap= applies to each claim, but several claims share a larger cost in "
            f"{table.rows(rows)}. Give them one by one, to join_claims."
        )
    capped = np.minimum(cost, cap)
    return replace(book, cost=capped, excess=cost - capped)


def _ends_in_totals(columns: list[FloatArray]) -> bool:
    has_many = max(map(np.count_nonzero, columns)) >= MIN_ROWS_FOR_TOTALS
    return bool(has_many) and all(np.isclose(x[-1], x[:-1].sum(), rtol=1e-3) for x in columns)
