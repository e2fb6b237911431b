"""The usual practice: levels that are not significant join the base level."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from skcollapse.baselines.base import BaseClassicalGrouper, Classes, fit_classes
from skcollapse.core import Book
from skcollapse.inputs import UNKNOWN
from skcollapse.utils import BoolArray, ColumnKey, IntArray, Value, preview


class SignificanceGrouper(BaseClassicalGrouper):
    """Merge into the base level every level that does not differ significantly from it.

    One GLM is fitted on all levels, and each has one Wald test, with no allowance for their
    number. Significant levels stay apart however alike they are, and the result depends on the
    base. An ordered factor's groups stay intervals: a run of insignificant levels that does not
    touch the base becomes a group of its own.

    Parameters
    ----------
    columns : list of str or int, optional
        The columns to group; by default all. Others pass through.
    alpha : float, default=0.05
        A level with a larger p-value is merged.
    base_levels : dict, optional
        ``{column: level}`` to test against; by default each column's most exposed level.
    dispersion, family, nominal, adjust_for, min_weight, max_bins, output, handle_unknown
        As in `TukeyGrouper`.

    Attributes
    ----------
    groupings_ : dict of str to Grouping
    tests_ : pandas.DataFrame
        A row for each level but the base: ``column``, ``level``, ``against`` (the base), their
        ``difference`` on the link scale, its ``std_error``, and the ``p_value``.

    Examples
    --------
    >>> X = pd.DataFrame({"make": ["a", "b", "c", "d"]})
    >>> y, exposure = [0.10, 0.11, 0.20, 0.20], [2000, 1000, 1000, 1000]
    >>> SignificanceGrouper().fit(X, y, sample_weight=exposure).groupings_["make"].labels
    ['a, b', 'c', 'd']
    """

    def __init__(
        self,
        columns: Sequence[ColumnKey] | ColumnKey | None = None,
        *,
        alpha: float = 0.05,
        base_levels: Mapping[ColumnKey, Value] | None = None,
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
        self.base_levels = base_levels
        self.dispersion = dispersion
        self.family = family
        self.nominal = nominal
        self.adjust_for = adjust_for
        self.min_weight = min_weight
        self.max_bins = max_bins
        self.output = output
        self.handle_unknown = handle_unknown

    def _merge(self, book: Book, classes: Mapping[str, Classes]) -> dict[str, IntArray]:
        bases = {name: int(factor.weight.argmax()) for name, factor in classes.items()}
        for name, level in book.frame.resolve_keys(self.base_levels, "base_levels").items():
            if name not in classes:
                raise ValueError(f"base_levels names column {name!r}, which is not in columns.")
            bases[name] = _find_base(classes[name], level)
        estimates = fit_classes(book, classes).estimates(book.dispersion(self.dispersion))
        groups = {}
        tables = []
        for name, factor in classes.items():
            base = bases[name]
            labels = factor.labels
            others = np.delete(np.arange(len(factor)), base)
            tests = estimates[name].differences(others, np.full_like(others, base))
            like_base = np.insert(tests["p_value"] > self.alpha, base, True)
            groups[name] = _join_base(like_base, base, factor.n_ordered)
            pairs = {"column": name, "level": labels[others], "against": labels[base]}
            tables.append(pd.DataFrame({**pairs, **tests}))
        self.tests_ = pd.concat(tables, ignore_index=True)
        return groups


def _find_base(classes: Classes, level: Value) -> int:
    (code,) = classes.levels.locate([level])
    if code == UNKNOWN:
        raise ValueError(
            f"base_levels gives {level!r} for column {classes.levels.name!r}, whose levels with "
            f"weight are {preview(classes.levels.members)}."
        )
    return int(classes.assignment[code])


def _join_base(like_base: BoolArray, base: int, n_ordered: int) -> IntArray:
    """Each class's group, named after one of its classes."""
    group = np.arange(len(like_base))
    for code in range(1, n_ordered):
        if like_base[code] and like_base[code - 1]:
            group[code] = group[code - 1]
    if base >= n_ordered > 0 and like_base[:n_ordered].any():
        # The base is the missing level, which can join only one run: the longest.
        group[base] = np.bincount(group[:n_ordered], like_base[:n_ordered]).argmax()
    group[n_ordered:][like_base[n_ordered:]] = group[base]
    return group
