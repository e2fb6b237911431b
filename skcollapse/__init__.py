"""Readable insurance tariffs with scikit-learn."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from skcollapse import baselines, datasets, metrics
    from skcollapse.collapse import BMAEnsembleRegressor, FactorCollapser
    from skcollapse.core.grouping import Grouping
    from skcollapse.core.neighbours import read_neighbours
    from skcollapse.engines import AggregatedBook, aggregate
    from skcollapse.fused import FusedLassoGrouper
    from skcollapse.spatial import SpatialZoner
    from skcollapse.tariff import Tariff
    from skcollapse.trees import TreeBinner
    from skcollapse.workflow.comparison import compare
    from skcollapse.workflow.regressor import TariffRegressor

__version__ = "0.1.0"

__all__ = [
    "AggregatedBook",
    "BMAEnsembleRegressor",
    "FactorCollapser",
    "FusedLassoGrouper",
    "Grouping",
    "SpatialZoner",
    "Tariff",
    "TariffRegressor",
    "TreeBinner",
    "aggregate",
    "baselines",
    "compare",
    "datasets",
    "metrics",
    "read_neighbours",
]

# Each name loads on first use. The libraries behind them take seconds to import, during which the
# command line could neither print its help nor answer Ctrl-C without a traceback.
_SUBPACKAGES = ("baselines", "datasets", "metrics", "plot", "report")
_HOMES = {
    "AggregatedBook": "engines",
    "BMAEnsembleRegressor": "collapse",
    "FactorCollapser": "collapse",
    "FusedLassoGrouper": "fused",
    "Grouping": "core.grouping",
    "SpatialZoner": "spatial",
    "Tariff": "tariff",
    "TariffRegressor": "workflow.regressor",
    "TreeBinner": "trees",
    "aggregate": "engines",
    "compare": "workflow.comparison",
    "read_neighbours": "core.neighbours",
}


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return importlib.import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
