"""Where a feature's values are cut into ramps."""

from itertools import combinations, pairwise

import numpy as np

from mostly.discovery.features import Count, Feature, Identical, Lookup, Named, Proportion
from mostly.program.arrays import Floats

Ramp = tuple[float, float]

_COARSE = (0.25, 0.5, 0.75, 0.97)
_FINE = (0.03, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.97, 1.0)


def rounded(number: float, digits: int = 3) -> float:
    return float(f"{number:.{digits}g}")


def is_graded(feature: Feature) -> bool:
    """Whether a rule can give the feature thresholds. Any other is a degree of truth as it stands."""
    if isinstance(feature, Lookup):
        return feature.atoms.reading == "ramp"
    return not isinstance(feature, Identical | Named)


def coarse_ramps(feature: Feature, values: Floats) -> list[Ramp]:
    """Up to five ramps between quantiles, and one across them all."""
    if not is_graded(feature):
        return [(0.0, 1.0)]
    knots = _knots(feature, values, _COARSE)
    return list(dict.fromkeys([*pairwise(knots), (knots[0], knots[-1])])) if len(knots) > 1 else []


def fine_ramps(feature: Feature, values: Floats) -> list[Ramp]:
    return list(combinations(_knots(feature, values, _FINE), 2)) if is_graded(feature) else []


def _knots(feature: Feature, values: Floats, quantiles: tuple[float, ...]) -> list[float]:
    """Round numbers, in rising order."""
    present = np.sort(values[values > (-np.inf if isinstance(feature, Lookup) else 0)])
    if not len(present):
        return []
    knots = present[[round(each * (len(present) - 1)) for each in (0, *quantiles)]].tolist()
    if isinstance(feature, Count):
        return sorted({0.0, *(rounded(each, 2) for each in knots)})
    if isinstance(feature, Proportion):
        return sorted({0.0, *(round(each, 2) or rounded(each, 1) for each in knots[1:])})
    # Three digits of the range, whatever its distance from 0.
    places = 2 - int(np.floor(np.log10(knots[-1] - knots[0] or 1.0)))
    return sorted({round(each, places) for each in knots})
