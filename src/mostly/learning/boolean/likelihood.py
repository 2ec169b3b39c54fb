"""Maximum likelihood: the weights at which each rule's expected loss is that of the data."""

from dataclasses import dataclass

import numpy as np

from mostly.errors import warn
from mostly.learning.boolean.clamped import Clamped, Given
from mostly.learning.boolean.pseudolikelihood import choices_in
from mostly.learning.boolean.scales import Scales
from mostly.learning.examples import Example
from mostly.learning.options import Options
from mostly.learning.parameters import Parameters, Restraint
from mostly.learning.programs import stack, without_unlabelled_components
from mostly.program.arrays import Floats
from mostly.program.program import Program
from mostly.progress import Update
from mostly.settings import Settings
from mostly.solvers.boolean.statistics import Expectations, RuleLosses, flip_losses

STEPS = 100
AVERAGED = 12
"""Sampled steps go on for so long after they have arrived, and the answer is their mean."""

_ENTRIES_A_STEP, _SWEEPS = 1e6, (24, 1000)
_ARRIVED = 0.25  # the squared length of Newton's step for each weight, in units of the weights' standard errors
_LATENT_SHARE = 0.8  # taking off all the latent atoms' sampled covariance could leave a curvature near 0 by chance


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
    examples: list[Example], restraint: Restraint, options: Options, settings: Settings, update: Update
) -> Parameters:
    example = without_unlabelled_components(stack(examples))
    program, clamped = example.program, Clamped(example, settings)
    likelihood = Likelihood(Expectations(program, settings), clamped.losses, sweeps_for(program))
    world = clamped.draw(restraint.written.weights)
    scales = Scales.of(flip_losses(program, world), restraint)
    if likelihood.exact:
        learned = scales.descend(likelihood.loss, options.steps, settings, update)
    else:
        start = scales.written if clamped.latent else choices_in(example, world).fit(restraint, None, settings, update)
        learned, arrived = follow_samples(likelihood, scales, start, options.steps, settings, update)
        if not arrived and settings.seconds_left > 0:
            warn(
                "the sampled likelihood had not settled at the last step, so the weights may be far from the best",
                remedy="Allow more --steps, regularise more, or use the method pseudolikelihood.",
            )
    return Parameters(restraint.weights(learned), restraint.written.thresholds)


def sweeps_for(program: Program) -> int:
    return int(np.clip(_ENTRIES_A_STEP / (1 + len(program.rows.index) + len(program.graph.child)), *_SWEEPS))


def follow_samples(
    likelihood: Likelihood, scales: Scales, start: Floats, steps: int | None, settings: Settings, update: Update
) -> tuple[Floats, bool]:
    """Newton's method on sampled moments, within a trust region. Gives the free weights, and whether they settled.

    No step is taken back, since the chains could not follow. One that overshoots only narrows the region.
    """
    steps, free, reach = steps or STEPS, scales.restraint.free, scales.reach
    point, radius, step, before = start, 1.0, np.zeros(len(start)), 0.0
    settled: list[Floats] = []
    for number in range(steps):
        weights, sweeps = scales.restraint.weights(point), likelihood.sweeps
        model, data = (each.at(weights, sweeps, sweeps // 2) for each in (likelihood.model, likelihood.data))
        gradient = ((data.mean - model.mean)[free] + scales.stiffness * (point - scales.written)) / reach
        if before < 0:
            slope = float(gradient @ step) / -before  # -1 if the loss is straight along the last step, 0 at its floor
            radius = (
                np.abs(step).max() / 2 if slope > 0.5 else max(radius, np.abs(step).max() * (2 if slope < 0 else 1))
            )
        step, distance = _newton_step(gradient, *_curvature(model, data, scales), radius)
        point, before = point + step / reach, float(gradient @ step)
        if distance <= _ARRIVED * len(point) * (4 if settled else 1):
            settled.append(point)
        update((number + 1) / steps, f"{np.sqrt(distance / len(point)):.2g} standard errors to go")
        if len(settled) >= AVERAGED or settings.seconds_left <= 0:
            break
    return (np.mean(settled[len(settled) // 4 :], axis=0), True) if settled else (point, False)


def _curvature(model: RuleLosses, data: RuleLosses, scales: Scales) -> tuple[Floats, Floats | None]:
    """Its eigenvalues and eigenvectors; or just its diagonal, when the draws are too few for more."""
    free, prior = scales.restraint.free, scales.stiffness / scales.reach**2
    drawn, held = (each.totals[..., free].reshape(-1, len(prior)) / scales.reach for each in (model, data))
    # A loss that never changed in the draws may still do so about once in so many.
    prior = prior + 1 / len(drawn)
    if 2 * len(prior) > len(drawn):
        return np.abs(drawn.var(axis=0) - _LATENT_SHARE * held.var(axis=0)) + prior, None
    values, vectors = np.linalg.eigh(np.cov(drawn.T) - _LATENT_SHARE * np.cov(held.T) + np.diag(prior))
    return np.maximum(np.abs(values), prior.min()), vectors


def _newton_step(gradient: Floats, values: Floats, vectors: Floats | None, radius: float) -> tuple[Floats, float]:
    """Damped until no entry exceeds `radius`. Also gives the squared length of the full step, in standard errors."""
    turned, damping = gradient if vectors is None else gradient @ vectors, 0.0
    while True:
        step = -turned / (values + damping)
        step = step if vectors is None else vectors @ step
        if np.abs(step).max() <= radius:
            return step, float(turned @ (turned / values))
        damping = 1.5 * damping or values.min() / 4
