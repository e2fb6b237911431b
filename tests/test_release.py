"""What a user gets: a wheel or a git install, in a new environment outside the checkout."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import skcollapse

ROOT = Path(__file__).parents[1]

MAKE_BOOK = """
from skcollapse.datasets import make_motor_book
book = make_motor_book(5000, n_areas=30)
book.X.assign(claims=book.claims, years=book.exposure).to_csv("book.csv", index=False)
book.graph.to_csv("graph.csv", index=False)
"""
FIT = "fit book.csv --claims claims --exposure years --area postcode --graph graph.csv --out"


def run(*command, cwd, env=None):
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_import_loads_no_heavy_optional_package(tmp_path):
    code = "import sys; from skcollapse import *; print(*sys.modules)"
    loaded = set(run(sys.executable, "-c", code, cwd=tmp_path).split())
    assert {"skcollapse.fused", "skcollapse.comparison"} <= loaded
    assert not loaded & {"cvxpy", "matplotlib", "glum", "shapely", "xlsxwriter"}


def test_help_waits_for_no_library(tmp_path):
    code = "import sys; from skcollapse.cli import main; main(['--help']); print(*sys.modules)"
    printed = run(sys.executable, "-c", code, cwd=tmp_path).split()
    assert "usage:" in printed
    assert "numpy" not in printed


def test_public_names_are_listed_and_others_refused():
    assert set(skcollapse.__all__) <= set(dir(skcollapse))
    with pytest.raises(AttributeError, match="no attribute 'Tarif'"):
        _ = skcollapse.Tarif


def test_the_citation_and_the_changelog_name_this_version():
    version = skcollapse.__version__
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    sections = (ROOT / "CHANGELOG.md").read_text("utf-8").split("\n## ")
    assert sections[1].startswith(f"{version}\n")


def test_it_works_where_nothing_can_be_cached(tmp_path):
    """Files stand where the cache folders would be, which stops root as well."""
    package = shutil.copytree(
        ROOT / "skcollapse", tmp_path / "skcollapse", ignore=shutil.ignore_patterns("__pycache__")
    )
    for folder in [path.parent for path in package.rglob("__init__.py")]:
        (folder / "__pycache__").touch()
    (home := tmp_path / "home").touch()
    env = os.environ | dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(home))
    code = (
        "import skcollapse; print(skcollapse.__file__);"
        "model = skcollapse.TariffRegressor().fit([[0], [1]] * 50, [1, 4] * 50);"
        "print(model.predict([[1]]).round())"
    )
    printed = run(sys.executable, "-c", code, cwd=tmp_path, env=env)
    assert printed.split() == [str(package / "__init__.py"), "[4.]"]


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clone")
    run("git", "clone", ROOT, folder, cwd=folder)
    return folder


@pytest.mark.release
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_runs_the_main_job(source, clone, tmp_path):
    run(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    scripts = tmp_path / "env" / ("Scripts" if os.name == "nt" else "bin")
    python = scripts / "python"
    command = scripts / "skcollapse"
    url = clone.as_uri().replace("file://", "git+file://localhost")  # older pips want a host
    if source == "wheel":
        run(python, "-m", "pip", "wheel", "--no-deps", clone, cwd=tmp_path)
        (wheel,) = tmp_path.glob("*.whl")
        assert "skcollapse/py.typed" in zipfile.ZipFile(wheel).namelist()
        url = wheel.as_uri()

    run(python, "-m", "pip", "install", f"skcollapse @ {url}", cwd=tmp_path)
    run(python, "-c", MAKE_BOOK, cwd=tmp_path)
    printed = run(command, *FIT.split(), "plain", cwd=tmp_path)
    written = {path.name for path in (tmp_path / "plain").iterdir()}
    assert written == {"tariff.json", "tariff.sql", "job.toml"}
    assert "excel" in printed
    assert "plot" in printed

    run(python, "-m", "pip", "install", f"skcollapse[all] @ {url}", cwd=tmp_path)
    run(command, *FIT.split(), "full", cwd=tmp_path)
    assert len(list((tmp_path / "full").iterdir())) == 5
    run(command, "score", "full/tariff.json", "book.csv", "--out", "priced.csv", cwd=tmp_path)
    lines = (tmp_path / "priced.csv").read_text().splitlines()
    assert lines[0].endswith(",rate")
    assert len(lines) == 5001
    shutil.rmtree(tmp_path / "env")
