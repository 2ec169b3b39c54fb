"""Splitting a graph into parts of equal weight with few edges between them, by label propagation."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mostly.program.arrays import Floats, Ints, Offsets, offsets_from
from mostly.solvers.convex.problem import LOOK_AHEAD, span
from mostly.solvers.native import native, prefetch

SLACK = 1.05
"""No vertex moves into a part that would then outweigh the mean by more than this."""

_MOST_SWEEPS = 4
_SETTLED = 0.02  # the share of the vertices that may still be moving


class AdjacencyList(NamedTuple):
    start: Offsets
    neighbour: Ints


def graph_of(size: int, edges: Sequence[tuple[Ints, Ints]]) -> AdjacencyList:
    degree = sum((np.bincount(ends, minlength=size) for pair in edges for ends in pair), np.zeros(size, np.int64))
    start = offsets_from(degree)
    graph = AdjacencyList(start, np.empty(start[-1], np.int32))
    free = start.copy()
    for one, other in edges:
        _add_edges(one, other, free, graph)
    return graph


def propagate_labels(graph: AdjacencyList, weight: Floats, parts: int) -> Ints:
    """Cut a breadth-first order into equal stretches, then let each vertex join most of its neighbours."""
    size = len(weight)
    order = np.empty(size, np.int32)
    label = np.full(size, -1, np.int32)
    _search_breadth_first(graph, order, label)
    ends = np.cumsum(weight[order])
    total = max(float(weight.sum()), 1.0)
    label[order] = np.minimum((ends - weight[order] / 2) * (parts / total), parts - 1)
    load = np.bincount(label, weight, parts).astype(np.float64)
    for _ in range(_MOST_SWEEPS):
        if _sweep(graph, weight, label, load, np.zeros(parts, np.int64), SLACK * total / parts) <= _SETTLED * size:
            break
    return label


@native
def _add_edges(one: Ints, other: Ints, free: Offsets, graph: AdjacencyList) -> None:
    for edge in range(len(one)):
        for source, target in ((one[edge], other[edge]), (other[edge], one[edge])):
            graph.neighbour[free[source]] = target
            free[source] += 1


@native
def _search_breadth_first(graph: AdjacencyList, order: Ints, seen: Ints) -> None:
    done = found = 0
    for root in range(len(order)):
        if seen[root] < 0:
            order[found] = root
            seen[root] = 0
            found = found + 1
        while done < found:
            for k in span(graph.start, order[done]):
                vertex = graph.neighbour[k]
                if seen[vertex] < 0:
                    order[found] = vertex
                    seen[vertex] = 0
                    found = found + 1
            done += 1


@native
def _sweep(graph: AdjacencyList, weight: Floats, label: Ints, load: Floats, votes: Offsets, most: float) -> float:
    """A part's votes count in proportion to the room left in it, as in Stanton and Kliot's streaming partitioner.

    Gives the number of vertices that moved. `votes` is all 0 before and after.
    """
    moved = 0.0
    last = np.int64(len(graph.neighbour) - 1)
    for vertex in range(len(label)):
        old = best = label[vertex]
        load[old] -= weight[vertex]
        for k in span(graph.start, vertex):
            prefetch(label, graph.neighbour[min(np.int64(k) + LOOK_AHEAD, last)])
            votes[label[graph.neighbour[k]]] += 1
        for k in span(graph.start, vertex):
            part = label[graph.neighbour[k]]
            better = votes[part] * (most - load[part]) > votes[best] * (most - load[best])
            if better and load[part] + weight[vertex] <= most:
                best = part
        for k in span(graph.start, vertex):
            votes[label[graph.neighbour[k]]] = 0
        load[best] += weight[vertex]
        label[vertex] = best
        moved = moved + (best != old)
    return moved
