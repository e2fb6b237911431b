"""The steering flags, the hold-out and the current premium reach the fit and the report."""

import numpy as np
import pytest

from skcollapse import Tariff, TariffRegressor
from tests.cli.outputs import FIRST_ROW, fitted

FIT = "fit book.csv --claims claims --exposure years --out out"


@pytest.fixture
def old():
    """Saved as old.json. The book spells its names in lower case."""
    tables = {"Age": ([25], [1.2, 1]), "Fuel": {"diesel": 1.4, ("hybrid", "petrol"): 1}}
    tariff = Tariff.from_tables(tables, 0.1)
    tariff.to_json("old.json")
    return tariff


@pytest.mark.usefixtures("without_extras")
class TestSteering:
    def test_flags_give_the_librarys_tariff(self, run, book):
        flags = "--controls postcode,fuel=diesel --nominal postcode --structure age=21,26,40"
        result = run(f"{FIT} --factors power {flags} --smoothing 2 --min-weight 600 --max-order 1")
        model = TariffRegressor(
            controls={"postcode": None, "fuel": "diesel"},
            nominal=["postcode"],
            structure={"age": [21, 26, 40]},
            smoothing=2,
            min_weight=600,
            max_order=1,
        )
        X = book.iloc[:, :4]
        model.fit(X, book.claims / book.years, book.years)
        np.testing.assert_allclose(fitted().predict(X), model.predict(X), rtol=1e-6)
        settings = fitted().metadata["settings"]
        assert [settings[name] for name in ("smoothing", "min_weight", "max_order")] == [2, 600, 1]
        assert "Fitted but not rated: postcode, fuel" in result.out

    def test_listed_groups(self, run, book):
        run(f"""{FIT} --factors age --structure 'fuel=[["diesel", "hybrid"], ["petrol"]]'""")
        assert sorted(fitted().tables["fuel"]["group"]) == ["diesel, hybrid", "petrol"]

    def test_some_tables_are_fixed(self, run, book, old):
        run(f"{FIT} --factors age --fixed old.json --fixed-tables Fuel")
        assert sorted(fitted().tables["Fuel"]["relativity"]) == pytest.approx([1, 1.4])
        assert fitted().tables["age"]["relativity"].max() > 1.5

    def test_a_tariff_gives_the_structure(self, run, book, old):
        run(f"{FIT} --exclude cost --structure old.json")
        assert sorted(fitted().columns) == ["Age", "Fuel"]
        assert fitted().rating_tables["Age"].levels.edges == (25,)

    def test_prices_stay_near_the_prior(self, run, book, old):
        run(f"{FIT} --factors age --prior old.json --max-change 5%")
        X = book.rename(columns=str.title)
        change = fitted().predict(X) / old.predict(X)
        assert 1.04 < change.max() / change.min() < 1.05 / 0.95 + 1e-6

    def test_a_priors_column_is_dropped_as_a_control(self, run, book, old):
        assert "name it in --controls" in run(f"{FIT} --prior old.json --exclude fuel").last
        run(f"{FIT} --factors age --prior old.json --controls fuel")
        assert fitted().columns == ["Age"]

    def test_a_given_interaction_past_the_order_is_pointed_out(self, run, book):
        X = book[["age", "fuel"]]
        frequency = np.where((book.age < 40) & (book.fuel == "diesel"), 0.9, 0.1)
        TariffRegressor().fit(X, frequency, book.years).tariff_.to_json("old.json")
        messages = run(f"{FIT} --factors age --structure old.json --max-order 1").err
        assert "Table 'age:fuel' has more columns than --max-order" in messages


def test_the_twin_is_fitted_without_the_held_out_rows(run, book, reported):
    run(f"{FIT} --factors age,fuel")
    held = reported["holdout"][0]
    rest = book.drop(held.index - FIRST_ROW)
    twin = TariffRegressor().fit(rest[["age", "fuel"]], rest.claims / rest.years, rest.years)
    np.testing.assert_allclose(reported["twin"].predict(held), twin.predict(held), rtol=1e-9)
    assert len(reported["X"]) == len(book)
    assert len(held) / len(book) == pytest.approx(0.2, abs=0.02)


def test_an_ids_rows_are_held_out_together(run, book, reported):
    book["client"] = book.index % 500
    book.to_csv("book.csv", index=False)
    run(f"{FIT} --exclude cost,power,postcode --holdout-id client")
    is_held = book.index.isin(reported["holdout"][0].index)
    assert not set(book.client[is_held]) & set(book.client[~is_held])
    assert is_held.mean() == pytest.approx(0.2, abs=0.05)
    assert list(reported["X"]) == ["age", "fuel"]


@pytest.mark.parametrize(
    ("periods", "flag", "expected"),
    [
        ([10, 8, 9], "when --controls when=10", [10]),
        ([2024, 2022, 2023], "when=2023", [2023, 2024]),
        ([f"2024-{month:02}" for month in range(10, 0, -1)], "when", ["2024-09", "2024-10"]),
        (["2024-01-31", "2023-12-31", "2024-06-01"], "when=2024", ["2024-01-31", "2024-06-01"]),
    ],
)
def test_the_latest_periods_are_held_out(run, book, reported, periods, flag, expected):
    book["when"] = np.resize(periods, len(book))
    book.to_csv("book.csv", index=False)
    run(f"{FIT} --factors age --holdout-period {flag}")
    assert list(reported["holdout"][0].index - FIRST_ROW) == list(
        book.index[book.when.isin(expected)]
    )
    assert reported["period"] == "when"
    assert fitted().columns == ["age"]


def test_the_current_premium_is_compared_and_not_rated(run, book, reported):
    book["premium"] = 0.5 - book.age / 200
    book.to_csv("book.csv", index=False)
    result = run(f"{FIT} --exclude cost,power,postcode --current-premium premium")
    np.testing.assert_allclose(reported["X"][reported["current"]], book.premium)
    assert "premium" not in reported["model"].feature_names_in_
    assert f"{book.claims.sum() / (book.premium @ book.years):.1%} of the current" in result.out


@pytest.mark.parametrize(
    ("flag", "advice"),
    [
        ("--current-premium annual", None),
        ("--earned-premium earned", None),
        ("--current-premium earned", "name it in --earned-premium"),
        ("--earned-premium annual", "name it in --current-premium"),
    ],
)
def test_a_rate_is_told_from_an_amount(run, book, reported, flag, advice):
    book["annual"] = 0.3 - book.age / 500
    book["earned"] = book.annual * book.years
    book.to_csv("book.csv", index=False)
    messages = run(f"{FIT} --factors fuel {flag}").err
    assert ("may be wrong" in reported["basis"]["Current premium"]) == (advice is not None)
    if advice:
        assert advice in messages
    else:
        assert "premium" not in messages
        np.testing.assert_allclose(reported["X"][reported["current"]], book.annual)


def test_a_premium_in_another_unit_is_pointed_out(run, book, without_extras):
    book.assign(premium=300).to_csv("book.csv", index=False)
    assert "units seem to differ" in run(f"{FIT} --factors fuel --current-premium premium").err


@pytest.mark.parametrize(("base_rate", "differs"), [(300, True), (0.15, False)])
def test_so_is_a_prior_in_another_unit(run, book, without_extras, base_rate, differs):
    Tariff.from_tables({"age": ([25], [2, 1])}, base_rate).to_json("old.json")
    messages = run(f"{FIT} --factors age --prior old.json").err
    assert ("of the prior tariff's, so their units seem to differ" in messages) == differs
