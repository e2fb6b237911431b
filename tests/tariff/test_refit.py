"""The reference GLM, against statsmodels."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from glum import GeneralizedHyperbolicSecant, GeneralizedLinearRegressor
from numpy.testing import assert_allclose

from skcollapse.tariff import Slope, Tariff

N = 1500
rng = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "age": rng.integers(18, 80, N),
        "make": rng.choice(list("abc"), N, p=[0.2, 0.5, 0.3]),
        "power": rng.normal(100, 20, N),
        "fleet": rng.integers(0, 60, N),
    }
)
WEIGHT = rng.uniform(0.5, 2, N)
OFFSET = rng.normal(0, 0.2, N)
MEAN = 0.6 * np.where(X.age < 30, 2, 1) * np.where(X.make == "c", 0.7, 1) * np.exp(OFFSET)
COUNTS = rng.poisson(MEAN * WEIGHT * rng.gamma(3, 1 / 3, 60)[X.fleet])
COSTS = rng.gamma(2, 500 * MEAN)

MAINS = Tariff.from_tables({"age": ([30, 45], [1, 1, 1]), "make": {"a": 1, "b": 1, "c": 1}})
TARIFF = MAINS * Tariff(1, [Slope("power", 0, origin=80)])
# The references are the most exposed groups: 45 or over, and make b.
DESIGN = np.column_stack(
    [np.ones(N), X.age < 30, X.age.between(30, 44), X.make == "a", X.make == "c", X.power - 80]
)
LOG = sm.families.links.Log()


def estimates(tariff):
    rows = pd.concat(tariff.tables.values())
    return rows[rows["std_error"] > 0]


def assert_agrees(tariff, reference):
    rows = estimates(tariff)
    assert_allclose(np.log([tariff.base_rate, *rows["relativity"]]), reference.params, atol=1e-6)
    assert_allclose(rows["std_error"], reference.bse[1:], rtol=1e-5)
    assert_allclose(rows["p_value"], reference.pvalues[1:], rtol=1e-3)
    assert_allclose(np.log(rows[["lower", "upper"]]), reference.conf_int()[1:], atol=1e-5)
    for name, columns in {"age": [1, 2], "make": [3, 4], "power": [5]}.items():
        test = reference.wald_test(np.eye(6)[columns], use_f=False, scalar=True)
        expected = [test.statistic, len(columns), test.pvalue]
        assert_allclose(tariff.wald_tests.loc[name], expected, rtol=1e-3)


@pytest.mark.filterwarnings(
    "ignore:The Log link function does not respect", "error::UserWarning:glum"
)
@pytest.mark.parametrize(
    ("family", "theirs", "y"),
    [
        ("poisson", sm.families.Poisson(), COUNTS / WEIGHT),
        ("poisson", sm.families.Poisson(), 1e-4 * COUNTS),
        ("negative.binomial(0.4)", sm.families.NegativeBinomial(alpha=0.4), COUNTS),
        ("gamma", sm.families.Gamma(LOG), COSTS),
        ("tweedie(1.5)", sm.families.Tweedie(LOG, var_power=1.5), COUNTS * COSTS),
        ("normal", sm.families.Gaussian(LOG), COSTS),
        ("binomial", sm.families.Binomial(), 1.0 * (COUNTS > 0)),
    ],
)
def test_families(family, theirs, y):
    tariff = TARIFF.refit(X, y, WEIGHT, OFFSET, family=family)
    reference = sm.GLM(y, DESIGN, theirs, offset=OFFSET, var_weights=WEIGHT).fit(
        tol=1e-13, tol_criterion="params"
    )
    assert_agrees(tariff, reference)
    assert_allclose(tariff.predict(X, OFFSET), reference.fittedvalues, rtol=1e-5)
    assert tariff.needs_offset


def test_robust_and_clustered_errors_of_rates_are_those_of_counts():
    model = sm.GLM(COUNTS, DESIGN, sm.families.Poisson(), exposure=WEIGHT)
    for settings, groups in [({"robust": True}, np.arange(N)), ({"clusters": "fleet"}, X.fleet)]:
        reference = model.fit(cov_type="cluster", cov_kwds={"groups": groups})
        assert_agrees(TARIFF.refit(X, COUNTS / WEIGHT, WEIGHT, **settings), reference)


def test_alpha_is_that_of_glum():
    glm = GeneralizedLinearRegressor(family="poisson", alpha=0.05, gradient_tol=1e-9)
    glm.fit(DESIGN[:, 1:], COUNTS / WEIGHT, sample_weight=WEIGHT)
    tariff = TARIFF.refit(X, COUNTS / WEIGHT, WEIGHT, alpha=0.05)
    assert_allclose(tariff.predict(X), glm.predict(DESIGN[:, 1:]), rtol=1e-6)
    plain = TARIFF.refit(X, COUNTS / WEIGHT, WEIGHT)
    assert (estimates(tariff)["std_error"][:4] < estimates(plain)["std_error"][:4]).all()


def test_an_interaction_that_spans_its_main_tables_is_tested_on_what_it_adds():
    bands = ["(-inf, 30)", "[30, 45)", "[45, inf)"]
    grid = Tariff.from_tables({("age", "make"): {(b, m): 1 for b in bands for m in "abc"}})
    tariff = (grid * MAINS).refit(X, COUNTS)
    products = [DESIGN[:, i] * DESIGN[:, j] for i in (1, 2) for j in (3, 4)]
    full = np.column_stack([DESIGN[:, :5], *products])
    reference = sm.GLM(COUNTS, full, sm.families.Poisson()).fit()
    assert_allclose(tariff.predict(X), reference.fittedvalues, rtol=1e-6)
    test = reference.wald_test(np.eye(9)[5:], scalar=True)
    assert_allclose(tariff.wald_tests.loc["age:make"], [test.statistic, 4, test.pvalue], rtol=1e-4)


def test_groups_without_claims_or_rows_keep_their_relativity():
    tariff = Tariff.from_tables({"make": {"a": 1, "b": 2, "c": 3, "d": 5}})
    y = np.where(X.make == "a", 0, COUNTS)
    with pytest.warns(UserWarning, match="Table 'make'.*'a', 'd'"):
        table = tariff.refit(X, y).tables["make"]
    assert table["relativity"][[0, 1, 3]].tolist() == pytest.approx([0.5, 1, 2.5])
    assert table["std_error"].isna().tolist() == [True, False, False, True]


def test_overlapping_tables_do_not_send_a_claim_free_cell_to_zero():
    bands = ["(-inf, 30)", "[30, 45)", "[45, inf)"]
    grid = Tariff.from_tables({("age", "make"): {(b, m): 1 for b in bands for m in "abc"}})
    y = np.where((X.age < 30) & (X.make == "a"), 0, COUNTS)
    with pytest.warns(UserWarning, match="Table 'age:make'"):
        rates = (grid * MAINS).refit(X, y).predict(X)
    assert rates.min() > 0.1 * y.mean()
    assert rates.sum() == pytest.approx(y.sum())


@pytest.mark.filterwarnings("ignore")
def test_a_fit_without_a_finite_estimate_is_refused():
    # Every level has claims, but the tables together can price (a, d) alone.
    book = pd.DataFrame({"x": list("aab") * 5, "z": list("cdd") * 5})
    tariff = Tariff.from_tables({"x": {"a": 1, "b": 1}, "z": {"c": 1, "d": 1}})
    with pytest.raises(ValueError, match="no finite estimate"):
        tariff.refit(book, [1, 0, 2] * 5)
    assert tariff.refit(book, [1, 0, 2] * 5, alpha=0.01).predict(book).min() > 0.01


def test_unknown_levels_of_a_typed_table_follow_the_most_exposed_group():
    table = MAINS.refit(X, COUNTS).tables["age"]
    assert table["unknown"][0] == table["relativity"][2] == 1


def test_rows_without_weight_have_no_effect_and_a_flat_tariff_is_the_mean():
    kept = np.arange(N) % 3 > 0
    masked = TARIFF.refit(X, np.where(kept, COSTS, np.nan), 1.0 * kept, family="gamma")
    subset = TARIFF.refit(X[kept], COSTS[kept], family="gamma")
    pd.testing.assert_frame_equal(estimates(masked), estimates(subset))
    assert Tariff(1, []).refit(X, COUNTS).base_rate == pytest.approx(COUNTS.mean())


def test_the_tests_survive_json_and_rounding(tmp_path):
    fitted = TARIFF.refit(X, COUNTS, note="for the filing")
    fitted.round(1).to_json(tmp_path / "t.json")
    loaded = Tariff.from_json(tmp_path / "t.json")
    pd.testing.assert_frame_equal(loaded.wald_tests, fitted.wald_tests)
    assert_allclose(estimates(loaded)["p_value"], estimates(fitted)["p_value"])
    assert loaded.edits["note"][0] == "for the filing"
    assert "std_error" not in loaded.rebase({"make": "c"}).tables["make"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"family": "gamma"}, "y must be .* for family='gamma'"),
        ({"family": "poison"}, "got .family=poison"),
        ({"alpha": -1}, "alpha must be"),
        ({"clusters": np.ones(N)}, "several clusters"),
        ({"clusters": np.where(X.age < 20, np.nan, X.fleet)}, "clusters is missing in"),
        ({"clusters": [1, 2]}, "label each of its 1500 rows"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        TARIFF.refit(X, COUNTS, **settings)


def test_glum_is_not_loaded_with_a_tariff():
    code = "import sys; from skcollapse import Tariff; sys.exit('glum' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("family", ["tweedie(2.5)", "tweedie(4)", GeneralizedHyperbolicSecant()])
def test_the_rarer_families_of_glum_give_each_group_its_mean(family):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"make": rng.choice(["A", "B"], 400)})
    y = pd.Series(rng.gamma(5, np.where(rows["make"] == "B", 2, 1)))
    refitted = Tariff.from_tables({"make": {"A": 1, "B": 1.5}}).refit(rows, y, family=family)
    means = y.groupby(rows["make"]).transform("mean")
    np.testing.assert_allclose(refitted.predict(rows), means, rtol=1e-5)
