"""The dynamic programme that cuts a sequence of estimates into runs."""

import numpy as np

from skcollapse.utils import FloatArray, IntArray, kernel


@kernel
def best_runs(
    information: FloatArray,
    values: FloatArray,
    first: IntArray,
    last: IntArray,
    cut_costs: FloatArray,
    max_runs: int,
) -> tuple[FloatArray, IntArray]:
    """The least loss of the first j items in k runs at ``[k, j]``, and where the last run starts.

    A run's loss is the sum of information times the squared distance of `values` from their mean,
    plus the `cut_costs` of its first item. If it ends with item j, it may start from ``first[j]``
    to ``last[j]``.
    """
    n, n_responses = values.shape
    loss = np.full((max_runs + 1, n + 1), np.inf)
    loss[0, 0] = 0.0
    start = np.zeros((max_runs + 1, n + 1), dtype=np.int64)
    mean = np.zeros(n_responses)
    for j in range(n):
        weight = squares = 0.0
        mean[:] = 0.0
        for i in range(j, first[j] - 1, -1):
            weight += information[i]
            for r in range(n_responses if weight > 0 else 0):  # Welford's update
                gap = values[i, r] - mean[r]
                mean[r] += gap * information[i] / weight
                squares += information[i] * gap * (values[i, r] - mean[r])
            if i > last[j]:
                continue
            for k in range(1, min(max_runs, i + 1) + 1):
                found = loss[k - 1, i] + squares + cut_costs[i]
                # The margin settles ties alike whatever the rounding of the sums.
                if found + 1e-10 * abs(found) + 1e-9 < loss[k, j + 1]:
                    loss[k, j + 1] = found
                    start[k, j + 1] = i
    return loss, start
