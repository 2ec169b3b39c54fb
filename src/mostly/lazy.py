"""Lazy grounding for the most probable world, by cutting planes (Riedel 2008). `docs/lazy-grounding.md` describes it.

Large rules are left out. Each round solves what there is, and adds the groundings that its answer violates. A missing
ground rule costs at least 0, so every round's bound holds for the whole problem. A point whose violated groundings have
all been added has its true objective in the program.
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from mostly import progress
from mostly.errors import MostlyError, OutOfTime
from mostly.grounding.database import Database
from mostly.grounding.engine import Engine
from mostly.grounding.grounder import Grounding, ground
from mostly.grounding.guards import Among
from mostly.grounding.instance import Instance
from mostly.grounding.limits import RowBudget, row_limit
from mostly.grounding.nodes import join_graphs
from mostly.grounding.planning import Defer
from mostly.grounding.review import drop_broken_constraints
from mostly.grounding.separation import Separation, evidence_at, is_separable
from mostly.language.syntax import Rule, atoms_in
from mostly.program.arrays import Floats, Ints, Offsets
from mostly.program.program import Program
from mostly.program.multipliers import join_rows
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
        self._known: dict[int, Among] = {}
        """By rule, the assignments that have been ground, whether or not they made a row."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._engine.close()

    def add_violated(self, values: Floats) -> int:
        """Add groundings that the atoms' values violate, the worst first if they are many. Gives the new rows."""
        return len(self._add_violated(values)[0])

    def solve(self, context: SolveContext, weights: Floats | None = None) -> Solution:
        """Of the whole problem. `weights` stand in for the rules' own."""
        settings, start = context.settings, context.start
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
                    places, complete = self._add_violated(found.values)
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
                if self._logic == "soft" and self._ground_dense_rules():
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

    def _add_violated(self, values: Floats) -> tuple[Offsets, bool]:
        """The old rows before which new ones now stand, and whether no violated grounding is left out."""
        found = self._separate(values)
        new = {number: among for number, (among, _) in found.items() if among.size}
        places = self._add({number: [among] for number, among in new.items()}) if new else np.zeros(0, np.int64)
        for number, among in new.items():
            if known := self._known.get(number):
                columns = tuple(map(np.append, known.columns, among.columns))
                among = Among(among.variables, columns, known.size + among.size)
            self._known[number] = among
        return places, all(complete for _, complete in found.values())

    @stoppable("grounding")
    def _separate(self, values: Floats) -> dict[int, tuple[Among, bool]]:
        grounding = self.grounding
        self._at_point.change_to(evidence_at(self._instance.evidence, values))

        def separate(number: int) -> tuple[Among, bool]:
            known = self._known.get(number)
            rule = Separation(grounding.rules[number], grounding.deferred[number], self._instance, self._at_point)
            return rule.violated(known, max(FIRST_ROUND, known.size if known else 0))

        return dict(zip(grounding.deferred, self._engine.map(separate, list(grounding.deferred)), strict=True))

    def _add(self, within: Mapping[int, Sequence[Among]]) -> Offsets:
        new = ground_within(self.grounding, within, self._workers, self._database)
        if len(self.grounding.program.rows) + len(new.program.rows) > row_limit(self._logic):
            raise self._refusal()
        self.grounding, places = with_rows_of(self.grounding, drop_broken_constraints(new, quiet=False))
        return places

    def _ground_dense_rules(self) -> bool:
        """Ground in full the rules for which more rounds would cost more than they save. Whether there were any."""
        old = self.grounding
        room = row_limit(self._logic) - len(old.program.rows)
        dense = [
            number
            for number, size in old.deferred.items()
            if number in self._known and FIRST_ROUND <= self._known[number].size and _WHOLE_SHARE * size <= self._known[number].size and size < room / 2
        ]
        if dense:
            left = {number: size for number, size in old.deferred.items() if number not in dense}
            own = np.isin(old.program.penalties.rule_of(old.program.rows.rule), dense)
            self.grounding = replace(old.without_rows(own), deferred=left)
            self._add(dict.fromkeys(dense, [Among((), (), 1)]))
        return bool(dense)

    def _refusal(self) -> MostlyError:
        number, size = max(self.grounding.deferred.items(), key=lambda item: item[1])
        return RowBudget(self._engine, self._logic).refusal(size, self.grounding.rules[number].span)


def _rank(found: Solution, settings: Settings) -> tuple[float, float]:
    return found.violation if found.violation > settings.tolerance else 0.0, found.objective


def ground_within(
    grounding: Grounding, within: Mapping[int, Sequence[Among]], workers: int, database: Database | None = None
) -> Grounding:
    """Only the rules that `within` numbers, and of those only the groundings among its tables."""
    tables = {number: within.get(number, ()) for number in range(len(grounding.rules))}
    return ground(grounding.instance, workers, rules=grounding.rules, assignments=True, within=tables, database=database)


def with_rows_of(old: Grounding, new: Grounding) -> tuple[Grounding, Offsets]:
    """Each rule's rows of both groundings, and for each new row the old row before which it stands."""
    program, added = old.program, new.program
    rows, graph = added.rows, program.graph
    if len(added.graph):

        def shifted(values: Ints) -> Ints:
            return np.where(values >= program.atoms, values + np.int32(len(program.graph)), values)

        rows = replace(rows, index=shifted(rows.index))
        graph = join_graphs([graph, replace(added.graph, child=shifted(added.graph.child))])
    counts = np.diff(new.first_row)
    parts, done, assignments = [], 0, list(old.assignments)
    for number in np.flatnonzero(counts):
        end = old.first_row[number + 1]
        parts.append((program.rows.between(done, end), program.penalties))
        parts.append((rows.between(*new.first_row[number : number + 2]), added.penalties))
        done = end
        before = assignments[number]
        assignments[number] = {
            name: np.append(before[name], codes) if before else codes for name, codes in new.assignments[number].items()
        }
    rows, penalties = join_rows([*parts, (program.rows.between(done, len(program.rows)), program.penalties)])
    both = replace(
        old,
        program=replace(program, rows=rows, penalties=penalties, graph=graph),
        first_row=old.first_row + new.first_row,
        assignments=tuple(assignments),
        seconds=tuple(np.add(old.seconds, new.seconds).tolist()),
    )
    return both, np.repeat(old.first_row[1:], counts)
