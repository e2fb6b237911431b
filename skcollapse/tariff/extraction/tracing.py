"""Following the columns of X through the transformers of a pipeline.

Groupers are read from their groupings. Any other step is run on the trials of one source at a
time, with the other sources held at their base.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.compose import ColumnTransformer
from sklearn.impute import SimpleImputer
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.preprocessing import FunctionTransformer

from skcollapse.core import BaseGrouper
from skcollapse.tariff.extraction.encoders import read_as_number, read_by_encoder
from skcollapse.tariff.extraction.features import (
    Feature,
    GroupedColumns,
    NotMultiplicativeError,
    RawColumn,
    accepted_trials,
    as_frame,
    grid_on_raw_columns,
    sources_of,
    trial_frame,
)
from skcollapse.tariff.grid import make_grid
from skcollapse.utils import preview


def trace(step: Any, features: list[Feature]) -> list[Feature]:
    """The columns that the fitted `step` returns when it is given `features`."""
    if step is None or isinstance(step, str):
        return [] if step == "drop" else features
    if isinstance(step, Pipeline):
        for _, inner in step.steps:
            features = trace(inner, features)
        return features
    features = in_training_order(step, features)
    if isinstance(step, FunctionTransformer) and step.func is None:
        return features
    if isinstance(step, ColumnTransformer | FeatureUnion):
        return _trace_branches(step, features)
    if isinstance(step, BaseGrouper):
        return _trace_grouper(step, features)
    if _only_fills_gaps(step) and all(isinstance(f.source, RawColumn) for f in features):
        return list(map(_filled, features, step.statistics_))
    return _trace_encoder(step, features)


def leaf_steps(step: Any) -> Iterator[Any]:
    """Every estimator in `step` that is not just a container of others."""
    if isinstance(step, Pipeline | ColumnTransformer | FeatureUnion):
        for _, inner, _ in _branches(step):
            yield from leaf_steps(inner)
    elif step is not None and not isinstance(step, str):
        yield step


def in_training_order(step: Any, features: list[Feature]) -> list[Feature]:
    """`features` with the order and names that `step` was fitted on, if it knows them."""
    names = list(getattr(step, "feature_names_in_", []))
    by_name = {feature.name: feature for feature in features}
    if names and set(names) <= set(by_name):
        return [by_name[name] for name in names]
    return _named(features, names) if len(names) == len(features) else features


def directions_of(
    step: Any, features: list[Feature], only: Sequence[Feature] | None = None
) -> dict[str, int]:
    """By column of X, the directions that `step` and earlier ones were given.

    `features` are all that `step` reads, in its order. With `only`, the others are left out.
    """
    given = getattr(step, "monotonic_cst", None)
    given = given if isinstance(given, dict) else {}
    directions: dict[str, int] = {}
    for position, feature in enumerate(features):
        if only is not None and feature not in only:
            continue
        keys = (feature.name, position, position - len(features), f"x{position}")
        own = next((int(given[key]) for key in keys if key in given), 0)
        source = feature.source
        if isinstance(source, GroupedColumns):
            directions |= source.directions
        # A direction on numbers that a step has made, such as effects, is none on the column.
        if own and isinstance(source, RawColumn):
            directions[source.column.name] = own
        elif own and isinstance(source, GroupedColumns) and feature.values.dtype == "category":
            directions[source.name] = own
    return directions


def call_on(step: Any, method: str, frame: pd.DataFrame) -> Any:
    """Call a method of `step` on `frame`, in the container that it was fitted on."""
    if hasattr(step, "categories_"):  # only objects compare with categories of any dtype
        frame = frame.astype(object)
    named = hasattr(step, "feature_names_in_") or hasattr(step, "categorical_levels_")
    # Without names, the columns that category-encoders passes through could not be told apart.
    options = {"override_return_df": True} if hasattr(step, "return_df") else {}
    return getattr(step, method)(frame if named else frame.to_numpy(), **options)


def _named(features: Sequence[Feature], names: Iterable[Any]) -> list[Feature]:
    return [replace(feature, name=name) for feature, name in zip(features, names, strict=True)]


def _branches(step: Any) -> list[tuple[str, Any, Any]]:
    """Each inner step's name, the step, and the columns that it gets."""
    if isinstance(step, ColumnTransformer):
        return step.transformers_
    steps = step.steps if isinstance(step, Pipeline) else step.transformer_list
    return [(name, inner, slice(None)) for name, inner in steps]


def _scaled(feature: Feature, factor: float) -> Feature:
    if isinstance(feature.source, RawColumn):
        feature = read_as_number(feature)
    return replace(feature, values=feature.values * factor)


def _only_fills_gaps(step: Any) -> bool:
    """Whether `step` is an imputer that neither adds nor drops a column."""
    return (
        isinstance(step, SimpleImputer)
        and pd.isna(step.missing_values)
        and not step.add_indicator
        and not pd.isna(step.statistics_).any()
    )


def _filled(feature: Feature, fill: Any) -> Feature:
    raw = feature.source
    assert isinstance(raw, RawColumn)
    return replace(feature, source=replace(raw, fill=fill)) if raw.fill is None else feature


def _trace_branches(step: Any, features: list[Feature]) -> list[Feature]:
    positions = pd.Series(range(len(features)), index=[feature.name for feature in features])
    outputs = []
    weights = step.transformer_weights or {}
    for name, inner, columns in _branches(step):
        if isinstance(columns, slice):
            keys = [columns.start, columns.stop]
        else:
            keys = columns = [columns] if np.isscalar(columns) else list(columns)
        by_name = any(isinstance(key, str) for key in keys)
        chosen = (positions.loc if by_name else positions.iloc)[columns]
        if len(chosen):
            branch = trace(inner, [features[i] for i in chosen])
            outputs += [_scaled(f, weights[name]) for f in branch] if name in weights else branch
    try:
        return _named(outputs, step.get_feature_names_out())
    except AttributeError:  # a branch has no names, so neither has the output
        return _named(outputs, range(len(outputs)))


def _trace_grouper(step: BaseGrouper, features: list[Feature]) -> list[Feature]:
    names = step.get_feature_names_out()[: step.n_features_in_]
    if set(names) == {feature.name for feature in features}:
        features = sorted(features, key=lambda feature: list(names).index(feature.name))
    inputs = {feature.name: feature for feature in _named(features, names)}
    outputs = dict(inputs)
    for name, grouping in step.groupings_.items():
        factors = grouping.levels.factors
        read = [inputs[factor.name] for factor in factors]
        grid = make_grid(factors, grouping.assignment, grouping.base)
        direct = all(isinstance(f.source, RawColumn) and f.source.fill is None for f in read)
        source = GroupedColumns(
            *grid_on_raw_columns(factors, grid, read),
            weight=grouping.weight,
            level_weight=grouping.level_weight if direct else None,
            directions=directions_of(step, list(inputs.values()), only=read),
        )
        values: Any = np.arange(grouping.n_groups)
        if step.output == "effect":
            values = grouping.effect
        elif step.output == "category" and not step._fitted_on_array:
            values = pd.Categorical(grouping.labels, grouping.labels)
        outputs[name] = Feature(name, source, pd.Series(values))
    return list(outputs.values())


def _trace_encoder(step: Any, features: list[Feature]) -> list[Feature]:
    # Encoders of category-encoders leave the columns outside `cols` as they are.
    encoded = getattr(step, "cols", None)
    passed = {f.name: f for f in features if encoded is not None and f.name not in encoded}
    features = [
        read_by_encoder(step, i, f)
        if isinstance(f.source, RawColumn) and f.name not in passed
        else f
        for i, f in enumerate(features)
    ]
    transform = partial(call_on, step, "transform")
    at_base = as_frame(transform(trial_frame(features, None, np.zeros(1, dtype=int))))
    outputs = [passed.get(name, Feature(name, None, values)) for name, values in at_base.items()]
    for source in sources_of(f for f in features if f.name not in passed):
        trials = accepted_trials(transform, features, source)
        result = as_frame(transform(trial_frame(features, source, trials)))
        if result.shape[1] != len(outputs):
            raise NotMultiplicativeError(
                f"the columns that {type(step).__name__} returns depend on the rows that it is "
                "given. Use an encoder that learns its levels, such as OneHotEncoder."
            )
        for position in np.flatnonzero(result.nunique(dropna=False) > 1):
            if other := sources_of([outputs[position]]):
                raise NotMultiplicativeError(
                    f"{type(step).__name__} mixes the columns "
                    f"{preview([other[0].name, source.name])}. Use a grouper's interactions."
                )
            outputs[position] = Feature(outputs[position].name, source, result.iloc[:, position])
    return outputs
