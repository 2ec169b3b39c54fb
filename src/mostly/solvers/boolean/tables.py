"""Rows that depend on few atoms, as tables over those atoms."""

from typing import NamedTuple

import numpy as np

from mostly.program.arrays import Floats, Ints, Offsets, offsets_from, plain
from mostly.program.program import Program
from mostly.program.sparse import KernelRows, row_level
from mostly.solvers.graph import Wiring, node_value, wiring_of
from mostly.solvers.native import native

_MEASURE, _LIST, _TABULATE = range(3)


class _Walk(NamedTuple):
    """Scratch space for a depth-first walk from a row down to its atoms."""

    seen_by: Offsets
    path: Offsets
    place: Offsets
    nodes: Offsets
    atoms: Offsets
    values: Floats


class _Found(NamedTuple):
    width: Offsets
    effort: Offsets
    start: Offsets
    scope: Ints
    levels: Floats


def _walk(wiring: Wiring, rows: KernelRows, walk: _Walk, row: int, widest: int) -> tuple[int, int, int]:
    """List the row's atoms, and its nodes children first. Gives their numbers, and that of the inputs passed."""
    first_node = len(walk.values) - len(wiring.kind)
    atoms = nodes = effort = depth = 0
    walk.place[0] = rows.start[row]
    while atoms <= widest:
        at = walk.place[depth]
        if depth == 0 and at == rows.start[row + 1]:
            break
        if depth > 0 and at == wiring.start[walk.path[depth] + 1]:
            walk.nodes[nodes] = walk.path[depth]
            nodes += 1
            depth -= 1
            continue
        value = wiring.child[at] if depth > 0 else rows.column[at]
        walk.place[depth] += 1
        effort += 1
        if value < 0 or walk.seen_by[value] == row:
            continue
        walk.seen_by[value] = row
        if value < first_node:
            walk.atoms[atoms] = value
            atoms += 1
        else:
            depth += 1
            walk.path[depth] = value - first_node
            walk.place[depth] = wiring.start[value - first_node]
    return atoms, nodes, effort


@native
def _visit(
    wiring: Wiring, rows: KernelRows, walk: _Walk, chosen: Offsets, found: _Found, widest: int, stage: int
) -> None:
    first_node = len(walk.values) - len(wiring.kind)
    for n in range(len(chosen)):
        atoms, nodes, effort = _walk(wiring, rows, walk, chosen[n], widest)
        for k in range(1, 0 if stage == _MEASURE else atoms):  # insertion sort
            while k and walk.atoms[k - 1] > walk.atoms[k]:
                walk.atoms[k - 1], walk.atoms[k] = walk.atoms[k], walk.atoms[k - 1]
                k -= 1
        if stage == _MEASURE:
            found.width[n], found.effort[n] = atoms, effort
        elif stage == _LIST:
            for bit in range(atoms):
                found.scope[found.start[n] + bit] = walk.atoms[bit]
        else:
            for world in range(1 << atoms):
                for bit in range(atoms):
                    walk.values[walk.atoms[bit]] = (world >> bit) & 1
                for k in range(nodes):
                    walk.values[first_node + walk.nodes[k]] = node_value(wiring, walk.nodes[k], walk.values)
                found.levels[found.start[n] + world] = row_level(rows, chosen[n], walk.values)


class Tabulator:
    """A row's scope is the atoms that it depends on, in order. Bit b of a place in its table is the b-th of them."""

    def __init__(self, program: Program, widest: int) -> None:
        self._program = program
        self._widest = widest
        self._wiring = wiring_of(program)
        self._rows = program.rows.for_kernel(program.atoms + len(program.graph))
        count = len(program.rows)
        self.width = np.zeros(count, np.int64)
        """The size of each row's scope, or `widest + 1` if it is larger."""
        self.effort = np.zeros(count, np.int64)
        """How many inputs one evaluation of the row reads."""
        self._run(np.arange(count), np.zeros(0, np.int64), _MEASURE)

    def scopes(self, rows: Offsets) -> tuple[Offsets, Ints]:
        start = offsets_from(self.width[rows])
        return start, self._run(rows, start, _LIST).scope

    def levels(self, rows: Offsets) -> tuple[Offsets, Floats]:
        start = offsets_from(1 << self.width[rows])
        return start, self._run(rows, start, _TABULATE).levels

    def losses(self, rows: Offsets) -> tuple[Offsets, Floats]:
        start, levels = self.levels(rows)
        return start, self._program.penalties.losses_at(
            np.repeat(self._program.rows.rule[rows], np.diff(start)), levels
        )

    def _run(self, rows: Offsets, start: Offsets, stage: int) -> _Found:
        nodes = len(self._program.graph)
        size = self._program.atoms + nodes
        path, place, listed = np.empty((3, nodes + 1), np.int64)
        walk = _Walk(np.full(size, -1), path, place, listed, np.empty(self._widest + 1, np.int64), np.zeros(size))
        scope = np.empty(start[-1] if stage == _LIST else 0, np.int32)
        found = _Found(self.width, self.effort, start, scope, np.empty(start[-1] if stage == _TABULATE else 0))
        _visit(self._wiring, self._rows, walk, plain(rows, np.int64), found, self._widest, stage)
        return found
