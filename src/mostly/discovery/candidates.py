"""The features that a search may choose from."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, combinations, permutations

import numpy as np

from mostly.discovery.facts import NOTHING_HIDDEN, AtomPattern, Facts, Path, PathStep
from mostly.discovery.features import (
    Count,
    Feature,
    FeatureValues,
    Heads,
    Identical,
    Lookup,
    Named,
    Proportion,
    counts_in,
)
from mostly.discovery.graph import EvidenceGraph
from mostly.discovery.paths import LabelledPairs, joining_paths
from mostly.discovery.thresholds import rounded
from mostly.discovery.walks import count_walks
from mostly.program.arrays import Floats, Ints, Offsets

LONGEST_PATH = 3
MOST_PATHS = 250  # of each length, between two of the head's arguments or from one
MOST_CONSTANTS = 2000  # of each argument
FEW_INDIVIDUALS = 200
"""Rules name things of a head's own type only if it has no more, since such rules do not carry over to other things."""

FEW_CONSTANTS = 30  # an argument with no more is categorical, and its constants are also tried at the end of a step
LEAST_SUPPORT = 3
MOST_WALKS = 5000
"""A path is left out when its walks from a head average more, since the model that uses it must join them all."""

_SAMPLED_HEADS = 600
_COMMON_NEIGHBOURS = 20  # the paths of two steps that are also tried through rare nodes only
_RARE = (0.25, 0.5, 0.75)  # quantiles of the degree


def steps_along(facts: Mapping[str, Facts]) -> list[PathStep]:
    """Every step between two arguments, and every test of one."""
    steps = []
    for name, table in facts.items():
        arity = len(table.types)
        for atoms in _selections(name, table):
            steps += [PathStep(atoms, *ends) for ends in combinations(range(arity), 2)]
            if arity == 1:
                steps.append(PathStep(atoms, 0, 0))
        if arity == 2 and table.crisp and not table.open:
            for position, column in enumerate(table.atoms.arguments):
                if len(np.unique(column)) <= FEW_CONSTANTS:
                    selections = _with_constants(_selections(name, table)[0], position, column)
                    steps += [PathStep(atoms, 1 - position, 1 - position) for atoms in selections]
    return steps


def _selections(name: str, table: Facts) -> list[AtomPattern]:
    """The first is the plainest reading."""
    if not len(table.atoms):
        return [AtomPattern(name, "known")]
    if table.real:
        knots = [rounded(each) for each in np.quantile(table.atoms.value, [0.02, 0.5, 0.98]).tolist()]
        ramps = dict.fromkeys((low, high) for low, high in combinations(knots, 2) if low < high)
        return [AtomPattern(name, "known"), *(AtomPattern(name, "ramp", thresholds=each) for each in ramps)]
    true = AtomPattern(name, "true" if table.open else "value")
    return [true, AtomPattern(name, "false"), AtomPattern(name, "known")] if table.signed else [true]


def _with_constants(atoms: AtomPattern, position: int, column: Ints) -> list[AtomPattern]:
    return [replace(atoms, constants=((position, code),)) for code in _frequent(column)]


def _frequent(column: Ints) -> list[int]:
    codes, counts = np.unique(column, return_counts=True)
    best = np.argsort(-counts, kind="stable")[:MOST_CONSTANTS]
    return codes[best[counts[best] >= LEAST_SUPPORT]].tolist()


class Candidates:
    def __init__(
        self, graph: EvidenceGraph, heads: Heads, labels: Floats, categories: Sequence[int], random: np.random.Generator
    ) -> None:
        """`categories` are the positions of a one-of-k predicate's choice."""
        self._categories = categories
        self._graph = graph
        self._random = random
        self._all_heads = heads
        sample = _balanced_sample(labels, random)
        self._heads = heads.take(sample)
        self._labels = labels[sample]
        # Where every atom is true or false, the walks along the known ones are the sum of two other counts.
        self._steps = [s for s in graph.steps if s.atoms.reading != "known" or not self._facts(s).crisp]

    def features(self) -> list[Feature]:
        """Simple ones first, so that of two equal features the plainer is kept."""
        positions = range(len(self._heads.types))
        found: list[Feature] = [*self._lookups()]
        found += [Identical(*ends) for ends in combinations(positions, 2) if len({self._type(e) for e in ends}) == 1]
        walks = [count for each in positions if each not in self._categories for count in self._from(each)]
        walks += [count for ends in combinations(positions, 2) for count in self._between(*ends)]
        for count in sorted(walks, key=lambda count: len(count.path)):
            if len(count.path) > 1 or self._sums_over_something(count):
                found.append(count)
            found += self._shares(count)
            if count.target is not None:
                found += self._shares(count.reversed())
        found = self._affordable(found + self._through_rare_nodes(walks))
        for position, column in enumerate(self._all_heads.arguments):
            if self._may_name(self._type(position)):
                found += [Named(position, code) for code in _frequent(column)]
        return list(dict.fromkeys(found))

    def _facts(self, step: PathStep) -> Facts:
        return self._graph.facts[step.atoms.predicate]

    def _type(self, position: int) -> str:
        return self._heads.types[position]

    def _may_name(self, type_name: str) -> bool:
        if type_name not in self._heads.types or type_name in map(self._type, self._categories):
            return True
        # A weight for one thing would learn how many of its labels are true, and the visible ones then tell the rest.
        hides = (self._heads.hidden != NOTHING_HIDDEN).any()
        size = len(self._graph.domains[type_name])
        return size <= (FEW_CONSTANTS if hides else FEW_INDIVIDUALS)

    def _free_arguments(self, step: PathStep) -> int:
        return len(self._facts(step).types) - len(step.atoms.constants) - len({step.source, step.target})

    def _sums_over_something(self, count: Count) -> bool:
        (step,) = count.path
        return self._free_arguments(step) > 0 or (count.target is None and not step.is_test)

    def _is_soft(self, step: PathStep) -> bool:
        return step.atoms.reading != "known" and not self._facts(step).crisp

    def _multiplies(self, path: Path) -> bool:
        """Whether the conjunction of the steps is their product, as counting walks assumes."""
        return sum(map(self._is_soft, path)) <= 1

    def _lookups(self) -> Iterator[Lookup]:
        for name, table in self._graph.facts.items():
            readings = _selections(name, table)
            if table.real:
                readings = [readings[0], AtomPattern(name, "ramp")]
            for arguments in self._placements(table.types):
                yield from (Lookup(atoms, arguments) for atoms in readings)
            for position, column in enumerate(table.atoms.arguments):
                if not self._may_name(table.types[position]):
                    continue
                atoms = readings[-1] if table.real else readings[0]
                for arguments in self._placements(table.types[:position] + table.types[position + 1 :]):
                    yield from (Lookup(each, arguments) for each in _with_constants(atoms, position, column))

    def _placements(self, types: tuple[str, ...]) -> list[tuple[int, ...]]:
        """The ways to fill arguments of these types with distinct arguments of the head."""
        ways = permutations(range(len(self._heads.types)), len(types)) if types else ()
        return [way for way in ways if tuple(map(self._type, way)) == types]

    def _affordable(self, features: list[Feature]) -> list[Feature]:
        joins = [[_largest_join(count) for count in counts_in(feature)] for feature in features]
        distinct = [join for join in dict.fromkeys(chain.from_iterable(joins)) if join.path]
        values = FeatureValues(self._graph, self._heads, distinct)
        costly = {join for join in distinct if values[join].mean() > MOST_WALKS}
        return [feature for feature, needed in zip(features, joins, strict=True) if costly.isdisjoint(needed)]

    def _between(self, source: int, target: int) -> Iterator[Count]:
        graph, heads = self._graph, self._heads
        pairs = LabelledPairs(heads.nodes(graph, source), heads.nodes(graph, target), heads.hidden, self._labels)
        allowed = {step for step in self._steps if not step.is_test}
        usable = np.array([step in allowed for step in graph.steps], bool)
        for length in range(1, LONGEST_PATH + 1):
            paths = joining_paths(graph, pairs, length, usable, MOST_PATHS, self._random)
            yield from (Count(source, path, target) for path in paths if self._multiplies(path))

    def _from(self, source: int) -> Iterator[Count]:
        """Walks of one step and of two, of which the second may be a test."""
        graph = self._graph
        firsts = [s for s in self._steps if not s.is_test and graph.source_type(s) == self._type(source)]
        yield from (Count(source, (step,), None) for step in firsts)
        paths: list[Path] = [
            (first, second)
            for first in firsts
            for second in self._steps
            if graph.source_type(second) == graph.target_type(first) and self._multiplies((first, second))
            if not self._counts_a_category(second)
        ]
        walks = count_walks(graph, paths, self._heads.nodes(graph, source), None, self._heads.hidden)
        logs = walks.log1p()
        spread = logs.power(2).sum(axis=0) - logs.sum(axis=0) ** 2 / len(self._heads)
        strength = (logs.T @ (self._labels - self._labels.mean())) ** 2 / (spread + 1e-9)
        best = [each for each in np.argsort(-strength, kind="stable") if spread[each] > 1e-9]
        yield from (Count(source, paths[each], None) for each in sorted(best[:MOST_PATHS]))

    def _through_rare_nodes(self, walks: list[Count]) -> list[Feature]:
        """A neighbour in common tells more if few others have it too (Adamic and Adar 2003)."""
        common = [count for count in walks if count.target is not None and len(count.path) == 2]
        found: list[Feature] = []
        steps = []
        for count in (each for walk in common[:_COMMON_NEIGHBOURS] for each in (walk, walk.reversed())):
            first, second = count.path
            if all(self._is_plain_link(step) for step in count.path):
                degrees = self._facts(first).degrees(first.target)
                shared = degrees[degrees > 1] if degrees.max() > 1 else degrees
                for most in {round(rounded(each, 2)) for each in np.quantile(shared, _RARE)} - {degrees.max()}:
                    steps.append(replace(first, atoms=replace(first.atoms, rare=(first.target, most))))
                    claim = replace(count, path=(steps[-1], second))
                    found += [claim, Proportion(claim, Count(count.source, (steps[-1],), None))]
        if steps:
            self._graph.add_steps(steps)
        return found

    def _is_plain_link(self, step: PathStep) -> bool:
        table = self._facts(step)
        return len(table.types) == 2 and not table.open and not table.signed

    def _counts_a_category(self, step: PathStep) -> bool:
        """The size of a category only stands in for its name, and is another in other data."""
        table, domains = self._facts(step), self._graph.domains
        size = len(domains[self._graph.source_type(step)])
        return (
            not step.is_test and not table.open and size <= FEW_CONSTANTS and len(table.atoms) >= LEAST_SUPPORT * size
        )

    def _shares(self, count: Count) -> Iterator[Proportion]:
        *prefix, last = count.path
        table = self._facts(last)
        stays = last.is_test or count.target is not None
        known = replace(last, atoms=AtomPattern(last.atoms.predicate, "known"))
        has_members = bool(prefix) or self._sums_over_something(count)
        if table.signed and last != known and not last.atoms.constants and has_members:
            yield Proportion(count, replace(count, path=(*prefix, known)))
        if len(prefix) == 1 and stays and not self._free_arguments(last) and not table.open:
            yield Proportion(count, Count(count.source, tuple(prefix), None))
        elif len(prefix) == 1 and count.target is not None:
            yield Proportion(count, replace(count, target=None))


def _largest_join(count: Count) -> Count:
    return count if count.target is None else Count(count.source, count.path[:-1], None)


def _balanced_sample(labels: Floats, random: np.random.Generator) -> Offsets:
    high = labels > labels.mean()
    sides = [random.permutation(np.flatnonzero(side))[: _SAMPLED_HEADS // 2] for side in (high, ~high)]
    return np.sort(np.concatenate(sides))
