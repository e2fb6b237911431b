"""The report's records: sample risks, the log of edits, and the settings of the fit."""

from collections.abc import Iterator

import numpy as np

import skcollapse
from skcollapse.core import read_offset
from skcollapse.inputs import Frame, display
from skcollapse.metrics import log_relativities
from skcollapse.plot import relativity_name
from skcollapse.report.markup import Html, formatted, note, rates, table, tag
from skcollapse.report.review import Review
from skcollapse.tariff import Slope, Tariff, word_edits, word_settings

#: The sample risks, by the share of the exposure that has a lower rate.
SAMPLES = {"A low risk": 0.05, "The median risk": 0.5, "A high risk": 0.95}


def sample_risks(review: Review) -> Iterator[Html]:
    """A few policies of the training book, rated one table at a time."""
    if not review.tariff.terms:
        return
    sample = review.training.sample
    order = np.argsort(sample.expected, kind="stable")
    below = np.cumsum(sample.weight[order]) / sample.weight.sum()
    positions = order[np.searchsorted(below, list(SAMPLES.values()))]
    rows = np.flatnonzero(sample.kept)[positions]
    steps = {name: _steps(review, name, positions, rows) for name in review.tables.index}
    offset = read_offset(review.training.offset, len(sample.kept), sample.kept)
    yield tag("p", "Policies of the book at the 5th, 50th and 95th percentile of the rate.")
    for k, heading in enumerate(SAMPLES):
        lines = [(name, *by_risk[k]) for name, by_risk in steps.items()]
        if offset is not None:
            lines.append(("exp(offset)", "", "", np.exp(offset[rows[k]])))
        yield tag("h3", f"{heading}: {rates(sample.expected[positions])[k]}")
        yield _rated(review.tariff, lines)


def _steps(
    review: Review, name: str, positions: np.ndarray, rows: np.ndarray
) -> list[tuple[str, str, float]]:
    """The value, the group and the relativity in one term, of each of the book's `rows`."""
    term = review.tariff.terms[name]
    frame = review.training.frame
    relativities = np.exp(log_relativities(term, review.training.experience)[positions])
    values = [" × ".join(_value(frame, column, row) for column in term.columns) for row in rows]
    if isinstance(term, Slope):
        groups = [term.label] * len(rows)
    else:
        sides = [
            [axis.labels[line] for line in axis.lines[axis.factor.encode(frame)[rows]]]
            for axis in review.wording.grids[name].axes
        ]
        groups = [" × ".join(cell) for cell in zip(*sides, strict=True)]
    return list(zip(values, groups, relativities, strict=True))


def _value(frame: Frame, name: str, row: int) -> str:
    column = frame[name]
    value = column.values[column.codes[row]]
    if isinstance(value, float):
        return f"{value:.10g}"
    return display(None) if value is None else str(value)


def _rated(tariff: Tariff, lines: list[tuple[str, str, str, float]]) -> Html:
    is_odds = tariff.link == "logit"
    base = ("Base odds" if is_odds else "Base rate", "", "", np.nan)
    names, values, groups, relativities = zip(base, *lines, strict=True)
    running = tariff.base_rate * np.nancumprod(relativities)
    return table(
        {"Step": names, "Value": values, "Group": groups},
        {
            relativity_name(tariff): formatted(relativities, ".3f"),
            "Odds so far" if is_odds else "Rate so far": rates(running),
        },
    )


def edits(review: Review) -> Iterator[Html]:
    """What was done to the tariff after its fit, in order."""
    lines = word_edits(review.tariff, review.wording)
    if not lines:
        yield tag("p", "The tariff's log has no edits.")
        return
    columns = {"Edit": [f"{k}. {sentence}" for k, (sentence, _) in enumerate(lines, start=1)]}
    if any(notes := [text for _, text in lines]):
        columns["Note"] = notes
    yield table(columns, {})


def settings(tariff: Tariff) -> Iterator[Html]:
    """How the tariff was fitted, as its metadata tells."""
    yield tag("h3", "Settings")
    if not tariff.metadata:
        yield tag("p", "The tariff carries no record of how it was fitted.")
    headings, sentences = zip(*word_settings(tariff), strict=True)
    yield table({"Setting": headings, "Value": sentences}, {})
    yield note(f"Written by skcollapse {skcollapse.__version__}.")
