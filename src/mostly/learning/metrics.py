"""Scores of predictions against labels, on plain arrays. A score that is not defined on the data is None.

Every run of a learner takes some, and importing scikit-learn for them would double a small run's time.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mostly.learning.labels import groups_of
from mostly.program.arrays import Floats, Ints, Mask, Offsets

Metrics = dict[str, float | None]

THRESHOLD = 0.5
HITS = (1, 3, 10)

DECIMALS = 6
"""Predictions that agree this far differ by the solver's rounding alone, and are ties."""


def ranking_metrics(labels: Floats, predicted: Floats, *, threshold: float = THRESHOLD) -> Metrics:
    """Labels from `threshold` up are positive. The areas under the precision-recall curves are average precisions."""
    positive = labels >= threshold
    if positive.all() or not positive.any():
        return dict.fromkeys(("auc", "pr_plus", "pr_minus"))
    level = np.unique(predicted, return_inverse=True)[1]
    ones = np.bincount(level, positive)
    zeros = np.bincount(level, ~positive)
    return {
        "auc": float(ones @ (np.cumsum(zeros) - zeros / 2) / (ones.sum() * zeros.sum())),
        "pr_plus": _average_precision(ones[::-1], zeros[::-1]),
        "pr_minus": _average_precision(zeros, ones),
    }


def _average_precision(hits: NDArray[Any], misses: NDArray[Any]) -> float:
    """From their counts at each distinct prediction, best first."""
    return float(hits @ (np.cumsum(hits) / np.cumsum(hits + misses)) / hits.sum())


def decision_metrics(labels: Floats, predicted: Floats, *, threshold: float = THRESHOLD) -> Metrics:
    """Labels and predictions from `threshold` up are positive."""
    positive, chosen = labels >= threshold, predicted >= threshold
    hits = int((positive & chosen).sum())
    totals = {"precision": chosen.sum(), "recall": positive.sum(), "f1": (chosen.sum() + positive.sum()) / 2}
    shares: Metrics = {name: float(hits / total) if total else None for name, total in totals.items()}
    return {"accuracy": float(np.mean(positive == chosen))} | shares


def error_metrics(labels: Floats, predicted: Floats) -> Metrics:
    return {"mae": float(np.abs(labels - predicted).mean()), "mse": float(np.square(labels - predicted).mean())}


def categorical_accuracy(labels: Floats, predicted: Floats, groups: NDArray[np.integer]) -> float | None:
    """How often a group's highest prediction has its highest label. Tied predictions share the credit."""
    true = _is_highest(labels, groups) & (labels > 0)
    top = _is_highest(predicted, groups)
    counted = np.bincount(groups, true) > 0
    if not counted.any():
        return None
    return float(np.mean(np.bincount(groups, true & top)[counted] / np.bincount(groups, top)[counted]))


def retrieval_metrics(
    labels: Floats, predicted: Floats, groups: NDArray[np.integer], *, threshold: float = THRESHOLD
) -> Metrics:
    """Each positive is ranked among the negatives of its group, if there are any. Ties count as in a random order."""
    positive = labels >= threshold
    place = np.unique(predicted, return_inverse=True)[1]
    base = groups.astype(np.int64) * len(predicted)
    negatives = np.sort((base + place)[~positive])
    key = (base + place)[positive]
    base = base[positive]
    first, below, level, last = (np.searchsorted(negatives, at) for at in (base, key, key + 1, base + len(predicted)))
    ahead = (last - level)[last > first]
    places = (level - below + 1)[last > first]
    return rank_metrics(ahead, places)


def rank_metrics(ahead: Offsets, places: Offsets) -> Metrics:
    """Each answer has so many rivals `ahead`, and is equally likely in each of so many `places` after them."""
    if not len(ahead):
        return dict.fromkeys(["reciprocal_rank", *(f"hits_at_{k}" for k in HITS)])
    harmonic = np.append(0.0, np.cumsum(1 / np.arange(1, (ahead + places).max() + 1)))
    reciprocal: Metrics = {"reciprocal_rank": float(np.mean((harmonic[ahead + places] - harmonic[ahead]) / places))}
    return reciprocal | {f"hits_at_{k}": float(np.mean(np.clip((k - ahead) / places, 0, 1))) for k in HITS}


def all_metrics(
    labels: Floats,
    predicted: Floats,
    arguments: Sequence[Ints] = (),
    *,
    categories: Sequence[int] = (),
    threshold: float = THRESHOLD,
) -> Metrics:
    """`categories` are the positions of a one-of-k predicate's choice. Any other is ranked over its last argument."""
    groups = groups_of(arguments, len(labels), categories or [len(arguments) - 1])
    return (
        ranking_metrics(labels, predicted, threshold=threshold)
        | decision_metrics(labels, predicted, threshold=threshold)
        | error_metrics(labels, predicted)
        | {"categorical_accuracy": categorical_accuracy(labels, predicted, groups) if categories else None}
        | retrieval_metrics(labels, predicted, groups, threshold=threshold)
    )


def named_metric(name: str, labels: Floats, predicted: Floats, groups: NDArray[np.integer]) -> float | None:
    match name:
        case "auc" | "pr_plus" | "pr_minus":
            return ranking_metrics(labels, predicted)[name]
        case "accuracy" | "precision" | "recall" | "f1":
            return decision_metrics(labels, predicted)[name]
        case "mae" | "mse":
            return error_metrics(labels, predicted)[name]
        case "categorical_accuracy":
            return categorical_accuracy(labels, predicted, groups)
        case _:
            return retrieval_metrics(labels, predicted, groups)[name]


def _is_highest(values: Floats, groups: NDArray[np.integer]) -> Mask:
    highest = np.full(int(groups.max()) + 1, -np.inf)
    np.maximum.at(highest, groups, values)
    return values == highest[groups]
