"""Which files of a folder hold a book's rows.

A table format keeps the files of earlier versions beside the current ones. Reading them all would
count every corrected policy twice.
"""

import json
import re
import unicodedata
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow.parquet as pq

_DELTA_LOG = "_delta_log"
_COMMIT = re.compile(r"(\d{20})\.json")
_CHECKPOINT = re.compile(r"(\d{20})\.checkpoint(?:\.\d+\.(\d+))?\.parquet")
_EXPORT = "Export its current rows to plain Parquet, or pass them as a Polars or DuckDB frame."

#: What shows a folder to be in a table format that is not read.
_OTHER_FORMATS = {".hoodie": "a Hudi", "metadata/*.metadata.json": "an Iceberg"}


def find_path(path: Path) -> Path:
    """`path` as the disk spells it. macOS may write an accent apart from its letter."""
    if str(path).isascii() or path.exists() or path == path.parent:
        return path
    folder = find_path(path.parent)
    wanted = unicodedata.normalize("NFC", path.name)
    names = [entry.name for entry in folder.glob("*")]
    alike = [name for name in names if unicodedata.normalize("NFC", name) == wanted]
    return folder / (alike[0] if len(alike) == 1 else path.name)


def list_files(folder: Path) -> list[Path]:
    """The files of a data set, without markers such as ``_SUCCESS``, hidden files and old rows.

    Their order is the same on every system, though Windows compares paths in lower case.
    """
    files = [
        path
        for path in folder.rglob("*")
        if path.is_file()
        and not any(part.startswith((".", "_")) for part in path.relative_to(folder).parts)
    ]
    outdated = outdated_files(folder, files)
    return sorted(set(files) - set(outdated), key=lambda path: path.parts)


def outdated_files(folder: Path, files: Collection[Path]) -> list[Path]:
    """Those of a folder's `files` that the current version of its Delta table does not have."""
    folder = folder.resolve()
    for root in (folder, *folder.parents):
        for marker, kind in _OTHER_FORMATS.items():
            if any(root.glob(marker)):
                raise ValueError(f"{root} is {kind} table, which keeps its old rows too. {_EXPORT}")
        if (root / _DELTA_LOG).is_dir():
            current = _current_files(root)
            if lost := [f for f in current if f.is_relative_to(folder) and not f.exists()]:
                raise ValueError(f"The Delta table {root} has lost its file {min(lost).name}.")
            return [file for file in files if file.resolve() not in current]
        if "=" not in root.name and root.name != "data":  # no table has it as a subfolder
            break
    return []


def _current_files(root: Path) -> set[Path]:
    """Replay a Delta table's log, in which each version adds files and removes others."""
    added: dict[str, dict[str, Any]] = {}
    settings: dict[str, str] = {}
    for action in _actions(root):
        if action.get("remove"):
            added.pop(action["remove"]["path"], None)
        if action.get("add"):
            added[action["add"]["path"]] = action["add"]
        if action.get("metaData"):
            settings = dict(action["metaData"].get("configuration") or {})
        if action.get("sidecar"):
            raise ValueError(f"The Delta table {root} has a log in a newer form. {_EXPORT}")
    if any(file.get("deletionVector") for file in added.values()):
        raise ValueError(f"The Delta table {root} has deletion vectors. {_EXPORT}")
    if settings.get("delta.columnMapping.mode", "none") != "none":
        raise ValueError(f"The Delta table {root} maps its columns to other names. {_EXPORT}")
    if any("://" in path or path.startswith(("/", "file:")) for path in added):
        raise ValueError(f"The Delta table {root} has files in another folder. {_EXPORT}")
    return {(root / unquote(path)).resolve() for path in added}


def _actions(root: Path) -> Iterator[dict[str, Any]]:
    """Those of the last whole checkpoint, and then of each later commit."""
    commits = {}
    checkpoints: dict[tuple[int, int], list[Path]] = {}
    for file in (root / _DELTA_LOG).iterdir():
        if found := _COMMIT.fullmatch(file.name):
            commits[int(found[1])] = file
        elif found := _CHECKPOINT.fullmatch(file.name):
            checkpoints.setdefault((int(found[1]), int(found[2] or 1)), []).append(file)
    whole = {version: parts for (version, n), parts in checkpoints.items() if len(parts) == n}
    start = max(whole, default=-1)
    later = range(start + 1, max(commits, default=0) + 1)
    if not set(later) <= set(commits):
        raise ValueError(f"The log of the Delta table {root} lacks a version. {_EXPORT}")
    for part in whole.get(start, []):
        yield from pq.read_table(part).to_pylist()
    for version in later:
        try:
            yield from map(
                json.loads, filter(bytes.strip, commits[version].read_bytes().splitlines())
            )
        except ValueError as error:
            raise ValueError(f"The Delta log {commits[version]} is damaged: {error}.") from error
