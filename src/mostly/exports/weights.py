"""Weights from data in the terms of a system whose weights are numbers."""

from collections.abc import Iterator
from dataclasses import replace

from mostly.grounding.assignments import Assignments, constants_at
from mostly.grounding.grounder import ground
from mostly.grounding.instance import Instance
from mostly.language import syntax as s
from mostly.language.clauses import substitute_in_rule
from mostly.language.nodes import all_nodes
from mostly.language.printer import format_formula


def without_data_weights(instance: Instance) -> tuple[Instance, list[str]]:
    """Each such rule once for each atom that weighs a ground rule, and a note on each."""
    schema, evidence = instance.schema, instance.evidence
    atoms = dict.fromkeys(rule.weight_atom for rule in schema.theory.rules if rule.weight_atom)
    if not atoms:
        return instance, []
    statements = tuple(each for statement in schema.theory.statements for each in _written_out(statement, instance))
    relations = {
        name: replace(rows, value=(rows.value != 0).astype(float)) if name.lower() in schema.weight_predicates else rows
        for name, rows in evidence.relations.items()
    }
    terms = (node for each in statements if isinstance(each, s.Rule) for node in all_nodes(each))
    codes = {term.text: evidence.constants.code(term.text) for term in terms if isinstance(term, s.Constant)}
    plain = replace(
        instance,
        schema=replace(schema, theory=replace(schema.theory, statements=statements)),
        evidence=replace(evidence, relations=relations, codes=codes | evidence.codes),
    )
    return plain, [f"the weights from {format_formula(atom)} are written out for this data" for atom in atoms]


def _written_out(rule: s.Statement, instance: Instance) -> Iterator[s.Statement]:
    if not (isinstance(rule, s.Rule) and rule.weight_atom and rule.weight is not None):
        yield rule
        return
    grounding = ground(instance, 1, rules=[rule], assignments=True, merge=False)
    rows, penalties = grounding.program.rows, grounding.program.penalties
    distinct, place = Assignments(len(rows), grounding.assignments[0]).distinct(s.free_variables(rule.weight_atom))
    factors = dict(zip(place.tolist(), penalties.factor_of(rows.rule).tolist(), strict=True))
    for row in range(distinct.size):
        instantiated = substitute_in_rule(rule, constants_at(instance.evidence, distinct.columns, row))
        yield replace(instantiated, weight=rule.weight * factors[row], weight_atom=None)
