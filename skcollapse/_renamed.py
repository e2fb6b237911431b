"""What things were called in earlier releases, so that pickles and imports work.

A pickle names each class by its module, and holds its fields by name. Whoever moves a module or a
stored class, or renames a stored field, adds a line here.
"""

import importlib
import sys
from functools import partial
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any, Self

#: Old module -> today's, both within the package.
MODULES = {
    "autotariff.coding": "engines.coding",
    "autotariff.rows": "engines.rows",
    "autotariff.tables": "credibility.tables",
    "autotariff.terms": "credibility.terms",
    "core.area_tables": "maps.area_tables",
    "core.cell_kernels": "utils.array_kernels",
    "core.columns": "inputs.columns",
    "core.edges": "inputs.edges",
    "core.extras": "utils.extras",
    "core.files": "utils.files",
    "core.frames": "inputs.frames",
    "core.jit": "utils.jit",
    "core.lazy": "inputs.lazy",
    "core.levels": "inputs.levels",
    "core.messages": "utils.messages",
    "core.neighbour_files": "maps.neighbour_files",
    "core.neighbour_geometry": "maps.neighbour_geometry",
    "core.neighbours": "maps.neighbours",
    "core.notebook": "utils.notebook",
    "core.parallel": "utils.parallel",
    "core.parameters": "utils.parameters",
    "core.text_files": "inputs.text_files",
    "core.typing": "utils.typing",
    "core.values": "inputs.values",
    "tariff.estimators": "tariff.extraction.estimators",
    "workflow": "autotariff",
    "workflow.challengers": "comparison.challengers",
    "workflow.comparison": "comparison.comparison",
    "workflow.regressor": "autotariff.regressor",
    "workflow.routing": "comparison.routing",
}

#: A class as a release's pickles name it -> the class that opens it, once its module has no class
#: of that name or is gone. One that nothing replaces opens as a `Record`, for a migration to read.
CLASSES = {
    "autotariff.estimate.Estimate": "_renamed.Record",
    "autotariff.exhibits.Exhibits": "_renamed.Record",
    "autotariff.passes.CellSums": "_renamed.TupleRecord",
}

#: Class -> old field -> today's. The class inherits from `RenamedFields`.
FIELDS = {
    "Cells": {
        "amount": "raw_weighted_y",
        "exposure": "raw_weight",
        "saturated": "saturated_loss",
        "square": "weighted_y_squared",
        "total": "weighted_y",
    },
}


class RenamedFields:
    """A dataclass that unpickles from the old names of its fields too."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        renamed = FIELDS[type(self).__name__]
        vars(self).update({renamed.get(name, name): value for name, value in state.items()})


class Record:
    """The fields of a stored object whose class is gone, as attributes."""


class TupleRecord(tuple[Any, ...]):
    """The fields of a stored named tuple whose class is gone, by position."""

    def __new__(cls, *fields: Any) -> Self:
        return super().__new__(cls, fields)


def _find_old_name(module: str, name: str) -> Any:
    """What `module` once offered as `name`."""
    if (target := CLASSES.get(f"{module}.{name}")) is not None:
        home, _, name = target.rpartition(".")
    elif module in MODULES:
        home = MODULES[module]
    else:
        raise AttributeError(f"module 'skcollapse.{module}' has no attribute {name!r}")
    return getattr(importlib.import_module(f"skcollapse.{home}"), name)


class _OldNamesLoader(Loader):
    """Loads a module as usual, or as an empty one without `usual`, and adds its old names."""

    def __init__(self, usual: Loader | None) -> None:
        self._usual = usual

    def exec_module(self, module: ModuleType) -> None:
        if self._usual is not None:
            self._usual.exec_module(module)
        own_name = module.__name__.removeprefix("skcollapse.")
        vars(module)["__getattr__"] = partial(_find_old_name, own_name)

    def __getattr__(self, name: str) -> Any:
        """Tracebacks and other tools ask a loader for the source."""
        return getattr(self._usual, name)


class _OldNamesFinder(MetaPathFinder):
    """Finds the modules that have moved, and those that a class has left."""

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, module = fullname.partition(".")
        if package != "skcollapse":
            return None
        has_lost_class = any(old.rpartition(".")[0] == module for old in CLASSES)
        if module not in MODULES and not has_lost_class:
            return None
        spec = None if module in MODULES else PathFinder.find_spec(fullname, path)
        if spec is None:
            return ModuleSpec(fullname, _OldNamesLoader(None), is_package=True)
        spec.loader = _OldNamesLoader(spec.loader)
        return spec


def forward_moved_modules() -> None:
    """Make the old modules importable, ahead of any folder that an upgrade left behind."""
    sys.meta_path.insert(0, _OldNamesFinder())
