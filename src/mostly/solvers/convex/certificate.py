"""How good a point is, proven on the whole problem in double precision.

For any forces y within their rows' limits, no point costs less than the sum over rows of `y * offset - give * y^2 / 2`
plus the sum over atoms of the least that `own cost + pull * value` can be.
"""

from itertools import chain
from typing import NamedTuple

import numpy as np

from mostly.program.arrays import Floats, Mask, Numbers
from mostly.program.hinges import KernelPenalties, hinge_distance, hinge_loss
from mostly.program.sparse import KernelRows
from mostly.solvers.convex.pieces import Pieces, own_cost, settle
from mostly.solvers.convex.presolve import Box, Presolved
from mostly.solvers.convex.problem import LOOK_AHEAD, ROUNDING, clip, is_single, limits, parts_for, portion, span
from mostly.solvers.convex.working_set import INSIDE, NEAR, Marks
from mostly.solvers.native import native, prefetch
from mostly.solvers.peers import Peers
from mostly.solvers.threads import Team

MARGIN = 0.03
"""A row is near to being violated when its atoms need only move this far."""

REPAIR_ROUNDS = 20

CACHED_ATOMS = 100_000
"""So few atoms stay in a core's cache, and looking ahead would only slow the scan."""

_Sums = tuple[float, float, float, float, float, float, float, float]


class Point(NamedTuple):
    values: Floats  # (atoms,)
    multipliers: Floats
    """(rows,) Those of rows that are folded into their atom mean nothing."""
    marks: Marks


class Report(NamedTuple):
    """Parts of the problem add up to the whole; but of the last two fields, the largest counts."""

    objective: float
    bound: float
    """Less what rounding may have added to it."""
    undercut: float
    """What the objective gains by violating hard rows, at their current prices."""
    coupling: float
    """The number of rows that could be in the working set."""
    near: float
    """The number of rows that should join it."""
    missed_cost: float
    """The cost of the rows outside it."""
    violation: float
    missed_violation: float


class Certifier:
    """Scores a point that its owner changes in place."""

    def __init__(
        self, problem: Presolved, rules: KernelPenalties, pieces: Pieces, point: Point, workers: int, peers: Peers
    ) -> None:
        size = len(point.values)
        self.parts = parts_for(len(problem.rows.column), size, workers)
        self.pulls = np.zeros((self.parts, size))
        self.response = np.zeros(size - peers.ghosts)
        """(own atoms,) Where each atom would go under the last forces scored, were it free to jump."""
        self._rows = _score_rows.bind(problem.rows, rules, point, self.pulls)
        self._atoms = _score_atoms.bind(pieces, point.values, self.pulls, self.response)
        self._problem, self._two_sided, self._point, self._peers = problem, rules.two_sided, point, peers

    def respond(self, team: Team) -> Floats:
        """Where each atom goes under its own rows alone."""
        self.pulls[:] = 0
        team.run(self._atoms, self.parts)
        return self.response

    def repair(self, stiffness: Floats) -> None:
        """Project the values on each violated hard row in turn. Rows that share no atom then hold exactly."""
        problem, scratch = self._problem, self.pulls[0]
        scratch[:] = 0
        self._peers.spread(self._point.values)
        _repair(problem.rows, self._two_sided, problem.hard, problem.box, self._point, stiffness, scratch)

    def score(self, team: Team) -> Report:
        self._peers.spread(self._point.values)
        parts = team.run(self._rows, self.parts)
        self._peers.collect(self.pulls)
        parts += [(*sums, *[0.0] * 6) for sums in team.run(self._atoms, self.parts)]
        fields = list(zip(*chain(*self._peers.gather(parts)), strict=True))
        return Report(*map(sum, fields[:-2]), *map(max, fields[-2:]))


@native
def _score_rows(rows: KernelRows, rules: KernelPenalties, point: Point, pulls: Floats, part: int, parts: int) -> _Sums:
    pull, prefetched = pulls[part], len(rows.column) - LOOK_AHEAD if len(point.values) > CACHED_ATOMS else 0
    for atom in range(len(pull)):
        pull[atom] = 0
    objective = bound = undercut = coupling = near = missed_cost = violation = missed_violation = 0.0
    for row in portion(len(rows.rule), part, parts):
        if is_single(rows, row):
            continue
        level, norm = rows.offset[row], 0.0
        for k in span(rows.start, row):
            if np.int64(k) < prefetched:
                prefetch(point.values, rows.column[k + np.uint64(LOOK_AHEAD)])
                prefetch(pull, rows.column[k + np.uint64(LOOK_AHEAD)])
            level += rows.coefficient[k] * point.values[rows.column[k]]
            norm += abs(rows.coefficient[k])
        rule, force, inside = rows.rule[row], point.multipliers[row], point.marks[row] == INSIDE
        weight, squared, both = rules.weight[rule], rules.squared[rule], rules.two_sided[rule]
        coupling += norm > 0
        if not inside and force == 0 and not both and level < -MARGIN * norm:
            continue
        distance = hinge_distance(level, both)
        cap, give = limits(weight, squared)
        if norm == 0:
            force = 0.0 if weight == np.inf else level / give if give > 0 else np.sign(level) * cap
        point.multipliers[row] = force = clip(force, -cap if both else 0.0, cap)
        bound += force * (rows.offset[row] - give * force / 2)
        bound -= abs(force) * ROUNDING * (norm + abs(rows.offset[row]))
        for k in span(rows.start, row):
            pull[rows.column[k]] += rows.coefficient[k] * force
        missed = not inside and norm > 0
        if missed:
            point.marks[row] = NEAR
            near += 1
        if weight == np.inf:
            violation = max(violation, distance)
            missed_violation = max(missed_violation, distance * missed)
            undercut += abs(force) * distance
        else:
            cost = weight * hinge_loss(distance, squared)
            objective += cost
            missed_cost += cost * missed
    return objective, bound, undercut, coupling, near, missed_cost, violation, missed_violation


@native
def _score_atoms(
    pieces: Pieces, values: Floats, pulls: Floats, response: Floats, part: int, parts: int
) -> tuple[float, float]:
    objective = bound = 0.0
    for atom in portion(len(response), part, parts):
        pull = 0.0
        for source in range(len(pulls)):
            pull += pulls[source, atom]
        response[atom], piece = settle(pieces, atom, 0.0, 0.0, pull)
        least = own_cost(pieces, atom, response[atom], piece)
        objective += own_cost(pieces, atom, values[atom], piece)
        bound += (1 - ROUNDING) * least + pull * response[atom]
    return objective, bound


@native
def _repair(
    rows: KernelRows, two_sided: Mask, hard: Numbers, box: Box, point: Point, stiffness: Floats, direction: Floats
) -> None:
    """Atoms move in proportion to their step sizes, and ghosts not at all. One that reaches its bound stays there."""
    values = point.values
    for row in hard:
        for _ in range(REPAIR_ROUNDS if point.marks[row] == INSIDE else 0):
            level, norm = rows.offset[row], 0.0
            for k in span(rows.start, row):
                level += rows.coefficient[k] * values[rows.column[k]]
                norm += abs(rows.coefficient[k])
            if (abs(level) if two_sided[rows.rule[row]] else level) <= ROUNDING * norm:
                break
            for k in span(rows.start, row):  # summed first, as a row may repeat an atom
                if rows.column[k] < len(stiffness):
                    direction[rows.column[k]] -= level * rows.coefficient[k] / (stiffness[rows.column[k]] + 1e-100)
            change = 0.0
            for k in span(rows.start, row):
                atom = rows.column[k]
                if values[atom] == (box.high[atom] if direction[atom] > 0 else box.low[atom]):
                    direction[atom] = 0
                change += rows.coefficient[k] * direction[atom]
            length = -level / change if change * level < 0 else 0.0
            for k in span(rows.start, row):
                atom = rows.column[k]
                values[atom] = clip(values[atom] + length * direction[atom], box.low[atom], box.high[atom])
                direction[atom] = 0
            if length == 0:
                break
