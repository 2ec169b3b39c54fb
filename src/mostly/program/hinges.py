"""Ground rules as rows of hinges, with their weights held apart."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mostly.program.arrays import Floats, Ints, Mask, offsets_from, plain, sum_by
from mostly.program.sparse import KernelRows, SparseRows


@dataclass(frozen=True)
class Hinges(SparseRows):
    """Rows whose values are the levels of ground rules. Equal rows stay apart: each adds its rule's weight."""

    rule: Ints  # (rows,) whose penalty applies

    @staticmethod
    def of(levels: SparseRows, rule: NDArray[np.integer]) -> "Hinges":
        return Hinges(levels.start, levels.index, levels.coefficient, levels.offset, rule.astype(np.int32, copy=False))

    def levels(self, values: Floats) -> Floats:
        return self.at(values)

    def take(self, rows: NDArray[np.integer] | Mask) -> "Hinges":
        return Hinges.of(self[rows], self.rule[rows])

    def for_kernel(self, size: int, ghosts: int = 0) -> KernelRows:
        if len(self.rule) != len(self):
            raise ValueError("the rows' arrays differ in length")
        rule = plain(self.rule, np.int32, writable=False).view(np.uint32)
        return super().for_kernel(size, ghosts)._replace(rule=rule)

    def between(self, first: int, end: int) -> "Hinges":
        """The rows from `first` up to `end`, sharing this one's memory."""
        entries = slice(self.start[first], self.start[end])
        start = self.start[first : end + 1] - entries.start
        return Hinges(
            start, self.index[entries], self.coefficient[entries], self.offset[first:end], self.rule[first:end]
        )

    @staticmethod
    def from_entries(row: Ints, index: Ints, coefficient: Floats, offset: Floats, rule: Ints) -> "Hinges":
        """Rows from entries given in any order."""
        order = np.argsort(row, kind="stable")
        start = offsets_from(np.bincount(row, minlength=len(offset)))
        return Hinges(start, index[order].astype(np.int32, copy=False), coefficient[order], offset, rule)

    @staticmethod
    def join(parts: list["Hinges"]) -> "Hinges":
        """All the parts' rows in order. Empties `parts` as it copies, so that memory is not held twice."""
        rows = sum(map(len, parts))
        entries = sum(len(part.index) for part in parts)
        whole = Hinges(
            np.zeros(rows + 1, np.int64),
            np.empty(entries, np.int32),
            np.empty(entries),
            np.empty(rows),
            np.empty(rows, np.int32),
        )
        row = entry = 0
        parts.reverse()
        while parts:
            part = parts.pop()
            next_row = row + len(part)
            next_entry = entry + len(part.index)
            np.add(part.start[1:], entry, out=whole.start[row + 1 : next_row + 1])
            whole.index[entry:next_entry], whole.coefficient[entry:next_entry] = part.index, part.coefficient
            whole.offset[row:next_row], whole.rule[row:next_row] = part.offset, part.rule
            row, entry = next_row, next_entry
        return whole


def hinge_distance(level: float, two_sided: bool) -> float:
    """A ground rule's distance to satisfaction. Kernels call this and `hinge_loss`; `Penalties` has them for arrays."""
    return abs(level) if two_sided else max(level, 0.0)


def hinge_loss(distance: float, squared: bool) -> float:
    return distance * distance if squared else distance


class KernelPenalties(NamedTuple):
    """`Penalties` as compiled kernels take them. No hard rule is squared."""

    weight: Floats
    squared: Mask
    two_sided: Mask


@dataclass(frozen=True)
class Multipliers:
    """Penalty p has the weight of `rule[p]` times `count[p] * factor[p]`. The first `rules` are the rules' own."""

    rules: int
    rule: Ints  # (penalties,)
    count: Floats  # (penalties,) how many equal ground rules a row stands for
    factor: Floats  # (penalties,) the weight that the data give each of them


@dataclass(frozen=True)
class Penalties:
    """How each rule turns a row's level into a cost.

    The distance is `max(0, level)`, or `abs(level)` where `two_sided`. It costs `weight * distance`, or
    `weight * distance ** 2` where `squared`. A hard rule has the weight `inf` and demands distance 0.

    Usually there is one penalty a rule. Rows with a multiplier have further ones, so a solver needs no more than
    `weight[rows.rule]`. Whatever speaks of the model's rules goes through `rule_of`, `reweighed` and `rule_totals`.
    """

    weight: Floats  # (rules,)
    squared: Mask  # (rules,)
    two_sided: Mask  # (rules,)
    multipliers: Multipliers | None = None

    def __len__(self) -> int:
        return len(self.weight)

    @property
    def hard(self) -> Mask:
        return np.isinf(self.weight)

    @property
    def rules(self) -> int:
        """How many rules the model has. Their own weights are `weight[:rules]`."""
        return len(self) if self.multipliers is None else self.multipliers.rules

    def rule_of(self, penalty: Ints) -> Ints:
        return penalty if self.multipliers is None else self.multipliers.rule[penalty]

    def count_of(self, penalty: Ints) -> Floats:
        return np.ones(np.shape(penalty)) if self.multipliers is None else self.multipliers.count[penalty]

    def factor_of(self, penalty: Ints) -> Floats:
        return np.ones(np.shape(penalty)) if self.multipliers is None else self.multipliers.factor[penalty]

    def multiplier_of(self, penalty: Ints) -> Floats:
        """The derivative of the penalty's weight by its rule's."""
        return self.count_of(penalty) * self.factor_of(penalty)

    def reweighed(self, rule_weight: Floats) -> "Penalties":
        """With a new weight for each of the model's rules."""
        if self.multipliers is None:
            return replace(self, weight=rule_weight)
        each = self.multipliers
        return replace(self, weight=rule_weight[each.rule] * (each.count * each.factor))

    def rule_totals(self, penalty: Ints, figures: Floats) -> Floats:
        """(rules,) The sums of `figures` times their multipliers. Of the losses, that is the objective's gradient."""
        if self.multipliers is None:
            return sum_by(penalty, figures, len(self))
        return sum_by(self.rule_of(penalty), figures * self.multiplier_of(penalty), self.rules)

    def with_rule(self, weight: float, *, two_sided: bool = False) -> "Penalties":
        """One more rule, which is linear."""
        return Penalties(
            np.append(self.weight, weight), np.append(self.squared, False), np.append(self.two_sided, two_sided)
        )

    def for_kernel(self) -> KernelPenalties:
        return KernelPenalties(
            plain(self.weight, np.float64), self.squared & ~self.hard, plain(self.two_sided, np.bool_)
        )

    def distances_at(self, rule: NDArray[np.integer], levels: Floats) -> Floats:
        """`hinge_distance` of many levels, each under its own penalty."""
        return np.where(self.two_sided[rule], np.abs(levels), np.maximum(levels, 0.0))

    def losses_at(self, rule: NDArray[np.integer], levels: Floats) -> Floats:
        """`hinge_loss` of many levels: their costs at weight 1. That of a hard row is its distance."""
        distances = self.distances_at(rule, levels)
        return np.where((self.squared & ~self.hard)[rule], distances * distances, distances)

    def distances(self, rows: Hinges, values: Floats) -> Floats:
        return self.distances_at(rows.rule, rows.at(values))

    def losses(self, rows: Hinges, values: Floats) -> Floats:
        return self.losses_at(rows.rule, rows.at(values))

    def score(self, rows: Hinges, values: Floats) -> tuple[float, float]:
        """The objective, and the largest distance of a hard row."""
        losses = self.losses(rows, values)
        hard = self.hard
        objective = np.where(hard, 0.0, self.weight) @ sum_by(rows.rule, losses, len(self))
        return float(objective), float(losses[hard[rows.rule]].max(initial=0.0))
