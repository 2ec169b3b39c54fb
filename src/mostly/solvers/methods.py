"""The table of inference methods, and the ways into a solve. A solver is imported only when it is needed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

from mostly.errors import MostlyError, warn
from mostly.program.arrays import Floats
from mostly.program.program import Program
from mostly.settings import TOLERANCE, Settings
from mostly.solvers.context import SolveContext
from mostly.solvers.marginals import GroundQuery, Marginals
from mostly.solvers.solution import Solution

Task = Literal["map", "marginals"]
"""The most probable world (maximum a posteriori), or each atom's expected value."""

OPTIONS = {
    "rounds": "the most probable world in soft logic",
    "samples": "methods that sample",
    "least_violation": "the most probable world",
}
"""The settings that only some methods read, and what each is for."""

_SMALL = 300  # entries and inputs, up to which the search for a sampler's starting mode may branch
_ROUGH = 1e-2


@dataclass(frozen=True)
class Method:
    names: tuple[str, ...]
    """The values of `Settings.method` that lead here. The solver tells them apart."""
    task: Task
    logic: str
    solve: Callable[..., Any]
    accepts: tuple[str, ...] = ()
    refuses: tuple[str, ...] = ("least_violation",)
    """Of OPTIONS. Any other draws a warning."""


def _soft_map(program: Program, context: SolveContext) -> Solution:
    from mostly.solvers.soft import solve_soft

    return solve_soft(program, context)


def _fuzzy_map(program: Program, context: SolveContext) -> Solution:
    from mostly.solvers.fuzzy import solve_fuzzy

    return solve_fuzzy(program, context)


def _boolean_map(program: Program, context: SolveContext) -> Solution:
    from mostly.solvers.boolean.search import solve_boolean

    return solve_boolean(program, context)


def _boolean_marginals(program: Program, queries: list[GroundQuery], settings: Settings) -> Marginals:
    from mostly.solvers.boolean.marginals import boolean_marginals

    return boolean_marginals(program, queries, settings)


def _after_lifting(program: Program, queries: list[GroundQuery], settings: Settings) -> Marginals:
    """Lifted inference needs no program. It leaves only an infeasible model to this, which can name the conflict."""
    return _boolean_marginals(program, queries, replace(settings, method="auto"))


def _continuous_marginals(logic: str, program: Program, queries: list[GroundQuery], settings: Settings) -> Marginals:
    from mostly.solvers.continuous.marginals import sample_marginals

    def mode() -> Floats:
        """The most probable world, found in a way that does not depend on the number of threads."""
        small = len(program.rows.index) + len(program.graph.child) <= _SMALL
        searching = Settings(
            method="auto" if small else "local",
            tolerance=TOLERANCE if small else _ROUGH,
            time_limit=None if settings.time_limit is None else max(settings.seconds_left / 4, 1e-9),
            threads=1,
            seed=settings.seed,
        )
        return solve_map(logic, program, SolveContext(searching)).values

    return sample_marginals(program, queries, settings, mode)


_SAMPLERS = ("auto", "slice", "importance")

METHODS = (
    Method(("auto", "local"), "map", "soft", _soft_map, accepts=("rounds", "least_violation")),
    Method(("auto", "exact", "local"), "map", "fuzzy", _fuzzy_map, accepts=("least_violation",)),
    Method(
        ("auto", "exact", "local"), "map", "boolean", _boolean_map, accepts=("least_violation",), refuses=("rounds",)
    ),
    Method(("auto", "gibbs", "tempering"), "marginals", "boolean", _boolean_marginals, accepts=("samples",)),
    Method(("exact",), "marginals", "boolean", _boolean_marginals),
    Method(("lifted",), "marginals", "boolean", _after_lifting),
    Method(_SAMPLERS, "marginals", "soft", partial(_continuous_marginals, "soft"), accepts=("samples",)),
    Method(_SAMPLERS, "marginals", "fuzzy", partial(_continuous_marginals, "fuzzy"), accepts=("samples",)),
)


def choose_method(task: Task, logic: str, name: str) -> Method:
    methods = {name: each for each in METHODS if (each.task, each.logic) == (task, logic) for name in each.names}
    if name not in methods:
        subject = f"{logic} logic has" if task == "map" else f"marginals in {logic} logic have"
        *first, last = methods
        raise MostlyError(f"{subject} no method called {name!r}", remedy=f"Use {', '.join(first)} or {last}.")
    return methods[name]


def check_method(task: Task, logic: str, settings: Settings) -> None:
    """Once a run, before it grounds: refuse an unknown method, and warn of the options that the method ignores."""
    method = choose_method(task, logic, settings.method)
    for option, purpose in OPTIONS.items():
        if not getattr(settings, option) or option in method.accepts:
            continue
        if option in method.refuses:
            raise MostlyError(f"the option {option} is for {purpose}", remedy="Leave it out.")
        message = f"the method {settings.method} of {logic} logic ignores the option {option}, which is for {purpose}"
        warn(message, remedy="Leave it out.")


def solve_map(logic: str, program: Program, context: SolveContext) -> Solution:
    """Every search for the most probable world starts here."""
    method = choose_method("map", logic, context.settings.method)
    if not context.settings.least_violation:
        return method.solve(program, context)
    from mostly.solvers.violation import solve_least_violation

    def solve(inner: Program, settings: Settings, start: Solution | None) -> Solution:
        return method.solve(inner, SolveContext(settings, start=start))

    return solve_least_violation(program, context.settings, solve)


def solve_marginals(logic: str, program: Program, queries: Sequence[GroundQuery], settings: Settings) -> Marginals:
    return choose_method("marginals", logic, settings.method).solve(program, list(queries), settings)
