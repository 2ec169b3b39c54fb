"""Running the steps on one peer's threads, and deciding when to restart."""

import math
from dataclasses import dataclass
from itertools import chain

import numpy as np

from mostly.program.arrays import Floats
from mostly.program.hinges import KernelPenalties
from mostly.program.sparse import KernelRows
from mostly.solvers.convex import step_sizes
from mostly.solvers.convex.pieces import Pieces
from mostly.solvers.convex.problem import Reals, span
from mostly.solvers.convex.steps import ATOMS, ROWS, TILE, Iterates, PdhgState, iterate
from mostly.solvers.convex.working_set import WorkingSet
from mostly.solvers.native import native
from mostly.solvers.peers import Peers
from mostly.solvers.threads import Team

SAFETY = 1.002
"""Primal steps are this much shorter than convergence demands, which covers rounding in single precision."""

WORK_PER_CALL = 20_000_000
"""Entries stepped before Python gets control again, and with it the chance to see Ctrl-C."""


@dataclass
class Restarts:
    """The rule of Applegate and others' PDLP, on the size of one iteration's move."""

    age: int = 0
    """Iterations since the last restart."""
    first: float = math.inf
    previous: float = math.inf
    last: float = math.inf
    """The first move since then, and the two most recently measured."""

    def due(self, iterations: int) -> bool:
        """Whether the move has shrunk enough, has shrunk somewhat and now grows, or the stretch is simply long."""
        turned = self.previous < self.last <= 0.8 * self.first
        return self.age > 0 and (self.last <= 0.2 * self.first or turned or self.age >= 0.2 * iterations)


class Iteration:
    """The kernels of one working set, bound to its state."""

    def __init__(
        self,
        rows: KernelRows,
        rules: KernelPenalties,
        pieces: Pieces,
        duals: Floats,
        working: WorkingSet,
        peers: Peers,
    ) -> None:
        size = len(pieces.current)
        count = len(working.origin)
        real = working.offset.dtype
        self.working = working
        self.parts = len(working.cuts) - 1
        self.state = state = PdhgState(
            values=Iterates(*np.zeros((3, size))),
            duals=Iterates(*np.zeros((3, count), real)),
            inverse_step=np.zeros(size),
            step=np.empty(count, real),
            usual_step=np.empty(count, real),
            cells=np.zeros((self.parts, 2 * (size + peers.ghosts)), real),
        )
        self._peers = peers
        self._seen = state.cells[:, ::2]
        self._gradients = state.cells[:, 1::2]
        self.rows, self.entries = peers.total(np.array([count, len(working.coefficient)])).tolist()
        """Over all peers."""
        self.restarts = Restarts()
        self._iterate = iterate.bind(working, pieces, state, np.empty((self.parts, min(count, TILE)), real))
        self._set_penalties = step_sizes.set_penalties.bind(rows, rules, duals, working, state)
        self._sum_weights = step_sizes.sum_weights.bind(pieces, state)
        self._set_hard_steps = step_sizes.set_hard_steps.bind(working, state)
        self._sum_moves = step_sizes.sum_moves.bind(working, state)
        self._adapt = step_sizes.adapt_steps.bind(working, state)
        self._anchor = step_sizes.anchor_rows.bind(working, state)
        self._export = _export.bind(working, state.duals.latest, duals)

    def begin(self, values: Floats, typical: float, has_hard: bool, team: Team, steps: Reals | None = None) -> None:
        """Start from `values` and the duals, under the current weights. `steps`, by row, holds those known."""
        state = self.state
        state.values.latest[:] = values[: len(state.inverse_step)]
        team.run(self._set_penalties, self.parts, typical)
        if has_hard:
            self._set_anchor(team)
            self._sum_weights(typical)
            self._peers.spread(self._seen)
            team.run(self._set_hard_steps, self.parts, typical)
        if steps is not None:
            known = steps[self.working.origin]
            np.copyto(state.step, known, where=known > 0)
        self._set_anchor(team)

    def advance(self, count: int, iterations: int, team: Team) -> None:
        """Run `count` iterations, first restarting if it is due after the `iterations` made so far."""
        if self.restarts.due(iterations):
            self._adapt_steps(team)
            self._set_anchor(team)
        if not self.restarts.age:
            self.restarts.first = self._run(1, team)
            count -= 1
        self.restarts.previous = self.restarts.last
        self.restarts.last = self._run(count, team)

    def export_duals(self, team: Team) -> None:
        """Write the working set's dual variables into those of the whole problem."""
        team.run(self._export, self.parts)

    def _run(self, count: int, team: Team) -> float:
        restarts = self.restarts
        end = self.restarts.age + count
        moved = 0.0
        while restarts.age < end:
            if self.parts == self._peers.count == 1:
                count = min(end - restarts.age, 1 + WORK_PER_CALL // (1 + len(self.working.coefficient)))
                moved = self._iterate(0, 1, ATOMS + ROWS, restarts.age, count, restarts.age + count == end)
            else:
                count = 1
                moved = self._step_together(restarts.age + 1 == end, team)
            restarts.age += count
        return math.sqrt(self._peers.total(moved))

    def _step_together(self, measured: bool, team: Team) -> float:
        turn = self.restarts.age, 1, measured
        self._peers.collect(self._gradients)
        moved = sum(team.run(self._iterate, self.parts, ATOMS, *turn))
        self._peers.spread(self._seen)
        return moved + sum(team.run(self._iterate, self.parts, ROWS, *turn))

    def _adapt_steps(self, team: Team) -> None:
        state = self.state
        self._seen[:, : len(state.inverse_step)] = (state.values.latest - state.values.anchor) ** 2
        self._peers.spread(self._seen)
        sums = chain(*self._peers.gather(team.run(self._sum_moves, self.parts)))
        duals, values, total = map(math.fsum, zip(*sums, strict=True))
        if duals > 0 or values > 0:
            # When one side has stood still, the other is far too slow.
            duals, values = max(duals, 1e-8 * values), max(values, 1e-8 * duals)
            team.run(self._adapt, self.parts, duals / total, values / total)

    def _set_anchor(self, team: Team) -> None:
        anchor, current, latest = self.state.values
        anchor[:] = current[:] = latest
        team.run(self._anchor, self.parts)
        self._peers.collect(self._seen)
        np.multiply(self._seen[:, : len(latest)].sum(axis=0), SAFETY, out=self.state.inverse_step)
        self.restarts = Restarts()


@native
def _export(working: WorkingSet, latest: Reals, duals: Floats, part: int, parts: int) -> None:
    for row in span(working.cuts, part):
        duals[working.origin[row]] = latest[row]
