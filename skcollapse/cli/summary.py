"""A fitted tariff in a few lines."""

from argparse import Namespace

from skcollapse.autotariff import Moves
from skcollapse.cli.book import FileBook
from skcollapse.preprocessing import SEVERITY_FAMILIES
from skcollapse.tariff import Tariff
from skcollapse.utils import counted

#: The unit of the base rate, by what the tariff predicts.
_UNITS = {
    "probability of an event": "odds",
    "severity": "cost per claim",
    "pure premium": "cost per unit of exposure",
    "claim frequency": "claims per unit of exposure",
}


def summarise(
    tariff: Tariff, moves: Moves | None, share: float | None, book: FileBook, options: Namespace
) -> str:
    """The book's totals, the base rate, each table, and the `share` of the current premiums."""
    family = options.family
    totals = book.totals
    cost = f", cost {totals['cost'] + totals['excess']:,.0f}" if totals["cost"] else ""
    claims = counted(totals["claims"], "event" if family == "binomial" else "claim")
    if not (options.claims or options.claims_file or family in SEVERITY_FAMILIES):
        claims = f"{counted(totals['claims'], 'row')} with a cost"
    lines = [
        f"Book: {totals['rows']:,.0f} rows, exposure {totals['exposure']:,.1f}, {claims}{cost}"
    ]
    if totals["excess"]:
        lines.append(
            f"Large losses: {totals['excess']:,.0f} above the cap, which loads every rate by "
            f"{book.loading - 1:.1%}"
        )
    lines.append(
        f"Tariff: {counted(tariff.n_parameters, 'parameter')}, base rate {tariff.base_rate:.5g} "
        f"({_UNITS[tariff.metadata['predicts']]})"
    )
    lines += describe_tables(tariff)
    controls = book.decisions.controls
    if controls:
        lines.append(f"Fitted but not rated: {', '.join(controls)}")
    if idle := [name for name in book.policies.X if name not in [*tariff.columns, *controls]]:
        why = "Not in --structure" if "structure" in book.decisions.tariffs else "Without effect"
        lines.append(f"{why}: {', '.join(idle)}")
    if moves is not None:
        lines.append(
            f"Against the prior: {moves.overall:+z.1%} overall, and apart from that "
            f"{moves.lowest:+z.1%} to {moves.highest:+z.1%} for a policy"
            f"{', in odds' if family == 'binomial' else ''}"
        )
    if share is not None:
        lines.append(f"The new rates add up to {share:.1%} of the current premiums")
    return "\n".join(lines)


def describe_tables(tariff: Tariff) -> list[str]:
    """A line for each table, with its size and its extremes."""
    lines = []
    width = max(map(len, tariff.terms), default=0)
    for name, table in tariff.rating_tables.items():
        extremes = f"{table.relativity.min():.2f} to {table.relativity.max():.2f}"
        rows = "knots" if name in tariff.curves else "groups"
        lines.append(f"  {name:<{width}}  {table.n_groups:>3} {rows}, relativities {extremes}")
    return lines
