"""A seeded column of every type that a frame can hold, and a tariff that was learned from it."""

import datetime
import enum
import uuid
from decimal import Decimal
from itertools import cycle, islice

import numpy as np
import pandas as pd

from skcollapse.inputs import Frame, learn_levels
from skcollapse.tariff import RatingTable, Tariff

N_VALUES = 5
WORDS = ["Ford", "FORD", "Škoda", "it's", "a, b", "01000", "1.50", "NA", "A10", "A6", "東京"]


class Cover(str, enum.Enum):  # noqa: UP042, since a StrEnum prints as its value
    FULL = "full"
    THIRD_PARTY = "third party"


def _whole(rng, high=1000):
    return rng.choice(high, N_VALUES, replace=False).tolist()


def _words(rng):
    return rng.choice(WORDS, N_VALUES, replace=False).tolist()


def _moments(rng, unit):
    return pd.Timestamp("2020-01-01") + pd.to_timedelta(_whole(rng, 100_000), unit)


#: From a random generator to some distinct values, and the dtype that holds them.
TYPES = {
    "text": (_words, "string"),
    "text objects": (_words, object),
    "bytes": (lambda rng: [word.encode() for word in _words(rng)], object),
    "categories": (_words, "category"),
    "enum": (lambda _: list(Cover), object),
    "uuid": (lambda rng: [uuid.UUID(bytes=rng.bytes(16)) for _ in range(N_VALUES)], object),
    "boolean": (lambda _: [False, True], "boolean"),
    "boolean objects": (lambda _: [False, True], object),
    "small integers": (lambda rng: _whole(rng, 100), "Int8"),
    "long ids": (lambda rng: [2**60 + k for k in _whole(rng, 9)], "Int64"),
    "single": (lambda rng: [k / 10 for k in _whole(rng)], "float32"),
    "double": (lambda rng: rng.normal(size=N_VALUES).tolist(), "float64"),
    "tiny": (lambda rng: [k / 1e9 for k in _whole(rng)], "float64"),
    "decimal": (lambda rng: [Decimal(k) / 100 for k in _whole(rng)], object),
    "decimal ids": (lambda rng: [Decimal(10**19 + k) for k in _whole(rng, 9)], object),
    "dates": (lambda rng: _moments(rng, "h").date, object),
    "midnights": (lambda rng: _moments(rng, "h").normalize(), "datetime64[s]"),
    "timestamps": (lambda rng: _moments(rng, "min"), "datetime64[ns]"),
    "zoned": (
        lambda rng: _moments(rng, "h").tz_localize("Asia/Tokyo"),
        "datetime64[us, Asia/Tokyo]",
    ),
    "times": (lambda rng: [datetime.time(*divmod(k, 60)) for k in _whole(rng)], object),
    "durations": (lambda rng: pd.to_timedelta(_whole(rng), "h"), "timedelta64[us]"),
}

#: These are rated in bands too, in a column of their own.
BANDED = ["small integers", "single", "double", "tiny", "decimal", "dates", "timestamps", "zoned"]


def typed_case(seed, without=()):
    """A tariff with a price of its own for each level, and for no other value; and its book."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(index=range(N_VALUES + 1))
    for name, (draw, dtype) in TYPES.items():
        values = [*islice(cycle(draw(rng)), N_VALUES), None]
        X[name] = pd.Series([values[i] for i in rng.permutation(len(X))], dtype=dtype)
    X = X.assign(**{f"banded {name}": X[name] for name in BANDED}).drop(columns=list(without))
    frame = Frame(X)
    tables = []
    for name in X:
        column = frame[name] if name.startswith("banded") else frame[name].as_nominal()
        levels = learn_levels(column, np.ones(len(X)), max_bins=N_VALUES)
        n = len(levels)
        tables.append(RatingTable(levels, range(n), np.ones(n), rng.uniform(0.5, 2, n)))
    return Tariff(0.1, tables, handle_unknown="error"), X
