"""The report on a rating plan: its premium, each cover and their sum, and the renewals' moves."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcollapse import plot
from skcollapse.autotariff import PREMIUM_FAMILY
from skcollapse.core import get_family
from skcollapse.inputs import Frame
from skcollapse.metrics import (
    Experience,
    Sample,
    premium_by_level,
    read_proxy,
    summarise_tables,
    tables_by_level,
)
from skcollapse.rating import ALL_COVERS, STEPS, SUBTOTALS, RatingPlan, cover_samples
from skcollapse.report import proxies as proxy
from skcollapse.report.books import TWIN
from skcollapse.report.impact import draw_spread
from skcollapse.report.markup import (
    Html,
    amounts,
    assemble,
    chart,
    facts,
    formatted,
    headed_lines,
    note,
    rates,
    table,
    tag,
)
from skcollapse.utils import ColumnKey, FrameLike, PathLike, atomic_path

_SUM = "All covers"

#: A smaller share of the deviance is printed as zero.
_NEGLIGIBLE = 5e-5


class Judged(NamedTuple):
    """A plan on a book: the words for its basis, and the rows and figures of each cover."""

    basis: str
    samples: dict[str, Sample]
    figures: pd.DataFrame

    @classmethod
    def of(cls, basis: str, plan: RatingPlan, X: FrameLike, y: Any, weight: Any = None) -> "Judged":
        return cls(basis, cover_samples(plan, X, y, weight), plan.performance(X, y, weight))


def write_plan_report(
    path: PathLike,
    plan: RatingPlan,
    X: FrameLike,
    y: Mapping[str, ArrayLike],
    sample_weight: ArrayLike | None = None,
    *,
    holdout: tuple[Any, ...] | None = None,
    twin: RatingPlan | None = None,
    proxies: ColumnKey | Sequence[ColumnKey] | None = None,
    title: str | None = None,
    basis: Mapping[str, str] | None = None,
) -> None:
    """Write one HTML file on a product. For a cover's own evidence, see `write_report`.

    Parameters
    ----------
    path : str or path
    plan : RatingPlan
    X, y, sample_weight
        The book that the covers were fitted on, as in `RatingPlan.performance`.
    holdout : tuple of (X, y, sample_weight), optional
        Rows that the plan never saw, or that `twin` never saw.
    twin : RatingPlan, optional
        The same covers, fitted without the rows of `holdout`.
    proxies : list of str, optional
        Columns of `X` that may not be rated, to show how the premium varies with them.
    title : str, optional
    basis : dict of str to str, optional
        Lines for the top of the page, by heading.
    """
    if not isinstance(plan, RatingPlan) or not isinstance(twin, RatingPlan | None):
        raise TypeError("plan and twin must be RatingPlans. For a Tariff, call write_report.")
    if twin is not None and (holdout is None or list(twin.covers) != list(plan.covers)):
        raise ValueError("twin needs holdout, and must have the plan's covers.")
    frame = Frame(X)
    books = [Judged.of("in-sample", plan, X, y, sample_weight)]
    if holdout is not None:
        books.append(Judged.of(TWIN if twin else "hold-out", twin or plan, *holdout))
    with atomic_path(path) as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Cover |Unknown levels|Column .* is missing")  # once
        totals = plan.totals(frame, sample_weight)
        has_renewals = plan.expiring in frame.names and (frame[plan.expiring].codes >= 0).any()
        moves = plan.moves(frame, sample_weight) if has_renewals else None
        sections = {
            "The premium": list(_premium(plan, totals)),
            "Performance": list(_performance(books)),
            "Moves": [] if moves is None else list(_moves(moves)),
            "Covers": list(_covers(plan, frame, books)),
            "Proxies": list(_proxies(plan, frame, books[0], proxy.listed(proxies))),
        }
        top = [_headline(plan, totals, books[-1], moves), *_cautions(books)]
        top += [headed_lines(basis)] if basis else []
        page = assemble(title or "Product report", top, sections)
        scratch.write_text(page, encoding="utf-8", errors="xmlcharrefreplace")


def _headline(
    plan: RatingPlan, totals: pd.DataFrame, book: Judged, moves: pd.DataFrame | None
) -> Html:
    premium = totals.loc["premium"]
    explained = book.figures["deviance_explained"][ALL_COVERS]
    shown = {
        "Covers": str(len(plan.covers)),
        "Mean premium": rates([premium["total"] / premium["weight"]])[0],
        "Expected loss ratio": f"{totals['share']['pure_premium']:.1%}",
        f"Deviance explained ({book.basis})": formatted([explained], "z.2%")[0],
    }
    if moves is not None:
        shown["Change for renewals"] = f"{_overall_change(moves):+z.1%}"
    return facts(shown)


def _overall_change(moves: pd.DataFrame) -> float:
    return moves["new_premium"].sum() / moves["old_premium"].sum() - 1


def _cautions(books: list[Judged]) -> Iterator[Html]:
    if len(books) == 1:
        text = "No hold-out was given, so expect the covers to do worse on new business."
        yield tag("p", tag("strong", "Every figure here is in-sample. "), text, class_="basis")
    for book in books:
        explained = book.figures["deviance_explained"].rename({ALL_COVERS: "the sum"})
        if losers := ", ".join(explained.index[explained < -_NEGLIGIBLE]):
            lead = tag("strong", f"Worse than a flat rate ({book.basis}): {losers}. ")
            text = "Few claims or one large loss can do that. Check its tables before you file it."
            yield tag("p", lead, text, class_="basis caution")


def _premium(plan: RatingPlan, totals: pd.DataFrame) -> Iterator[Html]:
    rules = (
        f"The technical premium is the covers held plus {plan.fixed_expense:,.10g}, over "
        f"1 less {plan.variable_expense:.1%} for expenses and {plan.profit:.1%} for profit."
    )
    if plan.off_balance != 1:
        rules += f" It is multiplied by {plan.off_balance:.4f}, to reach the total that was set."
    for share, verb in ((plan.max_increase, "rise"), (plan.max_decrease, "fall")):
        rules += "" if share is None else f" A renewal may {verb} by at most {share:.1%}."
    if plan.minimum_premium:
        rules += f" Last, no premium is below {plan.minimum_premium:,.10g}."
    yield tag("p", rules)
    shown = totals[(totals["rows"] > 0) | totals.index.isin(list(plan.covers))]
    names = [tag("b", STEPS[n]) if n in SUBTOTALS else STEPS.get(n, n) for n in shown.index]
    exposure = totals["weight"]["premium"]
    numbers = {
        "Total": amounts(shown["total"]),
        "Per unit of exposure": formatted(shown["total"] / exposure, "z,.2f"),
        "Share of premium": formatted(shown["share"], "z.1%"),
        "Exposure it applies to": formatted(shown["weight"] / exposure, ".1%"),
    }
    yield table({"Step": names}, numbers)
    yield note("Each row in bold is the sum of the steps above it.")


def _performance(books: list[Judged]) -> Iterator[Html]:
    for book in reversed(books):
        figures = book.figures
        numbers = {
            "Exposure": amounts(figures["weight"]),
            "Actual rate": formatted(figures["actual"], ",.2f"),
            "Expected rate": formatted(figures["expected"], ",.2f"),
            "Actual / expected": formatted(figures["ratio"], ".3f"),
            "Deviance explained": formatted(figures["deviance_explained"], "z.2%"),
            "Gini index": formatted(figures["gini"], "z.3f"),
        }
        names = [tag("b", _SUM) if name == ALL_COVERS else name for name in figures.index]
        yield tag("h4", book.basis.capitalize())
        yield table({"Cover": names}, numbers)
    twin = " The twin was fitted without the held-out rows, so it tests the method."
    yield note(
        "A cover is judged on the policies that hold it, by the Tweedie deviance of power 1.5. "
        "The sum is judged against a flat rate for each cover held, but its Gini index gains by "
        f"knowing which those are.{twin if books[-1].basis == TWIN else ''}"
    )
    yield from _charts(books[-1], ALL_COVERS, _SUM)


def _charts(book: Judged, cover: str, name: str) -> Iterator[Html]:
    sample = book.samples.get(cover)
    if sample is None or not sample.actual.any() or np.ptp(sample.expected) == 0:
        return
    y, weight = sample.actual, sample.weight
    draws = {
        "Lorenz curve": partial(plot.lorenz, y, {name: sample.expected}, sample_weight=weight),
        "Lift": partial(plot.lift, y, sample.expected, sample_weight=weight),
    }
    charts = (
        chart(draw, f"{name}: {kind} ({book.basis}).", (4.7, 3.2), titled=True)
        for kind, draw in draws.items()
    )
    yield tag("div", *charts, class_="pair")


def _moves(moves: pd.DataFrame) -> Iterator[Html]:
    yield tag(
        "p",
        f"After the caps and the minimum, the {moves['rows'].sum():,} renewals pay "
        f"{_overall_change(moves):+z.1%} against their expiring premiums.",
    )
    bands = moves["band"].tolist()
    draw = partial(draw_spread, bands, {"Share of exposure": moves["share"]})
    yield chart(draw, "The renewals by the change in their premium.", (9.5, 3))
    numbers = {
        "Rows": formatted(moves["rows"], ",.0f"),
        "Expiring premium": amounts(moves["old_premium"]),
        "New premium": amounts(moves["new_premium"]),
        "Share of exposure": formatted(moves["share"], ".1%"),
    }
    yield table({"Change": bands}, numbers)


def _experience(frame: Frame, book: Judged, cover: str) -> Experience:
    """Of the rows that hold `cover`, since the others may lack its columns."""
    sample = book.samples[cover]
    rows = frame.take(np.flatnonzero(sample.kept))
    own = Sample.read(sample.actual, sample.expected, sample.weight)
    return Experience(rows, own, get_family(PREMIUM_FAMILY))


def _covers(plan: RatingPlan, frame: Frame, books: list[Judged]) -> Iterator[Html]:
    for name, tariff in plan.covers.items():
        held = f"where {plan.held[name]} is true or above 0" if name in plan.held else "always"
        yield tag("h3", name)
        size = (
            "It has one flat rate." if not tariff.terms else f"It prints {tariff.n_rates:,} rates."
        )
        yield tag("p", f"Held {held}. The base rate is {rates([tariff.base_rate])[0]}. {size}")
        if not tariff.terms or name not in books[0].samples:
            continue
        tables = summarise_tables(tariff, _experience(frame, books[0], name))
        numbers = {
            "Importance": formatted(tables["importance"], ".0%"),
            "Groups": formatted(tables["n_groups"], ",.0f"),
            "Lowest": formatted(tables["lowest"], ".3f"),
            "Highest": formatted(tables["highest"], ".3f"),
        }
        yield table({"Table": list(tables.index)}, numbers)
        yield from _charts(books[-1], name, name)
    yield note("The plan's workbook holds every table in full.")


def _proxies(
    plan: RatingPlan, frame: Frame, book: Judged, columns: list[ColumnKey]
) -> Iterator[Html]:
    whole = _experience(frame, book, ALL_COVERS)
    for column in columns:
        labels, codes = levels = read_proxy(whole, column, plan.columns)
        premiums = premium_by_level(whole, levels, plan.predict(whole.frame))
        yield from proxy.describe_levels(premiums, book.basis)
        factors = []
        for name in filter(book.samples.__contains__, plan.covers):
            held = book.samples[name].kept[book.samples[ALL_COVERS].kept]
            own = _experience(frame, book, name)
            found = tables_by_level(plan.covers[name], own, (labels, codes[held]))
            factors.append(found.rename(index=f"{name}: ".__add__))
        yield from proxy.describe_tables(pd.concat(factors), "Cover and table")
    if columns:
        others = "The covers that a level buys, and the caps, move its premium too."
        yield note(f"{others} {proxy.NO_LEGAL_CLAIM}")
