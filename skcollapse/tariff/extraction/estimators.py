"""From a fitted estimator to its tariff, checked against its predictions."""

import math
import warnings
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skcollapse.core import BaseGrouper, read_weight
from skcollapse.inputs import Frame
from skcollapse.tariff.base import BaseTariff
from skcollapse.tariff.curve import Curve
from skcollapse.tariff.extraction.features import (
    Feature,
    GroupedColumns,
    NotMultiplicativeError,
    RawColumn,
    grid_on_raw_columns,
)
from skcollapse.tariff.extraction.glms import (
    read_glm,
    read_link,
    read_slope,
    warn_of_extreme_groups,
)
from skcollapse.tariff.extraction.steering import read_offset_need, warn_of_broken_directions
from skcollapse.tariff.extraction.tracing import directions_of, in_training_order, leaf_steps, trace
from skcollapse.tariff.product import Term, multiply_terms
from skcollapse.tariff.slope import Slope
from skcollapse.tariff.table import GROUP_FIELDS, RatingTable
from skcollapse.utils import FloatArray, FrameLike, count_rows

T = TypeVar("T", bound=BaseTariff)

#: How far a tariff may be from an estimator that computes in double or in single precision.
TOLERANCE = 1e-9
SINGLE_TOLERANCE = 1e-4

_MAX_SETTING_LENGTH = 200


def extract_tariff(cls: type[T], fitted: Any, X: FrameLike, sample_weight: ArrayLike | None) -> T:
    """The tariff of `fitted`, as an instance of `cls`."""
    *steps, model = _flatten(fitted)
    check_is_fitted(model)
    own = getattr(model, "tariff_", None)
    if own is None:
        read_link(model)  # a model of another kind is refused before anything is run
    frame = Frame(X)
    directions: dict[str, int] = {}
    # Steps warn of the unknown levels that they are tried on.
    with warnings.catch_warnings(action="ignore"):
        expected = _predictions(fitted, model, X)
        if own is not None and not steps:
            metadata = own.metadata or describe_estimator(model)
            tariff = cls(own.base_rate, own.terms.values(), metadata=metadata)
            tariff.handle_unknown = own.handle_unknown
        else:
            features = _raw_features(frame, sample_weight)
            for step in steps:
                features = trace(step, features)
            directions = directions_of(model, in_training_order(model, features))
            tariff = _read_pipeline(cls, steps, model, features)
        if own is not None:
            # Whatever else the model's tariff holds, such as its link and its log, still applies.
            for name in vars(own).keys() - {"base_rate", "terms", "handle_unknown", "metadata"}:
                setattr(tariff, name, getattr(own, name))
        if expected is not None:
            _check_prices(tariff, X, expected, model)
    if own is None:
        warn_of_extreme_groups(tariff.rating_tables.values())
        tariff.needs_offset = read_offset_need(steps, model)
    warn_of_broken_directions(tariff, directions)
    return tariff


def describe_estimator(estimator: Any) -> dict[str, Any]:
    """An estimator's name and settings as plain JSON, for a tariff's metadata."""
    settings = estimator.get_params(deep=False)
    if settings.get("curves") is False:  # files of bands stay as they were before there were curves
        del settings["curves"]
    return {
        "estimator": type(estimator).__name__,
        "settings": {name: _plain_setting(value) for name, value in settings.items()},
    }


def _plain_setting(value: Any) -> Any:
    """`value` if it is small and plain; its type's name if it holds data, such as a graph."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, dict) and len(value) <= _MAX_SETTING_LENGTH:
        return {str(key): _plain_setting(item) for key, item in value.items()}
    if isinstance(value, list | tuple) and len(value) <= _MAX_SETTING_LENGTH:
        return list(map(_plain_setting, value))
    if hasattr(value, "get_params") and not isinstance(value, type):
        return describe_estimator(value)
    return f"<{type(value).__name__}>"


def _flatten(fitted: Any) -> list[Any]:
    """The steps of `fitted`, through searches and nested pipelines, ending in its model."""
    if isinstance(fitted, Pipeline):
        return [*(step for _, step in fitted.steps[:-1]), *_flatten(fitted.steps[-1][1])]
    if hasattr(fitted, "best_estimator_"):
        return _flatten(fitted.best_estimator_)
    if hasattr(fitted, "estimator") and getattr(fitted, "refit", None) is False:
        raise NotMultiplicativeError("the search has refit=False, so it keeps no best estimator.")
    return [fitted]


def _raw_features(frame: Frame, sample_weight: ArrayLike | None) -> list[Feature]:
    weight = read_weight(sample_weight, frame.n_rows)
    features = []
    for name in frame.names:
        column = frame[name]
        value = pd.Series(column.uniques[:1] if len(column.uniques) else [np.nan])
        features.append(Feature(name, RawColumn(column, weight), value))
    return features


def _read_pipeline(cls: type[T], steps: list[Any], model: Any, features: list[Feature]) -> T:
    parts = [part for step in [*steps, model] for part in leaf_steps(step)]
    if hasattr(model, "tariff_"):
        link = model.tariff_.link
        base_rate, terms = _read_tariff(model, features)
    else:
        link = read_link(model)
        base_rate, terms = read_glm(model, features)
    terms, scale = multiply_terms(terms)
    # A factor that collapsed into one group has left the model.
    flat = [t for t in terms if isinstance(t, RatingTable) and len(t.prices) == 1]
    groupers = [part for part in parts if isinstance(part, BaseGrouper)]
    readers = [*groupers, model.tariff_] if hasattr(model, "tariff_") else groupers
    refuses = any(reader.handle_unknown == "error" for reader in readers)
    described = list(map(describe_estimator, parts))
    return cls(
        base_rate * scale * math.prod(table.relativity[0] for table in flat),
        [term for term in terms if term not in flat],
        handle_unknown="error" if refuses else "base",
        metadata={"estimator": "Pipeline", "steps": described} if steps else described[0],
        link=link,
    )


def _read_tariff(model: Any, features: list[Feature]) -> tuple[float, list[Term]]:
    """The tariff of a model that follows other steps, on the columns of X."""
    features = in_training_order(model, features)
    inputs = {f"x{i}": f for i, f in enumerate(features)} | {str(f.name): f for f in features}
    base_rate = model.tariff_.base_rate
    terms: list[Term] = []
    for term in model.tariff_.terms.values():
        read = [inputs[name] for name in term.columns]
        if isinstance(term, Curve):
            if not isinstance(source := read[0].source, RawColumn):
                raise NotMultiplicativeError(f"the curve of {term.name!r} follows other steps.")
            terms.append(replace(term, levels=replace(term.bands, name=source.column.name)))
        elif isinstance(term, RatingTable):
            factors, grid = grid_on_raw_columns(term.factors, term.grid, read)
            if not factors:  # it reads constants
                base_rate *= term.prices[grid]
                continue
            statistics = term.statistics()
            columns = {n: statistics[n] for n in GROUP_FIELDS if getattr(term, n) is not None}
            table = RatingTable.from_grid(factors, grid, **columns)
            level_weight = _level_weight(table, read[0])
            terms.append(replace(table, wald_test=term.wald_test, level_weight=level_weight))
        else:
            scale, restated = read_slope(term, read[0])
            base_rate *= scale
            terms += restated
    return base_rate, terms


def _level_weight(table: RatingTable, feature: Feature) -> FloatArray | None:
    """The weight of each level, where a grouper has made the one `feature` that `table` reads."""
    source = feature.source
    if isinstance(source, GroupedColumns) and source.factors == table.factors:
        return source.level_weight
    return None


def _predictions(fitted: Any, model: Any, X: FrameLike) -> NDArray[Any] | None:
    """What the tariff must reproduce, unless `model` says that its tariff is an approximation."""
    if hasattr(model, "predict_proba"):
        return np.asarray(fitted.predict_proba(X))[:, 1]
    if hasattr(model, "predict") and getattr(model, "tariff_is_exact", True):
        return np.asarray(fitted.predict(X))
    return None


def _check_prices(tariff: BaseTariff, X: FrameLike, expected: Any, model: Any) -> None:
    frame = Frame(X)
    slopes = [frame[t.name].uniques for t in tariff.terms.values() if isinstance(t, Slope)]
    arrays = [expected, getattr(model, "coef_", expected), *slopes]
    single = any(np.asarray(array).dtype == np.float32 for array in arrays)
    error = np.abs(tariff.predict(X) / expected - 1)
    if (wrong := ~(error <= (SINGLE_TOLERANCE if single else TOLERANCE))).any():
        raise NotMultiplicativeError(
            f"the estimator's predictions differ from a product of relativities by up to "
            f"{100 * error.max():.3g}% in {count_rows(wrong)}. A step combines columns, or bends "
            "a numeric one, in a way that tables cannot hold."
        )
