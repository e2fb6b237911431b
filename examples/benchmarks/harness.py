"""Timing and reporting.

A benchmark is a module whose ``run()`` yields `Figure` objects or a table's rows. One that goes
through the public books lists `BOOK_PARTS` instead: functions that take their names and yield rows.
"""

import multiprocessing
import resource
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    """One measured value."""

    job: str
    value: float
    unit: str
    detail: str = ""

    @property
    def cells(self):
        measured = f"{self.value:.4g} {self.unit}" + (f" ({self.detail})" if self.detail else "")
        return {"job": self.job, "measured": measured}

    def __str__(self):
        return f"| {' | '.join(self.cells.values())} |"


def in_seconds(duration):
    return f"{duration:.1f} s"


def seconds(job, repeats=3, warm=True):
    """The median wall time of calling `job`, after one call that compiles and fills caches."""
    if warm:
        job()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def in_new_process(job, *arguments):
    """The result of `job`, and the peak gigabytes of a process that did nothing else."""
    # Not "spawn": on Linux a spawned process starts with its parent's record of peak memory.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(job, *arguments).result(), pool.submit(_peak_memory).result()


def _peak_memory():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e9


def time_ratio(job, ours, peer, peer_name):
    """Our time as a multiple of a peer's, from two `seconds`."""
    detail = f"{ours:.3g} s against {peer:.3g} s"
    return Figure(job, ours / peer, f"times {peer_name}", detail=detail)


def speed_up(job, ours, peer, peer_name):
    """How many times faster we are than a peer, from two `seconds`."""
    detail = f"{ours:.3g} s against {peer:.3g} s"
    unit = f"times faster than {peer_name}"
    return Figure(job, peer / ours, unit, detail=detail)
