"""How far prices lie from the truth, on the twelve kinds of book in `known_truths`."""

import pandas as pd
from scipy.stats import gmean

from examples.benchmarks import ours, peers
from examples.benchmarks.known_truths import KINDS, draw
from skcollapse import CredibilityRegressor, TariffRegressor

SEEDS = range(8)

#: Over books, these are averaged geometrically: the price errors in percent, and the size.
SCALES = [*ours.MODELS, "tuned LightGBM", "flat rate", "printed rates"]


def measure(truth):
    book, train = truth.book, truth.train
    new, rate = book.X[~train], truth.rate[~train]
    technical = ours.fit(CredibilityRegressor, book, train)
    tariff = ours.fit(TariffRegressor, book, train).tariff_
    lower, upper = technical.predict_interval(new).T
    flat = truth.error(book.claims[train].sum() / book.exposure[train].sum())
    can_split = train.sum() >= 2 * peers.LIGHTGBM_SETTINGS["min_data_in_leaf"]
    return {
        "`CredibilityRegressor`": truth.error(technical.predict(new)),
        "`TariffRegressor`": truth.error(tariff.predict(new)),
        "tuned LightGBM": truth.error_of(peers.tuned_lightgbm(book, train)) if can_split else flat,
        "flat rate": flat,
        "printed rates": tariff.n_rates,
        "covered": truth.mean_of_new((lower <= rate) & (rate <= upper)),
        "noise": len(truth.noise),
        "noise rated": len(set(truth.noise) & set(tariff.columns)),
    }


def summarise(label, measures):
    books = pd.DataFrame(measures)
    n_noise = books["noise"].sum()
    return {
        "kind": label,
        **{name: f"{gmean(books[name]):.1f}" for name in SCALES},
        "in the 95% interval": f"{books['covered'].mean():.0%}",
        "noise with a table": f"{books['noise rated'].sum() / n_noise:.0%}" if n_noise else "",
    }


def run(kinds=KINDS, seeds=SEEDS):
    everything = []
    for name, kind in kinds.items():
        measures = [measure(draw(kind, seed)) for seed in seeds]
        everything += measures
        yield summarise(name, measures)
    yield summarise("all", everything)
