"""The download, against a server on loopback, and the real books where they are at hand."""

import hashlib
import shutil
import sys
import threading
from dataclasses import replace
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pandas as pd
import pytest
import rdata

from skcollapse import datasets
from skcollapse.datasets import public
from skcollapse.datasets.download import PublicFile

TABLE = pd.DataFrame({"Make": [1, 2], "Claims": [0.0, 2.0], "Payment": [0.0, 2.5]})


@pytest.fixture
def served(tmp_path, monkeypatch):
    """The folder of a server that stands in for the Swedish book's host."""
    folder = tmp_path / "served"
    folder.mkdir()
    rdata.write_rda(folder / "motorins.rda", {"motorins": TABLE})
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder))
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    digest = hashlib.sha256((folder / "motorins.rda").read_bytes()).hexdigest()
    url = f"http://127.0.0.1:{server.server_port}/motorins.rda"
    monkeypatch.setattr(public, "SWEDISH_MOTOR", PublicFile("motorins_full", url, digest))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("SKCOLLAPSE_DATA", str(tmp_path / "cache"))
    yield folder
    server.shutdown()
    server.server_close()


def test_downloads_once_then_reads_the_cache(served, tmp_path):
    table = datasets.fetch_swedish_motor(claims_only=False)
    pd.testing.assert_frame_equal(table, TABLE.astype({"Claims": int}), check_exact=True)
    assert [path.name for path in (tmp_path / "cache").iterdir()] == ["motorins_full.csv.gz"]
    (served / "motorins.rda").unlink()
    assert datasets.fetch_swedish_motor()["perd"].tolist() == [1.25]


def test_wrong_checksum_caches_nothing(served, tmp_path):
    (served / "motorins.rda").write_bytes(b"something else")
    with pytest.raises(OSError, match="sha256"):
        datasets.fetch_swedish_motor()
    assert not (tmp_path / "cache").exists()


def test_failed_write_leaves_no_file(served, tmp_path, monkeypatch):
    def fill_the_disk(self, path, **_):
        path.write_text("half")
        raise OSError("disk full")

    monkeypatch.setattr(pd.DataFrame, "to_csv", fill_the_disk)
    with pytest.raises(OSError, match="disk full"):
        datasets.fetch_swedish_motor()
    assert list((tmp_path / "cache").iterdir()) == []


def test_unreachable_file_says_where_to_put_it(served, tmp_path):
    home = tmp_path / "home"
    home.mkdir()
    (served / "motorins.rda").rename(tmp_path / "motorins.rda")
    for download in (True, False):
        with pytest.raises(OSError, match=r"Save http.* as .*home.motorins\.rda"):
            datasets.fetch_swedish_motor(data_home=home, download_if_missing=download)
    (tmp_path / "motorins.rda").rename(home / "motorins.rda")
    assert len(datasets.fetch_swedish_motor(data_home=home)) == 1


def test_damaged_cache_is_named(served, tmp_path):
    datasets.fetch_swedish_motor()
    cached = tmp_path / "cache" / "motorins_full.csv.gz"
    cached.write_bytes(cached.read_bytes()[:-20])
    with pytest.raises(OSError, match=r"motorins_full\.csv\.gz is damaged"):
        datasets.fetch_swedish_motor()


def test_missing_reader_names_the_extra(served, monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(ImportError, match="'datasets' extra"):
        datasets.fetch_swedish_motor()


@pytest.mark.parametrize(
    ("constant", "fetch"),
    [
        ("SWEDISH_MOTOR", partial(datasets.fetch_swedish_motor, claims_only=False)),
        ("SWEDISH_MOTORCYCLE", datasets.fetch_swedish_motorcycle),
        ("FRENCH_CLAIMS", partial(datasets.fetch_french_motor, table="claims")),
    ],
)
def test_upstream_bytes_give_the_published_table(constant, fetch, data_file, tmp_path, monkeypatch):
    source = getattr(public, constant)
    url = data_file(f"upstream/{source.file_name}").resolve().as_uri()
    published = pd.read_csv(data_file(f"{source.name}.csv.gz"))
    monkeypatch.setattr(public, constant, replace(source, url=url))
    pd.testing.assert_frame_equal(fetch(data_home=tmp_path), published)


@pytest.mark.parametrize(
    ("source", "fetch", "n_columns"),
    [
        (public.AUSTRALIAN_INJURIES, datasets.fetch_australian_injuries, 15),
        (public.MOTOR_LAPSES, datasets.fetch_motor_lapses, 19),
        (
            public.PRICING_GAME_2017_CLAIMS,
            partial(datasets.fetch_pricing_game_2017, table="claims"),
            6,
        ),
    ],
)
@pytest.mark.filterwarnings("error::UserWarning")
def test_upstream_bytes_hold_the_columns_of_a_rounded_copy(
    source, fetch, n_columns, data_file, tmp_path
):
    shutil.copy(data_file(f"upstream/{source.file_name}"), tmp_path)
    table = fetch(data_home=tmp_path, download_if_missing=False)
    copy = pd.read_csv(data_file(f"{source.name}.csv.gz"))
    assert table.shape[1] == n_columns
    pd.testing.assert_frame_equal(table[copy.columns].round(2), copy, check_dtype=False)
    if source is public.AUSTRALIAN_INJURIES:  # month 1 is July 1989
        assert table.loc[0, ["AccMth", "AccDate"]].tolist() == [50, "1993-08-01"]


@pytest.mark.parametrize(
    ("source", "fetch", "n_rows"),
    [
        (public.BELGIAN_MOTOR, datasets.fetch_belgian_motor, 163_212),
        (public.FRENCH_POLICIES, datasets.fetch_french_motor, 678_013),
        (public.PRICING_GAME_2015, datasets.fetch_pricing_game_2015, 100_021),
        (public.PRICING_GAME_2017_POLICIES, datasets.fetch_pricing_game_2017, 100_000),
        (public.MINE_INJURIES, datasets.fetch_mine_injuries, 53_746),
        (public.FRENCH_PREMIUMS, datasets.fetch_french_premiums, 51_949),
        (public.FRENCH_PRODUCT_CLAIMS, lambda **at: datasets.fetch_french_product(**at)[1], 9246),
    ],
)
def test_large_books_are_pinned_and_load(source, fetch, n_rows, data_file):
    content = data_file(f"upstream/{source.file_name}").read_bytes()
    assert hashlib.sha256(content).hexdigest() == source.sha256
    home = data_file(f"{source.name}.csv.gz").parent
    assert len(fetch(data_home=home, download_if_missing=False)) == n_rows


def test_american_injuries_keep_their_gaps(data_file, tmp_path):
    shutil.copy(data_file("upstream/AutoBi.rda"), tmp_path)
    table = datasets.fetch_american_injuries(data_home=tmp_path, download_if_missing=False)
    assert (len(table), table["CLMAGE"].isna().sum()) == (1340, 189)


def test_savings_lapses_count_as_documented(data_file, tmp_path):
    shutil.copy(data_file("upstream/eusavingULnoPS.rda"), tmp_path)
    table = datasets.fetch_savings_lapses(data_home=tmp_path, download_if_missing=False)
    assert (len(table), (table["lapse.reason"] == "Surrender").sum()) == (21_921, 7846)
