"""`read_book` gives the frame that was saved, or says in Python's terms what is ambiguous."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.dataset as ds
import pytest

from skcollapse import Tariff, TariffRegressor
from skcollapse.io import parse_numbers, read_book

BOOK = pd.DataFrame(
    {
        "policy": [1, 2, 3],
        "value": [999.5, 1234.5, np.nan],
        "make": ["Citroën", "NA", "Ford"],
        "start": pd.to_datetime(["2024-01-31", "2024-02-29", "2023-12-01"]).as_unit("ms"),
    }
)
GERMAN = """Bestand 2024

policy;value;make;start
1;999,5; Citroën ;2024-01-31
2;1.234,5;NA;2024-02-29

3;;Ford;2023-12-01
"""


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(text):
    Path("in").write_text(text, "utf-8")


@pytest.mark.filterwarnings("error::UserWarning")
def test_every_format_gives_one_frame():
    BOOK.to_csv("a.csv.gz", index=False)
    Path("b.txt").write_text(GERMAN, "utf-16")
    BOOK.to_excel("c.xlsx", index=False, startrow=2)
    BOOK.to_parquet("d.parquet")
    Path("e").mkdir()
    BOOK[:2].to_parquet("e/1.parquet", index=False)
    BOOK[2:].to_parquet("e/2.parquet", index=False)
    for name in ["a.csv.gz", "b.txt", "c.xlsx", "d.parquet", "e"]:
        pd.testing.assert_frame_equal(read_book(Path(name)), BOOK, obj=name)


def test_ids_and_codes_keep_their_digits():
    save("id,zip,zone\n12345678901234567890,01000,2\n12345678901234567891,21000,1\n")
    with pytest.warns(UserWarning, match="leading zeros.* name it in numeric="):
        book = read_book("in", nominal="Zone")
    assert book["id"].tolist() == ["12345678901234567890", "12345678901234567891"]
    assert book["zip"].tolist() == ["01000", "21000"]
    assert book["zone"].cat.categories.tolist() == [1, 2]
    assert read_book("in", numeric=["zip"])["zip"].tolist() == [1000, 21000]


@pytest.mark.parametrize("form", ["{}.03.2024", "2{}.03.24"])
def test_ambiguous_dates_stay_text_with_a_warning(form):
    days = [form.format(day) for day in range(1, 10)]
    save("\n".join(["start", *days]))
    with pytest.warns(UserWarning, match="read as labels. To band its dates"):
        assert read_book("in")["start"].tolist() == days


def test_typed_columns_keep_their_types():
    size = pd.Categorical(["small", "large"], ["small", "large"], ordered=True)
    book = pd.DataFrame({"id": [2**60 + 1, 5], "garage": [True, False], "size": size})
    book.to_parquet("in")
    pd.testing.assert_frame_equal(read_book("in"), book, check_categorical=False)
    assert read_book("in")["size"].cat.categories.tolist() == ["small", "large"]


def test_a_saved_index_is_no_column_by_either_route():
    book = pd.DataFrame({"age": [20, 60] * 50, "claims": [1, 0] * 50}, index=[3, 1] * 50)
    book.to_parquet("in")
    with pytest.warns(UserWarning, match="without a name"):
        assert list(read_book("in")) == ["age", "claims"]
    assert TariffRegressor().fit(ds.dataset("in"), "claims").feature_names_in_.tolist() == ["age"]


def test_columns_show_the_sheet():
    with pd.ExcelWriter("in.xlsx") as workbook:
        pd.DataFrame({"note": ["draft"]}).to_excel(workbook, sheet_name="Notes", index=False)
        BOOK.to_excel(workbook, sheet_name="Motor", index=False)
    with pytest.raises(ValueError, match="Choose one with sheet="):
        read_book("in.xlsx")
    assert list(read_book("in.xlsx", sheet="motor")) == list(BOOK)
    with pytest.warns(UserWarning, match="only 'Motor' has the columns"):
        assert list(read_book("in.xlsx", columns=["Make", "value"])) == ["Make", "value"]


def test_a_tariff_gets_its_own_names_and_levels():
    tariff = Tariff.from_tables({"zip": {"01000": 3, "21000": 1}, "make": {"Ford": 2, "Kia": 1}})
    save("ZIP,make\n1000,FORD\n21000,Kia\n")
    with pytest.warns(UserWarning, match="'FORD' is read as the level 'Ford'"):
        assert tariff.predict(read_book("in", tariff=tariff)).tolist() == [6, 1]


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("x;y\n1.234;1\n", {}, "row 2, which is ambiguous: pass decimal='point' if it means 1.234"),
        ("x\n1\n2\nask\n", {}, "'ask' in row 4. If it holds codes, name it in nominal=."),
        ("x,x\n1,2\n", {}, "2 columns named 'x'"),
        ("x,y\n", {}, "has a header, but no rows"),
        ("x\n1\n", {"columns": ["y"]}, "no column 'y', which columns= names"),
        ("x\n1\n", {"decimal": ","}, "decimal must be"),
        ("x\n1\n", {"nominal": "x", "numeric": "x"}, "cannot be in nominal= and numeric="),
    ],
)
def test_refusals_speak_of_arguments(text, arguments, message):
    save(text)
    with pytest.raises(ValueError, match=re.escape(message)):
        read_book("in", **arguments)


@pytest.mark.parametrize(
    ("cell", "point", "comma"),
    [
        ("1,234", 1234, 1.234),
        ("0,234", np.nan, 0.234),
        ("1.234.567", np.nan, 1234567),
        ("1'234.5", 1234.5, np.nan),
        ("\N{MINUS SIGN}1,5E+02", np.nan, -150),
        ("12,34.5", np.nan, np.nan),
        ("31.01.2024", np.nan, np.nan),
        ("inf", np.nan, np.nan),
        ("(50)", -50, -50),
        ("( 1,234.50 )", -1234.5, np.nan),
        ("1.234,50-", np.nan, -1234.5),
        ("(1,234)", -1234, -1.234),
        ("\N{EN DASH}5", -5, -5),
        ("▲5", -5, -5),
        ("(-5)", np.nan, np.nan),
        ("(5", np.nan, np.nan),
        ("5-7", np.nan, np.nan),
    ],
)
def test_numbers(cell, point, comma):
    np.testing.assert_array_equal([parse_numbers([cell], mark)[0] for mark in ".,"], [point, comma])


@pytest.mark.parametrize(
    ("cells", "expected", "warning"),
    [
        ("(50) (30) 0", [-50, -30, 0], None),
        ("50- 30- 0", [-50, -30, 0], "'50-', which is read as a negative number"),
        ("(1) (2) (3)", ["(1)", "(2)", "(3)"], None),
        ("18-59 60- 60-", ["18-59", "60-", "60-"], None),
        ("75001 13002 69003 2A004 2B033", ["75001", "13002", "69003", "2A004", "2B033"], "codes"),
    ],
)
def test_numbers_are_told_from_labels(cells, expected, warning, recwarn):
    save("x\n" + cells.replace(" ", "\n"))
    assert read_book("in")["x"].tolist() == expected
    assert [warning in str(said.message) for said in recwarn] == ([True] if warning else [])
