"""What the user sees: plain lines, and never a traceback."""

import io
import os
import re
import sys
import warnings
from collections.abc import Callable

FAILED, MISUSED, INTERRUPTED, PIPE_CLOSED = 1, 2, 130, 141

# The library's advice names parameters, which are flags here.
_FLAGS = {
    r"encoding='(\w+)'": r"--encoding \1",
    r"read_neighbours\(graph, ids=name\)": "--graph-ids NAME",
    r"read_neighbours\(graph, ids=\(first, second\)\)": "--graph-ids FIRST,SECOND",
    r"use SpatialZoner": "use --area",
    r"[Dd]rop it from X,? or leave it out of columns( and adjust_for)?": "leave it out",
}


def say(message: object) -> None:
    """Write one line of progress or advice to standard error."""
    line = " ".join(str(message).splitlines())
    for parameter, flag in _FLAGS.items():
        line = re.sub(parameter, flag, line)
    print(line, file=sys.stderr, flush=True)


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
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = show
            command()
    except SystemExit as request:  # argparse, after --help or a misuse
        return int(request.code or 0)
    except BrokenPipeError:
        raise
    except KeyboardInterrupt:
        say("error: Interrupted.")
        return INTERRUPTED
    except Exception as error:
        say(f"error: {_explain(error)}")
        return FAILED
    return 0


def _explain(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename2 or error.filename}: {error.strerror}."
    if isinstance(error, MemoryError):
        return "The book does not fit in memory."
    if isinstance(error, ValueError | OSError | ImportError):
        return str(error)
    return f"Unexpected {type(error).__name__}: {error}"
