"""Scoring adds one column, and changes nothing else."""

import datetime
import gzip
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from skcollapse import Tariff, __version__

pytestmark = pytest.mark.usefixtures("tariff")

LINES = [
    "id;Value ;postcode;make;zone;start;note",
    '007;999,50;01000; Citroën;1;31.01.2024;"=1+1;\nmore"',
    "008;1.000;21000;NA;2;;NA",
]


@pytest.fixture(autouse=True)
def _book(_in_scratch_folder):
    Path("in.csv").write_bytes("\n".join(LINES).encode())


@pytest.mark.parametrize(("name", "unpack"), [("out.csv", bytes), ("out.csv.gz", gzip.decompress)])
def test_text_stays_as_written(run, name, unpack):
    assert run(f"score tariff.json in.csv --out {name}").status == 0
    lines = [
        f"{line};{rate}\r\n" for line, rate in zip(LINES, ["rate", "1,5", "35,0"], strict=True)
    ]
    assert unpack(Path(name).read_bytes()).decode("utf-8-sig") == "".join(lines)


def test_text_stays_text_in_a_workbook(run):
    run("score tariff.json in.csv --out out.xlsx")
    row = openpyxl.load_workbook("out.xlsx").active[2]
    expected = ["007", "999,50", "01000", " Citroën", 1, "31.01.2024", "=1+1;\nmore", 1.5]
    assert [cell.value for cell in row] == expected
    assert row[6].data_type == "s"


def test_typed_cells_keep_their_types(run):
    book = pa.table(
        {
            "id": [2**60 + 1, None],
            "value": [Decimal("999.50"), Decimal("1000.00")],
            "postcode": ["01000", "21000"],
            "make": pa.array(["NA", "Citroën"]).dictionary_encode(),
            "zone": pa.array([1, 2], pa.int8()),
            "start": [datetime.date(2024, 1, 31), None],
        }
    )
    pq.write_table(book, "in.parquet")
    for command in ["in.parquet --out a.parquet", "in.parquet --out a.xlsx"]:
        assert run(f"score . {command}").status == 0
    assert pq.read_table("a.parquet").equals(book.append_column("rate", pa.array([7.5, 7.0])))
    run("score . a.xlsx --out b.tsv --column again")
    assert Path("b.tsv").read_text("utf-8-sig").splitlines()[1:] == [
        f"{2**60 + 1}\t999.5\t01000\tNA\t1\t2024-01-31\t7.5\t7.5",
        "\t1000\t21000\tCitroën\t2\t\t7\t7.0",
    ]


def test_totals_are_kept_without_a_rate(run):
    Path("in.csv").write_bytes("\n".join([*LINES, "Total;1.999,50;;;;;"]).encode())
    assert "Row 4 holds totals" in run("score . in.csv --out out.csv").err
    assert Path("out.csv").read_bytes().endswith(b"35,0\r\nTotal;1.999,50;;;;;;\r\n")


def test_unknown_levels_are_reported_by_the_files_rows(run):
    Path("in.csv").write_bytes("\n".join(["Title", *LINES]).replace(";NA;2", ";Saab;2").encode())
    result = run("score . in.csv --out out.csv")
    assert result.last.startswith(
        "warning: Unknown levels in 1 row (row 4): column 'make' has 'Saab'"
    )


def test_flat_tariff(run):
    Tariff(0.25, []).to_json("flat.json")
    run("score flat.json in.csv --out out.parquet")
    assert pq.read_table("out.parquet")["rate"].to_pylist() == [0.25, 0.25]


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        ("score . in.csv --out ./in.csv", 1, "is an input"),
        ("score . in.csv --out out.csv --column NOTE", 1, "already has a column 'NOTE'"),
        ("score . in.csv --out out.doc", 1, "--out must end in .csv"),
        ("score . absent.csv --out out.csv", 1, "absent.csv: No such file"),
        ("score . in.csv --out absent/out.csv", 1, "does not exist"),
        ("score in.csv tariff.json --out out.csv", 1, "in.csv"),
        ("score . in.csv --out out.csv --encoding ansii", 2, "'ansii' is no encoding"),
        ("score . in.csv", 2, "required: --out"),
    ],
)
def test_errors_are_one_line_and_lose_nothing(run, command, status, message):
    Path("out.csv").write_text("earlier")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = run(command)
    assert (result.status, result.err.count("\n")) == (status, 1)
    assert message in result.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.usefixtures("without_extras")
def test_workbooks_name_their_extra(run):
    assert "'excel' extra" in run("score . in.csv --out out.xlsx").last


def test_help_and_version(run):
    assert run("--version").out == f"skcollapse {__version__}\n"
    assert "--increasing A,B" in run("fit --help").out


def test_closed_pipe_is_quiet():
    command = [sys.executable, "-m", "skcollapse", "score", ".", "in.csv", "--out", "out.csv"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)
    assert Path("out.csv").exists()
