"""A book in batches must fit as it does in memory. Dask is in tests/engines/test_partitions.py."""

from itertools import pairwise

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from skcollapse import FusedLassoGrouper, TariffRegressor
from skcollapse.core import get_family
from skcollapse.credibility.plan import read_plan
from skcollapse.credibility.settings import Settings
from skcollapse.engines import SourceSettings
from skcollapse.engines.rows import map_in_order
from skcollapse.engines.sources import open_source, places, readers, tallies
from skcollapse.inputs import Categories, Column, Frame
from tests.engines.mistakes import MISTAKES, fit_tariff, messages, spoilt
from tests.partitioned import assert_same_fit, motor_rows

COLUMNS = ["age", "make", "fuel"]


@pytest.fixture(scope="module")
def rows():
    return motor_rows(12_000)


@pytest.fixture(scope="module")
def plain(rows):
    """Rows with few columns, and their fit in memory."""
    rows = rows[[*COLUMNS, "y", "w"]]
    return rows, TariffRegressor().fit(rows[COLUMNS], rows["y"], rows["w"])


def in_batches(rows, cuts=(0, 1, 7, 7, 400, 5000)):
    """A reader of very unequal batches, of which some are empty."""
    return lambda: (rows.iloc[start:stop] for start, stop in pairwise([0, *cuts, len(rows)]))


def levels_of(X, **settings):
    model = TariffRegressor(**settings)
    family = get_family("poisson")
    settings = SourceSettings(model.nominal, model.area, model.coordinates, model.n_jobs)
    source = open_source(settings, family, X, "y", "w", None, None)
    return read_plan(Settings.of(model), source.census, family).levels


@pytest.mark.parametrize(
    "scan",
    [
        lambda folder: pl.scan_parquet(folder / "*.parquet"),
        lambda folder: duckdb.read_parquet(str(folder / "*.parquet")),
        ds.dataset,
        lambda folder: ds.dataset(folder).scanner(),
        lambda folder: ds.dataset(folder).to_batches,
        lambda folder: ds.dataset(folder).to_table(),
    ],
    ids=["polars", "duckdb", "dataset", "scanner", "function", "eager"],
)
def test_parquet_folders_fit_as_in_memory(plain, scan, tmp_path, monkeypatch):
    rows, expected = plain
    monkeypatch.setattr(readers, "PARTITION_ROWS", 2500)
    for k, part in enumerate(in_batches(rows, (900, 5000))()):
        part.to_parquet(tmp_path / f"{k}.parquet", index=False, row_group_size=2000)
    model = TariffRegressor(n_jobs=2).fit(scan(tmp_path), "y", "w")
    assert_same_fit(model, expected, rows[COLUMNS])


def test_a_saved_index_is_no_rating_factor(plain, tmp_path):
    plain[0].sample(frac=1, random_state=0).to_parquet(tmp_path / "book.parquet")
    assert list(levels_of(ds.dataset(tmp_path))) == sorted(COLUMNS)


def test_severity_and_a_map_from_columns_fit_as_in_memory(rows):
    columns = [*COLUMNS, "postcode", "long", "lat"]
    model = TariffRegressor(area="postcode", coordinates=["long", "lat"])
    expected = clone(model).fit(rows[columns], rows["y"], rows["w"], severity=rows["cost"])
    claims_last = rows[[*columns, "y", "w", "cost"]].sort_values("y")
    model.fit(in_batches(claims_last), "y", "w", severity="cost")
    assert "postcode" in model.tariff_.tables
    assert_same_fit(model, expected, rows[columns])
    assert model.severity_tariff_.base_rate == pytest.approx(expected.severity_tariff_.base_rate)


@pytest.mark.parametrize("family", ["poisson", "tweedie(1.5)", "normal", "binomial"])
def test_offsets_and_rows_without_weight_fit_as_in_memory(plain, family):
    rows = plain[0].assign(shift=np.linspace(-1, 1, len(plain[0])).clip(0))
    rows["y"] = rows["y"].clip(upper=1)
    rows.loc[:450, ["w", "y", "shift", "make"]] = [0, np.nan, np.nan, "unexposed"]
    model = TariffRegressor(family=family, interactions=None)
    expected = clone(model).fit(rows[COLUMNS], rows["y"], rows["w"], rows["shift"])
    model.fit(in_batches(rows), "y", "w", "shift")
    X = rows[COLUMNS][451:]
    assert_allclose(model.predict(X, offset=0.3), expected.predict(X, offset=0.3), rtol=1e-6)


def test_steering_fits_as_in_memory(rows, plain):
    columns = [*COLUMNS, "power", "bonus"]
    model = TariffRegressor(
        prior=plain[1].tariff_,
        max_change=0.3,
        controls={"bonus": int(rows["bonus"].median())},
        structure={"power": [70, 110]},
        monotonic_cst={"power": 1},
    )
    expected = clone(model).fit(rows[columns], rows["y"], rows["w"])
    model.fit(in_batches(rows[[*columns, "y", "w"]]), "y", "w")
    assert_same_fit(model, expected, rows[columns])


def test_columns_that_look_different_in_each_batch_get_the_levels_of_the_whole():
    n = 600
    third = np.arange(n) // 200
    rows = pd.DataFrame(
        {
            "flag": third == 0,
            "late": pd.Series([None, 2.5, 1], dtype=object)[third].to_numpy(),
            "mixed": pd.Series([1, "a", 2], dtype=object)[third].to_numpy(),
            "never": np.nan,
            "grade": pd.Categorical.from_codes(third, ["low", "mid", "high", "top"], ordered=True),
            "start": pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(n) * 3, "D"),
            "band": pd.cut(third, [-1, 0, 1, 2]),
            "code": 10 * third,
            "y": np.arange(n) % 3,
            "w": 1.0,
        }
    )
    levels = levels_of(in_batches(rows, (200, 400)), nominal=["code"])
    assert levels == levels_of(rows, nominal=["code"])
    assert levels["flag"] == Categories("flag", (False, True), ordered=True)
    assert levels["mixed"] == Categories("mixed", (1, 2, "a"))


def test_an_enum_keeps_its_order():
    grades = ["low", "mid", "high"]
    rows = pl.DataFrame({"grade": ["mid", "high", "low"], "y": [1, 0, 2], "w": 1.0})
    rows = rows.with_columns(pl.col("grade").cast(pl.Enum(grades)))
    engine = duckdb.connect()
    relation = engine.from_arrow(rows.to_arrow())
    relation = relation.project("grade::ENUM('low', 'mid', 'high') AS grade, y, w")
    for X in (rows.lazy(), relation):
        assert levels_of(X)["grade"] == Categories("grade", tuple(grades), ordered=True)


def test_orders_that_disagree_are_refused():
    def read():
        for order in (["a", "b"], ["b", "a"]):
            yield pd.DataFrame({"x": pd.Categorical(order, order, ordered=True), "y": 1, "w": 1})

    with pytest.raises(ValueError, match="'x' has ordered categories that differ"):
        levels_of(read)


@pytest.mark.parametrize("n_batches", [2, 7, 60])
def test_pooled_values_do_not_depend_on_the_batches(n_batches, monkeypatch):
    monkeypatch.setattr(tallies, "MAX_VALUES", 300)
    rng = np.random.default_rng(0)
    values = np.concatenate([rng.lognormal(size=5000) - 1, np.zeros(500), [np.nan, 1e300]])
    values = np.sort(values) if n_batches == 7 else rng.permutation(values)
    exposure = rng.uniform(size=len(values)) * (rng.uniform(size=len(values)) > 0.1)

    def tally(rows):
        return tallies.Tally.of(Column.from_array("x", values[rows]), exposure[rows], False)

    whole = tally(slice(None))
    first, *others = map(tally, np.array_split(np.arange(len(values)), n_batches))
    parted = sum(others, first)
    assert 150 < len(whole.column.uniques) <= 300
    assert parted.column.uniques.tolist() == whole.column.uniques.tolist()
    assert_allclose(parted.exposure, whole.exposure)
    assert whole.exposure.sum() == pytest.approx(exposure.sum())


def test_a_column_of_very_many_values_gets_the_same_bands_in_memory():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"value": rng.lognormal(9, 1, 260_000), "w": 1.0})
    rows["y"] = rng.poisson(0.1, len(rows))
    bands = levels_of(rows)["value"]
    assert bands == levels_of(in_batches(rows, (10, 220_000)))["value"]
    shares = np.bincount(np.searchsorted(bands.edges, rows["value"])) / len(rows) * 128
    middle = shares[30:-30] / shares[30:-30].mean()
    assert 0.45 < middle.min() < middle.max() < 1.55
    assert shares[[0, -1]].max() < 0.1  # the tails are cut finer
    rows.loc[[5, 9], "value"] = np.inf
    with pytest.raises(ValueError, match=r"infinite in 2 rows \(at positions 5, 9\)"):
        levels_of(rows)


@pytest.mark.parametrize(("max_pairs", "tolerance"), [(10_000, 1e-12), (500, 0.02)])
def test_an_area_lies_at_the_median_of_its_rows_with_weight(max_pairs, tolerance, monkeypatch):
    monkeypatch.setattr(places, "MAX_PAIRS", max_pairs)
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"area": rng.choice(list("abc"), 2001), "x": rng.uniform(4, 5, 2001)})
    rows["w"] = ((rows["x"] < 4.8) & (rows["area"] != "c")).astype(float)
    rows.loc[::50, "x"] = np.nan

    def count(part):
        return places.Coordinate.of(Frame(part), "area", "x", part["w"].to_numpy())

    levels = Categories("area", tuple("abc"))
    parted = count(rows[:2]) + count(rows[2:1500]) + count(rows[1500:])
    expected = rows[(rows["w"] > 0) | (rows["area"] == "c")].groupby("area")["x"].median()
    assert len(parted.counts) <= max_pairs
    assert parted.medians(levels).tolist() == count(rows).medians(levels).tolist()
    assert_allclose(parted.medians(levels), expected, atol=tolerance, rtol=0)


def test_an_id_is_refused_before_the_whole_book_is_read(monkeypatch):
    monkeypatch.setattr(tallies, "MAX_VALUES", 1000)
    read = []

    def batches():
        for k in range(1000):
            read.append(k)
            yield pa.table({"policy": [f"{k}-{i}" for i in range(600)], "y": [1] * 600})

    with pytest.raises(ValueError, match="'policy' looks like an id"):
        TariffRegressor(n_jobs=2).fit(batches, "y")
    assert len(read) < 6


@pytest.mark.parametrize("mistake", MISTAKES)
def test_batches_and_other_estimators_give_the_messages_of_rows_in_memory(mistake):
    rows, arguments = spoilt(mistake)
    expected = messages(lambda: fit_tariff(rows, **arguments))
    assert len(expected) == 1
    assert MISTAKES[mistake].says in expected[0]
    batches = in_batches(rows, (0, 1, 7, 7, 400))
    assert messages(lambda: fit_tariff(batches, **arguments)) == expected

    grouper = FusedLassoGrouper(family=arguments.pop("family"), kappa=100)
    columns = {role: rows[name] for role, name in arguments.items()}
    assert messages(lambda: grouper.fit(rows[["age"]], **columns)) == expected


def test_a_leak_gets_the_warning_that_it_gets_in_memory(plain):
    rows = plain[0][["y", "w"]].assign(fault=plain[0]["y"] > 0)
    expected = messages(lambda: TariffRegressor().fit(rows, "y", "w"))
    assert "'fault' seems to give y away" in expected[0]
    assert messages(lambda: TariffRegressor().fit(in_batches(rows), "y", "w")) == expected


def test_arguments_that_cannot_be_read_in_batches_are_refused(plain):
    rows = plain[0]
    lazy = pl.from_pandas(rows).lazy()
    with pytest.raises(TypeError, match="sample_weight must be the name of one of its columns"):
        TariffRegressor().fit(lazy, "y", rows["w"])
    with pytest.raises(ValueError, match="no column 'W', which sample_weight names"):
        TariffRegressor().fit(lazy, "y", "W")
    with pytest.raises(ValueError, match="X is empty"):
        TariffRegressor().fit(lazy.head(0), "y", "w")
    with pytest.raises(TypeError, match="read only once"):
        TariffRegressor().fit(in_batches(rows)(), "y", "w")
    with pytest.raises(ValueError, match="differ in their columns"):
        TariffRegressor().fit(lambda: [rows, rows.drop(columns="age")], "y", "w")


@pytest.mark.parametrize(
    "change", [lambda rows: rows[1:], lambda rows: rows.assign(fuel="steam"), lambda rows: rows[:0]]
)
def test_a_book_that_changes_between_readings_is_refused(plain, change):
    readings = [[change(plain[0])], [plain[0]]]
    with pytest.raises(ValueError, match="gives the same rows each time"):
        TariffRegressor().fit(readings.pop, "y", "w")


def test_threads_run_only_just_ahead_of_their_consumer():
    items = iter(range(100))
    results = map_in_order(str, items, n_threads=2)
    assert [next(results), next(results)] == ["0", "1"]
    assert next(items) == 4
