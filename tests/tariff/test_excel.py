"""The workbook, recalculated by LibreOffice."""

import re
import shutil
import subprocess
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcollapse.inputs.levels import Bands, Categories
from skcollapse.tariff import Tariff
from tests.tariff.samples import (
    DATED_BOOK,
    NAMES,
    SMALL_BOOK,
    SMALL_PRICES,
    awkward_book,
    dated_tariff,
    one_table,
    postcode_map,
    prices_or_nan,
    random_tariff,
    small_tariff,
)

pytestmark = pytest.mark.filterwarnings(
    "ignore:Unknown levels", "ignore:.*extension is not", "ignore:.*with an offset"
)


def column_of(*values):
    return pd.DataFrame({"a": values}, dtype=object)


def make_cases():
    spellings = column_of(1, "1", "01", "1.0", " 1", "1e0", 1000, "1000", "01000", "true", 7, None)
    areas, policies = postcode_map(1000)
    cases = {
        "flat": (Tariff(0.25, []), SMALL_BOOK.head(1)),
        "odds": (small_tariff(link="logit", needs_offset=True), SMALL_BOOK),
        "dated": (dated_tariff(), DATED_BOOK),
        "map": (areas, policies.head(6)),
        "names": (one_table(Categories("a", ("z", *NAMES))), column_of(*NAMES, "b*", None)),
        "numbers": (one_table(Categories("a", (9, 1, 1000), has_missing=True)), spellings),
        "texts": (one_table(Categories("a", ("z", "01", "1", "01000"))), spellings),
        "strict": (one_table(Categories("a", (9, 1)), handle_unknown="error"), spellings),
        "bands": (one_table(Bands("a", (0.7, 25.0))), column_of(0.7, 0.69, 25, "25", "x", None)),
    }
    product = random_tariff(0) * random_tariff(100)
    return cases | {"random": (product, awkward_book(20, neighbours=False))}


CASES = make_cases()


def beside(sheet, label):
    return next(row[1] for row in sheet.iter_rows() if row[0].value == label)


def type_quotes(book, tariff, X):
    """Copy the calculator for each row of `X`, and type the row in."""
    for position, row in enumerate(X.to_dict("records")):
        sheet = book.copy_worksheet(book["Calculator"])
        sheet.title = f"Quote {position}"
        for name in tariff.columns:
            cell = beside(sheet, name)
            cell.value = None if pd.isna(row[name]) else row[name] if row[name] != "" else '=""'
            if isinstance(row[name], str) and row[name]:
                cell.data_type = "s"


@pytest.fixture(scope="module")
def recalculated(tmp_path_factory, unavailable):
    if not shutil.which("soffice"):
        unavailable("needs LibreOffice's soffice, from the package libreoffice-calc")
    folder = tmp_path_factory.mktemp("workbooks")
    for name, (tariff, X) in (
        CASES | dict.fromkeys(["edited", "moved", "spoilt"], (small_tariff(), SMALL_BOOK))
    ).items():
        tariff.to_excel(folder / f"{name}.xlsx")
        book = openpyxl.load_workbook(folder / f"{name}.xlsx")  # drops the stored results
        type_quotes(book, tariff, X)
        if name == "edited":
            beside(book["Summary"], "Base rate").value = 0.2
            beside(book["make"], "Elm, Oak").value = 3
        if name == "moved":
            book["age × size"]["A6"] = "under 31"
        if name == "spoilt":
            beside(book["make"], "Elm, Oak").value = "1,5"
            beside(book["age"], "65 and over").value = None
        book.save(folder / f"{name}.xlsx")
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", folder / "out"]
    subprocess.run([*command, *folder.glob("*.xlsx")], check=True, capture_output=True, timeout=600)

    def rates(name):
        book = openpyxl.load_workbook(folder / "out" / f"{name}.xlsx", data_only=True)
        found = [beside(sheet, "Rate").value for sheet in book if sheet.title.startswith("Quote")]
        return [np.nan if rate == "#N/A" else rate for rate in found]

    return rates


@pytest.mark.parametrize("name", CASES)
def test_calculator_prices_as_the_tariff_does(recalculated, name):
    assert_allclose(recalculated(name), prices_or_nan(*CASES[name]), rtol=1e-12)


def test_calculator_follows_edits_to_the_sheets(recalculated):
    assert_allclose(recalculated("edited"), np.multiply(SMALL_PRICES, [2, 6, 2, 6]), rtol=1e-12)


def test_calculator_gives_no_price_once_an_edge_has_moved(recalculated):
    assert_allclose(recalculated("moved"), [np.nan] * 4)


def test_calculator_gives_no_price_for_a_relativity_that_is_no_number(recalculated):
    assert_allclose(recalculated("spoilt"), [SMALL_PRICES[0], np.nan, np.nan, np.nan])


def test_sheets_fit_a_page_at_full_size_and_say_what_is_priced(tmp_path):
    tariff = small_tariff(metadata={"predicts": "severity"}).round(2)
    tariff.to_excel(tmp_path / "t.xlsx")
    book = openpyxl.load_workbook(tmp_path / "t.xlsx")
    assert book["Summary"]["A1"].value == "Tariff of the severity, in cost per claim"
    for name in ["Summary", "age", "age × size", "Edits", "Fit"]:
        sheet = book[name]
        spans = sheet.column_dimensions.values()
        used = [s.width for s in spans for i in range(s.min, s.max + 1) if i <= sheet.max_column]
        assert sum(used) * 7 / 96 < 8.27 - 2 * sheet.page_margins.left  # inches, at 7 pixels each


def test_a_chart_reads_the_cells_of_its_table(tmp_path):
    small_tariff().to_excel(tmp_path / "t.xlsx")
    with zipfile.ZipFile(tmp_path / "t.xlsx") as archive:
        chart = archive.read("xl/charts/chart2.xml").decode()
    ranges = re.findall(r"<c:val>.*?<c:f>(.*?)<", chart)
    assert ranges == ["make!$C$5:$C$6", "make!$B$5:$B$6"]


@pytest.mark.parametrize(
    ("edges", "expected"), [([0.505, 0.6], 0.5), ([25, 30], 24), ([1], 0), ([12_000.5], 11_000)]
)
def test_calculator_opens_just_inside_a_lowest_band(tmp_path, edges, expected):
    one_table(Bands("a", tuple(map(float, edges)))).to_excel(tmp_path / "t.xlsx")
    assert beside(openpyxl.load_workbook(tmp_path / "t.xlsx")["Calculator"], "a").value == expected


def test_sheets_and_stored_results(tmp_path):
    small_tariff(metadata={"fit": {"columns": ["age"]}}).to_excel(tmp_path / "t.xlsx")
    book = openpyxl.load_workbook(tmp_path / "t.xlsx", data_only=True)
    tables = ["age", "make", "age × size", "years"]
    assert book.sheetnames == ["Summary", "Calculator", *tables, "Fit", "Lookup", "Original"]
    assert [sheet.sheet_state for sheet in book.worksheets[-2:]] == ["hidden"] * 2
    assert list(book["age"].values)[3:5] == [
        ("Group", "Relativity", "Lower 95%", "Upper 95%", "Exposure"),
        ("under 25, missing", 2, 1.5, 2.5, 10),
    ]
    assert list(book["age × size"].values)[4:6] == [
        ("age", "S, M", "L", "any other"),
        ("under 30", 1, 1.5, 1),
    ]
    assert beside(book["Fit"], "fit").value == "columns: age"
    assert beside(book["Calculator"], "Rate").value == pytest.approx(0.1)


def test_user_text_is_never_a_formula_and_sheet_names_are_valid(tmp_path):
    names = ["=A1", "summary", "History", "x" * 40, "x" * 41, "'[a]/b*'"]
    tables = [one_table(Categories(name, tuple(NAMES))).terms[name] for name in names]
    Tariff(1, tables, metadata={"=1": "=2"}).to_excel(tmp_path / "t.xlsx")
    book = openpyxl.load_workbook(tmp_path / "t.xlsx")
    assert [sheet["A1"].value for sheet in book.worksheets[2:-3]] == names
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    formulas = [cell for cell in cells if cell.data_type == "f"]
    assert {cell.parent.title for cell in formulas} == {"Calculator"}
    assert all(cell.column > 1 for cell in formulas)
    assert not any(cell.hyperlink for cell in cells)


def test_a_sheet_named_like_a_function_is_found(tmp_path):
    one_table(Categories("UNIQUE(x)", ("a", "b"))).to_excel(tmp_path / "t.xlsx")
    book = openpyxl.load_workbook(tmp_path / "t.xlsx")
    assert f"'{book.sheetnames[2]}'!" in beside(book["Calculator"], "UNIQUE(x)").offset(4).value


def test_edits_and_unknown_prices_are_shown(tmp_path):
    tariff = small_tariff().override("make", "Elm", 1.1, note="=why").override_unknown("make", 2)
    tariff.to_excel(tmp_path / "t.xlsx")
    book = openpyxl.load_workbook(tmp_path / "t.xlsx")
    assert list(book["make"].values)[5] == ("Elm, Oak", 1.1, 70, 1)
    assert beside(book["make"], "any other").value == 2
    assert beside(book["Summary"], "make").offset(0, 3).value == 2
    sentence = "In make, the relativity of “Elm, Oak” was changed from 1 to 1.1."
    assert list(book["Edits"].values)[4] == ("1.", sentence, "=why")


def test_the_appendix_lists_every_level_of_a_long_group_once(tmp_path):
    tariff, _ = postcode_map(200)
    tariff.to_excel(tmp_path / "t.xlsx")
    book = openpyxl.load_workbook(tmp_path / "t.xlsx")
    rows = sorted(list(book["Appendix postcode"].values)[4:])
    table = tariff.terms["postcode"]
    assert tuple(level for level, _ in rows) == table.levels.values
    prices = [beside(book["postcode"], name).value for _, name in rows]
    assert_allclose(prices, table.relativity[table.assignment])


def test_text_too_long_for_a_cell_is_refused(tmp_path):
    with pytest.raises(ValueError, match="32,767 characters"):
        one_table(Categories("a", ("x" * 40_000,))).to_excel(tmp_path / "t.xlsx")


def test_a_date_before_march_1900_is_left_to_the_spreadsheet_to_count(tmp_path):
    edges = ["1900-02-14", "1900-03-01"]
    Tariff.from_tables({"born": (edges, [3, 2, 1])}).to_excel(tmp_path / "t.xlsx")
    starts = [cell.value for cell in openpyxl.load_workbook(tmp_path / "t.xlsx")["Lookup"]["A"]]
    assert starts[5:7] == ["=DATE(1900,1,1)+(44.0)", 61]
