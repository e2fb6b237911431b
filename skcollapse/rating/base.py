"""What a rating plan holds, and the steps from its covers to a premium."""

import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from skcollapse.inputs import Frame
from skcollapse.preprocessing import holds_cover
from skcollapse.rating.units import check_units
from skcollapse.tariff import RatingTable, Tariff
from skcollapse.utils import (
    BoolArray,
    FloatArray,
    FrameLike,
    IntArray,
    check_number,
    count_rows,
    preview,
    rewording,
    suggest,
)

#: The columns of `explain` that follow the covers, in their order, each with its words.
STEPS = {
    "pure_premium": "Pure premium",
    "fixed_expense": "Fixed expense",
    "variable_expense": "Variable expense",
    "profit": "Profit",
    "technical_premium": "Technical premium",
    "off_balance": "Off-balance",
    "max_increase": "Cap on increases",
    "max_decrease": "Cap on decreases",
    "minimum_premium": "Raised to the minimum",
    "premium": "Premium",
}

#: Those that add up all before them.
SUBTOTALS = ("pure_premium", "technical_premium", "premium")


@dataclass(frozen=True, eq=False, repr=False)
class BasePlan:
    """The state of a `RatingPlan`, and its premiums."""

    covers: Mapping[str, Tariff]
    _: KW_ONLY
    held: Mapping[str, str] = field(default_factory=dict)
    fixed_expense: float = 0.0
    variable_expense: float = 0.0
    profit: float = 0.0
    minimum_premium: float = 0.0
    expiring: str | None = None
    max_increase: float | None = None
    max_decrease: float | None = None
    off_balance: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "covers", _read_covers(self.covers))
        object.__setattr__(self, "held", _read_held(self.held, self.covers))
        if self.minimum_premium is None:
            object.__setattr__(self, "minimum_premium", 0.0)
        self._check_numbers()
        if not isinstance(self.expiring, str | None):
            raise ValueError(f"expiring must name a column, not {self.expiring!r:.60}.")
        if self.has_caps and self.expiring is None:
            raise ValueError(
                "max_increase and max_decrease need expiring, the column of today's premium."
            )
        check_units(self.covers, [self.fixed_expense, self.minimum_premium])

    def _check_numbers(self) -> None:
        check_number("fixed_expense", self.fixed_expense)
        check_number("variable_expense", self.variable_expense)
        check_number("profit", self.profit, low=-1)
        check_number("minimum_premium", self.minimum_premium)
        check_number("max_increase", self.max_increase, also=[None])
        check_number("max_decrease", self.max_decrease, high=1, also=[None])
        check_number("off_balance", self.off_balance, strict=True)
        if max(self.variable_expense + self.profit, self.variable_expense) > 1 - 1e-9:
            raise ValueError(
                f"variable_expense={self.variable_expense:g} and profit={self.profit:g} take 100% "
                "or more of the premium, so none could pay the claims. Give shares, such as 0.15."
            )

    @property
    def has_caps(self) -> bool:
        """Whether a renewal's premium depends on the expiring one."""
        return self.max_increase is not None or self.max_decrease is not None

    @property
    def columns(self) -> list[str]:
        """The columns that a premium depends on."""
        names = [name for tariff in self.covers.values() for name in tariff.columns]
        names += self.held.values()
        if self.has_caps and self.expiring is not None:
            names.append(self.expiring)
        return list(dict.fromkeys(names))

    @property
    def rating_tables(self) -> dict[str, RatingTable]:
        """The tables of all covers, by ``cover: table``."""
        return {
            f"{cover}: {name}": table
            for cover, tariff in self.covers.items()
            for name, table in tariff.rating_tables.items()
        }

    def predict(self, X: FrameLike) -> FloatArray:
        """Each row's premium for one unit of exposure, such as a year. It is not rounded."""
        return self._steps(Frame(X))["premium"]

    def explain(self, X: FrameLike) -> pd.DataFrame:
        """Each row's premium, step by step, in money.

        The covers, which are 0 where they are not held, add up to ``pure_premium``. With
        ``fixed_expense``, ``variable_expense`` and ``profit`` that makes ``technical_premium``.
        What ``off_balance``, ``max_increase``, ``max_decrease`` and ``minimum_premium`` add to it
        makes ``premium``.
        """
        index = X.index if isinstance(X, pd.DataFrame) else None
        return pd.DataFrame(self._steps(Frame(X)), index=index)

    def holders(self, X: FrameLike) -> dict[str, BoolArray]:
        """For each cover, whether each row has it."""
        frame = Frame(X)
        found = {name: np.ones(frame.n_rows, dtype=bool) for name in self.covers}
        for name, column in self.held.items():
            found[name] = holds_cover(frame[frame.resolve(column, f"held[{name!r}]")])
        return found

    def __repr__(self) -> str:
        plain = {"held": {}, "off_balance": 1, "expiring": None}
        plain |= {"max_increase": None, "max_decrease": None}
        given = [f"{k}={v!r}" for k, v in list(vars(self).items())[1:] if v != plain.get(k, 0)]
        return f"RatingPlan({', '.join([f'covers=[{preview(self.covers)}]', *given])})"

    def _steps(self, frame: Frame) -> dict[str, FloatArray]:
        costs = self._costs(frame, self.holders(frame))
        pure = np.sum(list(costs.values()), axis=0)
        technical = (pure + self.fixed_expense) / (1 - self.variable_expense - self.profit)
        balanced = technical * self.off_balance
        capped = np.clip(balanced, *self._caps(frame))
        premium = np.maximum(capped, self.minimum_premium)
        return costs | {
            "pure_premium": pure,
            "fixed_expense": np.full(frame.n_rows, float(self.fixed_expense)),
            "variable_expense": technical * self.variable_expense,
            "profit": technical * self.profit,
            "technical_premium": technical,
            "off_balance": balanced - technical,
            "max_increase": np.minimum(capped - balanced, 0),
            "max_decrease": np.maximum(capped - balanced, 0),
            "minimum_premium": premium - capped,
            "premium": premium,
        }

    def _costs(self, frame: Frame, holders: Mapping[str, BoolArray]) -> dict[str, FloatArray]:
        """A cover prices only the rows that hold it, so the others need none of its columns."""
        costs = {}
        for name, tariff in self.covers.items():
            costs[name] = np.zeros(frame.n_rows)
            if len(rows := np.flatnonzero(holders[name])):
                part = frame if len(rows) == frame.n_rows else frame.take(rows)
                with rewording(partial(_in_cover, name, rows)):
                    costs[name][rows] = tariff.predict(part)
        return costs

    def _expiring(self, frame: Frame) -> FloatArray:
        """Each row's premium today; NaN for new business."""
        if self.expiring is None:
            return np.full(frame.n_rows, np.nan)
        column = frame[frame.resolve(self.expiring, "expiring")]
        premium = column.amounts[column.codes]
        if (bad := premium <= 0).any():
            raise ValueError(
                f"Column {self.expiring!r}, the expiring premium, is zero or negative in "
                f"{count_rows(bad)}. Leave it empty for new business."
            )
        return premium

    def _caps(self, frame: Frame) -> tuple[FloatArray, FloatArray]:
        """The least and the most that each row may pay, before the minimum premium."""
        expiring = self._expiring(frame) if self.has_caps else np.full(frame.n_rows, np.nan)
        down = 1 if self.max_decrease is None else self.max_decrease
        up = np.inf if self.max_increase is None else self.max_increase
        is_new = np.isnan(expiring)
        lowest = np.where(is_new, 0, expiring * (1 - down))
        return lowest, np.where(is_new, np.inf, expiring * (1 + up))


def _in_cover(cover: str, rows: IntArray, message: object) -> str:
    """A message on some `rows`, with their positions among all."""

    def renumber(found: re.Match[str]) -> str:
        return found[1] + ", ".join(str(rows[int(position)]) for position in found[2].split(", "))

    text = re.sub(r"(\(at positions? )(\d+(?:, \d+)*)", renumber, str(message))
    return f"Cover {cover!r}: {text}"


def _read_covers(covers: Mapping[str, Tariff]) -> dict[str, Tariff]:
    if not isinstance(covers, Mapping) or not covers:
        raise ValueError(f"covers must be a dict of tariffs by name, not {covers!r:.60}.")
    taken = set(STEPS)
    for name, tariff in covers.items():
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise ValueError(f"The name of a cover must be a line of text, not {name!r}.")
        if name.lower() in taken:  # SQL and workbooks ignore the case of letters
            raise ValueError(f"Cover {name!r} has the name of a step or of another cover.")
        taken.add(name.lower())
        if not isinstance(tariff, Tariff):
            raise TypeError(
                f"Cover {name!r} must be a Tariff, not a {type(tariff).__name__}. Pass the "
                "model's tariff_, or Tariff.from_estimator(model, X)."
            )
    return dict(covers)


def _read_held(held: Mapping[str, str] | None, covers: Mapping[str, Tariff]) -> dict[str, str]:
    if not isinstance(held, Mapping | None):
        raise ValueError(f"held must be a dict from cover to column, not {held!r:.60}.")
    for name, column in (held or {}).items():
        if name not in covers:
            raise ValueError(
                f"held names {name!r}, but the covers are {preview(covers)}."
                + suggest(str(name), covers)
            )
        if not isinstance(column, str):
            raise ValueError(f"held must name a column for cover {name!r}, not {column!r:.60}.")
    return dict(held or {})
