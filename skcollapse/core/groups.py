"""Reading ``groups``, which says which rows are one policy."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skcollapse.core.checks import enforce, groups_rules
from skcollapse.core.response import Response
from skcollapse.utils import IntArray


class Groups(NamedTuple):
    """Each row's policy, numbered from 0 as they first appear, and the label of each number."""

    codes: IntArray
    labels: pd.Index


def read_groups(groups: Any, n_rows: int) -> Groups:
    """`groups` as one label of any hashable type for each row, of which none is missing.

    Rows are matched by position. To be warned of a series in another order than X, pass it to
    `check_training` with the other arguments.

    >>> read_groups(["B7", "A1", "B7"], n_rows=3).codes
    array([0, 1, 0])
    """
    numbered = number_groups(groups, n_rows)
    enforce(groups_rules(numbered.codes))
    return numbered


def read_policies(groups: Any, response: Response) -> IntArray | None:
    """The policy of each row with weight, numbered from 0; None without `groups`."""
    if groups is None:
        return None
    if response.aggregated is not None:
        raise ValueError(
            "Aggregated cells have no rows for groups to label. Call fit(cells), and aggregate "
            "with fold_by to keep a policy in one fold."
        )
    codes = read_groups(groups, len(response.y)).codes
    return pd.factorize(codes[response.kept])[0]


def number_groups(groups: Any, n_rows: int) -> Groups:
    """As `read_groups`, for one batch of a book: a missing label gets the code -1."""
    if isinstance(groups, list | tuple):  # NumPy would unpack tuples, and turn numbers into text
        groups = np.fromiter(groups, dtype=object)
    elif not isinstance(groups, pd.Series | pd.Index):
        groups = np.asarray(groups)
    if groups.shape != (n_rows,):
        raise ValueError(
            f"groups must have one label for each of the {n_rows} rows of X, but its shape is "
            f"{groups.shape}."
        )
    try:
        codes, labels = pd.factorize(groups)
    except TypeError as error:
        raise TypeError(f"groups must hold labels, such as policy numbers: {error}.") from error
    return Groups(codes, pd.Index(np.asarray(labels), tupleize_cols=False).infer_objects())
