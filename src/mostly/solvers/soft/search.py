"""The search for the best point of each component: convex solves, descents from several starts, branch and bound."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mostly.program.arrays import Floats, Mask, Offsets
from mostly.program.program import Program
from mostly.progress import Update
from mostly.settings import SMALLEST_TOLERANCE, Settings
from mostly.solvers.certify import allowed_gap
from mostly.solvers.convex import solve_convex
from mostly.solvers.graph import Part, evaluate, extract, find_components, fold_constants, score, value_bounds
from mostly.solvers.soft.bounds import relax
from mostly.solvers.soft.descent import MOST_STEPS, Descent, Judge, Watch
from mostly.solvers.soft.model import Convexifier
from mostly.solvers.solution import Solution, Status

# Effort is counted in entries and nodes, never in seconds, so that the answer does not depend on the machine.
_START_BUDGET = 70_000  # entries, summed over the further starts: a large program gets none
_MOST_STARTS = 8
_REPAIR_STARTS = 3  # tried at any size while hard rows are broken
_MIP_SIZE = 60  # atoms and nodes in the largest component that goes to branch and bound
_MIP_ROWS = 400
_MIP_BUDGET = 120_000  # nodes of branch and bound times rows, over all components
_MIP_OVERHEAD = (20, 40)  # the nodes and the rows that setting a component up is worth
_UNPROVABLE_SHARE = 0.2  # of the budget, when a large component leaves a gap anyway


class Search:
    """Holds the best point and the best bound of each component. Each step improves one or the other."""

    def __init__(
        self, program: Program, settings: Settings, starts: Sequence[Floats], watch: Watch | None = None
    ) -> None:
        self._whole, self._settings, self._watch = program, settings, watch
        folded = fold_constants(program)
        self._live = extract(folded, _rows_that_can_cost(folded))
        self._program = self._live.program
        self._judge = Judge(self._program, settings.tolerance)
        self._components = self._judge.components
        self._bent = np.zeros(self._components.count, bool)
        self._bent[self._components.of_node[Convexifier(self._program).bent]] = True
        self._started = bool(starts)
        self._point = self._judge.point(starts[0][self._live.atoms] if starts else np.zeros(self._program.atoms))
        for values in starts[1:]:
            self._point = self._judge.best(self._point, values[self._live.atoms])
        self._bounds = np.zeros(self._components.count)
        self._conflict: tuple[int, ...] | None = None
        self._iterations = 0
        self._history: list[tuple[int, float, float, float]] = []

    def run(self, update: Update, effort: float = 1.0) -> Solution:
        """`effort` scales the budgets for further starts and for branching."""
        thorough = self._settings.method != "local"
        self._relax(~self._bent)
        update(0.1, "relaxing")
        relaxed = [self._relax(self._bent)] if thorough else []
        update(0.3, "descending")
        self._descend_from_starts(relaxed, effort * _START_BUDGET)
        if thorough:
            update(0.9, "branching")
            self._branch(effort * _MIP_BUDGET)
        return self._solution()

    def run_once(self, steps: int) -> Solution:
        self._relax(~self._bent)
        if (part := self._part(self._bent)) is not None:
            self._descend(Descent(part.program, self._settings), part, self._point.values[part.atoms], steps)
        return self._solution()

    def _part(self, components: Mask) -> Part | None:
        """None if there is nothing to solve."""
        rows = self._judge.rows_of(components)
        return extract(self._program, rows) if len(rows) and self._conflict is None else None

    def _open(self) -> Mask:
        """The components that may hold a better point."""
        point = self._point
        return self._bent & ((point.excess > 0) | (point.cost - self._bounds > self._allowed(point.cost)))

    def _allowed(self, objective: Floats | float) -> Floats:
        return allowed_gap(objective, self._program.penalties, self._settings.tolerance)

    def _offer(self, part: Part, part_values: Floats) -> Floats:
        values = self._point.values.copy()
        values[part.atoms] = part_values
        self._point = self._judge.best(self._point, values)
        cost, violation = score(self._program, self._point.values)
        self._history.append((self._iterations, cost, min(float(self._bounds.sum()), cost), violation))
        if self._watch:
            self._watch(self._values())
        return values

    def _values(self) -> Floats:
        values = np.zeros(self._whole.atoms)
        values[self._live.atoms] = self._point.values
        return values

    def _relax(self, chosen: Mask) -> Floats:
        if (part := self._part(chosen)) is None:
            return self._point.values
        components = find_components(part.program)
        start = self._point.values[part.atoms] if self._started else None
        relaxed = relax(part.program, components, self._settings, start)
        self._iterations += relaxed.iterations
        self._bounds[self._components.of_row[part.rows]] = relaxed.bounds[components.of_row]
        self._blame(part, relaxed.conflict)
        return self._offer(part, relaxed.values)

    def _blame(self, part: Part, conflict: tuple[int, ...] | None) -> None:
        if conflict is not None:
            self._conflict = tuple(self._live.rows[part.rows[list(conflict)]].tolist())

    def _descend(self, descent: Descent, part: Part, start: Floats, steps: int = MOST_STEPS) -> None:
        values, iterations = descent.run(start, steps, self._watch and partial(self._offer, part))
        self._iterations += iterations
        self._offer(part, values)

    def _descend_from_starts(self, relaxed: list[Floats], budget: float) -> None:
        if (part := self._part(self._open())) is None:
            return
        descent = Descent(part.program, self._settings)
        self._descend(descent, part, self._point.values[part.atoms])
        size = len(part.program.rows.index) + len(part.program.graph.child)
        count = min(_MOST_STARTS, max(int(budget / size), _REPAIR_STARTS * bool(self._point.excess.any())))
        for _, start in zip(range(count), self._further_starts(descent, part, relaxed), strict=False):
            if not self._open().any() or self._settings.seconds_left <= 0:
                return
            self._descend(descent, part, start)

    def _further_starts(self, descent: Descent, part: Part, relaxed: list[Floats]) -> Iterator[Floats]:
        atoms, random = part.program.atoms, np.random.default_rng(self._settings.seed)
        yield from (values[part.atoms] for values in relaxed)
        yield np.ones(atoms)
        unsaturated = descent.solve_model(self._point.values[part.atoms], saturate=False)
        if unsaturated.status != "infeasible":
            yield unsaturated.values[:atoms]
        yield from (np.full(atoms, level) for level in (0.0, 0.5))
        while True:
            yield random.random(atoms)

    def _branch(self, budget: float, among: Mask | bool = True) -> None:
        """Take the small open components in turn: those with broken hard rows, then the widest gaps for their size."""
        components, point = self._components, self._point
        size = np.bincount(np.append(components.of_atom, components.of_node), minlength=components.count)
        rows = np.bincount(components.of_row, minlength=components.count)
        chosen = self._open() & among & (size <= _MIP_SIZE) & (rows <= _MIP_ROWS)
        gap, allowed = point.cost - self._bounds, self._allowed(point.cost.sum())
        if gap[~chosen].sum() > allowed:
            chosen &= (gap > allowed) | (point.excess > 0)
            budget *= 1.0 if point.excess[chosen].any() else _UNPROVABLE_SHARE
        setup, weight = _MIP_OVERHEAD[0], rows + _MIP_OVERHEAD[1]
        order = np.lexsort((-gap / weight, -point.excess))
        for number in order[chosen[order]]:
            part, node_limit = self._part(np.arange(components.count) == number), int(budget / weight[number]) - setup
            if part is None or node_limit <= 0 or self._settings.seconds_left <= 0:
                return
            budget -= (setup + self._branch_on(number, part, node_limit)) * weight[number]

    def _branch_on(self, number: int, part: Part, node_limit: int) -> int:
        from mostly.solvers.mip import solve_mip

        found = solve_mip(part.program, self._settings, start=self._point.values[part.atoms], node_limit=node_limit)
        self._blame(part, found.conflict if found.status == "infeasible" else None)
        self._bounds[number] = max(self._bounds[number], found.bound or 0.0)
        values = self._offer(part, found.values)
        if found.status == "optimal":  # even over a cheaper point, which can only be leaning on the tolerance
            self._point = self._judge.point(values)
        return found.iterations

    def _solution(self) -> Solution:
        values = self._values()
        objective, violation = score(self._whole, values)
        bound = min(float(self._bounds.sum()), objective)
        return Solution(
            status=self._status(objective, bound, violation),
            method="descent" if self._bent.any() else "convex",
            values=values,
            objective=objective,
            bound=bound if self._conflict is None else None,
            violation=violation,
            iterations=self._iterations,
            history=tuple(self._history),
            conflict=self._conflict or (),
        )

    def _status(self, objective: float, bound: float, violation: float) -> Status:
        tolerance = self._settings.tolerance
        if self._conflict is not None:
            return "infeasible"
        if violation <= tolerance and objective - bound <= self._allowed(objective):
            return "optimal"
        return "local" if violation <= tolerance and self._bent.any() and self._settings.seconds_left > 0 else "limit"


def _rows_that_can_cost(program: Program) -> Offsets:
    rows, penalties = program.rows, program.penalties
    reachable = rows.span(*value_bounds(program))[1] > 0
    return np.flatnonzero((reachable | penalties.two_sided[rows.rule]) & (penalties.weight[rows.rule] > 0))


def solve_nearby(program: Program, settings: Settings, start: Floats, *, steps: int = MOST_STEPS) -> Solution:
    """One descent from `start`, of at most `steps` convex solves: the cheap way to follow an optimum that has moved."""
    return Search(program, settings, [start]).run_once(steps)


def with_duals(program: Program, settings: Settings, solution: Solution) -> Solution:
    """Add the duals of the rows: by their own slope where they have one, else from the model at the answer."""
    rows, penalties, convexifier = program.rows, program.penalties, Convexifier(program)
    model = convexifier.model_at(solution.values, settings.tolerance)
    fine = replace(settings, tolerance=max(settings.tolerance / 10, SMALLEST_TOLERANCE))
    found = solve_convex(model.rows, model.size, model.penalties, fine, start=model.values, duals=True)
    if found.duals is None:
        return solution
    duals = convexifier.row_forces(found.duals)
    smooth = np.flatnonzero((penalties.squared & ~penalties.hard)[rows.rule])
    levels, rule = rows.levels(evaluate(program, solution.values))[smooth], rows.rule[smooth]
    duals[smooth] = 2 * penalties.weight[rule] * np.where(penalties.two_sided[rule], levels, np.maximum(levels, 0.0))
    return replace(solution, duals=duals)
