"""Descent on the true objective of a joint program. All of its components take one step together."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mostly.program.arrays import Floats, Mask
from mostly.settings import Settings
from mostly.solvers.graph import extract
from mostly.solvers.soft.descent import MOST_STEPS
from mostly.solvers.soft.moves import AtomSearch
from mostly.solvers.solution import Solution
from mostly.solvers.staged.joint import Joint

_STEP_LENGTHS = (1.0, 0.5, 0.25, 0.1, 0.02)
_MOST_CORRECTIONS = 5
_MOST_SWEEPS = 12
_WORTH_A_SWEEP = 3e-4  # the relative gain of a sweep that earns another
_MOVERS = (1.0, 0.5, 0.25, 0.1)  # the shares of the willing atoms that try moving at once
_ROUNDING = 1e-12


class Point(NamedTuple):
    values: Floats
    cost: float
    excess: float
    """The total distance of the hard rows that miss by more than the tolerance."""


class JointDescent:
    """Alternates a convex step, shortened until the true objective falls, with moves of single atoms."""

    def __init__(self, joint: Joint, settings: Settings) -> None:
        self._joint, self._settings, self._peers = joint, settings, joint.peers
        penalties, rule = joint.program.penalties, joint.program.rows.rule
        self._hard, self._squared = penalties.hard[rule], penalties.squared[rule]
        self._weight = np.where(self._hard, 0.0, penalties.weight[rule])
        self._linearises = self._peers.any(joint.convexifier.linearises)
        self._atom_search = AtomSearch(joint.program, settings.tolerance)
        self._random = np.random.default_rng([settings.seed, self._peers.rank])
        self._last: Solution | None = None
        self.iterations = 0

    def best(self, *points: Floats) -> Point:
        best = self._judge(points[0])
        for values in points[1:]:
            best = self._better(best, values)
        return best

    def run(self, point: Point, watch: Callable[[Floats], None], steps: int = MOST_STEPS) -> Point:
        """A point that is no worse. `watch` is shown the point after every step."""
        for _ in range(steps):
            if not self._joint.in_time(self._settings):
                break
            before, target = point, self._aim(point.values)
            for length in _STEP_LENGTHS if self._linearises else _STEP_LENGTHS[:1]:
                point = self._better(point, before.values + length * (target - before.values))
            point = self._sweep(self._correct(point, target), target)
            watch(point.values)
            if not self._beats(point, before, self._joint.allowed_gap(before.cost, self._settings)):
                break
        return point

    def _judge(self, values: Floats) -> Point:
        distances = self._joint.distances(values)
        cost = (self._weight * np.where(self._squared, distances * distances, distances)).sum()
        return Point(values, *self._peers.total(np.array([cost, distances[self._broken(distances)].sum()])).tolist())

    def _broken(self, distances: Floats) -> Mask:
        return self._hard & (distances > self._settings.tolerance)

    def _beats(self, new: Point, old: Point, by: float = 0.0) -> bool:
        repairs = new.excess < old.excess - self._settings.tolerance
        return repairs or (new.excess <= old.excess and new.cost < old.cost - by)

    def _better(self, old: Point, values: Floats) -> Point:
        new = self._judge(values)
        return new if self._beats(new, old) else old

    def _aim(self, values: Floats) -> Floats:
        """The optimum of the convex model at these values."""
        model = self._joint.convexifier.model_at(values, self._settings.tolerance)
        self._last = found = self._joint.solve_model(model, self._settings, self._last)
        self.iterations += found.iterations
        return values if found.status == "infeasible" else found.values[: len(values)]

    def _correct(self, point: Point, target: Floats) -> Point:
        """A step along a curved hard row leaves it. Models built where the step ends lead back."""
        for _ in range(_MOST_CORRECTIONS * self._linearises):
            trial = self._judge(target)
            if not (trial.excess > point.excess and trial.cost < point.cost):
                break
            target = self._aim(target)
            point = self._better(point, target)
        return point

    def _sweep(self, point: Point, hint: Floats) -> Point:
        """Atoms cannot wait their turn across peers. They move together, and fewer of them if they get in the way."""
        for _ in range(_MOST_SWEEPS):
            before, wishes, luck = point, self._wishes(point.values, hint), self._random.random(len(hint))
            self._peers.spread(luck)
            for share in _MOVERS:
                point = self._better(point, self._mended(np.where(luck < share, wishes, before.values), before))
            if not self._beats(point, before, _WORTH_A_SWEEP * before.cost):
                break
        return point

    def _wishes(self, values: Floats, hint: Floats) -> Floats:
        """Each atom's best trial while the others stand still, priced by all peers that read it."""
        trials, prices = self._atom_search.price(values, hint)
        for by_atom in prices.reshape(3 * trials.shape[1], len(values)):
            self._peers.collect(by_atom)
        cost, excess, miss = prices
        cheaper = (miss <= miss[0] + _ROUNDING) & (cost < cost[0] * (1 - _ROUNDING))
        repairs = excess.min(axis=0) < excess[0] - self._settings.tolerance
        choice = np.where(repairs, excess.argmin(axis=0), np.where(cheaper, cost, np.inf).argmin(axis=0))
        wishes = trials[np.arange(len(values)), choice]
        self._peers.spread(wishes)
        return wishes

    def _mended(self, values: Floats, before: Point) -> Floats:
        """Takes back the moves that break a hard row between them."""
        if before.excess or not self._peers.any(self._hard.any()):
            return values
        blamed = np.zeros(len(values), bool)
        blamed[extract(self._joint.program, np.flatnonzero(self._broken(self._joint.distances(values)))).atoms] = True
        return np.where(self._joint.everywhere(blamed), before.values, values)
