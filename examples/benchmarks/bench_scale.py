"""How time and memory grow with the book.

Run parts alone, at a share of their size: ``python -m examples.benchmarks.bench_scale rows 0.1``.
"""

import sys
import tempfile
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd

import skcollapse as sk
from examples.benchmarks import books
from examples.benchmarks.harness import Figure, in_new_process, seconds, time_ratio

CHUNK = 1_000_000


def make_book(n_rows, n_levels=8, n_factors=4, seed=0):
    """Integer factors whose upper halves are a fifth riskier."""
    rng = np.random.default_rng(seed)
    codes = rng.integers(n_levels, size=(n_rows, n_factors), dtype=np.int16)
    exposure = rng.uniform(0.1, 1, n_rows)
    claims = rng.poisson(exposure * 0.05 * 1.2 ** (2 * codes >= n_levels).sum(axis=1))
    return pd.DataFrame(codes).add_prefix("x"), claims / exposure, exposure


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


def growth(change, small, large, at_most=None):
    for model in estimators("x1"):
        model.fit(*small)  # compile first
        ratios = cost(model, large) / cost(model, small)
        for what, ratio in zip(("time", "memory"), ratios, strict=True):
            yield Figure(f"{type(model).__name__}, {change}: {what}", ratio, "times", at_most)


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
    yield Figure(f"{n_rows:,} policies to a tariff: memory", peak, "GB", at_most=4)
    yield Figure(f"{n_rows:,} policies to a tariff: time", elapsed, "s")


def rows(scale):
    n_rows = int(700_000 * scale)
    yield from growth("ten times the rows", make_book(n_rows), make_book(10 * n_rows), 12)


def shape(scale):
    book = partial(make_book, int(200_000 * scale))
    yield from growth("ten times the levels", book(4, 3), book(40, 3))
    yield from growth("twice the factors", book(4, 3), book(4, 6))


def french(scale):
    book = books.french()
    n_rows = int(len(book.X) * scale)
    X, y, exposure = book.X[:n_rows], book.frequency[:n_rows], book.exposure[:n_rows]
    table = X.assign(exposure=exposure, claims=y * exposure)
    group_by = seconds(lambda: table.groupby(list(X), observed=True).sum())
    for model in estimators("Region", book.nominal):
        model.set_params(n_jobs=2).fit(X[::50], y[::50], exposure[::50])  # compile first
        ours = seconds(partial(model.fit, X, y, exposure), repeats=1, warm=False)
        yield time_ratio(f"{book.name}: {type(model).__name__}", ours, group_by, "a group-by")


PARTS = {part.__name__: part for part in (parquet, rows, shape, french)}


def run(parts=PARTS, scale=1.0):
    for name in parts:
        yield from PARTS[name](scale)


if __name__ == "__main__":
    shares = [float(word) for word in sys.argv[1:] if word not in PARTS]
    for figure in run([word for word in sys.argv[1:] if word in PARTS] or PARTS, *shares):
        print(figure, flush=True)
