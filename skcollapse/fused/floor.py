"""Merging the groups that are too light to stand alone."""

import heapq

import numpy as np

from skcollapse.core.grouping import renumber
from skcollapse.core.segmentation import WEIGHT_SLACK
from skcollapse.core.typing import FloatArray, IntArray
from skcollapse.fused.graphs import Graph


def merge_light(graph: Graph, effects: FloatArray, weight: FloatArray, floor: float) -> IntArray:
    """Each level's group, once every group has some weight, and at least `floor`.

    The lightest group goes first, to the neighbour whose effects are nearest. Edges of less than
    unit weight, which tie the missing level to a chain, are a last resort: bands stay intervals.
    """
    assignment = graph.groups(effects)
    weight = np.bincount(assignment, weight).astype(np.float64)
    values = np.empty((len(weight), effects.shape[1]))
    values[assignment] = effects
    floor = max(floor * (1 - WEIGHT_SLACK), np.finfo(float).tiny)
    queue = sorted((mass, group) for group, mass in enumerate(weight) if mass < floor)
    if not queue:
        return assignment

    tail, head = assignment[graph.tail], assignment[graph.head]
    weak, host = graph.weight < 1, np.arange(len(weight))
    while queue:
        mass, group = heapq.heappop(queue)
        border = (tail == group) != (head == group)
        if mass != weight[group] or not border.any():  # it has grown, or gone, since it was queued
            continue
        others = tail[border] + head[border] - group
        distance = np.linalg.norm(values[others] - values[group], axis=1)
        other = others[np.lexsort((-weight[others], distance, weak[border]))[0]]
        for labels in (tail, head, host):
            labels[labels == group] = other
        weight[other] += mass
        if mass > 0:
            values[other] += (values[group] - values[other]) * mass / weight[other]
        if weight[other] < floor:
            heapq.heappush(queue, (weight[other], other))
    return renumber(host[assignment])
