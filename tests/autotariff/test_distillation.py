"""Tariffs from prices: those of a known tariff, and smooth ones that no tariff matches."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import GammaRegressor, LogisticRegression

from skcollapse import Distillation, Tariff, distill

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def draw(seed, n_rows=1500):
    rng = np.random.default_rng(seed)
    columns = {
        "age": rng.integers(18, 70, n_rows),
        "use": rng.choice(["home", "work", "hire"], n_rows),
        "colour": rng.choice(["red", "blue"], n_rows),
    }
    return pd.DataFrame(columns), rng.uniform(0.2, 1, n_rows)


X, WEIGHT = draw(0)
SMOOTH = 200 * (1 + 2 * np.exp(-(X["age"] - 18) / 12)) * np.where(X["use"] == "hire", 1.4, 1)


def mean_gap(tariff, prices, X=X, weight=WEIGHT):
    return np.average(np.abs(tariff.predict(X) / prices - 1), weights=weight)


@pytest.fixture(scope="module")
def smooth():
    return Distillation(SMOOTH, X, WEIGHT)


@pytest.mark.parametrize("seed", range(3))
def test_a_tariff_comes_back_on_new_policies(seed):
    rng = np.random.default_rng(seed)
    edges = np.sort(rng.choice(np.arange(20, 68, 3), 4, replace=False))
    by_band = np.cumprod(rng.uniform(0.7, 0.9, 5))

    def price(X):
        rate = 900 * by_band[np.searchsorted(edges, X["age"], side="right")]
        rate *= X["use"].map({"home": 1, "work": 1.2, "hire": 1.7}).to_numpy(float)
        return rate * np.where((X["age"] < edges[1]) & (X["use"] == "hire"), 1.5, 1)

    tariff = distill(price(X), X, WEIGHT)
    new, weight = draw(100 + seed)
    assert mean_gap(tariff, price(new), new, weight) < 0.005
    assert tariff.n_rates <= 1.25 * (1 + 5 + 3 + 4)
    assert "colour" not in tariff.columns


@pytest.mark.parametrize("max_rates", [1, 4, 9, 15])
def test_each_size_is_kept_and_balanced(smooth, max_rates):
    tariff = smooth.tariff(max_rates)
    within = smooth.frontier[smooth.frontier["n_rates"] <= max_rates]
    assert tariff.n_rates == within["n_rates"].max()
    assert tariff.predict(X) @ WEIGHT == pytest.approx(SMOOTH @ WEIGHT, rel=1e-9)
    assert tariff.metadata["mean_gap"] == pytest.approx(mean_gap(tariff, SMOOTH))
    assert tariff.edits.empty


@pytest.mark.parametrize("tolerance", [0.005, 0.02, 0.1])
def test_tolerance_gives_the_smallest_tariff_within_it(smooth, tolerance):
    frontier = smooth.frontier
    within = frontier[frontier["mean_gap"] <= frontier["mean_gap"].iloc[-1] + tolerance]
    assert smooth.tariff(tolerance=tolerance).n_rates == within["n_rates"].min()
    assert smooth.tariff(6, tolerance=tolerance).n_rates <= 6


def test_the_frontier_says_what_rates_buy(smooth):
    frontier = smooth.frontier
    flat = np.average(SMOOTH, weights=WEIGHT)
    assert frontier.loc[0, "mean_gap"] == pytest.approx(mean_gap(Tariff(flat, []), SMOOTH))
    bought = (frontier["gain_per_rate"] * frontier["n_rates"].diff()).sum()
    assert bought == pytest.approx(frontier["mean_gap"].iloc[0] - frontier["mean_gap"].iloc[-1])
    assert [names for names in frontier["adds"] if names] == ["age", "use"]


def test_changing_a_result_leaves_the_next_alone(smooth):
    smooth.tariff(9).base_rate = 1.0
    assert smooth.tariff(9).base_rate > 100


def test_the_currency_and_rows_without_weight_have_no_effect(smooth):
    stray = pd.DataFrame({"age": [200], "use": ["boat"], "colour": ["red"]})
    tariff = distill([*(1000 * SMOOTH), np.nan], pd.concat([X, stray]), [*WEIGHT, 0], 9)
    assert_allclose(tariff.predict(X), 1000 * smooth.tariff(9).predict(X), rtol=1e-4)


def test_a_model_is_asked_for_its_prices():
    ages = X[["age"]].to_numpy() / 10
    model = GammaRegressor(alpha=0).fit(ages, SMOOTH)
    expected = distill(model.predict(ages), ages)
    assert_allclose(distill(model, ages).predict(ages), expected.predict(ages))


def test_a_classifier_gives_a_tariff_of_odds():
    ages = X[["age"]]
    labels = np.where(np.random.default_rng(0).uniform(18, 70, len(X)) < X["age"], "stay", "leave")
    model = LogisticRegression().fit(ages, labels)
    tariff = distill(model, ages)
    assert tariff.link == "logit"
    assert mean_gap(tariff, model.predict_proba(ages)[:, 1]) < 0.03


def test_steering_holds_at_every_size(smooth):
    fixed = smooth.tariff().select("use")
    wavy = SMOOTH * (1 + 0.2 * np.sin(X["age"] / 4))
    found = Distillation(wavy, X, WEIGHT, monotonic_cst={"age": -1}, fixed=fixed)
    for tariff in (found.tariff(), found.tariff(7)):
        assert (np.diff(tariff.tables["age"]["relativity"]) < 0).all()
        assert_allclose(tariff.terms["use"].relativity, fixed.terms["use"].relativity)
    with pytest.raises(ValueError, match="max_rates=2 is less than the 3 rates that fixed"):
        found.tariff(2)


def test_max_change_is_never_given_up_for_size(smooth):
    prior = smooth.tariff(6)
    found = Distillation(SMOOTH, X, WEIGHT, prior=prior, max_change=0.03)
    move = found.tariff(tolerance=1).predict(X) / prior.predict(X)
    assert move.max() / move.min() <= 1.03 / 0.97 + 1e-6
    with pytest.raises(ValueError, match="within max_change"):
        found.tariff(2)


def test_heavy_rows_count_as_their_weight_says():
    """One table cannot give both prices of a use, so it takes their mean by weight."""
    uses = pd.DataFrame({"use": np.repeat(["home", "work"], 400)})
    prices = np.repeat([100, 120, 200, 300], 200)
    weight = np.repeat([1, 9, 1, 9], 200)
    rates = distill(prices, uses, weight).predict(uses[399:401])
    assert_allclose(rates, [118, 290], rtol=0.005)


def test_curves_follow_smooth_prices_with_fewer_rates(smooth):
    curved = distill(SMOOTH, X, WEIGHT, max_rates=10, curves=True)
    assert list(curved.curves) == ["age"]
    assert curved.n_rates <= 10
    assert mean_gap(curved, SMOOTH) < mean_gap(smooth.tariff(15), SMOOTH)
    assert curved.predict(X) @ WEIGHT == pytest.approx(SMOOTH @ WEIGHT, rel=1e-9)


@pytest.mark.parametrize("prices", [[100, 150, 200, 300], [100, 150, 200, 600]])
def test_a_whole_table_of_prices_is_followed_however_small(prices):
    cells = pd.DataFrame({"use": ["home", "home", "work", "work"], "zone": ["a", "b", "a", "b"]})
    assert_allclose(distill(prices, cells, [5, 10, 3, 8]).predict(cells), prices, rtol=0.005)


def test_flat_prices_give_one_rate():
    tariff = distill(np.full(len(X), 250), X, WEIGHT)
    assert (tariff.n_rates, tariff.base_rate) == (1, pytest.approx(250))


def test_amounts_in_place_of_rates_are_warned_of():
    with pytest.warns(UserWarning, match="prices grows with sample_weight"):
        distill(SMOOTH * WEIGHT, X[["use"]], WEIGHT)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"prices": SMOOTH.mask(X.index == 3, 0)}, r"above zero.*1 row \(at position 3\)"),
        ({"prices": SMOOTH.mask(X.index == 4)}, r"prices is NaN.*position 4"),
        ({"prices": SMOOTH[:-1]}, "prices must have one value for each"),
        ({"family": "binomial"}, "prices must be"),
        ({"family": "normal"}, "effects that add"),
        ({"max_rates": 0}, "max_rates"),
        ({"tolerance": 5}, "tolerance"),
        ({"max_rate": 5}, "max_rate"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        distill(**{"prices": SMOOTH, "X": X} | arguments)
