"""Flat lookup tables and their query, on real databases. Spark's test is with the engines."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcollapse.tariff import Tariff
from tests.tariff.samples import hand_over_cases, prices_or_nan, small_tariff

pytestmark = pytest.mark.filterwarnings("ignore:Unknown levels")

CASES = hand_over_cases()
TYPES = {"Float64": "DOUBLE PRECISION", "Int64": "BIGINT", "int64": "BIGINT", "boolean": "BOOLEAN"}


def load(database, name, rows):
    types = {column: TYPES.get(str(dtype), "TEXT") for column, dtype in rows.dtypes.items()}
    types |= {c: "DATE" for c in rows if any(isinstance(v, datetime.date) for v in rows[c])}
    values = rows.astype(object).where(rows.notna(), None).to_numpy().ravel().tolist()
    values = [str(value) if isinstance(value, datetime.date) else value for value in values]
    row = "(" + ", ".join([database.marker] * len(types)) + ")"
    database.connection.execute(f"DROP TABLE IF EXISTS {name}")
    database.connection.execute(f"CREATE TABLE {name} ({', '.join(map(' '.join, types.items()))})")
    database.connection.execute(f"INSERT INTO {name} VALUES {', '.join([row] * len(rows))}", values)


@pytest.mark.parametrize("case", CASES)
def test_joins_price_as_the_tariff_does(database, case):
    tariff, X = CASES[case]
    for name, rows in tariff.to_lookup_tables("motor").items():
        load(database, name, rows)
    prices = database.run(tariff.to_lookup_sql("policies", "motor"), X)
    assert_allclose(prices, prices_or_nan(tariff, X), rtol=1e-12)


def test_each_column_has_one_table():
    tables = small_tariff().to_lookup_tables()
    names = ["base", "age", "make", "size", "age_size", "years"]
    assert list(tables) == [f"tariff_{name}" for name in names]
    age = tables["tariff_age"]
    assert age["upper_edge"].tolist() == [25, 30, 65, pd.NA, pd.NA]
    assert age["relativity"].tolist() == [2, 1, 1, 0.8, 2]
    assert age["class_1"].tolist() == [1, 1, 2, 2, 2]


def test_names_stay_apart():
    tariff = Tariff.from_tables({name: {"a": 2} for name in ["Base", "base!", "東京"]})
    assert list(tariff.to_lookup_tables("t")) == ["t_base", "t_base_2", "t_base_3", "t_column"]
    with pytest.raises(ValueError, match="prefix must be a name"):
        tariff.to_lookup_tables("t; --")
    with pytest.raises(ValueError, match="Pass another prefix"):
        tariff.to_lookup_sql("t_base", "t")


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("UPDATE t_make SET relativity = NULL WHERE level_value = 'Kia'", [3, None, 1.5]),
        ("UPDATE t_age SET relativity = NULL WHERE upper_edge = 25", [None, 2, 1.5]),
        ("DELETE FROM t_age WHERE upper_edge = 25", [None, 2, 1.5]),
        ("UPDATE t_make SET class_1 = NULL WHERE level_value = 'Kia'", [3, None, 1.5]),
        ("UPDATE t_value SET upper_edge = 10 WHERE kind = 'band'", [3, 2, None]),
    ],
)
def test_what_the_tables_no_longer_price_has_no_price(database, change, expected):
    tables = {"make": {"Fiat": 1.5, "Kia": 2}, "age": ([25], [2, 1]), "value": ([], [1])}
    tables["make", "fuel"] = {("Fiat", "lpg"): 1, ("Kia", "lpg"): 1}
    tariff = Tariff.from_tables(tables)
    X = pd.DataFrame({"make": ["Fiat", "Kia", "Fiat"], "age": [20, 30, 30], "value": [1, 2, 30]})
    for name, rows in tariff.to_lookup_tables("t").items():
        load(database, name, rows)
    database.connection.execute(change)
    prices = database.run(tariff.to_lookup_sql("policies", "t"), X.assign(fuel="lpg"))
    assert_allclose(prices, np.array(expected, dtype=float))


def test_a_query_without_quotes_leaves_the_case_of_names_to_the_database(database):
    tariff = Tariff.from_tables({"MAKE": {"Fiat": 1.5}})
    for name, rows in tariff.to_lookup_tables().items():
        load(database, name, rows)
    query = tariff.to_lookup_sql("POLICIES", quote="")
    assert database.run(query, pd.DataFrame({"make": ["Fiat"]})).tolist() == [1.5]
    with pytest.raises(ValueError, match="'my policies' needs quotes"):
        tariff.to_lookup_sql("my policies", quote="")
