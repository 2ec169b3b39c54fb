"""A ridge regression on all conditions at once: too long to read, but steadier than any choice among them."""

import numpy as np
from scipy.optimize import minimize

from mostly.discovery.conditions import Conditions, Floats32, further_steps
from mostly.discovery.likelihood import RIDGE, LabelDistribution
from mostly.program.arrays import Floats
from mostly.runtime.stopping import check_cancelled

PRECISION = 2.0
PRECISION_PER_STEP = 5.0
"""The prior of a condition's weight has this precision, times this for each further step: long paths are many."""

_ITERATIONS = 40


def dense_scores(
    likelihood: LabelDistribution, conditions: Conditions, contexts: Floats32, fixed: Floats, start: Floats
) -> Floats:
    """Each condition has a weight in each context. `fixed` are further columns, and `start` their weights so far."""
    truths = conditions.truths
    base = start @ fixed
    precision = PRECISION * PRECISION_PER_STEP ** np.array([further_steps(each) for each in conditions.listed])
    curvatures = likelihood.curvatures(base)
    weighted = contexts * curvatures.astype(np.float32)
    # Centred and scaled variables are nearly uncorrelated with the constant, which L-BFGS needs to converge soon.
    sums = weighted @ truths.T
    means = sums / np.maximum(weighted.sum(axis=1, keepdims=True), 1e-12)
    scale = 1 / np.sqrt(np.maximum(sums * (1 - means), 0) + precision)
    fixed_scale = 1 / np.sqrt(fixed**2 @ curvatures + RIDGE)

    def unpacked(point: Floats) -> tuple[Floats, Floats, Floats]:
        change = point[: len(fixed)] * fixed_scale
        weights = point[len(fixed) :].reshape(scale.shape) * scale
        parts = weights.astype(np.float32) @ truths - (weights * means).sum(axis=1, keepdims=True)
        return change, weights, base + change @ fixed + (parts * contexts).sum(axis=0)

    def loss_and_gradient(point: Floats) -> tuple[float, Floats]:
        check_cancelled()
        change, weights, scores = unpacked(point)
        residuals = likelihood.residuals(scores)
        within = contexts * residuals.astype(np.float32)
        slope = precision * weights - within @ truths.T + means * within.sum(axis=1, keepdims=True)
        loss = likelihood.loss(scores) + (RIDGE * change @ change + (precision * weights**2).sum()) / 2
        return loss, np.concatenate([(RIDGE * change - fixed @ residuals) * fixed_scale, (slope * scale).ravel()])

    origin = np.zeros(len(fixed) + scale.size)
    found = minimize(loss_and_gradient, origin, jac=True, method="L-BFGS-B", options={"maxiter": _ITERATIONS})
    return unpacked(found.x)[2]
