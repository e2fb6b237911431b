"""Weighted measures of a tariff's predictions, the figures of its report, and scorers.

Every measure takes `y_true` and `y_pred` per unit of weight, such as claims per year with the
exposure as `sample_weight`. Rows of zero weight have no effect, whatever their values.
"""

from skcollapse.metrics.accuracy import (
    concordance_correlation,
    deviance_explained,
    mean_deviance,
    root_mean_squared_error,
)
from skcollapse.metrics.comparisons import Comparison
from skcollapse.metrics.complexity import count_parameters
from skcollapse.metrics.consistency import (
    consistency_by_period,
    effect_borne_out,
    observed_by_period,
)
from skcollapse.metrics.diagnostics import Diagnostics
from skcollapse.metrics.distances import kl_divergence, kolmogorov_smirnov, wasserstein_distance
from skcollapse.metrics.experience import (
    Experience,
    find_family,
    log_relativities,
    ratio_of,
    read_family,
    read_rate,
    read_tariff_and_family,
    sum_by_code,
)
from skcollapse.metrics.factors import (
    EXTREME,
    associations,
    summarise_groups,
    summarise_tables,
    turning_points,
)
from skcollapse.metrics.fidelity import Fidelity, is_classifying, read_prices
from skcollapse.metrics.impact import (
    changes_by_group,
    current_rates,
    implied_tariff,
    summarise_changes,
)
from skcollapse.metrics.offsets import predict_with_offset, takes_offset
from skcollapse.metrics.periods import Periods
from skcollapse.metrics.proxies import premium_by_level, read_proxy, tables_by_level
from skcollapse.metrics.ranking import gini, lorenz_curve
from skcollapse.metrics.relativities import (
    MIN_SHARE,
    by_group,
    by_level,
    is_ordered,
    level_labels,
    level_means,
    one_way,
    pick,
    table_of,
    tabulate,
    with_observed,
    without_overall_level,
)
from skcollapse.metrics.sample import Sample, read_kept
from skcollapse.metrics.scorers import Metric, get_scorer, get_scorer_names, named_metrics
from skcollapse.metrics.tables import (
    actual_vs_expected,
    double_lift_table,
    lift_table,
    summarise_performance,
)

__all__ = [
    "Diagnostics",
    "Fidelity",
    "actual_vs_expected",
    "concordance_correlation",
    "count_parameters",
    "deviance_explained",
    "double_lift_table",
    "get_scorer",
    "get_scorer_names",
    "gini",
    "kl_divergence",
    "kolmogorov_smirnov",
    "lift_table",
    "lorenz_curve",
    "mean_deviance",
    "root_mean_squared_error",
    "wasserstein_distance",
]
