"""What every learner is given, and descent within its budget of steps and time."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import Bounds, minimize

from mostly.learning.options import Options
from mostly.learning.parameters import Loss, WeightPrior
from mostly.program.arrays import Floats
from mostly.progress import Update
from mostly.settings import Settings


class OutOfBudget(Exception):
    """Ends `FitContext.minimise`. A loss may raise it too."""


@dataclass(frozen=True)
class FitContext:
    logic: str
    prior: WeightPrior
    options: Options
    settings: Settings
    update: Update
    predictions: dict[bytes, Floats] = field(default_factory=dict)
    """By parameters and tolerance. Fits of the same programs to fewer labels may share those made before."""

    @property
    def has_time(self) -> bool:
        return self.settings.seconds_left > 0

    def minimise(
        self,
        loss: Loss,
        start: Floats,
        bounds: tuple[Floats, Floats] | None,
        steps: int,
        accuracy: float = 1e-5,
        unit: Floats | float = 1.0,
    ) -> Floats:
        """The point with the least loss among at most `steps` evaluations by L-BFGS, which measures steps in `unit`."""
        seen: list[float] = []
        best = start
        scale = 0.0

        def recorded(scaled: Floats) -> tuple[float, Floats]:
            nonlocal best, scale
            if len(seen) >= steps or not self.has_time:
                raise OutOfBudget
            value, gradient = loss(unit * scaled)
            if not self.has_time:  # the solve behind this value may have been cut short
                raise OutOfBudget
            if value < min(seen, default=np.inf):
                best = unit * scaled
            seen.append(value)
            self.update(len(seen) / steps, f"loss {value:.5g}")
            # With every variable bounded, the first step is as long as the gradient: keep it near 1.
            scale = scale or float(np.linalg.norm(unit * gradient)) or 1.0
            return value / scale, unit * gradient / scale

        with suppress(OutOfBudget):
            options = {"maxcor": 30, "ftol": accuracy, "gtol": accuracy / 10}
            box = Bounds(bounds[0] / unit, bounds[1] / unit) if bounds else None
            minimize(recorded, start / unit, jac=True, method="L-BFGS-B", bounds=box, options=options)
        return best
