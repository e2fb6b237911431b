import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcollapse.baselines import SignificanceGrouper
from tests.baselines.oracle import statsmodels_glm, swedish
from tests.contract import GrouperContract, draw, small_book


class TestContract(GrouperContract):
    def make(self, columns=("make",), **params):
        return SignificanceGrouper(list(columns), **params)


@pytest.mark.parametrize(
    ("family", "dispersion", "settings"),
    [("poisson", "auto", {}), ("poisson", 2.5, {"scale": 2.5}), ("gamma", "auto", {})],
)
def test_wald_tests_are_those_of_statsmodels(family, dispersion, settings):
    X, _, weight = small_book()
    y = draw(family, np.where(X["make"] > "4", 0.33, 0.3), weight, np.random.default_rng(0))
    model = SignificanceGrouper("make", family=family, dispersion=dispersion, base_levels={0: 1})
    tests = model.fit(X, y, weight).tests_
    expected = statsmodels_glm("make + fuel + C(age)", X, y, weight, family, **settings)
    for name, values in [("difference", "params"), ("std_error", "bse"), ("p_value", "pvalues")]:
        assert_allclose(tests[name], getattr(expected, values).filter(like="make"), rtol=1e-5)


def test_pearsons_dispersion_widens_poisson_errors():
    X, y, weight = small_book()
    tests = SignificanceGrouper("fuel", dispersion="pearson").fit(X, y, weight).tests_
    expected = statsmodels_glm("make + fuel + C(age)", X, y, weight, scale="X2")
    assert_allclose(tests["std_error"], expected.bse.filter(like="fuel"), rtol=1e-5)


def test_swedish_severity_merges_the_makes_that_hu_et_al_name(data_file):
    model = SignificanceGrouper(["Make"], family="gamma", base_levels={"Make": 1})
    assert {2, 6} <= set(model.fit(*swedish(data_file, "gamma")).groupings_["Make"].groups[0])


@pytest.mark.parametrize(
    ("values", "base", "groups"),
    [
        ("abcdef", None, [["a", "b", "e", "f"], ["c"], ["d"]]),
        ("abcdef", "c", [["a"], ["b"], ["c", "d"], ["e"], ["f"]]),
        ([1, 2, 3, 4, 5, 6], None, [[1, 2], [3], [4], [5, 6]]),
        ([1, 2, 3, 4, 5, np.nan], None, [[1, 2, None], [3], [4], [5]]),
        ([np.nan, 2, 3, 4, 5, 6], None, [[2], [3], [4], [5, 6, None]]),
    ],
)
def test_levels_join_the_base(values, base, groups):
    X, y = pd.DataFrame({"x": list(values)}), [0.1, 0.1, 0.3, 0.3, 0.1, 0.1]
    model = SignificanceGrouper(base_levels=base and {"x": base})
    assert model.fit(X, y, [900, *[500] * 5]).groupings_["x"].groups == groups


@pytest.mark.parametrize(
    ("base_levels", "message"),
    [({"make": "9"}, "'9' for column 'make'.*'1', '2'"), ({"age": 20}, "'age', which is not in")],
)
def test_bad_base_levels(base_levels, message):
    with pytest.raises(ValueError, match=message):
        SignificanceGrouper(["make"], base_levels=base_levels).fit(*small_book())
