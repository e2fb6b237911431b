"""Run every ``bench_*`` module, or those named: ``python -m examples.benchmarks collapse``."""

import importlib
import sys
from pathlib import Path

available = sorted(path.stem[6:] for path in Path(__file__).parent.glob("bench_*.py"))
if unknown := set(sys.argv[1:]) - set(available):
    sys.exit(f"No benchmark {', '.join(sorted(unknown))}. There are: {', '.join(available)}.")
for name in sys.argv[1:] or available:
    print(f"\n## {name}\n\n| job | measured | target | |\n|---|---|---|---|", flush=True)
    for figure in importlib.import_module(f"{__package__}.bench_{name}").run():
        print(figure, flush=True)
