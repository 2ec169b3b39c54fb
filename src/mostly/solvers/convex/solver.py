"""What callers see: rows and weights in, a solution out."""

import math
import threading
from dataclasses import replace

import numpy as np

from mostly import progress
from mostly.program.arrays import Floats, Mask
from mostly.program.hinges import Hinges, Penalties
from mostly.settings import Settings
from mostly.solvers.certify import allowed_gap, certify, weight_range
from mostly.solvers.convex.certificate import Iterate
from mostly.solvers.convex.duals import dual_terms, restore_duals
from mostly.solvers.convex.infeasibility import Conflict
from mostly.solvers.convex.magnitudes import dual_thresholds, with_fixed_atoms
from mostly.solvers.convex.pieces import cut_pieces, fill_pieces
from mostly.solvers.convex.presolve import presolve
from mostly.solvers.convex.problem import scales_of
from mostly.solvers.convex.search import LoopState, OuterLoop, Watch
from mostly.solvers.convex.stopping import Monitor
from mostly.solvers.peers import ALONE, Peers
from mostly.solvers.solution import Duals, Solution
from mostly.solvers.threads import Team

METHOD = "primal-dual"

UNIT_BITS = 20
"""The kernels see weights in a unit that is a power of 2 ** UNIT_BITS, which brings them near 1 and rounds nothing."""

Start = Solution | Floats | tuple[Floats, Floats]
"""An earlier solution, the values, or the values and the duals."""


class ConvexSolver:
    """Prepares once, then solves for many weight vectors, each time starting from its last answer.

    With `peers`, each has a solver for its own rows. A solution's figures are then those of the whole problem, while
    its arrays and its conflict are this peer's part.
    """

    def __init__(self, rows: Hinges, size: int, penalties: Penalties, peers: Peers = ALONE) -> None:
        self._hinges = rows
        self._penalties = penalties
        self._peers = peers
        self._rows = rows.for_kernel(size, peers.ghosts)
        if self._rows.rule.max(initial=0) >= len(penalties) and len(rows):
            raise ValueError("a row names a rule that does not exist")
        self._rules = penalties.for_kernel()._replace(weight=np.array(penalties.weight, np.float64))
        self._point = Iterate(np.zeros(size), np.zeros(len(rows)), np.zeros(len(rows), np.uint8))
        self._search: OuterLoop | None = None
        self._read: Mask | None = None
        self._warm = False
        self._unit = 1.0
        self._lock = threading.Lock()

    def solve(
        self,
        settings: Settings,
        *,
        weight: Floats | None = None,
        start: Start | None = None,
        duals: Duals = False,
        watch: Watch | None = None,
    ) -> Solution:
        """`weight` stands in for the penalties' weights in this solve, and must keep the same rules hard."""
        with self._lock, Team(settings.workers) as team:
            search = self._prepare(team)
            self._set_weights(self._penalties.weight if weight is None else weight, search, team)
            if not self._warm:
                if self._point.duals.any():  # pages that are never written take no memory
                    self._point.duals[:] = 0
                self._point.values[:] = self._problem.box.low
                self._point.values[: self._rows.owned[0]] = search.certifier.minimise_atoms(team)
            if start is not None:
                self._set_start(start)
            scales = scales_of(self._rows, self._rules.weight, self._peers)
            monitor = Monitor(settings.tolerance, scales.lightest, search.work, keep_bound=duals is not True)
            self._search, self._warm = None, False  # an interrupted search may be in any state
            with progress.task("Solving") as update:
                conflict = search.solve(
                    LoopState(settings, scales, monitor, team, watch and self._in_given_unit(watch)), update
                )
            self._search = search
            self._warm = conflict is None
            return self._solution(settings, monitor, conflict, self._duals(search, duals) if duals else None)

    def _in_given_unit(self, watch: Watch) -> Watch:
        if self._unit == 1:
            return watch
        return lambda done, point: watch(done, point._replace(duals=point.duals * self._unit))

    def _prepare(self, team: Team) -> OuterLoop:
        if self._search is None:
            self._problem = problem = presolve(self._rows, len(self._point.values), self._rules, team, self._peers)
            self._pieces = cut_pieces(problem.singles, problem.box)
            self._fill_pieces = fill_pieces.bind(problem.singles, self._rules, self._pieces)
        if self._search is None or self._search.workers != team.workers:
            self._search = OuterLoop(self._problem, self._rules, self._pieces, self._point, team.workers, self._peers)
        return self._search

    def _set_weights(self, weight: Floats, search: OuterLoop, team: Team) -> None:
        weight = np.asarray(weight, np.float64)
        old = self._rules.weight
        if weight.shape != old.shape or not (weight >= 0).all() or (np.isinf(weight) != np.isinf(old)).any():
            raise ValueError("there must be one weight of at least 0 for each rule, and the same rules must be hard")
        lightest, heaviest = weight_range(replace(self._penalties, weight=weight), self._peers)
        self._unit = 2.0 ** (UNIT_BITS * round((math.log2(lightest) + math.log2(heaviest)) / 2 / UNIT_BITS))
        weight = weight / self._unit
        if self._warm and (weight != old).any():
            growth = np.divide(weight, old, out=np.ones(len(old)), where=(old > 0) & (old < np.inf))
            self._point.duals[:] *= growth.take(self._hinges.rule)
        old[:] = weight
        team.run(self._fill_pieces, search.certifier.parts)

    def _set_start(self, start: Start) -> None:
        """Duals are taken if there is one for each row."""
        known = None
        if isinstance(start, Solution):
            known = None if start.status == "infeasible" else start.duals
            start = start.values
        elif isinstance(start, tuple):
            start, known = start
        values, duals, _ = self._point
        if np.shape(start) != values.shape or not np.isfinite(start).all():
            raise ValueError("the start must hold one number for each value")
        np.clip(np.where(self._read_atoms(), start, 0.0), self._problem.box.low, self._problem.box.high, out=values)
        if known is not None and known.shape == duals.shape:
            np.divide(known, self._unit, out=duals)

    def _read_atoms(self) -> Mask:
        if self._read is None:  # before Python 3.12, all peers in a process would share a `cached_property`'s lock
            self._read = np.zeros(len(self._point.values), np.bool_)
            self._read[self._hinges.index] = True
            self._peers.collect(self._read)
        return self._read

    def _duals(self, search: OuterLoop, wanted: Duals) -> Floats:
        if wanted == "start":
            return self._point.duals * self._unit
        gradient = search.certifier.gradients.sum(axis=0)
        minimiser = search.certifier.minimiser
        restored = restore_duals(self._problem, self._rules, self._point.duals, gradient, minimiser)
        return np.multiply(restored, self._unit, out=restored)

    def _solution(self, settings: Settings, monitor: Monitor, conflict: Conflict, duals: Floats | None) -> Solution:
        unit = self._unit
        history = tuple((done, cost * unit, bound * unit, miss) for done, cost, bound, miss in monitor.history)
        iterations, objective, bound, violation = history[-1]
        values = self._point.values.copy()
        if len(shifted := self._problem.shortfall.row):
            distances = self._penalties.distances(self._hinges.take(shifted.astype(np.int64)), values)
            violation = max(violation, float(distances.max()))
        found = Solution(
            status="limit" if conflict is None else "infeasible",
            reason="iterations" if monitor.exhausted else "stall",
            method=METHOD,
            values=values,
            objective=objective,
            bound=bound,
            violation=self._peers.largest(violation),
            duals=duals,
            iterations=iterations,
            history=history,
            conflict=conflict or (),
        )
        penalties = replace(self._penalties, weight=self._rules.weight * unit)
        return certify(found, penalties, settings, gap=monitor.gap * unit, peers=self._peers)


def solve_convex(
    rows: Hinges,
    size: int,
    penalties: Penalties,
    settings: Settings,
    *,
    start: Start | None = None,
    duals: Duals = False,
    watch: Watch | None = None,
    peers: Peers = ALONE,
) -> Solution:
    """Minimise the penalties of `rows` over `size` values in [0, 1]."""
    thresholds = list(dual_thresholds(penalties, peers))
    solver = ConvexSolver(rows, size, penalties, peers)
    found = solver.solve(settings, start=start, duals=bool(thresholds) or duals, watch=watch)
    del solver
    fixed = np.zeros(size, np.bool_)
    for threshold in thresholds if found.status == "optimal" else ():
        assert found.duals is not None
        fixed[rows.index[np.repeat(np.abs(found.duals) > threshold, np.diff(rows.start))]] = True
        fixed = peers.marked_anywhere(fixed)
        if peers.any(fixed.any()):
            found = _solve_unfixed(rows, penalties, settings, found, fixed, peers)
    return found if duals else replace(found, duals=None)


def _solve_unfixed(
    rows: Hinges, penalties: Penalties, settings: Settings, found: Solution, fixed: Mask, peers: Peers
) -> Solution:
    """`found`, with the atoms that are not fixed solved again. Its bound stands, and its objective does not rise."""
    assert found.duals is not None
    part, origin = with_fixed_atoms(rows, fixed, found.values)
    used = np.bincount(part.rule, minlength=len(penalties)) > 0
    lighter = replace(penalties, weight=np.where(used | penalties.hard, penalties.weight, 0.0))
    again = ConvexSolver(part, len(fixed), lighter, peers).solve(settings, start=found.values, duals=True)
    values = np.where(fixed, found.values, again.values)
    objective, violation = peers.overall(*penalties.score(rows, values))
    duals = found.duals.copy()
    duals[origin] = again.duals
    proven = peers.total(sum(terms.sum() for terms in dual_terms(rows, len(fixed), penalties, duals, peers)))
    if objective - proven > allowed_gap(objective, penalties, settings.tolerance, peers):
        duals = found.duals  # the new ones have upset the balance on the fixed atoms
    iterations = found.iterations + again.iterations
    refined = replace(
        found, values=values, objective=objective, violation=violation, duals=duals, iterations=iterations
    )
    refined = certify(refined, penalties, settings, peers=peers)
    return refined if again.status == refined.status == "optimal" else found
