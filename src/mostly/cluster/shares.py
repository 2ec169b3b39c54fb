"""One worker's part of a ground program."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mostly.cluster.division import Division
from mostly.grounding.database import Domains
from mostly.grounding.engine import join_batches
from mostly.grounding.evidence import Evidence
from mostly.grounding.grounder import Grounding
from mostly.grounding.relation import Relation
from mostly.grounding.review import untouched_atoms
from mostly.program.arrays import Ints, Offsets, offsets_from
from mostly.program.hinges import Hinges
from mostly.program.program import Program

_CHUNK = 1 << 20


class Excerpt(NamedTuple):
    """Some hard ground rules."""

    rule: Ints
    columns: list[dict[str, Ints]]
    """For each rule, its variables' codes in those of them that are its own."""


@dataclass(frozen=True)
class Share:
    program: Program
    """Over the atoms that this share owns, and then its ghosts: the other shares' atoms that it reads."""
    names: Ints
    """(atoms,) The number of each among all atoms. Those of one owner stand together, in rising order."""
    ghost_start: Offsets
    """(shares + 1,) Where each owner's ghosts begin, counted from the first ghost."""
    first_row: Offsets
    assignments: tuple[dict[str, Ints], ...]

    @property
    def own(self) -> Ints:
        return self.names[: len(self.names) - self.ghost_start[-1]]


def excerpt_of(source: Grounding | Share, rows: Offsets) -> Excerpt:
    rule = source.program.penalties.rule_of(source.program.rows.rule[rows])
    columns = []
    for number, assignments in enumerate(source.assignments):
        places = rows[rule == number] - source.first_row[number]
        columns.append({name: column[places] for name, column in assignments.items()} if len(places) else {})
    return Excerpt(rule, columns)


def share_of(grounding: Grounding, division: Division, rank: int, shares: int) -> Share:
    """Renumbers the grounding's values in place, so that its rows are never held twice."""
    program = grounding.program
    owner = division.owner
    ghosts = np.flatnonzero(~untouched_atoms(grounding) & (owner != rank))
    ghosts = ghosts[np.argsort(owner[ghosts], kind="stable")]
    atoms = np.append(np.flatnonzero(owner == rank), ghosts)
    number = np.full(program.atoms + len(program.graph) + 1, -1, np.int32)  # the last is for constant inputs
    number[atoms] = np.arange(len(atoms))
    number[program.atoms : -1] = len(atoms) + np.arange(len(program.graph))
    for values in (program.rows.index, program.graph.child):
        for first in range(0, len(values), _CHUNK):
            values[first : first + _CHUNK] = number[values[first : first + _CHUNK]]
    ghost_start = offsets_from(np.bincount(owner[ghosts], minlength=shares))
    program = replace(program, atoms=len(atoms))
    return Share(program, division.numbers[atoms], ghost_start, grounding.first_row, grounding.assignments)


def outline_of(grounding: Grounding, atoms: int) -> Grounding:
    """The rules and the constants, with no ground rule and no row of evidence. `atoms` counts those of all shares."""
    instance = grounding.instance
    program = grounding.program
    evidence = grounding.evidence
    relations = {name: Relation.join([], len(relation.arguments)) for name, relation in evidence.relations.items()}
    # Clusters of a binary predicate number every constant of its types.
    linked = {
        instance.sorts.of_place[name, position]
        for name in evidence.open
        if instance.schema.predicates[name].arity == 2
        for position in (0, 1)
    }
    domains = Domains(instance.schema, instance.sorts, evidence)
    declared = {sort: domains.shared_by(frozenset([sort])) for sort in linked}
    bare = Evidence(evidence.constants, evidence.codes, declared, relations, {}, evidence.open, {}, evidence.tables)
    empty = Program(atoms, _empty_rows(np.zeros(0, np.int32)), program.penalties, thresholds=program.thresholds)
    return replace(
        grounding,
        instance=replace(instance, evidence=bare),
        program=empty,
        first_row=np.zeros_like(grounding.first_row),
        assignments=({},) * len(grounding.rules),
    )


def with_excerpts(outline: Grounding, excerpts: Sequence[Excerpt]) -> tuple[Grounding, list[int]]:
    """The outline with an empty row for each excerpted ground rule, so that messages can name it; and those rows."""
    rule = np.concatenate([excerpt.rule for excerpt in excerpts])
    by_rule = [list(filter(None, parts)) for parts in zip(*(excerpt.columns for excerpt in excerpts), strict=True)]
    assignments = tuple(join_batches(parts) if parts else {} for parts in by_rule)
    program = replace(outline.program, rows=_empty_rows(np.sort(rule)))
    first_row = offsets_from(np.bincount(rule, minlength=len(outline.rules)))
    rows = np.argsort(np.argsort(rule, kind="stable")).tolist()
    return replace(outline, program=program, first_row=first_row, assignments=assignments), rows


def _empty_rows(rule: Ints) -> Hinges:
    return Hinges(np.zeros(len(rule) + 1, np.int64), np.zeros(0, np.int32), np.zeros(0), np.ones(len(rule)), rule)
