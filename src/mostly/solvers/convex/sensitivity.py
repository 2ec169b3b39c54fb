"""The optimality conditions of weighted hinges near an optimum: how it moves with the rows, and a Newton step to it.

Near an optimum, some values are held by their bounds, and some linear and hard rows by their kinks: `E x + e = 0`. The
other values minimise the squared rows that are active, whose Hessian is H, plus a linear term. So all derivatives come
from one system in `[[H, E'], [E, 0]]`. It is singular where rows repeat or the optimum is not unique, and is solved in
the least-squares sense.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, minres, splu

from mostly.program.arrays import Floats, Mask, lengths_from
from mostly.program.hinges import Hinges, Penalties
from mostly.program.program import Program
from mostly.program.sparse import SparseRows
from mostly.solvers.convex.minres import shared_minres
from mostly.solvers.graph import Components, find_components
from mostly.solvers.peers import ALONE, Peers

MOST_ITERATIONS = 5000

_TIE = 1e-10  # a level or a value this near to a kink or a bound is on it
_SHIFT = 1e-9  # added to the unit diagonal before factorising, so that a singular system has factors too
_FACTORISED_COMPONENT = 500  # values in the largest component of a system that is factorised
_FACTORISED_SIZE = 20_000
_NEWTON_STEPS = 4
_ROUNDING = 1e-13


def matrix_of(rows: SparseRows, size: int) -> sparse.csr_array:
    matrix = sparse.csr_array((rows.coefficient, rows.index, rows.start), shape=(len(rows), size), copy=True)
    matrix.sum_duplicates()
    return matrix


class RowMatrix:
    """The coefficients of rows, which stay the same while their offsets and weights change."""

    def __init__(self, rows: Hinges, size: int) -> None:
        self._rows = rows
        self.size = size
        self.matrix = matrix_of(rows, size)

    @cached_property
    def squares(self) -> sparse.csr_array:
        return self.matrix.power(2)

    @cached_property
    def constant(self) -> Mask:
        """The rows that read no value."""
        return lengths_from(self._rows.start) == 0

    @cached_property
    def components(self) -> Components:
        return find_components(Program(self.size, self._rows, Penalties(np.zeros(0), *np.zeros((2, 0), bool))))

    @cached_property
    def is_small(self) -> bool:
        """Whether factorising is cheap."""
        return self.size <= _FACTORISED_SIZE and (
            np.bincount(self.components.of_atom).max(initial=0) <= _FACTORISED_COMPONENT
        )


class Adjoint(NamedTuple):
    """The derivatives of a function of the optimum."""

    by_weight: Floats  # (rows,)
    by_offset: Floats  # (rows,)
    direction: Floats
    """(values,) The solution of the system: how the optimum would move if the function were taken off the cost."""
    converged: bool


class ActiveSet:
    """What holds an optimum in place. It need only be approximate: a kink holds a row if a dual step stays on it."""

    def __init__(
        self,
        matrix: RowMatrix,
        rows: Hinges,
        penalties: Penalties,
        values: Floats,
        duals: Floats | None,
        peers: Peers = ALONE,
    ) -> None:
        """Without `duals`, each linear row is taken to be past its kink, as a row that cannot be below 0 is.

        With `peers`, only `pull_back` may be called, with a `check` and the derivative by this peer's own values.
        """
        self._peers = peers
        self._matrix = matrix
        self.values = values
        hard = penalties.hard
        weight = np.where(hard, 0.0, penalties.weight)
        typical = float(weight[weight > 0].mean()) if weight.any() else 1.0
        self._levels = levels = matrix.matrix @ values + rows.offset
        squared = (penalties.squared & ~hard)[rows.rule]
        two_sided = penalties.two_sided[rows.rule]
        active = squared & (two_sided | (levels > 0))
        by_row = weight[rows.rule]
        self._curvature = np.where(active, 2 * by_row, 0.0)
        self._slopes = np.where(active, 2 * levels, 0.0)
        """Of each row's loss, and 0 on a kink."""
        self.duals = by_row * self._slopes
        self._on_kink = np.zeros(len(rows), bool)
        if len(rest := np.flatnonzero(~squared)):
            is_hard = hard[rows.rule[rest]]
            step = np.where(is_hard, typical, by_row[rest])
            upper = np.where(is_hard, np.inf, step)
            lower = np.where(two_sided[rest], -upper, 0.0)
            known = np.where(is_hard, 0.0, step) if duals is None else duals[rest]
            moved = known + step * levels[rest]
            on_kink = (moved >= lower - _TIE * step) & (moved <= upper + _TIE * step)
            on_kink &= (step > 0) & ~matrix.constant[rest]
            side = np.where(matrix.constant[rest] | (step == 0), levels[rest], moved)
            slopes = np.where(on_kink | is_hard, 0.0, np.where(two_sided[rest], np.sign(side), side > _TIE * step))
            self._on_kink[rest] = on_kink
            self._slopes[rest] = slopes
            self.duals[rest] = np.where(on_kink, np.clip(known, lower, upper), by_row[rest] * slopes)
        self._typical = typical
        if peers.count > 1:  # before Python 3.12, all peers in a process would share a `cached_property`'s lock
            for name in ("_diagonal", "_held", "_system"):
                setattr(self, name, getattr(ActiveSet, name).func(self))

    def pull_back(self, derivative: Floats, tolerance: float, check: Callable[[], object] | None = None) -> Adjoint:
        """From a derivative by the values. With `check`, which may raise, the solve is iterative and calls it often."""
        system = self._system
        right = np.append(derivative, np.zeros(len(system.scale) - len(derivative)))
        if check is None and self._matrix.is_small:
            solution = system.by_factors(right)
            converged = True
        else:
            solution, converged = system.by_iteration(right, tolerance, check)
        direction = solution[: len(self.values)]
        along = self._matrix.matrix @ direction
        by_offset = -self._curvature * along
        by_offset[self._on_kink] = -solution[len(self.values) :]
        return Adjoint(-self._slopes * along, by_offset, direction, converged)

    def newton_step(self) -> tuple[Floats, Floats]:
        """The values and the duals that meet the optimality conditions, if this is the optimum's active set."""
        matrix = self._matrix.matrix
        to_bounds = np.where(self._held, self.values.round() - self.values, 0.0)
        change = matrix @ to_bounds
        gradient = matrix.T @ (self.duals + self._curvature * change)
        step = self._system.by_factors(-np.append(gradient, (self._levels + change)[self._on_kink]))
        duals = self.duals.copy()
        duals[self._on_kink] += step[len(self.values) :]
        return np.clip(self.values + to_bounds + step[: len(self.values)], 0.0, 1.0), duals

    def adopt_system(self, other: "ActiveSet") -> bool:
        """Share the factors of the other's system, if it is the same."""
        same = all(map(np.array_equal, self._pattern, other._pattern))  # noqa: SLF001
        if same:
            self._system = other._system  # noqa: SLF001
        return same

    @property
    def _pattern(self) -> tuple[Floats, Mask, Mask]:
        return self._curvature, self._on_kink, self._held

    @cached_property
    def _diagonal(self) -> Floats:
        diagonal = self._matrix.squares.T @ self._curvature
        self._peers.collect(diagonal)
        diagonal = np.where(diagonal > 0, diagonal, self._typical)
        self._peers.spread(diagonal)
        return diagonal

    @cached_property
    def _held(self) -> Mask:
        """A value that only rests on its bound, with no force to hold it there, can follow the rows inwards."""
        gradient = self._matrix.matrix.T @ self.duals
        self._peers.collect(gradient)
        self._peers.spread(gradient)
        unbounded = self.values - gradient / self._diagonal
        return ((unbounded < -_TIE) & (self.values < 0.5)) | ((unbounded > 1 + _TIE) & (self.values > 0.5))

    @cached_property
    def _system(self) -> "_SaddleSystem":
        scale = np.where(self._held, 0.0, self._diagonal**-0.5)
        return _SaddleSystem(self._matrix.matrix, self._curvature, self._on_kink, scale, self._peers)


class _SaddleSystem:
    """`[[H, E'], [E, 0]]`, scaled so that H has a unit diagonal and E has unit rows. A held value has the scale 0."""

    def __init__(self, matrix: sparse.csr_array, curvature: Floats, on_kink: Mask, scale: Floats, peers: Peers) -> None:
        self._peers = peers
        self._size = len(scale)
        curved = np.flatnonzero(curvature)
        self._root = matrix[curved]  # H = root' root
        self._root.data *= scale[self._root.indices] * np.sqrt(curvature[curved]).repeat(np.diff(self._root.indptr))
        self._kinks = matrix[np.flatnonzero(on_kink)]
        self._kinks.data *= scale[self._kinks.indices]
        lengths = np.sqrt(self._kinks.power(2).sum(axis=1))
        row_scale = np.divide(1.0, lengths, out=np.zeros(len(lengths)), where=lengths > 0)
        self._kinks.data *= row_scale.repeat(np.diff(self._kinks.indptr))
        self.scale: Floats = np.append(scale, row_scale)

    def by_iteration(self, right: Floats, tolerance: float, check: Callable[[], object] | None) -> tuple[Floats, bool]:
        """By MINRES. Also gives whether that converged."""
        right = right * self.scale
        peers = self._peers
        if not (norm := np.sqrt(peers.total(right @ right))):
            return right, True
        size = self._size
        root = self._root
        kinks = self._kinks
        root_transposed = root.T
        kinks_transposed = kinks.T

        def times(x: Floats) -> Floats:
            if check:
                check()
            product = root_transposed @ (root @ x[:size])
            return np.append(product + kinks_transposed @ x[size:], kinks @ x[:size]) if len(x) > size else product

        def times_shared(x: Floats) -> Floats:
            """Ghosts are 0 in the vectors of the iteration, so that each value counts once in an inner product."""
            x = x.copy()
            peers.spread(x[:size])
            product = times(x)
            peers.collect(product[:size])
            return product

        if peers.count > 1:
            solution, converged = shared_minres(times_shared, right / norm, tolerance, MOST_ITERATIONS, peers)
            peers.spread(solution[:size])
            return solution * norm * self.scale, converged
        operator = LinearOperator((len(right), len(right)), times, dtype=float)
        solution, unfinished = minres(operator, right / norm, rtol=tolerance, maxiter=MOST_ITERATIONS)
        return solution * norm * self.scale, not unfinished

    def by_factors(self, right: Floats) -> Floats:
        if not len(right):
            return right
        shift, solve = self._factors
        right = right * self.scale
        # `shift * solve` keeps the part of a vector in the null space, and all but removes the rest.
        for _ in range(2):
            right = right - shift * solve(shift * solve(right))
        solution = solve(right)
        return (solution + solve(shift * solution)) * self.scale

    @cached_property
    def _factors(self) -> tuple[Floats, Callable[[Floats], Floats]]:
        """With these signs on the diagonal the matrix is quasi-definite, and so has an inverse."""
        shift = np.where(np.arange(len(self.scale)) < self._size, _SHIFT, -_SHIFT)
        whole = sparse.block_array([[self._root.T @ self._root, self._kinks.T], [self._kinks, None]])
        return shift, splu((whole + sparse.diags_array(shift)).tocsc()).solve


def polished(matrix: RowMatrix, rows: Hinges, penalties: Penalties, values: Floats, duals: Floats | None) -> ActiveSet:
    """The optimum to rounding error, in the components where Newton steps raise neither the cost nor the violation."""
    given = found = ActiveSet(matrix, rows, penalties, values, duals)
    for _ in range(_NEWTON_STEPS):
        before = found
        found = ActiveSet(matrix, rows, penalties, *found.newton_step())
        if found.adopt_system(before):
            break
    parts = matrix.components
    hard = penalties.hard[rows.rule]
    weight = np.where(hard, 0.0, penalties.weight[rows.rule])
    # A violation buys at most its dual variable's worth of cost, to first order.
    price = np.where(hard, 2 * np.maximum(np.abs(given.duals), np.abs(found.duals)), weight)
    old, new = (penalties.losses(rows, each.values) for each in (given, found))
    no_dearer = parts.total(price * (new - old)) <= _ROUNDING * parts.total(price * (1 + old))
    better = no_dearer & (parts.total(np.where(hard, new - old, 0.0)) <= _ROUNDING * parts.total(hard.astype(float)))
    if better.all():
        return found
    values = np.where(better[parts.of_atom], found.values, values)
    return ActiveSet(matrix, rows, penalties, values, np.where(better[parts.of_row], found.duals, given.duals))
