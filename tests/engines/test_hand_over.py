"""The exports that need Java: PMML in two evaluators, and joins and dates in Spark."""

import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from skcollapse import Tariff, aggregate
from skcollapse.inputs import plain
from tests.tariff.samples import (
    DATED_BOOK,
    DATED_PRICES,
    dated_tariff,
    hand_over_cases,
    prices_or_nan,
)
from tests.tariff.typed_columns import typed_case

pytestmark = pytest.mark.filterwarnings("ignore:Unknown levels")

CASES = hand_over_cases()


@pytest.fixture(scope="module", params=["pypmml", "jpmml"])
def evaluate(request, tmp_path_factory):
    """Call with a tariff and records, to get their prices by its PMML."""
    path = str(tmp_path_factory.mktemp("pmml") / "t.pmml")
    if request.param == "pypmml":
        from pypmml import Model

        def load():
            model = Model.load(path)
            return lambda record: model.predict(record)["predicted_price"]
    else:
        # It is under the AGPL, so no extra installs it: pip install jpmml_evaluator
        jpmml = pytest.importorskip("jpmml_evaluator")
        backend = jpmml.make_backend("py4j")

        def load():
            model = jpmml.make_evaluator(path, backend=backend).verify()
            return lambda record: model.evaluate(record)["price"]

    def evaluate(tariff, records):
        tariff.to_pmml(path, column="price")
        return np.array(list(map(load(), records)), dtype=float)

    return evaluate


def as_records(X):
    return [
        {name: v.isoformat() if isinstance(v, datetime.date) else v for name, v in row.items()}
        for row in X.astype(object).where(X.notna(), None).to_dict("records")
    ]


@pytest.mark.engines
@pytest.mark.parametrize("case", CASES)
def test_pmml_prices_as_the_tariff_does(evaluate, case):
    tariff, X = CASES[case]
    assert_allclose(evaluate(tariff, as_records(X)), prices_or_nan(tariff, X), rtol=1e-12)


@pytest.mark.engines
def test_pmml_prices_columns_of_every_type(evaluate):
    """Each value arrives in its field's type, as the docs ask."""
    tariff, X = typed_case(0, without=["banded zoned"])
    values = X.astype(object).map(plain)
    for name in ("long ids", "decimal ids"):
        values[name] = [None if pd.isna(x) else str(x) for x in X[name].astype(object)]
    assert_allclose(evaluate(tariff, as_records(values)), tariff.predict(X), rtol=1e-12)


@pytest.mark.engines
@pytest.mark.parametrize("handle_unknown", ["base", "error"])
def test_pmml_of_tables_with_one_band_or_no_level(evaluate, handle_unknown):
    tables = {"age": ([], [2]), "make": {None: 3}, "start": (["2024-01-01"], [5, 7])}
    tariff = Tariff.from_tables(tables, handle_unknown=handle_unknown)
    X = pd.DataFrame({"age": [-1e300, 30, None, 1], "make": [None, "Kia", None, None]})
    X["start"] = ["2024-01-01", "2023-01-01", "2024-01-01", None]
    assert_allclose(evaluate(tariff, as_records(X)), prices_or_nan(tariff, X))


@pytest.mark.engines
def test_pmml_takes_dates_without_a_time_and_no_other_text(evaluate):
    texts = ["2024-07-01", "2024-06-30 23:59:59.5", "01/07/2024", "2024-07-01T00:00:00+02:00"]
    prices = evaluate(dated_tariff().select("start"), [{"start": text} for text in texts])
    assert_allclose(prices, [3, 2, np.nan, np.nan])


def test_pmml_refuses_what_xml_cannot_hold(tmp_path):
    with pytest.raises(ValueError, match="control character"):
        Tariff.from_tables({"a": {"bell\a": 2}}).to_pmml(tmp_path / "t.pmml")
    assert not list(tmp_path.iterdir())


def in_spark(spark, rows):
    return spark.createDataFrame(pa.Table.from_pandas(rows, preserve_index=False))


@pytest.mark.engines
@pytest.mark.parametrize("case", ["strict", "both sides", "random", "curves"])
def test_joins_in_spark(spark, case):
    tariff, X = CASES[case]
    tables = tariff.to_lookup_tables() | {"policies": X.assign(id=range(len(X)))}
    for name, rows in tables.items():
        in_spark(spark, rows).createOrReplaceTempView(name)
    priced = spark.sql(tariff.to_lookup_sql("policies", quote="`")).orderBy("id").collect()
    prices = np.array([row.rate for row in priced], dtype=float)
    assert_allclose(prices, prices_or_nan(tariff, X), rtol=1e-12)


@pytest.mark.engines
@pytest.mark.parametrize("kind", ["TIMESTAMP", "TIMESTAMP_NTZ", "DATE", "STRING"])
def test_dates_in_spark(spark, kind):
    book = in_spark(spark, DATED_BOOK.assign(id=range(6)))
    book = book.selectExpr("id", "age", f"CAST(start AS {kind}) AS start")
    book.createOrReplaceTempView("policies")
    for priced in (
        dated_tariff().with_rate(book),
        spark.sql(dated_tariff().to_sql("policies", "spark")),
    ):
        assert_allclose([row.rate for row in priced.orderBy("id").collect()], DATED_PRICES)


@pytest.mark.engines
def test_dates_in_dask():
    import dask.dataframe as dd

    book = dd.from_pandas(DATED_BOOK.assign(y=1.0), npartitions=2)
    assert_allclose(dated_tariff().with_rate(book).compute()["rate"], DATED_PRICES)
    cells = aggregate(book, "y", columns=["start"], max_bins=2)
    assert cells.X["start"].dropna().astype(str).tolist() == ["1960-01-01", "2020-01-01"]


@pytest.mark.engines
def test_curves_in_spark(spark):
    tariff, X = CASES["curves"]
    book = in_spark(spark, X.assign(id=range(len(X))))
    book.createOrReplaceTempView("policies")
    for priced in (spark.sql(tariff.to_sql("policies", "spark")), tariff.with_rate(book)):
        prices = [row.rate for row in priced.orderBy("id").collect()]
        assert_allclose(prices, tariff.predict(X), rtol=1e-12)
