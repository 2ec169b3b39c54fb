"""The outer loop: iterate on the working set, check on the whole problem, and act on what the check shows."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mostly import progress
from mostly.program.hinges import KernelPenalties
from mostly.settings import Settings
from mostly.solvers.convex import infeasibility
from mostly.solvers.convex.certificate import Certifier, GapReport, Iterate
from mostly.solvers.convex.infeasibility import Conflict
from mostly.solvers.convex.iteration import Iteration
from mostly.solvers.convex.pieces import Pieces
from mostly.solvers.convex.presolve import Presolved
from mostly.solvers.convex.problem import GRAIN, Scales
from mostly.solvers.convex.stopping import Monitor
from mostly.solvers.convex.working_set import INSIDE, NEAR, gather_working_set
from mostly.solvers.peers import Peers
from mostly.solvers.threads import Team

BURST = 10
"""The fewest iterations between decisions to restart or check."""

TIMED_WORK = 200_000_000
"""The most entries stepped between two looks at the clock: under a second."""

CROWDED = 0.4
"""When this share of the rows is near to being violated, the working set takes them all."""

MISSED = 0.2
"""The working set grows when rows outside it make up this share of the gap or of the violation."""

SINGLE_TOLERANCE = 1e-5
SINGLE_PATIENCE = 300
"""Large problems run in single precision down to this tolerance, unless they stall for so many iterations."""

SIMPLEX_PATIENCE = 2000
"""Hard rows that stay violated through a stall this long are handed to HiGHS."""

EXCHANGE = 100_000
"""An exchange between peers takes about as long as stepping so many entries."""

Watch = Callable[[int, Iterate], None]
"""Is shown the number of iterations and the point at every check, on every peer."""


@dataclass
class LoopState:
    """What belongs to one solve."""

    settings: Settings
    scales: Scales
    monitor: Monitor
    team: Team
    watch: Watch | None
    done: int = 0
    single: bool = False
    tested_at: int = 0
    asked_simplex: bool = False


class OuterLoop:
    """Improves `point` in place. The working set only grows, and is kept from one solve to the next."""

    def __init__(
        self, problem: Presolved, rules: KernelPenalties, pieces: Pieces, point: Iterate, workers: int, peers: Peers
    ) -> None:
        self._problem = problem
        self._rules = rules
        self._pieces = pieces
        self._point = point
        self._peers = peers
        sizes = np.array([len(problem.rows.column), len(pieces.current), len(problem.hard)])
        self._entries, self._atoms, self._hard = peers.total(sizes).tolist()
        self.work = self._entries + EXCHANGE * peers.any(peers.ghosts)
        """About what an iteration over all rows costs, in entries."""
        self._iteration: Iteration | None = None
        self.workers = workers
        self.certifier = Certifier(problem, rules, pieces, point, workers, peers)

    def solve(self, run: LoopState, update: progress.Update) -> Conflict:
        """Iterate until the tolerance is met or time is up; or give rows that cannot hold together."""
        monitor, settings = run.monitor, run.settings
        report = self.certifier.score(run.team)
        monitor.note(0, report)
        conflict = infeasibility.shortfall_conflict(self._problem, settings.tolerance, self._peers)
        moderate = run.scales.lightest > 1e-9 and run.scales.heaviest < 1e9
        run.single = moderate and self._entries > 2 * GRAIN and settings.tolerance >= SINGLE_TOLERANCE
        while conflict is None and not monitor.finished(run.done) and self._peers.in_time(settings):
            iteration = self._review(run, report)
            next_check = run.done + self._check_interval(run, iteration, report)
            while run.done < next_check and self._peers.in_time(settings):
                count = max(BURST, min(run.done // 30, next_check - run.done))
                if settings.time_limit is not None:
                    count = min(count, max(2, TIMED_WORK // (iteration.entries + self._atoms + 1)))
                iteration.advance(count, run.done, run.team)
                run.done += count
            earlier = report
            report = self._check(iteration, run.team)
            del iteration  # so that a review can free it before making the next
            monitor.note(run.done, report)
            update(monitor.share_done, f"gap {monitor.error:.0e}")
            if run.watch:
                run.watch(run.done, self._point)
            if not monitor.good and report.violation > earlier.violation / 2:
                conflict = self._prove_infeasible(run, report)
        return conflict

    def _review(self, run: LoopState, report: GapReport) -> Iteration:
        """The iteration to go on with: a new one if the precision, or rows left out, hold the solve back."""
        monitor = run.monitor
        iteration = self._iteration
        steps = None
        run.single = run.single and not monitor.stalled(run.done, SINGLE_PATIENCE)
        real: type[np.floating[Any]] = np.float32 if run.single else np.float64
        too_small = report.missed_cost > MISSED * monitor.gap or report.missed_violation > MISSED * monitor.error
        suits = iteration is not None and iteration.working.offset.dtype == real
        keep = suits and not (too_small if run.done else report.near)
        if iteration is None or not keep:
            if iteration and run.done:
                steps = np.zeros(len(self._point.marks), real)
                steps[iteration.working.origin] = iteration.state.step
            del iteration
            iteration = self._regather(run, report, real)
        elif run.done:
            return iteration
        iteration.begin(self._point.values, run.scales.typical, self._hard > 0, run.team, steps)
        return iteration

    def _regather(self, run: LoopState, report: GapReport, real: type[np.floating[Any]]) -> Iteration:
        rows, (values, duals, marks) = self._problem.rows, self._point
        inside = self._iteration.rows if self._iteration else 0
        if self._entries < GRAIN or inside + report.near > CROWDED * report.coupling:
            marks[:] = NEAR
        self._iteration = None  # two working sets might not fit in memory
        working = gather_working_set(rows, len(values), marks, real, run.team)
        self._iteration = Iteration(rows, self._rules, self._pieces, duals, working, self._peers)
        return self._iteration

    def _check_interval(self, run: LoopState, iteration: Iteration, report: GapReport) -> int:
        """Balances the cost of checks against the iterations wasted once the answer is good."""
        stepped = iteration.entries + self._atoms + 500  # the constants are Python's share
        check_cost = 2 + (self._entries + 15_000) / stepped  # in iterations
        interval = max(math.sqrt(check_cost * run.done), min(run.done / 20, 1000))
        forecast = run.monitor.forecast()
        if forecast < math.inf and iteration.rows >= report.coupling:
            interval = min(max(interval, 0.7 * forecast), forecast, run.done)
        return max(BURST, round(interval))

    def _check(self, iteration: Iteration, team: Team) -> GapReport:
        iteration.export_duals(team)
        latest = iteration.state.values.latest
        self._point.values[: len(latest)] = latest
        if self._hard:
            self.certifier.repair(iteration.state.inverse_step)
        return self.certifier.score(team)

    def _prove_infeasible(self, run: LoopState, report: GapReport) -> Conflict:
        """Try to prove the hard rows infeasible. If they are, the bound grows without end, and passes the objective."""
        stalled = run.monitor.stalled(run.done, SIMPLEX_PATIENCE) and report.violation > run.settings.tolerance
        if not (report.bound > report.objective or stalled) or run.done < 1.3 * run.tested_at:
            return None
        run.tested_at = run.done
        hard = self._problem.hard
        candidates = hard[self._point.marks[hard] == INSIDE]
        conflict = infeasibility.farkas_conflict(self._problem, candidates, self._point.duals[candidates], self._peers)
        if conflict is not None or not stalled or run.asked_simplex:
            return conflict
        run.asked_simplex = True
        weights = infeasibility.simplex_weights(self._problem, self._rules, candidates, run.settings.seconds_left)
        return infeasibility.farkas_conflict(self._problem, candidates, weights, self._peers)
