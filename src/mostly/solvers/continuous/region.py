"""The worlds that the hard rows leave to a sampler."""

from dataclasses import dataclass, replace

import numpy as np

from mostly.program.arrays import Floats, Offsets
from mostly.program.program import Program
from mostly.settings import TOLERANCE, Settings
from mostly.solvers.continuous.constraints import constraints_of, linear_hard_rows
from mostly.solvers.continuous.interior import Interior, find_interior
from mostly.solvers.convex import solve_convex
from mostly.solvers.graph.unfolding import unfold
from mostly.solvers.marginals import Infeasible


class Unsampleable(Exception):
    """A hard row that the method cannot honour."""

    def __init__(self, row: int, reason: str, remedy: str) -> None:
        self.row = row
        self.reason = reason
        self.remedy = remedy


@dataclass(frozen=True)
class Region:
    program: Program
    """Unfolded, so that as many hard rows as can be are linear."""
    origin: Offsets
    """The given number of each of its rows."""
    interior: Interior
    violation: float
    """How far hard rows had to be moved, within the usual tolerance, to hold together exactly."""


def region_of(given: Program, settings: Settings) -> Region:
    program, origin = unfold(given)
    hard = linear_hard_rows(program)
    rows = program.rows.take(hard)
    penalties = program.penalties
    constant = np.diff(rows.merged().start) == 0
    violation = float(penalties.distances(rows, np.zeros(program.atoms))[constant].max(initial=0.0))
    interior = find_interior(constraints_of(program), program.atoms) if violation <= TOLERANCE else None
    if interior is None:
        positive = replace(penalties, weight=np.abs(penalties.weight))
        found = solve_convex(rows, program.atoms, positive, Settings(threads=settings.threads))
        if found.status == "infeasible":
            raise Infeasible(*dict.fromkeys(origin[hard[list(found.conflict)]].tolist()))
        program = _moved_through(program, hard, found.values)
        violation = found.violation
        interior = find_interior(constraints_of(program), program.atoms) if violation <= TOLERANCE else None
        if interior is None:
            worst = int(origin[hard[penalties.distances(rows, found.values).argmax()]])
            raise Unsampleable(worst, "no world was found in which it holds", "Give the rule a weight.")
    return Region(program, origin, interior, violation)


def _moved_through(program: Program, hard: Offsets, values: Floats) -> Program:
    """Observed values are often rounded, so hard rows that miss by less than the tolerance are moved to hold."""
    rows = program.rows.take(hard)
    offset = program.rows.offset.copy()
    levels = rows.levels(values)
    offset[hard] -= np.where(program.penalties.two_sided[rows.rule], levels, np.maximum(levels, 0.0))
    return replace(program, rows=replace(program.rows, offset=offset))
