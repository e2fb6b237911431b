"""Price a motor product of four covers from its two raw files, and then monitor one of them.

motor_product.toml does the first part on the command line, on the files that --files writes.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import pandas as pd

from skcollapse import RatingPlan, TariffRegressor, monitor
from skcollapse.datasets import fetch_french_product
from skcollapse.preprocessing import hold_out, join_claims, read_experience
from skcollapse.report import write_monitoring_report, write_plan_report

FACTORS = ["DrivAge", "BonusMalus", "LicenceNb", "PayFreq", "VehAge", "VehClass", "VehPower"]
FACTORS += ["VehGas", "VehUsage", "Garage", "Area", "Region", "Channel"]

#: Each cover's kinds of claim, the premium that shows who holds it, and its cap on a claim.
COVERS = {
    "liability": (["TPL", "Other"], "PremTPLM", 30_000),
    "windscreen": (["Windscreen"], "PremWindscreen", None),
    "damage": (["Damage"], "PremDamAll", None),
    "theft": (["Theft", "Fire"], "PremTheft", None),
}


def experience_of(cover, policies, claims):
    kinds, premium, cap = COVERS[cover]
    own = claims[claims["Guarantee"].isin(kinds)]
    dated = {"on": "IDpol", "date": "OccurDate", "during": "Year"}
    book = join_claims(policies, own, amount="Payment", cap=cap, **dated)
    book["years"] = 1.0 * (book[premium] > 0)
    excess = "excess" if cap else None
    return read_experience(book, claims="claims", cost="cost", excess=excess, exposure="years")


def fit(policies, experience, rows):
    own = experience[rows]
    X, policy = policies.loc[rows, FACTORS], policies.loc[rows, "IDpol"]
    return TariffRegressor().fit(X, own.y, own.sample_weight, severity=own.severity, groups=policy)


def price(policies, books):
    def tariffs(rows):
        return {cover: fit(policies, book, rows).tariff_ for cover, book in books.items()}

    held = hold_out(policies, by_id="IDpol")
    plan = RatingPlan(
        tariffs(held | ~held),
        held={cover: premium for cover, (_, premium, _) in COVERS.items()},
        fixed_expense=60,  # these numbers are made up
        variable_expense=0.25,
        profit=0.05,
        minimum_premium=140,
        expiring="PremTot",
        max_increase=0.2,
        max_decrease=0.1,
    ).rebalance(policies, policies["PremTot"].sum())
    print(plan.totals(policies).round(3))

    cost = pd.DataFrame({cover: book.cost * book.loading for cover, book in books.items()})
    twin = replace(plan, covers=tariffs(~held))
    holdout = policies[held], cost[held]
    print(twin.performance(*holdout)[["rows", "ratio", "deviance_explained", "gini"]].round(4))
    plan.to_json("plan.json")
    write_plan_report(
        "plan.html", plan, policies, cost, holdout=holdout, twin=twin, proxies="DrivGender"
    )


def watch(policies, liability):
    """Fit the frequency on 2003, and judge it on 2004."""
    first = (policies["Year"] == 2003).to_numpy()
    tariff = fit(policies, liability, first).frequency_tariff_
    X = policies.loc[~first, [*FACTORS, "MaritalStatus", "JobCode", "Marketing"]]
    found = monitor(tariff, X, liability.y[~first], liability.sample_weight[~first])
    print(found)
    write_monitoring_report("monitoring.html", found, title="Liability claims in 2004")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=Path, help="only write the raw files to this folder")
    folder = parser.parse_args().files
    policies, claims = fetch_french_product()
    if folder:
        policies.to_csv(folder / "motor_product_policies.csv", index=False)
        claims.to_csv(folder / "motor_product_claims.csv", index=False)
        return
    books = {cover: experience_of(cover, policies, claims) for cover in COVERS}
    price(policies, books)
    watch(policies, books["liability"])


if __name__ == "__main__":
    main()
