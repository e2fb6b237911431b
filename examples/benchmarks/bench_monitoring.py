"""How often `monitor` flags a year in which nothing changed, and one in which a group rose."""

import warnings

import numpy as np

from examples.benchmarks.harness import Figure
from skcollapse import Tariff, TariffRegressor, monitor
from skcollapse.datasets import make_motor_book

N_BOOKS = 10
N_YEARS = 40
RISE = 1.3
CLAIMS = 300


def counts(rng, expected):
    return rng.poisson(expected)


def mixed_counts(rng, expected):
    """Each policy has a risk of its own, with a variance of 1."""
    return rng.poisson(expected * rng.exponential(size=len(expected)))


def costs(rng, expected, sigma=1.5):
    """Lognormal claims with a mean of 1."""
    owner = np.repeat(np.arange(len(expected)), rng.poisson(expected))
    return np.bincount(owner, rng.lognormal(-(sigma**2) / 2, sigma, len(owner)), len(expected))


def years_of_a_book(seed):
    """For each kind of year, the shares that are flagged without a change and with one."""
    book = make_motor_book(30_000, random_state=seed)
    X = book.X.astype(dict.fromkeys(book.X.select_dtypes(exclude="number"), "category"))
    exposure = np.asarray(book.exposure)
    model = TariffRegressor(area="postcode", graph=book.graph)
    fitted = model.fit(X, book.frequency, sample_weight=exposure).tariff_
    exact = Tariff(fitted.base_rate, fitted.terms.values())
    rate = fitted.predict(X)
    groups = monitor(exact, X, rate, exposure).groups
    row = (groups["expected"] - CLAIMS).abs().idxmin()
    name = groups["table"][row]
    relativity = fitted.tables[name].set_index("group")["relativity"][groups["group"][row]]
    risen = fitted.override(name, groups["group"][row], RISE * relativity).predict(X) / rate

    kinds = {
        "Poisson claims at the tariff's rates": (exact, rate, counts, None),
        "The same, of a fitted tariff": (fitted, rate, counts, None),
        "At the true rates, which the fit only estimates": (
            fitted,
            np.asarray(book.true_frequency),
            counts,
            None,
        ),
        "Policies with risks of their own": (exact, rate, mixed_counts, None),
        "Costs with a heavy tail": (exact, rate, costs, "tweedie"),
    }
    rng = np.random.default_rng(seed)
    month = np.arange(len(X)) % 12
    for kind, (tariff, truth, draw, family) in kinds.items():
        for _ in range(N_YEARS):
            y, changed = (draw(rng, truth * exposure * k) / exposure for k in (1, risen))
            alarm = monitor(tariff, X, y, exposure, period=month, family=family).flagged
            found = monitor(tariff, X[tariff.columns], changed, exposure, family=family)
            yield kind, alarm, found.groups["flagged"][row]


def run():
    outcomes = {}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        for seed in range(100, 100 + N_BOOKS):
            for kind, *flags in years_of_a_book(seed):
                outcomes.setdefault(kind, []).append(flags)
    for kind, flags in outcomes.items():
        alarms, found = 100 * np.mean(flags, axis=0)
        yield Figure(kind, alarms, "% false alarms", f"{found:.0f}% of the rises found")
