"""The job file of a product: the settings of ``fit``, a table for each cover, and the plan's."""

from argparse import Namespace
from dataclasses import fields
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple, Self

from skcollapse.cli.checks import check_options
from skcollapse.cli.console import MisuseError
from skcollapse.cli.jobs import load_job, read_options, with_option_names
from skcollapse.cli.names import split_names
from skcollapse.preprocessing import SEVERITY_FAMILIES
from skcollapse.rating import RatingPlan
from skcollapse.tariff import Tariff, inside
from skcollapse.utils import check_number, suggest

#: These say what the rows are, or concern the whole product, so no cover has its own.
_SHARED = {
    *("book", "sheet", "decimal", "encoding", "exposure", "policy", "on"),
    *("start", "end", "end_is_covered", "cancelled", "valuation", "earn_by"),
    *("holdout_id", "holdout_period", "proxies", "out", "sql_table", "sql_dialect"),
}
_SOURCE = ("claims_file", "claims_sheet", "amount", "cost")
_UNSUITED = ("offset", "current_premium", "earned_premium")
_PLAN = [field.name for field in fields(RatingPlan) if field.name not in ("covers", "held")]


class ProductJob(NamedTuple):
    """The options of ``fit`` that are `shared` and those of each cover, and the plan's settings.

    `total` is the sum to rebalance to, or "expiring" for that of the expiring premiums.
    """

    shared: Namespace
    covers: dict[str, Namespace]
    plan: dict[str, Any]
    total: float | str | None

    @classmethod
    def read(cls, path: Path) -> Self:
        """Everything that can be checked is checked now, before any cover is fitted."""
        settings = load_job(path)
        tables = _table(settings.pop("covers", {}), "covers", path)
        plan = with_option_names(_table(settings.pop("plan", {}), "plan", path))
        if not tables:
            raise MisuseError(f"{path} needs a table for each cover, such as [covers.glass].")
        if "book" not in settings:
            raise MisuseError(f"{path} does not give book.")
        total = plan.pop("total", None)
        for name in plan.keys() - set(_PLAN):
            raise MisuseError(f"In {path}: [plan] has no setting {name!r}.{suggest(name, _PLAN)}")
        check_number("total", total, strict=True, also=[None, "expiring"])
        if total == "expiring" and "expiring" not in plan:
            raise MisuseError(f'In {path}: total = "expiring" needs expiring, the column.')

        covers = {}
        for name, table in tables.items():
            own = with_option_names(_table(table, f"covers.{name}", path))
            if shared := sorted(own.keys() & _SHARED):
                raise MisuseError(
                    f"In {path}: {shared[0]} holds for the whole product, so put it above the "
                    f"tables, and not in cover {name!r}."
                )
            covers[name] = read_options(settings | own, "fit", path)
            with inside(f"Cover {name!r}"):
                _check_cover(covers[name])
        job = cls(read_options(settings, "fit", path), covers, plan, total)
        job.make_plan(
            {name: Tariff(1, [], metadata={"predicts": "pure premium"}) for name in covers}
        )
        job._check_distinct()
        job._exclude_each_others()
        return job

    def make_plan(self, tariffs: dict[str, Tariff]) -> RatingPlan:
        """The plan of the covers' `tariffs`, before any rebalancing."""
        held = {name: options.held for name, options in self.covers.items() if options.held}
        return RatingPlan(tariffs, held=held, **self.plan)

    def _check_distinct(self) -> None:
        """Two covers of the same claims would charge them twice."""
        for (name, one), (other_name, other) in combinations(self.covers.items(), 2):
            is_one_source = all(getattr(one, key) == getattr(other, key) for key in _SOURCE)
            if is_one_source and not (
                one.cover and other.cover and _kinds(one).isdisjoint(_kinds(other))
            ):
                raise MisuseError(
                    f"Covers {name!r} and {other_name!r} have the same claims. Give each its own, "
                    'as in cover = "kind=glass".'
                )

    def _exclude_each_others(self) -> None:
        """One cover's claims, and the premiums, are no rating factors of another."""
        names = [self.plan.get("expiring")]
        for options in self.covers.values():
            names += [options.held, options.claims, (options.cost or "").replace("+", ",")]
        for options in self.covers.values():
            if not options.factors:
                options.exclude = [*options.exclude, *filter(None, names)]


def _kinds(options: Namespace) -> set[str]:
    return set(split_names([options.cover.casefold().partition("=")[2]]))


def _table(value: Any, name: str, path: Path) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise MisuseError(f"In {path}: {name} must be a table, as [{name}] starts one.")
    return value


def _check_cover(options: Namespace) -> None:
    check_options(options)
    if not (options.cost or options.amount) or options.family in SEVERITY_FAMILIES:
        raise ValueError(
            "it is in other units than a pure premium. Give cost or amount, with the family "
            "poisson or tweedie."
        )
    for name in _UNSUITED:
        if getattr(options, name):
            advice = "" if name == "offset" else " Name today's premium as expiring, in [plan]."
            raise ValueError(f"a plan takes no {name.replace('_', '-')}.{advice}")
