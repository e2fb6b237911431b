"""Curves against bands on the public books: deviance explained out of fold, and printed rates."""

from functools import partial

import numpy as np

from examples.benchmarks import ours, public_books
from skcollapse import TariffRegressor


def accuracy(books):
    for name in books:
        book = public_books.load(name)
        row = {"book": f"`{name}`"}
        for label, curves in (("bands", False), ("curves", True)):
            rate = np.empty(len(book.X))
            n_rates = []
            for train, test in book.splits():
                tariff = ours.fit(partial(TariffRegressor, curves=curves), book, train).tariff_
                rate[test] = tariff.predict(book.X[test])
                n_rates.append(tariff.n_rates)
            row[f"explained, {label}"] = f"{book.explained(rate):.3f}"
            row[f"rates, {label}"] = f"{np.mean(n_rates):.1f}"
        yield row


BOOK_PARTS = (accuracy,)
