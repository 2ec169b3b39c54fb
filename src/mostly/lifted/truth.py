"""Truth values of pieces and quantifiers, for whole arrays of cases."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, assert_never

import numpy as np

from mostly.language import syntax as s
from mostly.lifted.sentences import Counting, WeightedPiece
from mostly.program.arrays import Floats
from mostly.program.graph import SLACK, ramp

LeafTruth = Callable[[s.Atom | s.Compare], Any]


def truth(formula: s.Formula, leaf: LeafTruth) -> Floats:
    inner = [truth(child, leaf) for child in s.children(formula)]
    match formula:
        case s.Atom() | s.Compare():
            return np.asarray(leaf(formula), np.float64)
        case s.Number():
            return np.asarray(formula.value, np.float64)
        case s.Not(family="lukasiewicz"):
            return 1 - inner[0]
        case s.And(family="lukasiewicz"):
            return reduce(lambda a, b: np.maximum(a - (1 - b), 0.0), inner)
        case s.Or(family="lukasiewicz"):
            return reduce(lambda a, b: np.minimum(a + b, 1.0), inner)
        case s.Implies(family="lukasiewicz"):
            return np.minimum(1 - inner[0] + inner[1], 1.0)
        case s.Iff():
            return 1 - np.abs(inner[0] - inner[1])
    raise TypeError(f"a piece cannot hold {formula!r}")


def quantify(kind: Counting, counts: Sequence[Any], size: int) -> Floats:
    """A quantifier's truth, from how many of the `size` constants satisfy each of its crisp parts."""
    total = np.asarray(counts[0], np.float64)
    both = np.asarray(counts[-1], np.float64)
    if kind == "forall*":
        return total / size
    if not isinstance(kind, s.QuantifierDeclaration):
        low, high = {"exists": (1, size), "forall": (size, size), "one": (1, 1), "at most one": (0, 1)}[kind]
        return ((total >= low) & (total <= high)).astype(np.float64)
    if smoothing := kind.smoothing:
        total = total + smoothing.strength
        both = both + smoothing.strength * truth(smoothing.prior, lambda _: None)
    share = ramp(both / np.where(total > 0, total, 1.0), kind.low, kind.high)
    match kind.semantics:
        case "ramp":
            return np.where(total > 0, share, 0.0)
        case "count":
            return ramp(both, kind.low, kind.high)
        case "owa":  # On crisp parts it is the ramp of the ratio too, except that it is 0 where no claim holds.
            return np.where(both > 0, share, 0.0)
        case _:
            assert_never(kind.semantics)


def log_weight(factor: WeightedPiece, truths: Floats, groundings: float) -> Floats:
    """What one grounding adds to a world's logarithm, when `groundings` of them share the factor's weight."""
    if math.isinf(factor.weight):
        return np.where(truths >= 1 - SLACK, 0.0, -np.inf)
    return factor.weight / groundings * (1 - (1 - truths) ** 2 if factor.squared else truths)
