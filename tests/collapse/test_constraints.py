import numpy as np
import pandas as pd
import pytest

from skcollapse import FactorCollapser
from skcollapse.core.counting import log_counts
from tests.contract import small_book

SEARCHES = ["auto", "exhaustive", "annealing", "genetic"]


def enumerate_models(values, weight=None, **params):
    X = pd.DataFrame({"a": values})
    weight = np.full(len(X), 10) if weight is None else weight
    return FactorCollapser(search="exhaustive", **params).fit(X, np.arange(1, len(X) + 1), weight)


def every_partition(items):
    if not items:
        yield []
        return
    for rest in every_partition(items[1:]):
        yield [[items[0]], *rest]
        for i, group in enumerate(rest):
            yield [*rest[:i], [items[0], *group], *rest[i + 1 :]]


@pytest.mark.parametrize(
    ("constraints", "count"),
    [
        ({}, 4140),
        ({"apart": {"a": [[3, 4]]}}, 3263),
        ({"together": {"a": [[3, 4]]}}, 877),
        ({"together": {"a": [[2, 3]]}, "apart": {"a": [[4, 7]]}}, 674),
    ],
)
def test_the_papers_partition_counts(constraints, count):
    model = enumerate_models(range(1, 9), nominal=["a"], **constraints)
    assert model.n_candidates_ == model.models_["a"].nunique() == count


@pytest.mark.parametrize("seed", range(24))
def test_enumeration_equals_filtering_every_partition(seed):
    rng, ordered = np.random.default_rng(seed), seed % 2
    levels, weight = [0, 1, 2, 3, 4, None], rng.integers(1, 10, 6)
    apart = [[levels[i] for i in rng.choice(6, 2, replace=False)] for _ in range(seed % 4)]
    floor, most = rng.choice([0, 5, 11]), int(rng.integers(2, 7))

    def allowed(groups):
        runs = [[v for v in group if v is not None] for group in groups]
        return (
            len(groups) <= most
            and all(sum(weight[levels.index(v)] for v in group) >= floor for group in groups)
            and not any(set(pair) <= set(group) for pair in apart for group in groups)
            and not (ordered and any(run and max(run) - min(run) >= len(run) for run in runs))
        )

    expected = {frozenset(map(frozenset, p)) for p in every_partition(levels) if allowed(p)}
    settings = {"apart": {"a": apart}, "min_weight": floor, "max_groups": most}
    settings["nominal"] = None if ordered else ["a"]
    if not expected:
        with pytest.raises(ValueError, match="column 'a' contradict"):
            enumerate_models(levels, weight, **settings)
        return
    model = enumerate_models(levels, weight, **settings)
    assert {frozenset(map(frozenset, p)) for p in model.models_["a"]} == expected
    best = model.models_["bic"][0]
    model.set_params(search="auto").fit(pd.DataFrame({"a": levels}), np.arange(1, 7), weight)
    assert model.models_["bic"][0] == pytest.approx(best, abs=1e-4)


def test_the_prior_counts_partitions_with_a_floating_level():
    sizes = enumerate_models([0, 1, 2, 3, 4, None]).models_["a"].map(len)
    assert np.exp(log_counts(6, n_chained=5)) == pytest.approx(np.bincount(sizes))


@pytest.mark.parametrize("search", SEARCHES)
def test_constraints_hold_in_every_model(search):
    X, y, weight = small_book()
    floor = 0.2 * weight.sum()
    collapser = FactorCollapser(
        ["make", "age"],
        search=search,
        together={"make": [[1, 6]], "age": [[35, 45]]},
        apart={"make": [["3", "4"]], "age": [[20, 55]]},
        min_weight=floor,
        max_groups={"age": 2},
        random_state=0,
    )
    for _, model in collapser.fit(X, y, weight).models_.iterrows():
        assert any({"1", "6"} <= set(group) for group in model["make"])
        assert not any({"3", "4"} <= set(group) for group in model["make"])
        assert len(model["age"]) == 2
        assert sum(model["age"], ()) == tuple(range(20, 60, 5))
        assert any({35, 40, 45} <= set(group) for group in model["age"])
        for name in ("make", "age"):
            assert min(weight[X[name].isin(group)].sum() for group in model[name]) >= floor


def test_apart_among_many_levels():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": rng.integers(0, 120, 5000)})
    collapser = FactorCollapser(nominal=["a"], apart={"a": [[1, 2, 3]]}, min_weight=1500)
    grouping = collapser.fit(X, rng.poisson(1, 5000)).groupings_["a"]
    assert sorted(grouping.assignment[1:4]) == [0, 1, 2]
    assert grouping.weight.min() >= 1500


@pytest.mark.parametrize("search", SEARCHES)
def test_a_level_forced_to_stand_without_claims_is_shrunk(search):
    X, y, weight = small_book()
    y[X["make"] == "1"] = 0
    collapser = FactorCollapser(["make"], search=search, apart={"make": [list("123456")]})
    assert 1e-3 < collapser.fit(X, y, weight).summary()["relativity"][0] < 0.05


def test_constraints_hold_for_a_declared_level_without_rows():
    X, y, weight = small_book()
    X["make"] = pd.Categorical(X["make"], list("1234567"))
    model = FactorCollapser(["make"], together={"make": [["1", "7"]]}).fit(X, y, weight)
    assert model.groupings_["make"].labels[0] == "1, 2, 7"


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"together": {"make": [[1, 2], [2, 3]]}, "apart": {"make": [[1, 3]]}}, "'1' and '3' must"),
        ({"together": {"age": [[20, 40]]}, "apart": {"age": [[25, 30]]}}, "lie between"),
        ({"apart": {"make": [[1, 2, 3]]}, "max_groups": 2}, "'make' contradict.*max_groups=2"),
        ({"apart": {"make": [[1, 2]]}, "min_weight": 4000}, "'make' contradict.*min_weight=4000"),
        ({"together": {"make": [[1, 9]]}}, "together names 9, which column 'make' does not have"),
        ({"together": {"make": [1, 2]}}, "list of lists"),
        ({"apart": [[1, 2]]}, "apart must be a dict"),
        ({"apart": {"fuel": [["d", "p"]]}, "columns": ["make"]}, "'fuel', which is not in columns"),
        ({"max_groups": 0}, "max_groups must be an integer of at least 1"),
        ({"log_prior": lambda model: np.nan}, "log_prior must be finite"),
        ({"log_prior": lambda model: -np.inf}, "-inf for every model"),
        ({"family": "tweedie(1.5)", "dispersion": "r"}, "R has none for Tweedie"),
    ],
)
def test_bad_settings_are_explained(params, message):
    with pytest.raises(ValueError, match=message):
        FactorCollapser(**params).fit(*small_book())


@pytest.mark.parametrize("params", [{"nominal": ["a"]}, {}, {"nominal": ["a"], "min_weight": 15}])
def test_a_space_too_large_to_enumerate_is_refused(params):
    with pytest.raises(ValueError, match=r"'a' has 35 levels.*1,000,000.*search='auto'"):
        enumerate_models(range(35), **params)
