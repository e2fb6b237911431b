"""``skcollapse fit``."""

import sys
from argparse import Namespace
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from skcollapse.autotariff import MAX_LEVEL_RATIO, TariffRegressor
from skcollapse.cli.basis import describe_basis
from skcollapse.cli.book import FileBook
from skcollapse.cli.checks import check_options
from skcollapse.cli.console import say
from skcollapse.cli.finishing import fit_and_finish
from skcollapse.cli.jobs import check_target, checksum, describe_job, input_paths, is_written_by_fit
from skcollapse.cli.reporting import write_fit_report
from skcollapse.cli.roles import ColumnRoles
from skcollapse.cli.steering import Decisions
from skcollapse.cli.summary import summarise
from skcollapse.io import as_table, choose_writer
from skcollapse.maps import Neighbours, read_neighbours
from skcollapse.tariff import Tariff
from skcollapse.utils import atomic_paths, counted, require, warn

OUTPUTS = ("tariff.json", "tariff.xlsx", "tariff.sql", "report.html", "job.toml")
_EXTRAS = {".xlsx": ("xlsxwriter", "excel"), ".html": ("matplotlib", "plot")}

#: Written under --policy.
EXPERIENCE = "experience.csv"

#: The options that are parameters of `TariffRegressor` as they stand.
_PARAMETERS = (
    "family",
    "max_parameters",
    "max_order",
    "max_zones",
    "smoothing",
    "min_weight",
    "max_change",
)


def fit(options: Namespace) -> None:
    """Fit a tariff to every row of the book, write its files and print a summary."""
    folder = Path(options.out).expanduser()
    check_options(options)
    outputs = [*OUTPUTS, EXPERIENCE] if options.policy else OUTPUTS
    check_folder(folder, outputs, input_paths(options).values())
    checksums = {name: checksum(path) for name, path in input_paths(options).items()}
    book = FileBook(options)
    job = describe_job(options, book.lists, checksums, folder)
    model = make_model(book, options)
    X = book.policies.X
    rows = "the book in batches" if book.is_streamed else f"{len(X):,} rows"
    say(f"Fitting {counted(X.shape[1], 'factor')} on {rows}")
    tariff, moves = fit_and_finish(model, book, options)
    _warn_of_order(tariff, options.max_order)
    share = _share_of_current(tariff, book)
    if share is not None:
        _warn_of_unit(share)
    basis = describe_basis(model, moves, book, options, checksums)
    query = tariff.to_sql(options.sql_table, options.sql_dialect)
    writers: dict[str, Callable[[Path], object]] = {
        "tariff.json": tariff.to_json,
        "tariff.xlsx": tariff.to_excel,
        "tariff.sql": lambda path: path.write_text(f"{query}\n", encoding="utf-8"),
        "report.html": lambda path: write_fit_report(path, tariff, model, book, basis, options),
        "job.toml": lambda path: path.write_text(job, "utf-8", errors="backslashreplace"),
    }
    if options.policy:
        writers[EXPERIENCE] = lambda path: _write_experience(path, model, book)
    elif (folder / EXPERIENCE).exists() and (folder / "tariff.json").exists():
        warn(f"{folder / EXPERIENCE} is not written without --policy, so it is not of this tariff.")
    writers = {name: write for name, write in writers.items() if can_write(folder / name)}
    write_all(folder, writers)
    print(summarise(tariff, moves, share, book, options))
    print(f"Wrote {', '.join(writers)} to {folder}")


def check_folder(folder: Path, outputs: Iterable[str], inputs: Collection[Path]) -> None:
    """Refuse, before any work is done, a folder in which `outputs` cannot be written."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise ValueError(f"--out must be a folder, but {nearest} is a file.")
    for name in outputs:
        check_target(folder / name, inputs)


def make_model(book: FileBook, options: Namespace) -> TariffRegressor:
    """The estimator that the options ask for."""
    parameters = model_parameters(book.policies.X, book.roles, book.decisions, options)
    return TariffRegressor(**parameters)


def model_parameters(
    X: pd.DataFrame, roles: ColumnRoles, decisions: Decisions, options: Namespace
) -> dict[str, Any]:
    """Its parameters, for the factors `X`."""
    area = roles.one("area")
    given = {name: value for name in _PARAMETERS if (value := getattr(options, name)) is not None}
    # Codes that are numbers would otherwise be taken as ordered.
    codes = [
        name for name in X if name not in (area, *roles.directions) and X[name].dtype == object
    ]
    return dict(
        nominal=codes or None,
        monotonic_cst=roles.directions or None,
        area=area,
        graph=_read_graph(options, area),
        curves=read_curves(options.curves, list(X)),
        verbose=sys.stderr.isatty(),
        **given,
        **decisions.settings(X),
    )


def read_curves(given: bool | str | None, columns: Collection[str]) -> bool | list[str]:
    """What ``--curves`` asks for. A column's own name may have a comma."""
    if not isinstance(given, str):
        return bool(given)
    return [given] if given in columns else [name.strip() for name in given.split(",")]


def _read_graph(options: Namespace, area: str | None) -> Neighbours | None:
    if options.graph is None:
        return None
    ids = options.graph_ids
    if ids and "," in ids:
        ids = [name.strip() for name in ids.split(",")]
    return read_neighbours(options.graph, ids=ids, encoding=options.encoding, column=area)


def _share_of_current(tariff: Tariff, book: FileBook) -> float | None:
    """The new total over that of the current premiums, if the book has them."""
    if book.current is None:
        return None
    rows = book.policies.experience
    total = tariff.predict(book.policies.X, rows.offset) @ rows.sample_weight
    return float(total / (book.current.rate @ rows.sample_weight))


def _write_experience(path: Path, model: TariffRegressor, book: FileBook) -> None:
    """A row a policy, under the book's own name for its id unless a figure has that name."""
    experience = model.experience_
    name = book.roles.one("policy")
    ids = pd.DataFrame({"policy" if name in experience else name: experience.index})
    figures = {figure: values.to_numpy() for figure, values in experience.items()}
    choose_writer(Path(EXPERIENCE))(path, iter([(as_table(ids, EXPERIENCE), figures)]))


def _warn_of_order(tariff: Tariff, max_order: int | None) -> None:
    for name, term in tariff.terms.items():
        if max_order and len(term.columns) > max_order:
            warn(
                f"Table {name!r} has more columns than --max-order, which limits only new tables. "
                "To lose it, drop it from the tariff that was given."
            )


def _warn_of_unit(share: float) -> None:
    if not 1 / MAX_LEVEL_RATIO < share < MAX_LEVEL_RATIO:
        warn(
            f"The new rates add up to {share:.2%} of the current premiums, so their units seem "
            "to differ, as a frequency does from an amount, or a day from a year. The overall "
            "change then means nothing."
        )


def can_write(path: Path) -> bool:
    """Whether an output may be written. If not, a warning says why."""
    if path.name == "job.toml" and path.exists() and not is_written_by_fit(path):
        warn(f"{path} is your own file, so it is not replaced by the job that repeats this run.")
        return False
    if path.suffix not in _EXTRAS:
        return True
    module, extra = _EXTRAS[path.suffix]
    try:
        require(module, extra=extra, purpose=f"{path.name} is not written: it")
    except ImportError as error:
        stale = f" {path} is from an earlier run, and does not show this tariff."
        warn(f"{error}{stale if path.exists() else ''}")
        return False
    return True


def write_all(folder: Path, writers: Mapping[str, Callable[[Path], object]]) -> None:
    """Replace all the files or none, so that the folder never shows two tariffs."""
    folder.mkdir(parents=True, exist_ok=True)
    with atomic_paths([folder / name for name in writers]) as scratches:
        for (name, write), scratch in zip(writers.items(), scratches, strict=True):
            say(f"Writing {name}")
            write(scratch)
