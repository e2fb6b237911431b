"""From a book's columns to a problem: each term's graph and weights, on all rows or on a fold."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skcollapse.core import Cells, credibility_ridge, fit_glm
from skcollapse.fused import graphs
from skcollapse.fused.dispersion import DispersionCurve
from skcollapse.fused.graphs import Graph
from skcollapse.fused.problem import Problem
from skcollapse.fused.ranking import rank_levels
from skcollapse.inputs import Cross, Factor, Levels
from skcollapse.utils import FloatArray, IntArray

#: A nominal factor with more levels than this gets a thinned graph in place of all pairs.
MAX_ALL_PAIRS = 50

#: Weights treat an edge's exposure, or its first step, as at least this share of the mean.
WEIGHT_FLOOR = 0.01


@dataclass(frozen=True, eq=False)
class Specification:
    """All that defines a problem but the data.

    Ranked levels and adaptive weights depend on the response. So each fold builds its own
    problem, lest it learn from the claims that it is scored on.

    Attributes
    ----------
    terms : dict of str to Levels
        The factors and interactions to fuse.
    adjusters : dict of str to Factor
    shrunk : list of str
        The adjusters that take a ridge penalty.
    directions : dict of str to int
        1 for a factor that must rise, and -1 for one that must fall.
    neighbours : dict of str to ndarray
        For a factor on a map, its pairs of neighbouring levels.
    penalty_weights : {"equal", "balanced", "standardised", "adaptive"}
    dispersions : list of DispersionCurve
    noise : float
        The dispersion of the first response under the model of noise.
    """

    terms: Mapping[str, Levels]
    adjusters: Mapping[str, Factor]
    shrunk: Sequence[str]
    directions: Mapping[str, int]
    neighbours: Mapping[str, IntArray]
    penalty_weights: str
    dispersions: Sequence[DispersionCurve]
    noise: float = 1.0

    @property
    def lattices(self) -> list[str]:
        """The names of the interactions."""
        return [name for name, levels in self.terms.items() if isinstance(levels, Cross)]

    @property
    def n_ordered(self) -> dict[str, int]:
        """For each term that is one column and has no map, how many of its levels lie in order."""
        return {
            name: levels.n_present * levels.ordered
            for name, levels in self.terms.items()
            if isinstance(levels, Factor) and name not in self.neighbours
        }

    def main_effects(self) -> Self:
        """The model with each interaction replaced by its factors."""
        terms = {part.name: part for levels in self.terms.values() for part in levels.factors}
        return replace(self, terms=terms)

    def encode(self, cells: Cells) -> Cells:
        """`cells` with the interactions as factors, and without what has no effect of its own."""
        for name, levels in self.terms.items():
            if isinstance(levels, Cross):
                codes = levels.combine(cells.codes[part.name] for part in levels.parts)
                cells = cells.with_factor(name, codes, len(levels))
        return cells.only([*self.terms, *self.adjusters])

    def problem(self, responses: Sequence[Cells]) -> Problem:
        """The problem on the merged cells of each response."""
        weighted = self._graphs(responses)
        responses = [self.encode(cells) for cells in responses]
        if self.penalty_weights == "standardised":
            weighted = _standardised(weighted, responses[0])
        elif self.penalty_weights == "adaptive":
            weighted = _adaptive(weighted, responses)
        ridges = [{name: credibility_ridge(c, name) for name in self.shrunk} for c in responses]
        return Problem(responses, weighted, self.dispersions, ridges)

    def _graphs(self, responses: Sequence[Cells]) -> dict[str, Graph]:
        """Each term's graph, with equal or balanced weights."""
        cells = responses[0]
        # One order cannot serve two responses, or every line of a lattice.
        ranked = [
            name
            for name, levels in self.terms.items()
            if self.penalty_weights == "balanced"
            and len(responses) == 1
            and isinstance(levels, Factor)
            and not (levels.ordered or name in self.neighbours)
        ]
        orders = rank_levels(cells, self.noise) if ranked else {}
        return {
            name: _balanced(graphs.ranked_chain(orders[name]))
            if name in ranked
            else graphs.lattice([self._axis(factor, cells) for factor in levels.factors])
            for name, levels in self.terms.items()
        }

    def _axis(self, factor: Factor, cells: Cells) -> Graph:
        name = factor.name
        size = len(factor)
        if name in self.neighbours:
            graph = Graph.from_edges(size, *self.neighbours[name].T)
            return graphs.connected(graph, cells.by_level(name, cells.raw_weight))
        if factor.ordered:
            return graphs.chain(size, self.directions.get(name, 0), has_missing=factor.has_missing)
        if size <= MAX_ALL_PAIRS:
            graph = graphs.all_pairs(size)
        else:
            risk = _first_effects(cells.merge([name]))[name]
            graph = graphs.thinned_pairs(np.argsort(risk, kind="stable"))
        return _balanced(graph) if self.penalty_weights == "balanced" else graph


def _balanced(pairs: Graph) -> Graph:
    """A nominal factor's graph, weighted so that the kappa which suits a chain suits it too.

    With the information I, noise opens a chain below a kappa of about ``sqrt(I)``, whatever its
    length. It opens all pairs of m levels only below about ``sqrt(I) (2 / m) ** 1.5``.
    """
    return pairs.scaled((2 / pairs.size) ** 1.5)


def _first_effects(cells: Cells) -> dict[str, FloatArray]:
    """Effects that are finite on any data: each factor's are shrunk by their credibility."""
    return fit_glm(cells, {name: credibility_ridge(cells, name) for name in cells.sizes}).effects


def _standardised(plain: Mapping[str, Graph], cells: Cells) -> dict[str, Graph]:
    """Graphs that weigh as much as chains, with each edge by the root of its share of exposure."""
    weighted = dict(plain)
    for name, graph in plain.items():
        if len(graph):
            share = cells.by_level(name, cells.raw_weight) / cells.raw_weight.sum()
            joint = np.maximum(share[graph.tail] + share[graph.head], WEIGHT_FLOOR / graph.size)
            weighted[name] = graph.scaled((graph.size - 1) / graph.weight.sum() * np.sqrt(joint))
    return weighted


def _adaptive(plain: Mapping[str, Graph], responses: Sequence[Cells]) -> dict[str, Graph]:
    """Each edge's weight divided by its step in a first fit, so that clear steps shrink least."""
    fits = [_first_effects(cells) for cells in responses]
    weighted = dict(plain)
    for name, graph in plain.items():
        lengths = graph.lengths(np.column_stack([effects[name] for effects in fits]))
        if lengths.any():
            weighted[name] = graph.scaled(1 / np.maximum(lengths, WEIGHT_FLOOR * lengths.mean()))
    return weighted
