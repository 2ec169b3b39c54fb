"""A sparse fit of many weights at once."""

import numpy as np
from scipy import sparse

from mostly.discovery.likelihood import LabelDistribution
from mostly.program.arrays import Floats, Mask
from mostly.runtime.stopping import check_cancelled

_MEMORY = 10  # pairs of differences that stand for the Hessian


def fit_elastic_net(
    likelihood: LabelDistribution,
    design: sparse.csr_array,
    lasso: Floats,
    ridge: Floats,
    start: Floats,
    iterations: int,
) -> Floats:
    """Minimise `loss(design @ w) + lasso @ |w| + ridge @ w^2 / 2` by OWL-QN (Andrew and Gao 2007)."""

    def objective(weights: Floats) -> tuple[float, Floats]:
        scores = (design @ weights.astype(np.float32)).astype(np.float64)
        return likelihood.loss(scores) + float(lasso @ np.abs(weights) + ridge @ weights**2 / 2), scores

    def gradient(weights: Floats, scores: Floats) -> Floats:
        return ridge * weights - design.T @ likelihood.residuals(scores).astype(np.float32)

    weights = start
    value, scores = objective(weights)
    slope = gradient(weights, scores)
    diagonal = design.T @ likelihood.curvatures(scores).astype(np.float32) + ridge + 1.0
    history: list[tuple[Floats, Floats]] = []
    for _ in range(iterations):
        check_cancelled()
        shrunk = np.sign(slope) * np.maximum(np.abs(slope) - lasso, 0)
        steepest = np.where(weights == 0, shrunk, slope + lasso * np.sign(weights))
        orthant = np.where(weights == 0, -np.sign(steepest), np.sign(weights))
        direction = _descent(steepest, history, diagonal, orthant != 0)
        for length in 0.3 ** np.arange(12):
            moved = weights + length * direction
            moved[np.sign(moved) != orthant] = 0.0
            new_value, scores = objective(moved)
            if new_value < value:
                break
        else:
            break
        new_slope = gradient(moved, scores)
        history = [*history[1 - _MEMORY :], (moved - weights, new_slope - slope)]
        weights = moved
        value = new_value
        slope = new_slope
    return weights


def _descent(slope: Floats, history: list[tuple[Floats, Floats]], diagonal: Floats, free: Mask) -> Floats:
    """The two-loop recursion of L-BFGS, within the free weights."""
    pairs = [(np.where(free, step, 0.0), np.where(free, change, 0.0)) for step, change in history]
    pairs = [(step, change) for step, change in pairs if step @ change > 0]
    direction = -slope
    factors = []
    for step, change in reversed(pairs):
        factors.append(step @ direction / (step @ change))
        direction = direction - factors[-1] * change
    direction = direction / diagonal
    if pairs:
        step, change = pairs[-1]
        direction *= step @ change / (change @ (change / diagonal))
    for (step, change), factor in zip(pairs, reversed(factors), strict=True):
        direction = direction + (factor - change @ direction / (step @ change)) * step
    return direction
