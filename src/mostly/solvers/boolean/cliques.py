"""Sets of atoms of which every two exclude each other, by a hard row or at a cost."""

import math
from typing import NamedTuple

import numpy as np

from mostly.program.arrays import Floats, Ints, Offsets, places_by_key
from mostly.program.graph import SLACK
from mostly.program.program import Program
from mostly.program.sparse import SparseRows
from mostly.solvers.native import native

_WORK_PER_EDGE = 60.0  # neighbours visited. A large clique takes 6, and a graph without any would take far more


class Cliques(NamedTuple):
    """A graph's weights are `rest`, plus each clique's `weight` on all of its edges."""

    members: SparseRows
    """The sum of each clique's three or more atoms."""
    weight: Floats
    rest: Floats  # (edges,)


class _Adjacency(NamedTuple):
    start: Offsets
    neighbour: Ints
    edge: Offsets
    rest: Floats
    links: Ints  # (atoms,) to how many members of the growing clique each has an edge left; -1 for a member


@native
def _peel(graph: _Adjacency, start: Offsets, member: Ints, weight: Floats, allowance: float) -> float:
    """Grow a clique from each edge with weight left, and take its least weight off its edges. Gives the count."""
    found = 0
    for atom in range(len(graph.links)):
        for seed in range(graph.start[atom], graph.start[atom + 1]):
            first = start[found]
            if graph.neighbour[seed] < atom or graph.rest[graph.edge[seed]] <= 0.0:
                continue
            if allowance <= 0.0 or found == len(weight) or first + len(graph.links) > len(member):
                return float(found)
            size = 0
            lightest = math.inf
            for k in range(seed - 1, graph.start[atom + 1]):
                joining = graph.neighbour[k] if size else atom
                if graph.links[joining] != size:
                    continue
                member[first + size] = joining
                graph.links[joining] = -1
                size += 1
                for n in range(graph.start[joining], graph.start[joining + 1]):
                    if graph.links[graph.neighbour[n]] < 0:
                        lightest = min(lightest, graph.rest[graph.edge[n]])
                    elif graph.rest[graph.edge[n]] > 0.0:
                        graph.links[graph.neighbour[n]] += 1
            for k in range(first, first + size):
                graph.links[member[k]] = 0
                allowance -= 2.0 * (graph.start[member[k] + 1] - graph.start[member[k]])
                for n in range(graph.start[member[k]], graph.start[member[k] + 1]):
                    if graph.links[graph.neighbour[n]] >= 0:
                        graph.links[graph.neighbour[n]] = 0
                    elif size > 2:
                        graph.rest[graph.edge[n]] -= lightest
            if size > 2:
                weight[found] = lightest
                found += 1
                start[found] = first + size
    return float(found)


def find_cliques(atoms: int, left: Ints, right: Ints, weight: Floats) -> Cliques:
    """In a graph without loops or repeated edges, whose weights are positive and finite."""
    edges = len(weight)
    first, places = places_by_key(np.append(left, right), atoms)
    neighbour = np.append(right, left)[places].astype(np.int32)
    graph = _Adjacency(first, neighbour, places % max(edges, 1), weight.copy(), np.zeros(atoms, np.int32))
    start = np.zeros(edges + 1, np.int64)
    member = np.zeros(2 * edges + atoms, np.int32)
    taken = np.zeros(edges)
    count = int(_peel(graph, start, member, taken, _WORK_PER_EDGE * edges)) if edges > 2 else 0
    members = SparseRows.variables(member[: start[count]]).totals(start[: count + 1])
    return Cliques(members, taken[:count], graph.rest)


def exclusive_pairs(program: Program) -> Ints:
    """(pairs, 2) The atoms that a hard row over just the two forbids to be true together, each pair once."""
    rows = program.rows[program.hard_rows & (np.diff(program.rows.start) == 2)]
    ends = np.sort(rows.index.reshape(-1, 2), axis=1)
    forbidden = (ends[:, 0] < ends[:, 1]) & (ends[:, 1] < program.atoms) & (rows.plus_entries(rows.coefficient) > SLACK)
    keys = np.unique(ends[forbidden, 0].astype(np.int64) * program.atoms + ends[forbidden, 1])
    return np.column_stack(np.divmod(keys, max(program.atoms, 1))).astype(np.int32)
