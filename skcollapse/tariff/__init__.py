"""A base rate times tables of relativities, and its exports."""

from skcollapse.tariff.table import RatingTable
from skcollapse.tariff.tariff import Tariff

__all__ = ["RatingTable", "Tariff"]
