"""Invented books whose true rates are known. Each seed draws other columns, effects and claims.

A real book tells two fits apart only within its noise. These tell them apart exactly, and there is
no end of them, so a rule that suits one book gains nothing here.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from examples.benchmarks.public_books import PublicBook

#: The policies on which a fit is judged.
N_NEW = 20_000

#: Between the latent scores of neighbouring columns. It fades with their distance.
CORRELATION = 0.45

N_MAKES = 35


@dataclass(frozen=True)
class Kind:
    """How a book is drawn. `spread` is the typical standard deviation of a real effect's log."""

    n_policies: int
    n_columns: int
    n_real: int
    spread: float
    mean: float = 0.1  # claims a year, the probability of an event, or the cost of a claim
    family: str = "poisson"
    stepped: float = 0.5  # the share of numeric effects that are steps, and not curves
    n_pairs: int = 0
    n_models: int = 0  # of vehicles, nested in makes
    n_years: int = 1
    tail: float = 0.0  # the standard deviation of a cost's log
    summed_levels: tuple = ()  # if given, a row is a cell, and the columns have this many levels


KINDS = {
    "weak": Kind(40_000, 18, 16, 0.05, mean=0.08),
    "sparse": Kind(40_000, 30, 4, 0.25),
    "smooth": Kind(150_000, 8, 8, 0.3, stepped=0),
    "steps": Kind(60_000, 12, 8, 0.25, stepped=1),
    "pairs": Kind(100_000, 8, 7, 0.2, mean=0.2, n_pairs=4),
    "models": Kind(60_000, 6, 3, 0.15, n_models=800),
    "summary": Kind(400_000, 4, 4, 0.25, mean=0.3, n_pairs=3, summed_levels=(4, 6, 8)),
    "small_summary": Kind(200_000, 2, 2, 0.3, mean=0.3, summed_levels=(2, 3)),
    "panel": Kind(8_000, 10, 5, 0.2, mean=0.3, n_years=5),
    "heavy_tail": Kind(4_000, 12, 6, 0.12, mean=1500, family="gamma", tail=1.3),
    "thin_cover": Kind(160, 14, 4, 0.2, mean=1500, family="gamma", tail=1.0),
    "lapse": Kind(20_000, 16, 8, 0.2, mean=0.13, family="binomial", n_pairs=1),
}


@dataclass(frozen=True, eq=False)
class KnownTruth:
    """A book, the mask of the rows to fit, each row's true rate, and the columns of pure noise."""

    book: PublicBook
    train: np.ndarray
    rate: np.ndarray
    noise: list[str]

    def mean_of_new(self, values):
        """The mean by exposure of `values`, which are given for the new policies."""
        return np.average(values, weights=self.book.exposure[~self.train])

    def error(self, price):
        """The root mean square of log(price / true rate) on the new policies, in percent."""
        return 100 * np.sqrt(self.mean_of_new(np.log(price / self.rate[~self.train]) ** 2))

    def error_of(self, fitted):
        return self.error(fitted.rates(~self.train))


def draw(kind, seed):
    """A `KnownTruth` of a `Kind`."""
    rng = np.random.default_rng([seed, kind.n_policies, kind.n_columns])
    X = _draw_columns(rng, kind)
    real = list(rng.permutation(X.columns)[: kind.n_real])
    eta = sum(_effect(rng, X[name], kind) for name in real)
    for _ in range(kind.n_pairs):
        first, second = (_segment(rng, X[name]) for name in rng.choice(real, 2, replace=False))
        eta += rng.normal(0, 1.5 * kind.spread) * (first & second)
    noise = [name for name in X if name not in real]
    if kind.n_models:
        vehicles, effect = _draw_vehicles(rng, len(X), kind.n_models)
        X, eta = X.join(vehicles), eta + effect

    rate = kind.mean * np.exp(eta) / np.exp(eta).mean()
    if kind.family == "binomial":
        rate = rate / (rate + 1 - kind.mean)
    policy = np.arange(len(X))
    policy = policy.repeat(np.where(policy < kind.n_policies, kind.n_years, 1))
    claims, exposure = _draw_experience(rng, kind, rate, policy)
    ordered = list(X.select_dtypes("number"))
    book = PublicBook(
        X.iloc[policy].reset_index(drop=True),
        claims,
        exposure,
        ordered,
        nominal=[name for name in X if name not in ordered],
        family=kind.family,
        policy=policy,
    )
    truth = KnownTruth(book, policy < kind.n_policies, rate[policy], noise)
    return _sum_by_cell(truth) if kind.summed_levels else truth


def _draw_columns(rng, kind):
    """Numbers and labels in turn, each a function of a normal score that follows the one before."""
    n_rows = kind.n_policies + N_NEW
    score = rng.normal(size=n_rows)
    columns = {}
    for j in range(kind.n_columns):
        score = CORRELATION * score + np.sqrt(1 - CORRELATION**2) * rng.normal(size=n_rows)
        quantile = special.ndtr(score)
        if j % 2:
            n_levels = rng.choice(kind.summed_levels or (2, 4, 7, 15, 40))
            labels = np.array([f"level {k}" for k in rng.permutation(n_levels)], dtype=object)
            columns[f"class{j}"] = labels[(n_levels * quantile**1.6).astype(int)]
        elif kind.summed_levels or rng.random() < 2 / 3:
            n_levels = rng.choice(kind.summed_levels or (10, 65))
            columns[f"years{j}"] = np.floor(n_levels * special.betaincinv(1.4, 2, quantile))
        else:
            columns[f"amount{j}"] = np.round(15_000 * np.exp(0.7 * score), -1)
    return pd.DataFrame(columns)


def _effect(rng, column, kind):
    """A random function of a column, whose standard deviation is lognormal about the spread."""
    codes, levels = pd.factorize(column, sort=True)
    if not pd.api.types.is_numeric_dtype(column):
        by_level = rng.normal(size=len(levels))
    elif rng.random() < kind.stepped:
        cuts = np.quantile(column, rng.uniform(0.05, 0.95, rng.integers(1, 5)), method="lower")
        cuts = np.minimum(cuts, levels[-2])
        by_level = (levels.to_numpy()[:, None] > cuts) @ rng.normal(size=len(cuts))
    else:
        by_level = _curve(rng, np.log(levels) if column.name.startswith("amount") else levels)
    effect = by_level[codes]
    size = kind.spread * rng.lognormal(0, 0.5)
    return size * np.clip((effect - effect.mean()) / effect.std(), -4, 4)


def _curve(rng, values):
    """A trend, waves that fade, and a steep start such as young drivers give."""
    place = (np.asarray(values) - values.min()) / (values.max() - values.min())
    orders = np.arange(2, 5)
    waves = np.cos(np.pi * np.outer(place, orders)) @ (rng.normal(size=3) / orders**2)
    return rng.normal() * place + waves + rng.normal() / (1 + 12 * place)


def _segment(rng, column):
    """A mask of a column's lowest values, or of its first labels: a fifth to half of the rows."""
    codes, _ = pd.factorize(column, sort=True)
    return codes <= min(np.quantile(codes, rng.uniform(0.2, 0.5)), codes.max() - 1)


def _draw_vehicles(rng, n_rows, n_models):
    """Makes and their models, whose popularity follows Zipf's law, and their joint effect."""
    popularity = 1 / (10 + np.arange(n_models))
    model = rng.choice(n_models, n_rows, p=popularity / popularity.sum())
    make = rng.integers(N_MAKES, size=n_models)[model]
    effect = rng.normal(0, 0.15, N_MAKES)[make] + rng.normal(0, 0.2, n_models)[model]
    return pd.DataFrame({"make": make, "model": model}).astype(str), effect


def _draw_experience(rng, kind, rate, policy):
    """Each row's claims and exposure, given each policy's `rate`."""
    n_rows = len(policy)
    if kind.family == "gamma":
        luck = np.exp(kind.tail * rng.normal(size=n_rows) - kind.tail**2 / 2)
        return rate[policy] * luck, np.ones(n_rows)
    if kind.family == "binomial":
        return (rng.random(n_rows) < rate[policy]).astype(float), np.ones(n_rows)
    if kind.n_years > 1:  # a policy has a risk of its own, which no column shows
        rate = rate * rng.exponential(size=len(rate))
    exposure = rng.integers(30, 366, n_rows) / 365
    return rng.poisson(rate[policy] * exposure).astype(float), exposure


def _sum_by_cell(truth):
    book = truth.book
    amounts = pd.DataFrame({"claims": book.claims, "exposure": book.exposure, "rate": truth.rate})
    keys = [pd.Series(truth.train, name="train"), *(book.X[name] for name in book.X)]
    cells = amounts.groupby(keys).agg({"claims": "sum", "exposure": "sum", "rate": "first"})
    cells = cells.reset_index()
    summed = replace(
        book,
        X=cells[book.X.columns],
        claims=cells["claims"].to_numpy(),
        exposure=cells["exposure"].to_numpy(),
        policy=None,
    )
    return KnownTruth(summed, cells["train"].to_numpy(), cells["rate"].to_numpy(), truth.noise)
