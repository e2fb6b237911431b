"""The flags that need or exclude each other, checked before any file is read."""

from argparse import Namespace

from skcollapse.cli.arguments import ALTERNATIVES
from skcollapse.cli.console import MisuseError, flag_of
from skcollapse.core import get_family
from skcollapse.preprocessing import SEVERITY_FAMILIES

# The option that each means nothing without.
_NEEDS = {
    "graph": "area",
    "graph_ids": "graph",
    "max_zones": "area",
    "claims_file": "on",
    "on": "claims_file",
    "amount": "claims_file",
    "claim_id": "claims_file",
    "claims_sheet": "claims_file",
    "recoveries": "amount",
    "loss_date": "claims_file",
    "cover": "claims_file",
    "during": "loss_date",
    "start": "end",
    "end": "valuation",
    "valuation": "start",
    "cancelled": "start",
    "earn_by": "start",
    "end_is_covered": "start",
    "fixed_tables": "fixed",
    "max_change": "prior",
    "earned": "exposure",
}
_EXCLUSIVE = [("claims_file", "claims"), ("claims_file", "cost"), *ALTERNATIVES]
_EXCLUSIVE += [("start", name) for name in ("exposure", "during", "earned_premium")]


def check_options(options: Namespace) -> None:
    """Refuse flags that make no sense together, or with the family."""
    _check_combinations(options)
    _check_family(options)


def check_needs(options: Namespace) -> None:
    """Refuse a flag that means nothing without another."""
    given = {name for name, value in vars(options).items() if value}
    for name, needed in _NEEDS.items():
        if name in given and needed not in given:
            raise ValueError(f"{flag_of(name)} needs {flag_of(needed)}.")


def _check_combinations(options: Namespace) -> None:
    given = {name for name, value in vars(options).items() if value}
    if not given & {"claims", "cost", "claims_file"}:
        raise MisuseError(
            f"--claims or --claims-file is required. See 'skcollapse {options.command} --help'."
        )
    check_needs(options)
    if "start" in given and "loss_date" not in given:
        raise ValueError("--start splits a policy by period, so its claims need --loss-date.")
    if "loss_date" in given and not given & {"start", "during"}:
        raise ValueError(
            "--loss-date needs the days that each row covers: give --start or --during."
        )
    # A row's cost is one claim's only if the claims are counted, or the family says so.
    has_claim_costs = "cost" in given and ("claims" in given or options.family in SEVERITY_FAMILIES)
    if "cap" in given and "amount" not in given and not has_claim_costs:
        raise ValueError("--cap applies to each claim, so it needs --claims-file and --amount.")
    for first, second in _EXCLUSIVE:
        if {first, second} <= given:
            raise ValueError(f"Give {flag_of(first)} or {flag_of(second)}, but not both.")


def _check_family(options: Namespace) -> None:
    family = get_family(options.family)
    has_cost = bool(options.cost or options.amount)
    if family.link_name == "identity":
        raise ValueError(f"Under --family {family.name} effects add, so they make no tariff.")
    if options.family in SEVERITY_FAMILIES and not has_cost:
        raise ValueError(
            f"--family {family.name} predicts a claim's cost: give --cost or --amount."
        )
    if options.family in SEVERITY_FAMILIES and vars(options).get("earned_premium"):
        raise ValueError(
            f"--family {family.name} predicts a claim's cost, which --earned-premium is not. Give "
            "today's estimate of that cost as --current-premium."
        )
    if options.family == "binomial" and has_cost:
        raise ValueError("--family binomial predicts a probability, so it takes no cost.")
    if options.family == "poisson" and not (options.claims or options.claims_file):
        raise MisuseError("--claims is required, unless --family is 'tweedie(1.5)' or gamma.")
