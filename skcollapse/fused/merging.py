"""Merging the groups that differ too little, are too light, or that the data do not place."""

import heapq
from collections.abc import Mapping

import numpy as np

from skcollapse.core import WEIGHT_SLACK, Family, GroupFloor, group_floor, renumber
from skcollapse.fused.credibility import credible_effects
from skcollapse.fused.graphs import Graph
from skcollapse.fused.problem import Solution
from skcollapse.fused.solver import MIN_STEP
from skcollapse.utils import FloatArray, IntArray

#: Stands in for the information of a level without data.
TINY = 1e-100

#: A step is kept if it is expected to save this much deviance, over the dispersion.
STEP_PRICE = 1.0

#: It must also hold this share of what its whole factor saves, or a strong trend would get dozens.
MIN_STEP_SHARE = 1e-3


def final_groups(
    optimum: Solution,
    dispersion: FloatArray,
    min_weight: float | None,
    n_ordered: Mapping[str, int],
    *,
    parsimonious: bool,
) -> dict[str, IntArray]:
    """The groups of `optimum`, merged until all reach the floor.

    Cross-validation keeps many tiny steps, which are harmless while they are shrunk. If
    `parsimonious`, they are merged first: a table prints each, and a later GLM unshrinks each.
    The factors in `n_ordered`, which counts their ordered levels, are then also judged as a whole.
    """
    problem = optimum.problem
    cells = problem.responses[0]
    eta = optimum.eta(cells, response=0)
    point = problem.evaluate(optimum.coef)
    gradient = point.gradient / dispersion
    margins = map(problem.design.gradient, problem.indices, point.curvature)
    information = np.column_stack(list(margins)) / dispersion

    groups = optimum.groups
    for name, graph in problem.graphs.items():
        effects = optimum.effects[name]
        if len(problem.responses) > 1:
            claims = cells.by_level(name, cells.raw_weighted_y)
            groups[name] = merge_undecided(graph, effects, claims)
        if parsimonious:
            block = problem.design.slices[name]
            held = information[block]
            score = held * effects - gradient[block]
            truth = effects
            if name in n_ordered:
                responses = zip(effects.T, score.T, held.T + TINY, strict=True)
                truth = np.column_stack([credible_effects(*r, n_ordered[name]) for r in responses])
            groups[name] = merge_similar(graph, groups[name], truth, held * truth - score, held)
        weight, weighted_y = cells.level_sums(name, eta - effects[cells.codes[name], 0])
        floor = group_floor(cells, weight, weighted_y, dispersion[0], min_weight)
        sums = (cells.by_level(name, cells.raw_weight), weight, weighted_y)
        groups[name] = merge_thin(graph, groups[name], effects, cells.family, sums, floor)
    return groups


def merge_undecided(graph: Graph, effects: FloatArray, claims: FloatArray) -> IntArray:
    """Each level's group, once no group stands apart by an arbitrary severity alone.

    A group without `claims` whose neighbours all share its frequency costs the same penalty
    anywhere between their severities. So the nearest of those is just as optimal.
    """
    assignment = graph.groups(effects)
    decided = np.bincount(assignment, claims) > 0
    stepping = np.abs(graph.steps(effects)[:, 0]) > MIN_STEP
    decided[assignment[graph.tail[stepping]]] = decided[assignment[graph.head[stepping]]] = True
    return merge_light(graph, assignment, effects, decided[assignment] * 1.0, floor=0)


def merge_similar(
    graph: Graph,
    assignment: IntArray,
    effects: FloatArray,
    gradient: FloatArray,
    information: FloatArray,
) -> IntArray:
    """`assignment` coarsened until the step between any two neighbours is worth its price.

    Take the penalised `effects` for the truth. If two groups with the information ``a`` and ``b``
    are then priced without the penalty, their step saves this deviance on new data:

        a b / (a + b) (step ** 2 - shrinkage ** 2),

    summed over the responses, where ``shrinkage`` is what the penalty took off the step. The
    loss's `gradient` by level gives that, by one Newton step.
    """
    centred = effects - np.average(effects, axis=0, weights=information + TINY)
    price = max(STEP_PRICE, MIN_STEP_SHARE * (information * centred**2).sum())
    values = _group_means(assignment, effects)
    held = _group_sums(assignment, information) + TINY
    shrunk_by = -_group_sums(assignment, gradient) / held
    host = np.arange(len(values))
    while True:
        tail = host[assignment[graph.tail]]
        head = host[assignment[graph.head]]
        # A missing level that has joined one band must not become a bridge to the others.
        placed = graph.head[graph.to_missing & (tail == head)]
        usable = (tail != head) & ~(graph.to_missing & np.isin(graph.head, placed))
        tail = tail[usable]
        head = head[usable]
        share = held[head] / (held[tail] + held[head])
        step = values[head] - values[tail]
        shrinkage = shrunk_by[head] - shrunk_by[tail]
        saving = (held[tail] * share * (step**2 - shrinkage**2)).sum(axis=1)
        if saving.min(initial=np.inf) > price:
            return renumber(host[assignment])
        edge = np.argmin(saving)
        values[tail[edge]] += share[edge] * step[edge]
        shrunk_by[tail[edge]] += share[edge] * shrinkage[edge]
        held[tail[edge]] += held[head[edge]]
        host[host == head[edge]] = tail[edge]


def merge_thin(
    graph: Graph,
    assignment: IntArray,
    effects: FloatArray,
    family: Family,
    level_sums: tuple[FloatArray, FloatArray, FloatArray],
    floor: GroupFloor,
) -> IntArray:
    """`assignment` coarsened until every group reaches `floor`.

    `level_sums` holds the raw weight, and the weight and weighted_y adjusted for all else.
    """
    raw_weight, weight, weighted_y = level_sums
    assignment = merge_light(graph, assignment, effects, raw_weight, floor.raw_weight)
    if floor.weight:
        assignment = merge_light(graph, assignment, effects, weight, floor.weight)
        for has_outcome in family.support(weight, weighted_y):
            # One level with claims is enough, and so is enough weight without any.
            enough = has_outcome + weight / floor.claimless_weight
            assignment = merge_light(graph, assignment, effects, enough, floor=1)
    return assignment


def merge_light(
    graph: Graph, assignment: IntArray, effects: FloatArray, weight: FloatArray, floor: float
) -> IntArray:
    """`assignment` coarsened until every group has some weight, and at least `floor`.

    The lightest group goes first, to the neighbour whose effects are nearest. Edges to a missing
    level are a last resort, so that bands stay intervals.
    """
    weight = np.bincount(assignment, weight).astype(np.float64)
    values = _group_means(assignment, effects)
    floor = max(floor * (1 - WEIGHT_SLACK), np.finfo(float).tiny)
    queue = sorted(
        (own_weight, group) for group, own_weight in enumerate(weight) if own_weight < floor
    )
    if not queue:
        return assignment

    tail = assignment[graph.tail]
    head = assignment[graph.head]
    host = np.arange(len(weight))  # the group that each one has joined
    while queue:
        own_weight, group = heapq.heappop(queue)
        border = (tail == group) != (head == group)
        # It may have grown, or gone, since it was queued.
        if own_weight != weight[group] or not border.any():
            continue
        others = tail[border] + head[border] - group
        distance = np.linalg.norm(values[others] - values[group], axis=1)
        other = others[np.lexsort((-weight[others], distance, graph.to_missing[border]))[0]]
        for labels in (tail, head, host):
            labels[labels == group] = other
        weight[other] += own_weight
        if own_weight > 0:
            values[other] += (values[group] - values[other]) * own_weight / weight[other]
        if weight[other] < floor:
            heapq.heappush(queue, (weight[other], other))
    return renumber(host[assignment])


def _group_sums(assignment: IntArray, values: FloatArray) -> FloatArray:
    return np.column_stack([np.bincount(assignment, column) for column in values.T])


def _group_means(assignment: IntArray, values: FloatArray) -> FloatArray:
    return _group_sums(assignment, values) / np.bincount(assignment)[:, None]
