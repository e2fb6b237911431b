"""Every snippet of the manual, and every example, runs as it stands."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.manual

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.DOTALL | re.MULTILINE)

#: What makes the long examples short.
QUICK = {
    "gallery.py": ["pictures", "--policies", "30000"],
    "swedish_holdout.py": ["--splits", "2"],
}

#: The file that each function of `skcollapse.datasets` reads.
DATA = {
    "fetch_swedish_motor": "motorins_full.csv.gz",
    "fetch_swedish_motorcycle": "ohlsson.csv.gz",
    "fetch_belgian_motor": "bemtpl97.csv.gz",
    "fetch_french_product": "motor_product_claims.csv.gz",
    "fetch_french_motor": "fremtpl2freq.csv.gz",
    "fetch_pricing_game_2017": "pg17_policies.csv.gz",
}


@pytest.fixture
def run(tmp_path, data_file):
    """Call with a command and its source, to run it in a scratch folder and get its output."""

    def call(command, source):
        for function, name in DATA.items():
            if f"{function}(" in source:
                data_file(name)
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        env = os.environ | {"PATH": path, "MPLBACKEND": "agg", "OPENBLAS_NUM_THREADS": "1"}
        env["PYTHONPATH"] = str(ROOT)
        if "SKCOLLAPSE_DATA" in env:
            env["SKCOLLAPSE_DATA"] = str(Path(env["SKCOLLAPSE_DATA"]).resolve())
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return call


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_snippets_run_in_order(page, run):
    steps = [
        code
        if kind == "python"
        else f"__import__('subprocess').check_call(['sh', '-ec', {code!r}])"
        for kind, code in BLOCK.findall(page.read_text("utf-8"))
    ]
    source = "\n".join([*steps, "print('reached the end')"])
    assert run([sys.executable, "-c", source], source).endswith("reached the end\n")


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
def test_example_runs(script, run):
    command = [sys.executable, script, *QUICK.get(script.name, [])]
    assert run(command, script.read_text("utf-8")).strip()
