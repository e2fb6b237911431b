"""A whole tariff in one call: the estimate of `CredibilityRegressor`, banded."""

from skcollapse.autotariff.classifier import TariffClassifier
from skcollapse.autotariff.distillation import Distillation, distill
from skcollapse.autotariff.regressor import TariffRegressor
from skcollapse.autotariff.rounding import (
    Moves,
    fit_rounded,
    fit_within_limit,
    measure_moves,
    round_to_total,
)
from skcollapse.autotariff.rules import MaxChange
from skcollapse.credibility import MAX_LEVEL_RATIO, MAX_LEVELS
from skcollapse.engines import PREMIUM_FAMILY

__all__ = ["Distillation", "TariffClassifier", "TariffRegressor", "distill", "fit_rounded"]
