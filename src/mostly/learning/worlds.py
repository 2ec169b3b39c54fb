"""A whole observed world as labels, for the learners that fit a distribution and not a prediction."""

import math
from collections.abc import Collection

from mostly.errors import MostlyError
from mostly.grounding.instance import Instance
from mostly.grounding.relation import Relation
from mostly.language.nodes import all_nodes
from mostly.language.schema import Schema
from mostly.language.syntax import Atom, Mean, SoftQuantified, atoms_in
from mostly.language.views import view_of
from mostly.learning.dataset import targets_depend_on
from mostly.learning.labels import observed_labels

MOST_LABELS = 30_000_000


def can_hide_whole(schema: Schema, predicates: Collection[str]) -> bool:
    """Not if the model treats the observed values of these predicates otherwise than the unknown ones."""
    for node in (node for rule in schema.theory.rules for node in all_nodes(rule)):
        if isinstance(node, Mean) and node.predicate in predicates:
            return False
        if isinstance(node, Atom) and (view := view_of(node.predicate)) and view.base in predicates:
            return False
        if isinstance(node, SoftQuantified) and any(atom.predicate in predicates for atom in atoms_in(node)):
            declared = schema.quantifiers[node.quantifier]
            if declared.observed or declared.smoothing:
                return False
    return schema.theory.logic != "soft" and not targets_depend_on(schema, predicates)


def world_labels(instance: Instance, predicate: str) -> Relation:
    """The observed values. In Boolean logic a predicate without targets is observed in full: the rest of it is 0."""
    listed = instance.evidence.relations[predicate]
    if instance.schema.theory.logic != "boolean" or listed.target.any():
        return observed_labels(instance, predicate)
    domains = instance.domains.of_arguments(predicate)
    if (size := math.prod(map(len, domains))) > MOST_LABELS:
        message = f"{predicate} has {size:,} atoms, which is too many to learn a distribution of"
        remedy = "Name the predicates to predict with --predicate."
        raise MostlyError(message, instance.schema.predicates[predicate].span, remedy)
    return listed.or_zeros(domains)
