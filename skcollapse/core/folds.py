"""Cross-validation folds over the rows that have weight. A policy's rows stay in one fold."""

from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from sklearn.model_selection import KFold, PredefinedSplit, check_cv
from sklearn.utils.metadata_routing import get_routing_for_object

from skcollapse.core.response import Response
from skcollapse.utils import IntArray, read_seed, warn

Split: TypeAlias = tuple[IntArray, IntArray]


def make_splits(
    cv: Any, random_state: Any, X: Any, response: Response, policy: IntArray | None
) -> list[Split]:
    """Training and test positions among the rows with weight, as which `policy` is numbered too.

    A splitter sees all rows of `X`, and gets the policies as its groups if it reads any.
    """
    y = response.y
    kept = response.kept
    if (cells := response.aggregated) is not None:
        if not isinstance(cv, Integral):
            raise ValueError("Aggregated cells take no splitter or groups. Aggregate with fold_by.")
        if cells.folds is not None:
            return list(PredefinedSplit(cells.folds[kept]).split())
        _warn_of_whole_cells()
    if isinstance(cv, Integral):
        return _shuffled_splits(int(cv), random_state, int(kept.sum()), policy)
    splitter = check_cv(cv)
    rows = np.arange(len(kept))
    position = np.cumsum(kept) - 1  # of each row among those with weight
    groups = None
    if policy is not None and get_routing_for_object(splitter).consumes("split", ["groups"]):
        groups = policy[position]  # a row without weight goes with any policy
    # Stratified splitters need classes, and whether a row has claims is the one that matters.
    splits = [(rows[train], rows[test]) for train, test in splitter.split(X, y > 0, groups)]
    return [(position[train[kept[train]]], position[test[kept[test]]]) for train, test in splits]


def given_folds(
    cv: Any, random_state: Any, response: Response, policy: IntArray | None
) -> IntArray | None:
    """The fold of each row with weight, unless rows and claims may be dealt out singly."""
    cells = response.aggregated
    if isinstance(cv, Integral) and policy is None and (cells is None or cells.folds is None):
        if cells is not None and response.family.power != 1:  # Poisson claims are dealt singly
            _warn_of_whole_cells()
        return None
    splits = make_splits(cv, random_state, response.y[:, None], response, policy)
    tested = np.concatenate([test for _, test in splits])
    n_rows = response.kept.sum()
    complete = all(len(train) + len(test) == n_rows for train, test in splits)
    if len(splits) < 2 or not complete or not np.array_equal(np.sort(tested), np.arange(n_rows)):
        raise ValueError("cv must test each row once and train on all others, as KFold does.")
    fold = np.empty(n_rows, dtype=np.intp)
    for k, (_, test) in enumerate(splits):
        fold[test] = k
    return fold


def deal_folds(n_rows: int, n_folds: int, random_state: Any, policy: IntArray | None) -> IntArray:
    """A random fold for each row. The rows of one `policy`, numbered from 0, stay together."""
    unit = np.arange(n_rows) if policy is None else policy
    return read_seed(random_state).permutation(unit.max() + 1)[unit] % n_folds


def _shuffled_splits(
    n_folds: int, random_state: Any, n_rows: int, policy: IntArray | None
) -> list[Split]:
    """`n_folds` splits of the policies or rows, or one for each if they are fewer."""
    unit = np.arange(n_rows) if policy is None else policy
    n_units = int(unit.max()) + 1
    if n_units < 2:
        what = "one sample" if policy is None else "one label in groups"
        raise ValueError(f"Cross-validation needs several policies, but there is only {what}.")
    if isinstance(random_state, np.random.Generator):
        random_state = int(random_state.integers(2**32))
    splitter = KFold(min(n_folds, n_units), shuffle=True, random_state=random_state)
    fold = np.empty(n_units, dtype=np.intp)
    for k, (_, test) in enumerate(splitter.split(fold)):
        fold[test] = k
    return list(PredefinedSplit(fold[unit]).split())


def _warn_of_whole_cells() -> None:
    warn(
        "These cells have no folds, so cross-validation holds out whole risk profiles and tends to "
        "keep too few groups. Pass fold_by, such as the policy number, to aggregate."
    )
