"""SpatialZoner on synthetic books whose geography is known."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.metrics import get_scorer
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline

from skcollapse.datasets import make_motor_book
from skcollapse.spatial import SpatialZoner, maps
from tests.contract import FAMILIES, draw, poisson_glm


@pytest.fixture(scope="module")
def book():
    return make_motor_book(30_000, n_areas=80)


@pytest.fixture(scope="module")
def X(book):
    return book.X[["postcode", "fuel"]].join(book.areas[["long", "lat"]], on="postcode")


def fit(book, X, y=None, weight=None, **params):
    zoner = SpatialZoner("postcode", **{"graph": book.graph, "model": "icar", **params})
    return zoner.fit(
        X, book.frequency if y is None else y, book.exposure if weight is None else weight
    )


def error(book, risk):
    return np.log(risk / book.areas["relative_risk"]).std()


@pytest.mark.parametrize(
    "params",
    [
        {"model": "bym2"},
        {"model": "bym"},
        {"model": "bym2", "graph": None, "coordinates": ("long", "lat")},
        {"model": "spline", "graph": None, "coordinates": ("long", "lat")},
    ],
)
def test_smoothing_recovers_the_map(book, X, params):
    zoner = fit(book, X, **params)
    areas = zoner.areas_
    assert error(book, areas["relative_risk"]) < 0.6 * error(book, areas["raw_risk"])
    assert zoner.spatial_fraction_ > 0.6
    codes = zoner.set_params(output="code").transform(X)["postcode"]
    assert (codes == X["postcode"].map(areas["zone"])).all()


def test_the_diagnostics_tell_a_wrong_dispersion_from_the_right_one(book, X):
    """With too much dispersion, the predictions are too wide and the PIT piles up in the middle."""
    right, wide = (fit(book, X, dispersion=dispersion) for dispersion in (1, 20))
    assert stats.kstest(right.pit_, "uniform").pvalue > 0.05
    assert_allclose(right.pit_histogram(3), 1, atol=0.3)
    assert wide.pit_histogram(3).iloc[1] > 2


def test_a_zones_effect_is_its_smoothed_mean(book, X):
    zoner = fit(book, X, adjust_for=None)
    areas, summary = zoner.areas_, zoner.summary()
    mean = np.bincount(areas["zone"], areas["weight"] * areas["relative_risk"]) / summary["weight"]
    assert_allclose(summary["relativity"], mean / mean[summary["weight"].idxmax()])
    rate = book.claims.sum() / book.exposure.sum()
    assert_allclose(areas["raw_risk"], areas["observed"] / rate)


def test_expected_claims_are_not_confounded_by_geography(book):
    """Fleets gather where the risk is high, so a GLM alone would blame them for it."""
    rng = np.random.default_rng(0)
    risk = book.X["postcode"].map(book.areas["relative_risk"])
    X = book.X[["postcode"]].assign(fleet=rng.random(len(risk)) < np.where(risk > 1, 0.9, 0.1))
    y = rng.poisson(2 * risk * np.where(X["fleet"], 0.7, 1) * book.exposure) / book.exposure
    found = fit(book, X, y).areas_["relative_risk"]

    def given(fleet_effect):
        zoner = SpatialZoner("postcode", graph=book.graph, model="icar", adjust_for=None)
        return zoner.fit(X, y, book.exposure, X["fleet"] * fleet_effect).areas_["relative_risk"]

    def by_glum(offset):
        glm = poisson_glm().set_params(gradient_tol=1e-7)
        return glm.fit(X[["fleet"]], y, book.exposure, offset=offset).coef_[0]

    assert_allclose(found, given(by_glum(np.log(X["postcode"].map(found)))), rtol=1e-3)
    ideal, naive = given(np.log(0.7)), given(by_glum(None))
    assert np.log(found / ideal).std() < np.log(naive / ideal).std() / 4


def test_columns_that_describe_the_area_are_left_out_unless_named(book, X):
    X = X.assign(region=(X["lat"] > 0) ^ (X.index < 30))  # with a few errors of entry
    zoner = fit(book, X)
    assert zoner.adjusted_for_ == ["fuel"]
    pd.testing.assert_frame_equal(zoner.areas_, fit(book, X[["postcode", "fuel"]]).areas_)
    assert fit(book, X, adjust_for=["region"]).adjusted_for_ == ["region"]


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_recovers_risks_and_dispersion(book, X, family):
    risk, weight = X["postcode"].map(book.areas["relative_risk"]), np.ceil(3 * book.exposure)
    mean = risk * np.where(X["fuel"] == "diesel", 1 if family == "normal" else 1.5, 1)
    y = draw(family, mean.to_numpy(), weight, np.random.default_rng(0))
    zoner = fit(book, X, y, weight, family=family)
    assert error(book, zoner.areas_["relative_risk"] + (family == "normal")) < 0.07
    assert zoner.dispersion_ == pytest.approx(1 if family in ("poisson", "binomial") else 0.5, 0.03)


@pytest.mark.parametrize(("family", "power"), [("tweedie(1.5)", 0), ("normal", 1)])
def test_the_currency_makes_no_difference(book, X, family, power):
    small, large = (
        fit(book, X, unit * book.cost / book.exposure, family=family) for unit in (1e-3, 1)
    )
    risks = large.areas_["relative_risk"], 1000**power * small.areas_["relative_risk"]
    assert_allclose(*risks, atol=1e-3 * risks[0].std())


@pytest.mark.parametrize("family", ["poisson", "tweedie(1.5)"])
def test_a_claim_on_one_day_does_not_flatten_the_map(book, X, family):
    claims = (book.claims if family == "poisson" else book.cost).astype(float)
    claims[0] = claims.max()
    year, day = (
        fit(book, X, claims / weight, weight, family=family, dispersion="pearson")
        for weight in (np.append(first, book.exposure[1:]) for first in (1, 1 / 365))
    )
    assert day.dispersion_ == pytest.approx(year.dispersion_, rel=0.01)
    assert_allclose(day.areas_["relative_risk"], year.areas_["relative_risk"], rtol=0.01)


@pytest.mark.parametrize("breaks", ["fisher", "contiguous"])
@pytest.mark.parametrize(("exposure", "claims"), [(0.05, 2), (300, 0)])
def test_no_zone_rests_on_one_policy_or_on_no_claims(breaks, exposure, claims):
    """A GLM on the zones would give their observed rates, of 40 and of 0."""
    weight = np.array([exposure, 1000, 1000, 1000])
    y = np.array([claims, 100, 150, 200]) / weight
    zoner = SpatialZoner(0, graph=[(0, 1), (1, 2), (2, 3)], breaks=breaks)
    assert zoner.fit(np.arange(4)[:, None], y, weight).n_zones_ == 3
    assert zoner.summary()["observed"].between(0.07, 0.21).all()
    assert zoner.set_params(min_weight=0).fit(np.arange(4)[:, None], y, weight).n_zones_ == 4


def test_one_row_an_area_needs_a_dispersion(book):
    X, y = book.areas.reset_index()[["postcode"]], book.areas["relative_risk"]
    with pytest.warns(UserWarning, match="too few rows in each area.*set dispersion"):
        fit(book, X, y, np.ones(80), family="gamma")
    zoner = fit(book, X, y, np.ones(80), family="gamma", dispersion=1e-4)
    assert error(book, zoner.areas_["relative_risk"]) < 0.01


def test_no_geography_gives_flat_zones(book, X):
    y = np.random.default_rng(0).poisson(0.2 * book.exposure) / book.exposure
    assert fit(book, X, y, model="bym2").summary()["relativity"].between(0.97, 1.03).all()
    assert fit(book, X, y, n_zones="cv", random_state=0).n_zones_ == 1


@pytest.mark.parametrize("source", ["graph", "table", "rows", "spline"])
def test_areas_without_policies_borrow_from_their_neighbours(book, X, source):
    town = book.areas["relative_risk"].idxmax()
    params = {
        "graph": {},
        "table": {"graph": None, "coordinates": book.areas[["long", "lat"]]},
        "rows": {"graph": None, "coordinates": ("long", "lat")},
        "spline": {"model": "spline", "coordinates": ("long", "lat")},
    }[source]
    kept = (X["postcode"] != town).to_numpy()
    rows = slice(None) if source == "rows" else kept
    zoner = fit(book, X[rows], book.frequency[rows], (book.exposure * kept)[rows], **params)
    assert zoner.areas_.loc[town, "weight"] == 0
    assert zoner.areas_.loc[town, "relative_risk"] > 1.1
    assert town not in zoner.cpo_
    codes = zoner.set_params(handle_unknown="error", output="code").transform(X[~kept])
    assert (codes["postcode"] >= 4).all()


@pytest.mark.parametrize("model", ["bym2", "bym", "icar"])
@pytest.mark.parametrize(("n_detached", "risk"), [(5, 2.0), (5, 0.4), (1, 2.0)])
def test_a_detached_region_has_a_level_of_its_own(model, n_detached, risk):
    """The mainland is even, so its variance alone would shrink the region back."""
    areas = np.arange(100 + n_detached)
    edges = [(area, area + 1) for area in areas if area != 99]  # the last has no policies
    expected = np.where(areas < 100, 60, 400 / n_detached)
    claims = np.random.default_rng(0).poisson(expected * np.where(areas < 100, 1, risk))
    zoner = SpatialZoner(0, graph=edges, model=model).fit(
        areas[:, None], claims / expected, expected
    )
    found = zoner.areas_["relative_risk"].to_numpy() * claims.sum() / expected.sum()
    assert found[100:-1].mean() == pytest.approx(claims[100:].sum() / 400, rel=0.02)
    assert found[-1] == pytest.approx(found[-2], rel=0.05)
    assert found[:100].std() < 0.25 * (claims / expected)[:100].std()


def test_an_empty_area_follows_its_only_neighbour_in_a_thin_region(book, X):
    X = X.assign(postcode=X["postcode"].mask(X.index < 200, "isle"))
    y = np.where(X.index < 200, 2, 1) * book.frequency
    graph = [*book.graph.to_numpy(), ("isle", "empty")]
    risk = fit(book, X, y, graph=graph).areas_["relative_risk"]
    assert 1.1 < risk["empty"] < 1.05 * risk["isle"]


def test_an_area_missing_from_the_graph_is_named_and_independent(book, X):
    X = X.assign(postcode=X["postcode"].mask(X.index < 3, "09999"))
    with pytest.warns(UserWarning, match="lacks 1 of the areas of column 'postcode': '09999'"):
        zoner = fit(book, X)
    sigma = zoner.hyperparameters_.loc["sigma_spatial", "mean"]
    assert zoner.areas_.loc["09999", "sd"] == pytest.approx(sigma, rel=0.2)


def test_covariates_from_columns_or_from_a_table(book, X):
    table = pd.DataFrame({"urban": 2000 + np.log(book.areas["relative_risk"])})
    X = X.join(table, on="postcode")
    by_column, by_index, by_key = (
        fit(book, X, area_covariates=source)
        for source in (["urban"], table, pl.from_pandas(table.reset_index()[::-1]))
    )
    for other in (by_index, by_key):
        pd.testing.assert_frame_equal(other.fixed_effects_, by_column.fixed_effects_)
    intercept, urban = by_column.fixed_effects_.itertuples()
    assert urban.lower < 1 < urban.upper < 1.3
    rate = book.claims.sum() / book.exposure.sum()
    assert intercept.mean + 2000 * urban.mean == pytest.approx(np.log(rate), abs=0.05)
    assert error(book, by_column.areas_["relative_risk"]) < 0.04


def test_cross_validation_finds_three_true_zones(book, X):
    risk = X["postcode"].map(pd.qcut(book.areas["lat"], 3, labels=False)).map({0: 1, 1: 2, 2: 4})
    y = np.random.default_rng(0).poisson(risk * book.exposure) / book.exposure
    one, two = (fit(book, X, y, n_zones="cv", random_state=0, n_jobs=n) for n in (1, 2))
    assert one.n_zones_ == 3
    assert_allclose(one.summary()["relativity"] / one.summary()["relativity"][0], [1, 2, 4], 0.03)
    pd.testing.assert_frame_equal(pd.DataFrame(one.cv_results_), pd.DataFrame(two.cv_results_))


@pytest.mark.usefixtures("routing")
def test_grid_search_over_the_number_of_zones(book, X):
    zoner = SpatialZoner("postcode", graph=book.graph, model="icar", output="effect")
    glm = poisson_glm().set_params(alpha=1e-8).set_fit_request(sample_weight=True)
    scorer = get_scorer("neg_mean_poisson_deviance").set_score_request(sample_weight=True)
    grid = {"spatialzoner__n_zones": [1, 5]}
    search = GridSearchCV(make_pipeline(zoner, glm), grid, scoring=scorer, cv=KFold(2))
    search.fit(X[["postcode"]], book.frequency, sample_weight=book.exposure)
    assert search.best_estimator_[0].n_zones_ == 5


@pytest.mark.parametrize(
    ("params", "cause"),
    [
        ({"area": None}, "area must name one column"),
        ({"graph": None}, "needs to know the neighbours"),
        ({"graph": [("a", "b")]}, "column has '01000'.*graph has 'a', 'b'"),
        ({"model": "spline"}, "needs coordinates"),
        ({"model": "BYM"}, "Did you mean 'bym'"),
        ({"model": "iid", "graph": None, "breaks": "contiguous"}, "needs a graph"),
        ({"n_zones": 0}, "n_zones must be"),
        ({"coordinates": ["long"]}, "needs two columns"),
        ({"coordinates": pd.DataFrame({"x": [1], "y": [1]})}, "must be indexed by area"),
        ({"coordinates": pd.DataFrame({"x": [1], "y": [1]}, ["a"])}, "none of the areas"),
        ({"area_covariates": ["fuel"]}, "'fuel' must hold finite numbers"),
        ({"area_covariates": ["row"]}, "'row' varies within the areas '01000'"),
        ({"area_covariates": ["one"]}, "'one' is the same in every area"),
        ({"area_covariates": pd.DataFrame({"x": [1]}, [1000])}, "'x' has no value for 79"),
        ({"area_covariates": pd.DataFrame({"x": [1, 2]}, [7, 7])}, "several rows for the areas 7"),
        ({"priors": {"sigmas": (1, 0.01)}}, "Did you mean 'sigma'"),
        ({"priors": {"sigma": (1, 2)}}, r"probability of priors\['sigma'\]"),
        ({"priors": {"sigma": stats.uniform()}}, "all values from 0 to inf"),
        ({"priors": {"intercept": stats.t(3)}}, "must be normal"),
        ({"model": "iid", "priors": {"tau_iid": 1, "sigma_iid": 1}}, "one parameter"),
    ],
)
def test_bad_settings_name_the_cause(book, X, params, cause):
    zoner = SpatialZoner(**{"area": "postcode", "graph": book.graph, "adjust_for": None, **params})
    with pytest.raises(ValueError, match=cause):
        zoner.fit(X.assign(row=X.index, one=1), book.frequency, book.exposure)


def test_too_large_a_map_is_refused(book, X, monkeypatch):
    monkeypatch.setattr(maps, "MAX_AREAS", 50)
    with pytest.raises(ValueError, match=r"'postcode'.* 80 areas, and the limit is 50"):
        fit(book, X)


def test_fit_transform_gives_zones_that_have_not_seen_the_row():
    rng = np.random.default_rng(0)
    area = rng.integers(0, 150, 3000)
    X = pd.DataFrame({"area": area})
    risk = rng.lognormal(0, 0.3, 150)
    y = rng.poisson(0.3 * risk[area])
    zoner = SpatialZoner("area", model="iid", n_zones=2, breaks="quantile", output="code")

    def spread(zone, claims):
        return np.log(claims[zone == 1].mean() / claims[zone == 0].mean())

    held_out = zoner.fit_transform(X, y)["area"]
    own = zoner.transform(X)["area"]
    truth = spread(own, risk[area])
    assert abs(spread(held_out, y) - truth) < (spread(own, y) - truth) / 3
    assert held_out.mean() == pytest.approx(own.mean(), abs=0.03)
    assert zoner.set_params(cross_fit=None).fit_transform(X, y)["area"].equals(own)


def test_areas_of_one_row_each_are_not_cross_fitted():
    X = pd.DataFrame({"area": range(30)})
    y = np.random.default_rng(0).poisson(np.geomspace(20, 200, 30))
    zoner = SpatialZoner("area", model="iid", n_zones=3)
    assert zoner.fit_transform(X, y).equals(zoner.transform(X))
