"""What the user sees: plain lines, and never a traceback."""

import io
import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn

# Exit statuses. As in a shell, that of a signal is 128 plus its number.
FAILED = 1
MISUSED = 2
FLAGGED = 3
SIGNALLED = 128
INTERRUPTED = 130
PIPE_CLOSED = 141

#: How a scheduler, a closed terminal and Windows' Ctrl-Break stop a program.
_STOP_SIGNALS = [
    getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
]

# The library's messages name an argument as ``name=`` or ``name='value'``, which is a flag here.
_ARGUMENTS = (
    "amount|cancelled|cap|claim_id|claims|cost|cover|decimal|during|encoding|end|exposure|family|"
    "max_order|nominal|numeric|offset|on|out|recoveries|sheet|start|valuation"
)
_ARGUMENT = re.compile(rf"(?<![^ (])({_ARGUMENTS})=(?:'([\w.]+)'|(\d+)|(?=[ ,.)]|$))")

# Advice that reads otherwise on the command line.
_PHRASES = {
    r"read_neighbours\(graph, ids=name\)": "--graph-ids NAME",
    r"read_neighbours\(graph, ids=\(first, second\)\)": "--graph-ids FIRST,SECOND",
    r"use SpatialZoner": "use --area",
    r"[Dd]rop it from X,? or leave it out of columns( and adjust_for)?": "leave it out",
    r"rating factor, drop it from X": "rating factor, name it in --exclude",
    r"^warning: severity falls in .*": (
        "warning: --cost does not grow with the number of claims, so it seems to be the average "
        "cost of a claim, and the premiums will be too low. Give each row's total."
    ),
    r"^warning: y falls in .*": (
        "warning: --cost or --claims does not grow with the row's exposure or number of claims, "
        "so it seems to be an average, and the rates will be too low. Give each row's total."
    ),
    r"^warning: (y|severity) grows with .*": (
        "warning: The rate grows with the row's exposure or number of claims, as if --cost or "
        "--claims had been multiplied by that twice. Check that they are each row's total."
    ),
    r"y does not follow the offset(.*)that is the weight": r"The rate does not follow --offset\1"
    "that is in --exposure",
    r"pass claim_id": "pass --claim-id",
    r"the year, to on\.": "the year, to --on.",
    r"(?<![^ (])date=": "--loss-date",
    r"pass end_is_covered=True": "add --end-is-covered",
    r"pass end_is_covered=False": "leave out --end-is-covered",
    r"to join_claims": "with --claims-file and --amount",
    r"pass earned=True": "name it in --earned-premium",
    r"pass earned=False": "name it in --current-premium",
    r"\bby_(id|period)=": r"--holdout-\1",
    r"With decimals=": "With --round ",
    r"^(error: |warning: )(controls|fixed|structure|prior|smoothing)\b": r"\1--\2",
    r"(?<![\w'/-])(max|min)_(change|order|parameters|weight|zones)\b(?!')": r"--\1-\2",
    r"\bmonotonic_cst\b": "--increasing or --decreasing",
}

# Amounts and row numbers.
_DETAILS = re.compile(r"\(.*?\)|\b\d[\d,.]*|\brows?\b|\s")


class MisuseError(ValueError):
    """Arguments that cannot be parsed."""


def say(message: object) -> None:
    """Write one line of progress or advice to standard error."""
    line = _ARGUMENT.sub(_as_flag, " ".join(str(message).splitlines()))
    for phrase, replacement in _PHRASES.items():
        line = re.sub(phrase, replacement, line)
    print(line, file=sys.stderr, flush=True)


def flag_of(name: str) -> str:
    """The flag that sets an option, as ``--max-change`` does ``max_change``."""
    return f"--{name.replace('_', '-')}"


def _as_flag(argument: re.Match[str]) -> str:
    name, text, number = argument.groups("")
    return f"{flag_of(name)} {text}{number}".rstrip()


@contextmanager
def warning_once_a_kind() -> Iterator[None]:
    """Of the block's warnings that differ only in their rows and amounts, show just the first."""
    with warnings.catch_warnings(record=True) as caught:
        yield
    kinds: dict[str, list[str]] = {}
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        kinds.setdefault(_DETAILS.sub("", message), []).append(message)
    for first, *others in kinds.values():
        more = f" The same holds in {len(others)} more of the book's batches." if others else ""
        warnings.warn(first + more, stacklevel=1)


def run_plainly(command: Callable[[], None]) -> int:
    """Run `command`, with each warning and any error as one line. Return the exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a level's name may not fit the console
            stream.reconfigure(errors="backslashreplace")
    try:
        status = _run(command)
        sys.stdout.flush()
    except BrokenPipeError:
        # Python flushes both streams as it exits, and would complain again.
        for stream in (sys.stdout, sys.stderr):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        return PIPE_CLOSED
    return status


def _run(command: Callable[[], None]) -> int:
    shown = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            say(f"warning: {message}")

    try:
        with _unwinding_on_signals(), warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = show
            command()
    except SystemExit as request:  # after --help, a signal or a flag of monitor
        return int(request.code or 0)
    except BrokenPipeError:
        raise
    except KeyboardInterrupt:
        say("error: Interrupted.")
        return INTERRUPTED
    except Exception as error:
        say(f"error: {_explain(error)}")
        return MISUSED if isinstance(error, MisuseError) else FAILED
    return 0


@contextmanager
def _unwinding_on_signals() -> Iterator[None]:
    """Turn signals that would kill the process into an exit, which removes scratch files."""

    def stop(number: int, _frame: object) -> NoReturn:
        signal.signal(number, signal.SIG_DFL)  # a second one need not wait
        raise SystemExit(SIGNALLED + number)

    # Only the main thread may set handlers, and one that is set, as by nohup, is not ours.
    caught = []
    if threading.current_thread() is threading.main_thread():
        caught = [number for number in _STOP_SIGNALS if signal.getsignal(number) == signal.SIG_DFL]
    try:
        for number in caught:
            signal.signal(number, stop)
        yield
    finally:
        for number in caught:
            signal.signal(number, signal.SIG_DFL)


def _explain(error: Exception) -> str:
    if isinstance(error, PermissionError) and error.filename2:  # a move onto a locked file
        return (
            f"{error.filename2}: {error.strerror}. No file was replaced. If another program has "
            "it open, close it and run again."
        )
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename2 or error.filename}: {error.strerror}."
    if isinstance(error, MemoryError):
        return "The book does not fit in memory."
    if isinstance(error, ValueError | OSError | ImportError):
        return str(error)
    return f"Unexpected {type(error).__name__}: {error}"
