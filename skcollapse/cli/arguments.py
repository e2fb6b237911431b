"""The commands and their flags."""

import argparse
import math
from typing import Any, NoReturn

from skcollapse import __version__
from skcollapse.cli.console import MisuseError

#: As in `Tariff.to_sql`, whose import would make ``--help`` wait.
DIALECTS = ("duckdb", "postgresql", "sqlite", "spark")

#: Two ways to give one thing. Either, on the command line, replaces the other in a job file.
ALTERNATIVES = (("holdout_period", "holdout_id"), ("current_premium", "earned_premium"))

_BOOK = "a row a policy: CSV or TSV (compressed or not), Excel, Parquet or a folder of Parquet"
_EXAMPLES = """examples:
  skcollapse fit book.csv --claims claims --exposure years --out tariff
  skcollapse fit policies.csv --claims-file claims.csv --on policy --amount paid --out tariff
  skcollapse fit --config tariff/job.toml
  skcollapse score tariff/tariff.json renewals.xlsx --out priced.xlsx
  skcollapse distill quotes.csv --prices premium --max-rates 100 --out tariff
  skcollapse plan product.toml --out product
  skcollapse monitor tariff 2025.csv --claims claims --exposure years --out monitor.html"""

_NAMES: dict[str, Any] = {"metavar": "A,B", "action": "append", "default": []}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise MisuseError(f"{message}. See '{self.prog} --help'.")


class _AddName(argparse.Action):
    """Joins the columns of a sum, so that a repeated flag loses none of them."""

    def __call__(self, parser: Any, options: Any, value: Any, flag: str | None = None) -> None:
        earlier = getattr(options, self.dest)
        setattr(options, self.dest, f"{earlier},{value}" if earlier else value)


def make_parser(*, has_config: bool = False) -> argparse.ArgumentParser:
    """The parser of all commands. With a config file, which may hold any, no argument is due."""
    parser = _Parser(
        prog="skcollapse",
        description="Fit a readable insurance tariff to a book of policies, and price with it.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"skcollapse {__version__}")
    commands = parser.add_subparsers(
        dest="command", required=True, metavar="{fit,distill,plan,score,monitor}"
    )
    fit = commands.add_parser(
        "fit",
        help="fit a tariff to a book",
        usage="%(prog)s BOOK (--claims COL | --claims-file FILE --on A,B) --out DIR [options]",
        description="Fit a tariff; write tariff.json, tariff.xlsx, tariff.sql, report.html, and "
        "the job.toml that repeats the run. A TARIFF is a tariff.json, the folder that fit wrote, "
        "or an exported workbook or CSV file, edited or not.",
    )
    _add_fit(fit, has_config)
    distill = commands.add_parser(
        "distill",
        help="fit a tariff to another model's prices",
        usage="%(prog)s BOOK --prices COL --out DIR [options]",
        description="Write tariff.json, tariff.xlsx and tariff.sql; frontier.csv, with what each "
        "further rate buys; and segments.csv and furthest.csv, with where the tariff is furthest.",
    )
    _add_distill(distill, has_config)
    score = commands.add_parser(
        "score",
        help="add each policy's rate to a book",
        description="Copy a book, and add each policy's rate per unit of exposure; or with a "
        "plan.json, its premium.",
    )
    _add_score(score.add_argument, has_config)
    _add_plan(commands)
    monitor = commands.add_parser(
        "monitor",
        help="judge a filed tariff on new experience",
        usage="%(prog)s TARIFF BOOK (--claims COL | --claims-file FILE --on A,B) --out FILE "
        "[options]",
        description="Write a page that leads with what needs action. Nothing is refitted.",
    )
    _add_monitor(monitor, has_config)
    for command in (fit, distill, score, monitor):
        command.add_argument("--config", metavar="FILE", help="a TOML file of these arguments")
        add = command.add_argument_group("where a file is ambiguous").add_argument
        add("--decimal", choices=["point", "comma"], help="the decimal mark of the book's numbers")
        add("--encoding", type=_encoding, metavar="NAME", help="a code page, such as cp1252")
        add("--sheet", metavar="NAME", help="the workbook's sheet that holds the book")
    return parser


def _add_fit(parser: argparse.ArgumentParser, has_config: bool) -> None:
    add = parser.add_argument
    add("book", metavar="BOOK", nargs="?" if has_config else None, help=_BOOK)
    add("--out", required=not has_config, metavar="DIR", help="the folder to write to")
    groups = {
        "what to predict": _add_experience,
        "claims in a file of their own": _add_claims_file,
        "files with dates and covers": _add_dates,
        "rating factors": _add_factors,
        "the size of the tariff": _add_size,
        "steering": _add_steering,
        "report.html": _add_report,
        "tariff.sql": _add_sql,
    }
    for title, add_flags in groups.items():
        add_flags(parser.add_argument_group(title).add_argument)


def _add_distill(parser: argparse.ArgumentParser, has_config: bool) -> None:
    add = parser.add_argument
    add("book", metavar="BOOK", nargs="?" if has_config else None, help=_BOOK)
    add("--out", required=not has_config, metavar="DIR", help="the folder to write to")
    add = parser.add_argument_group("what to follow").add_argument
    add("--prices", required=not has_config, metavar="COL", help="rates, such as a year's premium")
    add("--exposure", metavar="COL", help="the time insured (default: a full year in each row)")
    add("--earned", action="store_true", help="the prices are amounts for the row's own exposure")
    add(
        "--family", default="gamma", metavar="NAME", help="default: gamma; binomial multiplies odds"
    )
    _add_factors(parser.add_argument_group("rating factors").add_argument)
    add = parser.add_argument_group("the size of the tariff").add_argument
    add("--max-rates", type=_count, metavar="N", help="the most printed rates")
    tolerance = "how much mean gap to give up for a smaller tariff (default: 0.25%%)"
    add("--tolerance", type=_tolerance, metavar="X", help=tolerance)
    _add_size(add)
    _add_steering(parser.add_argument_group("steering").add_argument)
    _add_sql(parser.add_argument_group("tariff.sql").add_argument)


def _add_plan(commands: Any) -> None:
    plan = commands.add_parser(
        "plan",
        help="fit every cover of a product, and write its plan",
        description="Write plan.json, plan.xlsx, plan.sql, report.html and each cover's tariff. "
        "JOB has settings of fit, a table such as [covers.glass] with each cover's own, and a "
        "table [plan] with the expenses and limits.",
    )
    plan.add_argument("job", metavar="JOB", help="a TOML file")
    plan.add_argument("--out", metavar="DIR", help="the folder to write to, in place of the job's")
    plan.set_defaults(config=None)


def _add_monitor(parser: argparse.ArgumentParser, has_config: bool) -> None:
    add = parser.add_argument
    nargs = "?" if has_config else None
    add("tariff", metavar="TARIFF", nargs=nargs, help="JSON, workbook, CSV, or fit's folder")
    add("book", metavar="BOOK", nargs=nargs, help=_BOOK)
    add("--out", required=not has_config, metavar="FILE", help="the HTML page to write")
    add("--period", metavar="COL[=FROM]", help="the periods, for the trend; and the first to judge")
    add("--exclude", **_NAMES, help="columns not to test for an effect")
    alpha = "the chance of a false alarm (default: 5%%)"
    add("--alpha", type=_share, default=0.05, metavar="X", help=alpha)
    add("--fail-on-flags", action="store_true", help="exit with status 3 if anything needs action")
    experience = parser.add_argument_group("the new experience").add_argument
    _add_amounts(experience)
    experience("--policy", metavar="COL", help="the id of rows that are one policy")
    experience("--family", metavar="NAME", help="default: the tariff's")
    _add_claims_file(parser.add_argument_group("claims in a file of their own").add_argument)
    _add_dates(parser.add_argument_group("files with dates and covers").add_argument)


def _add_amounts(add: Any) -> None:
    add("--claims", metavar="COL", help="the number of claims")
    add("--exposure", metavar="COL", help="the time insured (default: a full year in each row)")
    summed = {"metavar": "COL[,COL]", "action": _AddName}
    add("--cost", **summed, help="the claims' total cost, or columns that add up to it")
    add("--offset", metavar="COL", help="a known part of the rate, on the log or log-odds scale")


def _add_experience(add: Any) -> None:
    _add_amounts(add)
    add("--policy", metavar="COL", help="the id of rows that are one policy; adds experience.csv")
    families = "poisson (default), 'tweedie(1.5)', gamma, inverse.gaussian or binomial"
    add("--family", default="poisson", metavar="NAME", help=families)


def _add_claims_file(add: Any) -> None:
    add("--claims-file", metavar="FILE", help="a row a claim, in place of --claims and --cost")
    keys = _NAMES | {"metavar": "A,B=NAME"}
    add("--on", **keys, help="the columns that identify a row, and any other name in the claims")
    summed = {"metavar": "COL[,COL]", "action": _AddName}
    add("--amount", **summed, help="what each claim cost, or columns that add up to it")
    add("--recoveries", metavar="COL", help="amounts to subtract")
    add("--claim-id", metavar="COL", help="joins the rows that are payments of one claim")
    add("--cap", type=_positive, metavar="X", help="cap each claim, and load for the excess")
    add("--claims-sheet", metavar="NAME", help="the workbook's sheet that holds the claims")


def _add_dates(add: Any) -> None:
    add("--start", metavar="COL", help="the first day of cover, to earn the exposure from")
    add("--end", metavar="COL", help="the day of expiry, empty if there is none")
    add("--end-is-covered", action="store_true", help="--end is the last day with cover")
    add("--cancelled", metavar="COL", help="dates that replace a later --end")
    add("--valuation", metavar="DATE", help="the last day that is earned, as in 2024-12-31")
    periods = ["year", "quarter", "month"]
    add("--earn-by", choices=periods, help="what the new column 'period' holds (default: year)")
    add("--loss-date", metavar="COL", help="puts each claim on the row that covered that day")
    add(
        "--during", metavar="COL[,COL]", help="without --start: a row's year, or first and last day"
    )
    add("--cover", metavar="COL=A,B", help="only the claims that have these levels")
    add("--held", metavar="COL", help="true, or above zero, in the rows that have the cover")


def _add_factors(add: Any) -> None:
    add("--factors", **_NAMES, help="default: all but ids, dates and what restates the claims")
    add("--exclude", **_NAMES, help="columns to leave out")
    add("--nominal", **_NAMES, help="columns of codes, whose order means nothing")
    add("--numeric", **_NAMES, help="columns of numbers, even if written with leading zeros")
    order = _NAMES | {"metavar": "COL=A,B"}
    add("--order", **order, help="a column's levels from first to last, as in size=S,M,L")
    add("--increasing", **_NAMES, help="columns with which the price may only rise")
    add("--decreasing", **_NAMES, help="columns with which the price may only fall")
    add("--area", metavar="COL", help="the postcodes or other areas to put into zones")
    add("--graph", metavar="FILE", help="the areas' neighbours: CSV, GAL, INLA graph or GeoJSON")
    add("--graph-ids", metavar="A[,B]", help="the polygons' property, or the edges' two columns")


def _add_size(add: Any) -> None:
    add("--max-parameters", type=_count, metavar="N", help="the most parameters in the tariff")
    curves = "interpolate in numeric columns, or in those listed, where that is cheaper than bands"
    add("--curves", nargs="?", const=True, metavar="A,B", help=curves)
    add("--max-order", type=_count, metavar="N", help="the most columns in a new table, 1 to 4")
    add("--max-zones", type=_count, metavar="N", help="the most zones of --area")
    add("--smoothing", type=_positive, metavar="X", help="above 1 shrinks more and keeps less")
    add("--min-weight", type=_number, metavar="X", help="the least exposure of a group")
    add("--round", type=_count, metavar="N", help="round all but fixed tables to N decimals")


def _add_steering(add: Any) -> None:
    controls = _NAMES | {"metavar": "A,B=LEVEL"}
    add("--controls", **controls, help="columns to fit but not rate, priced at a level or the mix")
    add("--fixed", metavar="TARIFF", help="tables that enter the tariff unchanged")
    add("--fixed-tables", **_NAMES, help="which tables of --fixed (default: all)")
    structure = _NAMES | {"metavar": "TARIFF|COL=LIST"}
    add("--structure", **structure, help="a tariff's groups, or a column's, as in age=21,26")
    add("--prior", metavar="TARIFF", help="the tariff to depart from only as the data warrant")
    limits = "the largest move from --prior, as in 10%%; or fall and rise, as in 5%%,10%%"
    add("--max-change", type=_limits, metavar="X[,Y]", help=limits)


def _add_report(add: Any) -> None:
    add("--holdout-period", metavar="COL[=FROM]", help="hold out the latest periods")
    add("--holdout-id", metavar="COL", help="hold out a fifth of the ids, with all their rows")
    add("--proxies", **_NAMES, help="columns that may not be rated, to show the premium by")
    add("--current-premium", metavar="COL", help="today's premium as a rate, such as a year's")
    add("--earned-premium", metavar="COL", help="or as the amount for the row's own exposure")


def _add_sql(add: Any) -> None:
    add("--sql-table", default="policies", metavar="NAME", help="default: %(default)s")
    add("--sql-dialect", default="duckdb", choices=DIALECTS, help="default: %(default)s")


def _add_score(add: Any, has_config: bool) -> None:
    nargs = "?" if has_config else None
    add(
        "tariff", metavar="TARIFF", nargs=nargs, help="JSON, workbook, CSV, or the folder fit wrote"
    )
    add("book", metavar="BOOK", nargs=nargs, help=_BOOK)
    add("--out", required=not has_config, metavar="FILE", help="a .csv, .tsv, .xlsx or .parquet")
    add("--column", metavar="NAME", help="the new column (default: rate; for a plan, premium)")
    add("--offset", metavar="COL", help="the offset, on the log or log-odds scale, if there is one")
    add("--explain", action="store_true", help="also add each step to the rate or premium")


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number")
    return int(text)


def _number(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 <= number < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a plain number, such as 25000 or 1.5")
    return number


def _positive(text: str) -> float:
    if (number := _number(text)) == 0:
        raise argparse.ArgumentTypeError("it must be above 0")
    return number


def _share(text: str) -> float:
    share = _positive(text[:-1]) / 100 if text.endswith("%") else _positive(text)
    if share >= 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a share below 1, such as 0.1 or 10%")
    return share


def _tolerance(text: str) -> float:
    return _number(text.removesuffix("%")) and _share(text)


def _limits(text: str) -> float | tuple[float, float]:
    """One share, or those of a fall and a rise, which may have their signs."""
    down, comma, up = text.partition(",")
    if not comma:
        return _share(text)
    return _share(down.strip().removeprefix("-")), _share(up.strip())


def _encoding(name: str) -> str:
    try:
        "a".encode(name)
    except LookupError:
        raise argparse.ArgumentTypeError(f"{name!r} is no encoding; try cp1252") from None
    return name
