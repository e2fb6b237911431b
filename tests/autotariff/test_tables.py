"""What an actuary needs of the tables: no noise, steadiness, intervals, and evidence."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_limits

from skcollapse import Tariff, TariffRegressor
from skcollapse.datasets import make_motor_book
from tests.autotariff.samples import (
    MAKES,
    book,
    experience,
    factors,
    log_error,
    severity_of,
    true_rate,
)


@pytest.fixture(scope="module")
def data():
    X = factors(30_000)
    X["noise"] = np.random.default_rng(7).integers(0, 100, len(X))
    rate = true_rate(X) * np.where((X["age"] < 30) & (X["make"] == "C"), 2.5, 1)
    return X, *experience(rate)


@pytest.fixture(scope="module")
def model(data):
    return TariffRegressor().fit(*data)


def test_a_smooth_curve_has_no_turns_and_noise_no_table(model):
    assert list(model.tariff_.tables) == ["age", "make", "bonus", "age:make"]
    for name in ("age", "bonus"):
        assert (np.diff(model.tariff_.tables[name]["relativity"]) < 0).all()
    factors = model.factors_
    assert factors["kept"].to_dict() == {"age": True, "make": True, "bonus": True, "noise": False}
    assert factors["importance"].sum() == pytest.approx(1)
    assert factors.loc["make", "degrees_of_freedom"] == pytest.approx(4, abs=0.1)
    assert model.interactions_.query("kept").index.tolist() == ["age:make"]


def test_a_step_a_spike_and_a_rare_code_stay_sharp():
    rng = np.random.default_rng(0)
    value = np.where(rng.random(60_000) < 0.004, -1, rng.integers(1000, 9000, 60_000))
    X = pd.DataFrame({"age": rng.integers(20, 70, 60_000), "value": value})
    rate = 0.3 * np.where(X["age"] >= 47, 1.5, 1) * np.where(X["age"] == 30, 2, 1)
    rate *= np.where(value < 0, 3, 1)
    models = [TariffRegressor().fit(X, *experience(rate, seed)) for seed in range(3)]
    by_age = [np.log(m.indicated("age").set_index("level")["relativity"]).diff() for m in models]
    steps = pd.concat(by_age, axis=1)
    assert_allclose(steps.loc[[30, 31, 47]].mean(axis=1), np.log([2, 0.5, 1.5]), atol=0.07)
    assert steps.drop([30, 31, 47]).abs().max().mean() < np.log(1.5) / 5
    code = models[0].tariff_.tables["value"]
    assert_allclose(code["relativity"], [3, 1], rtol=0.15)
    # About 120 claims give an interval of 2 / sqrt(120) on each side.
    assert np.log(code["upper"][0] / code["lower"][0]) == pytest.approx(0.36, rel=0.25)


def test_nothing_but_the_data_moves_a_price(data, model):
    X, y, exposure = data
    order = np.random.default_rng(0).permutation(len(X))
    others = [
        TariffRegressor().fit(X.iloc[order, ::-1], y[order], exposure[order]).predict(X),
        TariffRegressor().fit(X, y * exposure, offset=np.log(exposure)).predict(X, offset=0),
    ]
    with threadpool_limits(2):
        others.append(TariffRegressor(n_jobs=2).fit(*data).predict(X))
    for rate in others:
        assert_allclose(rate, model.predict(X), rtol=1e-8)


def test_intervals_hold_the_truth_about_as_often_as_they_say():
    covered = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        X = pd.DataFrame({"few": rng.integers(0, 10, 8000), "many": rng.integers(0, 80, 8000)})
        truth = {c: np.exp(rng.normal(0, 0.3, 80))[X[c]] for c in X}
        y, exposure = experience(0.5 * truth["few"] * truth["many"], seed)
        model = TariffRegressor(nominal=["few", "many"], interactions=None).fit(X, y, exposure)
        for column, table in model.tariff_.terms.items():
            group = table.assignment[X[column]]
            true = np.bincount(group, exposure * truth[column]) / np.bincount(group, exposure)
            true /= true[table.base]
            covered.extend(np.delete((table.lower <= true) & (true <= table.upper), table.base))
    assert 0.88 <= np.mean(covered) <= 0.99


def test_the_intervals_of_zones_allow_for_errors_that_neighbours_share():
    # Areas on a line, whose risk is a random walk, as the map's prior has it.
    graph = pd.DataFrame({"from": range(299), "to": range(1, 300)})
    X = pd.DataFrame({"area": np.arange(300).repeat(10)})
    errors = []
    for seed in range(12):
        effect = np.random.default_rng(seed).normal(0, 0.03, 300).cumsum()[X["area"]]
        y, exposure = experience(0.5 * np.exp(effect - effect.mean()), seed)
        model = TariffRegressor(area="area", graph=graph).fit(X, y, exposure)
        for table in model.tariff_.terms.values():
            zone = table.assignment[X["area"]]
            true = np.bincount(zone, exposure * effect) / np.bincount(zone, exposure)
            error = np.log(table.relativity) - (true - true[table.base])
            deviation = np.log(table.upper / table.lower) / (2 * 1.96)
            errors.extend(np.delete(error, table.base) / np.delete(deviation, table.base))
    assert len(errors) > 40
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(1, abs=0.25)


def test_the_evidence_on_each_level(data, model):
    X, y, exposure = data
    found = model.indicated("make").set_index("level")
    table = model.tariff_.tables["make"]
    assert_allclose(found["weight"], pd.Series(exposure).groupby(X["make"]).sum())
    assert_allclose(found["relativity"], table["relativity"].to_numpy()[found["group"] - 1])
    assert_allclose(found["observed"], found["indicated"], rtol=0.02)
    assert (found["lower"] <= found["indicated"]).all()
    assert (found["credibility"] > 0.95).all()
    assert found.loc["E", "lower"] < MAKES["E"] < found.loc["E", "upper"]

    noise = model.indicated("noise")
    rows = (X["noise"] == 0).to_numpy()
    ratio = (y * exposure)[rows].sum() / (model.predict(X) * exposure)[rows].sum()
    assert noise["observed"][0] == pytest.approx(ratio, rel=0.02)
    assert (noise["credibility"] < 0.01).all()  # shrunk, where a table would be dropped
    assert (noise["relativity"] == 1).all()
    assert len(model.indicated("age:make")) > len(model.tariff_.tables["age:make"])
    with pytest.raises(ValueError, match="No column 'agee'"):
        model.indicated("agee")


def test_a_thin_or_new_model_takes_its_makes_price():
    rng = np.random.default_rng(0)
    X = factors(40_000)
    number = rng.geometric(0.06, len(X)).clip(max=99)
    X["model"] = X["make"] + number.astype(str)
    own = np.exp(rng.normal(0, 0.3, 500))[pd.factorize(X["model"])[0]]
    model = TariffRegressor().fit(X, *experience(3 * true_rate(X) * own))
    assert model.factors_.loc["model", "reason"] == "nested in make"
    classes = model.tariff_.tables["model"]["relativity"]
    assert 4 <= len(classes) <= 12
    assert classes.is_monotonic_increasing

    quotes = pd.DataFrame({"age": 50, "bonus": 0, "make": ["C", "E"], "model": "new"})
    with pytest.warns(UserWarning, match="Unknown levels"):
        new = model.predict(quotes)
    assert_allclose(new, 3 * true_rate(quotes), rtol=0.15)
    thin = X.loc[(X["make"] == "C") & (number > 90), "model"].iloc[0]
    assert model.predict(quotes[:1].assign(model=thin)) == pytest.approx(new[0], rel=0.15)


def test_several_huge_factors_are_shrunk_and_spoil_nothing():
    rng = np.random.default_rng(1)
    X = factors(60_000)
    rate = 3 * true_rate(X)
    for name, n_levels in {"agent": 1000, "street": 800, "plate": 20_000}.items():
        X[name] = rng.integers(0, n_levels, len(X))
        rate = rate * np.exp(rng.normal(0, 0.3 * (name != "plate"), n_levels))[X[name]]
    model = TariffRegressor(nominal=["agent", "street", "plate"]).fit(X, *experience(rate))
    assert list(model.tariff_.tables) == ["age", "make", "bonus", "agent", "street"]
    assert log_error(model.predict(X), rate) < 0.24
    assert model.tariff_.n_rates < 55


def test_a_copy_of_a_column_is_left_out():
    X, y, exposure = book(5000)
    model = TariffRegressor().fit(X.assign(born=2000 - X["age"]), y, exposure)
    assert model.factors_.loc["born", "reason"] == "a copy of age"


@pytest.mark.parametrize(("years", "cost"), [(1 / 365, 2e4), (1, 5e7)])
def test_one_odd_row_flattens_nothing(years, cost):
    X, y, exposure = book()
    paid = np.nan_to_num(severity_of(1000, y, exposure)) * y * exposure
    exposure[0], paid[0] = years, cost
    with pytest.warns(UserWarning, match="sways") if cost > 1e6 else threadpool_limits(1):
        model = TariffRegressor(family="tweedie(1.5)").fit(X, paid / exposure, exposure)
    assert log_error(model.predict(X), true_rate(X)) < 0.1
    assert model.predict(X) @ exposure == pytest.approx(paid.sum())


def test_a_table_of_counts_with_one_row_a_level_is_reproduced():
    X = pd.DataFrame({"zone": list("abcde")})
    rate = np.array([0.05, 0.1, 0.2, 0.4, 0.8])
    assert_allclose(TariffRegressor().fit(X, rate, np.full(5, 1e5)).predict(X), rate, rtol=0.01)


def test_smoothing_and_min_weight(data, model):
    sizes = [TariffRegressor(smoothing=s).fit(*data).tariff_.n_rates for s in (0.3, 10)]
    assert sizes[0] > model.tariff_.n_rates > sizes[1]
    floored = TariffRegressor(min_weight=1500).fit(*data).tariff_
    assert min(table["weight"].min() for table in model.tariff_.tables.values()) < 1500
    assert min(table["weight"].min() for table in floored.tables.values()) >= 1500


@pytest.mark.parametrize("max_order", [1, 2])
def test_max_order(data, max_order):
    tariff = TariffRegressor(max_order=max_order).fit(*data).tariff_
    assert max(len(term.columns) for term in tariff.terms.values()) == max_order


def test_smaller_tariffs_need_no_refit(data, model):
    X, y, exposure = data
    model = pickle.loads(pickle.dumps(model))
    frontier = model.frontier_
    assert frontier["n_rates"].iloc[[0, -1]].tolist() == [model.tariff_.n_rates, 1]
    assert frontier["loss"].is_monotonic_increasing
    small = model.smaller_tariff(12)
    assert 8 <= small.n_rates <= 12
    assert small.predict(X) @ exposure == pytest.approx(y @ exposure, rel=0.005)

    full, rate = model.predict(X), small.predict(X)
    deviance = 2 * exposure @ (full * np.log(full / rate) - full + rate)
    loss = frontier.set_index("n_rates")["loss"]
    assert loss[small.n_rates] - loss.iloc[0] == pytest.approx(deviance, rel=0.2)


def test_a_binomial_tariff_multiplies_odds(tmp_path):
    X = factors(20_000)
    odds = 3 * true_rate(X)
    lapsed = np.random.default_rng(0).random(len(X)) < odds / (1 + odds)
    model = TariffRegressor(family="binomial").fit(X, lapsed)
    assert model.predict(X).sum() == pytest.approx(lapsed.sum(), rel=1e-9)
    assert model.indicated("make")["relativity"].tolist() == pytest.approx([*MAKES.values()], 0.1)
    model.tariff_.to_json(tmp_path / "lapse.json")
    assert_allclose(Tariff.from_json(tmp_path / "lapse.json").predict(X), model.predict(X))


def test_unknown_values_are_priced_as_the_base_group_in_every_table(model):
    quotes = pd.DataFrame({"age": 20, "make": ["A", "new"], "bonus": 0, "noise": 0})
    with pytest.warns(UserWarning, match="Unknown levels"):
        known, unknown = model.predict(quotes)
    assert unknown == pytest.approx(known)


def test_frequency_and_severity_share_their_groups():
    motor = make_motor_book(30_000, n_areas=60)
    X = motor.X[["age", "make", "power", "postcode"]]
    by_area = np.exp(np.random.default_rng(0).normal(0, 0.4, 60))[pd.factorize(X["postcode"])[0]]
    model = TariffRegressor(area="postcode", graph=motor.graph, max_zones=4)
    model.fit(X, motor.frequency, motor.exposure, severity=motor.severity * by_area)
    assert model.tariff_.terms["postcode"].n_groups == 4
    assert model.areas_["zone"].nunique() == 4
    for part, total in (
        (model.frequency_tariff_, motor.exposure),
        (model.severity_tariff_, motor.claims),
    ):
        for name, table in part.tables.items():
            assert table["group"].equals(model.tariff_.tables[name]["group"])
            assert table["weight"].sum() == pytest.approx(total.sum())


def test_areas_are_smoothed_given_the_interactions():
    """An area full of young drivers in powerful cars must not pay for their interaction twice."""
    motor = make_motor_book(60_000, n_areas=30, interaction=4)
    X = motor.X[["age", "power", "postcode"]].copy()
    risky = ((X["age"] < 35) & (X["power"] >= 110)).to_numpy()
    X.loc[risky & (np.arange(len(X)) % 2 == 0), "postcode"] = town = X["postcode"].iloc[0]
    rate = 0.3 * np.where(risky, 4, 1) * motor.areas["relative_risk"][X["postcode"]].to_numpy()
    model = TariffRegressor(area="postcode", graph=motor.graph).fit(X, *experience(rate))
    error = np.log(model.areas_["indicated"] / motor.areas["relative_risk"])
    assert abs(error[town] - error.mean()) < 0.07


def test_the_banding_allows_for_the_dispersion():
    """Claims counted in hundredths are no more certain, so they must buy no more rates."""
    X, y, exposure = book()
    sizes = [TariffRegressor().fit(X, scale * y, exposure).tariff_.n_rates for scale in (1, 100)]
    assert abs(sizes[0] - sizes[1]) <= 2


def test_coordinates_wait_for_the_map():
    """A longitude among the columns would else take the trend that belongs to the zones."""
    graph = pd.DataFrame({"from": range(99), "to": range(1, 100)})
    area = np.arange(100).repeat(100)
    X = pd.DataFrame({"area": area, "east": area // 2 / 10})
    model = TariffRegressor(area="area", graph=graph).fit(X, *experience(0.3 * np.exp(area / 80)))
    assert list(model.tariff_.tables) == ["area"]


def test_a_tariffs_own_prices_come_back_as_that_tariff():
    X = factors(20_000)
    prices = np.where(X["age"] < 25, 900, 500) * X["make"].map(MAKES) * 0.9 ** X["bonus"]
    prices *= np.where((X["age"] < 40) & (X["make"] == "C"), 1.3, 1)
    model = TariffRegressor(family="gamma").fit(X, prices.round(2))
    assert list(model.tariff_.tables) == ["age", "make", "bonus", "age:make"]
    assert model.tariff_.n_rates <= 20
    assert log_error(model.predict(X), prices) < 0.005
