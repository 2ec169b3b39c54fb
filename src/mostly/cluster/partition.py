"""Which share each constant belongs to, and with it each target and each ground rule.

Every worker finds the same partition from the same evidence, so none is ever sent, and a lost share can be rebuilt.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from mostly.cluster.labels import graph_of, propagate_labels
from mostly.grounding.evidence import Evidence
from mostly.grounding.guards import Among
from mostly.grounding.instance import Instance
from mostly.language.clauses import whole_formula
from mostly.language.nodes import all_nodes
from mostly.language.syntax import Arithmetic, Mean, Rule, Variable, atoms_in, free_variables
from mostly.program.arrays import Ints

SMALLEST_SPLIT = 100
"""A model with fewer listed atoms than this goes into one share."""


@dataclass(frozen=True)
class AtomPartition:
    constants: Ints
    """Every code in the evidence, sorted."""
    share: Ints
    """(constants,)"""
    anchors: dict[str, int]
    """For each predicate with targets and arguments, the argument whose share its targets go to."""

    def owners(self, evidence: Evidence) -> Ints:
        """(atoms,) The share of each target."""
        owners = [np.zeros(0, np.int32)]
        for name, relation in evidence.relations.items():
            if name in self.anchors:
                owners.append(self.share[_places(self.constants, _anchoring(evidence, name, self.anchors[name]))])
            else:
                owners.append(np.zeros(relation.target.sum(), np.int32))
        return np.concatenate(owners)

    def within(self, rules: Sequence[Rule], share: int) -> dict[int, list[Among]]:
        """A share's groundings of each rule: those in which one chosen variable stands for a constant of that share."""
        mine = self.constants[self.share == share]
        return {
            number: [Among((variable,), (mine,), len(mine)) if variable else Among((), (), int(share == 0))]
            for number, variable in enumerate(map(self._deciding_variable, rules))
        }

    def narrowed(self, instance: Instance, rules: Sequence[Rule], share: int) -> Instance:
        """Without the observations that none of the share's groundings can read. The types keep their constants."""
        evidence = instance.evidence
        mine = self.share == share
        relations, declared = dict(evidence.relations), dict(evidence.declared)
        for name, positions in self._deciding_columns(instance, rules).items():
            columns = relations[name].arguments
            kept = np.zeros(len(relations[name]), bool)
            for position in positions:
                kept |= mine[_places(self.constants, columns[position])]
            relations[name] = relations[name].take(kept)
            for position, column in enumerate(columns):
                sort = instance.sorts.of_place[name, position]
                declared[sort] = _distinct(np.append(declared.get(sort, column[:0]), _distinct(column)))
        return replace(instance, evidence=replace(evidence, relations=relations, declared=declared))

    def _deciding_columns(self, instance: Instance, rules: Sequence[Rule]) -> dict[str, set[int]]:
        """For each closed predicate that is only ever read at a rule's deciding variable: where that stands in it."""
        nodes = (node for statement in instance.schema.theory.statements for node in all_nodes(statement))
        needed_whole = {node.predicate for node in nodes if isinstance(node, Mean)} | instance.evidence.open
        columns: dict[str, set[int]] = {}
        for rule in rules:
            formula = whole_formula(rule)
            if isinstance(formula, Arithmetic):  # whose cardinalities count over whole columns
                needed_whole |= {atom.predicate for atom in atoms_in(formula)}
                continue
            deciding = Variable(self._deciding_variable(rule) or "")
            for atom in atoms_in(formula):
                if deciding in atom.arguments:
                    columns.setdefault(atom.predicate, set()).add(atom.arguments.index(deciding))
                else:
                    needed_whole.add(atom.predicate)
        return {name: positions for name, positions in columns.items() if name not in needed_whole}

    def _deciding_variable(self, rule: Rule) -> str | None:
        """The one that anchors most of the rule's targets; of equals the last, which is usually the head's."""
        free = free_variables(rule.formula)
        anchoring = [name for name in _anchor_variables(rule, self.anchors) if name in free]
        return max(reversed(anchoring), key=anchoring.count) if anchoring else next(iter(free), None)


def partition(evidence: Evidence, rules: Sequence[Rule], shares: int) -> AtomPartition:
    relations = evidence.relations
    columns = [column for relation in relations.values() for column in relation.arguments]
    columns += [*evidence.declared.values(), np.array(list(evidence.codes.values()), np.int32)]
    constants = _distinct(np.concatenate([_distinct(column) for column in columns]))
    anchors = {
        name: int(np.argmax([len(_distinct(column[relation.target])) for column in relation.arguments]))
        for name, relation in relations.items()
        if relation.arguments and relation.target.any()
    }
    if shares == 1 or sum(map(len, relations.values())) < SMALLEST_SPLIT:
        return AtomPartition(constants, np.zeros(len(constants), np.int32), anchors)
    edges = [
        (_places(constants, relations[name].arguments[one]), _places(constants, relations[name].arguments[other]))
        for name, one, other in _links(rules, anchors)
    ]
    graph = graph_of(len(constants), edges)
    weight = np.diff(graph.start) / 2
    for name, position in anchors.items():
        weight += np.bincount(_places(constants, _anchoring(evidence, name, position)), minlength=len(constants))
    return AtomPartition(constants, propagate_labels(graph, weight, shares), anchors)


def _anchoring(evidence: Evidence, predicate: str, position: int) -> Ints:
    relation = evidence.relations[predicate]
    return relation.arguments[position][relation.target]


def _anchor_variables(rule: Rule, anchors: dict[str, int]) -> list[str]:
    terms = (atom.arguments[anchors[atom.predicate]] for atom in atoms_in(rule.formula) if atom.predicate in anchors)
    return [term.name for term in terms if isinstance(term, Variable)]


def _links(rules: Iterable[Rule], anchors: dict[str, int]) -> list[tuple[str, int, int]]:
    """The pairs of columns that bring two targets of different constants into one ground rule."""
    links = set[tuple[str, int, int]]()
    for rule in rules:
        anchoring = set(_anchor_variables(rule, anchors))
        for atom in atoms_in(rule.formula):
            terms = enumerate(atom.arguments)
            held = {term.name: n for n, term in terms if isinstance(term, Variable) and term.name in anchoring}
            links |= {(atom.predicate, *pair) for pair in combinations(sorted(held.values()), 2)}
    return sorted(links)


def _distinct(codes: Ints) -> Ints:
    """Sorted. Codes that lie close together are ticked off, which is several times quicker than sorting them."""
    if not len(codes) or np.ptp(codes) > 16 * len(codes):
        codes = np.sort(codes)
        return codes[np.diff(codes, prepend=np.int32(-1)) != 0]
    first = codes.min()
    seen = np.zeros(np.ptp(codes) + 1, bool)
    seen[codes - first] = True
    return np.flatnonzero(seen).astype(np.int32) + first


def _places(constants: Ints, codes: Ints) -> Ints:
    """Codes mostly run without gaps up from the first or down from the last, which spares the search."""
    if not len(codes):
        return codes
    last = np.int32(len(constants) - 1)
    places = np.minimum(codes - constants[0], last)
    wrong = np.flatnonzero(constants[places] != codes)
    places[wrong] = np.maximum(codes[wrong] - constants[-1] + last, 0)
    wrong = wrong[constants[places[wrong]] != codes[wrong]]
    places[wrong] = np.searchsorted(constants, codes[wrong])
    return places
