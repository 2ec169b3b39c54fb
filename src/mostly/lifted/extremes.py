"""The largest of independent values, on a grid with one axis for each kind of value. Nothing is subtracted.

An array holds the logarithm of the weight of each point of the grid, whose axes are in rising order.
"""

import itertools
from functools import reduce

import numpy as np

from mostly.lifted.logs import finite
from mostly.program.arrays import Floats

_TINY = -600.0
"""A share with a smaller logarithm nears underflow, and 1 - (1 - share) ** n is n * share to full precision."""


def largest_of(one: Floats, other: Floats) -> Floats:
    """On each axis, either `one` reaches the level and `other` does not pass it, or `other` alone reaches it."""
    terms = []
    for reaches in itertools.product((True, False), repeat=one.ndim):
        left, right = one, other
        for axis, first in enumerate(reaches):
            left, right = (left, _up_to(right, axis)) if first else (_below(left, axis), right)
        terms.append(left + right)
    return reduce(np.logaddexp, terms)


def largest_of_copies(logs: Floats, copies: int) -> Floats:
    if copies == 0:
        lowest = np.full(logs.shape, -np.inf)
        lowest.flat[0] = 0.0
        return lowest
    if logs.ndim == 1:
        up_to = _up_to(logs, 0)
        share = np.minimum(logs - finite(up_to), 0.0)
        reached = np.log(-np.expm1(copies * np.log1p(-np.exp(share))))
        return copies * up_to + np.where(share < _TINY, share + np.log(copies), reached)
    if copies == 1:
        return logs
    half = largest_of_copies(logs, copies // 2)
    even = largest_of(half, half)
    return largest_of(even, logs) if copies % 2 else even


def worth(others: Floats, reward: Floats) -> Floats:
    """For each level of one more value: the sum over `others` of the `reward` at the larger of the two."""
    terms = []
    for leads in itertools.product((True, False), repeat=others.ndim):
        term = reduce(_up_to, [axis for axis, lead in enumerate(leads) if lead], others) + reward
        terms.append(reduce(_above, [axis for axis, lead in enumerate(leads) if not lead], term))
    return reduce(np.logaddexp, terms)


def _up_to(logs: Floats, axis: int) -> Floats:
    return np.logaddexp.accumulate(logs, axis)


def _below(logs: Floats, axis: int) -> Floats:
    result = np.full(logs.shape, -np.inf)
    result.swapaxes(0, axis)[1:] = _up_to(logs, axis).swapaxes(0, axis)[:-1]
    return result


def _above(logs: Floats, axis: int) -> Floats:
    return np.flip(_below(np.flip(logs, axis), axis), axis)
