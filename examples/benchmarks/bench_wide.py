"""A book of 300 columns, of which 15 are real: time, price error and memory."""

from dataclasses import replace

from examples.benchmarks import ours, peers
from examples.benchmarks.harness import in_new_process, in_seconds
from examples.benchmarks.known_truths import Kind, draw

WIDE = Kind(n_policies=50_000, n_columns=300, n_real=15, spread=0.15)


def measure(model, kind):
    """The seconds of a fit and its price error."""
    small = draw(replace(kind, n_policies=2000, n_columns=kind.n_real), seed=0)
    model(small.book, small.train)  # imports, and loads the compiled code
    truth = draw(kind, seed=0)
    fitted, elapsed = peers.timed_fit(model, truth.book, truth.train)
    return elapsed, truth.error_of(fitted)


def run(kind=WIDE):
    """Each model has a process of its own, whose peak memory includes the book."""
    anchor = None
    for label, model in ({"Tuned LightGBM": peers.tuned_lightgbm} | ours.MODELS).items():
        (elapsed, error), peak = in_new_process(measure, model, kind)
        anchor = anchor or (elapsed, error)
        yield {
            "model": label,
            "one fit": in_seconds(elapsed),
            "time over LightGBM's": f"{elapsed / anchor[0]:.2f}",
            "price error, %": f"{error:.1f}",
            "error over LightGBM's": f"{error / anchor[1]:.2f}",
            "peak memory": f"{peak:.2f} GB",
        }
