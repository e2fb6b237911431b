"""A base rate times tables of relativities, and its exports."""

from skcollapse.tariff.slope import Slope
from skcollapse.tariff.table import RatingTable
from skcollapse.tariff.tariff import Tariff

__all__ = ["RatingTable", "Slope", "Tariff"]
