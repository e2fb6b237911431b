"""Files with dates and covers give the book that the library gives."""

import numpy as np
import pandas as pd
import pytest

from skcollapse import Tariff
from skcollapse.preprocessing import earn_exposure, join_claims

FIT = (
    "fit terms.csv --claims-file losses.csv --on policy --start from --end until "
    "--valuation 2024-09-30 --loss-date date --out out"
)


@pytest.fixture
def files():
    rng = np.random.default_rng(0)
    start = pd.Timestamp("2023-01-01") + pd.to_timedelta(rng.integers(0, 500, 600), "D")
    terms = pd.DataFrame({"policy": range(600), "from": start, "age": rng.integers(18, 70, 600)})
    terms = terms.assign(until=start + pd.DateOffset(years=1), glass=rng.choice(["yes", "no"], 600))
    terms.to_csv("terms.csv", index=False, date_format="%d/%m/%Y")
    owner = rng.integers(0, 600, 300)
    date = start[owner] + pd.to_timedelta(rng.integers(-20, 380, 300), "D")
    cover = rng.choice(["Glass", "Theft"], 300)
    losses = pd.DataFrame({"policy": owner, "date": date, "kind": cover, "paid": 50 + owner})
    losses.to_csv("losses.csv", index=False)
    return terms, losses


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_one_cover_of_dated_files(run, files, reported):
    terms, losses = files
    flags = "--amount paid --cover kind=glass --held glass --earn-by quarter --policy policy"
    result = run(f"{FIT} {flags} --holdout-period period")
    assert result.status == 0, result.err

    dates = {"start": "from", "end": "until", "valuation": "2024-09-30"}
    earned = earn_exposure(terms, period="quarter", **dates)
    book = join_claims(earned, losses, on="policy", date="date", amount="paid", cover="kind")
    held = book[book.glass == "yes"]
    np.testing.assert_allclose(reported["weight"], held.exposure)
    np.testing.assert_allclose(reported["y"] * held.exposure, held.claims_Glass)
    assert list(reported["model"].feature_names_in_) == ["age"]
    assert reported["X"]["period"].tolist() == held.period.tolist()
    n_outside = (losses.kind == "Glass").sum() - book.claims_Glass.sum()
    assert f"{n_outside} rows of the claims file dated outside" in reported["basis"]["Not counted"]

    first = Tariff.from_json("out/tariff.json")
    assert first.predict(held) @ held.exposure == pytest.approx(held.cost_Glass.sum())
    assert run("fit --config out/job.toml --out again").status == 0
    assert Tariff.from_json("again/tariff.json").base_rate == first.base_rate


@pytest.mark.usefixtures("files")
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--cover kind=glas", "No claim has the cover 'glas' in column 'kind'"),
        ("--cover kind", "--cover needs a level, as in kind=Glass"),
        ("--held from", "Column 'from' must say whether a cover is held"),
        ("--start until --end from", "'from', is before the start, 'until', in 600 rows (2, 3,"),
        ("--valuation 2024", "--valuation must be a date"),
        ("--exposure age", "Give --start or --exposure, but not both"),
        ("--loss-date day", "no column 'day', which --loss-date names"),
    ],
)
def test_mistakes_name_the_flag_or_column(run, flags, message):
    assert message in run(f"{FIT} {flags}").last
