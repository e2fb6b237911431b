"""Offsets, policies, orders and sums of columns, and columns or rows that would mislead a fit."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcollapse import Tariff, TariffRegressor
from skcollapse.cli import book as books
from skcollapse.preprocessing import join_claims, read_experience, screen_columns
from tests.cli.outputs import fitted
from tests.engines.mistakes import messages

N = 3000
SIZES = ["small", "medium", "large", "huge"]
FIT = "fit book.csv --claims claims --max-order 1 --out out"


@pytest.fixture
def book():
    """Three years of each policy, saved as book.csv."""
    rng = np.random.default_rng(0)
    size = rng.integers(0, 4, N // 3).repeat(3)
    years = rng.uniform(0.2, 1, N).round(3)
    claims = rng.poisson(0.3 * 1.5**size * years * rng.gamma(2, 0.5, N // 3).repeat(3))
    ids = [f"{k // 3:05d}" for k in range(N)]
    book = pd.DataFrame({"ref": ids, "size": np.take(SIZES, size), "years": years})
    book = book.assign(shift=np.log(years), claims=claims)
    book.to_csv("book.csv", index=False)
    return book


@pytest.mark.parametrize("in_batches", [False, True])
def test_the_flags_give_the_fit_of_python(run, book, reported, monkeypatch, in_batches):
    if in_batches:
        book.to_parquet("book.csv")
        monkeypatch.setattr(books, "MAX_ROWS_IN_MEMORY", 2000)
    flags = f"--offset shift --policy ref --order size={','.join(SIZES)} --increasing size"
    result = run(f"{FIT} {flags}")
    assert "'years', which restates the offset" in result.err
    X = pd.DataFrame({"size": pd.Categorical(book["size"], SIZES, ordered=True)})
    model = TariffRegressor(monotonic_cst={"size": 1})
    model.fit(X, book.claims, offset=book["shift"], groups=book.ref)
    assert fitted().needs_offset
    assert_allclose(fitted().predict(X, 0), model.predict(X, 0))
    written = pd.read_csv("out/experience.csv", dtype={"ref": str}, index_col="ref")
    pd.testing.assert_frame_equal(
        written, model.experience_, check_names=False, check_index_type=False
    )
    assert_allclose(reported["holdout"][3], reported["offset"][in_holdout(reported)])
    if not in_batches:
        assert set(book.ref[in_holdout(reported)].value_counts()) == {3}
        first = Path("out/tariff.json").read_text()
        assert run("fit --config out/job.toml").status == 0
        assert Path("out/tariff.json").read_text() == first


def in_holdout(reported):
    return reported["X"].index.isin(reported["holdout"][0].index)


def test_a_job_file_takes_lists_and_tables(run, book, without_extras):
    old = Tariff.from_tables({"size": dict(zip(SIZES, [1, 1, 1, 1.1], strict=True))}, 0.5)
    old.to_json("old.json")
    paid = 700 * book.claims
    book.assign(paid=paid, reserve=(paid / 2).where(book.index % 2 == 0)).to_csv("book.csv")
    Path("job.toml").write_text(
        'book = "book.csv"\nout = "out"\ncost = ["paid", "reserve"]\nfamily = "tweedie"\n'
        'offset = "shift"\nprior = "old.json"\nmax-change = [0.05, 0.2]\nround = 2\n'
        f'factors = ["size"]\n[order]\nsize = {SIZES}'
    )
    for job in ("job.toml", "out/job.toml"):
        assert run(f"fit --config {job}").status == 0
        new = fitted().predict(book, book["shift"])
        before = old.predict(book, book["shift"])
        assert new.sum() == pytest.approx(paid.sum() + paid[::2].sum() / 2)
        move = new / before * before.sum() / new.sum() - 1
        assert -0.05 <= move.min() < 0.05 < move.max() <= 0.2


@pytest.mark.parametrize("flags", ["paid,reserve", "paid+reserve", "paid --amount reserve"])
def test_an_amount_is_the_sum_of_its_columns(run, book, without_extras, flags):
    book[::3][["ref", "size"]].to_csv("book.csv", index=False)
    claims = {"ref": book.ref[:900:3], "paid": [500, None, 900] * 100}
    pd.DataFrame(claims | {"reserve": [None, 200, -100] * 100}).to_csv("c.csv", index=False)
    run(f"fit book.csv --claims-file c.csv --on ref --policy ref --out out --amount {flags}")
    assert fitted().predict(book[::3]).sum() == pytest.approx(150_000)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--order size=small,large,huge", "--order does not list 'medium', which column 'size'"),
        ("--order size=small,small", "List its levels, each once"),
        ("--order size=a,b --nominal size", "cannot be in --nominal and --order"),
        ("--policy ref --factors ref,size", "cannot be in --policy and --factors"),
        ("--offset years --exposure years", "cannot be in --exposure and --offset"),
        ("--offset size", "'size' must hold numbers"),
        ("--cost years,years", "cost"),
        ("--prior x --max-change 7,5%", "is not a share below 1"),
        ("--family binomial --exposure years", "--family poisson gives the annual rate"),
    ],
)
def test_flags_that_cannot_be_followed_are_refused(run, book, flags, message):
    result = run(f"{FIT} {flags}")
    assert result.status
    assert message in result.last


def test_a_wrong_form_is_told_by_its_flag(run, book, without_extras):
    book.assign(months=12 * book.years, average=900 * (book.claims > 0)).to_csv("book.csv")
    assert "does not follow --offset" in run(f"{FIT} --factors size --offset months").err
    assert "--cost does not grow" in run(f"{FIT} --factors size --cost average").err


def test_experience_of_an_earlier_run_is_pointed_out(run, book, without_extras):
    run(f"{FIT} --factors size --policy ref")
    assert "experience.csv is not written without --policy" in run(f"{FIT} --factors size").err


def test_ids_premiums_and_parts_of_the_cost_are_screened_out(book):
    rng = np.random.default_rng(1)
    fire, theft = rng.gamma(5, 40, (2, N)).round(2)
    rows = book[["size"]].assign(fire=fire, theft=theft, total=fire + theft)
    experience = read_experience(rows, cost="total", family="gamma")
    assert list(screen_columns(rows, experience)) == ["fire", "theft", "total"]

    rows = book.sort_values("size")[["size", "years", "claims"]]
    rows["serial"] = np.sort(rng.choice(10**7, N, replace=False))
    rows["Premium"] = fire * 1.5 ** rows["size"].map(SIZES.index)
    found = screen_columns(rows, read_experience(rows, claims="claims", exposure="years"))
    assert (found["serial"], found["Premium"]) == ("looks like an id", "looks like a premium")


def test_repeated_claims_are_told_from_fixed_settlements():
    rng = np.random.default_rng(2)
    policies = pd.DataFrame({"policy": range(200)})
    claims = pd.DataFrame({"policy": rng.integers(0, 200, 400), "paid": rng.gamma(2, 500, 400)})

    def said(rows):
        return messages(lambda: join_claims(policies, rows, on="policy", amount="paid"))

    assert not said(claims.assign(paid=claims.paid.mask(claims.index < 300, 1204)))
    assert "in 50 rows" in said(pd.concat([claims, claims[:50]]))[0]
    numbered = claims.assign(number=range(400))
    assert "in row 400" in said(pd.concat([numbered, numbered[7:8]], ignore_index=True))[0]


def test_policies_that_a_join_has_repeated_are_pointed_out(book):
    joined = book.loc[book.index.repeat(book.claims.clip(lower=1))].reset_index(drop=True)
    joined["paid"] = np.where(joined.claims > 0, joined.index + 100, 0)
    with pytest.warns(UserWarning, match=f"have claims, in {len(joined) - N} rows"):
        read_experience(joined, claims="claims", cost="paid", exposure="years")
    for rows in (book, book[["size", "claims"]], pd.concat([book, book])):
        assert not messages(lambda rows=rows: read_experience(rows, claims="claims"))
