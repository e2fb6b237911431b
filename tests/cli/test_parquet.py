"""Parquet files and folders give the same results in batches as whole."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skcollapse import Tariff
from skcollapse.cli import book as books
from skcollapse.io import parquet


@pytest.fixture(autouse=True)
def _small_batches(monkeypatch):
    monkeypatch.setattr(parquet, "BATCH_ROWS", 1000)


@pytest.fixture
def folder(book):
    """Saved in the folder ``book``, by fuel. The rows are returned in the folder's order."""
    book.to_parquet("book", partition_cols=["fuel"], index=False)
    Path("book/_SUCCESS").touch()
    return book.sort_values("fuel", kind="stable", ignore_index=True)


@pytest.mark.parametrize(
    ("name", "read"),
    [("a.csv.gz", partial(pd.read_csv, dtype={"postcode": str})), ("a.parquet", pd.read_parquet)],
)
def test_a_folder_is_scored_in_batches(run, folder, name, read):
    tariff = Tariff.from_tables({"age": ([25], [3, 1]), "fuel": {"diesel": 2, "hybrid": 1}})
    tariff.to_json("tariff.json")
    result = run(f"score . book --out {name}")
    priced = read(name).astype({"postcode": str})
    pd.testing.assert_frame_equal(
        priced[list(folder)], folder.astype({"fuel": str, "postcode": str}), check_dtype=False
    )
    expected = np.where(folder.age < 25, 3, 1) * np.where(folder.fuel == "diesel", 2, 1)
    assert priced["rate"].tolist() == expected.tolist()
    first_unknown = (folder.fuel == "petrol").argmax() + 1
    assert f"(rows {first_unknown}, " in result.err
    assert result.err.count("\n") == 1
    assert "more of the book's batches" in result.err


def test_a_late_accent_gets_the_byte_order_mark_and_a_sheet_one_header(run):
    names = ["Ford"] * 1000 + ["Citroën"]
    pd.DataFrame({"make": names}).to_parquet("book.parquet")
    Tariff(0.25, []).to_json("tariff.json")
    run("score . book.parquet --out a.csv")
    assert Path("a.csv").read_text("utf-8").splitlines()[::1001] == [
        "\ufeffmake,rate",
        "Citroën,0.25",
    ]
    run("score . book.parquet --out a.xlsx")
    assert pd.read_excel("a.xlsx", engine="calamine")["make"].tolist() == names


def test_files_may_differ_in_order_and_width_but_not_in_columns(run):
    Tariff.from_tables({"age": ([25], [3, 1])}).to_json("tariff.json")
    Path("book").mkdir()
    pd.DataFrame({"age": [30], "id": [1]}).to_parquet("book/a.parquet")
    pd.DataFrame({"id": [2], "age": [24.5]}).to_parquet("book/b.parquet")
    run("score . book --out a.csv")
    assert Path("a.csv").read_text().split() == ["age,id,rate", "30,1,1.0", "24.5,2,3.0"]
    assert "would become part of the book" in run("score . book --out book/c.parquet").last
    pd.DataFrame({"id": [3]}).to_parquet("book/c.parquet")
    assert "c.parquet has the column 'age'" in run("score . book --out a.csv").last
    Path("book/c.parquet").write_text("notes")
    assert "c.parquet is not Parquet" in run("score . book --out a.csv").last


def test_a_large_book_is_fitted_on_all_rows_in_batches(run, book, reported, monkeypatch):
    book.loc[[10, 4990], ["years", "claims"]] = [0, 1]
    book.assign(fuel=book.fuel.astype(str) + " ").to_parquet("book.parquet")
    fit = "fit book.parquet --claims claims --exposure years --cost cost --nominal postcode --out"
    whole = run(f"{fit} whole")
    twin = reported["twin"]
    omissions = reported["basis"]["Not counted"]
    monkeypatch.setattr(books, "MAX_ROWS_IN_MEMORY", 2000)
    streamed = run(f"{fit} streamed")
    assert streamed.out.splitlines()[0] == whole.out.splitlines()[0]
    prices = [
        Tariff.from_json(f"{name}/tariff.json").predict(book) for name in ("whole", "streamed")
    ]
    np.testing.assert_allclose(*prices, rtol=1e-6)
    np.testing.assert_allclose(
        reported["twin"].tariff_.predict(book), twin.tariff_.predict(book), rtol=1e-6
    )
    assert len(reported["X"]) == pytest.approx(2000, rel=0.1)
    assert "a sample of" in reported["title"]
    assert "fitted on all 4,998 rows" in reported["basis"]["Sample"]
    assert reported["basis"]["Not counted"] == omissions
    assert streamed.err.count("Claims without exposure") == 1
    assert "in row 11." in streamed.err
