"""Job files: a command's arguments in TOML, with the checksums of its inputs."""

import hashlib
import json
import os
import tomllib
from argparse import Namespace
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from skcollapse import __version__
from skcollapse.cli.arguments import ALTERNATIVES, make_parser
from skcollapse.cli.console import MisuseError, flag_of
from skcollapse.cli.steering import names_a_tariff
from skcollapse.cli.tariff_files import tariff_path
from skcollapse.inputs import read_text
from skcollapse.io import find_path, list_files
from skcollapse.utils import suggest

_POSITIONAL = ("tariff", "book")
_TARIFFS = ("tariff", "fixed", "structure", "prior")
_INPUTS = ("book", "claims_file", "graph", *_TARIFFS)
_NOT_SETTINGS = ("command", "config")
_CHECKSUMS = "sha256"
_SIGNATURE = "# Written by skcollapse"


def complete_from_config(options: Namespace, flags: Collection[str]) -> None:
    """Take from the file ``--config`` each argument that the command line's `flags` leave open."""
    path = Path(options.config).expanduser()
    settings = load_job(path)
    checksums = settings.pop(_CHECKSUMS, {})
    given = {name for name in vars(options) if flag_of(name) in flags}
    given |= {name for name in _POSITIONAL if getattr(options, name, None) is not None}
    given |= {name for pair in ALTERNATIVES if given & set(pair) for name in pair}
    stored = _parse(settings, options.command, path)
    for name in settings.keys() - given:
        setattr(options, name, _relocate(name, stored[name], path.parent))
    for name in (*_POSITIONAL, "out", "prices"):
        if getattr(options, name, "") is None:
            raise MisuseError(f"Neither {path} nor the command line gives {name}.")
    if not isinstance(checksums, dict):
        raise MisuseError(f"In {path}, {_CHECKSUMS} must be a table, with a line for each input.")
    expected = {_option_name(key): digest for key, digest in checksums.items()}
    for name, source in input_paths(options).items():
        if name in expected.keys() - given and checksum(source) != str(expected[name]).lower():
            raise ValueError(
                f"{source} has changed since {path} was written, so the run cannot be repeated. "
                f"To use it as it is now, delete its line under [{_CHECKSUMS}]."
            )


def input_paths(options: Namespace) -> dict[str, Path]:
    """The file or folder that each option reads."""
    paths = {}
    for name in _INPUTS:
        text = getattr(options, name, None)
        if isinstance(text, list):
            text = next(filter(names_a_tariff, text), None)
        if text is not None:
            paths[name] = tariff_path(text) if name in _TARIFFS else Path(text).expanduser()
    return paths


def check_target(path: Path, inputs: Iterable[Path]) -> None:
    """Refuse, before any work is done, to write over a folder or over an input."""
    if path.is_dir():
        raise ValueError(f"Cannot write {path}: it is a folder.")
    for source in inputs:
        if path.exists() and path.samefile(source):
            raise ValueError(f"{path} is an input, and would be overwritten. Choose another --out.")
        if source.is_dir() and path.resolve().is_relative_to(source.resolve()):
            raise ValueError(
                f"{path} would become part of the book {source}. Choose another --out."
            )


def checksum(path: Path) -> str | None:
    """A file's SHA-256; for a folder, that of its files' sums and names. A pipe has none."""
    if path.is_dir():
        lines = (f"{checksum(f)}  {f.relative_to(path).as_posix()}\n" for f in list_files(path))
        return hashlib.sha256(os.fsencode("".join(lines))).hexdigest()
    if path.exists() and not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def describe_job(
    options: Namespace,
    lists: Mapping[str, list[str]],
    checksums: Mapping[str, str | None],
    folder: Path,
) -> str:
    """The text of a job file in `folder` that repeats the run.

    `lists` replaces options as they were typed: only the book shows which commas part two names.
    """
    settings = {name: value for name, value in vars(options).items() if name not in _NOT_SETTINGS}
    settings |= lists
    settings["out"] = "."
    for name, path in input_paths(options).items():
        settings[name] = _path_from(folder, path)
    lines = [
        f"{_SIGNATURE} {__version__}. The next fit into this folder replaces it.",
        "# To repeat the run: skcollapse fit --config job.toml",
        *_assignments(settings),
        "",
        f"[{_CHECKSUMS}]",
        *_assignments(checksums),
    ]
    return "\n".join(lines) + "\n"


def is_written_by_fit(path: Path) -> bool:
    """Whether a job file comes from `describe_job`, rather than from the user."""
    return _SIGNATURE in path.read_text("utf-8", errors="replace").partition("\n")[0]


def load_job(path: Path) -> dict[str, Any]:
    """A job file's settings, under the names of their options."""
    try:
        text = read_text(path)
    except UnicodeError:
        raise MisuseError(f"{path} is not UTF-8, as TOML must be. Save it as UTF-8.") from None
    try:
        loaded = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        advice = " Write a path with / in place of \\." if "\\" in text else ""
        raise MisuseError(f"{path} is not valid TOML: {error}.{advice}") from None
    try:
        return with_option_names(loaded)
    except MisuseError as error:
        raise MisuseError(f"{path} has {error}") from None


def with_option_names(table: dict[str, Any]) -> dict[str, Any]:
    """A table of a job file, whose keys may have - or _."""
    settings = {_option_name(key): value for key, value in table.items()}
    if len(settings) < len(table):
        raise MisuseError("a setting twice, once with - and once with _.")
    return settings


def read_options(settings: dict[str, Any], command: str, path: Path) -> Namespace:
    """The options of `command` that `settings` from the job file `path` give."""
    options = _parse(settings, command, path)
    return Namespace(**options | {n: _relocate(n, options[n], path.parent) for n in settings})


def _option_name(key: str) -> str:
    return key.replace("-", "_")


def _parse(settings: dict[str, Any], command: str, path: Path) -> dict[str, Any]:
    """The settings as options. They pass through the parser, to be checked as flags are."""
    parser = make_parser(has_config=True)
    defaults = vars(parser.parse_args([command]))
    known = [name for name in defaults if name not in _NOT_SETTINGS]
    words = []
    try:
        for name, value in settings.items():
            if name not in known:
                raise MisuseError(f"{command} has no setting {name!r}.{suggest(name, known)}")
            if name not in _POSITIONAL:
                words += _as_flags(name, value, defaults[name])
        parsed = vars(parser.parse_args([command, *words]))
        return parsed | {n: _as_word(n, settings[n]) for n in _POSITIONAL if n in settings}
    except MisuseError as error:
        raise MisuseError(f"In {path}: {error}") from None


def _as_flags(name: str, value: Any, default: Any) -> list[str]:
    if isinstance(default, bool) or (name == "curves" and isinstance(value, bool)):
        if not isinstance(value, bool):
            raise MisuseError(f"{name} must be true or false, not {value!r}.")
        return [flag_of(name)] if value else []
    if isinstance(value, dict) and name in ("structure", "order"):
        value = [
            f"{column}={json.dumps(v, ensure_ascii=False, default=str)}"
            for column, v in value.items()
        ]
    elif isinstance(value, dict) and name in ("controls", "on"):
        value = [f"{column}={text}" for column, text in value.items()]
    elif isinstance(value, list) and name in ("amount", "cost", "curves", "during", "max_change"):
        value = ",".join(_as_word(name, item) for item in value)
    items = value if isinstance(value, list) and isinstance(default, list) else [value]
    return [f"{flag_of(name)}={_as_word(name, item)}" for item in items]


def _as_word(name: str, value: Any) -> str:
    if isinstance(value, bool | list | dict):
        raise MisuseError(f"{name} must be a number or text in quotes, not {value!r}.")
    if name in (*_INPUTS, "out") and min(str(value), default=" ") < " ":
        raise MisuseError(f"{name} reads as {value!r}. Write a path with / in place of \\.")
    return str(value)


def _relocate(name: str, value: Any, folder: Path) -> Any:
    """`value`, with a path in it taken from the job file's `folder`."""
    if name == "structure":
        return [
            _relocate("prior", text, folder) if names_a_tariff(text, folder) else text
            for text in value
        ]
    if name in (*_INPUTS, "out"):
        return str(find_path(folder / Path(value).expanduser()))
    return value


def _path_from(folder: Path, path: Path) -> str:
    """A relative path, so that the job still runs when its folder is moved with the inputs."""
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # another drive
        return path.resolve().as_posix()


def _assignments(settings: Mapping[str, Any]) -> list[str]:
    """JSON writes text, numbers and lists as TOML does, except that it leaves DEL unescaped."""
    return [
        f"{flag_of(name)[2:]} = {json.dumps(value, ensure_ascii=False)}".replace("\x7f", r"\u007f")
        for name, value in settings.items()
        if value not in (None, [])
    ]
