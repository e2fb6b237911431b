"""The robust dispersion, against the one that drew the data."""

import numpy as np
import pytest

from skcollapse.core import Response, get_family, robust_dispersion
from tests.contract import draw


def flat_dispersion(family, y, weight, n_cells):
    codes = {"profile": np.arange(len(y)) % n_cells}
    cells = Response(get_family(family), y, weight).cells(codes, {"profile": n_cells})
    cells = cells.merge()
    return robust_dispersion(cells, np.full(len(cells), cells.flat_predictor()), 1)


@pytest.mark.parametrize("n_cells", [20_000, 10])
@pytest.mark.parametrize("family", ["normal", "gamma", "tweedie(1.5)"])
def test_it_finds_the_true_dispersion(family, n_cells):
    rng = np.random.default_rng(0)
    weight = rng.uniform(0.5, 3, 20_000)
    y = draw(family, np.full(20_000, 2.0), weight, rng, dispersion=0.7)
    assert flat_dispersion(family, y, weight, n_cells) == pytest.approx(0.7, rel=0.05)


@pytest.mark.parametrize("n_cells", [20_000, 4000])
def test_a_claim_counts_the_same_on_a_day_as_on_a_year(n_cells):
    rng = np.random.default_rng(0)
    cost = rng.gamma(2 * rng.poisson(0.1, 20_000), 500)
    cost[0] = 20_000
    found = []
    for years in (1, 1 / 365):
        weight = np.append(years, np.ones(19_999))
        found.append(flat_dispersion("tweedie(1.5)", cost / weight, weight, n_cells))
    assert found[1] == pytest.approx(found[0], rel=0.03)
