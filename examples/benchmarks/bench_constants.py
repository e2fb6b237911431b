"""How the price error moves when a constant of the fit is halved or doubled.

Each figure is the geometric mean over books with a known truth, as a ratio to the default's.
"""

from unittest import mock

import numpy as np
from scipy.stats import gmean

from examples.benchmarks import ours
from examples.benchmarks.known_truths import KINDS, draw
from skcollapse.core import constants

SMALLER_KINDS = [
    *("weak", "sparse", "summary", "small_summary"),
    *("panel", "heavy_tail", "thin_cover", "lapse"),
]
SEEDS = range(3)
FACTORS = {"halved": 0.5, "doubled": 2.0}


def scaled(value, factor):
    """Copies of a constant with one part multiplied, by the part's label.

    A part is an entry of a dict, a column of a table, or else the whole number or range.
    """
    if isinstance(value, dict):
        return {
            f"[{key!r}]{part}": value | {key: changed}
            for key, entry in value.items()
            for part, changed in scaled(entry, factor).items()
        }
    if np.ndim(value) == 2:
        multipliers = np.where(np.eye(len(value[0])), factor, 1)
        return {f"[:, {k}]": tuple(map(tuple, value * row)) for k, row in enumerate(multipliers)}
    if isinstance(value, tuple):
        return {"": tuple(factor * end for end in value)}
    return {"": type(value)(factor * value)}


def mean_error(model, truths):
    return gmean([truth.error_of(model(truth.book, truth.train)) for truth in truths])


def run(names=None, kinds=SMALLER_KINDS, seeds=SEEDS):
    truths = [draw(KINDS[kind], seed) for kind in kinds for seed in seeds]
    default = {label: mean_error(model, truths) for label, model in ours.MODELS.items()}
    for name in names or filter(str.isupper, list(vars(constants))):
        value = getattr(constants, name)
        for part in scaled(value, 1):
            row = {"constant": f"`{name}{part}`"}
            for label, model in ours.MODELS.items():
                for change, factor in FACTORS.items():
                    with mock.patch.object(constants, name, scaled(value, factor)[part]):
                        ratio = mean_error(model, truths) / default[label]
                    row[f"{label}, {change}"] = f"{ratio:.3f}"
            yield row
