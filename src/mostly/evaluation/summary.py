"""The folds' scores taken together."""

from collections.abc import Sequence

import numpy as np

from mostly.learning.metrics import Metrics


def means(folds: Sequence[Metrics]) -> Metrics:
    """Each metric's mean over the folds in which it is defined."""
    defined = {name: [value for fold in folds if (value := fold[name]) is not None] for name in folds[0]}
    return {name: float(np.mean(values)) if values else None for name, values in defined.items()}


def paired_tests(first: Sequence[Metrics], second: Sequence[Metrics]) -> dict[str, Metrics]:
    """For each metric, the mean of first minus second, and Student's t and two-sided p of that."""
    tests = {}
    for name in first[0]:
        pairs = [(one[name], other[name]) for one, other in zip(first, second, strict=True)]
        tests[name] = _test([one - other for one, other in pairs if one is not None and other is not None])
    return tests


def _test(differences: list[float]) -> Metrics:
    from scipy.special import stdtr

    mean = float(np.mean(differences)) if differences else None
    if mean is None or np.ptp(differences) == 0:
        return {"difference": mean, "t": None, "p": None}
    t = mean / float(np.std(differences, ddof=1) / np.sqrt(len(differences)))
    return {"difference": mean, "t": t, "p": float(2 * stdtr(len(differences) - 1, -abs(t)))}
