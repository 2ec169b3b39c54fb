"""Which groundings a change of the evidence can touch."""

import numpy as np

from mostly.grounding.evidence import Evidence
from mostly.grounding.guards import Among
from mostly.grounding.instance import Instance
from mostly.grounding.relation import Relation
from mostly.grounding.subsets import EVERY, among_matching
from mostly.language.clauses import whole_formula
from mostly.language.nodes import all_nodes
from mostly.language.syntax import (
    Atom,
    Cardinality,
    Mean,
    Node,
    Quantified,
    Rule,
    SoftQuantified,
    atoms_in,
    free_variables,
)
from mostly.updating.changes import without


def differences(before: Evidence, after: Evidence) -> dict[str, Relation]:
    """For each predicate that differs, the atoms that came, went or changed."""
    found = {}
    for name, new in after.relations.items():
        if (old := before.relations[name]) is not new:
            places = np.arange(len(new)) if old.arguments is new.arguments and len(old) == len(new) else old.find(new)
            kept = np.flatnonzero(places >= 0)
            same = kept[
                (old.target[places[kept]] == new.target[kept])
                & (new.target[kept] | (old.value[places[kept]] == new.value[kept]))
            ]
            if len(rows := Relation.join([without(old, places[same]), without(new, same)], len(new.arguments))):
                found[name] = rows
    return found


class AffectedGroundings:
    def __init__(self, before: Instance, after: Instance) -> None:
        self._after = after
        self._changes = differences(before.evidence, after.evidence)
        self._other_rules = before.schema is not after.schema
        """Then the constants that rules add to types may differ."""
        self._domains = before.domains, after.domains

    def of(self, rule: Rule) -> list[Among]:
        """Tables that cover every grounding of the rule that may have changed."""
        formula = whole_formula(rule)
        atoms, free = atoms_in(formula), free_variables(formula)
        if (self._changes or self._other_rules) and self._reads_the_whole(formula, atoms):
            return [EVERY]
        changed = (atom for atom in dict.fromkeys(atoms) if atom.predicate in self._changes)
        tables = (among_matching(atom, self._changes[atom.predicate], self._after.evidence, free) for atom in changed)
        return [among for among in tables if among.size]

    def _reads_the_whole(self, formula: Node, atoms: tuple[Atom, ...]) -> bool:
        """Whether every grounding depends on something that changed: a mean, a closed predicate's count or a type."""
        schema, evidence = self._after.schema, self._after.evidence
        nodes = list(all_nodes(formula))
        predicates = {atom.predicate for atom in atoms}
        used = (schema.quantifiers[node.quantifier] for node in nodes if isinstance(node, SoftQuantified))
        nodes += [node for declaration in used for node in all_nodes(declaration)]
        if any(isinstance(node, Mean) and node.predicate in self._changes for node in nodes):
            return True
        if any(isinstance(node, Cardinality) for node in nodes) and (predicates - evidence.open) & set(self._changes):
            return True
        quantifies = any(isinstance(node, Quantified | SoftQuantified) for node in nodes)
        if schema.theory.logic == "soft" and not quantifies and not predicates & set(evidence.functions):
            return False  # its variables range over listed atoms, not over types
        kinds = set(self._after.sorts.of_variables(atoms).values())
        before, after = self._domains
        return any(not np.array_equal(before.shared_by(sorts), after.shared_by(sorts)) for sorts in kinds)
