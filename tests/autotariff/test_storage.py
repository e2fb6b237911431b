"""A fitted model stores plain results, from which a later release finds the same tariffs."""

import io
import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import skops.io

from skcollapse import Tariff, TariffRegressor
from skcollapse.datasets import make_motor_book
from skcollapse.utils import PlainState
from tests.stored import STORED_CLASSES, retune, stored_classes

BOOK = make_motor_book(6000, n_areas=30, interaction=2)


@pytest.fixture(scope="module")
def pickled():
    model = TariffRegressor(
        area="postcode",
        graph=BOOK.graph,
        structure={"fuel": [["diesel"], ["petrol", "hybrid"]]},
        fixed=Tariff.from_tables({"colour": dict.fromkeys(BOOK.X["colour"].unique(), 1.0)}),
        monotonic_cst={"power": 1},
        interactions=[("age", "power")],
    )
    return pickle.dumps(model.fit(BOOK.X, BOOK.frequency, BOOK.exposure, severity=BOOK.severity))


def through_skops(value):
    data = skops.io.dumps(value)
    return skops.io.loads(data, trusted=skops.io.get_untrusted_types(data=data))


def assert_same_frontier(ours, theirs):
    assert len(ours) == len(theirs) > 3
    for (tariff, loss), (expected, expected_loss) in zip(ours, theirs, strict=True):
        assert loss == pytest.approx(expected_loss, rel=1e-12)
        pd.testing.assert_frame_equal(tariff.explain(BOOK.X), expected.explain(BOOK.X), rtol=1e-12)


def test_a_result_holds_only_the_listed_classes(pickled):
    assert stored_classes(pickle.loads(pickled)._result) == STORED_CLASSES


def test_a_stored_model_holds_no_rows(pickled):
    lengths = set()

    class Recorder(pickle.Pickler):
        def persistent_id(self, value):
            if isinstance(value, np.ndarray):
                lengths.update(value.shape)

    Recorder(io.BytesIO()).dump(pickle.loads(pickled))
    assert BOOK.X["postcode"].nunique() in lengths
    assert not lengths & {len(BOOK.X), np.count_nonzero(BOOK.claims)}


def test_a_stored_result_keeps_its_frontier_when_the_constants_change(pickled, monkeypatch):
    expected = pickle.loads(pickled)._result.frontier
    retune(monkeypatch)
    assert_same_frontier(pickle.loads(pickled)._result.frontier, expected)


def test_skops_stores_a_result(pickled):
    result = pickle.loads(pickled)._result
    assert_same_frontier(through_skops(result).frontier, result.frontier)


@dataclass(frozen=True)
class Evidence(PlainState):
    frames: dict


def test_skops_stores_the_frames_of_a_plain_state(pickled):
    model = pickle.loads(pickled)
    frames = {(name,): model.indicated(name) for name in ("age", "make")}
    frames |= {"factors": model.factors_, "areas": model.areas_, "none": model.interactions_[:0]}
    restored = through_skops(Evidence(frames)).frames
    assert list(restored) == list(frames)
    for name, frame in frames.items():
        pd.testing.assert_frame_equal(restored[name], frame, check_exact=True)
