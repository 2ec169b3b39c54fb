"""The voted perceptron (Collins 2002), as Farnadi et al. use it for PSL^Q."""

import numpy as np

from mostly.learning.examples import Example
from mostly.learning.options import Options
from mostly.learning.parameters import Parameters, Restraint
from mostly.learning.programs import without_unlabelled_components
from mostly.learning.tracking import Completer, Tracker, as_inferred, rule_losses
from mostly.progress import Update
from mostly.settings import Settings

STEPS = 28
STEP_SIZE = 1.0
"""In units of the mean written weight, for a gradient taken per ground rule."""


def learn(
    examples: list[Example], restraint: Restraint, options: Options, settings: Settings, update: Update
) -> Parameters:
    """Each step takes the next example, and the answer is the mean of the weights after every step."""
    examples = [without_unlabelled_components(as_inferred(example, settings)) for example in examples]
    solvers = [(Tracker(example.program, settings), Completer(example, settings)) for example in examples]
    free, steps = restraint.free, options.steps or STEPS
    written = restraint.written.weights[free]
    unit = float(written.mean()) if written.any() else 1.0
    visited = [written]
    for step in range(steps):
        program, (predict, complete) = examples[step % len(examples)].program, solvers[step % len(examples)]
        weights = restraint.weights(visited[-1])
        excess = rule_losses(program, predict.solve(weights)) - rule_losses(program, complete.solve(weights))
        rate = STEP_SIZE / np.maximum(np.bincount(program.rows.rule, minlength=len(free))[free], 1)
        # The prior's step is taken implicitly, which is stable at any strength.
        change = (visited[-1] - written + unit * rate * excess[free]) / (1 + rate * restraint.strength / len(examples))
        visited.append(np.maximum(written + change, 0.0))
        update((step + 1) / steps, f"step {step + 1}")
        if settings.seconds_left <= 0:
            break
    return Parameters(restraint.weights(np.mean(visited[1:], axis=0)), restraint.written.thresholds)
