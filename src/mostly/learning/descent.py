"""Minimising a smooth loss within bounds and within the time limit."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import Bounds, minimize

from mostly.program.arrays import Floats
from mostly.progress import Update
from mostly.settings import Settings

Loss = Callable[[Floats], tuple[float, Floats]]


class _Stop(Exception):
    pass


def minimise(
    loss: Loss,
    start: Floats,
    bounds: tuple[Floats, Floats],
    steps: int,
    settings: Settings,
    update: Update,
    precision: float = 1e-5,
) -> tuple[float, Floats]:
    """The least loss seen in at most `steps` evaluations by L-BFGS, and where."""
    seen: list[tuple[float, Floats]] = []

    def recorded(point: Floats) -> tuple[float, Floats]:
        if seen and (len(seen) >= steps or settings.seconds_left <= 0):
            raise _Stop
        value, gradient = loss(point)
        seen.append((value, point.copy()))
        update(len(seen) / steps, f"loss {value:.5g}")
        # With every variable bounded, the first step is as long as the gradient: keep it near 1.
        scale.append(scale[0] if scale else float(np.linalg.norm(gradient)) or 1.0)
        return value / scale[0], gradient / scale[0]

    scale: list[float] = []
    try:
        options = {"maxcor": 30, "ftol": precision, "gtol": precision / 10}
        minimize(recorded, start, jac=True, method="L-BFGS-B", bounds=Bounds(*bounds), options=options)
    except _Stop:
        pass
    return min(seen, key=lambda each: each[0])
