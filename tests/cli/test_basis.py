"""The report is told what the fit rests on, and what never reached it."""

import hashlib
from pathlib import Path

import pandas as pd


def test_the_files_the_cap_and_all_that_was_left_out(run, reported):
    policies = pd.DataFrame({"policy": range(400), "fuel": ["a", "b"] * 200, "sex": "F"})
    policies = policies.assign(
        serial=policies.policy + 1000, year=2024, client=policies.policy // 2
    )
    policies.assign(years=[0, 0] + [1] * 398).to_csv("policies.csv", index=False)
    paid = dict.fromkeys(range(10, 110), 100) | {0: 700, 2: 2500, 3: 0, 4: -30, 999: 55}
    claims = pd.DataFrame(paid.items(), columns=["policy", "paid"])
    claims.to_csv("claims.csv", index=False)
    flags = "--on policy --amount paid --cap 500 --exposure years --exclude sex --holdout-id client"
    assert run(f"fit policies.csv --claims-file claims.csv {flags} --out out").status == 0

    assert reported["left_out"] == {
        "policy": "a key that matches the claims to the policies",
        "sex": "excluded by the user",
        "serial": "it looks like an id",
        "year": "it has one value",
        "client": "the id by which rows are held out",
    }
    basis = reported["basis"]
    digest = hashlib.sha256(Path("claims.csv").read_bytes()).hexdigest()
    assert f"claims.csv (the claims, SHA-256 {digest[:12]}" in basis["Files"]
    assert (
        f"2,000 above the cap comes back as a loading of {2000 / 10500:.1%}"
        in basis["Large losses"]
    )
    assert basis["Not counted"] == (
        "1 row of the claims file without a policy, with an amount of 55. "
        "Recoveries of 30 beyond the cost of their claims. "
        "2 rows without exposure, with 1 claim costing 700."
    )
    assert "values of client" in basis["Hold-out"]


def test_a_plain_run_says_only_what_applies(run, book, reported):
    run("fit book.csv --claims claims --factors age,fuel --exclude cost --out out")
    assert list(reported["basis"]) == ["Files", "Exposure", "Hold-out"]
    assert reported["basis"]["Exposure"] == "Each row counts as a full year."
    assert list(reported["left_out"]) == ["power", "postcode", "years", "cost"]
    assert "not among the factors" in reported["left_out"]["power"]
