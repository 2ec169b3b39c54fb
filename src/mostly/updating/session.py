"""A ground problem that changes, with the last answer carried along as the next starting point."""

import weakref
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mostly.grounding.database import Database
from mostly.grounding.engine import Engine
from mostly.grounding.evidence import Evidence
from mostly.grounding.grounder import Grounding, ground, penalties_of
from mostly.grounding.instance import Instance
from mostly.grounding.review import drop_broken_constraints
from mostly.grounding.targets import resolve_targets
from mostly.language.syntax import Rule
from mostly.language.weights import reweighted_rules
from mostly.lazy import lazy_rules, solve_grounding
from mostly.program.arrays import Ints
from mostly.settings import Settings
from mostly.solvers.context import SolveContext
from mostly.solvers.solution import Solution
from mostly.updating.changes import changed
from mostly.updating.regrounding import reground


class Session:
    """What updates keep between one grounding and the next. A change that is refused leaves everything as it was."""

    def __init__(self, instance: Instance, listed: Evidence, workers: int) -> None:
        self._listed = listed
        self._workers = workers
        engine = Engine(workers)
        weakref.finalize(self, engine.close).atexit = False
        self._database = Database(engine, instance.schema, instance.sorts, instance.evidence)
        self._last: Solution | None = None
        self._changed = False
        self._touched: Ints | None = None
        """The atoms around which the last answer no longer fits; None when that may be anywhere."""

    def solve(self, grounding: Grounding, settings: Settings) -> tuple[Grounding, Solution]:
        """From the last answer if there has been a change since; else afresh, so that a solve can be repeated."""
        program, logic = grounding.program, grounding.instance.schema.theory.logic
        start = self._last if self._changed else None
        convex = logic == "soft" and not len(program.graph)
        context = SolveContext(settings, start=start, changed=self._touched, duals=convex)
        solved, solution = solve_grounding(grounding, context)
        self._last = replace(solution, duals=None) if grounding.deferred else solution
        if solution.status == "infeasible" or solution.hard_weight:
            self._last = None
        self._changed, self._touched = False, np.zeros(0, np.int32)
        return solved, solution

    def update(self, old: Grounding, weights: Mapping[int, float], facts: Any, remove: Any, targets: Any) -> Grounding:
        theory = old.instance.schema.theory
        rules = reweighted_rules(old.rules[: len(theory.rules)], theory.logic, weights)
        unchanged = facts is None and remove is None and targets is None
        grounding = old if unchanged else self._change_evidence(old, facts, remove, targets)
        if weights:
            self._touched = None
        self._changed = True
        return _with_weights_of(rules, grounding) if weights else grounding

    def _change_evidence(self, old: Grounding, facts: Any, remove: Any, targets: Any) -> Grounding:
        last, touched = self._last, self._touched
        schema, sorts = old.instance.schema, old.instance.sorts
        listed = changed(schema, self._listed, self._database.engine, facts=facts, remove=remove, targets=targets)
        instance = replace(old.instance, evidence=resolve_targets(schema, sorts, listed, self._workers))
        if listed.open != self._listed.open:  # every rule on such a predicate changes its meaning
            grounding, last = ground(instance, self._workers, assignments=True, defer=lazy_rules(instance)), None
        else:
            step = reground(old, instance, self._database, self._workers)
            grounding = step.grounding
            if last and touched is not None:
                earlier = touched if step.atom_numbers is None else step.atom_numbers[touched]
                touched = np.union1d(earlier[earlier >= 0], step.touched)
            last = last and step.carry(last)
        kept = drop_broken_constraints(grounding, quiet=False)
        if last and kept is not grounding:
            last, touched = replace(last, duals=None), None
        self._listed = listed
        self._last, self._touched = last, touched
        return kept


def _with_weights_of(written: tuple[Rule, ...], grounding: Grounding) -> Grounding:
    rules, program = written + grounding.rules[len(written) :], grounding.program
    theory, renewed = grounding.instance.schema.theory, iter(written)
    statements = tuple(next(renewed) if isinstance(each, Rule) else each for each in theory.statements)
    schema = replace(grounding.instance.schema, theory=replace(theory, statements=statements))
    return replace(
        grounding,
        instance=replace(grounding.instance, schema=schema),
        rules=rules,
        program=replace(program, penalties=program.penalties.reweighed(penalties_of(rules).weight)),
    )
