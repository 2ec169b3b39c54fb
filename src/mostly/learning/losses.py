"""The losses of supervised learning. Each gives its sum over the labels, and its derivative by each prediction."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar

from mostly.program.arrays import Floats, Offsets, sum_by

LabelLoss = Callable[[Floats, Floats, Offsets], tuple[float, Floats]]
"""Takes labels, predictions, and the group of each, numbered from 0 without gaps."""

MARGIN = 0.005
"""The log loss reads a prediction as lying at least this far from 0 and 1."""

_FLAT = 0.1  # predictions of a group that spread less are not scaled up, since a solver could not tell them apart
_SHARPEST = 15.0


def log_loss(labels: Floats, predicted: Floats, groups: Offsets) -> tuple[float, Floats]:
    chance = MARGIN + (1 - 2 * MARGIN) * predicted
    loss = -(labels * np.log(chance) + (1 - labels) * np.log1p(-chance)).sum()
    return float(loss), (1 - 2 * MARGIN) * (chance - labels) / (chance * (1 - chance))


def squared_loss(labels: Floats, predicted: Floats, groups: Offsets) -> tuple[float, Floats]:
    return float(np.square(predicted - labels).sum()), 2 * (predicted - labels)


def categorical_loss(labels: Floats, predicted: Floats, groups: Offsets) -> tuple[float, Floats]:
    """The cross-entropy of a softmax over each group's standardised predictions, at the best inverse temperature.

    Like the categorical accuracy, it does not change when a group's predictions are shifted or scaled. The temperature
    is optimal, so it adds nothing to the derivative.
    """

    def group_sum(values: Floats) -> Floats:
        return sum_by(groups, values, 0)[groups]

    size = group_sum(np.ones(len(groups)))
    centred = predicted - group_sum(predicted) / size
    length = np.sqrt(group_sum(centred**2) + _FLAT**2)
    standard = centred / length
    mass = group_sum(labels)

    def cross_entropy(inverse_temperature: float) -> float:
        return float(
            labels @ (np.log(group_sum(np.exp(inverse_temperature * standard))) - inverse_temperature * standard)
        )

    best = minimize_scalar(cross_entropy, bounds=(0.5, _SHARPEST), options={"xatol": 1e-6})
    odds = np.exp(best.x * standard)
    by_standard = best.x * (mass * odds / group_sum(odds) - labels)
    return float(best.fun), (by_standard - standard * group_sum(by_standard * standard)) / length


LOSSES: dict[str, LabelLoss] = {"log": log_loss, "squared": squared_loss, "categorical": categorical_loss}
