"""Counting the walks that follow given paths, with one part of the labels hidden from each.

The paths form a trie. From each source, a depth-first pass over it keeps for every depth the nodes that are reached and
the number of walks to each, so that common prefixes are walked once and memory is linear in the nodes.
"""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from mostly.discovery.facts import Path
from mostly.discovery.graph import Edges, EvidenceGraph
from mostly.grounding.relation import group_rows
from mostly.program.arrays import Floats, Ints, Offsets, offsets_from
from mostly.runtime.stopping import ThreadPool, check_cancelled
from mostly.solvers.native import TwoD, native

_ANYWHERE = -1
_ENTRIES = 1 << 21  # results that one call of a kernel can hold
_SOURCES_PER_JOB = 100  # at least, for a thread
_WORK = 20_000_000  # edges that one call follows before Python gets control again


class _Trie(NamedTuple):
    """In depth-first order."""

    step: Ints
    depth: Ints  # from 1
    after: Ints  # the next one that is not below this
    path: Ints  # the path that ends here, or -1


class _Levels(NamedTuple):
    """For each depth, the nodes that are reached, and the walks to every node."""

    size: Offsets  # (depths,)
    node: TwoD[Ints]  # (depths, nodes)
    walks: TwoD[Floats]  # (depths, nodes)


class _Sources(NamedTuple):
    node: Ints
    hidden: Ints  # the part
    start: Offsets  # (sources + 1,) into `target`
    target: Ints


class _Results(NamedTuple):
    row: Ints
    column: Ints
    value: Floats


class PathWeights(NamedTuple):
    """Path p adds `weight[k] * clip((walks - low[k]) / (high[k] - low[k]))` for k from `start[p]` to `start[p + 1]`."""

    start: Offsets
    low: Floats
    high: Floats
    weight: Floats


def _first_edge(edges: Edges, node: int, step: int) -> int:
    low = edges.start[node]
    high = edges.start[node + 1]
    while low < high:
        middle = (low + high) >> 1
        if edges.step[middle] < step:
            low = middle + 1
        else:
            high = middle
    return low


def _clear(levels: _Levels, depth: int) -> None:
    for place in range(levels.size[depth]):
        levels.walks[depth, levels.node[depth, place]] = 0.0
    levels.size[depth] = 0


def _add(levels: _Levels, depth: int, node: int, walks: float) -> None:
    if levels.walks[depth, node] == 0.0:
        levels.node[depth, levels.size[depth]] = node
        levels.size[depth] += 1
    levels.walks[depth, node] += walks


def _advance(edges: Edges, levels: _Levels, depth: int, step: int, hidden: int) -> int:
    """Fill a level from the one above. Gives a measure of the work done."""
    _clear(levels, depth)
    work = levels.size[depth - 1]
    for place in range(levels.size[depth - 1]):
        node = levels.node[depth - 1, place]
        edge = _first_edge(edges, node, step)
        while edge < edges.start[node + 1] and edges.step[edge] == step:
            if edges.part[edge] != hidden:
                _add(levels, depth, edges.end[edge], levels.walks[depth - 1, node] * edges.truth[edge])
            edge += 1
            work += 1
    return work


def _arrivals(edges: Edges, levels: _Levels, depth: int, step: int, hidden: int, node: int) -> float:
    """What `_advance` would give one node, found by going back from it."""
    back = edges.reverse[step]
    edge = _first_edge(edges, node, back)
    walks = 0.0
    while edge < edges.start[node + 1] and edges.step[edge] == back:
        if edges.part[edge] != hidden:
            walks += levels.walks[depth - 1, edges.end[edge]] * edges.truth[edge]
        edge += 1
    return walks


@native
def _count(
    edges: Edges, trie: _Trie, sources: _Sources, levels: _Levels, out: _Results, first: int
) -> tuple[float, float]:
    """Gives the source to go on from, and how many entries were written."""
    filled = 0
    work = 0
    source = first
    while source < len(sources.node) and work < _WORK:
        low = sources.start[source]
        high = sources.start[source + 1]
        if filled + (high - low) * len(trie.step) > len(out.row):
            break
        _clear(levels, 0)
        _add(levels, 0, sources.node[source], 1.0)
        hidden = sources.hidden[source]
        anywhere = sources.target[low] == _ANYWHERE
        at = 0
        while at < len(trie.step):
            depth, step = trie.depth[at], trie.step[at]
            backward = not anywhere and trie.after[at] == at + 1 and high - low < levels.size[depth - 1]
            if not backward:
                work += _advance(edges, levels, depth, step, hidden)
                if levels.size[depth] == 0:
                    at = trie.after[at]
                    continue
            if trie.path[at] >= 0:
                for row in range(low, high):
                    walks = 0.0
                    if anywhere:
                        for place in range(levels.size[depth]):
                            walks += levels.walks[depth, levels.node[depth, place]]
                    elif backward:
                        walks = _arrivals(edges, levels, depth, step, hidden, sources.target[row])
                    else:
                        walks = levels.walks[depth, sources.target[row]]
                    if walks > 0.0:
                        out.row[filled] = row
                        out.column[filled] = trie.path[at]
                        out.value[filled] = walks
                        filled += 1
                work += high - low
            at += 1
        source += 1
    return float(source), float(filled)


@native
def _score(
    edges: Edges,
    trie: _Trie,
    weights: PathWeights,
    sources: _Sources,
    levels: _Levels,
    scores: Floats,
    out: _Results,
    first: int,
) -> tuple[float, float]:
    """Like `_count`. The deepest level lists the nodes that any path reached."""
    filled = 0
    work = 0
    source = first
    reached = len(levels.size) - 1
    while source < len(sources.node) and work < _WORK and filled + len(scores) <= len(out.row):
        _clear(levels, 0)
        _add(levels, 0, sources.node[source], 1.0)
        at = 0
        while at < len(trie.step):
            depth, path = trie.depth[at], trie.path[at]
            work += _advance(edges, levels, depth, trie.step[at], sources.hidden[source])
            if path >= 0:
                for place in range(levels.size[depth]):
                    node = levels.node[depth, place]
                    _add(levels, reached, node, 1.0)
                    for k in range(weights.start[path], weights.start[path + 1]):
                        degree = (levels.walks[depth, node] - weights.low[k]) / (weights.high[k] - weights.low[k])
                        scores[node] += weights.weight[k] * min(1.0, max(0.0, degree))
            at = at + 1 if levels.size[depth] else trie.after[at]
        for place in range(levels.size[reached]):
            node = levels.node[reached, place]
            out.row[filled] = source
            out.column[filled] = node
            out.value[filled] = scores[node]
            scores[node] = 0.0
            filled += 1
        _clear(levels, reached)
        source += 1
    return float(source), float(filled)


def count_walks(
    graph: EvidenceGraph, paths: Sequence[Path], source: Ints, target: Ints | None, hidden: Ints
) -> sparse.csr_array:
    """For each row and each of the distinct paths, the walks from its source to its target, or to anywhere."""
    if not len(source) or not paths:
        return sparse.csr_array((len(source), len(paths)))
    trie = _trie(graph, paths)
    ends = np.full(len(source), _ANYWHERE, np.int32) if target is None else target
    distinct, row = group_rows([source, hidden - hidden.min(), ends + 1], len(source))
    group = group_rows([source[distinct], hidden[distinct] - hidden.min()], len(distinct))[1]
    # A source with very many targets is split, so that its results fit.
    piece = (np.arange(len(group)) - offsets_from(np.bincount(group))[group]) % max(1, _ENTRIES // len(trie.step))
    firsts = np.flatnonzero(piece == 0)
    starts = np.r_[firsts, len(group)]

    def count_from(chosen: Offsets) -> list[sparse.csr_array]:
        own = distinct[firsts[chosen]]
        sources = _Sources(source[own], hidden[own], starts[chosen[0] : chosen[-1] + 2], ends[distinct])
        return list(_blocks(graph, paths, trie, sources))

    if graph.workers == 1 or len(firsts) < 2 * _SOURCES_PER_JOB:
        return sparse.vstack(count_from(np.arange(len(firsts))), format="csr")[row]
    jobs = np.array_split(np.arange(len(firsts)), min(4 * graph.workers, len(firsts) // _SOURCES_PER_JOB))
    with ThreadPool(graph.workers) as pool:
        return sparse.vstack(list(chain.from_iterable(pool.map(count_from, jobs))), format="csr")[row]


def _blocks(graph: EvidenceGraph, paths: Sequence[Path], trie: _Trie, sources: _Sources) -> Iterator[sparse.csr_array]:
    """The counts of the sources' rows, as many at a time as one call of the kernel gives."""
    rows = int(sources.start[-1] - sources.start[0])
    out = _room(max(len(trie.step), min(_ENTRIES, rows * len(trie.step))))
    walk = _count.bind(graph.edges, trie, sources, _levels(graph, paths), out)
    done = 0
    while done < len(sources.node):
        check_cancelled()
        end, filled = map(int, walk(done))
        low, high = sources.start[done], sources.start[end]
        places = (out.row[:filled] - np.int32(low), out.column[:filled])
        yield sparse.csr_array((out.value[:filled], places), shape=(high - low, len(paths)))
        done = end


def score_reached(
    graph: EvidenceGraph, paths: Sequence[Path], weights: PathWeights, source: Ints, hidden: Ints
) -> Iterator[tuple[Ints, Floats]]:
    """For each source in turn, the nodes that some path reaches, and the weight that the paths give each."""
    sources = _Sources(source, hidden, np.zeros(0, np.int64), np.zeros(0, np.int32))
    out = _room(min(len(source) * graph.size, graph.size + _ENTRIES))
    scores = np.zeros(graph.size)
    walk = _score.bind(graph.edges, _trie(graph, paths), weights, sources, _levels(graph, paths), scores, out)
    done = 0
    while done < len(source):
        end, filled = map(int, walk(done))
        cuts = np.searchsorted(out.row[:filled], np.arange(done + 1, end))
        yield from zip(*(np.split(each[:filled].copy(), cuts) for each in (out.column, out.value)), strict=True)
        done = end


def _trie(graph: EvidenceGraph, paths: Sequence[Path]) -> _Trie:
    ends = {tuple(graph.number[step] for step in path): number for number, path in enumerate(paths)}
    prefixes = sorted({path[:depth] for path in ends for depth in range(1, len(path) + 1)})
    after = [len(prefixes)] * len(prefixes)
    above: list[int] = []
    for place, prefix in enumerate(prefixes):
        while len(above) >= len(prefix):
            after[above.pop()] = place
        above.append(place)
    columns = [each[-1] for each in prefixes], list(map(len, prefixes)), after, [ends.get(p, -1) for p in prefixes]
    return _Trie(*(np.array(column, np.int32) for column in columns))


def _levels(graph: EvidenceGraph, paths: Sequence[Path]) -> _Levels:
    depths = max(map(len, paths), default=0) + 2
    node: NDArray[np.int32] = np.empty((depths, graph.size), np.int32)
    return _Levels(np.zeros(depths, np.int64), node, np.zeros((depths, graph.size)))


def _room(entries: int) -> _Results:
    return _Results(np.empty(entries, np.int32), np.empty(entries, np.int32), np.empty(entries))
