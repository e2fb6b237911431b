"""Maps put each area's value in that area's place."""

import json

import geopandas
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from numpy.testing import assert_allclose

from skcollapse import SpatialZoner, Tariff, plot
from skcollapse.datasets import make_motor_book
from tests.plot.samples import nominal_table, squares

TARIFF = Tariff(1, [nominal_table("area", ["01", "02", "03"], 3)])


@pytest.fixture(scope="module")
def book():
    return make_motor_book(4000, n_areas=30)


@pytest.fixture(scope="module")
def zoner(book):
    zoner = SpatialZoner(area="postcode", graph=book.graph, n_zones=3)
    return zoner.fit(book.X[["postcode"]], book.frequency, book.exposure)


def colour_at(ax, x, y):
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    column, row = ax.transData.transform((x, y)).astype(int)
    return np.asarray(canvas.buffer_rgba())[-row, column] / 255


@pytest.mark.parametrize(("show", "column"), [("risk", "relative_risk"), ("exceedance",) * 2])
def test_polygons_carry_their_own_values(ax, book, zoner, show, column):
    features = book.polygons["features"][::-1]
    plot.choropleth(zoner, show, polygons=book.polygons | {"features": features}, ax=ax)
    order = [feature["properties"]["postcode"] for feature in features]
    assert_allclose(ax.collections[0].get_array(), zoner.areas_.loc[order, column])
    centres = [path.vertices[:-1].mean(axis=0) for path in ax.collections[0].get_paths()]
    assert_allclose(centres, book.areas.loc[order, ["long", "lat"]], atol=1e-3)


@pytest.mark.parametrize("form", ["dict", "file", "frame"])
def test_a_zone_has_the_colour_of_its_price_in_the_key(ax, tmp_path, form):
    polygons = squares([3, 1, 9])  # numbers, where the tariff has text
    if form == "file":
        (tmp_path / "map.json").write_text(json.dumps(polygons))
        polygons = tmp_path / "map.json"
    elif form == "frame":
        polygons = geopandas.GeoDataFrame.from_features(polygons)
    plot.choropleth(TARIFF, area="area", polygons=polygons, ax=ax)
    key = {p.get_label(): p.get_facecolor() for p in ax.get_legend().legend_handles}
    assert_allclose(colour_at(ax, 0.5, 0.5), key["0.70"], atol=1 / 255)
    assert_allclose(colour_at(ax, 0.5, 1.5), key["1.60"], atol=1 / 255)
    assert ax.get_xlabel() == "Grey, not in the model: 1. Areas not on the map: 1"


def test_holes_stay_empty_whichever_way_they_wind(ax):
    polygons = squares(["01"])
    rings = polygons["features"][0]["geometry"]["coordinates"]
    rings.append((np.array(rings[0]) / 2 + 0.25).tolist())
    plot.choropleth(TARIFF, area="area", polygons=polygons, ax=ax)
    assert colour_at(ax, 0.5, 0.5).min() == 1 > colour_at(ax, 0.1, 0.1).min()


@pytest.mark.parametrize("in_book", [False, True])
def test_points_stand_in_for_polygons(ax, in_book):
    X = pd.DataFrame({"area": ["01", "03"], "lat": [60.0, 60.0], "long": [4.0, 5.0]})
    plot.choropleth(TARIFF, area="area", coordinates=("lat", "long") if in_book else X, X=X, ax=ax)
    assert ax.collections[0].get_offsets().tolist() == [[4, 60], [5, 60]]
    assert ax.collections[0].get_array().tolist() == [2, 0]  # the ranks of their prices
    assert ax.get_aspect() == pytest.approx(2)


def test_the_histogram_counts_the_areas(ax, zoner):
    plot.pit_histogram(zoner, n_bins=4, ax=ax)
    counts = np.histogram(zoner.pit_, 4, (0, 1))[0]
    assert [bar.get_height() for bar in ax.patches] == counts.tolist()


def test_errors_name_the_cause(ax):
    with pytest.raises(ValueError, match="none of the areas of column 'area'"):
        plot.choropleth(TARIFF, area="area", polygons=squares(["x", "y"]), ax=ax)
    with pytest.raises(ValueError, match="needs polygons or coordinates"):
        plot.choropleth(TARIFF, area="area", ax=ax)
    twice = pd.DataFrame({"area": ["01", "01"], "x": [0, 1], "y": [0, 1]})
    with pytest.raises(ValueError, match="several rows for the areas"):
        plot.choropleth(TARIFF, area="area", coordinates=twice, ax=ax)
    with pytest.raises(TypeError, match="needs a fitted SpatialZoner"):
        plot.choropleth(TARIFF, "risk", area="area", polygons=squares(["01"]), ax=ax)
