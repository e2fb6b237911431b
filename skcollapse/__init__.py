"""Readable insurance tariffs with scikit-learn."""

from skcollapse import baselines, datasets, metrics
from skcollapse.collapse import BMAEnsembleRegressor, FactorCollapser
from skcollapse.core.grouping import Grouping
from skcollapse.core.neighbours import read_neighbours
from skcollapse.fused import FusedLassoGrouper
from skcollapse.spatial import SpatialZoner
from skcollapse.tariff import Tariff
from skcollapse.trees import TreeBinner
from skcollapse.workflow.comparison import compare
from skcollapse.workflow.regressor import TariffRegressor

__version__ = "0.1.0"

__all__ = [
    "BMAEnsembleRegressor",
    "FactorCollapser",
    "FusedLassoGrouper",
    "Grouping",
    "SpatialZoner",
    "Tariff",
    "TariffRegressor",
    "TreeBinner",
    "baselines",
    "compare",
    "datasets",
    "metrics",
    "read_neighbours",
]
