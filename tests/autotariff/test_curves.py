"""Fitting curves, alone and with each kind of steering."""

import itertools
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skcollapse import CredibilityRegressor, Tariff, TariffRegressor, aggregate, fit_rounded, plot
from skcollapse.autotariff.knot_search import Line, best_pieces
from skcollapse.cli import main
from skcollapse.report import write_report
from skcollapse.tariff import Curve


def draw(seed, drift=0.0, n_rows=6000):
    """A bend in age, with a code and a step; a power law in value; and a column of labels."""
    rng = np.random.default_rng(seed)
    age = np.where(rng.random(n_rows) < 0.04, -1, rng.integers(18, 80, n_rows))
    value = np.where(rng.random(n_rows) < 0.03, np.nan, rng.lognormal(9, 1.2, n_rows))
    X = pd.DataFrame({"age": age, "value": value, "fuel": rng.choice(["a", "b"], n_rows)})
    by_age = np.where(age < 0, -0.5, np.interp(age, [18, 40], [1, 0]) + 0.6 * (age >= 65))
    by_value = np.nan_to_num((0.4 + drift) * (np.log(value) - 9))
    rate = 0.2 * np.exp(by_age + by_value + 0.3 * (X["fuel"] == "a").to_numpy())
    return X, rng.poisson(50 * rate) / 50, np.full(n_rows, 50.0), rate


X, Y, WEIGHT, RATE = draw(0)
LATER = draw(1, drift=0.15)[:3]


def fit(X=X, y=Y, weight=WEIGHT, **parameters):
    return TariffRegressor(**{"curves": True, "interactions": None} | parameters).fit(X, y, weight)


def error(model):
    return np.log(model.predict(X) / RATE).std()


@pytest.fixture(scope="module")
def curved():
    return fit()


@pytest.fixture(scope="module")
def banded():
    return fit(curves=False)


@pytest.mark.parametrize("seed", range(5))
def test_the_search_finds_the_cheapest_pieces(seed):
    rng = np.random.default_rng(seed)
    x = np.arange(7.0)
    y = rng.normal(size=7).cumsum()
    weight = rng.uniform(1, 3, 7)

    def cost(firsts, is_sloping):
        basis = np.zeros((7, len(firsts) + 1))
        for k, (a, b) in enumerate(itertools.pairwise([*firsts, 7])):
            share = is_sloping[k] * (x[a:b] - a) / (b - a)
            basis[a:b, k], basis[a:b, k + 1] = 1 - share, share
        root = np.sqrt(weight)
        fitted = basis @ np.linalg.lstsq(basis * root[:, None], y * root)[0]
        return weight @ (y - fitted) ** 2 + len(firsts)

    least = min(
        cost([0, *inner], [*is_sloping, False])
        for n in range(7)
        for inner in itertools.combinations(range(1, 7), n)
        for is_sloping in itertools.product(*(range(min(d, 2)) for d in np.diff([0, *inner])))
    )
    line = Line(weight, y[:, None], x, x, np.ones(7), np.arange(7), np.zeros(7, int))
    assert cost(*best_pieces(line)) == pytest.approx(least)


def test_curves_are_closer_to_the_truth_with_fewer_rates(curved, banded):
    assert list(curved.tariff_.curves) == ["age", "value"]
    assert curved.tariff_.n_rates < 0.7 * banded.tariff_.n_rates
    assert error(curved) < error(banded)
    assert curved.predict(X) @ WEIGHT == pytest.approx(Y @ WEIGHT, rel=1e-12)


def test_steps_stay_steps_and_a_skewed_column_takes_its_logarithm(curved):
    age, value = curved.tariff_.curves.values()
    assert (age.logarithmic, value.logarithmic) == (False, True)
    assert age.at(-1) == age.at(-0.01)
    assert age.at(65) / age.at(64.99) == pytest.approx(np.exp(0.6), rel=0.1)
    assert (value.lower <= value.relativity).all()
    assert (value.upper >= value.relativity).all()


def test_the_evidence_is_measured_from_the_same_knot(curved):
    evidence = curved.indicated("age")
    assert_allclose(evidence["relativity"], curved.tariff_.curves["age"].at(evidence["level"]))
    assert np.log(evidence["indicated"] / evidence["relativity"]).abs().mean() < 0.02


def test_an_unforeseen_missing_value_is_priced_at_the_median(curved):
    age = curved.tariff_.curves["age"]
    assert age.unknown_price == pytest.approx(age.at(X["age"].median())[0])
    assert fit(prior=curved.tariff_).tariff_.edits.empty
    loaded = fit(prior=curved.tariff_.override_unknown("age", 5)).tariff_
    assert loaded.curves["age"].unknown_price == pytest.approx(5, rel=0.05)


def test_bands_stay_the_default_and_leave_no_trace(banded):
    assert not banded.tariff_.curves
    assert "curves" not in banded.tariff_.metadata["settings"]
    old = pickle.loads(pickle.dumps(banded))
    del old.curves
    assert old.get_params()["curves"] is False


def test_only_the_listed_columns_are_curves():
    assert list(fit(curves=["value"]).tariff_.curves) == ["value"]
    for curves, message in (("age", "a list of columns"), (["fuel"], "not rated as a number")):
        with pytest.raises(ValueError, match=message):
            fit(curves=curves)


def test_limits_on_size(curved):
    assert fit(max_parameters=9).tariff_.n_parameters <= 9
    heavy = fit(min_weight=20_000).tariff_
    assert heavy.curves
    assert all(curve.weight.min() >= 20_000 for curve in heavy.curves.values())
    smaller = pickle.loads(pickle.dumps(curved)).smaller_tariff(10)
    assert smaller.n_rates <= 10
    assert "value" in smaller.curves
    assert smaller.predict(X) @ WEIGHT == pytest.approx(Y @ WEIGHT, rel=0.02)


@pytest.mark.parametrize("has_prior", [False, True])
def test_directions_hold_between_the_levels_too(curved, has_prior):
    y = Y * np.where((X["fuel"] == "a") & (X["value"] > 8000), 0.8, 1)
    steering = {"prior": curved.tariff_} if has_prior else {}
    model = fit(y=y, monotonic_cst={"age": -1, "value": 1}, interactions="auto", **steering)
    assert "age" in model.tariff_.curves
    for fuel in "ab":
        ages = pd.DataFrame({"age": np.linspace(-2, 90, 999), "value": 8000.0, "fuel": fuel})
        values = ages.assign(age=40, value=np.geomspace(10, 1e7, 999))
        assert (np.diff(model.predict(ages)) <= 1e-9).all()
        assert (np.diff(model.predict(values)) >= -1e-9).all()


@pytest.mark.parametrize("prior", ["curved", "banded"])
def test_no_price_moves_beyond_max_change(request, prior):
    prior = request.getfixturevalue(prior).tariff_
    book, _, weight = LATER
    model = TariffRegressor(curves=True, prior=prior, max_change=0.05, interactions=None)
    for tariff in (model.fit(*LATER).tariff_, fit_rounded(model, *LATER, decimals=3)):
        new, old = tariff.predict(book), prior.predict(book)
        moves = np.abs(new / old * (old @ weight) / (new @ weight) - 1)
        assert 0.04 < moves.max() <= 0.05
        assert list(tariff.curves) == list(prior.curves)


@pytest.mark.parametrize("role", ["prior", "structure"])
def test_given_knots_are_kept(curved, role):
    tariff = fit(*LATER, curves=False, **{role: curved.tariff_}).tariff_
    for name, old in curved.tariff_.curves.items():
        assert tariff.curves[name].knots == old.knots
    low, high = tariff.curves["value"].at([2000, 40_000])
    assert np.log(high / low) / np.log(20) == pytest.approx(0.55, abs=0.03)


def test_a_fixed_curve_enters_unchanged():
    fixed = Tariff(1, [Curve.from_knots("age", {18: np.e, 40: 1})])
    rows = X["age"].between(18, 64).to_numpy()
    for model in (TariffRegressor(fixed=fixed, curves=True), CredibilityRegressor(fixed=fixed)):
        price = model.fit(X[rows], Y[rows], WEIGHT[rows]).predict(X[rows])
        assert price.sum() == pytest.approx(Y[rows].sum(), rel=1e-9)
        assert np.log(price / RATE[rows]).std() < 0.04
    with pytest.raises(ValueError, match="a curve in fixed that prior lacks"):
        fit(fixed=fixed, prior=Tariff(1, []), max_change=0.1)


@pytest.mark.parametrize("family", ["gamma", "binomial", "normal"])
def test_other_families_balance(family):
    y = (Y + 0.01) / (1 + Y)
    model = fit(y=y, family=family)
    assert model.predict(X).sum() == pytest.approx(y.sum(), rel=1e-9)
    assert len(set(model.predict(X))) > 1000


def test_a_lazy_book_gets_the_same_curves(curved):
    book = pl.from_pandas(X.assign(y=Y, w=WEIGHT)).lazy()
    assert_allclose(fit(book, "y", "w").predict(X), curved.predict(X), rtol=1e-6)


def test_a_column_that_aggregate_has_cut_is_no_curve():
    book = pl.from_pandas(X.assign(y=Y, w=WEIGHT)).lazy()
    cells = aggregate(book, y="y", sample_weight="w")
    assert list(fit(cells, None, None).tariff_.curves) == ["age"]
    with pytest.raises(ValueError, match="its own values are needed"):
        fit(cells, None, None, fixed=Tariff(1, [Curve.from_knots("value", {100: 1, 1e5: 9})]))


def test_a_pipeline_gives_up_its_curves():
    pipeline = make_pipeline(FunctionTransformer(), TariffRegressor(curves=True))
    pipeline.fit(X, (Y * WEIGHT).round())
    tariff = Tariff.from_estimator(pipeline, X)
    assert tariff.curves
    assert_allclose(tariff.predict(X), pipeline.predict(X))


def test_severity_shares_the_knots_and_the_report_shows_them(curved, tmp_path):
    rng = np.random.default_rng(0)
    cost = np.where(Y > 0, X["value"].fillna(8000) ** 0.3 * rng.gamma(20, 1, len(X)), np.nan)
    model = TariffRegressor(curves=["value"], interactions=None).fit(X, Y, WEIGHT, severity=cost)
    product = model.frequency_tariff_ * model.severity_tariff_
    assert list(product.terms) == list(model.tariff_.terms)
    assert_allclose(product.predict(X), model.predict(X))
    assert model.predict(X).sum() == pytest.approx(np.nansum(Y * cost), rel=1e-9)
    beside = {"model": model, "severity": cost, "current": curved.tariff_ * 300}
    write_report(tmp_path / "r.html", model.tariff_, X, Y, WEIGHT, **beside)
    assert "for each doubling" in (tmp_path / "r.html").read_text("utf-8")


def test_the_plot_follows_the_curve(curved):
    rows = X["age"].between(20, 30).to_numpy()
    ax = plot.relativities(curved, "age", X[rows], Y[rows], WEIGHT[rows])
    [line] = (line for line in ax.lines if line.get_label() == "Selected")
    plt.close(ax.figure)
    on_curve = curved.tariff_.curves["age"].at(range(20, 31))
    assert np.isclose(line.get_ydata()[:, None], on_curve).any(axis=0).all()


@pytest.mark.parametrize(("flag", "names"), [([], ["age", "value"]), (["value"], ["value"])])
def test_the_command_line_and_its_job_file(flag, names, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("skcollapse.cli.fit.write_fit_report", lambda path, *_: path.touch())
    X.assign(claims=(Y * WEIGHT).round(), years=WEIGHT).to_csv("b.csv", index=False)
    first = ["fit", "b.csv", "--claims", "claims", "--exposure", "years", "--out", "o", "--curves"]
    for command in ([*first, *flag], ["fit", "--config", "o/job.toml"]):
        assert main(command) == 0
        assert list(Tariff.from_json("o/tariff.json").curves) == names
