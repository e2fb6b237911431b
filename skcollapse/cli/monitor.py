"""``skcollapse monitor``."""

from argparse import Namespace
from pathlib import Path

import pandas as pd

from skcollapse.cli.basis import describe_files, describe_omissions
from skcollapse.cli.book import open_book, read_file_experience
from skcollapse.cli.checks import check_options
from skcollapse.cli.console import FLAGGED, say
from skcollapse.cli.dated import dating_columns, with_earned_exposure
from skcollapse.cli.jobs import check_target, checksum, input_paths
from skcollapse.cli.names import find_all, find_keys, find_summed, find_with_value
from skcollapse.cli.tariff_files import read_tariff
from skcollapse.engines import PREMIUM_FAMILY
from skcollapse.io import RawTable, read_as_in, read_column
from skcollapse.metrics import read_tariff_and_family
from skcollapse.monitoring import monitor as judge
from skcollapse.preprocessing import Experience, Holdout, read_periods, screen
from skcollapse.tariff import Tariff, predicted
from skcollapse.utils import rewording, warn


def monitor(options: Namespace) -> None:
    """Judge a tariff on a book, write the page, and print what needs action."""
    from skcollapse.report import write_monitoring_report  # loads matplotlib

    target = Path(options.out).expanduser()
    check_target(target, input_paths(options).values())
    tariff = read_tariff(options.tariff, options.encoding)
    options.family = options.family or _family_of(tariff, bool(options.cost or options.amount))
    check_options(options)
    say(f"Reading {options.book}")
    table, options = with_earned_exposure(open_book(options, whole=True), options)
    book = read_file_experience(table, options)
    if book.severity is not None:
        raise ValueError("--family poisson judges the number of claims, so it takes no cost.")

    weight = book.sample_weight
    period = since = None
    if options.period:
        name, since = find_with_value(table, options.period, "--period")
        period = read_periods(table, name)
        if since:
            weight = weight * Holdout.choose(table, weight, None, name, since).rows(table)
    policy = options.policy and table.values(table.find(options.policy, "--policy"))
    rated = {name: read_as_in(tariff, table, name) for name in tariff.columns}
    X = pd.DataFrame(rated | _other_columns(table, book, tariff, options) or {"": weight * 0})
    with rewording(table.renumber):
        arguments = {"offset": book.offset, "family": options.family, "alpha": options.alpha}
        found = judge(tariff, X, book.y, weight, period=period, groups=policy, **arguments)

    checksums = {name: checksum(path) for name, path in input_paths(options).items()}
    lines = {
        "Files": describe_files(options, checksums),
        "Periods": since and f"From {since} on.",
        "Large losses": options.cap and f"Each claim is capped at {options.cap:,.10g}, and loaded.",
        "Not counted": describe_omissions(book.omissions, book.cost is not None),
    }
    basis = {heading: text for heading, text in lines.items() if text}
    title = f"Monitoring on {Path(options.book).name}"
    write_monitoring_report(target, found, title=title, basis=basis)
    print(f"{found}\nWrote {target}")
    if found.flagged and options.fail_on_flags:
        raise SystemExit(FLAGGED)


def _family_of(tariff: Tariff, has_cost: bool) -> str:
    """That of the tariff's fit, unless what is given shows the tariff to be of pure premium."""
    rate = predicted(tariff)
    if rate == "pure premium" and not has_cost:
        raise ValueError("This tariff is of pure premium, so give --cost, or --amount.")
    if rate == "claim frequency" and has_cost:
        raise ValueError("This tariff is of claim frequency, so leave out --cost and --amount.")
    family = read_tariff_and_family(tariff, None)[1].name
    return PREMIUM_FAMILY if family == "poisson" and has_cost else family


def _other_columns(
    table: RawTable, book: Experience, tariff: Tariff, options: Namespace
) -> dict[str, pd.Series]:
    """Those that could be rating factors: no ids, dates or leaks, and none that a flag names."""
    single = [options.claims, options.exposure, options.offset, options.policy, *tariff.columns]
    taken = {table.find(name, "a flag") for name in single if name}
    taken |= {*find_summed(table, options.cost, "--cost"), *find_keys(table, options.on)}
    taken |= {*dating_columns(table, options), *find_all(table, options.exclude, "--exclude")}
    if options.period:
        taken.add(find_with_value(table, options.period, "--period")[0])
    names = [n for n in table.names if n and n not in taken and table.names.count(n) == 1]
    names = [name for name in names if not table.in_column(name, table.uncalculated)]
    objections = screen(table, names, book)
    columns = {}
    for name in names:
        try:
            if name not in objections:
                columns[name] = read_column(table, name)
        except ValueError as error:  # a scheduled job should not fail on a column it does not need
            warn(f"Column {name!r} is not tested. {str(error).partition(' If it holds')[0]}")
    return columns
