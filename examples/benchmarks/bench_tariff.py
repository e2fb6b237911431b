"""TariffRegressor with its defaults beside LightGBM: accuracy out of fold, size and speed."""

from functools import partial

from examples.benchmarks import books, peers
from examples.benchmarks.harness import Figure, seconds, speed_up, time_ratio
from skcollapse import TariffRegressor

#: For each book, the least percentage of deviance to explain and the most parameters.
TARGETS = {
    books.swedish_motorcycle: (13.4, 45),
    books.belgian: (3.56, 90),
    books.french: (7.6, 260),
}


def tariff(book, train):
    geography = {"area": "postcode", "graph": books.belgian_graph()} if "postcode" in book.X else {}
    model = TariffRegressor(nominal=book.nominal, **geography)
    model.fit(book.X[train], book.frequency[train], sample_weight=book.exposure[train])
    return peers.Fitted(book.X, model.predict, model.tariff_.n_parameters)


def run():
    for load, (floor, ceiling) in TARGETS.items():
        book = load()
        explained, size = peers.cross_validate(book, tariff)
        yield Figure(f"{book.name}: deviance explained", explained, "%", at_least=floor)
        yield Figure(f"{book.name}: size", size, "parameters", at_most=ceiling)
        for name, peer in (("LightGBM", peers.boosted_trees), ("decile GLM", peers.decile_glm)):
            explained, size = peers.cross_validate(book, peer)
            yield Figure(f"{book.name}: {name}", explained, "%", detail=f"{size:.0f} parameters")

        train, test = book.splits()[0]
        models, large = (tariff, peers.boosted_trees), book.name != "ohlsson"
        times = [seconds(partial(model, book, train), warm=False) for model in models]
        yield time_ratio(f"{book.name}: fit", *times, "LightGBM", at_most=3 if large else None)
        fitted = [model(book, train) for model in models]
        times = [seconds(partial(f.predict, f.X[test]), repeats=9) for f in fitted]
        yield speed_up(f"{book.name}: predict", *times, "LightGBM", at_least=5 if large else None)
