"""What the convex relaxation proves, component by component."""

from dataclasses import dataclass, replace

import numpy as np

from mostly.program.arrays import Floats, Ints, sum_by
from mostly.program.program import Program
from mostly.settings import SMALLEST_TOLERANCE
from mostly.solvers.certify import certify
from mostly.solvers.context import Snapshot, SolveContext
from mostly.solvers.convex.duals import dual_terms
from mostly.solvers.convex.rows import solve_rows
from mostly.solvers.graph import Components, score
from mostly.solvers.soft.model import Convexifier, ConvexModel
from mostly.solvers.solution import Solution

_MOST_TIGHTENINGS = 3


@dataclass(frozen=True)
class Relaxation:
    convexifier: Convexifier
    model: ConvexModel
    answer: Solution
    """Scored on the program."""
    duals: Floats
    of_row: Ints
    of_variable: Ints
    """The component of each of the model's rows and variables."""
    row_terms: Floats
    """What each row adds to the bound."""
    bounds: Floats
    """This peer's terms of the bound of each component."""


def relax(program: Program, components: Components, context: SolveContext) -> Relaxation:
    """The program's constants must be folded. A convex program is its own relaxation."""
    convexifier = Convexifier(program, separate=True)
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
    origin = convexifier.row_origin
    of_row = np.append(components.of_row[origin[origin >= 0]], components.of_node[convexifier.epigraph_nodes])
    of_variable = np.append(components.of_atom, components.of_node[convexifier.variable_nodes])
    bounds = sum_by(np.append(of_row, of_variable), np.concatenate(terms), components.count)
    return Relaxation(convexifier, model, scored, found.duals, of_row, of_variable, terms[0], bounds)
