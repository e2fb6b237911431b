"""The same files give the same tariff in Python and on the command line."""

import numpy as np
import pandas as pd
import pytest

from skcollapse import Tariff, TariffRegressor, fit_rounded
from skcollapse.io import read_book
from skcollapse.preprocessing import hold_out, join_claims, read_experience, screen_columns
from tests.cli.outputs import FIRST_ROW, fitted

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def files(book):
    """Policies with decimal commas; and claims with their own key, some of them nil or large."""
    rng = np.random.default_rng(0)
    policies = book.drop(columns=["claims", "cost"]).assign(
        policy=[f"{number:06}" for number in book.index], zone=book.age % 7, line="motor"
    )
    policies.loc[:20, "years"] = 0
    policies.to_csv("policies.csv", index=False, sep=";", decimal=",")
    owner = book.index.repeat(book.claims)
    is_nil = rng.random(len(owner)) < np.where(book.age[owner] < 30, 0.6, 0.1)
    paid = np.where(is_nil, 0, rng.lognormal(7, 1, len(owner)).round(2))
    pd.DataFrame({"number": owner, "paid": paid}).to_parquet("claims.parquet")


@pytest.mark.usefixtures("files")
@pytest.mark.parametrize("family", ["poisson", "tweedie(1.5)", "gamma"])
def test_from_two_files_to_a_rounded_tariff(run, reported, family):
    result = run(
        "fit policies.csv --claims-file claims.parquet --on policy=number --amount paid --cap 5000 "
        f"--exposure years --family {family} --nominal zone --decreasing age --round 2 --out out"
    )
    assert result.status == 0, result.err

    book = join_claims(
        read_book("policies.csv", nominal=["zone"]),
        read_book("claims.parquet"),
        on={"policy": "number"},
        amount="paid",
        cap=5000,
        count_nil=family != "gamma",
    )
    rows = read_experience(
        book, claims="claims", cost="cost", excess="excess", exposure="years", family=family
    )
    X = book.drop(columns=list(screen_columns(book, rows)))
    model = TariffRegressor(family=family, monotonic_cst={"age": -1})
    tariff = fit_rounded(model, X, rows.y, rows.sample_weight, severity=rows.severity)

    assert list(X) == list(reported["X"])
    np.testing.assert_allclose(fitted().predict(X), tariff.predict(X), rtol=1e-9)
    held = hold_out(book) & (rows.sample_weight > 0)
    assert list(reported["holdout"][0].index - FIRST_ROW) == list(book.index[held])


@pytest.mark.usefixtures("files", "without_extras")
def test_the_job_repeats_keys_of_different_names(run):
    flags = "--on POLICY=number --amount paid --exposure years --factors age"
    run(f"fit policies.csv --claims-file claims.parquet {flags} --out first")
    assert run("fit --config first/job.toml --out out").status == 0
    assert fitted().base_rate == Tariff.from_json("first/tariff.json").base_rate


@pytest.mark.usefixtures("without_extras")
def test_nil_claims_count_as_they_do_in_fit(run, book):
    is_nil = np.random.default_rng(0).random(len(book)) < np.where(book.age < 30, 0.6, 0.1)
    book["cost"] = book.cost.mask(is_nil, 0)
    book.to_csv("book.csv", index=False)
    run("fit book.csv --claims claims --cost cost --exposure years --factors age,fuel --out out")
    X = book[["age", "fuel"]]
    model = TariffRegressor()
    model.fit(X, book.claims / book.years, book.years, severity=book.cost / book.claims)
    np.testing.assert_allclose(fitted().predict(X), model.predict(X), rtol=1e-6)
