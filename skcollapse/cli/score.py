"""``skcollapse score``."""

from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from skcollapse.cli.console import warning_once_a_kind
from skcollapse.cli.jobs import check_target, input_paths
from skcollapse.cli.tariff_files import read_tariff_or_plan
from skcollapse.io import (
    Batch,
    ParquetBook,
    RawTable,
    check_size,
    choose_writer,
    describe_uncalculated,
    is_parquet,
    name_key,
    read_as_in,
    read_batches,
    read_numbers,
)
from skcollapse.preprocessing import read_held
from skcollapse.rating import STEPS, RatingPlan
from skcollapse.tariff import Tariff
from skcollapse.utils import FloatArray, atomic_path, rewording, warn


def score(options: Namespace) -> None:
    """Copy the book to ``--out``, with each row's rate in a last column."""
    target = Path(options.out).expanduser()
    check_target(target, input_paths(options).values())
    write = choose_writer(target)
    tariff = read_tariff_or_plan(options.tariff, options.encoding)
    noun = "premium" if isinstance(tariff, RatingPlan) else "rate"
    options.column = noun if options.column is None else options.column
    if is_parquet(options.book):
        check_size(target, ParquetBook(options.book).n_rows)
    sizes = []
    extremes = []

    def priced_batches() -> Iterator[Batch]:
        spelling = {name: getattr(options, name) for name in ("decimal", "encoding", "sheet")}
        for table in read_batches(options.book, tariff.columns, **spelling):
            if isinstance(tariff, RatingPlan):
                added = _price_by_plan(tariff, table, options)
            else:
                added = _price(tariff, table, options)
            if table.uncalculated:
                cells = describe_uncalculated(table.source, table.uncalculated)
                warn(f"{cells} They are copied as empty.")
            rate = added[options.column]
            sizes.append(len(rate))
            extremes.extend([rate.min(), rate.max()])
            yield table, added

    with warning_once_a_kind(), atomic_path(target) as scratch:
        write(scratch, priced_batches())
    rates = f"{min(extremes):.5g} to {max(extremes):.5g}"
    print(f"Wrote {sum(sizes):,} rows to {target}, with {noun}s {rates}")


def _price(tariff: Tariff, table: RawTable, options: Namespace) -> dict[str, FloatArray]:
    """The columns to add: the rate, after the numbers that multiply to it under ``--explain``."""
    rate = options.column
    parts = [f"base_{rate}", *(f"{rate}_{name}" for name in tariff.terms)]
    names = [*parts, rate] if options.explain else [rate]
    _refuse_taken(names, table)
    offset = _read_offset(tariff, table, options.offset)
    columns = {name: read_as_in(tariff, table, name) for name in tariff.columns}
    X = pd.DataFrame(columns or {"offset": offset})  # a flat tariff still needs the rows
    with rewording(table.renumber):
        if options.explain:
            values = list(tariff.explain(X, offset).to_numpy().T)
        else:
            values = [tariff.predict(X, offset)]
    return dict(zip(names, values, strict=True))


def _price_by_plan(plan: RatingPlan, table: RawTable, options: Namespace) -> dict[str, FloatArray]:
    """The columns to add: the premium, after each step to it under ``--explain``."""
    if options.offset:
        raise ValueError("A plan takes no --offset.")
    steps = [*plan.covers, *STEPS][:-1] if options.explain else []
    names = {f"{options.column}_{step}": step for step in steps} | {options.column: "premium"}
    _refuse_taken(list(names), table)
    X = read_plan_columns(plan, table)
    with rewording(table.renumber):
        explained = plan.explain(X)
    return {name: explained[step].to_numpy() for name, step in names.items()}


def read_plan_columns(plan: RatingPlan, table: RawTable) -> pd.DataFrame:
    """The columns that `plan` reads, as its tariffs know them."""
    rated = [name for tariff in plan.covers.values() for name in tariff.columns]
    columns = {}
    for name in plan.columns:
        own = table.find(name, "the plan")
        is_flag = name in plan.held.values() and name not in rated
        columns[name] = read_held(table, own) if is_flag else read_as_in(plan, table, name)
    return pd.DataFrame(columns or {"": np.zeros(len(table.cells))})


def _refuse_taken(names: list[str], table: RawTable) -> None:
    if taken := [name for name in names if name_key(name) in map(name_key, table.names)]:
        raise ValueError(
            f"{table.source} already has a column {taken[-1]!r}. Give the new one another name "
            "with --column."
        )


def _read_offset(tariff: Tariff, table: RawTable, column: str | None) -> FloatArray:
    if column is None:
        if tariff.needs_offset:
            warn(
                "This tariff was fitted with an offset, and these rates leave it out. Name the "
                "column that holds it in --offset."
            )
        return np.zeros(len(table.cells))
    name = table.find(column, "--offset")
    offset = read_numbers(table, name)
    if (empty := np.isnan(offset)).any():
        raise ValueError(f"Column {name!r} (--offset) is empty in {table.rows(empty)}. Fill it in.")
    return offset
