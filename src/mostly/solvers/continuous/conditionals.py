"""The change of each rule's loss along lines: what pseudo-likelihood integrates."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mostly.program.arrays import Floats, Ints, Offsets, offsets_from, plain
from mostly.program.hinges import hinge_loss
from mostly.program.program import Program
from mostly.program.sparse import SparseRows, row_level
from mostly.solvers.continuous.directions import ALWAYS, Lines
from mostly.solvers.continuous.line_cost import LineCost, LineState, LineTables, cost_at, open_line, refresh
from mostly.solvers.native import native
from mostly.solvers.streams import new_stream

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Conditionals:
    """Lays a program out once. Its rules' weights play no part, and hard rules give their distance."""

    def __init__(self, program: Program, directions: SparseRows) -> None:
        penalties = program.penalties
        self._rules = penalties.rules
        unweighted = replace(penalties.reweighed(np.ones(self._rules)), squared=penalties.squared & ~penalties.hard)
        lines = Lines(directions, np.full(len(directions), ALWAYS, np.int32))
        self._line_cost = LineCost(replace(program, penalties=unweighted), lines)
        self._rule = penalties.rule_of(self._line_cost.program.rows.rule % max(len(penalties), 1))
        tables = self._line_cost.tables
        self.reads = np.diff(tables.affine.start).astype(np.int64) + np.diff(tables.nonlinear.start)
        """How many rows change along each line."""

    def changes(self, world: Floats, lines: Ints, steps: Floats) -> "csr_array":
        """(lines, rules) How each rule's loss changes when `world` moves by `steps[i]` in the direction `lines[i]`."""
        from scipy.sparse import csr_array

        tables = self._line_cost.tables
        start = offsets_from(self.reads[lines])
        rows = np.zeros(start[-1], np.int32)
        change = np.zeros(start[-1])
        state = self._line_cost.state(world, new_stream(0))
        _change_rows(tables, state, plain(lines, np.int32), plain(steps, np.float64), start, rows, change)
        found = csr_array((change, self._rule[rows], start), shape=(len(lines), self._rules))
        found.sum_duplicates()
        return found


@native
def _change_rows(
    tables: LineTables, state: LineState, lines: Ints, steps: Floats, start: Offsets, rows: Ints, change: Floats
) -> None:
    refresh(tables, state)
    for place in range(len(lines)):
        line = np.int64(lines[place])
        open_line(tables, state, line)  # type: ignore[arg-type]
        for moved in range(1, -1, -1):  # the second pass puts the atoms back
            at = steps[place] if moved else 0.0
            sign = 1.0 if moved else -1.0
            cost_at(tables, state, line, at, (0.0, 0.0, 0))  # type: ignore[arg-type]
            entry = start[place]
            for k in range(tables.affine.start[line], tables.affine.start[line + 1]):
                row = rows[entry] = tables.affine.column[k]
                distance = max(0.0, state.levels[row] + at * tables.affine.coefficient[k])
                change[entry] += sign * tables.weight[row] * hinge_loss(distance, tables.squared[row])
                entry += 1
            for k in range(tables.nonlinear.start[line], tables.nonlinear.start[line + 1]):
                row = rows[entry] = tables.nonlinear.item[k]
                distance = max(0.0, row_level(tables.rows, row, state.values))
                change[entry] += sign * tables.weight[row] * hinge_loss(distance, tables.squared[row])
                entry += 1
