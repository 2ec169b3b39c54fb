"""A knowledge graph as an evidence graph."""

import numpy as np

from mostly.discovery.facts import NEVER_HIDDEN, AtomPattern, Facts, PathStep
from mostly.discovery.graph import EvidenceGraph
from mostly.grounding.relation import Relation
from mostly.program.arrays import Ints

TRIPLE = "Triple"
TYPES = ("Entity", "Relation", "Entity")
HEAD, RELATION, TAIL = range(3)


def other_end(end: int) -> int:
    return HEAD + TAIL - end


def atoms_of(relation: int) -> AtomPattern:
    return AtomPattern(TRIPLE, "true", ((RELATION, relation),))


class KnowledgeGraph:
    """The entities are the first nodes of `graph`, in the order of their codes."""

    def __init__(self, triples: Relation, entities: Ints, relations: Ints, part: Ints | None = None) -> None:
        """`entities` and `relations` are sorted codes, and may have more than the triples name."""
        self.triples = triples
        self.entities = entities
        self.relations = relations
        self.part = np.full(len(triples), NEVER_HIDDEN, np.int32) if part is None else part
        steps = [PathStep(atoms_of(relation), HEAD, TAIL) for relation in relations.tolist()]
        facts = {TRIPLE: Facts(triples, TYPES, self.part, open=True)}
        self.graph = EvidenceGraph(facts, steps, {"Entity": entities, "Relation": relations})

    def nodes(self, codes: Ints) -> Ints:
        return self.graph.nodes("Entity", codes)

    def answers(self, relation: int, end: int, node: int) -> Ints:
        """The nodes at the other end of the triples that have this node at `end`."""
        edges = self.graph.edges
        step = self.graph.number[PathStep(atoms_of(relation), end, other_end(end))]
        first = edges.start[node]
        low, high = first + np.searchsorted(edges.step[first : edges.start[node + 1]], [step, step + 1])
        return edges.end[low:high]
