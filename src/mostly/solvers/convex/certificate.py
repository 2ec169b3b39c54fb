"""How good a point is, proven on the whole problem in double precision.

For any dual variables y within their limits, no point costs less than the sum over rows of
`y * offset - curvature * y^2 / 2` plus the sum over atoms of the least that `own cost + (A^T y) * value` can be.
"""

from itertools import chain
from typing import NamedTuple

import numpy as np

from mostly.program.arrays import Floats, Mask, Numbers
from mostly.program.hinges import KernelPenalties, hinge_distance, hinge_loss
from mostly.program.sparse import KernelRows
from mostly.solvers.convex.pieces import Pieces, own_cost, prox
from mostly.solvers.convex.presolve import Box, Presolved
from mostly.solvers.convex.problem import LOOK_AHEAD, ROUNDING, clip, conjugate, is_single, parts_for, portion, span
from mostly.solvers.convex.working_set import INSIDE, NEAR, Marks
from mostly.solvers.native import TwoD, native, prefetch
from mostly.solvers.peers import Peers
from mostly.solvers.threads import Team

MARGIN = 0.03
"""A row is near to being violated when its atoms need only move this far."""

REPAIR_ROUNDS = 20

CACHED_ATOMS = 100_000
"""So few atoms stay in a core's cache, and looking ahead would only slow the scan."""

_Sums = tuple[float, float, float, float, float, float, float, float]


class Iterate(NamedTuple):
    values: Floats  # (atoms,)
    duals: Floats
    """(rows,) Those of rows that are folded into their atom mean nothing."""
    marks: Marks


class GapReport(NamedTuple):
    """Parts of the problem add up to the whole; but of the last two fields, the largest counts."""

    objective: float
    bound: float
    """Less what rounding may have added to it."""
    violation_gain: float
    """What the objective gains by violating hard rows, to first order: dual times distance."""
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
        self, problem: Presolved, rules: KernelPenalties, pieces: Pieces, point: Iterate, workers: int, peers: Peers
    ) -> None:
        size = len(point.values)
        self.parts = parts_for(len(problem.rows.column), size, workers)
        self.gradients = np.zeros((self.parts, size))
        self.minimiser = np.zeros(size - peers.ghosts)
        """(own atoms,) The minimiser of the Lagrangian at the last dual variables scored."""
        self._rows = _score_rows.bind(problem.rows, rules, point, self.gradients)
        self._atoms = _score_atoms.bind(pieces, point.values, self.gradients, self.minimiser)
        self._problem = problem
        self._two_sided = rules.two_sided
        self._point = point
        self._peers = peers

    def minimise_atoms(self, team: Team) -> Floats:
        """The minimiser of each atom's own rows alone."""
        self.gradients[:] = 0
        team.run(self._atoms, self.parts)
        return self.minimiser

    def repair(self, inverse_step: Floats) -> None:
        """Project the values on each violated hard row in turn. Rows that share no atom then hold exactly."""
        problem = self._problem
        scratch = self.gradients[0]
        scratch[:] = 0
        self._peers.spread(self._point.values)
        _repair(problem.rows, self._two_sided, problem.hard, problem.box, self._point, inverse_step, scratch)

    def score(self, team: Team) -> GapReport:
        self._peers.spread(self._point.values)
        parts = team.run(self._rows, self.parts)
        self._peers.collect(self.gradients)
        parts += [(*sums, *[0.0] * 6) for sums in team.run(self._atoms, self.parts)]
        fields = list(zip(*chain(*self._peers.gather(parts)), strict=True))
        return GapReport(*map(sum, fields[:-2]), *map(max, fields[-2:]))


@native
def _score_rows(
    rows: KernelRows, rules: KernelPenalties, point: Iterate, gradients: TwoD[Floats], part: int, parts: int
) -> _Sums:
    gradient = gradients[part]
    prefetched = len(rows.column) - LOOK_AHEAD if len(point.values) > CACHED_ATOMS else 0
    for atom in range(len(gradient)):
        gradient[atom] = 0
    objective = bound = violation_gain = coupling = near = missed_cost = violation = missed_violation = 0.0
    for row in portion(len(rows.rule), part, parts):
        if is_single(rows, row):
            continue
        level = rows.offset[row]
        norm = 0.0
        for k in span(rows.start, row):
            if np.int64(k) < prefetched:
                prefetch(point.values, rows.column[k + np.uint64(LOOK_AHEAD)])
                prefetch(gradient, rows.column[k + np.uint64(LOOK_AHEAD)])
            level += rows.coefficient[k] * point.values[rows.column[k]]
            norm += abs(rows.coefficient[k])
        rule = rows.rule[row]
        dual = point.duals[row]
        inside = point.marks[row] == INSIDE
        weight = rules.weight[rule]
        squared = rules.squared[rule]
        both = rules.two_sided[rule]
        coupling += norm > 0
        if not inside and dual == 0 and not both and level < -MARGIN * norm:
            continue
        distance = hinge_distance(level, both)
        cap, curvature = conjugate(weight, squared)
        if norm == 0:
            dual = 0.0 if weight == np.inf else level / curvature if curvature > 0 else np.sign(level) * cap
        point.duals[row] = dual = clip(dual, -cap if both else 0.0, cap)
        bound += dual * (rows.offset[row] - curvature * dual / 2)
        bound -= abs(dual) * ROUNDING * (norm + abs(rows.offset[row]))
        for k in span(rows.start, row):
            gradient[rows.column[k]] += rows.coefficient[k] * dual
        cost = 0.0
        if weight == np.inf:
            violation = max(violation, distance)
            violation_gain += abs(dual) * distance
        else:
            cost = weight * hinge_loss(distance, squared)
            objective += cost
        if not inside and norm > 0:
            point.marks[row] = NEAR
            near += 1
            missed_cost += cost
            if weight == np.inf:
                missed_violation = max(missed_violation, distance)
    return objective, bound, violation_gain, coupling, near, missed_cost, violation, missed_violation


@native
def _score_atoms(
    pieces: Pieces, values: Floats, gradients: TwoD[Floats], minimiser: Floats, part: int, parts: int
) -> tuple[float, float]:
    objective = bound = 0.0
    for atom in portion(len(minimiser), part, parts):
        gradient = 0.0
        for source in range(len(gradients)):
            gradient += gradients[source, atom]
        minimiser[atom], piece = prox(pieces, atom, 0.0, 0.0, gradient)
        least = own_cost(pieces, atom, minimiser[atom], piece)
        objective += own_cost(pieces, atom, values[atom], piece)
        bound += (1 - ROUNDING) * least + gradient * minimiser[atom]
    return objective, bound


@native
def _repair(
    rows: KernelRows, two_sided: Mask, hard: Numbers, box: Box, point: Iterate, inverse_step: Floats, direction: Floats
) -> None:
    """Atoms move in proportion to their step sizes, and ghosts not at all. One that reaches its bound stays there."""
    values = point.values
    for row in hard:
        for _ in range(REPAIR_ROUNDS if point.marks[row] == INSIDE else 0):
            level = rows.offset[row]
            norm = 0.0
            for k in span(rows.start, row):
                level += rows.coefficient[k] * values[rows.column[k]]
                norm += abs(rows.coefficient[k])
            if (abs(level) if two_sided[rows.rule[row]] else level) <= ROUNDING * norm:
                break
            for k in span(rows.start, row):  # summed first, as a row may repeat an atom
                if rows.column[k] < len(inverse_step):
                    direction[rows.column[k]] -= level * rows.coefficient[k] / (inverse_step[rows.column[k]] + 1e-100)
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
