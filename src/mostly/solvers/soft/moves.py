"""Local search on the true objective, one atom at a time. It crosses the plateaus and jumps that stop a convex step."""

from typing import NamedTuple

import numpy as np

from mostly.program.arrays import Floats, Offsets
from mostly.program.hinges import KernelPenalties, hinge_distance, hinge_loss
from mostly.program.program import Program
from mostly.program.sparse import KernelRows, row_level
from mostly.solvers.graph import Wiring, evaluate, node_value, wiring_of
from mostly.solvers.graph.reach import Reach, find_reach, work_by_atom
from mostly.solvers.native import native

_GRID = (0.0, 0.25, 0.5, 0.75, 1.0)
_NUDGES = (-0.1, -0.02, 0.02, 0.1)
_WORK_PER_ENTRY = 100  # a sweep may read each entry of the program this often, for each value that it tries
_LEAST_WORK = 5_000_000
_ROUNDING = 1e-12


class _Costs(NamedTuple):
    rows: KernelRows
    rules: KernelPenalties


class AtomSearch:
    def __init__(self, program: Program, tolerance: float) -> None:
        self._program, self._tolerance, self._wiring = program, tolerance, wiring_of(program)
        atoms = affordable_atoms(program)
        self._nodes, self._rows = find_reach(program, atoms, atoms, program.atoms)
        self._costs = _Costs(
            program.rows.for_kernel(program.atoms + len(program.graph)), program.penalties.for_kernel()
        )

    def sweep(self, atom_values: Floats, hint: Floats) -> Floats:
        """Move each atom in turn to the best of its hint, a grid and some nearby values, minding hard rows first."""
        values, trials = evaluate(self._program, atom_values), _trials(atom_values, hint)
        _sweep(self._wiring, self._costs, self._nodes, self._rows, values, trials, self._tolerance)
        return values[: self._program.atoms]

    def price(self, atom_values: Floats, hint: Floats) -> tuple[Floats, Floats]:
        """The trials of `sweep` (atoms, trials), and what `_price` makes of each on its own (3, trials, atoms)."""
        values, trials = evaluate(self._program, atom_values), _trials(atom_values, hint)
        prices = np.empty((3, *trials.T.shape))
        _price_trials(self._wiring, self._costs, self._nodes, self._rows, values, trials, prices, self._tolerance)
        return trials, prices


def _trials(values: Floats, hint: Floats) -> Floats:
    grid = np.tile(_GRID, (len(hint), 1))
    return np.column_stack([values, hint, grid, np.clip(values[:, None] + _NUDGES, 0, 1)])


def affordable_atoms(program: Program) -> Offsets:
    """The cheapest atoms, up to a budget: a sum of n unknowns costs n * n to sweep."""
    work = work_by_atom(program)
    order = np.argsort(work, kind="stable")
    budget = max(_LEAST_WORK, _WORK_PER_ENTRY * (len(program.rows.index) + len(program.graph.child)))
    return np.sort(order[np.cumsum(work[order]) <= budget])


def _move(wiring: Wiring, nodes: Reach, values: Floats, atoms: int, atom: int, value: float) -> None:
    values[atom] = value
    for k in range(nodes.start[atom], nodes.start[atom + 1]):
        node = np.int64(nodes.item[k])
        values[atoms + node] = node_value(wiring, node, values)  # type: ignore[arg-type]


def _price(costs: _Costs, rows: Reach, values: Floats, atom: int, tolerance: float) -> tuple[float, float, float]:
    """Of the rows that the atom reaches: the cost, and the hard ones' distance beyond the tolerance and in all."""
    cost = excess = miss = 0.0
    for k in range(rows.start[atom], rows.start[atom + 1]):
        row = rows.item[k]
        rule = costs.rows.rule[row]
        distance = hinge_distance(row_level(costs.rows, row, values), costs.rules.two_sided[rule])
        if costs.rules.weight[rule] < np.inf:
            cost += costs.rules.weight[rule] * hinge_loss(distance, costs.rules.squared[rule])
        else:
            miss += distance
            excess += distance if distance > tolerance else 0.0
    return cost, excess, miss


@native
def _sweep(
    wiring: Wiring, costs: _Costs, nodes: Reach, rows: Reach, values: Floats, trials: Floats, tolerance: float
) -> None:
    """The first of each atom's trials is its present value. A last pass puts the winner in place."""
    atoms, count = trials.shape
    for atom in range(atoms):
        best, best_cost, best_excess, best_miss = values[atom], np.inf, np.inf, np.inf
        for trial in range(count + 1):
            value = trials[atom, trial] if trial < count else best
            if trial > 0 and (value == values[atom] or (trial < count and value == trials[atom, 0])):
                continue
            _move(wiring, nodes, values, atoms, atom, value)
            if trial == count:
                break
            cost, excess, miss = _price(costs, rows, values, atom, tolerance)
            # A gain must not come from the tolerance: a hair's breadth past a hard row may be the far side of a step.
            cheaper = miss <= best_miss + _ROUNDING and cost < best_cost * (1 - _ROUNDING)
            if cheaper or excess < best_excess - tolerance:
                best, best_cost, best_excess, best_miss = value, cost, excess, miss


@native
def _price_trials(
    wiring: Wiring,
    costs: _Costs,
    nodes: Reach,
    rows: Reach,
    values: Floats,
    trials: Floats,
    prices: Floats,
    tolerance: float,
) -> None:
    """The first trial comes last, which puts the atom back."""
    atoms, count = trials.shape
    for atom in range(atoms):
        for trial in range(count - 1, -1, -1):
            _move(wiring, nodes, values, atoms, atom, trials[atom, trial])
            cost, excess, miss = _price(costs, rows, values, atom, tolerance)
            prices[0, trial, atom], prices[1, trial, atom], prices[2, trial, atom] = cost, excess, miss
