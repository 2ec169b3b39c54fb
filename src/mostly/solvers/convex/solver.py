"""What callers see: rows and weights in, a solution out."""

import threading

import numpy as np

from mostly import progress
from mostly.program.arrays import Floats, Mask
from mostly.program.hinges import Hinges, Penalties
from mostly.settings import Settings
from mostly.solvers.convex.certificate import Point
from mostly.solvers.convex.forces import restore_forces
from mostly.solvers.convex.infeasibility import Conflict
from mostly.solvers.convex.peers import ALONE, Peers
from mostly.solvers.convex.pieces import cut_pieces, weigh_pieces
from mostly.solvers.convex.presolve import presolve
from mostly.solvers.convex.problem import scales_of
from mostly.solvers.convex.search import Run, Search, Watch
from mostly.solvers.convex.stopping import Monitor
from mostly.solvers.solution import Solution, Status
from mostly.solvers.threads import Team

METHOD = "primal-dual"


class ConvexSolver:
    """Prepares once, then solves for many weight vectors, each time starting from its last answer.

    With `peers`, each has a solver for its own rows. A solution's figures are then those of the whole problem, while
    its arrays and its conflict are this peer's part.
    """

    def __init__(self, rows: Hinges, size: int, penalties: Penalties, peers: Peers = ALONE) -> None:
        self._hinges, self._penalties, self._peers = rows, penalties, peers
        self._rows = rows.for_kernel(size, peers.ghosts)
        if self._rows.rule.max(initial=0) >= len(penalties) and len(rows):
            raise ValueError("a row names a rule that does not exist")
        self._rules = penalties.for_kernel()._replace(weight=np.array(penalties.weight, np.float64))
        self._point = Point(np.zeros(size), np.zeros(len(rows)), np.zeros(len(rows), np.uint8))
        self._search: Search | None = None
        self._read: Mask | None = None
        self._warm = False
        self._lock = threading.Lock()

    def solve(
        self,
        settings: Settings,
        *,
        weight: Floats | None = None,
        start: Solution | Floats | None = None,
        forces: bool = False,
        watch: Watch | None = None,
    ) -> Solution:
        """`weight` stands in for the penalties' weights in this solve, and must keep the same rules hard."""
        with self._lock, Team(settings.workers) as team:
            search = self._prepare(team)
            self._set_weights(self._penalties.weight if weight is None else weight, search, team)
            if not self._warm:
                if self._point.multipliers.any():  # pages that are never written take no memory
                    self._point.multipliers[:] = 0
                self._point.values[:] = self._problem.box.low
                self._point.values[: self._rows.owned[0]] = search.certifier.respond(team)
            if start is not None:
                self._set_start(start)
            scales = scales_of(self._rows, self._rules.weight, self._peers)
            monitor = Monitor(settings.tolerance, scales.lightest, search.work, keep_bound=not forces)
            self._search, self._warm = None, False  # an interrupted search may be in any state
            with progress.task("Solving") as update:
                conflict = search.solve(Run(settings, scales, monitor, team, watch), update)
            self._search, self._warm = search, conflict is None
            return self._solution(monitor, conflict, self._forces(search) if forces else None)

    def _prepare(self, team: Team) -> Search:
        if self._search is None:
            self._problem = problem = presolve(self._rows, len(self._point.values), self._rules, team, self._peers)
            self._pieces = cut_pieces(problem.singles, problem.box)
            self._weigh_pieces = weigh_pieces.bind(problem.singles, self._rules, self._pieces)
        if self._search is None or self._search.workers != team.workers:
            self._search = Search(self._problem, self._rules, self._pieces, self._point, team.workers, self._peers)
        return self._search

    def _set_weights(self, weight: Floats, search: Search, team: Team) -> None:
        weight, old = np.asarray(weight, np.float64), self._rules.weight
        if weight.shape != old.shape or not (weight >= 0).all() or (np.isinf(weight) != np.isinf(old)).any():
            raise ValueError("there must be one weight of at least 0 for each rule, and the same rules must be hard")
        if self._warm and (weight != old).any():
            growth = np.divide(weight, old, out=np.ones(len(old)), where=(old > 0) & (old < np.inf))
            self._point.multipliers[:] *= growth.take(self._hinges.rule)
        old[:] = weight
        team.run(self._weigh_pieces, search.certifier.parts)

    def _set_start(self, start: Solution | Floats) -> None:
        """A solution's multipliers are taken too, if there is one for each row."""
        values, multipliers, _ = self._point
        given = start.values if isinstance(start, Solution) else np.asarray(start, np.float64)
        if given.shape != values.shape or not np.isfinite(given).all():
            raise ValueError("the start must hold one number for each value")
        np.clip(given * self._read_atoms(), self._problem.box.low, self._problem.box.high, out=values)
        known = start.multipliers if isinstance(start, Solution) and start.status != "infeasible" else None
        if known is not None and known.shape == multipliers.shape:
            multipliers[:] = known

    def _read_atoms(self) -> Mask:
        if self._read is None:  # before Python 3.12, all peers in a process would share a `cached_property`'s lock
            self._read = np.zeros(len(self._point.values), np.bool_)
            self._read[self._hinges.index] = True
            self._peers.collect(self._read)
        return self._read

    def _forces(self, search: Search) -> Floats:
        pull, response = search.certifier.pulls.sum(axis=0), search.certifier.response
        return restore_forces(self._problem, self._rules, self._point.multipliers, pull, response)

    def _solution(self, monitor: Monitor, conflict: Conflict, multipliers: Floats | None) -> Solution:
        iterations, objective, bound, violation = monitor.history[-1]
        values, excused = self._point.values.copy(), self._problem.shortfall.row
        if len(excused):
            distances = self._penalties.distances(self._hinges.take(excused.astype(np.int64)), values)
            violation = max(violation, float(distances.max()))
        violation = self._peers.largest(violation)
        status: Status = "optimal" if monitor.good and violation <= monitor.tolerance else "limit"
        return Solution(
            status=status if conflict is None else "infeasible",
            method=METHOD,
            values=values,
            objective=objective,
            bound=bound if conflict is None else None,
            violation=violation,
            multipliers=multipliers,
            iterations=iterations,
            history=tuple(monitor.history),
            conflict=conflict or (),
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
