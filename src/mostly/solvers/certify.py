"""When a bound proves an answer optimal. Every search for the most probable world gets its status here.

The test is relative, so multiplying all weights by one factor changes no status. It takes the bound as proven: whoever
computes one first lowers it by the tolerances and the rounding of that computation, in proportion to the weights.
"""

from dataclasses import replace

import numpy as np

from mostly.program.arrays import Floats
from mostly.program.hinges import Penalties
from mostly.settings import Settings
from mostly.solvers.peers import ALONE, Peers
from mostly.solvers.solution import Solution

FLOOR = 1e-3
"""An optimum below this share of the lightest weight counts as that large, so that 0 can be reached."""


def weight_range(penalties: Penalties, peers: Peers = ALONE) -> tuple[float, float]:
    """The least and the greatest size of a soft weight other than 0; both are 1 if there is none."""
    sizes = np.abs(penalties.weight[~penalties.hard & (penalties.weight != 0)])
    least, greatest = zip(*peers.gather((sizes.min(initial=np.inf), sizes.max(initial=0.0))), strict=True)
    return (float(min(least)), float(max(greatest))) if max(greatest) else (1.0, 1.0)


def allowed_gap(objective: Floats | float, penalties: Penalties, tolerance: float, peers: Peers = ALONE) -> Floats:
    """How far an optimal objective may lie above its bound."""
    return tolerance * np.maximum(np.abs(objective) / (1 + tolerance), FLOOR * weight_range(penalties, peers)[0])


def certify(
    found: Solution,
    penalties: Penalties,
    settings: Settings,
    *,
    feasibility: float | None = None,
    gap: float | None = None,
    peers: Peers = ALONE,
) -> Solution:
    """The solution with the status that its figures prove.

    Come with `local` if the search has ended, or with `limit` and its reason if it was cut short. Either becomes
    `optimal` if the gap is closed and no hard row is broken by more than `feasibility`, by default the tolerance.
    An `optimal` that was proven for another program counts as `local`.
    `gap` replaces the objective less the bound, where a solver also knows what its violations may have gained.
    """
    if found.status == "infeasible":
        return replace(found, bound=None, reason=None)
    bound = None if found.bound is None or found.bound == -np.inf else min(found.bound, found.objective)
    feasible = found.violation <= (settings.tolerance if feasibility is None else feasibility)
    if gap is None:
        gap = np.inf if bound is None else found.objective - bound
    if feasible and gap <= allowed_gap(found.objective, penalties, settings.tolerance, peers):
        return replace(found, status="optimal", bound=bound, reason=None)
    if not peers.in_time(settings):
        return replace(found, status="limit", bound=bound, reason="time")
    if found.status == "limit" or not feasible:
        return replace(found, status="limit", bound=bound, reason=found.reason or "stall")
    return replace(found, status="local", bound=bound, reason=None)
