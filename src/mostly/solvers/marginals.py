"""What a computation of marginals is asked, and what it returns."""

from dataclasses import dataclass, field

import numpy as np

from mostly.program.arrays import Floats, Mask
from mostly.program.graph import SLACK
from mostly.program.program import Program
from mostly.settings import Settings
from mostly.solvers.solution import Reason, Status


@dataclass(frozen=True)
class GroundQuery:
    """A closed formula as a program over the model's atoms: its truth is 1 less the distance of its row, if any."""

    program: Program
    bounds: tuple[float, float] | None = None
    """With bounds, the query asks how likely the truth is to lie within them."""

    def answers(self, truths: Floats) -> Floats:
        """The quantity whose expectation is wanted."""
        if self.bounds is None:
            return truths
        return ((truths >= self.bounds[0] - SLACK) & (truths <= self.bounds[1] + SLACK)).astype(np.float64)


@dataclass(frozen=True, kw_only=True)
class Marginals:
    status: Status
    reason: Reason | None = None
    method: str
    values: Floats
    """The expected value of each atom, and then of each query."""
    errors: Floats
    """Their standard errors; 0 for what is exact."""
    log_mass: float | None = None
    """The log of the sum over the worlds of exp(-objective), when it is known exactly."""
    sweeps: int = 0
    """Of each chain."""
    disputed: Floats = field(default_factory=lambda: np.zeros(0))
    """After sampling: the split R-hat of each value that the chains disagree on, and 0 for the others."""
    frozen: Mask = field(default_factory=lambda: np.zeros(0, bool))
    """After sampling: the atoms that hard rows never let move, in a method that cannot get around hard rows."""
    swamped: Mask = field(default_factory=lambda: np.zeros(0, bool))
    """The atoms whose error is the rounding of huge weights."""
    conflict: tuple[int, ...] = ()
    """When infeasible: hard rows that cannot hold together."""


def why_unfinished(disagree: bool, settings: Settings) -> Reason:
    """The reason of a sampler's status `limit`."""
    if disagree:
        return "chains"
    return "time" if settings.seconds_left <= 0 else "iterations"
