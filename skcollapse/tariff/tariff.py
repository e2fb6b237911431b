"""The tariff: a base rate times tables of relativities."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from skcollapse.core.frames import Frame
from skcollapse.core.grouping import assign_groups
from skcollapse.core.response import read_offset
from skcollapse.core.typing import FloatArray, FrameLike
from skcollapse.tariff.table import RatingTable


class Tariff:
    """A base rate times tables of relativities."""

    def __init__(
        self, base_rate: float, tables: Iterable[RatingTable], *, handle_unknown: str = "base"
    ) -> None:
        self.base_rate = float(base_rate)
        self.rating_tables = {table.name: table for table in tables}
        self.handle_unknown = handle_unknown

    @property
    def n_parameters(self) -> int:
        """The base rate, and every relativity but one a table."""
        return 1 + sum(table.n_groups - 1 for table in self.rating_tables.values())

    def predict(self, X: FrameLike, offset: ArrayLike | None = None) -> FloatArray:
        """Each row's rate per unit of weight."""
        frame, tables = Frame(X), self.rating_tables.values()
        rate = np.full(frame.n_rows, self.base_rate)
        assigned = assign_groups(tables, frame, self.handle_unknown)
        for table, groups in zip(tables, assigned, strict=True):
            rate *= table.relativity[groups]
        shift = read_offset(offset, frame.n_rows)
        return rate if shift is None else rate * np.exp(shift)
