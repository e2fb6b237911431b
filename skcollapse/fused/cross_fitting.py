"""Effects for the training rows from fits that have not seen them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, optimize
from sklearn.base import clone

from skcollapse.core import JITTER, Cells, deal_folds, fit_glm, read_groups, read_response
from skcollapse.inputs import Frame
from skcollapse.utils import BoolArray, FloatArray, FrameLike

N_NEWTON_STEPS = 5


def held_out_effects(
    grouper: Any, frame: Frame, X: FrameLike, y: ArrayLike | None, params: dict[str, Any]
) -> dict[str, FloatArray]:
    """Each row's effects from a fit without its fold, on the level of the fitted `grouper`'s.

    `X`, `y` and `params` are the arguments of its fit, and `frame` is `X` as it was read. A column
    that has a direction gets zeros if its effects do not hold, so that no GLM can reverse it.
    """
    response = read_response(
        grouper._family, frame.n_rows, y, params.get("sample_weight"), params.get("offset")
    )
    weight = response.weight
    groups = params.get("groups")
    policy = None if groups is None else read_groups(groups, frame.n_rows).codes
    fold = deal_folds(frame.n_rows, grouper.cross_fit, grouper.random_state, policy)
    own = grouper._output_columns(frame)
    held_out = {name: np.zeros(frame.n_rows) for name in own}
    for k in np.unique(fold):
        # Rows without weight have no effect on a fit, but their levels stay known to it.
        training_weight = np.where(fold == k, 0.0, weight)
        share = training_weight.sum() / weight.sum()
        twin = clone(grouper).set_params(
            min_weight=grouper.min_weight and share * grouper.min_weight
        )
        twin.fit(X, y, **params | {"sample_weight": training_weight})
        for name, effect in twin._output_columns(frame).items():
            if grouper.groupings_[name].n_groups > 1:
                # Each fit measures from a base group of its own.
                shift = np.average(own[name] - effect, weights=weight)
                held_out[name][fold == k] = effect[fold == k] + shift
    directions = frame.resolve_keys(grouper.monotonic_cst, "monotonic_cst")
    if any(directions.values()):
        effects = np.column_stack(list(held_out.values()))[response.kept]
        for name, holds in zip(own, _hold(response.cells({}, {}), effects), strict=True):
            factors = grouper.groupings_[name].levels.factors
            if not holds and any(directions.get(factor.name) for factor in factors):
                held_out[name][:] = 0
    return held_out


def _hold(rows: Cells, effects: FloatArray) -> BoolArray:
    """Which columns of `effects` get a slope in the best GLM that has no negative one.

    Out of fold, effects that are noise tend to point the wrong way: a fold with many claims in a
    level leaves few to the others. A GLM would give them a negative slope, and reverse the prices.
    """
    holds = np.ptp(effects, axis=0) > 1e-9
    if not holds.any():
        return holds
    eta = np.full(len(rows), fit_glm(rows.merge()).intercept)
    for _ in range(N_NEWTON_STEPS):
        information = rows.family.information(rows.weight, eta + rows.offset)
        working = eta - rows.derivatives(eta)[1] / information
        centred = effects[:, holds] - np.average(effects[:, holds], axis=0, weights=information)
        gram = centred.T * information @ centred
        root = linalg.cholesky(gram + JITTER * np.diag(gram.diagonal()))
        target = linalg.solve_triangular(root, (information * working) @ centred, trans="T")
        slopes, _ = optimize.nnls(root, target)
        eta = np.average(working, weights=information) + centred @ slopes
    holds[holds] = slopes > 0
    return holds
