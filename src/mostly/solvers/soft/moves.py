"""Local search on the true objective, one atom at a time. It crosses the plateaus and jumps that stop a convex step."""

from typing import NamedTuple

import numpy as np

from mostly.program.arrays import Floats, Ints, Offsets, offsets_from, owners_from, sum_by, take_segments
from mostly.program.program import Program
from mostly.solvers.graph import Wiring, evaluate, layers_of, node_value, wiring_of
from mostly.solvers.graph.nodes import plain
from mostly.solvers.native import native

_GRID = (0.0, 0.25, 0.5, 0.75, 1.0)
_NUDGES = (-0.1, -0.02, 0.02, 0.1)
_WORK_PER_ENTRY = 100  # a sweep may read each entry of the program this often, for each value that it tries
_LEAST_WORK = 5_000_000
_ROUNDING = 1e-12


class _Reach(NamedTuple):
    """For each atom, the nodes in order, or the rows, whose values depend on it."""

    start: Offsets
    item: Ints


class _Costs(NamedTuple):
    start: Offsets
    column: Ints
    coefficient: Floats
    offset: Floats
    weight: Floats
    """By row; -1 for a hard row."""
    shape: Ints
    """By row; 1 if squared, plus 2 if two-sided."""


class AtomSearch:
    def __init__(self, program: Program, tolerance: float) -> None:
        rows, penalties = program.rows, program.penalties
        self._program, self._tolerance, self._wiring = program, tolerance, wiring_of(program)
        self._nodes, self._rows = _find_reach(program, _affordable_atoms(program))
        self._costs = _Costs(
            plain(rows.start, np.int64),
            plain(rows.index, np.int32),
            plain(rows.coefficient, np.float64),
            plain(rows.offset, np.float64),
            np.where(penalties.hard, -1.0, penalties.weight)[rows.rule],
            (penalties.squared + 2 * penalties.two_sided).astype(np.int32)[rows.rule],
        )

    def sweep(self, atom_values: Floats, hint: Floats) -> Floats:
        """Move each atom in turn to the best of its hint, a grid and some nearby values, minding hard rows first."""
        values, grid = evaluate(self._program, atom_values), np.tile(_GRID, (len(hint), 1))
        trials = np.column_stack([atom_values, hint, grid, np.clip(atom_values[:, None] + _NUDGES, 0, 1)])
        _sweep(self._wiring, self._costs, self._nodes, self._rows, values, trials, self._tolerance)
        return values[: self._program.atoms]


def _affordable_atoms(program: Program) -> Offsets:
    """The cheapest atoms, up to a budget: a sum of n unknowns costs n * n to sweep."""
    rows, graph, atoms = program.rows, program.graph, program.atoms
    widths = np.diff(rows.start)
    work = np.append(sum_by(rows.index, np.repeat(widths, widths).astype(float), atoms + len(graph)), 0.0)
    work[atoms:-1] += np.diff(graph.start)
    for layer in reversed(layers_of(program)):
        np.add.at(work, graph.child[layer.inputs], work[atoms + layer.owners])
    order = np.argsort(work[:atoms], kind="stable")
    budget = max(_LEAST_WORK, _WORK_PER_ENTRY * (len(rows.index) + len(graph.child)))
    return np.sort(order[np.cumsum(work[order]) <= budget])


def _find_reach(program: Program, atoms: Offsets) -> tuple[_Reach, _Reach]:
    rows, graph = program.rows, program.graph
    size, reads = program.atoms + len(graph), graph.child >= 0
    parents = _group(graph.child[reads], owners_from(graph.start)[reads], size)
    reached = [(atoms, atoms)]
    while len(reached[-1][0]):
        source, node = _follow(parents, *reached[-1])
        reached.append((source, program.atoms + node))
    source, value = (np.concatenate(column) for column in zip(*reached, strict=True))
    readers = _group(rows.index, owners_from(rows.start), size)
    nodes = _group(source[len(atoms) :], value[len(atoms) :] - program.atoms, program.atoms)
    return nodes, _group(*_follow(readers, source, value), program.atoms)


def _group(key: Ints | Offsets, item: Ints | Offsets, size: int) -> _Reach:
    """The distinct items of each key, in rising order."""
    pairs = np.sort(key.astype(np.int64) << 32 | item)
    pairs = pairs[np.diff(pairs, prepend=-1) > 0]
    return _Reach(offsets_from(np.bincount(pairs >> 32, minlength=size)), pairs.astype(np.int32))


def _follow(links: _Reach, source: Offsets, value: Offsets) -> tuple[Offsets, Offsets]:
    start, entries = take_segments(links.start, value)
    return np.repeat(source, np.diff(start)), links.item[entries].astype(np.int64)


@native
def _sweep(
    wiring: Wiring, costs: _Costs, nodes: _Reach, rows: _Reach, values: Floats, trials: Floats, tolerance: float
) -> None:
    """The first of each atom's trials is its present value. A last pass puts the winner in place."""
    atoms, count = trials.shape
    for atom in range(atoms):
        best, best_cost, best_excess, best_miss = values[atom], np.inf, np.inf, np.inf
        for trial in range(count + 1):
            value = trials[atom, trial] if trial < count else best
            if trial > 0 and (value == values[atom] or (trial < count and value == trials[atom, 0])):
                continue
            values[atom] = value
            for k in range(nodes.start[atom], nodes.start[atom + 1]):
                node = np.int64(nodes.item[k])
                values[atoms + node] = node_value(wiring, node, values)  # type: ignore[arg-type]
            if trial == count:
                break
            cost = excess = miss = 0.0
            for k in range(rows.start[atom], rows.start[atom + 1]):
                row = rows.item[k]
                level = costs.offset[row]
                for entry in range(costs.start[row], costs.start[row + 1]):
                    level += costs.coefficient[entry] * values[costs.column[entry]]
                if level < 0.0:
                    level = -level if costs.shape[row] & 2 else 0.0
                if costs.weight[row] >= 0.0:
                    cost += costs.weight[row] * (level * level if costs.shape[row] & 1 else level)
                else:
                    miss += level
                    excess += level if level > tolerance else 0.0
            # A gain must not come from the tolerance: a hair's breadth past a hard row may be the far side of a step.
            cheaper = miss <= best_miss + _ROUNDING and cost < best_cost * (1 - _ROUNDING)
            if cheaper or excess < best_excess - tolerance:
                best, best_cost, best_excess, best_miss = value, cost, excess, miss
