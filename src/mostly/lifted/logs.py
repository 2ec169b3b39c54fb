"""Sums of weights that are held as logarithms, with -inf for 0."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mostly.grounding.relation import group_rows
from mostly.program.arrays import Floats, Offsets, offsets_from, sum_by


def finite(logs: Floats) -> Floats:
    """With 0 for -inf: something that is safe to subtract."""
    return np.where(np.isneginf(logs), 0.0, logs)


def log_sum(logs: Floats, axis: int | None = None) -> Floats:
    top = finite(logs.max(axis=axis, keepdims=True))
    total: Floats = np.log(np.exp(logs - top).sum(axis=axis)) + top.squeeze(axis)
    return total


def log_sum_by(owner: Offsets, logs: Floats, size: int) -> Floats:
    top = np.full(size, -np.inf)
    np.maximum.at(top, owner, logs)
    top = finite(top)
    return np.log(sum_by(owner, np.exp(logs - top[owner]), size)) + top


def group_cases(table: Offsets) -> tuple[Offsets, Offsets]:
    """The first of each set of equal rows, and each row's place among those."""
    return group_rows(list(table.T.astype(np.int32)), len(table))


def count_splits(total: int, parts: int) -> float:
    """In how many ways `parts` counts add up to `total`, up to a size that no sum reaches."""
    return float(min(math.comb(total + parts - 1, parts - 1), 10**30))


def splits(total: int, logs: Floats) -> tuple[Offsets, Floats]:
    """The terms of `sum(exp(logs)) ** total`: the exponents of each, and its logarithm. `logs` must be finite."""
    if len(logs) == 1:
        return np.full((1, 1), total), total * logs
    counts = np.full((1, 1), total)
    for _ in range(len(logs) - 1):
        choices = counts[:, -1] + 1
        start = offsets_from(choices)
        taken = np.arange(start[-1]) - start[:-1].repeat(choices)
        counts = counts.repeat(choices, axis=0)
        counts = np.column_stack([counts[:, :-1], taken, counts[:, -1] - taken])
    factorials = _log_factorials(1 << int(total).bit_length())
    return counts, factorials[total] - factorials[counts].sum(axis=1) + counts @ logs


@lru_cache(maxsize=32)
def _log_factorials(size: int) -> Floats:
    return np.fromiter(map(math.lgamma, range(1, size + 1)), np.float64, size)


def cross(factors: Sequence[tuple[Offsets, Floats]]) -> tuple[Offsets, Floats]:
    """The terms of a product of sums, with their exponents side by side."""
    counts = np.zeros((1, 0), np.int64)
    logs = np.zeros(1)
    for more, more_logs in factors:
        counts = np.hstack([counts.repeat(len(more), axis=0), np.tile(more, (len(counts), 1))])
        logs = np.add.outer(logs, more_logs).ravel()
    return counts, logs


@dataclass(frozen=True)
class WorldSums:
    """Sums over some worlds, each divided by `exp(shift)`."""

    shift: float
    weight: float
    magnitude: float
    """The weight with no term negative."""
    means: Floats
    """(measures, groups, groups + 1) Weight times truth, for distinct X and Y of two groups.

    The last column is for a piece with fewer variables, or with X equal to Y.
    """

    def __add__(self, other: "WorldSums") -> "WorldSums":
        if not (self.magnitude and other.magnitude):
            return self if self.magnitude else other
        shift = max(self.shift, other.shift)
        one, two = math.exp(self.shift - shift), math.exp(other.shift - shift)
        weight, magnitude = one * self.weight + two * other.weight, one * self.magnitude + two * other.magnitude
        return WorldSums(shift, weight, magnitude, one * self.means + two * other.means)


NOTHING = WorldSums(-math.inf, 0.0, 0.0, np.zeros(0))
