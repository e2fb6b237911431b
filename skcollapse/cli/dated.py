"""The flags for files with dates and covers: earned exposure, dates of loss, and one cover."""

from argparse import Namespace
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from skcollapse.cli.names import find_keys, find_with_value, split_names, surely_named
from skcollapse.inputs import Frame
from skcollapse.io import RawTable, name_key, read_table
from skcollapse.preprocessing import (
    DAYS_COVERED,
    Experience,
    earn,
    holds_cover,
    read_held,
    reconcile,
    split_by_cover,
)
from skcollapse.utils import BoolArray, counted, preview, rewording, suggest


def with_earned_exposure(table: RawTable, options: Namespace) -> tuple[RawTable, Namespace]:
    """Under ``--start``, the book by calendar period, and the options that name its exposure."""
    if not options.start:
        return table, options
    rows, added = earn(
        table,
        start=options.start,
        end=options.end,
        valuation=options.valuation,
        period=options.earn_by or "year",
        cancelled=options.cancelled,
        on=list(find_keys(table, options.on)),
        end_is_covered=options.end_is_covered,
    )
    cells = table.cells.iloc[rows].copy()  # each keeps its number in the file
    for values in added.values():
        cells[cells.shape[1]] = values.astype(object) if values.dtype.kind == "U" else values
    spelling = {name: getattr(table, name) for name in ("delimiter", "decimal", "uncalculated")}
    earned = RawTable(table.source, [*table.header, *added], cells, **spelling)
    return earned, Namespace(**vars(options) | {"exposure": "exposure"})


def dating_columns(table: RawTable, options: Namespace) -> list[str]:
    """The book's columns that say when a row is in force, or whether it has the cover."""
    flags = ("start", "end", "cancelled", "held")
    names = [table.find(name, f"--{flag}") for flag in flags if (name := getattr(options, flag))]
    names += [table.find(name, "--during") for name in split_names([options.during or ""])]
    return [*names, "period", *DAYS_COVERED] if options.start else names


def read_during(options: Namespace) -> str | list[str] | None:
    """``--during`` as `join_claims` takes it."""
    names = split_names([options.during or ""])
    return names[0] if len(names) == 1 else names or None


def choose_cover(claims: RawTable, text: str | None) -> tuple[str, BoolArray] | None:
    """The levels that ``--cover COL=A,B`` lists, and their rows of the claims."""
    if text is None:
        return None
    column, listed = find_with_value(claims, text, "--cover")
    covers = split_by_cover(claims, column)
    if not listed:
        raise ValueError(f"--cover needs a level, as in {column}={next(iter(covers))}.")
    known = set(map(name_key, covers))
    wanted = [listed] if name_key(listed) in known else split_names([listed])
    for level in wanted:
        if name_key(level) not in known:
            raise ValueError(
                f"No claim has the cover {level!r} in column {column!r}, which has "
                f"{preview(covers)}.{suggest(level, covers)}"
            )
    keys = set(map(name_key, wanted))
    return listed, np.any([rows for level, rows in covers.items() if name_key(level) in keys], 0)


def unused_covers(covers: Sequence[Namespace]) -> Iterator[str]:
    """For each claims file that `covers` share out, a sentence on the claims that none takes."""
    files = {(own.claims_file, own.claims_sheet): own for own in covers if own.cover}
    for (path, sheet), first in files.items():
        spelling = {"decimal": first.decimal, "encoding": first.encoding, "sheet": sheet}
        claims = read_table(path, surely_named(first.amount), **spelling)
        left = np.ones(len(claims.cells), dtype=bool)
        for own in covers:
            if (own.claims_file, own.claims_sheet) == (path, sheet):
                chosen = choose_cover(claims, own.cover)
                left &= False if chosen is None else ~chosen[1]
        if left.any():
            levels = claims.values(find_with_value(claims, first.cover, "--cover")[0])[left]
            yield (
                f"No cover takes the claims of {preview(dict.fromkeys(levels))}, so the premium "
                f"leaves out {counted(left.sum(), 'row')} of {Path(path).name}."
            )


def reconcile_held(table: RawTable, book: Experience, held: str) -> Experience:
    """As `reconcile`, once the rows without the cover have lost their exposure."""
    name = table.find(held, "--held")
    with rewording(table.renumber):
        has_cover = holds_cover(Frame(pd.DataFrame({name: read_held(table, name)}))[name])

    def reword(message: object) -> str:
        text = str(message).replace("Claims without exposure", "Claims without exposure or cover")
        return text.replace("give them an exposure", f"give them an exposure and {name!r}")

    with rewording(reword):
        return reconcile(table, replace(book, exposure=book.exposure * has_cover))
