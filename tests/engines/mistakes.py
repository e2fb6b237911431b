"""Books with one mistake each, of which every route must say the same."""

import re
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from skcollapse import TariffRegressor

SOME = [3, 399, 400, *range(700, 720)]
ALL = slice(None)


class Mistake(NamedTuple):
    rows: list | slice
    values: dict
    says: str
    family: str = "poisson"


MISTAKES = {
    "missing weight": Mistake(SOME, {"w": np.nan}, "NaN or infinite in 23 rows (at positions 3,"),
    "negative weight": Mistake([401], {"w": -1}, "negative in 1 row (at position 401)"),
    "no weight": Mistake(ALL, {"w": 0}, "Every sample_weight is zero"),
    "rescaled weight": Mistake(ALL, {"w": 0.001}, "sample_weight sums to 1,"),
    "forgotten weight": Mistake([500], {"w": None, "y": 0.5}, "y is fractional"),
    "no exposure": Mistake(SOME, {"w": 0, "y": np.inf}, "claims without exposure"),
    "infinite y": Mistake(SOME, {"y": np.inf}, "y is NaN or infinite", "normal"),
    "negative y": Mistake(SOME, {"y": -1}, "y must be zero or positive"),
    "no claims": Mistake(ALL, {"y": 0}, "it is 0 in all 1000 rows"),
    "only claims": Mistake(ALL, {"y": 1}, "y is 1 in all 1000 rows", "binomial"),
    "large loss": Mistake([600], {"y": 100, "cost": 9}, "position 600 has 29% of all claims"),
    "missing offset": Mistake(SOME, {"shift": np.nan}, "offset is NaN or infinite in 23 rows"),
    "missing cost": Mistake(ALL, {"cost": np.nan}, "NaN or infinite in 250 rows"),
    "negative cost": Mistake([400], {"cost": -1}, "severity must be zero or positive"),
    "no cost": Mistake(ALL, {"cost": 0}, "severity is 0 in all rows"),
    "cost without claim": Mistake([401], {"cost": np.inf}, "a cost but no claim"),
    "cost of amounts": Mistake(ALL, {"cost": 9}, "family must be 'poisson'", "tweedie(1.5)"),
    "infinite factor": Mistake(SOME, {"age": np.inf}, "'age' is infinite in 23 rows"),
}


def spoilt(name):
    """The rows with a mistake, and the arguments that name their columns. None drops a column."""
    mistake = MISTAKES[name]
    row = np.arange(1000)
    rows = pd.DataFrame({"age": row % 7, "y": row % 4 == 0, "w": 1}, dtype=float)
    for column, value in mistake.values.items():
        if value is None:
            del rows[column]
        else:
            rows[column] = rows.get(column, 1.0)
            rows.loc[mistake.rows, column] = value
    roles = {"y": "y", "sample_weight": "w", "offset": "shift", "severity": "cost"}
    return rows, {"family": mistake.family} | {k: v for k, v in roles.items() if v in rows}


def fit_tariff(X, family, **arguments):
    return TariffRegressor(family=family).fit(X, **arguments)


def messages(call):
    """The warnings of a call, and then its error."""
    errors = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            call()
        except ValueError as error:
            errors.append(str(error))
    return [str(each.message) for each in caught if each.category is UserWarning] + errors


def without_positions(message):
    """An engine's rows have no order."""
    message = re.sub(r"The row at position \d+", "One row", message)
    return re.sub(r" \(at positions? [^)]*\)", "", message)
