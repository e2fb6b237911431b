"""Every price change in the report runs from the current price to the new one."""

import pandas as pd
import pytest

from skcollapse import Tariff

# Vans go from 100 to 160, and cars from 100 to 80. The total goes from 400 to 560.
NEW = Tariff.from_tables({"kind": {"car": 1, "van": 2}}, 80)
OLD = Tariff.from_tables({"kind": {"car": 1, "van": 1}}, 100)
X = pd.DataFrame({"kind": ["car", "van", "van"], "premium": 100.0})
COST = [90, 150, 170]
YEARS = [1, 1, 2]


@pytest.fixture(params=[OLD, "premium"], ids=["tariff", "premiums"])
def page(report, request):
    return report(NEW, X, COST, YEARS, current=request.param)


def columns(rows, *headings):
    return [tuple(row[heading] for heading in headings) for row in rows]


def test_every_change_has_its_size_and_direction(page):
    assert "+40.0% Change in total premium" in " ".join(page.text.split())
    assert (
        "the total premium changes by +40.0%. Prices rise by more than 10% for 75.0% of the "
        "exposure, and fall by more than 10% for 25.0%. The changes run from -20% to +60%."
    ) in page.text

    assert columns(page.rows("kind"), "kind", "Premium change") == [
        ("car", "-20.0%"),
        ("van", "+60.0%"),
    ]
    # Cars are further from the overall change than vans are.
    assert columns(page.rows("Table", "impact"), "Group", "Share", "Premium change") == [
        ("car", "25.0%", "-20.0%"),
        ("van", "75.0%", "+60.0%"),
    ]
    policies = columns(page.rows("Row of the book"), "Current rate", "New rate", "Change")
    assert [(float(old), float(new), change) for old, new, change in policies][::2] == [
        (100, 160, "+60%"),
        (100, 80, "-20%"),
    ]

    bands = page.rows("Change")
    filled = [band for band in bands if band["Rows"] != "0"]
    assert [band["Change"] for band in filled] == ["-25% to -10%", "+50% or more"]
    premiums = columns(filled, "Current premium", "New premium")
    assert [tuple(map(float, pair)) for pair in premiums] == [(100, 80), (300, 480)]
    # At the same total, cars go from 140 to 80 and vans from 140 to 160.
    rescaled = dict(columns(bands, "Change", "Share at the same total premium"))
    assert {band: share for band, share in rescaled.items() if share != "0.0%"} == {
        "-50% to -25%": "25.0%",
        "+10% to +25%": "75.0%",
    }
