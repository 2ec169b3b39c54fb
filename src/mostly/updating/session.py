"""A ground problem that changes, with the last answer carried along as the next starting point."""

import weakref
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mostly.errors import MostlyError, did_you_mean
from mostly.grounding.engine import Engine
from mostly.grounding.evidence import Evidence, with_schema
from mostly.grounding.grounder import Grounding, penalties_of, rules_of
from mostly.grounding.instance import Instance
from mostly.grounding.review import drop_broken_constraints, warn_of_idle_rules
from mostly.grounding.targets import resolve_targets
from mostly.language.schema import Schema
from mostly.language.sorts import infer_sorts
from mostly.language.syntax import Rule
from mostly.language.weights import reweighted_rules
from mostly.lazy import ground_for_map, lazy_rules, solve_grounding
from mostly.program.arrays import Ints
from mostly.settings import Settings
from mostly.solvers.context import SolveContext
from mostly.solvers.solution import Solution
from mostly.updating.changes import changed
from mostly.updating.regrounding import reground
from mostly.updating.rules import RuleChange, with_rules


class Session:
    """What updates keep between one grounding and the next. A change that is refused leaves everything as it was."""

    def __init__(self, instance: Instance, listed: Evidence, workers: int) -> None:
        self._listed = listed
        self._workers = workers
        engine = Engine(workers)
        weakref.finalize(self, engine.close).atexit = False
        self._database = instance.database(engine)
        self._last: Solution | None = None
        self._retired: list[Rule] = []
        """The rules that were removed. Their predicates stay."""
        self._changed = False
        self._touched: Ints | None = None
        """The atoms around which the last answer no longer fits; None when that may be anywhere."""

    def solve(self, grounding: Grounding, settings: Settings) -> tuple[Grounding, Solution]:
        """From the last answer if there has been a change since; else afresh, so that a solve can be repeated."""
        program = grounding.program
        logic = grounding.instance.schema.theory.logic
        start = self._last if self._changed else None
        convex = logic == "soft" and not len(program.graph)
        context = SolveContext(settings, start=start, changed=self._touched, duals=convex and not grounding.deferred)
        solved, solution = solve_grounding(grounding, context)
        self._last = solution
        if solution.status == "infeasible" or solution.hard_weight:
            self._last = None
        self._changed = False
        self._touched = np.zeros(0, np.int32)
        return solved, solution

    def update(
        self, old: Grounding, weights: Mapping[int, float], rules: RuleChange, facts: Any, remove: Any, targets: Any
    ) -> Grounding:
        """`weights` and `rules` number the rules as `old` does."""
        theory = old.instance.schema.theory
        written = reweighted_rules(old.rules[: len(theory.rules)], theory.logic, weights)
        grounding = _with_weights_of(written, old) if weights else old
        if rules or not (facts is None and remove is None and targets is None):
            grounding = self._reground(grounding, rules, facts, remove, targets)
        if weights or rules:
            self._touched = None
        self._changed = True
        return grounding

    def _reground(self, old: Grounding, rules: RuleChange, facts: Any, remove: Any, targets: Any) -> Grounding:
        schema, sorts = old.instance.schema, old.instance.sorts
        listed = self._listed
        engine = self._database.engine
        if rules:
            schema = rules.apply(schema, self._retired)
            sorts = infer_sorts(schema)
            listed = with_schema(schema, listed, engine)
        listed = changed(schema, listed, engine, facts=facts, remove=remove, targets=targets)
        _require_data(schema, listed, self._listed)
        evidence = resolve_targets(schema, sorts, listed, self._workers)
        instance = replace(old.instance, schema=schema, sorts=sorts, evidence=evidence)
        sources = rules.sources(old)
        last, touched = self._last, self._touched
        if (
            listed.open != self._listed.open
            or sorts != old.instance.sorts
            or listed.relations.keys() != old.evidence.relations.keys()
        ):
            # The other rules change their meaning too.
            grounding = ground_for_map(instance, self._workers, assignments=True)
            self._database.close()
            self._database = instance.database(engine)
            last = None
        else:
            before = old
            if rules:
                before, stays = with_rules(old, rules_of(schema, evidence), sources)
                last = last and replace(last, duals=None if last.duals is None else last.duals[stays])
            added = {number for number, source in enumerate(sources) if source is None}
            step = reground(before, instance, self._database, self._workers, added, lazy_rules(instance))
            grounding = step.grounding
            if last and touched is not None:
                earlier = touched if step.atom_numbers is None else step.atom_numbers[touched]
                touched = np.union1d(earlier[earlier >= 0], step.touched)
            last = last and step.carry(last)
        warn_of_idle_rules(grounding, [number for number, source in enumerate(sources) if source is None])
        kept = drop_broken_constraints(grounding, quiet=False)
        if last and kept is not grounding:
            last = replace(last, duals=None)
            touched = None
        self._retired += [old.rules[number] for number in sorted(rules.removed)]
        self._listed = listed
        self._last = last
        self._touched = touched
        return kept


def _require_data(schema: Schema, listed: Evidence, before: Evidence) -> None:
    """Of the predicates that added rules bring in."""
    for name, predicate in schema.base_predicates.items():
        if name not in before.relations and predicate.types is None and not len(listed.relations[name]):
            raise MostlyError(
                f"unknown predicate {name}{did_you_mean(name, before.relations)}",
                predicate.span,
                "Check its spelling, or give its rows as facts or targets in the same update.",
            )


def _with_weights_of(written: tuple[Rule, ...], grounding: Grounding) -> Grounding:
    rules = written + grounding.rules[len(written) :]
    program = grounding.program
    schema = replace(grounding.instance.schema, theory=grounding.instance.schema.theory.with_rules(written))
    return replace(
        grounding,
        instance=replace(grounding.instance, schema=schema),
        rules=rules,
        program=replace(program, penalties=program.penalties.reweighed(penalties_of(rules).weight)),
    )
