"""Every policy lies in one partition, with its own rows, on every route."""

from collections import deque
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.model_selection import GroupKFold, cross_validate

from skcollapse import TariffRegressor, aggregate
from skcollapse.core import get_family, read_groups
from skcollapse.engines import Coder, Scale, SourceSettings, open_source
from skcollapse.engines import rows as partitioning
from skcollapse.engines.sources import streamed
from skcollapse.inputs import Categories

ROUTES = ["memory", "batches", "polars", pytest.param("dask", marks=pytest.mark.engines)]
LEVELS = {name: Categories(name, tuple(range(12))) for name in "ab"}


@pytest.fixture(autouse=True)
def small_partitions(monkeypatch):
    monkeypatch.setattr(partitioning, "MIN_SHARED_ROWS", 20)
    monkeypatch.setattr(partitioning, "PARTITION_ROWS", 100)
    monkeypatch.setattr(streamed, "PARTITION_ROWS", 100)


@pytest.fixture
def book():
    rng = np.random.default_rng(0)
    a, b = rng.integers(12, size=(2, 900))
    rows = pd.DataFrame({"a": a, "b": b, "y": rng.poisson(0.4, 900), "w": rng.choice(3, 900)})
    return rows.assign(cost=rng.gamma(2, size=900), policy=[f"P{k}" for k in rng.choice(300, 900)])


def on_route(rows, route, monkeypatch):
    if route == "batches":
        return lambda: (rows[start : start + 70] for start in range(0, len(rows), 70))
    if route == "dask":
        monkeypatch.setattr("skcollapse.engines.sources.cluster.PARTITION_ROWS", 100)
        frame = pytest.importorskip("dask.dataframe").from_pandas(rows, npartitions=5)
        return frame.shuffle(on="policy") if "policy" in rows else frame
    return pl.from_pandas(rows).lazy() if route == "polars" else rows


def responses(X, groups=None, has_prior=False):
    family = get_family("poisson")
    source = open_source(SourceSettings(), family, X, "y", "w", None, "cost", groups)
    assert source.census.frame.names == ["a", "b"]
    return source.code(Coder(LEVELS, [], Scale(), has_prior))


def partitions_of(rows):
    """A pass adds lists item by item, but joins deques."""
    return rows.sum(lambda partition: deque([partition]))


def sums_by_policy(rows):
    """The weight and claims of each partition's policies, by label or else by profile."""
    tables = []
    for part in partitions_of(rows):
        assert set(part.policy) == set(range(part.n_policies))
        table = pd.DataFrame({**part.codes, "w": part.weight, "wy": part.weighted_y})
        table = table.groupby(part.policy).agg({"a": "max", "b": "min", "w": "sum", "wy": "sum"})
        by_profile = part.policy_labels is None
        tables.append(table.set_index(["a", "b"] if by_profile else part.policy_labels))
    assert len(tables) > 1
    return pd.concat(tables).sort_index()[["w", "wy"]]


def assert_sums(rows, weight, y, keys):
    sums = pd.DataFrame({"w": weight, "wy": weight * y})[weight > 0].groupby(keys).sum()
    found = sums_by_policy(rows)
    assert found.index.tolist() == sums.index.tolist()
    assert_allclose(found, sums)


@pytest.mark.parametrize("route", ROUTES)
def test_each_policy_is_whole_in_one_partition(book, route, monkeypatch):
    X = on_route(book, route, monkeypatch)
    frequency, severity = responses(X, "policy")
    assert_sums(frequency, book.w, book.y, book.policy)
    assert_sums(severity, book.w * book.y, book.cost, book.policy)
    assert frequency.by_profile() is frequency
    premium, _ = responses(X, "policy", has_prior=True)
    assert_sums(premium, book.w, book.y * book.cost, book.policy)


@pytest.mark.parametrize("route", ROUTES)
def test_rows_that_are_alike_stand_for_a_policy(book, route, monkeypatch):
    book = book.drop(columns="policy")
    frequency, severity = responses(on_route(book, route, monkeypatch))
    assert_sums(frequency.by_profile(), book.w, book.y, [book.a, book.b])
    assert_sums(severity.by_profile(), book.w * book.y, book.cost, [book.a, book.b])
    first, again = (partitions_of(frequency.by_profile())[0] for _ in range(2))
    assert first.weighted_y.tolist() == again.weighted_y.tolist()

    distinct, _ = responses(on_route(book.drop_duplicates(["a", "b"]), route, monkeypatch))
    assert distinct.by_profile() is distinct


def test_labels_of_several_parts_meet_across_batches(book, monkeypatch):
    book["policy"] = list(zip(book.a, book.policy, strict=True))
    frequency, _ = responses(on_route(book, "batches", monkeypatch), "policy")
    assert_sums(frequency, book.w, book.y, book.policy)


@pytest.mark.parametrize("route", ROUTES[:2])
def test_missing_labels_are_refused(book, route, monkeypatch):
    book.loc[[4, 500], "policy"] = None
    with pytest.raises(ValueError, match=r"groups is missing in 2 rows \(at positions 4, 500\)"):
        responses(on_route(book, route, monkeypatch), "policy")


@pytest.mark.engines
@pytest.mark.parametrize("label", [str, lambda text: int(text[1:])], ids=["text", "numbers"])
def test_a_dask_frame_that_parts_a_policy_is_refused(book, label):
    dd = pytest.importorskip("dask.dataframe")
    book = book[book.w > 0].assign(policy=book.policy.map(label))
    parts = [book[:200], book[:0], book[200:]]
    frame = dd.from_map(lambda k: parts[k], range(3), meta=book[:0])
    n_parted = len({*parts[0].policy} & {*parts[2].policy})
    with pytest.raises(ValueError, match=rf"\({n_parted} such in all\).*frame.shuffle\(on="):
        responses(frame, "policy")
    frame = frame.shuffle(on="policy")
    frequency, _ = responses(frame.drop(columns="policy"), frame["policy"])
    assert_sums(frequency, book.w, book.y, book.policy)


@pytest.mark.parametrize(
    "labels",
    [["b", "a"], [1, "1"], [("x", 1), ("x", 2)], [2**62 + 1, 2**62], [2.5, 1.0]],
    ids=["text", "mixed", "tuples", "long", "floats"],
)
@pytest.mark.parametrize("container", [list, pd.Series, partial(pd.Series, dtype="category")])
def test_labels_are_of_any_type(labels, container):
    groups = read_groups(container([*labels, labels[0]]), 3)
    assert groups.codes.tolist() == [0, 1, 0]
    assert groups.labels.tolist() == labels


def test_groups_that_do_not_match_the_rows_are_refused(book):
    fit = partial(TariffRegressor(interactions=None).fit, book[["a"]], book.y, book.w)
    with pytest.raises(ValueError, match="one label for each of the 900 rows"):
        fit(groups=book.policy[1:])
    with pytest.raises(TypeError, match="groups must hold labels"):
        fit(groups=[[k] for k in range(900)])
    with pytest.warns(UserWarning, match="X and groups have the same index in a different order"):
        fit(groups=book.policy[::-1])
    cells = aggregate(book, "y", "w", columns=["a"])
    with pytest.raises(ValueError, match="cells take no groups"):
        TariffRegressor().fit(cells, groups=np.arange(12))


def test_groups_are_routed_to_the_splitter_and_the_fit(book):
    params = {"groups": book.policy, "sample_weight": book.w}
    with config_context(enable_metadata_routing=True):
        model = TariffRegressor(interactions=None)
        assert model.get_metadata_routing().consumes("fit", ["groups"])
        found = cross_validate(model, book[["a"]], book.y, cv=GroupKFold(2), params=params)
    assert np.isfinite(found["test_score"]).all()
