"""The base rate and the terms of the GLM that ends a pipeline."""

import copy
import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri
from sklearn.linear_model import (
    GammaRegressor,
    LogisticRegression,
    PoissonRegressor,
    TweedieRegressor,
)

from skcollapse.tariff.extraction.encoders import is_arithmetic, read_as_levels, read_as_number
from skcollapse.tariff.extraction.features import (
    Feature,
    GroupedColumns,
    LinearColumn,
    NotMultiplicativeError,
    RawColumn,
    accepted_trials,
    sources_of,
    trial_frame,
)
from skcollapse.tariff.extraction.tracing import call_on, in_training_order
from skcollapse.tariff.product import Term
from skcollapse.tariff.slope import Slope
from skcollapse.tariff.table import RatingTable
from skcollapse.utils import FloatArray, IntArray, warn

_Z_95 = float(ndtri(0.975))

#: A larger bend on the log scale is no rounding error, even in single precision.
_MAX_BEND = 1e-5

#: A relativity is extreme beyond this multiple or fraction of the most exposed group's ...
MAX_RATIO = 10

#: ... or beyond this one, in a group with less than this share of the weight.
MAX_THIN_RATIO = 3
THIN_SHARE = 1e-3

_MAX_SHOWN = 5


def read_link(model: Any) -> str:
    """The link, "log" or "logit", of a GLM of glum or scikit-learn. Any other model is refused."""
    name = type(model).__name__
    if isinstance(model, PoissonRegressor | GammaRegressor):
        return "log"
    if isinstance(model, LogisticRegression) and len(model.classes_) == 2:
        return "logit"
    if getattr(model, "formula", None) is not None:
        raise NotMultiplicativeError(
            f"{name} has a formula, whose terms cannot be read. Fit it on the columns themselves."
        )
    if isinstance(model, TweedieRegressor):
        if model.link == "log" or (model.link == "auto" and model.power > 0):
            return "log"
    elif hasattr(model, "link_instance"):
        mean_at_one = model.link_instance.inverse(np.ones(1))[0]
        if math.isclose(mean_at_one, math.e):
            return "log"
        if math.isclose(mean_at_one, expit(1)):
            return "logit"
    else:
        raise NotMultiplicativeError(
            f"{name} has no tariff_ and is not a log-link GLM of glum or scikit-learn, nor a "
            "logistic one, so its predictions are not a product of relativities."
        )
    raise NotMultiplicativeError(
        f"the link of {name} is not the log or the logit, so its effects do not multiply. Use a "
        "family such as 'poisson' or 'gamma', or link='log'."
    )


def read_glm(glm: Any, features: list[Feature]) -> tuple[float, list[Term]]:
    """The rate or odds with every source at its base, and each source's relativities to that."""
    features = in_training_order(glm, features)
    features = [_read_by_glm(glm, f) if isinstance(f.source, RawColumn) else f for f in features]
    predict = partial(_predict, glm)
    base_rate = float(predict(trial_frame(features, None, np.zeros(1, dtype=int)))[0])
    terms: list[Term] = []
    for source in sources_of(features):
        trials = accepted_trials(predict, features, source)
        frame = trial_frame(features, source, trials)
        rate = predict(frame)
        relativity = rate / rate[source.base]
        margin = _margin(glm, frame, source.base)
        if isinstance(source, LinearColumn):
            terms.append(_slope(source, trials, np.log(relativity), margin))
        else:
            terms.append(_table(source, trials, relativity, margin))
    return base_rate, terms


def read_slope(slope: Slope, feature: Feature) -> tuple[float, list[Term]]:
    """A `slope` on a `feature` that other steps have made: a factor on the base rate, and terms."""
    source = feature.source
    if isinstance(source, RawColumn):
        if source.fill is None:
            return 1.0, [replace(slope, name=source.column.name)]
        feature = read_as_number(feature)
        source = feature.source
    distance = feature.values.to_numpy(dtype=np.float64) - slope.origin
    if not isinstance(source, LinearColumn | GroupedColumns):
        return math.exp(slope.coefficient * distance[0]), []
    scale = math.exp(slope.coefficient * distance[source.base])
    trials = np.where(np.isnan(distance), source.base, np.arange(len(distance)))
    distance = distance[trials] - distance[source.base]
    margin = None if slope.upper is None else (slope.upper - slope.coefficient) * np.abs(distance)
    effect = slope.coefficient * distance
    if isinstance(source, LinearColumn):
        return scale, [_slope(source, trials, effect, margin)]
    return scale, [_table(source, trials, np.exp(effect), margin)]


def warn_of_extreme_groups(tables: Iterable[RatingTable]) -> None:
    """Warn of relativities that a GLM gives only to groups without claims or with few policies.

    The likelihood of a claim-free group has no maximum, so its relativity is wherever the solver
    stopped. The claims are not at hand, so such groups are known by that result alone.
    """
    found = []
    for table in tables:
        ratio = table.relativity / table.relativity[table.base]
        share = table.weight / table.weight.sum()
        # A level without weight is one that X lacks, which may be common all the same.
        is_thin = (share > 0) & (share < THIN_SHARE)
        limit = np.where(is_thin, MAX_THIN_RATIO, MAX_RATIO)
        found += [
            f"{table.name!r} has {ratio[group]:.3g} for {table.labels[group]!r}, on "
            f"{100 * share[group]:.2g}% of the weight"
            for group in np.flatnonzero(np.maximum(ratio, 1 / ratio) > limit)
        ]
    if found:
        rest = f"; and {len(found) - _MAX_SHOWN} more" if len(found) > _MAX_SHOWN else ""
        warn(
            f"Extreme relativities: table {'; '.join(found[:_MAX_SHOWN])}{rest}. A GLM gives these "
            "to groups without claims or with few policies. Raise the grouper's min_weight, give "
            "the GLM an alpha, or set them with Tariff.override."
        )


def _read_by_glm(glm: Any, feature: Feature) -> Feature:
    """A raw `feature` as the GLM reads it."""
    assert isinstance(feature.source, RawColumn)
    column = feature.source.column
    known = {str(name): v for name, v in getattr(glm, "categorical_levels_", {}).items()}
    if (levels := known.get(str(feature.name))) is not None:
        seen_missing = getattr(glm, "has_missing_category_", {}).get(feature.name, False)
        feature = read_as_levels(feature, [*levels, None] if seen_missing else levels)
        return replace(feature, values=feature.values.astype("category"))
    # In a frame, glum ignores a column of objects, even if they are numbers.
    is_ignored = hasattr(glm, "categorical_levels_") and column.uniques.dtype == object
    if is_arithmetic(column) and not is_ignored:
        return read_as_number(feature)
    return replace(feature, source=None)


def _predict(glm: Any, frame: pd.DataFrame) -> FloatArray:
    """The exponential of the linear predictor: the rate, or under the logit link the odds."""
    if glm.coef_.dtype != np.float64:  # a fit in single precision is still read in double
        glm = copy.copy(glm)
        glm.coef_ = glm.coef_.astype(np.float64)
    if read_link(glm) == "log":
        return np.asarray(call_on(glm, "predict", frame), dtype=np.float64)
    method = "decision_function" if isinstance(glm, LogisticRegression) else "linear_predictor"
    return np.exp(np.asarray(call_on(glm, method, frame), dtype=np.float64))


def _margin(glm: Any, frame: pd.DataFrame, base: int) -> FloatArray | None:
    """Half the 95% Wald interval of each row's log relativity to the row `base`.

    That is z sqrt(c'Vc), where V is the coefficients' covariance and c the difference between
    the two rows of the design matrix.
    """
    covariance = getattr(glm, "covariance_matrix_", None)
    if covariance is None:
        return None
    # A model whose only coefficient is 1 predicts that column of the design matrix.
    probe = copy.copy(glm)
    probe.intercept_ = 0.0
    n = len(glm.coef_)
    design = np.empty((len(frame), n))
    for column, unit in enumerate(np.eye(n)):
        probe.coef_ = unit
        design[:, column] = call_on(probe, "linear_predictor", frame)
    contrast = design - design[base]
    variance = ((contrast @ np.asarray(covariance)[-n:, -n:]) * contrast).sum(axis=1)
    return _Z_95 * np.sqrt(np.maximum(variance, 0))


def _slope(
    source: LinearColumn, trials: IntArray, effect: FloatArray, margin: FloatArray | None
) -> Slope:
    origin = float(source.points[0])
    distance = source.points[trials] - origin
    far = np.argmax(np.abs(distance))
    coefficient = float(effect[far] / distance[far])
    if not np.allclose(effect, coefficient * distance, rtol=0, atol=_MAX_BEND):
        raise NotMultiplicativeError(
            f"the effect of column {source.name!r} is neither linear nor grouped. Band it with "
            "TreeBinner or FusedLassoGrouper."
        )
    if margin is None:
        return Slope(source.name, coefficient, origin)
    half = float(margin[far] / abs(distance[far]))
    return Slope(source.name, coefficient, origin, coefficient - half, coefficient + half)


def _table(
    source: GroupedColumns, trials: IntArray, relativity: FloatArray, margin: FloatArray | None
) -> RatingTable:
    factors: Any = source.factors
    grid = trials[source.grid]
    if len(source.unseen) == 2 and relativity[-2] == relativity[-1]:
        # Missing values are just unknown ones here, so they need no level.
        factors = [replace(factors[0], has_missing=False)]
        grid = np.delete(grid, -2)
    with np.errstate(over="ignore"):
        bounds = [] if margin is None else [relativity * np.exp(s * margin) for s in (-1, 1)]
    table = RatingTable.from_grid(factors, grid, source.weight, relativity, *bounds)
    if source.unseen:  # a column that no grouper handles, whose trials are its levels
        return replace(table, level_weight=source.weight[: len(table.levels)])
    return replace(table, level_weight=source.level_weight)
