"""The five single methods with their defaults, on all columns of the public books."""

import subprocess
import sys
from contextlib import ExitStack, contextmanager
from functools import partial

from threadpoolctl import threadpool_limits

from examples.benchmarks import peers, public_books
from examples.benchmarks.grouper_then_glm import grouper_then_glm
from examples.benchmarks.harness import in_seconds, seconds
from skcollapse import (
    BMAEnsembleRegressor,
    FactorCollapser,
    FusedLassoGrouper,
    SpatialZoner,
    TreeBinner,
)

ESTIMATORS = [FactorCollapser, BMAEnsembleRegressor, FusedLassoGrouper, TreeBinner, SpatialZoner]


def fit(estimator, book, train):
    if estimator is SpatialZoner:
        model = SpatialZoner(book.area, graph=public_books.belgian_graph(), family=book.family)
    elif estimator is BMAEnsembleRegressor:
        model = BMAEnsembleRegressor(family=book.family)
    else:
        model = estimator(family=book.family, random_state=0)
    groups = None if book.policy is None else book.policy[train]
    return model.fit(book.X[train], book.y[train], book.exposure[train], groups=groups)


def averaged(book, train):
    """The model average. Levels that every model prices alike count as one parameter."""
    model = fit(BMAEnsembleRegressor, book, train)
    together = (model.coclustering(column).gt(1 - 1e-9) for column in book.X)
    n_parameters = 1 + sum(len(same.drop_duplicates()) - 1 for same in together)
    return peers.Fitted(book.X, model.predict, n_parameters)


MODELS = {
    "decile GLM": peers.decile_glm,
    "`FactorCollapser`": partial(grouper_then_glm, FactorCollapser),
    "`BMAEnsembleRegressor`": averaged,
    "`FusedLassoGrouper`": partial(grouper_then_glm, FusedLassoGrouper),
    "`TreeBinner`": partial(grouper_then_glm, TreeBinner),
}


def accuracy(names):
    """The percentage of deviance explained out of fold, and the mean number of parameters."""
    for name in names:
        book = public_books.load(name)
        row = {"book": name}
        for label, model in MODELS.items():
            explained, size = peers.cross_validate(book, model)
            row[label] = f"{explained:.2f} ({size:,.0f})"
        yield row


def timings(names):
    """One fit to the first fold, and in brackets its ratio to tuned LightGBM's time."""
    for name in names:
        book = public_books.load(name)
        lightgbm = peers.lightgbm_seconds(name)
        row = {"book": name} | {f"`{estimator.__name__}`": "" for estimator in ESTIMATORS}
        for estimator in _estimators_for(book):
            fit(estimator, book, book.sample())  # compiles, or loads the compiled code
            ours = peers.fit_seconds(book, partial(fit, estimator))
            row[f"`{estimator.__name__}`"] = f"{in_seconds(ours)} ({ours / lightgbm:.2f})"
        yield row


def busy_machine(names):
    """Beside two busy processes, the default threads against one BLAS thread."""
    if "bemtpl97" not in names:  # the one book on which all five run
        return
    book = public_books.load("bemtpl97")
    train, _ = book.splits()[0]
    for estimator in ESTIMATORS:
        fit(estimator, book, book.sample())
        job = partial(fit, estimator, book, train)
        with _busy_processes(2):
            default = seconds(job, repeats=1, warm=False)
            with threadpool_limits(1, user_api="blas"):
                single = seconds(job, repeats=1, warm=False)
        yield {
            "estimator": f"`{estimator.__name__}`",
            "default threads": in_seconds(default),
            "one BLAS thread": in_seconds(single),
            "ratio": f"{default / single:.2f}",
        }


def _estimators_for(book):
    return [estimator for estimator in ESTIMATORS if book.area or estimator is not SpatialZoner]


@contextmanager
def _busy_processes(count):
    with ExitStack() as stack:
        for _ in range(count):
            process = subprocess.Popen([sys.executable, "-c", "while True: pass"])
            stack.enter_context(process)
            stack.callback(process.kill)
        yield


BOOK_PARTS = [accuracy, timings, busy_machine]
