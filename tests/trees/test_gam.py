"""The smoother against mgcv, glum and the mixed model's likelihood, and the tree on its curve."""

import numpy as np
import pandas as pd
import pytest
from glum import GeneralizedLinearRegressor
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.tree import DecisionTreeRegressor

from skcollapse.core.families import get_family
from skcollapse.core.grouping import renumber
from skcollapse.datasets import fetch_belgian_motor
from skcollapse.trees import TreeBinner, smoother
from skcollapse.trees.smoother import PenalisedSpline
from skcollapse.trees.sums import LevelSums
from tests.contract import FAMILIES, draw
from tests.trees.tables import fit_table, random_table

AGES = np.arange(18, 78)
RISK = 0.2 * np.exp(0.5 * np.cos(AGES / 9))


def test_mgcvs_smooth_of_belgian_ages(data_file):
    # gam(nclaims ~ s(ageph) + offset(log(expo)), family = poisson, method = "REML")
    expected = [0.3036, 0.2269, 0.1754, 0.1482, 0.1392, 0.1371, 0.1315]
    expected += [0.1203, 0.1081, 0.0993, 0.0958, 0.0987, 0.1071]
    table = fetch_belgian_motor(data_home=data_file("bemtpl97.csv.gz").parent)
    binner = TreeBinner(method="gam")
    binner.fit(table[["ageph"]], table["nclaims"] / table["expo"], table["expo"])
    curve = binner.smooths_["ageph"].to_frame().set_index("x")["fitted"]
    assert_allclose(curve[np.arange(20, 81, 5)], expected, rtol=0.01)


def test_reml_is_the_marginal_likelihood():
    """In the normal family Laplace's approximation is exact."""
    rng = np.random.default_rng(0)
    weight = rng.uniform(1, 5, len(AGES))
    y = rng.normal(RISK, np.sqrt(0.01 / weight))
    sums = LevelSums(get_family("normal"), weight, weight * y, weight, dispersion=0.01)
    model = PenalisedSpline(sums, len(y))

    def exact(log_penalty):
        prior = 1 / (weight.sum() * (np.exp(log_penalty) * model.roughness + smoother.RIDGE))
        covariance = 0.01 * (np.diag(1 / weight) + model.basis * prior @ model.basis.T)
        law = stats.Covariance.from_cholesky(np.linalg.cholesky(covariance))
        return -2 * stats.multivariate_normal(cov=law).logpdf(y - sums.mean)

    grid = [-9.0, -5.0, -1.0, 3.0]
    assert_allclose(
        np.diff(list(map(model.reml, grid))), np.diff(list(map(exact, grid))), rtol=1e-5
    )


@pytest.mark.parametrize("family", ["poisson", "gamma", "binomial"])
def test_a_fit_at_one_penalty_is_glums(family):
    weight = np.full(len(AGES), 200.0)
    y = draw(family, RISK, weight, np.random.default_rng(0))
    model = PenalisedSpline(LevelSums(get_family(family), weight, weight * y, weight), len(y))
    penalty = model.scale * (np.exp(-4) * model.roughness + smoother.RIDGE)
    glm = GeneralizedLinearRegressor(
        family=family, alpha=1 / weight.sum(), P2=penalty, fit_intercept=False, gradient_tol=1e-10
    ).fit(model.basis, y, weight, offset=model.centre)
    assert_allclose(model.spline(-4).eta, model.centre + model.basis @ glm.coef_, atol=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_band_covers_the_truth(family):
    rng, level = np.random.default_rng(0), np.repeat(np.arange(len(AGES)), 20)
    truth = RISK / (1 + RISK) if family == "binomial" else RISK
    weight, inside, widths = np.full(len(level), 20.0), [], []
    for _ in range(12):
        binner = TreeBinner(method="gam", family=family)
        smooth = binner.fit(
            level[:, None], draw(family, RISK[level], weight, rng), weight
        ).smooths_[0]
        inside.append((smooth.lower < truth) & (truth < smooth.upper))
        widths.append((smooth.upper - smooth.lower) / truth)
    assert 0.9 < np.mean(inside) < 0.995
    assert np.mean(widths) < 0.35


def test_a_straight_line_stays_straight():
    smooth = fit_table(AGES, 100 * np.exp(-AGES / 50), 1000, method="gam").smooths_["x"]
    assert smooth.degrees_of_freedom == pytest.approx(2, abs=0.01)
    assert_allclose(smooth.fitted, 0.1 * np.exp(-AGES / 50), rtol=1e-4)


def test_the_curve_is_adjusted():
    rng = np.random.default_rng(0)
    age = rng.choice(AGES, 20_000)
    X = pd.DataFrame({"age": age, "senior": age + rng.normal(0, 10, len(age)) > 50})
    y = rng.poisson(np.where(X["senior"], 3.0, 1.0))
    adjusted, raw = (
        TreeBinner(["age"], method="gam", adjust_for=others).fit(X, y).smooths_["age"].fitted
        for others in ("all", None)
    )
    assert_allclose(adjusted, y.mean(), rtol=0.03)
    assert raw[-1] / raw[0] > 2.5


@pytest.mark.parametrize("n_bands", [2, 5, 9])
def test_given_bands_are_a_weighted_tree_on_the_curve(n_bands):
    x, claims, exposure = random_table(50, np.random.default_rng(0), spread=0.2)
    binner = fit_table(x, claims, exposure, method="gam", max_groups=n_bands)
    tree = DecisionTreeRegressor(max_leaf_nodes=n_bands)
    tree.fit(x[:, None], np.log(binner.smooths_["x"].fitted), sample_weight=exposure)
    assert_array_equal(binner.groupings_["x"].assignment, renumber(tree.apply(x[:, None])))


@pytest.mark.parametrize("seed", range(3))
def test_no_other_number_of_bands_has_a_lower_bic(seed):
    x, claims, exposure = random_table(30, np.random.default_rng(seed), spread=0.2)

    def bic(max_groups):
        grouping = fit_table(x, claims, exposure, method="gam", max_groups=max_groups).groupings_[
            "x"
        ]
        expected = exposure * grouping.observed[grouping.assignment]
        penalty = grouping.n_groups * np.log(exposure.sum())
        return penalty - 2 * stats.poisson.logpmf(claims, expected).sum()

    assert bic(None) <= min(map(bic, range(1, 15))) + 1e-9


@pytest.mark.parametrize(
    ("x", "max_bins", "positions"),
    [
        ([0.5, 2, 10, np.nan], 255, [0.5, 2, 10]),
        (np.arange(1, 9), 4, [3, 4, 6, 7]),
        (pd.Categorical(["lo", "hi"], ["lo", "hi"], ordered=True), 255, ["lo", "hi"]),
    ],
)
def test_where_the_curve_lies(x, max_bins, positions):
    smooth = fit_table(x, 10, 100, method="gam", max_bins=max_bins).smooths_["x"]
    assert smooth.x.tolist() == positions
    assert_allclose(smooth.to_frame()["fitted"], 0.1)


def test_all_claims_at_the_missing_level():
    binner = fit_table([1, 2, 3, np.nan], [0, 0, 0, 90], 100, method="gam")
    assert binner.groupings_["x"].groups == [[1, 2, 3], [None]]


def test_an_unconverged_spline_warns(monkeypatch):
    monkeypatch.setattr(smoother, "MAX_ITER", 1)
    with pytest.warns(ConvergenceWarning, match="spline did not converge"):
        fit_table(AGES, 1000 * RISK, 1000, method="gam")
