"""One table of a tariff."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from skcollapse.core import GroupedLevels, Grouping
from skcollapse.inputs import UNKNOWN, Bands, Factor, Frame
from skcollapse.tariff.grid import (
    coarsen,
    combine,
    known_cells,
    make_grid,
    slot_classes,
    unknown_cells,
)
from skcollapse.tariff.inference import WaldTest, p_values
from skcollapse.utils import FloatArray, IntArray, preview, suggest

#: The fields of a table that hold a number for each group, or else None.
GROUP_FIELDS = ("weight", "relativity", "lower", "upper", "indicated", "std_error")


@dataclass(frozen=True, eq=False)
class Fallback:
    """How a table prices unknown levels, if not as its most exposed group.

    Attributes
    ----------
    groups : ndarray
        The group of each of the grid's cells that have an unknown level.
    relativity : ndarray
        The relativities of groups that hold no known level. They are numbered after the others.
    """

    groups: IntArray
    relativity: FloatArray


@dataclass(frozen=True, eq=False, repr=False)
class RatingTable(GroupedLevels):
    """A relativity for each group of a factor or interaction.

    Attributes
    ----------
    weight : ndarray
        Each group's weight; NaN where it is not known.
    relativity : ndarray
    lower, upper : ndarray or None
        The 95% confidence interval of each relativity, where the fit gives one.
    fallback : Fallback or None
        The prices of unknown levels. By default, that of the most exposed group.
    level_weight : ndarray or None
        Each level's weight, from which a product of tables weighs its finer groups.
    indicated : ndarray or None
        Each relativity as it was before any was overridden or rounded.
    std_error : ndarray or None
        The standard error of each log relativity, from `Tariff.refit`.
    wald_test : WaldTest or None
        The test that the table has no effect, from `Tariff.refit`.

    Examples
    --------
    >>> from skcollapse.inputs.levels import Bands
    >>> RatingTable(Bands("age", (25.0,)), [0, 1], weight=[10, 90], relativity=[2, 1]).to_frame()
            group  weight  relativity  lower  upper
    0  (-inf, 25)    10.0         2.0    NaN    NaN
    1   [25, inf)    90.0         1.0    NaN    NaN
    """

    relativity: FloatArray
    lower: FloatArray | None = None
    upper: FloatArray | None = None
    fallback: Fallback | None = field(default=None, kw_only=True)
    level_weight: FloatArray | None = field(default=None, kw_only=True)
    indicated: FloatArray | None = field(default=None, kw_only=True)
    std_error: FloatArray | None = field(default=None, kw_only=True)
    wald_test: WaldTest | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "assignment", np.asarray(self.assignment, dtype=np.intp))
        for name in GROUP_FIELDS:
            if (values := getattr(self, name)) is not None:
                object.__setattr__(self, name, np.array(values, dtype=np.float64))
                if np.shape(values) != (self.n_groups,):
                    raise ValueError(f"Table {self.name!r} needs one {name} for each group.")
        used = np.unique(self.assignment)
        if len(self.assignment) != len(self.levels) or used.tolist() != [*range(self.n_groups)]:
            raise ValueError(
                f"Table {self.name!r} must put each of its {len(self.levels)} levels in one of "
                f"its {self.n_groups} groups, and leave no group empty."
            )
        if (bad := ~(np.isfinite(self.prices) & (self.prices > 0))).any():
            raise ValueError(
                f"The relativities of table {self.name!r} must be positive and finite, not "
                f"{preview(self.prices[bad].tolist())}."
            )

    @classmethod
    def from_grouping(cls, grouping: Grouping) -> Self:
        """The table of a grouping that was fitted with a log link."""
        return cls(
            grouping.levels,
            grouping.assignment,
            grouping.weight,
            np.exp(grouping.effect),
            level_weight=grouping.level_weight,
        )

    @classmethod
    def from_grid(
        cls,
        factors: Sequence[Factor],
        grid: IntArray,
        weight: FloatArray,
        relativity: FloatArray,
        lower: FloatArray | None = None,
        upper: FloatArray | None = None,
        *,
        indicated: FloatArray | None = None,
        std_error: FloatArray | None = None,
    ) -> Self:
        """The table whose `grid` points into the other arrays, which may have unused entries."""
        known = known_cells(factors, grid).ravel()
        unknown = grid[unknown_cells(factors)]
        groups = np.unique(known)
        extra = np.setdiff1d(unknown, groups)
        number = np.full(len(relativity), UNKNOWN)
        number[np.concatenate([groups, extra])] = np.arange(len(groups) + len(extra))
        arrays = zip(
            GROUP_FIELDS, (weight, relativity, lower, upper, indicated, std_error), strict=True
        )
        columns: dict[str, Any] = {name: a[groups] for name, a in arrays if a is not None}
        table = cls(combine(factors), number[known], **columns)
        if (number[unknown] == table.base).all():
            return table
        return replace(table, fallback=Fallback(number[unknown], relativity[extra]))

    @property
    def factors(self) -> tuple[Factor, ...]:
        """The levels of each column that the table reads."""
        return self.levels.factors

    @property
    def columns(self) -> list[str]:
        """The names of the columns that the table reads."""
        return [factor.name for factor in self.factors]

    @property
    def base(self) -> int:
        """The most exposed group."""
        return int(np.argmax(np.nan_to_num(self.weight)))

    @cached_property
    def grid(self) -> IntArray:
        """The group of every combination of levels, unknown ones included."""
        unknown = self.base if self.fallback is None else self.fallback.groups
        return make_grid(self.factors, self.assignment, unknown)

    @property
    def prices(self) -> FloatArray:
        """`relativity`, followed by those of the groups that hold only unknown levels."""
        extra = np.empty(0) if self.fallback is None else self.fallback.relativity
        return np.concatenate([self.relativity, extra])

    @property
    def unedited(self) -> FloatArray:
        """`indicated` if the table was edited, and else `relativity`."""
        return self.relativity if self.indicated is None else self.indicated

    @property
    def unknown_price(self) -> float:
        """The relativity of a row whose values are all unknown; or missing, in numeric columns."""
        return float(self.prices[self.grid.flat[-1]])

    @property
    def n_rates(self) -> int:
        """The cells of the table printed as a grid, less missing and unknown values.

        Levels that are priced alike share a row or column; ordered ones only if they are adjacent.
        """
        present = tuple(slice(factor.n_present) for factor in self.factors)
        prices = self.prices[self.grid[present]]
        if not prices.size:
            return 0
        n_cells = 1
        for axis, factor in enumerate(self.factors):
            classes = slot_classes(prices, axis)
            n_cells *= 1 + int(
                np.count_nonzero(np.diff(classes)) if factor.ordered else classes.max()
            )
        return n_cells

    def price_grid(self, handle_unknown: str) -> tuple[list[Factor], FloatArray]:
        """The price of each cell, NaN where it is refused, on the fewest bands that tell them."""
        prices = self.prices[self.grid]
        if handle_unknown == "error":
            prices[unknown_cells(self.factors)] = np.nan
        return coarsen(self.factors, prices)

    def statistics(self) -> dict[str, FloatArray]:
        """Weight, relativity and interval for each of `prices`; NaN where there is none.

        ``indicated``, ``std_error`` and ``p_value`` follow if the table has them.
        """
        columns = {name: getattr(self, name) for name in GROUP_FIELDS[:4]}
        columns["relativity"] = self.prices
        if self.indicated is not None:
            columns["indicated"] = self.indicated
        if self.std_error is not None:
            columns["std_error"] = self.std_error
            columns["p_value"] = p_values(self.unedited, self.std_error)
        padded = {name: np.full(len(self.prices), np.nan) for name in columns}
        for name, values in columns.items():
            if values is not None:
                padded[name][: len(values)] = values
        return padded

    def to_frame(self) -> pd.DataFrame:
        """A row a group: its label as ``group``, and its `statistics`."""
        columns = {name: values[: self.n_groups] for name, values in self.statistics().items()}
        return pd.DataFrame({"group": self.labels, **columns})

    def evaluate(self, frame: Frame) -> tuple[FloatArray, bool]:
        """Each row's relativity, and whether every level is sure to be known."""
        return self._look_up(frame, self.prices)

    def locate_rows(self, frame: Frame) -> IntArray:
        """The position in `prices` of each row's relativity."""
        return self._look_up(frame, np.arange(len(self.prices)))[0]

    def shares(self, frame: Frame) -> sparse.csc_array:
        """The matrix that takes the logarithms of `prices` to each row's log relativity."""
        cells = np.arange(frame.n_rows, dtype=np.int32), self.locate_rows(frame).astype(np.int32)
        shape = frame.n_rows, len(self.prices)
        return sparse.csc_array((np.ones(frame.n_rows), cells), shape=shape)

    def lend_shape(self, table: "RatingTable") -> "RatingTable":
        """`table`, which was rebuilt from this one's bands, interpolating where this one does."""
        return table

    def _look_up(self, frame: Frame, by_group: NDArray[Any]) -> tuple[NDArray[Any], bool]:
        """Levels are matched on distinct values, so a row costs one look-up for each column."""
        codes = [frame[name].codes for name in self.columns]
        slots = [factor.lookup(frame[factor.name]) for factor in self.factors]
        all_known = all(
            UNKNOWN not in slot[:-1] and (slot[-1] != UNKNOWN or code.min() >= 0)
            for slot, code in zip(slots, codes, strict=True)
        )
        if len(slots) == 1:
            return by_group[self.grid[slots[0]]].take(codes[0]), all_known
        cell = np.zeros(frame.n_rows, dtype=np.intp)
        for slot, code, size in zip(slots, codes, self.grid.shape, strict=True):
            cell *= size
            cell += (slot % size).take(code)
        return by_group.take(self.grid.take(cell)), all_known

    def find(self, key: Any) -> int:
        """The group that has the label `key`, or else holds that level or tuple of levels."""
        if isinstance(key, str) and key in self.labels:
            return self.labels.index(key)
        values = key if isinstance(key, tuple) else (key,)
        if len(values) == len(self.factors):
            cell = tuple(map(_locate, self.factors, values))
            if UNKNOWN not in cell:
                return int(self.grid[cell])
        raise ValueError(
            f"Table {self.name!r} has no group or level {key!r}. Its groups are "
            f"{preview(self.labels)}.{suggest(str(key), self.labels)}"
        )

    def with_prices(self, prices: FloatArray, **changes: Any) -> Self:
        """The table with other `prices`."""
        own, extra = np.split(prices, [self.n_groups])
        fallback = self.fallback and replace(self.fallback, relativity=extra)
        return replace(self, relativity=own, fallback=fallback, **changes)

    def with_selected(self, prices: FloatArray, **changes: Any) -> Self:
        """The table with `prices` chosen by hand, which remembers the indicated ones."""
        return self.with_prices(prices, indicated=self.unedited, **changes)

    def rebase(self, group: int) -> tuple[Self, float]:
        """The table in which `group` has relativity 1, and the factor taken out of it."""
        scale = float(self.relativity[group])
        if scale == 1:
            return self, scale
        arrays = {name: getattr(self, name) for name in ("lower", "upper", "indicated")}
        scaled = {name: values / scale for name, values in arrays.items() if values is not None}
        # The standard errors were those of differences from another group.
        return self.with_prices(self.prices / scale, std_error=None, **scaled), scale

    def override(self, group: int, relativity: float) -> Self:
        """The table with one relativity set by hand, and so without an interval."""
        chosen = np.arange(self.n_groups) == group
        lower, upper = (
            None if a is None else np.where(chosen, np.nan, a) for a in (self.lower, self.upper)
        )
        prices = self.prices
        prices[group] = relativity
        return self.with_selected(prices, lower=lower, upper=upper)

    def reweight(self, frame: Frame, weight: FloatArray) -> Self:
        """The table with the weights of another book. Unknown levels keep their prices."""
        sums = np.bincount(self.levels.encode(frame) + 1, weight, len(self.levels) + 1)
        return self.with_level_weight(sums[1:])  # the first sum is that of unknown levels

    def with_level_weight(self, level_weight: FloatArray) -> Self:
        """The table with these weights of its levels. Unknown levels keep their prices."""
        fallback = Fallback(self.grid[unknown_cells(self.factors)], self.prices[self.n_groups :])
        weight = np.bincount(self.assignment, level_weight)
        return replace(self, weight=weight, fallback=fallback, level_weight=level_weight)


def _locate(factor: Factor, value: object) -> int:
    try:
        return int(factor.locate([value])[0])
    except ValueError:
        if isinstance(factor, Bands):  # a mistyped label, which the caller explains better
            return UNKNOWN
        raise
