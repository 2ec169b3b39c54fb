"""A program whose rows are shared between peers, and the convex solves on it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from mostly.program.arrays import Floats, Ints, Mask
from mostly.program.hinges import Hinges, Penalties
from mostly.program.program import Program
from mostly.settings import SMALLEST_TOLERANCE, Settings
from mostly.solvers.certify import allowed_gap
from mostly.solvers.convex import Peers, solve_convex
from mostly.solvers.convex.certificate import Iterate
from mostly.solvers.graph import evaluate, freeze, score
from mostly.solvers.solution import Solution
from mostly.solvers.staged.snapshots import Snapshot, keyed_forces, restored_forces

if TYPE_CHECKING:
    from mostly.solvers.soft.model import Convexifier, ConvexModel

Offer = Callable[[Callable[[], Snapshot]], None]
"""Is handed a way to take a snapshot, which it may use before it returns."""

_MOST_TIGHTENINGS = 3


@dataclass(frozen=True)
class Joint:
    """Every peer calls the same methods, and gets the same figures: those of the whole program."""

    program: Program
    """This peer's rows and nodes, over its own atoms and then its ghosts."""
    peers: Peers
    names: Ints
    """(atoms,) The number that each has in a snapshot of the whole."""

    @cached_property
    def convexifier(self) -> "Convexifier":
        from mostly.solvers.soft.model import Convexifier

        return Convexifier(self.program)

    def over(self, program: Program) -> "Joint":
        return Joint(program, self.peers, self.names)

    def with_rows(self, chosen: Mask) -> "Joint":
        """The chosen rows and the nodes that they read, over the same atoms."""
        program = replace(self.program, rows=self.program.rows.take(np.flatnonzero(chosen)))
        return self.over(freeze(program, np.zeros(len(program.graph), bool), np.zeros(len(program.graph))))

    def everywhere(self, marked: Mask) -> Mask:
        """The atoms that any peer marks."""
        marked = marked.copy()
        self.peers.collect(marked)
        self.peers.spread(marked)
        return marked

    def in_time(self, settings: Settings) -> bool:
        return not self.peers.any(settings.seconds_left <= 0)

    def score(self, values: Floats) -> tuple[float, float]:
        objectives, violations = zip(*self.peers.gather(score(self.program, values)), strict=True)
        return sum(objectives), max(violations)

    def distances(self, values: Floats) -> Floats:
        """Of this peer's rows."""
        return self.program.penalties.distances(self.program.rows, evaluate(self.program, values))

    def allowed_gap(self, objective: float, settings: Settings) -> float:
        return self.peers.largest(float(allowed_gap(objective, self.program.penalties, settings.tolerance)))

    def solve_rows(self, settings: Settings, start: Snapshot | None, offer: Offer | None = None) -> Solution:
        """The optimum of a program without nodes."""
        program = self.program
        convex = _Convex(program.rows, program.atoms, program.penalties, self)
        return convex.solve(settings, convex.resumed(start.points[-1], start) if start else None, offer, duals=False)

    def solve_model(self, model: "ConvexModel", settings: Settings, last: Solution | None = None) -> Solution:
        """Starts from the `last` model's answer if there is one, and else from where this model was built."""
        start = model.values if last is None or last.status == "infeasible" else last
        return _Convex(model.rows, model.size, model.penalties, self).solve(settings, start, None, duals=True)

    def relax(self, settings: Settings, start: Snapshot | None, offer: Offer | None = None) -> Solution:
        """The optimum of the convex relaxation, scored on the program. A convex program is its own relaxation."""
        convexifier, atoms, iterations, inner = self.convexifier, self.program.atoms, 0, settings
        model, exact = convexifier.relaxation(), not self.peers.any(convexifier.bent.any())
        convex = _Convex(model.rows, model.size, model.penalties, self)
        found = None
        if start:
            found = convex.resumed(convexifier.model_at(start.points[-1], settings.tolerance).values, start)
        # The rows of extra variables hold only to the tolerance, and their slack adds up in the true objective.
        for _ in range(1 + _MOST_TIGHTENINGS * exact):
            found = convex.solve(inner, found, offer, duals=False)
            objective, violation = self.score(found.values[:atoms])
            iterations, gap = iterations + found.iterations, objective - (found.bound or 0.0)
            proven = gap <= self.allowed_gap(objective, settings) and violation <= settings.tolerance
            if proven or found.status != "optimal":
                break
            inner = replace(inner, tolerance=max(inner.tolerance / 10, SMALLEST_TOLERANCE))
        assert found is not None
        origin = convexifier.row_origin[list(found.conflict)]
        conflict, values = tuple(dict.fromkeys(origin[origin >= 0].tolist())), found.values[:atoms]
        return replace(
            found, values=values, objective=objective, violation=violation, iterations=iterations, conflict=conflict
        )


class _Convex:
    """Rows over a joint program's atoms and then further variables, which the solver needs ahead of the ghosts."""

    def __init__(self, rows: Hinges, size: int, penalties: Penalties, joint: Joint) -> None:
        atoms, ghosts = joint.program.atoms, joint.peers.ghosts
        self._own, self._atoms, self._extra, self._ghosts = atoms - ghosts, atoms, size - atoms, ghosts
        if self._extra and ghosts:
            rows = replace(rows, index=self._outward(np.arange(size, dtype=np.int32))[rows.index])
        self._rows, self._penalties = rows, penalties
        self._names = self._inward(np.append(joint.names, np.full(self._extra, -1, np.int32)))
        self._solve = partial(solve_convex, rows, size, penalties, peers=joint.peers)

    def resumed(self, values: Floats, snapshot: Snapshot) -> Solution:
        duals = restored_forces(self._rows, self._penalties, self._names, self._inward(values), snapshot)
        return Solution(
            status="limit", method="", values=values, objective=np.inf, bound=None, violation=np.inf, duals=duals
        )

    def solve(
        self, settings: Settings, start: Solution | Floats | None, offer: Offer | None, *, duals: bool
    ) -> Solution:
        if isinstance(start, Solution):
            start = replace(start, values=self._inward(start.values))
        elif start is not None:
            start = self._inward(start)

        def watch(iterations: int, point: Iterate) -> None:
            if offer:
                offer(partial(self._snapshot, iterations, point))

        found = self._solve(settings, start=start, duals=duals, watch=watch)
        return replace(found, values=self._outward(found.values))

    def _snapshot(self, iterations: int, point: Iterate) -> Snapshot:
        keys, duals = keyed_forces(self._rows, self._penalties, self._names, point.duals)
        points = self._outward(point.values)[None, : self._atoms]
        return Snapshot(points=points, iterations=iterations, keys=keys, forces=duals)

    def _inward(self, array: np.ndarray) -> np.ndarray:
        return np.append(array[: self._own], np.roll(array[self._own :], self._extra))

    def _outward(self, array: np.ndarray) -> np.ndarray:
        return np.append(array[: self._own], np.roll(array[self._own :], self._ghosts))
