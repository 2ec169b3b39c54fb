"""From `target` lines to listed atoms."""

import math
from dataclasses import replace

import numpy as np

from mostly.errors import MostlyError, warn
from mostly.grounding.assignments import Assignments
from mostly.grounding.database import Database
from mostly.grounding.engine import Engine
from mostly.grounding.evidence import Evidence, is_written_out
from mostly.grounding.formulas import FormulaGrounder
from mostly.grounding.guards import guard_of
from mostly.grounding.joiner import Joiner
from mostly.grounding.limits import RowBudget
from mostly.grounding.nodes import expressions_in
from mostly.grounding.relation import Relation
from mostly.grounding.views import with_views
from mostly.language.clauses import rename_apart
from mostly.language.schema import Schema
from mostly.language.sorts import Sorts
from mostly.language.syntax import And, Atom, Formula, Target, free_variables


def resolve_targets(schema: Schema, sorts: Sorts, evidence: Evidence, workers: int) -> Evidence:
    """List every atom that a target line asks for and that is not observed, and mirror symmetric predicates."""
    symmetric = [name for name, predicate in schema.predicates.items() if "symmetric" in predicate.properties]
    evidence = _mirror(schema, evidence, [name for name in symmetric if name not in evidence.open])
    lines = [(t, atom) for t in schema.theory.select(Target) for atom in t.atoms if not is_written_out(t, atom)]
    if lines:
        evidence = with_views(schema, evidence)
        relations = dict(evidence.relations)
        with Engine(workers) as engine:
            database = Database(engine, schema, sorts, evidence, observed_only=True)
            budget = RowBudget(engine)
            found = engine.map(lambda line: _expand(database, budget, line[1], line[0].condition), lines)
        for (_, atom), rows in zip(lines, found, strict=True):
            relations[atom.predicate] = relations[atom.predicate].with_rows(rows)
            if not len(rows):
                warn(
                    f"this line finds no {atom.predicate} atoms", atom.span, "Check the data of its condition or types."
                )
        evidence = replace(evidence, relations=relations)
    return with_views(schema, _mirror(schema, evidence, [name for name in symmetric if name in evidence.open]))


def _expand(database: Database, budget: RowBudget, atom: Atom, condition: Formula | None) -> Relation:
    if condition is None:
        return _every_atom(Joiner(database, atom, atom.span, budget), atom)
    condition = rename_apart(condition)
    whole = And((atom, condition))
    joiner = Joiner(database, whole, atom.span, budget)
    found = joiner.find(guard_of(condition, True, database.schema), free_variables(whole), [condition], typed=False)
    grounder = FormulaGrounder(joiner, expressions_in(condition, database.schema))
    return found.atoms(atom, database.evidence, target=True).take(grounder.truth(condition, found).shift > 0)


def _every_atom(joiner: Joiner, atom: Atom) -> Relation:
    """The product of the variables' types. It comes sorted, and takes no more memory than its codes."""
    variables = free_variables(atom)
    domains = [joiner.database.domains.shared_by(joiner.sorts[name]) for name in variables]
    size = math.prod(map(len, domains))
    joiner.budget.spend(size, joiner.span)
    columns = {name: grid.ravel() for name, grid in zip(variables, np.meshgrid(*domains, indexing="ij"), strict=True)}
    return Assignments(size, columns).atoms(atom, joiner.database.evidence, target=True)


def _mirror(schema: Schema, evidence: Evidence, predicates: list[str]) -> Evidence:
    """An observed row also stands for its mirror image, where that is not listed."""
    relations = dict(evidence.relations)
    for name in predicates:
        observed = relations[name].take(~relations[name].target)
        mirrored = replace(observed, arguments=observed.arguments[::-1])
        twin = observed.find(mirrored)
        clash = (twin >= 0) & (observed.value[twin] != observed.value)
        if clash.any():
            row = int(clash.argmax())
            one, other = (f"{evidence.name(name, observed, r)} is {observed.value[r]:.10g}" for r in (row, twin[row]))
            raise MostlyError(
                f"{name} is symmetric, but {one} and {other}",
                schema.predicates[name].span,
                "Give both the same value, or list only one of them.",
            )
        relations[name] = relations[name].with_rows(mirrored)
    return replace(evidence, relations=relations)
