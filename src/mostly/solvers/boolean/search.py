"""The most probable world: elimination where it is cheap, and elsewhere annealing and then a proof if one is near."""

import numpy as np

from mostly.program.program import Program
from mostly.settings import Settings
from mostly.solvers.boolean.elimination import EFFORT, Elimination
from mostly.solvers.boolean.feasibility import find_conflict, repair
from mostly.solvers.boolean.presolve import presolve
from mostly.solvers.boolean.walkers import Landscape, Walker
from mostly.solvers.graph import extract, score
from mostly.solvers.solution import Solution
from mostly.solvers.streams import new_stream

METHODS = ("auto", "exact", "local")


def solve_boolean(program: Program, settings: Settings, *, start: Solution | None = None) -> Solution:
    reduced, substitution = presolve(program)
    exact = Elimination(reduced, EFFORT / 4)
    world, bound = exact.best_world()
    rest = extract(reduced, np.flatnonzero(~exact.rows))
    if bound == np.inf:
        return Solution(
            status="infeasible",
            method="elimination",
            values=np.zeros(program.atoms),
            objective=0,
            bound=None,
            violation=1,
            conflict=find_conflict(program, settings),
        )
    if rest.program.atoms:
        landscape = Landscape(rest.program)
        walker = Walker(landscape, landscape.random_world(np.random.default_rng(0)), new_stream(0))
        walker.anneal(
            0.3, 100, landscape.firmness(), max(10, min(3000, int(2e9 / landscape.network.sweep_work))), settings
        )
        world[rest.atoms] = repair(rest.program, walker.world, settings)
    values = substitution.restore(world)
    objective, violation = score(program, values)
    return Solution(
        status="local" if rest.program.atoms else "optimal",
        method="elimination",
        values=values,
        objective=objective,
        bound=None if rest.program.atoms else objective,
        violation=violation,
    )
