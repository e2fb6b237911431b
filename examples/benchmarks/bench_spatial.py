"""SpatialZoner: its time on Belgium, how it grows with the map, and what zones add."""

from dataclasses import replace
from functools import partial

import numpy as np

from examples.benchmarks import peers, public_books
from examples.benchmarks.harness import Figure, in_new_process, seconds, time_ratio
from skcollapse import TariffGLM
from skcollapse.datasets import make_motor_book
from skcollapse.spatial import SpatialZoner

POLICIES_PER_AREA = 25


def zoned_glm(book, train):
    """The decile GLM, with the smoothed effects of seven zones as its offset."""
    zoner = SpatialZoner("postcode", graph=public_books.belgian_graph(), output="effect")
    zoner.fit(book.X[train], book.y[train], sample_weight=book.exposure[train])
    relativity = np.exp(zoner.transform(book.X)["postcode"].to_numpy())
    # In a Poisson model, an offset is a factor on the exposure.
    glm = peers.decile_glm(replace(book, exposure=book.exposure * relativity), train)
    size = glm.size + zoner.n_zones_ - 1
    return peers.Fitted(glm.X, lambda X: glm.predict(X) * relativity[X.index], size)


def zones_before_tariff_glm(book, n_policies):
    """The percentage of deviance explained out of fold on a sample, by each way to pass zones."""
    chosen = np.random.default_rng(0).permutation(len(book.X)) < n_policies
    X = book.X[[*book.factors, "postcode"]]
    rates = {way: np.ones(len(X)) for way in ("none", "cross-fitted", "own")}
    for train, test in book.splits():
        train, test = train & chosen, test & chosen
        response = {"y": book.y[train], "sample_weight": book.exposure[train]}
        zoner = SpatialZoner("postcode", graph=public_books.belgian_graph())
        held_out = zoner.fit_transform(X[train], **response)
        new = zoner.transform(X[test])
        inputs = held_out[book.factors], held_out, zoner.transform(X[train])
        for rate, rows in zip(rates.values(), inputs, strict=True):
            rate[test] = TariffGLM().fit(rows, **response).predict(new[rows.columns])
    return {way: book.explained(rate[chosen], chosen) for way, rate in rates.items()}


def fit_map(n_areas):
    """The seconds of a whole fit on a synthetic map."""
    for size in (50, n_areas):  # the small map loads the compiled code
        book = make_motor_book(POLICIES_PER_AREA * size, n_areas=size)
        # Without other columns, the time is the map's and not that of a GLM on the rows.
        data = book.X[["postcode"]], book.frequency, book.exposure
        fit = partial(SpatialZoner("postcode", graph=book.graph).fit, *data)
        del book
        time = seconds(fit, repeats=1, warm=False)
    return time


def run():
    book = public_books.load("bemtpl97")
    zoner = SpatialZoner("postcode", graph=public_books.belgian_graph())
    ours = seconds(lambda: zoner.fit(book.X, book.y, sample_weight=book.exposure))
    glm = seconds(lambda: peers.decile_glm(book, np.ones(len(book.X), dtype=bool)))
    yield time_ratio("BYM2 on 1,146 postcodes, with diagnostics", ours, glm, "the GLM")

    plain, zoned = (peers.cross_validate(book, model)[0] for model in (peers.decile_glm, zoned_glm))
    detail = f"{zoned:.2f} against {plain:.2f}"
    job = "Deviance explained by 7 zones, bemtpl97"
    yield Figure(job, zoned - plain, "points", detail=detail)

    for n_policies in (20_000, 60_000, len(book.X)):
        explained = zones_before_tariff_glm(book, n_policies)
        job = f"Zones before TariffGLM, on {n_policies:,} policies"
        detail = ", ".join(f"{way} {value:.2f}" for way, value in explained.items())
        yield Figure(job, explained["cross-fitted"] - explained["none"], "points", detail=detail)

    (small, _), (large, memory) = (in_new_process(fit_map, n) for n in (4_000, 40_000))
    yield time_ratio("BYM2 on 40,000 areas", large, small, "4,000 areas")
    yield Figure("Peak memory on 40,000 areas", memory, "GB")
