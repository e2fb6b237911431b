"""Given tables that do not fit the book, and settings that could undo each other."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcollapse import CredibilityRegressor, Tariff, TariffRegressor, fit_rounded
from skcollapse.tariff import Slope
from tests.engines.mistakes import messages

N = 6000
RNG = np.random.default_rng(0)
COVERS = {"basic": 1, "plus": 1.5, "premier": 2.5}
X = pd.DataFrame(
    {"age": RNG.integers(21, 80, N), "cover": RNG.choice(list(COVERS), N, p=[0.6, 0.3, 0.1])}
)
CLAIMS = RNG.poisson(0.4 * X["cover"].map(COVERS) * np.where(X["age"] < 30, 2, 1))
AGES = ([30], [2, 1])


def tariff(base_rate=0.4, **tables):
    return Tariff.from_tables(tables, base_rate)


def fit(book=X, **settings):
    return TariffRegressor(max_order=1, **settings).fit(book, CLAIMS)


MISFITS = [
    ({"fixed": tariff(cover={"basic": 1, "plus": 1.5})}, r"^fixed lacks .* 'cover' .*: premier\."),
    ({"structure": tariff(cover={"basic": 1, "plus": 2})}, r"^structure lacks .*: premier\."),
    ({"prior": tariff(cover={"Basic": 1, "plus": 1.5, "premier": 2.5})}, "'Basic', .* spelling"),
    ({"structure": {"age": [21, 30]}}, r"'age' without any weight: '\(-inf, 21\)'"),
    ({"structure": {"cover": [["basic"], ["plus", "premier"], ["gold"]]}}, "weight: 'gold'"),
    ({"structure": {"age": [360, 720]}}, "^structure seems to have column 'age' in other units"),
    ({"fixed": tariff(age=([1960, 1995], [1, 1, 2]))}, "^fixed seems .* in other units"),
    ({"prior": tariff(400, age=AGES)}, "of the prior tariff's, so their units seem to differ"),
    ({"prior": Tariff(0.5, [], needs_offset=True)}, "prior was fitted with an offset"),
    ({"fixed": Tariff(1, [Slope("age", -0.24)])}, "slope on column 'age' seems to be for other"),
    ({"prior": tariff(cover=COVERS | {"gold": 6}), "min_weight": 100}, "does not keep: 'gold'"),
    (
        {"prior": tariff(age=AGES, cover=COVERS).override_missing("age", 3), "max_parameters": 4},
        "no room for the prior's loading of missing values in 'age'",
    ),
]


@pytest.mark.parametrize(("settings", "says"), MISFITS)
def test_a_table_that_does_not_fit_draws_one_warning(settings, says):
    with pytest.warns(UserWarning, match=says) as caught:
        fit(**settings)
    assert len(caught) == 1


def test_an_interaction_that_would_move_a_fixed_table_is_named():
    prior = TariffRegressor(interactions=[("age", "cover")])
    prior.fit(X, CLAIMS * np.where((X["age"] < 40) & (X["cover"] == "plus"), 3, 1))
    with pytest.warns(UserWarning, match="'age:cover', which stays, so prices along .*'cover'"):
        fit(prior=prior.tariff_, fixed=tariff(cover=COVERS))


def test_the_technical_price_and_batches_check_alike():
    model = CredibilityRegressor(max_order=1, **MISFITS[0][0])
    rows = X.assign(y=CLAIMS)
    with pytest.warns(UserWarning, match=MISFITS[0][1]):
        model.fit(lambda: iter([rows[:2000], rows[2000:]]), "y")


def test_missing_values_that_a_fixed_table_lacks_are_named():
    with pytest.warns(UserWarning, match="fixed lacks levels of column 'age' .*: missing"):
        fit(X.assign(age=X["age"].mask(X.index < 300)), fixed=tariff(age=AGES))


@pytest.mark.parametrize(
    "settings",
    [
        {"fixed": tariff(age=([10, 18, 30, 90], [3, 3, 2, 1, 1]), cover=COVERS | {"gold": 4})},
        {"prior": tariff(cover={"basic": 1, "plus": 1.5})},
        {"prior": tariff(1, cover={name: 50 * price for name, price in COVERS.items()})},
        {"prior": tariff(age=AGES, cover=COVERS), "max_change": 0.1, "min_weight": 100},
    ],
)
def test_a_table_that_fits_draws_none(settings):
    assert not messages(lambda: fit(**settings))


def test_a_new_level_that_the_limit_holds_back_is_named_until_it_has_a_price():
    prior = tariff(age=AGES, cover={"basic": 1, "plus": 1.5})
    with pytest.warns(UserWarning, match="new levels of column 'cover' .*: premier"):
        fit(prior=prior, max_change=0.1)
    assert not messages(lambda: fit(prior=prior.override_unknown("cover", 2.5), max_change=0.1))


@pytest.mark.parametrize(
    ("settings", "says"),
    [({"min_weight": 800}, "below min_weight"), ({"area": "cover", "max_zones": 2}, "max_zones")],
)
def test_a_size_that_gives_way_to_the_limit_is_named(settings, says):
    with pytest.warns(UserWarning, match=f"Table 'cover' has .*{says}"):
        fit(prior=tariff(age=AGES, cover=COVERS), max_change=0.1, **settings)


@pytest.mark.parametrize("parameter", ["prior", "fixed", "structure"])
def test_numbers_that_are_listed_one_by_one_can_have_a_direction(parameter):
    book = X.assign(cover=X["cover"].map({"basic": 10, "plus": 9, "premier": -1}))
    given = tariff(cover={9: 1.5, -1: 2.5, 10: 1})
    model = fit(book, monotonic_cst={"cover": -1}, **{parameter: given})
    rates = model.predict(pd.DataFrame({"age": 40, "cover": [-1, 9, 10]}))
    assert_allclose(rates / rates[-1], [2.5, 1.5, 1], rtol=0.15)


def test_a_fixed_slope_against_the_direction_is_refused():
    with pytest.raises(ValueError, match="monotonic_cst contradicts the slope on column 'age'"):
        fit(fixed=Tariff(1, [Slope("age", 0.01)]), monotonic_cst={"age": -1})


@pytest.mark.parametrize("settings", [{}, {"max_change": 0.05}])
def test_the_loadings_of_the_prior_keep_their_ratio_to_the_mean(settings):
    prior = tariff(400, age=([30], [1.5, 1]), cover=COVERS)
    prior = prior.override_unknown("cover", 3).override_missing("age", 4)
    model = TariffRegressor(prior=prior, max_order=1, **settings)
    model.fit(X, CLAIMS, severity=np.random.default_rng(1).gamma(2, 500, N))
    for name, odd in (("cover", "gold"), ("age", np.nan)):
        quote = X[:1].assign(**{name: odd})
        with (
            pytest.warns(UserWarning, match="Unknown levels") if name == "cover" else nullcontext()
        ):
            old, new = (
                t.explain(quote)[name].item() / t.explain(X)[name].mean()
                for t in (prior, model.tariff_)
            )
            parts = model.frequency_tariff_.predict(quote) * model.severity_tariff_.predict(quote)
            assert_allclose(parts, model.predict(quote))
        assert new == pytest.approx(old)
    assert set(model.tariff_.edits["note"]) == {"Kept from the prior tariff"}


def test_missing_values_that_the_book_has_are_estimated():
    prior = tariff(age=AGES, cover=COVERS).override_missing("age", 4)
    model = fit(X.assign(age=X["age"].mask(X.index < 2000)), prior=prior)
    assert model.tariff_.edits.empty
    assert model.tariff_.tables["age"]["relativity"].max() < 2.5


@pytest.mark.parametrize(("down", "up"), [(0.03, 0.2), (-0.2, 0.05)])
def test_the_limits_down_and_up_hold_also_after_rounding(down, up):
    prior = tariff(age=([30], [1.1, 1]), cover=COVERS | {"premier": 5})
    model = TariffRegressor(prior=prior, max_change=(down, up), max_order=1)
    for new in (model.fit(X, CLAIMS).tariff_, fit_rounded(model, X, CLAIMS)):
        ratio = new.predict(X) / prior.predict(X)
        move = ratio / np.average(ratio, weights=prior.predict(X)) - 1
        assert -abs(down) <= move.min()
        assert move.max() <= up
        assert max(-move.min(), move.max()) > 1.5 * min(abs(down), up)


@pytest.mark.parametrize("max_change", [(0.1,), (0.1, -0.1), (0, 0.1), ("a", 0.1), (0.1, 0.1, 0.1)])
def test_other_limits_are_refused(max_change):
    with pytest.raises(ValueError, match="max_change must be"):
        fit(prior=tariff(age=AGES), max_change=max_change)
