"""Bands of dates, and bands that are closed on the right, in every export."""

import json

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import PoissonRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from skcollapse.tariff import Slope, Tariff
from tests.tariff.samples import DATED_BOOK, DATED_PRICES, dated_tariff


def test_prices_and_labels():
    tariff = dated_tariff()
    assert_allclose(tariff.predict(DATED_BOOK), DATED_PRICES)
    assert tariff.tables["age"]["group"].tolist() == ["(-inf, 0]", "(0, 24]", "(24, inf)"]
    assert_allclose(Tariff.from_tables(tariff.tables).predict(DATED_BOOK), DATED_PRICES)
    assert tariff.override("start", "2030-01-01", 4).edits["detail"][0] == "[2024-07-01, inf)"


def test_edges_may_be_dates():
    tariff = Tariff.from_tables({"start": (["2024-01-01", pd.Timestamp("2024-07-01")], [1, 2, 3])})
    assert_allclose(tariff.predict(DATED_BOOK.head(5)), [1, 2, 2, 3, 1])


def test_a_product_keeps_both_closed_sides():
    product = dated_tariff().select("age") * Tariff.from_tables({"age": ([24], [1, 10])})
    assert product.tables["age"]["group"].tolist()[1:] == ["(0, 24)", "[24, 24]", "(24, inf)"]
    assert_allclose(product.predict(pd.DataFrame({"age": [23, 24, 25]})), [5, 50, 10])
    with pytest.raises(ValueError, match="at dates in one table and at numbers in another"):
        dated_tariff() * Tariff.from_tables({"start": ([2024], [1, 2])})


def test_json_spells_the_ends_out(tmp_path):
    dated_tariff().to_json(tmp_path / "t.json")
    start, age = json.loads((tmp_path / "t.json").read_text())["tables"]
    assert start["groups"][1]["where"] == [
        {"start": [{"from": "2024-01-01", "below": "2024-07-01"}]}
    ]
    assert age["groups"][1]["where"] == [{"age": [{"above": 0, "up_to": 24}]}]
    loaded = Tariff.from_json(tmp_path / "t.json")
    assert [t.levels for t in loaded.terms.values()] == [
        t.levels for t in dated_tariff().terms.values()
    ]


@pytest.mark.parametrize("as_text", [False, True])
def test_sql(database, as_text):
    X = DATED_BOOK.assign(start=DATED_BOOK["start"].astype("string")) if as_text else DATED_BOOK
    assert_allclose(database(dated_tariff(), X), DATED_PRICES)


def test_sql_reads_zoned_times_in_utc(database):
    if database.dialect == "sqlite":
        zoned = "'2024-07-01 00:30:00+01:00'"
    else:
        zoned = "TIMESTAMPTZ '2024-07-01 00:30:00+01:00'"
        database.connection.execute("SET TimeZone = 'Asia/Tokyo'")
    query = dated_tariff().select("start").to_sql("quote", database.dialect)
    rows = database.connection.execute(
        f"WITH quote AS (SELECT {zoned} AS start) SELECT rate FROM ({query}) AS priced"
    ).fetchall()
    if database.dialect != "sqlite":
        database.connection.execute("RESET TimeZone")
    assert rows == [(2,)]


@pytest.mark.parametrize(
    "start",
    [
        pl.col("start"),
        pl.col("start").dt.date(),
        pl.col("start").dt.replace_time_zone("UTC").dt.convert_time_zone("Asia/Tokyo"),
        pl.col("start").dt.date().cast(pl.String),
        pl.col("start").dt.to_string("%FT%T"),
    ],
)
def test_lazy_frames(start):
    book = pl.from_pandas(DATED_BOOK).with_columns(start)
    assert_allclose(dated_tariff().with_rate(book.lazy()).collect()["rate"], DATED_PRICES)
    priced = dated_tariff().with_rate(duckdb.from_arrow(book.to_arrow()))
    assert_allclose(priced.select("rate").df()["rate"], DATED_PRICES)


def test_dates_are_not_taken_for_numbers():
    swapped = DATED_BOOK.set_axis(["age", "start"], axis=1)
    for X in (swapped, pl.from_pandas(swapped).lazy()):
        for tariff in (*map(dated_tariff().select, ["age", "start"]), Tariff(1, [Slope("age", 0)])):
            with pytest.raises(ValueError, match="must hold"):
                tariff.with_rate(X)


def test_an_encoder_of_intervals_gives_bands():
    ages = pd.DataFrame({"age": [45, 19, 24, 25, 60, 100]})
    X = pd.DataFrame({"age": pd.cut(ages["age"], [17, 24, 60, 120])})
    model = make_pipeline(OneHotEncoder(), PoissonRegressor(alpha=0.01)).fit(X, np.arange(6))
    assert_allclose(Tariff.from_estimator(model, X).predict(ages), model.predict(X))


def test_infinite_outer_edges_add_no_band():
    X = pd.DataFrame({"age": [18, 25, 70]})
    tariff = Tariff.from_tables({"age": (np.array([-np.inf, 25, 65, np.inf]), [2, 1, 3])})
    assert tariff.predict(X).tolist() == [2, 1, 3]
    changes = tariff.compare(tariff * 1.1, X, edges=[-np.inf, 0, np.inf])
    assert changes[["band", "rows"]].to_numpy().tolist() == [["below +0%", 0], ["+0% or more", 3]]
    with pytest.raises(ValueError, match="an edge"):
        Tariff.from_tables({"age": ([np.inf, 25], [1, 2, 3])})
