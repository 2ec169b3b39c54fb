"""The voted perceptron (Collins 2002), as Farnadi et al. use it for PSL^Q."""

from collections.abc import Callable

import numpy as np

from mostly.learning.examples import TrainingExample
from mostly.learning.options import Options
from mostly.learning.parameters import Parameters, WeightPrior
from mostly.learning.programs import without_unlabelled_components
from mostly.learning.runaway import outgrown
from mostly.learning.tracking import PerceptronGradient, as_inferred
from mostly.program.arrays import Floats
from mostly.program.program import Program
from mostly.progress import Update
from mostly.settings import Settings

STEPS = 28
STEP_SIZE = 1.0
"""In units of the mean written weight, for a gradient taken per ground rule."""


def learn(
    examples: list[TrainingExample], prior: WeightPrior, options: Options, settings: Settings, update: Update
) -> Parameters:
    examples = [without_unlabelled_components(as_inferred(example, settings)) for example in examples]
    gradients = [PerceptronGradient(example, settings) for example in examples]
    counts = [ground_rule_counts(example.program) for example in examples]
    return vote(lambda number, weights: gradients[number].at(weights), counts, prior, options, settings, update)


def ground_rule_counts(program: Program) -> Floats:
    """(rules,) Each ground rule counts as much as its multiplier."""
    return program.penalties.rule_totals(program.rows.rule, np.ones(len(program.rows)))


def vote(
    excess: Callable[[int, Floats], Floats],
    counts: list[Floats],
    prior: WeightPrior,
    options: Options,
    settings: Settings,
    update: Update,
) -> Parameters:
    """Each step takes the next example, and the answer is the mean of the weights after every step.

    For an example and weights, `excess` gives each rule's loss at the prediction less that at the labels. `counts` has
    each rule's ground rules in each example.
    """
    free, steps = prior.free, options.steps or STEPS
    written = prior.free_weights
    unit = float(written.mean()) if written.any() else 1.0
    visited = [written]
    for step in range(steps):
        slope = excess(step % len(counts), prior.weights(visited[-1]))[free]
        rate = STEP_SIZE / np.maximum(counts[step % len(counts)][free], 1)
        # The prior's step is taken implicitly, which is stable at any strength.
        change = (visited[-1] - written + unit * rate * slope) / (1 + rate * prior.strength / len(counts))
        visited.append(np.maximum(written + change, 0.0))
        update((step + 1) / steps, f"step {step + 1}")
        if settings.seconds_left <= 0:
            break
    learned = np.mean(visited[1:], axis=0)
    return prior.fitted(learned, outgrown(prior.written.weights, learned))
