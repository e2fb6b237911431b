"""A whole tariff in one call: estimate every term by credibility, then band the estimate."""

from skcollapse.autotariff.plan import MAX_LEVELS
from skcollapse.autotariff.regressor import TariffRegressor
from skcollapse.engines import PREMIUM_FAMILY

__all__ = ["TariffRegressor"]
