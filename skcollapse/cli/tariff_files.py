"""The tariff that an argument names."""

from pathlib import Path

from skcollapse.rating import RatingPlan, holds_a_plan
from skcollapse.tariff import Tariff


def tariff_path(text: str) -> Path:
    """The file itself, or that in a folder which ``fit`` or ``plan`` wrote."""
    path = Path(text).expanduser()
    if not path.is_dir():
        return path
    found = [file for name in ("tariff.json", "plan.json") if (file := path / name).exists()]
    if len(found) > 1:
        raise ValueError(f"{path} has both tariff.json and plan.json. Name the one to use.")
    return found[0] if found else path / "tariff.json"


def read_tariff(text: str, encoding: str | None) -> Tariff:
    """Load a tariff from a workbook or a CSV file, which may have been edited, or from JSON."""
    path = tariff_path(text)
    if path.suffix.lower() in (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods"):
        return Tariff.from_excel(path)
    if path.suffix.lower() in (".csv", ".tsv"):
        return Tariff.from_csv(path, encoding=encoding)
    if holds_a_plan(path):
        raise ValueError(f"{path} is a plan of several covers. Give the tariff of one of them.")
    return Tariff.from_json(path)


def read_tariff_or_plan(text: str, encoding: str | None) -> Tariff | RatingPlan:
    """As `read_tariff`, but a plan's JSON file is taken too."""
    path = tariff_path(text)
    return RatingPlan.from_json(path) if holds_a_plan(path) else read_tariff(text, encoding)
