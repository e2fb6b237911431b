"""What a fitted TariffRegressor may store, and a later release with other constants."""

import io
import pickle

from skcollapse.autotariff import banding, draft, grid_banding, projection, result
from skcollapse.core import constants

#: The classes in the result of a fit. docs/architecture.md says how to change one.
STORED_CLASSES = {
    "Axis",
    "Banded",
    "Banding",
    "Draft",
    "Grid",
    "PrintedColumn",
    "Printer",
    "Projection",
    "Result",
    "Rule",
    "Table",
    "TableEstimate",
    "TableSums",
}


def stored_classes(value):
    """The names of the classes of the fit and the engines that a pickle of `value` needs."""
    found = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            packages = "autotariff", "credibility", "engines", "_"
            if module.startswith(tuple(f"skcollapse.{package}" for package in packages)):
                found.add(name)
            return super().find_class(module, name)

    Recorder(io.BytesIO(pickle.dumps(value))).load()
    return found


def retune(monkeypatch):
    """Give every number among the banding's constants another value, but for the spare margin."""
    for module in (constants, banding, draft, grid_banding, projection, result):
        for name, value in list(vars(module).items()):
            is_number = name.isupper() and isinstance(value, int | float)
            if is_number and name not in ("SPARE", "WEIGHT_SLACK"):
                monkeypatch.setattr(module, name, 3 * value)
