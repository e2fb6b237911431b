import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import d2_tweedie_score
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.utils.estimator_checks import parametrize_with_checks

from examples.benchmarks import public_books
from skcollapse import Tariff, TariffRegressor
from skcollapse.datasets import make_motor_book
from tests.contract import FAMILIES, RISK, draw, small_book


@parametrize_with_checks(
    [TariffRegressor(max_bins=8, interactions=None)],
    expected_failed_checks=lambda _: {
        "check_sample_weight_equivalence_on_dense_data": "the dispersion is estimated by row",
    },
    xfail_strict=False,  # on the check's few rows, both fits may be flat
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.fixture(scope="module")
def book():
    return make_motor_book(60_000, interaction=2.0)


@pytest.fixture(scope="module")
def model(book):
    return TariffRegressor(area="postcode", graph=book.graph).fit(
        book.X, book.frequency, book.exposure
    )


def interactions(model):
    return [name for name in model.tariff_.tables if ":" in name]


def test_the_true_tariff_is_approached(book, model):
    fresh = make_motor_book(50_000, interaction=2.0, random_state=1)
    rate = model.predict(fresh.X)
    assert d2_tweedie_score(fresh.true_frequency, rate, power=1) > 0.95
    assert interactions(model) == ["age:power"]
    assert model.tariff_.n_parameters < 60


def test_an_interaction_holds_no_main_effect(book, model):
    effects = np.log(model.tariff_.explain(book.X)["age:power"])
    overall = np.average(effects, weights=book.exposure)
    for factor in model.tariff_.terms["age:power"].factors:
        band = np.searchsorted(factor.edges, book.X[factor.name], side="right")
        means = np.bincount(band, effects * book.exposure) / np.bincount(band, book.exposure)
        assert_allclose(means, overall, atol=1e-9)
        true_edge = {"age": 35, "power": 110}[factor.name]
        assert true_edge in set(factor.edges) & set(model.tariff_.terms[factor.name].edges)

    quotes = pd.DataFrame({"age": [50, 30, 50, 30], "power": [90, 90, 130, 130]})
    rate = model.predict(book.X.iloc[[0] * 4].reset_index(drop=True).assign(**quotes))
    assert_allclose(rate / rate[0], [1, 1.5, 1.45, 1.5 * 1.45 * 2], rtol=0.1)


def test_the_tariff_balances_and_survives_a_file(book, model, tmp_path):
    rate = model.predict(book.X)
    assert rate @ book.exposure == pytest.approx(book.claims.sum(), rel=1e-12)
    Tariff.from_estimator(model, book.X).to_json(tmp_path / "tariff.json")
    assert_allclose(Tariff.from_json(tmp_path / "tariff.json").predict(book.X), rate, rtol=1e-12)
    for table in model.tariff_.tables.values():
        assert table["weight"].sum() == pytest.approx(book.exposure.sum())
        assert table["relativity"][table["weight"].idxmax()] == 1


def test_tiny_steps_are_merged(model):
    for name, table in model.tariff_.rating_tables.items():
        if ":" in name:  # its cells are a grid, in which two may be alike
            continue
        effects = np.log(table.relativity)
        in_order = (
            effects if name in ("age", "power", "bonus", "licence_years") else np.sort(effects)
        )
        assert np.abs(np.diff(in_order)).min() >= 0.01


def test_areas_without_policies_are_priced_like_their_neighbours(book):
    town = book.areas["relative_risk"].idxmax()
    seen = (book.X["postcode"] != town).to_numpy()
    X = book.X[["age", "postcode"]]
    model = TariffRegressor(area="postcode", coordinates=book.areas[["long", "lat"]])
    model.fit(X[seen], book.frequency[seen], book.exposure[seen])
    with warnings.catch_warnings(action="error"):
        assert model.tariff_.explain(X[~seen])["postcode"].min() > 1.3


def test_a_book_without_signal_gets_a_flat_rate_or_nearly(book):
    X, spreads = book.X[:20_000], []
    for seed in range(5):
        y = np.random.default_rng(seed).poisson(0.15, len(X))
        model = TariffRegressor(area="postcode", graph=book.graph).fit(X, y)
        assert not interactions(model)
        spreads.append(np.log(model.predict(X)).std())
    assert max(spreads) < 0.03


def test_an_interaction_without_main_effects_is_found():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.integers(0, 20, (20_000, 4)), columns=list("abcd"))
    X["c"] = X["c"].astype(str)
    true = np.where((X["a"] < 10) ^ (X["b"] < 10) ^ (X["d"] < 10), 0.4, 0.2)
    model = TariffRegressor().fit(X, rng.poisson(true))
    assert interactions(model) == ["a:b:d"]
    assert np.abs(np.log(model.predict(X) / true)).mean() < 0.05


def test_listed_interactions_are_the_only_ones(book):
    X = book.X[["age", "power", "make"]]
    for listed, expected in (([("power", "age")], ["power:age"]), (None, [])):
        model = TariffRegressor(interactions=listed).fit(X, book.frequency, book.exposure)
        assert interactions(model) == expected


@pytest.mark.parametrize("seed", range(4))
def test_monotonic_constraints_hold_through_interactions(seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.integers(0, 8, (8000, 3)), columns=list("abc")).astype(float)
    true = np.exp(rng.normal(0, 0.5, (4, 4))[X["a"].astype(int) // 2, X["b"].astype(int) // 2])
    X.loc[:200, "a"] = np.nan
    model = TariffRegressor(monotonic_cst={"a": 1, "c": -1}, max_parameters=[None, 14][seed % 2])
    model.fit(X, rng.poisson(true * np.exp(0.1 * np.cos(X["c"]))))
    grid = pd.DataFrame(np.indices((8, 8, 8)).reshape(3, -1).T, columns=list("abc"))
    rate = model.predict(grid).reshape(8, 8, 8)
    assert interactions(model)
    assert (np.diff(rate, axis=0) >= 0).all()
    assert (np.diff(rate, axis=2) <= 0).all()


@pytest.mark.parametrize("with_severity", [False, True])
@pytest.mark.parametrize("limit", [1, 4, 15])
def test_max_parameters(limit, with_severity):
    book = make_motor_book(15_000, n_areas=40, interaction=3)
    model = TariffRegressor(area="postcode", graph=book.graph, max_parameters=limit)
    model.fit(
        book.X, book.frequency, book.exposure, severity=book.severity if with_severity else None
    )
    assert 0.6 * limit <= model.tariff_.n_parameters <= limit


def test_severity_gives_the_pure_premium(book):
    X = book.X.drop(columns="postcode")
    model = TariffRegressor().fit(X, book.frequency, book.exposure, severity=book.severity)
    frequency, cost = model.frequency_tariff_.predict(X), model.severity_tariff_.predict(X)
    assert_allclose(model.predict(X), frequency * cost, rtol=1e-12)
    assert frequency @ book.exposure == pytest.approx(book.claims.sum())
    assert model.predict(X) @ book.exposure == pytest.approx(book.cost.sum())
    assert d2_tweedie_score(book.true_severity, cost, power=2) > 0.9
    tariffs = [model.tariff_, model.frequency_tariff_, model.severity_tariff_]
    predicted = [tariff.metadata["predicts"] for tariff in tariffs]
    assert predicted == ["pure premium", "claim frequency", "severity"]
    expected = d2_tweedie_score(
        book.cost / book.exposure, frequency * cost, sample_weight=book.exposure, power=1.5
    )
    score = model.score(X, book.frequency, book.exposure, severity=book.severity)
    assert score == pytest.approx(expected)
    with pytest.raises(ValueError, match="fitted with severity"):
        model.score(X, book.frequency, book.exposure)
    assert not hasattr(model.fit(X[:500], book.claims[:500]), "severity_tariff_")


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_with_an_offset(family):
    X, _, weight = small_book(4000)
    mean = X["make"].astype(int).map(RISK).to_numpy()
    y = draw(family, mean, weight, np.random.default_rng(0))
    model = TariffRegressor(family=family, area="fuel").fit(X, y, weight, offset=0.2)
    expected = mean / (1 + mean) if family == "binomial" else mean
    assert_allclose(model.predict(X, offset=0.2), expected, atol=0.06)
    assert hasattr(model, "tariff_") == (family != "normal")


@pytest.mark.parametrize("family", ["gamma", "tweedie(1.5)", "normal"])
def test_the_currency_does_not_change_the_tariff(family):
    X, _, weight = small_book()
    y = draw(family, X["make"].astype(int).map(RISK).to_numpy(), weight, np.random.default_rng(0))
    small, large = (TariffRegressor(family=family).fit(X, y * k, weight) for k in (1, 1e5))
    assert_allclose(small.predict(X) * 1e5, large.predict(X), rtol=1e-3)


def test_containers_workers_and_pickle_predict_alike():
    X, y, weight = small_book()
    rate = TariffRegressor().fit(X, y, weight).predict(X[X.columns[::-1]])
    for other in (pl.from_pandas(X), X.to_numpy(), X.astype({"make": "category"})):
        model = pickle.loads(pickle.dumps(TariffRegressor(n_jobs=2).fit(other, y, weight)))
        assert_allclose(model.predict(other), rate)


def test_awkward_levels_get_sensible_prices():
    X, y, weight = small_book()
    y[X["make"] == "1"], weight[X["make"] == "4"] = 0, 0
    X = X.assign(twin=X["make"], constant=1, empty=np.nan, age=X["age"].mask(X["age"] == 25))
    with warnings.catch_warnings(action="error"):
        model = TariffRegressor(handle_unknown="error").fit(X, y, weight)
        price = model.predict(X)
    assert price.max() < 3
    assert (price * weight)[X["make"] == "1"].sum() > 1  # no claim yet, but one is still expected
    with pytest.raises(ValueError, match="Unknown levels in 900 rows"):
        model.predict(X.assign(make="new", twin="new"))


def test_a_level_without_weight_takes_the_heaviest_ones_price_and_moves_no_other():
    X, y, weight = small_book()
    padded = pd.concat([X, X.head(50).assign(make="new")], ignore_index=True)
    model = TariffRegressor().fit(padded, [*y, *[np.nan] * 50], [*weight, *[0] * 50])
    assert_allclose(model.predict(X), TariffRegressor().fit(X, y, weight).predict(X), rtol=1e-5)
    heaviest = pd.Series(weight).groupby(X["make"]).sum().idxmax()
    assert_allclose(model.predict(X.assign(make="new")), model.predict(X.assign(make=heaviest)))


def test_a_response_without_noise_is_reproduced():
    X = pd.DataFrame({"a": list("xyz") * 20, "b": [1, 2] * 30})
    y = X["a"].map({"x": 1, "y": 2, "z": 2}) * X["b"]
    assert_allclose(TariffRegressor().fit(X, y).predict(X), y, rtol=1e-3)
    assert_allclose(TariffRegressor(family="gamma").fit(X, 0 * y + 7).predict(X), 7)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"graph": [("1", "2")]}, "need area"),
        ({"monotonic_cst": {"make": 1}}, "'make'.*(no order|nominal)"),
        ({"interactions": "all"}, "interactions must be a list"),
        ({"interactions": [("age", "make")], "area": "make"}, "'make', which belongs to the map"),
        ({"max_parameters": 0}, "max_parameters must be"),
    ],
)
def test_bad_settings_are_explained(params, message):
    with pytest.raises(ValueError, match=message):
        TariffRegressor(**params).fit(*small_book())


def test_an_id_column_is_refused():
    X, y, weight = small_book()
    with pytest.raises(ValueError, match="'policy' looks like an id"):
        TariffRegressor().fit(X.assign(policy=X.index.map("P{}".format)), y, weight)


@pytest.mark.usefixtures("routing")
def test_weights_and_severity_are_routed():
    book = make_motor_book(4000)
    X, metadata = (
        book.X[["age", "make"]],
        {"sample_weight": book.exposure, "severity": book.severity},
    )
    search = GridSearchCV(TariffRegressor(), {"max_parameters": [5]}, cv=KFold(2), refit=False)
    search.fit(X, book.frequency, **metadata)
    test, train = (
        (X[rows], book.frequency[rows], book.exposure[rows], None, book.severity[rows])
        for rows in (slice(2000), slice(2000, None))
    )
    expected = TariffRegressor(max_parameters=5).fit(*train).score(*test)
    assert search.cv_results_["split0_test_score"][0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "file", "least_explained"),
    [("ohlsson", "ohlsson.csv.gz", 13.45), ("bemtpl97_severity", "bemtpl97.csv.gz", 0.72)],
)
def test_public_books_are_priced_well(data_file, name, file, least_explained):
    data_file(file)
    book = public_books.load(name)
    model = TariffRegressor(family=book.family, nominal=book.nominal)
    rate = np.empty(len(book.X))
    for train, test in book.splits():
        model.fit(book.X[train], book.y[train], book.exposure[train])
        rate[test] = model.predict(book.X[test])
    assert book.explained(rate) >= least_explained
