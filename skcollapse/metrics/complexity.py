"""The size of a fitted model."""

import math
from typing import Any

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skcollapse.core import BaseGrouper
from skcollapse.tariff import Tariff
from skcollapse.utils import FrameLike

#: Leaves whose values differ by less than this share of the largest prediction are one.
LEAF_TOLERANCE = 1e-12


def count_parameters(estimator: Any, X: FrameLike = None) -> float:
    """The number of fitted values in a regressor, or in the one inside a pipeline or a search.

    The first of these that the regressor has decides: ``n_parameters_``; the ``n_parameters`` of
    its ``tariff_``; its non-zero ``coef_`` and intercept; the leaves of its trees.

    Parameters
    ----------
    estimator : fitted regressor, or Tariff
    X : dataframe or array, optional
        The training rows. Only ``HistGradientBoostingRegressor`` needs them: it does not publish
        its trees, so the distinct values that each tree adds are counted.

    Returns
    -------
    float
        NaN for a model of any other kind.

    Examples
    --------
    >>> from sklearn.tree import DecisionTreeRegressor
    >>> count_parameters(DecisionTreeRegressor().fit([[0], [1], [2]], [1, 5, 5]))
    2.0
    """
    if isinstance(estimator, Tariff):
        return float(estimator.n_parameters)
    check_is_fitted(estimator)
    if isinstance(estimator, FrozenEstimator):
        return count_parameters(estimator.estimator, X)
    if isinstance(estimator, Pipeline):
        return _count_pipeline(estimator, X)
    if hasattr(estimator, "n_parameters_"):
        return float(estimator.n_parameters_)
    if (tariff := getattr(estimator, "tariff_", None)) is not None:
        return float(tariff.n_parameters)
    for wrapped in ("best_estimator_", "regressor_"):
        if hasattr(estimator, wrapped):
            return count_parameters(getattr(estimator, wrapped), X)
    if hasattr(estimator, "coef_"):
        return float(np.count_nonzero(estimator.coef_) + getattr(estimator, "fit_intercept", True))
    return float(_count_leaves(estimator, X))


def _count_pipeline(pipeline: Pipeline, X: FrameLike) -> float:
    *steps, last = (step for _, step in pipeline.steps)
    if steps and X is not None:
        X = pipeline[:-1].transform(X)
    # A column of effects has one coefficient, which stands for all of its relativities.
    hidden = sum(
        max(grouping.n_groups - 2, 0)
        for step in steps
        if isinstance(step, BaseGrouper) and step.output == "effect" and hasattr(last, "coef_")
        for grouping in step.groupings_.values()
    )
    return count_parameters(last, X) + hidden


def _count_leaves(estimator: Any, X: FrameLike) -> float:
    if hasattr(estimator, "get_n_leaves"):
        return estimator.get_n_leaves()
    if hasattr(estimator, "booster_"):  # LightGBM
        return sum(tree["num_leaves"] for tree in estimator.booster_.dump_model()["tree_info"])
    if hasattr(estimator, "estimators_"):
        members = estimator.estimators_
        members = list(members.flat if isinstance(members, np.ndarray) else members)
        members += [estimator.final_estimator_] if hasattr(estimator, "final_estimator_") else []
        return sum(map(count_parameters, members))
    if not isinstance(estimator, HistGradientBoostingRegressor) or X is None:
        return math.nan
    n_leaves = 0
    before = 0.0
    for prediction in estimator.staged_predict(X):
        after = np.log(prediction) if estimator.loss in ("poisson", "gamma") else prediction
        gaps = np.diff(np.sort(after - before))
        n_leaves += 1 + int((gaps > LEAF_TOLERANCE * np.abs(after).max()).sum())
        before = after
    return n_leaves
