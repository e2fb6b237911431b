"""The page on a filed tariff's new experience. It leads with what needs action."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from skcollapse.monitoring import Monitoring
from skcollapse.plot import style
from skcollapse.report.markup import (
    Html,
    amounts,
    assemble,
    chart,
    facts,
    formatted,
    headed_lines,
    note,
    table,
    tag,
)
from skcollapse.tariff import word_rate
from skcollapse.utils import PathLike, atomic_path

#: A longer table shows its flagged groups, and then the largest.
MAX_ROWS = 30

#: The tables with a flag are drawn, up to this many.
N_CHARTS = 6

#: A chart stops at this multiple of the overall level, or at its highest flag.
_TOP = 2.5


def write_monitoring_report(
    path: PathLike,
    found: Monitoring,
    *,
    title: str | None = None,
    basis: Mapping[str, str] | None = None,
) -> None:
    """Write what `monitor` found as one HTML file, which has no script and fetches nothing.

    Parameters
    ----------
    path : str or path
    found : Monitoring
    title : str, optional
    basis : dict of str to str, optional
        Lines for the top of the page, by heading.
    """
    if not isinstance(found, Monitoring):
        raise TypeError(f"found must be the result of monitor, not a {type(found).__name__}.")
    sections = {
        "By period": list(_periods(found)),
        "Filed groups": list(_groups(found)),
        "Other columns": list(_columns(found.columns)),
        "Mix of business": list(_mix(found.mix)),
        "Unknown levels": list(_unknown(found.unknown)),
    }
    page = assemble(title or "Monitoring report", list(_opening(found, basis or {})), sections)
    with atomic_path(path) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="xmlcharrefreplace")


def _opening(found: Monitoring, basis: Mapping[str, str]) -> Iterator[Html]:
    if actions := found.actions:
        items = tag("ul", *(tag("li", action) for action in actions))
        yield tag("div", tag("strong", "What needs action"), items, class_="basis caution")
    else:
        text = "The new experience is within what chance gives under this tariff."
        yield tag("p", tag("strong", "Nothing needs action. "), text, class_="basis")
    book = found.overall
    actual, expected = amounts([book["actual"], book["expected"]])
    interval = f"{book['lower']:.2f} to {book['upper']:.2f}"
    yield facts(
        {
            "Exposure": amounts([book["exposure"]])[0],
            "Actual": actual,
            "Expected": expected,
            f"Actual / expected ({interval})": f"{book['ratio']:.3f}",
            "Groups flagged": f"{found.groups['flagged'].sum()} of {len(found.groups)}",
        }
    )
    rate = word_rate(found.tariff)
    tests = (
        f"If the tariff holds, the chance of any flag on the claims is about {found.alpha:.0%}. "
        f"The noise is that of the family {found.family}, as far as this book bears it out. "
        "Intervals are of 95%, so one in twenty leaves out the truth without a flag."
    )
    yield headed_lines(({"Rate": f"The {rate}."} if rate else {}) | {"Tests": tests} | dict(basis))


def _experience(rows: pd.DataFrame) -> dict[str, list[str]]:
    ends = zip(formatted(rows["lower"], ".2f"), formatted(rows["upper"], ".2f"), strict=True)
    return {
        "Exposure": amounts(rows["exposure"]),
        "Actual": amounts(rows["actual"]),
        "Expected": amounts(rows["expected"]),
        "Actual / expected": formatted(rows["ratio"], ".3f"),
        "95% interval": [f"{lower} to {upper}" if lower else "" for lower, upper in ends],
    }


def _marks(flagged: pd.Series) -> list[str]:
    return [tag("b", "Flagged") if flag else "" for flag in flagged]


def _draw(rows: pd.DataFrame, labels: list[str], level: float, title: str, ax: Axes) -> Axes:
    """Actual over expected with its intervals, about the book's `level`."""
    style.prepare(ax, title)
    flagged = rows["flagged"].to_numpy() if "flagged" in rows else np.zeros(len(rows), dtype=bool)
    colours = np.where(flagged, style.ORANGE, style.BLUE).tolist()
    x = np.arange(len(rows))
    ax.axhline(1, color=style.INK, lw=0.8, label="As filed")
    ax.axhline(level, color=style.GREY, lw=0.8, ls="--", label="Whole book")
    ax.vlines(x, rows["lower"], rows["upper"], colors=colours, lw=1.2)
    ax.scatter(x, rows["ratio"], c=colours, s=18, zorder=3)
    top = max(_TOP * max(level, 1), 1.1 * rows["ratio"][flagged].to_numpy().max(initial=0))
    ax.set(xlim=(-0.6, len(rows) - 0.4), ylabel="Actual / expected")
    ax.set_ylim(top=min(ax.get_ylim()[1], top))
    ax.grid(axis="y", color=style.GRID)
    style.label_columns(ax, labels, np.flatnonzero(flagged), limit=20)
    style.add_legend(ax)
    return ax


def _periods(found: Monitoring) -> Iterator[Html]:
    periods, trend = found.periods, found.trend
    if periods is None:
        return
    if trend is not None:
        verdict = "is flagged" if trend["flagged"] else "is not flagged"
        yield tag(
            "p",
            f"Actual over expected moves by {trend['change']:+z.1%} from one period to the next "
            f"({trend['lower']:+z.1%} to {trend['upper']:+z.1%}), which {verdict}.",
        )
    labels = periods["period"].tolist()
    if len(periods) > 1:
        draw = partial(_draw, periods, labels, found.overall["ratio"], "")
        yield chart(draw, "Actual over expected by period, with 95% intervals.", (9.5, 3))
    yield table({"Period": labels}, _experience(periods))
    yield note("The latest periods look low until their claims are reported and settled.")


def _groups(found: Monitoring) -> Iterator[Html]:
    tables = [rows for _, rows in found.groups.groupby("table", sort=False)]
    tables.sort(key=lambda rows: not rows["flagged"].any())
    if tables:
        yield tag("p", "A group is judged against the rest of the book, so not for inflation.")
    for position, rows in enumerate(tables):
        name = rows["table"].iloc[0]
        shown = rows.sort_values(["flagged", "exposure"], ascending=False)[:MAX_ROWS].sort_index()
        labels = shown["group"].tolist()
        yield tag("h3", name)
        if position < N_CHARTS and rows["flagged"].any():
            draw = partial(_draw, shown, labels, found.overall["ratio"], "")
            yield chart(draw, f"{name}: flagged groups are orange.", (9.5, 3))
        marks = _marks(shown["flagged"])
        numbers = {"Against the book": formatted(shown["relative"] - 1, "+z.0%"), "Flag": marks}
        yield table({"Group": labels}, _experience(shown) | numbers)
        for row in shown.dropna(subset="follows").itertuples():
            yield note(f"The flag of {row.group} follows from that of {row.follows}.")
        if len(shown) < len(rows):
            yield note(f"{len(rows) - len(shown):,} smaller groups are not shown.")


def _columns(columns: pd.DataFrame) -> Iterator[Html]:
    if columns.empty:
        return
    yield tag("p", "The columns that have no table, once the flagged groups are corrected.")
    numbers = {
        "Its share": formatted(columns["share"], ".1%"),
        "Against the book": formatted(columns["relative"] - 1, "+z.0%"),
        "p-value of the column": formatted(columns["p_value"], ".2g"),
        "Flag": _marks(columns["flagged"]),
    }
    names = {"Column": columns["column"].tolist(), "Most striking level": columns["level"].tolist()}
    yield table(names, numbers)


def _mix(mix: pd.DataFrame) -> Iterator[Html]:
    if mix.empty:
        return
    yield tag("p", "The exposure now, against that of the book that the tariff records.")
    numbers = {
        "Its share then": formatted(mix["filed_share"], ".1%"),
        "Its share now": formatted(mix["share"], ".1%"),
        "Exposure moved": formatted(mix["moved"], ".1%"),
        "Mean relativity": formatted(mix["rate_change"], "+z.1%"),
        "Flag": _marks(mix["flagged"]),
    }
    yield table({"Table": mix["table"].tolist(), "Grew most": mix["group"].tolist()}, numbers)


def _unknown(unknown: pd.DataFrame) -> Iterator[Html]:
    if unknown.empty:
        return
    shown = unknown[:MAX_ROWS]
    numbers = {
        "Share": formatted(shown["share"], ".2%"),
        "Actual": amounts(shown["actual"]),
        "Expected": amounts(shown["expected"]),
        "Flag": _marks(shown["flagged"]),
    }
    yield table({"Column": shown["column"].tolist(), "Level": shown["level"].tolist()}, numbers)
    more = f" {len(unknown) - MAX_ROWS:,} more are not shown." if len(unknown) > MAX_ROWS else ""
    yield note(f"These rows count in the overall level, but in no group of their table.{more}")
