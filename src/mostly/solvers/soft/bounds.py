"""What the convex relaxation proves, component by component."""

from dataclasses import dataclass, replace

import numpy as np

from mostly.program.arrays import Floats, sum_by
from mostly.program.program import Program
from mostly.settings import SMALLEST_TOLERANCE, Settings
from mostly.solvers.certify import allowed_gap
from mostly.solvers.convex import solve_convex
from mostly.solvers.convex.duals import dual_terms
from mostly.solvers.graph import Components, score
from mostly.solvers.peers import ALONE
from mostly.solvers.soft.model import Convexifier, ConvexModel
from mostly.solvers.solution import Solution

_MOST_TIGHTENINGS = 3


@dataclass(frozen=True)
class Relaxed:
    values: Floats
    bounds: Floats
    """By component."""
    iterations: int
    conflict: tuple[int, ...] | None
    """Rows of the program, if its hard rows are proven infeasible."""


def relax(program: Program, components: Components, settings: Settings, start: Floats | None) -> Relaxed:
    """Solve the relaxation of a program whose constants are folded. A convex program is its own relaxation."""
    convexifier = Convexifier(program)
    model = convexifier.relaxation()
    first: Solution | Floats | None = None if start is None else np.append(start, model.values[program.atoms :])
    iterations, inner = 0, settings
    # The rows of extra variables hold only to the tolerance, and their slack adds up in the true objective.
    for _ in range(_MOST_TIGHTENINGS + 1):
        first = found = solve_convex(model.rows, model.size, model.penalties, inner, start=first, duals=True)
        iterations += found.iterations
        if found.status != "optimal" or convexifier.bent.any() or _is_proven(program, found, settings.tolerance):
            break
        inner = replace(inner, tolerance=max(inner.tolerance / 10, SMALLEST_TOLERANCE))
    values = found.values[: program.atoms]
    if found.status == "infeasible":
        origin = convexifier.row_origin[list(found.conflict)]
        conflict = tuple(dict.fromkeys(origin[origin >= 0].tolist()))
        return Relaxed(values, np.zeros(components.count), iterations, conflict)
    assert found.duals is not None
    return Relaxed(values, _dual_bounds(convexifier, model, found.duals, components), iterations, None)


def _is_proven(program: Program, found: Solution, tolerance: float) -> bool:
    objective, violation = score(program, found.values[: program.atoms])
    gap = objective - (found.bound or 0.0)
    return violation <= tolerance and bool(gap <= allowed_gap(objective, program.penalties, tolerance))


def _dual_bounds(convexifier: Convexifier, model: ConvexModel, duals: Floats, components: Components) -> Floats:
    """The Lagrangian bound is a sum over rows and variables, so each component has its own."""
    by_row, by_variable = dual_terms(model.rows, model.size, model.penalties, duals, ALONE)
    origin, extra = convexifier.row_origin, components.of_node[convexifier.variable_nodes]
    floors = components.of_node[convexifier.floor_nodes]
    owner = np.concatenate([components.of_row[origin[origin >= 0]], floors, components.of_atom, extra])
    return np.maximum(sum_by(owner, np.append(by_row, by_variable), components.count), 0.0)
