"""A program laid out for flipping atoms.

Weighted rows over one or two atoms become a quadratic form, whose slope at each atom is kept up to date. The other
rows and the nodes keep running sums, and each value lists those that read it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mostly.program.arrays import Floats, Ints, Mask, Offsets, owners_from, places_by_key, sum_by
from mostly.program.graph import Graph, Kind
from mostly.program.hinges import Hinges
from mostly.program.program import Program
from mostly.solvers.boolean.tables import Tabulator
from mostly.solvers.graph import Wiring, evaluate, layers_of, wiring_of
from mostly.solvers.graph.parts import with_rows

HARD, SQUARED, TWO_SIDED = 1, 2, 4


class FlipTables(NamedTuple):
    """For each atom its partners, and for each value the rows and the nodes that read it."""

    pair_start: Offsets
    partner: Ints
    coupling: Floats
    row_start: Offsets
    row: Ints
    coefficient: Floats
    node_start: Offsets
    node: Ints
    scale: Floats
    shift: Floats
    weight: Floats  # (rows,)
    form: NDArray[np.int8]  # (rows,) HARD, SQUARED and TWO_SIDED as bits


class FlipState(NamedTuple):
    """A world with its running sums."""

    values: Floats  # atoms, then nodes
    slope: Floats  # (atoms,) what the quadratic form gains when the atom turns true
    level: Floats  # (rows,)
    total: Floats
    """(2 * nodes,) The sum of the inputs, or their extreme; then, for an extreme, a bound on the runner-up."""
    queue: Ints  # (nodes + 1,) the nodes whose inputs have changed
    mark: NDArray[np.int8]  # (nodes,)


class Quadratic:
    """Some rows over at most two atoms each, as a constant plus `bias . x + sum(coupling * x[left] * x[right])`."""

    def __init__(self, program: Program, tabulator: Tabulator, rows: Offsets) -> None:
        width = tabulator.width[rows]
        rule = program.rows.rule[rows]
        at, scope = tabulator.scopes(rows)
        first, loss = tabulator.losses(rows)
        some = width > 0
        two = width == 2
        at = at[:-1]
        first = first[:-1]
        self._atoms = program.atoms
        self._slopes = (
            np.concatenate([scope[at[some]], scope[at[two] + 1]]),
            np.concatenate([rule[some], rule[two]]),
            np.concatenate([loss[first[some] + 1] - loss[first[some]], loss[first[two] + 2] - loss[first[two]]]),
        )
        ends = (scope[at[two]].astype(np.int64), scope[at[two] + 1])
        corner = first[two]
        keys, pair = np.unique(np.minimum(*ends) * program.atoms + np.maximum(*ends), return_inverse=True)
        self._products = pair, rule[two], loss[corner] - loss[corner + 1] - loss[corner + 2] + loss[corner + 3]
        self.left, self.right = (end.astype(np.int32) for end in np.divmod(keys, max(program.atoms, 1)))
        self.weigh(program.penalties.weight)

    def weigh(self, weight: Floats) -> None:
        atom, rule, loss = self._slopes
        self.bias = sum_by(atom, weight[rule] * loss, self._atoms)
        pair, rule, loss = self._products
        self.coupling = sum_by(pair, weight[rule] * loss, len(self.left))

    def slopes(self, world: Floats) -> Floats:
        from_right = sum_by(self.left, self.coupling * world[self.right], self._atoms)
        return self.bias + from_right + sum_by(self.right, self.coupling * world[self.left], self._atoms)


class FlipModel:
    def __init__(self, program: Program) -> None:
        tabulator = Tabulator(program, 2)
        narrow = (tabulator.width <= 2) & ~program.hard_rows
        self.quadratic = Quadratic(program, tabulator, np.flatnonzero(narrow))
        self.formulas = with_rows(program, np.flatnonzero(~narrow))
        """The rows outside the quadratic form."""
        self.rest = _normalised(self.formulas)
        """The same, as the kernels see them."""
        rows = self.rest.rows
        graph = self.rest.graph
        penalties = program.penalties
        size = program.atoms + len(graph)
        left, right = self.quadratic.left, self.quadratic.right
        pair_start, by_atom = places_by_key(np.concatenate([left, right]), program.atoms)
        row_start, entries = places_by_key(rows.index, size)
        node_start, inputs = places_by_key(graph.child, size)
        form = np.where(penalties.hard, HARD, 0) | np.where(penalties.squared, SQUARED, 0)
        form |= np.where(penalties.two_sided, TWO_SIDED, 0)
        self._pairs = by_atom % max(len(left), 1)
        self.links = FlipTables(
            pair_start,
            np.concatenate([right, left])[by_atom],
            self.quadratic.coupling[self._pairs],
            row_start,
            owners_from(rows.start)[entries],
            rows.coefficient[entries],
            node_start,
            owners_from(graph.start)[inputs],
            graph.scale[inputs],
            graph.shift[inputs],
            penalties.weight[rows.rule],
            form[rows.rule].astype(np.int8),
        )
        self._wiring = wiring_of(self.rest)

    def weigh(self, weight: Floats) -> None:
        """States made before are no longer valid."""
        self.quadratic.weigh(weight)
        self.links.coupling[:] = self.quadratic.coupling[self._pairs]
        self.links.weight[:] = weight[self.rest.rows.rule]

    def wiring(self) -> Wiring:
        """For one thread."""
        return self._wiring._replace(order=self._wiring.order.copy())

    def state(self, world: Floats) -> FlipState:
        graph = self.rest.graph
        values = evaluate(self.rest, world)
        total = sum_by(owners_from(graph.start), graph.shift + graph.scale * values[graph.child], len(graph))
        total = np.where(graph.kind <= Kind.TOTAL, total, values[len(world) :])
        room = np.zeros(len(graph) + 1, np.int32), np.zeros(len(graph), np.int8)
        return FlipState(values, self.quadratic.slopes(world), self.rest.rows.levels(values), np.tile(total, 2), *room)

    def flip_bounds(self) -> Floats:
        """For each atom, about the most that one flip can change the cost."""
        rest = self.rest
        quadratic = self.quadratic
        graph = self.rest.graph
        weight = np.where(rest.hard_rows, 0.0, np.abs(self.links.weight))[owners_from(rest.rows.start)]
        bound = sum_by(rest.rows.index, weight * np.abs(rest.rows.coefficient), rest.atoms + len(graph) + 1)
        for layer in reversed(layers_of(rest)):
            passed = bound[rest.atoms + layer.owners] * np.abs(graph.scale[layer.inputs])
            np.add.at(bound, graph.child[layer.inputs], passed)
        paired = sum_by(owners_from(self.links.pair_start), np.abs(self.links.coupling), rest.atoms)
        return bound[: rest.atoms] + np.abs(quadratic.bias) + paired


def _normalised(program: Program) -> Program:
    """Each value at most once in a row, hard rows in units of their largest coefficient, and crisp extremes as sums."""
    forms = program.rows.merged()
    largest = forms.largest()
    forms = forms * (1 / np.where(program.hard_rows & (largest > 0), largest.clip(max=1.0), 1.0))
    return replace(program, rows=Hinges.of(forms, program.rows.rule), graph=extremes_as_sums(program))


def crisp_values(program: Program) -> Mask:
    """The atoms and nodes that are always 0 or 1. The spare last place is for constant inputs."""
    graph = program.graph
    crisp = np.concatenate([np.ones(program.atoms, bool), np.isin(graph.kind, (Kind.SUM, Kind.MINIMUM, Kind.MAXIMUM))])
    crisp = np.append(crisp, True)
    whole = (graph.scale == graph.scale.round()) & (graph.shift == graph.shift.round())
    for layer in layers_of(program):
        crisp[program.atoms + layer.owners[~(whole[layer.inputs] & crisp[graph.child[layer.inputs]])]] = False
    return crisp


def extremes_as_sums(program: Program) -> Graph:
    """A sum follows a flip in constant time, where an extreme may have to look at all its inputs."""
    graph = program.graph
    crisp = crisp_values(program)[program.atoms : -1]
    every = np.flatnonzero(crisp & (graph.kind == Kind.MINIMUM))
    shift = graph.shift.copy()
    shift[graph.start[every]] -= np.diff(graph.start)[every] - 1
    return replace(graph, kind=np.where(crisp, np.int8(Kind.SUM), graph.kind), shift=shift)
