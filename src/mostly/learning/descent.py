"""Minimising a smooth loss within bounds and within the time limit."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.optimize import Bounds, minimize

from mostly.program.arrays import Floats
from mostly.progress import Update
from mostly.settings import Settings

Loss = Callable[[Floats], tuple[float, Floats]]


class OutOfBudget(Exception):
    """Ends `minimise`. A loss may raise it too."""


def minimise(
    loss: Loss,
    start: Floats,
    bounds: tuple[Floats, Floats] | None,
    steps: int,
    settings: Settings,
    update: Update | None = None,
    accuracy: float = 1e-5,
    unit: Floats | float = 1.0,
) -> Floats:
    """The point with the least loss among at most `steps` evaluations by L-BFGS, which measures steps in `unit`."""
    best = start
    least = np.inf
    evaluations = 0
    scale = 0.0

    def recorded(scaled: Floats) -> tuple[float, Floats]:
        nonlocal best, least, evaluations, scale
        if evaluations >= steps or settings.seconds_left <= 0:
            raise OutOfBudget
        value, gradient = loss(unit * scaled)
        if settings.seconds_left <= 0:  # the solve behind this value may have been cut short
            raise OutOfBudget
        evaluations += 1
        if value < least:
            best = unit * scaled
            least = value
        if update:
            update(evaluations / steps, f"loss {value:.5g}")
        # With every variable bounded, the first step is as long as the gradient: keep it near 1.
        scale = scale or float(np.linalg.norm(unit * gradient)) or 1.0
        return value / scale, unit * gradient / scale

    with suppress(OutOfBudget):
        options = {"maxcor": 30, "ftol": accuracy, "gtol": accuracy / 10}
        box = Bounds(bounds[0] / unit, bounds[1] / unit) if bounds else None
        minimize(recorded, start / unit, jac=True, method="L-BFGS-B", bounds=box, options=options)
    return best
