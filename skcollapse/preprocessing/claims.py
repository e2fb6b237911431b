"""A book's claims and cost, from a table with a row a claim."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from skcollapse.inputs import UNKNOWN, Frame, natural_order
from skcollapse.io import RawTable, as_table, read_amounts
from skcollapse.preprocessing.earning import read_days
from skcollapse.preprocessing.experience import Omissions, Summed, read_sum
from skcollapse.preprocessing.in_force import find_rows_in_force, read_days_covered
from skcollapse.preprocessing.repeats import warn_of_repeated_claims
from skcollapse.tariff import CappedLosses, cap_losses
from skcollapse.utils import BoolArray, FloatArray, FrameLike, counted, preview, rewording, warn

Keys: TypeAlias = str | Sequence[str] | Mapping[str, str]

_WHOLE_NUMBER = re.compile(r"(\d+)(\.0+)?")

# A table's names have no leading space, so these cannot collide with a key.
_AMOUNT = " amount"
_CLAIM_ID = " claim id"
_ROW = " row"
_DAY = " day"


def join_claims(
    policies: FrameLike,
    claims: FrameLike,
    *,
    on: Keys,
    amount: Summed | None = None,
    recoveries: str | None = None,
    claim_id: str | None = None,
    cap: float | None = None,
    count_nil: bool = True,
    date: str | None = None,
    during: str | Sequence[str] | None = None,
    cover: str | None = None,
) -> FrameLike:
    """Add each policy's number of claims and their cost, from a table of claims.

    Claims without a policy, or outside its cover, are left out, with a warning. A claim whose net
    cost is negative costs 0, with a warning. Rows that repeat others are counted, with a warning.

    Parameters
    ----------
    policies : dataframe
    claims : dataframe
        A row a claim; or with `claim_id`, a row a payment or recovery.
    on : str, list of str, or dict
        The columns that identify a row of `policies`. If the claims have other names for them, a
        dict from the policies' names to the claims'. The ids 7 and 7.0 find "007".
    amount : str or list of str, optional
        The column of what was paid, or several that add up, such as paid and reserve. Without it,
        claims are only counted.
    recoveries : str, optional
        A column of positive amounts to subtract. An empty cell is no recovery.
    claim_id : str, optional
        A column whose rows, within a policy, are added up to one claim.
    cap : float, optional
        The most that one claim adds to ``cost``.
    count_nil : bool, default=True
        Whether claims without a net cost are counted. A gamma fit of the cost per claim cannot
        take them, and needs False.
    date : str, optional
        The column of each claim's date of loss. `on` then identifies a policy, and the claim goes
        to the row of it that covered that day.
    during : str or pair of str, optional
        With `date`, the policies' column of calendar years, or those of each row's first and last
        day. By default, the two that `earn_exposure` adds.
    cover : str, optional
        A column of the claims to split them by. Each of its levels gets columns of its own, such
        as ``claims_glass`` and ``cost_glass``.

    Returns
    -------
    dataframe
        `policies`, in their order and library, with the column ``claims``; with `amount`, also
        ``cost``; and with `cap`, the ``excess`` above it, for `read_experience` to load back.

    Examples
    --------
    >>> policies = pd.DataFrame({"policy": ["007", "008"]})
    >>> claims = pd.DataFrame({"number": [7, 7], "paid": [500, 9000]})
    >>> join_claims(policies, claims, on={"policy": "number"}, amount="paid", cap=8000)
      policy  claims    cost  excess
    0    007       2  8500.0  1000.0
    1    008       0     0.0     0.0
    """
    book, table = as_table(policies, "policies"), as_table(claims, "claims")
    parts = [None] if cover is None else split_by_cover(table, cover).items()
    sums: dict[str, np.ndarray] = {}
    for part in parts:
        own, _ = match_claims(
            book,
            table,
            on=on,
            amount=amount,
            recoveries=recoveries,
            claim_id=claim_id,
            cap=cap,
            count_nil=count_nil,
            date=date,
            during=during,
            cover=part,
        )
        sums |= {f"{name}_{part[0]}" if part else name: column for name, column in own.items()}
    frame = Frame(policies)
    if taken := [name for name in sums if name in frame.names]:
        raise ValueError(f"The policies already have {preview(taken)}. Rename or drop that first.")
    return frame.assemble([*frame.names, *sums], sums)


def split_by_cover(claims: RawTable, cover: str) -> dict[str, BoolArray]:
    """The rows of each level of the claims' column `cover`."""
    name = claims.find(cover, "cover=")
    claims.refuse_empty(name, "cover=")
    levels = claims.values(name)
    return {str(level): levels == level for level in sorted(set(levels), key=natural_order)}


def match_claims(
    policies: RawTable,
    claims: RawTable,
    *,
    on: Keys,
    amount: Summed | None,
    recoveries: str | None,
    claim_id: str | None,
    cap: float | None,
    count_nil: bool,
    date: str | None = None,
    during: str | Sequence[str] | None = None,
    cover: tuple[str, BoolArray] | None = None,
) -> tuple[dict[str, np.ndarray], Omissions]:
    """The columns that `join_claims` adds, and what they leave out.

    `cover` is a name and the rows of the claims that it has.
    """
    if date is None and during is not None:
        raise ValueError("during= needs date=, the column of the date of loss.")
    if amount is None and (recoveries is not None or cap is not None):
        raise ValueError("recoveries= and cap= need amount=, the column of what was paid.")
    keys = _find_keys(policies, claims, on)
    ids = pd.DataFrame({key: policies.values(key) for key in keys})
    payments = pd.DataFrame(
        {key: _read_ids(claims, name, policies, key) for key, name in keys.items()}
    )
    payments[_AMOUNT] = _net_amounts(claims, amount, recoveries)
    if claim_id is not None:
        name = claims.find(claim_id, "claim_id=")
        claims.refuse_empty(name, "claim_id=")
        payments[_CLAIM_ID] = claims.values(name)
    warn_of_repeated_claims(claims, list(keys.values()))
    if date is not None:
        payments[_DAY] = read_days(claims, date, "date=")
    if cover is not None:
        claims = replace(claims, source=f"{claims.source}, cover {cover[0]}")
        payments = payments[cover[1]]
    omissions: Omissions = {}
    if date is not None:
        days = read_days_covered(policies, during)
        payments, omissions = _place(payments, ids, days, claims, amount is not None)
        ids = pd.DataFrame({_ROW: ids.index})
    losses = _add_up(payments, ids, claims, policies, cap)
    sums, omitted = _columns_of(losses, payments[_AMOUNT].sum(), count_nil, claims.source)
    unknown = {"cost": amount is None, "excess": cap is None}
    return {name: x for name, x in sums.items() if not unknown.get(name)}, omissions | omitted


def _columns_of(
    losses: CappedLosses, net_total: float, count_nil: bool, source: str
) -> tuple[dict[str, np.ndarray], Omissions]:
    """Each policy's claims, cost and excess; and the parts of `net_total` that are in none."""
    totals = losses.policies
    unmatched_cost = losses.unmatched[_AMOUNT].sum()
    whole_cost = totals["capped_cost"].sum() + totals["excess"].sum()
    omissions = {
        "unmatched_rows": len(losses.unmatched),
        "unmatched_cost": unmatched_cost,
        "net_recoveries": whole_cost - (net_total - unmatched_cost),
    }
    counts = totals["n_claims"]
    if count_nil:
        counts = counts + totals["n_nil_claims"]
    elif n_nil := totals["n_nil_claims"].sum():
        omissions["nil_claims"] = n_nil
        warn(f"{source}: Left out {counted(n_nil, 'claim')} whose net cost is zero or less.")
    sums = {"claims": counts, "cost": totals["capped_cost"], "excess": totals["excess"]}
    return {name: column.to_numpy() for name, column in sums.items()}, omissions


def _place(
    payments: pd.DataFrame,
    ids: pd.DataFrame,
    days: tuple[FloatArray, FloatArray],
    claims: RawTable,
    has_amounts: bool,
) -> tuple[pd.DataFrame, Omissions]:
    """`payments` with their rows, less those whose policy was not in force; and what those are."""
    row, has_policy = find_rows_in_force(ids, days, payments[list(ids)], payments[_DAY].to_numpy())
    if (row == UNKNOWN).all():
        raise ValueError(
            f"{claims.source}: No claim has a policy that was in force on its date. Check the "
            f"dates, and that both tables spell {preview(ids)} alike."
        )
    is_outside = has_policy & (row == UNKNOWN)
    cost = payments[_AMOUNT][is_outside].sum()
    if is_outside.any():
        flagged = np.isin(np.arange(len(claims.cells)), payments.index[is_outside])
        amount = f", with a net amount of {cost:,.2f}" if has_amounts else ""
        warn(
            f"{claims.source}: The date of loss is outside the policy's cover in "
            f"{claims.rows(flagged)}{amount}. These claims are left out."
        )
    omissions = {"uncovered_rows": float(is_outside.sum()), "uncovered_cost": cost}
    return payments.assign(**{_ROW: row})[~is_outside], omissions


def _find_keys(policies: RawTable, claims: RawTable, on: Keys) -> dict[str, str]:
    """The claims' name for each key of the policies."""
    if not isinstance(on, Mapping):
        on = {name: name for name in ([on] if isinstance(on, str) else on)}
    if not on:
        raise ValueError("on= must name the columns that identify a row of the policies.")
    return {policies.find(key, "on="): claims.find(name, "on=") for key, name in on.items()}


def _read_ids(claims: RawTable, name: str, policies: RawTable, key: str) -> np.ndarray:
    """As a number, an id finds its other spellings: 7, 007 and 7.0."""
    column = claims.column(name)
    known = set(policies.column(key).values)
    ids = []
    for cell in column.values:
        whole = None if cell in known else _WHOLE_NUMBER.fullmatch(str(cell))
        ids.append(int(whole[1]) if whole else cell)
    return np.array(ids, dtype=object)[column.codes]


def _net_amounts(claims: RawTable, amount: Summed | None, recoveries: str | None) -> FloatArray:
    if amount is None:
        return np.ones(len(claims.cells))
    paid = read_sum(claims, amount, "amount=", signed=True)
    if recoveries is None:
        return paid
    recovered = read_amounts(claims, recoveries, "recoveries=", may_be_empty=True, signed=True)
    if (rows := recovered < 0).any():
        raise ValueError(
            f"Column {recoveries!r} (recoveries=) is negative in {claims.rows(rows)}. Recoveries "
            "are subtracted, so write them as positive amounts."
        )
    return paid - recovered


def _add_up(
    payments: pd.DataFrame,
    ids: pd.DataFrame,
    claims: RawTable,
    policies: RawTable,
    cap: float | None,
) -> CappedLosses:
    """`cap_losses`, with messages that name the table, `claims` or `policies`, and its own rows."""
    keys = list(ids)
    claims = replace(claims, cells=claims.cells.iloc[payments.index])
    claim_id = _CLAIM_ID if _CLAIM_ID in payments else None

    def reword(message: object) -> str:
        text = str(message).replace(", and listed in .unmatched", "")
        if text.startswith("No claim has a policy"):
            claim, policy = (preview(rows[keys].iloc[0]) for rows in (payments, ids))
            text += f" The first claim has {claim}, and the first policy {policy}."
        if claim_id:  # the advice to pass it has been followed
            text = text.partition(" If a recovery is a row of its own")[0]
        table = policies if text.startswith("The policies") else claims
        return f"{table.source}: {table.renumber(text)}"

    with rewording(reword):
        return cap_losses(payments, ids, on=keys, amount=_AMOUNT, cap=cap, claim_id=claim_id)
