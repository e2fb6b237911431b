"""CHAID against enumeration, scipy's tests and the CHAID package."""

import itertools
import math
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats
from sklearn.metrics import mean_gamma_deviance

from skcollapse.core.counting import log_counts
from skcollapse.trees import TreeBinner
from skcollapse.trees.significance import log_chi2_tail, log_f_tail
from tests.trees.tables import fit_table, is_banded, partitions, random_table


@pytest.mark.parametrize("n_levels", range(2, 9))
@pytest.mark.parametrize(
    ("ordered", "floating", "allowed"),
    [
        (False, False, lambda groups: True),
        (True, False, is_banded),
        (True, True, lambda groups: is_banded(groups[:-1])),
    ],
    ids=["nominal", "ordered", "floating"],
)
def test_multipliers_count_the_partitions(n_levels, ordered, floating, allowed):
    sizes = [groups.max() + 1 for groups in partitions(n_levels) if allowed(groups)]
    found = np.exp(log_counts(n_levels, n_levels - floating if ordered else 0))
    assert_allclose(found, np.bincount(sizes, minlength=n_levels + 1))


def test_multipliers_beyond_the_range_of_floats():
    found = log_counts(500)
    for k in (2, 7, 200):
        assert found[k] == pytest.approx(math.log(special.stirling2(500, k, exact=True)))


@pytest.mark.parametrize(
    ("log_tail", "law", "statistic", "df"),
    [
        (log_chi2_tail, stats.chi2, 30, [4]),
        (log_chi2_tail, stats.chi2, 1400, [1]),
        (log_chi2_tail, stats.chi2, 5000, [1000]),
        (log_f_tail, stats.f, 9, [2, 50]),
        (log_f_tail, stats.f, 800, [3, 5000]),
        (log_f_tail, stats.f, 40, [60, 100_000]),
    ],
)
def test_far_tails(log_tail, law, statistic, df):
    peak = law.logpdf(statistic, *df)
    rest = integrate.quad(lambda x: np.exp(law.logpdf(statistic + x, *df) - peak), 0, np.inf)[0]
    assert log_tail(statistic, *df) == pytest.approx(peak + np.log(rest), abs=1e-3)


def three_classes(spread=1.0):
    """Six levels of a normal response, in three classes. All share one sample of the noise."""
    x, noise = np.repeat(np.arange(6), 100), np.random.default_rng(0).normal(size=100)
    return pd.DataFrame({"x": x}), x // 2 + x / 50 + np.tile(noise, 6) * spread ** (x // 2)


def test_normal_family_takes_the_f_test():
    X, y = three_classes()
    root = TreeBinner(family="normal").fit(X, y).trees_["x"].nodes[0]
    anova = stats.f_oneway(*(y[X["x"] // 2 == k] for k in range(3)))
    assert root.p_value == pytest.approx(math.comb(5, 2) * anova.pvalue, rel=1e-8, abs=0)


def test_f_test_has_power_in_a_tiny_sample():
    X, y = pd.DataFrame({"x": list("aaabbbccc")}), [1.0, 1.1, 0.9, 5.0, 5.1, 4.9, 9.0, 9.1, 8.9]
    assert TreeBinner(family="normal").fit(X, y).groupings_["x"].n_groups == 3


def g_test(claims, exposure):
    expected = exposure * claims.sum() / exposure.sum()
    return stats.power_divergence(claims, expected, lambda_="log-likelihood")


@pytest.mark.parametrize(
    ("x", "multiplier"), [([1, 2, 3, 4], 3), (list("abcd"), 7), ([1, 2, 3, np.nan], 5)]
)
def test_poisson_family_takes_the_likelihood_ratio(x, multiplier):
    root = fit_table(x, [100, 105, 160, 150], 1000).trees_["x"].nodes[0]
    test = g_test(np.array([205, 310]), np.array([2000, 2000]))
    assert root.gain == pytest.approx(test.statistic)
    assert root.p_value == pytest.approx(multiplier * test.pvalue)


def test_likelihood_ratio_is_scaled_by_the_dispersion():
    rng = np.random.default_rng(0)
    x = rng.integers(0, 2, 400)
    y = rng.gamma(0.5, 1000 + 1500 * x)
    mean = pd.Series(y).groupby(x).transform("mean")
    gain = 400 * (mean_gamma_deviance(y, np.full(400, y.mean())) - mean_gamma_deviance(y, mean))
    dispersion = ((y / mean - 1) ** 2).sum() / 398
    root = TreeBinner(family="gamma").fit(x[:, None], y).trees_[0].nodes[0]
    assert root.p_value == pytest.approx(stats.chi2.sf(gain / dispersion, 1), rel=1e-6, abs=0)


def pair_p_value(claims, exposure, first, second):
    sums = (np.array([column[first].sum(), column[second].sum()]) for column in (claims, exposure))
    return g_test(*sums).pvalue


@pytest.mark.parametrize("nominal", [None, ["x"]])
@pytest.mark.parametrize("seed", range(10))
def test_merging_ends_where_kass_says(nominal, seed):
    """Every pair that may merge differs, and no two neighbours could be split better."""
    x, claims, exposure = random_table(9, np.random.default_rng(seed), spread=1)
    binner = fit_table(x, claims, exposure, nominal=nominal, alpha=1, alpha_merge=0.05, max_depth=1)
    groups = binner.groupings_["x"].groups
    assert len(groups) > 1
    for first, second in (
        itertools.combinations(groups, 2) if nominal else itertools.pairwise(groups)
    ):
        assert pair_p_value(claims, exposure, first, second) < 0.05
    if nominal:
        groups.sort(key=lambda group: claims[group].sum() / exposure[group].sum())
    for first, second in itertools.pairwise(groups):
        both = first + second
        sides = [both[:cut] for cut in range(1, len(both))]
        if nominal:
            sides = [list(c) for k in range(1, len(both)) for c in itertools.combinations(both, k)]
        best = min(pair_p_value(claims, exposure, s, list({*both} - {*s})) for s in sides)
        assert pair_p_value(claims, exposure, first, second) == pytest.approx(best, rel=1e-6, abs=0)


def test_a_merged_group_is_split_again():
    """1 and 2 are the closest pair, so merging alone would never put the edge between them."""
    claims, exposure = np.array([10_000, 110, 120, 13_000]), np.array([1e5, 1e3, 1e3, 1e5])
    assert max(range(3), key=lambda i: pair_p_value(claims, exposure, [i], [i + 1])) == 1
    assert fit_table(range(4), claims, exposure).groupings_["x"].edges.tolist() == [2]


def test_children_are_split_again_to_max_depth():
    """A small step is lost among the root's many pairs, and found among a child's few."""
    claims = [1000, 1110, *[3000] * 60]
    shallow, deep = (fit_table(range(62), claims, 10_000, max_depth=depth) for depth in (1, 2))
    assert shallow.groupings_["x"].edges.tolist() == [2]
    assert deep.groupings_["x"].edges.tolist() == [1, 2]


def test_max_groups_goes_to_the_most_significant_child():
    claims = [1000, 1110, *[3000] * 60, 9000, 9400]
    assert fit_table(range(64), claims, 10_000).groupings_["x"].edges.tolist() == [1, 2, 62, 63]
    capped = fit_table(range(64), claims, 10_000, max_groups=4)
    assert capped.groupings_["x"].edges.tolist() == [2, 62, 63]


@pytest.mark.parametrize("seed", range(10))
def test_exhaustive_finds_the_most_significant_partition(seed):
    x, claims, exposure = random_table(5, np.random.default_rng(seed))
    counts = np.maximum.accumulate([math.comb(4, k) for k in range(5)])
    p_values = {
        tuple(groups): 4
        * counts[groups.max()]
        * g_test(np.bincount(groups, claims), np.bincount(groups, exposure)).pvalue
        for groups in partitions(5)[1:]
        if is_banded(groups)
    }
    binner = fit_table(x, claims, exposure, exhaustive=True, max_depth=1, alpha=1)
    best = min(p_values, key=p_values.get)
    assert tuple(binner.groupings_["x"].assignment) == best
    assert binner.trees_["x"].nodes[0].p_value == pytest.approx(min(p_values[best], 1), 1e-6, 0)


def test_exhaustive_does_not_keep_every_level_of_a_wide_factor():
    rng = np.random.default_rng(0)
    claims = rng.poisson(50 * np.exp(rng.normal(0, 0.3, 200)))
    binner = fit_table(range(200), claims, 500, nominal=["x"], exhaustive=True)
    assert 1 < binner.groupings_["x"].n_groups < 10


@pytest.mark.parametrize(
    ("missing_claims", "groups"),
    [
        (100, [[1, 2, None], [3], [4]]),
        (300, [[1, 2], [3, None], [4]]),
        (900, [[1, 2], [3], [4], [None]]),
    ],
)
def test_missing_level_floats(missing_claims, groups):
    binner = fit_table([1, 2, 3, 4, np.nan], [100, 100, 300, 30, missing_claims], 1000)
    assert binner.groupings_["x"].groups == groups


def peer_root(X, y, kind, response):
    """The groups and p-value of the first split by the CHAID package."""
    with warnings.catch_warnings(action="ignore"):  # about its optional plots
        import CHAID
    tree = CHAID.Tree.from_pandas_df(
        X.assign(y=y), {"x": kind}, "y", max_depth=1, dep_variable_type=response
    )
    split = tree.tree_store[0].split
    return sorted(map(sorted, split.split_groups)) if split.valid() else [], split.p


def own_root(X, y, kind, family):
    nominal = ["x"] if kind == "nominal" else None
    binner = TreeBinner(family=family, nominal=nominal, alpha_merge=0.05, max_depth=1).fit(X, y)
    return binner.groupings_["x"].groups, binner.trees_["x"].nodes[0].p_value


@pytest.mark.parametrize("kind", ["ordinal", "nominal"])
class TestAgainstTheChaidPackage:
    """For a continuous response it tests variances (Bartlett or Levene), where we test means."""

    classes = ([0, 1], [2, 3], [4, 5])

    def test_same_groups_where_means_and_variances_step_together(self, kind):
        X, y = three_classes(spread=1.6)
        y = y + 3 * (X["x"] // 2)
        ours, theirs = own_root(X, y, kind, "normal"), peer_root(X, y, kind, "continuous")
        assert ours[0] == theirs[0] == list(self.classes)

    def test_only_we_see_a_step_in_the_mean(self, kind):
        X, y = three_classes(spread=1.01)
        assert own_root(X, y, kind, "normal")[0] == list(self.classes)
        assert peer_root(X, y, kind, "continuous")[0] == []

    def test_same_groups_for_a_binary_response(self, kind):
        X, y = three_classes()
        y = (y > 1).astype(int)
        ours, theirs = own_root(X, y, kind, "binomial"), peer_root(X, y, kind, "categorical")
        assert ours[0] == theirs[0] == list(self.classes)
        # Its p-value is Pearson's, unadjusted. Ours is the likelihood ratio's, times the count.
        table = pd.crosstab(X["x"] // 2, y)
        ratio = stats.chi2_contingency(table, lambda_="log-likelihood").pvalue
        assert theirs[1] == pytest.approx(stats.chi2_contingency(table).pvalue, rel=1e-6, abs=0)
        assert ours[1] == pytest.approx(ratio * (90 if kind == "nominal" else 10), rel=1e-6, abs=0)
