"""What a rule's body can say about the arguments of its head, and the value of that for given atoms."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import assert_never

import numpy as np
from scipy import sparse

from mostly.discovery.facts import AtomPattern, Path, reversed_path
from mostly.discovery.graph import EvidenceGraph
from mostly.discovery.walks import count_walks
from mostly.grounding.relation import Relation
from mostly.program.arrays import Floats, Ints, Mask, Offsets
from mostly.program.graph import ramp

SMOOTHING = 1
"""A share has so many imaginary members for whom the claim fails, so that one of one counts less than ten of ten."""


@dataclass(frozen=True)
class Count:
    """The walks along a path from one of the head's arguments to another, or to anywhere."""

    source: int
    path: Path
    target: int | None

    def reversed(self) -> "Count":
        assert self.target is not None
        return Count(self.target, reversed_path(self.path), self.source)


@dataclass(frozen=True)
class Proportion:
    """The walks of `claim` among those of `members`.

    The members have the same path but end anywhere, or lack the last step, or take it along every known atom.
    """

    claim: Count
    members: Count


@dataclass(frozen=True)
class Lookup:
    """One atom. With the reading `ramp` this is its real value, or minus infinity where it has none."""

    atoms: AtomPattern
    arguments: tuple[int, ...]
    """For each argument that is not a constant, its position in the head."""


@dataclass(frozen=True)
class Identical:
    """Two of the head's arguments are the same."""

    first: int
    second: int


@dataclass(frozen=True)
class Named:
    """One of the head's arguments is this constant."""

    position: int
    code: int


Feature = Count | Proportion | Lookup | Identical | Named


@dataclass(frozen=True)
class BodyCondition:
    """A feature as a degree of truth: a literal of a rule's body."""

    feature: Feature
    low: float = 0.0
    high: float = 1.0
    negated: bool = False

    def truths(self, values: Floats) -> Floats:
        truths = ramp(values, self.low, self.high)
        return 1.0 - truths if self.negated else truths


Body = tuple[BodyCondition, ...]


@dataclass(frozen=True)
class WeightedRule:
    """Adds `weight` times the truth of its body to the score of the head. An empty body is true."""

    body: Body
    weight: float
    support: int = 0
    """The labels for which the body is above 0."""
    gain: float | None = None
    """By how much the loss on held-out labels rises without the rule."""


@dataclass(frozen=True)
class Heads:
    """Atoms of the predicate to predict, each with the part of the labels that its features must not see."""

    arguments: tuple[Ints, ...]
    types: tuple[str, ...]
    hidden: Ints

    def __len__(self) -> int:
        return len(self.hidden)

    def take(self, rows: Offsets | Mask) -> "Heads":
        return Heads(tuple(column[rows] for column in self.arguments), self.types, self.hidden[rows])

    def nodes(self, graph: EvidenceGraph, position: int) -> Ints:
        return graph.nodes(self.types[position], self.arguments[position])


class FeatureValues:
    """The values of some features at some heads."""

    def __init__(self, graph: EvidenceGraph, heads: Heads, features: Iterable[Feature]) -> None:
        self.heads = heads
        self._graph = graph
        self._counts: dict[Count, tuple[sparse.csc_array, int]] = {}
        by_ends: dict[tuple[int, int | None], list[Count]] = defaultdict(list)
        for count in dict.fromkeys(_forward(count) for feature in features for count in counts_in(feature)):
            by_ends[count.source, count.target].append(count)
        for (source, target), counts in by_ends.items():
            targets = None if target is None else heads.nodes(graph, target)
            paths = [count.path for count in counts]
            matrix = count_walks(graph, paths, heads.nodes(graph, source), targets, heads.hidden).tocsc()
            self._counts |= {count: (matrix, column) for column, count in enumerate(counts)}

    def __getitem__(self, feature: Feature) -> Floats:
        match feature:
            case Count():
                matrix, column = self._counts[_forward(feature)]
                entries = slice(matrix.indptr[column], matrix.indptr[column + 1])
                values = np.zeros(len(self.heads))
                values[matrix.indices[entries]] = matrix.data[entries]
                return values
            case Proportion():
                return self[feature.claim] / (self[feature.members] + SMOOTHING)
            case Lookup():
                return self._look_up(feature)
            case Identical():
                return (self.heads.arguments[feature.first] == self.heads.arguments[feature.second]).astype(float)
            case Named():
                return (self.heads.arguments[feature.position] == feature.code).astype(float)
        assert_never(feature)

    def truths(self, body: Body) -> Floats:
        total = np.ones(len(self.heads))
        for condition in body:
            total = conjunction(total, condition.truths(self[condition.feature]))
        return total

    def columns(self, bodies: Iterable[Body]) -> Floats:
        """(1 + bodies, heads) The constant, and then each body's truths."""
        return np.array([self.truths(body) for body in ((), *bodies)])

    def without_labels(self, rows: Mask, features: Iterable[Feature]) -> "FeatureValues":
        """With the parts of these heads hidden from all the heads."""
        return FeatureValues(self._graph.without_parts(np.unique(self.heads.hidden[rows])), self.heads, features)

    def _look_up(self, feature: Lookup) -> Floats:
        facts = self._graph.facts[feature.atoms.predicate]
        size = len(self.heads)
        columns = [self.heads.arguments[position] for position in feature.arguments]
        for position, code in feature.atoms.constants:
            columns.insert(position, np.full(size, code, np.int32))
        row = facts.atoms.find(Relation(tuple(columns), np.zeros(size), np.zeros(size, bool)))
        seen = np.flatnonzero(row >= 0)
        seen = seen[facts.part[row[seen]] != self.heads.hidden[seen]]
        values = np.full(size, -np.inf if feature.atoms.reading == "ramp" else 0.0)
        listed = facts.atoms.value[row[seen]]
        values[seen] = listed if feature.atoms.reading == "ramp" else feature.atoms.read(listed)
        return values


def _forward(count: Count) -> Count:
    return count.reversed() if count.target is not None and count.target < count.source else count


def conjunction(first: Floats, second: Floats) -> Floats:
    """Łukasiewicz's."""
    return np.maximum(first + second - 1.0, 0.0)


def counts_in(feature: Feature) -> tuple[Count, ...]:
    if isinstance(feature, Proportion):
        return feature.claim, feature.members
    return (feature,) if isinstance(feature, Count) else ()


def features_in(bodies: Iterable[Body]) -> list[Feature]:
    return list(dict.fromkeys(condition.feature for body in bodies for condition in body))


def scores_of(graph: EvidenceGraph, heads: Heads, rules: Sequence[WeightedRule]) -> Floats:
    values = FeatureValues(graph, heads, features_in(rule.body for rule in rules))
    return sum((rule.weight * values.truths(rule.body) for rule in rules), np.zeros(len(heads)))
