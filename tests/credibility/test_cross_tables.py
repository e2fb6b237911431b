from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skcollapse.credibility.cross_tables import Codes, CrossTables, side_by_side


@pytest.mark.parametrize("n_rows", [0, 50, 20_000], ids=["empty", "unbundled", "bundled"])
def test_every_table_equals_its_own_sums(n_rows):
    rng = np.random.default_rng(0)
    sizes = [1, 3, 120, 2, 7, 3, 30, 5]
    columns = [Codes(rng.integers(size, size=n_rows, dtype=np.uint16), size) for size in sizes]
    values = side_by_side(*rng.normal(size=(2, n_rows)))
    tables = CrossTables(columns, values)
    for i, j in permutations(range(len(sizes)), 2):
        expected = np.zeros((sizes[i], sizes[j]), dtype=complex)
        np.add.at(expected, (columns[i].values, columns[j].values), values)
        assert_allclose(tables.table(i, j), expected, atol=1e-10)
