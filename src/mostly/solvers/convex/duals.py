"""The way back from presolve: the dual variables of the rows that were folded into their atoms."""

import numpy as np

from mostly.program.arrays import Floats, owners_from, sum_by
from mostly.program.hinges import Hinges, KernelPenalties, Penalties
from mostly.solvers.convex.presolve import Box, Presolved
from mostly.solvers.convex.problem import ROUNDING
from mostly.solvers.peers import Peers


def dual_terms(
    rows: Hinges, size: int, penalties: Penalties, duals: Floats, peers: Peers, extra: int = 0
) -> tuple[Floats, Floats]:
    """The Lagrangian bound that these dual variables prove, less its rounding: a term for each row and each value.

    The last `extra` values come after the ghosts.
    """
    weight = penalties.weight[rows.rule]
    owner = owners_from(rows.start)
    squared = penalties.squared[rows.rule] & (weight > 0)
    largest = np.where(squared, np.inf, weight)
    duals = np.clip(duals, np.where(penalties.two_sided[rows.rule], -largest, 0.0), largest)
    rounding = ROUNDING * (np.abs(rows.offset) + sum_by(owner, np.abs(rows.coefficient), len(rows)))
    by_row = duals * (rows.offset - duals / np.where(squared, 4 * weight, np.inf)) - rounding * np.abs(duals)
    gradient = sum_by(rows.index, rows.coefficient * duals[owner], size)
    peers.collect(gradient[: size - extra])
    return by_row, np.minimum(gradient, 0.0)


def restore_duals(
    problem: Presolved, rules: KernelPenalties, duals: Floats, gradient: Floats, minimiser: Floats
) -> Floats:
    """The duals of all rows, from those that couple atoms, their A^T y, and the Lagrangian's `minimiser`."""
    rows, hard = problem.rows, problem.hard
    owned = len(minimiser)
    restored = duals.copy()
    box = Box(*(ends[:owned] for ends in problem.box))  # type: ignore[arg-type]
    restored[problem.singles.row], rest = _own_duals(problem._replace(box=box), rules, gradient[:owned], minimiser)
    narrow = hard[rows.start[hard + 1] - rows.start[hard] == 1]
    restored[narrow[rows.column[rows.start[narrow]] < owned]] = 0
    for bounding, end, side in [(box.low_row, box.low, -1), (box.high_row, box.high, 1)]:
        held = (bounding >= 0) & (minimiser == end) & (side * rest > 0)
        restored[bounding[held]] = rest[held] / rows.coefficient[rows.start[bounding[held]]]
    return restored


def _own_duals(
    problem: Presolved, rules: KernelPenalties, gradient: Floats, minimiser: Floats
) -> tuple[Floats, Floats]:
    """The duals of the soft rows on one atom, and what they leave for the atom's bounds to balance."""
    singles = problem.singles
    size = len(gradient)
    atom = owners_from(singles.start)
    scale = singles.scale
    weight = rules.weight[singles.rule]
    level = scale * (minimiser[atom] - singles.knot)
    squared, both = rules.squared[singles.rule], rules.two_sided[singles.rule]
    dual = np.where(both | (level > 0), weight * np.where(squared, 2 * level, np.sign(level)), 0.0)

    # Linear rows at their kinks start at their lowest subgradient, and rise in proportion until the sum is 0.
    on_kink = (level == 0) & ~squared
    dual -= np.where(on_kink & (both | (scale < 0)), np.sign(scale) * weight, 0.0)
    room = np.where(on_kink, np.where(both, 2.0, 1.0) * np.sign(scale) * weight, 0.0)
    rest = -gradient - sum_by(atom, scale * dual, size)
    available = sum_by(atom, scale * room, size)
    taken = np.clip(rest, 0, available)
    dual += room * _ratio(taken, available)[atom]
    rest -= taken

    # A very heavy squared row's dual is lost in the rounding of its atom. Stationarity recovers it.
    free = np.where(rest > 0, minimiser < problem.box.high, minimiser > problem.box.low)
    active = squared & (both | (level > 0) | ((level == 0) & (scale * rest[atom] > 0)))
    second = np.where(active, weight * scale, 0.0)
    dual += second * _ratio(np.where(free, rest, 0.0), sum_by(atom, scale * second, size))[atom]
    cap = np.where(squared, np.inf, weight)
    return np.clip(dual, np.where(both, -cap, 0), cap), rest


def _ratio(part: Floats, whole: Floats) -> Floats:
    return np.divide(part, whole, out=np.zeros(len(part)), where=whole > 0)
