"""Every candidate feature cut into ramps, with their truths at the labels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mostly.discovery.candidates import LEAST_SUPPORT
from mostly.discovery.features import BodyCondition, Feature, FeatureValues, counts_in
from mostly.discovery.likelihood import RIDGE, LabelDistribution
from mostly.discovery.thresholds import coarse_ramps
from mostly.program.arrays import Floats

Floats32 = NDArray[np.float32]

MOST_ENTRIES = 100_000_000  # conditions times labels


@dataclass(frozen=True)
class Conditions:
    listed: list[BodyCondition]
    truths: Floats32
    """(conditions, labels)"""


def cut_into_ramps(
    values: FeatureValues, features: Sequence[Feature], likelihood: LabelDistribution, scores: Floats
) -> Conditions:
    """The distinct conditions with enough support; if they are too many, those that add most to `scores` alone."""
    residuals, curvatures = likelihood.residuals(scores), likelihood.curvatures(scores)
    found: dict[int, tuple[BodyCondition, float]] = {}
    for feature in features:
        column = values[feature]
        for low, high in coarse_ramps(feature, column):
            truths = single_ramp(column, low, high)
            if min(np.count_nonzero(truths), np.count_nonzero(truths < 1)) >= LEAST_SUPPORT:
                gain = float(truths @ residuals) ** 2 / (float(truths @ curvatures) + RIDGE)
                found.setdefault(hash(truths.tobytes()), (BodyCondition(feature, low, high), gain))
    distinct = [condition for condition, _ in found.values()]
    best = np.argsort([-gain for _, gain in found.values()], kind="stable")[: MOST_ENTRIES // len(scores)]
    listed = [distinct[each] for each in sorted(best)]
    matrix = np.empty((len(listed), len(scores)), np.float32)
    for row, each in enumerate(listed):
        matrix[row] = single_ramp(values[each.feature], each.low, each.high)
    return Conditions(listed, matrix)


def single_ramp(values: Floats, low: float, high: float) -> Floats32:
    return np.clip(((values - low) / (high - low)).astype(np.float32), 0, 1)


def further_steps(condition: BodyCondition) -> int:
    """The length of its path beyond one step."""
    return max((len(count.path) - 1 for count in counts_in(condition.feature)), default=0)
