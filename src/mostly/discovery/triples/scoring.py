"""The scores that one relation's rules give the answers to a query, without going through all entities."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from mostly.discovery.facts import NOTHING_HIDDEN, Path
from mostly.discovery.features import Count, Heads, Identical, Named, WeightedRule, scores_of
from mostly.discovery.triples.knowledge import TYPES, KnowledgeGraph, other_end
from mostly.discovery.walks import PathWeights, score_reached
from mostly.program.arrays import Floats, Ints, Offsets, offsets_from


class QueryScorer:
    """A rule's body is one condition: on a path between the ends, on one end alone, or that the ends are the same."""

    def __init__(self, knowledge: KnowledgeGraph, rules: Sequence[WeightedRule], end: int) -> None:
        """`end` is the one that queries give."""
        self._knowledge = knowledge
        self._end = end
        self._same = 0.0
        self._on_end: dict[int, list[WeightedRule]] = defaultdict(list)
        ramps: dict[Path, list[tuple[float, float, float]]] = defaultdict(list)
        for rule in rules:
            match rule.body[0].feature if rule.body else None:
                case Count(target=int()) as count:
                    path = count.path if count.source == end else count.reversed().path
                    ramps[path].append((rule.body[0].low, rule.body[0].high, rule.weight))
                case Count(source=position) | Named(position=position):
                    self._on_end[position].append(rule)
                case Identical():
                    self._same += rule.weight
                case None:
                    self._on_end[end].append(rule)
                case other:
                    raise AssertionError(other)
        self._paths = list(ramps)
        start = offsets_from(np.array([len(each) for each in ramps.values()], np.int64))
        columns = np.array([ramp for each in ramps.values() for ramp in each], float).reshape(-1, 3).T.copy()
        self._weights = PathWeights(start, *columns)

    @cached_property
    def alone(self) -> Floats:
        """(entities,) What each answer scores whatever the query."""
        return self._scores_at(other_end(self._end), np.arange(len(self._knowledge.entities), dtype=np.int32))

    @cached_property
    def best_alone(self) -> Offsets:
        return np.argsort(-self.alone, kind="stable")

    def given(self, sources: Ints) -> Floats:
        """What all answers to each query score alike."""
        return self._scores_at(self._end, sources)

    def reached(self, sources: Ints, hidden: Ints | None = None) -> Iterator[tuple[Ints, Floats]]:
        """For each query, the answers that a rule joins to it, and their scores with `alone` but without `given`."""
        hidden = np.full(len(sources), NOTHING_HIDDEN, np.int32) if hidden is None else hidden
        found = score_reached(self._knowledge.graph, self._paths, self._weights, sources, hidden)
        for source, (nodes, scores) in zip(sources, found, strict=True):
            if self._same:
                if source not in nodes:
                    nodes = np.append(nodes, source)
                    scores = np.append(scores, 0.0)
                scores[nodes == source] += self._same
            yield nodes, scores + self.alone[nodes]

    def _scores_at(self, position: int, nodes: Ints) -> Floats:
        codes = self._knowledge.entities[nodes]
        heads = Heads((codes, codes, codes), TYPES, np.full(len(nodes), NOTHING_HIDDEN, np.int32))
        return scores_of(self._knowledge.graph, heads, self._on_end[position])
