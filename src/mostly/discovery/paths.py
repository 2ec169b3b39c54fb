"""Finding the paths that join labelled pairs, by random walks that meet in the middle."""

from typing import NamedTuple

import numpy as np

from mostly.discovery.facts import Path
from mostly.discovery.graph import EvidenceGraph
from mostly.program.arrays import Floats, Ints, Mask, Offsets, offsets_from, sum_by

WALKS_PER_PAIR = 1500
"""Of more walks than this, a random sample is kept, so that a hub costs no more than another node."""

_LEAST_SUPPORT = 2  # pairs


class LabelledPairs(NamedTuple):
    source: Ints
    target: Ints
    hidden: Ints
    label: Floats


class _Walks(NamedTuple):
    pair: Offsets
    node: Ints
    path: Offsets
    """The numbers of its steps, as the digits of one number."""


def joining_paths(
    graph: EvidenceGraph, pairs: LabelledPairs, length: int, usable: Mask, most: int, random: np.random.Generator
) -> list[Path]:
    """The paths of this length over the `usable` steps whose presence tells most about the labels, best first."""
    base = len(graph.steps)
    if not usable.any() or base**length * len(pairs.source) >= 2**62:
        return []
    forward = _spread(graph, pairs.source, pairs.hidden, (length + 1) // 2, usable, random)
    backward = _spread(graph, pairs.target, pairs.hidden, length // 2, usable, random)
    keys = backward.pair * graph.size + backward.node
    order = np.argsort(keys, kind="stable")
    wanted = forward.pair * graph.size + forward.node
    first, end = (np.searchsorted(keys[order], wanted, side) for side in ("left", "right"))
    left, right = _some_of(first, end - first, forward.pair, random)
    joined = forward.path[left] * base ** (length // 2) + backward.path[order[right]]
    path, pair = np.divmod(np.unique(joined * len(pairs.source) + forward.pair[left]), len(pairs.source))
    found, which, support = np.unique(path, return_inverse=True, return_counts=True)
    covariance = sum_by(which, (pairs.label - pairs.label.mean())[pair], len(found))
    # The chi-squared statistic up to a factor. A path that joins every pair may still differ in its counts.
    strength = (covariance**2 + pairs.label.var()) / (support * (1.05 - support / len(pairs.source)) + _LEAST_SUPPORT)
    best = [each for each in np.argsort(-strength, kind="stable") if support[each] >= _LEAST_SUPPORT][:most]
    return [_decoded(graph, int(found[each]), length) for each in best]


def _spread(
    graph: EvidenceGraph, nodes: Ints, hidden: Ints, length: int, usable: Mask, random: np.random.Generator
) -> _Walks:
    edges = graph.edges
    walks = _Walks(np.arange(len(nodes)), nodes, np.zeros(len(nodes), np.int64))
    for _ in range(length):
        first = edges.start[walks.node]
        walk, edge = _some_of(first, edges.start[walks.node + 1] - first, walks.pair, random)
        kept = usable[edges.step[edge]] & (edges.part[edge] != hidden[walks.pair[walk]])
        walk, edge = walk[kept], edge[kept]
        walks = _Walks(walks.pair[walk], edges.end[edge], walks.path[walk] * len(graph.steps) + edges.step[edge])
    return walks


def _some_of(first: Offsets, count: Offsets, pair: Offsets, random: np.random.Generator) -> tuple[Offsets, Offsets]:
    """Each walk goes on in `count` ways, numbered from `first`. Gives walks and ways: all, or some of a busy pair's."""
    total = np.bincount(pair, count)[pair]
    busy = total > WALKS_PER_PAIR
    taken = count.copy()
    taken[busy] = random.binomial(count[busy], WALKS_PER_PAIR / total[busy])
    walk = np.repeat(np.arange(len(first)), taken)
    way = np.arange(len(walk)) - offsets_from(taken)[walk]
    way[busy[walk]] = random.integers(count[walk[busy[walk]]])
    return walk, first[walk] + way


def _decoded(graph: EvidenceGraph, digits: int, length: int) -> Path:
    steps = [graph.steps[digits // len(graph.steps) ** place % len(graph.steps)] for place in reversed(range(length))]
    middle = (length + 1) // 2
    return (*steps[:middle], *(step.reversed() for step in reversed(steps[middle:])))
