"""A Dask frame must fit as it does in memory, however it is parted and wherever it is held."""

import os
import pickle
import signal
from itertools import pairwise
from operator import attrgetter

import numpy as np
import pytest
from sklearn.base import clone

from skcollapse import TariffRegressor
from skcollapse.core import get_family
from skcollapse.credibility import passes
from skcollapse.credibility.plan import read_plan
from skcollapse.credibility.settings import Settings
from skcollapse.engines import Coder, SourceSettings, open_source
from skcollapse.engines.rows import Rows
from tests.engines.mistakes import MISTAKES, fit_tariff, messages, spoilt
from tests.partitioned import assert_same_fit, motor_rows

dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")

pytestmark = pytest.mark.engines

COLUMNS = ["age", "power", "make", "fuel", "postcode", "long", "lat"]
MODEL = TariffRegressor(area="postcode", coordinates=["long", "lat"], monotonic_cst={"power": 1})


@pytest.fixture(scope="module")
def rows():
    return motor_rows(20_000)[[*COLUMNS, "y", "w", "cost"]]


@pytest.fixture(scope="module")
def expected(rows):
    return clone(MODEL).fit(rows[COLUMNS], rows["y"], rows["w"], severity=rows["cost"])


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def fit(frame):
    return clone(MODEL).fit(frame[COLUMNS], frame["y"], frame["w"], severity=frame["cost"])


def test_empty_partitions_and_ones_without_claims_change_nothing(rows, expected):
    claims_last = rows.sort_values("y")
    cuts = [0, 0, 1, 500, 600, 600, 4000, 9000, 15_000, 17_000, 19_900, len(rows)]
    frame = dd.from_map(lambda ends: claims_last[slice(*ends)], list(pairwise(cuts)))
    assert_same_fit(fit(frame), expected, rows[COLUMNS])


def test_parquet_files_with_series_or_names(rows, expected, tmp_path):
    for k in range(6):  # each file's index starts at 0
        rows[k::6].assign(note="unused").to_parquet(tmp_path / f"{k}.parquet", index=False)
    frame = dd.read_parquet(tmp_path)
    X = frame[[*COLUMNS, "cost"]]
    model = clone(MODEL).fit(X, frame["y"] * 1.0, frame["w"], severity="cost")
    assert_same_fit(model, expected, rows[COLUMNS])


def test_bad_rows_are_counted_over_all_partitions(rows):
    frame = dd.from_pandas(rows.assign(w=rows["w"].mask(rows.index % 9000 == 1, -1)), npartitions=9)
    with pytest.raises(ValueError, match=r"negative in 3 rows \(at positions 1, 9001, 18001\)"):
        fit(frame)
    with pytest.raises(TypeError, match="or for a Dask frame a Dask series"):
        TariffRegressor().fit(frame[COLUMNS], rows["y"])
    with pytest.raises(ValueError, match="X is empty"):
        fit(frame[frame["age"] < 0])


@pytest.mark.parametrize("mistake", MISTAKES)
def test_partitions_give_the_messages_of_rows_in_memory(mistake):
    rows, arguments = spoilt(mistake)
    frame = dd.from_pandas(rows, npartitions=3)
    expected = messages(lambda: fit_tariff(rows, **arguments))
    assert messages(lambda: fit_tariff(frame, **arguments)) == expected


def test_on_a_cluster_each_partition_is_read_twice(rows, expected, client, tmp_path):
    def read(k):
        with open(tmp_path / str(k), "a") as log:
            log.write("read ")
        return rows[k::3]

    frame = dd.from_map(read, range(3), meta=rows[:0])
    with dask.config.set(scheduler=client):
        model = fit(frame)
    assert_same_fit(model, expected, rows[COLUMNS])
    assert [path.read_text() for path in tmp_path.iterdir()] == ["read read "] * 3
    assert b"distributed" not in pickle.dumps(model)


def test_policies_and_profiles_are_brought_together_on_a_cluster(rows, client):
    rows = rows[["age", "fuel", "y", "w"]].assign(policy=rows.index % 999)
    frame = dd.from_pandas(rows, npartitions=3)

    def coded(X, groups):
        family = get_family("poisson")
        source = open_source(SourceSettings(), family, X, "y", "w", None, None, groups)
        levels = read_plan(Settings.of(TariffRegressor()), source.census, family).levels
        return source.code(Coder(levels, [], source.scale, has_prior=False))[0]

    count = attrgetter("n_policies")
    with dask.config.set(scheduler=client):
        with pytest.raises(ValueError, match="999 such in all"):
            coded(frame, "policy")
        assert coded(frame.shuffle(on="policy"), "policy").sum(count) == 999
        n_profiles = coded(frame.drop(columns="policy"), None).by_profile().sum(count)
    assert n_profiles == len(rows.drop_duplicates(["age", "fuel"]))


def test_a_killed_worker_changes_nothing(rows, expected, client, monkeypatch):
    killed = []
    one_pass = Rows.sum

    def kill_in_the_sixth_pass(self, function, *args):
        if self.n_passes == 5 and not killed:
            held = client.has_what()
            busiest = max(held, key=lambda address: len(held[address]))
            assert held[busiest]
            killed.append(client.run(os.getpid, workers=[busiest])[busiest])
            os.kill(killed[0], signal.SIGKILL)
        return one_pass(self, function, *args)

    monkeypatch.setattr(Rows, "sum", kill_in_the_sixth_pass)
    with dask.config.set(scheduler=client):
        model = fit(dd.from_pandas(rows, npartitions=4))
    assert killed
    assert_same_fit(model, expected, rows[COLUMNS])


def test_what_a_pass_returns_does_not_grow_with_the_rows(rows, monkeypatch):
    sizes = []
    one_pass = Rows.sum

    def measure(self, function, *args):
        result = one_pass(self, function, *args)
        if function is passes.score_sums and len(sizes) < n_fits:
            sizes.append(len(pickle.dumps(result)))
        return result

    monkeypatch.setattr(Rows, "sum", measure)
    for n_fits in (1, 2):
        book = rows.iloc[np.tile(np.arange(len(rows)), n_fits**3)].reset_index(drop=True)
        frame = dd.from_pandas(book[["age", "make", "y", "w"]], npartitions=n_fits**3)
        TariffRegressor(interactions=None).fit(frame, "y", "w")
    assert sizes[0] == sizes[1]
