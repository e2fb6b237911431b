"""Each engine's cells and prices against those of the rows in memory."""

import pickle
from itertools import product

import joblib
import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import skcollapse as sk
from skcollapse.core.cells import Cells
from skcollapse.core.families import get_family
from skcollapse.core.response import read_response
from skcollapse.engines import aggregate
from skcollapse.inputs.levels import Bands, Categories, Cross
from skcollapse.tariff import RatingTable, Slope
from tests.engines.mistakes import MISTAKES, fit_tariff, messages, spoilt, without_positions

HEAVY = [pytest.param(name, marks=pytest.mark.engines) for name in ("dask", "spark")]
FACTORS = ["age", "make", "postcode"]


@pytest.fixture(scope="module", params=["polars", "duckdb", *HEAVY])
def scan(request):
    """A function from a Parquet file to a lazy frame."""
    if request.param == "polars":
        yield pytest.importorskip("polars").scan_parquet
    elif request.param == "duckdb":
        config = {"autoinstall_known_extensions": False}
        yield pytest.importorskip("duckdb").connect(config=config).read_parquet
    elif request.param == "dask":
        import dask.dataframe as dd
        from distributed import Client

        local = {"host": "127.0.0.1", "dashboard_address": None}
        private = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
        with Client(n_workers=2, threads_per_worker=1, scheduler_kwargs=private, **local):
            yield lambda path: dd.read_parquet(path).repartition(npartitions=2)
    else:
        yield request.getfixturevalue("spark").read.parquet


@pytest.fixture
def lazy(scan, tmp_path):
    def load(rows):
        rows.to_parquet(path := str(tmp_path / "book.parquet"))
        return scan(path)

    return load


@pytest.fixture(scope="module")
def rows(motor_book):
    X = motor_book.X[FACTORS].astype({"make": str, "postcode": str})
    X = X.assign(y=motor_book.frequency, w=motor_book.exposure, cost=motor_book.severity)
    return X.assign(id=np.arange(len(X))).head(8000)


def test_cells_give_the_groups_of_rows(lazy, rows, motor_book):
    cells = aggregate(lazy(rows), "y", "w", columns=FACTORS, fold_by="id")
    for model in (
        sk.TreeBinner(["age"]),
        sk.FactorCollapser(["make"], adjust_for=None, random_state=0),
        sk.FusedLassoGrouper(["age"], kappa=20),
        sk.SpatialZoner("postcode", graph=motor_book.graph, n_zones=3),
    ):
        expected = clone(model).fit(rows[FACTORS], rows.y, rows.w).summary()
        found = model.fit(pickle.loads(pickle.dumps(cells))).summary()
        pd.testing.assert_frame_equal(found, expected, rtol=1e-5)


def test_pre_binned_cells_with_severity_give_the_prices_of_rows(lazy, rows):
    X = rows[["age", "make"]]
    model = sk.TariffRegressor(max_bins=8, interactions=None)
    cells = aggregate(lazy(rows), "y", "w", columns=list(X), severity="cost", max_bins=8)
    expected = clone(model).fit(X, rows.y, rows.w, severity=rows.cost).predict(X)
    assert_allclose(model.fit(cells).predict(X), expected, rtol=1e-6)


def test_nil_claims_count_as_they_do_in_rows(lazy, rows):
    rows = rows.assign(cost=rows.cost.mask((rows.id % 2 == 0) & (rows.age < 40), 0))
    model = sk.FusedLassoGrouper(kappa=3)
    expected = clone(model).fit(rows[["age"]], rows.y, rows.w, severity=rows.cost).summary()
    cells = aggregate(lazy(rows), "y", "w", columns=["age"], severity="cost")
    pd.testing.assert_frame_equal(model.fit(cells).summary(), expected, rtol=1e-5)
    assert cells.severity.cells.weighted_y.sum() == pytest.approx(
        (rows.y * rows.w * rows.cost).sum()
    )


def test_the_engine_prices_as_predict_does(lazy, rows):
    X = rows[["age", "make"]]
    tariff = sk.FusedLassoGrouper(kappa=3).fit(X, rows.y, rows.w).tariff_
    X = X.assign(age=X.age.astype("float32").mask(rows.id == 1), id=rows.id)
    X.loc[X.index[2:4], "make"] = ["new", None]
    with pytest.warns(UserWarning, match="Unknown levels"):
        priced = tariff.with_rate(lazy(X))
    with pytest.warns(UserWarning, match="Unknown levels"):
        expected = tariff.predict(X)
    assert_allclose(nw.from_native(priced).collect().sort("id")["rate"], expected, rtol=1e-13)


def test_interactions_and_slopes_are_priced_in_the_engine(lazy):
    cross = Cross((Bands("age", (25.0, 60.0), has_missing=True), Categories("fuel", ("d", "p"))))
    table = RatingTable(cross, [0, 1, 2, 2, 2, 3, 1, 1], [1, 2, 9, 1], [2.5, 1.5, 1, 0.7])
    tariff = sk.Tariff(0.1, [table, Slope("power", 0.01, 70.0)])
    ages = [np.nextafter(25, 0), 25, 60, np.nan]
    X = pd.MultiIndex.from_product([ages, ["d", "p"]], names=["age", "fuel"]).to_frame(index=False)
    X = X.assign(power=40 + 10 * X.index, id=X.index)
    priced = nw.from_native(tariff.with_rate(lazy(X))).collect().sort("id")
    expected = 0.1 * np.array([2.5, 1.5, 1, 1, 1, 0.7, 1.5, 1.5]) * np.exp(0.01 * (X.power - 70))
    assert_allclose(priced["rate"], expected, rtol=1e-13)


@pytest.mark.parametrize(
    "name", ["poisson", "gamma", "tweedie(1.5)", "inverse.gaussian", "normal", "binomial"]
)
def test_sums_and_likelihood_are_those_of_rows(name):
    y, w, offset = np.random.default_rng(0).integers(1, 9, (3, 200)) / 10
    rows = pd.DataFrame({"x": 1, "y": y, "w": w, "offset": offset})
    found = aggregate(rows, "y", "w", offset="offset", family=name).response
    response = read_response(get_family(name), 200, y, w, offset)
    for method in (Cells.deviance, Cells.pearson):
        expected = method(response.cells({}, {}), np.zeros(200))
        assert method(found.cells, np.zeros(len(found.cells))) == pytest.approx(expected)
    expected = response.likelihood().neg2_log(9, 2)
    assert found.likelihood.neg2_log(9, 2) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("scan", "mistake"),
    [
        *product(["polars", "duckdb"], MISTAKES),
        # These are slow, so they get one mistake for each kind of query.
        *(
            pytest.param(*case, marks=pytest.mark.engines)
            for case in product(["dask", "spark"], ["missing weight", "no claims", "large loss"])
        ),
    ],
    indirect=["scan"],
    scope="module",
)
def test_the_engine_gives_the_messages_of_rows_in_memory(lazy, mistake):
    rows, arguments = spoilt(mistake)
    expected = messages(lambda: fit_tariff(rows, **arguments))
    found = messages(lambda: aggregate(lazy(rows), columns=["age"], max_bins=5, **arguments))
    assert found == [without_positions(message) for message in expected]


def test_bad_rows_and_too_many_cells_are_refused(lazy, rows):
    frame = lazy(rows.assign(bad=rows.y.mask(rows.id < 3)))
    with pytest.raises(ValueError, match="y is NaN or infinite at positive weight in 3 rows"):
        aggregate(frame, "bad", "w", columns=["make"])
    with pytest.raises(ValueError, match=r"coarsen.*postcode"):
        aggregate(frame, "y", "w", columns=["make", "postcode"], max_cells=10)


@pytest.mark.parametrize("levels", [["01", "02", "3"], [1, 2, 3]])
@pytest.mark.parametrize("values", [[1, 2, 3], [1.0, np.nan, 3.0], ["01", "3", None]])
@pytest.mark.filterwarnings("ignore:Unknown levels")
def test_labels_match_across_types(lazy, levels, values):
    table = RatingTable(Categories("zone", tuple(levels)), [0, 1, 2], [1, 9, 1], [2, 1, 3])
    tariff = sk.Tariff(0.1, [table])
    X = pd.DataFrame({"zone": values, "id": range(3)})
    priced = nw.from_native(tariff.with_rate(lazy(X))).collect().sort("id")
    assert_allclose(priced["rate"], tariff.predict(X), rtol=1e-13)


def test_odds_become_probabilities_and_the_offset_is_mentioned(lazy):
    table = RatingTable(Bands("age", (25.0,)), [0, 1], [1, 1], [1, 6])
    tariff = sk.Tariff(0.5, [table], link="logit", needs_offset=True)
    X = pd.DataFrame({"age": [20, 30]})
    for frame in (X, lazy(X)):
        with pytest.warns(UserWarning, match="fitted with an offset") as said:
            priced = nw.from_native(tariff.with_rate(frame)).lazy().collect().sort("age")
        assert sum("offset" in str(warning.message) for warning in said) == 1
        assert_allclose(priced["rate"], [1 / 3, 3 / 4])


def test_a_rate_that_overflows_is_refused(lazy):
    with pytest.raises(ValueError, match=r"overflows in 1 rows.*'power'"):
        sk.Tariff(1, [Slope("power", 0.01)]).with_rate(lazy(pd.DataFrame({"power": [9, 999_999]})))


def test_no_column_name_is_taken_for_syntax(lazy):
    names = ["veh.age", 'a "b" `c`', "^.*$", "_column0", "_rate"]
    X = pd.DataFrame({name: [20 + i, 30 + i] for i, name in enumerate(names)})
    X[names[1]] = ["x", "y"]
    tables = [
        RatingTable(Bands(names[0], (25.0,)), [0, 1], [1, 1], [1, 2]),
        RatingTable(Categories(names[1], ("x", "y")), [0, 1], [1, 1], [1, 3]),
    ]
    priced = sk.Tariff(1, tables).with_rate(lazy(X), "new.rate")
    priced = nw.from_native(priced).collect().to_pandas()
    assert list(priced) == [*names, "new.rate"]
    assert sorted(priced.to_numpy().tolist()) == X.assign(rate=[1, 6]).to_numpy().tolist()
    cells = aggregate(lazy(X), names[2], names[3], columns=names[:2])
    assert cells.X.to_numpy().tolist() == [[20, "x"], [30, "y"]]
    assert_allclose([cells.y, cells.weight], [[22, 32], [23, 33]])


def test_a_table_of_many_groups(lazy):
    codes = [f"{i:03}" for i in range(300)]
    prices = np.random.default_rng(0).permutation(300) + 1
    table = RatingTable(Categories("area", tuple(codes)), range(300), np.ones(300), prices)
    priced = sk.Tariff(1, [table]).with_rate(lazy(pd.DataFrame({"area": codes})))
    assert_allclose(nw.from_native(priced).collect().sort("area")["rate"], prices)


@pytest.mark.parametrize("scan", ["polars", "duckdb", *HEAVY[:1]], indirect=True)
def test_unsigned_hashes_give_the_folds_of_exact_arithmetic(lazy):
    ids = np.random.default_rng(0).integers(2**64, size=50, dtype=np.uint64)
    rows = pd.DataFrame({"row": range(50), "y": 1, "id": ids})
    prime = 2**31 - 1
    expected = [(950_706_376 * i + 1) ** 2 % prime % 5 for i in ids.tolist()]
    assert aggregate(lazy(rows), "y", fold_by="id").folds.tolist() == expected


@pytest.mark.parametrize("scan", HEAVY[:1], indirect=True)
def test_folds_run_on_a_dask_cluster(scan, rows):
    model = sk.FusedLassoGrouper(n_kappas=5, random_state=0)
    book = (rows[["age"]], rows.y, rows.w)
    expected = clone(model).fit(*book).cv_results_["validation_error"]
    with joblib.parallel_config(backend="dask"):
        model.set_params(n_jobs=2).fit(*book)
    assert_allclose(model.cv_results_["validation_error"], expected)


@pytest.mark.parametrize("scan", HEAVY[:1], indirect=True)
def test_restarts_and_interactions_run_on_a_dask_cluster(scan, rows):
    book = rows[["age", "make"]], rows.y, rows.w
    search = sk.FactorCollapser(search="genetic", n_runs=2, max_evaluations=2000, random_state=0)
    for model in (sk.BMAEnsembleRegressor(search), sk.TariffRegressor()):
        expected = clone(model).fit(*book).predict(book[0])
        with joblib.parallel_config(backend="dask"):
            assert_allclose(model.set_params(n_jobs=2).fit(*book).predict(book[0]), expected)


@pytest.mark.parametrize("scan", HEAVY[1:], indirect=True)
def test_spark_runs_the_sql_export(lazy, rows):
    X = rows[["age", "make"]]
    tariff = sk.FusedLassoGrouper(kappa=3).fit(X, rows.y, rows.w).tariff_
    frame = lazy(rows)
    frame.createOrReplaceTempView("policies")
    priced = frame.sparkSession.sql(tariff.to_sql("policies", "spark")).orderBy("id").collect()
    assert_allclose([row.rate for row in priced], tariff.predict(X), rtol=1e-13)


@pytest.mark.parametrize("scan", ["polars", "duckdb"], indirect=True)
def test_many_postcodes_are_priced_and_other_ids_refused(lazy):
    codes = [f"{i:05}" for i in range(40_000)]
    zone = np.arange(40_000) % 20
    table = RatingTable(Categories("area", tuple(codes)), zone, np.ones(20), np.arange(1, 21))
    tariff = sk.Tariff(1, [table])
    X = pd.DataFrame({"area": codes})
    priced = nw.from_native(tariff.with_rate(lazy(X))).collect().sort("area")
    assert_allclose(priced["rate"], zone + 1)
    with pytest.raises(ValueError, match="match no known level"):
        tariff.with_rate(lazy("x" + X.head(9)))
