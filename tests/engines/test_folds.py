"""Hashed folds, the checks on cells, and the running of folds."""

import _thread
import threading

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import PredefinedSplit, ShuffleSplit
from threadpoolctl import threadpool_info, threadpool_limits

import skcollapse as sk
from skcollapse.core.parallel import run_tasks
from skcollapse.engines import aggregate


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    x = rng.integers(12, size=2000)
    return pd.DataFrame({"x": x, "y": rng.gamma(2, 1 + (x > 5)), "id": np.arange(2000)})


@pytest.mark.parametrize("model", [sk.FusedLassoGrouper(n_kappas=8), sk.TreeBinner(method="cart")])
def test_hashed_folds_act_as_a_splitter_of_rows(rows, model):
    folds = aggregate(rows.assign(row=rows.id), "y", columns=["row"], exact=["row"], fold_by="id")
    model = clone(model).set_params(family="gamma")
    found = clone(model).fit(aggregate(rows, "y", family="gamma", fold_by="id"))
    expected = model.set_params(cv=PredefinedSplit(folds.folds)).fit(rows[["x"]], rows.y)
    assert_allclose(np.bincount(folds.folds), 400, rtol=0.15)
    pd.testing.assert_frame_equal(found.summary(), expected.summary())


def test_mismatches_are_refused(rows):
    cells = aggregate(rows, "y", columns=["x"], max_bins=4)
    with pytest.raises(ValueError, match="aggregated for family='poisson'"):
        sk.TreeBinner(family="gamma").fit(cells)
    with pytest.raises(ValueError, match="their own y"):
        sk.TreeBinner().fit(cells, rows.y)
    with pytest.raises(ValueError, match=r"exact=\['x'\]"):
        sk.TreeBinner(nominal=["x"]).fit(cells)
    with pytest.raises(ValueError, match="each row once"):
        sk.TreeBinner(method="cart", family="gamma", cv=ShuffleSplit()).fit(rows[["x"]], rows.y)


def test_ordered_categories_keep_their_order():
    size = pd.Categorical(["large", "small"], ["small", "large"], ordered=True)
    found = aggregate(pd.DataFrame({"size": size, "y": [1, 2]}), "y").X["size"]
    assert found.dtype == size.dtype


def test_threads_get_one_blas_thread_each():
    def blas_threads(_):
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2):
        assert set().union(*run_tasks(blas_threads, [0, 1], n_jobs=2)) <= {1}


def test_an_interrupt_drops_the_waiting_tasks():
    started, release = [], threading.Event()

    def task(item):
        started.append(item)
        if item == 1:
            threading.Timer(0.1, _thread.interrupt_main).start()
        release.wait(5)

    with pytest.raises(KeyboardInterrupt):
        run_tasks(task, range(50), n_jobs=2)
    release.set()
    assert len(started) < 10
