"""Wide nodes as trees of narrow ones, so that moving one of n inputs costs log(n) instead of n."""

from dataclasses import replace

import numpy as np

from mostly.program.arrays import offsets_from, owners_from
from mostly.program.graph import Graph, Kind
from mostly.program.program import Program

_FAN_IN = 8
_WIDE = 16


def narrow(program: Program) -> Program:
    """The same atoms and rows, for evaluation only: a partial sum is a TOTAL that may be negative."""
    while (wide := (np.diff(program.graph.start) > _WIDE) & (program.graph.kind <= Kind.PRODUCT)).any():
        program = _add_level(program, -(-np.diff(program.graph.start) // _FAN_IN) * wide)
    return program


def _add_level(program: Program, parts: np.ndarray) -> Program:
    """Each node's `parts` come just before it and share out its inputs."""
    graph, atoms = program.graph, program.atoms
    first = offsets_from(parts + 1)
    old, whole = owners_from(first), first[1:] - 1
    number = np.concatenate([np.arange(atoms), atoms + whole, [-1]]).astype(np.int32)
    is_part = np.arange(len(old)) != whole[old]
    pieces, owner = np.flatnonzero(is_part), owners_from(graph.start)
    place = (np.arange(len(owner)) - graph.start[owner]) // _FAN_IN * (parts[owner] > 0)
    reader = np.append(first[owner] + place, whole[old[pieces]])
    order = np.argsort(reader, kind="stable")
    narrowed = Graph(
        np.where(is_part & (graph.kind[old] == Kind.SUM), Kind.TOTAL, graph.kind[old]).astype(np.int8),
        offsets_from(np.bincount(reader, minlength=len(old))),
        np.append(number[graph.child], atoms + pieces).astype(np.int32)[order],
        np.append(graph.scale, np.ones(len(pieces)))[order],
        np.append(graph.shift, np.zeros(len(pieces)))[order],
        graph.expression[old],
        graph.known_ratio[old],
    )
    return replace(program, rows=replace(program.rows, index=number[program.rows.index]), graph=narrowed)
