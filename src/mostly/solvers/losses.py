"""The losses of many worlds at once, summed in groups of rows."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mostly.program.arrays import Floats, Ints, plain
from mostly.program.hinges import KernelPenalties, hinge_distance, hinge_loss
from mostly.program.program import Program
from mostly.program.sparse import KernelRows, row_level
from mostly.solvers.graph import Wiring, node_value, wiring_of
from mostly.solvers.native import TwoD, native

_ROUNDING = 1e-12  # a smaller distance counts as 0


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
    values = np.zeros(program.atoms + len(program.graph) + 1)
    totals = np.zeros((len(worlds), count))
    rows = program.rows.for_kernel(len(values))
    worlds = plain(worlds, worlds.dtype.type)
    _add_losses(wiring_of(program), rows, program.penalties.for_kernel(), groups, worlds, values, totals)
    return totals


@native
def _add_losses(
    wiring: Wiring,
    rows: KernelRows,
    penalties: KernelPenalties,
    groups: _Groups,
    worlds: TwoD[NDArray[np.float64 | np.uint8]],
    values: Floats,
    totals: TwoD[Floats],
) -> None:
    atoms = worlds.shape[1]
    for world in range(len(worlds)):
        for atom in range(atoms):
            values[atom] = worlds[world, atom]
        for node in range(len(wiring.kind)):
            values[atoms + node] = node_value(wiring, node, values)
        for row in range(len(rows.offset)):
            penalty = rows.rule[row]
            distance = hinge_distance(row_level(rows, row, values), penalties.two_sided[penalty])
            loss = hinge_loss(distance, penalties.squared[penalty]) if distance > _ROUNDING else 0.0
            totals[world, groups.number[penalty]] += groups.scale[penalty] * loss
