"""Smaller programs from larger ones: components, chosen rows, and nodes replaced by constants."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from mostly.program.arrays import Floats, Ints, Mask, Offsets, owners_from, sum_by
from mostly.program.hinges import Hinges, Penalties
from mostly.program.ops import groups_of
from mostly.program.program import Program
from mostly.program.sparse import SparseRows
from mostly.solvers.graph.bounds import value_bounds
from mostly.solvers.graph.structure import layers_of


@dataclass(frozen=True)
class Components:
    """The number of the connected component of each atom, node and row. Rows that read nothing share one."""

    count: int
    of_atom: Ints
    of_node: Ints
    of_row: Ints

    def total(self, by_row: Floats) -> Floats:
        return sum_by(self.of_row, by_row, self.count)


@dataclass(frozen=True)
class Part:
    """A program of its own, and the way back: `whole_values[part.atoms] = part_values`."""

    program: Program
    atoms: Offsets
    rows: Offsets


def find_components(program: Program) -> Components:
    rows, graph = program.rows, program.graph
    size = program.atoms + len(graph)
    lead = np.full(len(rows), size, np.int32)
    filled = np.diff(rows.start) > 0
    lead[filled] = rows.index[rows.start[:-1][filled]]
    reads = graph.child >= 0
    root = lowest_linked(
        size + 1,
        np.concatenate([np.repeat(lead, np.diff(rows.start)), program.atoms + owners_from(graph.start)[reads]]),
        np.concatenate([rows.index, graph.child[reads]]),
    )
    numbers = np.cumsum(root == np.arange(size + 1), dtype=np.int32) - 1
    label = numbers[root]
    return Components(int(numbers[-1]) + 1, label[: program.atoms], label[program.atoms : size], label[lead])


def lowest_linked(size: int, left: Ints, right: Ints) -> Ints:
    """The lowest vertex of each vertex's component, by hooking trees together and flattening them."""
    root = np.arange(size, dtype=np.int32)
    while (apart := left != right).any():
        left, right = left[apart], right[apart]
        np.minimum.at(root, np.maximum(left, right), np.minimum(left, right))
        while not np.array_equal(higher := root[root], root):
            root = higher
        left, right = root[left], root[right]
    return root


def extract(program: Program, rows: NDArray[np.integer]) -> Part:
    """The given rows, with just the nodes and atoms that they read. Rules and thresholds keep their numbers."""
    chosen = replace(program, rows=program.rows.take(rows))
    read = _values_read(chosen)
    return Part(_keep_values(chosen, read), np.flatnonzero(read[: program.atoms]), rows.astype(np.int64))


def freeze(program: Program, nodes: Mask, node_values: Floats) -> Program:
    """Put constants in place of the marked nodes, and drop the nodes left unread. Atoms and rows keep their numbers."""
    fixed = np.append(np.zeros(program.atoms, bool), nodes)
    frozen = program.with_constants(fixed, np.append(np.zeros(program.atoms), node_values))
    read = _values_read(frozen)
    read[: program.atoms] = True
    return _keep_values(frozen, read)


def with_rows(program: Program, rows: NDArray[np.integer]) -> Program:
    """Just these rows and the nodes that they read, over the same atoms."""
    nodes = len(program.graph)
    return freeze(replace(program, rows=program.rows.take(rows)), np.zeros(nodes, bool), np.zeros(nodes))


def fold_constants(program: Program) -> Program:
    """Freeze the nodes that their bounds pin down, such as a quantifier that the evidence already saturates."""
    lower, upper = (bound[program.atoms :] for bound in value_bounds(program))
    return freeze(program, lower == upper, lower) if (lower == upper).any() else program


def hold_at_evidence(program: Program, nodes: Mask) -> Program:
    """The marked quantifiers see only the members that the evidence decides, but still answer to their thresholds."""
    graph = program.graph
    constants = graph.shift.copy()
    for op, group in groups_of(program, np.flatnonzero(nodes)):
        constants[group.positions] = op.at_evidence(group)
    return replace(program, graph=graph.with_constants(nodes[owners_from(graph.start)], constants))


def split_two_sided(program: Program, chosen: Mask) -> tuple[Program, Offsets]:
    """Make each chosen two-sided row one-sided, and append its mirror image. Also gives which rows those were."""
    rows, penalties = program.rows, program.penalties
    split = np.flatnonzero(penalties.two_sided[rows.rule] & chosen)
    if not len(split):
        return program, split
    rule = rows.rule.copy()
    rule[split] += len(penalties)
    twins = Penalties(
        np.tile(penalties.weight, 2),
        np.tile(penalties.squared, 2),
        np.append(penalties.two_sided, np.zeros(len(penalties), bool)),
    )
    rows = Hinges.of(SparseRows.stack(rows, -rows[split]), np.append(rule, rule[split]))
    return replace(program, rows=rows, penalties=twins), split


def _values_read(program: Program) -> Mask:
    read = np.zeros(program.atoms + len(program.graph) + 1, bool)
    read[program.rows.index] = True
    for layer in reversed(layers_of(program)):
        read[program.graph.child[layer.inputs[read[program.atoms + layer.owners]]]] = True
    return read[:-1]


def _keep_values(program: Program, kept: Mask) -> Program:
    number = np.append(np.cumsum(kept) - 1, -1).astype(np.int32)
    rows = replace(program.rows, index=number[program.rows.index])
    graph = program.graph.take(np.flatnonzero(kept[program.atoms :]), number)
    return replace(program, atoms=int(kept[: program.atoms].sum()), rows=rows, graph=graph)
