"""Sequential convex descent on the true objective, with every component of a program taking its own steps."""

from collections.abc import Callable
from functools import partial

import numpy as np

from mostly.program.arrays import Floats
from mostly.program.program import Program
from mostly.solvers.certify import allowed_gap
from mostly.solvers.context import Snapshot, SolveContext
from mostly.solvers.convex.rows import solve_rows
from mostly.solvers.graph import Part
from mostly.solvers.incumbent import Incumbent
from mostly.solvers.reductions import part_of
from mostly.solvers.soft.model import Convexifier
from mostly.solvers.soft.moves import AtomSearch
from mostly.solvers.solution import Solution

MOST_STEPS = 30
_MOST_CORRECTIONS = 5
_STEP_LENGTHS = (1.0, 0.5, 0.25, 0.1, 0.02)


class Descent:
    """Alternates a convex step, shortened until the true objective falls, with a sweep of single atoms."""

    def __init__(self, program: Program, context: SolveContext) -> None:
        self._program = program
        self._context = context
        self._peers = context.peers
        self._tolerance = context.settings.tolerance
        self._best = Incumbent(program, np.zeros(program.atoms), self._tolerance, self._peers)
        self._convexifier = Convexifier(program)
        self._linearises = self._peers.any(self._convexifier.linearises)
        self._has_hard_rules = self._peers.any(program.penalties.hard.any())
        self._atom_search = AtomSearch(program, context)

    def run(
        self, values: Floats, steps: int = MOST_STEPS, watch: Callable[[Floats], object] | None = None
    ) -> tuple[Floats, int]:
        """A point that is no worse in any component, and the convex solver's iterations. `watch` sees every step."""
        best = self._best
        program = self._program
        peers = self._peers
        best.move_to(values)
        iterations = 0
        last: Solution | None = None
        for step in range(1, steps + 1):
            if not self._context.in_time():
                break
            before = best.point
            last = self.solve_model(best.values, last)
            target = best.values if last.status == "infeasible" else last.values[: program.atoms]
            # Only a linearised ratio or average can make the whole step worse than a part of it.
            for length in _STEP_LENGTHS if self._linearises else _STEP_LENGTHS[:1]:
                best.offer(before.values + length * (target - before.values))
            iterations += last.iterations + self._correct(target)
            self._atom_search.improve(best, target)
            if watch:
                watch(best.values)
            least_gain = allowed_gap(before.cost, program.penalties, self._tolerance, peers)
            rows = best.rows_of(best.beats(best.point, before, least_gain))
            moving = peers.total(len(rows))
            if not moving or step == steps:
                break
            if 2 * moving < peers.total(len(program.rows)):  # go on without the components that have settled
                found, more = self._run_on(part_of(program, rows, peers), steps - step, watch)
                return found, iterations + more
        return best.values, iterations

    def _run_on(self, part: Part, steps: int, watch: Callable[[Floats], object] | None) -> tuple[Floats, int]:
        whole = partial(self._best.replaced, part.atoms)
        inner = watch and (lambda values: watch(whole(values)))
        found, iterations = Descent(part.program, self._context).run(self._best.values[part.atoms], steps, inner)
        return whole(found), iterations

    def solve_model(self, values: Floats, last: Solution | None = None, *, saturate: bool = True) -> Solution:
        """Starts from the `last` model's answer if there is one, and else from where this model is built."""
        model = self._convexifier.model_at(values, self._tolerance, saturate=saturate)
        start = Snapshot(points=model.values[None]) if last is None or last.status == "infeasible" else last
        context = self._context.inner(start, duals=True)
        return solve_rows(model.rows, model.size, model.penalties, context, model.size - len(values))

    def _correct(self, target: Floats) -> int:
        """A step along a curved hard row leaves it. Models built where the step ends lead back."""
        best = self._best
        iterations = 0
        for _ in range(_MOST_CORRECTIONS if self._linearises and self._has_hard_rules else 0):
            trial = best.scored(target)
            if not self._peers.any(((trial.excess > best.point.excess) & (trial.cost < best.point.cost)).any()):
                break
            found = self.solve_model(target)
            iterations += found.iterations
            target = found.values[: self._program.atoms]
            best.offer(target)
        return iterations
