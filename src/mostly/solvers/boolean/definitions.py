"""Atoms that hard rules define and nothing else reads, such as `Any(x) <-> exists y: Some(x, y)`.

Such an atom is a function of the others and changes no world's weight, but its definition links all its inputs. Without
it the program is often thin enough for elimination, and the atom's probability is the answer to a query.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mostly.program.arrays import Mask, Offsets
from mostly.program.graph import Kind
from mostly.program.hinges import Hinges, Penalties
from mostly.program.program import Program
from mostly.solvers.graph import extract
from mostly.solvers.graph.parts import with_rows
from mostly.solvers.marginals import GroundQuery

_MOST_ATOMS = 500  # each takes a query

GroundClause = frozenset[tuple[int, bool]]
"""Its literals: a value, and whether it is positive."""


@dataclass(frozen=True)
class Definitions:
    """Atom `atoms[n]` is the truth of `queries[n]`, or its opposite where `negated`."""

    program: Program
    """Without the definitions, so that no row reads those atoms."""
    atoms: Offsets
    queries: list[GroundQuery]
    negated: Mask


def has_unweighted_atoms(program: Program) -> bool:
    """A quick test, without which there are no definitions."""
    hard = program.hard_rows
    return bool(hard.any()) and len(extract(program, np.flatnonzero(~hard)).atoms) < program.atoms


def find_definitions(program: Program, queries: Sequence[GroundQuery]) -> Definitions | None:
    """In a presolved program, the gates `a <-> l1 | ... | ln` and `!a <-> l1 | ... | ln` that no query reads."""
    rows, graph = program.rows, program.graph
    crisp = np.isin(graph.kind, (Kind.SUM, Kind.MINIMUM, Kind.MAXIMUM)).all()
    if not crisp or (graph.scale % 1).any() or (graph.shift % 1).any():
        return None
    candidate = np.zeros(program.atoms + len(graph) + 1, bool)
    candidate[: program.atoms] = True
    candidate[graph.child] = False
    candidate[rows.take(~program.hard_rows).index] = False
    for query in queries:
        candidate[extract(query.program, np.arange(len(query.program.rows))).atoms] = False
    if not 0 < candidate.sum() <= _MOST_ATOMS:
        return None

    readers = rows.transposed(len(candidate))
    atoms = []
    found = []
    negated = []
    dropped = np.zeros(len(rows), bool)
    for atom in np.flatnonzero(candidate).tolist():
        own = readers.index[readers.start[atom] : readers.start[atom + 1]]
        gate = None if dropped[own].any() else _gate(program, atom, own.tolist())
        if gate is not None:
            row, positive = gate
            dropped[own] = True
            atoms.append(atom)
            found.append(_query(program, row, atom))
            negated.append(positive)
    if not atoms:
        return None
    return Definitions(with_rows(program, np.flatnonzero(~dropped)), np.array(atoms), found, np.array(negated))


def _gate(program: Program, atom: int, rows: list[int]) -> tuple[int, bool] | None:
    """The clause `x | l1 | ... | ln` and the atom's sign in it, if the other rows are just the `!x | !li`."""
    clauses = [_clause(program, row) for row in rows]
    if not rows or None in clauses:
        return None
    row, longest = max(zip(rows, filter(None, clauses), strict=True), key=lambda pair: len(pair[1]))
    positive = (atom, True) in longest
    converses = {frozenset([(atom, not positive), (value, not sign)]) for value, sign in longest if value != atom}
    return (row, positive) if converses and set(clauses) == {longest, *converses} else None


def _clause(program: Program, row: int) -> GroundClause | None:
    """A clause's level is 1 less the sum of its literals."""
    levels = program.rows.between(row, row + 1)
    is_clause = (np.abs(levels.coefficient) == 1).all() and levels.offset[0] == 1 - (levels.coefficient > 0).sum()
    if not is_clause or program.penalties.two_sided[levels.rule[0]]:
        return None
    return frozenset(zip(levels.index.tolist(), (levels.coefficient < 0).tolist(), strict=True))


def _query(program: Program, row: int, atom: int) -> GroundQuery:
    """The clause without the atom's literal."""
    levels = program.rows.between(row, row + 1)
    others = levels.keep(levels.index != atom) + float(levels.coefficient[levels.index == atom].clip(min=0).sum())
    unit = Penalties(np.ones(1), np.zeros(1, bool), np.zeros(1, bool))
    whole = replace(program, rows=Hinges.of(others, np.zeros(1, np.int32)), penalties=unit)
    return GroundQuery(with_rows(whole, np.arange(1)))
