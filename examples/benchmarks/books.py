"""The three real benchmark books, with the folds on which every accuracy figure is measured."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from sklearn.metrics import d2_tweedie_score

from skcollapse import datasets
from skcollapse.datasets.download import get_data_home

N_FOLDS = 5


@dataclass(frozen=True)
class BenchmarkBook:
    name: str
    X: pd.DataFrame
    claims: np.ndarray
    exposure: np.ndarray
    ordered: list[str]
    nominal: list[str]

    @property
    def factors(self):
        """The rating factors, without geography."""
        return self.ordered + self.nominal

    @property
    def frequency(self):
        return self.claims / self.exposure

    @cached_property
    def profile(self):
        """Each row's risk profile, numbered in order of appearance."""
        return pd.MultiIndex.from_frame(self.X).factorize()[0]

    def splits(self):
        """Train and test masks. One profile is often one policy in pieces, so it stays whole."""
        return [(self.profile % N_FOLDS != k, self.profile % N_FOLDS == k) for k in range(N_FOLDS)]

    def explained(self, rate):
        """The percentage of a flat rate's Poisson deviance that `rate` removes."""
        return 100 * d2_tweedie_score(self.frequency, rate, sample_weight=self.exposure, power=1)


def swedish_motorcycle():
    table = datasets.fetch_swedish_motorcycle().query("duration > 0").reset_index(drop=True)
    ordered = ["agarald", "fordald", "mcklass", "zon", "bonuskl"]
    return _book("ohlsson", table, table["antskad"], table["duration"], ordered, ["kon"])


def belgian():
    table = datasets.fetch_belgian_motor()
    ordered, nominal = ["ageph", "bm", "power", "agec"], ["coverage", "sex", "fuel", "use", "fleet"]
    place = ["postcode", "long", "lat"]
    return _book("bemtpl97", table, table["nclaims"], table["expo"], ordered, nominal, place)


def french():
    """With the usual caps on its few implausible counts and exposures."""
    table = datasets.fetch_french_motor()
    claims, exposure = np.minimum(table["ClaimNb"], 4), np.minimum(table["Exposure"], 1)
    ordered = ["VehPower", "VehAge", "DrivAge", "BonusMalus", "Density"]
    nominal = ["Area", "VehBrand", "VehGas", "Region"]
    return _book("fremtpl2freq", table, claims, exposure, ordered, nominal)


def belgian_graph():
    """The queen contiguity of Belgium's 1,146 postcodes, which has to be put in the data folder."""
    return pd.read_csv(get_data_home() / "be_postcodes_queen_edges.csv")


def _book(name, table, claims, exposure, ordered, nominal, place=()):
    X = table[[*ordered, *nominal, *place]]
    return BenchmarkBook(
        name, X, claims.to_numpy(float), exposure.to_numpy(float), ordered, nominal
    )
