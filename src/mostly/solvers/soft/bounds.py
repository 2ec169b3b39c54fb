"""What the convex relaxation proves, component by component."""

from dataclasses import replace

import numpy as np

from mostly.program.arrays import Floats, sum_by
from mostly.program.program import Program
from mostly.settings import SMALLEST_TOLERANCE
from mostly.solvers.certify import certify
from mostly.solvers.context import Snapshot, SolveContext
from mostly.solvers.convex.duals import dual_terms
from mostly.solvers.convex.rows import solve_rows
from mostly.solvers.graph import Components, score
from mostly.solvers.soft.model import Convexifier
from mostly.solvers.solution import Solution

_MOST_TIGHTENINGS = 3


def relax(program: Program, components: Components, context: SolveContext) -> tuple[Solution, Floats]:
    """The relaxation's answer, scored on the program, and this peer's terms of the bound of each component.

    The program's constants must be folded. A convex program is its own relaxation.
    """
    convexifier = Convexifier(program)
    model = convexifier.relaxation()
    settings = context.settings
    peers = context.peers
    extra = model.size - program.atoms
    exact = not peers.any(convexifier.nonconvex.any())
    inner = replace(context, duals=True)
    if isinstance(context.start, Snapshot):
        values = np.append(context.points[-1], np.zeros(extra))
        if context.names is not None:  # the duals of a checkpoint fit only with the further variables in place
            values = convexifier.model_at(context.points[-1], settings.tolerance).values
        inner = replace(inner, start=replace(context.start, points=values[None]))
    iterations = 0
    # The rows of extra variables hold only to the tolerance, and their slack adds up in the true objective.
    for _ in range(_MOST_TIGHTENINGS + 1):
        found = solve_rows(model.rows, model.size, model.penalties, inner, extra)
        iterations += found.iterations
        values = found.values[: program.atoms]
        objective, violation = peers.overall(*score(program, values))
        origin = convexifier.row_origin[list(found.conflict)]
        conflict = tuple(dict.fromkeys(origin[origin >= 0].tolist()))
        scored = replace(
            found, values=values, objective=objective, violation=violation, iterations=iterations, conflict=conflict
        )
        if found.status != "optimal" or not exact:
            break
        if certify(scored, program.penalties, settings, peers=peers).status == "optimal":
            break
        finer = replace(settings, tolerance=max(inner.settings.tolerance / 10, SMALLEST_TOLERANCE))
        inner = replace(inner, settings=finer, start=found)

    # The Lagrangian bound is a sum over rows and variables, so each component has its own.
    assert found.duals is not None
    terms = dual_terms(model.rows, model.size, model.penalties, found.duals, peers, extra)
    owners = (
        components.of_row[convexifier.row_origin[convexifier.row_origin >= 0]],
        components.of_node[convexifier.epigraph_nodes],
        components.of_atom,
        components.of_node[convexifier.variable_nodes],
    )
    return scored, sum_by(np.concatenate(owners), np.concatenate(terms), components.count)
