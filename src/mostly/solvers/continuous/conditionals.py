"""Each atom's cost along its own axis, by rule: what pseudo-likelihood integrates."""

from dataclasses import replace

import numpy as np

from mostly.program.arrays import Floats, Ints, plain
from mostly.program.hinges import hinge_loss
from mostly.program.program import Program
from mostly.program.sparse import SparseRows, row_level
from mostly.solvers.continuous.directions import ALWAYS, Lines
from mostly.solvers.continuous.landscape import Landscape, Tape, Walker, cost_at, open_line, refresh
from mostly.solvers.native import native
from mostly.solvers.streams import new_stream


class Conditionals:
    """Lays a program out once. Its rules' weights play no part, and hard rules give their distance."""

    def __init__(self, program: Program) -> None:
        penalties = program.penalties
        self._rules = penalties.rules
        unweighted = replace(penalties.reweighed(np.ones(self._rules)), squared=penalties.squared & ~penalties.hard)
        axes = Lines(SparseRows.variables(np.arange(program.atoms)), np.full(program.atoms, ALWAYS, np.int32))
        self._landscape = Landscape(replace(program, penalties=unweighted), axes)
        self._rule = penalties.rule_of(self._landscape.program.rows.rule % max(len(penalties), 1))

    def losses(self, world: Floats, atoms: Ints, points: Floats) -> Floats:
        """(atoms, points, rules) The loss of the rows that depend on `atoms[i]`, with it alone at `points[i, j]`."""
        walker, losses = self._landscape.walker(world, new_stream(0)), np.zeros((*points.shape, self._rules))
        _add_losses(self._landscape.tape, walker, self._rule, plain(atoms, np.int32), plain(points, np.float64), losses)
        return losses


@native
def _add_losses(tape: Tape, walker: Walker, rule: Ints, atoms: Ints, points: Floats, losses: Floats) -> None:
    refresh(tape, walker)
    for place in range(len(atoms)):
        line = np.int64(atoms[place])
        open_line(tape, walker, line)  # type: ignore[arg-type]
        for point in range(points.shape[1] + 1):  # the last puts the atom back
            at = points[place, point] - walker.origin[0] if point < points.shape[1] else 0.0
            cost_at(tape, walker, line, at, (0.0, 0.0, 0))  # type: ignore[arg-type]
            if point == points.shape[1]:
                break
            for k in range(tape.flat.start[line], tape.flat.start[line + 1]):
                row = tape.flat.column[k]
                distance = max(0.0, walker.levels[row] + at * tape.flat.coefficient[k])
                losses[place, point, rule[row]] += tape.weight[row] * hinge_loss(distance, tape.squared[row])
            for k in range(tape.bent.start[line], tape.bent.start[line + 1]):
                row = tape.bent.item[k]
                distance = max(0.0, row_level(tape.rows, row, walker.values))
                losses[place, point, rule[row]] += tape.weight[row] * hinge_loss(distance, tape.squared[row])
