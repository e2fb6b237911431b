"""One table of a tariff."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skcollapse.core.grouping import GroupedLevels, Grouping
from skcollapse.core.typing import FloatArray


@dataclass(frozen=True, eq=False, repr=False)
class RatingTable(GroupedLevels):
    """A relativity for each group of a factor or interaction.

    Attributes
    ----------
    relativity : ndarray
    lower, upper : ndarray or None
        The 95% confidence interval of each relativity, where the fit gives one.
    """

    relativity: FloatArray
    lower: FloatArray | None = None
    upper: FloatArray | None = None

    @classmethod
    def from_grouping(cls, grouping: Grouping) -> Self:
        """The table of a grouping that was fitted with a log link."""
        return cls(grouping.levels, grouping.assignment, grouping.weight, np.exp(grouping.effect))
