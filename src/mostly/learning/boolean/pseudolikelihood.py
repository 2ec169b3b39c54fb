"""Maximum pseudo-likelihood (Besag 1975): the probability of each label given all other atoms.

Atoms that hard rules tie count as one, and a one-of-k set is one choice. A flip that breaks a hard rule is no option.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from mostly.errors import MostlyError
from mostly.learning.boolean.clamped import Clamped
from mostly.learning.boolean.scales import WeightScales
from mostly.learning.context import FitContext
from mostly.learning.examples import TrainingExample
from mostly.learning.parameters import Parameters
from mostly.learning.programs import stack
from mostly.program.arrays import Floats, Offsets, sum_by
from mostly.solvers.boolean.blocks import find_blocks
from mostly.solvers.boolean.presolve import presolve
from mostly.solvers.boolean.statistics import flip_losses

STAGES = 10
"""Latent atoms are drawn given the labels so many times, each time with the weights of the last fit."""


@dataclass(frozen=True)
class Choices:
    """The alternatives to the labels. Each belongs to the choice of one atom's value, or of one of k atoms."""

    changes: sparse.csr_array
    """(alternatives, rules) Each rule's loss, less that at the labels; 0 for hard rules."""
    choice: Offsets
    count: Floats
    """(choices,) How many like it each stands for."""

    def loss(self, weights: Floats) -> tuple[float, Floats]:
        """The negative log pseudo-likelihood, and its gradient by the weights."""
        exponents = -(self.changes @ np.where(np.isinf(weights), 0.0, weights))
        top = np.zeros(len(self.count))
        np.maximum.at(top, self.choice, exponents)
        odds = np.exp(exponents - top[self.choice])
        totals = np.exp(-top) + sum_by(self.choice, odds, len(top))
        return float(self.count @ (top + np.log(totals))), -((self.count / totals)[self.choice] * odds) @ self.changes

    def fit(self, context: FitContext) -> Parameters:
        return WeightScales.of(self.changes, context.prior, self.count[self.choice]).descend(self.loss, context)


def learn(examples: list[TrainingExample], context: FitContext) -> Parameters:
    prior = context.prior
    clamped = Clamped(stack(examples), context.settings)
    fits = [prior.written]
    while len(fits) <= (STAGES if clamped.latent else 1) and (len(fits) == 1 or context.has_time):
        choices = choices_in(clamped.example, clamped.draw(fits[-1].weights), clamped.copies)
        if not len(choices.count):
            raise MostlyError(
                "pseudo-likelihood has nothing to learn from: hard rules let no labelled atom change on its own",
                remedy="Use the method likelihood.",
            )
        fits.append(choices.fit(context))
    later = [each.weights[prior.free] for each in fits[len(fits) // 2 :]]
    return replace(fits[-1], weights=prior.weights(np.mean(later, axis=0)))


def choices_in(example: TrainingExample, world: Floats, copies: int = 1) -> Choices:
    """`world` has the labels, and values for the latent atoms with which the hard rules hold."""
    program, substitution = presolve(example.program)
    world = substitution.reduce(world)
    leader = find_blocks(program)[1]
    hard = np.isinf(Parameters.of(program).weights)
    chosen = np.full(program.atoms, -1)
    chosen[leader[world > 0]] = np.flatnonzero(world > 0)
    changes = flip_losses(program, world, np.where(world > 0, -1, chosen[leader])).tocsr()
    labelled = np.isin(leader, leader[substitution.source[example.labelled & (substitution.source >= 0)]])
    allowed = labelled & (changes @ hard.astype(float) <= 0)
    choices = _merged(changes[allowed] @ sparse.diags_array(np.where(hard, 0.0, 1.0)), leader[allowed])
    return replace(choices, count=choices.count / copies)


def _merged(changes: sparse.csr_array, leader: Offsets) -> Choices:
    """Most single atoms of a sparse relation have the very same changes, and one of them can stand for the rest."""
    _, choice, sizes = np.unique(leader, return_inverse=True, return_counts=True)
    single = np.flatnonzero(sizes[choice] == 1)
    others = np.flatnonzero(sizes[choice] > 1)
    fingerprint = (changes @ np.random.default_rng(0).random((changes.shape[1], 2)) @ np.array([1, 1j]))[single]
    _, first, counts = np.unique(fingerprint, return_index=True, return_counts=True)
    kept = np.append(single[first], others)
    count = np.ones(len(sizes))
    count[choice[single[first]]] = counts
    used, choice = np.unique(choice[kept], return_inverse=True)
    return Choices(sparse.csr_array(changes[kept]), choice, count[used])
