"""Parts of a rule's groundings: those that read given atoms, and adding such a part to a grounding."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from mostly.grounding.database import Database
from mostly.grounding.evidence import Evidence
from mostly.grounding.grounder import Grounding, ground
from mostly.grounding.guards import Among
from mostly.grounding.indexes import Index
from mostly.grounding.relation import Relation
from mostly.language.clauses import whole_formula
from mostly.language.syntax import Atom, Constant, atoms_in, free_variables
from mostly.program.arrays import Ints, Mask, Offsets
from mostly.program.multipliers import join_rows

EVERY = Among((), (), 1)


def among_matching(atom: Atom, rows: Relation, evidence: Evidence, free: Collection[str]) -> Among:
    """The values of the atom's free variables at which it can be one of the rows."""
    columns: dict[str, Ints] = {}
    fits = np.ones(len(rows), bool)
    for term, codes in zip(atom.arguments, rows.arguments, strict=True):
        if isinstance(term, Constant):
            fits &= codes == evidence.codes[term.text]
        else:
            fits &= codes == columns.setdefault(term.name, codes)
    names = tuple(name for name in columns if name in free)
    return Among(names, tuple(columns[name][fits] for name in names), int(fits.sum()))


def rows_among(assignments: dict[str, Ints], size: int, tables: list[Among]) -> Mask:
    """Which of a rule's rows have an assignment that one of the tables covers."""
    covered = np.zeros(size, bool)
    for among in tables:
        if not among.variables:
            return np.ones(size, bool)
        rows = np.flatnonzero(np.isin(assignments[among.variables[0]], among.columns[0]))
        candidates = [assignments[name][rows] for name in among.variables]
        covered[rows[Index(among.columns, among.size).find(candidates, len(rows)) >= 0]] = True
    return covered


def ground_within(
    grounding: Grounding, within: Mapping[int, Sequence[Among]], workers: int, database: Database | None = None
) -> Grounding:
    """Only the rules that `within` numbers, and of those only the groundings among its tables, one to a row."""
    instance, rules = grounding.instance, grounding.rules
    tables = {number: within.get(number, ()) for number in range(len(rules))}
    return ground(instance, workers, rules=rules, assignments=True, within=tables, database=database, merge=False)


def deferred_rows_around(grounding: Grounding, atoms: Sequence[int], workers: int) -> Grounding:
    """The ground rules of the deferred rules that read any of these targets, less those that the grounding has."""
    evidence = grounding.evidence
    wanted = {}
    for name, relation in evidence.relations.items():
        own = grounding.atoms_of(name)
        if numbers := [atom - own.start for atom in atoms if own.start <= atom < own.stop]:
            wanted[name] = relation.take(np.flatnonzero(relation.target)[numbers])
    within = {}
    for number in grounding.deferred:
        formula = whole_formula(grounding.rules[number])
        read = (atom for atom in dict.fromkeys(atoms_in(formula)) if atom.predicate in wanted)
        tables = (among_matching(atom, wanted[atom.predicate], evidence, free_variables(formula)) for atom in read)
        within[number] = [among for among in tables if among.size]
    near = ground_within(grounding, within, workers)
    known = np.zeros(len(near.program.rows), bool)
    for number in grounding.deferred:
        first, end = near.first_row[number : number + 2]
        if first < end and (held := assignments_of(grounding, number)):
            known[first:end] = rows_among(near.assignments[number], end - first, [held])
    return near.without_rows(known)


def assignments_of(grounding: Grounding, number: int) -> Among | None:
    """Those of the rule's rows, if it has any."""
    columns = grounding.assignments[number]
    size = int(np.diff(grounding.first_row[number : number + 2])[0])
    return Among(tuple(columns), tuple(columns.values()), size) if size else None


def with_rows_of(old: Grounding, new: Grounding) -> tuple[Grounding, Offsets]:
    """Each rule's rows of both groundings, and for each new row the old row before which it stands."""
    program, added = old.program, new.program
    rows, graph = added.rows, program.graph
    if len(added.graph):
        rows, graph = added.behind(graph)
    counts = np.diff(new.first_row)
    parts = []
    done = 0
    assignments = list(old.assignments)
    for number in np.flatnonzero(counts):
        end = old.first_row[number + 1]
        parts.append((program.rows.between(done, end), program.penalties))
        parts.append((rows.between(*new.first_row[number : number + 2]), added.penalties))
        done = end
        before = assignments[number]
        assignments[number] = {
            name: np.append(before[name], codes) if before else codes for name, codes in new.assignments[number].items()
        }
    rows, penalties = join_rows([*parts, (program.rows.between(done, len(program.rows)), program.penalties)])
    both = replace(
        old,
        program=replace(program, rows=rows, penalties=penalties, graph=graph),
        first_row=old.first_row + new.first_row,
        assignments=tuple(assignments),
        seconds=tuple(np.add(old.seconds, new.seconds).tolist()),
    )
    return both, np.repeat(old.first_row[1:], counts)
