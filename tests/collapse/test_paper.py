"""The tables of Hu, O'Hagan and Murphy (2018), as recomputed with R 4.2's glm and BIC."""

import numpy as np
import pytest

from skcollapse import FactorCollapser
from skcollapse.datasets import fetch_swedish_motor

FACTORS = ["Kilometres", "Zone", "Bonus", "Make"]


@pytest.fixture(scope="module")
def collapse(data_file):
    data_file("motorins_full.csv.gz")
    table = fetch_swedish_motor()

    def fit(columns=None, **params):
        y, weight = table["Claims"] / table["Insured"], table["Insured"]
        if params.get("family") == "gamma":
            y, weight = table["perd"], table["Claims"]
        model = FactorCollapser(columns, nominal=FACTORS, multiplicity=0, **params)
        return model.fit(table[FACTORS], y, sample_weight=weight)

    return fit


def merged(partition):
    """A partition as the paper prints it, without the levels that stand alone."""
    return "".join(f"({''.join(map(str, group))})" for group in partition if len(group) > 1)


def by_partition(model, column):
    return model.models_.set_index(model.models_[column].map(merged))


@pytest.mark.parametrize("search", ["auto", "exhaustive", "annealing", "genetic"])
def test_frequency_by_make(collapse, search):
    model = collapse(["Make"], search=search, random_state=0)
    top = by_partition(model, "Make").head()
    assert list(top.index) == ["(18)(79)", "(18)(25)(79)", "(178)", "(178)(25)", "(789)"]
    bic = [10301.106, 10301.815, 10303.440, 10304.151, 10304.920]
    assert list(top["bic"]) == pytest.approx(bic, abs=0.01)
    assert list(top["weight"]) == pytest.approx([0.3458, 0.2426, 0.1076, 0.0754, 0.0514], abs=0.001)
    if search == "exhaustive":
        assert by_partition(model, "Make")["bic"][""] == pytest.approx(10314.721, abs=0.01)
        assert model.n_candidates_ == 21_147


def test_frequency_by_all_four(collapse):
    top = collapse().models_.head(3)
    assert [merged(p) for p in top["Zone"]] == ["(47)"] * 3
    assert [merged(p) for p in top["Make"]] == ["(18)(79)", "(18)(25)(79)", "(178)"]
    assert {merged(p) for p in [*top["Kilometres"], *top["Bonus"]]} == {""}
    assert list(top["bic"]) == pytest.approx([10297.195, 10297.952, 10299.462], abs=0.01)
    published = np.array([0.3765, 0.2578, 0.1212])
    assert list(top["weight"] / top["weight"][0]) == pytest.approx(published / 0.3765, abs=0.001)


@pytest.mark.parametrize("search", ["auto", "annealing", "genetic"])
def test_every_search_reaches_the_optimum(collapse, search):
    seeds = range(20) if search != "auto" else [0, 1]  # auto draws no random numbers
    best = [collapse(search=search, random_state=s, max_models=1).models_["bic"][0] for s in seeds]
    assert np.mean(np.abs(np.array(best) - 10297.195) < 0.01) >= 0.95


@pytest.mark.parametrize("search", ["auto", "exhaustive"])
def test_severity_as_in_r(collapse, search):
    settings = {"family": "gamma", "dispersion": "r", "search": search}
    models = by_partition(collapse(["Kilometres"], **settings), "Kilometres")
    assert list(models.index[:2]) == ["(23)(45)", "(45)"]
    bic = models["bic"][["(23)(45)", "(45)", ""]]
    assert list(bic) == pytest.approx([1878161.352, 1878164.826, 1878170.960], abs=0.01)
    assert list(models["weight"][:2]) == pytest.approx([0.8124, 0.1430], abs=0.001)
    if search == "exhaustive":  # the paper prints this one without its decimals
        assert int(models["bic"]["(12345)"]) == 1878661

    best = by_partition(collapse(["Make"], **settings), "Make").iloc[0]
    assert best.name == "(26)"
    assert best["bic"] == pytest.approx(1878164.185, abs=0.01)
    assert best["weight"] == pytest.approx(0.9673, abs=0.001)


def test_severity_of_all_four_as_in_r(collapse):
    best = collapse(family="gamma", dispersion="r").models_.iloc[0]
    assert [merged(best[name]) for name in FACTORS] == ["(23)(45)", "(27)(35)", "(36)", "(26)"]
    assert best["bic"] == pytest.approx(1878133.837, abs=0.01)


def test_severity_by_the_exact_likelihood(collapse):
    model = collapse(["Kilometres"], family="gamma", search="exhaustive")
    bic = by_partition(model, "Kilometres")["bic"][["", "(23)(45)", "(2345)", "(12345)"]]
    assert list(bic) == pytest.approx([32721.182, 32706.286, 32700.641, 32700.112], abs=0.01)
    assert model.groupings_["Kilometres"].n_groups == 1
    full = collapse(["Kilometres"], family="gamma", apart={"Kilometres": [[1, 2, 3, 4, 5]]})
    assert full.dispersion_ == pytest.approx(2.3228, abs=1e-4)
