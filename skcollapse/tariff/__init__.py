"""A base rate times tables of relativities, and its exports."""

from skcollapse.tariff.base import recorded_ranges
from skcollapse.tariff.extraction.estimators import describe_estimator
from skcollapse.tariff.grid import slot_classes
from skcollapse.tariff.large_losses import CappedLosses, cap_losses
from skcollapse.tariff.links import balancing_factor, rate_of
from skcollapse.tariff.rounding import describe_steering, round_tariff
from skcollapse.tariff.slope import Slope
from skcollapse.tariff.table import RatingTable
from skcollapse.tariff.tariff import Tariff, tariff_of_rates
from skcollapse.tariff.typical import typical_risk
from skcollapse.tariff.wording.edits import word_edits
from skcollapse.tariff.wording.groups import HEADINGS, Wording, word_levels
from skcollapse.tariff.wording.settings import predicted, with_unit, word_rate, word_settings

__all__ = ["CappedLosses", "RatingTable", "Slope", "Tariff", "cap_losses"]
