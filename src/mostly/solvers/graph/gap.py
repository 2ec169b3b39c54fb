"""When a bound proves an answer optimal."""

import numpy as np

from mostly.program.arrays import Floats
from mostly.program.hinges import Penalties

_NEGLIGIBLE = 1e-4  # of the smallest weight: an objective below this is judged as if it were this large


def allowed_gap(objective: Floats | float, penalties: Penalties, tolerance: float) -> Floats:
    """How far an optimal objective may lie above its bound."""
    weights = np.abs(penalties.weight[~penalties.hard & (penalties.weight != 0)])
    floor = _NEGLIGIBLE * (weights.min() if len(weights) else 1.0)
    return tolerance * np.maximum(np.abs(objective) / (1 + tolerance), floor)
