"""Takahashi and Nomura (2022), section 6, on the Swedish motorcycle policies."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcollapse.fused import FusedLassoGrouper

REFERENCE = {"agarald": 30, "mcklass": 3, "zon": 4, "bonuskl": 5}
MONOTONE = {"mcklass": 1, "bonuskl": -1}

# The first age of each group, then its frequency and severity relativities in Tables 2 and 6.
AGES = np.array(
    [
        [0, 2.090, 0.779, 2.127, 0.730],
        [25, 1.636, 1.044, 1.664, 1.012],
        [26, 1.609, 1.067, 1.594, 1.076],
        [27, 1.437, 1.048, 1.473, 1.073],
        [28, 1.260, 1.072, 1.289, 1.098],
        [29, 1.092, 1.031, 1.127, 1.054],
        [30, 1.000, 1.000, 1.000, 1.000],
        [31, 0.705, 0.942, 0.719, 0.937],
        [34, 0.624, 0.942, 0.639, 0.938],
        [35, 0.504, 0.954, 0.516, 0.953],
        [36, 0.465, 0.942, 0.479, 0.941],
        [40, 0.403, 0.911, 0.420, 0.913],
        [43, 0.396, 0.899, 0.410, 0.894],
        [45, 0.361, 0.789, 0.374, 0.780],
    ]
)
TABLE_8 = [
    [5.741, 4.657, 4.578, 4.578, 3.917, 3.917, 3.917],
    [2.618] * 7,
    [1.589] * 7,
    [1] * 7,
    [1] * 6 + [0.980],
    [1] * 7,
    [1] * 7,
]
TABLE_9 = [
    [1.747, 1.747, 1.717, 1.717, 1.557, 1.344, 1.344],
    [1.556] * 7,
    [1.410, 1.410, 1.410, 1.205, 1.205, 1.205, 0.789],
    [1] * 7,
    [1] * 6 + [0.744],
    [1.008] + [1] * 5 + [0.650],
    [1] * 6 + [0.650],
]


@pytest.fixture(scope="module")
def fit(data_file):
    table = pd.read_csv(data_file("ohlsson.csv.gz"))
    exposure = table["duration"].clip(lower=1e-9)  # the paper counts claims without exposure
    data = table[list(REFERENCE)], table["antskad"] / exposure, exposure

    def fit(**params):
        model = FusedLassoGrouper(monotonic_cst=MONOTONE, **params)
        return model.fit(*data, severity=table["skadkost"] / table["antskad"])

    return fit


def rates(model, **values):
    X = pd.DataFrame(REFERENCE | values)
    return np.array([model.frequency_tariff_.predict(X), model.severity_tariff_.predict(X)])


def assert_table(model, expected, **values):
    assert_allclose(rates(model, **values) / rates(model, zon=[4]), expected, atol=0.005, rtol=0)


@pytest.mark.parametrize("solver", ["admm", "cvxpy"])
def test_tables_2_to_4(fit, solver):
    model = fit(kappa=14.9, solver=solver)
    assert [grouping.n_groups for grouping in model.groupings_.values()] == [14, 3, 4, 1]
    assert_allclose(model.groupings_["agarald"].edges, AGES[1:, 0])
    assert_table(model, AGES[:, 1:3].T, agarald=AGES[:, 0])
    assert_table(model, [[1, 1, 1.313, 2.023, 2.023], [1] * 5], mcklass=[1, 4, 5, 6, 7])
    zones = [[4.151, 2.539, 1.522, 1], [1.552, 1.493, 1.147, 1]]
    assert_table(model, zones, zon=[1, 2, 3, 7])
    assert_allclose(rates(model, zon=[4])[:, 0], [0.0087, 21021], rtol=0.005)
    assert model.dispersion_ == pytest.approx(1.6036, abs=1e-4)  # by cvxpy, on the rows


def test_tables_6_to_9(fit):
    lattice = {"interactions": [("zon", "bonuskl")], "interaction_kappa": 1.02}
    model = fit(columns=["agarald", "mcklass"], kappa=14.9, **lattice)
    assert_table(model, AGES[:, 3:].T, agarald=AGES[:, 0])
    assert_table(model, [[1, 1.335, 2.078], [1, 1, 1.016]], mcklass=[1, 5, 7])
    expected = np.array([TABLE_8, TABLE_9])
    # Cell (7, 1) has no claims, so its severity is optimal anywhere between its two neighbours'.
    above, undecided, beside = rates(model, zon=[6, 7, 7], bonuskl=[1, 1, 2])[1]
    assert undecided in (above, beside)
    expected[1, 6, 0] = expected[1, 5, 0] if undecided == above else expected[1, 6, 1]
    zone, bonus = np.indices((7, 7)).reshape(2, -1) + 1
    assert_table(model, expected.reshape(2, -1), zon=zone, bonuskl=bonus)


def test_cross_validation_lands_near_the_papers_kappa(fit):
    assert 14.9 / 1.5 < fit(random_state=0).kappa_ < 14.9 * 1.5
