"""Local search on the true objective, one atom at a time. It crosses the plateaus and jumps that stop a convex step."""

from typing import NamedTuple

import numpy as np

from mostly.program.arrays import Floats, Mask, Offsets
from mostly.program.hinges import KernelPenalties, hinge_distance, hinge_loss
from mostly.program.program import Program
from mostly.program.sparse import KernelRows, row_level
from mostly.solvers.context import SolveContext
from mostly.solvers.graph import Wiring, evaluate, extract, node_value, wiring_of
from mostly.solvers.graph.reach import Reach, find_reach, work_by_atom
from mostly.solvers.incumbent import Incumbent, broken_rows
from mostly.solvers.native import ThreeD, TwoD, native

_GRID = (0.0, 0.25, 0.5, 0.75, 1.0)
_NUDGES = (-0.1, -0.02, 0.02, 0.1)
_WORK_PER_ENTRY = 100  # a sweep may read each entry of the program this often, for each value that it tries
_LEAST_WORK = 5_000_000
_ROUNDING = 1e-12
_GAUSS_SEIDEL, _JACOBI = (4, 1e-3), (12, 3e-4)  # the most sweeps, and the relative gain of one that earns another
_MOVING_SHARES = (1.0, 0.5, 0.25, 0.1)


class _Costs(NamedTuple):
    rows: KernelRows
    rules: KernelPenalties


class AtomSearch:
    def __init__(self, program: Program, context: SolveContext) -> None:
        self._program = program
        self._peers = context.peers
        self._tolerance = context.settings.tolerance
        self._random = np.random.default_rng([context.settings.seed, self._peers.rank])
        atoms = affordable_atoms(program)
        costs = _Costs(program.rows.for_kernel(program.atoms + len(program.graph)), program.penalties.for_kernel())
        self._arrays = wiring_of(program), costs, *find_reach(program, atoms, atoms, program.atoms)

    def improve(self, best: Incumbent, hint: Floats) -> None:
        """Move atoms to the best of their hint, a grid and some nearby values, minding hard rows first."""
        sweep, (most, worth) = (self._jacobi, _JACOBI) if best.shared.any() else (self._gauss_seidel, _GAUSS_SEIDEL)
        for _ in range(most):
            before = best.point
            sweep(best, evaluate(self._program, best.values), _trials(best.values, hint))
            if best.total(before.cost - best.point.cost) <= worth * best.total(best.point.cost):
                break

    def _gauss_seidel(self, best: Incumbent, values: Floats, trials: Floats) -> None:
        """Each atom in turn."""
        _sweep(*self._arrays, values, trials, self._tolerance)
        best.offer(values[: self._program.atoms])

    def _jacobi(self, best: Incumbent, values: Floats, trials: Floats) -> None:
        """Atoms cannot wait their turn across peers. Each is priced with the others fixed, and random subsets move."""
        prices = np.empty((3, *trials.T.shape))
        _price_trials(*self._arrays, values, trials, prices, self._tolerance)
        for by_atom in prices.reshape(3 * trials.shape[1], len(trials)):
            self._peers.collect(by_atom)
        cost, excess, miss = prices
        cheaper = (miss <= miss[0] + _ROUNDING) & (cost < cost[0] * (1 - _ROUNDING))
        repairs = excess.min(axis=0) < excess[0] - self._tolerance
        choice = np.where(repairs, excess.argmin(axis=0), np.where(cheaper, cost, np.inf).argmin(axis=0))
        moved = trials[np.arange(len(trials)), choice]
        draws = self._random.random(len(trials))
        self._peers.spread(moved)
        self._peers.spread(draws)
        before = best.point
        keep_feasible = self._peers.any(self._program.penalties.hard.any()) and not best.total(before.excess)
        for share in _MOVING_SHARES:
            trial = np.where(draws < share, moved, before.values)
            best.offer(np.where(self._in_broken_rows(trial), before.values, trial) if keep_feasible else trial)

    def _in_broken_rows(self, values: Floats) -> Mask:
        program = self._program
        marked = np.zeros(program.atoms, bool)
        marked[extract(program, broken_rows(program, values, self._tolerance)).atoms] = True
        return self._peers.marked_anywhere(marked)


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
    wiring: Wiring, costs: _Costs, nodes: Reach, rows: Reach, values: Floats, trials: TwoD[Floats], tolerance: float
) -> None:
    """The first of each atom's trials is its present value. A last pass puts the winner in place."""
    atoms, count = trials.shape
    for atom in range(atoms):
        best = values[atom]
        best_cost = np.inf
        best_excess = np.inf
        best_miss = np.inf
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
                best = value
                best_cost = cost
                best_excess = excess
                best_miss = miss


@native
def _price_trials(
    wiring: Wiring,
    costs: _Costs,
    nodes: Reach,
    rows: Reach,
    values: Floats,
    trials: TwoD[Floats],
    prices: ThreeD[Floats],
    tolerance: float,
) -> None:
    """The first trial comes last, which puts the atom back."""
    atoms, count = trials.shape
    for atom in range(atoms):
        for trial in range(count - 1, -1, -1):
            _move(wiring, nodes, values, atoms, atom, trials[atom, trial])
            cost, excess, miss = _price(costs, rows, values, atom, tolerance)
            prices[0, trial, atom] = cost
            prices[1, trial, atom] = excess
            prices[2, trial, atom] = miss
