"""Records get the prices, warnings and errors of their frame; and a tariff can be frozen."""

import datetime
import itertools
import warnings
from collections import defaultdict
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import d2_tweedie_score
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score

from skcollapse import (
    BMAEnsembleRegressor,
    CredibilityRegressor,
    Tariff,
    TariffClassifier,
    TariffGLM,
    TariffRegressor,
    TreeBinner,
    compare,
    metrics,
)
from skcollapse.datasets import make_motor_book
from skcollapse.tariff import Slope
from tests.tariff.samples import (
    SMALL_BOOK,
    SMALL_PRICES,
    awkward_book,
    dated_tariff,
    random_tariff,
    small_tariff,
)

ABSENT = object()
ODD_VALUES = [
    *[ABSENT, None, np.nan, pd.NA, pd.NaT, np.inf, -0.0, True, False, 1, 1000, 2.5, 2**53 + 1],
    *[10**400, 1e300, "", "1", "01000", "24.5", "true", "word", "(0, 24]", [1], Decimal("2.5")],
    *[np.float32(0.3), np.float64(25), np.int64(3), np.bool_(True), np.str_("A"), b"A"],
    *["2024-01-01", "2024-06-30 12:00", "2024-07-01T01:00+02:00", "2024-13-01", "01/07/2024"],
    *[datetime.date(2024, 7, 1), datetime.datetime(2023, 12, 31, 23), pd.Timestamp("2024-01-01")],
]


def outcome(method, X, *arguments):
    """The result or the error, and the warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            result = np.asarray(method(X, *arguments)).tolist()
        except (ValueError, OverflowError) as error:
            result = repr(error)
    return result, [str(warning.message) for warning in caught]


def assert_as_frame(method, records, *arguments):
    def on_frame(records, *arguments):
        return method(pd.DataFrame(records), *arguments)

    expected = outcome(on_frame, records, *arguments)
    assert outcome(method, records, *arguments) == expected, records
    if len(records) == 1:
        assert outcome(method, records[0], *arguments) == expected, records
    return expected


def changed(record, name, value):
    return {k: v for k, v in (record | {name: value}).items() if v is not ABSENT}


@pytest.mark.parametrize("seed", range(4))
def test_random_tariffs_price_records_as_their_frame(seed):
    tariff = random_tariff(seed, "error" if seed == 3 else "base")
    records = awkward_book(60, seed).to_dict("records")
    rng = np.random.default_rng(seed)
    n_plain = 0
    for _ in range(30):
        part = tariff.select(*rng.choice(list(tariff.terms), 2, replace=False))
        batch = [records[row] for row in rng.choice(60, rng.integers(1, 4))]
        prices, said = assert_as_frame(part.predict, batch)
        n_plain += isinstance(prices, list) and not said
    assert n_plain >= 5


@pytest.mark.parametrize(
    ("tariff", "record"),
    [
        (dated_tariff().select("start"), {"start": "2024-03-01"}),
        (dated_tariff().select("age"), {"age": 3}),
        (Tariff.from_tables({"x": {1: 2, 2.5: 3, "01000": 5, "A": 7, None: 11}}), {"x": 1}),
        (Tariff.from_tables({"x": {False: 2, True: 3}}, link="logit"), {"x": False}),
        (Tariff(2, [Slope("x", 0.8, 1)]), {"x": 2}),
    ],
    ids=["dates", "bands", "labels", "truth", "slope"],
)
def test_values_of_every_type_alone_and_among_others(tariff, record):
    for name, value in itertools.product(record, ODD_VALUES):
        odd = changed(record | {"id": 7}, name, value)
        assert_as_frame(tariff.predict, [odd])
        assert_as_frame(tariff.predict, [record, odd])


def test_a_known_quote_builds_no_frame(monkeypatch):
    records = SMALL_BOOK[:3].to_dict("records")
    tariff = small_tariff()
    monkeypatch.setattr("skcollapse.inputs.frames._read", None)
    np.testing.assert_allclose(tariff.predict(records), SMALL_PRICES[:3])
    np.testing.assert_allclose(tariff.predict(records[0] | {"drivers": [1, 2]}), SMALL_PRICES[:1])


@pytest.mark.parametrize("offset", [None, 0.5, [0.1, 0.2], [0.1], [np.nan, 0], 800])
def test_offsets_are_added_and_checked(offset):
    records = SMALL_BOOK[:2].to_dict("records")
    assert_as_frame(small_tariff(needs_offset=True).predict, records, offset)


@pytest.mark.parametrize(("n_records", "n_warnings"), [(19, 0), (20, 1)])
def test_many_records_in_other_units_are_warned_of(n_records, n_warnings):
    tariff = Tariff.from_tables({"age": ([25], [2, 1])}, metadata={"ranges": {"age": [18, 80]}})
    _, said = assert_as_frame(tariff.predict, [{"age": 1990 + k} for k in range(n_records)])
    assert len(said) == n_warnings


def test_columns_and_mistakes():
    tariff = small_tariff()
    np.testing.assert_allclose(tariff.predict(SMALL_BOOK.to_dict("list")), SMALL_PRICES)
    record = SMALL_BOOK.to_dict("records")[0]
    assert tariff.explain(record)["rate"].tolist() == pytest.approx(SMALL_PRICES[:1])
    for X, message in [
        ([], "X is empty"),
        ({}, "X is empty"),
        ([record, 3], "item 1 is 3"),
        ({"age": [1, 2], "make": ["Elm"]}, "'age' has 2 values, and 'make' has 1"),
        (defaultdict(int, changed(record, "age", ABSENT)), "no column 'age'"),
    ]:
        with pytest.raises(ValueError, match=message):
            tariff.predict(X)


@pytest.fixture(scope="module")
def book():
    book = make_motor_book(3000, n_areas=12)
    return book.X[["age", "fuel"]], book.frequency, book.exposure


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (TariffRegressor(controls=["fuel"]), "predict"),
        (TariffRegressor(family="normal"), "predict"),
        (TariffClassifier(handle_unknown="error"), "predict_proba"),
        (TariffGLM(), "predict"),
        (CredibilityRegressor(), "predict"),
        (BMAEnsembleRegressor(n_models=2), "predict"),
        (TreeBinner(), "transform"),
    ],
)
def test_estimators_take_records_as_their_frame(book, model, method):
    X, y, exposure = book
    model.fit(X, y > 0 if method == "predict_proba" else y, exposure)
    first, second = X[:2].to_dict("records")
    prices, said = assert_as_frame(getattr(model, method), [first, second])
    assert (len(prices), said) == (2, [])
    for name, value in itertools.product(["age", "fuel", "stray"], [ABSENT, None, "gas", 19]):
        assert_as_frame(getattr(model, method), [changed(first, name, value)])


def test_records_are_matched_by_position_after_a_fit_on_an_array(book):
    X, y, exposure = book
    model = TariffRegressor().fit(np.column_stack([X.age, X.age % 2]), y, exposure)
    assert_as_frame(model.predict, [{"x1": 19, "x0": 50}])


@pytest.mark.usefixtures("routing")
def test_a_frozen_tariff_is_scored_on_the_folds_with_weights(book):
    X, y, exposure = book
    tariff = Tariff.from_tables({"age": ([25, 65], [2.0, 1.0, 0.7])}, base_rate=0.12)
    rate = tariff.predict(X)
    expected = [
        d2_tweedie_score(y[test], rate[test], sample_weight=exposure[test], power=1)
        for _, test in KFold(3).split(X)
    ]
    scorer = metrics.get_scorer("deviance_explained")
    weights = {"sample_weight": exposure}
    scores = cross_val_score(FrozenEstimator(tariff), X, y, cv=3, scoring=scorer, params=weights)
    np.testing.assert_allclose(scores, expected)
    assert metrics.count_parameters(FrozenEstimator(tariff)) == 3
    with pytest.raises(TypeError, match="FrozenEstimator"):
        tariff.fit(X, y)


def test_a_tariff_among_a_searchs_candidates_is_no_estimator_to_fit(book):
    X, y, exposure = book
    prior = Tariff.from_tables({"age": ([25], [2.0, 1.0])}, base_rate=0.12)
    search = GridSearchCV(TariffRegressor(interactions=None), {"prior": [prior]}, cv=2)
    models = {"search": search, "frozen": FrozenEstimator(prior), "filed": prior}
    table = compare(models, X, y, sample_weight=exposure, cv=2, challengers=False)
    assert table.loc["frozen", "deviance_explained"] == table.loc["filed", "deviance_explained"]
