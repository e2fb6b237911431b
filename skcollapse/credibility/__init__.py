"""The technical price: every effect estimated by credibility, without bands."""

from skcollapse.credibility import passes
from skcollapse.credibility.averaging import Evidence, SizePrior
from skcollapse.credibility.base import BaseCredibilityRegressor
from skcollapse.credibility.coverage import MAX_LEVEL_RATIO, Coverage
from skcollapse.credibility.estimation import Estimation
from skcollapse.credibility.exhibits import Exhibits, Selection, Z, heaviest
from skcollapse.credibility.given_tables import slots_of
from skcollapse.credibility.passes import Predictor
from skcollapse.credibility.plan import MAX_LEVELS, Plan
from skcollapse.credibility.posterior import Hessian, Posterior
from skcollapse.credibility.priors import COLUMN
from skcollapse.credibility.regressor import CredibilityRegressor
from skcollapse.credibility.run_kernels import best_runs
from skcollapse.credibility.scales import is_unround, suited_scale
from skcollapse.credibility.spread import Spread
from skcollapse.credibility.tables import Table, TableEstimate, TableSums
from skcollapse.credibility.terms import INTERCEPT, Axis, Grid, Names, Term, mean_by, slices_of

__all__ = ["CredibilityRegressor"]
