"""Lazy grounding for the most probable world, by cutting planes (Riedel 2008). `docs/lazy-grounding.md` describes it.

Large rules are left out. Each round solves what there is, and adds the groundings that its answer violates. A missing
ground rule costs at least 0, so every round's bound holds for the whole problem. A point whose violated groundings have
all been added has its true objective in the program.
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from mostly import progress
from mostly.errors import MostlyError, OutOfTime
from mostly.grounding.database import Database
from mostly.grounding.engine import Engine
from mostly.grounding.grounder import Grounding
from mostly.grounding.guards import Among
from mostly.grounding.instance import Instance
from mostly.grounding.limits import RowBudget, row_limit
from mostly.grounding.planning import Defer
from mostly.grounding.review import drop_broken_constraints
from mostly.grounding.separation import Separation, evidence_at, is_separable
from mostly.grounding.subsets import EVERY, assignments_of, ground_within, with_rows_of
from mostly.language.syntax import Rule, atoms_in
from mostly.program.arrays import Floats, Offsets
from mostly.program.program import Program
from mostly.runtime.stopping import stoppable
from mostly.settings import SMALLEST_TOLERANCE, Settings
from mostly.solvers.certify import certify
from mostly.solvers.context import SolveContext
from mostly.solvers.graph import score
from mostly.solvers.methods import solve_map
from mostly.solvers.solution import Solution

VARIABLE = "MOSTLY_LAZY_FROM"
LAZY_FROM = {"soft": 5_000_000, "boolean": 500_000}
"""The estimated ground rules of one rule from which it is left out."""

ROWS_A_TARGET = 20
"""With fewer ground rules than this for each of its targets, a rule that fits has little to save."""

FIRST_ROUND = 200_000
"""A round adds at most so many groundings of a rule, or as many as it has already."""

MOST_ROUNDS = 200
_WHOLE_SHARE = 0.25  # a soft rule that has needed this share of its groundings gets all the others at once
_PATIENCE = 3  # rounds of a local search without a better point
_LOOSEST = 1e-2  # the tolerance of a convex solve while many rows are missing


def lazy_rules(instance: Instance, lazy_from: float | None = None) -> Defer:
    """For `ground`: which rules to leave out. `lazy_from` replaces the usual conditions by a number of ground rules."""
    logic = instance.schema.theory.logic
    if text := os.environ.get(VARIABLE):
        if not text.isdecimal():
            raise MostlyError(f"{VARIABLE} is {text!r}", remedy="Set it to a whole number, or unset it.")
        lazy_from = int(text)

    def defer(rule: Rule, rows: float) -> bool:
        if rows < (min(LAZY_FROM.get(logic, np.inf), row_limit(logic)) if lazy_from is None else lazy_from):
            return False
        if lazy_from is None and rows < row_limit(logic):
            names = {atom.predicate for atom in atoms_in(rule.formula)}
            if rows < ROWS_A_TARGET * sum(np.count_nonzero(instance.evidence.relations[n].target) for n in names):
                return False
        return is_separable(rule, instance)

    return defer


def solve_grounding(grounding: Grounding, context: SolveContext) -> tuple[Grounding, Solution]:
    """The most probable world, and the grounding whose rows it speaks of: the given one, unless rules were left out."""
    if not grounding.deferred:
        return grounding, solve_map(grounding.instance.schema.theory.logic, grounding.program, context)
    with CuttingPlanes(grounding, context.settings.workers) as planes:
        solution = planes.solve(context)
        return planes.grounding, solution


def with_all_violated(grounding: Grounding, values: Floats, workers: int) -> Grounding:
    """A grounding in which these values have their true objective."""
    if not grounding.deferred:
        return grounding
    with CuttingPlanes(grounding, workers) as planes:
        while not planes.add_violated(values).complete:
            pass
        return planes.grounding


class Added(NamedTuple):
    places: Offsets
    """For each new row, the old row before which it stands."""
    complete: bool
    """Whether no violated grounding is left out."""


class CuttingPlanes:
    """`grounding` grows by the groundings of its deferred rules that points violate. It keeps its weights."""

    def __init__(self, grounding: Grounding, workers: int) -> None:
        self.grounding = grounding
        self._instance = instance = grounding.instance
        self._logic = instance.schema.theory.logic
        self._workers = workers
        self._engine = Engine(workers)
        self._database = Database(self._engine, instance.schema, instance.sorts, instance.evidence)
        self._at_point = Database(self._engine, instance.schema, instance.sorts, instance.evidence)
        self._known = {number: assignments_of(grounding, number) for number in grounding.deferred}
        """By rule, the assignments that have been ground, whether or not they made a row."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._engine.close()

    def solve(self, context: SolveContext, weights: Floats | None = None) -> Solution:
        """Of the whole problem. `weights` stand in for the rules' own."""
        settings, start = context.settings, context.start
        self._ground_in_full([n for n in self.grounding.deferred if self._program(weights).penalties.weight[n] < 0])
        if start:
            self.add_violated(context.points[-1])
        finest = max(settings.tolerance / 2, SMALLEST_TOLERANCE)
        tolerance, bound = max(_LOOSEST, finest), -np.inf
        best: Solution | None = None
        idle = iterations = 0
        history: list[tuple[int, float, float, float]] = []
        with progress.task("Solving") as update, progress.showing(progress.Display()):
            for number in range(1, MOST_ROUNDS + 1):
                convex = self._logic == "soft" and not len(self.grounding.program.graph)
                if not convex or settings.least_violation:
                    tolerance = finest
                inner = replace(settings.with_share_of_time(0.8 if convex else 0.5), tolerance=tolerance)
                round_context = replace(context, settings=inner, start=start, changed=None, duals=convex)
                found = solve_map(self._logic, self._program(weights), round_context)
                iterations += found.iterations
                if found.status == "infeasible":
                    return found
                try:
                    places, complete = self.add_violated(found.values)
                except OutOfTime:
                    if best is None:
                        raise
                    break
                if found.bound is not None and not found.hard_weight:
                    bound = max(bound, found.bound)
                whole = self._rescored(found, places, weights, bound, settings)
                update(0.0, f"round {number}, {len(self.grounding.program.rows):,} ground rules")
                ended = not len(places) and complete and tolerance == finest and found.reason != "time"
                if complete:
                    history.append((iterations, whole.objective, max(whole.bound or 0.0, bound), whole.violation))
                    idle = idle + 1 if best and _rank(best, settings) <= _rank(whole, settings) else 0
                    best = best if idle else whole
                    if ended or (whole.status == "optimal" and tolerance == finest):
                        return replace(whole, iterations=iterations, history=tuple(history))
                    if found.status == "local" and idle >= _PATIENCE and best and best.status != "limit":
                        break
                if best and settings.seconds_left <= 0:
                    break
                missing = (whole.objective - found.objective) / max(whole.objective, np.finfo(float).tiny)
                tolerance = float(np.clip(max(missing, whole.violation - found.violation) / 10, finest, tolerance))
                start = whole if convex or best is None else best
                if dense := self._dense_rules():
                    self._ground_in_full(dense)
                    start = replace(start, duals=None)
            else:
                best = best and replace(best, status="limit", reason="iterations")
        if best is None:
            raise self._refusal()
        best = replace(best, duals=None, iterations=iterations, history=tuple(history))
        return certify(replace(best, bound=bound), self._program(weights).penalties, settings)

    def _program(self, weights: Floats | None) -> Program:
        program = self.grounding.program
        return program if weights is None else replace(program, penalties=program.penalties.reweighed(weights))

    def _rescored(
        self, found: Solution, places: Offsets, weights: Floats | None, bound: float, settings: Settings
    ) -> Solution:
        """A round's answer, in the program with the rows that it led to."""
        if not len(places) and (found.hard_weight or found.status == "optimal"):
            return found
        program = self._program(weights)
        objective, violation = score(program, found.values)
        whole = replace(
            found,
            status="limit" if found.status == "limit" else "local",
            objective=objective,
            bound=bound,
            violation=violation,
            duals=None if found.duals is None else np.insert(found.duals, places, 0.0),
        )
        # What a new hard row's violation gains is not known until it has a dual variable.
        unpriced = violation > max(found.violation, settings.tolerance / 10)
        return certify(whole, program.penalties, settings, gap=np.inf if unpriced else None)

    def add_violated(self, values: Floats) -> Added:
        """Add groundings that the atoms' values violate: the worst, if they are many."""
        found = self._separate(values)
        new = {number: among for number, (among, _) in found.items() if among.size}
        places = self._add({number: [among] for number, among in new.items()}) if new else np.zeros(0, np.int64)
        for number, among in new.items():
            if known := self._known[number]:
                earlier = dict(zip(known.variables, known.columns, strict=True))
                columns = tuple(map(np.append, map(earlier.__getitem__, among.variables), among.columns))
                among = Among(among.variables, columns, known.size + among.size)
            self._known[number] = among
        return Added(places, all(complete for _, complete in found.values()))

    @stoppable("grounding")
    def _separate(self, values: Floats) -> dict[int, tuple[Among, bool]]:
        grounding = self.grounding
        self._at_point.change_to(evidence_at(self._instance.evidence, values))

        def separate(number: int) -> tuple[Among, bool]:
            known = self._known[number]
            rule = Separation(grounding.rules[number], grounding.deferred[number], self._instance, self._at_point)
            return rule.violated(known, max(FIRST_ROUND, known.size if known else 0))

        return dict(zip(grounding.deferred, self._engine.map(separate, list(grounding.deferred)), strict=True))

    def _add(self, within: Mapping[int, Sequence[Among]]) -> Offsets:
        new = ground_within(self.grounding, within, self._workers, self._database)
        if len(self.grounding.program.rows) + len(new.program.rows) > row_limit(self._logic):
            raise self._refusal()
        self.grounding, places = with_rows_of(self.grounding, drop_broken_constraints(new, quiet=False))
        return places

    def _dense_rules(self) -> list[int]:
        """The soft rules that fit in full, and for which more rounds would cost more than they save."""
        room = (row_limit(self._logic) - len(self.grounding.program.rows)) / 2 if self._logic == "soft" else 0
        sizes = ((number, size, self._known[number]) for number, size in self.grounding.deferred.items() if size < room)
        return [
            number for number, size, known in sizes if known and known.size >= max(FIRST_ROUND, _WHOLE_SHARE * size)
        ]

    def _ground_in_full(self, numbers: list[int]) -> None:
        if numbers:
            old = self.grounding
            left = {number: size for number, size in old.deferred.items() if number not in numbers}
            own = np.isin(old.program.penalties.rule_of(old.program.rows.rule), numbers)
            self.grounding = replace(old.without_rows(own), deferred=left)
            self._add(dict.fromkeys(numbers, [EVERY]))

    def _refusal(self) -> MostlyError:
        number, size = max(self.grounding.deferred.items(), key=lambda item: item[1])
        return RowBudget(self._engine, self._logic).refusal(size, self.grounding.rules[number].span)


def _rank(found: Solution, settings: Settings) -> tuple[float, float]:
    return found.violation if found.violation > settings.tolerance else 0.0, found.objective
