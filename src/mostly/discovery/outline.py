"""All of a discovered model but its rules: the logic, declarations and target line that the data implies."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mostly.data.survey import Surveyed
from mostly.discovery.formulas import general_head
from mostly.discovery.sorts import infer_types
from mostly.grounding.evidence import Evidence
from mostly.grounding.instance import Instance
from mostly.grounding.relation import Relation
from mostly.language import syntax as s
from mostly.language.schema import Schema
from mostly.language.views import View
from mostly.learning.labels import groups_of
from mostly.program.arrays import Ints, sum_by

MOST_CATEGORIES = 100
MOST_PAIRS = 100_000
"""With no more combinations of a predicate's types, and nothing to choose among them, all are inferred."""

_FEWEST_GROUPS = 6


@dataclass(frozen=True)
class Outline:
    logic: s.Logic
    statements: tuple[s.Statement, ...]


def untyped_declarations(tables: Sequence[Surveyed]) -> tuple[s.PredicateDeclaration, ...]:
    """Enough to read the tables."""
    return tuple(s.PredicateDeclaration(each.name, (s.ANY_TYPE,) * each.arity, real=each.real) for each in tables)


def listed_atoms(evidence: Evidence, predicate: str) -> Relation:
    """With those of its truth table."""
    listed = evidence.relations[predicate]
    return evidence.truth[predicate].with_rows(listed) if predicate in evidence.truth else listed


def types_of(schema: Schema, evidence: Evidence, tables: Sequence[Surveyed] = ()) -> dict[str, tuple[str, ...]]:
    """Declared types stay; the others are inferred."""
    headers = {each.name: each.columns for each in tables}
    predicates = [each for each in schema.base_predicates.values() if each.name not in evidence.functions]
    return infer_types(
        {each.name: listed_atoms(evidence, each.name).arguments for each in predicates},
        {each.name: headers.get(each.name) or (None,) * each.arity for each in predicates},
        {each.name: each.types for each in predicates if each.types},
    )


def domains_of(evidence: Evidence, types: dict[str, tuple[str, ...]]) -> dict[str, Ints]:
    columns: dict[str, list[Ints]] = {name: [codes] for name, codes in evidence.declared.items()}
    for predicate, names in types.items():
        for name, column in zip(names, listed_atoms(evidence, predicate).arguments, strict=True):
            columns.setdefault(name, []).append(column)
    return {name: np.unique(np.concatenate(each)) for name, each in columns.items()}


def outline_of(instance: Instance, predicate: str, tables: Sequence[Surveyed], given: Schema | None) -> Outline:
    """`tables` are those that the model `given` does not know, and `instance` has read them without types."""
    evidence = instance.evidence
    types = types_of(instance.schema, evidence, tables)
    domains = domains_of(evidence, types)
    inferred = {predicate, *evidence.open, *evidence.truth}
    graded = {name for name in types if not _is_crisp(listed_atoms(evidence, name))}
    logic = given.theory.logic if given else "fuzzy" if graded & inferred else "boolean"
    atoms = listed_atoms(evidence, predicate)
    is_new = any(each.name == predicate for each in tables)
    one_of_k = is_new and predicate not in graded and _is_one_of_k(atoms, types[predicate], domains)
    statements: list[s.Statement] = [
        s.PredicateDeclaration(
            each.name,
            types[each.name],
            ("functional",) if one_of_k and each.name == predicate else (),
            real=each.real or (logic == "boolean" and each.name in graded - inferred),
        )
        for each in tables
    ]
    has_line = any(
        atom.predicate == predicate for each in instance.schema.theory.select(s.Target) for atom in each.atoms
    )
    has_table = any(each.predicate == predicate and each.role == "targets" for each in evidence.tables)
    if not has_line and (is_new or predicate not in evidence.open) and (one_of_k or not has_table):
        head = general_head(predicate, types[predicate])
        statements.append(_target_line(head, evidence, types, domains, one_of_k=one_of_k))
    return Outline(logic, tuple(statements))


def _is_crisp(relation: Relation) -> bool:
    return not ((relation.value != 0) & (relation.value != 1) & ~np.isnan(relation.value)).any()


def _is_one_of_k(atoms: Relation, types: tuple[str, ...], domains: dict[str, Ints]) -> bool:
    """Whether the last argument is a category, of which each labelled group has exactly one."""
    if len(types) < 2 or types[-1] in types[:-1] or not 2 <= len(domains[types[-1]]) <= MOST_CATEGORIES:
        return False
    labelled = atoms.observed()
    group = groups_of(labelled.arguments, len(labelled), [len(types) - 1])
    sums = sum_by(group, labelled.value, int(group.max(initial=-1)) + 1)
    return len(sums) >= max(_FEWEST_GROUPS, 2 * len(domains[types[-1]])) and bool((sums == 1).all())


def _target_line(
    head: s.Atom, evidence: Evidence, types: dict[str, tuple[str, ...]], domains: dict[str, Ints], *, one_of_k: bool
) -> s.Target:
    """Infer the atoms of the smallest table that lists all of the predicate's, or else every combination."""
    own = types[head.predicate]
    atoms = listed_atoms(evidence, head.predicate)
    if one_of_k or len(own) == 1:
        return s.Target((head,))
    covers = [
        (len(table), name)
        for name, table in ((name, evidence.relations[name]) for name in types if types[name] == own)
        if name != head.predicate and (table.value == 1).all() and (table.find(atoms) >= 0).all()
    ]
    if covers:
        return s.Target((head,), replace(head, predicate=min(covers)[1]))
    if not atoms.target.any() and math.prod(len(domains[name]) for name in own) <= MOST_PAIRS:
        return s.Target((head,))
    return s.Target((head,), replace(head, predicate=View("@Listed", head.predicate).name))
