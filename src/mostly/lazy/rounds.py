"""Each round solves the ground rules that there are, and adds those that its answer violates.

A missing ground rule costs at least 0, so every round's bound holds for the whole problem. A point whose violated
groundings have all been added has its true objective in the program, and only such a point is ever an answer.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from mostly import progress
from mostly.errors import OutOfTime
from mostly.grounding.grounder import Grounding
from mostly.lazy.rows import Added, LazyRows
from mostly.program.arrays import Floats, Offsets
from mostly.program.program import Program
from mostly.settings import SMALLEST_TOLERANCE
from mostly.solvers.certify import allowed_gap, certify
from mostly.solvers.context import Snapshot, SolveContext
from mostly.solvers.methods import solve_map
from mostly.solvers.solution import Reason, Solution

MOST_ROUNDS = 200
_LOOSEST = 1e-2  # the tolerance of a convex solve while many rows are missing

# A Boolean search that proves nothing exploits whatever rows are missing, so single flips lead back from its answer.
_RESTARTS = 3  # further searches, each from the best point
_LARGE = 500_000  # rows, from which there is none, and the flips end once the missing rows add only this share:
_NEARLY_COMPLETE = 3e-3


def solve_grounding(grounding: Grounding, context: SolveContext) -> tuple[Grounding, Solution]:
    """The most probable world, and the grounding whose rows it speaks of: the given one, unless rules were left out."""
    if not grounding.deferred:
        return grounding, solve_map(grounding.instance.schema.theory.logic, grounding.program, context)
    count = len(grounding.deferred)
    size = float(f"{sum(grounding.deferred.values()):.2g}")
    progress.notice(
        f"Grounding {'a rule' if count == 1 else f'{count} rules'} lazily, of about {size:,.0f} groundings."
    )
    with CuttingPlanes(grounding, context.settings.workers) as planes:
        solution = planes.solve(context)
        return planes.grounding, solution


class CuttingPlanes(LazyRows):
    """The rows that one solve has found are there for the next."""

    def solve(self, context: SolveContext, weights: Floats | None = None) -> Solution:
        """Of the whole problem. `weights` stand in for the rules' own."""
        with progress.task("Solving") as update, progress.showing(progress.Display()):
            return _LazySolve(self, context, weights).run(update)


class _LazySolve:
    def __init__(self, rows: LazyRows, context: SolveContext, weights: Floats | None) -> None:
        self._rows = rows
        self._settings = context.settings
        self._weights = weights
        self._next = replace(context, changed=None)
        self._finest = max(context.settings.tolerance / 2, SMALLEST_TOLERANCE)
        self._tolerance = max(_LOOSEST, self._finest)
        self._new_rows: Offsets | None = None
        """If the start was proven optimal before some rows came, those rows."""
        self._last_gap = 0.0
        self._restarts = 0
        self._best: Solution | None = None
        self._bound = -np.inf
        self._iterations = 0
        self._history: list[tuple[int, float, float, float]] = []

    @property
    def _program(self) -> Program:
        program = self._rows.grounding.program
        weights = self._weights
        return program if weights is None else replace(program, penalties=program.penalties.reweighed(weights))

    @property
    def _convex(self) -> bool:
        return self._rows.logic == "soft" and not len(self._rows.grounding.program.graph)

    def run(self, update: progress.Update) -> Solution:
        rows = self._rows
        rows.ground_in_full(rows.inseparable_rules(self._program.penalties.weight))
        if self._next.start:
            rows.add_violated(self._next.points[-1])
        for number in range(1, MOST_ROUNDS + 1):
            try:
                found = self._solve()
                if found.status == "infeasible":
                    return found
                added = rows.add_violated(found.values)
            except OutOfTime:
                if self._best is None:
                    raise
                return self._best_answer("time")
            whole = self._rescored(found, added)
            update(0.0, f"round {number}, {len(rows.grounding.program.rows):,} ground rules")
            if added.complete:
                self._keep(whole)
                if self._is_final(found, whole, added):
                    duals = whole.duals if self._next.duals else None
                    return replace(whole, duals=duals, iterations=self._iterations, history=tuple(self._history))
            if self._best and self._settings.seconds_left <= 0:
                return self._best_answer("time")
            if not self._plan_next(found, whole, added):
                return self._best_answer(None)
        return self._best_answer("iterations")

    def _solve(self) -> Solution:
        if not self._convex or self._settings.least_violation:
            self._tolerance = self._finest
        settings = replace(self._settings.with_share_of_time(0.8 if self._convex else 0.5), tolerance=self._tolerance)
        context = replace(self._next, settings=settings, duals=self._convex and (self._next.duals or "start"))
        if self._new_rows is None:
            found = self._solve_read_atoms(context)
        else:
            found = self._solve_changed_components(self._new_rows, context)
        self._iterations += found.iterations
        if found.bound is not None and not found.hard_weight:
            self._bound = max(self._bound, found.bound)
        return found

    def _solve_read_atoms(self, context: SolveContext) -> Solution:
        """The solvers take memory for each atom, and early rounds may have rows for few of them. The others are 0."""
        program, start = self._program, context.start
        is_sparse = 2 * (len(program.rows.index) + len(program.graph.child)) < program.atoms
        if not is_sparse or context.on_snapshot or isinstance(start, Snapshot):
            return solve_map(self._rows.logic, program, context)
        from mostly.solvers.graph import extract

        part = extract(program, np.arange(len(program.rows)))
        start = start and replace(start, values=start.values[part.atoms])
        found = solve_map(self._rows.logic, part.program, replace(context, start=start, names=None))
        values = np.zeros(program.atoms)
        values[part.atoms] = found.values
        return replace(found, values=values)

    def _solve_changed_components(self, new_rows: Offsets, context: SolveContext) -> Solution:
        """The other components keep their values, which cost at most the last gap more than their optimum."""
        from mostly.solvers.graph import extract, find_components, score

        program, start = self._program, context.start
        assert isinstance(start, Solution)
        of_row = find_components(program).of_row
        part = extract(program, np.flatnonzero(np.isin(of_row, of_row[new_rows])))
        inner = replace(start, values=start.values[part.atoms])
        found = solve_map(self._rows.logic, part.program, context.inner(inner))
        values = start.values.copy()
        values[part.atoms] = found.values
        rest = start.objective - score(part.program, inner.values)[0]
        objective, violation = score(program, values)
        bound = None if found.bound is None else found.bound + rest - self._last_gap
        conflict = tuple(part.rows[list(found.conflict)].tolist())
        found = replace(found, values=values, objective=objective, bound=bound, violation=violation, conflict=conflict)
        return certify(found, program.penalties, context.settings)

    def _rescored(self, found: Solution, added: Added) -> Solution:
        """A round's answer, in the program with the rows that it led to."""
        from mostly.solvers.graph import score

        if not len(added.places) and (found.hard_weight or found.status == "optimal"):
            return found
        program = self._program
        objective, violation = score(program, found.values)
        duals = None if found.duals is None else np.insert(found.duals, added.places, 0.0)
        whole = replace(found, objective=objective, bound=self._bound, violation=violation, duals=duals)
        # What a new hard row's violation gains is not known until it has a dual variable.
        unpriced = violation > max(found.violation, self._settings.tolerance / 10)
        return certify(whole, program.penalties, self._settings, gap=np.inf if unpriced else None)

    def _keep(self, whole: Solution) -> None:
        def rank(found: Solution) -> tuple[float, float]:
            return found.violation if found.violation > self._settings.tolerance else 0.0, found.objective

        self._best = min(whole, self._best or whole, key=rank)
        self._history.append((self._iterations, whole.objective, max(self._bound, 0.0), whole.violation))

    def _is_final(self, found: Solution, whole: Solution, added: Added) -> bool:
        if self._next.effort == "descent":
            return False
        if self._tolerance > self._finest:  # a loose solve may have come out exact
            is_exact = whole.bound is not None and whole.objective <= whole.bound and not whole.violation
            return is_exact and whole.status == "optimal"
        if whole.status == "optimal":
            return True
        if found.reason == "time" or (self._new_rows is not None and found.status != "optimal"):
            return False
        missing = whole.objective - found.objective
        negligible = missing <= allowed_gap(whole.objective, self._program.penalties, self._finest)
        return not len(added.places) or (found.status == whole.status == "local" and bool(negligible))

    def _plan_next(self, found: Solution, whole: Solution, added: Added) -> bool:
        """Whether another round is worth while."""
        descended = self._next.effort == "descent"
        missing = (whole.objective - found.objective) / max(abs(whole.objective), np.finfo(float).tiny)
        self._next = replace(self._next, start=whole, effort="full")
        self._new_rows = None
        if dense := self._rows.dense_rules():
            self._rows.ground_in_full(dense)
            self._next = replace(self._next, start=replace(whole, duals=None))
        elif self._convex:
            error = max(missing, whole.violation - found.violation)
            self._tolerance = float(np.clip(error / 10, self._finest, self._tolerance))
        elif self._settings.least_violation or self._settings.rounds:
            pass  # each round solves the whole from the beginning
        elif found.status == "optimal" and found.bound is not None and len(added.places):
            self._new_rows = added.places + np.arange(len(added.places))
            self._last_gap = found.objective - found.bound
        elif self._rows.logic == "boolean" and self._settings.method != "exact":
            large = len(self._rows.grounding.program.rows) > _LARGE
            settled = descended and large and missing <= _NEARLY_COMPLETE and whole.status == "local"
            if len(added.places) and not settled:
                self._next = replace(self._next, effort="descent")
            elif self._best:
                self._restarts += 1
                self._next = replace(self._next, start=self._best)
                if self._best.status == "limit":  # hard rules are still broken
                    return self._restarts <= 2 * _RESTARTS
                return not large and self._restarts <= _RESTARTS
        return True

    def _best_answer(self, reason: Reason | None) -> Solution:
        if self._best is None:
            raise self._rows.refusal()
        best = replace(self._best, duals=None, iterations=self._iterations, history=tuple(self._history))
        if reason is None:  # descents prove nothing, so the rows that they found have not raised the bound yet
            with suppress(OutOfTime):
                context = SolveContext(self._settings, start=best, effort="bound")
                bound = solve_map(self._rows.logic, self._program, context).bound
                self._bound = max(self._bound, -np.inf if bound is None else bound)
        best = replace(best, status="limit" if reason else "local", reason=reason, bound=self._bound)
        return certify(best, self._program.penalties, self._settings)
