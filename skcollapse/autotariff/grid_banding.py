"""Banding an interaction: a few classes an axis, at a price for each cell of their grid."""

import numpy as np

from skcollapse.credibility import Axis, Grid, Table
from skcollapse.utils import FloatArray

#: The most classes on an axis, by the number of axes. An axis keeps two, or the grid would be of
#: other columns.
MAX_CLASSES = {2: 10, 3: 6, 4: 4}


class GridBanding:
    """Merges classes greedily, and then cuts each ordered axis exactly, given the others.

    A cell is held as its sums: its weight, its information h, and h times each of the `values`.
    A grid's *gain* is the sum over its cells of ``(sum of h value)² / (sum of h)``, which is the
    deviance that it explains.
    """

    def __init__(
        self, table: Table, values: FloatArray, price: float, min_weight: float, max_classes: int
    ) -> None:
        information = table.sums.information
        self.fine = table.grid
        self.price = price
        self.min_weight = min_weight
        self.sums = np.column_stack(
            [table.sums.raw_weight, information, information[:, None] * values]
        )
        self.max_classes = max_classes

    def best_grid(self) -> Grid:
        """The grid whose gain most exceeds the price of its cells."""
        flat = self.fine.flattened()
        most = _gain(self.sums).sum() - self._profit(flat)
        if most < self.price * 2 ** len(self.fine.axes):
            return flat
        path = [self.fine]
        while max(path[-1].shape) > 2:
            path.append(self._merge_once(path[-1]))
        best = max(reversed(path), key=self._profit)
        if np.isfinite(self._profit(best)):
            for k in 2 * list(range(len(best.axes))):
                best = max([best, self._cut_again(best, k)], key=self._profit)
        return max([flat, best], key=self._profit)

    def _profit(self, grid: Grid) -> float:
        """Rounded, so that equal grids tie whatever the order of summation."""
        sums = self._sums_on(grid)
        if grid.size == 1:
            return round(float(_gain(sums).sum()), 8)
        if max(grid.shape) > self.max_classes or sums[..., 0].min() < self.min_weight:
            return -np.inf
        return round(float(_gain(sums).sum()) - self.price * grid.size, 8)

    def _sums_on(self, grid: Grid) -> FloatArray:
        holder = self.fine.within(grid)
        columns = [np.bincount(holder, values, grid.size) for values in self.sums.T]
        return np.stack(columns, axis=-1).reshape(*grid.shape, -1)

    def _merge_once(self, grid: Grid) -> Grid:
        """Merge the two classes that lose least for each cell that they save."""
        sums = self._sums_on(grid)
        merges = []
        for k, axis in enumerate(grid.axes):
            if axis.size > 2:
                a, b = np.triu_indices(axis.size, 1)
                allowed = (b == a + 1) | (b >= axis.n_ordered)
                a = a[allowed]
                b = b[allowed]
                lines = _lines(sums, k)
                loss = (_gain(lines[a]) + _gain(lines[b]) - _gain(lines[a] + lines[b])).sum(axis=1)
                per_cell = (loss / lines.shape[1]).round(8)
                best = per_cell.argmin()
                merges.append((per_cell[best], k, a[best], b[best]))
        _, k, first, second = min(merges)
        merged = np.arange(grid.shape[k]) - (np.arange(grid.shape[k]) > second)
        merged[second] = first
        return _with_axis(grid, k, grid.axes[k].merge(merged))

    def _cut_again(self, grid: Grid, k: int) -> Grid:
        """The best runs of axis `k` by dynamic programming, if all its classes lie in order."""
        axis = self.fine.axes[k]
        n = axis.size
        if axis.n_ordered < n:
            return grid
        lines = _lines(self._sums_on(_with_axis(grid, k, axis)), k)
        running = np.concatenate([0 * lines[:1], lines.cumsum(axis=0)])
        runs = running[None] - running[:, None]  # from class i up to, but without, class j
        profit = (_gain(runs).sum(axis=2) - self.price * lines.shape[1]).round(8)
        is_allowed = np.triu(runs[..., 0].min(axis=2) >= self.min_weight, 1)
        profit[~is_allowed] = -np.inf

        best = profit[0]
        starts = []
        totals = []
        for _ in range(1, min(self.max_classes, n)):
            extended = best[:, None] + profit
            best = extended.max(axis=0)
            starts.append(extended.argmax(axis=0))
            totals.append(best[n])
        if not np.isfinite(max(totals)):
            return grid
        cuts = [n]
        for start in reversed(starts[: int(np.argmax(totals)) + 1]):
            cuts.insert(0, start[cuts[0]])
        return _with_axis(grid, k, axis.merge(np.searchsorted(cuts, np.arange(n), side="right")))


def _gain(sums: FloatArray) -> FloatArray:
    information = np.where(sums[..., 1] > 1e-9, sums[..., 1], np.inf)
    return (sums[..., 2:] ** 2).sum(axis=-1) / information


def _lines(sums: FloatArray, k: int) -> FloatArray:
    """The cells of each class of axis `k` in a row."""
    return np.moveaxis(sums, k, 0).reshape(sums.shape[k], -1, sums.shape[-1])


def _with_axis(grid: Grid, k: int, axis: Axis) -> Grid:
    return Grid((*grid.axes[:k], axis, *grid.axes[k + 1 :]))
