"""The command line. Its commands and flags are public; these modules are not."""

import sys
from collections.abc import Sequence

from skcollapse.cli.arguments import make_parser
from skcollapse.cli.console import run_plainly

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command in `argv`, by default the process's own, and return its exit status."""
    words = sys.argv[1:] if argv is None else argv
    flags = {word.partition("=")[0] for word in words}

    def run() -> None:
        options = make_parser(has_config="--config" in flags).parse_args(words)
        # Imported here, so that help is quick and Ctrl-C is caught while the libraries load.
        from skcollapse.cli.distill import distill
        from skcollapse.cli.fit import fit
        from skcollapse.cli.jobs import complete_from_config
        from skcollapse.cli.monitor import monitor
        from skcollapse.cli.plan import plan
        from skcollapse.cli.score import score

        if options.config is not None:
            complete_from_config(options, flags)
        commands = {command.__name__: command for command in (fit, distill, plan, score, monitor)}
        commands[options.command](options)

    return run_plainly(run)
