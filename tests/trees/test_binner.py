"""What TreeBinner does with any method: the contract, the constraints and awkward columns."""

import pickle

import numpy as np
import pandas as pd
import pytest
from glum import GeneralizedLinearRegressor
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.utils import estimator_checks

from skcollapse.trees import TreeBinner, backfitting
from tests.contract import FAMILIES, GrouperContract, draw, poisson_glm, small_book
from tests.thin_groups import ThinGroupContract
from tests.trees.tables import METHODS, fit_table, random_table

every_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


class TestAutoContract(GrouperContract):
    method = "auto"  # CHAID, and more

    def make(self, columns=("make",), **params):
        return TreeBinner(list(columns), method=self.method, random_state=0, **params)


class TestCartContract(TestAutoContract):
    method = "cart"


class TestGamContract(TestAutoContract):
    method = "gam"


class TestThinGroups(ThinGroupContract):
    @pytest.fixture(autouse=True, params=["auto", "cart", "gam"])
    def _each_method(self, request):
        self.method = request.param

    def make(self, **params):
        return TreeBinner(method=self.method, random_state=0, **params)


def test_min_weight_of_zero_lifts_the_floor():
    table = [*"abz"], [500, 520, 4], [5000, 5000, 0.05]
    assert fit_table(*table).groupings_["x"].n_groups == 1
    assert fit_table(*table, min_weight=0).groupings_["x"].groups == [["a", "b"], ["z"]]


@estimator_checks.parametrize_with_checks([TreeBinner(method=m) for m in ("auto", "cart", "gam")])
def test_estimator_checks(estimator, check):
    check(estimator)


@every_method
@pytest.mark.parametrize("seed", range(6))
def test_constraints_hold_together(method, seed):
    rng = np.random.default_rng(seed)
    family, direction = FAMILIES[seed % 6], rng.choice([-1, 1])
    a, b = rng.integers(0, 25, 1500), rng.integers(0, 9, 1500)
    weight = rng.integers(1, 5, 1500).astype(float)
    mean = 0.3 * np.exp(rng.normal(0.05 * direction * np.arange(25), 0.4)[a] + 0.2 * b)
    y = draw(family, mean, weight, rng)
    X = pd.DataFrame({"a": np.where(a % 11 == 3, np.nan, a), "b": b.astype(str)})
    floor, depth = rng.uniform(0, 0.15) * weight.sum(), int(rng.integers(1, 4))
    binner = TreeBinner(
        family=family,
        min_weight=floor,
        max_groups={"a": 5, "b": 3},
        max_depth=depth,
        monotonic_cst={"a": direction},
        random_state=seed,
        **method,
    ).fit(X, y, sample_weight=weight)

    assert 1 < binner.groupings_["b"].n_groups <= 3
    assert binner.groupings_["a"].n_groups <= 5
    assert binner.summary()["weight"].min() >= floor
    assert max(tree.depth for tree in binner.trees_.values()) <= depth
    grid = pd.DataFrame({"a": np.arange(25), "b": "0"})
    effect = binner.set_params(output="effect").transform(grid)["a"]
    assert (direction * np.diff(effect) >= 0).all()


@every_method
@pytest.mark.parametrize(
    ("x", "claims", "exposure"),
    [
        ([1, 2, 3, np.nan], [1000, 1300, 9000, 15500], [1e4, 1e4, 1e4, 1e5]),
        ([1, 2, 3, 4], [0, 10, 900, 9000], [3e3, 1e5, 1e3, 2e5]),
    ],
    ids=["missing level outweighs its group", "claimless group is shrunk past its neighbour"],
)
def test_fitted_effects_stay_monotonic(method, x, claims, exposure):
    settings = {"monotonic_cst": {"x": 1}, "max_groups": 3, "ccp_alpha": 0} | method
    grouping = fit_table(x, claims, exposure, **settings).groupings_["x"]
    assert grouping.n_groups > 1
    assert (np.diff(grouping.effect[grouping.assignment[: grouping.levels.n_present]]) >= 0).all()


@every_method
def test_wrong_direction_gives_one_group(method):
    binner = fit_table(range(4), [400, 300, 200, 100], 1000, monotonic_cst={"x": 1}, **method)
    assert binner.groupings_["x"].n_groups == 1


@every_method
@pytest.mark.parametrize("adjust_for", ["all", None])
def test_summed_rows_give_the_same_trees(motor_book, method, adjust_for):
    columns = ["age", "bonus", "make"]
    rows = motor_book.X[columns].assign(n=motor_book.claims, years=motor_book.exposure)[:20_000]
    trees = [
        TreeBinner(adjust_for=adjust_for, min_weight=100, random_state=0, **method)
        .fit(table[columns], table["n"] / table["years"], sample_weight=table["years"])
        .trees_
        for table in (rows, rows.groupby(columns, as_index=False).sum())
    ]
    for name in columns:
        assert len(trees[0][name].leaves) > 1
        pd.testing.assert_frame_equal(trees[0][name].to_frame(), trees[1][name].to_frame())


@pytest.mark.parametrize("family", ["poisson", "gamma", "normal", "binomial"])
def test_effects_are_those_of_the_joint_glm(family):
    X, _, weight = small_book()
    mean = X["make"].astype(int) / 10 * np.where(X["age"] < 40, 2, 1)
    y = np.asarray(draw(family, mean, weight, np.random.default_rng(0)))
    binner = TreeBinner(["make", "age"], family=family).fit(X, y, sample_weight=weight)
    glm = GeneralizedLinearRegressor(family=family, drop_first=True, gradient_tol=1e-10)
    glm.fit(binner.transform(X).astype("category"), y, weight)
    effects = [grouping.effect[1:] - grouping.effect[0] for grouping in binner.groupings_.values()]
    assert_allclose(np.concatenate(effects), glm.coef_[:-1], atol=1e-6)


def test_unadjusted_columns_are_priced_alone():
    X, y, weight = small_book()
    binner = TreeBinner(adjust_for=None).fit(X, y, sample_weight=weight)
    alone = poisson_glm().fit(binner.transform(X)[["age"]], y, weight)
    effect = binner.groupings_["age"].effect
    assert_allclose(effect[1:] - effect[0], alone.coef_, atol=1e-7)


def test_jobs_and_progress_bars_change_nothing(capsys):
    X, y, weight = small_book()
    settings = {"method": "cart", "adjust_for": None, "dispersion": "pearson", "random_state": 3}
    serial = TreeBinner(**settings).fit(X, y, sample_weight=weight)
    assert not capsys.readouterr().err
    parallel = TreeBinner(n_jobs=2, verbose=1, **settings).fit(X, y, sample_weight=weight)
    assert "Trees" in capsys.readouterr().err
    assert parallel.trees_ == serial.trees_


@every_method
def test_only_the_order_of_a_skewed_column_matters(method):
    x, claims, exposure = random_table(60, np.random.default_rng(0))
    even, skewed = (fit_table(v, claims, exposure, **method) for v in (x, np.exp(x) - 1e6))
    assert even.groupings_["x"].n_groups > 1
    assert_array_equal(even.groupings_["x"].assignment, skewed.groupings_["x"].assignment)


@every_method
def test_heavy_ties(method):
    rng = np.random.default_rng(0)
    x = np.where(rng.random(40_000) < 0.95, 0, rng.lognormal(5, 2, 40_000))
    y = rng.poisson(np.where(x > 500, 2.0, 0.2))
    edges = TreeBinner(random_state=0, **method).fit(x[:, None], y).groupings_[0].edges
    assert np.abs(edges - 500).min() < 30


@every_method
def test_constant_and_empty_columns(method):
    X, y, weight = small_book()
    X = X.assign(one=7.5, none=np.nan, flag=np.where(X["age"] < 40, 1, np.nan)).drop(columns="age")
    binner = TreeBinner(monotonic_cst={"one": 1, "none": 1}, random_state=0, **method)
    groupings = binner.fit(X, y, sample_weight=weight).groupings_
    assert groupings["one"].labels == ["(-inf, inf)"]
    assert groupings["none"].labels == ["missing"]
    assert groupings["flag"].labels == ["(-inf, inf)", "missing"]
    assert not binner.smooths_


@every_method
@pytest.mark.parametrize("family", FAMILIES)
def test_rounding_error_is_no_signal(method, family):
    X, _, weight = small_book()
    settings = {"family": family, "ccp_alpha": 0, "max_groups": 4} | method
    binner = TreeBinner(**settings).fit(X, np.full(len(X), 0.3), sample_weight=weight)
    assert len(binner.summary()) == X.shape[1]


@every_method
@pytest.mark.parametrize("family", ["poisson", "binomial", "normal"])
def test_perfect_separation(method, family):
    x = np.repeat(np.arange(10), 50)
    binner = TreeBinner(family=family, random_state=0, **method).fit(x[:, None], 1.0 * (x >= 6))
    assert 6 in binner.groupings_[0].edges
    assert 0.99 < np.ptp(binner.groupings_[0].effect) < 20


@every_method
@pytest.mark.parametrize("family", ["normal", "gamma", "inverse.gaussian", "tweedie(1.5)"])
def test_the_currency_does_not_matter(method, family):
    X, _, weight = small_book()
    mean = X["make"].astype(int) / 10 * np.where(X["age"] < 40, 2, 1)
    y = np.asarray(draw(family, mean, weight, np.random.default_rng(0)))
    binner = TreeBinner(family=family, random_state=0, **method)
    found = [binner.fit(X, y * unit, weight).summary()["group"] for unit in (1, 1e-6, 1e9)]
    assert found[0].tolist() == found[1].tolist() == found[2].tolist()


def test_a_million_distinct_floats():
    rng = np.random.default_rng(0)
    x = rng.lognormal(0, 2, 1_000_000)
    y = rng.poisson(np.where(x < 3, 0.1, 0.2))
    for method in ("chaid", "cart", "gam"):
        grouping = TreeBinner(method=method, random_state=0).fit(x[:, None], y).groupings_[0]
        assert grouping.n_groups <= 4
        assert np.abs(grouping.edges - 3).min() < 0.05


def test_lumpy_counts_are_not_taken_for_certain():
    rng = np.random.default_rng(0)
    X, y = rng.integers(0, 20, (4000, 1)), 50 * rng.poisson(0.2, 4000)
    for method in METHODS.values():
        n_groups = [
            TreeBinner(dispersion=dispersion, random_state=0, **method).fit(X, y).summary().shape[0]
            for dispersion in (1, "auto", "pearson", 50)
        ]
        assert n_groups[0] > n_groups[1] == n_groups[2] == n_groups[3] == 1


def test_overdispersion_between_many_risk_profiles_is_found():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.integers(0, 20, (4000, 3)), columns=list("abc"))
    y = rng.poisson(rng.gamma(0.5, np.where(X["a"] < 8, 8, 16)))
    assert [g.n_groups for g in TreeBinner().fit(X, y).groupings_.values()] == [2, 1, 1]
    assert len(TreeBinner(dispersion=1).fit(X, y).summary()) > 15


def test_trees_are_plain_data():
    X, y, weight = small_book()
    weight[X["make"] == "3"] = 0
    binner = TreeBinner(method="gam", random_state=0).fit(X, y, sample_weight=weight)
    copy = pickle.loads(pickle.dumps(binner))
    assert copy.trees_ == binner.trees_
    assert copy.smooths_["age"].to_frame().equals(binner.smooths_["age"].to_frame())
    assert [tree.method for tree in binner.trees_.values()] == ["cart", "gam", "cart"]
    for name, tree in binner.trees_.items():
        grouping, table = binner.groupings_[name], tree.to_frame()
        assert sorted(leaf.group for leaf in tree.leaves) == list(range(grouping.n_groups))
        for leaf in tree.leaves:
            assert set(leaf.levels) == set(grouping.groups[leaf.group]) - {"3"}
            assert leaf.relativity == np.exp(grouping.effect[leaf.group])
        children = table.groupby("parent")["weight"].sum()
        assert_allclose(children, table["weight"][children.index])
    assert not binner.set_params(method="cart").fit(X, y, sample_weight=weight).smooths_


def test_a_very_deep_tree_pickles_and_prints():
    x = np.arange(1200)
    binner = TreeBinner(method="cart", family="normal", ccp_alpha=0, max_bins=1200)
    tree = binner.fit(x[:, None], x * (-1.0) ** x).trees_[0]
    assert tree.depth > 1000
    assert len(str(pickle.loads(pickle.dumps(tree))).splitlines()) == 2 * 1200 - 1


def test_export_text():
    with pytest.raises(NotFittedError):
        TreeBinner().export_text()
    binner = fit_table([1, 2, 3], [100, 200, 800], 1000, method="cart", ccp_alpha=0)
    # The gains are 2 * sum(claims * log(rate / parent's rate)).
    assert binner.export_text().splitlines() == [
        "x: weight 3000, observed 0.3667, gain 712",
        "|-- (-inf, 3): weight 2000, observed 0.15, gain 33.98",
        "|   |-- (-inf, 2): weight 1000, observed 0.1, relativity 1",
        "|   `-- [2, 3): weight 1000, observed 0.2, relativity 2",
        "`-- [3, inf): weight 1000, observed 0.8, relativity 8",
    ]
    assert "p < 1e-300" in fit_table([1, 2], [1000, 8000], 1000).export_text()


def test_unsettled_trees_warn(monkeypatch):
    monkeypatch.setattr(backfitting, "MAX_SWEEPS", 0)
    with pytest.warns(ConvergenceWarning, match="adjust_for=None"):
        TreeBinner().fit(*small_book())


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"method": "CHAID"}, "Did you mean 'chaid'"),
        ({"alpha": 0}, "alpha must be a number above 0 and at most 1"),
        ({"alpha_merge": 2}, "alpha_merge must be"),
        ({"exhaustive": "yes"}, "exhaustive must be True or False"),
        ({"ccp_alpha": -1}, "ccp_alpha must be a number of at least 0, or 'cv'"),
        ({"cv": 1}, "cv must be an integer of at least 2"),
        ({"dispersion": 0}, "dispersion must be"),
        ({"max_depth": 0}, "max_depth must be"),
        ({"max_groups": 2.5}, "max_groups must be an integer"),
        ({"max_groups": {"age": 0}}, r"max_groups\['age'\] must be"),
        ({"max_groups": {"agee": 2}}, "Did you mean 'age'"),
        ({"monotonic_cst": {"age": 2}}, "'age' must be 1"),
        ({"monotonic_cst": [1, 0, 0]}, "must be a dict"),
        ({"monotonic_cst": {"make": 1}}, "'make'.*nominal"),
        ({"columns": ["make"], "monotonic_cst": {"age": 1}}, "'age'.*not among"),
    ],
)
def test_bad_parameters(params, message):
    with pytest.raises(ValueError, match=message):
        TreeBinner(**params).fit(*small_book())


def test_too_many_bands_are_refused():
    with pytest.raises(ValueError, match=r"'x' has 5001 bands.*5000.*max_bins"):
        fit_table(range(5001), 1, 1, max_bins=10_000)
