from itertools import accumulate

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcollapse.baselines import StepwiseSelector
from tests.baselines.oracle import statsmodels_glm, swedish
from tests.contract import GrouperContract, draw, small_book


class TestContract(GrouperContract):
    def make(self, columns=("make",), **params):
        return StepwiseSelector(list(columns), **params)


@pytest.mark.parametrize("criterion", ["aic", "bic", "wald"])
@pytest.mark.parametrize("direction", ["both", "backward", "forward"])
def test_noise_and_copies_are_dropped(criterion, direction):
    X, y, weight = small_book()
    X = X.assign(twin=X["make"], constant="x")
    model = StepwiseSelector(criterion=criterion, direction=direction).fit(X, y, weight)
    assert model.selected_ == ["make", "age"]
    assert [grouping.n_groups for grouping in model.groupings_.values()] == [6, 8, 1, 1, 1]


@pytest.mark.parametrize(("criterion", "attribute"), [("aic", "aic"), ("bic", "bic_llf")])
def test_criteria_are_those_of_statsmodels(criterion, attribute):
    X = small_book()[0]
    counts = np.random.default_rng(0).poisson(X["make"].astype(int) * X["age"] / 100)
    model = StepwiseSelector(criterion=criterion, direction="forward").fit(X, counts)
    terms = ["1", *(f" + C({name})" for name in model.steps_["column"][1:])]
    assert terms[1:3] == [" + C(make)", " + C(age)"]
    fits = [statsmodels_glm(formula, X, counts, None) for formula in accumulate(terms)]
    assert_allclose(model.steps_[criterion], [getattr(fit, attribute) for fit in fits])


@pytest.mark.parametrize("family", ["poisson", "gamma"])
def test_wald_test_is_that_of_statsmodels(family):
    X, _, weight = small_book()
    y = draw(family, np.where(X["age"] < 40, 0.6, 0.3), weight, np.random.default_rng(0))
    model = StepwiseSelector(["make"], criterion="wald", alpha=0.001, family=family)
    tests = statsmodels_glm("make + fuel + C(age)", X, y, weight, family).wald_test_terms(
        scalar=True
    )
    p_value = model.fit(X, y, weight).steps_["p_value"][1]
    assert_allclose(p_value, tests.table["pvalue"]["make"], rtol=1e-5)


def test_overdispersion_is_not_mistaken_for_signal():
    X, y, weight = small_book()
    lumpy = {"X": X, "y": 100 * y, "sample_weight": weight}
    assert "fuel" in StepwiseSelector().fit(**lumpy).selected_
    assert StepwiseSelector(dispersion="pearson").fit(**lumpy).selected_ == ["make", "age"]


@pytest.mark.parametrize("seed", range(8))
def test_both_directions_end_where_no_step_helps(seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        rng.normal(size=(300, 1)) + rng.normal(0, 0.3, (300, 5)) > 0, columns=[*"abcde"]
    )
    y = rng.poisson(np.exp(X @ rng.normal(0, 0.2, 5)))
    kept = set(StepwiseSelector(criterion="aic").fit(X, y).selected_)
    here, *near = (
        statsmodels_glm(" + ".join(["1", *kept ^ set(name)]), X, y, None).aic for name in ["", *X]
    )
    assert here < min(near)


@pytest.mark.parametrize(
    ("family", "dispersion", "path"),
    [
        ("poisson", "auto", [10314.721]),
        ("gamma", "auto", [32721.182, 32700.112]),
        ("gamma", "r", [1878170.960]),
    ],
)
def test_swedish_bic_is_rs(data_file, family, dispersion, path):
    # BIC(glm(...)) in R 4.2; for "auto", from dgamma at the maximum-likelihood dispersion.
    model = StepwiseSelector(["Kilometres"], family=family, dispersion=dispersion)
    assert_allclose(model.fit(*swedish(data_file, family)).steps_["bic"], path, rtol=0, atol=0.001)
