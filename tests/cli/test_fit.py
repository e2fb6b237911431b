"""Fitting gives the library's tariff, says what it did with odd rows, and loses nothing."""

import json
import os
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from python_calamine import load_workbook

from skcollapse import Tariff, TariffRegressor
from skcollapse.cli import arguments
from skcollapse.tariff.exports import dialects
from tests.cli.outputs import fitted

FIT = "fit book.csv --claims claims --exposure years --out out"


def test_every_output(run, book, motor):
    Path("map.json").write_text(json.dumps(motor.polygons).replace('"postcode"', '"code"'))
    flags = "--cost cost --area postcode --graph map.json --graph-ids code --decreasing age"
    result = run(f"{FIT} {flags} --sql-dialect sqlite --sql-table motor")
    assert result.status == 0, result.err
    X = book.iloc[:, :4]
    model = TariffRegressor(area="postcode", graph=motor.graph, monotonic_cst={"age": -1})
    expected = model.fit(X, motor.frequency, motor.exposure, severity=motor.severity).predict(X)

    run("score out book.csv --out priced.csv")
    np.testing.assert_allclose(pd.read_csv("priced.csv")["rate"], expected, rtol=1e-9)
    with closing(sqlite3.connect(":memory:")) as connection:
        X.to_sql("motor", connection)
        priced = pd.read_sql(Path("out/tariff.sql").read_text(), connection)
    np.testing.assert_allclose(priced["rate"], expected, rtol=1e-9)
    assert "Summary" in load_workbook("out/tariff.xlsx").sheet_names
    assert "Tariff for book.csv" in Path("out/report.html").read_text("utf-8")
    assert f"Tariff: {model.tariff_.n_parameters} parameters" in result.out


def test_a_tiny_book_gets_a_report_without_hold_out(run):
    Path("book.csv").write_text("age,years,claims\n20,1,1\n40,1,0\n")
    result = run(FIT)
    assert result.status == 0
    assert "no hold-out figures" in result.err


@pytest.mark.parametrize(("error", "status"), [(OSError("Disk full"), 1), (KeyboardInterrupt, 130)])
def test_a_failed_run_leaves_earlier_outputs_whole(run, book, monkeypatch, error, status):
    def fail(*_):
        raise error

    Path("out").mkdir()
    Path("out/tariff.json").write_text("earlier")
    monkeypatch.setattr(Tariff, "to_excel", fail)
    assert run(f"{FIT} --factors age").status == status
    assert {path.name: path.read_text() for path in Path("out").iterdir()} == {
        "tariff.json": "earlier"
    }


def test_a_locked_workbook_leaves_the_earlier_tariff(run, book, monkeypatch):
    def replace(source, target):
        if target == Path("out/tariff.xlsx").resolve():
            raise PermissionError(13, "Access is denied", str(source), None, str(target))
        os.replace(source, target)

    Path("out").mkdir()
    earlier = dict.fromkeys(["tariff.json", "tariff.xlsx"], "earlier")
    for name in earlier:
        Path("out", name).write_text("earlier")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.setattr(Path, "replace", replace)
    assert "tariff.xlsx: Access is denied. No file was replaced" in run(f"{FIT} --factors age").last
    assert {path.name: path.read_text() for path in Path("out").iterdir()} == earlier


def test_an_interrupt_while_the_libraries_load_is_one_line(run, monkeypatch):
    class Impatient:
        def find_spec(self, *_):
            raise KeyboardInterrupt

    monkeypatch.delitem(sys.modules, "skcollapse.cli.fit", raising=False)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "meta_path", [Impatient()])
        done = run(FIT)
    assert (done.status, done.err) == (130, "error: Interrupted.\n")


def test_every_dialect_is_offered():
    assert set(arguments.DIALECTS) == set(dialects.DIALECTS)


def test_every_format_gives_one_tariff(run, book, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    book.loc[book.fuel == "diesel", "years"] /= 2  # an effect too strong to be left out
    book = book.assign(fuel=book.fuel.replace("diesel", "NA"), years=book.years.round(3))
    book.to_csv("a.csv", index=False)
    book.to_csv("b.csv", index=False, sep=";", decimal=",", encoding="utf-16")
    book.to_excel("c.xlsx", index=False)
    book.to_parquet("d.parquet")
    tariffs = set()
    for name in ["a.csv", "b.csv", "c.xlsx", "d.parquet"]:
        run(f"{FIT.replace('book.csv', name)} --nominal power,postcode --exclude cost")
        tariffs.add(Path("out/tariff.json").read_text("utf-8"))
        Path("out/tariff.json").unlink()
    (text,) = tariffs
    assert '"NA"' in text


@pytest.mark.usefixtures("without_extras")
class TestWithoutExtras:
    def test_missing_and_stale_outputs_are_named(self, run, book):
        Path("out").mkdir()
        Path("out/report.html").write_text("earlier")
        result = run(f"{FIT} --factors age --max-parameters 2")
        assert "Wrote tariff.json, tariff.sql, job.toml to out" in result.out
        for part in ["'excel' extra", "'plot' extra", "report.html is from an earlier run"]:
            assert part in result.err
        assert fitted().n_parameters == 2

    def test_contradictions_are_counted_and_premiums_balance(self, run, book):
        book.loc[:3, ["years", "claims", "cost"]] = [
            [0, 2, 50],
            [1, 0, 70],
            [1, 1, 0],
            [1, 2, np.nan],
        ]
        book.to_csv("book.csv", index=False)
        messages = run(f"{FIT} --cost cost --factors age").err
        assert "Claims without exposure: 2, costing 50.00, in row 2." in messages
        assert "Cost without claims: 70.00 in row 3." in messages
        assert "Claims without cost: 3 in 2 rows (4, 5)." in messages
        assert fitted().predict(book) @ book.years == pytest.approx(book.cost[4:].sum())

    def test_ids_and_leaks_are_left_out_unless_asked_for(self, run, book):
        book.assign(policy=book.index + 1).to_csv("book.csv", index=False)
        messages = run(f"{FIT} --exclude postcode").err
        assert "Left out column 'policy', which looks like an id" in messages
        assert "Left out column 'cost', which restates the claims" in messages
        assert {"age"} <= set(fitted().columns) <= {"age", "power", "fuel"}
        assert "cannot price new policies" in run(f"{FIT} --factors cost").err

    def test_an_ordered_category_keeps_its_order(self, run, book):
        bands = pd.cut(book.age, [0, 25, 35, 99], labels=["young", "adult", "older"])
        book.assign(age=bands).to_parquet("book.csv")
        run(f"{FIT} --factors age --decreasing age")
        assert fitted().rating_tables["age"].levels.values == ("young", "adult", "older")

    def test_neighbour_files(self, run, book, motor):
        command = f"{FIT} --factors age --area postcode --graph map"
        motor.graph.assign(remark="by road").to_csv("map", index=False, sep=";")
        assert run(command).status == 0
        motor.graph.assign(km=2.5).to_csv("map", index=False)
        assert "--graph-ids FIRST,SECOND" in run(command).last
        assert run(f"{command} --graph-ids postcode_a,postcode_b").status == 0
        Path("map").write_text(f"// Postcodes\n{json.dumps(motor.polygons)}")
        assert "other text before the opening brace" in run(command).last

    def test_numbers_that_are_named_as_codes_lose_their_order(self, run, book):
        book.assign(age=np.where(book.age < 25, 2, 1 + 2 * (book.index % 2))).to_csv("book.csv")
        run(f"{FIT} --factors age --nominal age --max-parameters 2")
        assert sorted(fitted().tables["age"]["group"]) == ["1, 3", "2"]

    def test_dates_are_banded_and_scored(self, run, book):
        born = pd.Timestamp("2024-01-01") - pd.to_timedelta(book.age * 365 + book.index % 99, "D")
        book.assign(born=born).to_csv("book.csv", index=False)
        assert run(f"{FIT} --factors born --increasing born").status == 0
        run("score out book.csv --out priced.csv")
        rate = pd.read_csv("priced.csv")["rate"]
        np.testing.assert_allclose(rate, fitted().predict(pd.DataFrame({"born": born})))
        assert rate[born.idxmax()] > 1.5 * rate[born.idxmin()]
        Path("new.csv").write_text("born\n2001-02-03\n03/02/2001\n")
        assert "whether the day or the month" in run("score out new.csv --out priced.csv").last

    def test_without_exposure_each_row_is_a_year(self, run, book):
        messages = run("fit book.csv --claims claims --factors age --out out").err
        assert fitted().predict(book).sum() == pytest.approx(book.claims.sum())
        assert "column 'years' looks like the time insured" in messages
        assert messages.count("time insured") == 1

    def test_days_and_calendar_years_are_pointed_out(self, run, book):
        book["years"] = np.ceil(365 * book.years / book.years.max())
        book["when"] = 2022 + book.index % 3
        book["built"] = 2000 + book.index % 20
        book[["years", "when", "built", "claims"]].to_csv("book.csv", index=False)
        messages = run("fit book.csv --claims claims --out out").err
        assert "column 'years' looks like the time insured" in messages
        assert "'when' looks like the calendar year" in messages
        assert "built" not in messages
        assert "calendar year" not in run(f"{FIT} --controls when").err

    @pytest.mark.parametrize(
        ("flags", "family", "y", "weight", "rate"),
        [
            ("--exposure years --cost cost", "tweedie(1.5)", "cost / years", "years", "premium"),
            (
                "--exposure years --claims claims --cost cost",
                "gamma",
                "cost / claims",
                "claims",
                "severity",
            ),
            ("--claims lapsed", "binomial", "lapsed", "lapsed * 0 + 1", "probability"),
            ("--exposure years --claims claims", "poisson", "claims / years", "years", "frequency"),
        ],
    )
    def test_families(self, run, book, flags, family, y, weight, rate):
        book["lapsed"] = (book.claims > 0).astype(int)
        book.to_csv("book.csv", index=False)
        assert run(f"fit book.csv {flags} --family {family} --factors age --out out").status == 0
        rows = book[book.eval(weight) > 0]
        model = TariffRegressor(family=family).fit(rows[["age"]], rows.eval(y), rows.eval(weight))
        np.testing.assert_allclose(fitted().predict(book), model.predict(book[["age"]]), rtol=1e-6)
        assert rate in fitted().metadata["predicts"]

    def test_rows_with_a_cost_are_not_called_claims(self, run, book):
        flags = "--exposure years --cost cost --family 'tweedie(1.5)' --factors age"
        assert (
            f" {(book.cost > 0).sum()} rows with a cost" in run(f"fit book.csv {flags} --out o").out
        )

    def test_rounding_keeps_the_total(self, run, book):
        run(f"{FIT} --factors age --round 1")
        relativity = fitted().tables["age"]["relativity"]
        assert relativity.max() > 1
        assert relativity.tolist() == relativity.round(1).tolist()
        assert fitted().predict(book) @ book.years == pytest.approx(book.claims.sum())

    def test_leading_zeros_mark_codes(self, run, book):
        book.assign(age=(book.age // 10).map("{:03}".format)).to_csv("book.csv", index=False)
        assert "leading zeros" in run(f"{FIT} --factors age").err
        assert "002" in fitted().rating_tables["age"].levels.values
        run(f"{FIT} --factors age --numeric age")
        assert fitted().rating_tables["age"].levels.ordered

    @pytest.mark.parametrize(
        ("column", "cell", "message"),
        [
            ("age", "old", "'age' must hold numbers, but has 'old' in row 9. If it holds codes"),
            ("age", "NA", "'age' has 'NA' in row 9, which is read as a missing number"),
            ("fuel", "Diesel", "which are taken for different levels"),
            ("years", "", "'years' (--exposure) is empty in row 9"),
            ("claims", "-1", "'claims' (--claims) is negative in row 9"),
            ("claims", "0.5", "'claims' is fractional in row 9"),
        ],
    )
    def test_an_odd_cell_is_reported(self, run, book, column, cell, message):
        book = book.astype(str)
        book.loc[7, column] = cell
        book.to_csv("book.csv", index=False)
        assert message in run(f"{FIT} --factors age,fuel").err

    def test_mixed_units_and_unlabelled_totals_are_refused(self, run, book):
        unit = np.where(book.index % 2, " kW", " hp")
        book.assign(power=book.power.astype(str) + unit).to_csv("book.csv", index=False)
        assert "'power' has numbers with" in run(FIT).last
        pd.concat([book, book[["years", "claims"]].sum().to_frame().T]).to_csv("book.csv")
        assert "Row 5002 is the total of the others" in run(FIT).last

    @pytest.mark.parametrize(
        ("flags", "message"),
        [
            ("--cost costs", "no column 'costs', which --cost names. Did you mean 'cost'?"),
            ("--factors age,claims", "'claims' cannot be in --factors and --claims"),
            ("--increasing age --decreasing AGE", "cannot be in --increasing and --decreasing"),
            ("--factors age --nominal power", "not among --factors"),
            ("--increasing fuel", "'fuel' must hold numbers"),
            ("--graph book.csv", "--graph needs --area"),
            ("--exclude age,power,fuel,postcode", "no rating factors left"),
            ("--cap 1000", "--cap applies to each claim"),
            ("--claims-file c.csv --on age", "--claims-file or --claims, but not both"),
            ("--family gamma", "give --cost or --amount"),
            ("--family normal", "make no tariff"),
            ("--family binomial", "The claims exceed the exposure in"),
            ("--max-change 10%", "--max-change needs --prior"),
            ("--max-order 5", "--max-order must be"),
            ("--controls fuel --exclude fuel", "cannot be in --exclude and --controls"),
            ("--controls fuel=coal", "--controls prices column 'fuel' at 'coal'"),
            ("--structure age=young", "Give edges, as in age=21,26"),
            ("--holdout-period fuel", "whose order in time is not plain"),
            ("--holdout-period age=99", "must start after 18"),
            ("--current-premium cost", "(the premium) is empty or zero in"),
            ("--current-premium age --earned-premium power", "but not both"),
            ("--family gamma --cost cost --earned-premium age", "which --earned-premium is not"),
            ("--out book.csv", "--out must be a folder"),
        ],
    )
    def test_misuse(self, run, book, flags, message):
        result = run(f"{FIT} {flags}")
        assert result.status == 1
        assert message in result.last
        assert not Path("out").exists()
