"""The rows of a relaxation as disjunctions of convex cases, by the value of the one non-convex side that each reads.

`min(1, t)` is either 1 or t. A ratio of unknowns is cut at a few levels: between two of them the side is at least an
affine function that is exact at the lower, and a hard row keeps it below the upper. A step is on, or held off.
The epigraph row of a side's variable is cut at levels too, so that the variable cannot vary unless its argument does.
"""

from dataclasses import dataclass

import numpy as np

from mostly.program.arrays import Floats, Mask, Offsets, offsets_from, owners_from
from mostly.program.graph import SLACK
from mostly.program.hinges import Hinges
from mostly.program.sparse import SparseRows
from mostly.solvers.soft.model import Convexifier, ConvexModel
from mostly.solvers.soft.sides import Sides

# From the side's value at the best point, for a denominator that can vanish. A case understates the side in proportion
# to its width, so the cases are narrow where leaving that point costs little.
_LEVELS = np.array([-0.45, -0.18, -0.05, 0.12, 0.4])
_VARIABLE_SPREAD = 0.6  # a side with a variable is cut as if its denominator could fall by this share


@dataclass(frozen=True)
class Cases:
    """At every point, each of the model's rows `origin` truly costs at least as much as its cheapest case."""

    origin: Offsets
    case_start: Offsets  # (origins + 1,)
    row_start: Offsets  # (cases + 1,)
    rows: Hinges
    """The first row of a case stands for the model's, and any other is hard."""
    defined: Offsets  # (origins,) the variable of an epigraph row's side, or -1
    level: Floats  # (cases,) the side's value lies between this and the next case's


def find_cases(convexifier: Convexifier, model: ConvexModel, values: Floats, wanted: Mask) -> Cases:
    """For the `wanted` rows of the relaxation that have any. `values` are those of the program at its best point."""
    sides = convexifier.sides
    origin, side, factor, rest, defined = convexifier.rows_of_sides()
    chosen = np.flatnonzero(wanted[origin])
    start, level = _levels(sides, side[chosen], defined[chosen] >= 0, values)
    owner = chosen[owners_from(start)]
    side = side[owner]
    crossing = sides.substitute(sides.crossings(side, level), convexifier.relaxed_slots)

    # Case k runs from level k to level k + 1, and the last has no end.
    last = np.zeros(len(level), bool)
    last[start[1:] - 1] = True
    value = crossing.only(~sides.step[side] & (level < 1), level)
    limited = np.flatnonzero(~last & (sides.step | sides.linearised)[side])
    limits = crossing[limited + 1] - np.where(sides.step[side], 0.0, level)[limited + 1]
    rows = SparseRows.stack(rest[owner] + value * factor[owner], limits)
    rule = np.append(model.rows.rule[origin[owner]], np.full(len(limited), len(model.penalties) - 1))
    case = np.append(np.arange(len(level)), limited)
    order = np.argsort(case, kind="stable")
    hinges = Hinges.of(rows[order], rule[order])
    return Cases(origin[chosen], start, offsets_from(np.bincount(case)), hinges, defined[chosen], level)


def _levels(sides: Sides, side: Offsets, has_variable: Mask, values: Floats) -> tuple[Offsets, Floats]:
    """For each side, rising levels from its least value on."""
    least = sides.values(*sides.bounds)[side, None]
    most = sides.values(*sides.bounds[::-1])[side, None]
    spread = np.maximum(sides.denominator_spread()[side], np.where(has_variable, _VARIABLE_SPREAD, 0.0))
    spread = np.where(sides.step[side], 0.0, spread)[:, None]
    inner = sides.values(values, values)[side, None] + _LEVELS / np.maximum(spread, SLACK)
    levels = np.column_stack([least, inner, np.ones(len(side))])
    kept = np.column_stack([np.ones(len(side), bool), (inner > least) & (inner < most), most >= 1 - SLACK])
    return offsets_from(kept.sum(axis=1)), levels[kept]
