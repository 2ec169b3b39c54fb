"""Ground rules as rows of hinges, with their weights held apart."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mostly.program.arrays import Floats, Ints, Mask, Offsets, offsets_from, owners_from, sum_by, take_segments


@dataclass(frozen=True)
class Hinges:
    """Row i has the level `offset[i] + sum(coefficient[k] * value[index[k]] for k in range(start[i], start[i + 1]))`.

    A row may be empty, and may name one value more than once. Equal rows stay apart: each adds its rule's weight.
    """

    start: Offsets  # (rows + 1,)
    index: Ints  # (entries,)
    coefficient: Floats  # (entries,)
    offset: Floats  # (rows,)
    rule: Ints  # (rows,) whose penalty applies

    def __len__(self) -> int:
        return len(self.offset)

    def levels(self, values: Floats) -> Floats:
        return self.offset + sum_by(owners_from(self.start), self.coefficient * values[self.index], len(self))

    def take(self, rows: NDArray[np.integer]) -> "Hinges":
        start, entries = take_segments(self.start, rows)
        return Hinges(start, self.index[entries], self.coefficient[entries], self.offset[rows], self.rule[rows])

    def between(self, first: int, end: int) -> "Hinges":
        """The rows from `first` up to `end`, sharing this one's memory."""
        entries = slice(self.start[first], self.start[end])
        start = self.start[first : end + 1] - entries.start
        return Hinges(
            start, self.index[entries], self.coefficient[entries], self.offset[first:end], self.rule[first:end]
        )

    def where(self, kept: Mask) -> "Hinges":
        counts = np.diff(self.start)
        entries = np.repeat(kept, counts)
        start = offsets_from(counts[kept])
        return Hinges(start, self.index[entries], self.coefficient[entries], self.offset[kept], self.rule[kept])

    @staticmethod
    def from_entries(row: Ints, index: Ints, coefficient: Floats, offset: Floats, rule: Ints) -> "Hinges":
        """Rows from entries given in any order."""
        order = np.argsort(row, kind="stable")
        start = offsets_from(np.bincount(row, minlength=len(offset)))
        return Hinges(start, index[order].astype(np.int32, copy=False), coefficient[order], offset, rule)

    @staticmethod
    def join(parts: list["Hinges"]) -> "Hinges":
        """All the parts' rows in order. Empties `parts` as it copies, so that memory is not held twice."""
        rows, entries = sum(map(len, parts)), sum(len(part.index) for part in parts)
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
            next_row, next_entry = row + len(part), entry + len(part.index)
            np.add(part.start[1:], entry, out=whole.start[row + 1 : next_row + 1])
            whole.index[entry:next_entry], whole.coefficient[entry:next_entry] = part.index, part.coefficient
            whole.offset[row:next_row], whole.rule[row:next_row] = part.offset, part.rule
            row, entry = next_row, next_entry
        return whole


@dataclass(frozen=True)
class Penalties:
    """How each rule turns a row's level into a cost.

    The distance is `max(0, level)`, or `abs(level)` where `two_sided`. It costs `weight * distance`, or
    `weight * distance ** 2` where `squared`. A hard rule has the weight `inf` and demands distance 0.
    """

    weight: Floats  # (rules,)
    squared: Mask  # (rules,)
    two_sided: Mask  # (rules,)

    def __len__(self) -> int:
        return len(self.weight)

    @property
    def hard(self) -> Mask:
        return np.isinf(self.weight)

    def with_rule(self, weight: float, *, two_sided: bool = False) -> "Penalties":
        """One more rule, which is linear."""
        return Penalties(
            np.append(self.weight, weight), np.append(self.squared, False), np.append(self.two_sided, two_sided)
        )

    def distances(self, rows: Hinges, values: Floats) -> Floats:
        levels = rows.levels(values)
        return np.where(self.two_sided[rows.rule], np.abs(levels), np.maximum(levels, 0.0))

    def losses(self, rows: Hinges, values: Floats) -> Floats:
        """Each row's cost at weight 1."""
        distances = self.distances(rows, values)
        return np.where((self.squared & ~self.hard)[rows.rule], distances * distances, distances)

    def score(self, rows: Hinges, values: Floats) -> tuple[float, float]:
        """The objective, and the largest distance of a hard row."""
        losses, hard = self.losses(rows, values), self.hard
        objective = np.where(hard, 0.0, self.weight) @ sum_by(rows.rule, losses, len(self))
        return float(objective), float(losses[hard[rows.rule]].max(initial=0.0))
