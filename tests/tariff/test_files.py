"""The JSON and CSV exports."""

import csv
import json
import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skcollapse.inputs.levels import Categories
from skcollapse.tariff import RatingTable, Tariff
from tests.tariff.samples import (
    NAMES,
    SMALL_BOOK,
    SMALL_PRICES,
    awkward_book,
    one_table,
    postcode_map,
    random_tariff,
    small_tariff,
)

pytestmark = pytest.mark.filterwarnings("ignore:Unknown levels")

VERSION_1 = Path(__file__).with_name("tariff-v1.json")
VERSION_2 = Path(__file__).with_name("tariff-v2.json")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "tariff"


def test_version_1_is_still_read_and_written(path):
    tariff = Tariff.from_json(VERSION_1)
    assert_allclose(tariff.predict(SMALL_BOOK), SMALL_PRICES, rtol=1e-15)
    assert tariff.metadata == {"book": "motor"}
    small_tariff(metadata={"book": "motor"}).to_json(path)
    assert path.read_text("utf-8") == VERSION_1.read_text("utf-8")


def test_version_2_is_still_read_and_written(path):
    tariff = Tariff.from_json(VERSION_2)
    odds = 2 * np.array(SMALL_PRICES)
    assert_allclose(tariff.predict(SMALL_BOOK, offset=np.log(2)), odds / (1 + odds))
    assert tariff.needs_offset
    assert tariff.edits["note"][1] == "as filed"
    assert tariff.wald_tests.loc["make", "statistic"] == 4.42
    tariff.to_json(path)
    assert path.read_text("utf-8") == VERSION_2.read_text("utf-8")


def test_csv_states_the_link_and_the_offset(path):
    Tariff.from_json(VERSION_2).to_csv(path)
    assert [line["kind"] for line in read_csv(path)[:3]] == ["base_rate", "logit", "offset"]


@pytest.mark.parametrize("seed", range(8))
def test_round_trip_loses_nothing(path, seed):
    tariff, X = random_tariff(seed), awkward_book(seed=seed)
    if seed % 2:
        tariff *= random_tariff(seed + 100)
    tariff.to_json(path)
    written, loaded = path.read_bytes(), Tariff.from_json(path)
    assert_array_equal(loaded.predict(X), tariff.predict(X))
    for name, table in tariff.tables.items():
        pd.testing.assert_frame_equal(loaded.tables[name], table, check_exact=True)
    loaded.to_json(path)
    assert path.read_bytes() == written


def test_files_hold_only_the_coarse_structure(path):
    tariff, X = postcode_map()
    tariff.to_json(path)
    assert_array_equal(Tariff.from_json(path).predict(X), tariff.predict(X))
    zones, cross = json.loads(path.read_text())["tables"]
    assert sum(len(group["where"][0]["postcode"]) for group in zones["groups"]) == 40_000
    box = {"age": [{"below": 25}], "power": [{"from": 110}], "fuel": ["diesel"]}
    assert cross["groups"][1]["where"] == [box]


def test_an_edit_changes_few_lines(path):
    tariff = small_tariff().round(3)
    tariff.to_json(path)
    before = path.read_text("utf-8").splitlines()
    tariff.override("make", "Elm", 1.1).to_json(path)
    after = path.read_text("utf-8").splitlines()
    n_kept = next(i for i, line in enumerate(before) if '"edits"' in line)
    pairs = zip(before[:n_kept], after, strict=False)
    assert [new.strip() for old, new in pairs if old != new] == ['"relativity": 1.1,']


def test_edits_and_indicated_relativities_survive(path):
    tariff = small_tariff().override("make", "Elm", np.float32(1.5), note="Škoda; see =memo")
    tariff = tariff.override("years", None, 1).override_missing("make", 2).round(1) * 1.1
    tariff.override_unknown("age:size", 3).to_json(path)
    loaded = Tariff.from_json(path)
    pd.testing.assert_frame_equal(loaded.edits[:-1], tariff.edits)
    for name in ("age", "make", "years"):
        pd.testing.assert_frame_equal(loaded.tables[name], tariff.tables[name])
    assert loaded.tables["age:size"]["unknown"][0] == 3


def wide_table(n_columns, n_levels, n_repeats=1):
    names = [f"x{i}" for i in range(n_columns)]
    box = {name: [*range(n_levels)] * n_repeats for name in names}
    return {
        "type": "groups",
        "factors": [{"column": name, "type": "nominal"} for name in names],
        "groups": [{"relativity": 2, "default": True, "where": [box]}],
    }


def test_a_short_file_cannot_ask_for_much_memory(path):
    document = json.loads(VERSION_1.read_bytes())
    path.write_text(json.dumps(document | {"tables": [wide_table(4, 1, n_repeats=3000)]}))
    assert Tariff.from_json(path).n_rates == 2
    path.write_text(json.dumps(document | {"tables": [wide_table(7, 9)] * 30}))
    with pytest.raises(ValueError, match="300,000,000 combinations of levels in all"):
        Tariff.from_json(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_files_saved_by_other_editors(path, encoding):
    document = json.loads(VERSION_1.read_bytes(), parse_int=float)
    text = json.dumps(document, indent=1, sort_keys=True, ensure_ascii=False)
    path.write_text(text, encoding=encoding, newline="\r\n")
    assert_allclose(Tariff.from_json(path).predict(SMALL_BOOK), SMALL_PRICES)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 4, "more": 1', "version 4.*newer.*Upgrade"),
        ('"version": 1', '"version": "1"', "version must be an integer"),
        ("skcollapse-tariff", "other", "not a tariff file"),
        ('"base_rate": 0.1,', "", "'base_rate' is missing"),
        ('"base_rate": 0.1', '"base_rate": NaN', "'base_rate' must be a (finite )?number"),
        ('"base_rate": 0.1', '"base_rate": 0.1, "base_rate": 1', "'base_rate' appears twice"),
        ('"base"', '"ignore"', "handle_unknown must be one of"),
        ("1.234", "-1.234", r"tables\[1\]: groups\[0\]: 'relativity' must be a number above 0"),
        ("1.234", '"1,234"', "'relativity' must be a number"),
        ('"weight": 30', '"weigth": 30', "Did you mean 'weight'"),
        ('"Elm", ', '"Elm", "Škoda", ', r"'make' Škoda is in both groups\[0\] and groups\[1\]"),
        ('"Elm", ', '1, "1", ', "both as text and as a number"),
        ('"Elm"', '["Elm"]', "a level must be text"),
        ('{"from": 65}', '{"from": 66}', r"'age' \[65, 66\) is in no group"),
        ('{"from": 65}', '{"from": 60}', r"'age' \[60, 65\) is in both"),
        ('{"from": 65}', '{"from": 65, "below": 1}', "is empty"),
        ('"default": true', '"default": false', "exactly one group"),
        ('"order": ["S", "M", "L"]', '"order": ["S", "L"]', "'order' must list.*'M'"),
        ('"linear"', '"spline"', "'type' must be one of"),
    ],
)
def test_damage_is_named(path, old, new, message):
    path.write_text(VERSION_1.read_text("utf-8").replace(old, new, 1), "utf-8")
    with pytest.raises(ValueError, match=f"Cannot read the tariff .*tariff: .*{message}"):
        Tariff.from_json(path)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: b"", "not valid JSON"),
        (lambda data: data[:500], "cut short.*line"),
        (lambda data: data.decode().encode("cp1252"), "not UTF-8"),
        (lambda data: b"[" * 100_000, "recursion"),
    ],
)
def test_unreadable_files(path, damage, message):
    path.write_bytes(damage(VERSION_1.read_bytes()))
    with pytest.raises(ValueError, match=message):
        Tariff.from_json(path)


def nodes(value):
    if isinstance(value, dict | list):
        for key in list(value) if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from nodes(value[key])


def test_a_wrong_value_anywhere_is_refused_or_gives_a_working_tariff(path):
    document = json.loads(VERSION_2.read_bytes())
    n_refused = 0
    for parent, key in nodes(document):
        kept = parent[key]
        for wrong in (None, "x", {}, [[]], 10**400):
            parent[key] = wrong
            path.write_text(json.dumps(document))
            try:
                tariff = Tariff.from_json(path)
            except ValueError:
                n_refused += 1
            else:
                assert len(tariff.tables) == len(document["tables"])
        parent[key] = kept
    assert n_refused > 0.8 * 5 * len(list(nodes(document)))


@pytest.mark.parametrize("export", ["to_json", "to_csv", "to_excel"])
def test_a_failed_write_keeps_the_earlier_file(path, export):
    path.write_text("earlier")
    with pytest.raises(UnicodeEncodeError):
        getattr(one_table(Categories("a", ("x", "\ud800"))), export)(path)
    assert [file.read_text() for file in path.parent.iterdir()] == ["earlier"]


def read_csv(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return [{k: v.removeprefix("'") for k, v in row.items()} for row in csv.DictReader(file)]


def holds(line, value):
    if pd.isna(value) or line["kind"] in ("missing", "unknown"):
        return pd.isna(value) and line["kind"] == "missing"
    if line["kind"] == "band":
        return float(line["from"] or "-inf") <= value < float(line["below"] or "inf")
    return line["level"] == (f"{value:g}" if isinstance(value, float) else str(value))


def relativity_from_lines(lines, row):
    """Price a row from one table's lines, by the rules in docs/tariffs.md."""
    last = lines[-1]
    if last["kind"] == "base_rate":
        return float(last["relativity"])
    if last["kind"] == "linear":
        return float(last["relativity"]) ** (row[last["column"]] - float(last["from"]))
    columns = {line["column"] for line in lines[:-1]}
    matched = [line for line in lines[:-1] if holds(line, row[line["column"]])]
    unknown = columns - {line["column"] for line in matched}
    matched += [line for line in lines if line["kind"] == "unknown" and line["column"] in unknown]
    boxes = [(line["group"], line["box"]) for line in matched]
    found = [x for x, box in zip(matched, boxes, strict=True) if boxes.count(box) == len(columns)]
    return float((found or [last])[0]["relativity"])


@pytest.mark.parametrize("seed", range(2))
def test_csv_prices_as_the_tariff_does(path, seed):
    tariff, X = random_tariff(seed) * random_tariff(seed + 100), awkward_book(60, seed)
    tariff.to_csv(path)
    tables = {}
    for line in read_csv(path):
        tables.setdefault(line["table"], []).append(line)
    prices = [
        math.prod(relativity_from_lines(lines, row) for lines in tables.values())
        for row in X.to_dict("records")
    ]
    assert_allclose(prices, tariff.predict(X), rtol=1e-12)


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_csv_has_no_formula_under_any_separator(path, delimiter):
    names = ("a;=1;b", "a\t+1", "a\n@b", 'a;"=1', "a; =1", "a;'b", "\uff1d1", "a;\uff0b1", "a\r=1")
    one_table(Categories("b;=c", names)).to_csv(path)
    with path.open(encoding="utf-8-sig", newline="") as file:
        cells = [cell for row in csv.reader(file, delimiter=delimiter) for cell in row]
    assert not [cell for cell in cells if cell.lstrip().startswith(tuple("=+@\uff1d\uff0b"))]
    restored = [re.sub(r"(?<=[;\t\r\n])'", "", line["level"]) for line in read_csv(path)[1:-1]]
    assert tuple(restored) == names


def test_csv_keeps_text_as_text(path):
    tariff = one_table(Categories("=a", ("01000", "-5", *NAMES)))
    tariff.to_csv(path)
    cells = pd.read_csv(path, dtype=str, keep_default_na=False).to_numpy(dtype=str)
    assert set(cells[np.strings.startswith(cells, "-")]) == {"-5"}
    assert not any(np.strings.startswith(cells, sign).any() for sign in "=+@")
    assert '"01000"' in path.read_text("utf-8")
    assert [line["level"] for line in read_csv(path)[1:-1]] == ["01000", "-5", *NAMES]
    tariff.to_csv(path, escape_formulas=False)
    assert pd.read_csv(path, keep_default_na=False)["level"][3:-1].tolist() == NAMES


@pytest.mark.parametrize("levels", [("A6", "A10", "b", "C"), ("A10", "A6", "C", "b")])
def test_a_file_keeps_its_labels_whichever_release_sorted_them(levels, tmp_path):
    table = RatingTable(Categories("class", levels), [0] * 4, [1], [1])
    Tariff(1, [table]).to_json(tmp_path / "t.json")
    assert Tariff.from_json(tmp_path / "t.json").terms["class"].labels == table.labels
