"""Claims in a file of their own are matched, netted, capped and loaded."""

from pathlib import Path

import pandas as pd
import pytest

from skcollapse import Tariff

pytestmark = pytest.mark.usefixtures("without_extras")

FIT = "fit policies.csv --claims-file claims.csv --on policy,year --factors fuel --out out"
POLICIES = "policy,year,fuel\n007,2023,a\n007,2024,a\n8,2023,b\n9,2023,b\n"
CLAIMS = """Claims of 2023 and 2024
Policy;Year;claim;paid;back
7;2023;A;600,5;
7;2023;A;899,5;100
7;2024;B;200;
8;2023;C;0;
"""


@pytest.fixture(autouse=True)
def _files(_in_scratch_folder):
    Path("policies.csv").write_text(POLICIES)
    Path("claims.csv").write_text(CLAIMS)


def premium():
    return Tariff.from_json("out/tariff.json").predict(pd.read_csv("policies.csv")).sum()


@pytest.mark.parametrize(
    ("flags", "summary", "total"),
    [
        ("", "4 claims", 4),
        ("--claim-id claim", "3 claims", 3),
        ("--amount paid", "4 claims, cost 1,700", 1700),
        ("--amount paid --recoveries back --claim-id claim", "3 claims, cost 1,600", 1600),
        ("--amount paid --claim-id claim --cap 800", "700 above the cap", 1700),
    ],
)
def test_premiums_add_up_to_the_claims(run, flags, summary, total):
    assert summary in run(f"{FIT} {flags}").out
    assert premium() == pytest.approx(total)


def test_the_loading_is_in_the_log(run):
    run(f"{FIT} --amount paid --claim-id claim --cap 800")
    (edit,) = Tariff.from_json("out/tariff.json").edits.itertuples()
    assert edit.new / edit.old == pytest.approx(1700 / 1000)
    assert "cap of 800 a claim" in edit.note


def test_a_cap_keeps_one_loss_from_setting_a_relativity(run):
    rows = pd.DataFrame({"policy": range(400), "year": 2024, "fuel": ["a", "b"] * 200})
    rows.to_csv("policies.csv", index=False)
    rows.assign(paid=[100, 500] * 199 + [1e6, 500]).to_csv("claims.csv", index=False)
    run(f"{FIT} --amount paid --cap 500")
    a, b = Tariff.from_json("out/tariff.json").predict(rows[:2])
    assert b / a == pytest.approx(500 / 102, rel=0.02)


@pytest.mark.parametrize(
    ("name", "line", "status", "message"),
    [
        ("claims.csv", "5;2023;D;40;", 0, "claims.csv: The claims have no policy in 1 row (row 7)"),
        ("claims.csv", "9;2023;D;;", 1, "'paid' (--amount) is empty in row 7"),
        ("claims.csv", "9;2023;D;open;", 1, "'paid' must hold numbers, but has 'open' in row 7"),
        (
            "policies.csv",
            "9,2023,a",
            1,
            "policies.csv: The policies repeat 'policy', 'year' in 2 rows (rows 5, 6)",
        ),
    ],
)
def test_odd_rows_are_numbered_in_their_own_file(run, name, line, status, message):
    Path(name).write_text(Path(name).read_text() + line)
    result = run(f"{FIT} --amount paid")
    assert result.status == status
    assert message in result.err


def test_recoveries_of_the_wrong_sign_are_refused(run):
    Path("claims.csv").write_text(CLAIMS.replace(";100", ";-100"))
    message = "negative in row 4. Recoveries are subtracted"
    assert message in run(f"{FIT} --amount paid --recoveries back").last


def test_a_claim_id_is_advised_only_if_it_is_missing(run):
    Path("claims.csv").write_text(f"{CLAIMS}9;2023;D;-40;")
    assert "pass --claim-id" in run(f"{FIT} --amount paid").err
    assert "--claim-id" not in run(f"{FIT} --amount paid --claim-id claim").err


def test_a_book_of_single_claims_takes_a_cap(run):
    rows = pd.DataFrame({"fuel": ["a", "b"] * 200, "paid": [100, 500] * 199 + [1e6, 500], "n": 1})
    rows.to_csv("book.csv", index=False)
    command = "fit book.csv --cost paid --factors fuel --cap 500 --out out"
    assert "999,500 above the cap" in run(f"{command} --family gamma").out
    rate = Tariff.from_json("out/tariff.json").predict(rows)
    assert rate[1] / rate[0] == pytest.approx(500 / 102, rel=0.02)
    assert rate.sum() == pytest.approx(rows.paid.sum())
    rows.assign(n=2).to_csv("book.csv", index=False)
    assert "several claims share a larger cost in row 400" in run(f"{command} --claims n").last


def test_an_empty_claim_id_is_named(run):
    Path("claims.csv").write_text(f"{CLAIMS}9;2023;;40;")
    assert "'claim' (--claim-id) is empty in row 7" in run(f"{FIT} --claim-id claim").last


def test_a_key_that_was_saved_as_a_fraction_finds_its_policy(run):
    Path("claims.csv").write_text("policy,year\n7.0,2024.0\n8,2023\n9.5,2023\n")
    result = run(FIT)
    assert "2 claims" in result.out
    assert "no policy in 1 row (row 4)" in result.err


def test_keys_that_never_match_are_shown_side_by_side(run):
    Path("claims.csv").write_text("policy,year\n8,FY23\n")
    assert "claim has '8', 'FY23', and the first policy '007', '2023'" in run(FIT).last
