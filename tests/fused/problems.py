"""Seeded random problems, and an objective that shares no code with the solvers."""

import numpy as np
from sklearn.metrics import mean_tweedie_deviance

from skcollapse.core.families import get_family
from skcollapse.core.response import Response
from skcollapse.fused import graphs
from skcollapse.fused.problem import Problem
from tests.contract import draw

KINDS = ("chain", "missing", "pairs", "thinned", "map", "lattice", "cube")


def random_graph(kind, rng):
    size = int(rng.integers(3, 12))

    def chain(size, **options):
        return graphs.chain(size, int(rng.integers(-1, 2)), **options)

    if kind == "map":
        pairs = graphs.all_pairs(2 * size)
        some = rng.random(len(pairs)) < 1.5 / size
        sparse = graphs.Graph.from_edges(pairs.size, pairs.tail[some], pairs.head[some])
        return graphs.connected(sparse, rng.random(pairs.size))
    return {
        "chain": lambda: chain(size),
        "missing": lambda: chain(size, has_missing=True),
        "pairs": lambda: graphs.all_pairs(size),
        "thinned": lambda: graphs.thinned_pairs(rng.permutation(size)),
        "ranked": lambda: graphs.ranked_chain(rng.permutation(size)),
        "lattice": lambda: graphs.lattice([chain(4), chain(5)]),
        "cube": lambda: graphs.lattice([chain(3), chain(3), graphs.all_pairs(3)]),
    }[kind]()


def random_problem(seed, families=("poisson",), kinds=KINDS, n_rows=120):
    """Two weighted graphs and an adjuster, with some levels that are rare or have no data."""
    rng = np.random.default_rng(seed)
    chosen = {"a": kinds[seed % len(kinds)], "b": rng.choice(kinds)}
    plain = {name: random_graph(kind, rng) for name, kind in chosen.items()}
    weighted = {name: g.scaled(rng.uniform(0.3, 2, len(g))) for name, g in plain.items()}
    sizes = {name: graph.size for name, graph in plain.items()} | {"adjuster": 2}
    codes = {name: rng.choice(n, n_rows, p=rng.dirichlet([0.7] * n)) for name, n in sizes.items()}
    codes["adjuster"] = np.arange(n_rows) % 2
    responses, dispersions = [], []
    for name in families:
        eta = sum(rng.normal(0, 0.5, sizes[key])[level] for key, level in codes.items())
        weight, family = rng.integers(1, 6, n_rows).astype(float), get_family(name)
        y = draw(name, 0.5 * np.exp(eta), weight, rng)
        response = Response(family, y, weight, rng.normal(0, 0.1, n_rows))
        responses.append(response.cells(codes, sizes))
        dispersions.append(rng.uniform(0.3, 2) if family.has_dispersion else 1.0)
    return Problem(responses, weighted, dispersions)


def objective(solution, kappa):
    """Half the scaled deviance, by scikit-learn's formula, plus the penalty."""
    problem, effects, total = solution.problem, solution.effects, 0.0
    for r, cells in enumerate(problem.responses):
        eta = solution.coef[0, r] + sum(effects[n][codes, r] for n, codes in cells.codes.items())
        y, mean = cells.weighted_y / cells.weight, cells.family.mean(eta + cells.offset)
        parts = [(y, mean)] + [(1 - y, 1 - mean)] * (cells.family.name == "binomial")
        for observed, fitted in parts:  # a binomial deviance is two Poisson ones
            deviance = mean_tweedie_deviance(
                observed, fitted, sample_weight=cells.weight, power=abs(cells.family.power)
            )
            total += deviance * cells.weight.sum() / 2 / solution.dispersion[r]
    for name, graph in problem.graphs.items():
        steps = effects[name][graph.head] - effects[name][graph.tail]
        assert (steps[graph.rising] >= 0).all()
        total += kappa * graph.weight @ np.sqrt((steps**2).sum(axis=1))
    return total
