"""The ground rules of one rule."""

from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from mostly.formats.loaded import Conventions
from mostly.grounding.guards import ALWAYS, Guard
from mostly.grounding.nodes import ROUNDING, Expression
from mostly.grounding.truths import Members
from mostly.language.syntax import Rule
from mostly.program.arrays import Floats, Ints, Mask
from mostly.program.graph import Graph
from mostly.program.hinges import Hinges

NEGLIGIBLE = 1e-6
"""Observations may break a hard rule by this much, as three values of 0.333333 that should sum to 1 do."""

MANY = -1
"""In place of a constant's code: the row stands for all of a rule's groundings that are plainly false."""


class Match(IntEnum):
    """How far the data matches a rule. Only groundings with a target count, unless the rule is hard."""

    NONE = 0
    ZEROS = 1
    """Listed rows match, but their values of 0 satisfy the rule."""
    OBSERVED = 2
    """It has groundings, but no target in any of them."""
    SOME = 3
    """It has groundings, though perhaps none that can be broken."""


Matches = NDArray[np.integer]
"""A `Match` for each of a template's rules."""


@dataclass(frozen=True)
class RuleOptions:
    """What to make of one rule."""

    rule: Rule
    number: int = 0
    expressions: dict[str, Expression] = field(default_factory=dict)
    complete: bool = False
    """Also keep the ground rules that the evidence alone breaks, as empty rows."""
    assignments: bool = False
    """Also keep each row's variables."""
    conventions: Conventions = field(default_factory=Conventions)
    within: Guard = ALWAYS
    """Which groundings are wanted."""
    merge: bool = True
    """Let one row with a count stand for equal ground rules, where those are many."""


@dataclass(frozen=True)
class RuleRows:
    """Of one rule, or of one template's rules. Nodes are numbered as if there were no others."""

    parts: list[Hinges]
    columns: dict[str, Ints]
    matches: Matches
    graph: Graph = field(default_factory=Graph)
    count: Floats | None = None
    """(rows,) How many equal ground rules each row stands for, unless that is 1 throughout."""
    factor: Floats | None = None
    """(rows,) The value of the atom in the rule's weight, if it has one."""


def rows_that_matter(
    offset: Floats, entries: Members, mentions: Mask, options: RuleOptions, *, two_sided: bool = False
) -> tuple[Hinges, Mask]:
    """The rows that can have a distance above 0 and belong in the program, and which ones those are."""
    entries = entries.where(entries.truths.scale != 0)
    reach = offset + entries.total(np.maximum(entries.truths.scale, 0))
    if two_sided:
        reach = np.maximum(reach, -offset - entries.total(np.minimum(entries.truths.scale, 0)))
    # Rounding is in proportion to a row's coefficients, so a row of tiny ones is not lost.
    rounding = ROUNDING * np.minimum(entries.total(np.abs(entries.truths.scale)), 1)
    kept = reach > np.where(entries.count() > 0, rounding, NEGLIGIBLE if options.rule.hard else ROUNDING)
    if not (options.rule.hard or options.complete):
        kept &= mentions
    entries = entries.where(kept[entries.owner])
    row = (np.cumsum(kept, dtype=np.int32) - np.int32(1))[entries.owner]
    rule = np.full(int(kept.sum()), options.number, np.int32)
    return Hinges.from_entries(row, entries.truths.index, entries.truths.scale, offset[kept], rule), kept
