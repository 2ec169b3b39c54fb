"""When an answer is good enough, and when trying on is no use."""

import math
from dataclasses import dataclass, field

from mostly.solvers.certify import FLOOR
from mostly.solvers.convex.certificate import GapReport

MOST_ITERATIONS = 1_000_000
PATIENCE = 50_000

POLISH_WORK = 300_000
POLISH_ITERATIONS = 2000
POLISHED = 1e-13
"""Past the tolerance, go on to this error while it costs no more than so many entries stepped, or iterations."""


def duality_gap(objective: float, bound: float, violation_gain: float) -> float:
    """The optimum is at most the objective plus what its violations gain. That is an estimate, so it counts double."""
    return abs(objective - bound) + 2 * violation_gain


@dataclass
class Monitor:
    """Follows one solve from check to check."""

    tolerance: float
    lightest: float
    """The least positive weight."""
    entries: int
    keep_bound: bool
    """Whether an earlier check's bound may stand. Duals that are asked for should prove the bound themselves."""
    bound: float = 0.0
    error: float = math.inf
    """The relative gap or the violation, whichever is larger."""
    gap: float = math.inf
    history: list[tuple[int, float, float, float]] = field(default_factory=list)
    _errors: list[float] = field(default_factory=list)
    _milestone: float = math.inf
    _milestone_at: int = 0
    _good_at: int | None = None

    def note(self, iterations: int, report: GapReport) -> None:
        self.bound = max(self.bound, report.bound)
        proven = self.bound if self.keep_bound or self.stalled(iterations, PATIENCE // 2) else report.bound
        self.gap = duality_gap(report.objective, proven, report.violation_gain)
        scale = max(min(self.bound, report.objective / (1 + self.tolerance)), FLOOR * self.lightest)
        self.error = max(self.gap / scale, report.violation)
        self._errors.append(self.error)
        if self.error < self._milestone / 2:
            self._milestone = self.error
            self._milestone_at = iterations
        if self.good and self._good_at is None:
            self._good_at = iterations
        self.history.append((iterations, report.objective, min(self.bound, report.objective), report.violation))

    @property
    def good(self) -> bool:
        return self.error <= self.tolerance

    @property
    def exhausted(self) -> bool:
        return self.history[-1][0] >= MOST_ITERATIONS

    def finished(self, iterations: int) -> bool:
        if not self.good or self._good_at is None:
            return self.exhausted or self.stalled(iterations, PATIENCE)
        spare = min(POLISH_ITERATIONS, POLISH_WORK // (self.entries + 1))
        return self.error <= POLISHED or iterations + 20 > self._good_at + spare

    def forecast(self) -> float:
        """How many more iterations the tolerance takes at the latest rate; infinite when there is no telling."""
        if len(self._errors) < 3 or not self.tolerance < self.error < self._errors[-2] < math.inf:
            return math.inf
        stretch = self.history[-1][0] - self.history[-2][0]
        return stretch * math.log(self.error / self.tolerance) / math.log(self._errors[-2] / self.error)

    def stalled(self, iterations: int, patience: int) -> bool:
        """Whether the error last halved in the first third of the solve, and over `patience` iterations ago."""
        return iterations > 3 * self._milestone_at + patience

    @property
    def share_done(self) -> float:
        """How far the error has come, on a logarithmic scale."""
        first = min(self._errors[0], 1.0)
        if self._milestone <= self.tolerance or self.good:
            return 1.0
        return math.log(first / self._milestone) / math.log(first / self.tolerance) if self._milestone < first else 0.0
