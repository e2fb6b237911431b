"""The pages on proxies, on a product and on monitoring say what the figures by hand do."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcollapse import RatingPlan, Tariff, monitor
from skcollapse.metrics import Diagnostics
from skcollapse.report import write_monitoring_report, write_plan_report
from tests.report.conftest import Page

# Three in four of the <b> drive vans, which cost double. Both sexes have the same ages.
TARIFF = Tariff.from_tables({"age": ([30], [1.5, 1]), "kind": {"car": 1, "van": 2}}, 100)
X = pd.DataFrame(
    [
        (sex, age, kind)
        for sex, kinds in {"<b>": ["van"] * 3 + ["car"], "f": ["van"] + ["car"] * 3}.items()
        for kind in kinds
        for age in (20, 40)
    ],
    columns=["sex", "age", "kind"],
)
COST = TARIFF.predict(X) * np.where(X.sex == "f", 1.2, 0.9)


def cells(rows, *headings):
    return [tuple(row[heading] for heading in headings) for row in rows]


def test_a_proxys_premiums_and_tables():
    weight = np.where(X.sex == "f", 3, 1)
    found = Diagnostics(TARIFF, X, COST, weight, family="tweedie")
    levels = found.proxy("sex")[["share", "premium", "relative", "ratio"]]
    assert_allclose(levels, [[0.25, 218.75, 14 / 11, 0.9], [0.75, 156.25, 10 / 11, 1.2]])
    tables = found.proxy_tables("sex")
    assert list(tables.index) == ["kind", "age"]
    assert_allclose(tables, [[2**0.375, 2**-0.125], [1, 1]])
    with pytest.raises(ValueError, match="Column 'age' is rated"):
        found.proxy("age")


def test_many_levels_are_pooled_and_numbers_banded():
    book = X.assign(name=list("abcdefghijklmnop"), height=np.arange(16) + 0.5)
    found = Diagnostics(TARIFF, book, COST, np.arange(16, 0, -1), family="tweedie")
    assert list(found.proxy("name").index[-2:]) == ["k", "5 other levels"]
    assert found.proxy("name")["weight"].iloc[-1] == 15
    assert len(found.proxy("height")) == 5


def test_the_report_shows_a_proxy(report):
    page = report(TARIFF, X, COST, family="tweedie", proxies="sex")
    assert "<b> pays on average 40.0% more than f" in page.text
    shown = cells(page.rows("Level", "proxies"), "Level", "Against the book", "Actual / expected")
    assert shown == [("<b>", "+16.7%", "0.900"), ("f", "-16.7%", "1.200")]
    assert page.tables("proxies")[1][1:] == [["kind", "+18.9%", "-15.9%"]]
    assert "do not say whether any law" in page.text


@pytest.mark.usefixtures("report")
def test_the_products_page(tmp_path):
    covers = {"own": TARIFF, "glass": Tariff(20, [])}
    limits = {"expiring": "now", "max_increase": 0.25}
    plan = RatingPlan(covers, held={"glass": "has_glass"}, profit=0.2, **limits)
    book = X.assign(has_glass=X.kind == "car", now=np.where(X.kind == "van", 200, np.nan))
    y = pd.DataFrame({"own": COST, "glass": np.where(X.age < 30, 30, 10)})
    twin = RatingPlan(covers | {"own": TARIFF * 4}, held=plan.held)
    path = tmp_path / "plan.html"
    write_plan_report(path, plan, book, y, holdout=(book[:8], y[:8]), twin=twin, proxies=["sex"])
    page = Page(path)

    steps = dict(cells(page.rows("Step"), "Step", "Total"))
    assert steps == {
        "own": "3,000",
        "glass": "160",
        "Pure premium": "3,160",
        "Profit": "790",
        "Technical premium": "3,950",
        "Cap on increases": "-500",  # four young vans, from 375 to 250
        "Premium": "3,450",
    }
    assert "the 8 renewals pay +25.0%" in page.text
    held_out, in_sample = (rows[1:] for rows in page.tables("performance"))
    assert [row[4] for row in held_out] == ["0.225", "1.000", f"{1615 / 7040:.3f}"]
    assert [row[0] for row in in_sample] == ["own", "glass", "All covers"]
    assert "Worse than a flat rate (hold-out, twin model): own, the sum." in page.text
    assert page.tables("proxies")[1][1:] == [["own: kind", "+18.9%", "-15.9%"]]


@pytest.mark.usefixtures("report")
def test_the_monitoring_page_leads_with_what_needs_action(tmp_path):
    book = X.assign(kind=X.kind.mask(X.index == 15, "<bus>"), year=[2024, 2025] * 8)
    tariff = TARIFF.reweight(X)
    rate = TARIFF.predict(X) * np.where(X.kind == "van", 1.5, 1)
    found = monitor(tariff, book, rate, period="year")
    write_monitoring_report(tmp_path / "page.html", found)
    page = Page(tmp_path / "page.html")
    assert [item.text for item in page.body.find("div").iter("li")] == found.actions
    assert len(found.actions) == 3  # the level, the vans and the bus
    kinds = page.rows("Group")
    assert cells(kinds, "Group", "Actual / expected", "Flag") == [
        ("car", "1.000", ""),
        ("van", "1.500", "Flagged"),
    ]
    assert cells(page.rows("Column", "unknown-levels"), "Level", "Share") == [("<bus>", "6.25%")]

    write_monitoring_report(tmp_path / "page.html", monitor(tariff, X, tariff.predict(X), 1.0))
    assert "Nothing needs action." in Page(tmp_path / "page.html").text
