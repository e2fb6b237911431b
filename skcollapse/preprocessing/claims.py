"""A book's claims and cost, from a table with a row a claim."""

import re
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from skcollapse.inputs import Frame
from skcollapse.io import RawTable, as_table, read_amounts
from skcollapse.preprocessing.experience import Omissions, Summed, read_sum
from skcollapse.tariff import CappedLosses, cap_losses
from skcollapse.utils import FloatArray, FrameLike, counted, preview, rewording, warn

Keys: TypeAlias = str | Sequence[str] | Mapping[str, str]

_WHOLE_NUMBER = re.compile(r"(\d+)(\.0+)?")

#: Two claims of a policy may have one amount, so amounts alone show repeats only in this share.
MIN_REPEATED_SHARE = 0.02

# A table's names have no leading space, so these cannot collide with a key.
_AMOUNT = " amount"
_CLAIM_ID = " claim id"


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
) -> FrameLike:
    """Add each policy's number of claims and their cost, from a table of claims.

    Claims without a policy are left out, with a warning. A claim whose net cost is negative
    costs 0, with a warning. Rows that repeat others are counted, with a warning.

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
    sums, _ = match_claims(
        as_table(policies, "policies"),
        as_table(claims, "claims"),
        on=on,
        amount=amount,
        recoveries=recoveries,
        claim_id=claim_id,
        cap=cap,
        count_nil=count_nil,
    )
    frame = Frame(policies)
    if taken := [name for name in sums if name in frame.names]:
        raise ValueError(f"The policies already have {preview(taken)}. Rename or drop that first.")
    return frame.assemble([*frame.names, *sums], sums)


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
) -> tuple[dict[str, np.ndarray], Omissions]:
    """The columns that `join_claims` adds, and what they leave out."""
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
    _warn_of_repeats(claims, list(keys.values()))
    losses = _add_up(payments, ids, claims, policies, cap)

    totals = losses.policies
    unmatched_cost = losses.unmatched[_AMOUNT].sum()
    net_cost = payments[_AMOUNT].sum() - unmatched_cost
    omissions = {
        "unmatched_rows": len(losses.unmatched),
        "unmatched_cost": unmatched_cost,
        "net_recoveries": totals["capped_cost"].sum() + totals["excess"].sum() - net_cost,
    }
    sums = {"claims": totals["n_claims"]}
    if count_nil:
        sums["claims"] = totals["n_claims"] + totals["n_nil_claims"]
    elif n_nil := totals["n_nil_claims"].sum():
        omissions["nil_claims"] = n_nil
        warn(f"{claims.source}: Left out {counted(n_nil, 'claim')} whose net cost is zero or less.")
    if amount is not None:
        sums["cost"] = totals["capped_cost"]
    if cap is not None:
        sums["excess"] = totals["excess"]
    return {name: column.to_numpy() for name, column in sums.items()}, omissions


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


def _warn_of_repeats(claims: RawTable, keys: list[str]) -> None:
    """Rows alike in every column are one claim twice, unless other policies have such claims too.

    Those show that rows can coincide, as fixed settlements do. A claim number or a date and an
    amount to the cent do not.
    """
    positions = [k for k, name in enumerate(claims.names) if name]  # a saved index has no name
    details = [k for k in positions if claims.names[k] not in keys]
    codes = pd.DataFrame({k: pd.factorize(claims.cells[k].astype(str))[0] for k in positions})
    is_repeat = codes.duplicated()
    if not details or not is_repeat.any():
        return
    distinct = codes[~is_repeat]
    is_shared = distinct.duplicated(details, keep=False)
    kind = codes.groupby(details).ngroup()
    rows = (is_repeat & ~kind.isin(kind[distinct.index[is_shared]])).to_numpy()
    is_telling = len(details) > 1 and is_shared.mean() < MIN_REPEATED_SHARE
    if rows.any() and (is_telling or rows.mean() >= MIN_REPEATED_SHARE):
        warn(
            f"{claims.source}: Earlier rows are repeated, alike in every column, in "
            f"{claims.rows(rows)}. They are all counted. If extracts overlap, remove the repeats."
        )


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
