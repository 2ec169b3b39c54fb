"""The stages of soft inference on a joint program: the paper's rounds where it needs them, then the minimisation."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mostly import progress
from mostly.program.arrays import Floats
from mostly.settings import Settings
from mostly.solvers.graph import evaluate, freeze
from mostly.solvers.graph.structure import unknown_denominators
from mostly.solvers.soft import require_method
from mostly.solvers.solution import Solution
from mostly.solvers.staged.joint import Joint, Offer
from mostly.solvers.staged.snapshots import Diary, Snapshot


class Stages:
    """One solve, from the beginning or from `start`."""

    def __init__(self, joint: Joint, settings: Settings, diary: Diary | None, start: Snapshot | None) -> None:
        self._joint, self._settings, self._diary, self._start = joint, settings, diary, start
        self._rounds, self._iterations = (start.rounds, start.iterations) if start else (0, 0)
        self._latest: Callable[[], Snapshot] | None = None
        self._unknown = unknown_denominators(joint.program.graph)

    def solve(self) -> Solution:
        joint, settings = self._joint, self._settings
        require_method(settings)
        if not joint.peers.any(len(joint.program.graph)):
            return self._counted(joint.solve_rows(settings, self._start, self._offer))
        from mostly.solvers.soft.rounds import STARTING_ROUNDS

        with progress.task("Solving") as update, progress.showing(progress.Display()):
            if joint.peers.any(self._unknown.any()):
                last = self._run_rounds(settings.rounds or STARTING_ROUNDS, update)
                if settings.rounds:
                    return self._answer_of_rounds(last, update)
            return self._counted(_minimise(joint, settings, self._start, self._offer, update))

    def record(self, solution: Solution) -> None:
        """Enter where the solve ended, so that a later one can go on from there."""
        if self._diary and solution.status != "infeasible" and (self._latest or not self._start):
            self._diary.enter(self._latest or (lambda: Snapshot(points=solution.values[None])))

    def _offer(self, take: Callable[[], Snapshot]) -> None:
        rounds, earlier = self._rounds, self._iterations

        def whole() -> Snapshot:
            found = take()
            return replace(found, rounds=rounds, iterations=earlier + found.iterations)

        self._latest = whole
        if self._diary:
            self._diary.offer(whole)

    def _counted(self, solution: Solution) -> Solution:
        self._iterations += solution.iterations
        return replace(solution, iterations=self._iterations)

    def _run_rounds(self, count: int, update: progress.Update) -> Solution | None:
        """Leaves the answers in `_start`, and gives the last round that it ran."""
        from mostly.solvers.soft.rounds import ROUND_EFFORT, known_values

        joint, settings, found = self._joint, self._settings, None
        answers = [] if self._start is None else list(self._start.points)
        while self._rounds < count:
            frozen_at = self._node_values(answers[-1]) if answers else known_values(joint.program)
            frozen = joint.over(freeze(joint.program, self._unknown, frozen_at))
            start = Snapshot(points=answers[-1][None]) if answers else None
            found = self._counted(_minimise(frozen, settings, start, _ignore, lambda share, note: None, ROUND_EFFORT))
            answers = [found.values] if settings.rounds else [*answers, found.values]
            self._start = Snapshot(points=np.array(answers))
            if not joint.in_time(settings):
                self._diary = None  # a round that was cut short must be run again, so nothing after it counts
                break
            moved = joint.peers.any((frozen_at != self._node_values(found.values))[self._unknown].any())
            self._rounds = self._rounds + 1 if moved else count
            self._offer(lambda state=self._start: state)  # type: ignore[misc]
            update(self._rounds / count, f"round {self._rounds}")
        return found

    def _node_values(self, values: Floats) -> Floats:
        return evaluate(self._joint.program, values)[len(values) :]

    def _answer_of_rounds(self, last: Solution | None, update: progress.Update) -> Solution:
        """The last round's answer, under the true objective."""
        joint, settings = self._joint, self._settings
        assert self._start is not None
        if last and last.status == "infeasible":  # which may be the fault of the frozen values alone
            unfrozen = _minimise(joint, settings, self._start, _ignore, update)
            if unfrozen.status == "infeasible":
                return unfrozen
        values = self._start.points[-1]
        objective, violation = joint.score(values)
        finished = joint.in_time(settings) and (last is None or last.status in ("optimal", "local"))
        return Solution(
            status="local" if finished and violation <= settings.tolerance else "limit",
            method="rounds",
            values=values,
            objective=objective,
            bound=None,
            violation=violation,
            iterations=self._iterations,
        )


def _ignore(take: Callable[[], Snapshot]) -> None:
    """Declines every snapshot."""


def _minimise(
    joint: Joint, settings: Settings, start: Snapshot | None, offer: Offer, update: progress.Update, effort: float = 1.0
) -> Solution:
    if not joint.peers.any(len(joint.program.graph)):
        return joint.solve_rows(settings, start, offer)
    from mostly.solvers.staged.components import Components

    return Components(joint, settings, offer).minimise(start, update, effort)
