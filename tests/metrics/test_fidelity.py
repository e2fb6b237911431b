import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcollapse import Tariff
from skcollapse.metrics import Fidelity

X = pd.DataFrame({"use": ["work", "work", "home", None, "hire"], "age": [20, 30, 30, 30, 40]})
PRICES = [50, 250, 100, 104, np.nan]
WEIGHT = [1, 1, 6, 2, 0]


@pytest.fixture
def fidelity():
    return Fidelity(Tariff(100, []), PRICES, X, WEIGHT)


def test_summary_by_hand(fidelity):
    assert_allclose(fidelity.gaps, [1, -0.6, 0, -4 / 104, np.nan], atol=1e-12)
    assert fidelity.summary().to_dict() == pytest.approx(
        {
            "mean_gap": (1 + 0.6 + 8 / 104) / 10,
            "lowest_gap": -0.6,
            "highest_gap": 1,
            "within_1%": 0.6,
            "within_5%": 0.8,
            "within_10%": 0.8,
            "total_gap": 1000 / 1108 - 1,
        }
    )


def test_levels_keep_opposite_gaps_apart(fidelity):
    levels = fidelity.by("use").set_index("level")
    assert set(levels.index) == {"home", "work", "missing"}
    assert_allclose(levels.loc["work"], [0.2, 150, 100, -1 / 3, 0.8])


def test_segments_lead_with_the_furthest(fidelity):
    assert fidelity.segments().loc[0, ["column", "level"]].tolist() == ["age", "20"]
    assert fidelity.segments(min_share=0.2).loc[0, "level"] == "work"


def test_rows_are_ranked_by_their_ratio_either_way(fidelity):
    assert fidelity.furthest().index.tolist() == [1, 0, 3, 2]


def test_an_unknown_column_is_named(fidelity):
    with pytest.raises(ValueError, match="'agee'"):
        fidelity.by("agee")
