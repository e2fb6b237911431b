"""``skcollapse plan``."""

import copy
import re
import warnings
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from skcollapse.cli.basis import describe_basis, describe_holdout
from skcollapse.cli.book import FileBook, choose_holdout, open_book
from skcollapse.cli.console import MisuseError, say
from skcollapse.cli.dated import unused_covers, with_earned_exposure
from skcollapse.cli.finishing import fit_and_finish
from skcollapse.cli.fit import can_write, check_folder, make_model, write_all
from skcollapse.cli.jobs import checksum, input_paths
from skcollapse.cli.names import find_all
from skcollapse.cli.product_job import ProductJob
from skcollapse.cli.reporting import fit_twin
from skcollapse.cli.score import read_plan_columns
from skcollapse.io import RawTable, read_column, read_numbers
from skcollapse.preprocessing import Holdout, read_exposure
from skcollapse.rating import ALL_COVERS, STEPS, RatingPlan
from skcollapse.tariff import Tariff, inside
from skcollapse.utils import BoolArray, FloatArray, preview, rewording, warn

OUTPUTS = ("plan.json", "plan.xlsx", "plan.sql", "report.html")

#: The lines of a fit's basis that are the same for every cover.
_SHARED_BASIS = ("Files", "Exposure", "Policies", "Hold-out")


class Cover(NamedTuple):
    """A fitted cover. `y` is the cost per unit of exposure of every row of the book."""

    tariff: Tariff
    twin: Tariff | None
    y: FloatArray
    basis: dict[str, str]


def plan(options: Namespace) -> None:
    """Fit every cover of a job file, and write their plan and its report."""
    path = Path(options.job).expanduser()
    job = ProductJob.read(path)
    if (out := options.out or job.shared.out) is None:
        raise MisuseError(f"Neither {path} nor the command line gives out.")
    folder = Path(out).expanduser()
    files = _tariff_files(list(job.covers))
    inputs = [source for own in job.covers.values() for source in input_paths(own).values()]
    check_folder(folder, [*OUTPUTS, *files.values()], inputs)

    table, shared = with_earned_exposure(open_book(job.shared, whole=True), job.shared)
    weight = read_exposure(table, shared.exposure)
    holdout = choose_holdout(table, weight, shared)
    held = holdout.rows(table)
    beside = _read_beside(table, job)
    basis = _describe_uncharged(job)
    covers = {name: _fit_cover(name, own, holdout, held) for name, own in job.covers.items()}
    product = job.make_plan({name: cover.tariff for name, cover in covers.items()})
    X = read_plan_columns(product, table)
    X = X.assign(**{name: values for name, values in beside.items() if name not in X})
    with rewording(table.renumber):
        product = _rebalance(product, X, weight, job.total)
        totals = product.totals(X, weight)

    y = pd.DataFrame({name: cover.y for name, cover in covers.items()})
    twins = {name: cover.twin for name, cover in covers.items() if cover.twin is not None}
    twin = replace(product, covers=twins) if len(twins) == len(covers) else None
    rows = (X[held], y[held], weight[held]) if twin else None
    basis = _join_bases(covers, describe_holdout(holdout) if twin else "") | basis

    def write_report(path: Path) -> None:
        from skcollapse.report import write_plan_report  # loads matplotlib

        proxies = find_all(table, shared.proxies, "--proxies")
        title = f"Plan for {Path(shared.book).name}"
        write_plan_report(
            path,
            product,
            X,
            y,
            weight,
            holdout=rows,
            twin=twin,
            proxies=proxies,
            title=title,
            basis=basis,
        )

    writers = _exports(product, shared, files) | {"report.html": write_report}
    writers = {name: write for name, write in writers.items() if can_write(folder / name)}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Cover |Column .* is missing")  # said once, by row
        write_all(folder, writers)
        print(_summarise(totals, twin.performance(*rows) if twin and rows else None))
    print(f"Wrote {', '.join(writers)} to {folder}")


def _exports(
    product: RatingPlan, options: Namespace, files: dict[str, str]
) -> dict[str, Callable[[Path], object]]:
    """What writes each file, but for the report. `files` names each cover's."""
    query = product.to_sql(options.sql_table, options.sql_dialect)
    return {
        "plan.json": product.to_json,
        "plan.xlsx": product.to_excel,
        "plan.sql": lambda path: path.write_text(f"{query}\n", encoding="utf-8"),
        **{files[name]: tariff.to_json for name, tariff in product.covers.items()},
    }


def _tariff_files(covers: list[str]) -> dict[str, str]:
    files = {name: "tariff-{}.json".format(re.sub(r"[^\w-]+", "-", name)) for name in covers}
    if len({file.casefold() for file in files.values()}) < len(files):
        raise MisuseError(f"The covers {preview(covers)} need names that differ in their letters.")
    return files


def _read_beside(table: RawTable, job: ProductJob) -> dict[str, pd.Series]:
    """The columns that the report needs, whether or not the premium does."""
    proxies = find_all(table, job.shared.proxies, "--proxies")
    columns = {name: read_column(table, name) for name in proxies}
    if expiring := job.plan.get("expiring"):
        columns[expiring] = pd.Series(read_numbers(table, table.find(expiring, "expiring")))
    return columns


def _describe_uncharged(job: ProductJob) -> dict[str, str]:
    """Claims of a kind that no cover takes are in no premium, which must not pass in silence."""
    text = " ".join(unused_covers(list(job.covers.values())))
    if text:
        warn(text)
    return {"In no cover": text} if text else {}


def _fit_cover(name: str, options: Namespace, holdout: Holdout, held: BoolArray) -> Cover:
    """All covers hold out the same rows, so that their sum is out of sample too."""
    say(f"Cover {name}")
    with inside(f"Cover {name!r}"):
        checksums = {key: checksum(path) for key, path in input_paths(options).items()}
        book = FileBook(options, whole=True)
        book.holdout = holdout
        book.policies = replace(book.policies, held=held[book.kept])
        model = make_model(book, options)
        tariff, moves = fit_and_finish(model, book, options)
        twin = None
        if fitted := fit_twin(model, book, book.policies.X):
            twin = copy.copy(fitted["twin"].tariff_)
            twin.metadata = tariff.metadata
    rows = book.policies.experience
    assert rows.cost is not None
    y = np.zeros(len(held))
    y[book.kept] = rows.cost * rows.loading / rows.exposure
    return Cover(tariff, twin, y, describe_basis(model, moves, book, options, checksums))


def _rebalance(
    product: RatingPlan, X: pd.DataFrame, weight: FloatArray, total: float | str | None
) -> RatingPlan:
    if total is None:
        return product
    if not isinstance(total, str):
        return product.rebalance(X, total, weight)
    expiring = X[product.expiring].fillna(0).to_numpy()
    return product.rebalance(X, float(expiring @ weight), weight * (expiring > 0))


def _join_bases(covers: dict[str, Cover], holdout: str) -> dict[str, str]:
    first = next(iter(covers.values())).basis | {"Hold-out": holdout}
    basis = {heading: first[heading] for heading in _SHARED_BASIS if first.get(heading)}
    for name, cover in covers.items():
        own = cover.basis | {"Hold-out": ""}
        if "Not counted" in own:
            own["Not counted"] = f"Not counted: {own['Not counted']}"
        texts = [text for heading, text in own.items() if text and text != basis.get(heading)]
        basis[f"Cover {name}"] = " ".join(texts)
    return basis


def _summarise(totals: pd.DataFrame, held_out: pd.DataFrame | None) -> str:
    """The mean premium step by step, with the hold-out figures of the covers and their sum."""
    shown = totals[totals["rows"] > 0]
    names = [STEPS.get(step, step) for step in shown.index]
    width = max(map(len, names))
    lines = ["Per unit of exposure:"]
    for name, step in zip(names, shown.index, strict=True):
        line = f"  {name:<{width}}  {shown['total'][step] / totals['weight']['premium']:>10,.2f}"
        if held_out is not None and step in held_out.index:
            row = held_out.loc[step]
            flat = "flat covers'" if step == ALL_COVERS else "a flat rate's"
            line += f"  held out: actual / expected {row['ratio']:.2f}, explains "
            line += f"{row['deviance_explained']:z.2%} of {flat} deviance"
        lines.append(line)
    return "\n".join(lines)
