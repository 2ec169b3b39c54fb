"""Views and real predicates in the terms of a system that has neither."""

from dataclasses import replace

import numpy as np

from mostly.exports.contents import cannot_express, renamed_theory
from mostly.exports.weights import without_data_weights
from mostly.formats.trees import claim_name
from mostly.grounding.instance import Instance
from mostly.language import syntax as s
from mostly.language.nodes import all_nodes
from mostly.language.views import view_of


def without_views(instance: Instance, system: str) -> tuple[Instance, list[str]]:
    """Each view as a closed predicate of its own, and a note on each. A real predicate only lists its atoms."""
    instance, notes = without_data_weights(instance)
    schema, evidence = instance.schema, instance.evidence
    relations = dict(evidence.relations)
    for node in (node for rule in schema.theory.rules for node in all_nodes(rule)):
        if isinstance(node, s.Atom | s.Mean) and node.predicate in schema.real_predicates:
            remedy = f"Read {node.predicate} through @Ramp, or scale its values to [0, 1] and remove the word real."
            raise cannot_express(system, f"the real predicate {node.predicate} in a sum", node.span, remedy)
    for name in sorted(schema.real_predicates):
        relations[name] = replace(relations[name], value=np.ones(len(relations[name])))
        notes.append(f"{name} is real, so its atoms are listed without their values")
    taken = {name.lower() for name in schema.predicates}
    names: dict[str, str] = {}
    for name in schema.predicates:
        if view := view_of(name):
            names[name] = claim_name(f"{view.base}_{view.kind[1:]}", taken)
            notes.append(f"{names[name]} stands for {name}, and holds its values for this data")
    if not notes:
        return instance, notes

    def renamed(name: str) -> str:
        return names.get(name, name)

    theory = renamed_theory(schema.theory, names, {})
    predicates = {renamed(name): replace(each, name=renamed(name)) for name, each in schema.predicates.items()}
    places = {(renamed(name), position): sort for (name, position), sort in instance.sorts.of_place.items()}
    plain = replace(
        instance,
        schema=replace(schema, theory=theory, predicates=predicates),
        sorts=replace(instance.sorts, of_place=places),
        evidence=replace(evidence, relations={renamed(name): relation for name, relation in relations.items()}),
    )
    return plain, notes
