"""Maximum likelihood: the weights at which each rule's expected loss is that of the data."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mostly.errors import warn
from mostly.learning.boolean.clamped import Clamped, Given
from mostly.learning.boolean.newton import TrustRegionNewton
from mostly.learning.boolean.pseudolikelihood import choices_in
from mostly.learning.boolean.scales import WeightScales
from mostly.learning.examples import TrainingExample
from mostly.learning.options import Options
from mostly.learning.parameters import Parameters, WeightPrior
from mostly.learning.programs import stack, without_unlabelled_components
from mostly.program.arrays import Floats
from mostly.program.program import Program
from mostly.progress import Update
from mostly.settings import Settings
from mostly.solvers.boolean.statistics import Expectations, flip_losses

STEPS = 100
AVERAGED = 12
"""Sampled steps go on for so long after they have arrived, and the answer is their mean."""

_ENTRIES_A_STEP, _SWEEPS = 1e6, (24, 1000)
_ARRIVED, _STRAYED = 0.5, 1.5  # in standard errors of the weights
_WINDOW, _CIRCLE = 24, 0.2  # steps, and the spread of a flip's log-odds over them


@dataclass(frozen=True)
class Likelihood:
    model: Expectations
    data: Expectations | Given
    sweeps: int
    """Of each chain in one sampled step."""

    @property
    def exact(self) -> bool:
        return self.model.exact and self.data.exact

    def loss(self, weights: Floats) -> tuple[float, Floats]:
        """The negative log likelihood, and its gradient by the weights. Only where it is `exact`."""
        model, data = self.model.at(weights, 0), self.data.at(weights, 0)
        assert model.log_mass is not None and data.log_mass is not None
        return model.log_mass - data.log_mass, data.mean - model.mean


def learn(
    examples: list[TrainingExample], prior: WeightPrior, options: Options, settings: Settings, update: Update
) -> Parameters:
    example = without_unlabelled_components(stack(examples))
    program, clamped = example.program, Clamped(example, settings)
    likelihood = Likelihood(Expectations(program, settings), clamped.losses, sweeps_for(program))
    world = clamped.draw(prior.written.weights)
    scales = WeightScales.of(flip_losses(program, world), prior)
    if likelihood.exact:
        learned = scales.descend(likelihood.loss, options.steps, settings, update)
    else:
        start = scales.written if clamped.latent else choices_in(example, world).fit(prior, None, settings, update)
        learned, arrived = follow_samples(likelihood, scales, start, options.steps, settings, update)
        if not arrived and settings.seconds_left > 0:
            warn(
                "the sampled likelihood had not settled at the last step, so the weights may be far from the best",
                remedy="Allow more --steps, regularise more, or use the method pseudolikelihood.",
            )
    return Parameters(prior.weights(learned), prior.written.thresholds)


def sweeps_for(program: Program) -> int:
    return int(np.clip(_ENTRIES_A_STEP / (1 + len(program.rows.index) + len(program.graph.child)), *_SWEEPS))


def follow_samples(
    likelihood: Likelihood, scales: WeightScales, start: Floats, steps: int | None, settings: Settings, update: Update
) -> tuple[Floats, bool]:
    """Newton's method on sampled moments. Gives the free weights, and whether they settled."""
    steps, flip_size, point = steps or STEPS, scales.flip_size, start
    newton, recent, settled = (
        TrustRegionNewton(scales.precision / flip_size**2),
        deque[_Visit](maxlen=_WINDOW),
        list[Floats](),
    )
    for number in range(steps):
        # Overshoots are a sign that the chains lag behind the weights.
        visit = _visit(likelihood, scales, point, likelihood.sweeps * (1 + (newton.overshoots > 2)))
        recent.append(visit)
        point, distance = point + newton.step(*visit[1:]) / flip_size, newton.distance(*visit[1:])
        settled = [*settled, point] if distance <= (_STRAYED if settled else _ARRIVED) else []
        update((number + 1) / steps, f"{distance:.2g} standard errors to go")
        if len(settled) >= AVERAGED or settings.seconds_left <= 0:
            break
        if len(recent) == _WINDOW and _circles(recent, newton, flip_size):
            return np.mean([each.point for each in recent], axis=0), True
    if len(settled) >= AVERAGED // 4:
        return np.mean(settled[len(settled) // 4 :], axis=0), True
    return np.mean([point, *(each.point for each in list(recent)[len(recent) // 2 + 1 :])], axis=0), False


class _Visit(NamedTuple):
    """All but the point are in units of the weights' flip_size."""

    point: Floats
    gradient: Floats
    model: Floats
    data: Floats


def _visit(likelihood: Likelihood, scales: WeightScales, point: Floats, sweeps: int) -> _Visit:
    weights, free, flip_size = scales.prior.weights(point), scales.prior.free, scales.flip_size
    model, data = (each.at(weights, sweeps, sweeps // 2) for each in (likelihood.model, likelihood.data))
    gradient = (data.mean - model.mean)[free] + scales.precision * (point - scales.written)
    draws = (each.totals[..., free].reshape(-1, len(point)) / flip_size for each in (model, data))
    return _Visit(point, gradient / flip_size, *draws)


def _circles(visits: Sequence[_Visit], newton: TrustRegionNewton, flip_size: Floats) -> bool:
    """Chains that change phase more slowly than the steps are right only on average, while the weights stay put."""
    points, gradients, model, data = zip(*visits, strict=True)
    if (np.std(points, axis=0) * flip_size).max() > _CIRCLE:
        return False
    return newton.distance(np.mean(gradients, axis=0), np.vstack(model), np.vstack(data)) <= _ARRIVED
