"""The hard rows that are linear in the atoms."""

from dataclasses import dataclass

import numpy as np

from mostly.program.arrays import Floats, Ints, Mask, Offsets, owners_from, plain
from mostly.program.program import Program
from mostly.program.sparse import SparseRows
from mostly.solvers.graph.structure import reads_nodes
from mostly.solvers.native import native

_CLOSE = 1e-12
_PROJECTION_WORK = 200_000_000  # entries read
_MOST_PASSES = 20_000


@dataclass(frozen=True)
class Constraints:
    """Each level must be at most 0, or exactly 0 where `equal`. The largest coefficient of each has size 1."""

    levels: SparseRows
    equal: Mask

    def project(self, values: Floats) -> Floats:
        """A point in the box that meets the constraints up to rounding, if one is near. By cyclic projections."""
        levels = self.levels
        moved = np.array(values, np.float64)
        if len(levels):
            arrays = plain(levels.start, np.int64), plain(levels.index, np.int32), levels.coefficient, levels.offset
            _project(*arrays, self.equal, moved, min(_MOST_PASSES, _PROJECTION_WORK // len(levels.index)))
        return moved


def linear_hard_rows(program: Program) -> Offsets:
    return np.flatnonzero(program.hard_rows & ~reads_nodes(program))


def constraints_of(program: Program) -> Constraints:
    rows = program.rows.take(linear_hard_rows(program))
    return distinct_constraints(rows, program.penalties.two_sided[rows.rule])


def distinct_constraints(levels: SparseRows, equal: Mask) -> Constraints:
    """Without repeats and constants, and with each pair of opposite inequalities as one equality."""
    levels = levels.merged()
    filled = np.diff(levels.start) > 0
    levels, equal = levels[filled], equal[filled]
    levels = levels * (1 / levels.largest())
    sign = np.sign(levels.coefficient[levels.start[:-1]])
    # Equal forms are those that agree at two random points.
    probes = np.random.default_rng(0).random((2, levels.index.max(initial=0) + 1))
    key = sign * levels.at(probes[0]) + 1j * sign * levels.at(probes[1])
    _, first, group = np.unique(key, return_index=True, return_inverse=True)
    above, below = (np.bincount(group, equal | (sign == side), len(first)) > 0 for side in (1, -1))
    order = np.argsort(first)
    return Constraints(levels[first[order]], (above & below)[order])


def shares_no_variable(forms: SparseRows) -> Mask:
    shared = np.bincount(forms.index)[forms.index] > 1
    return np.bincount(owners_from(forms.start)[shared], minlength=len(forms)) == 0


@native
def _project(
    start: Offsets, index: Ints, coefficient: Floats, offset: Floats, equal: Mask, values: Floats, passes: int
) -> None:
    for _ in range(passes):
        worst = 0.0
        for row in range(len(offset)):
            level = offset[row]
            norm = 0.0
            for k in range(start[row], start[row + 1]):
                level += coefficient[k] * values[index[k]]
            if level <= _CLOSE and (level >= -_CLOSE or not equal[row]):
                continue
            worst = max(worst, abs(level))
            for k in range(start[row], start[row + 1]):
                if values[index[k]] != (0.0 if level * coefficient[k] > 0 else 1.0):
                    norm += coefficient[k] * coefficient[k]
            if norm > 0:
                for k in range(start[row], start[row + 1]):
                    values[index[k]] = min(1.0, max(0.0, values[index[k]] - level * coefficient[k] / norm))
        if worst == 0.0:
            break
