"""The search for the most probable world, by logic. Each logic's solver is imported only when it is needed."""

from mostly.program.program import Program
from mostly.settings import Settings
from mostly.solvers.solution import Solution


def most_probable_world(
    logic: str, program: Program, settings: Settings, *, start: Solution | None = None, duals: bool = False
) -> Solution:
    if settings.least_violation:
        from mostly.solvers.violation import solve_least_violation

        return solve_least_violation(
            program, settings, lambda inner, options, first: most_probable_world(logic, inner, options, start=first)
        )
    if logic == "boolean":
        from mostly.solvers.boolean.search import solve_boolean

        return solve_boolean(program, settings, start=start)
    if logic == "fuzzy":
        from mostly.solvers.fuzzy import solve_fuzzy

        return solve_fuzzy(program, settings, start=start, duals=duals)
    from mostly.solvers.soft import solve_soft

    return solve_soft(program, settings, start=start, duals=duals)
