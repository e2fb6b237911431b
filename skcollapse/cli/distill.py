"""``skcollapse distill``."""

import warnings
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from skcollapse.autotariff import Distillation, round_to_total
from skcollapse.cli.arguments import make_parser
from skcollapse.cli.checks import check_needs
from skcollapse.cli.console import say
from skcollapse.cli.fit import OUTPUTS as FIT_OUTPUTS
from skcollapse.cli.fit import can_write, check_folder, model_parameters, write_all
from skcollapse.cli.jobs import input_paths
from skcollapse.cli.roles import ColumnRoles, read_factors, warn_of_exposure
from skcollapse.cli.steering import Decisions, read_given_tariffs
from skcollapse.cli.summary import describe_tables
from skcollapse.io import RawTable, as_table, choose_writer, read_table
from skcollapse.metrics import Fidelity
from skcollapse.preprocessing import RESTATES_CLAIMS, Experience, read_exposure, read_premium
from skcollapse.tariff import Tariff
from skcollapse.utils import FloatArray, counted, rewording, warn

OUTPUTS = (
    *("tariff.json", "tariff.xlsx", "tariff.sql"),
    *("frontier.csv", "segments.csv", "furthest.csv"),
)

#: How many rows ``furthest.csv`` has.
N_FURTHEST = 100

# The book is read by the steps of ``fit``, to which the prices are a current premium.
_WORDS = {
    "--current-premium": "--prices",
    RESTATES_CLAIMS: "restates the prices",
    "pass earned=True": "add --earned",
    "pass earned=False": "leave out --earned",
    "max_rates=": "--max-rates ",
    "sample_weight": "--exposure",
}


def distill(options: Namespace) -> None:
    """Fit a tariff to a column of prices, write its files, and print how closely it follows."""
    folder = Path(options.out).expanduser()
    check_needs(options)
    if options.round and options.max_change:
        raise ValueError("Rounding could break --max-change, so give one or the other.")
    check_folder(folder, OUTPUTS, input_paths(options).values())
    unset = vars(make_parser(has_config=True).parse_args(["fit"]))
    options = Namespace(**unset | vars(options) | {"current_premium": options.prices})

    tariffs = read_given_tariffs(options)
    say(f"Reading {options.book}")
    spelling = {name: getattr(options, name) for name in ("decimal", "encoding", "sheet")}
    table = read_table(
        options.book, [*filter(None, [options.prices, options.exposure])], **spelling
    )
    with rewording(partial(_reword, table)):
        decisions = Decisions.from_options(table, options, tariffs)
        roles = ColumnRoles.from_options(table, options, decisions)
        prices, weight = _read_prices(table, options)
        # Each unit of exposure is a claim that costs its price, so other premiums are found out.
        book = Experience(weight, weight, cost=np.nan_to_num(prices) * weight, family="gamma")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", f"Column .* {RESTATES_CLAIMS}, so")
            X, _ = read_factors(table, roles, decisions, book)
    say(f"Fitting {counted(X.shape[1], 'factor')} on {np.count_nonzero(weight):,} rows")
    with rewording(partial(_reword, table)):
        parameters = model_parameters(X, roles, decisions, options)
        found = Distillation(prices, X, weight, options.max_rates, **parameters)
        tariff = found.tariff(tolerance=options.tolerance)
    if options.round:
        tariff = round_to_total(tariff, options.round, X, weight)
    fidelity = found.fidelity(tariff)
    tariff.metadata["mean_gap"] = fidelity.mean_gap

    written = _write(folder, tariff, found.frontier, fidelity, table, options)
    print(_summarise(tariff, found.frontier, fidelity))
    print(f"Wrote {', '.join(written)} to {folder}")


def _reword(table: RawTable, message: object) -> str:
    text = table.renumber(message)
    for words, replacement in _WORDS.items():
        text = text.replace(words, replacement)
    return text


def _read_prices(table: RawTable, options: Namespace) -> tuple[FloatArray, FloatArray]:
    """Each row's price per unit of exposure, and its exposure."""
    exposure = read_exposure(table, options.exposure)
    if not exposure.any():
        raise ValueError(f"No row of {table.source} has exposure.")
    if not options.exposure:
        warn_of_exposure(table)
    book = Experience(exposure, claims=0 * exposure)
    return read_premium(table, book, options.prices, earned=options.earned).rate, exposure


def _write(
    folder: Path,
    tariff: Tariff,
    frontier: pd.DataFrame,
    fidelity: Fidelity,
    table: RawTable,
    options: Namespace,
) -> list[str]:
    furthest = fidelity.furthest(N_FURTHEST).reset_index(names="row")
    furthest["row"] = table.cells.index[furthest["row"]]
    query = tariff.to_sql(options.sql_table, options.sql_dialect)
    writers: dict[str, Callable[[Path], object]] = {
        "tariff.json": tariff.to_json,
        "tariff.xlsx": tariff.to_excel,
        "tariff.sql": lambda path: path.write_text(f"{query}\n", encoding="utf-8"),
        "frontier.csv": partial(_write_frame, frontier),
        "segments.csv": partial(_write_frame, fidelity.segments()),
        "furthest.csv": partial(_write_frame, furthest),
    }
    writers = {name: write for name, write in writers.items() if can_write(folder / name)}
    for name in FIT_OUTPUTS:
        if name not in OUTPUTS and (folder / name).exists():
            warn(f"{folder / name} is not written by distill, so it is not of this tariff.")
    write_all(folder, writers)
    return list(writers)


def _write_frame(frame: pd.DataFrame, path: Path) -> None:
    choose_writer(Path("table.csv"))(path, iter([(as_table(frame, path.name), {})]))


def _summarise(tariff: Tariff, frontier: pd.DataFrame, fidelity: Fidelity) -> str:
    gaps = fidelity.summary()
    lines = [
        f"Tariff: {counted(tariff.n_rates, 'rate')}, base rate {tariff.base_rate:.5g}",
        *describe_tables(tariff),
        f"Gap to the prices: {gaps['mean_gap']:.2%} on average, from {gaps['lowest_gap']:+z.1%} to "
        f"{gaps['highest_gap']:+z.1%}; {gaps['within_5%']:.0%} of the exposure is within 5%",
    ]
    for row in fidelity.segments().head(1).itertuples():
        lines.append(f"Furthest segment: {row.column} {row.level}, at {row.mean_gap:.2%}")
    closest = frontier.loc[frontier["mean_gap"].idxmin()]
    if closest["n_rates"] > tariff.n_rates:
        lines.append(f"With {closest['n_rates']} rates the gap would be {closest['mean_gap']:.2%}")
    return "\n".join(lines)
