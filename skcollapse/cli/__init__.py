"""The command line. Its commands and flags are public; these modules are not."""

from collections.abc import Sequence

from skcollapse.cli.arguments import make_parser
from skcollapse.cli.console import run_plainly

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command in `argv`, by default the process's own, and return its exit status."""

    def run() -> None:
        options = make_parser().parse_args(argv)
        # Imported here, so that help is quick and Ctrl-C is caught while the libraries load.
        from skcollapse.cli.fit import fit
        from skcollapse.cli.score import score

        {"fit": fit, "score": score}[options.command](options)

    return run_plainly(run)
