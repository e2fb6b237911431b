"""Ids and leaks are found by their values, and real factors that resemble them are kept."""

import numpy as np
import pandas as pd
import pytest

from skcollapse.autotariff import MAX_LEVELS
from skcollapse.datasets import make_motor_book
from skcollapse.io import read_book, read_table
from skcollapse.preprocessing import RESTATES_CLAIMS, read_experience, screen_columns, screening

ID = "looks like an id"


@pytest.fixture(scope="module")
def motor():
    return make_motor_book(5000, n_areas=12)


@pytest.fixture
def book(motor, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return motor.X[["age", "power", "fuel", "postcode"]].assign(
        years=motor.exposure, claims=motor.claims.astype(int), cost=motor.cost
    )


def screened(path, exposure, claims):
    """The same from the file's cells, as on the command line, and from a frame."""
    found = []
    for book in (read_table(str(path), [exposure, claims]), read_book(path)):
        found.append(screen_columns(book, read_experience(book, claims=claims, exposure=exposure)))
    assert found[0] == found[1]
    assert found[0].pop(exposure) == "holds the exposure"
    assert found[0].pop(claims) == "holds the claims"
    return found[0]


def test_the_limit_on_codes_is_the_fits():
    assert screening.MAX_CODES == MAX_LEVELS


def test_columns_are_returned_as_the_frame_names_them(book):
    book[[0, " line "]] = 1
    found = screen_columns(book, read_experience(book, claims="claims", cost="cost"))
    assert list(found) == ["claims", "cost", 0, " line "]


def test_the_experience_must_be_of_the_same_rows(book):
    with pytest.raises(ValueError, match="has 10 rows, but the experience has 5,000"):
        screen_columns(book[:10], read_experience(book, claims="claims"))


def test_what_is_no_factor_is_left_out(book):
    rng, n, claimed = np.random.default_rng(0), len(book), book.claims > 0
    columns = {
        "shuffled": (rng.permutation(n) + 500, ID),
        "sparse": (rng.choice(9 * 10**8, n, replace=False) + 10**8, ID),
        "yearly": (np.arange(n) // 3, ID),
        "plate": ([f"X{i}" for i in range(n)], ID),
        "start": (pd.to_datetime(rng.integers(0, 300, n), unit="D"), "holds dates"),
        "days": (book.years * 365, "restates the exposure"),
        "line": ("motor", "has one value"),
        "cost": (book.cost.mask(book.index < 5, 80.0), RESTATES_CLAIMS),
        "paid": (book.cost.where(claimed | (book.index % 2 == 0)), RESTATES_CLAIMS),
        "flag": (np.where(claimed, "yes", "no"), RESTATES_CLAIMS),
        "injured": (claimed & (rng.random(n) < 0.1), RESTATES_CLAIMS),
        "cause": (np.where(claimed, rng.choice(["fire", "theft"], n), ""), RESTATES_CLAIMS),
        "frequency": (book.claims / book.years, RESTATES_CLAIMS),
    }
    book.assign(**{name: x for name, (x, _) in columns.items()}).to_csv("book.csv", index=False)
    assert screened("book.csv", "years", "claims") == {n: why for n, (_, why) in columns.items()}


def test_columns_that_leak_in_part_are_left_out(book):
    rng = np.random.default_rng(0)
    n = len(book)
    filled = (book.claims > 0) | (rng.random(n) < 0.4)
    leaks = {
        "fault": np.where(filled, rng.choice([25, 50, 100], n), 0),
        "handler": np.where(filled, rng.choice(["north", "south"], n), ""),
        "contacts": rng.integers(0, 10, n) + 10 * filled,
    }
    book.drop(columns="cost").assign(**leaks).to_csv("book.csv", index=False)
    found = screened("book.csv", "years", "claims")
    assert list(found) == list(leaks)
    assert f"pick out {n - filled.sum()} rows of which 0 have claims" in found["fault"]


@pytest.mark.usefixtures("book")
def test_many_codes_are_told_from_ids_that_repeat(monkeypatch):
    rng = np.random.default_rng(0)
    n = 12_600
    columns = {
        "town": [f"{k:05d}" if k % 50 else f"2A{k // 50:03d}" for k in rng.integers(0, 2200, n)],
        "client": [f"C{k}" for k in rng.integers(0, 6000, n)],
        "padded": [f"{k:07d}" for k in rng.integers(0, 6000, n)],
        "policy": [f"P{k // 6}" for k in range(n)],
    }
    pd.DataFrame(columns).assign(years=1, claims=rng.poisson(0.1, n)).to_csv("b.csv", index=False)
    monkeypatch.setattr(screening, "MAX_CODES", 2200)
    found = screened("b.csv", "years", "claims")
    assert list(found) == ["client", "padded", "policy"]
    assert all(reason.startswith(ID) for reason in found.values())
    monkeypatch.setattr(screening, "MAX_CODES", 2100)
    assert "where a factor can have 2,100" in screened("b.csv", "years", "claims")["town"]


@pytest.mark.parametrize("n_rows", [300, 5000])
def test_real_factors_are_kept(book, motor, n_rows):
    rng, n = np.random.default_rng(0), len(book)
    racer = rng.random(n) < 0.03
    book = book.drop(columns="cost").assign(
        claims=rng.poisson(motor.true_frequency * book.years * np.where(racer, 15, 1)),
        racer=racer,
        past_claims=rng.poisson(3 * motor.true_frequency),
        sum_insured=rng.lognormal(12, 0.7, n).round(),
        weight=rng.normal(1400, 250, n).round(),
        credit_score=rng.random(n),
        garage=np.where(rng.random(n) < 0.02, "yes", ""),
    )
    book.head(n_rows).to_csv("book.csv", index=False)
    assert screened("book.csv", "years", "claims") == {}


@pytest.mark.parametrize(
    ("name", "exposure", "claims", "expected"),
    [
        ("bemtpl97", "expo", "nclaims", {"id", "claim", "amount", "average"}),
        ("ohlsson", "duration", "antskad", {"skadkost"}),
        ("msha", "EMP_HRS_TOTAL", "NUM_INJURIES", set()),
        ("motorins", "Insured", "Claims", {"Payment", "perd"}),
        ("motorins_full", "Insured", "Claims", {"Payment"}),
    ],
)
def test_real_books(data_file, name, exposure, claims, expected):
    assert set(screened(data_file(f"{name}.csv.gz"), exposure, claims)) == expected
