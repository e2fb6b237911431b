"""Run the benchmarks and print them as Markdown tables.

Name whole ``bench_*`` modules, or single parts of them:

    python -m examples.benchmarks collapse trees
    python -m examples.benchmarks tariff.timings estimators.timings --books ohlsson lapse
"""

import argparse
import importlib
from itertools import groupby
from pathlib import Path

from examples.benchmarks import public_books
from examples.benchmarks.harness import Figure

MODULES = sorted(
    path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py")
)


def start(job, books):
    """The rows of `job`, which are measured as they are read."""
    name, _, part = job.partition(".")
    if name not in MODULES:
        raise ValueError(f"There is no benchmark {name!r}. Choose from {MODULES}.")
    module = importlib.import_module(f"{__package__}.bench_{name}")
    parts = {function.__name__: function for function in getattr(module, "BOOK_PARTS", ())}
    if not part:
        return (row for run in parts.values() for row in run(books)) if parts else module.run()
    if part not in parts:
        raise ValueError(f"{name} has no part {part!r}. Its parts are {list(parts)}.")
    return parts[part](books)


def print_tables(rows):
    """A row is a `Figure`, or a dict of cells by heading. Other headings start another table."""
    cells = (row.cells if isinstance(row, Figure) else row for row in rows)
    for headings, table in groupby(cells, key=list):
        print(f"\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}")
        for row in table:
            print(f"| {' | '.join(row.values())} |", flush=True)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("jobs", nargs="*", default=MODULES, help=f"from {', '.join(MODULES)}")
    parser.add_argument(
        "--books",
        nargs="+",
        default=public_books.at_hand(),
        choices=public_books.NAMES,
        help="the books of the benchmarks 'tariff', 'estimators' and 'curves'",
    )
    options = parser.parse_args()
    try:
        jobs = {job: start(job, options.books) for job in options.jobs}
    except ValueError as error:
        parser.error(str(error))
    for job, rows in jobs.items():
        print(f"\n## {job}", flush=True)
        print_tables(rows)


if __name__ == "__main__":
    main()
