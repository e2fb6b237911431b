"""Products of several covers on the command line."""

import pandas as pd
import pytest

from skcollapse import RatingPlan, Tariff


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
