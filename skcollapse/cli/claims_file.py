"""A book's claims and cost, from a file with a row a claim."""

import re
from argparse import Namespace

import numpy as np
import pandas as pd

from skcollapse.cli.console import rewording, say
from skcollapse.cli.experience import ClaimRecord, Omissions, read_amounts, read_exposure
from skcollapse.cli.readers import read_table
from skcollapse.cli.table import FileTable, split_names
from skcollapse.tariff import CappedLosses, cap_losses
from skcollapse.utils import FloatArray, counted, preview, warn

_WHOLE_NUMBER = re.compile(r"(\d+)(\.0+)?")


def read_claims_file(book: FileTable, options: Namespace) -> tuple[ClaimRecord, Omissions]:
    """The claims of each row of `book`. Without ``--amount`` they are only counted."""
    say(f"Reading {options.claims_file}")
    named = [options.amount, options.recoveries, options.claim_id]
    table = read_table(
        options.claims_file,
        [*split_names(options.on), *filter(None, named)],
        decimal=options.decimal,
        encoding=options.encoding,
        sheet=options.claims_sheet,
    )
    keys = book.find_all(options.on, "--on")
    policies = pd.DataFrame({key: book.values(key) for key in keys})
    claims = pd.DataFrame({key: _read_ids(table, book, key) for key in keys})
    # The flags name these columns, so that they cannot collide with the keys.
    claims["--amount"] = _net_amounts(table, options)
    if options.claim_id:
        name = table.find(options.claim_id, "--claim-id")
        table.refuse_empty(name, "--claim-id")
        claims["--claim-id"] = table.values(name)
    losses = _match(claims, policies, table, book, options.cap)
    sums = losses.policies
    unmatched_cost = losses.unmatched["--amount"].sum()
    net_cost = claims["--amount"].sum() - unmatched_cost
    omissions = {
        "unmatched_rows": len(losses.unmatched),
        "unmatched_cost": unmatched_cost,
        "nil_claims": sums["n_nil_claims"].sum(),
        "net_recoveries": sums["capped_cost"].sum() + sums["excess"].sum() - net_cost,
    }
    if n_nil := omissions["nil_claims"]:
        warn(f"{table.path}: Left out {counted(n_nil, 'claim')} whose net cost is zero or less.")
    exposure = read_exposure(book, options.exposure)
    counts = sums["n_claims"].to_numpy(np.float64)
    if options.amount is None:
        return ClaimRecord(exposure, counts), omissions
    cost = sums["capped_cost"].to_numpy()
    return ClaimRecord(exposure, counts, cost, sums["excess"].to_numpy()), omissions


def _match(
    claims: pd.DataFrame,
    policies: pd.DataFrame,
    table: FileTable,
    book: FileTable,
    cap: float | None,
) -> CappedLosses:
    """`cap_losses`, with messages that name the file, `table` or `book`, and its own rows."""
    keys = list(policies)
    claim_id = "--claim-id" if "--claim-id" in claims else None

    def reword(message: object) -> str:
        text = str(message)
        if text.startswith("No claim has a policy"):
            claim, policy = (preview(rows[keys].iloc[0]) for rows in (claims, policies))
            text += f" The first claim has {claim}, and the first policy {policy}."
        if claim_id:  # the advice to pass it has been followed
            text = text.partition(" If a recovery is a row of its own")[0]
        source = book if text.startswith("The policies") else table
        return f"{source.path}: {source.renumber(text)}"

    with rewording(reword):
        return cap_losses(claims, policies, on=keys, amount="--amount", cap=cap, claim_id=claim_id)


def _read_ids(table: FileTable, book: FileTable, key: str) -> np.ndarray:
    """As a number, an id finds its other spellings: 7, 007 and 7.0."""
    column = table.column(table.find(key, "--on"))
    known = set(book.column(key).values)
    ids = []
    for cell in column.values:
        whole = None if cell in known else _WHOLE_NUMBER.fullmatch(str(cell))
        ids.append(int(whole[1]) if whole else cell)
    return np.array(ids, dtype=object)[column.codes]


def _net_amounts(table: FileTable, options: Namespace) -> FloatArray:
    if options.amount is None:
        return np.ones(len(table.cells))
    paid = read_amounts(table, options.amount, "--amount", signed=True)
    if options.recoveries is None:
        return paid
    name = options.recoveries
    recovered = read_amounts(table, name, "--recoveries", may_be_empty=True, signed=True)
    if (rows := recovered < 0).any():
        raise ValueError(
            f"Column {name!r} (--recoveries) is negative in {table.rows(rows)}. Recoveries are "
            "subtracted, so write them as positive amounts."
        )
    return paid - recovered
