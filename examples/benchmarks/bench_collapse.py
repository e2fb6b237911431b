"""FactorCollapser beside GLM fits by glum."""

import os
import subprocess
import sys
import tempfile

import numpy as np
import pandas as pd
from glum import GeneralizedLinearRegressor

from examples.benchmarks import books, peers
from examples.benchmarks.harness import Figure, seconds, speed_up, time_ratio
from skcollapse import FactorCollapser
from skcollapse.datasets import fetch_swedish_motor

FACTORS = ["Kilometres", "Zone", "Bonus", "Make"]

FIRST_CALL = """
import time
from skcollapse import FactorCollapser, datasets
book = datasets.make_motor_book(2000)
start = time.perf_counter()
FactorCollapser(["age", "make"]).fit(book.X, book.frequency, book.exposure)
print(time.perf_counter() - start)
"""


def glum_fit(X, y, weight):
    return GeneralizedLinearRegressor(family="poisson", drop_first=True).fit(X, y, weight)


def swedish():
    table = fetch_swedish_motor()
    X = table[FACTORS].astype("category")
    y, weight = table["Claims"] / table["Insured"], table["Insured"]
    rng = np.random.default_rng(0)
    candidates = [
        X.assign(Make=pd.Categorical(rng.integers(0, 6, 9)[table["Make"] - 1])) for _ in range(200)
    ]
    one_fit = seconds(lambda: [glum_fit(c, y, weight) for c in candidates], repeats=1) / 200

    def collapse(columns, search):
        model = FactorCollapser(columns, search=search, multiplicity=0, random_state=0)
        return seconds(lambda: model.fit(X, y, weight))

    job, every_fit = "All 21,147 partitions of Make", 21_147 * one_fit
    yield speed_up(
        job, collapse(["Make"], "exhaustive"), every_fit, "a glum fit each", at_least=200
    )
    for search, limit in (("auto", 40), ("annealing", None), ("genetic", None)):
        job = f"The four Swedish motor factors, {search}"
        yield time_ratio(job, collapse(None, search), one_fit, "one glum fit", at_most=limit)


def belgian():
    book = books.belgian()
    X, everything = book.X[book.factors], np.ones(len(book.X), dtype=bool)
    model = FactorCollapser(nominal=book.nominal)
    ours = seconds(lambda: model.fit(X, book.frequency, book.exposure))
    peer = seconds(lambda: peers.decile_glm(book, everything))
    return time_ratio("The nine factors of bemtpl97", ours, peer, "the decile GLM", at_most=3)


def papers_scale():
    """A book shaped like Hu et al.'s Irish one, with mildly correlated factors."""
    rng, n_rows = np.random.default_rng(0), 450_000
    sizes = [*rng.integers(2, 15, 19), 30, 35, 42, 50]
    shared, eta, X = rng.random(n_rows), np.log(0.05), {}
    for j, size in enumerate(sizes):
        level = (
            np.where(rng.random(n_rows) < 0.3, shared, rng.random(n_rows)) ** 1.5 * size
        ).astype(int)
        eta = eta + (j % 3 > 0) * 0.15 * rng.integers(-1, 2, size)[level]
        X[f"factor_{j}"] = pd.Categorical(level)
    X, exposure = pd.DataFrame(X), rng.uniform(0.2, 1, n_rows)
    y = rng.poisson(np.exp(eta) * exposure) / exposure
    ours = seconds(lambda: FactorCollapser().fit(X, y, exposure), repeats=1, warm=False)
    peer = seconds(lambda: glum_fit(X, y, exposure), warm=False)
    return time_ratio("450,000 rows and 23 factors at once", ours, peer, "one glum fit", at_most=10)


def first_call():
    with tempfile.TemporaryDirectory() as cache:
        for job, limit in (("First call, compiling", 20), ("First call, from the cache", None)):
            command, env = (
                [sys.executable, "-c", FIRST_CALL],
                os.environ | {"NUMBA_CACHE_DIR": cache},
            )
            yield Figure(job, float(subprocess.check_output(command, env=env)), "s", at_most=limit)


def run():
    yield from swedish()
    yield belgian()
    yield papers_scale()
    yield from first_call()
