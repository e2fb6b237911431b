"""Making sure that the weights reach every part of a model that `compare` is given."""

from collections.abc import Iterator
from inspect import signature
from typing import Any

from sklearn import config_context
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import get_scorer
from sklearn.utils import get_tags
from sklearn.utils.metadata_routing import MetadataRouter, get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from skcollapse.tariff import Tariff
from skcollapse.utils import warn


def route_weights(model: Any, name: str) -> None:
    """Make every part of `model` ask for the weights, and refuse one that cannot."""
    with config_context(enable_metadata_routing=True):
        for part in parts_of(model):
            if not isinstance(part, FrozenEstimator):
                where = f"In model {name!r}, {type(part).__name__}"
                _request_weights(part, where)
                _check_weighted(part, where, routed=part is not model or is_router(part))


def parts_of(value: Any) -> Iterator[Any]:
    """Every estimator that routing reaches, a search's candidates too, the innermost first."""
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from parts_of(item)
    elif hasattr(value, "fit") and not isinstance(value, Tariff):  # such as a candidate prior
        if is_router(value):
            yield from parts_of(value.get_params(deep=False))
        yield value


def is_router(estimator: Any) -> bool:
    """Whether `estimator` hands metadata on to others, as pipelines and searches do."""
    try:
        with config_context(enable_metadata_routing=True):
            return isinstance(estimator.get_metadata_routing(), MetadataRouter)
    except (AttributeError, NotImplementedError):  # it predates routing, as AdaBoost does
        return False


def _request_weights(part: Any, where: str) -> None:
    for method in ("fit", "score"):
        request = getattr(part, f"set_{method}_request", None)
        if request and "sample_weight" in signature(request).parameters:
            request(sample_weight=True)
    if is_router(part) and getattr(part, "scoring", None) is not None:
        part.scoring = _weighted_scoring(part.scoring, where)


def _check_weighted(part: Any, where: str, routed: bool) -> None:
    if consumes(part, "sample_weight") if routed else has_fit_parameter(part, "sample_weight"):
        return
    if not hasattr(part, "transform") or isinstance(part, RegressorMixin):
        raise TypeError(f"{where} takes no sample_weight, so it would be fitted unweighted.")
    if isinstance(part, BaseEstimator) and get_tags(part).target_tags.required:
        warn(f"{where} learns from y but takes no sample_weight, so that step is unweighted.")


def _weighted_scoring(scoring: Any, where: str) -> Any:
    if isinstance(scoring, list | tuple | set):
        scoring = {name: name for name in scoring}
    if isinstance(scoring, dict):
        return {name: _weighted_scoring(scorer, where) for name, scorer in scoring.items()}
    scorer = get_scorer(scoring)
    if not hasattr(scorer, "set_score_request"):
        raise TypeError(
            f"{where} scores with a plain function, which no weights can reach. Use "
            "skcollapse.metrics.get_scorer or sklearn.metrics.make_scorer."
        )
    return scorer.set_score_request(sample_weight=True)


def consumes(estimator: Any, metadata: str) -> bool:
    """Whether routing would bring `metadata` to any ``fit`` inside `estimator`."""
    return bool(get_routing_for_object(estimator).consumes("fit", [metadata]))
