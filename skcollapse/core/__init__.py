"""What every method shares: families, cells, the GLM, groupings and the base classes."""

from skcollapse.core import constants
from skcollapse.core.aggregated import AggregatedBook, Summed
from skcollapse.core.backfitting import backfit
from skcollapse.core.base import BaseGrouper
from skcollapse.core.book import (
    ADJUSTMENT_BINS,
    ID_SHARE,
    MAX_ID_LEVELS,
    MAX_LEVELS,
    Book,
    check_directions,
    check_level_count,
    read_directions,
    read_max_groups,
    read_training,
)
from skcollapse.core.cells import CELL_SUMS, Cells, profiles
from skcollapse.core.checks import (
    PART_YEAR_ADVICE,
    Finding,
    LargestLoss,
    ResponseSums,
    Rule,
    book_rules,
    groups_rules,
    is_fractional,
    report_findings,
)
from skcollapse.core.counting import log_counts
from skcollapse.core.design import JITTER, MAX_DENSE, Design, InverseHessian
from skcollapse.core.design_kernels import cross_products, evaluate
from skcollapse.core.families import Binomial, Family, get_family
from skcollapse.core.family_kernels import cell_loss, least_loss
from skcollapse.core.floors import GroupFloor, group_floor, warn_of_claimless_groups
from skcollapse.core.folds import Split, deal_folds, given_folds, make_splits
from skcollapse.core.glm import (
    CLAIMLESS_PRECISION,
    MAX_HALVINGS,
    MAX_ITER,
    MAX_STEP,
    RUNAWAY,
    GLMFit,
    credibility_ridge,
    fit_glm,
    null_dispersion,
)
from skcollapse.core.grouping import (
    GroupedLevels,
    Grouping,
    assign_groups,
    common_refinement,
    renumber,
    report_unknown,
)
from skcollapse.core.groups import Groups, number_groups, read_groups, read_policies
from skcollapse.core.interactions import read_interactions
from skcollapse.core.leaks import LEAK_SAMPLE_ROWS, find_leaks, find_parts, thin
from skcollapse.core.likelihood import Likelihood, saturated_log_density, size_histogram, stirling
from skcollapse.core.noise import N_UPDATES, Noise, Scatter, Units, estimate_noise
from skcollapse.core.one_standard_error import paired_standard_errors, simplest_within_error
from skcollapse.core.rates import Rates
from skcollapse.core.regressor import BaseRateRegressor, check_multiplicative, deviance_explained
from skcollapse.core.response import (
    Response,
    check_row_order,
    check_training,
    describe_columns,
    read_offset,
    read_response,
    read_vector,
    read_weight,
    severity_trend,
    sum_response,
)
from skcollapse.core.segmentation import WEIGHT_SLACK, segment
from skcollapse.core.severity import NIL_CLAIM_SHARE, check_some_cost, read_claim_costs
from skcollapse.core.strays import IS_ID, IS_PREMIUM, find_strays
from skcollapse.core.thin_levels import count_ordered, join, joinable, pool_thin_levels
from skcollapse.core.trends import (
    MAX_OFFSET,
    TREND_STEP,
    Trend,
    Trends,
    check_severity_trend,
    trend_terms,
)
from skcollapse.core.units import (
    MIN_BOOK_ROWS,
    check_offset,
    check_units,
    size_beyond,
    usual_ranges,
)
from skcollapse.core.weighing import Weighing, weigh_rows
