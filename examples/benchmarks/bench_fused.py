"""FusedLassoGrouper's native solver against cvxpy with Clarabel, on the same cells."""

from dataclasses import replace

from examples.benchmarks import books
from examples.benchmarks.harness import Figure, seconds, speed_up, time_ratio
from skcollapse import datasets
from skcollapse.fused import FusedLassoGrouper
from skcollapse.fused.admm import AdmmSolver
from skcollapse.fused.external import CvxpySolver

PAPER_KAPPA = 14.9

#: Strong enough to fuse most postcodes, and weak enough to leave a few dozen zones.
BELGIAN_KAPPA = 5.0


def run():
    yield from motorcycle_selection()
    yield from belgian_postcodes()


def motorcycle_selection():
    table = datasets.fetch_swedish_motorcycle()
    exposure = table["duration"].clip(lower=1e-9)
    data = table[["agarald", "mcklass", "zon", "bonuskl"]], table["antskad"] / exposure, exposure
    severity = table["skadkost"] / table["antskad"]
    model = FusedLassoGrouper(monotonic_cst={"mcklass": 1, "bonuskl": -1}, random_state=0)
    ours = seconds(lambda: model.fit(*data, severity=severity))

    problem = _problem(model, *data, severity)
    dispersion = AdmmSolver(problem).solve(PAPER_KAPPA).dispersion
    fixed = replace(problem, dispersions=list(dispersion))
    peer = seconds(lambda: CvxpySolver(fixed).solve(PAPER_KAPPA))
    job = "Motorcycle selection: 5 folds, 100 kappas, both responses"
    yield time_ratio(job, ours, peer, "one cvxpy solve", at_most=10)


def belgian_postcodes():
    book, graphs = books.belgian(), {"postcode": books.belgian_graph()}
    model = FusedLassoGrouper(nominal=book.nominal, graphs=graphs)
    problem = _problem(model, book.X[[*book.factors, "postcode"]], book.frequency, book.exposure)
    found = {}

    def solve(solver):
        found[solver] = solver(replace(problem)).solve(BELGIAN_KAPPA)  # a copy has no caches

    ours = seconds(lambda: solve(AdmmSolver))
    peer = seconds(lambda: solve(CvxpySolver), repeats=1, warm=False)
    job = "One solve: nine Belgian factors and 1,146 postcodes"
    yield speed_up(job, ours, peer, "cvxpy", at_least=10)
    excess = found[AdmmSolver].objective / found[CvxpySolver].objective - 1
    yield Figure("Its objective over cvxpy's", excess, "relative", at_most=1e-6)


def _problem(model, X, y, weight, severity=None):
    """The problem that `model` would solve."""
    book = model._read_book(X, y, weight, None)
    fitter = model._fitter(book, severity, splits=None)
    return model._model(book, fitter).problem(fitter.cells)
