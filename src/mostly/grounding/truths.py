"""A formula's truth in many groundings at once."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mostly.program.arrays import Floats, Ints, Mask, sum_by


@dataclass(frozen=True)
class Truths:
    """Truth i is `shift[i] + scale[i] * value[index[i]]`, or just `shift[i]` where the index is -1 and the scale 0."""

    shift: Floats
    scale: Floats
    index: Ints
    mentions: Mask
    """Whether a target occurs in the ground formula, even if the evidence decides its truth."""

    def __len__(self) -> int:
        return len(self.shift)

    @property
    def known(self) -> Mask:
        return self.index < 0

    def negated(self) -> "Truths":
        return Truths(1 - self.shift, -self.scale, self.index, self.mentions)

    def times(self, factor: Floats | float) -> "Truths":
        return Truths(self.shift * factor, self.scale * factor, self.index, self.mentions)

    def over(self, divisor: Floats | float) -> "Truths":
        return Truths(self.shift / divisor, self.scale / divisor, self.index, self.mentions)

    def take(self, rows: NDArray[Any]) -> "Truths":
        return Truths(self.shift[rows], self.scale[rows], self.index[rows], self.mentions[rows])

    @staticmethod
    def constant(values: Floats, mentions: Mask | None = None) -> "Truths":
        size = len(values)
        mentions = np.zeros(size, bool) if mentions is None else mentions
        return Truths(values, np.zeros(size), np.full(size, -1, np.int32), mentions)

    @staticmethod
    def of_atoms(value: Floats, number: Ints) -> "Truths":
        return Truths(value, (number >= 0).astype(np.float64), number, number >= 0)

    @staticmethod
    def join(parts: list["Truths"]) -> "Truths":
        return Truths(*(np.concatenate([getattr(p, name) for p in parts]) for name in Truths.__dataclass_fields__))


@dataclass(frozen=True)
class Members:
    """Any number of truths for each of `size` groundings: truth i belongs to grounding `owner[i]`."""

    size: int
    owner: NDArray[np.integer]
    truths: Truths

    def where(self, chosen: Mask) -> "Members":
        return Members(self.size, self.owner[chosen], self.truths.take(chosen))

    def total(self, values: Floats) -> Floats:
        return sum_by(self.owner, values, self.size)

    def count(self, chosen: Mask | None = None) -> NDArray[np.int64]:
        return np.bincount(self.owner if chosen is None else self.owner[chosen], minlength=self.size)

    @property
    def mentions(self) -> Mask:
        return self.count(self.truths.mentions) > 0

    def with_constants(self, values: Floats, chosen: Mask) -> "Members":
        """One more member, worth `values`, in each chosen grounding."""
        rows = np.flatnonzero(chosen)
        return Members.join([self, Members(self.size, rows, Truths.constant(values[rows]))])

    @staticmethod
    def side_by_side(operands: list[Truths]) -> "Members":
        size = len(operands[0])
        return Members(size, np.tile(np.arange(size), len(operands)), Truths.join(operands))

    @staticmethod
    def join(parts: list["Members"]) -> "Members":
        owner = np.concatenate([part.owner for part in parts])
        return Members(parts[0].size, owner, Truths.join([part.truths for part in parts]))


@dataclass(frozen=True)
class Quotient:
    """The two sums of a soft quantifier in many groundings. The denominator of a `count` is 1."""

    numerator: Truths
    denominator: Truths
    known_numerator: Floats
    known_denominator: Floats
    """Over the members that the evidence decides."""

    def known(self) -> "Quotient":
        return replace(
            self, numerator=Truths.constant(self.known_numerator), denominator=Truths.constant(self.known_denominator)
        )

    def known_ratio(self) -> Floats:
        """NaN where the denominator is 0."""
        return self.known_numerator / np.where(self.known_denominator > 0, self.known_denominator, np.nan)
