"""Whatever the type of a column, every export prices it as `predict` does."""

import uuid

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from skcollapse import Tariff
from skcollapse.io import read_book
from tests.tariff.typed_columns import typed_case


@pytest.fixture(scope="module")
def connection():
    with duckdb.connect(config={"threads": 1}) as connection:
        yield connection


def through_json(tariff, X, path, _):
    tariff.to_json(path)
    return Tariff.from_json(path).predict(X)


def through_csv(tariff, X, path, _):
    tariff.to_csv(path)
    return Tariff.from_csv(path).predict(X)


def through_workbook(tariff, X, path, _):
    tariff.to_excel(path)
    return Tariff.from_excel(path).predict(X)


def book_in_parquet(tariff, X, path, _):
    X.to_parquet(path)
    return tariff.predict(read_book(path, tariff=tariff))


def book_in_csv(tariff, X, path, _):
    X.to_csv(path, index=False)
    return tariff.predict(read_book(path, tariff=tariff))


def in_arrow(tariff, X, *_):
    return tariff.predict(pa.table(X))


def in_polars(tariff, X, *_):
    return tariff.with_rate(pl.from_arrow(pa.table(X)).lazy()).collect()["rate"]


def in_duckdb(tariff, X, _, connection):
    return tariff.with_rate(connection.from_arrow(pa.table(X))).fetchnumpy()["rate"]


def decoded(X):
    """A database holds as text what `pandas.read_sas` gives as bytes."""
    return X.assign(bytes=X["bytes"].str.decode("utf-8"))


def by_sql(tariff, X, _, connection):
    connection.register("policies", pa.table(decoded(X)))
    return connection.sql(tariff.to_sql("policies")).select("rate").df()["rate"]


def by_joins(tariff, X, _, connection):
    tables = tariff.to_lookup_tables() | {"policies": decoded(X).assign(id=range(len(X)))}
    for name, rows in tables.items():
        connection.register(name, pa.table(rows))
    return connection.sql(tariff.to_lookup_sql("policies")).order("id").select("rate").df()["rate"]


def unknown_to_arrow():
    """Older releases of pyarrow cannot hold a UUID, so no book reaches a route with one."""
    try:
        pa.array([uuid.UUID(int=1)])
    except pa.ArrowInvalid:
        return ["uuid"]
    return []


#: Each route, and the columns that it refuses as levels, since it has no one spelling for them.
ROUTES = {
    through_json: [],
    through_csv: [],
    through_workbook: [],
    book_in_parquet: [],
    book_in_csv: ["bytes", "zoned"],
    in_arrow: [],
    in_polars: ["uuid"],
    in_duckdb: ["durations"],
    by_sql: ["zoned", "durations"],
    by_joins: [],
}


@pytest.mark.parametrize("route", ROUTES)
def test_a_route_prices_as_predict_does(route, tmp_path, connection):
    tariff, X = typed_case(0, without=[*ROUTES[route], *unknown_to_arrow()])
    assert_allclose(route(tariff, X, tmp_path / "file", connection), tariff.predict(X), rtol=1e-12)


@pytest.mark.parametrize(
    ("route", "name"),
    [(r, name) for r in ROUTES for name in ROUTES[r] if name not in unknown_to_arrow()],
)
def test_what_a_route_cannot_match_is_refused(route, name, tmp_path, connection):
    tariff, X = typed_case(0, without=unknown_to_arrow())
    with pytest.raises(ValueError, match=f"olumn '{name}'"):
        route(tariff.select(name), X, tmp_path / "file", connection)


def test_levels_that_were_stored_as_printed_bytes_find_bytes_and_text(database):
    tariff = Tariff.from_tables({"make": {str("Škoda".encode()): 2, str(b"it's"): 3, "b'": 5}})
    X = pd.DataFrame({"make": ["Škoda", "it's", "b'"]})
    assert tariff.predict(X.map(str.encode)).tolist() == database(tariff, X).tolist() == [2, 3, 5]
