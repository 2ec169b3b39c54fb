"""The way back from presolve: the forces of the rows that were folded into their atoms."""

import numpy as np

from mostly.program.arrays import Floats, owners_from, sum_by
from mostly.program.hinges import Hinges, KernelPenalties, Penalties
from mostly.solvers.convex.presolve import Box, Presolved
from mostly.solvers.convex.problem import ROUNDING
from mostly.solvers.peers import Peers


def dual_terms(rows: Hinges, size: int, penalties: Penalties, duals: Floats, peers: Peers) -> tuple[Floats, Floats]:
    """The Lagrangian bound that these dual variables prove, less its rounding: a term for each row and each value."""
    weight, owner = penalties.weight[rows.rule], owners_from(rows.start)
    squared = penalties.squared[rows.rule] & (weight > 0)
    largest = np.where(squared, np.inf, weight)
    duals = np.clip(duals, np.where(penalties.two_sided[rows.rule], -largest, 0.0), largest)
    rounding = ROUNDING * (np.abs(rows.offset) + sum_by(owner, np.abs(rows.coefficient), len(rows)))
    by_row = duals * (rows.offset - duals / np.where(squared, 4 * weight, np.inf)) - rounding * np.abs(duals)
    gradient = sum_by(rows.index, rows.coefficient * duals[owner], size)
    peers.collect(gradient)
    return by_row, np.minimum(gradient, 0.0)


def restore_forces(
    problem: Presolved, rules: KernelPenalties, multipliers: Floats, pull: Floats, response: Floats
) -> Floats:
    """The multipliers of all rows, given those that couple atoms, their `pull`, and the atoms' `response` to it."""
    rows, hard = problem.rows, problem.hard
    owned, restored = len(response), multipliers.copy()
    box = Box(*(ends[:owned] for ends in problem.box))  # type: ignore[arg-type]
    restored[problem.singles.row], rest = _own_forces(problem._replace(box=box), rules, pull[:owned], response)
    narrow = hard[rows.start[hard + 1] - rows.start[hard] == 1]
    restored[narrow[rows.column[rows.start[narrow]] < owned]] = 0
    for bounding, end, side in [(box.low_row, box.low, -1), (box.high_row, box.high, 1)]:
        held = (bounding >= 0) & (response == end) & (side * rest > 0)
        restored[bounding[held]] = rest[held] / rows.coefficient[rows.start[bounding[held]]]
    return restored


def _own_forces(problem: Presolved, rules: KernelPenalties, pull: Floats, response: Floats) -> tuple[Floats, Floats]:
    """The forces of the soft rows on one atom, and what they leave for the atom's bounds to balance."""
    singles, size = problem.singles, len(pull)
    atom, scale, weight = owners_from(singles.start), singles.scale, rules.weight[singles.rule]
    level = scale * (response[atom] - singles.knot)
    squared, both = rules.squared[singles.rule], rules.two_sided[singles.rule]
    force = weight * np.where(squared, 2 * level, np.sign(level)) * (both | (level > 0))

    # Linear rows on their kinks start out lifting the atom all they can, and give way together as far as is needed.
    on_kink = (level == 0) & ~squared
    force -= on_kink * (both | (scale < 0)) * np.sign(scale) * weight
    room = on_kink * (1 + both) * np.sign(scale) * weight
    rest, available = -pull - sum_by(atom, scale * force, size), sum_by(atom, scale * room, size)
    taken = np.clip(rest, 0, available)
    force += room * _ratio(taken, available)[atom]
    rest -= taken

    # A very stiff squared row's force is lost in the rounding of its atom. The balance gives it back.
    free = np.where(rest > 0, response < problem.box.high, response > problem.box.low)
    stretched = squared & (both | (level > 0) | ((level == 0) & (scale * rest[atom] > 0)))
    stiffness = stretched * weight * scale
    force += stiffness * _ratio(rest * free, sum_by(atom, scale * stiffness, size))[atom]
    cap = np.where(squared, np.inf, weight)
    return np.clip(force, np.where(both, -cap, 0), cap), rest


def _ratio(part: Floats, whole: Floats) -> Floats:
    return np.divide(part, whole, out=np.zeros(len(part)), where=whole > 0)
