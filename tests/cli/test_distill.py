from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcollapse import Tariff, distill

COMMAND = "distill quotes.csv --out out --exposure years"


@pytest.fixture
def quotes():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "id": [f"P{k}" for k in range(800)],
            "age": rng.integers(18, 70, 800),
            "use": rng.choice(["home", "work"], 800),
            "years": rng.integers(2, 11, 800) / 10,
        }
    )
    table["quote"] = (300 + 9000 / table["age"]).round() * np.where(table["use"] == "work", 1.5, 1)
    table.to_csv("quotes.csv", index=False)
    return table


def test_the_command_gives_what_python_does(run, quotes):
    quotes.assign(net=0.8 * quotes["quote"]).to_csv("quotes.csv", index=False)
    done = run(f"{COMMAND} --prices quote --max-rates 8 --decreasing age")
    assert done.status == 0
    assert "Left out column 'id'" in done.err
    assert "Left out column 'net', which restates the prices" in done.err
    X = quotes[["age", "use"]]
    expected = distill(quotes["quote"], X, quotes["years"], 8, monotonic_cst={"age": -1})
    assert_allclose(Tariff.from_json("out/tariff.json").predict(X), expected.predict(X))
    assert f"{expected.metadata['mean_gap']:.2%} on average" in done.out

    assert expected.n_rates in pd.read_csv("out/frontier.csv")["n_rates"].tolist()
    assert pd.read_csv("out/segments.csv").loc[0, "column"] == "age"
    furthest = pd.read_csv("out/furthest.csv")
    assert_allclose(furthest["price"], quotes["quote"][furthest["row"] - 2])


def test_a_job_of_earned_amounts_is_rounded_and_balanced(run, quotes):
    earned = quotes["quote"] * quotes["years"]
    quotes.assign(quote=earned).to_csv("quotes.csv", index=False)
    Path("job.toml").write_text('prices = "quote"\nearned = true\nround = 2\ntolerance = "1%"\n')
    assert run(f"{COMMAND} --config job.toml").status == 0
    tariff = Tariff.from_json("out/tariff.json")
    assert tariff.predict(quotes) @ quotes["years"] == pytest.approx(earned.sum())
    assert sorted(tariff.tables["use"]["relativity"]) in ([1, 1.5], [0.67, 1])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--prices quot", "--prices"),
        ("--prices quote --factors quote,age", "cannot be in --factors and --prices"),
        ("--prices quote --graph map.csv", "--graph needs --area"),
        ("--prices quote --family binomial", "prices must be"),
        ("--prices quote --tolerance 5", "not a share"),
    ],
)
@pytest.mark.usefixtures("quotes")
def test_mistakes_write_nothing(run, flags, message):
    done = run(f"{COMMAND} {flags}")
    assert done.status
    assert message in done.last
    assert not Path("out").exists()


@pytest.mark.usefixtures("quotes")
def test_curves_are_passed_on(run):
    assert "knots" in run(f"{COMMAND} --prices quote --curves age").out
    assert list(Tariff.from_json("out/tariff.json").curves) == ["age"]


def test_a_missing_price_names_its_row(run, quotes):
    quotes.assign(quote=quotes["quote"].mask(quotes.index == 5)).to_csv("quotes.csv", index=False)
    assert "row 7" in run(f"{COMMAND} --prices quote").last
