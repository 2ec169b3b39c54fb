"""The losses of many worlds at once, summed in groups of rows."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mostly.program.arrays import Floats, Ints
from mostly.program.hinges import KernelPenalties, hinge_distance, hinge_loss
from mostly.program.program import Program
from mostly.program.sparse import KernelRows
from mostly.solvers.graph import Wiring, node_value, wiring_of
from mostly.solvers.native import TwoD, native

_ROUNDING = 1e-12  # a smaller distance counts as 0
_BLOCK = 64  # worlds
_MOST_VALUES = 1 << 21


class _Groups(NamedTuple):
    """The losses of penalty p, times `scale[p]`, add to the total `number[p]`."""

    number: Ints
    scale: Floats


def losses_by_rule(program: Program, worlds: NDArray[Any]) -> Floats:
    """(worlds, rules) Each rule's total cost at weight 1."""
    penalties = program.penalties
    each = np.arange(len(penalties), dtype=np.int32)
    return _totals(program, worlds, _Groups(penalties.rule_of(each), penalties.multiplier_of(each)), penalties.rules)


def objectives(program: Program, worlds: NDArray[Any]) -> Floats:
    """Infinite where a hard row is broken."""
    hard = program.penalties.hard
    groups = _Groups(hard.astype(np.int32), np.where(hard, 1.0, program.penalties.weight))
    cost, violation = _totals(program, worlds, groups, 2).T
    return np.where(violation > 0, np.inf, cost)


def _totals(program: Program, worlds: NDArray[Any], groups: _Groups, count: int) -> Floats:
    size = program.atoms + len(program.graph) + 1
    rows = program.rows.for_kernel(size)
    shared = wiring_of(program), rows, program.penalties.for_kernel(), groups
    totals = np.zeros((len(worlds), count))
    block = max(1, min(_BLOCK, _MOST_VALUES // size))
    for first in range(0, len(worlds), block):
        chosen = worlds[first : first + block]
        values = np.zeros((size, len(chosen)))
        values[: program.atoms] = chosen.T
        sums = np.zeros((count, len(chosen)))
        _add_losses(*shared, values, np.zeros(size), np.zeros(len(chosen)), sums)
        totals[first : first + block] = sums.T
    return totals


@native
def _add_losses(
    wiring: Wiring,
    rows: KernelRows,
    penalties: KernelPenalties,
    groups: _Groups,
    values: TwoD[Floats],
    world: Floats,
    levels: Floats,
    totals: TwoD[Floats],
) -> None:
    """Worlds are the columns of `values` and `totals`, so that each row is read once and its loops are vectorised."""
    worlds = len(levels)
    atoms = len(world) - 1 - len(wiring.kind)
    for n in range(worlds if len(wiring.kind) else 0):
        for atom in range(atoms):
            world[atom] = values[atom, n]
        for node in range(len(wiring.kind)):
            values[atoms + node, n] = world[atoms + node] = node_value(wiring, node, world)
    for row in range(len(rows.offset)):
        offset = rows.offset[row]
        for n in range(worlds):
            levels[n] = offset
        for k in range(rows.start[row], rows.start[row + 1]):
            column, coefficient = rows.column[k], rows.coefficient[k]
            for n in range(worlds):
                levels[n] += coefficient * values[column, n]
        penalty = rows.rule[row]
        group, scale = groups.number[penalty], groups.scale[penalty]
        two_sided, squared = penalties.two_sided[penalty], penalties.squared[penalty]
        for n in range(worlds):
            distance = hinge_distance(levels[n], two_sided)
            totals[group, n] += scale * hinge_loss(distance, squared) if distance > _ROUNDING else 0.0
