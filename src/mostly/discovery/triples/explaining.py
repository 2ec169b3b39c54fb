"""Why a triple has its score: the rules whose bodies hold, each with some of its walks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from mostly.discovery.facts import NOTHING_HIDDEN, Path
from mostly.discovery.features import Count, FeatureValues, Heads, WeightedRule, features_in
from mostly.discovery.triples.knowledge import HEAD, TYPES, KnowledgeGraph
from mostly.program.arrays import Ints

SHOWN_WALKS = 3

Triple = tuple[int, int, int]


@dataclass(frozen=True)
class Contribution:
    rule: int
    """Its place among the relation's rules."""
    log_odds: float
    count: int
    walks: list[list[Triple]]
    """In codes."""


def contributions(
    knowledge: KnowledgeGraph, rules: Sequence[WeightedRule], triples: Sequence[Triple]
) -> list[list[Contribution]]:
    """For each triple, all that make up its log-odds, the highest first."""
    columns: Ints = np.array(triples, np.int32).reshape(-1, 3).T
    heads = Heads(tuple(columns), TYPES, np.full(len(triples), NOTHING_HIDDEN, np.int32))
    values = FeatureValues(knowledge.graph, heads, features_in(rule.body for rule in rules))
    found: list[list[Contribution]] = [[] for _ in triples]
    for number, rule in enumerate(rules):
        truths = values.truths(rule.body)
        count = next((each.feature for each in rule.body if isinstance(each.feature, Count)), None)
        counts = values[count] if count else np.zeros(len(triples))
        for row in np.flatnonzero(truths):
            walks = []
            if count:
                nodes = knowledge.nodes(columns[:, row])
                end = None if count.target is None else int(nodes[count.target])
                walks = list(islice(_walks(knowledge, count.path, int(nodes[count.source]), end, set()), SHOWN_WALKS))
            found[row].append(Contribution(number, rule.weight * float(truths[row]), int(counts[row]), walks))
    return [sorted(each, key=lambda contribution: -contribution.log_odds) for each in found]


def _walks(
    knowledge: KnowledgeGraph, path: Path, node: int, end: int | None, dead_ends: set[tuple[int, int]]
) -> Iterator[list[Triple]]:
    if not path:
        if end in (None, node):
            yield []
        return
    if (len(path), node) in dead_ends:
        return
    dead_ends.add((len(path), node))
    ((_, relation),) = path[0].atoms.constants
    for onward in knowledge.answers(relation, path[0].source, node).tolist():
        for rest in _walks(knowledge, path[1:], onward, end, dead_ends):
            dead_ends.discard((len(path), node))
            here, there = knowledge.entities[[node, onward]].tolist()
            yield [(here, relation, there) if path[0].source == HEAD else (there, relation, here), *rest]
