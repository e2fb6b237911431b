"""Rounding keeps a fit's directions, fixed tables and limit on change, or says that it may not."""

import itertools

import numpy as np
import pandas as pd
import pytest

from skcollapse import Tariff, TariffRegressor, fit_rounded
from skcollapse.autotariff import fit_within_limit
from skcollapse.datasets import make_motor_book
from skcollapse.inputs import Bands, Categories, Cross
from skcollapse.tariff import RatingTable

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

OLD = Tariff.from_tables(
    {"age": ([25], [1.215, 1]), "fuel": {"diesel": 1.375, ("hybrid", "petrol"): 1}}, 0.1
)


@pytest.fixture(scope="module")
def rows():
    book = make_motor_book(5000, n_areas=12)
    return book.X[["age", "fuel"]], book.frequency, book.exposure


def offsetting(direction, fixed=()):
    """At 30, the price of diesels is level: the two tables' steps cancel."""
    own = np.array([1.0, 1.14, 1.149])
    joint = np.array([1.0, 1.06, 1.0, 1.06 / 1.14])
    if direction < 0:
        own = np.array([1.0, 0.86, 0.851])
        joint = np.array([1.0, 0.94, 1.0, 0.94 / 0.86])
    levels = Cross((Bands("age", (30.0,)), Categories("fuel", ("petrol", "diesel"))))
    tables = [
        RatingTable(Bands("age", (30.0, 50.0)), range(3), weight=[3, 2, 1], relativity=own),
        RatingTable(levels, range(4), weight=[4, 3, 2, 1], relativity=joint),
    ]
    steering = {"directions": {"age": direction}, "fixed": list(fixed)}
    return Tariff(1, tables, metadata={"steering": steering})


def least_step(tariff, direction):
    rows = itertools.product(["petrol", "diesel"], [20, 40, 60])
    prices = tariff.predict(pd.DataFrame(rows, columns=["fuel", "age"])).reshape(2, 3)
    return (direction * np.diff(prices)).min()


@pytest.mark.parametrize(("direction", "expected"), [(1, [1, 1.3, 1.3]), (-1, [1, 0.8, 0.8])])
def test_a_step_that_rounding_reverses_is_restored(direction, expected):
    exact = offsetting(direction)
    assert least_step(exact, direction) > -1e-12
    assert least_step(Tariff(1, exact.terms.values()).round(1), direction) < -0.01
    assert least_step(exact.round(1), direction) >= 0
    assert exact.round(1).tables["age"]["relativity"].tolist() == expected


def test_a_step_that_cannot_be_restored_is_reported():
    with pytest.warns(UserWarning, match="'age' no longer keep the price falling, as monotonic"):
        offsetting(-1, fixed=["age"]).round(1)


def test_the_steering_is_recorded_by_name_and_survives_a_file(rows, tmp_path):
    model = TariffRegressor(monotonic_cst={0: -1}, fixed=OLD.select("fuel")).fit(*rows)
    model.tariff_.to_json(tmp_path / "tariff.json")
    rounded = (Tariff.from_json(tmp_path / "tariff.json") * 1.1).round(1)
    assert rounded.metadata["steering"] == {"directions": {"age": -1}, "fixed": ["fuel"]}
    assert sorted(rounded.tables["fuel"]["relativity"]) == pytest.approx([1, 1.375])
    relativity = rounded.tables["age"]["relativity"]
    assert relativity.tolist() == relativity.round(1).tolist()


def test_an_older_file_does_not_say_which_tables_were_fixed():
    stored = Tariff(1, OLD.terms.values(), metadata={"settings": {"fixed": "<Tariff>"}})
    with pytest.warns(UserWarning, match="which tables were fixed"):
        stored.round(1)


@pytest.mark.parametrize("has_offset", [False, True])
def test_the_limit_on_change_is_kept_or_named(rows, has_offset):
    X, y, exposure = rows
    offset = np.where(X.age < 40, 0.3, 0.0) if has_offset else None
    volume = exposure * (np.exp(offset) if has_offset else 1)

    def largest_move(tariff):
        new = tariff.predict(X, np.zeros(len(X)))
        old = OLD.predict(X)
        return np.abs(new / old * (old @ volume) / (new @ volume) - 1).max()

    model = TariffRegressor(prior=OLD, max_change=0.08)
    rounded = fit_rounded(model, *rows, offset, decimals=1)
    assert 0.03 < largest_move(rounded) <= 0.08
    assert rounded.predict(X, offset) @ exposure == pytest.approx(y @ exposure)
    assert model.max_change == 0.08
    with pytest.warns(UserWarning, match="max_change=0.08"):
        model.fit(*rows, offset).tariff_.round(1)


@pytest.mark.parametrize("relativity", [0.85, 1.15])
def test_a_fall_beyond_the_limit_counts_as_a_rise_does(relativity):
    """Vans are a hundredth of the book, so the cars' move the other way is well within it."""
    flat = Tariff.from_tables({"kind": {"car": 1, "van": 1}})
    book = [(pd.DataFrame({"kind": ["car", "van"]}), np.array([99.0, 1.0]))]

    def fit(model):
        return flat.override("kind", "van", relativity if model.max_change == 0.1 else 1.05)

    tariff, moves = fit_within_limit(TariffRegressor(prior=flat, max_change=0.1), fit, lambda: book)
    assert tariff.predict(book[0][0]).tolist() == [1, 1.05]
    assert moves == pytest.approx((0.0005, 1 / 1.0005 - 1, 1.05 / 1.0005 - 1))


def test_the_overall_change_is_weighed_by_the_offset_too(rows):
    """The young have a tenth of the exposure, but with their offset half of the premium."""
    X, y, exposure = rows
    offset = np.where(X.age < 25, 2.0, 0.0)
    volume = exposure * np.exp(offset)
    model = TariffRegressor(prior=OLD, max_change=0.08)
    new = fit_rounded(model, X, y, exposure, offset, decimals=4).predict(X, 0)
    old = OLD.predict(X)
    moves = new / old * (old @ volume) / (new @ volume) - 1
    assert 0.075 < np.abs(moves).max() <= 0.08


def test_a_limit_that_no_rounded_tariff_keeps_is_refused(rows):
    with pytest.raises(ValueError, match=r"more than max_change\. Round to more decimals"):
        fit_rounded(TariffRegressor(prior=OLD, max_change=0.005), *rows, decimals=1)
