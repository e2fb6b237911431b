"""A plan as JSON: its settings, and each cover's tariff as its own file would hold it."""

from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

from skcollapse.inputs import plain
from skcollapse.rating.base import BasePlan
from skcollapse.tariff import (
    Tariff,
    check_keys,
    inside,
    parse_json,
    read_document,
    to_document,
    write_document,
)
from skcollapse.utils import PathLike

FORMAT = "skcollapse-plan"
VERSION = 1

_SETTINGS = [field.name for field in fields(BasePlan) if field.name not in ("covers", "held")]

T = TypeVar("T", bound=BasePlan)


def write_json(plan: BasePlan, path: PathLike) -> None:
    """Write `plan` to `path`. Equal plans give equal bytes."""
    document: dict[str, Any] = {"format": FORMAT, "version": VERSION}
    document |= {name: plain(getattr(plan, name)) for name in _SETTINGS}
    document["covers"] = [
        {"name": name, "held": plan.held.get(name), "tariff": to_document(tariff)}
        for name, tariff in plan.covers.items()
    ]
    write_document(document, path)


def read_json(cls: type[T], path: PathLike) -> T:
    """The plan in the file `path`. Every key is due, since a lost one would change the premium."""
    data = Path(path).expanduser().read_bytes()
    with inside(f"Cannot read the plan {path}"):
        document = parse_json(data)
        if not _is_plan(document):
            raise ValueError(f'it is not a plan file, since it lacks "format": "{FORMAT}".')
        if document.get("version") != VERSION:
            raise ValueError(
                f"it has version {document.get('version')!r} of the format, and this release "
                f"reads version {VERSION}. Upgrade skcollapse."
            )
        check_keys(document, ["format", "version", *_SETTINGS, "covers"])
        covers, held = _read_covers(document["covers"])
        return cls(covers, held=held, **{name: document[name] for name in _SETTINGS})


def holds_a_plan(path: Path) -> bool:
    """Whether a file is that of a plan, rather than of a tariff or of anything else."""
    try:
        return path.is_file() and _is_plan(parse_json(path.read_bytes()))
    except (ValueError, RecursionError):
        return False


def _is_plan(document: Any) -> bool:
    return isinstance(document, dict) and document.get("format") == FORMAT


def _read_covers(entries: Any) -> tuple[dict[str, Tariff], dict[str, str]]:
    if not isinstance(entries, list):
        raise ValueError(f"'covers' must be a list, not {entries!r:.60}.")
    covers: dict[str, Tariff] = {}
    held = {}
    for position, entry in enumerate(entries):
        with inside(f"covers[{position}]"):
            check_keys(entry, ["name", "held", "tariff"])
            if not isinstance(name := entry["name"], str) or name in covers:
                raise ValueError(f"a cover needs a name of its own, not {name!r:.60}.")
        with inside(f"cover {name!r}"):
            covers[name] = read_document(Tariff, entry["tariff"])
        if entry["held"] is not None:
            held[name] = entry["held"]
    return covers, held
