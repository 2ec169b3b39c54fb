"""What a `Circuit` computes, estimated by Gibbs sampling for a program that is too closely linked to have one."""

from functools import cached_property
from typing import Any

import numpy as np

from mostly.errors import warn
from mostly.program.arrays import Floats
from mostly.program.program import Program
from mostly.settings import Settings
from mostly.solvers.boolean.circuit import Moments
from mostly.solvers.boolean.statistics import Expectations

_FORBIDDING = 200.0  # stands in for the infinite weight of an input that is exactly 0 or 1
_WARM_UP = 0.2  # of the sweeps that count
_DISAGREEMENT = 0.5  # between two chains' estimates of one probability


class SampledMoments:
    """The chains go on from one weight vector to the next. The last `units` penalties each charge for one atom."""

    def __init__(self, program: Program, units: int, settings: Settings) -> None:
        self._program = program
        self._units = slice(len(program.penalties) - units, None)
        self._settings = settings

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "expectations"}

    @cached_property
    def expectations(self) -> Expectations:
        """Raises `Infeasible`."""
        return Expectations(self._program, self._settings)

    def moments(self, weights: Floats, others: Floats | None = None) -> Moments:
        """The cost is not known, but for being infinite where the samples have a loss that a weight forbids."""
        sweeps = self._settings.samples
        assert sweeps
        cost = np.full(len(weights), np.nan)
        mean, covariance = np.zeros((2, *weights.shape))
        for member, weight in enumerate(weights):
            forbidden = np.isinf(weight) & ~self._program.penalties.hard
            found = self.expectations.at(np.where(forbidden, _FORBIDDING, weight), sweeps, int(_WARM_UP * sweeps))
            mean[member] = found.mean
            if (found.mean[forbidden] > 0.5).any():
                cost[member] = np.inf
            if np.ptp(found.totals[:, :, self._units].mean(axis=1), axis=0).max(initial=0.0) > _DISAGREEMENT:
                message = "the sampler's chains disagree, so the probabilities and their gradient are not reliable"
                warn(message, remedy="Raise samples, or lower the largest weights.")
            if others is not None:
                losses = found.totals.reshape(-1, len(weight))
                losses = losses - losses.mean(axis=0)
                covariance[member] = (losses @ others[member]) @ losses / (len(losses) - 1)
        return Moments(cost, mean, covariance)
