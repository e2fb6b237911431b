"""What modules and fields were called in earlier releases, so that pickles and imports work.

A pickle names each class by its module, and holds its fields by name. Whoever moves a module or
renames a stored field adds a line here.
"""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

#: Old module -> today's, both within the package.
MODULES = {
    "autotariff.coding": "engines.coding",
    "autotariff.rows": "engines.rows",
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


class _MovedModules(MetaPathFinder, Loader):
    """Imports an old module as an empty one that forwards every name to today's."""

    _homes = {f"skcollapse.{old}": f"skcollapse.{new}" for old, new in MODULES.items()}  # noqa: RUF012

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(fullname, self, is_package=True) if fullname in self._homes else None

    def exec_module(self, module: ModuleType) -> None:
        home = importlib.import_module(self._homes[module.__name__])
        vars(module)["__getattr__"] = lambda name: getattr(home, name)


def forward_moved_modules() -> None:
    """Make the old modules importable, ahead of any folder that an upgrade left behind."""
    sys.meta_path.insert(0, _MovedModules())
