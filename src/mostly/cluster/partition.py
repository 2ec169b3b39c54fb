"""Which share each constant belongs to, and with it each target and each ground rule."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mostly.cluster.exchange import Exchange, distinct
from mostly.cluster.fetching import PartialEvidence
from mostly.cluster.labels import graph_of, propagate_labels
from mostly.grounding.guards import Among
from mostly.grounding.relation import Relation
from mostly.language.syntax import Rule, Variable, atoms_in, free_variables
from mostly.program.arrays import Ints

SMALLEST_SPLIT = 100
"""A model with fewer listed atoms than this goes into one share."""


@dataclass(frozen=True)
class AtomPartition:
    share: Ints
    """(constants,) By place."""
    anchors: dict[str, int]
    """For each predicate with targets and arguments, the argument whose share its targets go to."""

    def owners(self, evidence: PartialEvidence, predicate: str) -> Ints:
        """The share of each of the predicate's rows."""
        relation = evidence.relations[predicate]
        if not relation.arguments:
            return np.zeros(len(relation), np.int32)
        return self.share[evidence.places(relation.arguments[self.anchors.get(predicate, 0)])]

    def within(self, evidence: PartialEvidence, rules: Sequence[Rule], share: int) -> dict[int, list[Among]]:
        """A share's groundings of each rule: those in which one chosen variable stands for a constant of that share."""
        own = evidence.every_code[self.share == share]
        return {
            number: [Among((variable,), (own,), len(own)) if variable else Among((), (), int(share == 0))]
            for number, variable in enumerate(map(self.deciding_variable, rules))
        }

    def deciding_variable(self, rule: Rule) -> str | None:
        """The one that anchors most of the rule's targets; of equals the last, which is usually the head's."""
        free = free_variables(rule.formula)
        anchoring = [name for name in _anchor_variables(rule, self.anchors) if name in free]
        return max(reversed(anchoring), key=anchoring.count) if anchoring else next(iter(free), None)


def partition(evidence: PartialEvidence, rules: Sequence[Rule], exchange: Exchange) -> AtomPartition:
    """Each worker gives one range of the atoms, and all get the same partition."""
    relations = evidence.relations
    size = len(evidence.every_code)
    anchors = _anchors(relations, exchange)
    if exchange.count == 1 or sum(exchange.gather(sum(map(len, relations.values())))) < SMALLEST_SPLIT:
        return AtomPartition(np.zeros(size, np.int32), anchors)
    rows = exchange.rows
    edges = (
        (evidence.places(relations[name].arguments[one]), evidence.places(relations[name].arguments[other]))
        for name, one, other in _links(rules, anchors)
    )
    graph = graph_of(size, edges, exchange)
    weight = np.concatenate(exchange.gather(np.diff(graph.start) / 2))
    for name, position in anchors.items():
        anchoring = evidence.places(relations[name].arguments[position][relations[name].target])
        for places, targets in exchange.gather(np.unique(anchoring, return_counts=True)):
            weight[places] += targets
    share = propagate_labels(graph, weight, exchange)
    exchange.rows = rows
    return AtomPartition(share, anchors)


def _anchors(relations: dict[str, Relation], exchange: Exchange) -> dict[str, int]:
    """Of each predicate's arguments, the one in which its targets have the most constants."""
    with_targets = set[str]().union(*exchange.gather({name for name, each in relations.items() if each.target.any()}))
    chosen = {name: each for name, each in relations.items() if name in with_targets and each.arguments}
    columns = [distinct(column[each.target]) for each in chosen.values() for column in each.arguments]
    sizes = iter(map(len, exchange.unions(columns)))
    return {name: int(np.argmax([next(sizes) for _ in each.arguments])) for name, each in chosen.items()}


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
