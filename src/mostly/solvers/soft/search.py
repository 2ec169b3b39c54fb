"""The search for the best point of each component: convex solves, descents from several starts, branch and bound."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from mostly.errors import OutOfTime
from mostly.program.arrays import Floats, Ints, Mask, sum_by
from mostly.program.program import Program
from mostly.progress import Update
from mostly.runtime.stopping import check_time
from mostly.settings import SMALLEST_TOLERANCE, Settings
from mostly.solvers import reductions
from mostly.solvers.certify import allowed_gap, certify
from mostly.solvers.context import Snapshot, SolveContext
from mostly.solvers.convex import solve_convex
from mostly.solvers.graph import Part, evaluate, extract, find_components, score
from mostly.solvers.incumbent import Incumbent
from mostly.solvers.soft.bounds import Relaxation, relax
from mostly.solvers.soft.decomposition import tighten
from mostly.solvers.soft.descent import MOST_STEPS, Descent
from mostly.solvers.soft.model import Convexifier
from mostly.solvers.solution import Reason, Solution

# Effort is counted in entries and nodes, never in seconds, so that the answer does not depend on the machine.
_START_BUDGET = 70_000  # entries, summed over the further starts: a large program gets none
_MOST_STARTS = 8
_FEW_STARTS = 2
_REPAIR_STARTS = 3  # tried at any size while hard rows are broken
_MIP_SIZE = 60  # atoms and nodes in the largest component that goes to branch and bound
_MIP_ROWS = 400
_MIP_BUDGET = 120_000  # nodes of branch and bound times rows, over all components
_MIP_OVERHEAD = (20, 40)  # the nodes and the rows that setting a component up is worth
_UNPROVABLE_SHARE = 0.2  # of the budget, when a large component leaves a gap anyway
_NOTABLE_GAP = 0.05  # of the gap that is left anyway: a component with less is not worth branching on


class ComponentSearch:
    """Holds the best point and the best bound of each component. Each step improves one or the other.

    Peers take every step together, except that each branches on its own components alone.
    """

    def __init__(self, program: Program, context: SolveContext) -> None:
        self._whole = program
        self._context = context
        self._settings = context.settings
        self._peers = context.peers
        self._program, self._restore = reductions.reduce(program, reductions.NON_CONVEX, self._peers)
        first, *others = [self._restore.start(values) for values in context.points or [np.zeros(program.atoms)]]
        check_time("preparing the solver")
        self._best = Incumbent(self._program, first, self._settings.tolerance, self._peers)
        for values in others:
            self._best.offer(values)
        self._components = self._best.components
        check_time("preparing the solver")
        marks = np.zeros(self._components.count)
        marks[self._components.of_node[Convexifier(self._program).nonconvex]] = 1.0
        self._non_convex = self._best.pooled(marks) > 0
        self._bounds = np.zeros(self._components.count)
        self._conflict: tuple[int, ...] | None = None
        self._reason: Reason | None = None
        self._take_duals: Callable[[], Snapshot] | None = None
        self._relaxed: tuple[Part, Relaxation, Ints] | None = None
        self._iterations = 0
        self.starts_helped = False
        """Whether a further start has led to a better point than the first descent."""
        self._history: list[tuple[int, float, float, float]] = []

    def run(self, update: Update, effort: float = 1.0, *, further_starts: bool = True) -> Solution:
        """`effort` scales the budgets for further starts and for branching."""
        try:
            self._search(update, effort, further_starts)
        except OutOfTime:
            self._reason = "time"
        return self._solution()

    def _search(self, update: Update, effort: float, further_starts: bool) -> None:
        thorough = self._settings.method != "local"
        self._solve_convex_components()
        update(0.1, "relaxing")
        budget = effort * _START_BUDGET
        if effort < 1 and _FEW_STARTS * self._size(self._non_convex) > budget:
            # A brief search is after a point. Without further starts, only hard rows give the other steps a use.
            thorough = thorough and self._peers.any(self._program.penalties.hard.any())
        relaxed = [self._relax(self._non_convex)] if thorough else []
        update(0.3, "descending")
        proving = thorough and effort == 1
        if proving and _FEW_STARTS * self._size(self._open()) > budget and not self._best.shared.any():
            # Where further starts are too dear, the decomposition gives the start of the one full descent.
            self._descend_from_starts(relaxed, 0, decompose=True)
        else:
            self._descend_from_starts(relaxed, budget if further_starts else 0)
            start = self._decompose() if proving else None
            if start is not None and (part := self._part(self._open() & ~self._best.shared)):
                self._descend(Descent(part.program, self._context), part, start[part.atoms])
        if thorough:
            update(0.9, "branching")
            self._branch(effort * _MIP_BUDGET)

    def _size(self, components: Mask) -> int:
        """In entries and inputs."""
        entries = np.diff(self._program.rows.start)[components[self._components.of_row]].sum()
        inputs = np.diff(self._program.graph.start)[components[self._components.of_node]].sum()
        return int(self._peers.total(entries + inputs))

    def run_once(self, steps: int) -> Solution:
        self._solve_convex_components()
        if part := self._part(self._non_convex):
            self._descend(Descent(part.program, self._context), part, self._best.values[part.atoms], steps)
        return self._solution()

    def _part(self, components: Mask) -> Part | None:
        """None if there is nothing to solve, or no time for more than a first answer."""
        rows = self._best.rows_of(components)
        late = (self._history or self._context.start) and not self._context.in_time()
        if late or self._conflict is not None or not self._peers.any(len(rows)):
            return None
        return reductions.part_of(self._program, rows, self._peers)

    def _open(self) -> Mask:
        """The components that may hold a better point."""
        point = self._best.point
        return self._non_convex & ((point.excess > 0) | (point.cost - self._bounds > self._allowed(point.cost)))

    def _allowed(self, objective: Floats | float) -> Floats:
        return allowed_gap(objective, self._program.penalties, self._settings.tolerance, self._peers)

    def _offer(self, part: Part, part_values: Floats) -> None:
        self._best.offer(self._best.replaced(part.atoms, part_values))
        self._record()

    def _record(self) -> None:
        cost, violation = self._peers.overall(*score(self._program, self._best.values))
        self._history.append((self._iterations, cost, min(self._best.total(self._bounds), cost), violation))
        if self._context.on_snapshot:
            self._context.on_snapshot(self._snapshot)

    def _snapshot(self, solving: Part | None = None) -> Snapshot:
        """The best values, with the duals of the convex components, and while `solving` those their iterate too."""
        state = self._take_duals() if self._take_duals else Snapshot(points=self._best.values[None])
        values = self._best.values
        iterations = self._iterations
        if solving:
            iterate = self._best.replaced(solving.atoms, state.points[0])
            values = np.where(self._non_convex[self._components.of_atom], values, iterate)
            iterations += state.iterations
        return replace(state, points=self._restore.values(values)[None], iterations=iterations)

    def _solve_convex_components(self) -> None:
        """These alone have dual variables that are worth a place in a snapshot."""
        context = self._context
        if not (part := self._part(~self._non_convex)):
            return

        def on_snapshot(take: Callable[[], Snapshot]) -> None:
            assert context.on_snapshot
            self._take_duals = take
            context.on_snapshot(partial(self._snapshot, part))

        inner = self._context_for(part)
        if context.names is not None:
            names = self._restore.start(context.names)[part.atoms]
            inner = replace(inner, names=names, on_snapshot=context.on_snapshot and on_snapshot)
        self._relax_part(part, inner)

    def _context_for(self, part: Part) -> SolveContext:
        start = self._context.start
        points = self._best.values[None, part.atoms]
        if isinstance(start, Snapshot):
            return self._context.inner(replace(start, points=points))
        return self._context.inner(start and Snapshot(points=points))

    def _relax(self, chosen: Mask) -> Floats:
        part = self._part(chosen)
        if not part:
            return self._best.values
        relaxation, number = self._relax_part(part, self._context_for(part))
        self._relaxed = part, relaxation, number
        return self._best.replaced(part.atoms, relaxation.answer.values)

    def _relax_part(self, part: Part, context: SolveContext) -> tuple[Relaxation, Ints]:
        """Also gives the number that each of the part's components has in the whole."""
        components = find_components(part.program)
        relaxation = relax(part.program, components, context)
        relaxed = relaxation.answer
        self._iterations += relaxed.iterations
        self._reason = self._reason or relaxed.reason
        if relaxed.status == "infeasible":
            self._conflict = self._restore.conflict(part.rows[list(relaxed.conflict)].tolist())
        number = np.zeros(components.count, np.int32)
        number[components.of_atom] = self._components.of_atom[part.atoms]
        number[components.of_row] = self._components.of_row[part.rows]
        self._raise_bounds(number, relaxation.bounds)
        self._offer(part, relaxed.values)
        return relaxation, number

    def _raise_bounds(self, number: Ints, terms: Floats) -> None:
        self._bounds = np.maximum(self._bounds, self._best.pooled(sum_by(number, terms, self._components.count)))

    def _decompose(self) -> Floats | None:
        """Tighten the relaxation's bounds, except that of the shared component. Gives the point that reaches them."""
        best = self._best
        gaps = np.where(self._open() & ~best.shared, np.maximum(best.point.cost - self._bounds, 0.0), 0.0)
        if not self._relaxed or self._conflict is not None or not self._peers.any(gaps.any()):
            return None
        part, relaxation, number = self._relaxed
        bounds, values = tighten(relaxation, best.values[part.atoms], gaps[number], self._settings)
        self._raise_bounds(number, bounds)
        self._offer(part, values)
        return best.replaced(part.atoms, values)

    def _descend(self, descent: Descent, part: Part, start: Floats, steps: int = MOST_STEPS) -> None:
        values, iterations = descent.run(start, steps, self._context.on_snapshot and partial(self._offer, part))
        self._iterations += iterations
        self._offer(part, values)

    def _descend_from_starts(self, relaxed: list[Floats], budget: float, *, decompose: bool = False) -> None:
        if not (part := self._part(self._open())):
            return
        size = self._size(self._open())
        descent = Descent(part.program, self._context)
        if decompose:
            self._descend(descent, part, self._best.values[part.atoms], steps=1)
            self._decompose()
        self._descend(descent, part, self._best.values[part.atoms])
        count = 0 if self._best.shared.any() else int(budget / size)  # messages would outweigh so little work
        if self._peers.any(self._best.point.excess.any()):
            count = max(count, _REPAIR_STARTS)
        for start in islice(self._further_starts(descent, part, relaxed), min(count, _MOST_STARTS)):
            if not self._peers.any(self._open().any()) or not self._context.in_time():
                return
            before = self._best.point
            self._descend(descent, part, start)
            better = self._best.beats(self._best.point, before, self._allowed(before.cost))
            self.starts_helped |= self._peers.any(better.any())

    def _further_starts(self, descent: Descent, part: Part, relaxed: list[Floats]) -> Iterator[Floats]:
        atoms = part.program.atoms
        random = np.random.default_rng(self._settings.seed)
        yield from (values[part.atoms] for values in relaxed)
        yield np.ones(atoms)
        unsaturated = descent.solve_model(self._best.values[part.atoms], saturate=False)
        if unsaturated.status != "infeasible":
            yield unsaturated.values[:atoms]
        yield from (np.full(atoms, level) for level in (0.0, 0.5))
        while True:
            values = random.random(atoms)
            self._peers.spread(values)
            yield values

    def _branch(self, budget: float, among: Mask | bool = True) -> None:
        """Take the small open components in turn: those with broken hard rows, then the widest gaps for their size."""
        components = self._components
        best = self._best
        point = self._best.point
        size = np.bincount(np.append(components.of_atom, components.of_node), minlength=components.count)
        rows = np.bincount(components.of_row, minlength=components.count)
        chosen = self._open() & among & ~best.shared & (size <= _MIP_SIZE) & (rows <= _MIP_ROWS)
        gap = point.cost - self._bounds
        allowed = self._allowed(best.total(point.cost))
        if (left := best.total(np.where(chosen, 0.0, gap))) > allowed:
            chosen &= (gap > np.maximum(allowed, _NOTABLE_GAP * left)) | (point.excess > 0)
            budget *= 1.0 if point.excess[chosen].any() else _UNPROVABLE_SHARE
        if self._conflict is not None or not self._peers.any(chosen.any()):
            return
        from mostly.solvers.mip import solve_mip

        setup = _MIP_OVERHEAD[0]
        weight = rows + _MIP_OVERHEAD[1]
        order = np.lexsort((-gap / weight, -point.excess))
        values = best.values.copy()
        proven = np.zeros(components.count, bool)
        for number in order[chosen[order]]:
            node_limit = int(budget / weight[number]) - setup
            if node_limit <= 0 or self._settings.seconds_left <= 0:
                break
            part = extract(self._program, np.flatnonzero(components.of_row == number))
            found = solve_mip(part.program, self._settings, start=values[part.atoms], node_limit=node_limit)
            if found.status == "infeasible":
                self._conflict = self._restore.conflict(part.rows[list(found.conflict)].tolist())
                break
            self._bounds[number] = max(self._bounds[number], found.bound or 0.0)
            values[part.atoms] = found.values
            proven[number] = found.status == "optimal"
            budget -= (setup + found.iterations) * weight[number]
        if self._peers.any(self._conflict is not None):
            self._conflict = self._conflict or ()
        best.offer(values)
        # A proven point is taken even over a cheaper one, which can only be leaning on the tolerance.
        best.move_to(np.where(proven[components.of_atom], values, best.values))
        self._record()

    def _solution(self) -> Solution:
        values = self._restore.values(self._best.values)
        objective, violation = self._peers.overall(*score(self._whole, values))
        non_convex = self._peers.any(self._non_convex.any())
        settled = non_convex and not self._peers.any(self._reason == "time")
        found = Solution(
            status="infeasible" if self._conflict is not None else "local" if settled else "limit",
            reason=self._reason,
            method="descent" if non_convex else "convex",
            values=values,
            objective=objective,
            bound=self._best.total(self._bounds),
            violation=violation,
            iterations=self._iterations,
            history=tuple(self._history),
            conflict=self._conflict or (),
        )
        return certify(found, self._program.penalties, self._settings, peers=self._peers)


def solve_nearby(program: Program, context: SolveContext, *, steps: int = MOST_STEPS) -> Solution:
    """One descent from the start, of at most `steps` convex solves: the cheap way to follow an optimum that moved."""
    return ComponentSearch(program, context).run_once(steps)


def with_duals(program: Program, settings: Settings, solution: Solution) -> Solution:
    """Add the duals of the rows: by their own slope where they have one, else from the model at the answer."""
    rows = program.rows
    penalties = program.penalties
    convexifier = Convexifier(program)
    model = convexifier.model_at(solution.values, settings.tolerance)
    fine = replace(settings, tolerance=max(settings.tolerance / 10, SMALLEST_TOLERANCE))
    found = solve_convex(model.rows, model.size, model.penalties, fine, start=model.values, duals=True)
    assert found.duals is not None
    duals = convexifier.row_duals(found.duals)
    smooth = np.flatnonzero((penalties.squared & ~penalties.hard)[rows.rule])
    levels = rows.levels(evaluate(program, solution.values))[smooth]
    rule = rows.rule[smooth]
    duals[smooth] = 2 * penalties.weight[rule] * np.where(penalties.two_sided[rule], levels, np.maximum(levels, 0.0))
    return replace(solution, duals=duals)
