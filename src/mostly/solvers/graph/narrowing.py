"""Wide nodes as trees of narrow ones, so that moving one of n inputs costs log(n) instead of n."""

from dataclasses import replace

import numpy as np

from mostly.program.arrays import offsets_from, owners_from
from mostly.program.graph import Graph, Kind
from mostly.program.ops import OPS
from mostly.program.program import Program
from mostly.solvers.graph.structure import is_of_kind

_FAN_IN = 8
_WIDE = 16
_PARTIAL = np.array([OPS[kind].partial or kind for kind in Kind], np.int8)


def narrow(program: Program) -> Program:
    """The same atoms and rows, for evaluation only: a partial sum is a TOTAL that may be negative."""
    while (
        wide := (np.diff(program.graph.start) > _WIDE) & is_of_kind(program, lambda op: op.partial is not None)
    ).any():
        program = _add_level(program, np.where(wide, -(-np.diff(program.graph.start) // _FAN_IN), 0))
    return program


def _add_level(program: Program, parts: np.ndarray) -> Program:
    """Each node's `parts` come just before it and share out its inputs."""
    graph, atoms = program.graph, program.atoms
    first = offsets_from(parts + 1)
    old = owners_from(first)
    whole = first[1:] - 1
    number = np.concatenate([np.arange(atoms), atoms + whole, [-1]]).astype(np.int32)
    is_part = np.arange(len(old)) != whole[old]
    pieces = np.flatnonzero(is_part)
    owner = owners_from(graph.start)
    place = np.where(parts[owner] > 0, (np.arange(len(owner)) - graph.start[owner]) // _FAN_IN, 0)
    reader = np.append(first[owner] + place, whole[old[pieces]])
    order = np.argsort(reader, kind="stable")
    narrowed = Graph(
        np.where(is_part, _PARTIAL[graph.kind[old]], graph.kind[old]),
        offsets_from(np.bincount(reader, minlength=len(old))),
        np.append(number[graph.child], atoms + pieces).astype(np.int32)[order],
        np.append(graph.scale, np.ones(len(pieces)))[order],
        np.append(graph.shift, np.zeros(len(pieces)))[order],
        graph.expression[old],
        graph.known_ratio[old],
    )
    return replace(program, rows=replace(program.rows, index=number[program.rows.index]), graph=narrowed)
