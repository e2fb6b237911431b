"""Products of several covers on the command line."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skcollapse import RatingPlan, Tariff, TariffRegressor, monitor
from skcollapse.preprocessing import hold_out

JOB = """
book = "policies.csv"
claims-file = "claims.csv"
on = "policy"
policy = "policy"
amount = "paid"
exposure = "years"
proxies = ["sex"]
out = "out"

[covers.liability]
cover = "kind=tpl"

[covers."glass/roof"]
cover = "kind=glass"
held = "has_glass"
family = "tweedie(1.5)"

[plan]
fixed-expense = 30
profit = 0.1
expiring = "paid_now"
max-increase = 0.2
total = "expiring"
"""


@pytest.fixture
def product():
    """The policies, with each cover's claims and cost, which the file of claims has instead."""
    rng = np.random.default_rng(0)
    book = pd.DataFrame({"policy": range(1500), "age": rng.integers(18, 70, 1500)})
    book["sex"] = np.where(rng.random(1500) < np.where(book.age < 30, 0.8, 0.4), "m", "f")
    book["years"] = rng.choice([0.5, 1], 1500)
    book["has_glass"] = rng.random(1500) < 0.6
    book["paid_now"] = np.where(book.policy % 4, rng.uniform(300, 500, 1500).round(), np.nan)
    book.to_csv("policies.csv", index=False)
    rates = {"tpl": np.where(book.age < 30, 0.6, 0.2), "glass": 0.3 * book.has_glass, "fire": 0.002}
    parts = []
    for kind, rate in rates.items():
        book[kind] = rng.poisson(rate * book.years)
        owner = book.policy.repeat(book[kind])
        paid = rng.gamma(2, 100 if kind == "glass" else 500, len(owner)).round(2)
        parts.append(pd.DataFrame({"policy": owner, "kind": kind, "paid": paid}))
        book[f"{kind}_cost"] = np.bincount(owner, paid, 1500)
    pd.concat(parts).to_csv("claims.csv", index=False)
    Path("job.toml").write_text(JOB)
    return book


def test_one_job_gives_the_plan_that_python_gives(run, product, monkeypatch):
    seen = {}

    def write_plan_report(path, plan, X, y, weight, **options):
        seen.update(options, X=X, y=y)
        path.touch()

    monkeypatch.setattr("skcollapse.report.write_plan_report", write_plan_report)
    result = run("plan job.toml")
    assert result.status == 0, result.err
    assert f"claims of 'fire', so the premium leaves out {product.fire.sum()} row" in result.err
    assert sorted(path.name for path in Path("out").iterdir()) == [
        *("plan.json", "plan.sql", "plan.xlsx", "report.html"),
        *("tariff-glass-roof.json", "tariff-liability.json"),
    ]

    def liability(rows):
        own = product[rows]
        arguments = {"severity": own.tpl_cost / own.tpl, "groups": own.policy}
        return TariffRegressor().fit(own[["age"]], own.tpl / own.years, own.years, **arguments)

    plan = RatingPlan.from_json("out/plan.json")
    steps = plan.explain(product)
    held = hold_out(product, by_id="policy")
    np.testing.assert_allclose(
        steps["liability"], liability(held | ~held).predict(product[["age"]])
    )
    twin = seen["twin"].covers["liability"]
    np.testing.assert_allclose(twin.predict(product), liability(~held).predict(product[["age"]]))
    assert steps["glass/roof"] @ product.years == pytest.approx(product.glass_cost.sum())
    renewed = product.years * product.paid_now.notna()
    assert steps["premium"] @ renewed == pytest.approx(product.paid_now.fillna(0) @ renewed)
    assert set(plan.covers["glass/roof"].columns) <= {"age"}

    np.testing.assert_allclose(seen["y"]["liability"], product.tpl_cost / product.years)
    assert list(seen["holdout"][0].index) == list(product.index[held])
    assert seen["proxies"] == ["sex"]


@pytest.mark.usefixtures("product")
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("profit = 0.1", "profit = 1.0", "100% or more of the premium"),
        ("profit", "profits", "[plan] has no setting 'profits'. Did you mean 'profit'?"),
        ('"tweedie(1.5)"', '"gamma"', "Cover 'glass/roof': it is in other units"),
        ('amount = "paid"', "", "Cover 'liability': it is in other units"),
        ('cover = "kind=tpl"', "", "'liability' and 'glass/roof' have the same claims"),
        ("kind=tpl", "kind=tpl,Glass", "have the same claims"),
        ("held =", "exposure =", "exposure holds for the whole product"),
        ('"has_glass"', '"glass"', "no column 'glass'"),
        ('"paid_now"', '"now"', "no column 'now', which expiring names"),
        ('out = "out"', "", "nor the command line gives out"),
    ],
)
def test_a_bad_job_is_refused_by_name(run, old, new, message):
    Path("job.toml").write_text(JOB.replace(old, new))
    assert message in run("plan job.toml").last
    assert not Path("out").exists()


def test_fit_shows_a_proxy_and_never_rates_it(run, product, reported):
    fit = "fit policies.csv --claims-file claims.csv --on policy --exposure years --out out"
    assert run(f"{fit} --proxies sex").status == 0
    assert reported["X"]["sex"].tolist() == product.sex.tolist()
    assert reported["proxies"] == ["sex"]
    assert "sex" not in reported["model"].feature_names_in_
    assert "cannot be in --factors and --proxies" in run(f"{fit} --proxies sex --factors sex").last


def test_monitor_writes_a_page_and_can_fail_a_scheduled_job(run, product):
    book = product.assign(year=2022 + product.policy % 3, size=["big", "7", "8"] * 500)
    book[["policy", "age", "sex", "years", "year", "size", "tpl", "tpl_cost"]].to_csv(
        "new.csv", index=False
    )
    tariff = Tariff.from_tables(
        {"age": ([30], [3, 1])}, 0.2, metadata={"predicts": "claim frequency"}
    )
    tariff.to_json("right.json")
    tariff.scale(0.7).to_json("low.json")
    flags = "new.csv --claims tpl --exposure years --period year=2023 --alpha 1% --out page.html"

    quiet = run(f"monitor right.json {flags} --fail-on-flags")
    late = book[book.year >= 2023]
    found = monitor(tariff, late[["age"]], late.tpl / late.years, late.years, alpha=0.01)
    assert (quiet.status, quiet.out) == (0, f"{found}\nWrote page.html\n")
    assert "Column 'size' is not tested" in quiet.err
    page = Path("page.html").read_text("utf-8")
    assert ">sex<" in page
    assert "tpl_cost" not in page
    assert run(f"monitor low.json {flags} --fail-on-flags").status == 3
    assert "The overall level" in Path("page.html").read_text("utf-8")
    assert "is of claim frequency" in run(f"monitor low.json {flags} --cost tpl_cost").last


def test_score_takes_a_plan(run, tmp_path):
    covers = {"own": Tariff.from_tables({"zone": {"01": 1, "02": 2}}, 100), "glass": Tariff(20, [])}
    limits = {"expiring": "paid", "max_increase": 0.1}
    RatingPlan(covers, held={"glass": "screen"}, profit=0.2, **limits).to_json("plan.json")
    rows = "Zone;screen;paid\n01;12,5;\n02;0;200,5\n"
    (tmp_path / "book.csv").write_text(rows)
    assert "with premiums 150 to 220.55" in run("score . book.csv --out a.csv --explain").out
    priced = pd.read_csv("a.csv", sep=";", decimal=",")
    assert priced.columns[-1] == "premium"
    assert priced["premium_glass"].tolist() == [20, 0]
    assert priced["premium_max_increase"].tolist() == pytest.approx([0, 220.55 - 250])

    (tmp_path / "book.csv").write_text(rows + "01;0;0\n")
    assert "zero or negative in 1 row (row 4)" in run("score plan.json book.csv --out b.csv").last
    assert "is a plan of several" in run("fit book.csv --claims paid --prior . --out c").last
