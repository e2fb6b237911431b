"""Fixtures for all tests, and the option that turns a missing resource into a failure."""

import os
from pathlib import Path

import pytest
import sklearn
from threadpoolctl import threadpool_limits

from skcollapse.datasets import make_motor_book


def pytest_addoption(parser):
    parser.addoption(
        "--forbid-skips",
        action="store_true",
        help="fail the tests that would skip for want of real data or of a program",
    )


@pytest.fixture(scope="session")
def unavailable(pytestconfig):
    """Call with a reason to skip a test that lacks something, or to fail it in CI."""
    return pytest.fail if pytestconfig.getoption("--forbid-skips") else pytest.skip


@pytest.fixture(scope="session")
def data_file(unavailable):
    """Call with a file's name to get its path in the folder of real data."""

    def find(name):
        folder = os.environ.get("SKCOLLAPSE_DATA")
        if not folder or not (Path(folder) / name).exists():
            unavailable(f"needs {name} in the folder that SKCOLLAPSE_DATA names")
        return Path(folder) / name

    return find


@pytest.fixture(scope="session")
def motor_book():
    return make_motor_book()


@pytest.fixture
def routing():
    with sklearn.config_context(enable_metadata_routing=True):
        yield


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    """The test processes already fill the cores."""
    with threadpool_limits(1):
        yield
