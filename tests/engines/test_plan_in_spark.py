"""A plan's query gives the same premiums in Spark."""

import numpy as np
import pandas as pd
import pytest

from tests.rating.test_plan import BOOK, PLAN, REFUSED, X

pytestmark = pytest.mark.engines


@pytest.mark.parametrize("flags", [(True, False), (12.5, np.nan), ("Yes", "n")], ids=str)
def test_the_premiums_by_hand(spark, flags):
    rows = pd.concat([X, REFUSED]).fillna({"make": "Elm"})
    rows = rows.assign(has_glass=np.where(rows["has_glass"], *flags), row=range(len(rows)))
    spark.createDataFrame(rows).createOrReplaceTempView("policies")
    priced = spark.sql(PLAN.to_sql("policies", "spark")).orderBy("row").collect()
    premiums = np.array([row[-1] for row in priced], dtype=float)
    np.testing.assert_allclose(premiums, [*BOOK["premium"], np.nan, np.nan])
