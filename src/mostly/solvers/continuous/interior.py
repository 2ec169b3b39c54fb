"""A point strictly inside the linear hard rows, and the equalities that all feasible worlds share."""

from dataclasses import dataclass, replace

import numpy as np

from mostly.program.arrays import Floats, Mask, owners_from
from mostly.program.linear import LinearModel
from mostly.program.sparse import SparseRows
from mostly.solvers.continuous.constraints import Constraints, distinct_constraints, shares_no_variable
from mostly.solvers.highs import minimise

_ROUNDING = 1e-9
_LARGEST_SCALE = 1e6
_HAS_ROOM = 1e-3  # over the largest scale: an inequality with less than 1e-9 of room is an equality
_THIN = 0.02
_ROOMS = (1e-5, 1e-3, 0.03, 0.2)  # each is worth the same, which makes the objective roughly a sum of logarithms


@dataclass(frozen=True)
class Interior:
    point: Floats
    equalities: SparseRows
    """The written ones, and the inequalities and ends of [0, 1] that no feasible world can leave."""


def find_interior(constraints: Constraints, atoms: int) -> Interior | None:
    """None if the constraints cannot hold together."""
    levels, equal = constraints.levels, constraints.equal
    point = np.full(atoms, 0.5)
    pinned = np.zeros(atoms, bool)
    tight = equal.copy()
    alone = shares_no_variable(levels)
    if not _place_alone(levels[alone], equal[alone], point, pinned):
        return None
    if not alone.all():
        found = _place_together(levels[~alone], equal[~alone], point, pinned)
        if found is None:
            return None
        tight[~alone] = found
    point[pinned] = np.round(point[pinned])
    ends = SparseRows.variables(np.flatnonzero(pinned)) - point[pinned]
    equalities = SparseRows.stack(levels[tight], ends)
    return Interior(constraints.project(point), distinct_constraints(equalities, np.ones(len(equalities), bool)).levels)


def _place_alone(levels: SparseRows, equal: Mask, point: Floats, pinned: Mask) -> bool:
    """Each constraint's atoms go along the diagonal from its lowest corner to its highest."""
    least, most = levels.span(np.zeros(len(point)), np.ones(len(point)))
    if ((least > _ROUNDING) | (equal & (most < -_ROUNDING))).any():
        return False
    share = np.clip(-least / (most - least), 0.0, 1.0) * np.where(equal, 1.0, 0.5)
    owner = owners_from(levels.start)
    point[levels.index] = np.where(levels.coefficient > 0, share[owner], 1 - share[owner])
    pinned[levels.index] = ((least >= -_ROUNDING) | (equal & (most <= _ROUNDING)))[owner]
    return True


def _place_together(levels: SparseRows, equal: Mask, point: Floats, pinned: Mask) -> Mask | None:
    """Which constraints are tight everywhere, by the linear program of Freund, Roundy and Todd.

    With the atoms and offsets multiplied by a free scale, each inequality that has any room can have 1 of it at once.
    """
    atoms, column = np.unique(levels.index, return_inverse=True)
    levels = replace(levels, index=column.astype(np.int32))
    count = len(atoms)
    found = _widen(levels, equal, count, _LARGEST_SCALE, (1.0,))
    if found is None:
        return None
    point[atoms], room = found
    stuck = room < _HAS_ROOM
    tight = equal.copy()
    pinned[atoms] = stuck[:count] | stuck[count : 2 * count]
    tight[~equal] = stuck[2 * count :]
    # Where one inequality is thin, that point is as close to all the others, which would then look thin too.
    slack = np.concatenate([point[atoms], 1 - point[atoms], -levels[~equal].at(point[atoms])])
    if (slack[~stuck] < _THIN).any() and (centre := _widen(levels, equal, count, 1.0, _ROOMS)):
        point[atoms] = (point[atoms] + centre[0]) / 2
    return tight


def _widen(
    levels: SparseRows, equal: Mask, atoms: int, largest_scale: float, rooms: tuple[float, ...]
) -> tuple[Floats, Floats] | None:
    """The point that fills most of the `rooms` at 0, at 1 and at each inequality, and its share of the first."""
    model = LinearModel()
    scaled = model.columns(np.zeros(atoms), np.full(atoms, largest_scale))
    scale = model.columns(np.ones(1), np.full(1, largest_scale))
    sums = levels - levels.offset + scale[np.zeros(len(levels), np.int64)] * levels.offset
    inequalities = SparseRows.stack(-scaled, scaled - scale[np.zeros(atoms, np.int64)], sums[~equal])
    shares = [model.fractions(len(inequalities)) for _ in rooms]
    model.at_most(sum((share * room for share, room in zip(shares, rooms, strict=True)), inequalities), 0.0)
    model.at_most(SparseRows.stack(sums[equal], -sums[equal]), 0.0)
    found = minimise(model, -SparseRows.stack(*shares), expected=1.0, gap=1e-6).values
    return None if found is None else (np.clip(found[:atoms] / found[atoms], 0.0, 1.0), shares[0].at(found))
