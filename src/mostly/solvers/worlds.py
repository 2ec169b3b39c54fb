"""The search for the most probable world, by logic."""

from mostly.program.program import Program
from mostly.settings import Settings
from mostly.solvers.context import SolveContext
from mostly.solvers.methods import solve_map
from mostly.solvers.solution import Solution


def most_probable_world(
    logic: str, program: Program, settings: Settings, *, start: Solution | None = None, duals: bool = False
) -> Solution:
    return solve_map(logic, program, SolveContext(settings, start=start, duals=duals))
