"""Readable insurance tariffs with scikit-learn."""

from skcollapse import datasets
from skcollapse.core.grouping import Grouping
from skcollapse.tariff import Tariff

__version__ = "0.1.0"

__all__ = [
    "Grouping",
    "Tariff",
    "datasets",
]
