"""From `target` lines to listed atoms."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mostly.errors import MostlyError, warn
from mostly.grounding.assignments import Assignments
from mostly.grounding.database import Database
from mostly.grounding.engine import Engine
from mostly.grounding.evidence import Evidence, is_written_out
from mostly.grounding.formulas import FormulaGrounder
from mostly.grounding.guards import Among, all_of, guard_of
from mostly.grounding.holders import ALONE, Holders
from mostly.grounding.joiner import Joiner
from mostly.grounding.limits import RowBudget
from mostly.grounding.nodes import expressions_in
from mostly.grounding.relation import Relation
from mostly.grounding.views import with_views
from mostly.language.clauses import rename_apart
from mostly.language.schema import Schema
from mostly.language.sorts import Sorts
from mostly.language.syntax import And, Atom, Formula, Target, free_variables

TargetLine = tuple[Atom, Formula | None]
"""An atom to list, and the condition on it."""

Divide = Callable[[Schema, Sorts, Evidence, Sequence[TargetLine], Engine], tuple[Evidence, Sequence[Among | None]]]
"""Gives one holder's part of each line's assignments, and evidence that holds all that those read."""


def resolve_targets(
    schema: Schema,
    sorts: Sorts,
    evidence: Evidence,
    workers: int,
    holders: Holders = ALONE,
    divide: Divide | None = None,
) -> Evidence:
    """List every atom that a target line asks for and that is not observed, and mirror symmetric predicates."""
    symmetric = [name for name, predicate in schema.predicates.items() if "symmetric" in predicate.properties]
    evidence = _mirror(schema, evidence, [name for name in symmetric if name not in evidence.open], holders)
    lines = [
        (atom, target.condition and rename_apart(target.condition))
        for target in schema.theory.select(Target)
        for atom in target.atoms
        if not is_written_out(target, atom)
    ]
    if lines:
        evidence = with_views(schema, evidence)
        relations = dict(evidence.relations)
        with Engine(workers) as engine:
            read, parts = divide(schema, sorts, evidence, lines, engine) if divide else (evidence, [None] * len(lines))
            database = Database(engine, schema, sorts, read, observed_only=True)
            budget = RowBudget(engine)
            with holders.failing_together():
                found = engine.map(lambda n: _expand(database, budget, *lines[n], parts[n]), range(len(lines)))
        del read, database
        for (atom, _), rows in zip(lines, found, strict=True):
            listed, asked = holders.by_atom([relations[atom.predicate], rows])
            relations[atom.predicate] = listed.with_rows(asked)
            if not any(holders.gather(len(rows))):
                warn(
                    f"this line finds no {atom.predicate} atoms", atom.span, "Check the data of its condition or types."
                )
        evidence = replace(evidence, relations=relations)
    return with_views(schema, _mirror(schema, evidence, [name for name in symmetric if name in evidence.open], holders))


def _expand(
    database: Database, budget: RowBudget, atom: Atom, condition: Formula | None, part: Among | None
) -> Relation:
    if condition is None:
        return _every_atom(Joiner(database, atom, atom.span, budget), atom, part)
    whole = And((atom, condition))
    joiner = Joiner(database, whole, atom.span, budget)
    guard = guard_of(condition, True, database.schema)
    guard = all_of([guard, ((part,),)]) if part else guard
    found = joiner.find(guard, free_variables(whole), [condition], typed=False)
    grounder = FormulaGrounder(joiner, expressions_in(condition, database.schema))
    return found.atoms(atom, database.evidence, target=True).take(grounder.truth(condition, found).shift > 0)


def _every_atom(joiner: Joiner, atom: Atom, part: Among | None) -> Relation:
    """The product of the variables' types. It comes sorted, and takes no more memory than its codes."""
    variables = free_variables(atom)
    domains = [joiner.database.domains.shared_by(joiner.sorts[name]) for name in variables]
    if part:
        place = variables.index(part.variables[0])
        domains[place] = np.intersect1d(domains[place], part.columns[0], assume_unique=True)
    size = math.prod(map(len, domains))
    joiner.budget.spend(size, joiner.span)
    columns = {name: grid.ravel() for name, grid in zip(variables, np.meshgrid(*domains, indexing="ij"), strict=True)}
    return Assignments(size, columns).atoms(atom, joiner.database.evidence, target=True)


def _mirror(schema: Schema, evidence: Evidence, predicates: list[str], holders: Holders) -> Evidence:
    """An observed row also stands for its mirror image, where that is not listed."""
    relations = dict(evidence.relations)
    for name in predicates:
        mirrored = relations[name].take(~relations[name].target)
        listed, mirrored = holders.by_atom([relations[name], replace(mirrored, arguments=mirrored.arguments[::-1])])
        observed = listed.observed()
        twin = observed.find(mirrored)
        clashing = np.flatnonzero(twin >= 0)
        clashing = clashing[observed.value[twin[clashing]] != mirrored.value[clashing]]
        with holders.failing_together():
            if len(clashing):
                image = int(clashing[twin[clashing].argmin()])
                original = replace(mirrored, arguments=mirrored.arguments[::-1])
                one, other = (
                    f"{evidence.name(name, rows, row)} is {rows.value[row]:.10g}"
                    for rows, row in ((observed, twin[image]), (original, image))
                )
                raise MostlyError(
                    f"{name} is symmetric, but {one} and {other}",
                    schema.predicates[name].span,
                    "Give both the same value, or list only one of them.",
                )
        relations[name] = listed.with_rows(mirrored)
    return replace(evidence, relations=relations)
