"""The pieces of a page. Text is escaped unless it is `Html`, which only this module makes."""

import base64
import io
import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine

#: Text stays text, which keeps charts small; the salt makes the same chart the same bytes.
SVG_SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": "skcollapse"}

IN_FULL = "The tariff's workbook, CSV and JSON files hold the whole table."

#: A table of up to this many rows is not split between printed pages.
MAX_UNBROKEN = 25

#: Text of up to this many characters is not wrapped in its cell.
MAX_SHORT = 16

STYLE = """
body { font: 15px/1.5 system-ui, "Segoe UI", Helvetica, Arial, sans-serif; color: #1f2933;
  background: white; max-width: 58rem; margin: 2.5rem auto; padding: 0 1.25rem;
  overflow-wrap: break-word; }
h1 { font-size: 1.9rem; line-height: 1.2; margin: 0 0 .5rem; }
h2 { font-size: 1.3rem; margin: 2.6rem 0 .6rem; padding-bottom: .3rem;
  border-bottom: 2px solid #1f2933; }
h3 { font-size: 1.1rem; margin: 2.2rem 0 .2rem; }
a { color: #0072b2; text-decoration: none; }
nav { display: flex; flex-wrap: wrap; gap: 0 1.2rem; }
h4 { font-size: .95rem; margin: 1.1rem 0 .2rem; }
ul { margin: .2rem 0; padding-left: 1.2rem; }
dl { display: flex; flex-wrap: wrap; gap: .75rem; margin: 1.4rem 0; }
dl div { flex: 1 1 5rem; padding: .6rem .7rem; background: #f3f5f7; border-radius: 6px; }
dt, figcaption, .note { color: #55606b; font-size: .85em; }
dd { margin: 0; font-size: 1.5em; font-weight: 600; }
h4 + .note { margin: 0; }
.basis { padding: .6rem .9rem; border-left: 4px solid #0072b2; background: #eef6fb; }
div.basis { margin: 1rem 0; }
.caution { border-color: #d55e00; background: #fdf1e8; }
.pair { display: flex; flex-wrap: wrap; gap: 0 1rem; }
.pair figure { flex: 1 1 18rem; }
figure { margin: 1rem 0; }
img { display: block; width: 100%; height: auto; }
.scroll { overflow-x: auto; }
table { width: 100%; margin: .8rem 0; border-collapse: collapse; font-size: .85em; }
th, td { padding: .25em .55em; text-align: left; vertical-align: top; }
th { border-bottom: 1px solid #1f2933; vertical-align: bottom; }
td { border-bottom: 1px solid #e3e7eb; overflow-wrap: anywhere; min-width: 9em; }
.number { text-align: right; font-variant-numeric: tabular-nums; }
td.number, td.short { white-space: nowrap; min-width: 0; }
#rating-tables table { font-size: .78em; }
#rating-tables :is(th, td) { padding: .28em .45em; }
th.number { max-width: 7em; overflow-wrap: normal; }
th[scope] { border-bottom: 1px solid #e3e7eb; vertical-align: top; white-space: nowrap; }
th.across { text-align: center; border-bottom: 1px solid #e3e7eb; }
td[style] { print-color-adjust: exact; -webkit-print-color-adjust: exact; }
@page { margin: 15mm; @bottom-right { content: counter(page); font: 8pt sans-serif; } }
@media print {
  body { max-width: none; margin: 0; padding: 0; font-size: 9.5pt; }
  nav { display: none; }
  .scroll { overflow: visible; }
  a { color: inherit; }
  table { font-size: .8em; }
  #rating-tables table { font-size: .74em; }
  th, td { padding: .22em .4em; }
  .note { margin: .3rem 0; break-before: avoid; }
  h2 { margin-top: 1.6rem; }
  .pair { flex-wrap: nowrap; }
  figure { margin: .5rem 0; }
  h3 { margin-top: 1.2rem; }
  h2, h3, h4, h2 + p, h3 + p, h4 + p { break-after: avoid; }
  figure, tr, dl, li, p, .pair, .whole { break-inside: avoid; }
  #appendix :is(tr, .whole) { break-inside: auto; }
}
"""


class Html(str):
    """Markup that is safe as it stands."""


def tag(name: str, *children: object, **attributes: str) -> Html:
    """An element. Write ``class_`` for ``class``.

    >>> tag("p", "a < b", tag("b", "!"), class_="note")
    '<p class="note">a &lt; b<b>!</b></p>'
    """
    settings = "".join(f' {key.rstrip("_")}="{escape(value)}"' for key, value in attributes.items())
    inside = "".join(c if isinstance(c, Html) else escape(str(c)) for c in children)
    return Html(f"<{name}{settings}>" + ("" if name == "img" else f"{inside}</{name}>"))


def document(title: str, body: Iterable[Html]) -> str:
    """A whole page, whose policy lets the browser run nothing and fetch nothing."""
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    head = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
        tag("title", title),
        f"<style>{STYLE}</style>\n</head>\n<body>",
    ]
    return "\n".join([*head, *body, "</body>\n</html>\n"])


def assemble(title: str, top: list[Html], sections: dict[str, list[Html]]) -> str:
    """A page with links to those of its `sections` that are not empty."""
    shown = {heading: parts for heading, parts in sections.items() if parts}
    links = [tag("a", heading, href=f"#{_anchor(heading)}") for heading in shown]
    body = [tag("h1", title), tag("nav", *links), *top]
    for heading, parts in shown.items():
        body.append(tag("section", tag("h2", heading), *parts, id=_anchor(heading)))
    return document(title, body)


def _anchor(heading: str) -> str:
    return heading.lower().replace(" ", "-")


def facts(figures: Mapping[str, str]) -> Html:
    """A row of large figures, each above its name."""
    return tag("dl", *(tag("div", tag("dd", v), tag("dt", k)) for k, v in figures.items()))


def headed_lines(lines: Mapping[str, str]) -> Html:
    """A table of sentences, each beside its heading."""
    rows = [tag("tr", tag("th", k, scope="row"), tag("td", text)) for k, text in lines.items()]
    return rows_as_table([], rows)


def note(text: str) -> Html:
    """A paragraph of small print."""
    return tag("p", text, class_="note")


def table(text: Mapping[str, Sequence[str]], numbers: Mapping[str, Sequence[str]]) -> Html:
    """A table with headed columns of `text`, and then columns of formatted `numbers`."""
    columns = [*text.items(), *numbers.items()]

    def row(cell: str, values: Sequence[str]) -> Html:
        classes = ["short" if len(v) <= MAX_SHORT else "long" for v in values[: len(text)]]
        classes += ["number"] * len(numbers)
        return tag("tr", *(tag(cell, v, class_=c) for v, c in zip(values, classes, strict=True)))

    headings, cells = zip(*columns, strict=True)
    return rows_as_table([row("th", headings)], [row("td", v) for v in zip(*cells, strict=True)])


def rows_as_table(head: Sequence[Html], body: Sequence[Html]) -> Html:
    """A table of these rows. A short one is printed on one page."""
    whole = tag("table", tag("thead", *head) if head else "", tag("tbody", *body))
    return tag("div", whole, class_="scroll" if len(body) > MAX_UNBROKEN else "scroll whole")


def shorten(items: Sequence[str], limit: int, separator: str = ", ") -> str:
    """The first `limit` of `items`, and the number of the others."""
    n_more = len(items) - limit
    return separator.join(items[:limit]) + (f" and {n_more:,} more" if n_more > 0 else "")


def amounts(values: Iterable[float]) -> list[str]:
    """Sums of exposure or money as text, with decimals only if all are small."""
    numbers = list(values)
    largest = max((abs(number) for number in numbers if not math.isnan(number)), default=0)
    return formatted(numbers, ",.0f" if largest >= 1000 else ",.1f" if largest >= 10 else ".3g")


def rates(values: Iterable[float]) -> list[str]:
    """Rates as text: a premium to the cent, and a frequency to four digits."""
    numbers = list(values)
    return formatted(numbers, ",.2f" if max(numbers) >= 10 and min(numbers) >= 1 else "#.4g")


def significant(value: float) -> str:
    """Five digits; or all those before the point, and so no exponent in a large amount."""
    return format(value, ",.0f" if abs(value) >= 10_000 else ",.5g")


def formatted(values: Iterable[float], pattern: str) -> list[str]:
    """Numbers as text, blank where there is none."""
    return ["" if math.isnan(value) else format(value, pattern) for value in values]


def chart(
    draw: Callable[..., Axes], caption: str, size: tuple[float, float], *, titled: bool = False
) -> Html:
    """What ``draw(ax=ax)`` draws, as an embedded image. It needs neither pyplot nor a display."""
    with matplotlib.style.context(["default", SVG_SETTINGS]), warnings.catch_warnings():
        # The browser draws the text, with fonts that have the glyphs that matplotlib's lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure(size)
        ax = draw(ax=figure.subplots())
        if not titled:
            ax.set_title("", loc="left")
        # Laid out here and once, since a figure with an engine of its own is drawn twice.
        TightLayoutEngine(pad=0.3).execute(figure)
        figure.savefig(svg := io.BytesIO(), format="svg", dpi=150, metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
    return tag("figure", tag("img", src=source, alt=caption), tag("figcaption", caption))
