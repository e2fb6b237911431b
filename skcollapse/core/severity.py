"""Reading the average cost of a claim, which goes with a response of claim frequency."""

import numpy as np
from numpy.typing import ArrayLike

from skcollapse.core.checks import enforce, severity_rules
from skcollapse.core.response import Response, read_vector
from skcollapse.utils import FloatArray

#: A claim closed without payment counts as this share of the mean cost of a claim.
NIL_CLAIM_SHARE = 0.01


def read_claim_costs(response: Response, severity: ArrayLike) -> FloatArray:
    """`severity` in the rows with claims, and zero in the others. Nil claims are allowed."""
    if response.aggregated is not None:
        raise ValueError("Aggregated cells hold their own severity. Name it in aggregate.")
    values = read_vector(severity, len(response.y), "severity")
    claimed = response.weight * response.y > 0
    enforce(severity_rules(response.family, values, claimed))
    return np.where(claimed, values, 0.0)


def check_some_cost(total_cost: float) -> None:
    """Refuse a book in which every claim was closed without payment."""
    if total_cost == 0:
        raise ValueError("severity is 0 in all rows with claims, so no cost can be estimated.")
