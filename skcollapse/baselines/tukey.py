"""Grouping by Tukey's multiple comparisons."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import linalg, sparse, special, stats

from skcollapse.baselines.base import BaseClassicalGrouper, Classes, fit_classes
from skcollapse.baselines.wald import Estimates
from skcollapse.core import Book
from skcollapse.utils import ColumnKey, FloatArray, IntArray

#: The most levels of one column. Their pairs grow with the square.
MAX_LEVELS = 500

#: The adjusted p-values average over 2 ** 15 directions, or fewer to keep directions times
#: pairs within 2 ** 28. Directions of nearly equal reach are then pooled.
LOG2_DIRECTIONS = 15
LOG2_BUDGET = 28
N_REACHES = 128

#: They are computed at these statistics and interpolated.
GRID = np.append(np.linspace(0, 8, 161), np.geomspace(8.1, 100, 40))


class TukeyGrouper(BaseClassicalGrouper):
    """Merge the levels that Tukey's multiple comparisons cannot tell apart.

    One GLM is fitted on all levels. Every pair of a nominal factor's levels is tested, with
    single-step p-values (Hothorn, Bretz and Westfall, 2008, as given in Hu, O'Hagan and Murphy,
    2018), and levels linked by any chain of insignificant pairs form a group. In an ordered factor
    only neighbours are compared, and the missing level joins the level it is least distinct from,
    if not significantly so.

    A thin level differs from no other, and so can chain them all. If one does, raise `min_weight`.

    Parameters
    ----------
    columns : list of str or int, optional
        The columns to group, each of at most 500 levels; by default all. Others pass through.
    alpha : float, default=0.05
        The chance, for each factor, of telling any two equal levels apart.
    dispersion : {"auto", "pearson", "r"} or float, default="auto"
        ``"auto"`` and ``"r"`` take 1 for Poisson and binomial, and else Pearson's estimate.
        Where the model of noise finds that wrong, ``"auto"`` takes its weights and dispersion; for
        counts, only if ``groups`` is given. With Pearson's estimate, tests use the t distribution.
    family : str, default="poisson"
        Also ``"gamma"``, ``"tweedie(p)"``, ``"inverse.gaussian"``, ``"normal"``, ``"binomial"``.
    nominal : list of str or int, optional
        Numeric columns that hold codes without an order.
    adjust_for : "all", list or None, default="all"
        The other columns that enter the GLM.
    min_weight : float, optional
        Levels with less weight are pooled before any test, the lightest first. The default is
        that of `FactorCollapser`. Afterwards a group without claims joins the nearest in rate.
        0 turns both off.
    max_bins : int, default=10
        The most bands that a numeric column starts from.
    output : {"category", "code", "effect"}, default="category"
        A group's label, its number, or its effect on the link scale.
    handle_unknown : {"base", "error"}, default="base"
        Put unknown levels in the most exposed group, with a warning, or raise.

    Attributes
    ----------
    groupings_ : dict of str to Grouping
    tests_ : pandas.DataFrame
        A row a pair: ``column``, ``level``, ``against``, their ``difference`` on the link
        scale, its ``std_error``, and the adjusted ``p_value``.

    Examples
    --------
    >>> X = pd.DataFrame({"make": ["a", "b", "c"]})
    >>> model = TukeyGrouper().fit(X, [0.10, 0.11, 0.20], sample_weight=[1000, 1000, 1000])
    >>> model.groupings_["make"].labels
    ['a, b', 'c']
    """

    def __init__(
        self,
        columns: Sequence[ColumnKey] | ColumnKey | None = None,
        *,
        alpha: float = 0.05,
        dispersion: str | float = "auto",
        family: str = "poisson",
        nominal: Sequence[ColumnKey] | None = None,
        adjust_for: Sequence[ColumnKey] | str | None = "all",
        min_weight: float | None = None,
        max_bins: int = 10,
        output: str = "category",
        handle_unknown: str = "base",
    ) -> None:
        self.columns = columns
        self.alpha = alpha
        self.dispersion = dispersion
        self.family = family
        self.nominal = nominal
        self.adjust_for = adjust_for
        self.min_weight = min_weight
        self.max_bins = max_bins
        self.output = output
        self.handle_unknown = handle_unknown

    def _merge(self, book: Book, classes: Mapping[str, Classes]) -> dict[str, IntArray]:
        for name, factor in classes.items():
            if len(factor) > MAX_LEVELS:
                raise ValueError(
                    f"Column {name!r} has {len(factor)} levels, and the limit for comparing all "
                    f"pairs is {MAX_LEVELS}. Pool the rare ones with min_weight, or use "
                    "FactorCollapser."
                )
        estimates = fit_classes(book, classes).estimates(book.dispersion(self.dispersion))
        groups = {}
        tables = []
        for name, factor in classes.items():
            first, second = _pairs(factor)
            tests = estimates[name].differences(first, second)
            statistic = np.abs(tests["difference"]) / tests["std_error"]
            tests["p_value"] = single_step_p_values(estimates[name], first, second, statistic)
            alike = tests["p_value"] > self.alpha
            if factor.n_ordered and (is_missing := first == factor.n_ordered).any():
                # Linked to several bands, the missing level would join them across the others.
                alike[is_missing] &= second[is_missing] == statistic[is_missing].argmin()
            groups[name] = _components(len(factor), first[alike], second[alike])
            labels = factor.labels
            pairs = {"column": name, "level": labels[first], "against": labels[second]}
            tables.append(pd.DataFrame({**pairs, **tests}))
        self.tests_ = pd.concat(tables, ignore_index=True)
        return groups


def single_step_p_values(
    estimates: Estimates, first: IntArray, second: IntArray, statistic: FloatArray
) -> FloatArray:
    """The chance that the largest of all the pairs' statistics exceeds each `statistic`.

    Whitened, the estimates are a chi-distributed radius times a uniform direction. The radius
    is integrated exactly and the direction on fixed Sobol points, so one set of points serves
    every pair, where scipy's multivariate distributions would need an integral for each. With
    ``reach`` the largest statistic in a direction at radius 1::

        p = mean over directions of P(radius > statistic / reach)
    """
    single = estimates.tail(statistic**2, 1)
    rank = int(estimates.free.sum())
    if rank < 2:
        return single
    reach = _reach(estimates, first, second)
    pool = np.digitize(reach, np.histogram_bin_edges(reach, N_REACHES))
    pools = pd.Series(reach).groupby(pool).agg(["mean", "size"])
    tails = estimates.tail(np.divide.outer(GRID, pools["mean"].to_numpy()) ** 2, rank)
    on_grid = np.maximum(np.average(tails, axis=1, weights=pools["size"]), np.finfo(float).tiny)
    adjusted = np.exp(np.interp(statistic, GRID, np.log(on_grid)))
    # Far in the tail few directions matter, and Bonferroni's bounds are the better guide.
    return np.clip(adjusted, single, len(single) * single)


def _reach(estimates: Estimates, first: IntArray, second: IntArray) -> FloatArray:
    """In each of many directions, the largest statistic of any pair at radius 1."""
    free = estimates.free
    log2_size = min(LOG2_DIRECTIONS, LOG2_BUDGET - int(np.log2(len(first))))
    points = stats.qmc.Sobol(free.sum(), seed=0).random_base2(log2_size)
    normal = special.ndtri(np.maximum(points, np.finfo(float).eps)).T
    effects = np.zeros((len(free), len(points)))
    root = linalg.cholesky(estimates.covariance[np.ix_(free, free)], lower=True)
    effects[free] = root @ (normal / np.linalg.norm(normal, axis=0))
    reach = np.zeros(len(points))
    std_error = estimates.std_error(first, second)
    for level in np.unique(first):
        pairs = first == level
        gaps = np.abs(effects[level] - effects[second[pairs]]) / std_error[pairs, None]
        reach = np.maximum(reach, gaps.max(axis=0))
    return reach


def _pairs(classes: Classes) -> tuple[IntArray, IntArray]:
    """The classes to compare, the later one first."""
    first, second = np.tril_indices(len(classes), -1)
    wanted = (first >= classes.n_ordered) | (first == second + 1)
    return first[wanted], second[wanted]


def _components(size: int, first: IntArray, second: IntArray) -> IntArray:
    links = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(size, size))
    return sparse.csgraph.connected_components(links, directed=False)[1]
