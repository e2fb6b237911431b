"""Tariffs and books for the tests, made without any fit."""

import functools

import numpy as np
import pandas as pd

from skcollapse.inputs.levels import Bands, Categories
from skcollapse.inputs.values import natural_order
from skcollapse.tariff import Curve, RatingTable, Slope, Tariff
from skcollapse.tariff.grid import combine, grid_shape, known_cells
from tests.contract import HOSTILE

ODD = 'it\'s "a" `b`: [c]/d?'
NAMES = [
    *HOSTILE,
    "A",
    "a ",
    "a*",
    "?",
    "",
    "nan",
    "NULL",
    "x\\",
    "${y}",
    "'); --",
    "-x",
    "'q",
    "@",
]
NAMES += ["line\nbreak", "<r>x</r>", "%s", "東京", "{=1}", "http://a.b"]
LEVELS = {
    ODD: NAMES,
    "zip": ["01000", "02000", "1500", "0042", "AB1"],
    "code": [1, 2, 3, 10, 2.5, -4],
    "flag": [False, True],
}
EDGES = {"age": [-3.0, 0.0, 18.0, 25.0, 40.5, 1e6], "ratio": [0.1, 0.3, 0.65, 0.7, 1e-7, 2 / 3]}


def random_factor(name, rng):
    has_missing = bool(rng.integers(2))
    pool = EDGES.get(name) or LEVELS[name]
    size = rng.integers(len(pool) // 2 + 1, len(pool) + 1)
    chosen = [pool[i] for i in rng.permutation(len(pool))[:size]]
    if name in EDGES:
        return Bands(name, tuple(sorted(chosen)), has_missing)
    ordered = bool(rng.integers(2))
    values = chosen if ordered else sorted(chosen, key=natural_order)
    return Categories(name, tuple(values), ordered, has_missing)


def random_table(names, rng):
    factors = [random_factor(name, rng) for name in names]
    n = rng.integers(2, 6)
    grid = rng.integers(0, n, grid_shape(factors))
    weight, relativity = rng.uniform(1, 100, n), rng.lognormal(0, 0.4, n)
    bounds = [relativity * 0.9, relativity * 1.2] if rng.integers(2) else []
    if rng.integers(2):  # unknown levels have prices of their own
        return RatingTable.from_grid(factors, grid, weight, relativity, *bounds)
    used, assignment = np.unique(known_cells(factors, grid).ravel(), return_inverse=True)
    arrays = [array[used] for array in (weight, relativity, *bounds)]
    return RatingTable(combine(factors), assignment, *arrays)


def random_tariff(seed, handle_unknown="base"):
    """Main effects, interactions that group the same columns differently, and a slope."""
    rng = np.random.default_rng(seed)
    names = [*LEVELS, *EDGES]
    tables = [random_table([name], rng) for name in names]
    tables += [random_table(rng.permutation(names)[:n].tolist(), rng) for n in (2, 3)]
    tables.append(random_table(rng.permutation(["age", "zip"]).tolist(), rng))
    slope = Slope("years", rng.normal(0, 0.02), float(rng.integers(-5, 20)))
    return Tariff(rng.uniform(0.05, 0.2), [*tables, slope], handle_unknown=handle_unknown)


def awkward_book(n_rows=300, seed=0, *, neighbours=True):
    """Values on and beside every edge, and known, missing and unknown levels."""
    rng = np.random.default_rng(seed)

    def draw(values, dtype):
        return pd.Series(rng.permutation(np.resize(np.array(values, object), n_rows)), dtype=dtype)

    def around(edges):
        # A spreadsheet holds 15 digits, too few for an edge's nearest neighbour.
        below = np.nextafter(edges, -np.inf) if neighbours else edges - np.abs(edges) * 1e-12
        return [*edges, *below, -1e9, 1e9, np.nan]

    return pd.DataFrame(
        {
            ODD: draw([*NAMES, "new", None], object),
            "zip": draw([*LEVELS["zip"], "1000", None], object),
            "code": draw([*LEVELS["code"], 7, np.nan], float),
            "flag": draw([True, False, None], "boolean"),
            "age": draw(around(EDGES["age"]), float),
            "ratio": draw(around(EDGES["ratio"]), float),
            "years": rng.integers(0, 40, n_rows),
        }
    )


def one_table(levels, **params):
    """A tariff whose price is 1 more than the level's position, and 1 for unknown levels."""
    n = len(levels)
    return Tariff(1, [RatingTable(levels, range(n), range(n, 0, -1), range(1, n + 1))], **params)


def prices_or_nan(tariff, X):
    """Each row's price on its own, or NaN where `predict` refuses it."""
    prices = np.full(len(X), np.nan)
    for row in range(len(X)):
        try:
            prices[row] = tariff.predict(X.iloc[[row]])[0]
        except ValueError:
            continue
    return prices


@functools.cache
def postcode_map(n_areas=40_000):
    """A tariff with 7 zones, alone and crossed with 256 bands in 2 groups; and a book."""
    rng = np.random.default_rng(0)
    areas = Categories("postcode", tuple(f"{i:05}" for i in range(n_areas)))
    zones = RatingTable(areas, rng.integers(0, 7, n_areas), np.arange(1, 8), rng.uniform(1, 2, 7))
    age, power = (Bands(name, tuple(map(float, range(1, 256)))) for name in ("age", "power"))
    fuel = Categories("fuel", ("diesel", "petrol"))
    young = np.zeros((256, 256, 2), dtype=int)
    young[:25, 110:, 0] = 1
    cross = RatingTable(combine([age, power, fuel]), young.ravel(), [9, 1], [1, 1.5])
    X = pd.DataFrame(
        {
            "postcode": [f"{i:05}" for i in rng.integers(0, n_areas + 500, 500)],
            "age": rng.integers(18, 40, 500),
            "power": rng.integers(90, 130, 500),
            "fuel": rng.choice(fuel.values, 500),
        }
    )
    return Tariff(0.1, [zones, cross]), X


def small_tariff(**params):
    """The tariff of the version-1 file, whose prices the tests work out by hand."""
    age = Bands("age", (21.0, 25.0, 40.0, 65.0), has_missing=True)
    make = Categories("make", ("01000", "Elm", "Oak", "Škoda"))
    size = Categories("size", ("S", "M", "L"), ordered=True)
    cross = combine([Bands("age", (30.0,)), size])
    tables = [
        RatingTable(
            age, [0, 0, 1, 1, 2, 0], [10, 70, 20], [2, 1, 0.8], [1.5, 1, 0.7], [2.5, 1, 0.9]
        ),
        RatingTable(make, [0, 1, 1, 0], [30, 70], [1.234, 1]),
        RatingTable(cross, [0, 0, 1, 0, 0, 0], [95, 5], [1, 1.5]),
        Slope("years", -0.01, 10),
    ]
    return Tariff(0.1, tables, **params)


SMALL_BOOK = pd.DataFrame(
    {
        "age": [24, 25, 65, np.nan],
        "make": ["Škoda", "Elm", "01000", "Oak"],
        "size": ["L", "L", "L", "S"],
        "years": [10, 10, 20, 10],
    }
)
SMALL_PRICES = [0.1 * 2 * 1.234 * 1.5, 0.1 * 1.5, 0.1 * 0.8 * 1.234 * np.exp(-0.1), 0.1 * 2]


def dated_tariff():
    """Bands of dates, and bands that are closed on the right."""
    start = {
        "(-inf, 2024-01-01)": 1,
        "[2024-01-01, 2024-07-01)": 2,
        "[2024-07-01, inf)": 3,
        None: 7,
    }
    return Tariff.from_tables({"start": start, "age": {"(-9, 0]": 11, "(0, 24]": 5, "(24, 99]": 1}})


_STARTS = [
    "2023-12-31 23:59:59",
    "2024-01-01",
    "2024-06-30 12:00:00",
    "2024-07-01",
    "1960-01-01",
    None,
]
DATED_BOOK = pd.DataFrame(
    {"start": pd.Series(_STARTS, dtype="datetime64[s]"), "age": [24, 24.5, 0, 1e-9, 120, 25]}
)
DATED_PRICES = [5, 2, 22, 15, 1, 7]


CURVED_BOOK = pd.DataFrame(
    {
        "age": [5, 18, 21.5, 24.999, 25, 33, 40, 69.9, 70, 1e6, np.nan, 30],
        "value": [-3, 0, 0.7, 0.71, 5, 6999, 7000, 1e30, 70, 70, 70, np.nan],
        "shift": [-2, -1.5, -1, -0.1, 0, 1, 0, 0, 0, 0, 0, 0],
    }
)


def curved_tariff(**params):
    """Curves with a step and with missing values, in a logarithm, and below zero."""
    ages = Bands("age", (25.0, 40.0, 70.0), has_missing=True)
    curves = [
        Curve(ages, [0, 1, 2, 3, 1], [1, 2, 4, 3], [4, 2, 1, 1.5], knots=(18, 25)),
        Curve.from_knots("value", {0.7: 1, 7000: 10}, logarithmic=True),
        Curve.from_knots("shift", {-2: 4, 0: 1}),
    ]
    return Tariff(0.1, curves, **params)


def hand_over_cases():
    """Tariffs and books for the exports whose columns have one type each."""
    both_sides = dated_tariff() * Tariff.from_tables({"age": ([24], [1, 10])})
    unknown = pd.concat([SMALL_BOOK, SMALL_BOOK.assign(make="new"), SMALL_BOOK.assign(years=None)])
    names = one_table(Categories(ODD, tuple(NAMES), has_missing=True))
    twice = [*one_table(Categories("a", (3, 1))).terms.values()]
    twice += [*one_table(Bands("a", (2.0,))).terms.values(), Slope("a", 0.1)]
    return {
        "flat": (Tariff(0.25, []), SMALL_BOOK),
        "odds": (small_tariff(link="logit"), SMALL_BOOK),
        "strict": (small_tariff(handle_unknown="error"), unknown.astype({"years": float})),
        "dated": (dated_tariff(), DATED_BOOK),
        "both sides": (both_sides, DATED_BOOK.assign(age=[24, 23, 0, 25, 1e-9, np.nan])),
        "names": (names, pd.DataFrame({ODD: [*NAMES, "new", None]}, dtype=object)),
        "curves": (curved_tariff(), CURVED_BOOK),
        "strict curves": (curved_tariff(handle_unknown="error"), CURVED_BOOK),
        "twice": (Tariff(2, twice), pd.DataFrame({"a": [1.0, 2, 3]})),
        "random": (random_tariff(0) * random_tariff(100), awkward_book(60)),
    }
