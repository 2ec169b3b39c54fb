"""Minimising a joint program with nodes. Where a peer holds a whole non-convex component, it searches that alone."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mostly import progress
from mostly.program.arrays import Floats
from mostly.settings import Settings
from mostly.solvers.graph import extract, find_components, fold_constants
from mostly.solvers.soft.descent import Judge
from mostly.solvers.soft.model import Convexifier
from mostly.solvers.soft.search import Search
from mostly.solvers.solution import Solution, Status
from mostly.solvers.staged.descent import JointDescent
from mostly.solvers.staged.joint import Joint, Offer
from mostly.solvers.staged.snapshots import Snapshot


class Components:
    """The *inner* components are this peer's to search. The *outer* ones are solved by all peers together."""

    def __init__(self, joint: Joint, settings: Settings, offer: Offer) -> None:
        self._joint, self._settings, self._offer, self._peers = joint, settings, offer, joint.peers
        program = fold_constants(joint.program)
        components = find_components(program)
        bent, crossing = np.zeros((2, components.count), bool)
        bent[components.of_node[Convexifier(program).bent]] = True
        is_ghost = np.arange(program.atoms) >= program.atoms - self._peers.ghosts
        crossing[components.of_atom[joint.everywhere(is_ghost)]] = True
        self._bent, self._outer_bent = self._peers.any(bent.any()), self._peers.any((bent & crossing).any())
        inner = (~crossing & (bent | self._outer_bent))[components.of_row]
        self._inner, self._outer_rows = extract(program, np.flatnonzero(inner)), np.flatnonzero(~inner)
        self._outer = joint.over(program).with_rows(~inner)
        self._state = Snapshot(points=np.zeros((1, program.atoms)))
        self._take_outer: Callable[[], Snapshot] = lambda: self._state

    def minimise(self, start: Snapshot | None, update: progress.Update, effort: float = 1.0) -> Solution:
        """Never worse than any of the start's points. `effort` scales the searches of the inner components."""
        starts = [] if start is None else [self._best_inside(start.points)]
        if starts:
            self._state.points[0, self._inner.atoms] = starts[0]
        update(0.1, "solving")
        outer = self._descend(start) if self._outer_bent else self._outer.relax(self._settings, start, self._note)
        self._state = self._with_inner(replace(self._take_outer(), points=outer.values[None]))
        self._offer(lambda: self._state)
        inner = None
        if len(self._inner.rows) and outer.status != "infeasible":
            # The peers do not search in step, so only one that stands alone can take snapshots meanwhile.
            watch = self._note_inner if self._peers.count == 1 else None
            inner = Search(self._inner.program, self._settings, starts, watch).run(update, effort)
            self._state.points[0, self._inner.atoms] = inner.values
        self._offer(lambda: self._state)
        return self._solution(outer, inner)

    def _best_inside(self, points: Floats) -> Floats:
        judge = Judge(self._inner.program, self._settings.tolerance)
        best = judge.point(points[0, self._inner.atoms])
        for values in points[1:]:
            best = judge.best(best, values[self._inner.atoms])
        return best.values

    def _with_inner(self, outer: Snapshot) -> Snapshot:
        points = outer.points.copy()
        points[0, self._inner.atoms] = self._state.points[0, self._inner.atoms]
        return replace(outer, points=points)

    def _note(self, take: Callable[[], Snapshot]) -> None:
        self._take_outer = take
        self._offer(lambda: self._with_inner(take()))

    def _note_inner(self, values: Floats) -> None:
        self._state.points[0, self._inner.atoms] = values
        self._offer(lambda: self._state)

    def _descend(self, start: Snapshot | None) -> Solution:
        """From the best start, and from the relaxation's answer, which also gives the bound."""
        outer, settings = self._outer, self._settings
        descent = JointDescent(outer, settings)
        relaxed = None if settings.method == "local" else outer.relax(settings, start)
        if relaxed and relaxed.status == "infeasible":
            return relaxed
        starts: Sequence[Floats] = list((start or self._state).points) + ([relaxed.values] if relaxed else [])

        def watch(values: Floats) -> None:
            self._note(lambda: Snapshot(points=values[None], iterations=descent.iterations))

        point = descent.run(descent.best(*starts), watch)
        objective, violation = outer.score(point.values)
        return Solution(
            status="local",
            method="descent",
            values=point.values,
            objective=objective,
            bound=relaxed.bound if relaxed else 0.0,
            violation=violation,
            iterations=descent.iterations + (relaxed.iterations if relaxed else 0),
        )

    def _solution(self, outer: Solution, inner: Solution | None) -> Solution:
        values, settings = self._state.points[0], self._settings
        objective, violation = self._joint.score(values)
        conflict = self._outer_rows[list(outer.conflict)].tolist()
        conflict += self._inner.rows[list(inner.conflict)].tolist() if inner else []
        infeasible = self._peers.any("infeasible" in (outer.status, inner and inner.status))
        bound = min(objective, (outer.bound or 0.0) + self._peers.total((inner and inner.bound) or 0.0))
        status: Status = "local" if self._bent and self._joint.in_time(settings) else "limit"
        if objective - bound <= self._joint.allowed_gap(objective, settings):
            status = "optimal"
        return Solution(
            status="infeasible" if infeasible else status if violation <= settings.tolerance else "limit",
            method="descent" if self._bent else "convex",
            values=values,
            objective=objective,
            bound=None if infeasible else bound,
            violation=violation,
            iterations=outer.iterations + self._peers.total(inner.iterations if inner else 0),
            conflict=tuple(conflict),
        )
