"""What the hard rows settle at once: atoms that they fix, atoms that they tie, and formulas that they split.

Every rewrite keeps the feasible worlds and their costs, and weighted rows keep their rules.
"""

from dataclasses import dataclass, replace

import numpy as np

from mostly.program.arrays import Floats, Ints, Mask, offsets_from, owners_from, take_segments
from mostly.program.graph import SLACK, Kind
from mostly.program.hinges import Hinges
from mostly.program.program import Program
from mostly.program.sparse import SparseRows
from mostly.solvers.graph import find_components, fold_constants, value_bounds
from mostly.solvers.graph.parts import with_rows

_MOST_ROUNDS = 20  # each passes over the whole program; what is left stays as hard rows


@dataclass(frozen=True)
class Substitution:
    """Each old atom is a new atom, or a constant where its source is -1."""

    source: Ints
    constant: Floats

    @staticmethod
    def fixing(fixed: Mask, values: Floats) -> "Substitution":
        return Substitution(np.where(fixed, -1, np.cumsum(~fixed) - 1).astype(np.int32), np.where(fixed, values, 0.0))

    @property
    def atoms(self) -> int:
        return int(self.source.max(initial=-1)) + 1

    def spread(self, figures: Floats) -> Floats:
        """Each old atom's figure; 0 for a constant."""
        return np.append(figures, 0.0)[self.source]

    def restore(self, values: Floats) -> Floats:
        return self.spread(values) + self.constant

    def reduce(self, values: Floats) -> Floats:
        reduced = np.zeros(self.atoms + 1)
        reduced[self.source] = values
        return reduced[:-1]

    def then(self, later: "Substitution") -> "Substitution":
        return Substitution(np.append(later.source, np.int32(-1))[self.source], self.restore(later.constant))

    def apply(self, program: Program) -> Program:
        graph = program.graph
        rows = program.rows
        atoms = self.atoms
        if atoms == program.atoms:
            return program
        number = np.concatenate([self.source, atoms + np.arange(len(graph)), [-1]]).astype(np.int32)
        constant = np.concatenate([self.constant, np.zeros(len(graph) + 1)])
        index, child = number[rows.index], number[graph.child]
        levels = replace(rows, index=index, offset=rows.at(constant)).keep(index >= 0).merged()
        shift = graph.shift + graph.scale * constant[graph.child]
        graph = replace(graph, child=child, scale=np.where(child >= 0, graph.scale, 0.0), shift=shift)
        return fold_constants(replace(program, atoms=atoms, rows=Hinges.of(levels, rows.rule), graph=graph))


def presolve(program: Program) -> tuple[Program, Substitution]:
    """A contradiction ends up as a broken row that reads nothing."""
    whole = Substitution(np.arange(program.atoms, dtype=np.int32), np.zeros(program.atoms))
    for _ in range(_MOST_ROUNDS):
        if not program.hard_rows.any():
            break
        program = _without_idle_rows(_open_nodes(program))
        step = _fix_atoms(program)
        if step.atoms == program.atoms:
            step = _tie_atoms(program)
        if step.atoms == program.atoms:
            break
        program = step.apply(program)
        whole = whole.then(step)
    return with_rows(program, np.arange(len(program.rows))), whole


def _open_nodes(program: Program) -> Program:
    """A hard limit on one node becomes limits on its inputs, so that a search can satisfy them one by one."""
    graph = program.graph
    inputs = program.graph.inputs()
    while True:
        rows = program.rows
        lone = np.flatnonzero(program.hard_rows & ~program.penalties.two_sided[rows.rule] & (np.diff(rows.start) == 1))
        lone = lone[rows.index[rows.start[lone]] >= program.atoms]
        node = rows.index[rows.start[lone]] - program.atoms
        slope = rows.coefficient[rows.start[lone]]
        # The clip of a sum makes no difference to a limit that one end of [0, 1] meets and the other breaks.
        at_ends = rows.offset[lone] > SLACK, rows.offset[lone] + slope > SLACK
        summed = (graph.kind[node] == Kind.SUM) & (at_ends[0] != at_ends[1])
        each = graph.kind[node] == np.where(slope > 0, Kind.MAXIMUM, Kind.MINIMUM)
        if not (summed | each).any():
            return program
        start, positions = take_segments(graph.start, node[summed])
        sums = inputs[positions].totals(start) * slope[summed] + rows.offset[lone[summed]]
        start, positions = take_segments(graph.start, node[each])
        owner = owners_from(start)
        limits = inputs[positions] * slope[each][owner] + rows.offset[lone[each]][owner]
        kept = rows.take(np.setdiff1d(np.arange(len(rows)), lone[summed | each], assume_unique=True))
        opened = [Hinges.of(sums, rows.rule[lone[summed]]), Hinges.of(limits, rows.rule[lone[each]][owner])]
        program = replace(program, rows=Hinges.join([kept, *opened]))


def _without_idle_rows(program: Program) -> Program:
    """Also names each value at most once in a row."""
    forms = program.rows.merged()
    least, most = forms.span(*value_bounds(program))
    idle = program.hard_rows & (most <= SLACK) & (~program.penalties.two_sided[program.rows.rule] | (least >= -SLACK))
    return replace(program, rows=Hinges.of(forms, program.rows.rule).take(np.flatnonzero(~idle)))


def _limits(program: Program) -> SparseRows:
    """The hard rows as forms that must not exceed 0."""
    forms = program.rows
    hard = program.hard_rows
    return SparseRows.stack(forms[hard], -forms[hard & program.penalties.two_sided[program.rows.rule]])


def _fix_atoms(program: Program) -> Substitution:
    limits = _limits(program)
    least = limits.span(*value_bounds(program))[0][owners_from(limits.start)]
    forced = (limits.index < program.atoms) & (least + np.abs(limits.coefficient) > SLACK)
    fixed = np.zeros(program.atoms, bool)
    values = np.zeros(program.atoms)
    fixed[limits.index[forced]] = True
    values[limits.index[forced]] = limits.coefficient[forced] < 0
    return Substitution.fixing(fixed, values)


def _tie_atoms(program: Program) -> Substitution:
    """Merge atoms that imply each other, as those of a symmetric predicate do."""
    limits = _limits(program)
    pairs = limits[np.diff(limits.start) == 2]
    index = pairs.index.reshape(-1, 2).astype(np.int64)
    slope = pairs.coefficient.reshape(-1, 2)
    implies = (index < program.atoms).all(axis=1) & (slope.min(axis=1) < 0) & (pairs.offset + slope.max(axis=1) > SLACK)
    body, head = np.where(slope[:, :1] > slope[:, 1:], index, index[:, ::-1])[implies].T
    mutual = np.isin(body * program.atoms + head, head * program.atoms + body)
    count = int(mutual.sum())
    ends = np.column_stack([body, head])[mutual].ravel().astype(np.int32)
    links = SparseRows(offsets_from(np.full(count, 2)), ends, np.ones(2 * count), np.zeros(count))
    ties = Program(program.atoms, Hinges.of(links, np.zeros(count, np.int32)), program.penalties)
    return Substitution(find_components(ties).of_atom, np.zeros(program.atoms))
