"""Every fitted estimator comes back whole from skops."""

import pickle

import numpy as np
import pandas as pd
import pytest
import skops.io
from sklearn.base import BaseEstimator

import skcollapse
from skcollapse import (
    BMAEnsembleRegressor,
    CredibilityRegressor,
    FactorCollapser,
    FusedLassoGrouper,
    SpatialZoner,
    Tariff,
    TariffClassifier,
    TariffGLM,
    TariffRegressor,
    TreeBinner,
    baselines,
)
from skcollapse.datasets import make_motor_book
from skcollapse.utils import PlainState

BOOK = make_motor_book(1500, n_areas=8)
X = BOOK.X[["fuel", "age", "postcode"]].assign(
    start=pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(1500) % 3 * 40, "D")
)
OLD = Tariff.from_tables({"age": ([25], [2, 1])}, 0.1)
MAP = {"area": "postcode", "graph": BOOK.graph}

MODELS = [
    TariffRegressor(monotonic_cst={1: -1}, interactions=[("age", "fuel")], max_bins=9, **MAP),
    TariffRegressor(prior=OLD, controls={"fuel": "diesel"}, max_bins=9),
    TariffClassifier(max_bins=9, **MAP),
    TariffGLM(monotonic_cst={1: -1}),
    CredibilityRegressor(max_bins=9, **MAP),
    BMAEnsembleRegressor(FactorCollapser(["fuel"]), n_models=3),
    FactorCollapser(["fuel", "start"], random_state=np.random.RandomState(0)),
    FusedLassoGrouper(["fuel", "age"], max_bins=5, adjust_for=None),
    TreeBinner(["fuel", "age"]),
    TreeBinner(["age"], method="gam"),
    SpatialZoner("postcode", graph=BOOK.graph),
    baselines.SignificanceGrouper(["fuel"]),
    baselines.StepwiseSelector(["fuel"]),
    baselines.TukeyGrouper(["fuel"]),
]


def through_skops(value):
    data = skops.io.dumps(value)
    return skops.io.loads(data, trusted=skops.io.get_untrusted_types(data=data))


def assert_same(restored, original):
    if isinstance(original, pd.DataFrame):
        pd.testing.assert_frame_equal(restored, original)
    elif isinstance(original, pd.Series):
        pd.testing.assert_series_equal(restored, original)
    elif isinstance(original, np.ndarray):
        np.testing.assert_array_equal(restored, original)


def test_every_public_estimator_is_tried():
    public = [getattr(home, name) for home in (skcollapse, baselines) for name in home.__all__]
    kinds = {kind for kind in public if isinstance(kind, type) and issubclass(kind, BaseEstimator)}
    assert kinds == set(map(type, MODELS))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_the_output_and_the_evidence_survive(model):
    y = BOOK.claims > 0 if hasattr(model, "predict_proba") else BOOK.frequency
    model.fit(X, y, sample_weight=BOOK.exposure)
    method = next(m for m in ("predict_proba", "predict", "transform") if hasattr(model, m))
    getattr(model, method)(X[:1].to_dict("records"))  # whatever serving caches is stored too
    restored = through_skops(model)
    assert_same(getattr(restored, method)(X), getattr(model, method)(X))
    for name in dir(model):
        if name.endswith("_") and not name.startswith("_") and hasattr(model, name):
            assert_same(getattr(restored, name), getattr(model, name))
    if hasattr(model, "indicated"):
        assert_same(restored.indicated("age"), model.indicated("age"))
    if hasattr(model, "tariff_"):
        assert_same(through_skops(model.tariff_).predict(X), model.tariff_.predict(X))


class Holder(PlainState):
    def __init__(self, value):
        self.value = value


FRAME = pd.DataFrame(
    {
        "size": pd.Categorical(["S", None, "L"], ["S", "M", "L"], ordered=True),
        "id": pd.array([2**60 + 1, None, 3], "Int64"),
        "text": ["a", None, "c"],
        "band": pd.cut([1, 5, 9], [0, 4, 10]),
        "day": pd.to_datetime(["2024-01-31", None, "2024-03-01"]),
        "mixed": [("a", 1), None, 2.5],
    }
)


@pytest.mark.parametrize(
    "value",
    [
        FRAME,
        FRAME[:0],
        FRAME[["id", "id"]],
        FRAME.set_index(["size", "text"]),
        FRAME.set_index("text")["id"],
    ],
    ids=["dtypes", "empty", "repeated", "levels", "series"],
)
def test_frames_keep_their_types_and_index(value):
    assert_same(through_skops(Holder(value)).value, value)
    assert_same(pickle.loads(pickle.dumps(Holder(value))).value, value)
