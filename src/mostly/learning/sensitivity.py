"""The optimum of weighted hinges as a differentiable function of the weights and of the rows' offsets.

At the optimum the forces on each free value cancel. Differentiating that balance gives one linear system in the
Hessian, whose solution turns a derivative by the values into derivatives by everything else.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from mostly.learning.examples import infeasible
from mostly.program.arrays import Floats, offsets_from, sum_by
from mostly.program.hinges import Hinges, Penalties
from mostly.program.sparse import SparseRows
from mostly.settings import Settings
from mostly.solvers.convex import ConvexSolver

SMOOTHING = 0.25
"""A linear hinge is rounded off over this distance (Huber's loss). Else the optimum has no slope in the weights."""

STIFFNESS = 1e3
"""In the Hessian, a hard row that binds is a spring this many times as stiff as the values that it reads."""

_TOUCHING = 1e-6  # a value this near to 0 or 1 is held by that bound
_MOST_ITERATIONS = 500
_RIDGE = 1e-8  # of the diagonal: keeps the system solvable where values can drift together at no cost


def matrix_of(rows: Hinges, size: int) -> sparse.csr_array:
    matrix = sparse.csr_array((rows.coefficient, rows.index, rows.start), shape=(len(rows), size), copy=True)
    matrix.sum_duplicates()
    return matrix


class Optimum:
    """Call `solve`, then `pull_back`, as often as needed."""

    def __init__(self, rows: Hinges, size: int, penalties: Penalties, start: Floats | None = None) -> None:
        self._given_rows, self._given_size = len(rows), size
        self._rows, self._size, self._penalties = _smoothed(rows, size, penalties)
        self._factor = np.where(penalties.squared, 1.0, 1 / (2 * SMOOTHING))
        self._matrix = matrix_of(self._rows, self._size)
        self._squares, self._couples = self._matrix.power(2), np.diff(self._matrix.indptr) > 1
        self._solver = ConvexSolver(self._rows, self._size, self._penalties)
        self._start = None if start is None else np.append(start, np.zeros(self._size - len(start)))

    def solve(self, weights: Floats, settings: Settings) -> Floats:
        self._weights = np.append(weights * self._factor, weights)
        constrained = bool(self._penalties.hard.any())
        self._found = self._solver.solve(settings, weight=self._weights, start=self._start, duals=constrained)
        if self._found.status == "infeasible":
            raise infeasible()
        self._start = None
        return self._found.values[: self._given_size]

    def pull_back(self, derivative: Floats) -> tuple[Floats, Floats]:
        """From a derivative by the values to those by the weights and by the offsets."""
        rule, penalties, values = self._rows.rule, self._penalties, self._found.values
        levels = self._matrix @ values + self._rows.offset
        pressed = penalties.two_sided[rule] | (levels > 0)
        curvature = np.where(penalties.squared, 2 * self._weights, 0.0)[rule] * pressed
        response = self._matrix @ self._response(
            np.append(derivative, np.zeros(self._size - len(derivative))), curvature
        )
        slope = np.where(penalties.squared[rule], 2 * levels * pressed, ~penalties.hard[rule])
        rounded, straight = -sum_by(rule, slope * response, len(penalties)).reshape(2, -1)
        return rounded * self._factor + straight, -(curvature * response)[: self._given_rows]

    def _response(self, derivative: Floats, curvature: Floats) -> Floats:
        """How the values would give way to `derivative` as a force. Adds the binding hard rows to `curvature`."""
        values, multipliers = self._found.values, self._found.duals
        if multipliers is not None:
            rule, penalties = self._rows.rule, self._penalties
            binding = penalties.hard[rule] & (penalties.two_sided[rule] | (multipliers > 0))
            squares = self._squares[binding]
            around = squares @ (self._squares.T @ curvature) / np.maximum(squares.sum(axis=1) ** 2, _RIDGE)
            curvature[binding] = STIFFNESS * around
        diagonal = self._squares.T @ curvature
        free = (values > _TOUCHING) & (values < 1 - _TOUCHING) & (diagonal > 0)
        coupling = np.flatnonzero(self._couples & (curvature > 0))
        matrix, springs = self._matrix[coupling], curvature[coupling]
        transposed, own = matrix.T, self._squares.T @ (curvature * ~self._couples) + _RIDGE * diagonal
        hessian = LinearOperator(
            (self._size, self._size), lambda x: (own * x + transposed @ (springs * (matrix @ x))) * free, dtype=float
        )
        scaling = sparse.diags_array(1 / np.where(free, diagonal, 1.0))
        return cg(hessian, derivative * free, rtol=1e-5, maxiter=_MOST_ITERATIONS, M=scaling)[0]


def _smoothed(rows: Hinges, size: int, penalties: Penalties) -> tuple[Hinges, int, Penalties]:
    """Every weighted rule squared, and after those a linear twin of each, which pays for the slack of its linear rows.

    The least of `slack + (level - slack) ** 2 / (2 * SMOOTHING)` over slacks of at least 0 is Huber's loss.
    """
    linear = ~penalties.squared & ~penalties.hard
    twins = Penalties(
        np.tile(penalties.weight, 2),
        np.append(~penalties.hard, np.zeros(len(penalties), bool)),
        np.append(penalties.two_sided, np.zeros(len(penalties), bool)),
    )
    parts: list[SparseRows] = [rows]
    rules = [rows.rule]
    for sign, chosen in ((1.0, linear[rows.rule]), (-1.0, (linear & penalties.two_sided)[rows.rule])):
        if chosen.any():
            lowest, highest = rows[chosen].span(np.zeros(size), np.ones(size))
            slacks = SparseRows.variables(size + np.arange(chosen.sum())) * np.maximum(
                np.maximum(highest, -lowest), 1.0
            )
            spread = replace(slacks, start=offsets_from(chosen.view(np.int8)), offset=np.zeros(len(rows)))
            parts[0], size = parts[0] - spread * sign, size + len(slacks)
            parts.append(slacks)
            rules.append(rows.rule[chosen] + len(penalties))
    return Hinges.of(SparseRows.stack(*parts), np.concatenate(rules)), size, twins
