"""The report's figures against its inputs, its safety, and its look in a browser."""

import re
import runpy
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from sklearn.metrics import d2_tweedie_score, log_loss

from skcollapse import Tariff
from skcollapse.inputs import Bands, Cross
from skcollapse.plot import style
from skcollapse.tariff import RatingTable, Slope
from tests.plot.samples import book_for, crossed_table, makes, nominal_table, squares

TARIFF = makes(3)
BOOK, HOLDOUT = book_for(TARIFF), book_for(TARIFF, 1500, seed=1)
SCRIPT = "<script>document.title='$_$'</script>"


def explained(book, rate, power=1):
    return f"{d2_tweedie_score(book[1], rate, sample_weight=book[2], power=power):.2%}"


def figure(page, name):
    return next(row for row in page.rows("Measure") if row["Measure"] == name)


def test_without_a_holdout_everything_is_in_sample(report):
    page = report(TARIFF, pl.from_pandas(BOOK[0]), *BOOK[1:], family="tweedie(1.5)")
    assert "are taken to be in-sample" in page.text
    assert all("(in-sample)" in caption for caption in page.captions)
    assert figure(page, "Deviance explained") == {
        "Measure": "Deviance explained",
        "In-sample": explained(BOOK, TARIFF.predict(BOOK[0]), 1.5),
    }


def test_figures_and_tables_are_those_of_the_books(report):
    page = report(TARIFF, *BOOK, holdout=HOLDOUT)
    X, y, weight = HOLDOUT
    rate = TARIFF.predict(X)
    assert "this tariff's own" in page.text
    assert figure(page, "Deviance explained")["Hold-out"] == explained(HOLDOUT, rate)
    assert len(page.rows("make")) == 3
    for row in page.rows("make"):
        own = (X["make"] == row["make"]).to_numpy()
        relativity = rate[own][0] / TARIFF.base_rate
        assert row["Relativity"] == f"{relativity:.3f}"
        assert row["95% interval"] == f"{0.9 * relativity:.3f} to {1.1 * relativity:.3f}"
        assert row["Exposure"] == f"{BOOK[2][BOOK[0]['make'] == row['make']].sum():,.1f}"
        assert row["A/E, hold-out"] == f"{y[own] @ weight[own] / (rate[own] @ weight[own]):.2f}"


def test_a_twin_and_a_reference_are_named_as_such(report):
    twin = TARIFF.predict(HOLDOUT[0]) ** 1.2
    flat = np.full(len(twin), 0.3)
    page = report(TARIFF, *BOOK, holdout=HOLDOUT, holdout_rate=twin, reference_rate=flat)
    assert "from a twin model, not from this tariff" in page.text
    row = figure(page, "Deviance explained")
    assert row["Hold-out, twin model"] == explained(HOLDOUT, twin)
    assert row["Reference, hold-out"] == explained(HOLDOUT, flat)
    assert all("(hold-out, twin model)" in caption for caption in page.captions[:3])
    assert page.captions[2].startswith("Double lift")


@pytest.mark.usefixtures("saved_charts")
def test_weightless_rows_change_nothing_and_the_bytes_repeat(report):
    X, y, weight = BOOK
    padded = pd.concat([X, X[:1]]), np.append(y, np.nan), np.append(weight, 0)
    assert report(TARIFF, *padded).source == report(TARIFF, *BOOK).source


def test_unknown_levels_are_counted(report):
    X = HOLDOUT[0].copy()
    X.loc[:4, "make"] = "new"
    with pytest.warns(UserWarning, match="Unknown levels in 5 rows"):
        page = report(TARIFF, *BOOK, holdout=(X, *HOLDOUT[1:]))
    assert "left out here (hold-out): 5." in page.text
    with pytest.warns(UserWarning, match="Unknown levels"):
        (relativity,) = TARIFF.explain(X[:1])["make"]
    assert f"missing or unknown: {relativity:.3f}." in page.text


def test_an_interaction_lists_its_prices_of_missing_values_where_they_differ(report):
    cross = Cross((Bands("a", (3.0,), has_missing=True), Bands("b", (3.0,), has_missing=True)))
    prices = np.arange(1, 10) / 10
    tariff = Tariff(1, [RatingTable(cross, np.arange(9), np.ones(9), prices)])
    page = report(tariff, *book_for(tariff))
    assert "missing or unknown: 0.300 to 0.900." in page.text
    grid = page.tables("rating-tables")[0]
    assert grid[1] == ["under 3", "3 and over", "missing"]
    assert grid[-1] == ["missing", "0.700", "0.800", "0.900"]


def test_every_cell_of_an_interactions_grid_quotes_its_price(report):
    tariff = Tariff(0.2, [crossed_table(4), Slope("power", 0.01, 80)], handle_unknown="error")
    X, y, weight = book_for(Tariff(0.2, [crossed_table(4)]))
    page = report(tariff, X.assign(power=80), y, weight)
    value = {"under 3": 0, "3 to 5": 4, "6 and over": 9}
    top, across, *rows = page.tables("rating-tables")[0]
    cells = pd.DataFrame([[*row[:3], d] for row in rows for d in across], columns=top)
    rate = tariff.predict(cells.map(value.get).assign(power=80))
    assert len(cells) == 81
    assert [price for row in rows for price in row[3:]] == [f"{r / 0.2:.3f}" for r in rate]
    assert page.rows("power") == [{"power": "per unit above 80", "Relativity": "1.01005"}]


def test_a_binomial_tariff_is_reported_in_odds(report):
    tariff = Tariff(0.5, TARIFF.terms.values(), link="logit")
    X, _, weight = BOOK
    rate = tariff.predict(X)
    y = (np.random.default_rng(0).random(len(X)) < rate).astype(float)
    page = report(tariff, X, y, weight)
    flat = np.full(len(y), np.average(y, weights=weight))
    ours, null = (log_loss(y, p, sample_weight=weight) for p in (rate, flat))
    assert figure(page, "Deviance explained")["In-sample"] == f"{1 - ours / null:.2%}"
    assert "Base odds" in page.text
    assert "odds / (1 + odds)" in page.text
    row = page.rows("make")[0]
    own = (X["make"] == row["make"]).to_numpy()
    assert row["Odds multiplier"] == "0.700"
    assert row["A/E, in-sample"] == f"{y[own] @ weight[own] / (rate[own] @ weight[own]):.2f}"
    with pytest.raises(ValueError, match="has the logit link, but family='poisson'"):
        report(tariff, X, y, weight, family="poisson")


def test_an_offset_is_used_or_its_lack_is_stated(report):
    tariff = Tariff(0.15, TARIFF.terms.values(), needs_offset=True)
    page = report(tariff, *BOOK, offset=np.log(2), holdout=(*HOLDOUT, np.log(2)))
    assert "needs an offset" in page.text
    assert page.rows("Measure") == report(TARIFF, *BOOK, holdout=HOLDOUT).rows("Measure")
    with pytest.warns(UserWarning, match="offset") as said:
        assert "None was given for this report" in report(tariff, *BOOK).text
    assert len(said) == 1


def test_a_flat_tariff_has_a_report(report):
    page = report(Tariff(0.3, []), *BOOK, area="make", polygons=squares(["make 0"], "make"))
    assert "do not affect the rate: make." in page.text
    assert "no zones to map" in page.text


@pytest.mark.usefixtures("saved_charts")
def test_many_levels_and_areas_stay_small(report):
    codes = [f"{i:05d}" for i in range(40_000)]
    tariff = Tariff(0.3, [nominal_table("area", codes, 12), *makes(500).terms.values()])
    places = pd.DataFrame(np.random.default_rng(0).random((len(codes), 2)), index=codes)
    page = report(tariff, *book_for(tariff, 20_000), area="area", coordinates=places)
    assert page.path.stat().st_size < 2_000_000
    assert "and 3,322 more" in page.text
    assert "Long lists of levels are shortened" in page.text
    classes = {name: levels.split(", ") for name, levels, _ in page.tables("appendix")[1][1:]}
    assert sum(map(len, classes.values())) == 500
    for row in page.rows("make"):
        rate = makes(500).predict(pd.DataFrame({"make": classes[row["make"]]}))
        assert {f"{r / 0.3:.3f}" for r in rate} == {row["Relativity"]}


@pytest.mark.usefixtures("saved_charts")
def test_user_text_stays_text_in_a_browser(report, browser, tmp_path):
    table = nominal_table(SCRIPT, ["<img src=x>", "$a_$ & é"], 2)
    tariff = Tariff(0.3, [table], metadata={"settings": {SCRIPT: [SCRIPT]}})
    polygons = squares(table.levels.values, SCRIPT)
    texts = {"title": SCRIPT, "basis": {SCRIPT: SCRIPT}, "left_out": {f"{SCRIPT}2": SCRIPT}}
    page = report(tariff, *book_for(tariff), area=SCRIPT, polygons=polygons, **texts)
    assert page.body.findtext("h1") == page.rows("Setting")[0]["Setting"] == SCRIPT
    assert {"<img src=x>", "$a_$ & é"} <= page.chart_texts()
    assert all(image.get("src").startswith("data:") for image in page.body.iter("img"))
    assert "://" not in page.source

    picture, printed = tmp_path / "page.png", tmp_path / "page.pdf"
    flags = f"--screenshot={picture}", f"--print-to-pdf={printed}", "--window-size=1000,3000"
    dom = browser(page.path, "--dump-dom", *flags)
    assert "<script" not in re.sub('alt="[^"]*"', "", dom)
    assert dom.count("<img ") == len(page.captions) == 5
    assert printed.read_bytes().startswith(b"%PDF")
    # Only charts have these colours, so the browser has drawn them.
    pixels = imread(picture)[..., :3]
    for colour in (style.ORANGE, style.PALE):
        assert (np.abs(pixels - to_rgb(colour)).max(axis=2) < 0.005).sum() > 100


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"holdout_rate": [1.0]}, "holdout_rate needs holdout"),
        ({"holdout": HOLDOUT[0]}, r"holdout must be \(X, y, sample_weight\)"),
        ({"holdout": (HOLDOUT[0], -HOLDOUT[1], HOLDOUT[2])}, "In holdout: y"),
        ({"holdout": HOLDOUT, "holdout_rate": np.zeros(1500)}, "holdout_rate must be positive"),
        ({"reference_rate": [1.0, 2.0]}, "reference_rate"),
        ({"holdout": HOLDOUT, "offset": 0.1}, "must both have an offset"),
        ({"holdout": HOLDOUT, "severity": np.ones(4000)}, "both severity and holdout_severity"),
        ({"holdout_severity": [1.0]}, "holdout_severity needs holdout"),
        ({"current": np.zeros(4000)}, "current must be positive"),
        ({"current": "make"}, "Column 'make' must hold finite numbers"),
        ({"current": Tariff.from_tables({"age": ([25], [2, 1])})}, "In current: .*'age'"),
        ({"current": Tariff(1, [], link="logit")}, "current has the logit link"),
        ({"period": "year"}, "X has no column 'year', which period names"),
        ({"period": [2020, 2021]}, "a value for each of its 4000 rows"),
        ({"left_out": {"make": "unlawful"}}, "column 'make', but the tariff rates on it"),
        ({"family": "normal"}, "log link"),
        ({"area": "mkae"}, "X has no column 'mkae', which area names"),
        ({"polygons": squares(["x"])}, "need area"),
        ({"area": "make", "polygons": squares(["x"])}, "none of the areas of column 'make'"),
    ],
)
def test_bad_input_is_refused_and_the_old_file_kept(report, tmp_path, settings, message):
    (tmp_path / "report.html").write_text("old")
    with pytest.raises(ValueError, match=message):
        report(TARIFF, *BOOK, **settings)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_the_demo_prints_where_its_files_are(tmp_path, monkeypatch, capsys, pytestconfig):
    monkeypatch.setattr(sys, "argv", ["demo.py", str(tmp_path), "--policies", "3000"])
    runpy.run_path(str(pytestconfig.rootpath / "examples" / "demo.py"), run_name="__main__")
    printed = capsys.readouterr().out
    assert len(list(tmp_path.iterdir())) == 4
    assert all(str(path) in printed for path in tmp_path.iterdir())
    assert f"{Tariff.from_json(tmp_path / 'tariff.json').n_parameters} parameters" in printed
