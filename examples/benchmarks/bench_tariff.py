"""Our estimators at their defaults on the public books: accuracy, size, steadiness and speed."""

from functools import partial
from importlib.util import find_spec

import numpy as np

from examples.benchmarks import ours, peers, public_books
from examples.benchmarks.harness import in_seconds
from skcollapse import TariffRegressor
from skcollapse.tariff import RatingTable

#: The share of the policies that is left out to see how far prices move.
LEFT_OUT = 0.02


def count_turns(fitted):
    """How often the one-way tables of ordered factors change direction."""
    n_turns = 0
    for table in fitted.terms.values():
        if isinstance(table, RatingTable) and len(table.factors) == 1 and table.factors[0].ordered:
            steps = np.diff(table.prices[table.grid[: table.factors[0].n_present]])
            n_turns += np.count_nonzero(np.diff(np.sign(steps[steps != 0])))
    return n_turns


def price_move(book, rate):
    """The weighted standard deviation of the change in log `rate`, without a few policies."""
    stays = np.random.default_rng(0).random(book.unit.max() + 1) >= LEFT_OUT
    change = np.log(ours.tariff(book, stays[book.unit]).rates(slice(None)) / rate)
    return np.sqrt(np.cov(change, aweights=book.exposure, ddof=0))


def accuracy(names):
    """The deviance explained is out of fold. The rest is of a tariff for the whole book."""
    for name in names:
        book = public_books.load(name)
        explained, _ = peers.cross_validate(book, ours.tariff)
        unbanded, _ = peers.cross_validate(book, ours.credibility)
        whole = ours.fit(TariffRegressor, book, slice(None)).tariff_
        yield {
            "book": name,
            "`CredibilityRegressor`": f"{unbanded:.2f}",
            "deviance explained, %": f"{explained:.2f}",
            "printed rates": f"{whole.n_rates:,}",
            "turns": f"{count_turns(whole)}",
            "move, %": f"{100 * price_move(book, whole.predict(book.X)):.1f}",
        }


def published_split(names):
    """The French test rows of Wuthrich and Merz (2023), in the literature's unit."""
    if "fremtpl2" not in names:
        return
    book = public_books.load("fremtpl2")
    test = public_books.wuthrich_merz_test_rows(len(book.X))
    models = ours.MODELS | {"Tuned LightGBM": peers.tuned_lightgbm}
    if find_spec("t_boost"):
        models["t-boost"] = peers.t_boost
    for label, model in models.items():
        fitted = model(book, ~test)
        mean_deviance = book.deviance(fitted.rates(test), test) / test.sum()
        yield {
            "model": label,
            "100 times the mean deviance": f"{100 * mean_deviance:.3f}",
            "size": f"{fitted.size} printed rates" if model is ours.tariff else "",
        }


def annual_review(names):
    """Three tariffs for 2010, given that of 2009, as in docs/annual-review.md."""
    if "pg15" not in names:
        return
    book = public_books.load("pg15")
    X = book.X.drop(columns=["CalYear", "SubGroup2"])
    nominal = [name for name in book.nominal if name in X]
    this_year = (book.X["CalYear"] == 2010).to_numpy()

    def fit_rows(rows, prior=None):
        model = TariffRegressor(nominal=nominal, prior=prior)
        return model.fit(X[rows], book.y[rows], sample_weight=book.exposure[rows]).tariff_

    old = fit_rows(~this_year)

    def rebalanced(rows):
        return old.rebalance(X[rows], book.claims[rows].sum(), book.exposure[rows])

    proposals = {
        "That of 2009, rebalanced": rebalanced,
        "A fresh fit": fit_rows,
        "With `prior`": partial(fit_rows, prior=old),
    }
    old_rate = rebalanced(this_year).predict(X[this_year])
    for label, propose in proposals.items():
        rate = np.empty(len(X))
        for train, test in book.splits():
            rate[test] = propose(train & this_year).predict(X[test])
        whole = propose(this_year)
        move = whole.predict(X[this_year]) / old_rate - 1
        yield {
            "tariff for 2010": label,
            "prices that move by over 10%": f"{np.mean(abs(move) > 0.1):.0%}",
            "printed rates": f"{whole.n_rates}",
            "deviance explained": f"{book.explained(rate[this_year], this_year):.2f}%",
        }


def timings(names):
    """One fit to the first fold."""
    for name in names:
        book = public_books.load(name)
        ours.tariff(book, book.sample())  # compiles, or loads the compiled code
        elapsed = peers.fit_seconds(book, ours.tariff)
        lightgbm = peers.lightgbm_seconds(name)
        yield {
            "book": name,
            "`CredibilityRegressor`": in_seconds(peers.fit_seconds(book, ours.credibility)),
            "`TariffRegressor`": in_seconds(elapsed),
            "tuned LightGBM": in_seconds(lightgbm),
            "ratio": f"{elapsed / lightgbm:.2f}",
            "decile GLM": in_seconds(peers.fit_seconds(book, peers.decile_glm)),
        }


def peer_accuracy(names):
    """The deviance that each peer explains out of fold."""
    models = {"tuned LightGBM": peers.tuned_lightgbm, "decile GLM": peers.decile_glm}
    for name in names:
        book = public_books.load(name)
        scores = {label: peers.cross_validate(book, model) for label, model in models.items()}
        yield {"book": name} | {label: f"{score:.2f}" for label, (score, _) in scores.items()}


def t_boost(names):
    """If it is installed. A part of its own, since a fit can take minutes."""
    for name in names if find_spec("t_boost") else ():
        book = public_books.load(name)
        explained, _ = peers.cross_validate(book, peers.t_boost)
        yield {
            "book": name,
            "t-boost: deviance explained, %": f"{explained:.2f}",
            "t-boost: one fit": in_seconds(peers.fit_seconds(book, peers.t_boost)),
        }


BOOK_PARTS = [accuracy, published_split, annual_review, timings, peer_accuracy, t_boost]
