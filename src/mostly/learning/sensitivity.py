"""The optimum of weighted hinges as a differentiable function of the weights and of the rows' offsets.

The optimum of linear hinges moves in jumps as the weights change, so they are rounded off first.
"""

from dataclasses import replace

import numpy as np

from mostly.learning.context import OutOfBudget
from mostly.learning.examples import infeasible
from mostly.learning.sharing import solver_values
from mostly.program.arrays import Floats, offsets_from, sum_by
from mostly.program.hinges import Hinges, Penalties
from mostly.program.sparse import SparseRows
from mostly.settings import Settings
from mostly.solvers.convex import ConvexSolver
from mostly.solvers.convex.sensitivity import ActiveSet, RowMatrix

SMOOTHING = 0.25
"""A linear hinge is rounded off over this distance (Huber's loss)."""

_ACCURACY = 1e-6  # of the linear solve behind a gradient


class Optimum:
    """Call `solve`, then `pull_back`, as often as needed."""

    def __init__(
        self,
        rows: Hinges,
        size: int,
        penalties: Penalties,
        start: Floats | None = None,
        smoothing: float = SMOOTHING,
        *,
        atoms: int | None = None,
    ) -> None:
        """The values after the first `atoms` belong to these rows alone, even where learners share the others."""
        self._given_rows = len(rows)
        self._given_size = size
        self._rows, self._size, self._penalties = _smoothed(rows, size, penalties)
        self._seen = seen = solver_values([self._rows.index], self._size, size if atoms is None else atoms)
        self._start = None if start is None else seen.part(np.append(start, np.zeros(self._size - len(start))))
        if seen.names is not None:
            self._rows = replace(self._rows, index=seen.numbers()[self._rows.index])
            self._size = len(seen.names)
        self._factor = np.where(penalties.squared, 1.0, 1 / (2 * smoothing))
        self._matrix = RowMatrix(self._rows, self._size)
        self._solver = ConvexSolver(self._rows, self._size, self._penalties, seen.peers)

    def solve(self, weights: Floats, settings: Settings) -> Floats:
        self._penalties = replace(self._penalties, weight=np.append(weights * self._factor, weights))
        constrained = bool(self._penalties.hard.any())
        self._found = self._solver.solve(settings, weight=self._penalties.weight, start=self._start, duals=constrained)
        if self._found.status == "infeasible":
            raise infeasible()
        self._start = None
        return self._seen.whole(self._found.values)[: self._given_size]

    def pull_back(self, derivative: Floats, settings: Settings) -> tuple[Floats, Floats]:
        """From a derivative by the values to those by the weights and by the offsets."""

        def check() -> None:
            if settings.seconds_left <= 0:
                raise OutOfBudget

        seen = self._seen
        found = self._found
        if seen.names is not None:
            derivative = seen.part(np.pad(derivative, (0, seen.size - len(derivative))))[
                : self._size - seen.peers.ghosts
            ]
        active = ActiveSet(self._matrix, self._rows, self._penalties, found.values, found.duals, seen.peers)
        adjoint = active.pull_back(derivative, _ACCURACY, check)
        by_squared, by_linear = sum_by(self._rows.rule, adjoint.by_weight, len(self._penalties)).reshape(2, -1)
        return by_squared * self._factor + by_linear, adjoint.by_offset[: self._given_rows]


def _smoothed(rows: Hinges, size: int, penalties: Penalties) -> tuple[Hinges, int, Penalties]:
    """Every weighted rule squared, and after those a linear twin of each, which pays for the slack of its linear rows.

    The least of `slack + (level - slack) ** 2 / (2 * smoothing)` over slacks of at least 0 is Huber's loss.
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
            size += len(slacks)
            parts.append(slacks)
            rules.append(rows.rule[chosen] + len(penalties))
    return Hinges.of(SparseRows.stack(*parts), np.concatenate(rules)), size, twins
