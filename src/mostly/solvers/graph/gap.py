"""When a bound proves an answer optimal."""

import numpy as np

from mostly.program.arrays import Floats
from mostly.program.hinges import Penalties
from mostly.solvers.convex.stopping import FLOOR


def allowed_gap(objective: Floats | float, penalties: Penalties, tolerance: float) -> Floats:
    """How far an optimal objective may lie above its bound."""
    weights = np.abs(penalties.weight[~penalties.hard & (penalties.weight != 0)])
    floor = FLOOR * (weights.min() if len(weights) else 1.0)
    return tolerance * np.maximum(np.abs(objective) / (1 + tolerance), floor)
