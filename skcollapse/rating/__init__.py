"""The premium that is charged for a product of several covers."""

from skcollapse.rating.base import STEPS, SUBTOTALS
from skcollapse.rating.files import holds_a_plan
from skcollapse.rating.plan import ALL_COVERS, RatingPlan, cover_samples

__all__ = ["RatingPlan"]
