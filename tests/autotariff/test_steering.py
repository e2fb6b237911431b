"""Controls, fixed tables, given groups, a prior tariff and a limit on change."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import mean_poisson_deviance
from sklearn.model_selection import GridSearchCV

from skcollapse import Tariff, TariffRegressor
from skcollapse.datasets import make_motor_book
from skcollapse.inputs import Frame
from tests.autotariff.samples import book, experience, factors, log_error, severity_of, true_rate

SCALE = Tariff.from_tables({"bonus": ([2, 4], [1.0, 0.7, 0.55])}, base_rate=123)


@pytest.fixture(scope="module")
def old():
    X = factors(60_000, seed=9)
    rate = true_rate(X) * np.where((X["age"] < 30) & (X["make"] == "C"), 2, 1)
    tariff = TariffRegressor().fit(X, *experience(rate, 9)).tariff_
    assert "age:make" in tariff.terms
    return tariff


def changed_book(n_rows, seed=1):
    """A book in which make E has become 80% dearer."""
    X = factors(n_rows, seed)
    rate = true_rate(X) * np.where((X["age"] < 30) & (X["make"] == "C"), 2, 1)
    rate *= np.where(X["make"] == "E", 1.8, 1)
    return X, *experience(rate, seed), rate


def moves(new, old, X, exposure):
    """Each policy's change in price, apart from the overall level."""
    after, before = new.predict(X), old.predict(X)
    return after / before / (after @ exposure / (before @ exposure)) - 1


@pytest.fixture(scope="module")
def confounded():
    rng = np.random.default_rng(0)
    X = factors(60_000)
    X["year"] = 2010 + (rng.random(len(X)) < 0.1 + 0.16 * X["bonus"])
    X["sex"] = np.where(rng.random(len(X)) < np.where(X["make"] == "C", 0.9, 0.3), "M", "F")
    rate = true_rate(X) * np.where(X["year"] == 2011, 1.6, 1) * np.where(X["sex"] == "M", 1.5, 1)
    return X, *experience(rate)


def test_controls_take_their_share_but_are_not_rated(confounded):
    X, y, exposure = confounded
    rated = X.drop(columns=["year", "sex"])
    model = TariffRegressor(controls=["year", "sex"]).fit(X, y, exposure)
    naive = TariffRegressor().fit(rated, y, exposure)
    assert log_error(model.predict(rated), true_rate(X)) < 0.05
    assert log_error(naive.predict(rated), true_rate(X)) > 0.12
    assert set(model.tariff_.columns) == set(rated)
    assert model.predict(X) @ exposure == pytest.approx(y @ exposure)
    assert model.factors_["role"].tolist()[-2:] == ["control", "control"]
    sex = model.controls_["sex"].set_index("level")["indicated"]
    assert sex["M"] / sex["F"] == pytest.approx(1.5, rel=0.04)


def test_a_control_may_be_priced_at_one_level(confounded):
    X, y, exposure = confounded
    model = TariffRegressor(controls={"year": 2011, "sex": "F"}).fit(X, y, exposure)
    assert model.predict(X) @ exposure == pytest.approx(1.6 * true_rate(X) @ exposure, rel=0.03)
    assert_allclose(model.controls_["year"]["indicated"], [1 / 1.6, 1], rtol=0.04)


def test_fixed_tables_enter_unchanged_and_the_rest_fits_around_them():
    X, y, exposure = book()
    X["years"] = X["bonus"] + np.random.default_rng(0).integers(0, 2, len(X))
    model = TariffRegressor(fixed=SCALE).fit(X, y, exposure)
    assert model.tariff_.tables["bonus"].equals(SCALE.tables["bonus"])
    assert [n for n, t in model.tariff_.terms.items() if "bonus" in t.columns] == ["bonus"]
    assert model.predict(X) @ exposure == pytest.approx(y @ exposure)

    # A fixed table acts as an offset. That also weighs the levels, which only a curve would notice.
    labels = X[["make", "years"]].astype(str)
    rows = {"groups": np.arange(len(X))}  # else the further column would tell more policies apart
    fixed = TariffRegressor(fixed=SCALE).fit(labels.assign(bonus=X["bonus"]), y, exposure, **rows)
    around = TariffRegressor().fit(labels, y, exposure, np.log(SCALE.predict(X) / 123), **rows)
    for column in labels:
        ours, theirs = (fit.indicated(column)["indicated"] for fit in (fixed, around))
        assert log_error(ours, theirs) < 0.001


def test_a_fixed_column_joins_a_listed_interaction_without_a_main_effect():
    X = factors(30_000)
    y, exposure = experience(true_rate(X) * np.where((X["make"] == "E") & (X["bonus"] > 2), 3, 1))
    model = TariffRegressor(fixed=SCALE, interactions=[("make", "bonus")]).fit(X, y, exposure)
    assert set(model.tariff_.terms) == {"age", "make", "bonus", "make:bonus"}
    effects = np.log(model.tariff_.explain(X)["make:bonus"])
    low, high = (
        np.average(effects[s], weights=exposure[s]) for s in (X["bonus"] < 3, X["bonus"] > 2)
    )
    assert low == pytest.approx(high, abs=1e-9)


def test_edit_freeze_and_refit(old):
    X, y, exposure = book()
    edited = old.override("make", "E", 0.9).select("make")
    tariff = TariffRegressor(fixed=edited).fit(X, y, exposure).tariff_
    assert tariff.tables["make"].equals(edited.tables["make"])


def test_given_groups_are_kept_exactly_and_still_shrunk():
    X, y, exposure = book(3000)
    X["noise"] = np.arange(len(X)) % 30
    structure = {
        "age": [21, 26, 31, 200],
        "make": [["A", "C"], ["B"], ["D", "E", "F"]],
        "noise": [1, 2],
    }
    model = TariffRegressor(structure=structure).fit(X, y, exposure)
    terms = model.tariff_.terms
    assert terms["age"].edges.tolist() == [21, 26, 31, 200]
    assert terms["make"].groups == structure["make"]
    assert "bonus" in terms
    noise = model.indicated("noise")
    assert noise["level"].size == terms["noise"].n_groups == 3
    assert np.log(noise["relativity"]).std() < np.log(noise["observed"]).std() / 2


def test_given_groups_that_tie_two_prices_can_still_be_monotone():
    tied = Tariff.from_tables({"bonus": {("[0, 2)", "[4, 6)"): 1.0, "[2, 4)": 1.0}})
    X, y, exposure = book(3000)
    model = TariffRegressor(structure=tied, monotonic_cst={"bonus": -1}).fit(X, y, exposure)
    assert_allclose(model.predict(X), y @ exposure / exposure.sum())


def test_dates_take_given_edges():
    X, y, exposure = book(3000)
    X["start"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(3000) % 700, "D")
    model = TariffRegressor(structure={"start": ["2021-01-01"]}).fit(X, y, exposure)
    assert model.tariff_.terms["start"].labels == ["(-inf, 2021-01-01)", "[2021-01-01, inf)"]


def test_a_whole_structure_is_estimated_again(old):
    X, y, exposure, rate = changed_book(40_000)
    X["extra"] = y > 1
    with pytest.warns(UserWarning, match="give y away"):
        new = TariffRegressor(structure=old).fit(X, y, exposure).tariff_
    assert {n: t.labels for n, t in new.terms.items()} == {
        n: t.labels for n, t in old.terms.items()
    }
    assert log_error(new.predict(X), rate) < 0.6 * log_error(old.predict(X), rate)


def test_a_small_book_with_a_prior_beats_both_its_own_fit_and_the_prior(old):
    X, y, exposure, rate = changed_book(6000)
    own, blended = (TariffRegressor(prior=p).fit(X, y, exposure).tariff_ for p in (None, old))
    errors = [log_error(tariff.predict(X), rate) for tariff in (blended, own, old)]
    assert errors[0] < 0.8 * min(errors[1:])
    assert blended.terms.keys() == old.terms.keys()
    assert blended.terms["age"].edges.tolist() == old.terms["age"].edges.tolist()
    assert blended.n_rates <= 1.25 * old.n_rates


def test_a_prior_keeps_the_levels_that_the_new_book_lacks(old):
    X, y, exposure, _ = changed_book(4000)
    rows = (X["make"] != "E").to_numpy()
    model = TariffRegressor(prior=old, handle_unknown="error").fit(X[rows], y[rows], exposure[rows])
    assert log_error(model.predict(X), old.predict(X)) < 0.05


def test_new_edges_and_tables_come_where_the_data_call_for_them(old):
    X, _, _, rate = changed_book(40_000)
    X["fuel"] = np.arange(len(X)) % 2
    y, exposure = experience(rate * np.where(X["age"] >= 76, 2, 1) * 1.3 ** X["fuel"])
    new = TariffRegressor(prior=old).fit(X, y, exposure).tariff_
    assert 76 in set(new.terms["age"].edges) - set(old.terms["age"].edges)
    assert "fuel" in new.terms


@pytest.mark.parametrize("max_change", [0.02, 0.1])
def test_the_limit_on_change_holds_and_loses_no_more_than_cvxpy(old, max_change):
    X, y, exposure, _ = changed_book(20_000)
    new = TariffRegressor(prior=old, max_change=max_change).fit(X, y, exposure).tariff_
    assert 0.95 * max_change < np.abs(moves(new, old, X, exposure)).max() <= max_change

    # The same groups, fitted to the claims without shrinkage, bound the loss from below.
    groups = pd.DataFrame({n: t.encode(Frame(X)) for n, t in new.terms.items()})
    sums = {"claims": y * exposure, "exposure": exposure, "premium": old.predict(X) * exposure}
    cells = groups.assign(**sums).groupby(list(groups), as_index=False).sum()
    eta = sum(cp.Variable(t.n_groups)[cells[n].to_numpy()] for n, t in new.terms.items())
    level = np.log(cells["claims"].sum() / cells["premium"].sum())
    change = eta - np.log(cells["premium"] / cells["exposure"]).to_numpy() - level
    loss = cells["exposure"].to_numpy() @ cp.exp(eta) - cells["claims"].to_numpy() @ eta
    bounds = [change >= np.log1p(-max_change), change <= np.log1p(max_change)]
    # Ours must balance too, and so its mean log change cannot be below this.
    bounds.append(cells["premium"].to_numpy() @ change >= -(max_change**2) * cells["premium"].sum())
    best = cp.Problem(cp.Minimize(loss), bounds).solve(solver="CLARABEL")
    ours, before = (
        exposure @ (r - y * np.log(r)) for r in (new.predict(X), old.predict(X) * np.exp(level))
    )
    assert best <= ours <= best + 0.3 * (before - best)
    deviance = exposure.sum() * mean_poisson_deviance(y, new.predict(X), sample_weight=exposure)
    assert 2 * (ours - best) < 0.01 * deviance


def test_everything_combines():
    last, this = (make_motor_book(20_000, n_areas=40, random_state=seed) for seed in (0, 1))
    shared = {"area": "postcode", "graph": last.graph, "monotonic_cst": {"age": -1}}
    shared |= {"controls": ["fuel"], "structure": {"power": [70, 110]}}
    shared |= {"fixed": Tariff.from_tables({"bonus": ([3, 6], [1.6, 1.25, 1])})}
    old = TariffRegressor(**shared).fit(
        last.X, last.frequency, last.exposure, severity=last.severity
    )
    new = TariffRegressor(**shared, prior=old.tariff_, max_change=0.05)
    severity = this.severity * np.where(this.X["make"] == "Oak", 2, 1)
    new.fit(this.X, this.frequency, this.exposure, severity=severity)
    assert 0.045 < np.abs(moves(new, old, this.X, this.exposure)).max() <= 0.05
    with pytest.raises(ValueError, match="cannot be held to max_change"):
        new.smaller_tariff(20)
    for model in (old, new):
        terms = model.tariff_.terms
        assert "fuel" not in model.tariff_.columns
        assert terms["power"].edges.tolist() == [70, 110]
        assert terms["bonus"].relativity.tolist() == [1.6, 1.25, 1]
        assert (np.diff(terms["age"].relativity) < 0).all()
    frequency, cost = new.frequency_tariff_.predict(this.X), new.severity_tariff_.predict(this.X)
    assert_allclose(frequency * cost, new.predict(this.X))
    assert frequency @ this.exposure == pytest.approx(this.claims.sum())
    assert new.predict(this.X) @ this.exposure == pytest.approx(np.nansum(severity * this.claims))


def test_a_prior_of_pure_premium_keeps_what_it_knew_of_severity():
    cost = {"A": 1000, "B": 2500, "C": 1000, "D": 1000, "E": 1000}
    tariff = None
    for n_rows, seed in ((60_000, 0), (1500, 1)):
        X, y, exposure = book(n_rows, seed)
        mean = X["make"].map(cost).to_numpy()
        model = TariffRegressor(prior=tariff)
        tariff = model.fit(X, y, exposure, severity=severity_of(mean, y, exposure, seed)).tariff_
    assert log_error(tariff.predict(X), true_rate(X) * mean) < 0.08


def test_a_search_clones_the_steering(old):
    X, y, exposure, _ = changed_book(3000)
    model = TariffRegressor(fixed=SCALE, prior=old, structure={"age": [25, 40]})
    search = GridSearchCV(model, {"smoothing": [1, 3]}, cv=2, error_score="raise")
    search.fit(X, y, sample_weight=exposure)
    assert search.best_estimator_.tariff_.tables["bonus"].equals(SCALE.tables["bonus"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"controls": ["bonus"], "fixed": SCALE}, "controls and fixed both name column 'bonus'"),
        ({"controls": ["age"], "structure": {"age": [30]}}, "controls and structure"),
        ({"controls": ["age"], "monotonic_cst": {"age": 1}}, "controls and monotonic_cst"),
        ({"controls": ["age"], "interactions": [("age", "make")]}, "controls and interactions"),
        ({"fixed": SCALE, "structure": {"bonus": [3]}}, "fixed and structure"),
        ({"fixed": SCALE, "monotonic_cst": {"bonus": 1}}, "monotonic_cst and fixed"),
        ({"fixed": SCALE, "nominal": ["bonus"]}, "'bonus' has bands.*nominal.*fixed"),
        ({"fixed": SCALE, "family": "normal"}, "fixed is a tariff with the log link, but family"),
        ({"fixed": SCALE, "max_parameters": 2}, "max_parameters=2 .* fixed"),
        ({"structure": {"age": [20, 30]}, "max_parameters": 2}, "max_parameters=2 .* structure"),
        ({"interactions": [("age", "make")], "max_order": 1}, "interactions .* max_order=1"),
        ({"max_change": 0.1}, "max_change needs prior"),
        (
            {"prior": SCALE, "max_change": 0.05, "monotonic_cst": {"bonus": 1}},
            "max_change.*monotonic",
        ),
        ({"prior": SCALE, "max_change": 0.05, "controls": ["bonus"]}, "max_change.*controls"),
        ({"prior": "last year"}, "prior must be a Tariff"),
        ({"prior": Tariff.from_tables({"colour": {"red": 2}})}, "no column 'colour', which prior"),
        ({"controls": {"bonus": 17}}, "controls prices column 'bonus' at 17"),
        ({"structure": {"age": [30, 20]}}, "edges for column 'age' must rise"),
        ({"structure": {"make": ["A", "B"]}}, "'make' must be a list of groups"),
        ({"structure": {"make": [["A"], ["B"]]}}, "'C', 'D', 'E' of column 'make' in no group"),
        ({"structure": {"make": [list("ABC"), list("CDE")]}}, "'C' twice"),
    ],
)
def test_contradictions_and_mistakes_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        TariffRegressor(**settings).fit(*book(1000))
