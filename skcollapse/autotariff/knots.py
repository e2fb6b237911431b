"""A curve on the levels of the fit: its knots, and the effects that they allow."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from skcollapse.credibility import Axis, Grid, Table, TableSums
from skcollapse.inputs import Bands
from skcollapse.tariff import Curve
from skcollapse.utils import FloatArray


@dataclass(frozen=True, eq=False)
class Knots(Grid):
    """A cell for each level of a column, whose effects are those of a curve.

    Attributes
    ----------
    groups : Axis
        Each level's row of the printed table.
    basis : ndarray
        The matrix that takes the effects of those rows to each level's mean effect.
    knots, logarithmic
        As in `Curve`.
    """

    groups: Axis = field(kw_only=True)
    basis: FloatArray = field(kw_only=True)
    knots: tuple[float, ...] = field(kw_only=True)
    logarithmic: bool = field(kw_only=True)

    def flattened(self) -> Grid:  # type: ignore[override]
        return Grid(self.axes).flattened()

    def with_missing_in(self, group: int) -> Self:
        """The curve in which missing values, which were the last row, are in `group`."""
        merged = np.append(np.arange(self.groups.size - 1), group)
        basis = self.basis @ np.eye(self.groups.size - 1)[merged]
        return replace(self, groups=self.groups.merge(merged), basis=basis)

    def at_knots(self, effects: FloatArray) -> FloatArray:
        """The effects of the rows, from those of the levels, which lie on a curve."""
        return np.linalg.pinv(self.basis) @ effects

    def smoother(self, information: FloatArray) -> FloatArray:
        """The matrix that fits the rows' effects to any of the levels, by least squares."""
        root = np.sqrt(with_floor(information))
        return np.linalg.pinv(self.basis * root[:, None]) * root

    def coarsen(self, table: Table) -> Table:
        """The evidence on the rows, from that on the levels."""
        sums = TableSums(*(np.bincount(self.groups.classes, values) for values in table.sums))
        smoother = self.smoother(table.sums.information)
        estimates = tuple(
            replace(
                estimate,
                effect=smoother @ estimate.effect,
                loadings=smoother @ estimate.loadings,
                variance=smoother**2 @ estimate.variance,
            )
            for estimate in table.estimates
        )
        return Table(Grid((self.groups,)), sums, estimates)

    def curve(self, levels: Bands, effect: FloatArray) -> Curve:
        """The curve whose `levels` have this mean `effect`."""
        return Curve(
            levels,
            self.groups.classes,
            np.full(self.groups.size, np.nan),
            np.exp(self.at_knots(effect)),
            knots=self.knots,
            logarithmic=self.logarithmic,
        )


def n_rows(grid: Grid) -> int:
    """The number of relativities that a table on `grid` prints."""
    return grid.groups.size if isinstance(grid, Knots) else grid.size


def with_floor(information: FloatArray) -> FloatArray:
    """A level without weight still draws the curve a little towards its estimate."""
    return information + 1e-7 * information.mean()
