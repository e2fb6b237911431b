"""Workbooks and CSV files that a person has edited, and a spreadsheet has saved again."""

import csv
import shutil
import subprocess
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skcollapse.inputs import Bands, Categories
from skcollapse.tariff import Tariff, Wording, word_edits
from tests.tariff.samples import (
    DATED_BOOK,
    SMALL_BOOK,
    SMALL_PRICES,
    awkward_book,
    dated_tariff,
    one_table,
    postcode_map,
    random_tariff,
    small_tariff,
)

pytestmark = pytest.mark.filterwarnings("ignore:Unknown levels", "ignore:.*extension is not")

TARIFFS = {
    "small": small_tariff(link="logit", metadata={"a": 1}).round(3, note="why"),
    "strict": small_tariff(handle_unknown="error"),
    "dated": dated_tariff(),
    "flag": one_table(Bands("a", (1.0,), holds="flag")),
    "map": postcode_map(200)[0],
    "random": random_tariff(0) * random_tariff(100),
    "tiny": Tariff.from_tables({"a": ([1.2345e-5], [1, 7.6543e-5])}, base_rate=8.7654321e-5),
    "flat": Tariff(0.25, []),
}

#: The same changes to `small_tariff` in either file: a base rate, a relativity, an edge, a
#: level that moves, and a cell of the interaction.
WORKBOOK_CHANGES = {
    "Summary!B4": 0.2,
    "age!B7": "=0.45*2",
    "age!A5": "under 27, missing",
    "age!A6": "27 to 64",
    "make!A5": "01000, Škoda, Elm",
    "make!A6": "Oak",
    "age × size!C6": 1.6,
}
CSV_CHANGES = {"I2": 0.2, "I6": 0.9, "H3": 27, "G5": 27, "I10": 1.234, "I20": 1.6, "I21": 1.6}
CHANGED_PRICES = np.multiply(SMALL_PRICES, [1.6 / 1.5, 2 * 1.234 * 1.6 / 1.5, 0.9 / 0.8, 1]) * 2


def as_json(tariff, path):
    tariff.to_json(path)
    return path.read_text("utf-8")


def edited_workbook(tariff, path, changes):
    tariff.to_excel(path)
    book = openpyxl.load_workbook(path)
    for address, value in changes.items():
        sheet, cell = address.split("!")
        book[sheet][cell] = value
    book.save(path)
    return path


def edited_csv(tariff, path, changes, tidy=lambda rows: rows, **dialect):
    tariff.to_csv(path)
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.reader(file))
    for address, value in changes.items():
        rows[int(address[1:]) - 1][ord(address[0]) - ord("A")] = str(value)
    with path.open("w", encoding=dialect.pop("encoding", "utf-8"), newline="") as file:
        csv.writer(file, **dialect).writerows(tidy(rows))
    return path


@pytest.fixture(scope="module")
def saved_again(tmp_path_factory, unavailable):
    """The folder of the files that LibreOffice has opened and saved."""
    if not shutil.which("soffice"):
        unavailable("needs LibreOffice's soffice, from the package libreoffice-calc")
    folder = tmp_path_factory.mktemp("edited")
    for name, tariff in TARIFFS.items():
        tariff.to_excel(folder / f"{name}.xlsx")
        tariff.to_csv(folder / f"{name}.csv")
    edited_workbook(small_tariff(), folder / "changed.xlsx", WORKBOOK_CHANGES)
    edited_csv(small_tariff(), folder / "changed.csv", CSV_CHANGES)
    office = ["soffice", f"-env:UserInstallation={(folder / 'profile').as_uri()}", "--headless"]
    csv_filter = "Text - txt - csv (StarCalc):44,34,76"
    for suffix, options in {
        "xlsx": ["--convert-to", "xlsx"],
        "csv": [f"--infilter={csv_filter}", "--convert-to", f"csv:{csv_filter}"],
    }.items():
        command = [*office, *options, "--outdir", folder / "out", *folder.glob(f"*.{suffix}")]
        subprocess.run(command, check=True, capture_output=True, timeout=600)
    return folder / "out"


def load(path):
    return Tariff.from_csv(path) if path.suffix == ".csv" else Tariff.from_excel(path)


@pytest.mark.parametrize("suffix", ["xlsx", "csv"])
@pytest.mark.parametrize("name", TARIFFS)
def test_a_file_without_changes_gives_the_same_tariff(saved_again, tmp_path, name, suffix):
    loaded = load(saved_again / f"{name}.{suffix}")
    assert as_json(loaded, tmp_path / "a.json") == as_json(TARIFFS[name], tmp_path / "b.json")


@pytest.mark.parametrize(("suffix", "cell"), [("xlsx", "'age'!B7"), ("csv", "I6")])
def test_changes_are_priced_and_logged(saved_again, suffix, cell):
    tariff = load(saved_again / f"changed.{suffix}")
    assert_allclose(tariff.predict(SMALL_BOOK), CHANGED_PRICES, rtol=1e-12)
    assert tariff.edits.fillna("").to_numpy()[:, :5].tolist() == [
        ["scale", "", "factor=2", 0.1, 0.2],
        ["move", "age", "[25, 27)", 1, 2],
        ["override", "age", "[65, inf)", 0.8, 0.9],
        ["move", "make", "Elm", 1, 1.234],
        ["override", "age:size", "(-inf, 30) × L", 1.5, 1.6],
    ]
    assert tariff.edits["note"][2] == f"changed.{suffix}, cell {cell}"
    age = tariff.tables["age"]
    assert age["group"].tolist() == ["(-inf, 27), missing", "[27, 65)", "[65, inf)"]
    assert_array_equal(age["weight"], [np.nan, np.nan, 20])
    assert_array_equal(age["indicated"], [2, 1, 0.8])
    assert age["lower"].isna().all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"age!A6": "27 to 64"}, r"'age'!A5: a gap up to cell 'age'!A6: age \[25, 27\) has no"),
        ({"age!A6": "25 to 65"}, r"'age'!A7: an overlap with cell 'age'!A6: age \[65, 66\)"),
        ({"age!A7": "65 to 99"}, r"'age'!A7: a gap: age \[100, inf\)"),
        ({"age!A6": "64 to 25"}, "'age'!A6: the band is empty"),
        ({"age!A6": "25 to 64 tbc"}, "'age'!A6: '25 to 64 tbc' is not a band"),
        ({"age!B6": "tbc"}, "'age'!B6: expected a number such as 1.25, not 'tbc'"),
        ({"age!B6": "=1+1"}, "'age'!B6: .* a formula that was not calculated"),
        ({"age!B6": True}, "'age'!B6: expected a number"),
        ({"age!B6": 0}, "'age'!B6: expected a number above 0"),
        ({"age!A12": "check this"}, "'age'!A12: 'check this' is not a band"),
        ({"make!A6": "Oak"}, "'make'!A6: a gap: make Elm has no"),
        ({"make!A6": "Elm, Oak, Škoda"}, "'make'!A6: an overlap with cell 'make'!A5: make Škoda"),
        ({"make!A6": "Elm, Oka"}, "'make'!A6: 'Oka' is not a level of column 'make'"),
        ({"make!A9": "OAK", "make!B9": 2}, "'make'!A9: 'OAK' is not a level"),
        ({"make!A9": "to be agreed"}, "'make'!B9: expected a number"),
        ({"make!A7": None, "make!B7": None}, "a gap: make missing, unknown has no"),
        ({"age × size!C5": "M, L"}, "!C5: an overlap with cell 'age × size'!B5"),
        ({"age × size!A7": "31 and over"}, "!A6: a gap up to cell 'age × size'!A7"),
        ({"age × size!C5": "XL"}, "!C5: 'XL' is not a level"),
        ({"age!H4": "Relativity"}, "'age'!H4: cell 'age'!B4 has the heading 'Relativity' too"),
        ({"years!H4": "origin"}, "'years'!H4: cell 'years'!C4 has the heading"),
        ({"Summary!B4": "1,5"}, "'Summary'!B4: expected a number"),
        ({"Summary!B6": "refused"}, "'Summary'!B6: unknown levels were priced"),
        ({"Original!A2": "zzz"}, "record of the exported tariff is damaged"),
    ],
)
def test_a_faulty_workbook_is_refused_with_its_cell(tmp_path, changes, message):
    with pytest.raises(ValueError, match=message):
        Tariff.from_excel(edited_workbook(small_tariff(), tmp_path / "t.xlsx", changes))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"G5": 27}, r"cell H3: a gap up to cell G5: age \[25, 27\)"),
        ({"H3": 27}, r"cell G5: an overlap with cell H3: age \[25, 27\)"),
        ({"H3": "25 years"}, "cell H3: expected a number"),
        ({"I5": "1,250"}, "cell I5: expected a number such as 1.25"),
        ({"F10": "Oak"}, "cell F11: an overlap with cell F10"),
        ({"F10": "Ash"}, "cell F10: 'Ash' is not a level"),
        ({"B10": "01000, Škoda"}, "cell I10: .* needs that group's relativity, 1.234"),
        ({"B5": "[27, 65)"}, "cell B5: the label and the ends of its band differ"),
        ({"I20": 1.6}, "cell I21: the rows of a box need one relativity"),
        ({"E5": "bnad"}, "cell E5: 'bnad' is none of"),
        ({"E5": ""}, "cell A5: 'age' is in a row that has no kind in cell E5"),
        ({"J1": "Relativity"}, "cell J1: cell I1 has the heading 'relativity' too"),
        ({"A5": "aeg"}, "cell A5: 'aeg' is none of the tables"),
    ],
)
def test_a_faulty_csv_file_is_refused_with_its_cell(tmp_path, changes, message):
    with pytest.raises(ValueError, match=message):
        Tariff.from_csv(edited_csv(small_tariff(), tmp_path / "t.csv", changes))


@pytest.mark.parametrize("sheet", ["age", "years", "age × size"])
def test_an_added_table_is_refused_and_other_sheets_are_not(tmp_path, sheet):
    path = edited_workbook(small_tariff(), tmp_path / "t.xlsx", {})
    book = openpyxl.load_workbook(path)
    book.create_sheet("Empty")
    book.create_sheet("Notes")["A4"] = "Group"
    book.save(path)
    assert Tariff.from_excel(path).edits.empty
    book.copy_worksheet(book[sheet]).title = "new"
    book.save(path)
    with pytest.raises(ValueError, match="'new'!A4: this sheet is none of the tariff's tables"):
        Tariff.from_excel(path)


def test_notes_beside_a_grid_and_a_deleted_title(tmp_path):
    notes = {f"age × size!H{row}": "agreed" for row in range(4, 14)}
    path = edited_workbook(small_tariff(), tmp_path / "t.xlsx", notes | {"age × size!C6": 1.6})
    book = openpyxl.load_workbook(path)
    book["age"].delete_rows(1, 3)
    book.save(path)
    expected = np.multiply(SMALL_PRICES, [1.6 / 1.5, 1.6 / 1.5, 1, 1])
    assert_allclose(Tariff.from_excel(path).predict(SMALL_BOOK), expected)


def test_a_continental_csv_file_with_a_title_and_sorted_rows(tmp_path):
    def tidy(rows):
        commas = [[cell.replace(".", ",") for cell in row] for row in rows]
        return [["Tarif 2025"], [], commas[0], *sorted(commas[1:], reverse=True), [""] * 5]

    path = tmp_path / "t.csv"
    edited_csv(small_tariff(), path, CSV_CHANGES, tidy, delimiter=";", encoding="cp1252")
    with pytest.raises(ValueError, match="give its encoding"):
        Tariff.from_csv(path)
    assert_allclose(Tariff.from_csv(path, encoding="cp1252").predict(SMALL_BOOK), CHANGED_PRICES)


@pytest.mark.parametrize(("name", "X"), [("random", awkward_book(100)), ("dated", DATED_BOOK)])
def test_a_csv_file_without_its_record_keeps_its_prices(tmp_path, name, X):
    path = edited_csv(TARIFFS[name], tmp_path / "t.csv", {}, lambda rows: [r[:-1] for r in rows])
    with pytest.warns(UserWarning, match="no change is logged"):
        loaded = Tariff.from_csv(path)
    assert_allclose(loaded.predict(X), TARIFFS[name].predict(X), rtol=1e-12)
    assert loaded.edits.empty


def test_a_level_moves_in_the_appendix(tmp_path):
    codes = tuple(f"{i:03}" for i in range(20))
    tariff = Tariff.from_tables({"a": {codes[:10]: 2, codes[10:]: 1}})
    path = edited_workbook(tariff, tmp_path / "t.xlsx", {"Appendix a!B5": "class 2"})
    assert Tariff.from_excel(path).predict(pd.DataFrame({"a": ["010", "011"]})).tolist() == [2, 1]
    new_class = {"Appendix a!B5": "Class 3", "a!A8": "Class 3", "a!B8": 5}
    moved = Tariff.from_excel(edited_workbook(tariff, path, new_class))
    [(sentence, _)] = word_edits(moved, Wording(moved))
    assert sentence == "In a, “010” was moved from the relativity 1 to 5."
    for changes, message in [
        ({"Appendix a!B5": "Class 7"}, "a'!B5: a gap: sheet 'a' has no group 'Class 7'"),
        ({"Appendix a!B5": None}, "a'!A5: a gap"),
        ({"Appendix a!A5": "011"}, "a'!A6: an overlap"),
    ]:
        with pytest.raises(ValueError, match=message):
            Tariff.from_excel(edited_workbook(tariff, path, changes))


def test_edges_keep_their_closed_side_and_slopes_can_change(tmp_path):
    changes = {"age!A6": "1-25", "age!A7": "26+", "start!A5": "up to 2024-01-31"}
    changes["start!A6"] = "2024-02-01 to 2024-06-30"
    tables = Tariff.from_excel(edited_workbook(dated_tariff(), tmp_path / "t.xlsx", changes)).tables
    assert tables["age"]["group"][1] == "(0, 25]"
    assert tables["start"]["group"][1] == "[2024-02-01, 2024-07-01)"
    path = edited_workbook(small_tariff(), tmp_path / "t.xlsx", {"years!B5": 0.5, "years!C5": 18})
    assert Tariff.from_excel(path).explain(SMALL_BOOK)["years"][2] == pytest.approx(np.e)


def test_the_price_of_unknown_levels_is_the_one_shown(tmp_path):
    tariff = one_table(Categories("a", ("x", "y")))
    path = edited_workbook(tariff, tmp_path / "t.xlsx", {"a!B5": 3})
    assert Tariff.from_excel(path).predict(pd.DataFrame({"a": ["x", "new"]})).tolist() == [3, 1]
    path = edited_workbook(tariff, path, {"a!B7": 4})
    assert Tariff.from_excel(path).edits["action"].tolist() == ["override_unknown"]


def test_other_files_are_refused(tmp_path):
    openpyxl.Workbook().save(tmp_path / "t.xlsx")
    (tmp_path / "t.csv").write_text("age,claims\n20,1\n")
    for read, name, message in [
        (Tariff.from_excel, "t.xlsx", "lacks the hidden sheet"),
        (Tariff.from_excel, "t.csv", "Cannot read the tariff"),
        (Tariff.from_csv, "t.csv", "no header with the columns"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(tmp_path / name)


@pytest.mark.parametrize("handle_unknown", ["base", "error"])
def test_levels_are_added_in_a_workbook(tmp_path, handle_unknown):
    changes = {
        "make!A6": "Elm, Oak, Pine",
        **{"make!A9": "Ash", "make!B9": 3, "make!A10": "missing", "make!B10": 1},
        **{"age × size!F5": "XL", "age × size!F6": 2, "age × size!F7": 1, "age × size!F8": 1},
    }
    if handle_unknown == "error":  # which has no row for missing ages
        del changes["age × size!F8"]
    old = small_tariff(handle_unknown=handle_unknown)
    tariff = Tariff.from_excel(edited_workbook(old, tmp_path / "t.xlsx", changes))
    X = pd.DataFrame({"make": ["Ash", "Pine", None], "size": ["S", "XL", "S"], "age": 25})
    with warnings.catch_warnings(action="error"):
        assert_allclose(tariff.predict(X.assign(years=10)), [0.3, 0.2, 0.1])
    assert_array_equal(tariff.predict(SMALL_BOOK[:3]), old.predict(SMALL_BOOK[:3]))
    assert tariff.terms["make"].weight[:2].tolist() == [30, 70]
    assert tariff.terms["age:size"].factors[1].values == ("S", "M", "L", "XL")
    assert set(tariff.edits["action"]) == {"add"}
    line = ("In make, “Ash” was added with the relativity 3.", "t.xlsx, cell 'make'!B9")
    assert line in word_edits(tariff, Wording(tariff))


def test_a_level_is_added_in_the_appendix(tmp_path):
    old, _ = postcode_map(200)
    changes = {"Appendix postcode!A300": "99999", "Appendix postcode!B300": "Class 7"}
    tariff = Tariff.from_excel(
        edited_workbook(old.select("postcode"), tmp_path / "t.xlsx", changes)
    )
    dearest = 0.1 * old.terms["postcode"].relativity.max()
    assert_allclose(tariff.predict(pd.DataFrame({"postcode": ["99999"]})), dearest)


def test_a_copied_row_adds_a_level_of_the_same_type_to_a_csv_file(tmp_path):
    def add(level):
        def copy_row(rows):
            [row] = (row for row in rows if row[5] == "5")
            return [*rows, [*row[:5], level, *row[6:8], "4", *row[9:]]]

        old = Tariff.from_tables({"doors": {3: 1, 5: 2}})
        return Tariff.from_csv(edited_csv(old, tmp_path / "t.csv", {}, copy_row))

    assert add("4").terms["doors"].levels.values == (3, 4, 5)
    assert add("4").predict(pd.DataFrame({"doors": [3, 4, 5, 6]})).tolist() == [1, 4, 2, 1]
    with pytest.raises(ValueError, match="'four' is not a level"):
        add("four")
