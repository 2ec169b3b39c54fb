"""Descent on the true objective, with every component of a program taking its own steps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mostly.program.arrays import Floats, Mask, Offsets
from mostly.program.program import Program
from mostly.settings import Settings
from mostly.solvers.certify import allowed_gap
from mostly.solvers.convex import solve_convex
from mostly.solvers.graph import Part, evaluate, extract, find_components
from mostly.solvers.soft.model import Convexifier
from mostly.solvers.soft.moves import AtomSearch
from mostly.solvers.solution import Solution

MOST_STEPS = 30
_MOST_CORRECTIONS = 5
_MOST_SWEEPS = 4
_WORTH_A_SWEEP = 1e-3  # the relative gain of a sweep that earns another
_STEP_LENGTHS = (1.0, 0.5, 0.25, 0.1, 0.02)

Watch = Callable[[Floats], object]
"""Is shown the atoms' values whenever a search has moved on."""


@dataclass(frozen=True)
class Point:
    """Atom values, with what they cost in each component."""

    values: Floats
    cost: Floats
    excess: Floats
    """The total distance of the hard rows that miss by more than the tolerance."""


class Judge:
    """Compares points component by component: first on their hard rows, then on their cost."""

    def __init__(self, program: Program, tolerance: float) -> None:
        self.program, self.components, self._tolerance = program, find_components(program), tolerance
        self._hard = program.penalties.hard[program.rows.rule]
        self._weight = np.where(self._hard, 0.0, program.penalties.weight[program.rows.rule])

    def point(self, values: Floats) -> Point:
        losses = self.program.penalties.losses(self.program.rows, evaluate(self.program, values))
        broken = losses * (self._hard & (losses > self._tolerance))
        return Point(values, self.components.total(self._weight * losses), self.components.total(broken))

    def beats(self, new: Point, old: Point, by: Floats | float = 0.0) -> Mask:
        repairs = new.excess < old.excess - self._tolerance
        return repairs | ((new.excess <= old.excess) & (new.cost < old.cost - by))

    def best(self, old: Point, values: Floats) -> Point:
        """`old`, with `values` in the components where they are better."""
        new = self.point(values)
        wins = self.beats(new, old)
        return Point(
            np.where(wins[self.components.of_atom], values, old.values),
            np.where(wins, new.cost, old.cost),
            np.where(wins, new.excess, old.excess),
        )

    def rows_of(self, components: Mask) -> Offsets:
        return np.flatnonzero(components[self.components.of_row])


class Descent:
    """Alternates a convex step, shortened until the true objective falls, with a sweep of single atoms."""

    def __init__(self, program: Program, settings: Settings) -> None:
        self.judge, self.convexifier = Judge(program, settings.tolerance), Convexifier(program)
        self._program, self._settings = program, settings
        self._atom_search = AtomSearch(program, settings.tolerance)

    def run(self, values: Floats, steps: int = MOST_STEPS, watch: Watch | None = None) -> tuple[Floats, int]:
        """A point that is no worse in any component, and the iterations that the convex solver took."""
        judge, settings = self.judge, self._settings
        point, iterations = judge.point(values), 0
        last: Solution | None = None
        for step in range(1, steps + 1):
            if settings.seconds_left <= 0:
                break
            before = point
            last = self.solve_model(point.values, last)
            iterations += last.iterations
            target = point.values if last.status == "infeasible" else last.values[: self._program.atoms]
            point, more = self._correct(self._line_search(before, target), target)
            iterations += more
            point = self._sweep(point, target)
            if watch:
                watch(point.values)
            moving = judge.beats(point, before, allowed_gap(before.cost, self._program.penalties, settings.tolerance))
            rows = judge.rows_of(moving)
            if not len(rows):
                break
            if 2 * len(rows) < len(self._program.rows):  # go on without the components that have settled
                values, more = self._run_on(extract(self._program, rows), point.values, steps - step, watch)
                return values, iterations + more
        return point.values, iterations

    def _run_on(self, part: Part, values: Floats, steps: int, watch: Watch | None) -> tuple[Floats, int]:
        def whole(part_values: Floats) -> Floats:
            merged = values.copy()
            merged[part.atoms] = part_values
            return merged

        inner = watch and (lambda part_values: watch(whole(part_values)))
        found, iterations = Descent(part.program, self._settings).run(values[part.atoms], steps, inner)
        return whole(found), iterations

    def solve_model(self, values: Floats, last: Solution | None = None, *, saturate: bool = True) -> Solution:
        model = self.convexifier.model_at(values, self._settings.tolerance, saturate=saturate)
        start = model.values if last is None or last.status == "infeasible" else last
        return solve_convex(model.rows, model.size, model.penalties, self._settings, start=start, duals=True)

    def _correct(self, point: Point, target: Floats) -> tuple[Point, int]:
        """A step along a curved hard row leaves it. Models built where the step ends lead back."""
        iterations = 0
        for _ in range(_MOST_CORRECTIONS * (self.convexifier.linearises and self._program.penalties.hard.any())):
            trial = self.judge.point(target)
            if not ((trial.excess > point.excess) & (trial.cost < point.cost)).any():
                break
            found = self.solve_model(target)
            iterations, target = iterations + found.iterations, found.values[: self._program.atoms]
            point = self.judge.best(point, target)
        return point, iterations

    def _sweep(self, point: Point, hint: Floats) -> Point:
        for _ in range(_MOST_SWEEPS):
            before, point = point, self.judge.best(point, self._atom_search.sweep(point.values, hint))
            if before.cost.sum() - point.cost.sum() <= _WORTH_A_SWEEP * point.cost.sum():
                break
        return point

    def _line_search(self, before: Point, target: Floats) -> Point:
        """Only a linearised ratio or average can make the whole step worse than a part of it."""
        point = before
        for length in _STEP_LENGTHS if self.convexifier.linearises else _STEP_LENGTHS[:1]:
            point = self.judge.best(point, before.values + length * (target - before.values))
        return point
