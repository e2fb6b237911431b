"""The features that pass between the steps of a pipeline, as functions of the columns of X.

A feature has one source in X, and lists its own value for each of a few trial values of that
source: one for every level or group, or some points along a numeric column. Running a step on
those trials shows what it does, without any knowledge of how it does it.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse

from skcollapse.inputs import UNKNOWN, Column, Factor
from skcollapse.tariff.grid import grid_shape, n_slots
from skcollapse.utils import FloatArray, IntArray

#: The most numbers that an encoder may return for the levels of one column.
MAX_ENCODED = 30_000_000


class NotMultiplicativeError(ValueError):
    """An estimator's predictions are not a base rate times relativities."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"Cannot make a tariff: {reason}")


@dataclass(frozen=True, eq=False)
class RawColumn:
    """A column of X with each row's weight. No step has changed it, but to `fill` its gaps."""

    column: Column
    weight: FloatArray
    fill: Any = None


@dataclass(frozen=True, eq=False)
class LinearColumn:
    """A numeric column of X, tried at `points`: a typical one first, two out of range last."""

    name: str
    points: FloatArray
    base = 0
    unseen = (-2, -1)


@dataclass(frozen=True, eq=False)
class GroupedColumns:
    """Columns of X that a step has sorted into groups. Each group is one trial.

    Attributes
    ----------
    factors : tuple of Factor
    grid : ndarray
        The trial of each combination of levels.
    weight : ndarray
        Each trial's weight.
    unseen : tuple of int
        The trials for values that the fit never saw, which a later step may refuse.
    level_weight : ndarray or None
    directions : dict of str to int
        The columns that some step was told must rise (1) or fall (-1).
    """

    factors: tuple[Factor, ...]
    grid: IntArray
    weight: FloatArray
    unseen: tuple[int, ...] = ()
    level_weight: FloatArray | None = None
    directions: dict[str, int] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return ":".join(factor.name for factor in self.factors)

    @property
    def base(self) -> int:
        return int(np.argmax(self.weight))


@dataclass(frozen=True, eq=False)
class Feature:
    """A column between two steps: its value in each trial of its source.

    Without a source it is constant. A raw one holds one value, to stand in where it is unused.
    """

    name: Any
    source: RawColumn | LinearColumn | GroupedColumns | None
    values: pd.Series = field(repr=False)


def grid_on_raw_columns(
    factors: Sequence[Factor], grid: IntArray, features: Sequence[Feature]
) -> tuple[tuple[Factor, ...], IntArray]:
    """A `grid` whose `factors` read `features`, restated on the columns of X."""
    raw_factors: list[Factor] = []
    slots: list[IntArray] = []
    for factor, feature in zip(factors, features, strict=True):
        source = feature.source
        if isinstance(source, RawColumn):
            raw_factor, own_slots = _raw_factor(factor, source)
            raw_factors.append(raw_factor)
            slots.append(own_slots)
        elif isinstance(source, GroupedColumns):
            raw_factors.extend(source.factors)
            slots.append(factor.locate(feature.values)[source.grid])
        elif source is None:
            slots.append(factor.locate(feature.values).reshape(()))
        else:
            raise NotMultiplicativeError(
                f"column {source.name!r} is transformed before it is grouped, so the edges are "
                "not in its own units. Group it first."
            )
    if len({factor.name for factor in raw_factors}) < len(raw_factors):
        names = ":".join(factor.name for factor in raw_factors)
        raise NotMultiplicativeError(f"the interaction {names!r} reads a column twice.")
    shape = grid_shape(raw_factors)
    return tuple(raw_factors), grid[np.ix_(*(s.ravel() for s in slots))].reshape(shape)


def sources_of(features: Iterable[Feature]) -> list[LinearColumn | GroupedColumns]:
    """What `features` vary with, each once."""
    return list(
        dict.fromkeys(
            f.source for f in features if isinstance(f.source, LinearColumn | GroupedColumns)
        )
    )


def trial_frame(
    features: Sequence[Feature], source: LinearColumn | GroupedColumns | None, trials: IntArray
) -> pd.DataFrame:
    """A row for each of the `trials` of `source`, with every other source at its base."""
    columns = {}
    for position, feature in enumerate(features):
        varied = source is not None and feature.source is source
        rows = trials if varied else np.full(len(trials), getattr(feature.source, "base", 0))
        columns[position] = feature.values.iloc[rows].reset_index(drop=True)
    return pd.DataFrame(columns).set_axis([feature.name for feature in features], axis=1)


def accepted_trials(
    function: Callable[[pd.DataFrame], Any],
    features: Sequence[Feature],
    source: LinearColumn | GroupedColumns,
) -> IntArray:
    """The trials of `source`, with its base in place of the unseen ones that are refused."""
    trials = np.arange(len(source.points if isinstance(source, LinearColumn) else source.weight))
    for trial in source.unseen:
        try:
            result = as_frame(function(trial_frame(features, source, np.array([trial]))))
        except (TypeError, ValueError):
            trials[trial] = source.base
        else:
            if result.shape == (1, 1) and result.isna().all(axis=None):
                trials[trial] = source.base
    return trials


def as_frame(output: Any) -> pd.DataFrame:
    """Whatever a step returns, as a pandas frame."""
    if sparse.issparse(output):
        if math.prod(output.shape) > MAX_ENCODED:
            raise NotMultiplicativeError(
                f"an encoder makes {output.shape[1]:,} columns of {output.shape[0]:,} levels, and "
                f"the limit is {MAX_ENCODED:,} numbers. Group the levels first."
            )
        output = output.toarray()
    frame = nw.from_native(output, pass_through=True)
    if isinstance(frame, nw.DataFrame):
        return frame.to_pandas()
    return pd.DataFrame(output).infer_objects()


def _raw_factor(factor: Any, raw: RawColumn) -> tuple[Factor, IntArray]:
    """`factor` as levels of the column `raw`, and the slot of `factor` behind each of its slots."""
    renamed = replace(factor, name=raw.column.name)
    if raw.fill is None:
        return renamed, np.arange(n_slots(factor))
    renamed = replace(renamed, has_missing=True)
    slots = [*range(factor.n_present), *factor.locate([raw.fill]), UNKNOWN]
    return renamed, np.array(slots[: n_slots(renamed)])
