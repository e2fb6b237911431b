"""Public insurance books, pinned by commit and checksum. Names and values are as published."""

from dataclasses import replace

import pandas as pd

from skcollapse.datasets.download import PublicFile, fetch
from skcollapse.utils import PathLike, check_option

_CAS = "https://github.com/dutangc/CASdatasets/raw"
_CAS_DATA = f"{_CAS}/dbac69aca3dc8dc872a744e20b94c60c06cbd440/data"
_CAS_2017 = f"{_CAS}/9aa07b9d7f07c6d877674decc95503bf1f0fd8c5/pkg/data"
_INSURANCE_DATA = (
    "https://github.com/cran/insuranceData/raw/5351f3c8e6fff843c7993b1c1d2669f6c1a58123/data"
)

SWEDISH_MOTOR = PublicFile(
    "motorins_full",
    "https://github.com/cran/GLMsData/raw/adf13787011fc2603433c97edc40940a7408b48e"
    "/data/motorins.rda",
    "459570f1011fabe3f8a4d67ee2e863483fa4477790aefcc1f7c53e5c6339ce7a",
)
SWEDISH_MOTORCYCLE = PublicFile(
    "ohlsson",
    f"{_INSURANCE_DATA}/dataOhlsson.rda",
    "1d68f102a9db151f96774add0dd9c99e4a44bf2923267239d7861d533e9daa12",
)
BELGIAN_MOTOR = PublicFile(
    "bemtpl97",
    f"{_CAS_DATA}/beMTPL97.rda",
    "955a821a7a693bf18076c425e4d5a5a99889f3c89e1fbd99eca6239c11e963a6",
)
FRENCH_POLICIES = PublicFile(
    "fremtpl2freq",
    f"{_CAS_2017}/freMTPL2freq.rda",
    "c25f669e9ba6b639899fccace84a9e81e923bce0ddcc3d5ef79728bf889a6802",
)
FRENCH_CLAIMS = PublicFile(
    "fremtpl2sev",
    f"{_CAS_2017}/freMTPL2sev.rda",
    "b83844e069893e3e9e96e4617a50da4537d674bd03b2a53d77696ce859e49401",
)
PRICING_GAME_2015 = PublicFile(
    "pg15",
    f"{_CAS_DATA}/pg15training.rda",
    "a762362adb188e593de8ce2b811460659cc67de43751b22ac84d749db53f2550",
)
PRICING_GAME_2017_POLICIES = PublicFile(
    "pg17_policies",
    f"{_CAS_DATA}/pg17trainpol.rda",
    "7b0010b021215cf48cdeeccf1f10d44d2d9f9e4f5b60b28d3704cbf1af373a7b",
)
PRICING_GAME_2017_CLAIMS = PublicFile(
    "pg17_claims",
    f"{_CAS_DATA}/pg17trainclaim.rda",
    "2eba91dc2243339e5e8fe1c20e36c76d0c8a9c169bb49ce8e4e7ef77c48e492a",
)
MINE_INJURIES = PublicFile(
    "msha",
    f"{_CAS_DATA}/usMSHA1316.rda",
    "03c43d6ce240ecbe443ab2fe8a3cb20f6fd7ca740646ce2cd6d4b5dcca0abd6e",
)
AUSTRALIAN_INJURIES = PublicFile(
    "ausbi",
    f"{_CAS_DATA}/ausautoBI8999.rda",
    "6df43173003188e9c8ab6e53c8b4baa6691c351daa2f82e82f89b9f0e4747cf4",
)
FRENCH_PREMIUMS = PublicFile(
    "premiums",
    f"{_CAS_DATA}/fremotor1prem0304a.rda",
    "01fc33a08b250e8dfcbb8e4caf146142b9cb869ed038ec94b83535e7610e245e",
)
FRENCH_PRODUCT_POLICIES = replace(FRENCH_PREMIUMS, name="motor_product_policies")
FRENCH_PRODUCT_CLAIMS = PublicFile(
    "motor_product_claims",
    f"{_CAS_DATA}/fremotor1sev0304a.rda",
    "84f1f743ddb8af347b22bf53510da1e0ae363326751b981cbf547dc98e6ff648",
)
MOTOR_LAPSES = PublicFile(
    "lapse",
    f"{_CAS_DATA}/eudirectlapse.rda",
    "d1dad3711f5d9aef01eb40aadab76f465815bc4b117cebe163bb716e919d735d",
)
SAVINGS_LAPSES = PublicFile(
    "savings_lapse",
    f"{_CAS_DATA}/eusavingULnoPS.rda",
    "b80e81e30b158b3fc7504c5593b4060e43f4b4c002d418d491388fe6874abc8c",
)
AMERICAN_INJURIES = PublicFile(
    "autobi",
    f"{_INSURANCE_DATA}/AutoBi.rda",
    "92646d779a0de27e403450cbe47a171cdb3b7396899c1f0a4a4e4dca9b10a907",
)


def fetch_swedish_motor(
    *, claims_only: bool = True, data_home: PathLike | None = None, download_if_missing: bool = True
) -> pd.DataFrame:
    """Swedish third-party motor insurance, 1977, summed over four rating factors.

    From the Swedish Committee on the Analysis of Risk Premium in Motor Insurance; see Hallin
    and Ingenbleek (1983).

    Parameters
    ----------
    claims_only : bool, default=True
        Keep the 1,797 rows with claims and add ``perd``, the payment per claim, as Faraway
        (2006) and Hu et al. (2018) do. That overstates frequency; False gives all 2,182 rows.
    data_home : path, optional
        The cache folder. By default ``$SKCOLLAPSE_DATA``, or else ``~/skcollapse_data``.
    download_if_missing : bool, default=True
        If False, raise an error that says where to put the file.

    Returns
    -------
    pandas.DataFrame
        The integer codes ``Kilometres``, ``Zone``, ``Bonus`` and ``Make``, then ``Insured``
        (years), ``Claims`` and ``Payment``.
    """
    table = fetch(SWEDISH_MOTOR, data_home, download_if_missing)
    if not claims_only:
        return table
    table = table[table["Claims"] > 0].reset_index(drop=True)
    return table.assign(perd=table["Payment"] / table["Claims"])


def fetch_swedish_motorcycle(
    *, data_home: PathLike | None = None, download_if_missing: bool = True
) -> pd.DataFrame:
    """64,548 Swedish motorcycle policies, from Ohlsson and Johansson (2010).

    Parameters
    ----------
    data_home, download_if_missing
        As in `fetch_swedish_motor`.

    Returns
    -------
    pandas.DataFrame
        ``agarald`` (owner's age), ``kon`` (gender), ``zon``, ``mcklass`` (engine-to-weight
        class), ``fordald`` (vehicle age), ``bonuskl``, ``duration`` (years), ``antskad``
        (claims) and ``skadkost`` (cost). 2,074 rows have no duration, and hold 4 claims.
    """
    return fetch(SWEDISH_MOTORCYCLE, data_home, download_if_missing)


def fetch_belgian_motor(
    *, data_home: PathLike | None = None, download_if_missing: bool = True
) -> pd.DataFrame:
    """163,212 Belgian motor liability policies of 1997.

    From Denuit and Lang (2004), through Dutang and Charpentier's CASdatasets.

    Parameters
    ----------
    data_home, download_if_missing
        As in `fetch_swedish_motor`.

    Returns
    -------
    pandas.DataFrame
        ``expo``, ``nclaims`` and ``amount``; the factors ``coverage``, ``ageph``, ``sex``,
        ``bm``, ``power``, ``agec``, ``fuel``, ``use`` and ``fleet``; ``postcode``, ``long`` and
        ``lat``. ``claim`` and ``average`` restate the claims, and ``id`` numbers the rows.
    """
    return fetch(BELGIAN_MOTOR, data_home, download_if_missing)


def fetch_french_motor(
    *, table: str = "policies", data_home: PathLike | None = None, download_if_missing: bool = True
) -> pd.DataFrame:
    """French motor liability, from the 2017 edition of Dutang and Charpentier's CASdatasets.

    The first call for the policies spends about a minute decoding the R file.

    Parameters
    ----------
    table : {"policies", "claims"}, default="policies"
        The 678,013 policies (freMTPL2freq) or the 26,639 claim amounts (freMTPL2sev). They join
        on ``IDpol``, but not fully: 9,116 policies with claims have no amount, and 195 amounts
        have no policy.
    data_home, download_if_missing
        As in `fetch_swedish_motor`.

    Returns
    -------
    pandas.DataFrame
        ``IDpol``, then ``ClaimNb``, ``Exposure`` and nine rating factors, or ``ClaimAmount``.
    """
    check_option("table", table, ("policies", "claims"))
    source = FRENCH_POLICIES if table == "policies" else FRENCH_CLAIMS
    return fetch(source, data_home, download_if_missing)


def fetch_pricing_game_2015(
    *, data_home: PathLike | None = None, download_if_missing: bool = True
) -> pd.DataFrame:
    """100,021 French motor liability policies of 2009 and 2010.

    The training set of the Institut des Actuaires' pricing game of 2015: pg15training in Dutang
    and Charpentier's CASdatasets.

    Parameters
    ----------
    data_home, download_if_missing
        As in `fetch_swedish_motor`.

    Returns
    -------
    pandas.DataFrame
        ``PolNum`` (21 occur twice), ``CalYear`` and thirteen rating factors, of which the 471
        subregions of ``SubGroup2`` lie within the regions of ``Group2``. Then ``Exppdays`` (days
        insured), the numbers of claims for damage and for injury, ``Numtppd`` and ``Numtpbi``,
        and their costs, ``Indtppd`` and ``Indtpbi``.
    """
    return fetch(PRICING_GAME_2015, data_home, download_if_missing)


def fetch_pricing_game_2017(
    *, table: str = "policies", data_home: PathLike | None = None, download_if_missing: bool = True
) -> pd.DataFrame:
    """A year of French motor policies with make, model and commune, and their claims.

    The training set of the Institut des Actuaires' pricing game of 2017: pg17trainpol and
    pg17trainclaim in Dutang and Charpentier's CASdatasets.

    Parameters
    ----------
    table : {"policies", "claims"}, default="policies"
        The 100,000 policies or the 14,243 claims. They join on ``id_client`` and ``id_vehicle``.
    data_home, download_if_missing
        As in `fetch_swedish_motor`.

    Returns
    -------
    pandas.DataFrame
        The ids, then the factors of the policy (``pol_``), its drivers (``drv_``) and the vehicle
        (``vh_``); there is no exposure. ``pol_insee_code``, the commune, is text. For claims,
        ``claim_amount`` is zero in 589 rows, and negative after a recovery in 1,263.
    """
    check_option("table", table, ("policies", "claims"))
    source = PRICING_GAME_2017_POLICIES if table == "policies" else PRICING_GAME_2017_CLAIMS
    return fetch(source, data_home, download_if_missing)


def fetch_mine_injuries(
    *, data_home: PathLike | None = None, download_if_missing: bool = True
) -> pd.DataFrame:
    """Injuries in United States mines from 2013 to 2016, in 53,746 rows of a mine and a year.

    From the US Mine Safety and Health Administration: usMSHA1316 in Dutang and Charpentier's
    CASdatasets. Mines recur without an id, so a hold-out flatters a model that can memorise them.

    Parameters
    ----------
    data_home, download_if_missing
        As in `fetch_swedish_motor`.

    Returns
    -------
    pandas.DataFrame
        ``YEAR``, the mine's place and kind, its employees, their hours (``EMP_HRS_TOTAL``) and
        the share of those in each activity (``PCT_HRS_``), and ``NUM_INJURIES``.
    """
    return fetch(MINE_INJURIES, data_home, download_if_missing)


def fetch_australian_injuries(
    *, data_home: PathLike | None = None, download_if_missing: bool = True
) -> pd.DataFrame:
    """22,036 settled Australian motor injury claims, from accidents of 1989 to 1999.

    From de Jong and Heller (2008): ausautoBI8999 in Dutang and Charpentier's CASdatasets.

    Parameters
    ----------
    data_home, download_if_missing
        As in `fetch_swedish_motor`.

    Returns
    -------
    pandas.DataFrame
        When the accident happened, was reported and was settled, each as a date in text and as a
        month's number; ``OpTime`` (operational time), ``InjType1`` to ``InjType5``, ``InjNb``
        (people injured), ``Legal`` (representation), and the amount, ``AggClaim``.
    """
    return fetch(AUSTRALIAN_INJURIES, data_home, download_if_missing)


def fetch_french_premiums(
    *, data_home: PathLike | None = None, download_if_missing: bool = True
) -> pd.DataFrame:
    """A French motor insurer's premiums of 2003 and 2004, in 51,949 rows of a policy and a year.

    fremotor1prem0304a in Dutang and Charpentier's CASdatasets.

    Parameters
    ----------
    data_home, download_if_missing
        As in `fetch_swedish_motor`.

    Returns
    -------
    pandas.DataFrame
        ``IDpol``, ``Year`` and seventeen rating factors, then the premium of each cover, such as
        ``PremTPLM`` for compulsory liability, and their sum, ``PremTot``.
    """
    return fetch(FRENCH_PREMIUMS, data_home, download_if_missing)


def fetch_french_product(
    *, data_home: PathLike | None = None, download_if_missing: bool = True
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The policies of `fetch_french_premiums`, and their 9,246 claims by cover.

    fremotor1prem0304a and fremotor1sev0304a in Dutang and Charpentier's CASdatasets. Some claims
    fall in a year for which their policy has no row. Some seem to recur in the second year, so hold
    out whole policies.

    Parameters
    ----------
    data_home, download_if_missing
        As in `fetch_swedish_motor`.

    Returns
    -------
    policies : pandas.DataFrame
    claims : pandas.DataFrame
        ``IDpol``, ``OccurDate``, ``Payment``, ``IDclaim``, and the cover as ``Guarantee``.
    """
    policies = fetch(FRENCH_PRODUCT_POLICIES, data_home, download_if_missing)
    return policies, fetch(FRENCH_PRODUCT_CLAIMS, data_home, download_if_missing)


def fetch_motor_lapses(
    *, data_home: PathLike | None = None, download_if_missing: bool = True
) -> pd.DataFrame:
    """23,060 renewal quotes for motor insurance, of which 2,954 lapsed.

    eudirectlapse in Dutang and Charpentier's CASdatasets.

    Parameters
    ----------
    data_home, download_if_missing
        As in `fetch_swedish_motor`.

    Returns
    -------
    pandas.DataFrame
        ``lapse`` (0 or 1); the factors of the policyholder, the policy and the vehicle; and the
        premiums ``prem_final``, ``prem_last``, ``prem_market`` and ``prem_pure``.
    """
    return fetch(MOTOR_LAPSES, data_home, download_if_missing)


def fetch_savings_lapses(
    *, data_home: PathLike | None = None, download_if_missing: bool = True
) -> pd.DataFrame:
    """21,921 unit-linked savings policies, of which 7,846 were surrendered.

    eusavingULnoPS in Dutang and Charpentier's CASdatasets.

    Parameters
    ----------
    data_home, download_if_missing
        As in `fetch_swedish_motor`.

    Returns
    -------
    pandas.DataFrame
        ``policy.ID``, its two dates, and ``lapse.reason``: "In force", "Surrender" or "Claim". Then
        the factors of the policy, and relative changes in economic indices (``relvar``).
    """
    return fetch(SAVINGS_LAPSES, data_home, download_if_missing)


def fetch_american_injuries(
    *, data_home: PathLike | None = None, download_if_missing: bool = True
) -> pd.DataFrame:
    """1,340 closed motor injury claims from one state of the United States, collected in 2002.

    From the Insurance Research Council: AutoBi in the R package insuranceData.

    Parameters
    ----------
    data_home, download_if_missing
        As in `fetch_swedish_motor`.

    Returns
    -------
    pandas.DataFrame
        ``CASENUM``; the codes ``ATTORNEY``, ``CLMSEX``, ``MARITAL``, ``CLMINSUR`` and ``SEATBELT``
        and the age ``CLMAGE``, most with gaps; and ``LOSS``, in thousands of dollars.
    """
    return fetch(AMERICAN_INJURIES, data_home, download_if_missing)
