"""The classical ways to simplify a GLM, as transformers to measure the other methods against."""

from skcollapse.baselines.significance import SignificanceGrouper
from skcollapse.baselines.stepwise import StepwiseSelector
from skcollapse.baselines.tukey import TukeyGrouper

__all__ = ["SignificanceGrouper", "StepwiseSelector", "TukeyGrouper"]
