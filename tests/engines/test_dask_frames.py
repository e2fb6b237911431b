"""Dask collections of different origins, and the objects that Dask turns into text."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcollapse import TariffRegressor, aggregate

dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")

pytestmark = [pytest.mark.engines, pytest.mark.filterwarnings("error::UserWarning")]

_RNG = np.random.default_rng(0)
BOOK = pd.DataFrame({"make": _RNG.choice(["Fiat", "Ford"], 2000)})
BOOK["y"] = _RNG.poisson(np.where(BOOK["make"] == "Ford", 3, 1))


@pytest.fixture(autouse=True)
def _one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture
def saved(tmp_path):
    """Call with the rows at which files start, to get a new reading of the book from them."""

    def read(*starts):
        files = [tmp_path / f"{starts}-{start}.csv" for start in starts]
        for file, start, stop in zip(files, starts, [*starts[1:], None], strict=True):
            BOOK[start:stop].to_csv(file, index=False)
        return dd.read_csv(files)

    return read


def prices(X, y):
    return TariffRegressor().fit(X[["make"]], y).predict(BOOK[["make"]])


def test_rows_that_can_be_paired_are(saved):
    expected = prices(BOOK, BOOK["y"])
    halves = saved(0, 1000)
    indexed = dd.from_pandas(BOOK, npartitions=3).clear_divisions()
    for X, y in [dask.persist(halves[["make"]], halves["y"]), (saved(0), indexed["y"])]:
        assert_allclose(prices(X, y), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("X_starts", "y_starts"), [((0, 1000), (0,)), ((0,), (0, 1000)), ((0, 900), (0, 1100))]
)
def test_rows_that_cannot_be_paired_are_refused(saved, X_starts, y_starts):
    with pytest.raises(ValueError, match="their rows cannot be paired"):
        prices(saved(*X_starts), saved(*y_starts)["y"])


@pytest.mark.parametrize(
    ("kind", "value"),
    [("dates", lambda k: datetime.date(2024, 1, k)), ("decimals", lambda k: Decimal(f"{k}.50"))],
)
def test_objects_that_became_text_draw_a_warning(kind, value):
    book = dd.from_pandas(BOOK.assign(x=[value(k % 5 + 1) for k in BOOK.index]), npartitions=2)
    with pytest.warns(UserWarning, match=f"'x' holds {kind} as text"):
        TariffRegressor().fit(book, "y")
    with pytest.warns(UserWarning, match=f"'x' holds {kind} as text"):
        aggregate(book, "y")
    TariffRegressor(nominal=["x"]).fit(book, "y")
    TariffRegressor().fit(book.astype({"x": "category"}), "y")
