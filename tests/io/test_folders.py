"""A folder gives its current rows, with the values that its subfolders' names spell."""

import json
import unicodedata

import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

from skcollapse import TariffRegressor
from skcollapse.io import find_path, list_files, read_book

pytestmark = pytest.mark.filterwarnings("ignore:.*leading zeros")


def save(folder, name, claims):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame({"claims": [claims]}).to_parquet(folder / name)


def commit(folder, version, *actions):
    (folder / "_delta_log").mkdir(exist_ok=True)
    (folder / f"_delta_log/{version:020}.json").write_text("\n".join(map(json.dumps, actions)))


@pytest.fixture
def delta(tmp_path):
    """A table whose row of 5 claims was corrected to 1. A write of 9 never finished."""
    for name, claims in {"k=a/old": 5, "k=a/new": 1, "k=b c/kept": 2, "k=a/failed": 9}.items():
        save(tmp_path, name, claims)
    commit(tmp_path, 0, {"add": {"path": "k=a/old"}}, {"add": {"path": "k=b%20c/kept"}})
    commit(tmp_path, 1, {"remove": {"path": "k=a/old"}}, {"add": {"path": "k=a/new"}})
    return tmp_path


def test_a_delta_table_gives_its_current_version(delta):
    assert read_book(delta).to_dict("list") == {"claims": [1, 2], "k": ["a", "b c"]}
    assert read_book(delta / "k=a")["claims"].tolist() == [1]
    with pytest.raises(ValueError, match="their Delta table has replaced"):
        TariffRegressor().fit(ds.dataset(delta), "claims")


def test_a_checkpoint_stands_for_the_versions_up_to_it(delta):
    (delta / f"_delta_log/{0:020}.json").unlink()
    with pytest.raises(ValueError, match="lacks a version"):
        read_book(delta)
    state = pa.table({"add": [{"path": "k=a/old"}, {"path": "k=b%20c/kept"}, None]})
    pq.write_table(state, delta / f"_delta_log/{0:020}.checkpoint.parquet")
    assert read_book(delta)["claims"].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("action", "message"),
    [
        ({"add": {"path": "k=a/new", "deletionVector": {"cardinality": 1}}}, "deletion vectors"),
        ({"metaData": {"configuration": {"delta.columnMapping.mode": "name"}}}, "other names"),
        ({"add": {"path": "file:///elsewhere/part"}}, "another folder"),
        ({"add": {"path": "k=a/gone"}}, "lost its file gone"),
    ],
)
def test_a_delta_table_whose_files_are_not_its_rows_is_refused(delta, action, message):
    commit(delta, 2, action)
    with pytest.raises(ValueError, match=message):
        read_book(delta)


@pytest.mark.parametrize(
    ("marker", "kind"), [(".hoodie/log", "Hudi"), ("metadata/v1.metadata.json", "Iceberg")]
)
def test_other_table_formats_are_refused(tmp_path, marker, kind):
    save(tmp_path, "data/part", 1)
    save(tmp_path, marker, 0)
    with pytest.raises(ValueError, match=f"{kind} table"):
        read_book(tmp_path / "data")


def test_subfolders_keep_their_values(tmp_path):
    book = pd.DataFrame(
        {"n": [1, 2], "zip": ["01234", "75001"], "code": ["0x1F", "7"], "year": [2023, 2024]}
    ).assign(make=["A/B=C", "Škoda"], cover=["full", None])
    ds.write_dataset(
        pa.table(book),
        tmp_path,
        format="parquet",
        partitioning=list(book)[1:],
        partitioning_flavor="hive",
    )
    pd.testing.assert_frame_equal(read_book(tmp_path, nominal="code").astype({"code": str}), book)


def test_files_come_in_one_order_on_every_system(tmp_path, monkeypatch):
    for name in ("make=Bentley/0", "make=BMW/0"):
        save(tmp_path, name, 1)
    monkeypatch.setattr(type(tmp_path), "__lt__", lambda a, b: str(a).lower() < str(b).lower())
    assert [file.parent.name for file in list_files(tmp_path)] == ["make=BMW", "make=Bentley"]


@pytest.mark.parametrize(("saved", "asked"), [("NFD", "NFC"), ("NFC", "NFD")])
def test_a_path_is_found_however_its_accents_are_stored(tmp_path, saved, asked):
    save(tmp_path, unicodedata.normalize(saved, "année/été"), 1)
    assert find_path(tmp_path / unicodedata.normalize(asked, "année/été")).exists()
    assert not find_path(tmp_path / "année/hivér").exists()
