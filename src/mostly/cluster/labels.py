"""Splitting a graph into parts of equal weight with few edges between them, by label propagation.

Each worker has the neighbours of one range of the vertices, and a copy of every vertex's label.
"""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mostly.cluster.exchange import Exchange
from mostly.program.arrays import Floats, Ints, Offsets, offsets_from
from mostly.solvers.convex.problem import LOOK_AHEAD, span
from mostly.solvers.native import native, prefetch

SLACK = 1.05
"""No vertex moves into a part that would then outweigh the mean by more than this."""

_MOST_SEARCHES = 12
_MOST_SWEEPS = 6
_TURNS = 8  # in which a worker sweeps its vertices. After each it hears of the others' moves
_SETTLED = 0.02  # the share of the vertices that may still be changing


class AdjacencyList(NamedTuple):
    """Of this worker's vertices, which are counted from its first. Neighbours are numbered among all vertices."""

    start: Offsets
    neighbour: Ints


def ranges_of(size: int, count: int) -> Offsets:
    """(count + 1,) Where each of `count` equal ranges begins."""
    return np.arange(count + 1) * size // count


def graph_of(size: int, edges: Iterable[tuple[Ints, Ints]], exchange: Exchange) -> AdjacencyList:
    """Each worker gives some of the edges. Those that come from the others count as rows that are held."""
    firsts = ranges_of(size, exchange.count)
    first, end = firsts[exchange.rank : exchange.rank + 2].tolist()
    arcs: list[tuple[Ints, Ints]] = []
    for pair in edges:
        for source, target in (pair, pair[::-1]):
            dealt = exchange.deal(np.searchsorted(firsts, source, side="right") - 1)
            received = exchange.swap([(source[rows], target[rows]) for rows in dealt])
            exchange.hold(sum(len(each) for each, _ in received) - len(dealt[exchange.rank]))
            arcs += [(each - np.int32(first), np.array(neighbours)) for each, neighbours in received]
    degree = sum((np.bincount(source, minlength=end - first) for source, _ in arcs), np.zeros(end - first, np.int64))
    start = offsets_from(degree)
    graph = AdjacencyList(start, np.empty(start[-1], np.int32))
    free = start.copy()
    for source, target in arcs:
        _add_arcs(source, target, free, graph)
    return graph


def propagate_labels(graph: AdjacencyList, weight: Floats, exchange: Exchange) -> Ints:
    """Cut a breadth-first order into equal stretches, then let each vertex join most of its neighbours.

    There is a part for each worker, and `weight` is of all vertices.
    """
    parts = exchange.count
    firsts = ranges_of(len(weight), parts)
    first = int(firsts[exchange.rank])
    order = _breadth_first(graph, firsts, exchange)
    total = max(float(weight.sum()), 1.0)
    label = np.empty(len(weight), np.int32)
    label[order] = np.minimum((np.cumsum(weight[order]) - weight[order] / 2) * (parts / total), parts - 1)
    load = np.bincount(label, weight, parts).astype(np.float64)
    votes = np.zeros(parts, np.int64)
    for _ in range(_MOST_SWEEPS):
        moved = 0
        for low, high in pairwise(ranges_of(len(graph.start) - 1, _TURNS).tolist()):
            before = label[first + low : first + high].copy()
            _sweep(graph, weight, label, load.copy(), votes, first, low, high, SLACK * total / parts)
            vertices = first + low + np.flatnonzero(label[first + low : first + high] != before)
            changes = vertices, before[vertices - first - low], label[vertices]
            for vertices, old, new in exchange.gather(changes):
                label[vertices] = new
                load += np.bincount(new, weight[vertices], parts) - np.bincount(old, weight[vertices], parts)
                moved += len(vertices)
        if moved <= _SETTLED * len(weight):
            break
    return label


def _breadth_first(graph: AdjacencyList, firsts: Offsets, exchange: Exchange) -> NDArray[Any]:
    """The vertices by the least one that they reach, and then by their distance from it, as far as the search got."""
    first, end = firsts[exchange.rank : exchange.rank + 2].tolist()
    key = np.arange(firsts[-1], dtype=np.int64) << 32
    for _ in range(_MOST_SEARCHES):
        changed = _relax(graph, key, first)
        counts, keys = zip(*exchange.gather((changed, key[first:end].copy())), strict=True)
        key = np.concatenate(keys)
        if sum(counts) <= _SETTLED * len(key):
            break
    return np.argsort(key, kind="stable")


@native
def _add_arcs(source: Ints, target: Ints, free: Offsets, graph: AdjacencyList) -> None:
    for arc in range(len(source)):
        graph.neighbour[free[source[arc]]] = target[arc]
        free[source[arc]] += 1


@native
def _relax(graph: AdjacencyList, key: Offsets, first: int) -> float:
    """One pass of Bellman and Ford on the keys `root << 32 | distance`. Gives the number that have changed."""
    changed = 0.0
    last = np.int64(len(graph.neighbour) - 1)
    for own in range(len(graph.start) - 1):
        least = key[first + own]
        for k in span(graph.start, own):
            prefetch(key, graph.neighbour[min(np.int64(k) + LOOK_AHEAD, last)])
            least = min(least, key[graph.neighbour[k]] + 1)
        changed += least < key[first + own]
        key[first + own] = least
    return changed


@native
def _sweep(
    graph: AdjacencyList,
    weight: Floats,
    label: Ints,
    load: Floats,
    votes: Offsets,
    first: int,
    low: int,
    high: int,
    most: float,
) -> None:
    """A part's votes count in proportion to the room left in it, as in Stanton and Kliot's streaming partitioner.

    A move changes `load` as though every worker made it. No part then outgrows `most`, whatever the others do.
    `votes` is all 0 before and after.
    """
    last = np.int64(len(graph.neighbour) - 1)
    for own in range(low, high):
        vertex = first + own
        best = label[vertex]
        claimed = len(load) * weight[vertex]
        load[best] -= claimed
        for k in span(graph.start, own):
            prefetch(label, graph.neighbour[min(np.int64(k) + LOOK_AHEAD, last)])
            votes[label[graph.neighbour[k]]] += 1
        for k in span(graph.start, own):
            part = label[graph.neighbour[k]]
            better = votes[part] * (most - load[part]) > votes[best] * (most - load[best])
            if better and load[part] + claimed <= most:
                best = part
        for k in span(graph.start, own):
            votes[label[graph.neighbour[k]]] = 0
        load[best] += claimed
        label[vertex] = best
