"""Old names of modules and classes still resolve."""

import importlib.util
import inspect
import sys

import pytest

from skcollapse import Tariff, _renamed


@pytest.mark.parametrize("old", _renamed.CLASSES)
def test_every_old_class_has_one_that_opens_it(old):
    assert inspect.isclass(_renamed._find_old_name(*old.rsplit(".", 1)))


@pytest.mark.parametrize("module", ["tariff.links", "tariff.deleted"])
def test_a_class_is_found_whether_or_not_its_old_module_remains(module, monkeypatch):
    monkeypatch.setitem(_renamed.CLASSES, f"{module}.Rates", "tariff.tariff.Tariff")
    spec = _renamed._OldNamesFinder().find_spec(
        f"skcollapse.{module}", sys.modules["skcollapse.tariff"].__path__
    )
    loaded = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(loaded)
    assert loaded.Rates is Tariff
    assert hasattr(loaded, "LINKS") == (module == "tariff.links")
    assert not hasattr(loaded, "Other")
