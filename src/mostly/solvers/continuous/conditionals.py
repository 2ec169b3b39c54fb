"""Each atom's cost along its own axis, by rule: what pseudo-likelihood integrates."""

from dataclasses import replace

import numpy as np

from mostly.program.arrays import Floats, Ints, plain
from mostly.program.hinges import hinge_loss
from mostly.program.program import Program
from mostly.program.sparse import SparseRows, row_level
from mostly.solvers.continuous.directions import ALWAYS, Lines
from mostly.solvers.continuous.line_cost import LineCost, LineState, LineTables, cost_at, open_line, refresh
from mostly.solvers.native import ThreeD, TwoD, native
from mostly.solvers.streams import new_stream


class Conditionals:
    """Lays a program out once. Its rules' weights play no part, and hard rules give their distance."""

    def __init__(self, program: Program) -> None:
        penalties = program.penalties
        self._rules = penalties.rules
        unweighted = replace(penalties.reweighed(np.ones(self._rules)), squared=penalties.squared & ~penalties.hard)
        axes = Lines(SparseRows.variables(np.arange(program.atoms)), np.full(program.atoms, ALWAYS, np.int32))
        self._line_cost = LineCost(replace(program, penalties=unweighted), axes)
        self._rule = penalties.rule_of(self._line_cost.program.rows.rule % max(len(penalties), 1))

    def losses(self, world: Floats, atoms: Ints, points: Floats) -> Floats:
        """(atoms, points, rules) The loss of the rows that depend on `atoms[i]`, with it alone at `points[i, j]`."""
        state = self._line_cost.state(world, new_stream(0))
        losses = np.zeros((*points.shape, self._rules))
        _add_losses(
            self._line_cost.tables, state, self._rule, plain(atoms, np.int32), plain(points, np.float64), losses
        )
        return losses


@native
def _add_losses(
    tables: LineTables, state: LineState, rule: Ints, atoms: Ints, points: TwoD[Floats], losses: ThreeD[Floats]
) -> None:
    refresh(tables, state)
    for place in range(len(atoms)):
        line = np.int64(atoms[place])
        open_line(tables, state, line)  # type: ignore[arg-type]
        for point in range(points.shape[1] + 1):  # the last puts the atom back
            at = points[place, point] - state.origin[0] if point < points.shape[1] else 0.0
            cost_at(tables, state, line, at, (0.0, 0.0, 0))  # type: ignore[arg-type]
            if point == points.shape[1]:
                break
            for k in range(tables.affine.start[line], tables.affine.start[line + 1]):
                row = tables.affine.column[k]
                distance = max(0.0, state.levels[row] + at * tables.affine.coefficient[k])
                losses[place, point, rule[row]] += tables.weight[row] * hinge_loss(distance, tables.squared[row])
            for k in range(tables.nonlinear.start[line], tables.nonlinear.start[line + 1]):
                row = tables.nonlinear.item[k]
                distance = max(0.0, row_level(tables.rows, row, state.values))
                losses[place, point, rule[row]] += tables.weight[row] * hinge_loss(distance, tables.squared[row])
