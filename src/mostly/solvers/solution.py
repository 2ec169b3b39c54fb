"""What a search for the most probable world returns."""

from dataclasses import dataclass
from typing import Literal

from mostly.program.arrays import Floats

Status = Literal["optimal", "local", "exact", "sampled", "limit", "infeasible"]

Reason = Literal["time", "iterations", "stall", "chains"]
"""Why the status is `limit`: the time limit, a cap on iterations or samples, no progress, or chains that disagree."""

Duals = bool | Literal["start"]
"""Whether a solution should have the rows' dual variables. Those that only start a convex solve cost much less."""

ROUNDING = "rounding"
"""The method of a relaxation's answer that has been rounded to a Boolean world."""


@dataclass(frozen=True, kw_only=True)
class Solution:
    status: Status
    reason: Reason | None = None
    method: str
    values: Floats
    """(atoms,) An atom that no row reads is 0."""
    objective: float
    """Of `values`, summed in double precision."""
    bound: float | None
    """A proven lower bound on the optimum."""
    violation: float
    """The largest distance of a hard row at `values`."""
    duals: Floats | None = None
    """(rows,) The dual variables: the slope of each row's cost with respect to its level."""
    iterations: int = 0
    history: tuple[tuple[int, float, float, float], ...] = ()
    """Iteration, objective, bound and violation at each check, for convergence plots."""
    conflict: tuple[int, ...] = ()
    """When infeasible: hard rows that cannot hold together, the most to blame first."""
    hard_weight: float | None = None
    """For a least-violating world: the weight that stood in for that of the hard rules."""
