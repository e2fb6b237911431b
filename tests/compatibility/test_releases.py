"""Today's code opens what each release stored, and offers all that it offered."""

import hashlib
import importlib.metadata
import io
import json
import os
import pickle
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import BaseEstimator, clone

from skcollapse import Tariff, TariffRegressor, __version__
from skcollapse._renamed import CLASSES
from skcollapse.cli import main
from tests.compatibility import record
from tests.stored import STORED_CLASSES, retune, stored_classes

RELEASES = ["10f74f7", "1864a1a"]

pytestmark = pytest.mark.compatibility
since_the_second_release = pytest.mark.parametrize("folder", RELEASES[1:], indirect=True)


@pytest.fixture(scope="module", params=RELEASES)
def folder(request, pytestconfig, unavailable):
    """What the release's own code recorded, cached until the recorder or a library changes."""
    code = pytestconfig.cache.mkdir(f"release-{request.param}")
    if not (code / "skcollapse").exists():
        command = ["git", "archive", "--format=zip", request.param, "skcollapse"]
        archive = subprocess.run(command, cwd=pytestconfig.rootpath, capture_output=True)
        if archive.returncode:
            unavailable(f"needs commit {request.param} in the git history")
        zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(code)
    recorder = Path(record.__file__)
    libraries = sorted(f"{d.name} {d.version}" for d in importlib.metadata.distributions())
    digest = hashlib.sha256(f"{sys.version}{libraries}".encode() + recorder.read_bytes())
    folder = code / f"record-{digest.hexdigest()[:12]}"
    if not (folder / "record.pickle").exists():
        folder.mkdir(exist_ok=True)
        env = os.environ | {"PYTHONPATH": str(code)}
        subprocess.run([sys.executable, recorder, folder], cwd=code, env=env, check=True)
    return folder


@pytest.fixture(scope="module")
def released(folder):
    return pickle.loads((folder / "record.pickle").read_bytes())


def assert_holds(today, then, place):
    """`today` has all that `then` had. Dicts may have gained keys."""
    if isinstance(then, dict):
        assert then.keys() <= today.keys(), place
        for key in then:
            assert_holds(today[key], then[key], f"{place}.{key}")
    elif isinstance(then, list) and not all(isinstance(item, float) for item in then):
        for i, (ours, theirs) in enumerate(zip(today, then, strict=True)):
            assert_holds(ours, theirs, f"{place}[{i}]")
    elif isinstance(then, float | list):
        np.testing.assert_allclose(today, then, rtol=1e-12, atol=1e-14, err_msg=place)
    else:
        assert today == then, place


def test_pickles_give_the_same_output(released):
    for name, (stored, X, expected) in released["objects"].items():
        assert_holds(record.outputs(pickle.loads(stored), X), expected, name)


@since_the_second_release
def test_pickles_need_neither_the_fits_classes_nor_its_constants(released, monkeypatch):
    for old in CLASSES:
        module, _, name = f"skcollapse.{old}".rpartition(".")
        monkeypatch.delitem(vars(importlib.import_module(module)), name, raising=False)
    retune(monkeypatch)
    for name, (stored, X, expected) in released["objects"].items():
        if isinstance(model := pickle.loads(stored), TariffRegressor):
            assert_holds(record.outputs(model, X), expected, name)
            # Stored again, it is a model of today.
            assert stored_classes(model._result) <= STORED_CLASSES, name


def test_unpickled_estimators_have_every_parameter(released):
    for stored, _, _ in released["objects"].values():
        if isinstance(model := pickle.loads(stored), BaseEstimator):
            assert clone(model).get_params().keys() == model.get_params().keys()
            assert type(model).__name__ in repr(model)


def test_tariff_files_and_workbooks_give_the_same_output(released, folder):
    assert len(released["files"]) >= 3
    for name, (X, expected) in released["files"].items():
        assert_holds(record.outputs(record.read_file(folder / name), X), expected, name)


@since_the_second_release
def test_the_record_holds_every_kind_of_evidence_and_file(released, folder):
    outputs = {name: expected for name, (_, _, expected) in released["objects"].items()}
    assert outputs["tariff regressor"]["areas_"]["zone"]
    assert outputs["controls"]["controls_"]["fuel"]["indicated"]
    assert outputs["monotone"]["interactions_"]["kept"] == [True]
    for name in ("pure premium", "binomial", "given tables", "monotone", "missing values"):
        assert len([t for t in outputs[name]["smaller"].values() if t != "refused"]) > 2, name
    versions = {json.loads(path.read_bytes())["version"] for path in folder.glob("*.json")}
    assert versions == {1, 2}
    assert {Path(name).suffix for name in released["files"]} == record.FILE_KINDS.keys()


@since_the_second_release
@pytest.mark.parametrize("job", record.COMMANDS)
def test_job_files_run_with_the_same_settings(folder, job, tmp_path):
    """A new fit may give better tables, but it must be the fit that the job asks for."""
    assert main(["fit", "--config", str(folder / job / "job.toml"), "--out", str(tmp_path)]) == 0
    then, today = (
        tomllib.loads((out / "job.toml").read_text("utf-8")) for out in (folder / job, tmp_path)
    )
    # Paths are written from each job's own folder, so the inputs are compared by their checksums.
    assert_holds(today, {k: v for k, v in then.items() if k not in ("book", "fixed")}, job)
    old, new = (Tariff.from_json(out / "tariff.json") for out in (folder / job, tmp_path))
    for name in {"plain job": [], "steered job": ["age", "power"]}[job]:
        assert list(new.tables[name]["group"]) == list(old.tables[name]["group"])


@since_the_second_release
def test_the_command_line_replaces_a_job_file_that_a_release_wrote(folder, tmp_path):
    out = shutil.copytree(folder / "plain job", tmp_path / "out")
    arguments = record.COMMANDS["plain job"].split()
    assert main(["fit", str(folder / "book.csv"), *arguments, "--out", str(out)]) == 0
    assert f"skcollapse {__version__}." in (out / "job.toml").read_text("utf-8")


def test_every_call_still_binds(released):
    names = record.public_names()
    assert released["names"].keys() <= names.keys()
    for name, then in released["names"].items():
        today = {parameter: (kind, required) for parameter, kind, required in names[name]}
        for position, (parameter, kind, required) in enumerate(then):
            assert parameter in today, f"{name} lost {parameter}"
            assert required or not today[parameter][1], f"{name} now requires {parameter}"
            if kind == "POSITIONAL_OR_KEYWORD":
                assert names[name][position][:2] == (parameter, kind), f"{name} moved {parameter}"
        added = today.keys() - {parameter for parameter, _, _ in then}
        named = [p for p in added if not today[p][0].startswith("VAR_")]
        assert not [p for p in named if today[p][1]], f"{name} has a new required parameter"


def test_every_flag_is_still_there(released):
    assert released["flags"] <= record.flags()
