"""A grounding for changed evidence, from the old one and the few ground rules that differ."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from mostly.grounding.database import Database
from mostly.grounding.grounder import Grounding, ground
from mostly.grounding.instance import Instance
from mostly.grounding.merging import kept_variables
from mostly.grounding.planning import Defer
from mostly.grounding.rows import MANY
from mostly.grounding.subsets import rows_among
from mostly.program.arrays import Ints, Mask, offsets_from
from mostly.program.graph import Graph
from mostly.program.hinges import Hinges
from mostly.program.multipliers import join_rows
from mostly.program.program import Program
from mostly.solvers.solution import Solution
from mostly.updating.affected import AffectedGroundings


@dataclass(frozen=True)
class Regrounding:
    """The new grounding, and the way to it from the old one."""

    grounding: Grounding
    atom_numbers: Ints | None
    """(old atoms,) Each atom's new number, or -1 if it is no target any more. None when no number changed."""
    kept: list[Mask | None]
    """For each rule, which of its old rows stay (None: all). They come first among its new rows."""
    old_first_row: np.ndarray
    touched: Ints
    """The atoms of the rows that went or came."""

    def carry(self, last: Solution) -> Solution:
        """The old answer as a point of the new program. New atoms and rows start at 0."""
        values, duals = last.values, last.duals
        if self.atom_numbers is not None:
            values = np.zeros(self.grounding.program.atoms)
            values[self.atom_numbers[self.atom_numbers >= 0]] = last.values[self.atom_numbers >= 0]
        if duals is not None:
            carried = np.zeros(len(self.grounding.program.rows))
            for rule, part in enumerate(np.split(duals, self.old_first_row[1:-1])[: len(self.kept)]):
                part = part if self.kept[rule] is None else part[self.kept[rule]]
                carried[self.grounding.first_row[rule] :][: len(part)] = part
            duals = carried
        return replace(last, values=values, duals=duals)


def reground(
    old: Grounding, instance: Instance, database: Database, workers: int, added: Collection[int], defer: Defer
) -> Regrounding:
    """`old` must have kept its assignments, and the same predicates must be open.

    The rules `added` have no rows yet. They are ground in full, unless `defer` leaves them out.
    """
    affected = AffectedGroundings(old.instance, instance)
    numbered = ((number, rule) for number, rule in enumerate(old.rules) if number not in added)
    within = {number: [] if number in old.deferred else affected.of(rule) for number, rule in numbered}
    penalties = old.program.penalties
    every = np.arange(len(penalties), dtype=np.int32)
    for rule in set(penalties.rule_of(every)[penalties.count_of(every) > 1].tolist()):
        # A merged row stands for many values of the other variables, so it is redone whole.
        names = kept_variables(old.rules[rule].formula, old.evidence.open)
        within[rule] = [among.projected(names) for among in within[rule]]
    database.change_to(instance.evidence, instance.schema)
    fresh = {id(old.rules[number]) for number in added}
    new = ground(
        instance,
        workers,
        rules=old.rules,
        assignments=True,
        within=within,
        database=database,
        defer=lambda rule, rows: id(rule) in fresh and defer(rule, rows),
    )
    numbers = _new_numbers(old, new)
    old_rows, graph, new_rows = _with_common_numbers(old.program, new.program, numbers)

    parts = []
    kept = list[Mask | None]()
    assignments = []
    touched = [new_rows.index]
    for rule in range(len(old.rules)):
        rows = old_rows.between(*old.first_row[rule : rule + 2])
        columns = (new if rule in added else old).assignments[rule]
        kept.append(None)
        if tables := within.get(rule):
            gone = rows_among(columns, len(rows), tables) | (next(iter(columns.values()), 0) == MANY)
            touched.append(rows.take(np.flatnonzero(gone)).index)
            rows = rows.take(~gone)
            kept[rule] = ~gone
            columns = {
                name: np.concatenate([codes[~gone], new.assignments[rule][name]]) for name, codes in columns.items()
            }
        parts += [
            (rows, old.program.penalties),
            (new_rows.between(*new.first_row[rule : rule + 2]), new.program.penalties),
        ]
        assignments.append(columns)
    first_row = offsets_from(np.array([len(part) for part, _ in parts], np.int64))[::2]
    rows, penalties = join_rows(parts) if parts else (new_rows, new.program.penalties)
    program = replace(new.program, rows=rows, penalties=penalties, graph=graph)
    if len(graph):
        from mostly.solvers.graph import freeze

        program = freeze(program, np.zeros(len(graph), bool), np.zeros(len(graph)))  # drops the unread nodes
    matches = tuple(map(max, old.matches, new.matches))
    grounding = replace(new, program=program, first_row=first_row, assignments=tuple(assignments), matches=matches)
    grounding = replace(grounding, deferred={**old.deferred, **new.deferred})
    atoms = np.unique(np.concatenate(touched))
    return Regrounding(grounding, numbers, kept, old.first_row, atoms[(atoms >= 0) & (atoms < program.atoms)])


def _new_numbers(old: Grounding, new: Grounding) -> Ints | None:
    numbers = []
    for name, before in old.evidence.relations.items():
        after = new.evidence.relations[name]
        first = new.first_atom[name]
        if after is before:
            numbers.append(np.arange(first, new.atoms_of(name).stop, dtype=np.int32))
        else:
            places = after.targets().find(before.targets())
            numbers.append(np.where(places < 0, -1, places + first).astype(np.int32))
    whole = np.concatenate([np.zeros(0, np.int32), *numbers])
    return None if np.array_equal(whole, np.arange(new.program.atoms)) else whole


def _with_common_numbers(old: Program, new: Program, numbers: Ints | None) -> tuple[Hinges, Graph, Hinges]:
    """The old rows, both graphs and the new rows, numbering the new atoms, then the old nodes, then the new nodes.

    Whatever read an atom that is gone now reads -1, and is among what the change replaces.
    """
    rows = old.rows
    graph = old.graph
    nodes = len(old.graph)
    if numbers is not None:
        renumber = np.concatenate([numbers, np.arange(new.atoms, new.atoms + nodes), [-1]]).astype(np.int32)
        rows, graph = replace(rows, index=renumber[rows.index]), replace(graph, child=renumber[graph.child])
    if not np.array_equal(old.thresholds, new.thresholds):
        # Rules have come or gone. Any expression with the same thresholds will do; a node without one is not read.
        place = {tuple(pair): number for number, pair in enumerate(new.thresholds.tolist())}
        renamed = np.array([*(place.get(tuple(pair), -1) for pair in old.thresholds.tolist()), -1], np.int32)
        graph = replace(graph, expression=renamed[graph.expression])

    new_rows, graph = new.behind(graph)
    return rows, graph, new_rows
