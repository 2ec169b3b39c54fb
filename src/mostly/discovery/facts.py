"""The evidence as discovery reads it: typed tables in which each label belongs to a part that can be hidden."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, assert_never

import numpy as np

from mostly.grounding.relation import Relation
from mostly.program.arrays import Floats, Ints, Offsets
from mostly.program.graph import ramp

PatternView = Literal["value", "true", "false", "known", "ramp"]
"""`P(...)`, `@True[P(...)]`, `@False[P(...)]`, `@Known[P(...)]` or `@Ramp[P(...), low, high]`."""

NEVER_HIDDEN = -1
NOTHING_HIDDEN = -2


@dataclass(frozen=True)
class Facts:
    """The observed atoms of one predicate."""

    atoms: Relation
    types: tuple[str, ...]
    part: Ints
    """(atoms,) The features of a label in this part do not see the atom. `NEVER_HIDDEN` for plain evidence."""
    open: bool = False
    real: bool = False

    @cached_property
    def crisp(self) -> bool:
        return not self.real and bool(np.isin(self.atoms.value, (0.0, 1.0)).all())

    @cached_property
    def signed(self) -> bool:
        """Whether a listed atom can be anything but true."""
        return self.real or bool((self.atoms.value != 1).any())

    def degrees(self, position: int) -> Offsets:
        """(atoms,) How many atoms have each one's constant at this position."""
        _, constant, counts = np.unique(self.atoms.arguments[position], return_inverse=True, return_counts=True)
        return counts[constant]


@dataclass(frozen=True)
class AtomPattern:
    """The atoms of a predicate that have given constants, each read as a degree of truth."""

    predicate: str
    reading: PatternView
    constants: tuple[tuple[int, int], ...] = ()
    """Pairs of an argument's position and a constant's code."""
    thresholds: tuple[float, float] = (0.0, 1.0)
    """For the reading `ramp`."""
    rare: tuple[int, int] | None = None
    """An argument's position, and the most atoms that may have the same constant there."""

    def truths(self, facts: Facts) -> Floats:
        """One for each of the predicate's observed atoms; 0 for those with other constants."""
        truths = self.read(facts.atoms.value)
        for position, code in self.constants:
            truths = np.where(facts.atoms.arguments[position] == code, truths, 0.0)
        if self.rare:
            truths = np.where(facts.degrees(self.rare[0]) <= self.rare[1], truths, 0.0)
        return truths

    def read(self, values: Floats) -> Floats:
        match self.reading:
            case "value" | "true":
                return values
            case "false":
                return 1.0 - values
            case "known":
                return np.ones(len(values))
            case "ramp":
                return ramp(values, *self.thresholds)
        assert_never(self.reading)


@dataclass(frozen=True)
class PathStep:
    """Goes along selected atoms from one argument to another. Arguments that remain are summed over."""

    atoms: AtomPattern
    source: int
    target: int

    @property
    def is_test(self) -> bool:
        """A test stays where it is, and goes on only from constants that have the atom."""
        return self.source == self.target

    def reversed(self) -> "PathStep":
        return PathStep(self.atoms, self.target, self.source)


Path = tuple[PathStep, ...]


def reversed_path(path: Path) -> Path:
    return tuple(step.reversed() for step in reversed(path))
