"""The optimum of weighted hinges as a differentiable function of the weights and of the rows' offsets.

At the optimum the objective's derivative by each free value is 0. Implicit differentiation of that condition gives one
linear system in the Hessian, whose solution (the adjoint) turns a derivative by the values into all the others.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from mostly.learning.context import OutOfBudget
from mostly.learning.examples import infeasible
from mostly.program.arrays import Floats, offsets_from, sum_by
from mostly.program.hinges import Hinges, Penalties
from mostly.program.sparse import SparseRows
from mostly.settings import Settings
from mostly.solvers.convex import ConvexSolver

SMOOTHING = 0.25
"""A linear hinge is rounded off over this distance (Huber's loss). Else the optimum has no slope in the weights."""

HARD_CURVATURE = 1e3
"""In the Hessian, a hard row that binds has this many times the curvature of the values that it reads."""

_AT_BOUND = 1e-6  # a value this near to 0 or 1 is held by that bound
_MOST_ITERATIONS = 500
_RIDGE = 1e-8  # of the diagonal: keeps the system solvable where values can drift together at no cost


def matrix_of(rows: Hinges, size: int) -> sparse.csr_array:
    matrix = sparse.csr_array((rows.coefficient, rows.index, rows.start), shape=(len(rows), size), copy=True)
    matrix.sum_duplicates()
    return matrix


class Optimum:
    """Call `solve`, then `pull_back`, as often as needed."""

    def __init__(self, rows: Hinges, size: int, penalties: Penalties, start: Floats | None = None) -> None:
        self._given_rows = len(rows)
        self._given_size = size
        self._rows, self._size, self._penalties = _smoothed(rows, size, penalties)
        self._factor = np.where(penalties.squared, 1.0, 1 / (2 * SMOOTHING))
        self._matrix = matrix_of(self._rows, self._size)
        self._squares = self._matrix.power(2)
        self._couples = np.diff(self._matrix.indptr) > 1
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

    def pull_back(self, derivative: Floats, settings: Settings) -> tuple[Floats, Floats]:
        """From a derivative by the values to those by the weights and by the offsets."""
        rule = self._rows.rule
        penalties = self._penalties
        levels = self._matrix @ self._found.values + self._rows.offset
        active = penalties.two_sided[rule] | (levels > 0)
        curvature = np.where(active & penalties.squared[rule], 2 * self._weights[rule], 0.0)
        self._add_binding_rows(curvature)
        derivative = np.append(derivative, np.zeros(self._size - len(derivative)))
        adjoint = self._matrix @ self._solve_hessian(derivative, curvature, settings)
        slope = np.where(penalties.squared[rule], np.where(active, 2 * levels, 0.0), ~penalties.hard[rule])
        by_squared, by_linear = -sum_by(rule, slope * adjoint, len(penalties)).reshape(2, -1)
        return by_squared * self._factor + by_linear, -(curvature * adjoint)[: self._given_rows]

    def _add_binding_rows(self, curvature: Floats) -> None:
        """Hard rows that bind enter the Hessian as quadratic penalties."""
        if (duals := self._found.duals) is not None:
            rule = self._rows.rule
            binding = self._penalties.hard[rule] & (self._penalties.two_sided[rule] | (duals > 0))
            squares = self._squares[binding]
            nearby = squares @ (self._squares.T @ curvature) / np.maximum(squares.sum(axis=1) ** 2, _RIDGE)
            curvature[binding] = HARD_CURVATURE * nearby

    def _solve_hessian(self, right: Floats, curvature: Floats, settings: Settings) -> Floats:
        """`H x = right` over the values that no bound holds, by conjugate gradients. `H = A' diag(curvature) A`."""
        values = self._found.values
        diagonal = self._squares.T @ curvature
        free = (values > _AT_BOUND) & (values < 1 - _AT_BOUND) & (diagonal > 0)
        coupling = np.flatnonzero(self._couples & (curvature > 0))
        matrix = self._matrix[coupling]
        transposed = matrix.T
        coupled = curvature[coupling]
        own = self._squares.T @ np.where(self._couples, 0.0, curvature) + _RIDGE * diagonal

        def times_hessian(x: Floats) -> Floats:
            if settings.seconds_left <= 0:
                raise OutOfBudget
            return np.where(free, own * x + transposed @ (coupled * (matrix @ x)), 0.0)

        hessian = LinearOperator((self._size, self._size), times_hessian, dtype=float)
        scaling = sparse.diags_array(1 / np.where(free, diagonal, 1.0))
        return cg(hessian, np.where(free, right, 0.0), rtol=1e-5, maxiter=_MOST_ITERATIONS, M=scaling)[0]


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
            parts[0] = parts[0] - spread * sign
            size = size + len(slacks)
            parts.append(slacks)
            rules.append(rows.rule[chosen] + len(penalties))
    return Hinges.of(SparseRows.stack(*parts), np.concatenate(rules)), size, twins
