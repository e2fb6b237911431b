"""How time and memory grow with the book.

Run parts alone, at a share of their size: ``python -m examples.benchmarks.bench_scale rows 0.1``.
The parts ``million passes stream cluster`` use a wide book, in which every policy is its own cell.
"""

import pickle
import sys
import tempfile
import time
import tracemalloc
from collections import defaultdict
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pandas as pd

import skcollapse as sk
from examples.benchmarks import peers, public_books
from examples.benchmarks.harness import Figure, in_new_process, seconds, time_ratio
from skcollapse.engines.rows import Rows

CHUNK = 1_000_000

#: The wide book's labelled columns: the number of levels, and the spread of their log effects.
LABELLED = {
    "cover": (3, 0.2),
    "payment": (4, 0),
    "use": (6, 0.15),
    "region": (20, 0.15),
    "colour": (30, 0),
    "make": (50, 0.1),
    "broker": (200, 0),
    "model": (600, 0.2),
}


def make_book(n_rows, n_levels=8, n_factors=4, seed=0):
    """Integer factors whose upper halves are a fifth riskier."""
    rng = np.random.default_rng(seed)
    codes = rng.integers(n_levels, size=(n_rows, n_factors), dtype=np.int16)
    exposure = rng.uniform(0.1, 1, n_rows)
    claims = rng.poisson(exposure * 0.05 * 1.2 ** (2 * codes >= n_levels).sum(axis=1))
    return pd.DataFrame(codes).add_prefix("x"), claims / exposure, exposure


def make_wide_book(n_rows, seed=0):
    """Twelve correlated scores and eight labelled columns, with the frequency `y` and `exposure`.

    Six scores, five labelled columns and one interaction move the risk, alike for every `seed`.
    """
    rng = np.random.default_rng([1, seed])
    common = rng.beta(3, 3, n_rows)
    scores = [(80 * (0.45 * common + 0.55 * rng.random(n_rows))).astype(np.int8) for _ in range(12)]
    book = pd.DataFrame({f"score{k}": score for k, score in enumerate(scores)})
    share = [score / 80 for score in scores[:6]]
    log_rate = 0.7 * (1 - share[0]) ** 4 + 0.6 * share[1] - 0.4 * np.sqrt(share[2])
    log_rate += 0.1 * np.cos(6 * share[3]) + 0.2 * (share[4] > 0.6) - 0.15 * (share[5] > 0.3)
    for name, (n_levels, spread) in LABELLED.items():
        level = (n_levels * rng.random(n_rows) ** 1.5).astype(np.int16)
        log_rate += np.random.default_rng(n_levels).normal(0, spread, n_levels)[level]
        book[name] = pd.Categorical.from_codes(level, [f"{name} {k}" for k in range(n_levels)])
    log_rate += 0.3 * (share[0] < 0.3) * (book["cover"] == "cover 1").to_numpy()
    exposure = rng.integers(30, 366, n_rows) / 365
    claims = rng.poisson(0.13 * exposure * np.exp(log_rate))
    return book.assign(y=claims / exposure, exposure=exposure)


def estimators(area, nominal=None):
    return (
        sk.TreeBinner(nominal=nominal),
        sk.FactorCollapser(nominal=nominal),
        sk.BMAEnsembleRegressor(nominal=nominal),
        sk.FusedLassoGrouper(nominal=nominal, random_state=0),
        sk.SpatialZoner(area, model="iid", n_zones=2, nominal=nominal),
        sk.TariffRegressor(nominal=nominal),
    )


def cost(model, book):
    """The seconds of a fit, and the most bytes that it allocates."""
    tracemalloc.start()
    model.fit(*book)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([seconds(partial(model.fit, *book), warm=False), peak])


def growth(change, small, large):
    for model in estimators("x1"):
        model.fit(*small)  # compile first
        ratios = cost(model, large) / cost(model, small)
        for what, ratio in zip(("time", "memory"), ratios, strict=True):
            yield Figure(f"{type(model).__name__}, {change}: {what}", ratio, "times")


def fit_parquet(folder):
    """The seconds from Parquet to a tariff."""
    import duckdb

    def fit():
        engine = duckdb.connect(config={"autoinstall_known_extensions": False})
        engine.execute("SET enable_progress_bar = false")
        cells = sk.aggregate(engine.read_parquet(f"{folder}/*.parquet"), "y", "exposure")
        return sk.TariffRegressor().fit(cells).tariff_

    return seconds(fit, repeats=1, warm=False)


def parquet(scale):
    n_rows = int(50_000_000 * scale)
    with tempfile.TemporaryDirectory() as folder:
        for start in range(0, n_rows, CHUNK):
            X, y, exposure = make_book(min(CHUNK, n_rows - start), n_factors=5, seed=start)
            X.assign(y=y, exposure=exposure).to_parquet(f"{folder}/{start}.parquet")
        elapsed, peak = in_new_process(fit_parquet, folder)
    yield Figure(f"{n_rows:,} policies to a tariff: memory", peak, "GB")
    yield Figure(f"{n_rows:,} policies to a tariff: time", elapsed, "s")


def rows(scale):
    n_rows = int(700_000 * scale)
    yield from growth("ten times the rows", make_book(n_rows), make_book(10 * n_rows))


def shape(scale):
    book = partial(make_book, int(200_000 * scale))
    yield from growth("ten times the levels", book(4, 3), book(40, 3))
    yield from growth("twice the factors", book(4, 3), book(4, 6))


def french(scale):
    book = public_books.load("fremtpl2")
    n_rows = int(len(book.X) * scale)
    X, y, exposure = book.X[:n_rows], book.y[:n_rows], book.exposure[:n_rows]
    table = X.assign(exposure=exposure, claims=y * exposure)
    group_by = seconds(lambda: table.groupby(list(X), observed=True).sum())
    for model in estimators("Region", book.nominal):
        model.set_params(n_jobs=2).fit(X[::50], y[::50], exposure[::50])  # compile first
        ours = seconds(partial(model.fit, X, y, exposure), repeats=1, warm=False)
        yield time_ratio(f"fremtpl2: {type(model).__name__}", ours, group_by, "a group-by")


def fit_wide(book):
    return sk.TariffRegressor(n_jobs=2).fit(book, "y", "exposure")


def million(scale):
    """A wide book in memory, against untuned LightGBM."""
    book = make_wide_book(int(1_000_000 * scale))
    fit_wide(book[:40_000])  # compile first
    ours = seconds(partial(fit_wide, book), warm=False)
    peers_book = SimpleNamespace(
        X=book.drop(columns=["y", "exposure"]),
        y=book["y"].to_numpy(),
        exposure=book["exposure"].to_numpy(),
        nominal=[],  # they are categoricals already
        unit=np.arange(len(book)),
    )
    boost = partial(peers.boosted_trees, peers_book, np.ones(len(book), dtype=bool))
    peer = seconds(boost, repeats=1, warm=False)
    yield time_ratio(f"{len(book):,} wide policies in memory", ours, peer, "LightGBM")


@contextmanager
def recording_passes():
    """A list that gets the rows, the function's name, the seconds and the bytes of each pass."""
    records = []
    one_pass = Rows.sum

    def record(rows, function, *args):
        start = time.perf_counter()
        result = one_pass(rows, function, *args)
        elapsed = time.perf_counter() - start
        n_bytes = len(pickle.dumps(result))
        records.append(
            SimpleNamespace(rows=rows, name=function.__name__, seconds=elapsed, n_bytes=n_bytes)
        )
        return result

    with mock.patch.object(Rows, "sum", record):
        yield records


def read_codes(partition):
    """Touch each byte that a pass reads."""
    arrays = [*partition.codes.values(), partition.weight, partition.weighted_y]
    return sum(float(array.max()) for array in arrays)


def passes(scale):
    """Where the time goes."""
    book = make_wide_book(int(2_000_000 * scale))
    fit_wide(book[:40_000])  # compile first
    with recording_passes() as records:
        fit_wide(book)
    coded = records[0].rows
    reading = seconds(partial(coded.sum, read_codes))
    job = f"{len(book):,} wide policies"
    yield Figure(f"{job}: passes", len(records), "passes")
    yield Figure(f"{job}: all passes", sum(each.seconds for each in records), "s")
    n_bytes = sum(partition.nbytes for partition in coded.partitions)
    yield Figure(f"{job}: codes and response", n_bytes / len(book), "bytes a policy")
    by_name = defaultdict(list)
    for each in records:
        by_name[each.name].append(each.seconds)
    for name, times in by_name.items():
        kind = f"{job}: mean of {len(times)} of `{name}`"
        yield time_ratio(kind, np.mean(times), reading, "reading the codes")


@contextmanager
def wide_files(n_rows):
    """The paths of a wide book in twenty Parquet files."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [str(Path(folder, f"{k:02}.parquet")) for k in range(20)]
        for seed, path in enumerate(paths):
            make_wide_book(n_rows // len(paths), seed).to_parquet(path)
        yield paths


def fit_streamed(paths):
    """The seconds from Parquet to a tariff, and the number of passes."""
    import pyarrow.dataset

    fit_wide(make_wide_book(40_000))  # compile first
    start = time.perf_counter()
    model = fit_wide(pyarrow.dataset.dataset(paths))
    return time.perf_counter() - start, model.n_passes_


def stream(scale):
    """A wide book from Parquet, and a tenth of it."""
    n_rows = int(20_000_000 * scale)
    times = []
    with wide_files(n_rows) as paths:
        for n_files in (2, 20):
            (elapsed, n_passes), peak = in_new_process(fit_streamed, paths[:n_files])
            job = f"{n_rows * n_files // 20:,} wide policies from Parquet"
            yield Figure(f"{job}: time", elapsed, "s", detail=f"{n_passes} passes")
            yield Figure(f"{job}: memory", peak, "GB")
            times.append(elapsed)
    yield time_ratio("Ten times the wide policies", times[1], times[0], "as long")


def fit_on_cluster(address, paths):
    """The seconds from Parquet to a tariff, and the most bytes that a pass returns."""
    import dask.dataframe
    from distributed import Client

    with Client(address), recording_passes() as records:
        start = time.perf_counter()
        fit_wide(dask.dataframe.read_parquet(paths))
        return time.perf_counter() - start, max(each.n_bytes for each in records)


def cluster(scale):
    """A wide book and a tenth of it on two worker processes, with the client in a third."""
    from distributed import LocalCluster

    n_rows = int(5_000_000 * scale)
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with wide_files(n_rows) as paths, LocalCluster(host="127.0.0.1", **options) as workers:
        fit = partial(fit_on_cluster, workers.scheduler_address)
        in_new_process(fit, paths[:2])  # compile first
        for n_files in (2, 20):
            (elapsed, n_bytes), peak = in_new_process(fit, paths[:n_files])
            job = f"{n_rows * n_files // 20:,} wide policies on Dask"
            yield Figure(f"{job}: time", elapsed, "s")
            yield Figure(f"{job}: the client's memory", peak, "GB")
            yield Figure(f"{job}: the largest result of a pass", n_bytes / 1e6, "MB")


PARTS = {
    part.__name__: part for part in (million, passes, stream, cluster, parquet, rows, shape, french)
}


def run(parts=PARTS, scale=1.0):
    for name in parts:
        yield from PARTS[name](scale)


if __name__ == "__main__":
    shares = [float(word) for word in sys.argv[1:] if word not in PARTS]
    for figure in run([word for word in sys.argv[1:] if word in PARTS] or PARTS, *shares):
        print(figure, flush=True)
