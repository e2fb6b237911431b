"""Each policy's own experience around the price, by the credibility of Bühlmann and Straub (1970).

A policy with the score S and the information I has the credibility ``Z = I / (I + k)``, where k is
the dispersion over the heterogeneity. Its modifier is ``1 + Z S / I``. For counts that is
``Z actual / expected + 1 - Z``.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import pandas as pd

from skcollapse.core import N_UPDATES, Noise
from skcollapse.credibility import passes
from skcollapse.credibility.passes import Predictor
from skcollapse.credibility.terms import INTERCEPT
from skcollapse.engines import Partition, Rows
from skcollapse.utils import sum_by


def rate_experience(
    rows: Rows, price: Predictor, noise: Noise, n_parameters: float
) -> pd.DataFrame:
    """By policy: its weight, actual and expected claims, credibility and modifier.

    The `noise` is estimated again around `price`, which has so many parameters, and without a cap:
    a policy's large claims are its own experience.
    """
    for _ in range(N_UPDATES):
        noise = replace(noise, cap=math.inf)
        scatter = rows.sum(passes.score_sums, replace(price, noise=noise), [INTERCEPT]).scatter
        noise = noise.updated(scatter, rows.family, n_parameters)
    frame = pd.concat(rows.sum(_policy_sums, price).frames)
    score, information = (frame.pop(name).to_numpy() for name in ("score", "information"))
    credibility = noise.credibility(information)
    step = credibility * score / information
    modifier = 1 + step if rows.family.link_name == "log" else rows.family.relativity(step)
    frame = frame.assign(credibility=credibility, modifier=modifier).rename_axis("policy")
    return frame.sort_index(
        key=lambda labels: labels.map(str) if labels.dtype == object else labels
    )


@dataclass(frozen=True)
class _Frames:
    """Frames that a pass collects, and does not add."""

    frames: tuple[pd.DataFrame, ...]

    def __add__(self, other: Self) -> Self:
        return type(self)(self.frames + other.frames)


def _policy_sums(partition: Partition, price: Predictor) -> _Frames:
    assert partition.policy is not None
    score, information, _ = price.scores(partition)
    by_row = {
        "weight": partition.raw_weight,
        "actual": partition.raw_weighted_y,
        "expected": partition.exposure * partition.family.mean(price.eta(partition)),
        "score": score,
        "information": information,
    }
    sums = {name: sum_by(partition.policy, v, partition.n_policies) for name, v in by_row.items()}
    return _Frames((pd.DataFrame(sums, partition.policy_labels),))
