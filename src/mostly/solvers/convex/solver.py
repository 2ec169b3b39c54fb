"""The solve from end to end: iterate on the working set, check on the whole problem, and act on what the check shows."""

import math
import threading
from typing import Any

import numpy as np

from mostly import progress
from mostly.program.arrays import Floats
from mostly.program.hinges import Hinges, Penalties
from mostly.settings import Settings
from mostly.solvers.convex import infeasibility
from mostly.solvers.convex.certificate import Certifier, Point, Report
from mostly.solvers.convex.forces import restore_forces
from mostly.solvers.convex.iteration import Iteration
from mostly.solvers.convex.pieces import cut_pieces, weigh_pieces
from mostly.solvers.convex.presolve import presolve
from mostly.solvers.convex.problem import GRAIN, Rules, rows_of
from mostly.solvers.convex.stopping import Monitor
from mostly.solvers.convex.working_set import INSIDE, NEAR, gather_working_set
from mostly.solvers.solution import Solution
from mostly.solvers.threads import Team

METHOD = "primal-dual"

BURST = 10
"""The fewest iterations between decisions to restart or check."""

CROWDED = 0.4
"""When this share of the rows is near to being violated, the working set takes them all."""

SINGLE_TOLERANCE = 1e-5
SINGLE_PATIENCE = 300
"""Large problems run in single precision down to this tolerance, unless they stall for so many iterations."""

SIMPLEX_PATIENCE = 2000
"""Hard rows that stay violated through a stall this long are handed to HiGHS."""


class ConvexSolver:
    """Prepares once, then solves for many weight vectors, each time starting from its last answer."""

    def __init__(self, rows: Hinges, size: int, penalties: Penalties) -> None:
        self._given, self._size, self._penalties = rows, size, penalties
        self._rows = rows_of(rows, size, len(penalties))
        self._rules = Rules(
            np.array(penalties.weight, np.float64),
            np.array(penalties.squared, np.bool_),
            np.array(penalties.two_sided, np.bool_),
        )
        self._point = Point(np.zeros(size), np.zeros(len(rows)), np.zeros(len(rows), np.uint8))
        self._iteration: Iteration | None = None
        self._workers = 0
        self._warm = False
        self._lock = threading.Lock()

    def solve(
        self,
        settings: Settings,
        *,
        weight: Floats | None = None,
        start: Solution | Floats | None = None,
        forces: bool = False,
    ) -> Solution:
        """`weight` stands in for the penalties' weights, and must keep the same rules hard."""
        with self._lock, Team(settings.workers) as team, progress.task("Solving") as update:
            self._prepare(team)
            self._set_weights(self._penalties.weight if weight is None else weight, team)
            self._set_start(start, team)
            monitor = Monitor(settings.tolerance, self._lightest, len(self._rows.atom), keep_bound=not forces)
            conflict = self._search(settings, monitor, team, update)
            self._warm = not conflict
            return self._solution(monitor, conflict, forces)

    def _prepare(self, team: Team) -> None:
        if not self._workers:
            self._problem = problem = presolve(self._rows, self._size, self._rules, team)
            self._pieces = cut_pieces(problem.singles, problem.box)
            self._weigh_pieces = weigh_pieces.bind(problem.singles, self._rules, self._pieces)
        if self._workers != team.workers:
            self._certifier = Certifier(self._problem, self._rules, self._pieces, self._point, team.workers)
            self._iteration, self._workers = None, team.workers

    def _set_weights(self, weight: Floats, team: Team) -> None:
        weight, old = np.asarray(weight, np.float64), self._rules.weight
        if weight.shape != old.shape or not (weight >= 0).all() or (np.isinf(weight) != np.isinf(old)).any():
            raise ValueError("there must be one weight of at least 0 for each rule, and the same rules must be hard")
        soft = (old > 0) & (old < np.inf)
        if self._warm and (weight != old).any():
            self._point.multipliers[:] *= np.divide(weight, old, out=np.ones(len(old)), where=soft)[self._rows.rule]
        old[:] = weight
        team.run(self._weigh_pieces, self._certifier.parts)
        sample = weight[self._rows.rule[:: 1 + len(self._rows.rule) // 256]]
        sample, positive = np.sort(sample[(sample > 0) & (sample < np.inf)]), weight[(weight > 0) & (weight < np.inf)]
        self._lightest = float(positive.min()) if len(positive) else 1.0
        self._typical = float(sample[len(sample) // 2]) if len(sample) else self._lightest

    def _set_start(self, start: Solution | Floats | None, team: Team) -> None:
        values, multipliers, _ = self._point
        if not self._warm:
            multipliers[:] = 0
            values[:] = self._problem.box.low
            values[:] = self._certifier.respond(team)
        if start is None:
            return
        given = start.values if isinstance(start, Solution) else np.asarray(start, np.float64)
        if given.shape != values.shape or not np.isfinite(given).all():
            raise ValueError("the start must hold one number for each value")
        read = np.zeros(self._size, np.bool_)
        read[self._rows.atom] = True
        np.clip(given * read, self._problem.box.low, self._problem.box.high, out=values)
        if isinstance(start, Solution) and start.multipliers is not None and len(start.multipliers) == len(multipliers):
            multipliers[:] = start.multipliers
            multipliers[self._problem.box.low_row[self._problem.box.low_row >= 0]] = 0
            multipliers[self._problem.box.high_row[self._problem.box.high_row >= 0]] = 0

    def _search(self, settings: Settings, monitor: Monitor, team: Team, update: progress.Update) -> tuple[int, ...]:
        """Iterate until the monitor is content or time is up; or give rows that cannot hold together."""
        report = self._certifier.score(team)
        monitor.note(0, report)
        conflict = infeasibility.refute_shortfall(self._problem, settings.tolerance)
        done, single, asked_simplex = 0, self._suits_single(settings), False
        while not (conflict or monitor.finished(done) or settings.seconds_left <= 0):
            single = single and not monitor.stalled(done, SINGLE_PATIENCE)
            iteration = self._review(report, monitor, np.float32 if single else np.float64, done == 0, team)
            next_check = done + self._check_interval(iteration, done)
            while done < next_check and settings.seconds_left > 0:
                count = max(BURST, min(done // 30, next_check - done))
                iteration.advance(count, done, team)
                done += count
            previous, report = report, self._check(iteration, team)
            monitor.note(done, report)
            update(monitor.share_done, f"gap {monitor.error:.0e}")
            if not monitor.good and report.violation > previous.violation / 2 and report.violation > 1e-11:
                suspects = self._problem.hard[self._point.marks[self._problem.hard] == INSIDE]
                conflict = infeasibility.refute(self._problem, suspects, self._point.multipliers[suspects])
                if not conflict and not asked_simplex and monitor.stalled(done, SIMPLEX_PATIENCE):
                    asked_simplex = True
                    conflict = infeasibility.refute_by_simplex(
                        self._problem, self._rules, suspects, settings.seconds_left
                    )
        return conflict

    def _suits_single(self, settings: Settings) -> bool:
        moderate = 1e-9 < self._lightest and self._typical < 1e9
        return len(self._rows.atom) > 2 * GRAIN and settings.tolerance >= SINGLE_TOLERANCE and moderate

    def _review(self, report: Report, monitor: Monitor, real: Any, fresh: bool, team: Team) -> Iteration:
        """The iteration to go on with: a new one if rows outside the working set hold the solve back."""
        old, steps = self._iteration, None
        held_back = report.missed_cost > 0.2 * monitor.gap or report.missed_violation > 0.2 * monitor.error
        if old is None or held_back or (fresh and report.near) or old.working.offset.dtype != real:
            inside = len(old.working.origin) if old else 0
            if len(self._rows.atom) < GRAIN or inside + report.near > CROWDED * report.coupling:
                self._point.marks[:] = NEAR
            if old and not fresh:
                steps = np.zeros(len(self._rows.rule), real)
                steps[old.working.origin] = old.state.step
            self._iteration = old = None  # its memory is free before the next is made
            working = gather_working_set(self._problem.rows, self._size, self._point.marks, real, team)
            self._iteration = Iteration(self._problem.rows, self._rules, self._pieces, self._point.multipliers, working)
        assert self._iteration is not None
        if fresh or old is None:
            self._iteration.begin(self._point.values, self._typical, len(self._problem.hard) > 0, team, steps)
        return self._iteration

    def _check_interval(self, iteration: Iteration, done: int) -> int:
        """Balances the cost of checks against the iterations wasted after the answer is good."""
        iterations_per_check = 3 * (len(self._rows.atom) + 5000) / (len(iteration.working.atom) + self._size + 500)
        return max(BURST, int(math.sqrt(iterations_per_check * done)), min(done // 20, 1000))

    def _check(self, iteration: Iteration, team: Team) -> Report:
        iteration.export_forces(team)
        self._point.values[:] = iteration.state.values.latest
        if len(self._problem.hard):
            self._certifier.repair(iteration.state.stiffness)
        return self._certifier.score(team)

    def _solution(self, monitor: Monitor, conflict: tuple[int, ...], forces: bool) -> Solution:
        iterations, objective, bound, violation = monitor.history[-1]
        values, multipliers, short = self._point.values.copy(), None, self._problem.shortfall.row
        if len(short):
            distances = self._penalties.distances(self._given.take(short.astype(np.int64)), values)
            violation = max(violation, float(distances.max()))
        if forces:
            pull, response = self._certifier.pulls.sum(axis=0), self._certifier.response
            multipliers = restore_forces(self._problem, self._rules, self._point.multipliers, pull, response)
        return Solution(
            status="infeasible"
            if conflict
            else "optimal"
            if monitor.good and violation <= monitor.tolerance
            else "limit",
            method=METHOD,
            values=values,
            objective=objective,
            bound=None if conflict else bound,
            violation=violation,
            multipliers=multipliers,
            iterations=iterations,
            history=tuple(monitor.history),
            conflict=conflict,
        )


def solve_convex(
    rows: Hinges,
    size: int,
    penalties: Penalties,
    settings: Settings,
    *,
    start: Solution | Floats | None = None,
    forces: bool = False,
) -> Solution:
    """Minimise the penalties of `rows` over `size` values in [0, 1]."""
    return ConvexSolver(rows, size, penalties).solve(settings, start=start, forces=forces)
