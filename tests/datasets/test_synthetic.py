import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal

from skcollapse.datasets import make_motor_book


def test_the_seed_decides_the_book():
    first, again, other = (make_motor_book(500, random_state=seed) for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first.X, again.X)
    assert_array_equal(first.cost, again.cost)
    assert not first.X.equals(other.X)


def test_claims_and_costs_follow_the_true_rates(motor_book):
    book = motor_book
    assert book.claims.sum() == pytest.approx(book.true_frequency @ book.exposure, rel=0.03)
    assert book.cost.sum() == pytest.approx(book.true_severity @ book.claims, rel=0.03)
    assert_array_equal(np.isnan(book.severity), book.claims == 0)
    assert (book.severity[book.claims > 0] > 0).all()


def test_the_true_groups_explain_the_true_frequency(motor_book):
    book = motor_book
    keys = [np.digitize(book.X[name], edges) for name, edges in book.true_edges.items()]
    for name, groups in book.true_groups.items():
        keys.append(book.X[name].map({v: g for g, group in enumerate(groups) for v in group}))
    rest = book.true_frequency / book.areas["relative_risk"][book.X["postcode"]].to_numpy()
    assert_allclose(pd.Series(rest).groupby(keys).transform("mean"), rest)


def test_interaction_loads_young_drivers_of_powerful_cars():
    plain, loaded = make_motor_book(2000), make_motor_book(2000, interaction=2)
    expected = np.where((plain.X["age"] < 35) & (plain.X["power"] >= 110), 2, 1)
    assert_allclose(loaded.true_frequency / plain.true_frequency, expected)


def test_the_graph_holds_the_polygons_that_touch():
    book = make_motor_book(10, n_areas=60)
    shapes = [shapely.geometry.shape(f["geometry"]) for f in book.polygons["features"]]
    pairs = shapely.STRtree(shapes).query(shapes, predicate="touches").T
    touching = {tuple(book.areas.index[pair]) for pair in pairs if pair[0] < pair[1]}
    assert touching == set(book.graph.itertuples(index=False, name=None))
