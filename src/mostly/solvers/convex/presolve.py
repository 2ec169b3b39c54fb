"""What is done once for all weights. Rows keep their numbers, and `duals.py` is the way back for their duals."""

from typing import NamedTuple

import numpy as np

from mostly.program.arrays import Floats, Ints, Mask, Numbers, Offsets, offsets_from
from mostly.program.hinges import KernelPenalties
from mostly.program.sparse import KernelRows
from mostly.solvers.convex.problem import ROUNDING, clip, is_single, parts_for, portion, span
from mostly.solvers.native import native
from mostly.solvers.peers import Peers
from mostly.solvers.threads import Team


class Box(NamedTuple):
    """Each atom's range, and the hard rows that set its ends; -1 where that is still 0 or 1."""

    low: Floats
    high: Floats
    low_row: Ints
    high_row: Ints


class Singles(NamedTuple):
    """The soft rows that read one atom, by atom and then by knot. Each has the level `scale * (value - knot)`."""

    start: Offsets  # (own atoms + 1,)
    row: Numbers
    knot: Floats
    scale: Floats
    rule: Numbers


class Shortfall(NamedTuple):
    """The hard rows that cannot hold even alone or as bounds on one atom."""

    row: Numbers
    level: Floats
    """The level nearest to 0 that each can reach."""


class Presolved(NamedTuple):
    rows: KernelRows
    box: Box
    singles: Singles
    hard: Numbers
    """All hard rows."""
    shortfall: Shortfall


def presolve(rows: KernelRows, size: int, rules: KernelPenalties, team: Team, peers: Peers) -> Presolved:
    is_hard = np.isinf(rules.weight)
    hard = np.flatnonzero(is_hard[rows.rule] if is_hard.any() else ()).astype(np.uint32)
    box = tighten_box(rows, size, rules, hard)
    peers.spread(box.low)
    peers.spread(box.high)
    rows, shortfall = shift_by_shortfall(rows, rules, hard, box)
    return Presolved(rows, box, fold_singles(rows, is_hard, team), hard, shortfall)


def tighten_box(rows: KernelRows, size: int, rules: KernelPenalties, hard: Numbers) -> Box:
    """Turn hard rows on one atom into its bounds. Of two that contradict each other, the first wins."""
    box = Box(np.zeros(size), np.ones(size), np.full(size, -1, np.int32), np.full(size, -1, np.int32))
    _tighten(rows, rules, hard, box)
    return box


def shift_by_shortfall(
    rows: KernelRows, rules: KernelPenalties, hard: Numbers, box: Box
) -> tuple[KernelRows, Shortfall]:
    """Shift each hard row that cannot hold within the box until it just can.

    Evidence such as three shares of 0.333334 misses by less than the tolerance, and should not make a model
    infeasible. The solver refuses any larger shortfall, and counts a smaller one as violation.
    """
    level = np.empty(len(hard))
    _nearest_levels(rows, rules, hard, box, level)
    shortfall = Shortfall(hard[level != 0], level[level != 0])
    if len(shortfall.row):
        rows = rows._replace(offset=rows.offset.copy())
        rows.offset[shortfall.row] -= shortfall.level
    return rows, shortfall


def fold_singles(rows: KernelRows, is_hard: Mask, team: Team) -> Singles:
    """Hand each atom the soft rows that read only it."""
    counts = np.zeros(rows.owned[0], np.int64)
    _count_singles(rows, is_hard, counts)
    start = offsets_from(counts)
    total = start[-1]
    singles = Singles(start, np.empty(total, np.uint32), np.empty(total), np.empty(total), np.empty(total, np.uint32))
    counts[:] = start[:-1]
    parts = parts_for(total, 0, team.workers)
    team.run(_collect_singles.bind(rows, is_hard, counts, singles), min(parts, 4))  # each part scans all rows
    team.run(_sort_singles.bind(singles), parts)
    return singles


@native
def _tighten(rows: KernelRows, rules: KernelPenalties, hard: Numbers, box: Box) -> None:
    for row in hard:
        if is_single(rows, row):
            atom, scale = rows.column[rows.start[row]], rows.coefficient[rows.start[row]]
            knot = clip(-rows.offset[row] / scale, box.low[atom], box.high[atom])
            both = rules.two_sided[rows.rule[row]]
            if (both or scale > 0) and knot < box.high[atom]:
                box.high[atom], box.high_row[atom] = knot, row
            if (both or scale < 0) and knot > box.low[atom]:
                box.low[atom], box.low_row[atom] = knot, row


@native
def _nearest_levels(rows: KernelRows, rules: KernelPenalties, hard: Numbers, box: Box, level: Floats) -> None:
    for place in range(len(hard)):
        row = hard[place]
        least = most = rows.offset[row]
        size = abs(least)
        for k in span(rows.start, row):
            scale = rows.coefficient[k]
            low = box.low[rows.column[k]]
            high = box.high[rows.column[k]]
            least += scale * (low if scale > 0 else high)
            most += scale * (high if scale > 0 else low)
            size += abs(scale)
        nearest = clip(0.0, least, most if rules.two_sided[rows.rule[row]] else np.inf)
        level[place] = nearest if abs(nearest) > ROUNDING * size else 0.0


@native
def _count_singles(rows: KernelRows, is_hard: Mask, counts: Offsets) -> None:
    for row in range(len(rows.rule)):
        if is_single(rows, row) and not is_hard[rows.rule[row]]:
            counts[rows.column[rows.start[row]]] += 1


@native
def _collect_singles(rows: KernelRows, is_hard: Mask, free: Offsets, singles: Singles, part: int, parts: int) -> None:
    mine = portion(len(free), part, parts)
    for row in range(len(rows.rule)):
        if is_single(rows, row) and not is_hard[rows.rule[row]]:
            atom, scale = rows.column[rows.start[row]], rows.coefficient[rows.start[row]]
            if mine.start <= atom < mine.stop:
                k = free[atom]
                free[atom] += 1
                singles.row[k] = row
                singles.rule[k] = rows.rule[row]
                singles.knot[k] = -rows.offset[row] / scale
                singles.scale[k] = scale


@native
def _sort_singles(singles: Singles, part: int, parts: int) -> None:
    """Shell sort, which is plain insertion for the few rows that most atoms have."""
    start, row, knot, scale, rule = singles
    for atom in portion(len(start) - 1, part, parts):
        first = start[atom]
        last = start[atom + 1]
        gap = 1
        while 30 * gap < last - first:
            gap = 3 * gap + 1
        while gap:
            for k in range(first + gap, last):
                held = (row[k], knot[k], scale[k], rule[k])
                to = k
                while to - gap >= first and knot[to - gap] > held[1]:
                    at = to - gap
                    row[to] = row[at]
                    knot[to] = knot[at]
                    scale[to] = scale[at]
                    rule[to] = rule[at]
                    to = at
                row[to], knot[to], scale[to], rule[to] = held
            gap //= 3
