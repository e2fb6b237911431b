"""A tariff's log of edits as sentences. `Tariff.edits` keeps the exact figures and labels."""

import re

import numpy as np

from skcollapse.inputs import INTERVAL, Bands, Span
from skcollapse.tariff.base import BaseTariff, Edit
from skcollapse.tariff.table import RatingTable
from skcollapse.tariff.wording.groups import Wording, word_band

#: A group of an interaction with more cells than this is given by its ranges, not by its cells.
_MAX_CELLS = 3

_NUMBER = r"(?P<number>[\d.]+(?:e[+-]\d+)?)"

#: An action, the pattern of its detail, and their sentence. The first that fits is used.
_SENTENCES = [
    (
        "scale",
        f"factor={_NUMBER}",
        "The base rate was multiplied by {number}, from {old} to {new}.",
    ),
    (
        "rebalance",
        f"total={_NUMBER}",
        "The base rate was changed from {old} to {new}, so that the book's total is {number}.",
    ),
    ("round", "decimals=0", "The relativities were rounded to whole numbers."),
    ("round", "decimals=1", "The relativities were rounded to 1 decimal."),
    ("round", f"decimals={_NUMBER}", "The relativities were rounded to {number} decimals."),
    ("drop", "", "The table {table} was removed."),
    ("reweight", "", "The exposures were counted again. No price changed."),
    (
        "rebase",
        ".+",
        "The table {table} was rebased on “{detail}”, which took the base rate "
        "from {old} to {new}. No price changed.",
    ),
    (
        "override",
        ".+",
        "In {table}, the relativity of “{detail}” was changed from {old} to {new}.",
    ),
    (
        "override_unknown",
        "",
        "In {table}, the relativity of unknown values was changed from {old} to {new}.",
    ),
    (
        "override_missing",
        "",
        "In {table}, the relativity of missing values was changed from {old} to {new}.",
    ),
    ("add", ".+", "In {table}, “{detail}” was added with the relativity {new}."),
    ("move", ".+", "In {table}, “{detail}” was moved from the relativity {old} to {new}."),
    ("reshape", ".+", "In {table}, the curve was drawn again, with knots and edges at {detail}."),
    ("move", "origin (?P<ends>.+)", "In {table}, the origin was moved {ends}."),
    (
        "refit",
        r"(?P<family>.+), alpha=0, (?P<errors>\S+) errors",
        "The relativities were estimated again by a GLM of the {family} family, with {errors} "
        "standard errors. The base rate went from {old} to {new}.",
    ),
    (
        "refit",
        rf"(?P<family>.+), alpha={_NUMBER}, (?P<errors>\S+) errors",
        "The relativities were estimated again by a GLM of the {family} family, with a ridge "
        "penalty of {number} and {errors} standard errors. The base rate went from {old} to {new}.",
    ),
]

#: In an exact label: a quoted level, the start of another side or box, or a band.
_LABEL_PART = re.compile(rf'"(?:[^"]|"")*"| × |; |{INTERVAL.pattern}', re.ASCII)


def word_edits(tariff: BaseTariff, wording: Wording) -> list[tuple[str, str]]:
    """A sentence and the note of each edit, the oldest first.

    >>> from skcollapse.tariff import Tariff
    >>> tariff = Tariff.from_tables({"age": ([25], [2, 1])}).override("age", 19, 1.8, note="Cap")
    >>> word_edits(tariff, Wording(tariff))
    [('In age, the relativity of “under 25” was changed from 2 to 1.8.', 'Cap')]
    """
    tables = tariff.rating_tables
    worded = {
        name: dict(zip(tables[name].labels, wording.labels(name), strict=True))
        for name in {edit.table for edit in tariff._edits}
        if name in tables
    }
    lines = []
    for edit in tariff._edits:
        detail = edit.detail
        if detail and edit.table in tables:
            # What moved may now be a class, but had not that name when it moved.
            names = {} if edit.action in ("add", "move") else worded[edit.table]
            detail = _word_group(detail, tables[edit.table], names)
        if edit.action == "override_unknown" and _has_only_bands(tables.get(edit.table or "")):
            edit = edit._replace(action="override_missing")  # every number has a band
        lines.append((_sentence(edit, detail), edit.note or ""))
    return lines


def word_number(number: float) -> str:
    """Six digits, or all those before the point, without an exponent.

    >>> word_number(1.044852778), word_number(12370118.0), word_number(2.5e-7)
    ('1.04485', '12,370,118', '0.00000025')
    """
    if abs(number) >= 100_000:
        return f"{number:,.0f}"
    if abs(number) >= 1:
        return f"{number:,.6g}"
    return np.format_float_positional(number, precision=6, fractional=False, trim="-")


def _has_only_bands(table: RatingTable | None) -> bool:
    return table is not None and all(isinstance(factor, Bands) for factor in table.factors)


def _sentence(edit: Edit, detail: str | None) -> str:
    words = {name: text for name, text in [("table", edit.table), ("detail", detail)] if text}
    figures = {"old": edit.old, "new": edit.new}
    words |= {name: word_number(x) for name, x in figures.items() if x is not None}
    for action, pattern, sentence in _SENTENCES:
        if action == edit.action and (found := re.fullmatch(pattern, edit.detail or "", re.DOTALL)):
            parts = found.groupdict()
            try:
                if "number" in parts:
                    parts["number"] = word_number(float(parts["number"]))
                return sentence.format(**words, **parts)
            except (KeyError, ValueError):
                continue
    # A log that was typed into a tariff's JSON may hold any action, with any of the fields.
    return ", ".join([edit.action, *(f"{name} {text}" for name, text in words.items())])


def _word_group(label: str, table: RatingTable, worded: dict[str, str]) -> str:
    """The words for an exact `label`, which need not be that of a whole or a present group."""
    if label in worded and worded[label].count("; ") < _MAX_CELLS:
        return worded[label]
    axis = 0

    def word_part(found: re.Match[str]) -> str:
        nonlocal axis
        axis = {" × ": axis + 1, "; ": 0}.get(found[0], axis)
        span = Span.read(found[0])
        bands = table.factors[axis % len(table.factors)]
        if span and isinstance(bands, Bands) and span.is_date == (bands.holds == "dates"):
            return word_band(bands.refined_by(Bands.from_ends(bands.name, [span])), span)
        return found[0]

    return _LABEL_PART.sub(word_part, label)
