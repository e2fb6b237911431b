"""A job file holds a command's arguments, and each fit writes the one that repeats it."""

import hashlib
import shutil
import tomllib
from pathlib import Path

import pytest

from skcollapse import Tariff

pytestmark = pytest.mark.usefixtures("without_extras", "book")

FIT = "fit book.csv --claims claims --exposure years --factors age --out out"
JOB = 'book = "book.csv"\nclaims = "claims"\nout = "out"\n'


def test_the_written_job_repeats_the_run_from_elsewhere(run, book, monkeypatch):
    odd = 'fuel, "é"\\'
    book.rename(columns={"fuel": odd}).to_csv("book.csv", index=False)
    Tariff.from_tables({"power": ([90], [1, 1.3])}).to_json("old.json")
    run(f"{FIT} --factors '{odd}' --fixed old.json --structure age=25,60 --smoothing 1.5")
    first = {path.name: path.read_bytes() for path in Path("out").iterdir()}
    digest = tomllib.loads(first["job.toml"].decode())["sha256"]["book"]
    assert digest == hashlib.sha256(Path("book.csv").read_bytes()).hexdigest()

    Path("moved").mkdir()
    for name in ("book.csv", "old.json", "out"):
        shutil.move(name, "moved")
    Path("moved/out/tariff.json").unlink()
    assert run("fit --config moved/out/job.toml").status == 0
    assert {path.name: path.read_bytes() for path in Path("moved/out").iterdir()} == first


def test_the_written_job_has_one_name_an_item(run, book):
    book["band"] = ["(0,25]", "(25,99]"] * 2500
    book.to_csv("book.csv", index=False)
    flags = "--factors POWER,age --controls band=(0,25],fuel --holdout-id postcode"
    assert run(f"{FIT} {flags}").status == 0
    job = tomllib.loads(Path("out/job.toml").read_text())
    assert job["factors"] == ["age", "power"]
    assert job["controls"] == ["band=(0,25]", "fuel"]

    assert run("fit --config out/job.toml --holdout-period power --out other").status == 0
    other = tomllib.loads(Path("other/job.toml").read_text())
    assert (other["holdout-period"], other.get("holdout-id")) == ("power", None)
    assert other["controls"] == job["controls"]


def test_a_changed_input_is_refused_unless_it_is_named(run, book):
    run(FIT)
    book[1:].to_csv("book.csv", index=False)
    assert "book.csv has changed since out/job.toml" in run("fit --config out/job.toml").last
    assert "4,999 rows" in run("fit book.csv --config out/job.toml").out


def test_flags_override_the_file_and_the_file_is_kept(run):
    job = f"""{JOB}factors = ["power"]\nmax_order = 1\nsmoothing = 3
        controls = {{fuel = "diesel"}}\n[structure]\nage = [25, 60]"""
    Path("job.toml").write_text(job, "utf-16")
    result = run("fit --config=job.toml --factors age --smoothing 2 --out .")
    assert "Fitting 2 factors" in result.err
    settings = Tariff.from_json("tariff.json").metadata["settings"]
    assert (settings["max_order"], settings["smoothing"]) == (1, 2)
    assert (settings["controls"], settings["structure"]) == ({"fuel": "diesel"}, {"age": [25, 60]})
    assert "job.toml is your own file" in result.err
    assert Path("job.toml").read_text("utf-16") == job


def test_score_takes_a_job(run):
    Tariff(0.25, []).to_json("flat.json")
    Path("job.toml").write_text('tariff = "flat.json"\nbook = "book.csv"\nexplain = true')
    assert run("score --config job.toml --out a.csv").status == 0
    assert Path("a.csv").read_text().splitlines()[0].endswith(",base_rate,rate")


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (f"{JOB}exposur = 'years'", "no setting 'exposur'. Did you mean 'exposure'?"),
        (f"{JOB}cap = '25,000'", "In job.toml: argument --cap: '25,000' is not a plain number"),
        (f"{JOB}cap = [1, 2]", "cap must be a number or text in quotes"),
        (f"{JOB}exposure = true", "exposure must be a number or text in quotes"),
        (f"{JOB}max-order = 1\nmax_order = 2", "has a setting twice"),
        (f'{JOB}graph = "C:\\data"', "not valid TOML"),
        (f'{JOB}graph = "C:\\temp"', "Write a path with /"),
        ('claims = "claims"\nout = "out"', "Neither job.toml nor the command line gives book"),
    ],
)
def test_a_faulty_job_is_one_line(run, job, message):
    Path("job.toml").write_text(job)
    result = run("fit --config job.toml")
    assert (result.status, result.err.count("\n")) == (2, 1)
    assert message in result.err
