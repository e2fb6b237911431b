"""TariffClassifier is the binomial tariff, under scikit-learn's contract for classifiers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.calibration import CalibratedClassifierCV
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from skcollapse import Tariff, TariffClassifier, TariffRegressor, compare

RNG = np.random.default_rng(0)
X = pd.DataFrame({"age": RNG.integers(18, 70, 1500), "pays": RNG.choice(["month", "year"], 1500)})
TRUTH = expit(-1.5 + 1.2 * (X.pays == "month") + (X.age < 30))
LAPSED = RNG.random(1500) < TRUTH
LABELS = np.where(LAPSED, "lapsed", "kept")


@parametrize_with_checks(
    [TariffClassifier(max_bins=4, interactions=None)],
    expected_failed_checks=lambda _: {
        "check_sample_weight_equivalence_on_dense_data": "the dispersion is estimated by row",
    },
    xfail_strict=False,  # on the check's few rows, both fits may be flat
)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_it_takes_every_setting_of_the_regressor():
    assert TariffClassifier().get_params() | {"family": "poisson"} == TariffRegressor().get_params()


@pytest.mark.parametrize(
    "y",
    [LABELS, LAPSED, 5 * LAPSED - 2, pd.Series(LABELS, dtype="category")],
    ids=["text", "truth", "numbers", "categories"],
)
def test_any_two_labels_give_the_binomial_tariff(y):
    weight = 1 + X.age % 2
    offset = 0.01 * (X.age - 40)
    model = TariffClassifier().fit(X, y, weight, offset)
    expected = TariffRegressor(family="binomial").fit(X, LAPSED, weight, offset).predict(X, offset)
    assert_allclose(model.predict_proba(X, offset), np.column_stack([1 - expected, expected]))
    assert_allclose(expit(model.decision_function(X, offset)), expected)
    assert_allclose(model.tariff_.predict(X, offset), expected)
    assert (model.predict(X, offset) == model.classes_[1 * (expected > 0.5)]).all()


def test_the_tariff_says_whose_probability_it_is():
    pipeline = make_pipeline(TariffClassifier()).fit(X, LABELS)
    tariff = Tariff.from_estimator(pipeline, X)
    assert tariff.metadata["predicts"] == "probability of 'lapsed'"
    assert_allclose(tariff.predict(X), pipeline.predict_proba(X)[:, 1])


@pytest.mark.usefixtures("routing")
def test_it_is_ranked_and_calibrated_as_any_classifier():
    best = roc_auc_score(LAPSED, TRUTH)
    scores = cross_val_score(TariffClassifier(), X, LABELS, scoring="roc_auc", cv=3)
    assert scores.mean() == pytest.approx(best, abs=0.02)
    calibrated = CalibratedClassifierCV(TariffClassifier(), cv=3).fit(X, LABELS)
    assert np.abs(calibrated.predict_proba(X)[:, 1] - TRUTH).mean() < 0.04


def test_compare_judges_its_probabilities():
    models = {"labels": TariffClassifier(), "shares": TariffRegressor(family="binomial")}
    table = compare(models, X, 1.0 * LAPSED, family="binomial", cv=2, challengers=False)
    assert table.loc["labels", "deviance"] == pytest.approx(table.loc["shares", "deviance"])


@pytest.mark.parametrize(
    ("y", "weight", "message"),
    [
        (["a", "b", "c", "a"], None, "Only binary .* y has 'a', 'b', 'c'"),
        (["a", None, "b", "a"], None, r"missing in 1 row \(at position 1\)"),
        ([0.2, 0.5, 0, 1], None, "continuous"),
        (["a", "b", "b", "a"], [1, 0, 0, 1], "only one class"),
    ],
)
def test_other_targets_are_refused(y, weight, message):
    with pytest.raises(ValueError, match=message):
        TariffClassifier().fit(X[:4], y, weight)
