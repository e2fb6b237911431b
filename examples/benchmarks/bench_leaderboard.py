"""Thirteen tasks of the open InsurArena leaderboard, on the board's own splits.

The protocol is that of github.com/PricingFrontier/insur-arena at commit 85ba64d. To rank our models
among its entries, put its results in the data folder as ``insurarena.csv``. That has a row for each
``task`` and ``split`` (0 to 8), with the loss of the board's GLM as ``glm_loss``, and a column for
each entry with its skill: the percentage of that loss which it saves. Without the file, only our
losses are printed.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from sklearn import metrics, model_selection

from examples.benchmarks import ours
from examples.benchmarks.public_books import PublicBook
from skcollapse import datasets

N_SHUFFLES = 3
N_FOLDS = 3
TWEEDIE = "tweedie(1.7)"
POWERS = {"poisson": 1, TWEEDIE: 1.7, "gamma": 2}


@dataclass(frozen=True)
class Task:
    """The factors are all columns without another role, less those that match `left_out`."""

    fetch: Callable
    family: str
    claims: str
    exposure: str | None = None
    left_out: str = ""
    policy: str | None = None
    codes: tuple = ()  # nominal, though they are numbers


def _french_motor():
    table = datasets.fetch_french_motor()
    return table.assign(
        ClaimNb=np.minimum(table["ClaimNb"], 4), Exposure=np.minimum(table["Exposure"], 1)
    )


def _surrenders():
    table = datasets.fetch_savings_lapses()
    return table.assign(surrendered=table["lapse.reason"] == "Surrender")


_belgian = partial(
    Task,
    datasets.fetch_belgian_motor,
    exposure="expo",
    left_out="id|claim|nclaims|amount|average",
    codes=("fleet",),
)
_motorcycles = partial(
    Task, datasets.fetch_swedish_motorcycle, exposure="duration", left_out="antskad|skadkost"
)
_swedish = partial(
    Task,
    partial(datasets.fetch_swedish_motor, claims_only=False),
    exposure="Insured",
    left_out="Claims|Payment",
    codes=("Zone", "Make"),
)

TASKS = {
    "beMTPL97": _belgian("poisson", "nclaims"),
    "freMTPL2freq": Task(_french_motor, "poisson", "ClaimNb", "Exposure", left_out="IDpol"),
    "ohlsson": _motorcycles("poisson", "antskad"),
    "pg15training": Task(
        datasets.fetch_pricing_game_2015,
        "poisson",
        "Numtppd",
        "Exppdays",
        left_out="PolNum|Adind|(Num|Ind)tp..",
    ),
    "swautoins": _swedish("poisson", "Claims"),
    "ausautoBI": Task(
        datasets.fetch_australian_injuries, "gamma", "AggClaim", left_out="OpTime|FinMth|.*Date"
    ),
    "autobi_us": Task(datasets.fetch_american_injuries, "gamma", "LOSS", left_out="CASENUM"),
    "fremotor_prem": Task(
        datasets.fetch_french_premiums, "gamma", "PremTot", left_out="Prem.*", policy="IDpol"
    ),
    "beMTPL97_pp": _belgian(TWEEDIE, "amount"),
    "ohlsson_pp": _motorcycles(TWEEDIE, "skadkost"),
    "swautoins_pp": _swedish(TWEEDIE, "Payment"),
    "eudirectlapse": Task(datasets.fetch_motor_lapses, "binomial", "lapse"),
    "eusavingul": Task(
        _surrenders,
        "binomial",
        "surrendered",
        left_out=r"policy\.ID|lapse\.reason|premium\.frequency|.*\.date|.*relvar.*",
    ),
}


def load(task):
    """The task's book: its rows with exposure, or for a severity those with a cost."""
    table = task.fetch()
    table = table[table[task.exposure] > 0] if task.exposure else table
    table = table[table[task.claims] > 0] if task.family == "gamma" else table
    roles = (task.claims, task.exposure, task.policy)
    is_factor = ~table.columns.isin(roles) & ~table.columns.str.fullmatch(task.left_out)
    X = table.loc[:, is_factor].reset_index(drop=True)
    numbers = X.select_dtypes(["number", "bool"]).columns.difference(task.codes)
    X = _as_the_board_reads(X.astype({name: float if name in numbers else str for name in X}))
    ordered = list(X.select_dtypes("number"))
    return PublicBook(
        X,
        claims=table[task.claims].to_numpy(float),
        exposure=table[task.exposure].to_numpy(float) if task.exposure else np.ones(len(X)),
        ordered=ordered,
        nominal=[name for name in X if name not in ordered],
        family=task.family,
        policy=pd.factorize(table[task.policy], sort=True)[0] if task.policy else None,
    )


def _as_the_board_reads(X):
    """With a flag for each column that has gaps, and without constant or repeated columns."""
    flags = {f"{name}__isna": X[name].isna().astype(float) for name in X if X[name].hasnans}
    kept = {}
    for name, column in X.assign(**flags).items():
        if column.nunique(dropna=False) > 1 and not any(map(column.equals, kept.values())):
            kept[name] = column
    return pd.DataFrame(kept)


def training_masks(name, book):
    """The board seeds its shuffles by the task's name, and stratifies counts by having a claim."""
    if book.policy is not None:
        splitter = model_selection.GroupKFold
    elif book.family in ("poisson", "binomial"):
        splitter = model_selection.StratifiedKFold
    else:
        splitter = model_selection.KFold
    seed = int.from_bytes(hashlib.sha256(name.encode()).digest()[:4])
    for shuffle in range(N_SHUFFLES):
        folds = splitter(N_FOLDS, shuffle=True, random_state=seed + 1000 * shuffle)
        for _, test in folds.split(book.X, book.claims > 0, book.policy):
            train = np.ones(len(book.X), dtype=bool)
            train[test] = False
            yield train


def held_out_loss(book, model, train):
    y, weight = book.y[~train], book.exposure[~train]
    rate = model(book, train).rates(~train)
    if book.family == "binomial":
        return metrics.log_loss(y, rate, sample_weight=weight)
    return metrics.mean_tweedie_deviance(y, rate, sample_weight=weight, power=POWERS[book.family])


def losses(name):
    """A row for each split, and a column for each of our models."""
    book = load(TASKS[name])
    return pd.DataFrame(
        {label: held_out_loss(book, model, train) for label, model in ours.MODELS.items()}
        for train in training_masks(name, book)
    )


def mean_ranks(skills):
    """Each of our models is ranked among the board's entries, without our other one."""
    entries = skills.columns.difference(ours.MODELS, sort=False)
    for label in ours.MODELS:
        ranks = skills[[label, *entries]].rank(axis="columns", ascending=False).mean()
        ranks = ranks.rename({label: "ours"})
        yield {"mean rank with": label} | ranks.map("{:.2f}".format).to_dict()


def run(names=TASKS):
    path = datasets.get_data_home() / "insurarena.csv"
    if not path.exists():
        for name in names:
            yield {"mean loss on": name} | losses(name).mean().map("{:.6g}".format).to_dict()
        return
    published = pd.read_csv(path, index_col=["task", "split"])
    skills = {}
    for name in names:
        theirs = published.loc[name]
        saved = 100 * (1 - losses(name).div(theirs["glm_loss"], axis="index"))
        skills[name] = saved.join(theirs.drop(columns="glm_loss")).assign(glm=0).mean(skipna=False)
        yield {"skill on": name} | skills[name].map("{:.2f}".format).to_dict()
    yield from mean_ranks(pd.DataFrame(skills).T)
