"""The impact of replacing one tariff, or a book's current premiums, by another tariff."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcollapse.core import read_vector
from skcollapse.inputs import Bands, Column, Frame, display, learn_levels, plain
from skcollapse.tariff.base import BaseTariff
from skcollapse.tariff.curve import Curve
from skcollapse.tariff.product import Term, refine, signature
from skcollapse.tariff.slope import Slope
from skcollapse.tariff.table import RatingTable
from skcollapse.utils import FloatArray, IntArray, count_rows

CHANGE_EDGES = (-0.5, -0.25, -0.1, -0.05, -0.01, 0.01, 0.05, 0.1, 0.25, 0.5)

#: A numeric segment with more values than this is cut into bands.
MAX_SEGMENT_VALUES = 20


def old_and_new_rates(
    tariff: BaseTariff,
    other: BaseTariff | str | ArrayLike,
    frame: Frame,
    weight: FloatArray,
    offset: ArrayLike | None,
) -> tuple[FloatArray, FloatArray]:
    """The rates of `tariff` and of the tariff `other`; or else the premiums `other` first."""
    rate = tariff.predict(frame, offset)
    if isinstance(other, BaseTariff):
        return rate, other.predict(frame, offset)
    if isinstance(other, str):
        name = f"Column {other!r}"
        premium = frame[other].amounts[frame[other].codes]
    else:
        name = "The current premium"
        premium = read_vector(other, frame.n_rows, "other")
    is_valid = np.isfinite(premium) & (premium > 0)
    if (bad := ~is_valid & (weight > 0)).any():
        raise ValueError(
            f"{name} is missing or not positive in {count_rows(bad)}, so these have no relative "
            "change. Leave them out, or give them no weight."
        )
    return np.where(is_valid, premium, rate), rate


def spread_of_changes(
    old: FloatArray, new: FloatArray, weight: FloatArray, edges: Sequence[float]
) -> pd.DataFrame:
    """Rows, weight and premiums in each band of the relative change from `old` to `new`."""
    cuts = np.asarray(edges, dtype=float)
    if cuts.ndim == 1 and len(cuts):  # the outer bands are open in any case
        cuts = cuts[int(cuts[0] == -np.inf) : len(cuts) - int(cuts[-1] == np.inf)]
    if cuts.ndim != 1 or not len(cuts) or not np.isfinite(cuts).all() or (np.diff(cuts) <= 0).any():
        raise ValueError(f"edges must be increasing numbers, such as [-0.1, 0.1], not {edges!r}.")
    band = np.searchsorted(cuts, _change(old, new), side="right")
    shown = [f"{100 * cut:+g}%" for cut in cuts]
    inner = (f"{lower} to {upper}" for lower, upper in pairwise(shown))
    labels = [f"below {shown[0]}", *inner, f"{shown[-1]} or more"]
    table = _premiums(band, len(labels), old, new, weight)
    table.insert(0, "band", labels)
    return table


def changes_by_segment(
    old: FloatArray, new: FloatArray, weight: FloatArray, frame: Frame, by: Any
) -> pd.DataFrame:
    """Rows, weight, premiums and the extreme changes in each segment that `by` gives."""
    columns = _segment_columns(frame, by)
    levels = [_segment_levels(column) for column in columns]
    segments, segment = np.unique([codes for codes, _ in levels], axis=1, return_inverse=True)
    segment = segment.ravel()
    table = _premiums(segment, segments.shape[1], old, new, weight)
    changes = pd.Series(np.where(weight > 0, _change(old, new), np.nan)).groupby(segment)
    table = table.assign(min_change=changes.min(), max_change=changes.max())
    for position, (column, (_, labels)) in enumerate(zip(columns, levels, strict=True)):
        shown = [labels[code] for code in segments[position]]
        table.insert(position, column.name, shown, allow_duplicates=True)
    return table


def largest_moves(old: FloatArray, new: FloatArray, weight: FloatArray, n: int) -> pd.DataFrame:
    """The `n` rows with weight whose rates change by the largest factor, indexed by position."""
    rows = np.flatnonzero(weight > 0)
    size = np.round(np.abs(np.log(new[rows] / old[rows])), 12)
    rows = rows[np.argsort(-size, kind="stable")[:n]]
    moves = {"old_rate": old[rows], "new_rate": new[rows], "change": new[rows] / old[rows] - 1}
    return pd.DataFrame(moves, index=rows)


def causes_of_moves(
    old: BaseTariff, new: BaseTariff, frame: Frame, weight: FloatArray, rows: IntArray
) -> pd.DataFrame:
    """The factor by which each table moves the price of `rows`, and the table that does most.

    A table's factor is measured from its weighted median over the book, which goes into
    ``overall``. So it does not matter at which groups the two tariffs are based.
    """
    _check_links(old, new)
    overall = new.base_rate / old.base_rate
    ratios = {}
    for name, before, after in _pair_terms(old, new):
        ratio = _relativity(after, frame) / _relativity(before, frame)
        median = np.quantile(ratio, 0.5, weights=weight, method="inverted_cdf")
        ratios[name] = ratio[rows] / median
        overall *= median
    factors = pd.DataFrame(ratios, index=rows)
    factors.insert(0, "overall", overall, allow_duplicates=True)

    # The cause is the factor that goes furthest in the direction of the row's own move.
    effects = np.log(factors.to_numpy())
    direction = np.sign(np.round(effects.sum(axis=1), 12))
    cause = factors.columns[np.argmax(effects * direction[:, None], axis=1)]
    factors.insert(0, "cause", np.where(direction == 0, "", cause), allow_duplicates=True)
    return factors


def table_differences(old: BaseTariff, new: BaseTariff) -> pd.DataFrame:
    """Both tariffs' base rates, and their relativities on the common refinement of each table."""
    _check_links(old, new)
    base = {"group": [""], "weight": np.nan, "old": old.base_rate, "new": new.base_rate}
    parts = [pd.DataFrame(base).assign(table="base_rate", status="kept")]
    for name, before, after in _pair_terms(old, new):
        status = "added" if before is None else "dropped" if after is None else "kept"
        parts.append(_difference(before, after).assign(table=name, status=status))
    table = pd.concat(parts, ignore_index=True)
    table["change"] = table["new"] / table["old"] - 1
    return table[["table", "status", "group", "weight", "old", "new", "change"]]


def _change(old: FloatArray, new: FloatArray) -> FloatArray:
    # Rounded, so that a flat rise of 10% is not split between two bands by rounding error.
    return np.round(new / old - 1, 12)


def _premiums(
    part: IntArray, n_parts: int, old: FloatArray, new: FloatArray, weight: FloatArray
) -> pd.DataFrame:
    summands = {
        "rows": None,
        "weight": weight,
        "share": weight / weight.sum(),
        "old_premium": weight * old,
        "new_premium": weight * new,
    }
    table = pd.DataFrame({name: np.bincount(part, x, n_parts) for name, x in summands.items()})
    return table.assign(change=table["new_premium"] / table["old_premium"] - 1)


def _segment_columns(frame: Frame, by: Any) -> list[Column]:
    """The columns of `frame` that `by` names, or else `by` itself as a column."""
    if isinstance(by, str | int):
        return [frame[frame.resolve(by, "by")]]
    if (
        isinstance(by, list | tuple)
        and by
        and (len(by) != frame.n_rows or set(by) <= set(frame.names))
    ):
        return [frame[name] for name in frame.resolve_all(by, "by")]
    if np.ndim(by) != 1 or len(by) != frame.n_rows:
        raise ValueError(
            f"by must name columns of X, or hold a value for each of its {frame.n_rows} rows."
        )
    name = str(getattr(by, "name", None) or "segment")
    return [Frame(pd.DataFrame({name: by}))[name]]


def _segment_levels(column: Column) -> tuple[IntArray, list[Any]]:
    """Each row's level of a segment column, and what each level is called."""
    factor = learn_levels(column, np.ones(len(column.codes)), MAX_SEGMENT_VALUES)
    labels = factor.members
    if isinstance(factor, Bands) and factor.points is None:
        labels = [factor.describe(np.array([code])) for code in range(len(factor))]
    codes = factor.lookup(column)[column.codes]
    return codes, [display(None) if label is None else label for label in labels]


def _check_links(old: BaseTariff, new: BaseTariff) -> None:
    if old.link != new.link:
        raise ValueError(
            "One tariff's tables multiply odds and the other's rates, so they do not compare."
        )


def _pair_terms(old: BaseTariff, new: BaseTariff) -> Iterator[tuple[str, Term | None, Term | None]]:
    """A name and the old and new terms that read the same columns alike; None if there is none."""
    unpaired = dict(new.terms)
    for name, before in old.terms.items():
        alike = [key for key, after in unpaired.items() if signature(after) == signature(before)]
        yield name, before, unpaired.pop(alike[0]) if alike else None
    for name, after in unpaired.items():
        yield f"{name} (new)" if name in old.terms else name, None, after


def _relativity(term: Term | None, frame: Frame) -> FloatArray:
    if term is None:
        return np.ones(frame.n_rows)
    return term.evaluate(frame) if isinstance(term, Slope) else term.evaluate(frame)[0]


def _difference(before: Term | None, after: Term | None) -> pd.DataFrame:
    """The ``group``, ``weight``, ``old`` and ``new`` of a pair of terms. An absent one is 1."""
    if isinstance(before, Curve) or isinstance(after, Curve):
        rows = _difference_at_knots(before, after)
    elif isinstance(before, RatingTable) and isinstance(after, RatingTable):
        rows = _refined_difference(before, after)
    else:
        frames = [None if term is None else term.to_frame() for term in (before, after)]
        old, new = (1.0 if frame is None else frame["relativity"] for frame in frames)
        shown = next(frame for frame in frames if frame is not None)
        rows = shown[["group", "weight"]].assign(old=old, new=new)

    if isinstance(before or after, RatingTable):
        prices = [t.unknown_price if isinstance(t, RatingTable) else 1.0 for t in (before, after)]
        rows.loc[len(rows)] = ["(unknown)", np.nan, *prices]
    elif isinstance(before, Slope) and isinstance(after, Slope) and before.origin != after.origin:
        # Slopes of different origins also differ by a constant.
        rows.loc[len(rows)] = [f"at {before.origin:g}", np.nan, 1.0, after.rebase(before.origin)[1]]
    return rows


def _difference_at_knots(before: Term | None, after: Term | None) -> pd.DataFrame:
    """A curve has no one relativity for a band, so both terms are read at all knots and edges."""
    tables = [term for term in (before, after) if isinstance(term, RatingTable)]
    edges = {edge for table in tables for edge in table.edges.tolist()}
    points = sorted(edges.union(*(table.knots for table in tables if isinstance(table, Curve))))
    values = [np.nextafter(points[0], -np.inf), *points]
    labels = [f"under {plain(points[0])}", *(f"at {plain(point)}" for point in points)]
    if any(table.factors[0].has_missing for table in tables):
        values.append(np.nan)
        labels.append(display(None))
    frame = Frame(pd.DataFrame({tables[0].name: values}))
    old, new = (_relativity(term, frame) for term in (before, after))
    return pd.DataFrame({"group": labels, "weight": np.nan, "old": old, "new": new})


def _refined_difference(before: RatingTable, after: RatingTable) -> pd.DataFrame:
    refined = refine(before, after)
    old = before.prices[refined.left_group]
    table = RatingTable.from_grid(refined.factors, refined.grid, refined.weight, old)
    new = after.prices[refined.right_group[: table.n_groups]]
    return pd.DataFrame(
        {"group": table.labels, "weight": table.weight, "old": table.relativity, "new": new}
    )
