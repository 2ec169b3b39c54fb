"""The method `exact`: branch and bound without a budget, one component at a time."""

from dataclasses import replace

import numpy as np

from mostly.errors import MostlyError
from mostly.program.program import Program
from mostly.settings import Settings
from mostly.solvers.certify import certify
from mostly.solvers.graph import extract, find_components, score
from mostly.solvers.graph.structure import curved_nodes
from mostly.solvers.graph.unfolding import unfold
from mostly.solvers.mip import solve_mip
from mostly.solvers.solution import Solution

_MOST_PARTS = 200  # beyond this, neighbouring components share a run of the solver


def branch_to_the_end(program: Program, settings: Settings, start: Solution) -> Solution:
    """Improve on an answer that the budgeted search could not prove."""
    if curved_nodes(unfold(program)[0]).any():
        raise MostlyError(
            "the method exact cannot prove this model's optimum: it has a product of unknowns, or a soft quantifier"
            " that is an `owa` or has an unknown condition",
            remedy="Use the method auto, which gives the best world that it finds and a bound.",
        )
    components = find_components(program)
    group = components.of_row.astype(np.int64) * min(_MOST_PARTS, components.count) // components.count
    values = start.values.copy()
    bound = 0.0
    nodes = start.iterations
    for number in np.unique(group):
        part = extract(program, np.flatnonzero(group == number))
        found = solve_mip(part.program, settings, start=values[part.atoms])
        if found.status == "infeasible":
            return replace(
                start, status="infeasible", bound=None, conflict=tuple(part.rows[list(found.conflict)].tolist())
            )
        values[part.atoms] = found.values
        nodes += found.iterations
        bound += -np.inf if found.bound is None else found.bound
    objective, violation = score(program, values)
    bound = max(bound, -np.inf if start.bound is None else start.bound)
    joined = Solution(
        status="local",
        method="mip",
        values=values,
        objective=objective,
        bound=bound,
        violation=violation,
        iterations=nodes,
    )
    return certify(joined, program.penalties, settings)
