"""What each rule gains on labels that its weight was not fitted to."""

import numpy as np

from mostly.discovery.likelihood import LabelDistribution, fit_weights, hessian
from mostly.discovery.selection import Fit
from mostly.program.arrays import Floats, Ints

FOLDS = 4
_SMALL_GAIN = 2.0  # up to here, one Newton step drops a rule about as well as a new fit does


def held_out_gains(likelihood: LabelDistribution, fit: Fit, fold: Ints, *, exact: bool) -> Floats:
    """For each body, the rise of the loss without it, with each fold's weights fitted to the other folds."""
    gains = np.zeros(len(fit.bodies))
    for number in np.unique(fold):
        train = likelihood.take(fold != number)
        test = likelihood.take(fold == number)
        seen = fit.columns[:, fold != number]
        unseen = fit.columns[:, fold == number]
        weights = fit_weights(train, seen, fit.weights)
        covariance = np.linalg.inv(hessian(train, weights @ seen, seen))
        whole = test.loss(weights @ unseen)
        for column in range(fit.fixed, len(weights)):
            others = weights - covariance[column] * weights[column] / covariance[column, column]
            if exact and weights[column] ** 2 / (2 * covariance[column, column]) > _SMALL_GAIN:
                kept = np.arange(len(weights)) != column
                others[kept] = fit_weights(train, seen[kept], others[kept])
            gains[column - fit.fixed] += test.loss(others @ unseen) - whole
    return gains


def without_useless_rules(likelihood: LabelDistribution, fit: Fit, fold: Ints) -> Fit:
    while fit.bodies and (gains := held_out_gains(likelihood, fit, fold, exact=False)).min() <= 0:
        fit = fit.without(int(gains.argmin()), likelihood)
    return fit
