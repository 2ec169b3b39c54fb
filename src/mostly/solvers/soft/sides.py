"""A program with nodes in a form that shows where it is convex.

A node has two *sides*, its value and 1 minus its value. Every row is rewritten to rise with the sides that it reads,
and so is every side, which makes each one `min(1, max(0, t))` of an *argument* `t` that rises with earlier sides. Only
the minimum is not convex. A side that is the largest of some options, as the value of a MAXIMUM is, is convex too.
"""

import numpy as np

from mostly.program.arrays import Floats, Mask, Offsets, sum_by
from mostly.program.graph import SLACK
from mostly.program.ops import groups_of
from mostly.program.program import Program
from mostly.program.sparse import SparseRows
from mostly.runtime.stopping import check_time
from mostly.solvers.graph import layers_of, polarities, structure


class Sides:
    """The sides of nodes that the cost can rise with, layer by layer. Arrays go by side unless they say otherwise."""

    def __init__(self, program: Program, bounds: tuple[Floats, Floats]) -> None:
        self.program = program
        self.bounds = bounds
        check_time("preparing the solver")
        self._number()
        self._unknown = structure.unknown_denominators(program)[self.node]
        affine = structure.is_of_kind(program, lambda op: op.affine)[self.node]
        self.step = structure.step_nodes(program)[self.node]
        self.unclipped = ~structure.is_of_kind(program, lambda op: op.clipped)[self.node]
        self.clipped = affine & ~self.unclipped & ~self.step
        check_time("preparing the solver")
        self.lowest = self._arguments(*structure.envelopes(program, *self.bounds))
        """Arguments that never overstate their sides."""
        self.least, self.most = self.lowest.span(*self.bounds)
        self.capped = self.clipped & (self.most > 1 + SLACK)
        self._find_maxima()
        self.linearised = self._unknown | ~(affine | self.is_maximum)
        self.disjunctive = affine & (self._unknown | self.capped | self.step)
        """The non-convex sides that `cases.py` can take apart."""

    def _number(self) -> None:
        """A *slot* numbers both sides of each atom, and then these sides."""
        atoms = self.program.atoms
        wanted = np.column_stack(polarities(self.program, jumps=False)).ravel()
        layers = [2 * (atoms + layer.nodes)[:, None] + (0, 1) for layer in layers_of(self.program)]
        layers = [sides[wanted[sides]] for sides in layers]
        sides = np.concatenate([np.zeros(0, np.int64), *layers])
        self.layers = np.split(np.arange(len(sides)), np.cumsum([len(layer) for layer in layers])[:-1])
        self.node = sides // 2 - atoms
        self._down = sides % 2 == 1
        self._slot = np.arange(len(wanted))
        self._slot[sides] = 2 * atoms + np.arange(len(sides))

    def _find_maxima(self) -> None:
        options, side, inexact = structure.side_options(self.program)
        number = np.full(len(inexact), -1)
        number[self.node + np.where(self._down, len(self.program.graph), 0)] = np.arange(len(self.node))
        kept = np.flatnonzero((number[side] >= 0) & ~inexact[side])
        kept = kept[np.argsort(number[side[kept]], kind="stable")]
        self.options = options[kept]
        self.side_of_option = number[side[kept]]
        self.is_maximum = np.bincount(self.side_of_option, minlength=len(self.node)) > 0

    def values(self, up: Floats, down: Floats) -> Floats:
        """From the program's values: `up` for the sides that are values, and `down` for the others."""
        node = self.program.atoms + self.node
        return np.where(self._down, 1 - down[node], up[node])

    def tangents(self, values: Floats) -> tuple[SparseRows, Mask]:
        """The arguments linearised at the program's values, and which of them are too steep to use."""
        program = self.program
        parts = []
        inputs = program.graph.inputs().at(values)
        steep = np.zeros(len(program.graph), bool)
        for op, group in groups_of(program):
            tangent, steep[group.nodes] = op.tangent(
                group, inputs[group.positions], values[program.atoms + group.nodes]
            )
            parts.append((group, tangent))
        rows = structure.affine_rows(program, parts)
        return self._arguments(rows, rows), steep[self.node]

    def crossings(self, chosen: Offsets, levels: Floats) -> SparseRows:
        """`NodeOp.crossing` of some clips and steps, lowered by what SLACK can hide at a step or an empty ratio."""
        nodes = self.node[chosen]
        values = np.where(self._down[chosen], 1 - levels, levels)
        parts = [SparseRows.constants(np.zeros(0))]
        kinds = self.program.graph.kind[nodes]
        for op, group in groups_of(self.program, nodes):
            gain, base = op.crossing(group, values[kinds == op.kind], *self.bounds)
            parts.append((group.inputs * gain).totals(group.start) + base)
        rows = SparseRows.stack(*parts)[np.argsort(np.argsort(kinds, kind="stable"))]
        margin = np.where((self._unknown | self.step)[chosen], 2 * SLACK * np.maximum(rows.largest(), 1.0), 0.0)
        return self._oriented(rows, chosen) - margin

    def denominator_spread(self) -> Floats:
        """By what share of its largest value each side's denominator can fall."""
        spread = np.zeros(len(self.program.graph))
        for op, group in groups_of(self.program, np.unique(self.node[self._unknown])):
            dividing = op.denominators(group)
            ends = group.inputs.span(*self.bounds)
            least, most = (sum_by(group.owner[dividing], end[dividing], len(group.nodes)) for end in ends)
            spread[group.nodes] = 1 - least / np.maximum(most, SLACK)
        return spread[self.node]

    def sides_read(self, rows: SparseRows) -> Offsets:
        """For each entry of rows over atoms and nodes, the side that the row rises with; negative for an atom."""
        return self.slots_read(rows) - 2 * self.program.atoms

    def slots_read(self, rows: SparseRows) -> Offsets:
        """For each entry of rows over atoms and nodes, the slot that the row rises with."""
        return self._slot[2 * rows.index.astype(np.int64) + (rows.coefficient < 0)]

    def substitute(self, rows: SparseRows, slots: SparseRows) -> SparseRows:
        """Rows over atoms and nodes, rewritten over the variables of a row for each slot."""
        terms = slots[self.slots_read(rows)] * np.abs(rows.coefficient)
        return terms.totals(rows.start) + rows.plus_entries(np.minimum(rows.coefficient, 0.0))

    def _arguments(self, up: SparseRows, down: SparseRows) -> SparseRows:
        """Those of the sides, from those of the nodes. A step is on where its argument passes 0."""
        if up is down:
            chosen = up[self.node]
        else:
            chosen = SparseRows.stack(up, down)[self.node + np.where(self._down, len(up), 0)]
        return self._oriented(chosen, slice(None))

    def _oriented(self, arguments: SparseRows, chosen: Offsets | slice) -> SparseRows:
        down = self._down[chosen]
        return arguments * np.where(down, -1.0, 1.0) + np.where(down & ~self.step[chosen], 1.0, 0.0)
