"""The ground rules of one rule."""

from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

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
    SOME = 2
    """It has groundings, though perhaps none that can be broken."""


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


@dataclass(frozen=True)
class RuleRows:
    """Nodes are numbered as if this were the only rule."""

    parts: list[Hinges]
    columns: dict[str, Ints]
    match: Match
    graph: Graph = field(default_factory=Graph)


def rows_that_matter(
    offset: Floats, entries: Members, mentions: Mask, options: RuleOptions, *, two_sided: bool = False
) -> tuple[Hinges, Mask]:
    """The rows that can have a distance above 0 and belong in the program, and which ones those are."""
    entries = entries.where(entries.truths.scale != 0)
    reach = offset + entries.total(np.maximum(entries.truths.scale, 0))
    if two_sided:
        reach = np.maximum(reach, -offset - entries.total(np.minimum(entries.truths.scale, 0)))
    kept = reach > (np.where(entries.count() > 0, ROUNDING, NEGLIGIBLE) if options.rule.hard else ROUNDING)
    if not (options.rule.hard or options.complete):
        kept &= mentions
    entries = entries.where(kept[entries.owner])
    row = (np.cumsum(kept, dtype=np.int32) - np.int32(1))[entries.owner]
    rule = np.full(int(kept.sum()), options.number, np.int32)
    return Hinges.from_entries(row, entries.truths.index, entries.truths.scale, offset[kept], rule), kept
