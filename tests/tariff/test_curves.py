"""Curves: their prices, their edits, and every export with its way back."""

import json
import pickle
import shutil
import subprocess

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import PoissonRegressor

from skcollapse.tariff import Curve, Tariff, Wording
from tests.tariff.samples import CURVED_BOOK as X
from tests.tariff.samples import curved_tariff, prices_or_nan
from tests.tariff.test_excel import beside, type_quotes

pytestmark = pytest.mark.filterwarnings("ignore:Unknown levels", "ignore:.*extension is not")

TARIFF = curved_tariff()
STRICT = curved_tariff(handle_unknown="error")


def by_hand(age=(4, 2, 1), knots=(18, 25, 40)):
    """The prices of the sample tariff, by numpy's own interpolation."""
    by_age = np.exp(np.interp(X["age"], knots, np.log(age)))
    by_age = np.select([X["age"].isna(), X["age"] >= 70], [age[1], 1.5], by_age)
    by_value = np.clip(X["value"], 0.7, 7000) ** 0.25 / 0.7**0.25
    return 0.1 * by_age * by_value.fillna(1) * np.where(X["shift"] < 0, 2.0 ** -X["shift"], 1)


PRICES = by_hand().to_numpy()


def test_prices_are_those_of_an_independent_interpolation():
    assert_allclose(TARIFF.predict(X), PRICES, rtol=1e-12)
    assert_allclose([TARIFF.predict(row)[0] for row in X.to_dict("records")], PRICES, rtol=1e-12)
    assert_allclose(TARIFF.explain(X).iloc[:, :-1].prod(axis=1), PRICES)
    assert_allclose(pickle.loads(pickle.dumps(TARIFF)).predict(X), PRICES)
    assert TARIFF.n_rates == 1 + 4 + 2 + 2


def test_bands_that_slope_are_worded_so():
    labels = ["up to 18 → 25", "25 → 40, missing", "40 to 69", "70 and over"]
    assert Wording(TARIFF).labels("age") == labels


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Curve.from_knots("a", {1: 1}), "at least two knots"),
        (lambda: Curve.from_knots("a", {0: 1, 1: 2}, logarithmic=True), "must be above 0"),
        (lambda: Curve.from_knots("a", {0: 1, 1: -2}), "must be positive"),
        (lambda: Curve.of(TARIFF.terms["age"], [18, 30], False), "start a band below the last: 30"),
        (lambda: Curve.of(TARIFF.terms["age"], [70], False), "start a band below the last: 70"),
        (lambda: Tariff.from_tables({"b": TARIFF.terms["age"]}), "another column"),
        (lambda: TARIFF.predict(X.assign(age="[26, 30)")), "needs the values uncut"),
    ],
)
def test_what_is_no_curve_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_edits_keep_the_curve():
    assert_allclose(TARIFF.override("age", 18, 3).predict(X), by_hand((3, 2, 1)))
    assert_allclose(TARIFF.override("age", 25, 3).predict(X), by_hand((4, 3, 1)))
    for same in (TARIFF.rebase({"age": 25}), TARIFF.round(6), TARIFF.reweight(X)):
        assert_allclose(same.predict(X), PRICES)
    loaded = TARIFF.override_missing("age", 6).override_unknown("value", 2)
    loading = np.where(X["age"].isna(), 3, 1) * np.where(X["value"].isna(), 2, 1)
    assert_allclose(loaded.predict(X), PRICES * loading)


@pytest.mark.parametrize(
    "other",
    [
        TARIFF.select("age"),
        Tariff(2, [Curve.from_knots("age", {20: 1, 60: 3})]),
        Tariff.from_tables({"age": ([30], [2, 1])}),
    ],
)
def test_a_product_prices_as_its_parts(other):
    for product in (TARIFF * other, other * TARIFF):
        assert_allclose(product.predict(X), PRICES * other.predict(X))


def test_tables_are_compared_at_their_knots():
    rows = TARIFF.select("age").compare_tables(Tariff.from_tables({"age": ([21.5], [2, 1])}))
    rows = rows.set_index("group").loc[["under 18", "at 21.5", "at 70"], ["old", "new"]]
    assert_allclose(rows, [[4, 2], [8**0.5, 1], [1.5, 1]])


def test_refit_is_the_glm_of_the_knots():
    rng = np.random.default_rng(0)
    book = pd.DataFrame({"x": rng.uniform(-1, 11, 2000)})
    y = rng.poisson(np.exp(np.sin(book["x"] / 3)))
    hats = np.column_stack([np.interp(book["x"], [0, 4, 10], row) for row in np.eye(3)[1:]])
    glm = PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-10).fit(hats, y)
    refitted = Tariff(1, [Curve.from_knots("x", {0: 1, 4: 1, 10: 1})]).refit(book, y)
    assert_allclose(refitted.predict(book), glm.predict(hats), rtol=1e-6)


@pytest.mark.parametrize("tariff", [TARIFF, STRICT, TARIFF * TARIFF.override_missing("age", 3)])
@pytest.mark.parametrize("kind", ["json", "csv", "excel"])
def test_files_come_back_whole(tariff, kind, tmp_path):
    getattr(tariff, f"to_{kind}")(tmp_path / "t")
    read = getattr(Tariff, f"from_{kind}")(tmp_path / "t")
    assert_allclose(prices_or_nan(read, X), prices_or_nan(tariff, X), rtol=0)
    assert read.edits.equals(tariff.edits)


def test_printed_tables_come_back():
    assert_allclose(Tariff.from_tables(TARIFF.tables, 0.1).predict(X), PRICES)


def test_only_curves_need_version_3(tmp_path):
    for tariff, version in ((TARIFF, 3), (TARIFF.select(), 2)):
        tariff.to_json(tmp_path / "t.json")
        assert json.loads((tmp_path / "t.json").read_text())["version"] == version


def edited_csv(path, changes, drop=()):
    TARIFF.to_csv(path)
    rows = pd.read_csv(path, dtype=str).drop(columns=list(drop))
    for (column, old), new in changes.items():
        rows.loc[(rows["table"] == "age") & (rows[column] == old), column] = new
    rows.to_csv(path, index=False)
    return Tariff.from_csv(path)


def test_a_csv_file_may_be_edited(tmp_path):
    path = tmp_path / "t.csv"
    read = edited_csv(path, {("relativity", "2"): "3"})
    assert_allclose(read.predict(X), by_hand((4, 3, 1)))
    assert read.edits["action"].tolist() == ["override"]
    moved = {(column, "25"): "27" for column in ("from", "below")}
    with pytest.raises(ValueError, match="the knot 25 must be where its band starts"):
        edited_csv(path, moved)
    read = edited_csv(path, moved | {("knot", "25"): "27"})
    assert_allclose(read.predict(X), by_hand(knots=(18, 27, 40)))
    with pytest.raises(ValueError, match="needs the column knot"):
        edited_csv(path, {}, drop=["knot"])
    with pytest.warns(UserWarning, match="no record"):
        assert_allclose(edited_csv(path, {}, drop=["original"]).predict(X), PRICES)


def test_a_workbook_may_be_edited(tmp_path):
    path = tmp_path / "t.xlsx"
    TARIFF.to_excel(path)
    book = openpyxl.load_workbook(path)
    book["age"]["A5"] = "up to 17 -> 27"
    book.save(path)
    with pytest.raises(ValueError, match="an overlap"):
        Tariff.from_excel(path)
    book["age"]["A6"] = "27 → 40, missing"
    book["age"]["B5"] = 5
    book.save(path)
    read = Tariff.from_excel(path)
    assert_allclose(read.predict(X), by_hand((5, 2, 1), (17, 27, 40)))
    assert read.edits["action"].tolist()[0] == "reshape"


def test_the_calculator_interpolates_between_the_cells_that_are_shown(tmp_path, unavailable):
    if not shutil.which("soffice"):
        unavailable("needs LibreOffice's soffice, from the package libreoffice-calc")
    TARIFF.to_excel(tmp_path / "t.xlsx")
    book = openpyxl.load_workbook(tmp_path / "t.xlsx")
    type_quotes(book, TARIFF, X)
    book["age"]["B6"] = 3
    book.save(tmp_path / "t.xlsx")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", "out"]
    subprocess.run([*command, "t.xlsx"], cwd=tmp_path, check=True, capture_output=True, timeout=600)
    book = openpyxl.load_workbook(tmp_path / "out" / "t.xlsx", data_only=True)
    rates = [beside(sheet, "Rate").value for sheet in book if sheet.title.startswith("Quote")]
    assert_allclose(rates, by_hand((4, 3, 1)), rtol=1e-12)


@pytest.mark.parametrize("tariff", [TARIFF, STRICT])
def test_sql_prices_as_the_tariff_does(database, tariff):
    book = pd.concat([X, X.head(1).assign(value=np.inf)], ignore_index=True)
    assert_allclose(database(tariff, book), prices_or_nan(tariff, book), rtol=1e-12)


def test_lazy_frames_are_priced_alike():
    assert_allclose(TARIFF.with_rate(pl.from_pandas(X).lazy()).collect()["rate"], PRICES)
    assert_allclose(TARIFF.with_rate(duckdb.from_df(X)).df()["rate"], PRICES)
