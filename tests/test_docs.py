"""The manual agrees with the package, and with itself."""

import importlib
import re
from pathlib import Path
from pkgutil import iter_modules, resolve_name

import skcollapse

ROOT = Path(__file__).parents[1]


def read(page):
    return (ROOT / page).read_text("utf-8")


def accuracy_columns(page):
    """The first table under the page's heading on accuracy, by the headings of its columns."""
    section = read(page).partition("\n## Accuracy")[2]
    header, _, *rows = re.search(r"(^\|.*\n)+", section, re.MULTILINE)[0].splitlines()
    cells = [line.strip("| ").split(" | ") for line in [header, *rows]]
    return {heading: column for heading, *column in zip(*cells, strict=True)}


def test_the_api_reference_has_every_public_name():
    listed = [resolve_name(name) for name in re.findall(r"^::: (\S+)", read("docs/api.md"), re.M)]
    packages = [
        importlib.import_module(f"skcollapse.{found.name}")
        for found in iter_modules(skcollapse.__path__)
        if found.ispkg and found.name != "cli"
    ]
    absent = [
        f"{package.__name__}.{name}"
        for package in [skcollapse, *packages]
        for name in getattr(package, "__all__", [])
        if package not in listed and getattr(package, name) not in listed
    ]
    assert absent == []


def test_the_readme_repeats_the_figures_of_the_benchmarks():
    readme = accuracy_columns("README.md")
    benchmarks = accuracy_columns("docs/benchmarks.md")
    assert len(readme["book"]) == 10
    assert readme["`TariffRegressor`"] == benchmarks["deviance explained, %"]
    assert readme["GLM on deciles"] == benchmarks["decile GLM"]
    for heading in ["`CredibilityRegressor`", "printed rates", "tuned LightGBM", "t-boost"]:
        assert readme[heading] == benchmarks[heading]
