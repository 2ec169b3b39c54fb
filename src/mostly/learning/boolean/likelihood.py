"""Maximum likelihood: the weights at which each rule's expected loss is that of the data."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mostly.errors import warn
from mostly.learning.boolean.clamped import Clamped, Given
from mostly.learning.boolean.newton import TrustRegionNewton
from mostly.learning.boolean.pseudolikelihood import choices_in
from mostly.learning.boolean.scales import WeightScales
from mostly.learning.context import FitContext
from mostly.learning.examples import TrainingExample, entries_of
from mostly.learning.options import Options
from mostly.learning.parameters import Parameters
from mostly.learning.programs import stack
from mostly.learning.runaway import suspects
from mostly.program.arrays import Floats
from mostly.program.program import Program
from mostly.solvers.boolean.statistics import Expectations, flip_losses

AVERAGED = 12
"""Sampled steps go on for so long after they have arrived, and the answer is their mean."""

_STEPS = 20, 100
_ENTRIES_A_FIT = 4.5e7  # the entries of the ground rules, times the steps
_ENTRIES_A_STEP = 1e6
_TOTALS = 1e5  # of one chain in one step: a loss for each rule and sweep
_SWEEPS = 24, 1000
_ARRIVED = 0.5  # in standard errors of the weights
_STRAYED = 1.5
_WINDOW = 24  # steps
_CIRCLE = 0.2  # the spread of a flip's log-odds over them
_FLAT = 0.02  # the variance of a rule's loss, in flips, below which the draws say nothing of its weight


@dataclass(frozen=True)
class Likelihood:
    model: Expectations
    data: Clamped | Given
    program: Program

    @property
    def sweeps(self) -> int:
        """Of each chain in one sampled step."""
        most = min(_ENTRIES_A_STEP / (1 + entries_of(self.program)), _TOTALS / self.program.penalties.rules)
        return int(np.clip(most, *_SWEEPS))

    @property
    def sampled_steps(self) -> int:
        return int(np.clip(_ENTRIES_A_FIT / (1 + entries_of(self.program)), *_STEPS))

    @property
    def exact(self) -> bool:
        return self.model.exact and self.data.exact

    def loss(self, weights: Floats) -> tuple[float, Floats]:
        """The negative log likelihood, and its gradient by the weights. Only where it is `exact`."""
        model, data = self.model.at(weights, 0), self.data.at(weights, 0)
        assert model.log_mass is not None and data.log_mass is not None
        return model.log_mass - data.log_mass, data.mean - model.mean


def learn(examples: list[TrainingExample], context: FitContext) -> Parameters:
    example = stack(examples)
    clamped = Clamped(example, context.settings)
    likelihood = Likelihood(Expectations(example.program, context.settings), clamped, example.program)
    start = context.prior.written
    world = clamped.draw(start.weights)
    flips = flip_losses(clamped.example.program, world)
    scales = WeightScales.of(flips, context.prior, np.full(flips.shape[0], 1 / clamped.copies))
    if likelihood.exact:
        return scales.descend(likelihood.loss, context)
    if not clamped.latent:  # the steps that were asked for are the sampled ones
        start = choices_in(clamped.example, world, clamped.copies).fit(replace(context, options=Options()))
    found, converged = follow_samples(likelihood, scales, start, context)
    if not converged and context.has_time:
        warn(
            "the sampled likelihood had not settled at the last step, so the weights may be far from the best",
            remedy="Allow more --steps, regularise more, or use the method pseudolikelihood.",
        )
    return found


def follow_samples(
    likelihood: Likelihood, scales: WeightScales, start: Parameters, context: FitContext
) -> tuple[Parameters, bool]:
    """Newton's method on sampled moments. Also tells whether the weights converged."""
    steps = context.options.steps or likelihood.sampled_steps
    prior = scales.prior
    point = start.weights[prior.free]
    newton = TrustRegionNewton(scales.precision / scales.flip_size**2)
    recent = deque[_CountMoments](maxlen=_WINDOW)
    near: list[Floats] = []
    for number in range(steps):
        # Overshoots are a sign that the chains lag behind the weights.
        sweeps = 2 * likelihood.sweeps if newton.overshoots > 2 else likelihood.sweeps
        moments = _sample_moments(likelihood, scales, point, sweeps)
        if not context.has_time:  # the sweeps may have been cut short
            break
        recent.append(moments)
        point = point + newton.step(*moments[1:]) / scales.flip_size
        distance = newton.distance(*moments[1:])
        near = [*near, point] if distance <= (_STRAYED if near else _ARRIVED) else []
        context.update((number + 1) / steps, f"{distance:.2g} standard errors to go")
        if len(near) >= AVERAGED:
            break
        if len(recent) == _WINDOW and _circles(recent, newton, scales.flip_size):
            near = [each.point for each in recent]
            break
    converged = len(near) >= AVERAGED // 4
    late = [point, *(each.point for each in list(recent)[len(recent) // 2 + 1 :])]
    learned = np.mean(near[len(near) // 4 :] if converged else late, axis=0)
    flat = np.isin(np.flatnonzero(prior.free), start.runaway)
    if recent:
        flat |= np.mean([each.model.var(axis=0) for each in recent], axis=0) < _FLAT
    runaway = flat & suspects((learned - prior.free_weights) * scales.flip_size, prior.strength)
    return prior.fitted(learned, runaway), converged


class _CountMoments(NamedTuple):
    """All but the point are in units of each weight's `flip_size`."""

    point: Floats
    gradient: Floats
    model: Floats
    data: Floats


def _sample_moments(likelihood: Likelihood, scales: WeightScales, point: Floats, sweeps: int) -> _CountMoments:
    prior = scales.prior
    model, data = (each.at(prior.weights(point), sweeps, sweeps // 2) for each in (likelihood.model, likelihood.data))
    gradient = (data.mean - model.mean)[prior.free] + scales.precision * (point - prior.free_weights)
    draws = (each.totals[..., prior.free].reshape(-1, len(point)) / scales.flip_size for each in (model, data))
    return _CountMoments(point, gradient / scales.flip_size, *draws)


def _circles(visits: Sequence[_CountMoments], newton: TrustRegionNewton, flip_size: Floats) -> bool:
    """Chains that change phase more slowly than the steps are right only on average, while the weights stay put."""
    points, gradients, model, data = zip(*visits, strict=True)
    if (np.std(points, axis=0) * flip_size).max() > _CIRCLE:
        return False
    return newton.distance(np.mean(gradients, axis=0), np.vstack(model), np.vstack(data)) <= _ARRIVED
