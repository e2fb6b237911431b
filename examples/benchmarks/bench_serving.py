"""One quote: a tariff on a dict, against LightGBM on a frame of one row."""

import timeit

from lightgbm import LGBMRegressor

from examples.benchmarks.harness import time_ratio
from skcollapse import TariffRegressor
from skcollapse.datasets import make_motor_book

N_QUOTES = 200


def seconds_a_quote(predict, quote):
    return min(timeit.repeat(lambda: predict(quote), number=N_QUOTES, repeat=5)) / N_QUOTES


def run():
    book = make_motor_book(100_000)
    labels = book.X.select_dtypes(exclude="number")
    X = book.X.astype(dict.fromkeys(labels, "category"))
    model = TariffRegressor(area="postcode", graph=book.graph)
    model.fit(X, book.frequency, sample_weight=book.exposure)
    peer = LGBMRegressor(objective="poisson", n_jobs=1, verbose=-1)
    peer.fit(X, book.frequency, sample_weight=book.exposure)

    row = X[:1]
    [record] = row.to_dict("records")
    peer_seconds = seconds_a_quote(peer.predict, row)
    jobs = {
        "`Tariff`, a dict": (model.tariff_.predict, record),
        "`TariffRegressor`, a dict": (model.predict, record),
        "`Tariff`, a frame of one row": (model.tariff_.predict, row),
    }
    for job, (predict, quote) in jobs.items():
        label = f"{job}, {len(model.tariff_.terms)} tables"
        yield time_ratio(label, seconds_a_quote(predict, quote), peer_seconds, "LightGBM")
