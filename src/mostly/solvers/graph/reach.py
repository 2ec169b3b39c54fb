"""What has to be computed again when some atoms move."""

from typing import NamedTuple

import numpy as np

from mostly.program.arrays import Floats, Ints, Offsets, offsets_from, owners_from, sum_by, take_segments
from mostly.program.ops import groups_of
from mostly.program.program import Program
from mostly.solvers.graph.structure import layers_of


class Reach(NamedTuple):
    """For each move, the nodes in order, or the rows, whose values depend on it."""

    start: Offsets
    item: Ints


def find_reach(program: Program, move: Offsets, atom: Offsets, moves: int) -> tuple[Reach, Reach]:
    """The nodes and the rows that each move reaches, where `move[k]` changes `atom[k]`."""
    rows, graph = program.rows, program.graph
    size = program.atoms + len(graph)
    reads = graph.child >= 0
    parents = _group(graph.child[reads], owners_from(graph.start)[reads], size)
    reached = [(move, atom)]
    while len(reached[-1][0]):
        # Paths that meet go on as one, or nested equivalences would double them at each level.
        nodes = _group(*_follow(parents, *reached[-1]), moves)
        reached.append((owners_from(nodes.start).astype(np.int64), program.atoms + nodes.item.astype(np.int64)))
    source, value = (np.concatenate(column) for column in zip(*reached, strict=True))
    readers = _group(rows.index, owners_from(rows.start), size)
    nodes = _group(source[len(atom) :], value[len(atom) :] - program.atoms, moves)
    return nodes, _group(*_follow(readers, source, value), moves)


def work_by_atom(program: Program) -> Floats:
    """An upper bound on the entries that are read to bring the nodes and rows up to date after each atom's move."""
    rows = program.rows
    graph = program.graph
    atoms = program.atoms
    widths = np.diff(rows.start)
    work = np.append(sum_by(rows.index, np.repeat(widths, widths).astype(float), atoms + len(graph)), 0.0)
    for op, group in groups_of(program):
        work[atoms + group.nodes] += op.work(group)
    for layer in reversed(layers_of(program)):
        np.add.at(work, graph.child[layer.inputs], work[atoms + layer.owners])
    return work[:atoms]


def _group(key: Ints | Offsets, item: Ints | Offsets, size: int) -> Reach:
    """The distinct items of each key, in rising order."""
    pairs = np.sort(key.astype(np.int64) << 32 | item)
    pairs = pairs[np.diff(pairs, prepend=-1) > 0]
    return Reach(offsets_from(np.bincount(pairs >> 32, minlength=size)), pairs.astype(np.int32))


def _follow(links: Reach, source: Offsets, value: Offsets) -> tuple[Offsets, Offsets]:
    start, entries = take_segments(links.start, value)
    return np.repeat(source, np.diff(start)), links.item[entries].astype(np.int64)
