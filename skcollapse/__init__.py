"""Readable insurance tariffs with scikit-learn."""

import importlib
from typing import TYPE_CHECKING, Any

from skcollapse._renamed import forward_moved_modules

if TYPE_CHECKING:
    from skcollapse import baselines, datasets, io, metrics, preprocessing
    from skcollapse.autotariff import (
        Distillation,
        TariffClassifier,
        TariffRegressor,
        distill,
        fit_rounded,
    )
    from skcollapse.collapse import BMAEnsembleRegressor, FactorCollapser
    from skcollapse.comparison import compare
    from skcollapse.core import Grouping
    from skcollapse.credibility import CredibilityRegressor
    from skcollapse.engines import AggregatedBook, aggregate
    from skcollapse.fused import FusedLassoGrouper
    from skcollapse.glm import TariffGLM
    from skcollapse.maps import read_neighbours
    from skcollapse.monitoring import monitor
    from skcollapse.rating import RatingPlan
    from skcollapse.spatial import SpatialZoner
    from skcollapse.tariff import Tariff
    from skcollapse.trees import TreeBinner

__version__ = "0.2.0"

__all__ = [
    "AggregatedBook",
    "BMAEnsembleRegressor",
    "CredibilityRegressor",
    "Distillation",
    "FactorCollapser",
    "FusedLassoGrouper",
    "Grouping",
    "RatingPlan",
    "SpatialZoner",
    "Tariff",
    "TariffClassifier",
    "TariffGLM",
    "TariffRegressor",
    "TreeBinner",
    "aggregate",
    "baselines",
    "compare",
    "datasets",
    "distill",
    "fit_rounded",
    "metrics",
    "monitor",
    "preprocessing",
    "read_neighbours",
]

# Each name loads on first use. The libraries behind them take seconds to import, during which the
# command line could neither print its help nor answer Ctrl-C without a traceback.
_SUBPACKAGES = ("baselines", "datasets", "io", "metrics", "plot", "preprocessing", "report")
_HOMES = {
    "AggregatedBook": "engines",
    "BMAEnsembleRegressor": "collapse",
    "CredibilityRegressor": "credibility",
    "Distillation": "autotariff",
    "FactorCollapser": "collapse",
    "FusedLassoGrouper": "fused",
    "Grouping": "core",
    "RatingPlan": "rating",
    "SpatialZoner": "spatial",
    "Tariff": "tariff",
    "TariffClassifier": "autotariff",
    "TariffGLM": "glm",
    "TariffRegressor": "autotariff",
    "TreeBinner": "trees",
    "aggregate": "engines",
    "compare": "comparison",
    "distill": "autotariff",
    "fit_rounded": "autotariff",
    "monitor": "monitoring",
    "read_neighbours": "maps",
}

forward_moved_modules()


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return importlib.import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
