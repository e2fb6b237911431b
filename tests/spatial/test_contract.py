"""SpatialZoner as a transformer: the shared contract and scikit-learn's checks."""

from itertools import pairwise

import pytest
from sklearn.utils import estimator_checks

from skcollapse.spatial import SpatialZoner
from tests.contract import HOSTILE, GrouperContract

CHAIN = [(make, make + 1) for make in range(1, 6)]


class TestContract(GrouperContract):
    graph = CHAIN

    def make(self, columns=("make",), **params):
        return SpatialZoner(columns[0], graph=self.graph, model="icar", n_zones=3, **params)

    # Areas are labels: there are no bands to test.
    test_missing_number_joins_any_band = None
    test_printed_edges_are_the_edges_applied = None
    test_infinite_value_is_refused = None

    def test_hostile_names_keep_distinct_labels(self, book):
        self.graph = list(pairwise(HOSTILE))
        super().test_hostile_names_keep_distinct_labels(book)


@estimator_checks.parametrize_with_checks([SpatialZoner(0, model="iid")])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_transformer_get_feature_names_out,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
        estimator_checks.check_set_output_transform,
    ],
)
def test_checks_outside_the_default_suite(check):
    check("SpatialZoner", SpatialZoner(0, model="iid"))
