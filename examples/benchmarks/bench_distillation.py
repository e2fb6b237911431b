"""`distill` on the public books: from tuned LightGBM's prices, and from a tariff's own."""

import numpy as np

from examples.benchmarks import ours, peers, public_books
from examples.benchmarks.harness import in_seconds
from skcollapse import TariffRegressor, distill
from skcollapse.metrics import Fidelity

BOOKS = ("ohlsson", "pg15", "lapse", "ausbi", "wisconsin", "msha")
MAX_RATES = 120


def distilling(prices, **options):
    """A model of `prices`. It is told the nominal columns, and whether odds multiply."""

    def model(book, train):
        family = "binomial" if book.family == "binomial" else "gamma"
        rows = prices[train], book.X[train], book.exposure[train]
        return distill(*rows, family=family, nominal=book.nominal, **options)

    return model


def held_out_gap(tariff, prices, book, test):
    return Fidelity(tariff, prices[test], book.X[test], book.exposure[test]).mean_gap


def follow(book, prices, train, test):
    """A tariff's rates; held out, its gap and its share of what `prices` explain; its seconds."""
    tariff, elapsed = peers.timed_fit(distilling(prices, max_rates=MAX_RATES), book, train)
    kept = book.explained(tariff.predict(book.X[test]), test) / book.explained(prices[test], test)
    return tariff.n_rates, held_out_gap(tariff, prices, book, test), kept, elapsed


def lightgbm(names):
    """On the first fold. The tariff sees only the prices of LightGBM's training rows."""
    shares = []
    for name in (name for name in BOOKS if name in names):
        book = public_books.load(name)
        ours.tariff(book, book.sample())  # compiles, or loads the compiled code
        train, test = book.splits()[0]
        teacher, teaching = peers.timed_fit(peers.tuned_lightgbm, book, train)
        n_rates, gap, kept, elapsed = follow(book, teacher.rates(slice(None)), train, test)
        shares.append(kept)
        yield {
            "book": name,
            "printed rates": f"{n_rates}",
            "mean gap": f"{gap:.1%}",
            "deviance explained, of LightGBM's": f"{kept:.0%}",
            "`distill`": in_seconds(elapsed),
            "time over LightGBM's": f"{elapsed / teaching:.2f}",
        }
    if shares:
        yield {"mean share of LightGBM's deviance explained": f"{np.mean(shares):.1%}"}


def own_prices(names):
    """A tariff of the first fold's claims, given to `distill` as an array of prices."""
    for name in (name for name in BOOKS if name in names):
        book = public_books.load(name)
        train, test = book.splits()[0]
        original = ours.fit(TariffRegressor, book, train).tariff_
        prices = original.predict(book.X)
        found = distilling(prices)(book, train)
        yield {
            "book": name,
            "printed rates": f"{original.n_rates}",
            "interactions": f"{sum(len(term.columns) > 1 for term in original.terms.values())}",
            "rates that come back": f"{found.n_rates}",
            "mean gap": f"{held_out_gap(found, prices, book, test):.2%}",
        }


BOOK_PARTS = [lightgbm, own_prices]
