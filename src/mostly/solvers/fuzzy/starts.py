"""Local search from several starts, on threads."""

import numpy as np

from mostly.program.arrays import Floats
from mostly.program.program import Program
from mostly.program.sparse import SparseRows
from mostly.settings import Settings
from mostly.solvers.chains import for_each_chain
from mostly.solvers.continuous.constraints import constraints_of
from mostly.solvers.continuous.directions import ALWAYS, Lines, null_space
from mostly.solvers.continuous.line_cost import LineCost, LineState, work_along
from mostly.solvers.continuous.slices import anneal
from mostly.solvers.fuzzy.greedy import descend
from mostly.solvers.graph import score
from mostly.solvers.streams import new_stream

# Effort is counted in entries read, never in seconds, so that the answer does not depend on the machine.
_BUDGET = 40_000_000  # entries that a sweep reaches, times the annealing sweeps of all the starts
_STARTS = (2, 24)
_COOLING = (20, 100)  # sweeps
_LAST_BETA = 300.0  # in inverse typical weights
_MOST_SWEEPS = 60
_FIRST_STRIDE = 0.1
_MOST_WORK = 30_000_000  # entries that a sweep may reach. The atoms beyond it are left to the convex steps
_PENALTY_WEIGHT = 1e4  # times the largest weight: what a hard row with nodes costs during descent


class LocalSearch:
    """Takes weights of at least 0."""

    def __init__(self, program: Program, settings: Settings) -> None:
        self._program = program
        self._settings = settings
        self.constraints = constraints_of(program)
        steps = self._directions()
        work = work_along(program, steps)
        order = np.argsort(work, kind="stable")
        affordable = np.sort(order[np.cumsum(work[order]) <= _MOST_WORK + 10 * len(program.graph.child)])
        self._line_cost = LineCost(program, Lines(steps[affordable], np.full(len(affordable), ALWAYS, np.int32)))
        self._work = max(1.0, float(work[affordable].sum()))
        weights = program.penalties.weight[program.rows.rule]
        weights = weights[(weights > 0) & (weights < np.inf)]
        self._weights = np.quantile(weights, [0.1, 1.0]) if len(weights) else np.ones(2)

    def _directions(self) -> SparseRows:
        """The axes of the free atoms, and two bases that keep the equalities."""
        levels = self.constraints.levels
        equal = self.constraints.equal
        atoms = self._program.atoms
        room = np.ones(atoms)
        random = np.random.default_rng(self._settings.seed)
        free = np.bincount(levels[equal].index, minlength=atoms) == 0
        bases = [null_space(levels[equal], room, random) for _ in range(2)]
        return SparseRows.stack(SparseRows.variables(np.flatnonzero(free)), *bases)

    def from_starts(self, values: Floats) -> list[Floats]:
        """Where each start ends. The first descends from `values`; the others forget them, and most are annealed."""
        sweeps = _BUDGET / self._work
        count = int(np.clip(sweeps / _COOLING[1], *_STARTS))
        cooling = int(np.clip(sweeps / count, *_COOLING))
        feasible = self.constraints.project(values)
        typical, largest = self._weights

        def search(number: int) -> Floats:
            state = self._line_cost.state(feasible, new_stream(self._settings.seed, number))
            if number:
                beta = np.geomspace(1 / largest, _LAST_BETA / typical, 0 if number % 3 == 2 else cooling)
                beta = np.append(np.zeros(2), beta)
                anneal(self._line_cost.tables, state, beta, 3 * largest * beta, self._settings)
            return self._descend(state)

        return for_each_chain(search, self._settings, count)

    def descend(self, values: Floats) -> Floats:
        start = self.constraints.project(values)
        return self._descend(self._line_cost.state(start, new_stream(self._settings.seed)))

    def _descend(self, state: LineState) -> Floats:
        tables = self._line_cost.tables
        values = state.values[: self._program.atoms]
        sweep = descend.bind(tables, state, np.full(len(tables.turn), _FIRST_STRIDE), np.zeros(len(state.wiring.kind)))
        idle = 0
        cost = score(self._program, values)[0]
        patience, revisits = (2, 0.2) if self._work * _MOST_SWEEPS > _BUDGET else (8, 1.0)
        for _ in range(_MOST_SWEEPS):
            if idle == patience or self._settings.seconds_left <= 0:
                break
            gain = sweep(_PENALTY_WEIGHT * self._weights[1], revisits)
            cost = max(cost - gain, 0.0)
            idle = idle + 1 if gain <= self._settings.tolerance * cost / 4 else 0
        return values
