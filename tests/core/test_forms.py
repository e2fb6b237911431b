"""Wrong forms of a response, stray columns and other units draw a warning, and right ones none."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.linear_model import PoissonRegressor

from skcollapse import CredibilityRegressor, Tariff, TariffRegressor, TreeBinner, aggregate
from skcollapse.core import Trend, check_training, get_family, read_response
from skcollapse.engines import Coder, SourceSettings, open_source
from skcollapse.inputs import Frame
from tests.engines.mistakes import messages

N = 8000
RNG = np.random.default_rng(0)
X = pd.DataFrame({"age": RNG.integers(18, 80, N), "make": RNG.choice(list("ABCD"), N)})
RISK = 0.5 * np.where(X["age"] < 30, 2, 1) * X["make"].map({"A": 1, "B": 0.6, "C": 1.4, "D": 2})
RISK = RISK.to_numpy()
YEARS = RNG.integers(1, 13, N) / 12
CLAIMS = RNG.poisson(RISK * YEARS) * 1.0
COST = RNG.gamma(2 * CLAIMS, 500)
COUNT = np.where(CLAIMS > 0, CLAIMS, np.nan)
RATES = {"y": CLAIMS / YEARS, "sample_weight": YEARS}
PAID = {"family": "gamma", "sample_weight": CLAIMS}
CHANCE = RISK / 10
LAPSES = {"family": "binomial", "y": 1.0 * (RNG.random(N) < CHANCE)}

FORMS = {
    "rates": (RATES | {"severity": COST / COUNT}, None),
    "counts with a log offset": ({"y": CLAIMS, "offset": np.log(365 * YEARS)}, None),
    "counts with unrelated weights": ({"y": CLAIMS, "sample_weight": RNG.random(N)}, None),
    "claims that end policies": ({"y": CLAIMS, "offset": np.log(13 / 12 - YEARS)}, None),
    "averages": (PAID | {"y": COST / COUNT}, None),
    "log-odds": (LAPSES | {"offset": np.log(CHANCE / (1 - CHANCE))}, None),
    "counts": (RATES | {"y": CLAIMS}, "y grows with sample_weight"),
    "costs": (RATES | {"y": COST, "family": "tweedie"}, "y grows with sample_weight"),
    "totals": (PAID | {"y": COST}, "y grows with sample_weight"),
    "averages divided again": (PAID | {"y": COST / COUNT**2}, "y falls in inverse"),
    "total severity": (RATES | {"severity": COST}, "severity grows with"),
    "severity divided again": (RATES | {"severity": COST / COUNT**2}, "severity falls in inverse"),
    "years": ({"y": CLAIMS, "offset": YEARS}, "y does not follow the offset"),
    "months": ({"y": CLAIMS, "offset": 12 * YEARS}, "y does not follow the offset"),
    "days": ({"y": CLAIMS, "offset": 3650 * YEARS}, "The offset lies beyond"),
    "the wrong sign": ({"y": CLAIMS, "offset": -np.log(YEARS)}, "y does not follow the offset"),
    "exposure twice": (RATES | {"offset": np.log(YEARS)}, "y does not follow the offset"),
    "probabilities": (LAPSES | {"offset": CHANCE}, "y does not follow the offset"),
}


def read(rows, family, names, in_batches):
    """Both readings of a fit, without the fit."""
    book = (lambda: (rows[k : k + 3000] for k in range(0, N, 3000))) if in_batches else rows
    arguments = [names.get(role) for role in ("y", "sample_weight", "offset", "severity")]
    source = open_source(SourceSettings(), get_family(family), book, *arguments)
    source.code(Coder({}, [], source.scale, has_prior=False))


@pytest.mark.parametrize("form", FORMS)
def test_every_route_says_the_same_of_a_form(form):
    given, expected = FORMS[form]
    given = dict(given)
    family = given.pop("family", "poisson")
    rows = X.assign(**given)
    names = {role: role for role in given}
    said = messages(lambda: read(rows, family, names, in_batches=False))
    assert [message[: len(expected or "")] for message in said] == [expected] * bool(expected)
    assert messages(lambda: read(rows, family, names, in_batches=True)) == said
    lazy = pl.from_pandas(rows).lazy()
    assert messages(lambda: aggregate(lazy, family=family, **names)) == said


def test_the_slope_is_that_of_a_poisson_regression():
    x = np.log(YEARS)
    glm = PoissonRegressor(alpha=0, tol=1e-10).fit(x[:, None], CLAIMS, YEARS)
    slope = Trend.of(x, YEARS, YEARS * CLAIMS).slope()
    assert slope.value == pytest.approx(glm.coef_[0], abs=0.01)
    assert slope.low < 1 < slope.high


def test_chance_is_not_taken_for_a_wrong_form():
    rng = np.random.default_rng(1)
    for n in [60, 200, 1000] * 10:
        years = rng.uniform(0.1, 1, n)
        claims = rng.poisson(0.4 * years)
        severity = rng.lognormal(7, 1.5, n)
        by_count = Trend.of(np.log(claims.clip(1)), claims + 1e-9, claims * severity)
        assert not by_count.slope().is_near(1)
        assert not by_count.slope().is_near(-1)
        assert Trend.of(np.log(years), years, claims * severity).slope().low < 0.25


def warned(columns, y=CLAIMS / YEARS, weight=YEARS, family="poisson"):
    frame = Frame(X.assign(**columns))
    response = read_response(get_family(family), N, y, weight)
    return messages(lambda: check_training(frame, response, None, frame.names))


NUMBERS = RNG.choice(9_000_000, N, replace=False) + 1_000_000
PRICE = (900 * RISK * RNG.lognormal(0, 0.03, N)).round(2)


@pytest.mark.parametrize(
    ("name", "values", "reason"),
    [
        ("x", np.sort(NUMBERS), "an id"),
        ("x", np.sort(NUMBERS[: N // 4]).repeat(4), "an id"),
        ("x", np.arange(N) % 500, "an id"),
        ("PolicyNo", NUMBERS, "an id"),
        ("Unnamed: 0", RNG.permutation(N), "an id"),
        ("x", PRICE, "a premium or a score"),
        ("x", PRICE * YEARS, "a premium or a score"),
        ("net_premium", PRICE * RNG.lognormal(0, 0.5, N), "a premium."),
    ],
)
def test_a_column_that_is_no_factor_is_named(name, values, reason):
    (message,) = warned({name: values})
    assert message.startswith(f"Column {name!r} looks like {reason}")


def test_real_factors_that_resemble_those_are_not():
    size = RNG.lognormal(12, 0.5, N).round()
    columns = {"sum_insured": size, "sorted": np.sort(RNG.normal(1400, 250, N).round())}
    columns |= {f"flag{k}": RNG.random(N) < 0.01 for k in range(5)}
    columns |= {"number_of_staff": RNG.integers(1, 500, N), "premises": size / 7}
    assert not warned(columns, RNG.poisson(size / 500_000 * YEARS) / YEARS)
    assert not warned({"premium": PRICE}, LAPSES["y"], None, "binomial")


@pytest.mark.parametrize("options", [{}, {"drop_first": True, "dtype": float}])
def test_each_set_of_dummies_is_named(options):
    labels = pd.DataFrame({name: RNG.choice(list("pqrst"), N) for name in ("zone", "job")})
    zone, job = warned(dict(pd.get_dummies(labels, **options).items()))
    assert "'zone_t' look like the dummies" in zone
    assert "'job_t' look like the dummies" in job


def test_dummies_may_be_words_that_are_said_to_be_labels():
    flags = pd.get_dummies(X["make"]).astype(str)
    settings = SourceSettings(nominal=list(flags))
    with pytest.warns(UserWarning, match="The 4 columns 'A', 'B', 'C', 'D' look like the dummies"):
        open_source(settings, get_family("poisson"), flags, CLAIMS, None, None, None)


def test_the_parts_of_the_target_are_named_despite_a_fee_and_a_tax():
    parts = {"fire": RNG.gamma(5, 40, N).round(2), "theft": RNG.gamma(2, 30, N).round(2)}
    total = (1.12 * (parts["fire"] + parts["theft"]) + 25).round(2)
    said = warned(parts, total, None, "gamma")
    assert [message.split("'")[1] for message in said] == ["fire", "theft"]
    assert not warned(parts, total * RNG.gamma(50, 1 / 50, N), None, "gamma")


def test_batches_and_groupers_name_a_stray_column_too():
    rows = X.assign(policy_id=NUMBERS, y=CLAIMS)
    (message,) = messages(lambda: read(rows, "poisson", {"y": "y"}, in_batches=True))
    assert messages(lambda: TreeBinner().fit(rows[["policy_id"]], CLAIMS)) == [message]


@pytest.mark.parametrize("estimator", [TariffRegressor, CredibilityRegressor, TreeBinner])
def test_a_book_in_other_units_is_pointed_out(estimator):
    model = estimator().fit(X, CLAIMS / YEARS, YEARS)
    apply = getattr(model, "predict", None) or model.transform
    for age in (12 * X["age"], 2024 - X["age"], X["age"] / 100):
        (message,) = messages(lambda age=age: apply(X.assign(age=age)))
        assert message.startswith("Column 'age' seems to be in other units")
    for rows in (X[X["age"] > 75], X.assign(age=X["age"] + 30), X[:1].assign(age=400)):
        assert not messages(lambda rows=rows: apply(rows))


@pytest.mark.parametrize("estimator", [TariffRegressor, CredibilityRegressor])
def test_an_offset_on_another_scale_than_the_fit_is_pointed_out(estimator):
    model = estimator().fit(X, CLAIMS, offset=np.log(YEARS))
    for offset in (YEARS, np.log(365 * YEARS)):
        with pytest.warns(UserWarning, match="offset seems to be on another scale"):
            model.predict(X, offset)
    for offset in (np.log(YEARS), np.log(YEARS / 2), 3):
        assert not messages(lambda offset=offset: model.predict(X, offset))


def test_a_refit_checks_the_form_too():
    with pytest.warns(UserWarning, match="y grows with sample_weight"):
        Tariff.from_tables({"age": ([30], [2, 1])}).refit(X, CLAIMS, YEARS)


def test_a_tariff_keeps_its_ranges_in_its_file_and_in_a_product(tmp_path):
    TariffRegressor().fit(X, CLAIMS / YEARS, YEARS).tariff_.to_json(tmp_path / "t.json")
    product = Tariff.from_json(tmp_path / "t.json") * Tariff(900, [], metadata={"ranges": 3})
    with pytest.warns(UserWarning, match="'age' seems to be in other units"):
        product.predict(X.assign(age=12 * X["age"]))
