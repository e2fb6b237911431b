"""Numbers, flags and dates as other programs write them are read as what they stand for."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
from numpy.testing import assert_array_equal

from skcollapse import Tariff
from skcollapse.io import read_book
from skcollapse.preprocessing import hold_out, read_experience

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(cells, *, beside="a", **arguments):
    pd.DataFrame({"x": cells, "other": beside}).to_csv("in", index=False)
    return read_book("in", **arguments)["x"]


@pytest.mark.parametrize(
    "cells",
    [
        ["$1,200.50", "-$30.00", "$0.00"],
        ["$ 1,200.50", "$ (30.00)", "$ -"],
        ["£1200.5", "(£30)", "0"],
        ["1.200,50 €", "-30,00 €", "- €"],
        ["1\N{NO-BREAK SPACE}200,50\N{NO-BREAK SPACE}zł", "-30 zł", "0 zł"],
        ["CHF 1'200.50", "CHF-30.00", "CHF 0.00"],
        ["R$ 1.200,50", "-R$ 30,00", "R$ 0,00"],
        ["1200.50 EUR", "-30", "0"],
        ["120050%", "-3000%", "0%"],
        ["+1.2005e+003", "-3.0e+001", "0.0e+000"],
    ],
)
def test_amounts(cells):
    assert read(cells, numeric="x").tolist() == [1200.5, -30, 0]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["$12,000", "$1,500"], [12_000, 1500]),
        (["1.200 €", "950 €"], [1200, 950]),
        (["$1.234", "$0.125"], [1.234, 0.125]),
        (["₹12,34,567.50", "₹1,00,000"], [1_234_567.5, 100_000]),
        (["1.1%", "12.5 %"], [0.011, 0.125]),
        (["TRUE", "false"], [1, 0]),
        (["N", "Y"], [0, 1]),
        (["WAHR", "FALSCH"], [1, 0]),
    ],
)
def test_numbers(cells, expected):
    assert read(cells, numeric="x").tolist() == expected


def test_many_values_with_a_unit_are_numbers_and_few_are_levels():
    with pytest.warns(UserWarning, match="without their unit 'years'"):
        assert read(["1 year", *(f"{n} years" for n in range(2, 20))]).tolist() == [*range(1, 20)]
    assert read([f"${n}.50" for n in range(20)]).tolist() == [n + 0.5 for n in range(20)]
    for levels in (["2 doors", "4 doors"], ["No", "Yes"], [f"R{n}" for n in range(20)]):
        assert read(levels).tolist() == levels


@pytest.mark.parametrize(
    ("cells", "numeric", "message"),
    [
        (["$5", "€7"], "x", "must hold numbers, but has '$5', '€7'"),
        (["12", "15", "20k"], (), "must hold numbers, but has '20k' in row 4"),
        (["12", "15%"], "x", "must hold numbers, but has '15%'"),
        (["yes", "no", "maybe"], "x", "must hold numbers"),
        (["1.200 €", "2.500 €"], "x", "'1.200 €' in row 2, which is ambiguous"),
        ([f"{n}k" for n in range(1, 20)], (), "changes their size: '19k'"),
        (["75 hp", *(f"{n} kW" for n in range(20))], (), "'75 hp', '19 kW'"),
    ],
)
def test_numbers_on_no_one_scale_are_refused(cells, numeric, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(cells, numeric=numeric)


@pytest.mark.parametrize("mark", [".", ".a", "._", "#NULL!", "#DIV/0!", "\\N", "<NA>", "n.a.", "?"])
def test_marks_for_missing(mark):
    with pytest.warns(UserWarning, match="row 3, which is read as a missing number"):
        assert_array_equal(read(["18", mark, "40.5"]), [18, np.nan, 40.5])
    assert read(["Ford", mark]).tolist() == ["Ford", mark]


def test_a_response_and_a_tariffs_columns_take_the_same_spellings():
    book = pd.DataFrame(
        {"n": ["Yes", "No"], "paid": ["$1,200.50", "$ -"], "years": ["50%", "100%"]}
    )
    experience = read_experience(book, claims="n", cost="paid", exposure="years")
    assert (experience.y.tolist(), experience.cost.tolist()) == ([2, 0], [1200.5, 0])
    for table in ({0: 1, 1: 2}, ([1], [1, 2])):
        tariff = Tariff.from_tables({"x": table})
        assert tariff.predict(read(["no", "yes"], tariff=tariff).to_frame()).tolist() == [1, 2]


@pytest.mark.parametrize(
    "form",
    [
        *["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%Y/%m/%d", "%d%b%Y", "%d-%b-%Y"],
        *["%B %d, %Y", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%d%b%Y:%H:%M:%S"],
    ],
)
def test_dates_are_read_back(form):
    minutes = np.random.default_rng(0).integers(0, 100 * 365 * 24 * 60, 50)
    moments = pd.Timestamp("1940-01-01") + pd.to_timedelta([0, 720, *minutes], "min")
    expected = moments if "%M" in form else moments.normalize()
    assert read(moments.strftime(form)).tolist() == expected.tolist()


def test_the_order_of_day_and_month_is_never_guessed():
    tariff = Tariff.from_tables({"x": (["2024-02-01"], [1, 2])})
    cells = ["01/02/2024", "."]
    assert read(cells, beside="31/12/2024").tolist() == [pd.Timestamp("2024-02-01"), pd.NaT]
    assert read(cells, beside="12/31/2024").tolist() == [pd.Timestamp("2024-01-02"), pd.NaT]
    with pytest.raises(ValueError, match="whether the day or the month comes first"):
        read(cells, tariff=tariff)
    with pytest.raises(ValueError, match=r"must hold dates .* '01/31/2024' in row 3"):
        read(["31/01/2024", "01/31/2024"], tariff=tariff)


def test_dates_with_the_day_first_hold_out_the_latest():
    book = pd.DataFrame({"start": ["01/02/2024", "31/01/2024", "15/12/2023"]})
    assert hold_out(book, by_period="start").tolist() == [True, False, False]


@pytest.mark.parametrize(("date_1904", "day"), [(True, "1904-01-01"), (False, "1899-12-30")])
def test_day_zero_is_a_date_unless_it_is_shown_as_a_time(date_1904, day):
    with xlsxwriter.Workbook("in.xlsx", {"date_1904": date_1904}) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["built in", "custom", "clock"])
        for column, (serial, form) in enumerate([(0, 14), (0.5, "d/m/yy h:mm"), (0, "[Red]h:mm")]):
            sheet.write_number(1, column, serial, book.add_format({"num_format": form}))
    row = read_book(Path("in.xlsx")).iloc[0].tolist()
    assert row == [pd.Timestamp(day), pd.Timestamp(f"{day} 12:00"), "00:00:00"]
