"""The evidence as a multigraph: a node for each constant of each type, and an edge for each step along an atom."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mostly.discovery.facts import Facts, PathStep
from mostly.program.arrays import Ints, Offsets, offsets_from, places_in


class Edges(NamedTuple):
    """Sorted by the node that they leave, then by step."""

    start: Offsets  # (nodes + 1,)
    step: Ints  # (edges,)
    end: Ints  # (edges,)
    part: Ints  # (edges,)
    truth: NDArray[np.float32]  # (edges,) above 0
    reverse: Ints  # (steps,) the number of the step that goes back


class EvidenceGraph:
    def __init__(
        self, facts: Mapping[str, Facts], steps: Sequence[PathStep], domains: Mapping[str, Ints], workers: int = 1
    ) -> None:
        """`domains` has the sorted codes of each type. `workers` threads count walks."""
        self.workers = workers
        self.facts = facts
        self.domains = domains
        firsts = offsets_from(np.array([len(codes) for codes in domains.values()], np.int64))
        self._first = dict(zip(domains, firsts.tolist(), strict=False))
        self.size = int(firsts[-1])
        self.steps: list[PathStep] = []
        self.add_steps(steps)

    def add_steps(self, steps: Sequence[PathStep]) -> None:
        """With their reverses."""
        self.steps = list(dict.fromkeys(each for step in (*self.steps, *steps) for each in (step, step.reversed())))
        self.number = {step: number for number, step in enumerate(self.steps)}
        self.edges = self._edges()

    def without_parts(self, parts: Ints) -> "EvidenceGraph":
        facts = {}
        for name, table in self.facts.items():
            kept = ~np.isin(table.part, parts)
            facts[name] = replace(table, atoms=table.atoms.take(kept), part=table.part[kept])
        return EvidenceGraph(facts, self.steps, self.domains, self.workers)

    def nodes(self, type_name: str, codes: Ints) -> Ints:
        return (self._first[type_name] + places_in(self.domains[type_name], codes)).astype(np.int32)

    def source_type(self, step: PathStep) -> str:
        return self.facts[step.atoms.predicate].types[step.source]

    def target_type(self, step: PathStep) -> str:
        return self.facts[step.atoms.predicate].types[step.target]

    def _edges(self) -> Edges:
        nodes = {
            name: [self.nodes(*place) for place in zip(facts.types, facts.atoms.arguments, strict=True)]
            for name, facts in self.facts.items()
        }
        empty = np.zeros(0, np.int32)
        pieces = [(empty, empty, empty, empty, np.zeros(0, np.float32))]
        for number, step in enumerate(self.steps):
            facts = self.facts[step.atoms.predicate]
            columns = nodes[step.atoms.predicate]
            truths = step.atoms.truths(facts).astype(np.float32)
            rows = np.flatnonzero(truths > 0)
            numbers = np.full(len(rows), number, np.int32)
            pieces.append(
                (columns[step.source][rows], numbers, columns[step.target][rows], facts.part[rows], truths[rows])
            )
        source, *others = (np.concatenate(column) for column in zip(*pieces, strict=True))
        order = np.argsort(source, kind="stable")
        start = offsets_from(np.bincount(source, minlength=self.size))
        reverse = np.array([self.number[step.reversed()] for step in self.steps], np.int32)
        steps, end, part, truth = (column[order] for column in others)
        return Edges(start, steps, end, part, truth, reverse)
