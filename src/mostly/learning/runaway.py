"""Weights that the labels do not bound: the loss falls for as long as they grow, so their size is an accident."""

from collections.abc import Sequence

import numpy as np

from mostly.errors import warn
from mostly.language.syntax import Rule
from mostly.learning.context import FitContext
from mostly.learning.parameters import Loss, Parameters
from mostly.program.arrays import Floats, Mask

_LARGE = 5.0
_GROWTH = 1e3
_STRONG = 0.01  # a prior of this strength bounds the weights by itself
_PROBE = 1e-3  # a loss that gives way to so weak a penalty has next to no curvature
_STEPS = 40


def suspects(effect: Floats, strength: float) -> Mask:
    """`effect` is that of each weight's change on the log-odds of an atom, and `strength` that of the prior."""
    return (np.abs(effect) > _LARGE) & (strength < _STRONG)


def unbounded(loss: Loss, fitted: Floats, unit: Floats | float, context: FitContext) -> Mask:
    """The large changes that can shrink by a tenth at next to no cost. `loss` is convex, and least at `fitted`.

    `unit` is the effect on the log-odds of a change of 1 in each weight.
    """
    written = context.prior.free_weights
    change = fitted - written
    found = suspects(change * unit, context.prior.strength)
    large = np.flatnonzero(found)
    if not len(large) or not context.has_time:
        return np.zeros(len(fitted), bool)

    def penalised(share: Floats) -> tuple[float, Floats]:
        point = fitted.copy()
        point[large] = written[large] + share * change[large]
        value, gradient = loss(point)
        return value + _PROBE * float(share @ share) / 2, gradient[large] * change[large] + _PROBE * share

    whole = np.ones(len(large))
    found[large] = context.minimise(penalised, whole, (0 * whole, whole), _STEPS, accuracy=1e-12) < 0.9
    return found


def outgrown(written: Floats, fitted: Floats) -> Mask:
    """For learners where only the ratios of the weights count. `written` has all rules' weights."""
    return fitted > _GROWTH * (written[np.isfinite(written)].max(initial=0.0) or 1.0)


def warn_of_runaways(rules: Sequence[Rule], found: Parameters) -> None:
    for number in found.runaway:
        warn(
            f"the weight of rule {number + 1} ran away to {found.weights[number]:.3g}: "
            "the fit gains for as long as it grows, so its size says little",
            rules[number].span,
            "Use more regularisation, or make the rule hard if the labels never break it.",
            summary="the weights of {count} rules ran away: the fit gains for as long as they grow",
        )
