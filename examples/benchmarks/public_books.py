"""The public books on which accuracy is measured, each with its columns, family and folds.

`load` fetches a book through `skcollapse.datasets`, whose functions credit each source. Only
"wisconsin" has to be put in the data folder.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import xlogy

from skcollapse import datasets

N_FOLDS = 5

WISCONSIN_FILE = "wisconsin.csv.gz"


@dataclass(frozen=True, eq=False)
class PublicBook:
    """Rating factors `X`, and a response ``claims / exposure`` that is weighted by `exposure`.

    In a gamma book `claims` holds amounts and `exposure` counts them. In a binomial book they
    hold events and trials. `policy` says which rows belong together, where the book has ids.
    """

    X: pd.DataFrame
    claims: np.ndarray
    exposure: np.ndarray
    ordered: list[str]
    nominal: list[str]
    area: str | None = None
    family: str = "poisson"
    policy: np.ndarray | None = None

    @property
    def factors(self):
        """The rating factors, without the area and its coordinates."""
        return self.ordered + self.nominal

    @property
    def y(self):
        return self.claims / self.exposure

    @cached_property
    def unit(self):
        """Each row's policy, numbered in order of appearance.

        Without ids it is the risk profile, since equal rows are often one policy in pieces.
        """
        keys = pd.MultiIndex.from_frame(self.X) if self.policy is None else self.policy
        return pd.factorize(keys)[0]

    @property
    def fold(self):
        return self.unit % N_FOLDS

    def splits(self):
        """Train and test masks. A policy is never on both sides."""
        return [(self.fold != k, self.fold == k) for k in range(N_FOLDS)]

    def sample(self, n_rows=3000):
        """A slice of about `n_rows` rows, spread over the book."""
        return slice(None, None, max(len(self.X) // n_rows, 1))

    def deviance(self, rate, rows=slice(None)):
        """The deviance of `rate`, which is given for `rows`."""
        y = self.y[rows]
        if self.family == "poisson":
            half = xlogy(y, y / rate) - (y - rate)
        elif self.family == "gamma":
            half = (y - rate) / rate - np.log(y / rate)
        else:
            half = xlogy(y, y / rate) + xlogy(1 - y, (1 - y) / (1 - rate))
        return 2 * float(self.exposure[rows] @ half)

    def explained(self, rate, rows=slice(None)):
        """The percentage of a flat rate's deviance that `rate` removes."""
        flat = self.claims[rows].sum() / self.exposure[rows].sum()
        return 100 * (1 - self.deviance(rate, rows) / self.deviance(flat, rows))


def load(name):
    """The book of that name: one of `NAMES`, or "fremtpl2freq", the French book as published."""
    if name not in _LOADERS:
        raise ValueError(f"There is no book {name!r}. Choose from {list(_LOADERS)}.")
    return _LOADERS[name]()


def at_hand():
    """The `NAMES`, without "wisconsin" if its file is missing."""
    has_wisconsin = (datasets.get_data_home() / WISCONSIN_FILE).exists()
    return [name for name in NAMES if has_wisconsin or name != "wisconsin"]


def belgian_graph():
    """The queen contiguity of Belgium's 1,146 postcodes, which has to be put in the data folder."""
    return pd.read_csv(datasets.get_data_home() / "be_postcodes_queen_edges.csv")


def wuthrich_merz_test_rows(n_rows):
    """The mask of the test tenth of Wuthrich and Merz (2023), given the length of "fremtpl2".

    Their learning set is ``set.seed(500); sample(n, round(0.9 * n))`` in R 3.5. R fills a Mersenne
    Twister from a congruential sequence, and moves the last row into the place of each one drawn.
    """
    words = [500]
    for _ in range(675):
        words.append((69069 * words[-1] + 1) % 2**32)
    twister = np.random.MT19937()
    twister.state = {"bit_generator": "MT19937", "state": {"key": words[-624:], "pos": 624}}
    undrawn = list(range(n_rows))
    for uniform in (twister.random_raw(round(0.9 * n_rows)) / 2**32).tolist():
        undrawn[int(uniform * len(undrawn))] = undrawn[-1]
        undrawn.pop()
    return np.isin(np.arange(n_rows), undrawn)


def _book(table, *, claims, exposure=1, ordered, nominal, family="poisson", policy=None):
    """Ordered factors become floats, and nominal ones text with "missing" for a level."""
    numbers = table[ordered].astype(float)
    levels = table[nominal].astype(object).fillna("missing").astype(str)
    return PublicBook(
        X=numbers.join(levels).reset_index(drop=True),
        claims=np.array(claims, dtype=float),
        exposure=np.full(len(table), exposure, dtype=float),
        ordered=ordered,
        nominal=nominal,
        family=family,
        policy=None if policy is None else np.asarray(policy),
    )


def _swedish_motorcycles():
    table = datasets.fetch_swedish_motorcycle()
    table = table[table["duration"] > 0]
    return _book(
        table,
        claims=table["antskad"],
        exposure=table["duration"],
        ordered=["agarald", "fordald", "mcklass", "zon", "bonuskl"],
        nominal=["kon"],
    )


_BELGIAN_ORDERED = ["ageph", "bm", "power", "agec"]
_BELGIAN_NOMINAL = ["coverage", "sex", "fuel", "use", "fleet"]


def _belgian_frequency():
    table = datasets.fetch_belgian_motor()
    return PublicBook(
        X=table[[*_BELGIAN_ORDERED, *_BELGIAN_NOMINAL, "postcode", "long", "lat"]],
        claims=table["nclaims"].to_numpy(float),
        exposure=table["expo"].to_numpy(float),
        ordered=_BELGIAN_ORDERED,
        nominal=_BELGIAN_NOMINAL,
        area="postcode",
    )


def _belgian_severity():
    """With the mean claim of a policy capped at 80,000."""
    table = datasets.fetch_belgian_motor()
    table = table[(table["nclaims"] > 0) & (table["amount"] > 0)]
    return _book(
        table,
        claims=np.minimum(table["amount"], 80_000 * table["nclaims"]),
        exposure=table["nclaims"],
        ordered=_BELGIAN_ORDERED,
        nominal=_BELGIAN_NOMINAL,
        family="gamma",
    )


def _french(table, claims):
    return _book(
        table,
        claims=claims,
        exposure=np.minimum(table["Exposure"], 1),
        ordered=["VehPower", "VehAge", "DrivAge", "BonusMalus", "Density"],
        nominal=["Area", "VehBrand", "VehGas", "Region"],
    )


def _french_as_published():
    table = datasets.fetch_french_motor()
    return _french(table, np.minimum(table["ClaimNb"], 4))


def _french_recounted():
    """As Wuthrich and Merz (2023) clean it: only claims with an amount count, and a policy
    with more than five is dropped.
    """
    table = datasets.fetch_french_motor().sort_values("IDpol")
    counts = datasets.fetch_french_motor(table="claims").groupby("IDpol").size()
    claims = counts.reindex(table["IDpol"], fill_value=0).to_numpy()
    return _french(table[claims <= 5], claims[claims <= 5])


def _pricing_game_2015():
    """Claims for damage to property."""
    table = datasets.fetch_pricing_game_2015().round({"Density": 2})
    return _book(
        table,
        claims=table["Numtppd"],
        exposure=table["Exppdays"] / 365,
        ordered=["Age", "Group1", "Bonus", "Poldur", "Value", "Density", "CalYear"],
        nominal=["Gender", "Type", "Category", "Occupation", "Adind", "Group2", "SubGroup2"],
        policy=table["PolNum"],
    )


def _pricing_game_2017():
    """Claims that cost something, with the department in place of the commune."""
    table = datasets.fetch_pricing_game_2017()
    table["department"] = table["pol_insee_code"].str[:2]
    keys = ["id_client", "id_vehicle"]
    claims = datasets.fetch_pricing_game_2017(table="claims")
    counts = claims[claims["claim_amount"] > 0].groupby(keys).size()
    return _book(
        table,
        claims=counts.reindex(pd.MultiIndex.from_frame(table[keys]), fill_value=0),
        ordered=[
            *("pol_bonus", "pol_duration", "pol_sit_duration"),
            *("drv_age1", "drv_age2", "drv_age_lic1", "drv_age_lic2"),
            *("vh_age", "vh_cyl", "vh_din", "vh_sale_begin", "vh_sale_end"),
            *("vh_speed", "vh_value", "vh_weight"),
        ],
        nominal=[
            *("pol_coverage", "pol_pay_freq", "pol_payd", "pol_usage", "department"),
            *("drv_drv2", "drv_sex1", "drv_sex2"),
            *("vh_fuel", "vh_make", "vh_model", "vh_type"),
        ],
        policy=table["id_client"],
    )


def _mine_injuries():
    """Injuries per 2,000 hours, which is a year of one employee's work."""
    table = datasets.fetch_mine_injuries().round(4)
    return _book(
        table,
        claims=table["NUM_INJURIES"],
        exposure=table["EMP_HRS_TOTAL"] / 2000,
        ordered=["YEAR", "SEAM_HEIGHT", "AVG_EMP_TOTAL", *table.filter(like="PCT_HRS_")],
        nominal=["US_STATE", "COMMODITY", "PRIMARY", "TYPE_OF_MINE", "MINE_STATUS"],
        policy=table.index,
    )


def _australian_injuries():
    table = datasets.fetch_australian_injuries().round({"AggClaim": 2})
    table["Delay"] = table["ReportMth"] - table["AccMth"]
    return _book(
        table,
        claims=table["AggClaim"],
        ordered=["AccMth", "Delay", "OpTime", "InjNb"],
        nominal=[*table.filter(like="InjType"), "Legal"],
        family="gamma",
        policy=table.index,
    )


_PRODUCT_ORDERED = ["Year", "DrivAge", "BonusMalus", "LicenceNb", "VehAge"]
_PRODUCT_NOMINAL = [
    *("DrivGender", "MaritalStatus", "PayFreq", "JobCode"),
    *("VehClass", "VehPower", "VehGas", "VehUsage", "Garage"),
    *("Area", "Region", "Channel"),
]


def _french_premiums():
    """An insurer's own liability premium, to be rebuilt as a tariff."""
    table = datasets.fetch_french_premiums()
    return _book(
        table,
        claims=table["PremTPLM"],
        ordered=_PRODUCT_ORDERED,
        nominal=[*_PRODUCT_NOMINAL, "Marketing"],
        family="gamma",
        policy=table["IDpol"],
    )


def _motor_lapses():
    table = datasets.fetch_motor_lapses()
    table["change"] = table["prem_final"] / table["prem_last"]
    table["to_market"] = table["prem_final"] / table["prem_market"]
    return _book(
        table,
        claims=table["lapse"],
        ordered=[
            *("polholder_age", "policy_age", "policy_nbcontract"),
            *("prem_final", "change", "to_market"),
            *("vehicl_age", "vehicl_agepurchase"),
        ],
        nominal=[
            *("polholder_BMCevol", "polholder_diffdriver", "polholder_gender", "polholder_job"),
            *("policy_caruse", "prem_freqperyear"),
            *("vehicl_garage", "vehicl_powerkw", "vehicl_region"),
        ],
        family="binomial",
    )


def _windscreen():
    """Paid windscreen claims by policy and year, where the cover is held: many weak effects."""
    policies, claims = datasets.fetch_french_product()
    keys = ["IDpol", "Year"]
    table = policies.drop_duplicates(keys)
    table = table[table["PremWindscreen"] > 0]
    claims = claims[(claims["Guarantee"] == "Windscreen") & (claims["Payment"] > 0)]
    counts = claims.assign(Year=pd.to_datetime(claims["OccurDate"]).dt.year).groupby(keys).size()
    return _book(
        table,
        claims=counts.reindex(pd.MultiIndex.from_frame(table[keys]), fill_value=0),
        ordered=_PRODUCT_ORDERED,
        nominal=_PRODUCT_NOMINAL,
        policy=table["IDpol"],
    )


def _wisconsin():
    """Claims on the Wisconsin Local Government Property Insurance Fund, by policy and year.

    From Frees and others, Loss Data Analytics: Data/PropertyFundInsample.csv in the repository
    OpenActTexts/LDAVer2. The file needs the columns below, with the kind of entity as ``Type``.
    """
    table = pd.read_csv(datasets.get_data_home() / WISCONSIN_FILE)
    return _book(
        table,
        claims=table["Freq"],
        ordered=["Year", "BCcov", "Deduct", "AlarmCredit"],
        nominal=["Type", "Fire5", "NoClaimCredit"],
        policy=table["PolicyNum"],
    )


_LOADERS = {
    "ohlsson": _swedish_motorcycles,
    "bemtpl97": _belgian_frequency,
    "fremtpl2": _french_recounted,
    "pg15": _pricing_game_2015,
    "pg17": _pricing_game_2017,
    "msha": _mine_injuries,
    "bemtpl97_severity": _belgian_severity,
    "ausbi": _australian_injuries,
    "premiums": _french_premiums,
    "lapse": _motor_lapses,
    "windscreen": _windscreen,
    "wisconsin": _wisconsin,
    "fremtpl2freq": _french_as_published,
}

NAMES = [name for name in _LOADERS if name != "fremtpl2freq"]
