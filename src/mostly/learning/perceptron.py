"""The voted perceptron (Collins 2002), as Farnadi et al. use it for PSL^Q."""

from collections.abc import Callable

import numpy as np

from mostly.learning.context import FitContext
from mostly.learning.examples import TrainingExample
from mostly.learning.parameters import Parameters
from mostly.learning.runaway import outgrown
from mostly.learning.tracking import PerceptronGradient
from mostly.program.arrays import Floats
from mostly.program.program import Program

STEPS = 28
STEP_SIZE = 1.0
"""In units of the mean written weight, for a gradient taken per ground rule."""


def learn(examples: list[TrainingExample], context: FitContext) -> Parameters:
    gradients = [PerceptronGradient(example, context.settings) for example in examples]
    counts = [ground_rule_counts(example.program) for example in examples]
    return vote(lambda number, weights: gradients[number].at(weights), counts, context)


def ground_rule_counts(program: Program) -> Floats:
    """(rules,) Each ground rule counts as much as its multiplier."""
    return program.penalties.rule_totals(program.rows.rule, np.ones(len(program.rows)))


def vote(excess: Callable[[int, Floats], Floats], counts: list[Floats], context: FitContext) -> Parameters:
    """Each step takes the next example, and the answer is the mean of the weights after every step.

    For an example and weights, `excess` gives each rule's loss at the prediction less that at the labels. `counts` has
    each rule's ground rules in each example.
    """
    prior = context.prior
    steps = context.options.steps or STEPS
    written = prior.free_weights
    unit = float(written.mean()) if written.any() else 1.0
    visited = [written]
    for step in range(steps):
        slope = excess(step % len(counts), prior.weights(visited[-1]))[prior.free]
        rate = STEP_SIZE / np.maximum(counts[step % len(counts)][prior.free], 1)
        # The prior's step is taken implicitly, which is stable at any strength.
        change = (visited[-1] - written + unit * rate * slope) / (1 + rate * prior.strength / len(counts))
        visited.append(np.maximum(written + change, 0.0))
        context.update((step + 1) / steps, f"step {step + 1}")
        if not context.has_time:
            break
    learned = np.mean(visited[1:], axis=0)
    return prior.fitted(learned, outgrown(prior.written.weights, learned))
