"""A plan's premium, worked out by hand, and in its file, its query and its workbook."""

import json
import pickle
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import d2_tweedie_score, mean_tweedie_deviance

from skcollapse import RatingPlan, Tariff
from skcollapse.tariff import Slope
from tests.tariff.conftest import database  # noqa: F401
from tests.tariff.samples import awkward_book, prices_or_nan, random_tariff
from tests.test_storage import through_skops

LIABILITY = Tariff.from_tables({"age": ([25, 65], [3, 1, 0.5])}, 150)
GLASS = Tariff.from_tables({"make": {"Elm": 1, "Oak": 2}}, 20, handle_unknown="error")
COVERS = {"liability": LIABILITY, "glass": GLASS}
PLAN = RatingPlan(
    COVERS,
    held={"glass": "has_glass"},
    fixed_expense=30,
    variable_expense=0.15,
    profit=0.05,
    minimum_premium=140,
    expiring="paid_now",
    max_increase=0.2,
    max_decrease=0.1,
)
BOOK = pd.DataFrame(
    [
        (40, "Oak", True, None, (150 + 40 + 30) / 0.8),  # new business
        (40, None, False, 220, (150 + 30) / 0.8),  # within its caps, and needs no make
        (20, "Elm", True, 400, 400 * 1.2),  # 625 before the cap
        (40, "Elm", False, 300, 300 * 0.9),  # 225 before the cap
        (70, "Elm", False, None, 140),  # 131.25 before the minimum
        (70, "Elm", True, 100, 140),  # 156.25, capped at 120: the minimum overrides the cap
    ],
    columns=["age", "make", "has_glass", "paid_now", "premium"],
    index=list("abcdef"),
)
X = BOOK.drop(columns="premium")
REFUSED = pd.concat([X[:1].assign(make="Ash", paid_now=300.0), X[:1].assign(paid_now=0.0)])


@pytest.mark.filterwarnings("error")
def test_the_premium_by_hand():
    for rows in (X, pl.from_pandas(X), X.to_dict("records")):
        assert_allclose(PLAN.predict(rows), BOOK.premium)
    assert PLAN.predict({"age": 40, "has_glass": "no", "paid_now": None}) == pytest.approx([225])
    assert_allclose(RatingPlan({"liability": LIABILITY}).predict(X), LIABILITY.predict(X))
    assert replace(PLAN, max_increase=None).predict(X)[2:4] == pytest.approx([625, 270])
    assert replace(PLAN, max_decrease=None).predict(X)[2:4] == pytest.approx([480, 225])


def test_the_steps_add_up():
    steps = replace(PLAN, off_balance=1.1).explain(X)
    assert steps.loc["f"].to_dict() == pytest.approx(
        {
            "liability": 75,
            "glass": 20,
            "pure_premium": 95,
            "fixed_expense": 30,
            "variable_expense": 0.15 * 156.25,
            "profit": 0.05 * 156.25,
            "technical_premium": 156.25,
            "off_balance": 15.625,
            "max_increase": 120 - 171.875,
            "max_decrease": 0,
            "minimum_premium": 20,
            "premium": 140,
        }
    )
    parts = steps.drop(columns=["pure_premium", "technical_premium", "premium"])
    assert_allclose(parts.sum(axis=1), steps["premium"])


def test_the_totals_say_what_the_limits_cost():
    totals = PLAN.totals(X, [1, 1, 0.5, 1, 1, 0]).loc["max_increase":, ["total", "rows", "weight"]]
    assert_allclose(totals, [[-72.5, 1, 0.5], [45, 1, 1], [8.75, 1, 1], [1150, 5, 4.5]])
    moves = PLAN.moves(X, edges=[0, 0.3])[["rows", "old_premium", "new_premium"]]
    assert_allclose(moves, [[1, 300, 270], [2, 620, 705], [1, 100, 140]])


@pytest.mark.parametrize("total", [1400, 1530, 2500])
def test_rebalancing_reaches_the_total_within_the_limits(total):
    weight = np.array([1, 1, 1, 1, 0.5, 1.5])
    plan = PLAN.rebalance(X, total, weight)
    premium = plan.predict(X)
    assert premium @ weight == pytest.approx(total, rel=1e-12)
    assert (premium >= np.fmax(0.9 * X.paid_now, 140)).all()
    assert (premium[1:4] <= 1.2 * X.paid_now[1:4]).all()
    assert premium[0] == pytest.approx(275 * plan.off_balance)
    assert plan.rebalance(X, total, weight).off_balance == pytest.approx(plan.off_balance)


def test_a_total_out_of_reach_is_refused():
    with pytest.raises(ValueError, match=r"pays at least 1,248\.00"):
        PLAN.rebalance(X, 1000)
    with pytest.raises(ValueError, match=r"pays at most 1,104\.00"):
        PLAN.rebalance(X[1:4], 2000)


def test_performance_is_on_the_holders_and_against_flat_covers():
    y = pd.DataFrame({"liability": [0, 90, 800, 0, 30, 0], "glass": [70, 9, 0, np.nan, 0, 20]})
    weight = np.array([1, 0.5, 1, 1, 2, 1])
    found = PLAN.performance(X, y, weight)
    held = X.has_glass.to_numpy()
    explained = d2_tweedie_score(y.glass[held], [40, 20, 20], power=1.5)
    glass = found.loc["glass", ["rows", "ratio", "deviance_explained"]]
    assert_allclose(glass, [3, 9 / 8, explained])
    cost = y.liability + y.glass.where(held, 0)
    means = np.average(y.liability, weights=weight) + 30 * held
    ours, flat = (
        mean_tweedie_deviance(cost, rate, sample_weight=weight, power=1.5)
        for rate in (PLAN.explain(X).pure_premium, means)
    )
    assert found.loc["pure_premium", "deviance_explained"] == pytest.approx(1 - ours / flat)


FREQUENCY = Tariff.from_tables({"age": ([25], [2, 1])}, 0.08)
SEVERITY = Tariff(900, [], metadata={"predicts": "severity"})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"variable_expense": 0.7, "profit": 0.3}, "100% or more of the premium"),
        ({"variable_expense": 15}, "variable_expense=15 .* such as 0.15"),
        ({"fixed_expense": -1}, "fixed_expense must be"),
        ({"max_decrease": 10}, "max_decrease must be"),
        ({"expiring": None}, "need expiring"),
        ({"held": {"glas": "x"}}, "held names 'glas'.* Did you mean 'glass'"),
        ({"covers": {}}, "covers must be a dict"),
        ({"covers": COVERS | {"Glass": GLASS}}, "'Glass' has the name of a step or of another"),
        ({"covers": COVERS | {"fire": FREQUENCY}}, "Cover 'fire' seems to be in other units"),
        ({"covers": {"glass": FREQUENCY}}, "Cover 'glass' seems to be in other units"),
        ({"covers": {"glass": SEVERITY}}, "Cover 'glass' is in other units"),
        ({"covers": {"glass": Tariff(2, [], link="logit")}}, "'glass' gives a probability"),
        ({"covers": {"glass": Tariff(20, [], needs_offset=True)}}, "'glass' was fitted with an"),
    ],
)
def test_an_impossible_plan_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        replace(PLAN, **settings)


def test_a_small_cover_can_say_that_it_is_a_pure_premium():
    keys = Tariff(0.4, [], metadata={"predicts": "pure premium"})
    assert RatingPlan({"liability": LIABILITY, "keys": keys}).predict(X)[0] == 150.4


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (X.assign(make=["Oak", "A", "Elm", "B", "C", "D"]), r"'glass': .* \(at position 5\)"),
        (X.drop(columns="age"), "Cover 'liability': X has no column 'age'"),
        (X.drop(columns="has_glass"), r"no column 'has_glass', which held\['glass'\] names"),
        (X.drop(columns="paid_now"), "no column 'paid_now', which expiring names"),
        (X.assign(has_glass="maybe"), "'has_glass' must say whether a cover is held"),
        (X.fillna({"paid_now": 0}), r"'paid_now', .* zero or negative in 2 rows"),
    ],
)
def test_bad_rows_name_the_cover_or_column(rows, message):
    with pytest.raises(ValueError, match=message):
        PLAN.predict(rows)


def test_a_missing_flag_is_no_cover_and_is_pointed_out():
    with pytest.warns(UserWarning, match="'has_glass' is missing in 1 row"):
        assert PLAN.predict(X[:1].assign(has_glass=None)) == pytest.approx([225])


def test_the_file_holds_the_whole_plan(tmp_path):
    plan = PLAN.rebalance(X, 1600)
    plan.to_json(path := tmp_path / "plan.json")
    for restored in (RatingPlan.from_json(path), pickle.loads(pickle.dumps(plan))):
        pd.testing.assert_frame_equal(restored.explain(X), plan.explain(X), check_exact=True)
    document = json.loads(path.read_text())
    for damaged, message in [
        (document | {"version": 2}, "version 2"),
        (document | {"profits": 0}, "Did you mean 'profit'"),
        ({k: v for k, v in document.items() if k != "profit"}, "'profit' is missing"),
        (document | {"profit": "5%"}, "profit must be a number"),
        (document | {"covers": 2 * document["covers"]}, "a name of its own"),
        (document["covers"][0]["tariff"], "not a plan file"),
    ]:
        path.write_text(json.dumps(damaged))
        with pytest.raises(ValueError, match=message):
            RatingPlan.from_json(path)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "flags",
    [
        pd.array([True, False, None], "boolean"),
        [12.5, 0, -1, np.nan, 1e-7],
        [2, 0],
        pd.Series(["Yes", "n", "TRUE", "0", "3.5", None, "maybe"], dtype=object),
    ],
    ids=["truth", "amounts", "counts", "words"],
)
def test_the_query_agrees_on_any_kind_of_flag(database, flags):  # noqa: F811
    rows = pd.concat([X.fillna({"make": "Elm"}), REFUSED], ignore_index=True)
    rows = rows.drop(columns="has_glass").merge(pd.DataFrame({"has_glass": flags}), how="cross")
    rows = rows[(rows.index < len(flags)) | (rows.index % len(flags) < 2)]
    plan = replace(PLAN, off_balance=1.02)
    assert_allclose(in_database(database, plan, rows), prices_or_nan(plan, rows), rtol=1e-12)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_query_agrees_on_awkward_tariffs(database):  # noqa: F811
    covers = {'it\'s "one"': random_tariff(0) * 1000, "two": random_tariff(1) * 500}
    plan = replace(PLAN, covers=covers, held={"two": "flag"}, profit=-0.03)
    rows = awkward_book(60).assign(paid_now=np.resize([np.nan, 150, 400], 60))
    assert_allclose(in_database(database, plan, rows), plan.predict(rows), rtol=1e-12)


def in_database(engine, plan, rows):
    """The premiums, once the covers' columns are seen to come just before them."""
    names = ["position", *rows, "premium"]
    listed = ", ".join('"{}"'.format(name.replace('"', '""')) for name in names)
    query = plan.to_sql("policies", engine.dialect)
    premiums = engine.run(f"SELECT {listed} FROM ({query}) AS priced", rows)
    added = [column[0] for column in engine.connection.execute(query).description]
    assert added[len(names) - 1 :] == [*(f"pure_premium_{n}" for n in plan.covers), "premium"]
    return premiums


def test_skops_stores_a_plan():
    assert_allclose(through_skops(PLAN).predict(X), BOOK.premium)


def test_the_query_cannot_shadow_a_column():
    with pytest.raises(ValueError, match="The plan reads a column 'paid_now'"):
        PLAN.to_sql("policies", column="paid_now")


def beside(sheet, label):
    return next(row[1] for row in sheet.iter_rows() if row[0].value == label)


def test_the_workbook_calculates_every_step(tmp_path, unavailable):
    if not shutil.which("soffice"):
        unavailable("needs LibreOffice's soffice, from the package libreoffice-calc")
    covers = COVERS | {"=1+1": Tariff(5, [Slope("age", 0.01)])}
    plan = replace(PLAN, covers=covers, off_balance=0.9)
    plan.to_excel(tmp_path / "plan.xlsx")
    stored = openpyxl.load_workbook(tmp_path / "plan.xlsx", data_only=True)["Calculator"]
    quote = {name: beside(stored, name).value for name in plan.columns}
    assert beside(stored, "Premium").value == pytest.approx(plan.predict(quote)[0])

    rows = pd.concat([X, REFUSED]).astype(object)
    rows.iloc[2:4, 2] = ["Yes", "n"]
    for k, row in enumerate(rows.to_dict("records")):
        book = openpyxl.load_workbook(tmp_path / "plan.xlsx")  # drops the stored results
        for name, value in row.items():
            beside(book["Calculator"], name).value = None if pd.isna(value) else value
        book.save(tmp_path / f"quote{k}.xlsx")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", "out"]
    command += tmp_path.glob("quote*.xlsx")
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, timeout=600)

    steps = plan.explain(X).to_numpy()
    for k in range(len(rows)):
        book = openpyxl.load_workbook(tmp_path / "out" / f"quote{k}.xlsx", data_only=True)
        column = [cell.value for cell in book["Calculator"]["B"] if cell.value is not None]
        if k < len(X):
            assert_allclose(column[-steps.shape[1] :], steps[k], atol=1e-9)
        else:
            assert column[-1] == "#N/A"
