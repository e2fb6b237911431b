"""The flags that steer a fit: controls, and the tariffs and groups that are given."""

import json
import os
import re
from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import pandas as pd

from skcollapse.cli.names import find_with_value, is_column
from skcollapse.cli.tariff_files import read_tariff
from skcollapse.inputs import UNKNOWN, Categories, spelled_number
from skcollapse.io import RawTable
from skcollapse.tariff import Tariff
from skcollapse.utils import preview


def read_given_tariffs(options: Namespace) -> dict[str, Tariff]:
    """The tariffs of ``--fixed``, ``--structure`` and ``--prior``, by the flag's name."""
    paths = {"fixed": options.fixed, "prior": options.prior}
    if files := list(filter(names_a_tariff, options.structure)):
        if len(options.structure) > 1:
            raise ValueError(
                f"--structure has {files[0]!r}, which is not COL=LIST. A tariff gives the groups "
                "of all tables, so it must be the only --structure."
            )
        paths["structure"] = files[0]
    tariffs = {
        name: read_tariff(path, options.encoding)
        for name, path in paths.items()
        if path is not None
    }
    if options.fixed_tables:
        fixed = tariffs["fixed"]
        lists = (
            [text] if text in fixed.terms else text.split(",") for text in options.fixed_tables
        )
        tariffs["fixed"] = fixed.select([name.strip() for names in lists for name in names])
    return tariffs


def names_a_tariff(structure: str, folder: Path = Path()) -> bool:
    """Whether a ``--structure`` is a path from `folder`, rather than ``COL=LIST``."""
    # Unlike `Path.exists`, this takes a list that is too long to be a file's name.
    return "=" not in structure or os.path.exists(folder / structure)


@dataclass(frozen=True, eq=False)
class Decisions:
    """What the user has decided before the fit.

    Attributes
    ----------
    tariffs : dict of str to Tariff
        As from `read_given_tariffs`.
    controls : dict of str to str or None
        The level to price each at, as it was typed.
    groups : dict of str to list
        The edges or groups that ``--structure`` lists for a column.
    orders : dict of str to list
        The levels that ``--order`` lists for a column.
    """

    tariffs: dict[str, Tariff]
    controls: dict[str, str | None]
    groups: dict[str, Any]
    orders: dict[str, list[str]]

    @classmethod
    def from_options(cls, table: RawTable, options: Namespace, tariffs: dict[str, Tariff]) -> Self:
        """Find the columns. The table takes a tariff's spelling of the names that it has."""
        for flag, tariff in tariffs.items():
            for column in tariff.columns:
                table.rename(table.find(column, f"--{flag}"), column)
        controls = {}
        for text in options.controls:
            for item in _split_controls(text, table):
                name, level = find_with_value(table, item, "--controls")
                controls[name] = level
        groups = {}
        for text in [] if "structure" in tariffs else options.structure:
            name, listed = find_with_value(table, text, "--structure")
            groups[name] = _parse_groups(name, listed or "")
        orders = {}
        for text in options.order:
            name, listed = find_with_value(table, text, "--order")
            orders[name] = _parse_order(name, listed or "")
        return cls(tariffs, controls, groups, orders)

    @property
    def columns(self) -> dict[str, list[str]]:
        """The columns that each flag needs."""
        named = {"controls": list(self.controls), "structure": list(self.groups)}
        named["order"] = list(self.orders)
        return named | {flag: tariff.columns for flag, tariff in self.tariffs.items()}

    @property
    def fixed_tables(self) -> list[str]:
        """The names of the tables that enter the tariff unchanged."""
        return list(self.tariffs["fixed"].terms) if "fixed" in self.tariffs else []

    def read_ordered(self, table: RawTable, name: str) -> pd.Series:
        """A column of ``--order``, as an ordered categorical."""
        levels = self.orders[name]
        column = table.column(name)
        codes = Categories(name, tuple(levels)).lookup(column)
        is_unlisted = (codes == UNKNOWN)[column.codes] & (column.codes >= 0)
        if is_unlisted.any():
            unlisted = dict.fromkeys(table.values(name)[is_unlisted])
            raise ValueError(
                f"--order does not list {preview(unlisted)}, which column {name!r} has in "
                f"{table.rows(is_unlisted)}. List every level."
            )
        return pd.Series(pd.Categorical.from_codes(codes[column.codes], levels, ordered=True))

    def settings(self, X: pd.DataFrame) -> dict[str, Any]:
        """The parameters of `TariffRegressor`."""
        controls = {name: _as_level(X[name], level) for name, level in self.controls.items()}
        return {"controls": controls or None, "structure": self.groups or None} | self.tariffs


def _split_controls(text: str, table: RawTable) -> list[str]:
    """The items of ``A,B=LEVEL``. A whole name may hold commas, and so may a level."""
    if is_column(table, text):
        return [text]
    items: list[str] = []
    for piece in text.split(","):
        if items and "=" in items[-1] and not is_column(table, piece.partition("=")[0]):
            items[-1] += f",{piece}"
        else:
            items.append(piece)
    return items


def _parse_groups(name: str, text: str) -> Any:
    """A JSON list, whose outer brackets may be left out of a list of edges."""
    listed = text if text.startswith("[") else f"[{text}]"
    try:
        return json.loads(listed if '"' in listed else re.sub(r"\b[Ii]nf\b", "Infinity", listed))
    except ValueError:
        raise ValueError(
            f"--structure has {text!r} for column {name!r}. Give edges, as in age=21,26, or "
            """groups, as in 'fuel=[["diesel"],["hybrid","petrol"]]'."""
        ) from None


def _parse_order(name: str, text: str) -> list[str]:
    """Levels between commas, or a JSON list if they hold commas themselves."""
    try:
        listed = json.loads(text) if text.startswith("[") else text.split(",")
    except ValueError:
        listed = []
    levels = [str(level).strip() for level in listed]
    if len(levels) < 2 or len(set(levels) - {""}) < len(levels):
        raise ValueError(
            f"--order has {text!r} for column {name!r}. List its levels, each once, as in "
            """size=S,M,L or 'size=["S","M","L"]'."""
        )
    return levels


def _as_level(column: pd.Series, text: str | None) -> Any:
    if text is None or not pd.api.types.is_numeric_dtype(column):
        return text
    number = spelled_number(text)
    return text if number is None else number
