"""Readable insurance tariffs with scikit-learn."""

import importlib
from types import ModuleType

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


def __getattr__(name: str) -> ModuleType:
    """Load the modules that need matplotlib only when they are used."""
    if name in ("plot", "report"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
