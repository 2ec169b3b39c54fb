"""The way back from presolve: the forces of the rows that were folded into their atoms."""

import numpy as np

from mostly.program.arrays import Floats, owners_from, sum_by
from mostly.solvers.convex.presolve import Presolved
from mostly.solvers.convex.problem import Rules


def restore_forces(problem: Presolved, rules: Rules, multipliers: Floats, pull: Floats, response: Floats) -> Floats:
    """The multipliers of all rows, given those that couple atoms, their `pull`, and the atoms' `response` to it.

    A row away from its kink exerts its slope. What is then left to balance falls to the linear rows that sit on their
    kinks, in proportion to their weights, and the rest to the hard row that bounds the atom.
    """
    singles, size = problem.singles, len(pull)
    atom, scale, weight = owners_from(singles.start), singles.scale, rules.weight[singles.rule]
    level = scale * (response[atom] - singles.knot)
    squared, both = rules.squared[singles.rule], rules.two_sided[singles.rule]
    force = weight * np.where(squared, 2 * level, np.sign(level)) * (both | (level > 0))

    on_kink = (level == 0) & ~squared
    force -= on_kink * (both | (scale < 0)) * np.sign(scale) * weight  # as far as it can lift the atom
    room = on_kink * (1 + both) * np.sign(scale) * weight
    needed, available = -pull - sum_by(atom, scale * force, size), sum_by(atom, scale * room, size)
    taken = np.clip(needed, 0, available)
    force += room * (taken / np.where(available > 0, available, 1))[atom]

    restored = multipliers.copy()
    restored[singles.row] = force
    box, rest = problem.box, needed - taken
    held_by = np.where(
        rest > 0, np.where(response == box.high, box.high_row, -1), np.where(response == box.low, box.low_row, -1)
    )
    held = held_by >= 0
    restored[held_by[held]] = rest[held] / problem.rows.coefficient[problem.rows.start[held_by[held]]]
    return restored
