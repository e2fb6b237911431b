"""A base rate times tables of relativities, and its exports."""

from skcollapse.tariff.base import recorded_ranges
from skcollapse.tariff.comparison import CHANGE_EDGES, spread_of_changes
from skcollapse.tariff.curve import Curve
from skcollapse.tariff.exports.dialects import BOOK, Dialect, get_dialect
from skcollapse.tariff.exports.excel import CALCULATOR_WIDTHS, new_workbook, write_cover
from skcollapse.tariff.exports.json_reader import check_keys, inside, parse_json, read_document
from skcollapse.tariff.exports.json_writer import to_document, write_document
from skcollapse.tariff.exports.quote_inputs import QuoteInputs
from skcollapse.tariff.exports.sheets import Sheet
from skcollapse.tariff.exports.sql import product_of_terms, table_name
from skcollapse.tariff.exports.sql_levels import is_missing_number
from skcollapse.tariff.extraction.estimators import describe_estimator
from skcollapse.tariff.grid import slot_classes
from skcollapse.tariff.large_losses import CappedLosses, cap_losses
from skcollapse.tariff.links import balancing_factor, rate_of
from skcollapse.tariff.rounding import describe_steering, round_tariff
from skcollapse.tariff.slope import Slope
from skcollapse.tariff.table import Fallback, RatingTable
from skcollapse.tariff.tariff import Tariff, tariff_of_rates
from skcollapse.tariff.typical import typical_risk
from skcollapse.tariff.wording.edits import word_edits
from skcollapse.tariff.wording.groups import HEADINGS, Wording, word_interpolation, word_levels
from skcollapse.tariff.wording.settings import predicted, with_unit, word_rate, word_settings

__all__ = ["CappedLosses", "Curve", "RatingTable", "Slope", "Tariff", "cap_losses"]
